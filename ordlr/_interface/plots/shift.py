"""The stacked bars that a trial's paper prints."""

from itertools import pairwise
from typing import Any

import numpy as np

from ordlr._input.tables.table import Table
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
