"""The model matrix of a formula, built by patsy on the table's cells."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ordlr._common.types import Array
from ordlr._inference.thresholds import MOST_GRADES
from ordlr._input.formulas.formula import Factor, Formula, code_terms
from ordlr._input.formulas.writing import (
    saturated_text,
    smaller_formulas,
    trend_text,
    with_levels,
    written,
)
from ordlr._input.tables.containers import Derived, LongFrame
from ordlr._input.tables.table import MAX_PARAMETER_CELLS, Table, require_few_cells
from ordlr._math.linalg import column_basis, in_span, spans
from ordlr._math.solvers.loglinear import association_columns, margin_indicators

# Above this, a plain factorial is recognised from its terms and not by its rank.
_RANK_CHECK_CELLS = 400
# Above this, a plain factorial's matrix is built only when a parameter is asked for.
_DEFERRED_CELLS = 1000


class MatrixColumns(NamedTuple):
    """A (cells, p) model matrix, with cells in the order of the flattened table."""

    matrix: Array
    names: tuple[str, ...]
    terms: tuple[tuple[str, int, int], ...]  # each term's name and run of columns


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """A formula's model. Its `columns` are None if `deferred_columns` is to build them.

    That uses the `parsed` formula, which a model that was opened from a file lacks.
    """

    formula: str
    saturated: bool
    columns: MatrixColumns | None
    parsed: Formula | None = field(default=None, repr=False)


def saturated_formula(table: Table) -> Formula:
    """Return the formula that orders each stratum separately."""
    return Formula.saturated(
        [Factor.of_column(v.name, v.numeric) for v in table.variables], "count"
    )


def parse_on_cells(text: str, table: Table, scope: patsy.EvalEnvironment) -> Formula:
    """Parse a formula that is about a table's variables."""
    grid = table.grid()
    cells = LongFrame(grid)
    for variable in [*table.variables, *(score.variable for score in table.scores)]:
        if variable.recipe:
            derived = Derived(grid[variable.name], {}, variable.recipe)
            cells = cells.with_derived(variable.name, derived)
    return Formula.parse(text, cells, scope)


def build_model_matrix(formula: Formula, table: Table) -> ModelMatrix:
    """Build a model, which must contain independence within strata and more."""
    n_cells = table.counts.size
    # A plain factorial can be built later from its terms alone. No other ever is, if it is huge.
    if n_cells > _DEFERRED_CELLS and _is_factorial(formula, table, n_cells <= MAX_PARAMETER_CELLS):
        return ModelMatrix(formula.text, True, None, formula)
    if n_cells > MAX_PARAMETER_CELLS and (hint := _uncoded_numbers(formula, table)):
        raise ValueError(f"The formula {formula.text!r} is too large to fit. {hint}".strip())
    require_few_cells(table, f"A formula other than {saturated_text(table, formula.text)!r}")
    matrix, info = _evaluate(formula, table)
    saturated = _is_large_factorial(formula, info, table)
    if not saturated:
        n_strata, n_groups, n_responses = table.counts.shape
        _check_independence(formula, table, matrix)
        added = association_columns(matrix.reshape(*table.counts.shape, -1))[:, 1:, 1:]
        most = n_strata * (n_groups - 1) * (n_responses - 1)
        rank = column_basis(added.reshape(most, added.shape[-1])).shape[1]
        saturated = rank == most
        if not rank:
            raise ValueError(
                f"The formula {formula.text!r} has no association between {table.group.name!r} "
                f"and {table.response.name!r} to order. {smaller_formulas(table, formula.text)}"
            )
    return ModelMatrix(formula.text, saturated, _columns(matrix, info))


def saturated_model_matrix(table: Table) -> ModelMatrix:
    """Return the model matrix that leaves every cell of a table free."""
    formula = saturated_formula(table)
    return ModelMatrix(formula.text, True, None, formula)


def deferred_columns(model_matrix: ModelMatrix, table: Table) -> MatrixColumns:
    """Build the columns of a plain factorial."""
    require_few_cells(table, "A method that needs the model's parameters")
    no_names = patsy.EvalEnvironment([])
    formula = model_matrix.parsed or parse_on_cells(model_matrix.formula, table, no_names)
    return _columns(*_evaluate(formula, table))


def _columns(matrix: Array, info: Any) -> MatrixColumns:
    matrix.flags.writeable = False
    terms = tuple((name, run.start, run.stop) for name, run in info.term_name_slices.items())
    return MatrixColumns(matrix, tuple(info.column_names), terms)


def _is_factorial(formula: Formula, table: Table, plainly: bool) -> bool:
    """Tell whether a formula crosses all the variables, and `plainly`, with no coding named."""
    factors = {factor.name: factor for factor in formula.factors if factor.expression is None}
    for variable in table.variables:
        factor = factors.get(variable.name)
        if factor is None or (variable.numeric and not factor.is_coded):
            return False
        if plainly and factor.has_options:
            return False
    n_variables = len(table.variables)
    return len(formula.factors) == n_variables and len(formula.right) == 2**n_variables


def build_null_matrix(formula: Formula, table: Table, model: ModelMatrix) -> Array:
    """Build a null state, which must lie in the model and keep the group sizes."""
    matrix, _ = _evaluate(formula, table)
    columns = None if model.saturated else model.columns
    if columns is not None and not in_span(column_basis(columns.matrix), matrix).all():
        raise ValueError(
            f"null={formula.text!r} lies outside the model {model.formula!r}. A null hypothesis "
            "is the model with some terms left out."
        )
    if not in_span(column_basis(matrix), margin_indicators(table.counts.shape, 1)).all():
        sizes = " * ".join(map(with_levels, table.variables[:-1]))
        raise ValueError(
            f"null={formula.text!r} must contain {sizes!r}, because contrasts take the "
            "group sizes as given."
        )
    return matrix


def _evaluate(formula: Formula, table: Table) -> tuple[Array, Any]:
    grid = table.grid()
    values = {factor: _on_cells(factor, grid) for factor in formula.factors}
    if not values:  # patsy cannot count the rows of an intercept alone
        return np.ones((table.counts.size, len(formula.right))), None
    try:
        with np.errstate(all="ignore"):
            matrix = code_terms(formula.right, values)
    except patsy.PatsyError as error:
        raise ValueError(f"The terms of {formula.text!r} cannot be coded.\n{error}") from error
    if not np.isfinite(matrix).all():
        raise ValueError(f"Every term of {formula.text!r} must be finite in every cell.")
    return np.asarray(matrix), matrix.design_info


def _on_cells(factor: Factor, grid: dict[str, pd.Series]) -> Any:
    """Return a factor's value in each cell, as patsy takes it."""
    expression = factor.expression
    try:
        values = expression.evaluate(grid) if expression else grid[factor.name]
        if expression and not (expression.inputs and expression.is_row_wise(grid)):
            raise ValueError("it is not a function of the cell's own levels")
    except Exception as error:  # the caller's own code can raise anything
        raise ValueError(
            f"{factor.code!r} cannot be evaluated on the table's cells: {str(error).rstrip('.')}. "
            "Make it a column of data first."
        ) from error
    return patsy.builtins.C(values, factor.contrast, factor.levels) if factor.is_coded else values


def _is_large_factorial(formula: Formula, info: Any, table: Table) -> bool:
    if not _RANK_CHECK_CELLS < table.counts.size == len(info.column_names):
        return False
    columns = {factor.code: factor.columns for factor in formula.factors}
    found = [
        (columns[factor.code], len(details.categories or ()))
        for factor, details in info.factor_infos.items()
    ]
    return sorted(found) == sorted(([v.name], len(v.levels)) for v in table.variables)


def _check_independence(formula: Formula, table: Table, matrix: Array) -> None:
    # A model matrix that reaches a random point of a subspace contains all of it.
    rng = np.random.default_rng(0)
    n_strata, n_groups, n_responses = table.counts.shape
    point = rng.normal(size=(n_strata, n_groups, 1)) + rng.normal(size=(n_strata, 1, n_responses))
    if not spans(matrix, point.ravel()):
        raise ValueError(
            f"The formula {formula.text!r} does not contain the independence of "
            f"{table.group.name!r} and {table.response.name!r}"
            f"{' within each stratum' if table.strata else ''}, which is the null hypothesis. "
            f"{_uncoded_numbers(formula, table)}{smaller_formulas(table, formula.text)}"
        )


def _uncoded_numbers(formula: Formula, table: Table) -> str:
    """Name the numbers that the formula takes as one slope, and show the call that needs no C()."""
    coded = {name for factor in formula.factors if factor.is_coded for name in factor.columns}
    uncoded = [v.name for v in table.variables if v.numeric and len(v.levels) > 2]
    if not (uncoded := [name for name in uncoded if name not in coded]):
        return ""
    count = table.count_name if formula.left else None
    strata = [variable.name for variable in table.strata]
    call = trend_text(written(table.response), written(table.group), strata, count)
    # A few levels that are all uncoded may be a slip in a loglinear formula.
    if not coded and len(table.response.levels) <= MOST_GRADES:
        call = "ordlr.trend"
    return (
        f"Numbers such as {uncoded[-1]!r} need C() to get one effect per level, which {call} does "
        "for you. "
    )
