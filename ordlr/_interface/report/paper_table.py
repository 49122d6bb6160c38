"""The table that a journal prints: a row for each group, with its counts and its effect."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ordlr._input.tables.table import Table
from ordlr._interface.analysis.names import (
    cluster_noun,
    event_name,
    group_label,
    is_binary,
    response_name,
    runs_downward,
)
from ordlr._interface.analysis.paper import Paper, changes_in_pairs, is_continuous
from ordlr._interface.display import figures
from ordlr._interface.display.figures import MEASURE_NAMES, effect_cell
from ordlr._math.tables import quantiles, row_shares

_QUARTILES = np.array([0.5, 0.25, 0.75])
_CHANGES = ("rose", "stayed the same", "fell")
_DIGITS = 3

Column = tuple[str, list[str]]


def paper_table(paper: Paper) -> pd.DataFrame:
    """Return the table, with text in every cell."""
    table = paper.table
    groups = table.live_groups
    labels = [group_label(table, group) for group in range(len(table.group.levels))]
    by_level = [(table.group.name, labels), *_sizes(table), *_responses(table), *_effects(paper)]
    names = [name for name, _ in by_level]
    rows = [[cells[group] for _, cells in by_level] for group in groups]
    blanks = [""] * (len(names) - 2)
    if (changes := changes_in_pairs(table)) is not None:
        for label, count in zip(
            _CHANGES[:: -1 if runs_downward(table) else 1], changes, strict=True
        ):
            cell = figures.count_and_percent(count, count / changes.sum())
            rows.append([f"{label}, n (%)", cell, *blanks])
    if paper.course:
        outcome = paper.course.outcome
        label = "p for trend" if len(groups) > 2 and paper.spec.shape.is_chain else "p-value"
        label += "" if paper.request.two_sided else ", one-sided"
        pvalue = figures.paper_pvalue(outcome.pvalue, paper.request.alpha, outcome.at_floor)
        rows.append([label, *blanks, pvalue])
    return pd.DataFrame(rows, columns=names, dtype=object)


def _sizes(table: Table) -> Iterator[Column]:
    yield "n", [f"{size:,.10g}" for size in table.seen_counts.sum(axis=(0, 2)).round(_DIGITS)]
    clusters = table.clusters
    if clusters and not np.allclose(clusters.by_group, table.seen_counts.sum(axis=(0, 2))):
        yield f"{cluster_noun(table)}s", [f"{number:,.0f}" for number in clusters.by_group]


def _responses(table: Table) -> Iterator[Column]:
    """Yield the quartiles of a continuous outcome, or n (%) of each response, before adjustment."""
    weighted = "weighted " if table.is_weighted else ""
    if is_continuous(table):
        yield f"{table.response.name}, {weighted}median (quartiles)", _quartiles(table)
        return
    counts = table.seen_counts.sum(axis=0).round(_DIGITS)
    shares = row_shares(table.crude_counts.sum(axis=0), empty=np.nan)
    headers = dict(enumerate(map(figures.shortened, table.response.short_labels)))
    if table.response.values is not None:  # a bare number would not say what it is
        headers = {j: f"{response_name(table)} {label}" for j, label in headers.items()}
    for j, header in ({1: event_name(table)} if is_binary(table) else headers).items():
        cells = list(map(figures.count_and_percent, counts[:, j], shares[:, j]))
        yield f"{header}, n ({weighted}%)", cells


def _quartiles(table: Table) -> list[str]:
    counts, values = table.crude_counts.sum(axis=0), table.response.values
    cells = [""] * len(counts)
    if values is not None:
        median, lower, upper = quantiles(counts.sum(axis=0), values, _QUARTILES)
        decimals = max(
            figures.decimals_for(median, _DIGITS), figures.decimals_for(upper - lower, 2)
        )
    for group in np.flatnonzero(counts.any(axis=1)):
        if values is None:
            places = quantiles(counts[group], np.arange(counts.shape[1]), _QUARTILES)
            shown = [table.response.labels[int(place)] for place in places]
        else:
            found = quantiles(counts[group], values, _QUARTILES)
            shown = [figures.paper_number(value, decimals) for value in found]
        cells[group] = f"{shown[0]} ({shown[1]} to {shown[2]})"
    return cells


def _effects(paper: Paper) -> Iterator[Column]:
    name = f"{MEASURE_NAMES[paper.measure]} ({figures.percent(1 - paper.request.alpha)} CI)"
    kinds = {f"stratified {name}" if paper.table.strata else name: paper.effects}
    if paper.crude_effects:
        kinds = {f"crude {name}": paper.crude_effects, f"adjusted {name}": paper.effects}
    for header, effects in kinds.items():
        cells = ["reference"] * len(paper.table.group.levels)
        for group, effect in effects.items():
            cells[group] = effect_cell(effect, paper.measure, paper.effects[paper.shown])
        yield header, cells
