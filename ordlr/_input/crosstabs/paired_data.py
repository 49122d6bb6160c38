"""From a square table, or two columns, to the table of two occasions and its pairs.

Pairs with the same two responses are one kind of cluster, so the work grows with the cells.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ordlr._common.checks import as_counts, check_choice
from ordlr._common.types import Array
from ordlr._inference.sampling.dependent import Dependent
from ordlr._input.crosstabs.crosstab import labelled_square
from ordlr._input.long_frames.sampling_design import check_root_size
from ordlr._input.tables.choices import (
    Choice,
    excluded_rows,
    exclusion_note,
    is_missing,
    read_exclude,
    read_levels,
    without,
    without_excluded,
)
from ordlr._input.tables.containers import LongFrame, column_names, is_list, single_column
from ordlr._input.tables.counts import read_counts
from ordlr._input.tables.levels import (
    Column,
    choose_levels,
    distinct_values,
    match_levels,
    read_column,
    show,
)
from ordlr._input.tables.readings import Reading
from ordlr._input.tables.table import Label, SamplingDesign, Table, Variable
from ordlr._math.tables import is_whole

_GROUP, _RESPONSE = "occasion", "response"


class _Pairs(NamedTuple):
    """Both occasions' responses in one column, the first occasion's first."""

    occasions: tuple[str, ...]
    responses: Column
    counts: Array
    is_listed: bool  # whether the labels stand in their own order, as in a table


def read_pairs(
    data: Any, columns: Any, count: Any, levels: Any, exclude: Any, missing: str
) -> Reading:
    """Do the reading for `OrderedLoglinear.from_pairs`."""
    check_choice("missing", missing, ("raise", "drop"))
    if columns is None and count is not None:
        raise ValueError(f"count={count!r} needs the two columns too, as in ['before', 'after'].")
    pairs = _of_a_table(data, not exclude) if columns is None else _of_columns(data, columns, count)
    keys = dict.fromkeys([_RESPONSE, *pairs.occasions], _RESPONSE)
    stated = read_levels(_by_variable(levels), keys)
    unwanted = read_exclude(_by_variable(exclude), keys)
    pairs, notes = _complete(pairs, unwanted.get(_RESPONSE, ()), missing)
    response, places, note = _place(pairs, stated, unwanted)
    dependent = _sampling(places, pairs.counts, len(response.levels))
    words = f"{pairs.counts.sum():,.0f} pairs, each seen on both occasions"
    table = Table(
        dependent.weight_sums[0].copy(),
        (),
        Variable(_GROUP, pairs.occasions),
        response,
        notes=tuple(filter(None, [*notes, note])),
        sampling=SamplingDesign(words, dependent),
    )
    categories = {_RESPONSE: tuple(pairs.responses.labels)} if pairs.responses.ordered else {}
    return Reading(table, {_GROUP, *stated}, categories, {}, ())


def _by_variable(given: Any) -> Any:
    """Let a plain list stand for the one variable that has levels."""
    return given if isinstance(given, Mapping | None) else {_RESPONSE: given}


def _of_a_table(table: Any, may_have_totals: bool) -> _Pairs:
    counts, first, second = labelled_square(table, may_have_totals)
    labels = list(first.levels if len(first.levels) >= len(second.levels) else second.levels)
    if not set(labels) >= {*first.levels, *second.levels}:
        if set(first.levels).isdisjoint(second.levels):
            raise ValueError(
                "from_pairs needs the same responses in rows and columns; got "
                f"{show(first.levels)} and {show(second.levels)}. For one row per pair, name the "
                "two columns: from_pairs(data, ['before', 'after'])."
            )
        labels = list(dict.fromkeys([*first.levels, *second.levels]))
    rows, columns = np.nonzero(counts)
    codes = [
        np.array([labels.index(level) for level in axis.levels])[places]
        for axis, places in ((first, rows), (second, columns))
    ]
    responses = Column(_RESPONSE, np.concatenate(codes), labels, False, False)
    is_listed = len(labels) == max(counts.shape)
    return _Pairs((first.name, second.name), responses, counts[rows, columns], is_listed)


def _of_columns(data: Any, columns: Any, count: Any) -> _Pairs:
    source = LongFrame.of(data)
    names = column_names("columns", columns, source)
    if len(names) != 2 or names[0] == names[1] or is_list(count):
        raise ValueError(
            f"columns must name the two occasions, first one first, and count one column; got "
            f"{columns!r} and {count!r}. For more occasions, melt the frame and use "
            "ordlr.trend('response ~ occasion', data, cluster=['subject'])."
        )
    counted = column_names("count", count, source)
    frame = source.read([*names, *counted])
    first, second = (single_column(frame, name) for name in names)
    is_ordered = [getattr(values.dtype, "ordered", False) for values in (first, second)]
    if any(is_ordered) and first.dtype != second.dtype:
        first, second = (values.astype(object) for values in (first, second))
    responses = read_column(_RESPONSE, pd.concat([first, second], ignore_index=True))
    counts = np.ones(len(frame))
    if counted:
        counts = read_counts(f"Column {counted[0]!r}", single_column(frame, counted[0]))
    return _Pairs(tuple(names), responses, as_counts("count", counts), False)


def _complete(pairs: _Pairs, unwanted: tuple[Label, ...], missing: str) -> tuple[_Pairs, list[str]]:
    """Leave out each pair that has an excluded or a missing response, and note them."""
    if not is_whole(pairs.counts):
        raise ValueError("from_pairs needs whole numbers of pairs; got fractions. Pass the counts.")
    codes = pairs.responses.codes.reshape(2, -1)
    listed = [label for label in unwanted if not is_missing(label)]
    is_excluded = excluded_rows(pairs.responses, listed).reshape(2, -1).any(axis=0)
    is_incomplete = (codes < 0).any(axis=0) & ~is_excluded
    n_incomplete = pairs.counts[is_incomplete].sum()
    notes = []
    if n_incomplete and missing == "raise":
        raise ValueError(
            f"{n_incomplete:,.0f} pair(s) lack a response. Pass missing='drop' to leave them out, "
            "or melt the frame and use ordlr.trend with cluster=, which keeps their other response."
        )
    if n_incomplete:
        notes.append(f"Dropped {n_incomplete:,.0f} pair(s) with a missing response.")
    if unwanted:
        notes.append(exclusion_note(_RESPONSE, unwanted, 2 * pairs.counts[is_excluded].sum()))
    kept = ~(is_excluded | is_incomplete) & (pairs.counts > 0)
    if pairs.counts[kept].sum() < 2:
        raise ValueError(f"from_pairs needs at least two complete pairs; got {kept.sum()}.")
    responses = without_excluded(pairs.responses._replace(codes=codes[:, kept].ravel()), unwanted)
    return pairs._replace(responses=responses, counts=pairs.counts[kept]), notes


def _place(pairs: _Pairs, stated: Choice, unwanted: Choice) -> tuple[Variable, Array, str]:
    """Return the response, each pair's (2, pairs) levels of it, and any note on their spelling."""
    column = pairs.responses
    seen = np.unique(pairs.responses.codes)
    levels = distinct_values(column.labels) if pairs.is_listed else None
    if _RESPONSE in stated:
        levels = without(stated[_RESPONSE], unwanted.get(_RESPONSE, ()))
    response = replace(choose_levels(column, seen, levels, needs_order=True), numeric=False)
    positions, note = match_levels(column, seen, response, can_exclude=True)
    return response, positions[column.codes].reshape(2, -1), note


def _sampling(places: Array, counts: Array, n_responses: int) -> Dependent:
    keys, kinds = np.unique(places[0] * n_responses + places[1], return_inverse=True)
    copies, (first, second) = np.bincount(kinds, counts), np.divmod(keys, n_responses)
    cells = np.concatenate([first, n_responses + second])
    entries = np.ones(cells.size), (np.tile(np.arange(keys.size), 2), cells)
    totals = sparse.csr_array(entries, shape=(keys.size, 2 * n_responses))
    check_root_size(totals, copies)
    squares = (copies @ totals).reshape(1, 2, n_responses)
    return Dependent.from_totals(totals, copies, np.zeros(keys.size, np.intp), squares, None)
