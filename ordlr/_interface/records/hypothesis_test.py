"""The one kind of object that every test returns."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.cautions import ApproximationWarning, warn
from ordlr._inference.outcome import AT_FLOOR, Outcome
from ordlr._interface.display.formats import WIDTH
from ordlr._interface.records.chi_bar_squared import ChiBarSquared, NullDistribution
from ordlr._math.laws.mixture import Mixture, Studentised
from ordlr._math.laws.radial import RadialLaw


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
        The null distribution; None when resampled, and for a stack of tables.
    method : str
        ``"asymptotic"``, ``"permutation"``, ``"exact"`` or ``"bootstrap"``; or
        ``"mixed"`` for a stack whose tables needed different ones.
    note : str
        What qualifies the result, or an empty string.
    rank_sums : Series or None
        Each group's sum of mid-ranks, for the rank test only.
    direction : str, ndarray or None
        In a two-sided test, the side that gave the p-value: ``"increasing"`` or ``"decreasing"``.
    """

    _heading: tuple[str, str, str]  # the test's name, null and alternative
    statistic: Any
    pvalue: Any
    pvalue_se: Any = 0.0
    distribution: Any = None
    method: str = "asymptotic"
    note: str = ""
    rank_sums: Any = None
    _at_floor: Any = False  # whether no draw was as extreme as the data
    direction: Any = None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.statistic, self.pvalue))

    def to_frame(self) -> pd.DataFrame:
        """Return the test as one row, or as a row for each table of a stack.

        Returns
        -------
        DataFrame
            Columns `test`, `statistic`, `pvalue`, `pvalue_se`, `method` and `note`. A stack
            is indexed by its tables' positions.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_table([[11, 8, 8, 5], [6, 4, 10, 12]]).fit()
        >>> results.test_trend().to_frame()[["statistic", "pvalue", "method"]].round(4)
           statistic  pvalue      method
        0     5.9261  0.0238  asymptotic
        """
        shape = np.shape(self.statistic)
        figures = {
            name: np.ravel(getattr(self, name)) for name in ("statistic", "pvalue", "pvalue_se")
        }
        index = pd.MultiIndex.from_product(map(range, shape)) if len(shape) > 1 else None
        return pd.DataFrame(
            {"test": self._heading[0], **figures, "method": self.method, "note": self.note}, index
        )

    def __repr__(self) -> str:
        name, null, alternative = self._heading
        if np.ndim(self.statistic):
            shown = [np.array2string(values, precision=4, threshold=8) for values in self]
            figures = f"statistic = {shown[0]}\np-value = {shown[1]}"
        else:
            error = f", standard error {self.pvalue_se:.2g}" if self.pvalue_se > 0 else ""
            pvalue = f"= {self.pvalue:.4g} ({self.method}{error})"
            if self._at_floor:
                pvalue = f"<= {self.pvalue:.4g} ({self.method})"
            figures = f"statistic = {self.statistic:.4f}, p-value {pvalue}"
            if self.direction is not None and self.pvalue < 1:
                figures += f"\nDirection found: {self.direction}"
        lines = [name, f"H0: {null}", f"H1: {alternative}", figures]
        if self.note:
            lines += textwrap.wrap(f"Note: {self.note}", WIDTH)
        return "\n".join(lines)


def publish(outcome: Outcome, stated: str = "increasing") -> HypothesisTest:
    """Return a test as the user gets it, and warn if its p-value misleads."""
    warn(outcome.caution, ApproximationWarning)
    figures = outcome.statistic, outcome.pvalue, outcome.pvalue_se
    statistic, pvalue, se = figures if np.ndim(outcome.statistic) else map(float, figures)
    note = outcome.noting(outcome.caution, _floor_note(outcome)).note
    law = public_law(outcome.law)
    return HypothesisTest(
        outcome.heading,
        statistic,
        pvalue,
        se,
        law,
        outcome.method,
        note,
        None,
        outcome.at_floor,
        direction_found(outcome, stated),
    )


def direction_found(outcome: Outcome, stated: str) -> Any:
    """Return the side that gave a two-sided p-value, given the `stated` direction."""
    if outcome.is_opposite is None:
        return None
    is_increasing = outcome.is_opposite != (stated == "increasing")
    found = np.where(is_increasing, "increasing", "decreasing")
    return found if found.ndim else str(found)


def _floor_note(outcome: Outcome) -> str:
    if not np.ndim(outcome.at_floor):
        return AT_FLOOR if outcome.at_floor else ""
    n_bounds = np.count_nonzero(outcome.at_floor)
    return f"In {n_bounds:,} table(s): {AT_FLOOR}" if n_bounds else ""


def public_law(law: Any) -> Any:
    """Return a law as the user gets it."""
    if isinstance(law, Mixture):
        return ChiBarSquared._of(law)
    return NullDistribution(law) if isinstance(law, RadialLaw | Studentised) else law
