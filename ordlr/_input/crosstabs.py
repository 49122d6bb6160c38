"""From arrays, crosstabs and proportions to a table. Rows and columns keep their order."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.stats.contingency_tables import Table as StatsmodelsTable

from ordlr._input.counts import read_counts
from ordlr._input.levels import stated_levels
from ordlr._input.table import Table, Variable, check_size
from ordlr._input.totals import check_labelled_totals, check_unlabelled_totals
from ordlr._math.checks import as_counts, check_table_shape, is_whole
from ordlr._math.types import Array

_AXES = ("stratum", "group", "response")


def read_crosstab(table: Any) -> Table:
    """Read an array, nested lists, a DataFrame or a statsmodels Table."""
    if isinstance(table, StatsmodelsTable):
        table = _unshifted(table)
    if isinstance(table, list | tuple) and any(isinstance(part, pd.DataFrame) for part in table):
        table = pd.concat(dict(enumerate(table)))  # strata, aligned by their labels
    if sparse.issparse(table):
        raise TypeError("table must be dense; got a sparse matrix. Pass table.toarray().")
    if not hasattr(table, "shape"):
        table = np.array(table, dtype=object)
    shape = table.shape
    if len(shape) not in (2, 3):
        raise ValueError(
            "table must be rectangular, with at least two groups in rows and two responses "
            f"in columns, and any strata as a first axis; got shape {shape}."
        )
    check_table_shape("table", shape)
    names = _AXES[-len(shape) :]
    check_size(dict(zip(names, shape, strict=True)))
    counts = _read_cells("table", table)
    if isinstance(table, pd.DataFrame):
        return _from_frame(table, counts)
    *strata, group, response = (
        Variable(n, tuple(range(s))) for n, s in zip(names, shape, strict=True)
    )
    stack = counts.reshape(-1, *shape[-2:])
    notes = check_unlabelled_totals(stack.sum(axis=0))
    return Table(stack, tuple(strata), group, response, notes=notes)


def read_proportions(count: Any, nobs: Any) -> Table:
    """Read events out of trials, as the two responses "no" < "yes"."""
    count, nobs = (pd.Series(v) if isinstance(v, Mapping) else v for v in (count, nobs))
    events, trials = _read_cells("count", count), _read_cells("nobs", nobs)
    if events.ndim != 1 or events.size < 2 or trials.shape not in ((), events.shape):
        raise ValueError(
            "count must have one entry for each of at least two groups, and nobs one number "
            f"or as many; got shapes {events.shape} and {trials.shape}."
        )
    check_size({"group": events.size, "event": 2})
    trials = np.broadcast_to(trials, events.shape)
    if (events > trials).any():
        at = (events > trials).argmax()
        raise ValueError(
            f"count cannot exceed nobs; group {at} has {events[at]:g} of {trials[at]:g}."
        )
    indexes = [values.index for values in (count, nobs) if isinstance(values, pd.Series)]
    if indexes and not indexes[0].equals(indexes[-1]):
        raise ValueError(
            "count and nobs must have the same index; got "
            f"{list(indexes[0])} and {list(indexes[1])}."
        )
    index = indexes[0] if indexes else pd.RangeIndex(events.size)
    columns = pd.CategoricalIndex(["no", "yes"], ordered=True, name="event")
    counts = np.column_stack([trials - events, events])
    return _from_frame(pd.DataFrame(counts, index, columns), counts)


def _unshifted(table: StatsmodelsTable) -> Any:
    """Undo the 0.5 that statsmodels puts in empty cells, even in the original if float."""
    original = table.table_orig
    if not hasattr(original, "shape") or not np.shares_memory(original, table.table):
        return original
    restored = original * (original != 0.5)
    return restored if is_whole(np.asarray(restored)) else original


def _read_cells(name: str, values: Any) -> Array:
    cells: Array = np.ma.asarray(values)
    if cells.dtype.kind not in "biuf":
        flat = pd.Series(np.asarray(cells, dtype=object).ravel())
        cells = read_counts(name, flat).reshape(cells.shape)
    return as_counts(name, cells)


def _from_frame(frame: pd.DataFrame, counts: Array) -> Table:
    index, columns = frame.index, frame.columns
    if columns.nlevels > 1:
        raise ValueError(
            f"table must have one level of columns, the responses; got {columns.nlevels}. "
            "Select the counts, and put strata in the outer levels of the rows."
        )
    group = Variable(_name(index.names[-1], "group"), stated_levels("the rows", index))
    response = Variable(_name(columns.name, "response"), stated_levels("the columns", columns))
    if "count" in [label.lower() for label in response.labels]:
        raise ValueError(
            f"table has the columns {response.labels}, so it seems to be in long format, with "
            "one row per cell. Use from_formula."
        )
    notes = check_labelled_totals(counts, [group, response]) + check_unlabelled_totals(counts)
    variables, stack = [group, response], counts[None]
    if isinstance(index, pd.MultiIndex):
        variables[:1], stack = _unstack(index.remove_unused_levels(), counts)
        notes = check_labelled_totals(stack.reshape([len(v.levels) for v in variables]), variables)
    notes += _order_notes(index.get_level_values(-1), variables[-2])
    notes += _order_notes(columns, response)
    *strata, group, response = _with_distinct_names(variables)
    return Table(stack, tuple(strata), group, response, notes=notes)


def _order_notes(axis: pd.Index, variable: Variable) -> tuple[str, ...]:
    """Flag words in alphabetical order, which is how crosstab leaves plain text."""
    levels = variable.levels
    words = all(
        isinstance(level, str) and len(level) > 1 and level[0].isalpha() for level in levels
    )
    if not words or getattr(axis, "ordered", False) or list(levels) != sorted(levels):
        return ()
    return (
        f"The levels of {variable.name} are in alphabetical order. "
        "Check that they run from lowest to highest.",
    )


def _unstack(index: pd.MultiIndex, counts: Array) -> tuple[list[Variable], Array]:
    """Spread rows labelled (strata..., group) over an (S, I, J) array."""
    codes = [np.asarray(level_codes, dtype=np.intp) for level_codes in index.codes]
    if min(level_codes.min() for level_codes in codes) < 0:
        raise ValueError(f"The rows of table have a missing label, among {list(index[:12])}.")
    sizes = {f"row level {k}": size for k, size in enumerate(index.levshape)}
    check_size(sizes | {"response": counts.shape[1]})
    strata = np.ravel_multi_index(codes[:-1], index.levshape[:-1]) if codes[:-1] else 0 * codes[0]
    order = _group_order(codes[-1], strata)
    stack = np.zeros((int(np.prod(index.levshape[:-1])), order.size, counts.shape[1]))
    stack[strata, np.argsort(order)[codes[-1]]] = counts
    levels = [*index.levels[:-1], index.levels[-1][order]]
    defaults = ["stratum"] * (len(levels) - 1) + ["group"]
    variables = [
        Variable(_name(name, default), stated_levels("the rows", values))
        for name, default, values in zip(index.names, defaults, levels, strict=True)
    ]
    return variables, stack


def _group_order(groups: Array, strata: Array) -> Array:
    """Return an order of the group codes that every stratum's rows follow."""
    by_stratum = np.argsort(strata, kind="stable")
    within = np.diff(strata[by_stratum]) == 0
    for order in (np.unique(groups), pd.unique(groups)):
        if (np.diff(np.argsort(order)[groups[by_stratum]])[within] > 0).all():
            return np.asarray(order)
    raise ValueError(
        "The strata of table list their groups in different orders. Give every stratum the "
        "same rows, or use from_formula with levels=."
    )


def _name(name: Any, default: str) -> str:
    return default if name is None else str(name)


def _with_distinct_names(variables: list[Variable]) -> list[Variable]:
    taken, distinct = {"count"}, []
    for variable in variables:
        name = variable.name
        while name in taken:
            name += "_"
        taken.add(name)
        distinct.append(replace(variable, name=name))
    return distinct
