"""From the terms of `adjust=` to a matrix of covariates."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import patsy

from ordlr._common.types import Array
from ordlr._input.formulas.evaluation import CallersRows
from ordlr._input.formulas.formula import Factor, Formula, Term, code_terms, factors_of
from ordlr._input.tables.choices import Choice
from ordlr._input.tables.containers import LongFrame
from ordlr._input.tables.levels import (
    Column,
    as_numbers,
    distinct_values,
    in_usual_order,
    match_levels,
    plain,
    read_column,
    without_spellings_of,
)
from ordlr._input.tables.table import Variable

_MOST_LEVELS = 500  # of a factor, each of which is a column


class TextFactor(NamedTuple):
    """A covariate whose levels were not listed, and whether it was declared to be a factor."""

    variable: Variable
    is_declared: bool


class CovariateMatrix(NamedTuple):
    """An (n, p) matrix, the term that each column belongs to, and the factors to be checked."""

    matrix: Array
    terms: tuple[str, ...]
    text_factors: list[TextFactor]


def read_adjust(adjust: Any, source: LongFrame, scope: patsy.EvalEnvironment) -> list[Term]:
    """Parse the right side of a formula, or a list of columns or terms."""
    if adjust is None:
        return []
    parts = adjust if isinstance(adjust, list | tuple) and adjust else [adjust]
    terms: list[Term] = []
    for part in parts:
        if not isinstance(part, str) or not part.strip():
            raise TypeError(f"adjust must be terms such as 'age + C(region)'; got {adjust!r}.")
        if part is not adjust and part in source.names:
            terms.append((Factor.of_column(part),))
            continue
        formula = Formula.parse(part, source, scope)
        if formula.left or not formula.factors:
            raise ValueError(f"adjust takes covariates alone, as in 'age + sex'; got {adjust!r}.")
        terms += filter(None, formula.right)
    return terms


@dataclass(frozen=True, eq=False)
class Covariates:
    """Some terms, with their factors' `values` and `gaps` in every row of the caller's frame."""

    terms: Sequence[Term]
    values: dict[Factor, pd.Series | pd.DataFrame]
    gaps: dict[str, Array]

    @classmethod
    def of(cls, terms: Sequence[Term], rows: CallersRows) -> Self:
        """Evaluate each factor of the terms."""
        values = {}
        gaps: dict[str, Array] = {}
        for factor in factors_of(terms):
            values[factor], own_gaps = rows.evaluate(factor)
            gaps |= {
                name: gap | gaps.get(name, False) for name, gap in own_gaps.items() if gap.any()
            }
        distinct = {frozenset(term): term for term in reversed(terms)}
        return cls(
            [term for term in dict.fromkeys(terms) if term in distinct.values()], values, gaps
        )

    @property
    def columns(self) -> list[str]:
        """The columns that they read."""
        return list(dict.fromkeys(name for factor in self.values for name in factor.columns))

    def take(self, rows: Array) -> Self:
        """Return the covariates of a frame that is made of these rows."""
        values = {factor: own.iloc[rows] for factor, own in self.values.items()}
        return type(self)(self.terms, values, {name: gap[rows] for name, gap in self.gaps.items()})

    def refuse_compared(self, compared: Collection[str]) -> None:
        """Refuse the group or the response among the covariates."""
        for factor in self.values:
            if names := [name for name in (factor.name, *factor.columns) if name in compared]:
                raise ValueError(
                    f"{names[0]!r} is the group or the response, so it cannot be in a covariate "
                    f"too; got {factor.code!r}. Leave out those terms. To let the trend differ "
                    "between kinds of subject, make those strata."
                )

    def matrix(self, rows: Array, stated: Choice) -> CovariateMatrix:
        """Code the terms in some of the rows, none of which lacks a value."""
        coded = {}
        text_factors = []
        for factor, values in self.values.items():
            values = values.iloc[rows]
            if values.ndim > 1:
                coded[factor] = values.to_numpy(float)
            elif not factor.is_coded and _holds_amounts(values):
                coded[factor] = as_numbers(values).to_numpy()
            else:
                coded[factor], variable = _categories(factor, values, stated)
                is_meant = factor.is_coded or isinstance(values.dtype, pd.CategoricalDtype)
                if factor.levels is None and factor.name not in stated:
                    text_factors.append(TextFactor(variable, is_meant))
        try:
            with np.errstate(all="ignore"):
                matrix = code_terms([(), *self.terms], coded)
        except patsy.PatsyError as error:
            raise ValueError(f"The covariates cannot be coded.\n{error}") from error
        runs = matrix.design_info.term_name_slices.items()
        terms = [name for name, run in runs for _ in range(run.start, run.stop)]
        numbers = np.asarray(matrix)
        if not np.isfinite(numbers).all():
            row, column = np.argwhere(~np.isfinite(numbers))[0]
            raise ValueError(
                f"The covariate {terms[column]!r} is {numbers[row, column]} in row "
                f"{plain(values.index[row])!r}. Correct it, or leave such rows out with subset=."
            )
        return CovariateMatrix(numbers[:, 1:], tuple(terms[1:]), text_factors)


def _holds_amounts(values: pd.Series) -> bool:
    """Tell whether a column holds numbers or times. Truth values are a factor, as in patsy."""
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind != "O":
        return values.dtype.kind in "iufMm"
    return pd.api.types.infer_dtype(values) in (
        *("integer", "floating", "mixed-integer-float", "decimal"),
        *("date", "datetime", "datetime64", "timedelta", "timedelta64"),
    )


def _categories(factor: Factor, values: pd.Series, stated: Choice) -> tuple[Any, Variable]:
    """Return a factor as patsy takes it, with the levels that occur or that ``C()`` lists."""
    column = read_column(factor.name, values, limited=False, keeps_blanks=True)
    seen = np.flatnonzero(np.bincount(column.codes, minlength=len(column.labels)))
    variable = Variable(factor.name, factor.levels or _levels(column, seen, stated))
    if len(variable.levels) > _MOST_LEVELS:
        raise ValueError(
            f"The covariate {factor.code!r} has {len(variable.levels):,} levels in {len(values):,} "
            f"rows, past the limit of {_MOST_LEVELS}. If it is a number, convert it with "
            "pd.to_numeric and drop any C(). If it labels clusters, pass it as cluster=."
        )
    categories = variable.column(match_levels(column, seen, variable)[0][column.codes])
    # patsy reads a plain Categorical far more quickly than one within C().
    if factor.contrast is not None:
        categories = patsy.builtins.C(categories, factor.contrast)
    return categories, variable


def _levels(column: Column, seen: Array, stated: Choice) -> tuple[Any, ...]:
    """Return the labels that occur, but for those that `levels=` shows to be misspelt."""
    labels = [column.labels[code] for code in seen]
    labels = labels if column.categorical else in_usual_order(labels)
    listed = stated.get(column.name, ())
    return distinct_values([*listed, *without_spellings_of(listed, labels)])
