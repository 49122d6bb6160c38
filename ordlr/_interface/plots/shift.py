"""Each group's distribution as bars: stacked, as a trial's paper prints them, or beside the fit."""

import math
from itertools import compress, pairwise
from typing import Any

import numpy as np

from ordlr._common.types import Array
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.plots.axes import (
    add_response_legend,
    new_axes,
    plain_text,
    pyplot,
    row_height,
)
from ordlr._math.tables import row_shares

_MOST_GROUPS, _MOST_KEYS = 60, 12
_BAR_HEIGHT = 0.6
_LEAST_LABELLED_PERCENT = 4.0  # a narrower segment has no room for its percentage
_DARK = 0.5  # the lightness under which text must be white
_MOST_LABELS = 60
_MOST_KEYS_OF_A_FIT = 10


def plot_shift(table: Table, ax: Any) -> Any:
    """Draw each non-empty group's responses over all strata, and join their cuts."""
    counts = table.counts.sum(axis=0)
    live = np.flatnonzero(counts.any(axis=1))
    if live.size > _MOST_GROUPS:
        raise ValueError(
            f"plot_shift shows up to {_MOST_GROUPS} groups; got {live.size:,}. Use plot_trend()."
        )
    size = "n" if np.allclose(counts.sum(axis=1), counts.sum(axis=1).round()) else "weighted n"
    labels = [
        f"{plain_text(table.group.labels[k], 24)}\n({size} = {counts[k].sum():,.0f})" for k in live
    ]
    ax = new_axes(ax, 1.3 + live.size * row_height(labels, 0.7))
    rows = np.arange(live.size)
    percentages = 100 * row_shares(counts[live])
    ends = percentages.cumsum(axis=1)
    colours = pyplot().get_cmap("Blues")(np.linspace(0.12, 0.95, counts.shape[1]))
    bars = []
    for widths, right, colour in zip(percentages.T, ends.T, colours, strict=True):
        bars.append(
            ax.barh(rows, widths, _BAR_HEIGHT, right - widths, color=colour, edgecolor="white")
        )
        texts = [f"{width:.0f}%" if width >= _LEAST_LABELLED_PERCENT else "" for width in widths]
        ink = "white" if colour[:3].mean() < _DARK else "black"
        ax.bar_label(bars[-1], texts, label_type="center", color=ink, fontsize="small")
    for upper, lower in pairwise(rows):
        gap = upper + _BAR_HEIGHT / 2, lower - _BAR_HEIGHT / 2
        ax.plot(ends[[upper, lower], :-1], gap, color="grey", linewidth=0.7, linestyle=":")
    ax.set_yticks(rows, labels)
    quantity = "Standardised percentage" if table.adjustment else "Percentage"
    ax.set(
        xlim=(0, 100),
        ylim=(live.size - 0.5, -0.5),
        xlabel=f"{quantity} of the group" + (", over all strata" if table.strata else ""),
        ylabel=plain_text(table.group.name),
    )
    add_response_legend(ax, bars, table.response, _MOST_KEYS)
    return ax.figure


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
    every = math.ceil(len(labels) / _MOST_LABELS)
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
    # The padding clears the labels on the right.
    add_response_legend(ax, bars, table.response, _MOST_KEYS_OF_A_FIT, borderaxespad=5.5)
    return ax.figure
