"""The fit of cumulative probabilities that do not rise along any edge of a graph."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ordlr._common.types import Array
from ordlr._math.fits import tables_last
from ordlr._math.linalg import differences
from ordlr._math.orders.graphs import Graph
from ordlr._math.solvers import Solver
from ordlr._math.solvers.multinomial import MultinomialProgram
from ordlr._math.solvers.program import ConstraintMatrix
from ordlr._math.tables import column_totals, row_shares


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
