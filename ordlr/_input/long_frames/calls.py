"""A call with a formula, once it has been parsed and its expressions have become columns.

In ``"count ~ C(dose) + C(grade) + I(dose**2):grade"`` the table is of dose by grade, and the
square is a term that can be found for each cell. So is ``C(np.log(dose))``, which only renames the
doses. But ``C(grade > 2)`` merges grades, and ``dose.rank()`` looks at other rows, so a table of
dose by grade would lose what they say. Each of those is evaluated on the rows, and is a variable.
"""

import ast
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._input.formulas.covariates import Covariates, read_adjust
from ordlr._input.formulas.evaluation import CallersRows
from ordlr._input.formulas.expressions import Expression
from ordlr._input.formulas.formula import Factor, Formula, factors_of, with_written_levels
from ordlr._input.long_frames.rows import subset_positions
from ordlr._input.long_frames.sampling_design import DesignColumns
from ordlr._input.meanings.headers import names_counts
from ordlr._input.tables.choices import read_exclude, read_levels, without
from ordlr._input.tables.containers import UNNAMED, LongFrame
from ordlr._input.tables.counts import holds_words, read_counts
from ordlr._input.tables.levels import choose_levels, missing_values, read_column

Roles = tuple[str | None, str | None]  # the names given as group= and response=


@dataclass(frozen=True, eq=False)
class Call:
    """What is to be tabulated: a loglinear formula, whose variables are all columns of `rows`.

    `via_trend` says that the user called `ordlr.trend`, so remedies should be worded for that.
    `lists_grades` says that the responses are the columns that were listed in its `count`.
    """

    formula: Formula
    rows: CallersRows
    covariates: Covariates
    group: str | None
    response: str | None
    design: DesignColumns
    missing: str
    via_trend: bool = False
    lists_grades: bool = False

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("raise", "drop"))


def loglinear_call(
    text: str, data: Any, keywords: Mapping[str, Any], scope: patsy.EvalEnvironment
) -> Call:
    """Read the arguments of `OrderedLoglinear.from_formula`."""
    source = LongFrame.of(data)
    formula = _with_implied_counts(Formula.parse(text, source, scope), source)
    terms = read_adjust(keywords["adjust"], source, scope)
    positions = subset_positions(source, keywords["subset"])
    rows = callers_rows(source, positions, formula.factors, factors_of(terms), keywords)
    covariates = Covariates.of(terms, rows)
    if count := formula.count:
        rows = rows.with_column(count, _as_counts)
        formula = replace(formula, left=((count.evaluated(),),))
    formula, rows, (group, response) = with_own_variables(
        formula, rows, (keywords["group"], keywords["response"])
    )
    design = DesignColumns.of(keywords)
    return Call(formula, rows, covariates, group, response, design, keywords["missing"])


def callers_rows(
    source: LongFrame,
    positions: Array | None,
    factors: Iterable[Factor],
    covariates: Iterable[Factor],
    keywords: Mapping[str, Any],
) -> CallersRows:
    """Read `levels` and `exclude`, which may name a column or one of the table's `factors`."""
    factors = list(factors)
    names = [*source.names, *(factor.name for factor in factors)]
    # A column that was named by a number is known by that too.
    numbers = {int(name): name for name in names if isinstance(name, str) and name.isdecimal()}
    keys: dict[Any, str] = {**numbers, **{name: name for name in names}}
    unwanted = read_exclude(keywords["exclude"], keys)
    listed = read_levels(keywords["levels"], keys | {own.name: own.name for own in covariates})
    # Levels that C(x, levels=...) lists stay when they are excluded, and are empty, as in patsy.
    written = with_written_levels({}, factors)
    stated = {
        name: levels if name in written else without(levels, unwanted.get(name, ()))
        for name, levels in with_written_levels(listed, factors).items()
    }
    return CallersRows(source, positions, stated, unwanted)


def _with_implied_counts(formula: Formula, data: LongFrame) -> Formula:
    """Find the counts that `value_counts()` or `size()` left, under whatever name."""
    others = [name for name in data.columns if name not in formula.variables]
    count = formula.count
    if count is None:
        is_indexed = len(data.columns) == len(others) == 1 and isinstance(others[0], str)
        is_tally = is_indexed and (data.is_series or names_counts(others[0]))
        return formula.counting(others[0]) if is_tally and data.index.is_unique else formula
    is_unnamed = [name for name in others if str(name).isdigit()] == [UNNAMED]
    if is_unnamed and not count.columns and names_counts(count.name):
        return formula.counting(UNNAMED)
    return formula


def _as_counts(values: pd.Series) -> pd.Series:
    """Read a column that goes into the counts as numbers, unless it plainly holds none."""
    if values.dtype.kind == "b" or holds_words(values):
        return values
    return pd.Series(read_counts(f"Column {values.name!r}", values), values.index)


def with_own_variables(
    formula: Formula, rows: CallersRows, roles: Roles
) -> tuple[Formula, CallersRows, Roles]:
    """Make a column of each expression that is a variable, and give the roles those names."""
    named = [*roles, *rows.stated, *rows.unwanted]
    variables = [factor.name for factor in formula.factors if factor.expression is None]
    expressions = [factor for factor in formula.factors if factor.expression is not None]
    terms = []
    for factor in sorted(expressions, key=lambda factor: len(factor.columns)):
        is_named = factor.name in named and factor.levels is None
        if not is_named and _is_a_term(factor, rows, variables, roles):
            terms.append(factor)
            variables += factor.columns if len(factor.columns) == 1 else []

    names: dict[str, str] = {}  # so that C(grade > 2) and I(grade > 2) are one variable
    for factor in expressions:
        if factor.expression is not None and factor not in terms:
            name = names.setdefault(ast.dump(factor.expression.core), factor.name)
            rows = rows.with_column(factor) if name == factor.name else rows
            formula = formula.replacing([replace(factor.evaluated(), name=name)])
    columns = list(dict.fromkeys(variables))
    are_scores = all(factor.columns and {*factor.columns} <= {*columns} for factor in expressions)
    if names and len(columns) == 2 and are_scores and roles == (None, None):
        roles = columns[0], columns[1]  # what is made from the two columns only scores them
    group, response = (_variable_for(name, formula, rows) for name in roles)
    return formula, rows, (group, response)


def _variable_for(name: str | None, formula: Formula, rows: CallersRows) -> str | None:
    """Let ``response="grade"`` stand for the one variable that is made from that column."""
    derived = rows.source.derived
    made = [own for own in formula.variables if own in derived]
    made = [own for own in made if name in derived[own].recipe.columns]
    return made[0] if len(made) == 1 and name not in formula.variables else name


def _is_a_term(factor: Factor, rows: CallersRows, variables: Collection[str], roles: Roles) -> bool:
    """Tell whether a table of the columns that an expression reads would lose nothing of it."""
    expression = factor.expression
    assert expression is not None
    if rows.looks_beyond_its_row(expression):
        return False
    others = [name for name in expression.inputs if name not in variables]
    if any(_answers_for_missing(expression, name, rows) for name in others):
        return False
    if len(expression.inputs) > 1:
        is_a_table = len(set(variables)) > 1
        return not others or (is_a_table and all(_is_a_score(n, variables, rows) for n in others))
    is_compared = None in roles or expression.inputs[0] in roles
    return not others or _only_renames(factor, expression, rows, is_compared)


def _answers_for_missing(expression: Expression, name: str, rows: CallersRows) -> bool:
    """Tell whether an expression has a value where a column has none, as x.fillna(0) does."""
    is_missing = missing_values(rows.column(name))
    if not is_missing.any():
        return False
    columns = {own: rows.column(own) for own in expression.inputs}
    gaps = expression.gaps(columns, rows.source.index, ())
    return not np.array_equal(gaps.get(name, []), is_missing)


def _is_a_score(name: str, variables: Collection[str], rows: CallersRows) -> bool:
    """Tell whether a column has one value for each level of some variable."""
    for variable in variables:
        pairs = rows.source.read([variable, name], np.flatnonzero(rows.are_wanted))
        if pairs.dropna().drop_duplicates()[variable].is_unique:
            return True
    return False


def _only_renames(
    factor: Factor, expression: Expression, rows: CallersRows, is_compared: bool
) -> bool:
    """Tell whether a function of one column keeps its levels apart, and if need be in order."""
    (name,) = expression.inputs
    try:
        column = read_column(name, rows.column(name)[rows.are_wanted])
        seen = np.flatnonzero(np.bincount(column.codes + 1)[1:])
        variable = choose_levels(column, seen, rows.stated.get(name), is_compared)
        values = expression.evaluate({name: variable.column(np.arange(len(variable.levels)))})
        if np.ndim(values) > 1:  # a basis, such as a spline's
            return True
        places = pd.Categorical(values).codes
        if factor.levels is not None:
            places = pd.Index(factor.levels).get_indexer(values)
    except Exception:  # evaluating it on the rows will say what is wrong, if anything is
        return False
    steps = np.diff(places if is_compared else np.sort(places))
    return bool(places.min(initial=0) >= 0 and (steps > 0).all())
