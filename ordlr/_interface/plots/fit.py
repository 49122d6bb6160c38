"""Each group's observed distribution beside its fitted one."""

import math
from itertools import compress
from typing import Any

import numpy as np

from ordlr._common.types import Array
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.plots.axes import (
    add_response_legend,
    new_axes,
    plain_text,
    pyplot,
    row_height,
)
from ordlr._math.tables import row_shares

_MOST_LABELS = 60
_MOST_KEYS = 10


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
    add_response_legend(ax, bars, table.response, _MOST_KEYS, borderaxespad=5.5)
    return ax.figure
