"""What an order must know, and what follows from that for every order.

Each order asks that an odds, of the responses on the high side of a cut against those
on its low side, does not fall along any edge of a graph of the groups. Under the null its
constraints have covariance E diag(1 / group shares) E' (x) C(response shares), where E is
the graph's incidence matrix and C belongs to the order (Dardanoni and Forcina 1998).
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._math import work
from ordlr._math.fits import Fit, snap_to_limits
from ordlr._math.laws import cones
from ordlr._math.laws.mixture import Mixture
from ordlr._math.orders.graphs import Graph, chain
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.tables import compact, distinct_rows, null_fit, occupied
from ordlr._math.work import Effort, chunks

# Cells fitted in one batch, so that the solvers' arrays stay in cache.
_BATCH_CELLS = 25_000
_ACTIVE_ERROR = 1e-9  # by which the odds ratio of a binding constraint may differ from 1


class Bounds(NamedTuple):
    """Laws that enclose the null distribution, from smallest to largest."""

    lower_global: Mixture
    lower: Mixture
    upper: Mixture
    upper_global: Mixture


class Order(ABC):
    """One stochastic order, always in the increasing direction."""

    name: str
    aliases: tuple[str, ...] = ()
    title: str
    odds_name: str
    strict_scale: str
    loglinear = False  # whether the constraints are linear in the log means
    weaker: "Order | None" = None  # an order that this one implies, and is quicker to fit

    @abstractmethod
    def sides(self, n_responses: int) -> tuple[Array, Array]:
        """Return (J - 1, J) indicators of the low and high side of each cut."""

    @abstractmethod
    def fit_live(self, counts: Array, graph: Graph, solve: Solver) -> Fit:
        """Fit (B, I, J) tables with no empty level, whose groups are all linked."""

    @abstractmethod
    def response_factors(self, shares: Array) -> tuple[Array, Array]:
        """Return F and G with F F' = C and G G' = C^-1, for shares of shape (..., J)."""

    @abstractmethod
    def bounds(self, column: Mixture, m: int, k: int) -> Bounds:
        """Return Theorems 2 and 3 for m by k constraints, given one column's law."""

    @abstractmethod
    def least_favorable(self, m: int, k: int) -> Mixture:
        """Return Theorem 4, the largest law of the goodness-of-fit statistic."""

    @abstractmethod
    def strict_terms(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Return each group's estimate at each cut, and its derivatives in both sides."""

    def fit(self, stack: Array, graph: Graph, solve: Solver = solve_stack) -> Fit:
        """Fit a (B, I, J) stack, setting each table's empty levels aside."""
        if graph.is_chain:
            return self._fit_linked(stack, graph, solve)
        fitted = stack.copy()
        converged = np.ones(len(stack), dtype=bool)
        live = occupied(stack, 2)
        for members in distinct_rows(live):
            if live[members[0]].sum() < 2:
                continue
            for groups, subgraph in graph.linked_sets(np.flatnonzero(live[members[0]])):
                cells = np.ix_(members, groups)
                fitted[cells], optimal = self._fit_linked(stack[cells], subgraph, solve)
                converged[members] &= optimal
        return Fit(fitted, converged)

    def _fit_linked(self, stack: Array, graph: Graph, solve: Solver) -> Fit:
        """Fit linked groups, of which only a chain's may be empty."""
        fitted = stack.copy()
        converged = np.ones(len(stack), dtype=bool)
        batch = max(1, _BATCH_CELLS // (stack.shape[1] * stack.shape[2]))
        for part in chunks(len(stack), batch):
            for members, cells in compact(stack[part]):
                counts = stack[part][cells]
                fit = self.fit_live(
                    counts, chain(counts.shape[1]) if graph.is_chain else graph, solve
                )
                fitted[part][cells] = snap_to_limits(fit.fitted, counts, null_fit(counts))
                converged[part][members] = fit.converged
        return Fit(fitted, converged)

    def side_totals(self, table: Array) -> tuple[Array, Array]:
        """Return the (I, J - 1) totals on the low and high side of each cut."""
        low, high = self.sides(table.shape[1])
        return table @ low.T, table @ high.T

    def odds_ratios(self, table: Array, graph: Graph) -> Array:
        """Return the (edges, J - 1) odds ratios of each higher group to the lower one."""
        low, high = self.side_totals(table)
        a, b = graph.edges.T
        with np.errstate(divide="ignore", invalid="ignore"):
            odds_ratios: Array = high[b] * low[a] / (low[b] * high[a])
        return odds_ratios

    def active(self, fitted: Array, graph: Graph) -> Array:
        """Tell which fitted odds ratios are one."""
        active: Array = np.abs(self.odds_ratios(fitted, graph) - 1) < _ACTIVE_ERROR
        return active

    def active_gradients(self, fitted: Array, graph: Graph) -> Array:
        """Return the (active, I, J) derivatives of the active log odds ratios in the counts."""
        low_side, high_side = self.sides(fitted.shape[1])
        low, high = self.side_totals(fitted)
        edges, cuts = np.nonzero(self.active(fitted, graph))
        gradients = np.zeros((edges.size, *fitted.shape))
        for sign, rows in zip((-1, 1), graph.edges[edges].T, strict=True):
            slope = high_side[cuts] / high[rows, cuts, None]
            slope -= low_side[cuts] / low[rows, cuts, None]
            gradients[np.arange(edges.size), rows] = sign * slope
        return gradients

    def null_constraints(self, responses: Array) -> Array:
        """Return the (J - 1, J) whitened derivatives of one group's log odds at the null."""
        low, high = (side / (side @ responses)[:, None] for side in self.sides(responses.size))
        whitened: Array = (high - low) * np.sqrt(responses)
        return whitened

    def strict_estimates(self, table: Array, graph: Graph) -> tuple[Array, Array]:
        """Return the (edges, J - 1) unrestricted constraints, and their variances."""
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = self.side_totals(table)
            estimates, by_low, by_high = self.strict_terms(low, high)
            variances = np.where(low > 0, low * by_low**2, 0) + np.where(
                high > 0, high * by_high**2, 0
            )
            return graph.incidence @ estimates, abs(graph.incidence) @ variances

    def strict_gradients(self, table: Array, graph: Graph) -> Array:
        """Return the (constraints, I, J) derivatives of `strict_estimates` in the counts."""
        low_side, high_side = self.sides(table.shape[1])
        with np.errstate(divide="ignore", invalid="ignore"):
            _, by_low, by_high = self.strict_terms(*self.side_totals(table))
            slopes = (
                by_low.T[:, :, None] * low_side[:, None]
                + by_high.T[:, :, None] * high_side[:, None]
            )
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        gradients: Array = graph.incidence.toarray()[:, None, :, None] * slopes
        return gradients.reshape(-1, *table.shape)

    def null_covariance(self, tree: Graph, groups: Array, responses: Array) -> tuple[Array, Array]:
        """Return the constraints' covariance and its inverse, for (B, ...) shares."""
        pairs = zip(tree.factors(groups), self.response_factors(responses), strict=True)
        cov, precision = (_kron_of_grams(first, second) for first, second in pairs)
        return cov, precision

    def splits_by_cut(self, n_responses: int) -> bool:
        """Tell whether each cut is an isotonic regression of its own, with a law of its own."""
        return n_responses == 2

    def has_closed_form(self, n_groups: Array, n_responses: Array) -> Array:
        """Tell which sizes of table have a fit, and a law, that come from chains alone."""
        return np.asarray(n_responses <= 2)

    def two_group_law(
        self, responses: Array, rng: np.random.Generator, effort: Effort
    ) -> Mixture | None:
        """Return the null distribution of two groups, if it has a special form."""
        return None

    def null_law(
        self,
        graph: Graph,
        groups: Array,
        responses: Array,
        rng: np.random.Generator,
        effort: Effort,
    ) -> Mixture:
        """Return the law of the homogeneity statistics, given both margins' shares."""
        m, k = groups.size - 1, responses.size - 1
        if self.splits_by_cut(k + 1):
            # The copies share one error, so each must be more precise.
            finer = replace(effort, precision=effort.precision / np.sqrt(k), statistics=())
            return graph.law(groups, rng, finer if k > 1 else effort).repeated(k)
        if m == len(graph.edges) == 1 and (law := self.two_group_law(responses, rng, effort)):
            return law
        if graph.is_tree and effort.affords_exact_cone(m * k):
            cov, precision = self.null_covariance(graph, groups[None], responses[None])
            if law := cones.exact_law(cov[0], precision[0]):
                return law
        work.require_small_cone(len(graph.edges) * k * m * k)
        if not graph.is_tree:
            by_group = graph.incidence.toarray() / np.sqrt(groups)
            constraints = np.kron(by_group, self.null_constraints(responses))
            return cones.cone_law(constraints, rng, effort).polar(m * k)
        factors = graph.factors(groups)[1], self.response_factors(responses)[1]
        squares = [np.linalg.qr(factor.T).R.T for factor in factors]
        return cones.simulated_law(np.kron(*squares), rng, effort)


def _kron_of_grams(first: Array, second: Array) -> Array:
    first, second = first @ first.swapaxes(1, 2), second @ second.swapaxes(1, 2)
    size = first.shape[1] * second.shape[1]
    kron: Array = np.einsum("bij,bkl->bikjl", first, second).reshape(-1, size, size)
    return kron
