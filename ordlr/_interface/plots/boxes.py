"""The picture of a continuous outcome: a box for each group."""

from typing import Any

import numpy as np

from ordlr._input.tables.table import Table
from ordlr._interface.plots.axes import (
    BLUE,
    group_ticks,
    kind_of_shares,
    log_ticks,
    new_axes,
    plain_text,
)
from ordlr._math.tables import quantiles

_QUARTILES = np.array([0.25, 0.5, 0.75])
_WHISKER = 1.5  # times the box's height, as in Tukey's plot
# A positive outcome whose largest value is this many times its median gets a logarithmic axis.
_LONG_TAIL = 8


def plot_boxes(table: Table, ax: Any) -> Any:
    """Draw each group's quartiles over all strata, with whiskers and the values beyond them."""
    values, counts = table.response.values, table.counts.sum(axis=0)
    assert values is not None
    ax = new_axes(ax, 4.5)
    seen = values[counts.any(axis=0)]
    is_log = (
        seen[0] > 0 and seen[-1] > _LONG_TAIL * quantiles(counts.sum(axis=0), values, _QUARTILES)[1]
    )
    scaled = np.log if is_log else np.asarray
    groups = np.flatnonzero(counts.any(axis=1))
    boxes = []
    for totals in counts[groups]:
        lower, median, upper = quantiles(totals, values, _QUARTILES)
        own = values[totals > 0]
        reach = _WHISKER * (scaled(upper) - scaled(lower))
        is_near = (scaled(lower) - reach <= scaled(own)) & (scaled(own) <= scaled(upper) + reach)
        ends = {
            "whislo": own[is_near].min(initial=lower),
            "whishi": own[is_near].max(initial=upper),
        }
        boxes.append({"q1": lower, "med": median, "q3": upper, "fliers": own[~is_near], **ends})
    ax.bxp(
        boxes,
        range(groups.size),
        widths=0.5,
        patch_artist=True,
        boxprops={"facecolor": "#DCE9F5", "edgecolor": BLUE},
        medianprops={"color": BLUE, "linewidth": 2.5},
        flierprops={"markersize": 4, "markeredgecolor": BLUE},
    )
    group_ticks(ax, range(groups.size), [table.group.short_labels[group] for group in groups])
    name = table.response.name
    if is_log:
        ax.set_yscale("log")
        log_ticks(ax.yaxis, float(np.log10(seen[-1] / seen[0])))
        name += " (logarithmic scale)"
    ax.set(xlabel=plain_text(table.group.name), ylabel=plain_text(name))
    over_strata = ", over all strata" if table.strata else ""
    ax.set_title(f"{kind_of_shares(table)} medians and quartiles{over_strata}", fontsize="medium")
    return ax.figure
