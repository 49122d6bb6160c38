"""The picture of pairs: who rose and who fell."""

from typing import Any

import numpy as np

from ordlr._common.types import Array
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.paper import is_continuous
from ordlr._interface.plots.axes import BLUE, GREY, ORANGE, add_legend, new_axes, plain_text

_KINDS = {1: ("rose", BLUE), 0: ("stayed the same", GREY), -1: ("fell", ORANGE)}
_THINNEST, _THICKEST = 0.8, 14.0  # in points
_LABELLED_AT = {1: 0.86, 0: 0.5, -1: 0.14}  # so that the counts of crossing lines stay apart
_MOST_LABELLED = 30


def plot_pairs(table: Table, square: Array, ax: Any) -> Any:
    """Draw a line for each change in (J, J) counts of pairs, as thick as the pairs that made it."""
    ax = new_axes(ax, 4.5)
    values = table.response.values if is_continuous(table) else None
    heights = np.arange(len(square)) if values is None else values
    thickest = _THICKEST if values is None else min(_THINNEST * square.max(), _THICKEST)
    changes = np.argwhere(square)
    for before, after in changes:
        count, sign = square[before, after], int(np.sign(after - before))
        width = max(thickest * count / square.max(), _THINNEST)
        ends = heights[[before, after]]
        ax.plot([0, 1], ends, color=_KINDS[sign][1], lw=width, alpha=0.75, solid_capstyle="butt")
        if values is None and len(changes) <= _MOST_LABELLED:
            x = _LABELLED_AT[sign]
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": _KINDS[sign][1]}
            y = np.interp(x, [0, 1], ends)
            ax.text(x, y, f"{count:,.0f}", ha="center", va="center", fontsize="small", bbox=box)

    signs = np.sign(changes[:, 1] - changes[:, 0])
    totals = {sign: square[*changes[signs == sign].T].sum() for sign in _KINDS}
    add_legend(
        ax,
        [ax.plot([], [], color=colour, lw=4)[0] for _, colour in _KINDS.values()],
        [f"{words} ({totals[sign]:,.0f})" for sign, (words, _) in _KINDS.items()],
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
    ax.set_xticks([0, 1], [plain_text(table.group.short_labels[k], 20) for k in table.live_groups])
    if values is None:
        ax.set_yticks(heights, [plain_text(label, 20) for label in table.response.short_labels])
    ax.set(
        xlim=(-0.03, 1.03),
        xlabel=plain_text(table.group.name),
        ylabel=plain_text(table.response.name),
    )
    ax.set_title(f"Changes in {square.sum():,.0f} pairs", fontsize="medium")
    return ax.figure
