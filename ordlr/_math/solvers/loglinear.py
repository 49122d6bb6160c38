"""Loglinear models smaller than the saturated one, with or without inequalities.

Empty cells can send a log mean to minus infinity. A linear programme finds the cells
for which that happens; they are exactly zero, and the rest have a finite fit.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from ordlr._math.fits import Fit, tables_last
from ordlr._math.linalg import in_span, row_basis, unit_rows
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.solvers.poisson import DesignProgram
from ordlr._math.types import Array

_BATCH_ENTRIES = 4_000_000


def margin_indicators(shape: tuple[int, ...], axis: int) -> Array:
    """Return one column for each stratum's groups (axis 1) or responses (axis 2)."""
    index = np.indices(shape).reshape(3, -1)
    margin = index[0] * shape[axis] + index[axis]
    indicators: Array = (margin[:, None] == np.arange(shape[0] * shape[axis])).astype(float)
    return indicators


def independence_design(shape: tuple[int, ...]) -> Array:
    """Return a (cells, p) design for independence within strata, not of full rank."""
    return np.hstack([margin_indicators(shape, 1), margin_indicators(shape, 2)])


def fit_loglinear(
    basis: Array,
    constraints: Array,
    counts: Array,
    start: Array,
    solve: Solver = solve_stack,
) -> Fit:
    """Fit log means `basis @ x` with `constraints @ x >= 0` to (B, cells) counts.

    `basis` is orthonormal. `start` holds positive means in the model, at which every
    constraint is zero.
    """
    fitted, converged = np.zeros(counts.shape), np.zeros(len(counts), dtype=bool)

    def fit(tables: Array, cells: Array, design: Array, rows: Array) -> None:
        block = np.ix_(tables, cells)
        program = DesignProgram(design, rows, tables_last(counts[block]), tables_last(start[block]))
        solution = solve(program)
        fitted[block], converged[tables] = program.fitted(solution.x).T, solution.optimal

    size = basis.shape[1] + len(constraints)
    batch = max(1, _BATCH_ENTRIES // (size * max(size, len(basis))))
    for first in range(0, len(counts), batch):
        tables = np.arange(first, min(first + batch, len(counts)))
        finite = surely_finite(basis, counts[tables])
        for table in tables[~finite]:
            cells, rows = _finite_part(basis, constraints, counts[table] > 0)
            finite[table - first] = cells.all()
            if not cells.all():
                span = row_basis(np.vstack([basis[cells], constraints[rows]]))
                fit(table[None], cells, basis[cells] @ span, constraints[rows] @ span)
        if finite.any():
            fit(tables[finite], np.arange(len(basis)), basis, constraints)
    return Fit(fitted, converged)


def surely_finite(basis: Array, counts: Array) -> Array:
    """Tell which tables' positive cells determine every parameter by themselves."""
    seen = counts > 0
    finite = np.asarray(seen.all(axis=1))
    grams = (basis.T * seen[~finite, None, :]) @ basis
    finite[~finite] = np.linalg.eigvalsh(grams)[:, 0] > 1e-9
    return finite


def _finite_part(basis: Array, constraints: Array, seen: Array) -> tuple[Array, Array]:
    """Return the cells whose fit is positive, and the constraints that stay finite.

    The likelihood rises for ever along a direction that keeps the positive cells,
    lowers some empty ones, and breaks no constraint. One such direction moves all that
    any of them can move.
    """
    directions = linalg.null_space(basis[seen], rcond=1e-10)
    moves = np.vstack([-basis[~seen], constraints]) @ directions
    moves[np.abs(moves) < 1e-11] = 0.0
    n_moves, n_directions = moves.shape
    result = optimize.linprog(
        np.repeat([0.0, -1.0], [n_directions, n_moves]),
        A_ub=sparse.hstack([sparse.csr_array(-unit_rows(moves)), sparse.eye_array(n_moves)]),
        b_ub=np.zeros(n_moves),
        bounds=[(None, None)] * n_directions + [(0, 1)] * n_moves,
    )
    # Should the programme fail, nothing is dropped and the optimality check decides.
    stays = result.x[n_directions:] < 0.5 if result.success else np.ones(n_moves, bool)
    cells, n_empty = seen.copy(), np.count_nonzero(~seen)
    cells[~seen] = stays[:n_empty]
    return cells, stays[n_empty:]


class Estimates(NamedTuple):
    """Linear functions of the parameters, where a fit determines them."""

    values: Array  # NaN where it does not
    factors: Array  # rows whose inner products are the covariance


def estimate_functions(basis: Array, functions: Array, means: Array) -> Estimates:
    """Evaluate the rows of `functions` at fitted `means`, some of which may be zero."""
    support = means > 0
    span = np.eye(basis.shape[1]) if support.all() else row_basis(basis[support])
    design, reduced = basis[support] @ span, functions @ span
    coefficients = np.linalg.lstsq(design, np.log(means[support]), rcond=None)[0]
    triangle = np.linalg.qr(design * np.sqrt(means[support, None]), mode="r")
    factors = linalg.solve_triangular(triangle, reduced.T, trans="T").T
    values = np.where(in_span(span, functions.T), reduced @ coefficients, np.nan)
    return Estimates(values, factors)
