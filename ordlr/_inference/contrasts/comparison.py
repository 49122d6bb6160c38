"""A family of contrasts of one table: Sverdrup's methods A and B, and both at once.

Two-sided, the largest z² over all contrasts is chi-squared. One-sided, the largest z²
over non-negative combinations of the family is chi-bar-squared, for the cone that
their whitened gradients generate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordlr._inference.contrasts.fits import ContrastFits
from ordlr._inference.contrasts.forms import Contrasts
from ordlr._inference.contrasts.intervals import Intervals, simultaneous_intervals
from ordlr._math.laws import cones
from ordlr._math.laws.mixture import Mixture, total_law
from ordlr._math.types import Array

VARIANCES = {"null": ("null",), "estimated": ("estimated",), "both": ("null", "estimated")}


@dataclass(frozen=True, eq=False)
class Comparison:
    """Contrasts to be judged together.

    `known_null_law` is their one-sided law with null variances, where theory gives it.
    """

    fits: ContrastFits
    parts: Sequence[Contrasts]
    variance: str
    known_null_law: Mixture | None = None

    @cached_property
    def estimates(self) -> Array:
        """The contrasts at the unconstrained fit."""
        probabilities = self.fits.estimated.probabilities
        values = np.concatenate([part.values(probabilities) for part in self.parts])
        on_empty_groups = np.concatenate([part.uses_empty_group(self.fits) for part in self.parts])
        return np.where(on_empty_groups | (not self.fits.converged), np.nan, values)

    @cached_property
    def errors(self) -> dict[str, Array]:
        """The standard errors under each method, with 0 where there is none."""
        null, estimated = (
            np.concatenate([part.errors(point) for part in self.parts])
            for point in (self.fits.null, self.fits.estimated)
        )
        # One that is rounding beside the other is really zero.
        floor = 1e-9 * np.maximum(null, estimated)
        return {"null": null * (null > floor), "estimated": estimated * (estimated > floor)}

    def independent_runs(self) -> Iterator[tuple[Sequence[Contrasts], slice]]:
        """Yield parts whose estimates are independent of the rest, and their positions."""
        first = 0
        for run in [[part] for part in self.parts] if self.fits.saturated else [self.parts]:
            last = first + sum(map(len, run))
            yield run, slice(first, last)
            first = last

    def usable(self, variance: str) -> Array:
        """Tell which contrasts have a z under a method."""
        usable: Array = (self.errors[variance] > 0) & ~np.isnan(self.estimates)
        return usable

    def generators(self, run: Sequence[Contrasts], variance: str) -> Array:
        """Return the whitened gradients of a run, in the directions that leave the null."""
        point = self.fits.point(variance)
        gradients = np.vstack([part.whitened(point) for part in run])
        if self.fits.saturated:
            return gradients
        # Like the two-sided law, this one lives in the model's degrees of freedom.
        null = point.whitened_basis(self.fits.dense_null_design())
        inside = np.tensordot(point.basis, null, axes=((0, 1, 2), (0, 1, 2)))
        outside: Array = gradients - gradients @ inside @ inside.T
        return outside

    @cached_property
    def one_sided_laws(self) -> dict[str, Mixture]:
        """The law of the largest one-sided z², under each method in use."""
        return {variance: self._one_sided_law(variance) for variance in VARIANCES[self.variance]}

    def _one_sided_law(self, variance: str) -> Mixture:
        if variance == "null" and self.known_null_law is not None:
            return self.known_null_law
        runs, usable = list(self.independent_runs()), self.usable(variance)
        sizes = [span.stop - span.start for _, span in runs]
        effort = cones.share_effort(1.0, sizes)
        rng = np.random.default_rng(0)
        try:
            cones.affordable_draws(max(sizes), min(max(sizes), self.fits.df), 4 * effort)
            return total_law(
                cones.cone_law(self.generators(run, variance)[usable[span]], rng, effort)
                for run, span in runs
            )
        except cones.TooLargeError:
            return Mixture.chi2(self.fits.df).as_bound()

    def law(self, variance: str, one_sided: bool) -> Mixture:
        """Return the law of the largest z² under a method."""
        return self.one_sided_laws[variance] if one_sided else Mixture.chi2(self.fits.df)

    def intervals(self, alpha: float, one_sided: bool) -> Intervals:
        """Return the adjusted p-values and simultaneous intervals."""
        methods = [(self.errors[v], self.law(v, one_sided)) for v in VARIANCES[self.variance]]
        return simultaneous_intervals(self.estimates, methods, alpha, one_sided)

    def largest_pvalue_se(self) -> float:
        """Return the largest simulation error among the one-sided p-values."""
        largest = 0.0
        for variance, law in self.one_sided_laws.items():
            usable = self.usable(variance) & (self.estimates > 0)
            z = self.estimates[usable] / self.errors[variance][usable]
            largest = max(largest, law.sf_se(z**2).max(initial=0.0))
        return largest

    def not_vanishing(self) -> Array:
        """Tell which contrasts are not zero throughout the null state."""
        examples = self.fits.null_examples()
        elsewhere = np.random.default_rng(1).dirichlet(
            np.ones(examples.shape[-1]), examples.shape[:-1]
        )

        def sizes(tables: Array) -> Array:
            values = [np.concatenate([part.values(p) for part in self.parts]) for p in tables]
            return np.abs(values)

        typical = np.nan_to_num(sizes(elsewhere)).max(axis=0)
        failing: Array = ~(sizes(examples) <= 1e-8 * typical + 1e-14).all(axis=0)
        return failing
