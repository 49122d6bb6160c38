"""What a family of simultaneous contrasts returns."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ordlr._input.tables.levels import first_few
from ordlr._interface.analysis.contrast_request import strongest_rows
from ordlr._interface.display.figures import number, p_equals, percent, pvalue, star
from ordlr._interface.display.formats import Grid
from ordlr._interface.display.summary import Report
from ordlr._interface.plots.forest import plot_contrasts
from ordlr._interface.records.hypothesis_test import HypothesisTest

_MOST_LISTED = 25  # what fits on a page


@dataclass(frozen=True, eq=False)
class MostSignificant:
    """The contrast with the largest z, whether or not it is in the family.

    Attributes
    ----------
    weights : DataFrame or Series
        Its weights, scaled so that the largest in size is 1.
    z : float
        Its estimate over its standard error, by method A under ``variance="both"``.
    scale : str
        What the weights multiply: "probabilities", "log probabilities" or "parameters".
    """

    weights: Any
    z: float
    scale: str


@dataclass(frozen=True, eq=False, repr=False)
class ContrastResults:
    """Simultaneous contrasts, from ``results.contrasts`` or `delta_contrasts`.

    Attributes
    ----------
    critical_value : float
        The z that a contrast must exceed; NaN for the exact method.
    df : int
        The number of parameters that the null hypothesis fixes.
    clearance : HypothesisTest
        The test of whether any contrast at all is significant.
    most_significant : MostSignificant
        The strongest contrast, with its `weights` and `z`.
    note : str
        Why any contrast is NaN, and whatever else qualifies the results.
    """

    _frame: pd.DataFrame
    _description: str
    _alpha: float
    critical_value: float
    df: int
    clearance: HypothesisTest
    most_significant: MostSignificant
    note: str

    def summary_frame(self) -> pd.DataFrame:
        """Return one row per contrast.

        Returns
        -------
        DataFrame
            Columns `estimate`, `std_err`, `z`, `pvalue` (adjusted), `ci_lower`,
            `ci_upper` (simultaneous) and `significant`.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> contrasts = results.contrasts("control")
        >>> contrasts.summary_frame()["estimate"].round(3).tolist()
        [-0.018, 0.052, 0.108, 0.036, 0.14, 0.077]
        """
        return self._frame.copy()

    def summary(self) -> Report:
        """Write the contrasts as a statsmodels ``Summary``, the strongest 25 if more.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> contrasts = results.contrasts("control")
        >>> print(str(contrasts.summary()).splitlines()[0])
        Simultaneous contrasts, with 95% intervals
        """
        frame, selection = _listed(self._frame)
        rows = [["contrast", "estimate", "std err", "lower", "upper", "p", ""]]
        for label, row in zip(frame.index, frame.itertuples(), strict=True):
            figures = map(number, (row.estimate, row.std_err, row.ci_lower, row.ci_upper))
            rows.append([str(label), *figures, pvalue(row.pvalue), star(row.significant)])
        clearance = self.clearance
        critical = ""
        if not math.isnan(self.critical_value):
            z = f"{self.critical_value:.3f}"
            critical = f"Critical z = {z}, with {self.df} degrees of freedom. "
        return Report(
            f"Simultaneous contrasts, with {percent(1 - self._alpha)} intervals",
            [
                f"{self._description} {critical}* marks a significant contrast. {selection}",
                Grid(rows),
                f"{clearance._heading[0]}: {number(clearance.statistic)}, "
                f"{p_equals(clearance.pvalue)}. {clearance.note}",
                f"Note: {self.note}" if self.note else "",
            ],
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw a forest plot of the simultaneous intervals, the strongest 25 if more.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> contrasts = results.contrasts("control")
        >>> contrasts.plot().axes[0].get_xlabel()
        'Estimate and simultaneous 95% interval'
        """
        frame, selection = _listed(self._frame)
        label = f"Estimate and simultaneous {percent(1 - self._alpha)} interval"
        return plot_contrasts(frame, label, selection, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()


def _listed(frame: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    rows, selection = strongest_rows(
        frame["pvalue"].to_numpy(), frame["z"].to_numpy(), _MOST_LISTED
    )
    return frame.iloc[rows], selection


def undefined_note(frame: pd.DataFrame, reason: str) -> str:
    """Name the contrasts that are NaN."""
    labels = [repr(label) for label in frame.index[frame["pvalue"].isna()]]
    return f"NaN for {first_few(labels)}: {reason}" if labels else ""
