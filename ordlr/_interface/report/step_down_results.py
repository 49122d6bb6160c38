"""What the search for the lowest effective group returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordlr._inference.outcome import Outcome
from ordlr._input.table import Variable
from ordlr._interface.report.rendering import Grid, Report, number, percent, pvalue


@dataclass(frozen=True, eq=False, repr=False)
class StepDownResults:
    """The trend tests of ever fewer groups, from ``results.step_down``.

    Attributes
    ----------
    lowest_effective : level or None
        The lowest group up to which there is a trend, as there is up to every higher one.
    highest_no_effect : level or None
        The highest group, the first aside, up to which no trend is found. That is no proof
        of safety.
    """

    _frame: pd.DataFrame
    _alpha: float
    _two_sided: bool
    lowest_effective: Any
    highest_no_effect: Any
    _at_floor: tuple[float, ...]  # the p-values that are the least that their draws can give

    def summary_frame(self) -> pd.DataFrame:
        """Return one row per top group, the highest first.

        Returns
        -------
        DataFrame
            Columns `statistic`, `pvalue`, `adjusted_pvalue` (the running maximum) and
            `significant`, then each test's `pvalue_se` and `method`.
        """
        return self._frame.copy()

    def summary(self) -> Report:
        """Write the steps as a statsmodels ``Summary``."""
        name = self._frame.index.name
        rows = [[f"up to {name}", "statistic", "p", "adjusted p", "method", ""]]
        for label, row in zip(self._frame.index, self._frame.itertuples(), strict=True):
            pvalues = (pvalue(p, p in self._at_floor) for p in (row.pvalue, row.adjusted_pvalue))
            rows.append(
                [str(label), number(row.statistic, 4), *pvalues, row.method, "*" * row.significant]
            )
        sides = "two" if self._two_sided else "one"
        return Report(
            f"Step-down trend tests, {sides}-sided at the {percent(self._alpha)} level",
            [conclusion(self.lowest_effective, self.highest_no_effect), Grid(rows)],
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def collect(
    steps: Iterable[tuple[int, Outcome]], group: Variable, alpha: float, two_sided: bool
) -> StepDownResults:
    """Adjust and label the tests of each top group."""
    tops, tests = zip(*steps, strict=True)
    levels: Sequence[Any] = [group.levels[top] for top in tops]
    adjusted = np.maximum.accumulate([test.pvalue for test in tests])
    columns = {
        "statistic": [test.statistic for test in tests],
        "pvalue": [test.pvalue for test in tests],
        "adjusted_pvalue": adjusted,
        "significant": adjusted <= alpha,
        "pvalue_se": [test.pvalue_se for test in tests],
        "method": [test.method for test in tests],
    }
    frame = pd.DataFrame(columns, pd.Index(levels, name=group.name, tupleize_cols=False))
    found = int(frame["significant"].sum())
    # A step without a p-value shows neither an effect nor the lack of one.
    no_effect = levels[found] if found < len(levels) and not np.isnan(adjusted[found]) else None
    lowest = levels[found - 1] if found else None
    at_floor = tuple(test.pvalue for test in tests if test.at_floor)
    return StepDownResults(frame, alpha, two_sided, lowest, no_effect, at_floor)


def conclusion(lowest_effective: Any, highest_no_effect: Any) -> str:
    """Say from which group an effect starts."""
    parts = [
        ""
        if lowest_effective is None
        else f"The lowest group with an effect is {lowest_effective}.",
        ""
        if highest_no_effect is None
        else f"None is found up to {highest_no_effect}, which does not prove that there is none.",
    ]
    return " ".join(filter(None, parts)).replace(
        "None is", "No effect is", lowest_effective is None
    )
