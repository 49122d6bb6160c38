"""Simultaneous p-values and intervals, from estimates, errors and a law of max z²."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._math import work
from ordlr._math.laws.mixture import BOUND, EXACT, Mixture, critical_value, studentised
from ordlr._math.laws.radial import RadialLaw, radial_law
from ordlr._math.laws.simulation import Law, landmarks, steady_turn
from ordlr._math.linalg import RANK_TOLERANCE
from ordlr._math.tables import ratio

NO_Z = 1e-12  # what rounding leaves of a contrast that is zero
# A simulated tail is used while its relative error is under the first, down to the second.
_SURE_ERROR, _SMALLEST_TAIL = 0.05, 1e-6


class Intervals(NamedTuple):
    """The columns of a contrast table, and the critical z."""

    columns: dict[str, Array]
    critical_value: float


def simultaneous_intervals(
    estimates: Array, methods: Sequence[tuple[Array, Law]], alpha: float, one_sided: bool
) -> Intervals:
    """Give each contrast its largest p-value and widest interval over the methods.

    A method is its standard errors and its law. A contrast with no positive standard
    error under one of them is NaN.
    """
    errors = np.array([method[0] for method in methods])
    errors[:, ~(errors > 0).all(axis=0) | np.isnan(estimates)] = np.nan
    z = ratio(estimates, errors)
    squares = squared(z, one_sided)
    laws = [method[1] for method in methods]
    pvalues = np.max([law.pvalue(row) for law, row in zip(laws, squares, strict=True)], axis=0)
    pvalues[np.isnan(z).any(axis=0)] = np.nan  # a law that is all at zero would call them 0
    critical = np.sqrt([law.isf(alpha) for law in laws])
    widths = critical[:, None] * errors
    widest = widths.argmax(axis=0), np.arange(estimates.size)
    width = widths[widest]
    columns = {
        "estimate": estimates,
        "std_err": errors[widest],
        "z": z[widest],
        "pvalue": pvalues,
        "ci_lower": estimates - width,
        "ci_upper": estimates + (width + np.inf if one_sided else width),
        "significant": pvalues <= alpha,
    }
    return Intervals(columns, float(critical.max()))


def squared(z: Array, one_sided: bool) -> Array:
    """Square each z. A one-sided law has an atom at zero, which rounding must not step off."""
    return np.where(z <= NO_Z, 0.0, z**2) if one_sided else z**2


@dataclass(frozen=True, eq=False)
class LargestZ:
    """A simulated law, which Bonferroni's bound replaces wherever it is unsure."""

    size: int
    sides: int
    df: float
    simulated: RadialLaw | None

    @property
    def method(self) -> str:
        """How the law was found."""
        if self.simulated:
            return self.simulated.method
        return BOUND if self.size > 1 else EXACT

    def sf(self, x: Array | float) -> Array:
        """Return P(X > x), for x of at least zero."""
        single = studentised(Mixture.chi2(1), self.df).sf(x) * self.sides / 2
        bound = np.minimum(self.size * single, 1.0)
        if self.simulated is None:
            return np.asarray(bound)
        tail = self.simulated.sf(x)
        return np.where(self._is_sure(x, tail), np.clip(tail, single, bound), bound)

    def _is_sure(self, x: Array | float, tail: Array) -> Array:
        assert self.simulated is not None
        return np.asarray(
            (self.simulated.pvalue_se(x) <= _SURE_ERROR * tail) & (tail > _SMALLEST_TAIL)
        )

    def pvalue(self, statistic: Array | float) -> Array:
        """Return P(X >= statistic)."""
        return np.where(np.less_equal(statistic, 0), 1.0, self.sf(statistic))

    def pvalue_se(self, statistic: Array | float) -> Array:
        """Return the simulation standard error of `pvalue`."""
        if self.simulated is None:
            return np.zeros(np.shape(statistic))
        is_simulated = self._is_sure(statistic, self.simulated.sf(statistic))
        return np.where(is_simulated, self.simulated.pvalue_se(statistic), 0.0)

    def isf(self, tail: float) -> float:
        """Return the critical value."""
        return critical_value(self.sf, tail, 1.0)


def largest_z_law(cov: Array | None, size: int, one_sided: bool, df: float) -> LargestZ:
    """Return the law for `size` estimates, whose covariance is None if they are too many."""
    simulated = None
    if cov is not None and size > 1:
        scales = np.sqrt(cov.diagonal())
        root = _principal_root(cov / scales / scales[:, None])

        def lengths(normals: Array) -> Array:
            z = normals @ root
            return np.asarray((z.clip(0) if one_sided else np.abs(z)).max(axis=1) ** 2)

        simulated = radial_law(
            lengths, len(root), df, work.linear_map_cost(*root.shape), work.LARGEST_Z
        )
    return LargestZ(max(size, 1), 1 if one_sided else 2, df, simulated)


def _principal_root(correlation: Array) -> Array:
    """Return rows along the steady principal axes, with these cross-products."""
    values, vectors = np.linalg.eigh(correlation)
    kept = np.flatnonzero(values > RANK_TOLERANCE)[::-1]
    lengths, axes = np.sqrt(values[kept]), vectors[:, kept].T
    turn = steady_turn(lengths, axes @ landmarks(*axes.shape).T)
    return np.asarray(turn * lengths @ axes)
