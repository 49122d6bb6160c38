"""The fit of cumulative probabilities that do not rise along any edge of a graph."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ordlr._common.types import Array, Matrix
from ordlr._math.fits import tables_last
from ordlr._math.linalg import differences
from ordlr._math.orders.graphs import Graph
from ordlr._math.solvers import Solver
from ordlr._math.solvers.banded import NewtonSolve, factor_sparse
from ordlr._math.solvers.program import ConstraintMatrix, ConvexProgram, count_unit
from ordlr._math.tables import column_totals, row_shares

# The ridges on the unknowns and on the hard constraints with pivoting, and on both without.
_UNKNOWNS_RIDGE, _CONSTRAINTS_RIDGE, _BANDED_RIDGE = 1e-12, 1e-6, 1e-9


class MultinomialProgram(ConvexProgram):
    """Minimise -sum(counts * log s), where the first slacks are cell probabilities.

    `counts` is (cells, B). The slacks after the cells are the order's inequalities.
    An empty cell is a hard constraint.
    """

    log_weights: Array
    _per_table = ("log_weights", "hard", "start", "total")

    def __init__(
        self, constraints: ConstraintMatrix, offset: Array, counts: Array, start: Array
    ) -> None:
        self.constraints = constraints
        self.offset = offset[:, None]
        self.start = start
        self.log_weights = np.zeros((len(offset), counts.shape[1]))
        self.log_weights[: len(counts)] = counts / count_unit(counts)
        self.hard = self.log_weights == 0
        self.total = self.log_weights.sum(axis=0)

    def slack(self, x: Array) -> Array:
        slack: Array = self.constraints.matrix @ x + self.offset
        return slack

    @property
    def terms(self) -> Matrix:
        return self.constraints.matrix

    def _probabilities(self, x: Array) -> Array:
        """Return the probabilities of the cells with observations, and 1 for other slacks."""
        return np.where(self.hard, 1.0, self.slack(x))

    def objective(self, x: Array) -> Array:
        return np.asarray(-(self.log_weights * np.log(self._probabilities(x))).sum(axis=0))

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        probabilities = self._probabilities(x)
        slopes = self.log_weights / probabilities
        return -(self.constraints.transposed @ slopes), slopes / probabilities

    def relative_change(self, x: Array, dx: Array) -> Array:
        changes = np.where(self.hard, 0.0, self.constraints.matrix @ dx)
        return np.asarray(np.abs(changes / self._probabilities(x)).max(axis=0))

    def means(self, x: Array) -> Array:
        return x

    def gradient(self, means: Array) -> float:
        return 0.0

    def gradient_scale(self, means: Array) -> float:
        return 0.0

    def safe_step(self, dx: Array) -> float:
        return 1.0

    def factor(self, means: Array, give: Array, pivot: bool) -> NewtonSolve:
        # Empty cells leave unknowns free and make constraints dependent; a ridge on
        # each half of the system keeps the step defined.
        constraints, total = self.constraints, self.total
        if pivot:
            # Multipliers as shares of the total are on the unknowns' scale, as pivoting needs.
            ridge = sparse.eye_array(len(means)) * (_UNKNOWNS_RIDGE / total[0])
            scaled = factor_sparse(
                ridge, constraints.sparse, give * total + _CONSTRAINTS_RIDGE * self.hard / total
            )

            def unscaled(dual: Array, primal: Array) -> tuple[Array, Array]:
                dx, shares = scaled(dual / total, primal)
                return dx, shares * total

            return unscaled

        stiffness = 1 / (give + _BANDED_RIDGE / total)
        solve_unknowns = constraints.column_gram.factor(stiffness, _BANDED_RIDGE)

        def solve(dual: Array, primal: Array) -> tuple[Array, Array]:
            dx = solve_unknowns(dual + constraints.transposed @ (stiffness * primal))
            return dx, stiffness * (primal - constraints.matrix @ dx)

        return solve

    def interior_start(self) -> tuple[Array, Array]:
        # On the central path, and above any slack or multiplier of the optimum.
        return np.ones(self.hard.shape), self.log_weights + self.total


def pooled_cumulative(counts: Array) -> Array:
    """Return the (B, 1, J - 1) cumulative probabilities under homogeneity."""
    return np.cumsum(row_shares(column_totals(counts)), axis=2)[:, :, :-1]


def fit_cumulative(counts: Array, graph: Graph, solve: Solver) -> tuple[Array, Array]:
    """Return the (B, I, J - 1) fit of tables with no empty response, and which are optimal."""
    n_tables, n_groups, n_responses = counts.shape
    constraints, offset, layout = _constraints(graph, n_responses)
    start = tables_last(np.repeat(pooled_cumulative(counts), n_groups, axis=1))[layout]
    solution = solve(MultinomialProgram(constraints, offset, tables_last(counts), start))
    return solution.x[np.argsort(layout)].T.reshape(n_tables, n_groups, -1), solution.optimal


@lru_cache(maxsize=128)
def _constraints(graph: Graph, n_responses: int) -> tuple[ConstraintMatrix, Array, Array]:
    """Return A, b and the unknowns' order, which runs along the table's shorter side."""
    n_groups = graph.size
    positions = np.arange(n_groups * (n_responses - 1)).reshape(n_groups, -1)
    layout = (positions if n_responses <= n_groups else positions.T).ravel()
    cells = sparse.kron(sparse.eye_array(n_groups), -differences(n_responses).T)
    order = sparse.kron(-graph.incidence, sparse.eye_array(n_responses - 1))
    matrix = sparse.csr_array(sparse.vstack([cells, order]))[:, layout]
    matrix.eliminate_zeros()
    offset = np.zeros(matrix.shape[0])
    offset[n_responses - 1 : n_groups * n_responses : n_responses] = 1.0
    return ConstraintMatrix(matrix), offset, layout
