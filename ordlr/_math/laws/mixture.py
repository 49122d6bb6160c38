"""Mixtures of chi-squared laws, with the uncertainty of simulated weights."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
from scipy import optimize, signal, special, stats

from ordlr._math.types import Array

EXACT, SIMULATED, BOUND = "exact", "simulated", "upper bound"


def _chi2_tails(x: Array | float, df: Array) -> Array:
    """Return P(chi-squared > x), with the degrees of freedom along a new last axis."""
    x = np.asarray(x, dtype=float)[..., None]
    tails = special.chdtrc(np.maximum(df, 1), np.maximum(x, 0.0))
    return np.where(df > 0, tails, np.heaviside(-x, 0.0))


def mixture_pvalue(weights: Array, statistic: Array | float) -> Array:
    """Return P(X >= statistic), for one vector of weights or one per statistic."""
    df = np.flatnonzero(np.atleast_2d(weights).any(axis=0))
    tails = (weights[..., df] * _chi2_tails(statistic, df)).sum(axis=-1)
    return np.where(np.less_equal(statistic, 0), 1.0, np.minimum(tails, 1.0))


@dataclass(frozen=True, eq=False)
class Mixture:
    """A chi-bar-squared law, in which `weights[k]` goes with k degrees of freedom.

    The covariance of the weights is `errors.T @ errors`; exact weights have no rows.
    """

    weights: Array
    errors: Array
    method: str

    @classmethod
    def exact(cls, weights: Iterable[float]) -> Self:
        """Take weights that have no error."""
        values = np.array(weights, dtype=float)
        return cls(values, np.zeros((0, values.size)), EXACT)

    @classmethod
    def chi2(cls, df: int) -> Self:
        """Return the plain chi-squared law."""
        return cls.exact(np.arange(df + 1) == df)

    @classmethod
    def binomial(cls, size: int, extra_df: int = 0) -> Self:
        """Return the law of independent constraints, plus a chi-squared."""
        free = np.arange(size + extra_df + 1) - extra_df
        return cls.exact(stats.binom.pmf(free, size, 0.5))

    @classmethod
    def from_draws(cls, dimensions: Array, size: int) -> Self:
        """Estimate the weights from simulated dimensions between 0 and `size`."""
        weights = np.bincount(dimensions, minlength=size + 1) / dimensions.size
        seen = np.flatnonzero(weights)
        deviations = (seen[:, None] == np.arange(size + 1)) - weights
        errors = deviations * np.sqrt(weights[seen, None] / dimensions.size)
        return cls(weights, errors, SIMULATED)

    def __add__(self, other: "Mixture") -> "Mixture":
        """Return the law of a sum of independent terms."""
        errors = np.vstack([self._errors_plus(other), other._errors_plus(self)])
        if len(errors) > errors.shape[1]:
            errors = np.linalg.qr(errors).R
        method = max(self.method, other.method, key=(EXACT, SIMULATED, BOUND).index)
        return Mixture(np.convolve(self.weights, other.weights), errors, method)

    def _errors_plus(self, other: "Mixture") -> Array:
        if not len(self.errors):
            return np.zeros((0, self.weights.size + other.weights.size - 1))
        errors: Array = signal.convolve2d(self.errors, other.weights[None])
        return errors

    def repeated(self, copies: int) -> "Mixture":
        """Return the law of a sum of copies, whose weights share one error."""
        if copies == 1:
            return self
        others = self.weights
        for _ in range(copies - 2):
            others = np.convolve(others, self.weights)
        total = self + Mixture.exact(others)
        return replace(total, errors=copies * total.errors)

    def polar(self, dimension: int | None = None) -> "Mixture":
        """Return the law of the distance from the cone, in a space of `dimension`."""
        extra = 0 if dimension is None else dimension + 1 - self.weights.size
        weights = np.pad(self.weights[::-1], (extra, 0))
        errors = np.pad(self.errors[:, ::-1], ((0, 0), (extra, 0)))
        return Mixture(weights, errors, self.method)

    def as_bound(self) -> "Mixture":
        """Mark this law as standing in for a smaller one."""
        return replace(self, method=BOUND)

    def sf(self, x: Array | float) -> Array:
        """Return P(X > x)."""
        df = np.flatnonzero(self.weights)
        tail: Array = np.minimum(_chi2_tails(x, df) @ self.weights[df], 1.0)
        return tail

    def pvalue(self, statistic: Array | float) -> Array:
        """Return P(X >= statistic), which is 1 at the atom at zero."""
        return mixture_pvalue(self.weights, statistic)

    def sf_se(self, x: Array | float) -> Array:
        """Return the simulation standard error of `sf`."""
        if not len(self.errors):
            return np.zeros(np.shape(x))
        df = np.flatnonzero(self.weights)
        deviations = _chi2_tails(x, df) @ self.errors[:, df].T
        se: Array = np.hypot.reduce(deviations, axis=-1, initial=0.0)
        return se

    def pvalue_se(self, statistic: Array | float) -> Array:
        """Return the simulation standard error of `pvalue`."""
        return np.where(np.less_equal(statistic, 0), 0.0, self.sf_se(statistic))

    def isf(self, tail: float) -> float:
        """Return the smallest x with P(X > x) <= tail."""
        if not 0 <= tail <= 1:
            return np.nan
        if tail >= self.sf(0.0):
            return 0.0
        if tail == 0:
            return np.inf
        above = 1 + special.chdtri(self.weights.size, tail)
        root = optimize.brentq(
            lambda x: self.sf(x) / tail - 1, 0.0, above, xtol=1e-300, maxiter=2000
        )
        return float(root)


def total_law(laws: Iterable[Mixture]) -> Mixture:
    """Return the law of a sum of independent terms."""
    return reduce(Mixture.__add__, laws, Mixture.chi2(0))
