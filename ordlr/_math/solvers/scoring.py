"""Constrained Fisher scoring on osqp (Dardanoni and Forcina 1998, section 3).

Each step minimises the quadratic approximation of the objective under the linear
constraints, and a line search keeps the real objective falling.
"""

import numpy as np
import osqp
from scipy import sparse

from ordlr._math.solvers.active_set import active_set
from ordlr._math.solvers.program import ConvexProgram, Solution
from ordlr._math.types import Array, Matrix

_SOLVED = (1, 2)  # osqp's codes for solved, and solved inaccurately


def fisher_scoring(program: ConvexProgram, max_steps: int) -> Solution:
    """Solve a programme of one table, from the null fit."""
    x, z = program.start, np.zeros(program.hard.shape)
    rows = np.flatnonzero(program.hard[:, 0])
    # osqp prints when it polishes with no active constraint, so one extra unknown is
    # pinned by an equality. Redirecting stdout instead would not be thread-safe.
    constraints = _with_pinned_unknown(program.constraints.sparse[rows])
    for _ in range(min(max_steps, 40)):
        answer = _quadratic_step(program, x, constraints, rows)
        if answer is None:
            break
        dx, z[rows] = answer
        step = _line_search(program, x, dx)
        x = x + step * dx
        if step * np.abs(dx).max() < 1e-4:
            break
    # osqp's tolerances are relative to the largest count; this restores small cells.
    active = program.hard & (z > 0) & (program.slack(x) < 1e-6)
    return active_set(program, x, z, active, min(max_steps, 8))


def _with_pinned_unknown(matrix: Matrix) -> Matrix:
    matrix = sparse.csc_matrix(matrix)
    n_rows, n_columns = matrix.shape
    parts = (
        np.append(matrix.data, 1.0),
        np.append(matrix.indices, n_rows),
        np.append(matrix.indptr, matrix.nnz + 1),
    )
    return sparse.csc_matrix(parts, shape=(n_rows + 1, n_columns + 1))


def _quadratic_step(
    program: ConvexProgram, x: Array, constraints: Matrix, rows: Array
) -> tuple[Array, Array] | None:
    information, gradient = program.quadratic(x)
    scale = information.diagonal().mean()
    if not 0 < scale < np.inf:
        return None
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        _with_pinned_unknown(information / scale),
        np.append(gradient / scale, 0.0),
        constraints,
        np.append(-program.slack(x)[rows], 1.0),
        np.append(np.full(rows.size, np.inf), 1.0),
        verbose=False,
        polishing=True,
        eps_abs=1e-7,
        eps_rel=1e-7,
    )
    result = solver.solve(raise_error=False)
    if result.info.status_val not in _SOLVED:
        return None
    return result.x[:-1, None], -scale * result.y[:-1, None]


def _line_search(program: ConvexProgram, x: Array, dx: Array) -> float:
    step = float(np.min(program.safe_step(dx)))
    while step > 1e-10:
        if program.change(x, step * dx) <= 0:
            return step
        step /= 2
    return 0.0
