"""From the terms of `adjust=` to a matrix of covariates."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ordlr._common.types import Array
from ordlr._input.formulas.formula import Formula, quote
from ordlr._input.tables.containers import single_column
from ordlr._input.tables.levels import plain, read_column
from ordlr._input.tables.table import Label

_MOST_LEVELS = 500  # of a factor, each of which is a column


class Covariates(NamedTuple):
    """An (n, p) matrix, and the term that each column belongs to."""

    matrix: Array
    terms: tuple[str, ...]


def read_adjust(adjust: Any, columns: Collection[Label], scope: patsy.EvalEnvironment) -> Formula:
    """Parse the right side of a formula, or a list of columns or terms."""
    if isinstance(adjust, list | tuple) and adjust and all(isinstance(t, str) for t in adjust):
        adjust = " + ".join(quote(term) if term in columns else term for term in adjust)
    if not isinstance(adjust, str) or not adjust.strip():
        raise TypeError(f"adjust must be terms such as 'age + C(region)'; got {adjust!r}.")
    formula = Formula.parse(adjust, columns, scope)
    if formula.description.lhs_termlist or not formula.variables:
        raise ValueError(f"adjust takes covariates alone, as in 'age + sex'; got {adjust!r}.")
    return formula


def refuse_compared_variables(covariates: Formula, compared: Collection[str]) -> None:
    """Refuse the columns of the group or the response among the covariates."""
    for name in covariates.variables:
        if name in compared:
            raise ValueError(
                f"{name!r} is the group or the response, so it cannot be in a covariate too; got "
                f"{covariates.text!r}. Leave out those terms. To let the trend differ between "
                "kinds of subject, make those strata."
            )


def build_covariates(formula: Formula, rows: pd.DataFrame) -> Covariates:
    """Evaluate the terms on the rows that are used, none of which lacks a value."""
    columns = {name: _for_patsy(name, single_column(rows, name)) for name in formula.variables}
    for code, names in formula.factor_columns.items():
        values = columns[names[0]]
        if code.startswith("C(") or isinstance(values.dtype, pd.CategoricalDtype):
            _check_levels(code, values.nunique(), len(rows))
    try:
        with np.errstate(all="ignore"):
            matrix = patsy.dmatrix(
                formula.description, columns, formula.environment, patsy.NAAction(NA_types=[])
            )
    except patsy.PatsyError as error:
        raise ValueError(
            f"The covariates {formula.text!r} cannot be evaluated.\n{error}"
        ) from error
    terms = [
        name
        for name, run in matrix.design_info.term_name_slices.items()
        for _ in range(run.start, run.stop)
    ]
    values = np.asarray(matrix)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"The covariate {terms[column]!r} is {values[row, column]} in row "
            f"{plain(rows.index[row])!r}. Correct it, or leave such rows out with subset=."
        )
    first = int(terms[0] == "Intercept")
    return Covariates(values[:, first:], tuple(terms[first:]))


def _for_patsy(name: str, values: pd.Series) -> pd.Series:
    """Return a column as floats, or as a Categorical of the labels that occur."""
    if values.dtype.kind in "Mm":
        return pd.Series((values - values.min()).dt.total_seconds().to_numpy(float))
    if values.dtype.kind in "biuf":
        return pd.Series(values.to_numpy(float))
    column = read_column(name, values, limited=False)
    if not column.categorical and all(isinstance(v, int | float) for v in column.labels):
        return pd.Series(np.array(column.labels, dtype=float)[column.codes])
    labels = pd.Index(column.labels, dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(column.codes, labels).remove_unused_categories())


def _check_levels(code: str, n_levels: int, n_rows: int) -> None:
    if n_levels > _MOST_LEVELS:
        raise ValueError(
            f"The covariate {code!r} has {n_levels:,} levels in {n_rows:,} rows, past the limit of "
            f"{_MOST_LEVELS}. If it is a number, convert it with pd.to_numeric and drop any C(). "
            "If it labels clusters, pass it as cluster=."
        )
