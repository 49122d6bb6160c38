"""The likelihood ratio order inside a smaller loglinear model.

The local log odds ratios are linear in the association's parameters. In a smaller model
many of them repeat or follow from others, and only the rest are kept as constraints.
"""

from collections.abc import Iterable

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Geometry, OneGraph, StrictTerms
from ordlr._inference.alternatives.saturated import Stratum, live_strata
from ordlr._math import work
from ordlr._math.fits import Fit, snap_to_limits
from ordlr._math.laws.cones import cone_law
from ordlr._math.laws.mixture import Mixture
from ordlr._math.laws.projection import Cone, extreme_rays
from ordlr._math.linalg import RANK_TOLERANCE, in_span, row_basis, unit_rows
from ordlr._math.orders.base import Order
from ordlr._math.orders.graphs import Graph
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.solvers.loglinear import LinearEstimates, Loglinear, margin_numbers
from ordlr._math.solvers.projections import project
from ordlr._math.tables import live_levels, null_fit, ratio
from ordlr._math.work import Effort

# Constraints that can all exceed zero by no more than this leave no room but rounding.
_NO_MARGIN = 1e-9
_NO_CONSTRAINT = 1e-11  # the length of a row that the model makes zero
_BINDING = 1e-9  # the log odds ratio of an active constraint, at most


class Restricted(OneGraph):
    """Independence within strata, and (S, I, J, q) columns of association. See `Alternative`."""

    saturated = False

    def __init__(self, order: Order, graph: Graph, counts: Array, association: Array) -> None:
        self.order = order
        self.graphs = (graph,)
        self.counts = counts
        self._association = association
        self._null = null_fit(counts)
        self._live = self._null > 0
        groups, responses = (margin_numbers(counts.shape, a)[self._live.ravel()] for a in (1, 2))
        raw = Loglinear(groups, responses, association[self._live])
        left, singular, right = np.linalg.svd(raw.residual(raw.further), full_matrices=False)
        kept = singular > RANK_TOLERANCE
        self._model = Loglinear(raw.rows, raw.columns, left[:, kept])
        self.dimension = int(kept.sum())
        rows = self._odds_ratio_rows(right[kept].T) / singular[kept]
        rows = unit_rows(rows[np.linalg.norm(rows, axis=1) > _NO_CONSTRAINT])
        self._constraints = rows[extreme_rays(rows)] if len(rows) else rows

    def _odds_ratio_rows(self, determined: Array) -> Array:
        """Return the constraints, in an orthonormal basis of what the counts determine."""
        rows = _interactions(self._association, live_strata(self.counts, self.graphs[0]))
        groups, responses = live_levels(self.counts.sum(axis=0))
        strata = np.flatnonzero(self.counts.any(axis=(1, 2)))
        if not self._live[np.ix_(strata, groups, responses)].all():
            # A level empty in one stratum stays ordered there if other strata speak for it.
            graph = self.graphs[0].among(groups)
            whole = (Stratum(int(number), groups, responses, graph) for number in strata)
            shared = _interactions(self._association, whole)
            rows = np.vstack([rows, shared[in_span(determined, shared.T)]])
        in_basis: Array = rows @ determined
        return in_basis

    def on(self, counts: Array, mirrored: bool = False) -> "Restricted":
        if mirrored:
            return Restricted(
                self.order, self.graphs[0].mirrored(), counts, self._association[:, ::-1]
            )
        return Restricted(self.order, self.graphs[0], counts, self._association)

    def has_interior(self) -> bool:
        rows = self._constraints
        if len(rows) == row_basis(rows).shape[1]:
            return bool(len(rows))
        # By Gordan's theorem they cannot, exactly when some average of the rows is zero.
        lifted = np.column_stack([rows, np.ones(len(rows))])
        target = np.eye(rows.shape[1] + 1)[-1]
        return bool(np.linalg.norm(project(lifted, target) @ lifted - target) > _NO_MARGIN)

    def _fit(self, stack: Array, solve: Solver, ordered: bool) -> Fit:
        null = null_fit(stack)
        fitted = np.zeros(stack.shape)
        converged = np.ones(len(stack), bool)
        has_all_levels = (null[:, self._live] > 0).all(axis=1)
        if has_all_levels.any():
            counts, start = stack[has_all_levels], null[has_all_levels]
            constraints = self._constraints if ordered else self._constraints[:0]
            fit = self._model.fit(constraints, counts[:, self._live], start[:, self._live], solve)
            means = np.zeros(counts.shape)
            means[:, self._live] = fit.fitted
            fitted[has_all_levels] = snap_to_limits(means, counts, start)
            converged[has_all_levels] = fit.converged
        for index in np.flatnonzero(~has_all_levels):  # a resampled table can lose a level
            fit = self.on(stack[index])._fit(stack[[index]], solve, ordered)
            fitted[[index]], converged[[index]] = fit
        return Fit(fitted, converged)

    def fit(self, stack: Array, solve: Solver = solve_stack) -> Fit:
        return self._fit(stack, solve, ordered=True)

    def unconstrained(self, stack: Array) -> Fit:
        return self._fit(stack, solve_stack, ordered=False)

    def fit_cost(self) -> float:
        n_unknowns = self._model.all_margins.shape[1] + self.dimension + len(self._constraints)
        may_have_zeros = not self.counts[self._live].all()
        return work.loglinear_fit_cost(n_unknowns, len(self._model.rows), may_have_zeros)

    def _estimates(self, means: Array) -> LinearEstimates:
        return self._model.estimate(self._constraints, means[self._live])

    def _influence(self, factors: Array, estimates: LinearEstimates, means: Array) -> Array:
        influence = np.zeros((len(factors), *means.shape))
        influence[:, self._live] = ratio(factors @ estimates.whitened.T, np.sqrt(means[self._live]))
        return influence

    def local_law(self, fitted: Array, effort: Effort) -> Mixture:
        values, factors, _ = self._estimates(fitted)
        return cone_law(factors[np.abs(values) < _BINDING], np.random.default_rng(0), effort)

    def null_law(self, effort: Effort) -> Mixture:
        return self.local_law(self._null, effort).polar(self.dimension)

    def geometry(self, with_cones: bool = True) -> Geometry:
        _, factors, whitened = self._estimates(self._null)
        to_coordinates = whitened / np.sqrt(self._null[self._live, None])
        cones = [[(slice(None), Cone.bounded_by(factors))]] if with_cones else []
        return Geometry(
            lambda changes: changes[:, self._live] @ to_coordinates, self.dimension, cones
        )

    def active_influence(self, fitted: Array) -> Array:
        found = self._estimates(fitted)
        return self._influence(found.factors[np.abs(found.values) < _BINDING], found, fitted)

    def strict_terms(self) -> StrictTerms:
        (means,), (converged,) = self.unconstrained(self.counts[None])
        found = self._estimates(means)
        return StrictTerms(
            np.where(converged, found.values, np.nan),
            (found.factors**2).sum(axis=1),
            lambda: self._influence(found.factors, found, means),
            None,
        )


def _interactions(columns: Array, strata: Iterable[Stratum]) -> Array:
    """Take (S, I, J, q) columns' differences along edges and between neighbouring responses."""
    size = columns.shape[-1]
    parts = [np.zeros((0, size))]
    for stratum in strata:
        steps = np.diff(columns[stratum.cells], axis=1)
        lower, higher = stratum.graph.edges.T
        parts.append((steps[higher] - steps[lower]).reshape(-1, size))
    return np.vstack(parts)
