"""From a long-format frame to a table.

Rows are added up by their raw codes first, so everything after that (levels, roles,
patsy) works on a few distinct rows however long the frame is.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._input.doubts.labels import emptied_groups_doubt
from ordlr._input.doubts.left_side import refuse_outcome_on_left
from ordlr._input.formulas.formula import Formula
from ordlr._input.formulas.writing import quote, written
from ordlr._input.long_frames.calls import Call
from ordlr._input.long_frames.rows import (
    Rows,
    check_counts,
    complete_rows,
    emptied_levels,
    exclude_rows,
)
from ordlr._input.tables import levels as labels
from ordlr._input.tables.choices import Choice, blank_levels
from ordlr._input.tables.containers import LongFrame, single_column
from ordlr._input.tables.counts import read_counts
from ordlr._input.tables.levels import Column
from ordlr._input.tables.readings import LEFT_OUT, FrameReading
from ordlr._input.tables.table import NothingToCompareError, Score, Table, Variable, check_size

_DENSE_KEYS = 1_000_000


class _Factor(NamedTuple):
    variable: Variable
    codes: Array  # one per distinct row


class _Distinct(NamedTuple):
    columns: list[Column]  # with one code per distinct row
    totals: Array
    keys: Array  # one per row of the frame
    present: Array  # marks the keys that occur, which are the distinct rows


def read_frame(call: Call) -> FrameReading:
    """Tabulate a formula's variables, in the rows that have all the covariates too."""
    formula = call.formula
    source, positions = call.rows.source, call.rows.positions
    stated, unwanted = call.rows.stated, call.rows.unwanted
    count = formula.count
    needed = [*formula.variables, *(count.columns if count else ()), *unwanted]
    needed += call.design.columns
    data = source.read(needed)
    frame = data if positions is None else data.iloc[positions]

    refuse_outcome_on_left(formula, frame, call.group, source.columns)
    group, response = _roles(formula, call.group, call.response)
    blanks = blank_levels(stated)
    columns = [
        labels.read_column(name, single_column(frame, name), keeps_blanks=name in blanks)
        for name in formula.variables
    ]
    count_name = count.name if count else "count"
    counts = None
    if count:
        counts = read_counts(f"Column {count_name!r}", single_column(frame, count_name))
    given, notes, unmatched = exclude_rows(frame, Rows(columns, counts, positions), unwanted)
    check_counts(data, given, count_name)
    rows, dropped, lost = complete_rows(
        source, given, count_name, stated, call.missing, call.covariates.gaps
    )
    if not rows.columns[0].codes.size:
        raise ValueError("data has no complete rows to analyse; check data, subset and exclude.")

    distinct = _add_up(rows.columns, rows.counts)
    factors, respelt = _factors(distinct.columns, stated, (group, response), source)
    axes = [factors.pop(group), factors.pop(response)]
    emptied = emptied_levels(given, rows, group) if dropped else []
    notes = [*notes, dropped, *respelt]
    try:
        table, cells = _tabulate(
            formula, axes, list(factors.values()), distinct.totals, count_name, notes
        )
    except NothingToCompareError as error:
        if not emptied:
            raise
        raise ValueError(f"{error} {emptied_groups_doubt(group, emptied, lost)}") from None
    key_cells = np.full(distinct.present.size, LEFT_OUT)
    key_cells[distinct.present] = cells
    distinct_names = [name for name, n in Counter(source.plain_columns).items() if n == 1]
    used = {*needed, *call.covariates.columns}
    return FrameReading(
        table,
        stated=set(stated),
        categories={c.name: tuple(c.labels) for c in rows.columns if c.ordered},
        unmatched=unmatched,
        lost=lost,
        source=source,
        data=data,
        positions=rows.positions,
        counts=rows.counts,
        keys=distinct.keys,
        key_cells=key_cells,
        unused=[name for name in distinct_names if name not in used],
        emptied=emptied,
        via_trend=call.via_trend,
        lists_grades=call.lists_grades,
        design_columns=call.design.given | {"adjust": call.covariates.columns},
    )


def _factors(
    columns: list[Column], stated: Choice, compared: tuple[str, str], source: LongFrame
) -> tuple[dict[str, _Factor], list[str]]:
    seen = {column.name: pd.unique(column.codes) for column in columns}
    check_size({name: seen[name].size for name in compared})
    factors = {}
    notes = []
    for column in columns:
        name = column.name
        variable = labels.choose_levels(
            column, np.sort(seen[name]), stated.get(name), name in compared
        )
        if name in source.derived:
            variable = replace(variable, recipe=source.derived[name].recipe)
        positions, note = labels.match_levels(column, seen[name], variable, can_exclude=True)
        factors[name] = _Factor(variable, positions[column.codes])
        notes.append(note)
    return factors, notes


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
        crossed = [name for name in names if name not in formula.uncrossed]
        if len(crossed) == 2 and formula.has_main_effects(crossed):
            _refuse_covariates(formula, formula.uncrossed, *map(quote, crossed))
        raise ValueError(
            f"The formula has {len(names)} variables, {names}, so say which are compared, "
            f"as in group={names[-2]!r}, response={names[-1]!r}."
        )
    if group == response:
        raise ValueError(f"group and response must differ; both are {group!r}.")
    return group, response


def _refuse_covariates(formula: Formula, names: list[str], group: str, response: str) -> None:
    """Refuse variables that are neither strata nor scores, as a regression's covariates are."""
    terms = " + ".join(factor.code for factor in formula.factors if factor.columns[0] in names)
    count = f", count={formula.count.name!r}" if formula.count else ""
    compared = f"{response} ~ {group}"
    raise ValueError(
        f"In the formula {formula.text!r}, {labels.show(names)} enter alone, like covariates, "
        f"which a loglinear formula does not take. Leave them out and pass adjust={terms!r}; or "
        f"use ordlr.trend({f'{compared} + {terms}'!r}, data{count}); to compare within each "
        f"stratum instead, use ordlr.trend({compared!r}, data{count}, strata={names!r})"
    )


def _add_up(columns: list[Column], counts: Array | None) -> _Distinct:
    """Return the distinct rows, and the total count of each."""
    keys = columns[0].codes.astype(np.intp)
    n_keys = len(columns[0].labels)
    decoded = [np.arange(n_keys)]  # each column's code, for every key
    for column in columns[1:]:
        size = len(column.labels)
        keys *= size
        keys += column.codes
        if n_keys * size > _DENSE_KEYS:
            keys, distinct = pd.factorize(keys)
        else:
            distinct = np.arange(n_keys * size)
        earlier, latest = np.divmod(distinct, size)
        decoded = [*(codes[earlier] for codes in decoded), latest]
        n_keys = distinct.size
    totals = np.bincount(keys, minlength=n_keys)
    present = totals > 0
    if counts is not None:
        totals = np.bincount(keys, counts, n_keys)
    pairs = zip(columns, decoded, strict=True)
    columns = [column._replace(codes=codes[present]) for column, codes in pairs]
    return _Distinct(columns, totals[present], keys, present)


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
) -> tuple[Table, Array]:
    """Return the table, and the cell of each distinct row."""
    roles = [(factor, _as_score(formula, factor, axes)) for factor in others]
    dimensions = [factor for factor, score in roles if score is None] + axes
    strata = [factor.variable.name for factor in dimensions[:-2] if np.ptp(factor.codes)]
    if alone := [name for name in strata if name in formula.uncrossed]:
        _refuse_covariates(formula, alone, *(written(axis.variable) for axis in axes))
    variables = [factor.variable for factor in dimensions]
    sizes = {variable.name: len(variable.levels) for variable in variables}
    check_size(sizes)
    shape = tuple(sizes.values())
    cells = np.ravel_multi_index([factor.codes for factor in dimensions], shape)
    table = Table(
        np.bincount(cells, totals, math.prod(shape)).reshape(-1, *shape[-2:]),
        tuple(variables[:-2]),
        variables[-2],
        variables[-1],
        tuple(score for _, score in roles if score is not None),
        count_name,
        tuple(filter(None, notes)),
    )
    return table, np.asarray(cells)
