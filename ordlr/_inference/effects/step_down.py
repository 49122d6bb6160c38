"""The lowest effective group, by closed testing (Marcus, Peritz and Gabriel 1976).

All groups are tested, then all but the last, and so on, each with its own fit and law. A trend up
to a group can come from a dip before it, so a group is called effective only if it also exceeds
the first. After an evident dip, it must do so significantly.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.resampling.tails import STEPPING_PLAN, Resampling
from ordlr._inference.testing.driver import Test, run
from ordlr._inference.testing.linear import Ranks, rank_statistic
from ordlr._inference.testing.trend import Trend
from ordlr._math.orders.graphs import chain
from ordlr._math.tables import occupied
from ordlr._math.work import ROUGH

# A quick p-value this many standard errors from the level is on the same side as a precise one.
_SURE_ERRORS = 4
_NO_SHIFT = 1e-13  # for each subject, which rounding leaves of a rank statistic of zero


def live_groups(fit: FittedTable) -> Array:
    """Return the groups with observations, as positions in the user's order."""
    live = occupied(fit.counts, (0, 2))
    return np.flatnonzero(live[::-1] if fit.direction == "decreasing" else live)


def up_to(fit: FittedTable, top: int) -> FittedTable:
    """Fit the groups up to a position in the user's order."""
    dropped = np.arange(fit.counts.shape[1]) > top
    if top == live_groups(fit)[-1]:
        return fit
    return fit.without(dropped[::-1] if fit.direction == "decreasing" else dropped)


class Start(NamedTuple):
    """Where an effect starts, as positions in the user's order.

    `not_beyond_control` holds the groups up to which there is a trend, but which do not
    exceed the first.
    """

    lowest_effective: int | None
    highest_no_effect: int | None
    not_beyond_control: tuple[int, ...]


def steps(
    fit: FittedTable, plan: Resampling, two_sided: bool, test: Test
) -> Iterator[tuple[int, Outcome]]:
    """Yield each top group, the highest first, with its test."""
    for top in live_groups(fit)[:0:-1].tolist():
        yield top, _step(test, up_to(fit, top), plan, two_sided)


def _step(test: Test, fit: FittedTable, plan: Resampling, two_sided: bool) -> Outcome:
    # Of the tests, only this one is defined where the groups that are left do not vary.
    return run(test if fit.alternative.dimension else Trend(), fit, "auto", plan, two_sided)


def quick_steps(
    fit: FittedTable, test: Test, whole: Outcome, alpha: float
) -> Iterator[tuple[int, Outcome]]:
    """Yield one-sided steps that decide as `steps` would, given the `whole` table's test.

    A quick p-value decides each, unless it is too near the level to be sure.
    """
    highest, *lower_tops = live_groups(fit)[:0:-1].tolist()
    yield highest, whole
    for top in lower_tops:
        fewer = up_to(fit, top)
        found = _step(test, replace(fewer, effort=ROUGH), STEPPING_PLAN, False)
        is_unsure = abs(found.pvalue - alpha) < _SURE_ERRORS * found.pvalue_se
        if is_unsure or (found.at_floor and found.pvalue > alpha):
            found = _step(test, fewer, Resampling.usual(), False)
        yield top, found


def conclude(fit: FittedTable, found: Iterable[tuple[int, Outcome]], alpha: float) -> Start:
    """Read the steps until one is not significant."""
    lowest_effective = None
    not_beyond_control = []
    is_untested = False
    for top, outcome in found:
        if not outcome.pvalue <= alpha:
            is_untested = bool(np.isnan(outcome.pvalue))
            break
        if _exceeds_control(fit, top, -1 if outcome.is_opposite else 1, alpha):
            lowest_effective = top
        else:
            not_beyond_control.append(top)
    _, *treated = live_groups(fit).tolist()
    below = [top for top in treated if lowest_effective is None or top < lowest_effective]
    # A step without a p-value shows neither an effect nor the lack of one.
    highest_no_effect = below[-1] if below and not is_untested else None
    return Start(lowest_effective, highest_no_effect, tuple(not_beyond_control[::-1]))


def _exceeds_control(fit: FittedTable, top: int, sign: int, alpha: float) -> bool:
    """Compare a group with the first, in the stated direction or, for sign -1, against it."""
    control, *treated = live_groups(fit).tolist()
    shift = _shift(fit, control, top, sign)
    if shift is None:  # they share no stratum, so the trend is all that is known
        return True
    if shift <= _NO_SHIFT * fit.counts.sum():
        return False
    has_dip = any(
        (_shift(fit, control, group, sign) or 0.0) < 0
        and _pvalue(fit, control, group, -sign) <= thresholds.NEAR_A_FINDING
        for group in treated[: treated.index(top)]
    )
    return not has_dip or _pvalue(fit, control, top, sign) <= alpha


def _arranged(fit: FittedTable, first: int, second: int) -> Array:
    pair = np.array([first, second])
    return fit.counts.shape[1] - 1 - pair[::-1] if fit.direction == "decreasing" else pair


def _shift(fit: FittedTable, first: int, second: int, sign: int) -> float | None:
    """Return van Elteren's statistic for two groups, if some stratum has both."""
    counts = fit.counts[:, _arranged(fit, first, second)]
    if not occupied(counts, 2).all(axis=1).any():
        return None
    return sign * float(rank_statistic(counts, chain(2), van_elteren=True).value)


def _pvalue(fit: FittedTable, first: int, second: int, sign: int) -> float:
    """Return the one-sided p-value of that statistic."""
    pair = fit.without(~np.isin(np.arange(fit.counts.shape[1]), _arranged(fit, first, second)))
    return float(run(Ranks(), pair if sign > 0 else pair.opposite, plan=STEPPING_PLAN).pvalue)
