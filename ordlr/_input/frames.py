"""From a long-format frame to a table.

Rows are added up by their raw codes first, so everything after that (levels, roles,
patsy) works on a few distinct rows however long the frame is.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordlr._input import levels as labels
from ordlr._input.counts import read_counts, refuse_labelled_total
from ordlr._input.formula import Formula, single_column
from ordlr._input.levels import Column
from ordlr._input.table import Label, Score, Table, Variable, check_size
from ordlr._math.checks import check_choice
from ordlr._math.types import Array

_DENSE_KEYS = 1_000_000


class _Factor(NamedTuple):
    variable: Variable
    codes: Array  # one per distinct row


def as_frame(data: Any, subset: Any = None) -> pd.DataFrame:
    """Return the rows of `data` that `subset` selects, by mask or by index label."""
    if isinstance(data, Mapping):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            f"data must be a pandas DataFrame in long format; got {type(data).__name__}. "
            "For a table of counts, use from_table."
        )
    if subset is None:
        return data
    try:
        selected = data.loc[subset]
    except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be a boolean mask of the rows, or labels of data's index ({error})."
        ) from error
    if not isinstance(selected, pd.DataFrame):
        raise ValueError(f"subset must select several rows; got {subset!r}.")
    if not data.index.is_unique and np.ndim(subset) and not _is_mask(subset):
        return data[data.index.isin(subset)]  # .loc would repeat rows
    return selected


def _is_mask(subset: Any) -> bool:
    return bool(pd.api.types.infer_dtype(subset) == "boolean")


def read_frame(
    formula: Formula,
    data: pd.DataFrame,
    group: str | None,
    response: str | None,
    levels: Mapping[str, Any] | None,
    missing: str,
) -> Table:
    """Tabulate the formula's variables."""
    check_choice("missing", missing, ("raise", "drop"))
    group, response = _roles(formula, group, response)
    stated = formula.levels() | _stated(levels, data)
    columns = [labels.read_column(name, single_column(data, name)) for name in formula.variables]
    count_name, values = formula.counts(data)
    counts = None if values is None else _valid_counts(count_name, values)
    columns, counts, dropped = _complete_rows(data, columns, count_name, counts, missing)
    if not columns[0].codes.size:
        raise ValueError("data has no complete rows to analyse; check data and subset.")
    columns, totals = _add_up(columns, counts)

    seen = {column.name: pd.unique(column.codes) for column in columns}
    check_size({name: seen[name].size for name in (group, response)})
    factors, notes = {}, [dropped]
    for column in columns:
        name, ordered = column.name, column.name in (group, response)
        variable = labels.choose_levels(column, np.sort(seen[name]), stated.get(name), ordered)
        positions, note = labels.match_levels(column, seen[name], variable)
        factors[name] = _Factor(variable, positions[column.codes])
        notes.append(note)
    axes = [factors.pop(group), factors.pop(response)]
    return _tabulate(axes, list(factors.values()), totals, count_name, notes)


def _roles(formula: Formula, group: str | None, response: str | None) -> tuple[str, str]:
    names = formula.variables
    if len(names) < 2:
        raise ValueError(
            f"The formula needs a group and a response on its right side, as in "
            f"'count ~ dose * grade' or '~ dose * grade'; got {formula.text!r}."
        )
    for argument, name in (("group", group), ("response", response)):
        if name is not None:
            check_choice(argument, name, names)
    if len(names) == 2:
        group = group or next(name for name in names if name != response)
        response = response or next(name for name in names if name != group)
    if group is None or response is None:
        raise ValueError(
            f"The formula has {len(names)} variables, {names}, so say which are compared, "
            f"as in group={names[-2]!r}, response={names[-1]!r}."
        )
    if group == response:
        raise ValueError(f"group and response must differ; both are {group!r}.")
    return group, response


def _stated(levels: Mapping[str, Any] | None, data: pd.DataFrame) -> dict[str, tuple[Label, ...]]:
    if levels is None:
        return {}
    if not isinstance(levels, Mapping):
        raise TypeError(f"levels must be a dict like {{'dose': ['low', 'high']}}; got {levels!r}.")
    for name in levels:
        if name not in data.columns:
            raise ValueError(
                f"levels names {name!r}, which is not among the columns "
                f"{labels.show(list(data.columns), 30)}."
            )
    return {name: labels.stated_levels(name, given) for name, given in levels.items()}


def _valid_counts(name: str, values: pd.Series) -> Array:
    counts = read_counts(f"Column {name!r}", values)
    invalid = (counts < 0) | np.isinf(counts)
    if invalid.any():
        row = invalid.argmax()
        raise ValueError(
            f"Counts must be finite and non-negative, but {name!r} is "
            f"{'negative' if counts[row] < 0 else 'infinite'} ({counts[row]:g}) in row "
            f"{labels.plain(values.index[row])!r}."
        )
    return counts


def _complete_rows(
    data: pd.DataFrame, columns: list[Column], count_name: str, counts: Array | None, missing: str
) -> tuple[list[Column], Array | None, str]:
    """Drop wholly empty rows, and refuse or drop rows with missing values."""
    gaps = {column.name: column.codes < 0 for column in columns}
    if counts is not None:
        gaps[count_name] = np.isnan(counts)
    if not any(gap.any() for gap in gaps.values()):
        return columns, counts, ""
    incomplete = np.any(list(gaps.values()), axis=0)
    empty = np.all(list(gaps.values()), axis=0)
    rest = data[empty].astype(object)
    empty[empty] = (rest.isna() | rest.map(labels.is_blank)).all(axis=1).to_numpy(dtype=bool)
    lacking, note = incomplete & ~empty, ""
    if lacking.any():
        if missing == "raise":
            name = next(name for name, gap in gaps.items() if (gap & lacking).any())
            rows = np.flatnonzero(gaps[name] & lacking)
            hint = "An empty cell is written as 0." if name == count_name else labels.NONE_HINT
            raise ValueError(
                f"{name!r} is missing in {rows.size:,} row(s), first in row "
                f"{labels.plain(data.index[rows[0]])!r}. Pass missing='drop' to leave such "
                f"rows out. {hint}"
            )
        lost = 0 if counts is None else np.nansum(counts[lacking])
        held = f", holding {lost:,.10g} observations" if lost else ""
        note = f"Dropped {lacking.sum():,} row(s) with missing values{held}."
    columns = [column._replace(codes=column.codes[~incomplete]) for column in columns]
    return columns, None if counts is None else counts[~incomplete], note


def _add_up(columns: list[Column], counts: Array | None) -> tuple[list[Column], Array]:
    """Return the distinct rows, and the total count of each."""
    keys, n_keys = columns[0].codes.astype(np.intp), len(columns[0].labels)
    decoded = [np.arange(n_keys)]  # each column's code, for every key
    for column in columns[1:]:
        size = len(column.labels)
        keys *= size
        keys += column.codes
        if n_keys * size > _DENSE_KEYS:
            keys, distinct = pd.factorize(keys)
        else:
            distinct = np.arange(n_keys * size)
        earlier, own = np.divmod(distinct, size)
        decoded, n_keys = [*(codes[earlier] for codes in decoded), own], distinct.size
    totals = np.bincount(keys, minlength=n_keys)
    present = totals > 0
    if counts is not None:
        totals = np.bincount(keys, counts, n_keys)
    pairs = zip(columns, decoded, strict=True)
    return [column._replace(codes=codes[present]) for column, codes in pairs], totals[present]


def _as_score(factor: _Factor, axes: list[_Factor]) -> Score | None:
    """Return the factor as a score, if the group or the response determines it."""
    if not factor.variable.numeric and np.ptp(factor.codes) == 0:
        return None  # a single stratum
    for axis in (-2, -1):
        # An unused level has no score of its own, and any value will do for it.
        codes = np.full(len(axes[axis].variable.levels), factor.codes[0])
        codes[axes[axis].codes] = factor.codes
        if (codes[axes[axis].codes] == factor.codes).all():
            return Score(factor.variable, axis, tuple(codes.tolist()))
    return None


def _tabulate(
    axes: list[_Factor], others: list[_Factor], totals: Array, count_name: str, notes: list[str]
) -> Table:
    roles = [(factor, _as_score(factor, axes)) for factor in others]
    dimensions = [factor for factor, score in roles if score is None] + axes
    variables = [factor.variable for factor in dimensions]
    sizes = {variable.name: len(variable.levels) for variable in variables}
    check_size(sizes)
    counts = np.zeros(list(sizes.values()))
    np.add.at(counts, tuple(factor.codes for factor in dimensions), totals)
    for axis, variable in enumerate(variables):
        refuse_labelled_total(counts, axis, variable)
    return Table(
        counts.reshape(-1, *counts.shape[-2:]),
        tuple(variables[:-2]),
        variables[-2],
        variables[-1],
        tuple(score for _, score in roles if score is not None),
        count_name,
        tuple(filter(None, notes)),
    )


def look_up(table: Table, values: Array, data: Any) -> pd.Series:
    """Return the entry of (S, I, J) `values` for each row of a new frame."""
    frame = as_frame(data)
    absent = [v.name for v in table.variables if v.name not in frame.columns]
    if absent:
        raise ValueError(f"data lacks the column(s) {absent}, which identify a cell.")
    positions = [labels.level_positions(single_column(frame, v.name), v) for v in table.variables]
    found = values.reshape([len(v.levels) for v in table.variables])[tuple(positions)]
    return pd.Series(np.where(np.min(positions, axis=0) < 0, np.nan, found), index=frame.index)
