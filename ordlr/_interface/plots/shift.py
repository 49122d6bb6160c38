"""Each group's distribution as bars: stacked, as a trial's paper prints them, or beside the fit."""

import math
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from ordlr._common.types import Array
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.plots.axes import (
    add_response_legend,
    kind_of_shares,
    new_axes,
    plain_text,
    pyplot,
    row_height,
)
from ordlr._math.tables import row_shares

_MOST_GROUPS, _MOST_KEYS = 60, 12
_BAR_HEIGHT, _STRATUM_GAP = 0.6, 0.4
_LEAST_LABELLED_PERCENT = 4.0  # a narrower segment has no room for its percentage
_DARK = 0.5  # the lightness under which text must be white
_MOST_LABELS = 60
_MOST_KEYS_OF_A_FIT = 10


def plot_shift(table: Table, by_stratum: bool, ax: Any) -> Any:
    """Draw each non-empty group's responses, over all strata or in each, and join their cuts."""
    counts, seen = table.counts, table.seen_counts
    if not by_stratum:
        counts, seen = (own.sum(axis=0, keepdims=True) for own in (counts, seen))
    strata, groups = np.nonzero(counts.any(axis=2))
    if groups.size > _MOST_GROUPS:
        raise ValueError(
            f"plot_shift shows up to {_MOST_GROUPS} bars; got {groups.size:,}. Use plot_trend()."
        )
    names = [table.group.short_labels[group] for group in groups]
    if by_stratum and table.strata:
        names = [
            f"{table.stratum_labels[s]}: {name}" for s, name in zip(strata, names, strict=True)
        ]
    sizes = map(partial(_size, table, by_stratum), groups, seen[strata, groups].sum(axis=1))
    labels = [f"{plain_text(name, 28)}\n({size})" for name, size in zip(names, sizes, strict=True)]
    ax = new_axes(ax, 1.3 + groups.size * row_height(labels, 0.55 if by_stratum else 0.7))
    rows = np.arange(groups.size) + _STRATUM_GAP * np.unique(strata, return_inverse=True)[1]
    percentages = 100 * row_shares(counts[strata, groups])
    ends = percentages.cumsum(axis=1)
    # These darken steadily, so their order survives grey print and colour blindness.
    colours = pyplot().get_cmap("YlGnBu")(np.linspace(0.1, 0.95, counts.shape[2]))
    bars = []
    for widths, right, colour in zip(percentages.T, ends.T, colours, strict=True):
        bars.append(
            ax.barh(rows, widths, _BAR_HEIGHT, right - widths, color=colour, edgecolor="white")
        )
        texts = [f"{width:.0f}%" if width >= _LEAST_LABELLED_PERCENT else "" for width in widths]
        ink = "white" if colour[:3].mean() < _DARK else "black"
        ax.bar_label(bars[-1], texts, label_type="center", color=ink, fontsize="small")
    for upper in np.flatnonzero(np.diff(strata) == 0):
        gap = rows[upper] + _BAR_HEIGHT / 2, rows[upper + 1] - _BAR_HEIGHT / 2
        ax.plot(ends[upper : upper + 2, :-1], gap, color="grey", linewidth=0.7, linestyle=":")
    ax.set_yticks(rows, labels)
    quantity = f"{kind_of_shares(table)} percentage of the group"
    quantity += ", over all strata" if table.strata and not by_stratum else ""
    quantity += ", standardised for the covariates" if table.adjustment else ""
    ax.set(
        xlim=(0, 100),
        ylim=(rows[-1] + 0.5, -0.5),
        xlabel=plain_text(quantity, 70),
        ylabel=plain_text(table.group.name),
    )
    add_response_legend(ax, bars, table.response, _MOST_KEYS)
    return ax.figure


def _size(table: Table, by_stratum: bool, group: int, n_seen: float) -> str:
    """Count what a bar shows. Where that is several rows for each cluster, count those too."""
    clusters = table.clusters
    if clusters is None or (by_stratum and table.strata) or clusters.by_group[group] == n_seen:
        return f"n = {n_seen:,.0f}"
    return f"{n_seen:,.0f} observations in\n{clusters.by_group[group]:,.0f} clusters"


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
            np.add.outer(rows, [-0.2, 0.2]).ravel(),
            [kind_of_shares(table).lower(), "fitted"] * len(rows),
        )
        kinds.tick_params(length=0, labelsize="small")
        kinds.spines["right"].set_visible(False)
    ax.set(
        xlim=(0, 1),
        ylim=(rows[-1] + 0.6, -0.6),
        xlabel=plain_text(f"P({table.response.name} given {table.group.name})", 70),
        ylabel=plain_text(table.group.name),
    )
    title = f"{kind_of_shares(table)}, and fitted in {spec.direction} {spec.order.title}"
    if not spec.shape.is_chain:
        title += "\n" + plain_text(spec.shape.words(table.group.labels, spec.decreasing), 70)
    ax.set_title(title, fontsize="medium")
    # The padding clears the labels on the right.
    add_response_legend(ax, bars, table.response, _MOST_KEYS_OF_A_FIT, borderaxespad=5.5)
    return ax.figure
