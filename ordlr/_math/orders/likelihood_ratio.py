"""The likelihood ratio order: every local log odds ratio is at least zero.

The constraints are linear in the log means, and symmetric in groups and responses.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ordlr._common.types import Array
from ordlr._math.fits import Fit, tables_last
from ordlr._math.laws.chain import chain_factors, chain_law
from ordlr._math.laws.mixture import Mixture
from ordlr._math.linalg import differences
from ordlr._math.orders.base import Bounds, Order
from ordlr._math.orders.graphs import Graph, chain
from ordlr._math.orders.hazard_rate import HazardRate, fit_hazards
from ordlr._math.solvers import Solver
from ordlr._math.solvers.poisson import PoissonProgram
from ordlr._math.solvers.program import ConstraintMatrix
from ordlr._math.tables import null_fit
from ordlr._math.work import Effort


class LikelihoodRatio(Order):
    name = "likelihood_ratio"
    title = "likelihood ratio order"
    odds_name = "local odds ratios"
    strict_scale = "log odds ratio"
    loglinear = True
    weaker = HazardRate()

    def sides(self, n_responses: int) -> tuple[Array, Array]:
        shape = n_responses - 1, n_responses
        return np.eye(*shape), np.eye(*shape, k=1)

    def fit_live(self, counts: Array, graph: Graph, solve: Solver) -> Fit:
        _, n_groups, n_responses = counts.shape
        if graph.is_chain and n_responses > n_groups:  # the band is as wide as a row is long
            fitted, converged = self.fit_live(counts.swapaxes(1, 2), chain(n_responses), solve)
            return Fit(fitted.swapaxes(1, 2), converged)
        if n_responses == 2:
            return fit_hazards(counts, graph, solve)
        support = _chain_support(counts) if graph.is_chain else _support(counts, graph)
        constraints, hard = _constraints_on(support, graph)
        tables = map(tables_last, (counts, null_fit(counts), support, hard))
        program = PoissonProgram(constraints, *tables)
        program.dependent = not graph.is_tree
        solution = solve(program)
        return Fit(program.fitted(solution.x).T.reshape(counts.shape), solution.optimal)

    def response_factors(self, shares: Array) -> tuple[Array, Array]:
        return chain_factors(shares)

    def has_closed_form(self, n_groups: Array, n_responses: Array) -> Array:
        return np.asarray(np.minimum(n_groups, n_responses) <= 2)

    def two_group_law(self, responses: Array, rng: np.random.Generator, effort: Effort) -> Mixture:
        return chain_law(responses, rng, effort)

    def null_law(
        self,
        graph: Graph,
        groups: Array,
        responses: Array,
        rng: np.random.Generator,
        effort: Effort,
    ) -> Mixture:
        if graph.is_chain:  # one orientation for a table and its transpose, for the same draws
            groups, responses = sorted([groups, responses], key=lambda v: (-v.size, v.tolist()))
            graph = chain(groups.size)
        return super().null_law(graph, groups, responses, rng, effort)

    def bounds(self, column: Mixture, m: int, k: int) -> Bounds:
        return Bounds(Mixture.binomial(1), column, column.repeated(k), Mixture.binomial(m * k))

    def least_favorable(self, m: int, k: int) -> Mixture:
        return Mixture.binomial(1, extra_df=m * k - 1)

    def strict_terms(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        return np.log(high / low), -1 / low, 1 / high


@lru_cache(maxsize=128)
def _local_constraints(graph: Graph, n_responses: int) -> ConstraintMatrix:
    return ConstraintMatrix(sparse.kron(graph.incidence, differences(n_responses), format="csr"))


def _constraints_on(support: Array, graph: Graph) -> tuple[ConstraintMatrix, Array]:
    """Return the constraints, and which of them lie within each table's support."""
    n_tables, _, n_responses = support.shape
    local = _local_constraints(graph, n_responses)
    shared = support[:, graph.edges[:, 0]] & support[:, graph.edges[:, 1]]
    hard = (shared[:, :, 1:] & shared[:, :, :-1]).reshape(n_tables, -1)
    if graph.is_chain or shared.all():
        return local, hard
    # Two groups can both lack a response that a third one has. Their odds ratio spans it.
    previous = np.maximum.accumulate(np.where(shared, np.arange(n_responses), -1), axis=2)
    tables, edges, cuts = np.nonzero(
        shared[:, :, 1:] & ~shared[:, :, :-1] & (previous[:, :, :-1] >= 0)
    )
    if not tables.size:
        return local, hard
    found = np.column_stack([edges, previous[tables, edges, cuts], cuts + 1])
    spans, which = np.unique(found, axis=0, return_inverse=True)
    ends = np.eye(n_responses)[spans[:, 2]] - np.eye(n_responses)[spans[:, 1]]
    rows = graph.incidence[spans[:, 0]].toarray()[:, :, None] * ends[:, None]
    spanned = np.zeros((n_tables, len(spans)), dtype=bool)
    spanned[tables, which.ravel()] = True
    matrix = sparse.vstack([local.sparse, sparse.csr_array(rows.reshape(len(spans), -1))])
    return ConstraintMatrix(matrix), np.hstack([hard, spanned])


def _support(counts: Array, graph: Graph) -> Array:
    """Mark the cells with a positive fit.

    Two of them that are discordant along an edge make both concordant corners positive.
    """
    spread = np.logical_or.accumulate
    support = counts > 0
    low, high = graph.edges.T
    into_low, into_high = (np.eye(graph.size)[:, ends] for ends in (low, high))
    while not support.all():
        lower, higher = support[:, low], support[:, high]
        gained = into_low @ (higher & spread(lower[:, :, ::-1], axis=2)[:, :, ::-1])
        gained += into_high @ (lower & spread(higher, axis=2))
        if not gained[~support].any():
            break
        support |= gained > 0
    return support


def _chain_support(counts: Array) -> Array:
    """Mark the cells with a count both to their north-east and to their south-west.

    In a chain exactly these have a positive fit, so one pass finds them.
    """
    spread = np.logical_or.accumulate
    seen = counts > 0
    if seen.all():
        return seen
    north_east = spread(spread(seen[:, :, ::-1], axis=2)[:, :, ::-1], axis=1)
    south_west = spread(spread(seen, axis=2)[:, ::-1], axis=1)[:, ::-1]
    support: Array = north_east & south_west
    return support
