"""The soft maximum of correlated normal z's, and its tail.

The soft maximum is log(sum of w exp(2.5 z)) / 2.5, for weights w that add up to 1. It lies between
the weighted mean of the z's and the largest of them. By Neyman and Pearson's lemma no statistic has
more power, on average over the z's, against a shift of 2.5 in one of them. Andrews and Ploberger
(1994) call such statistics average exponential.

Its tail is found in two steps. Each z is split into its regression on the weighted mean of all, and
a residual. The soft maximum rises with that mean, so given the residuals the tail is exactly a
normal one. Only the residuals are drawn, and by importance sampling: they are centred where they
would be if one z had reached the statistic. So a tail of 1e-17 is about as precise as one of .01.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._math import work
from ordlr._math.linalg import RANK_TOLERANCE
from ordlr._math.tables import ratio

SHARPNESS = 2.5  # the shift, in standard errors, that a one-sided test at 5% finds 80% of the time

_ROUNDS = (64, 192, 768, 3072, 12_288)  # draws; each round halves the standard error
_WORKING_NUMBERS = 30_000  # which stay in the processor's cache
_SURE_ERRORS = 3  # a tail this many standard errors from a level is plainly on one side of it
# A few clusters can make a z seem to fall as the mean of all rises. It is taken to rise a little.
_LEAST_SLOPE = 0.05
_MOST_STEPS, _LAST_STEP = 50, 1e-3  # of Newton's method, which leaves about the last one's square
_NO_SPREAD = 1e-7  # the relative error that rounding shows, where there are no residuals


def soft_maximum(z: Array, weights: Array) -> Array:
    """Return the soft maximum along the last axis."""
    return _log_mean_exp(SHARPNESS * z, weights, axis=-1)[0] / SHARPNESS


def _log_mean_exp(values: Array, weights: Array, axis: int) -> tuple[Array, Array]:
    """Return the log of the weighted mean of exp(values), and its terms up to a factor."""
    terms = values + np.log(weights, out=np.full(weights.shape, -np.inf), where=weights > 0)
    largest = terms.max(axis=axis, keepdims=True)
    terms -= largest
    np.exp(terms, out=terms)
    return largest.squeeze(axis) + np.log(terms.sum(axis=axis)), terms


class SoftMaximumLaw(NamedTuple):
    """The null distributions of B soft maxima, each of K z's.

    Attributes
    ----------
    weights : (B, K)
    slopes : (B, K)
        Each z's correlation with the weighted mean.
    residual_cov, residual_root : (B, K, K)
        The residuals' covariance, and its symmetric root, which is the same on any processor.
    """

    weights: Array
    slopes: Array
    residual_cov: Array
    residual_root: Array

    @classmethod
    def of(cls, correlations: Array, weights: Array) -> Self:
        """Split the z's, given their (B, K, K) correlations."""
        with_mean = np.einsum("bkl,bl->bk", correlations, weights)
        variance_of_mean = (with_mean * weights).sum(axis=1, keepdims=True)
        slopes = ratio(with_mean, np.sqrt(variance_of_mean.clip(0)))
        cov = correlations - slopes[:, :, None] * slopes[:, None, :]
        variances, axes = np.linalg.eigh(cov)
        lengths = np.sqrt(variances * (variances > RANK_TOLERANCE))
        root = (axes * lengths[:, None, :]) @ axes.swapaxes(1, 2)
        return cls(weights, np.maximum(slopes, _LEAST_SLOPE), cov, root)

    def take(self, members: Array) -> "SoftMaximumLaw":
        """Select some of the B."""
        return SoftMaximumLaw(*(field[members] for field in self))

    def tails(
        self, values: Array, precision: float, level: float | None = None
    ) -> tuple[Array, Array]:
        """Return the chance that each soft maximum reaches its value, with the standard error.

        Each stops drawing at the relative `precision`, or when it is plainly on one side of a
        `level`.
        """
        sums, squares, tails, errors = np.zeros((4, len(values)))
        # Terms are summed in units of one z's tail, since a far tail's square would underflow.
        log_units = special.log_ndtr(-values)
        pending = np.arange(len(values))
        n_draws = 0
        for size in _ROUNDS:
            rng = np.random.default_rng(size)
            picks, noise = rng.random(size), rng.standard_normal((self.weights.shape[1], size))
            for run in work.chunks(pending.size, _WORKING_NUMBERS // noise.size):
                some = pending[run]
                log_terms = self.take(some)._log_terms(values[some], picks, noise)
                terms = np.exp(log_terms - log_units[some, None])
                sums[some] += terms.sum(axis=1)
                squares[some] += (terms**2).sum(axis=1)
            n_draws += size
            means = sums[pending] / n_draws
            spreads = np.sqrt(np.maximum(squares[pending] / n_draws - means**2, 0.0))
            units = np.exp(log_units[pending])
            tails[pending] = np.minimum(means * units, 1.0)
            errors[pending] = spreads * (spreads > _NO_SPREAD * means) * units / np.sqrt(n_draws)
            is_unsettled = errors > precision * tails
            if level is not None:
                is_unsettled &= np.abs(tails - level) < _SURE_ERRORS * errors
            if not (pending := np.flatnonzero(is_unsettled)).size:
                break
        return tails, errors

    def _log_terms(self, values: Array, picks: Array, noise: Array) -> Array:
        """Return the logs of (B, draws) terms, whose means are the tails.

        Uniform `picks` choose the z that leads each draw, and `noise` is (K, draws) normal.
        """
        weights = self.weights[:, :, None]
        shifts = np.maximum(values, 0.0)[:, None, None]
        leaders = (picks > np.cumsum(weights, axis=1)[:, :-1]).sum(axis=1)
        centres = self.residual_cov[np.arange(len(values))[:, None], leaders].swapaxes(1, 2)
        residuals = self.residual_root @ noise + shifts * centres
        variances = np.einsum("bkk->bk", self.residual_cov)[:, :, None]
        # This is how much likelier the draws are than they would be under the null.
        log_ratios, _ = _log_mean_exp(shifts * (residuals - shifts * variances / 2), weights, 1)
        return np.asarray(special.log_ndtr(-self._means_needed(values, residuals)) - log_ratios)

    def _means_needed(self, values: Array, residuals: Array) -> Array:
        """Return the standardised mean at which each draw's soft maximum reaches the value.

        It is convex in that mean, and at least the weighted mean itself. So Newton's method
        descends to the root from where the mean alone would do.
        """
        weights, slopes = self.weights[:, :, None], self.slopes[:, :, None]
        means = values[:, None] / (weights * slopes).sum(axis=1)
        for _ in range(_MOST_STEPS):
            z = residuals + slopes * means[:, None]
            logs, terms = _log_mean_exp(SHARPNESS * z, weights, 1)
            derivatives = (self.slopes[:, None] @ terms)[:, 0] / terms.sum(axis=1)
            steps = (logs / SHARPNESS - values[:, None]) / derivatives
            means = means - steps
            if np.abs(steps).max() < _LAST_STEP:
                break
        return np.asarray(means)
