"""What the tests need from a model, and the saturated model that supplies it.

Throughout this layer, counts are (strata, groups, responses) and the order is
increasing: a decreasing analysis arrives with its groups reversed.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ordlr._math.fits import Fit
from ordlr._math.laws.chain import chain_law
from ordlr._math.laws.cones import cone_law, share_effort
from ordlr._math.laws.mixture import Mixture, total_law
from ordlr._math.orders.base import Bounds, Order
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.tables import comparable_strata
from ordlr._math.types import Array


class Alternative(Protocol):
    """An order within a loglinear model, set up for one observed table."""

    order: Order
    counts: Array

    def fit(self, stack: Array, solve: Solver = solve_stack) -> Fit:
        """Fit (B, S, I, J) tables that are empty wherever the null fit of `counts` is."""

    def fit_seconds(self, sample: Array) -> float:
        """Estimate, without a clock, the time per table of fitting such a stack."""

    def unconstrained(self) -> Fit:
        """Fit `counts` without the order."""

    def null_law(self) -> Mixture:
        """Return the law of the homogeneity statistics, or raise `TooLargeError`."""

    def local_law(self, fitted: Array) -> Mixture:
        """Return the goodness-of-fit law if only the active constraints bind."""

    def bounds(self) -> Bounds:
        """Return laws that enclose the null law."""

    def least_favorable(self) -> Mixture:
        """Return the largest goodness-of-fit law."""

    def strict_z(self) -> Array:
        """Return the z of every unrestricted constraint estimate."""


class Saturated:
    """Each stratum is free, and is ordered on its own. See `Alternative`.

    `effort` scales the time that simulated laws may take.
    """

    def __init__(self, order: Order, counts: Array, effort: float = 1.0) -> None:
        self.order, self.counts, self._effort = order, counts, effort
        shapes = [table.shape for table in self._live(counts)]
        self._sizes = [(rows - 1, columns - 1) for rows, columns in shapes]

    def _live(self, tables: Array) -> Iterator[Array]:
        for stratum, rows, columns in comparable_strata(self.counts):
            yield tables[stratum][np.ix_(rows, columns)]

    def _by_stratum(
        self, tables: Array, law: Callable[[Array, np.random.Generator, float], Mixture]
    ) -> list[Mixture]:
        # Strata share the simulation budget, and draw independently.
        effort = share_effort(self._effort, (m * k for m, k in self._sizes))
        return [
            law(table, np.random.default_rng(seed), effort)
            for seed, table in enumerate(self._live(tables))
        ]

    def fit(self, stack: Array, solve: Solver = solve_stack) -> Fit:
        fitted, converged = self.order.fit(stack.reshape(-1, *stack.shape[2:]), solve)
        by_table = np.asarray(converged.reshape(len(stack), -1).all(axis=1))
        return Fit(fitted.reshape(stack.shape), by_table)

    def fit_seconds(self, sample: Array) -> float:
        iterative = [
            (m + 1) * (k + 1) for m, k in self._sizes if not self.order.law_is_chain(k + 1)
        ]
        # Huge counts beside small ones send many tables on to the slowest solver.
        per_cell = 3e-5 if self.counts.max() > 1e6 else 1.4e-7
        return 3e-7 * self.counts.size + per_cell * sum(float(n) ** 1.6 for n in iterative)

    def unconstrained(self) -> Fit:
        return Fit(self.counts, np.array(True))

    def null_law(self) -> Mixture:
        def law(table: Array, rng: np.random.Generator, effort: float) -> Mixture:
            return self.order.null_law(_shares(table), _shares(table.T), rng, effort)

        return total_law(self._by_stratum(self.counts, law))

    def local_law(self, fitted: Array) -> Mixture:
        def law(table: Array, rng: np.random.Generator, effort: float) -> Mixture:
            return cone_law(self.order.active_gradients(table), rng, effort)

        return total_law(self._by_stratum(fitted, law))

    def bounds(self) -> Bounds:
        def law(table: Array, rng: np.random.Generator, effort: float) -> Mixture:
            return chain_law(_shares(table), rng, effort)

        chains = zip(self._by_stratum(self.counts, law), self._sizes, strict=True)
        by_stratum = [self.order.bounds(chain, m, k) for chain, (m, k) in chains]
        return Bounds(*map(total_law, zip(*by_stratum, strict=True)))

    def least_favorable(self) -> Mixture:
        return total_law(self.order.least_favorable(m, k) for m, k in self._sizes)

    def strict_z(self) -> Array:
        tables = self._live(self.counts)
        return np.concatenate([self.order.strict_z(table).ravel() for table in tables])


def _shares(table: Array) -> Array:
    shares: Array = np.ascontiguousarray(table).sum(axis=1) / table.sum()
    return shares
