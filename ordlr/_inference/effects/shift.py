"""Hodges and Lehmann's (1963) shift: the median difference between a subject of each of two groups.

Its interval holds the shifts that the rank test would not reject, once they are taken from the
higher group. That test needs only the share of all pairs whose difference is at most the shift, so
the pairs are never listed. Strata weigh their pairs as van Elteren does.

For independent subjects the share has Wilcoxon's null distribution. Ties are taken as broken, which
can only widen the interval. Under a design, or if the groups plainly differ in spread, the share is
normal with its own variance at the estimate, as in Woodruff's (1952) interval for a median.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.effects.intervals import ABOVE, Estimate
from ordlr._inference.effects.measures import Scale
from ordlr._inference.resampling.exact_sums import Term, terms_by_subject
from ordlr._inference.sampling.base import Sampling
from ordlr._math import work
from ordlr._math.tables import is_whole, ratio
from ordlr._math.ties import TIE

UNITS = Scale(lambda value: value, np.ones_like, lambda value: value)

_MOST_EXACT = 100  # subjects, beyond which the normal limits are the exact ones or their neighbours
_HALVINGS = 44  # of the smallest gap between values, which leaves no more than rounding
_SAME_DIFFERENCE = 1e-13  # of the values: what rounding can put between equal differences


@dataclass(frozen=True, eq=False)
class Shift:
    """The shift in (S, 2, J) `counts` of rising `values`, from the first group to the second."""

    counts: Array
    values: Array
    sampling: Sampling

    @cached_property
    def _weights(self) -> Array:
        """What one pair counts in each stratum. All the pairs add up to 1."""
        sizes = self.counts.sum(axis=2)
        weights = 1 / (sizes.sum(axis=1) + 1)
        return ratio(weights, weights @ sizes.prod(axis=1))

    @cached_property
    def _at_or_above(self) -> Array:
        """The (S, 2, J + 1) counts at or above each value, and then none."""
        return np.pad(
            np.cumsum(self.counts[..., ::-1], axis=2)[..., ::-1], [(0, 0), (0, 0), (0, 1)]
        )

    def _places(self, shift: float, counts_ties: bool) -> Array:
        """Return where each value less a shift falls among the values, before or after its ties."""
        slack = _SAME_DIFFERENCE * (np.abs(self.values) + min(abs(shift), np.ptp(self.values)))
        targets = self.values - shift + (-slack if counts_ties else slack)
        return np.asarray(np.searchsorted(self.values, targets))

    def _share_up_to(self, shift: float, counts_ties: bool = True) -> float:
        """Return the share of the pairs whose difference is at most a shift, or else below it."""
        partners = self._at_or_above[:, 0, self._places(shift, counts_ties)]
        return float(self._weights @ (self.counts[:, 1] * partners).sum(axis=1))

    def _first_difference(self, is_reached: Callable[[float], bool]) -> float:
        """Return the least difference up to which the share of pairs passes some test."""
        if is_reached(0.0) or not is_reached(1.0):
            return -np.inf if is_reached(0.0) else np.inf
        high = float(np.ptp(self.values))
        low = -2 * high
        n_gaps = high / np.diff(self.values).min(initial=high) if high else 1.0
        for _ in range(_HALVINGS + int(np.log2(n_gaps))):
            middle = (low + high) / 2
            low, high = (low, middle) if is_reached(self._share_up_to(middle)) else (middle, high)
        partners = self._places(high, counts_ties=True).clip(max=self.values.size - 1)
        differences = self.values - self.values[partners]
        return float(differences[np.abs(differences - high).argmin()])

    @cached_property
    def estimate(self) -> float:
        """The median difference, which is NaN if no stratum has both groups."""
        if not self._weights.any():
            return np.nan
        lower = self._first_difference(lambda share: share > 0.5 - TIE)
        upper = self._first_difference(lambda share: share > 0.5 + TIE)
        return (lower + upper) / 2

    @property
    def df(self) -> float:
        """The degrees of freedom of its interval."""
        return self._variance[1]

    def reported(self, scale: Scale, alpha: float) -> Estimate:
        """Return the estimate with its limits, and the standard error that they imply."""
        if np.isnan(self.estimate):
            return Estimate(np.nan, np.nan, np.nan, np.nan)
        lower = self._first_difference(lambda share: self._tail(share) > alpha / 2)
        upper = self._first_difference(lambda share: self._tail(1 - share) <= alpha / 2)
        error = (upper - lower) / (2 * -special.ndtri(alpha / 2))
        return Estimate(self.estimate, error if 0 < error < np.inf else np.nan, lower, upper)

    def pvalue(self, margin: float, side: int) -> float:
        """Return the p-value of the claim that the true shift lies on one side of a margin."""
        if np.isnan(self.estimate):
            return np.nan
        if side == ABOVE:
            return self._tail(self._share_up_to(margin))
        return self._tail(1 - self._share_up_to(margin, counts_ties=False))

    def _tail(self, share: float) -> float:
        """Return the chance of so small a share of the pairs, at the true shift."""
        if (exact := self._exact_shares) is not None:
            return float(exact.chances[exact.values <= share + TIE].sum())
        variance, df = self._variance
        one_pair = self._weights[self.counts.sum(axis=2).min(axis=1) > 0].min()
        return float(special.stdtr(df, (share + one_pair / 2 - 0.5) / np.sqrt(variance)))

    @cached_property
    def _exact_shares(self) -> Term | None:
        """Wilcoxon's distribution of that share, for one small stratum of independent subjects."""
        sizes = self.counts.sum(axis=(0, 2))
        is_simple = self._is_wilcoxons and len(self.counts) == 1 and is_whole(sizes)
        if not (is_simple and sizes.sum() <= _MOST_EXACT):
            return None
        # Start from distinct values that are wholly apart, whose share is 0.
        apart = np.repeat(np.eye(2), np.rint(sizes).astype(int), axis=1)[None]
        scores = np.outer([1, 0], np.arange(apart.shape[2]))[None] / sizes.prod()
        terms = terms_by_subject(apart, scores, work.EXACT_SUM_BUDGET)
        return terms[0] if terms else None

    @cached_property
    def _wilcoxons_variance(self) -> float:
        sizes = self.counts.sum(axis=2)
        return float(self._weights**2 @ (sizes.prod(axis=1) * (sizes.sum(axis=1) + 1) / 12))

    @cached_property
    def _influence(self) -> Array:
        """What one subject does to the share: their part of the other group that they then beat."""
        beaten = [
            sum(self._at_or_above[:, other, self._places(shift, ties)] for ties in (True, False))
            for other, shift in ((1, -self.estimate), (0, self.estimate))
        ]
        # It is a half for every stratum at the true shift, so no group's own mean is needed.
        others = self.counts.sum(axis=2)[:, ::-1, None]
        influence = (np.stack(beaten, axis=1) - others) / 2 * self._weights[:, None, None]
        influence[:, 0] *= -1
        return np.asarray(influence)

    @cached_property
    def _is_wilcoxons(self) -> bool:
        """Whether subjects are independent, and the variance is not plainly above Wilcoxon's.

        With equal spreads each subject's part is uniform, so its square has the variance 1 / 180.
        """
        if not self.sampling.is_independent:
            return False
        sizes = self.counts.sum(axis=2)
        error = np.sqrt((sizes * (self._weights[:, None] * sizes[:, ::-1]) ** 4).sum() / 180)
        excess = (self.counts * self._influence**2).sum() - self._wilcoxons_variance
        return bool(excess <= -special.ndtri(thresholds.PLAIN_FINDING) * error)

    @cached_property
    def _variance(self) -> tuple[float, float]:
        """The variance of that share, with its degrees of freedom."""
        if self._is_wilcoxons:
            return self._wilcoxons_variance, np.inf
        influence = self._influence
        variance = float((self.sampling.whiten(influence[None], self.counts) ** 2).sum())
        variance = max(variance, self.sampling.least_variance(influence), TIE**2)
        factor, df = self.sampling.interval_terms(influence, self.counts)
        return factor * variance, df
