"""The lowest effective group, by closed testing (Marcus, Peritz and Gabriel 1976).

All groups are tested, then all but the last, and so on, each with its own fit and law.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.testing.resampling import STEPPING_PLAN, Resampling
from ordlr._inference.testing.trend import trend_test
from ordlr._math.tables import occupied
from ordlr._math.types import Array
from ordlr._math.work import ROUGH

# A quick p-value this many standard errors from the level is on the same side as a precise one.
_SURE_ERRORS = 4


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


def steps(fit: FittedTable, plan: Resampling, two_sided: bool) -> Iterator[tuple[int, Outcome]]:
    """Yield each top group, the highest first, with its test."""
    for top in live_groups(fit)[:0:-1].tolist():
        yield top, trend_test(up_to(fit, top), plan, two_sided)


def lowest_effective(fit: FittedTable, alpha: float) -> int:
    """Return where `steps` would stop by default, given that the whole table is significant.

    A quick test decides each step, unless it is too near the level to be sure.
    """
    plan, (*tops, lowest) = Resampling.usual(), live_groups(fit)[1:].tolist()
    for top in reversed(tops):
        own = up_to(fit, top)
        test = trend_test(replace(own, effort=ROUGH), STEPPING_PLAN)
        is_unsure = abs(test.pvalue - alpha) < _SURE_ERRORS * test.pvalue_se
        if is_unsure or (test.at_floor and test.pvalue > alpha):
            test = trend_test(own, plan)
        if not test.pvalue <= alpha:
            break
        lowest = top
    return int(lowest)
