"""What the search for the lowest effective group returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordlr._inference.effects.step_down import Start
from ordlr._inference.outcome import Outcome
from ordlr._input.tables.table import Variable
from ordlr._interface.display.figures import number, percent, pvalue, shortened, star
from ordlr._interface.display.formats import Grid
from ordlr._interface.display.summary import Report


@dataclass(frozen=True, eq=False, repr=False)
class StepDownResults:
    """The trend tests of ever fewer groups, from ``results.step_down``.

    Attributes
    ----------
    lowest_effective : level or None
        The lowest group up to which there is a trend, as there is up to every higher one, and
        which itself exceeds the first group.
    highest_no_effect : level or None
        The highest group below that, the first aside. That is no proof of safety.
    """

    _frame: pd.DataFrame
    _alpha: float
    _two_sided: bool
    lowest_effective: Any
    highest_no_effect: Any
    _at_floor: tuple[float, ...]  # the p-values that are the least that their draws can give
    _not_beyond_control: tuple[Any, ...]  # groups with a trend up to them, but no effect
    _note: str

    def summary_frame(self) -> pd.DataFrame:
        """Return one row per top group, the highest first.

        Returns
        -------
        DataFrame
            Columns `statistic`, `pvalue`, `adjusted_pvalue` (the running maximum) and
            `significant`, then each test's `pvalue_se` and `method`.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> results.step_down().summary_frame()["significant"].to_dict()
        {'D': True, 'C': False, 'B': False}
        """
        return self._frame.copy()

    def summary(self) -> Report:
        """Write the steps as a statsmodels ``Summary``.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> print(str(results.step_down().summary()).splitlines()[0])
        Step-down trend tests, one-sided at the 5% level
        """
        name = self._frame.index.name
        rows = [[f"up to {name}", "statistic", "p", "adjusted p", "method", ""]]
        for label, row in zip(self._frame.index, self._frame.itertuples(), strict=True):
            pvalues = (pvalue(p, p in self._at_floor) for p in (row.pvalue, row.adjusted_pvalue))
            figures = [number(row.statistic, 4), *pvalues]
            rows.append([shortened(label), *figures, row.method, star(row.significant)])
        start = self.lowest_effective, self.highest_no_effect, self._not_beyond_control
        sides = "two" if self._two_sided else "one"
        return Report(
            f"Step-down trend tests, {sides}-sided at the {percent(self._alpha)} level",
            [
                conclusion(*start, self._two_sided),
                Grid(rows),
                self._note,
            ],
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def collect(
    steps: Iterable[tuple[int, Outcome]],
    start: Start,
    group: Variable,
    alpha: float,
    two_sided: bool,
    note: str,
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
    lowest, no_effect, not_beyond_control = levels_of(start, group.levels)
    at_floor = tuple(test.pvalue for test in tests if test.at_floor)
    return StepDownResults(
        frame, alpha, two_sided, lowest, no_effect, at_floor, not_beyond_control, note
    )


def levels_of(start: Start, levels: Sequence[Any]) -> tuple[Any, Any, tuple[Any, ...]]:
    """Replace the positions of the groups with their levels."""
    lowest, no_effect = (None if place is None else levels[place] for place in start[:2])
    return lowest, no_effect, tuple(levels[place] for place in start.not_beyond_control)


def conclusion(
    lowest_effective: Any,
    highest_no_effect: Any,
    not_beyond_control: Sequence[Any],
    two_sided: bool,
) -> str:
    """Say from which group an effect starts."""
    sentences = []
    by_tests = f"by {'two' if two_sided else 'one'}-sided tests"
    if lowest_effective is not None:
        sentences.append(f"The lowest group with an effect is {lowest_effective}, {by_tests}.")
    if highest_no_effect is not None:
        subject = f"{by_tests.capitalize()}, no effect" if lowest_effective is None else "None"
        caveat = "which does not prove that there is none"
        sentences.append(f"{subject} is found up to {highest_no_effect}, {caveat}.")
    if not_beyond_control:
        sentences.append(
            f"The test is significant up to {' and '.join(map(str, not_beyond_control))}, but the "
            "effect there does not exceed the first group's by enough to be called one."
        )
    return shortened(" ".join(sentences))
