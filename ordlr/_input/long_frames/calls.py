"""A call with a formula, once it has been parsed and its expressions have become columns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import patsy

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._input.formulas.covariates import Covariates, read_adjust
from ordlr._input.formulas.evaluation import CallersRows
from ordlr._input.formulas.formula import Factor, Formula, factors_of, with_written_levels
from ordlr._input.formulas.recodings import with_own_variables
from ordlr._input.long_frames.rows import subset_positions
from ordlr._input.long_frames.sampling_design import DesignColumns
from ordlr._input.meanings.headers import names_counts
from ordlr._input.tables.choices import read_exclude, read_levels, without
from ordlr._input.tables.containers import UNNAMED, LongFrame
from ordlr._input.tables.counts import holds_words, read_counts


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
