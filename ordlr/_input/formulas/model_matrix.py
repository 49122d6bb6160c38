"""The model matrix of a formula, built by patsy on the table's cells."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import patsy

from ordlr._common.types import Array
from ordlr._inference.thresholds import MOST_GRADES
from ordlr._input.formulas.formula import (
    Formula,
    as_factor,
    capture_environment,
    factor_name,
    left_side,
    quote,
    trend_call,
)
from ordlr._input.tables.table import MAX_PARAMETER_CELLS, Table, Variable, require_few_cells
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
    """A formula's model. Its `columns` are None if `deferred_columns` is to build them."""

    formula: str
    saturated: bool
    columns: MatrixColumns | None


def saturated_formula(table: Table, given: str = "count ~") -> str:
    """Write the formula that orders each stratum separately, with the counts of `given`."""
    return f"{left_side(given)} {' * '.join(map(_as_factor, table.variables))}"


def build_model_matrix(formula: Formula, table: Table) -> ModelMatrix:
    """Build a model, which must contain independence within strata and more."""
    n_cells = table.counts.size
    # A plain factorial can be built later from its text alone. No other ever is, if it is huge.
    if n_cells > _DEFERRED_CELLS and _is_factorial(formula, table, n_cells <= MAX_PARAMETER_CELLS):
        return ModelMatrix(formula.text, True, None)
    if n_cells > MAX_PARAMETER_CELLS and (hint := _uncoded_numbers(formula, table)):
        raise ValueError(f"The formula {formula.text!r} is too large to fit. {hint}".strip())
    require_few_cells(table, f"A formula other than {saturated_formula(table, formula.text)!r}")
    matrix, info = _evaluate(formula, table)
    for variable in (table.group, table.response):
        _check_recodings(formula, info, variable)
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
    return ModelMatrix(saturated_formula(table), True, None)


def deferred_columns(model_matrix: ModelMatrix, table: Table) -> MatrixColumns:
    """Build the columns of a plain factorial."""
    require_few_cells(table, "A member that needs the model's parameters")
    names = [variable.name for variable in table.variables]
    return _columns(
        *_evaluate(Formula.parse(model_matrix.formula, names, capture_environment({})), table)
    )


def _columns(matrix: Array, info: Any) -> MatrixColumns:
    matrix.flags.writeable = False
    terms = tuple((name, run.start, run.stop) for name, run in info.term_name_slices.items())
    return MatrixColumns(matrix, tuple(info.column_names), terms)


def _is_factorial(formula: Formula, table: Table, plainly: bool) -> bool:
    """Tell whether a formula crosses all the variables, and `plainly`, with no coding named."""
    codes = []
    for variable in table.variables:
        name = quote(variable.name)
        factors = [code for code, used in formula.factor_columns.items() if used == [variable.name]]
        spellings = [f"C({name})"] if variable.numeric else [f"C({name})", name]
        if len(factors) != 1:
            return False
        if factors[0] not in spellings and (plainly or not factors[0].startswith(f"C({name},")):
            return False
        codes += factors
    has_no_others = len(codes) == len(formula.factor_columns)
    return has_no_others and len(formula.description.rhs_termlist) == 2 ** len(codes)


def build_null_matrix(formula: Formula, table: Table, model: ModelMatrix) -> Array:
    """Build a null state, which must lie in the model and keep the group sizes."""
    matrix, _ = _evaluate(formula, table)
    columns = None if model.saturated else model.columns
    if columns is not None and not in_span(column_basis(columns.matrix), matrix).all():
        raise ValueError(
            f"null={formula.text!r} lies outside the model {model.formula!r}. A null state "
            "is the model with some terms left out."
        )
    if not in_span(column_basis(matrix), margin_indicators(table.counts.shape, 1)).all():
        sizes = " * ".join(map(_as_factor, table.variables[:-1]))
        raise ValueError(
            f"null={formula.text!r} must contain {sizes!r}, because contrasts take the "
            "group sizes as given."
        )
    return matrix


def smaller_formulas(table: Table, given: str) -> str:
    """Show what can be fitted in place of `given`, in the table's own variables."""
    *strata, x, y = map(_as_factor, table.variables)
    left = left_side(given)
    s = " * ".join(strata)
    shown = f"Use {saturated_formula(table, given)!r}"
    margins = f"{s} * {x} + {s} * {y}" if strata else f"{x} + {y}"
    if table.group.numeric and table.response.numeric:
        linear = f"{left} {margins} + {quote(table.group.name)}:{quote(table.response.name)}"
        shown += f", or {linear!r} for a linear-by-linear association"
    if strata:
        shown += f", or {f'{left} {margins} + {x}:{y}'!r} for a common association"
    return f"{shown}."


def _as_factor(variable: Variable) -> str:
    return as_factor(variable.name, variable.numeric)


def _evaluate(formula: Formula, table: Table) -> tuple[Array, Any]:
    grid = table.grid()
    right_side = patsy.ModelDesc([], formula.description.rhs_termlist)
    try:
        with np.errstate(all="ignore"):
            matrix = patsy.dmatrix(right_side, grid, formula.environment, NA_action="raise")
        info = matrix.design_info
        values = np.asarray(matrix)
        follows_cells = _follows_cells(formula, info, grid, values)
    except patsy.PatsyError as error:
        raise ValueError(
            f"The formula {formula.text!r} cannot be evaluated on the table's cells. Make "
            f"any derived variable a column of data first.\n{error}"
        ) from error
    if not (np.isfinite(values).all() and follows_cells):
        raise ValueError(
            f"Every term of {formula.text!r} must be a finite function of the data's columns "
            "in one row. Make ranks, median splits and outside arrays a column of data first."
        )
    return values, info


def _follows_cells(formula: Formula, info: Any, grid: dict[str, Any], values: Array) -> bool:
    """Catch terms that look beyond their own row, and so differ between cells and rows."""
    plain = {form.format(quote(name)) for name in grid for form in ("{}", "C({})")}
    if plain.issuperset(formula.factor_columns):
        return True
    # Reorder the cells, and pile weight on the last of them.
    cells = np.arange(len(values))
    rolled = np.append(np.roll(cells, 1), np.full(min(cells.size + 1, 500), cells[-1]))
    moved = {name: column.iloc[rolled].reset_index(drop=True) for name, column in grid.items()}
    with np.errstate(all="ignore"):
        try:
            (again,) = patsy.build_design_matrices([info], moved, NA_action="raise")
        except patsy.PatsyError:
            return False
    return bool(np.allclose(again, values[rolled]))


def _check_recodings(formula: Formula, info: Any, variable: Variable) -> None:
    """Refuse a function that merges or reorders levels, since the table would ignore it."""
    categories = {factor.code: details.categories for factor, details in info.factor_infos.items()}
    levels = variable.column(np.arange(len(variable.levels)))
    for code in formula.recodings(variable.name):
        values = formula.evaluate(code, {variable.name: levels})
        values = values.data if hasattr(values, "contrast") else values  # what C() returns
        if categories[code] is not None:
            values = [categories[code].index(value) for value in values]
        if np.ndim(values) == 1 and not (np.diff(values) > 0).all():
            raise ValueError(
                f"{code!r} merges or reorders the levels of {variable.name!r}. Make it a column "
                "of data first, or state the order with levels= or direction=."
            )


def _is_large_factorial(formula: Formula, info: Any, table: Table) -> bool:
    if not _RANK_CHECK_CELLS < table.counts.size == len(info.column_names):
        return False
    found = [
        (formula.factor_columns[factor.code], len(details.categories or ()))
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
    coded = {factor_name(code) for code in formula.factor_columns if code.startswith("C(")}
    uncoded = [v.name for v in table.variables if v.numeric and len(v.levels) > 2]
    if not (uncoded := [name for name in uncoded if name not in coded]):
        return ""
    count = table.count_name if formula.description.lhs_termlist else None
    call = trend_call(table.response.name, table.group.name, [v.name for v in table.strata], count)
    # A few levels that are all uncoded may be a slip in a loglinear formula.
    if not coded and len(table.response.levels) <= MOST_GRADES:
        call = "ordlr.trend"
    return (
        f"Numbers such as {uncoded[-1]!r} need C() to get one effect per level, which {call} does "
        "for you. "
    )
