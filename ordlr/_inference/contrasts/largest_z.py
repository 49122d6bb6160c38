"""The law of the largest z squared in a family that was fixed in advance."""

from dataclasses import dataclass

import numpy as np

from ordlr._common.types import Array
from ordlr._math import work
from ordlr._math.laws.axes import landmarks, steady_turn
from ordlr._math.laws.mixture import BOUND, EXACT, Mixture, critical_value, studentised
from ordlr._math.laws.radial import RadialLaw, radial_law
from ordlr._math.linalg import RANK_TOLERANCE

# A simulated tail is used while its relative error is under the first, down to the second.
_SURE_ERROR, _SMALLEST_TAIL = 0.05, 1e-6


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
