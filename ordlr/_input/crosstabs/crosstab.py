"""From arrays, crosstabs and proportions to a table. Rows and columns keep their order."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.stats.contingency_tables import SquareTable, StratifiedTable
from statsmodels.stats.contingency_tables import Table as StatsmodelsTable

from ordlr._common.checks import as_counts, as_floats, check_table_shape
from ordlr._common.types import Array
from ordlr._input.doubts.columns import has_row_labels, layout_advice
from ordlr._input.doubts.totals import refuse_margins
from ordlr._input.long_frames.rows import wholly_empty
from ordlr._input.tables.choices import (
    excluded,
    exclusion_note,
    is_missing,
    read_exclude,
    read_levels,
    without,
)
from ordlr._input.tables.counts import holds_words, read_counts
from ordlr._input.tables.foreign import is_foreign, to_pandas
from ordlr._input.tables.levels import (
    NONE_HINT,
    Column,
    distinct_values,
    is_blank,
    match_levels,
    plain,
    show,
    stated_levels,
)
from ordlr._input.tables.readings import CrosstabReading
from ordlr._input.tables.rounding import without_sas_zeros
from ordlr._input.tables.table import Label, Table, Variable, check_size
from ordlr._math.tables import is_whole

_NO_HEADER = re.compile(r"Unnamed: \d+|_duplicated_\d+")
_AXES = ("stratum", "group", "response")


def wide_frame(table: pd.DataFrame | pd.Series, foreign: bool) -> pd.DataFrame:
    """Return the table without its blank rows and columns. A `foreign` one had no index."""
    if isinstance(table, pd.Series):
        return _unstacked(table)
    if table.columns.nlevels > 1:
        raise ValueError(
            f"table must have one level of columns, the responses; got {table.columns.nlevels}. "
            "Select the counts, and put strata in the outer levels of the rows."
        )
    table = _without_blanks(table)
    if table.shape[1] == 1 and table.index.nlevels > 1:
        return _unstacked(table.iloc[:, 0])
    text = [name for name, values in table.items() if holds_words(values)]
    if not text or not table.columns.is_unique:
        return table
    long, advice = layout_advice(table, foreign)
    if foreign and not long and text == list(table.columns[: len(text)]):
        return table.set_index(text)
    raise ValueError(f"table must hold only counts; got text in {show(text)}. {advice}")


def _without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """Drop what a spreadsheet leaves: rows and columns with neither a label nor a value."""
    blank_columns = [
        (is_missing(name) or is_blank(name) or bool(_NO_HEADER.fullmatch(str(name))))
        and wholly_empty(values.to_frame()).all()
        for name, values in table.items()
    ]
    blank_rows = wholly_empty(table)
    if blank_rows.any() and has_row_labels(table):
        blank_rows &= wholly_empty(pd.DataFrame(table.index.tolist(), dtype=object))
    return table.iloc[~blank_rows, ~np.array(blank_columns, dtype=bool)]


def _unstacked(counts: pd.Series) -> pd.DataFrame:
    """Spread counts by the last level of their index, with 0 for each absent cell."""
    index = counts.index
    if index.nlevels < 2:
        raise ValueError(
            "A Series of counts must be indexed by both group and response, as by "
            "data.value_counts([group, response]); got one index level. For events in each "
            "group, use from_proportions."
        )
    values = [index.get_level_values(k) for k in range(index.nlevels)]
    if any(level.hasnans for level in values):
        raise ValueError(f"table has a missing label, among {list(index[:12])}. {NONE_HINT}")
    appearing = np.array([pd.factorize(level)[0] for level in values])
    numbers = read_counts("table", counts)
    # value_counts() lists the cells by frequency, which says nothing of the levels' order.
    listed = (np.lexsort(appearing[::-1]) == np.arange(len(index))).all()
    levels = [_levels(level, bool(listed and (np.diff(numbers) > 0).any())) for level in values]
    check_size({f"index level {k}": len(level) for k, level in enumerate(levels)})
    cells = np.zeros([len(level) for level in levels])
    codes = tuple(level.get_indexer(labels) for level, labels in zip(levels, values, strict=True))
    np.add.at(cells, codes, numbers)
    rows = levels[0] if len(levels) == 2 else pd.MultiIndex.from_product(levels[:-1])
    return pd.DataFrame(cells.reshape(len(rows), -1), rows, levels[-1])


def _levels(values: pd.Index, listed: bool) -> Any:
    distinct = values.unique()
    text = any(isinstance(label, str | bytes) for label in distinct)
    if isinstance(values, pd.CategoricalIndex) or not text:
        return distinct.sort_values()
    return distinct if listed else distinct[np.argsort(distinct.map(str))]


class _Labelled(NamedTuple):
    counts: Array  # with one axis for each variable
    variables: list[Variable]
    categories: dict[str, tuple[Label, ...]]


def read_crosstab(table: Any, levels: Any = None, exclude: Any = None) -> CrosstabReading:
    """Read an array, nested lists, a frame, a Series of counts or a statsmodels table."""
    array = table if isinstance(table, np.ndarray) else None
    is_square_table = isinstance(table, SquareTable)
    foreign, table = is_foreign(table), _unwrapped(table)
    shape = table.shape
    if len(shape) not in (2, 3):
        raise ValueError(
            "table must be rectangular, with at least two groups in rows and two responses "
            f"in columns, and any strata as a first axis; got shape {shape}."
        )
    check_table_shape("table", shape)
    names = _AXES[-len(shape) :]
    check_size(dict(zip(names, shape, strict=True)))
    frame = None
    if isinstance(table, pd.DataFrame):
        counts = _frame_cells(table, foreign)
        frame = pd.DataFrame(counts, table.index, table.columns)
        labelled = _label(frame)
    else:
        counts = as_counts("table", _numbers("table", table))
        variables = [Variable(n, tuple(range(s))) for n, s in zip(names, shape, strict=True)]
        labelled = _Labelled(counts, variables, {})
    reading = replace(
        _arrange(labelled, levels, exclude),
        array=array,
        foreign=foreign,
        is_square_table=is_square_table,
    )
    if frame is not None:
        responses = reading.table.response.levels
        kept = excluded(labelled.variables[-1].levels, responses)
        reading = replace(reading, frame=frame.iloc[:, kept])
    if not exclude:
        refuse_margins(counts.reshape(-1, *shape[-2:]).sum(axis=0), labelled.variables)
    return reading


def labelled_square(table: Any, may_have_totals: bool) -> tuple[Array, Variable, Variable]:
    """Return the counts of a table of pairs, with its rows and its columns."""
    foreign, table = is_foreign(table), _unwrapped(table)
    is_frame = isinstance(table, pd.DataFrame)
    if len(table.shape) != 2 or (not is_frame and table.shape[0] != table.shape[1]):
        raise ValueError(
            f"from_pairs needs a square table, with the first occasion in rows; got shape "
            f"{table.shape}. For one row per pair, name the two columns: "
            "from_pairs(data, ['before', 'after'])."
        )
    counts = (
        _frame_cells(table, foreign) if is_frame else as_counts("table", _numbers("table", table))
    )
    frame = pd.DataFrame(counts, table.index, table.columns) if is_frame else pd.DataFrame(counts)
    if isinstance(frame.index, pd.RangeIndex) and counts.shape[0] == counts.shape[1]:
        frame.index = frame.columns.rename(frame.index.name)
    names = [_name(frame.index.name, "first"), _name(frame.columns.name, "second")]
    names = ["first", "second"] if names[0] == names[1] else names
    rows, columns = (
        Variable(name, stated_levels("the table", axis))
        for name, axis in zip(names, frame.axes, strict=True)
    )
    if may_have_totals:
        refuse_margins(
            counts, [replace(axis_variable, name="response") for axis_variable in (rows, columns)]
        )
    return counts, rows, columns


def read_proportions(
    count: Any, nobs: Any, levels: Any = None, exclude: Any = None
) -> CrosstabReading:
    """Read events out of trials, as the two responses "no" < "yes"."""
    count, nobs = _as_column(count), _as_column(nobs)
    events, trials = (as_counts(n, _numbers(n, v)) for n, v in (("count", count), ("nobs", nobs)))
    if events.ndim != 1 or events.size < 2 or trials.shape not in ((), events.shape):
        raise ValueError(
            "count must have one entry for each of at least two groups, and nobs one number "
            f"or as many; got shapes {events.shape} and {trials.shape}."
        )
    check_size({"group": events.size, "event": 2})
    indexes = [values.index for values in (count, nobs) if isinstance(values, pd.Series)]
    if indexes and not indexes[0].equals(indexes[-1]):
        raise ValueError(
            "count and nobs must have the same index; got "
            f"{list(indexes[0])} and {list(indexes[1])}. If only the order differs, pass "
            "count.reindex(nobs.index)."
        )
    trials = np.broadcast_to(trials, events.shape)
    if (events > trials).any():
        at = (events > trials).argmax()
        raise ValueError(
            f"count cannot exceed nobs; group {at} has {events[at]:g} of {trials[at]:g}."
        )
    index = indexes[0] if indexes else pd.RangeIndex(events.size)
    columns = pd.CategoricalIndex(["no", "yes"], ordered=True, name="event")
    frame = pd.DataFrame(np.column_stack([trials - events, events]), index, columns)
    return _arrange(_label(frame), levels, exclude)


def _unwrapped(table: Any) -> Any:
    """Return a wide frame, or something with the shape of an array."""
    if isinstance(table, StratifiedTable):
        return _unshifted_strata(np.moveaxis(table.table, -1, 0))
    if isinstance(table, StatsmodelsTable):
        table = _unshifted(table)
    if isinstance(table, list | tuple) and any(isinstance(part, pd.DataFrame) for part in table):
        table = pd.concat(dict(enumerate(table)))  # strata, aligned by their labels
    if sparse.issparse(table):
        raise TypeError("table must be dense; got a sparse matrix. Pass table.toarray().")
    if isinstance(converted := to_pandas(table), pd.DataFrame | pd.Series):
        return wide_frame(converted, is_foreign(table))
    return table if hasattr(table, "shape") else np.array(table, dtype=object)


def _unshifted(table: StatsmodelsTable) -> Any:
    """Undo the 0.5 that statsmodels puts in empty cells, even in the original if float."""
    original = table.table_orig
    if not hasattr(original, "shape") or not np.shares_memory(original, table.table):
        return original
    restored = original * (original != 0.5)
    return restored if is_whole(np.asarray(restored)) else original


def _unshifted_strata(stack: Array) -> Array:
    """Undo the 0.5 that `shift_zeros` adds throughout a stratum with an empty cell."""
    shifted = (stack % 1 == 0.5).all(axis=(1, 2)) & (stack == 0.5).any(axis=(1, 2))
    restored: Array = stack - 0.5 * shifted[:, None, None]
    return restored if is_whole(restored) else stack


def _as_column(values: Any) -> Any:
    if is_foreign(values):  # which has no labels to match
        values = to_pandas(values)
        return np.asarray(values.squeeze(axis=1) if isinstance(values, pd.DataFrame) else values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    return pd.Series(values) if isinstance(values, Mapping) else values


def _numbers(name: str, values: Any) -> Array:
    cells: Array = np.ma.asarray(values)
    if cells.dtype.kind not in "biuf":
        flat = pd.Series(np.asarray(cells, dtype=object).ravel())
        cells = read_counts(name, flat).reshape(cells.shape)
    return without_sas_zeros(as_floats(name, cells))


def _frame_cells(frame: pd.DataFrame, foreign: bool) -> Array:
    cells = _numbers("table", frame)
    invalid = np.argwhere(~(np.isfinite(cells) & (cells >= 0)))
    if invalid.size:
        row, column = invalid[0]
        value = cells[row, column]
        fill = "fill_null" if foreign else "fillna"
        problem = "negative" if value < 0 else "infinite"
        raise ValueError(
            f"table must be finite and non-negative, but the count in row "
            f"{frame.index.tolist()[row]!r}, column {plain(frame.columns[column])!r} is "
            + (
                f"missing. If such cells are empty, pass table.{fill}(0)."
                if np.isnan(value)
                else f"{problem} ({value:g}). Move any labels to the index with set_index."
            )
        )
    return cells


def _label(frame: pd.DataFrame) -> _Labelled:
    index = frame.index
    columns = frame.columns
    counts = frame.to_numpy()
    rows = stated_levels("the rows", index)
    variables = [Variable(_name(index.names[-1], "group"), rows)]
    if isinstance(index, pd.MultiIndex):
        variables, counts = _unstack(index.remove_unused_levels(), counts)
    variables.append(
        Variable(_name(columns.name, "response"), stated_levels("the columns", columns))
    )
    variables = _with_distinct_names(variables)
    categories = {
        variable.name: tuple(map(plain, axis.categories))
        for variable, axis in zip(
            variables[-2:], (index.get_level_values(-1), columns), strict=True
        )
        if getattr(axis, "ordered", False)
    }
    return _Labelled(counts.reshape([len(v.levels) for v in variables]), variables, categories)


def _unstack(index: pd.MultiIndex, counts: Array) -> tuple[list[Variable], Array]:
    """Spread rows labelled (strata..., group) over an array with an axis for each."""
    codes = [np.asarray(level_codes, dtype=np.intp) for level_codes in index.codes]
    if min(level_codes.min() for level_codes in codes) < 0:
        raise ValueError(f"The rows of table have a missing label, among {list(index[:12])}.")
    sizes = {f"row level {k}": size for k, size in enumerate(index.levshape)}
    check_size(sizes | {"response": counts.shape[1]})
    outer = np.zeros_like(codes[0])
    variables = []
    for k, (name, row_codes, labels) in enumerate(
        zip(index.names, codes, index.levels, strict=True)
    ):
        is_group = k == index.nlevels - 1
        order = _row_order(row_codes, outer)
        if order is None and is_group:
            raise ValueError(
                "The strata of table list their groups in different orders. With levels= if the "
                "groups are text, pass table.stack()"
            )
        order = pd.unique(row_codes) if order is None else order
        levels = stated_levels("the rows", labels[order])
        variables.append(Variable(_name(name, "group" if is_group else "stratum"), levels))
        outer = outer * order.size + np.argsort(order)[row_codes]
    stack = np.zeros((int(np.prod(index.levshape)), counts.shape[1]))
    stack[outer] = counts
    return variables, stack


def _row_order(codes: Array, outer: Array) -> Array | None:
    """Return an order of the codes that the rows follow within each outer level, if any."""
    by_outer = np.argsort(outer, kind="stable")
    within = np.diff(outer[by_outer]) == 0
    for order in (np.unique(codes), pd.unique(codes)):
        if (np.diff(np.argsort(order)[codes[by_outer]])[within] >= 0).all():
            return np.asarray(order)
    return None


def _arrange(labelled: _Labelled, levels: Any, exclude: Any) -> CrosstabReading:
    """Leave out the excluded labels, and put the rest in any stated order."""
    counts = labelled.counts
    variables = list(labelled.variables)
    names = {"group": variables[-2].name, "response": variables[-1].name}
    names |= {variable.name: variable.name for variable in variables}
    stated, unwanted = read_levels(levels, names), read_exclude(exclude, names)
    notes = []
    unmatched = {}
    for axis, variable in enumerate(variables):
        name, labels = variable.name, variable.levels
        if name in unwanted:
            gone = excluded(labels, unwanted[name])
            notes.append(exclusion_note(name, unwanted[name], counts.compress(gone, axis).sum()))
            unmatched[name] = without(unwanted[name], labels)
            counts = counts.compress(~gone, axis)
            labels = without(labels, unwanted[name])
        wanted = stated.get(name, distinct_values(labels))
        if wanted != labels:
            column = Column(name, np.arange(len(labels)), list(labels), False, False)
            labels = without(wanted, unwanted.get(name, ()))
            check_size({v.name: len(v.levels) for v in variables} | {name: len(labels)})
            places, note = match_levels(column, column.codes, Variable(name, labels), True)
            arranged = np.zeros((*counts.shape[:axis], len(labels), *counts.shape[axis + 1 :]))
            np.add.at(np.moveaxis(arranged, axis, 0), places[:-1], np.moveaxis(counts, axis, 0))
            counts = arranged
            notes.append(note)
        variables[axis] = Variable(name, labels)
    *strata, group, response = variables
    stack = counts.reshape(int(np.prod(counts.shape[:-2])), *counts.shape[-2:]).copy()
    table = Table(stack, tuple(strata), group, response, notes=tuple(filter(None, notes)))
    # crosstab leaves out missing values, so a stated level that it lacks may have been one.
    lost = [v.name for v in labelled.variables if without(stated.get(v.name, ()), v.levels)]
    return CrosstabReading(
        table, set(stated), labelled.categories, unmatched, lost, None, False, None
    )


def _name(name: Any, default: str) -> str:
    return default if name is None else str(name)


def _with_distinct_names(variables: list[Variable]) -> list[Variable]:
    taken = {"count"}
    distinct = []
    for variable in variables:
        name = variable.name
        while name in taken:
            name += "_"
        taken.add(name)
        distinct.append(replace(variable, name=name))
    return distinct
