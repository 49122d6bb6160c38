"""From a long-format frame to a table.

Rows are added up by their raw codes first, so everything after that (levels, roles,
patsy) works on a few distinct rows however long the frame is.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordlr._input import levels as labels
from ordlr._input.formula import Formula, single_column
from ordlr._input.levels import Column
from ordlr._input.rows import complete_rows, valid_counts
from ordlr._input.table import Label, Score, Table, Variable, check_size
from ordlr._input.totals import check_labelled_totals
from ordlr._math.checks import check_choice
from ordlr._math.types import Array

_DENSE_KEYS = 1_000_000


class _Factor(NamedTuple):
    variable: Variable
    codes: Array  # one per distinct row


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
    stated = formula.levels(_stated(levels, data))
    columns = [labels.read_column(name, single_column(data, name)) for name in formula.variables]
    count_name, values = formula.counts(data)
    counts = None if values is None else valid_counts(count_name, values)
    columns, counts, dropped = complete_rows(data, columns, count_name, counts, missing)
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
    if counts is None and (totals == 1).all():
        notes.append(
            "No cell has more than one row. If the rows are cells, "
            "put their counts on the formula's left side."
        )
    axes = [factors.pop(group), factors.pop(response)]
    return _tabulate(formula, axes, list(factors.values()), totals, count_name, notes)


def _roles(formula: Formula, group: str | None, response: str | None) -> tuple[str, str]:
    names = formula.variables
    if len(names) < 2:
        raise ValueError(
            f"The formula needs a group and a response on its right side, as in "
            f"'count ~ dose * grade' or '~ dose * grade'; got {formula.text!r}. The left side "
            "holds the counts, if any, and not the response."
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


def _as_score(formula: Formula, factor: _Factor, axes: list[_Factor]) -> Score | None:
    """Return the factor as a score, if the group or the response determines it."""
    if not factor.variable.numeric and np.ptp(factor.codes) == 0:
        return None  # a single stratum
    for axis in (-2, -1):
        # An unused level has no score of its own, and any value will do for it.
        codes = np.full(len(axes[axis].variable.levels), factor.codes[0])
        codes[axes[axis].codes] = factor.codes
        determined = (codes[axes[axis].codes] == factor.codes).all()
        # Crossing a score with its own variable adds nothing, so that marks a stratum
        # in which the groups happen to be nested.
        if determined and not formula.crosses(factor.variable.name, axes[axis].variable.name):
            return Score(factor.variable, axis, tuple(codes.tolist()))
    return None


def _tabulate(
    formula: Formula,
    axes: list[_Factor],
    others: list[_Factor],
    totals: Array,
    count_name: str,
    notes: list[str],
) -> Table:
    roles = [(factor, _as_score(formula, factor, axes)) for factor in others]
    dimensions = [factor for factor, score in roles if score is None] + axes
    variables = [factor.variable for factor in dimensions]
    sizes = {variable.name: len(variable.levels) for variable in variables}
    check_size(sizes)
    counts = np.zeros(list(sizes.values()))
    np.add.at(counts, tuple(factor.codes for factor in dimensions), totals)
    return Table(
        counts.reshape(-1, *counts.shape[-2:]),
        tuple(variables[:-2]),
        variables[-2],
        variables[-1],
        tuple(score for _, score in roles if score is not None),
        count_name,
        (*filter(None, notes), *check_labelled_totals(counts, variables)),
    )
