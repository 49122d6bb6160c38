"""The pictures. matplotlib is optional, and imported only when one is drawn."""

import textwrap
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._interface.model.specification import Specification
from ordlr._interface.report.rendering import shortened
from ordlr._math.tables import row_shares

LAMBDA_GRID = tuple(np.arange(-15, 31) / 10)

_LAMBDA = "Power \N{GREEK SMALL LETTER LAMDA} of the divergence"
_MOST_LABELS = 60


def pyplot() -> Any:
    """Import pyplot, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with 'pip install matplotlib', or install "
            "ordlr with its 'plot' extra."
        ) from error
    return plt


def new_axes(ax: Any, height: float = 4.0) -> Any:
    """Return the given axes, or those of a new figure."""
    plt = pyplot()
    if ax is None:
        _, ax = plt.subplots(figsize=(8, min(height, 30)), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain_text(label: object, width: int = 40) -> str:
    """Wrap a label, and keep its dollar signs from starting mathematics."""
    return textwrap.fill(shortened(label), width).replace("$", r"\$")


def add_legend(ax: Any, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """Add a legend with the user's labels, which matplotlib drops if they start with "_"."""
    legend = ax.legend(handles, [""] * len(labels), frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def row_height(labels: Sequence[str], least: float) -> float:
    return max(least, 0.08 + 0.16 * max(label.count("\n") + 1 for label in labels))


def plot_fit(spec: Specification, fitted: Array, ax: Any) -> Any:
    """Draw stacked bars of each non-empty group's observed and fitted distribution."""
    table = spec.table
    live = table.counts.any(axis=2)
    strata, _ = np.nonzero(live)
    labels = [plain_text(label, 28) for label in compress(table.row_labels, live.ravel())]
    ax = new_axes(ax, 1.4 + len(labels) * row_height(labels, 0.5))
    rows = np.arange(len(labels)) + 0.5 * np.cumsum(np.diff(strata, prepend=strata[0]) > 0)
    colours = pyplot().get_cmap("viridis")(np.linspace(0.9, 0.1, len(table.response.levels)))
    for offset, means in ((-0.2, table.counts), (0.2, fitted)):
        shares = row_shares(means)[live]
        starts = shares.cumsum(axis=1) - shares
        bars = [
            ax.barh(rows + offset, shares[:, j], 0.36, starts[:, j], color=colour)
            for j, colour in enumerate(colours)
        ]
    every = -(-len(labels) // _MOST_LABELS)
    ax.set_yticks(rows[::every], labels[::every])
    if every == 1:
        kinds = ax.secondary_yaxis("right")
        kinds.set_yticks(
            np.add.outer(rows, [-0.2, 0.2]).ravel(), ["observed", "fitted"] * len(rows)
        )
        kinds.tick_params(length=0, labelsize="small")
        kinds.spines["right"].set_visible(False)
    ax.set(
        xlim=(0, 1),
        ylim=(rows[-1] + 0.6, -0.6),
        xlabel=plain_text(f"P({table.response.name} given {table.group.name})", 70),
        ylabel=plain_text(table.group.name),
    )
    title = f"Observed, and fitted in {spec.direction} {spec.order.title}"
    if not spec.shape.is_chain:
        title += "\n" + plain_text(spec.shape.words(table.group.labels, spec.decreasing), 70)
    ax.set_title(title, fontsize="medium")
    keys = np.unique(np.linspace(0, len(bars) - 1, 10).round().astype(int))
    add_legend(
        ax,
        [bars[j] for j in keys],
        [plain_text(table.response.headers[j], 18) for j in keys],
        title=plain_text(table.response.name, 18),
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        borderaxespad=5.5,  # clears the labels on the right
    )
    return ax.figure


def plot_divergence(tests: pd.DataFrame, ax: Any) -> Any:
    """Draw p-values against lambda, with gaps where a statistic is undefined."""
    ax = new_axes(ax)
    pvalues = tests[["T_pvalue", "S_pvalue"]].clip(lower=1e-300)
    for column, style in zip(pvalues, ("-", "--"), strict=True):
        ax.plot(tests.index, pvalues[column], style, label=column[0])
    ax.axhline(0.05, color="grey", linestyle=":", label="5% level")
    if pvalues.min(axis=None) < 1e-3:
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.set(xlim=tests.index[[0, -1]], xlabel=_LAMBDA, ylabel="Asymptotic p-value")
    ax.set_title("Homogeneity against the order", fontsize="medium")
    ax.legend(frameon=False)
    return ax.figure


def plot_forest(frame: pd.DataFrame, xlabel: str, title: str, ax: Any) -> Any:
    """Draw estimates and intervals. A one-sided interval runs to the edge."""
    labels = [plain_text(label, 46) for label in frame.index]
    ax = new_axes(ax, 1.2 + len(labels) * row_height(labels, 0.3))
    rows = np.arange(len(frame))
    ends = np.append(frame[["estimate", "ci_lower", "ci_upper"]].to_numpy(), 0.0)
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    margin = 0.1 * (high - low) or 1.0
    for significant, colour, name in (
        (True, "C3", "significant"),
        (False, "dimgrey", "not significant"),
    ):
        chosen = ((frame["significant"] == significant) & frame["pvalue"].notna()).to_numpy()
        if chosen.any():
            part = frame[chosen]
            ax.hlines(
                rows[chosen], part["ci_lower"], part["ci_upper"].clip(upper=high + margin), colour
            )
            face = colour if significant else "white"
            ax.plot(
                part["estimate"], rows[chosen], "o", color=colour, markerfacecolor=face, label=name
            )
    for row in rows[frame["pvalue"].isna()]:
        ax.text(0, row, " undefined", va="center", color="grey", fontsize="small")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(rows, labels)
    ax.set(
        ylabel="Contrast",
        xlim=(low - margin, high + margin),
        ylim=(len(rows) - 0.5, -0.5),
        xlabel=f"{xlabel}\n{title}".strip(),
    )
    if frame["pvalue"].notna().any():
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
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
