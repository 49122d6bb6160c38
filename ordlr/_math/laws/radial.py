"""The law of any squared length that grows in step with a normal vector.

A projection in the wrong metric, the best of several projections and the largest z squared
are not chi-bar-squared. Each is the vector's own squared length, which is chi-squared, times
a *stretch* that depends on its direction alone. So only directions are simulated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ordlr._common.types import Array
from ordlr._math.laws.mixture import SIMULATED, critical_value, f_tails
from ordlr._math.laws.simulation import over_normals, simulate
from ordlr._math.work import Effort

_MOST_DRAWS = 2**16
_BINS_PER_DOUBLING = 64
_NO_ERROR = 1e-13  # of a tail, among replicates that differ only in their sums' order


@dataclass(frozen=True, eq=False)
class RadialLaw:
    """Chi-squared on `rank`, times a stretch, over an estimated scale on `df`.

    `shares` is (replicates, stretches), and what a row lacks of 1 lies at zero. `step` is
    added to the root of the rest, as an allowance for continuity.
    """

    stretches: Array
    shares: Array
    rank: int
    df: float
    method: str = SIMULATED
    step: float = 0.0

    def _by_replicate(self, x: Array | float) -> Array:
        roots = np.maximum(np.sqrt(np.maximum(x, 0.0)) - self.step, 0.0)
        scaled = roots[..., None] ** 2 / self.stretches
        tails = f_tails(scaled, self.rank, self.df)
        return np.where(np.isnan(x)[..., None], np.nan, tails @ self.shares.T)

    def sf(self, x: Array | float) -> Array:
        """Return P(X > x)."""
        return np.where(np.less(x, 0), 1.0, np.minimum(self._by_replicate(x).mean(axis=-1), 1.0))

    def pvalue(self, statistic: Array | float) -> Array:
        """Return P(X >= statistic), which is 1 at the atom at zero."""
        return np.where(np.less_equal(statistic, 0), 1.0, self.sf(statistic))

    def pvalue_se(self, statistic: Array | float) -> Array:
        """Return the simulation standard error of `pvalue`."""
        tails = self._by_replicate(statistic)
        se = tails.std(axis=-1, ddof=1) / np.sqrt(len(self.shares))
        return np.where(np.less_equal(statistic, 0) | (se < _NO_ERROR * tails[..., 0]), 0.0, se)

    def isf(self, tail: float) -> float:
        """Return the smallest x with P(X > x) <= tail."""
        return critical_value(self.sf, tail, self.mean())

    def mean(self) -> float:
        """Return the mean that the law would have with a known scale."""
        return float(self.rank * self.shares.mean(axis=0) @ self.stretches)


def radial_law(
    lengths: Callable[[Array], Array], rank: int, df: float, cost_each: float, effort: Effort
) -> RadialLaw:
    """Simulate the law of `lengths` of (n, rank) standard normal vectors."""
    most = min(effort.draws(cost_each), _MOST_DRAWS)

    def stretch(vectors: Array) -> Array:
        stretches: Array = lengths(vectors) / np.einsum("nd,nd->n", vectors, vectors)
        return stretches

    draw = over_normals(stretch, rank, np.random.default_rng(0))
    return simulate(draw, partial(_binned, rank=rank, df=df), most, effort)


def _binned(stretches: Array, rank: int, df: float) -> RadialLaw:
    """Replace stretches that differ by under about 1% with their mean."""
    replicates, _ = np.nonzero(stretches > 0)
    values = stretches[stretches > 0]
    largest = values.max(initial=0.0)
    fineness = _BINS_PER_DOUBLING * max(1.0, np.sqrt(rank) / 4)
    steps = np.rint(fineness * np.log2(largest / values).clip(max=20)).astype(np.intp)
    used = np.bincount(steps) > 0
    bins = np.cumsum(used)[steps] - 1
    n_bins = int(used.sum())
    counts = np.bincount(replicates * n_bins + bins, minlength=len(stretches) * n_bins)
    shares = counts.reshape(len(stretches), n_bins) / stretches.shape[1]
    return RadialLaw(np.bincount(bins, values) / np.bincount(bins), shares, rank, df)
