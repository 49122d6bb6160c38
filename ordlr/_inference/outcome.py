"""What every test finds."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ordlr._math.laws.mixture import BOUND, EXACT, SIMULATED
from ordlr._math.laws.simulation import Law
from ordlr._math.ties import TIE

LAW_NOTES = {
    EXACT: "",
    SIMULATED: "The null distribution is simulated, so a very small p-value may be too small.",
    BOUND: "The table is too large to simulate its null distribution, so "
    "p-values are conservative upper bounds.",
}
AT_FLOOR = "No draw was as extreme as the data, so the p-value is only an upper bound."
NOTHING_TO_COMPARE = "There is nothing to compare."
HOMOGENEITY = "all groups have the same distribution"

Heading = tuple[str, str, str]  # a test's name, null and alternative


@dataclass(frozen=True, eq=False)
class Outcome:
    """A test of one table, or of each in a stack.

    `caution` says why the p-value misleads, if it does. `label` names the statistic.
    `at_floor` marks a drawn p-value that is only a bound, as no draw was as extreme as the data.
    `is_opposite` tells whether a two-sided p-value came from against the stated direction.
    Such a test has both one-sided tests as its `sides`, the stated direction first.
    """

    heading: Heading
    statistic: Any
    pvalue: Any
    pvalue_se: Any = 0.0
    law: Any = None
    method: str = "asymptotic"
    note: str = ""
    caution: str = ""
    label: str = ""
    at_floor: Any = False
    is_opposite: Any = None
    sides: tuple["Outcome", ...] = ()

    def noting(self, *notes: str, caution: str = "") -> Self:
        """Add notes, and a caution."""
        return replace(self, note=join_notes(self.note, *notes), caution=self.caution or caution)

    def either_way(self, opposite: Self) -> Self:
        """Return the two-sided test: twice the smaller directional p-value."""
        is_smaller = np.less(opposite.pvalue, (1 - TIE) * self.pvalue)
        keeps_direction = ~is_smaller & ~np.isnan(opposite.pvalue)
        is_opposite = ~keeps_direction & ~np.isnan(self.pvalue)
        if np.ndim(is_opposite):
            by_table: Any = {
                name: np.where(keeps_direction, getattr(self, name), getattr(opposite, name))
                for name in ("statistic", "pvalue", "pvalue_se", "at_floor")
            }
            by_table["pvalue"][np.isnan(self.pvalue)] = np.nan
            chosen = replace(self, **by_table)
        else:
            chosen = opposite if is_opposite else self
        name, null, _ = chosen.heading
        claim = f"{self.heading[2]}, or the reverse (either direction)"
        is_below_one = 2 * chosen.pvalue < 1
        return replace(
            chosen,
            heading=(f"{name}, two-sided", null, claim),
            is_opposite=is_opposite,
            sides=(self, opposite),
            pvalue=np.minimum(2 * chosen.pvalue, 1.0),
            pvalue_se=2 * chosen.pvalue_se * is_below_one,
        )


def asymptotic_outcome(heading: Heading, statistic: float, law: Law, *notes: str) -> Outcome:
    """Refer a statistic to a law."""
    pvalue, se = float(law.pvalue(statistic)), float(law.pvalue_se(statistic))
    # A law without any spread among its replicates is as good as exact.
    remark = "" if law.method == SIMULATED and not law.pvalue_se(1.0) else LAW_NOTES[law.method]
    return Outcome(heading, float(statistic), pvalue, se, law, note=join_notes(*notes, remark))


def join_notes(*notes: str) -> str:
    """Join the notes that say something, each once."""
    return " ".join(dict.fromkeys(filter(None, notes)))
