"""The picture of a trend: P(response above each cut) against the group."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.names import is_binary, rate_name
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.plots.axes import (
    add_legend,
    group_ticks,
    kind_of_shares,
    new_axes,
    plain_text,
    pyplot,
)
from ordlr._math.tables import row_shares, tail_sums

MOST_TICKS = 16
_MOST_CUTS = 8
_MOST_CLUSTERS = 60  # in a group, beyond which their points would hide the rest


def plot_trend(
    spec: Specification, bands: pd.DataFrame, no_effect: int | None, remarks: list[str], ax: Any
) -> Any:
    """Draw observed points, fitted lines and bands, with any strata side by side."""
    table = spec.table
    n_strata, n_groups, n_responses = table.counts.shape
    ax = new_axes(ax, 4.5)
    values = bands.to_numpy().T.reshape(4, n_strata, n_groups, n_responses - 1)
    cuts = np.unique(np.linspace(0, n_responses - 2, _MOST_CUTS).round().astype(int))
    colours = pyplot().get_cmap("viridis")(np.linspace(0.05, 0.75, cuts.size)[::-1])
    places = np.arange(n_groups) + (n_groups + 0.5) * np.arange(n_strata)[:, None]
    # Few groups get a bar each, set apart by cut; many get a shaded band.
    shifts = np.zeros(cuts.size)
    if n_groups <= MOST_TICKS:
        shifts = np.linspace(-1, 1, cuts.size) * min(0.04 * (cuts.size - 1), 0.2)
    for cut, colour, shift in zip(cuts, colours, shifts, strict=True):
        for stratum, x in enumerate(places):
            _draw_cut(ax, spec, x + shift, values[:, stratum, :, cut], colour)
    has_clusters = _draw_clusters(ax, table, places, cuts, shifts, colours)
    if n_responses > 2:
        add_legend(
            ax,
            [ax.plot([], [], "o-", color=colour)[0] for colour in colours],
            [plain_text(table.response.short_labels[cut], 18) for cut in cuts],
            title=plain_text(f"{table.response.name} above", 18),
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
    _label(ax, spec, places)
    title = f"{kind_of_shares(table)} (points), fitted (lines) and simultaneous 95% bands"
    key = [title, *remarks, "open circles: single clusters" if has_clusters else ""]
    ax.set_title("\n".join(plain_text(line, 75) for line in key if line), fontsize="medium")
    if no_effect is not None:
        _mark_no_effect(ax, places[:, no_effect], table.group.short_labels[no_effect])
    return ax.figure


def _draw_cut(ax: Any, spec: Specification, x: Array, values: Array, colour: Any) -> None:
    observed, fitted, lower, upper = values
    live = ~np.isnan(observed)
    few = x.size <= MOST_TICKS
    if few:
        ax.vlines(x[live], lower[live], upper[live], color=colour, alpha=0.3, linewidth=5)
    else:
        ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    if spec.shape.is_chain or spec.shape.peaks:
        ax.plot(x[live], fitted[live], color=colour)
    else:  # a line would suggest an order between neighbours that the shape does not state
        ax.plot(x, fitted, "_", color=colour, markersize=14, markeredgewidth=2)
    ax.plot(x, observed, "o", color=colour, markersize=5 if few else 3)


def _draw_clusters(
    ax: Any, table: Table, places: Array, cuts: Array, shifts: Array, colours: Array
) -> bool:
    """Draw each tank's or litter's own shares, and tell whether the table has such clusters."""
    clusters = table.sampling.dependent.clusters if table.sampling else None
    if clusters is None:
        return False
    sizes = clusters.patterns.sum(axis=3)
    if sizes.max() == 1 or np.tensordot(clusters.copies, sizes > 0, 1).max() > _MOST_CLUSTERS:
        return False
    width = 0.25 / cuts.size
    for stratum, group in np.argwhere(sizes.any(axis=0)):
        is_here = sizes[:, stratum, group] > 0
        counts = clusters.patterns[is_here, stratum, group].repeat(clusters.copies[is_here], axis=0)
        # Equal clusters would hide each other, so they stand side by side.
        x = places[stratum, group] + width * np.linspace(-1, 1, len(counts) + 2)[1:-1]
        shares = tail_sums(row_shares(counts))
        for cut, shift, colour in zip(cuts, shifts, colours, strict=True):
            ax.scatter(
                x + shift, shares[:, cut], 16, facecolors="none", edgecolors=[colour], lw=0.7
            )
    return True


def _mark_no_effect(ax: Any, places: Array, label: str) -> None:
    for place in places:
        ax.axvline(place, color="grey", linestyle="--", linewidth=1, zorder=0)
    words = plain_text(f"dashed: no significant effect up to {label}, by one-sided tests", 70)
    ax.set_title(f"{ax.get_title()}\n{words}", fontsize="medium")


def _label(ax: Any, spec: Specification, places: Array) -> None:
    table = spec.table
    response = table.response
    every = math.ceil(places.size / (2 * MOST_TICKS if table.strata else MOST_TICKS))
    shown = places[:, ::every].ravel()
    group_ticks(ax, shown, table.group.short_labels[::every] * len(places))
    if table.strata:
        top = ax.secondary_xaxis("top")
        top.set_xticks(
            places.mean(axis=1),
            [plain_text(label, max(60 // len(places), 8)) for label in table.stratum_labels],
        )
        top.tick_params(length=0)
        top.spines["top"].set_visible(False)
    share = f"P({response.name} above the cut)"
    if is_binary(table):
        share = rate_name(table).removeprefix("the ")
    ax.set(
        xlabel=plain_text(table.group.name),
        ylabel=plain_text(share),
        xlim=(-0.5, places.max() + 0.5),
    )
    highest = min(ax.get_ylim()[1], 1.02)
    ax.set_ylim(-0.02 * highest, highest)  # so that a point at zero shows
