"""The likelihood ratio order inside a smaller loglinear model.

The local log odds ratios are linear in the parameters. In a smaller model many of
them repeat or follow from others, and only the rest are kept as constraints.
"""

from collections.abc import Iterable

import numpy as np
from scipy import optimize

from ordlr._math.fits import Fit, snap_to_limits
from ordlr._math.laws.cones import cone_law, extreme_rays
from ordlr._math.laws.mixture import Mixture
from ordlr._math.linalg import column_basis, in_span, row_basis, unit_rows
from ordlr._math.orders.base import Bounds, Order
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.solvers.loglinear import estimate_functions, fit_loglinear, surely_finite
from ordlr._math.tables import comparable_strata, live_levels, null_fit
from ordlr._math.types import Array


class Restricted:
    """A design of shape (S, I, J, p) that contains independence. See `Alternative`."""

    def __init__(self, order: Order, counts: Array, design: Array) -> None:
        self.order, self.counts = order, counts
        self._design, self._null = design, null_fit(counts)
        self._live = self._null > 0
        self._basis = column_basis(design[self._live])
        rows = self._odds_ratio_rows()
        rows = unit_rows(rows[np.linalg.norm(rows, axis=1) > 1e-11])
        self._constraints = rows[extreme_rays(rows)]
        self.dimension = row_basis(self._constraints).shape[1]

    def _odds_ratio_rows(self) -> Array:
        spread = np.zeros((*self.counts.shape, self._basis.shape[1]))
        spread[self._live] = self._basis
        rows = _interactions(spread, comparable_strata(self.counts))
        levels = live_levels(self.counts.sum(axis=0))
        strata = np.flatnonzero(self.counts.any(axis=(1, 2)))
        if self._live[np.ix_(strata, *levels)].all():
            return rows
        # A level empty in one stratum stays ordered there if other strata speak for it.
        scales = np.linalg.norm(self._design[self._live], axis=0)
        design = self._design / np.where(scales > 0, scales, 1.0)
        coordinates = self._basis.T @ design[self._live]
        shared = _interactions(design, ((int(stratum), *levels) for stratum in strata))
        shared = shared[in_span(row_basis(coordinates), shared.T)]
        return np.vstack([rows, shared @ np.linalg.pinv(coordinates, rcond=1e-10)])

    def has_interior(self) -> bool:
        """Tell whether all constraints can be strictly positive at once."""
        rows = self._constraints
        if len(rows) == self.dimension:
            return True
        cost, floor = np.zeros(rows.shape[1]), -np.ones(len(rows))
        return bool(optimize.linprog(cost, -rows, floor, bounds=(None, None)).success)

    def _fit(self, stack: Array, constraints: Array, solve: Solver) -> Fit:
        null, fitted = null_fit(stack), np.zeros(stack.shape)
        fitted[:, self._live], converged = fit_loglinear(
            self._basis, constraints, stack[:, self._live], null[:, self._live], solve
        )
        return Fit(snap_to_limits(fitted, stack, null), converged)

    def fit(self, stack: Array, solve: Solver = solve_stack) -> Fit:
        fitted, converged = np.empty(stack.shape), np.empty(len(stack), dtype=bool)
        alike = (null_fit(stack)[:, self._live] > 0).all(axis=1)
        if alike.any():
            fitted[alike], converged[alike] = self._fit(stack[alike], self._constraints, solve)
        for index in np.flatnonzero(~alike):  # a bootstrap table can lose a level
            own = Restricted(self.order, stack[index], self._design)
            fitted[[index]], converged[[index]] = own.fit(stack[[index]], solve)
        return Fit(fitted, converged)

    def fit_seconds(self, sample: Array) -> float:
        size: int = self._basis.shape[1] + len(self._constraints)
        batched = 2e-7 * size**2 + 3e-9 * size**2 * len(self._basis)
        if batched > 1e-3:
            return batched
        one_by_one = ~surely_finite(self._basis, sample[:, self._live])
        return batched + 6e-3 * float(one_by_one.mean())

    def unconstrained(self) -> Fit:
        fitted, converged = self._fit(self.counts[None], self._constraints[:0], solve_stack)
        return Fit(fitted[0], converged[0])

    def _law_of(self, means: Array) -> Mixture:
        values, factors = estimate_functions(self._basis, self._constraints, means[self._live])
        return cone_law(factors[np.abs(values) < 1e-9], np.random.default_rng(0))

    def null_law(self) -> Mixture:
        return self._law_of(self._null).polar(self.dimension)

    def local_law(self, fitted: Array) -> Mixture:
        return self._law_of(fitted)

    def bounds(self) -> Bounds:
        # Theorem 2 is about saturated models. Any cone lies between a ray and a half-space.
        ray, half_space = Mixture.binomial(1), self.least_favorable()
        return Bounds(ray, ray, half_space, half_space)

    def least_favorable(self) -> Mixture:
        return Mixture.binomial(1, extra_df=self.dimension - 1)

    def strict_z(self) -> Array:
        fitted, converged = self.unconstrained()
        values, factors = estimate_functions(self._basis, self._constraints, fitted[self._live])
        errors = np.where(np.isnan(values) | ~converged, np.nan, np.linalg.norm(factors, axis=1))
        z: Array = values / errors
        return z


def _interactions(columns: Array, strata: Iterable[tuple[int, Array, Array]]) -> Array:
    """Take second differences of (S, I, J, p) columns over the given levels."""
    size = columns.shape[-1]
    parts = [np.zeros((0, size))]
    for stratum, rows, responses in strata:
        block = columns[stratum][np.ix_(rows, responses)]
        parts.append(np.diff(np.diff(block, axis=0), axis=1).reshape(-1, size))
    return np.vstack(parts)
