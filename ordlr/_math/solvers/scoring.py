"""Constrained Fisher scoring, on osqp (Dardanoni and Forcina 1998, section 3).

Each step minimises a quadratic approximation of the objective under the constraints, and a
line search keeps the real objective falling. Once the steps are small, osqp's multipliers
show which constraints bind, and `active_set` solves for those exactly.

A programme's tables, such as the strata of one fit, are laid end to end as one problem.
"""

import numpy as np
from scipy import sparse

from ordlr._common.types import Array, Matrix
from ordlr._math.solvers.active_set import active_set
from ordlr._math.solvers.osqp_calls import QuadraticSolver
from ordlr._math.solvers.program import ConvexProgram, Solution

_MOST_STEPS, _MOST_FINISHING_STEPS, _MOST_HALVINGS = 40, 10, 20
# A step that changes no fitted count by more than this fraction is near enough to finish.
_SMALL_CHANGE = 0.03
# A step must keep this share of any probability that has observations.
_KEPT_SHARE = 0.1
# osqp prints an error if rounding leaves the Hessian indefinite.
_DIAGONAL_BOOST = 1 + 1e-9


def fisher_scoring(program: ConvexProgram, max_steps: int) -> Solution:
    """Take osqp's steps from the null fit, and finish exactly."""
    steps = _QuadraticSteps(program)
    x = program.start
    z = np.zeros(program.hard.shape)
    for _ in range(min(max_steps, _MOST_STEPS)):
        found = steps.at(x, z)
        if found is None:
            break
        dx, z = found
        change = program.relative_change(x, dx)
        x = x + _step_lengths(program, x, dx, z) * dx
        if change.max() < _SMALL_CHANGE:
            binding = program.hard & (z / steps.units > program.slack(x))
            return active_set(program, x, z, binding, min(max_steps, _MOST_FINISHING_STEPS))
    return Solution(x.copy(), z, np.zeros(x.shape[1], dtype=bool))


def _step_lengths(program: ConvexProgram, x: Array, dx: Array, z: Array) -> Array:
    """Halve each table's step until its objective does not rise."""

    def merit(point: Array) -> Array:
        # osqp meets the constraints only roughly, and must not be rewarded for that.
        breaches = np.maximum(-program.slack(point), 0.0)
        return np.asarray(program.objective(point) + 2 * (z * breaches).sum(axis=0))

    lengths: Array = np.ones(x.shape[1]) * program.safe_step(dx)
    before = merit(x)
    is_large = program.relative_change(x, dx) >= _SMALL_CHANGE
    for _ in range(_MOST_HALVINGS):
        rises = is_large & ~(merit(x + lengths * dx) <= before)
        if not rises.any():
            break
        lengths[rises] /= 2
    return lengths


class _QuadraticSteps:
    """The quadratic programmes of one fit, which share one osqp workspace."""

    def __init__(self, program: ConvexProgram) -> None:
        self._program = program
        n_tables = program.start.shape[1]
        self._solver = QuadraticSolver(_side_by_side(program.constraints.by_column, n_tables))
        self._hessian = _Hessian(program.terms, n_tables)
        # Dividing by a typical curvature gives osqp's tolerances one meaning in every table.
        self.units = self._hessian.typical_diagonal(program.derivatives(program.start)[1])

    def at(self, x: Array, z: Array) -> tuple[Array, Array] | None:
        """Return the step from `x` and its multipliers, unless osqp finds none."""
        program = self._program
        gradient, curvatures = program.derivatives(x)
        slack = program.slack(x)
        lower = np.where(program.hard, -slack, -np.inf)
        if program.log_weights is not None:
            lower = np.where(program.hard, lower, (_KEPT_SHARE - 1) * slack)
        answer = self._solver.solve(
            self._hessian.upper_triangle(curvatures / self.units),
            (gradient / self.units).T.ravel(),
            lower.T.ravel(),
            (z / self.units).T.ravel(),
        )
        if answer is None:
            return None
        n_tables = x.shape[1]
        dx = answer.x.reshape(n_tables, -1).T
        return dx, answer.multipliers.reshape(n_tables, -1).T * self.units


class _Hessian:
    """The matrices B' diag(curvatures) B of all the tables, along one diagonal."""

    def __init__(self, terms: Matrix, n_tables: int) -> None:
        self._terms = terms
        self._squares = terms * terms
        linked = abs(terms).T @ abs(terms)
        if sparse.issparse(terms):
            upper = sparse.triu(linked + sparse.eye_array(terms.shape[1]))
        else:
            upper = np.triu(linked + np.eye(terms.shape[1]))
        pattern = sparse.csc_matrix(upper)
        pattern.sort_indices()
        self._rows = pattern.indices
        self._columns = np.arange(terms.shape[1]).repeat(np.diff(pattern.indptr))
        self._boost = np.where(self._rows == self._columns, _DIAGONAL_BOOST, 1.0)
        self._matrix = _side_by_side(pattern, n_tables)
        self._products = None
        if sparse.issparse(terms):
            by_column = sparse.csr_array(terms.T)
            self._products = by_column[self._rows] * by_column[self._columns]

    def typical_diagonal(self, curvatures: Array) -> Array:
        """Return each table's mean diagonal entry."""
        return np.asarray((self._squares.T @ curvatures).mean(axis=0))

    def upper_triangle(self, curvatures: Array) -> Matrix:
        """Return the matrix for (terms, B) curvatures, always in the same sparse pattern."""
        if self._products is None:
            hessians = (self._terms.T * curvatures.T[:, None, :]) @ self._terms
            entries = hessians[:, self._rows, self._columns]
        else:
            entries = (self._products @ curvatures).T
        self._matrix.data = (entries * self._boost).ravel()
        return self._matrix


def _side_by_side(block: Matrix, copies: int) -> Matrix:
    """Return copies of a `csc_matrix` along a diagonal."""
    if copies == 1:
        return block
    # SciPy's block_diag would take longer than a small fit.
    n_rows, n_columns = block.shape
    rows = np.add.outer(n_rows * np.arange(copies), block.indices).ravel()
    starts = np.append(0, np.tile(np.diff(block.indptr), copies).cumsum())
    entries = np.tile(block.data, copies), rows, starts
    return sparse.csc_matrix(entries, shape=(copies * n_rows, copies * n_columns))
