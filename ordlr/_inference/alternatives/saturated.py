"""The saturated model, in which each stratum is free and is ordered on its own."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Geometry, OneGraph, StrictTerms
from ordlr._math import work
from ordlr._math.fits import Fit
from ordlr._math.laws.cones import cone_law
from ordlr._math.laws.mixture import Mixture, total_law
from ordlr._math.laws.projection import Cone
from ordlr._math.orders.base import Bounds, Order
from ordlr._math.orders.graphs import Graph
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.tables import comparable_strata, live_sizes, null_fit
from ordlr._math.work import FULL, Effort, TooLargeError


class Stratum(NamedTuple):
    """The live levels of a stratum that has something to compare."""

    number: int
    rows: Array
    columns: Array
    graph: Graph

    @property
    def cells(self) -> tuple[int, Array, Array]:
        """The index of those levels' cells in an (S, I, J) table."""
        return self.number, self.rows[:, None], self.columns

    @property
    def sizes(self) -> tuple[int, int]:
        """The number of groups and of responses, each less one."""
        return self.rows.size - 1, self.columns.size - 1


def live_strata(counts: Array, graph: Graph) -> list[Stratum]:
    """Return the strata that have two groups and two responses."""
    return [
        Stratum(s, rows, columns, graph.among(rows))
        for s, rows, columns in comparable_strata(counts)
    ]


class Saturated(OneGraph):
    """See `Alternative`."""

    saturated = True

    def __init__(self, order: Order, graph: Graph, counts: Array) -> None:
        self.order = order
        self.graphs = (graph,)
        self.counts = counts
        self._strata = live_strata(counts, graph)
        self.dimension = sum(m * k for m, k in (stratum.sizes for stratum in self._strata))

    def on(self, counts: Array, mirrored: bool = False) -> "Saturated":
        return Saturated(
            self.order, self.graphs[0].mirrored() if mirrored else self.graphs[0], counts
        )

    def fit(self, stack: Array, solve: Solver = solve_stack) -> Fit:
        return fit_strata(self.order, self.graphs[0], stack, solve)

    def fit_cost(self) -> float:
        n_groups, n_responses = live_sizes(self.counts)
        is_chain = self.graphs[0].is_chain
        is_closed = self.order.has_closed_form(n_groups, n_responses) & is_chain
        iterative = (n_groups * n_responses)[~is_closed].tolist()
        fits = sum(work.iterative_fit_cost(n_cells, is_chain) for n_cells in iterative)
        if needs_pivoting(self.order, self.counts):
            fits += work.PIVOTED_FIT_COST * len(iterative)
        return work.glance_cost(self.counts.size) + fits

    def unconstrained(self, stack: Array) -> Fit:
        return Fit(stack, np.ones(len(stack), dtype=bool))

    def _laws(
        self,
        tables: Array,
        law: Callable[[Graph, Array, np.random.Generator, Effort], Mixture],
        effort: Effort,
    ) -> Iterator[Mixture]:
        if len(self._strata) > 1:  # they share the budget, and draw independently
            large = sum(
                m * k > work.FEW_CONSTRAINTS for m, k in (stratum.sizes for stratum in self._strata)
            )
            effort = effort.shared(large)
        for seed, stratum in enumerate(self._strata):
            yield law(stratum.graph, tables[stratum.cells], np.random.default_rng(seed), effort)

    def null_law(self, effort: Effort) -> Mixture:
        known: dict[tuple[Graph, bytes, bytes], Mixture] = {}

        def law(graph: Graph, table: Array, rng: np.random.Generator, effort: Effort) -> Mixture:
            groups = _shares(table)
            responses = _shares(table.T)
            key = graph, groups.tobytes(), responses.tobytes()
            if key not in known or len(known[key].errors):  # a simulation cannot serve twice
                known[key] = self.order.null_law(graph, groups, responses, rng, effort)
            return known[key]

        return total_law(self._laws(self.counts, law, effort))

    def local_law(self, fitted: Array, effort: Effort) -> Mixture:
        def law(graph: Graph, table: Array, rng: np.random.Generator, effort: Effort) -> Mixture:
            if self.order.active(table, graph).sum() * table.size > work.MOST_LOCAL_ENTRIES:
                raise TooLargeError
            whitened = self.order.active_gradients(table, graph) * np.sqrt(table)
            return cone_law(whitened.reshape(-1, table.size), rng, effort)

        return total_law(self._laws(fitted, law, effort))

    @cached_property
    def _bounds(self) -> Bounds:
        def law(graph: Graph, table: Array, rng: np.random.Generator, effort: Effort) -> Mixture:
            return graph.law(_shares(table), rng, effort)

        by_stratum = []
        for column, stratum in zip(self._laws(self.counts, law, FULL), self._strata, strict=True):
            m, k = stratum.sizes
            bounds = self.order.bounds(column, m, k)
            if not stratum.graph.is_chain:  # Theorem 3's upper bound is the chain's alone
                bounds = bounds._replace(upper_global=Mixture.binomial(1, extra_df=m * k - 1))
            by_stratum.append(bounds)
        return Bounds(*map(total_law, zip(*by_stratum, strict=True)))

    def bounds(self) -> Bounds:
        return self._bounds

    def least_favorable(self) -> Mixture:
        return total_law(self.order.least_favorable(*stratum.sizes) for stratum in self._strata)

    def geometry(self, with_cones: bool = True) -> Geometry:
        if with_cones:
            sizes = [len(s.graph.edges) * s.sizes[0] * s.sizes[1] ** 2 for s in self._strata]
            work.require_small_cone(sum(sizes))
        null = null_fit(self.counts)
        maps = []
        blocks = []
        first = 0
        for stratum in self._strata:
            table = null[stratum.cells]
            groups = _shares(table)
            responses = _shares(table.T)
            left, right = (linalg.null_space(np.sqrt(v)[None]) for v in (groups, responses))
            maps.append((stratum.cells, np.sqrt(table), left, right))
            if with_cones:
                by_group = stratum.graph.incidence @ (left / np.sqrt(groups)[:, None])
                rows = np.kron(by_group, self.order.null_constraints(responses) @ right)
                last = first + rows.shape[1]
                blocks.append((slice(first, last), Cone.bounded_by(rows)))
                first = last

        def coordinates(changes: Array) -> Array:
            parts = [
                left.T @ (changes[:, *cells] / roots) @ right for cells, roots, left, right in maps
            ]
            return np.hstack([part.reshape(len(changes), -1) for part in parts])

        return Geometry(coordinates, self.dimension, [blocks] if with_cones else [])

    def _influence(self, tables: Array, gradients: Callable[[Array, Graph], Array]) -> Array:
        parts = []
        for stratum in self._strata:
            in_stratum = gradients(tables[stratum.cells], stratum.graph)
            parts.append(np.zeros((len(in_stratum), *tables.shape)))
            parts[-1][:, *stratum.cells] = in_stratum
        return np.concatenate(parts)

    def active_influence(self, fitted: Array) -> Array:
        return self._influence(fitted, self.order.active_gradients)

    def strict_terms(self) -> StrictTerms:
        terms, tables = [], []
        for stratum in self._strata:
            table = self.counts[stratum.cells]
            terms.append(np.reshape(self.order.strict_estimates(table, stratum.graph), (2, -1)))
            sides = np.stack(self.order.side_totals(table), axis=-1)
            tables.append(sides[stratum.graph.edges].swapaxes(1, 2).reshape(-1, 2, 2))
        estimates, variances = np.hstack(terms)
        return StrictTerms(
            estimates,
            variances,
            lambda: self._influence(self.counts, self.order.strict_gradients),
            None if self.order.loglinear else np.concatenate(tables),
        )


def needs_pivoting(order: Order, counts: Array) -> Array:
    """Tell which (..., S, I, J) tables have a response too rare for the quick solvers."""
    totals = counts.sum(axis=-2)
    rarest = totals.min(axis=-1, where=totals > 0, initial=np.inf)
    is_wide = (totals.max(axis=-1) > work.WIDE_RANGE * rarest).any(axis=-1)
    return np.asarray(is_wide & (not order.loglinear))


def fit_strata(order: Order, graph: Graph, stack: Array, solve: Solver = solve_stack) -> Fit:
    """Fit each stratum of any (B, S, I, J) tables."""
    fitted, converged = order.fit(stack.reshape(-1, *stack.shape[2:]), graph, solve)
    return Fit(
        fitted.reshape(stack.shape), np.asarray(converged.reshape(stack.shape[:2]).all(axis=1))
    )


def _shares(table: Array) -> Array:
    shares: Array = np.ascontiguousarray(table).sum(axis=1) / table.sum()
    return shares
