"""P-values, size and power against the divergence's lambda."""

from typing import Any

import numpy as np
import pandas as pd

from ordlr._interface.display.figures import LEAST_PVALUE
from ordlr._interface.plots.axes import new_axes, pyplot

LAMBDA_GRID = tuple(np.arange(-15, 31) / 10)
_LAMBDA = "Power \N{GREEK SMALL LETTER LAMDA} of the divergence"
_LOG_SCALE_BELOW = 1e-3


def plot_divergence(tests: pd.DataFrame, ax: Any) -> Any:
    """Draw p-values against lambda, with gaps where a statistic is undefined."""
    ax = new_axes(ax)
    pvalues = tests[["T_pvalue", "S_pvalue"]].clip(lower=LEAST_PVALUE)
    for column, style in zip(pvalues, ("-", "--"), strict=True):
        ax.plot(tests.index, pvalues[column], style, label=column[0])
    ax.axhline(0.05, color="grey", linestyle=":", label="5% level")
    if pvalues.min(axis=None) < _LOG_SCALE_BELOW:
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.set(xlim=tests.index[[0, -1]], xlabel=_LAMBDA, ylabel="Asymptotic p-value")
    ax.set_title("Homogeneity against the order", fontsize="medium")
    ax.legend(frameon=False)
    return ax.figure


def plot_comparison(comparison: pd.DataFrame, ax: Any = None) -> Any:
    """Draw the size and power from `compare_tests` against lambda.

    Tests without a lambda are horizontal lines. The band is Dale's criterion.

    Parameters
    ----------
    comparison : DataFrame
        The result of `compare_tests`.
    ax : pair of matplotlib Axes, optional
        Where to draw size and power; a new figure by default.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ordlr
    >>> comparison = ordlr.compare_tests([[0.6, 0.4], [0.3, 0.7]], 15)
    >>> len(ordlr.plot_comparison(comparison).axes)
    2
    """
    needed = ["statistic", "lambda", "size", "power"]
    if not isinstance(comparison, pd.DataFrame) or not set(needed) <= set(comparison):
        raise TypeError(f"comparison must be a frame from compare_tests, with columns {needed}.")
    if ax is None:
        _, ax = pyplot().subplots(1, 2, figsize=(9, 4), layout="constrained")
    if np.shape(ax) != (2,):
        raise TypeError(f"ax must be a pair of Axes, for size and power; got {ax!r}.")
    has_lambda = comparison["lambda"].notna()
    for axes, column in zip(map(new_axes, ax), ("size", "power"), strict=True):
        for kind, curve in comparison[has_lambda].sort_values("lambda").groupby("statistic"):
            axes.plot(
                curve["lambda"],
                curve[column],
                "o-",
                color=f"C{'TS'.index(kind)}",
                markersize=4,
                label=kind,
            )
        for index, (name, value) in enumerate(comparison.loc[~has_lambda, column].items()):
            axes.axhline(value, color=f"C{index + 2}", linestyle="--", label=name)
        axes.set(xlabel=_LAMBDA, ylabel=column.capitalize())
    if "dale_limits" in comparison.attrs:
        ax[0].axhspan(*comparison.attrs["dale_limits"], color="0.9", zorder=0)
    ax[1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax[0].figure
