"""Score limits for a share of wins, which take the variance at the limit and not at the estimate.

With no events in 100 subjects, the variance at the estimate is 0. But the question is whether the
rate could be 5%, and at 5% the variance is that of five events. So the table is fitted with the
share held at a trial value, and an empty cell may take mass. The limit is the value at which
Pearson's X-squared of that fit reaches the critical z squared (Lang 2008). With two responses this
is the interval of Miettinen and Nurminen (1985).

The fitted counts m and the observed counts n satisfy m (1 - pull) = n. A cell's *pull* is the
derivative of the logit of the share in its count, times one multiplier for the whole table.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._math.tables import ratio, row_totals

NEUTRAL = 0.5

_MOST_STEPS = 80
_SETTLED = 1e-9  # the last change in a limit, as a share of its distance from the estimate
_STILL_TO_COME = 4.0  # times the last change, which bounds all the later ones
_FIRST_MASS = 0.5  # subjects, in an empty cell when the fit starts
_CROWD = 1e6  # units that count for nothing, from which the others draw as Poisson counts do

# Takes counts to the total wins and losses, and the derivatives of both in each count.
Totals = Callable[[Array], tuple[Array, Array]]
Band = tuple[float, float]


class Critical(NamedTuple):
    """The critical values for a known variance, and for the design's estimated one."""

    z: float
    t: float


class _Moments(NamedTuple):
    """A table's share, and what independent subjects would make of its logit.

    `moves` says how far one more subject in each cell would move that logit.
    """

    share: Any
    moves: Array
    variance: Any
    skewness: Any


@dataclass(frozen=True, eq=False)
class ScoreLimits:
    """The score limits of a share, in counts whose last axis is one multinomial.

    Attributes
    ----------
    is_open
        Marks the empty cells that may take mass.
    worth
        How many independent subjects one count in each cell is worth.
    design_variance
        The share's own variance, if the subjects are not independent.
    are_separate
        Whether the strata are separate tables. Each figure is then (S, 1, 1), and not one number.
    """

    counts: Array
    totals: Totals
    is_open: Array
    worth: Array | float = 1.0
    design_variance: float | None = None
    are_separate: bool = False

    @classmethod
    def of_units(
        cls, scores: Array, copies: Array, others: Array, one_pair: float
    ) -> "ScoreLimits":
        """Return the limits for independent units, such as matched sets.

        `scores` are the (2, kinds) wins and losses of each kind, and `others` those of the rest of
        the data. Units that nobody has seen may win or lose `one_pair`. For pairs with two
        responses these are Tango's (1998) limits of a difference, and Wilson's of an odds ratio.
        """
        scores = np.column_stack([scores, one_pair * np.eye(2), np.zeros(2)])
        counts = np.append(copies, [0, 0, _CROWD * max(copies.sum(), 1)])[None]
        return cls(counts, lambda means: (others + scores @ means[0], scores), counts == 0)

    def limit(self, side: int, critical: Critical, band: Band = (0.0, 0.0)) -> Any:
        """Return the limit below (-1) or above (1) the estimate.

        The fit stops early if the limit is plainly within a `band` of distances from the estimate.
        """
        counts, sizes = self.counts, row_totals(self.counts)
        means = counts + self.is_open * np.minimum(_FIRST_MASS / self.worth, sizes)
        means = means * ratio(sizes, row_totals(means))
        moments = self._moments(means) if self.is_open.any() else self._observed
        distance = np.inf
        for _ in range(_MOST_STEPS):
            change, distance = distance, side * (moments.share - self._observed.share)
            change = abs(change - distance)
            # The mass in an empty cell drains slowly, so all that it does may yet be undone.
            by_open_cells = self._total(np.abs(moments.moves) * self.worth * means * self.is_open)
            doubt = _STILL_TO_COME * change + by_open_cells * moments.share * (1 - moments.share)
            is_in_band = (band[0] + doubt < distance) & (distance < band[1] - doubt)
            if (is_in_band | (change <= _SETTLED * distance) | (moments.variance == 0)).all():
                break
            multiplier = ratio(self._reach(moments, side, critical), np.sqrt(moments.variance))
            pull = side * multiplier * moments.moves
            # Both are rearrangements of m (1 - pull) = n, each where it keeps m positive.
            means = np.where(pull > 0, counts + pull * means, counts / (1 - np.minimum(pull, 0)))
            means *= ratio(sizes, row_totals(means))
            moments = self._moments(means)
        return self._observed.share + side * np.maximum(distance, 0.0)

    @cached_property
    def _observed(self) -> _Moments:
        return self._moments(self.counts)

    def _moments(self, means: Array) -> _Moments:
        (wins, losses), (by_wins, by_losses) = self.totals(means)
        share = wins / (wins + losses)
        if not (wins * losses > 0).all():
            return _Moments(share, np.zeros(means.shape), 0 * share, 0 * share)
        slopes = by_wins / wins - by_losses / losses
        slopes = slopes - ratio(row_totals(means * slopes), row_totals(means))
        moves = slopes / self.worth
        squares = means * slopes * moves
        variance = self._total(squares)
        return _Moments(share, moves, variance, ratio(self._total(squares * moves), variance**1.5))

    def _total(self, values: Array) -> Any:
        return values.sum(axis=(0, 2, 3))[:, None, None] if self.are_separate else values.sum()

    def _reach(self, fit: _Moments, side: int, critical: Critical) -> Any:
        """Return how many of the fit's standard errors may lie between it and the data."""
        reach = critical.z
        if self.design_variance is not None:
            reach = np.sqrt(self._design_square(fit, side, critical))
        # If the data lie in the fit's long tail, as one event does where few are expected, that
        # tail reaches further than a normal one (Gart and Nam 1988), by up to half a subject.
        skewness = np.maximum(-side * fit.skewness - thresholds.HARMLESS_SKEWNESS, 0.0)
        return reach + skewness * min(max(critical.z**2 - 1, 0.0) / 6, 0.5)

    def _design_square(self, fit: _Moments, side: int, critical: Critical) -> float:
        """Return the squared reach under a design, by the rule of `sampling.working_model`.

        The design effect that the data show is trusted as far as they resemble the fit.
        """
        assert self.design_variance is not None
        least, most = sorted([self._observed.variance, fit.variance])
        supplied = (1 - least / most) ** thresholds.SUPPLY_POWER
        shown = (1 - supplied) * self._design_effect * critical.t**2
        changes = self._variance_of_changes(fit.share, side) / _of_the_share(fit)
        return float(shown + (supplied + changes) * critical.z**2)

    @cached_property
    def _design_effect(self) -> float:
        working = _of_the_share(self._observed)
        return (self.design_variance or 0.0) / working if working else 1.0

    @cached_property
    def _one_change(self) -> float:
        """How far the share moves if one subject changes to the next response."""
        share = self._observed.share
        is_filled = row_totals(self.counts) > 0
        slopes = (self._observed.moves * self.worth * is_filled)[
            ..., self.counts.any(axis=(0, 1, 2))
        ]
        return float(np.abs(np.diff(slopes)).max(initial=0.0) * share * (1 - share))

    def _variance_of_changes(self, share: float, side: int) -> float:
        """Return the variance that a share would add, where pairing or covariates cancel the rest.

        There the variance comes from the subjects who change, so a larger effect needs more of
        them. This is Tango's variance for Poisson numbers of rises and falls.
        """
        assert self.design_variance is not None
        cancelled = max(1 - self._design_effect, 0.0)
        step = self._one_change
        distance = max(abs(share - self._observed.share), _FIRST_MASS * step)
        effect = max(side * (self._observed.share - NEUTRAL) + distance, 0.0)
        root = np.sqrt(self.design_variance**2 + 4 * step**2 * effect * distance)
        return float(cancelled**2 * (root - self.design_variance) / 2 * max(1 - 2 * effect, 0.0))


def _of_the_share(moments: _Moments) -> float:
    """Return the variance of the share itself."""
    return float(moments.variance * (moments.share * (1 - moments.share)) ** 2)
