"""A family of contrasts of one table: Sverdrup's methods A and B, and both at once.

Two-sided, the largest z² over all contrasts is chi-squared. One-sided, the largest z²
over non-negative combinations of the family is chi-bar-squared, for the cone that
their whitened gradients generate. A family fixed in advance needs only its own largest z.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ordlr._common.types import Array
from ordlr._inference.contrasts.fits import ContrastFits
from ordlr._inference.contrasts.forms import Contrasts
from ordlr._inference.contrasts.intervals import (
    Intervals,
    largest_z_law,
    simultaneous_intervals,
    squared,
)
from ordlr._inference.contrasts.pooled import PooledContrasts
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._math import work
from ordlr._math.laws import cones
from ordlr._math.laws.mixture import BOUND, Mixture, studentised, total_law
from ordlr._math.laws.simulation import Law
from ordlr._math.linalg import unit_rows
from ordlr._math.tables import live_levels
from ordlr._math.work import FULL, Effort, TooLargeError

VARIANCES = {"null": ("null",), "estimated": ("estimated",), "both": ("null", "estimated")}
_ERROR_ROUNDING = 1e-9
# Directions and values this small, beside their own scale or outright, are rounding.
_SLOPE_ERROR = 1e-8  # relative, of a numerical derivative
_NO_CONTRAST = 1e-14  # what rounding leaves of a contrast that is zero


@dataclass(frozen=True, eq=False)
class Comparison:
    """Contrasts to be judged together.

    `known_null_law` gives their one-sided law with null variances, where theory knows it.
    `fixed` asks for the law of the family's largest z. A family that is `searched` depends
    on the data, so one-sided it keeps the two-sided law.
    """

    fits: ContrastFits
    parts: Sequence[Contrasts]
    variance: str
    known_null_law: Callable[[], Mixture | None] = lambda: None
    fixed: bool = False
    searched: bool = False
    effort: Effort = FULL
    _laws: dict[tuple[str, bool], Law] = field(default_factory=dict, init=False)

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
        floor = _ERROR_ROUNDING * np.maximum(null, estimated)
        null[null <= floor] = 0.0
        estimated[estimated <= floor] = 0.0
        return {"null": null, "estimated": estimated}

    @property
    def _by_stratum(self) -> bool:
        return self.fits.saturated and self.fits.null.covariance.is_independent

    @property
    def pooled(self) -> bool:
        """Whether the contrasts combine strata."""
        return isinstance(self.parts[0], PooledContrasts)

    @cached_property
    def df(self) -> int:
        """The dimension of the space that the contrasts are chosen from."""
        if not self.pooled:
            return self.fits.df
        groups, responses = (
            levels.size - 1 for levels in live_levels(self.fits.counts.sum(axis=0))
        )
        # Pairs of groups weigh the strata differently, so their contrasts can span more.
        rows = self.parts[0].rows(replace(self.fits.null, covariance=INDEPENDENT))
        df = groups * responses
        if len(rows) <= df:
            return df
        return max(df, int(np.linalg.matrix_rank(unit_rows(rows), _SLOPE_ERROR)))

    def independent_runs(self) -> Iterator[tuple[Sequence[Contrasts], slice]]:
        """Yield parts whose estimates are independent of the rest, and their positions."""
        first = 0
        for run in [[part] for part in self.parts] if self._by_stratum else [self.parts]:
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
        gradients = np.vstack([part.rows(point) for part in run])
        if self.fits.saturated or not point.covariance.is_independent:
            return gradients
        # Like the two-sided law, this one lives in the model's degrees of freedom.
        if self.fits.null_matrix is None:
            outside = gradients[:, gradients.shape[1] - point.association_basis.shape[1] :]
        else:
            null = point.whitened_basis(self.fits.null_matrix)
            inside = np.tensordot(point.basis, null, axes=((0, 1, 2), (0, 1, 2)))
            outside = gradients - gradients @ inside @ inside.T
        # Fitted zeros can leave a contrast no way out of the null. The null fit has none, and
        # its directions have the same limit.
        lost = np.linalg.norm(outside, axis=1) <= _SLOPE_ERROR * np.linalg.norm(gradients, axis=1)
        if variance == "estimated" and (lost & self.usable(variance)).any():
            return self.generators(run, "null")
        return outside

    def _one_sided_law(self, variance: str) -> Mixture:
        if variance == "null" and (known := self.known_null_law()):
            return known
        runs = list(self.independent_runs())
        usable = self.usable(variance)
        sizes = [span.stop - span.start for _, span in runs]
        effort = self.effort.shared(sum(size > work.FEW_CONSTRAINTS for size in sizes))
        rng = np.random.default_rng(0)
        try:
            work.require_small_cone(max(sizes) * min(max(sizes), self.df))
            return total_law(
                cones.cone_law(self.generators(run, variance)[usable[span]], rng, effort)
                for run, span in runs
            )
        except TooLargeError:
            return Mixture.chi2(self.df).as_bound()

    def _largest_z_law(self, variance: str, one_sided: bool) -> Law:
        usable = self.usable(variance)
        point = self.fits.point(variance)
        cov = None
        if usable.any() and usable.sum() <= work.MOST_JOINT_CONTRASTS:
            blocks = (
                np.vstack([part.rows(point) for part in run])[usable[span]]
                for run, span in self.independent_runs()
            )
            cov = linalg.block_diag(*(rows @ rows.T for rows in blocks))
        return largest_z_law(cov, int(usable.sum()), one_sided, point.covariance.df)

    def law(self, variance: str, one_sided: bool) -> Law:
        """Return the law of the largest z² under a method."""
        if (variance, one_sided) not in self._laws:
            if self.fixed:
                law = self._largest_z_law(variance, one_sided)
            else:
                within_cone = one_sided and not self.searched
                mixture = self._one_sided_law(variance) if within_cone else Mixture.chi2(self.df)
                law = studentised(mixture, self.fits.null.covariance.df)
            self._laws[variance, one_sided] = law
        return self._laws[variance, one_sided]

    def intervals(self, alpha: float, one_sided: bool) -> Intervals:
        """Return the adjusted p-values and simultaneous intervals."""
        methods = [(self.errors[v], self.law(v, one_sided)) for v in VARIANCES[self.variance]]
        return simultaneous_intervals(self.estimates, methods, alpha, one_sided)

    def accuracy_note(self, one_sided: bool) -> str:
        """Say when p-values are simulated or only bounded."""
        largest = 0.0
        kind = "One-sided p-values" if one_sided else "P-values"
        for variance in VARIANCES[self.variance]:
            law = self.law(variance, one_sided)
            usable = self.usable(variance)
            if law.method == BOUND:
                return f"With this many contrasts, {kind.lower()} are conservative bounds."
            z = self.estimates[usable] / self.errors[variance][usable]
            largest = max(largest, law.pvalue_se(squared(z, one_sided)).max(initial=0.0))
        return f"{kind} are simulated, with standard errors up to {largest:.1g}." if largest else ""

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
        failing: Array = ~(sizes(examples) <= _SLOPE_ERROR * typical + _NO_CONTRAST).all(axis=0)
        return failing
