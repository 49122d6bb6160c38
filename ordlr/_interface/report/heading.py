"""The report's account of the table: its heading, and the notes on its data."""

from collections.abc import Iterator, Sequence

import numpy as np

from ordlr._inference.fitted_table import FRACTIONAL
from ordlr._input.tables.table import Table, Variable
from ordlr._interface.analysis.contents import MOST_GROUPS, rounded
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.formats import Grid
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import comparable_strata, is_whole, live_levels


def _some(labels: Sequence[str], separator: str = ", ") -> str:
    if len(labels) <= MOST_GROUPS:
        return separator.join(labels)
    return f"{separator.join([*labels[:3], '...', labels[-1]])} ({len(labels):,} in all)"


def meaning(spec: Specification, graph: Graph, table: Table) -> str:
    """Say what the order and shape claim, in the labels of `table`."""
    words = spec.shape.words(table.group.labels, spec.decreasing, graph)
    if len(table.response.levels) == 2:
        event = f"rate of {table.response.name} = {table.response.labels[1]}"
        return words.replace("larger responses", f"a higher {event}").replace(
            "smaller responses", f"a lower {event}"
        )
    return words


def description(spec: Specification, graph: Graph, short: Table) -> Grid:
    """Describe the model, with a key to any `short` labels."""

    def levels(variable: Variable, shown: Variable, separator: str = " < ") -> str:
        pairs = zip(rounded(variable).labels, shown.labels, strict=True)
        labels = [label if label == key else f"{label} ({key})" for label, key in pairs]
        return f"{variable.name}: {_some(labels, separator)}"

    table = spec.table
    is_ordered = spec.shape.is_chain or spec.shape.peaks
    rows = [
        ["Groups", levels(table.group, short.group, " < " if is_ordered else ", ")],
        ["Responses", levels(table.response, short.response)],
    ]
    rows += [["Strata", f"{variable.name}: {_some(variable.labels)}"] for variable in short.strata]
    for score in table.scores:
        scored = table.variables[score.axis].name
        rows.append(["Score", f"{score.variable.name}, one value per level of {scored}"])
    within = " within each stratum" if table.strata else ""
    rows += [
        ["Order", f"{spec.order.title}, {spec.direction}{within}"],
        ["Meaning", meaning(spec, graph, short)],
        ["Model", f"{spec.model_matrix.formula} (n = {table.counts.sum():,.10g})"],
    ]
    if table.sampling:
        rows.append(["Design", table.sampling.words])
    if table.adjustment:
        rows.append(["Adjusted", ", ".join(table.adjustment.terms)])
    return Grid(rows, header=False)


def data_notes(spec: Specification, is_ranked: bool) -> Iterator[str]:
    """Yield what a reader should know about how the table was read."""
    table = spec.table
    yield from table.notes
    if spec.sampling.is_independent and not is_whole(table.counts):
        yield FRACTIONAL
    for variable, axes in ((table.group, (0, 2)), (table.response, (0, 1))):
        empty = [variable.labels[k] for k in np.flatnonzero(~table.counts.any(axis=axes))]
        if empty:
            yield f"Empty levels of {variable.name} were set aside: {_some(empty)}."
    live = {s: (rows.size, columns.size) for s, rows, columns in comparable_strata(table.counts)}
    overall = tuple(levels.size for levels in live_levels(table.counts.sum(axis=0)))
    labels = table.stratum_labels
    partial = [labels[s] for s, shape in live.items() if shape != overall]
    if partial and not is_ranked:  # no stratum has every value of a measurement
        yield f"Empty levels were set aside within {_some(partial, '; ')}."
    if idle := [label for s, label in enumerate(labels) if s not in live]:
        yield f"There is nothing to compare within {_some(idle, '; ')}."
