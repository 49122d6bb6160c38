"""Mixtures of chi-squared laws, with the uncertainty of simulated weights."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize, special, stats

from ordlr._common.types import Array

EXACT, SIMULATED, BOUND = "exact", "simulated", "upper bound"

_MOST_ERROR_ROWS = 32
# Past this the F law is chi-squared to six digits, and some SciPy versions lose all of theirs.
_ENDLESS_DF = 1e9


def is_estimated(df: float) -> bool:
    """Tell whether a scale on so many degrees of freedom differs from a known one."""
    return df <= _ENDLESS_DF


def f_tails(x: Array, k: Array | int, df: float) -> Array:
    """Return P(X > x), where X is chi-squared on k over a scale estimated on `df`."""
    return np.asarray(special.fdtrc(k, df, x / k) if is_estimated(df) else special.chdtrc(k, x))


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
    def from_replicates(cls, dimensions: Array, size: int) -> Self:
        """Estimate the weights from independent rows of dimensions between 0 and `size`."""
        n_rows, n_points = dimensions.shape
        seen = dimensions.max() + 1
        cells = dimensions + seen * np.arange(n_rows)[:, None]
        shares = np.bincount(cells.ravel(), minlength=n_rows * seen).reshape(n_rows, -1) / n_points
        weights = shares.mean(axis=0)
        errors = _fewest_rows((shares - weights) / np.sqrt(n_rows * (n_rows - 1)))
        unseen = 0, size + 1 - seen
        return cls(np.pad(weights, unseen), np.pad(errors, ((0, 0), unseen)), SIMULATED)

    def __add__(self, other: "Mixture") -> "Mixture":
        """Return the law of a sum of independent terms."""
        errors = np.vstack(
            [_convolve(self.errors, other.weights), _convolve(other.errors, self.weights)]
        )
        method = max(self.method, other.method, key=(EXACT, SIMULATED, BOUND).index)
        return Mixture(
            _convolve(self.weights[None], other.weights)[0], _fewest_rows(errors), method
        )

    def repeated(self, copies: int) -> "Mixture":
        """Return the law of a sum of copies, whose weights share one error."""
        if copies == 1:
            return self
        others = self.weights
        for bit in f"{copies - 1:b}"[1:]:  # by repeated squaring
            others = _convolve(others[None], others)[0]
            if bit == "1":
                others = _convolve(others[None], self.weights)[0]
        total = self + Mixture.exact(others)
        return replace(total, errors=copies * total.errors)

    def mean(self) -> float:
        """Return the mean."""
        return float(self.weights @ np.arange(self.weights.size))

    def var(self) -> float:
        """Return the variance."""
        mean = self.mean()
        return float(2 * mean + self.weights @ (np.arange(self.weights.size) - mean) ** 2)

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
        return critical_value(self.sf, tail, self.mean())


@dataclass(frozen=True, eq=False)
class Studentised:
    """A mixture over an estimated scale: each chi-squared on k becomes k times an F."""

    mixture: Mixture
    df: float

    @property
    def method(self) -> str:
        """How the weights were found."""
        return self.mixture.method

    @property
    def _degrees(self) -> Array:
        return 1 + np.flatnonzero(self.mixture.weights[1:])

    def _tails(self, statistic: Array | float) -> Array:
        return f_tails(np.maximum(statistic, 0.0)[..., None], self._degrees, self.df)

    def sf(self, x: Array | float) -> Array:
        """Return P(X > x), for x of at least zero."""
        tail: Array = np.minimum(self._tails(x) @ self.mixture.weights[self._degrees], 1.0)
        return tail

    def pvalue(self, statistic: Array | float) -> Array:
        """Return P(X >= statistic), which is 1 at the atom at zero."""
        return np.where(np.less_equal(statistic, 0), 1.0, self.sf(statistic))

    def pvalue_se(self, statistic: Array | float) -> Array:
        """Return the simulation standard error of `pvalue`."""
        se = np.linalg.norm(
            self._tails(statistic) @ self.mixture.errors[:, self._degrees].T, axis=-1
        )
        return np.where(np.less_equal(statistic, 0), 0.0, se)

    def isf(self, tail: float) -> float:
        """Return the smallest x with P(X > x) <= tail."""
        return critical_value(self.sf, tail, self.mixture.mean())


def studentised(mixture: Mixture, df: float) -> Mixture | Studentised:
    """Allow for a scale that is estimated on `df` degrees of freedom, unless infinite."""
    return Studentised(mixture, df) if np.isfinite(df) else mixture


def critical_value(sf: Callable[[float], Array], tail: float, typical: float) -> float:
    """Return the smallest x with `sf(x) <= tail`, searching upward from a typical value."""
    if not 0 <= tail <= 1:
        return np.nan
    if tail >= sf(0.0):
        return 0.0
    if tail == 0:
        return np.inf
    above = 4 * typical
    while sf(above) > tail:
        above *= 4
    return float(optimize.brentq(lambda x: sf(x) / tail - 1, 0, above, xtol=1e-300, maxiter=2000))


def total_law(laws: Iterable[Mixture]) -> Mixture:
    """Return the law of a sum of independent terms."""
    terms = list(laws) or [Mixture.chi2(0)]
    while len(terms) > 1:  # in pairs, so that most sums are of short laws
        unpaired = terms[-1:] if len(terms) % 2 else []
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [first + second for first, second in pairs] + unpaired
    return terms[0]


def _occupied(rows: Array) -> slice:
    columns = np.flatnonzero(rows.any(axis=0))
    return slice(columns[0], columns[-1] + 1) if columns.size else slice(0, 1)


def _convolve(rows: Array, weights: Array) -> Array:
    """Convolve each row, skipping the zeros that make up most of a long law.

    A Fourier transform would be quicker, but its rounding would swamp the tails.
    """
    total = np.zeros((len(rows), rows.shape[1] + weights.size - 1))
    in_rows = _occupied(rows)
    in_weights = _occupied(weights[None])
    in_total = slice(in_rows.start + in_weights.start, in_rows.stop + in_weights.stop - 1)
    for row, result in zip(rows, total, strict=True):
        result[in_total] = np.convolve(row[in_rows], weights[in_weights])
    return total


def _fewest_rows(errors: Array) -> Array:
    """Return few rows with the same cross-products, in all that matters to a p-value."""
    if len(errors) <= _MOST_ERROR_ROWS:
        return errors
    # Combining whole rows keeps the digits of the smallest weights.
    directions = np.linalg.eigh(errors @ errors.T)[1][:, -_MOST_ERROR_ROWS:]
    fewer: Array = directions.T @ errors
    return fewer
