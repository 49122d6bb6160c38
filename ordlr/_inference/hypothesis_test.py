"""The one kind of object that every test returns."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ordlr._math.laws.chibar import ChiBarSquared
from ordlr._math.laws.mixture import BOUND, EXACT, SIMULATED, Mixture

LAW_NOTES = {
    EXACT: "",
    SIMULATED: "The chi-bar-squared weights are simulated, which understates p-values "
    "far in the tail.",
    BOUND: "The table is too large to simulate the chi-bar-squared weights, so "
    "p-values are conservative upper bounds.",
}


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest:
    """The result of a test. It prints its hypotheses and unpacks as two numbers.

    Attributes
    ----------
    statistic, pvalue : float or ndarray
        NaN when undefined, with the reason in `note`. Arrays for a stack of tables.
    pvalue_se : float or ndarray
        The simulation standard error of `pvalue`, which is 0 unless simulated.
    distribution : object or None
        The reference law; None when resampled, and for a stack of tables.
    method : str
        ``"asymptotic"``, ``"permutation"``, ``"exact"`` or ``"bootstrap"``.
    note : str
        What qualifies the result, or an empty string.
    rank_sums : Series or None
        Each group's sum of mid-ranks, for the rank test only.
    """

    _heading: tuple[str, str, str]  # the test's name, null and alternative
    statistic: Any
    pvalue: Any
    pvalue_se: Any = 0.0
    distribution: Any = None
    method: str = "asymptotic"
    note: str = ""
    rank_sums: Any = None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        name, null, alternative = self._heading
        if np.ndim(self.statistic):
            shown = [np.array2string(values, precision=4, threshold=8) for values in self]
            figures = f"statistic = {shown[0]}\np-value = {shown[1]}"
        else:
            error = f", standard error {self.pvalue_se:.2g}" if self.pvalue_se > 0 else ""
            figures = (
                f"statistic = {self.statistic:.4f}, "
                f"p-value = {self.pvalue:.4g} ({self.method}{error})"
            )
        lines = [name, f"H0: {null}", f"H1: {alternative}", figures]
        return "\n".join(lines + textwrap.wrap(self.note and f"Note: {self.note}", 80))


def asymptotic_test(
    heading: tuple[str, str, str], statistic: float, law: Mixture, *notes: str
) -> HypothesisTest:
    """Refer a statistic to a chi-bar-squared law."""
    return HypothesisTest(
        heading,
        float(statistic),
        float(law.pvalue(statistic)),
        float(law.pvalue_se(statistic)),
        ChiBarSquared(law),
        note=join_notes(*notes, LAW_NOTES[law.method]),
    )


def join_notes(*notes: str) -> str:
    """Join the notes that say something."""
    return " ".join(filter(None, notes))
