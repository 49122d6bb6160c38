"""One association across strata of any size, conditional on their margins.

The strata's departures from homogeneity are added up, and so are their hypergeometric
covariances. The statistic is the largest z squared of the Mantel test over all scores that
rise with the groups and with the responses. Nothing is estimated within a stratum.
For 2 by 2 strata it is the one-sided test of Mantel and Haenszel (1959).
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy import linalg

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.alternatives.base import Geometry
from ordlr._inference.alternatives.saturated import Saturated
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import HOMOGENEITY, Heading, Outcome
from ordlr._inference.resampling.tails import ResampledStatistic, Resampling
from ordlr._inference.sampling.base import NullLaw
from ordlr._inference.testing import reliability
from ordlr._inference.testing.driver import Tables, Test
from ordlr._inference.testing.statistics import ZERO
from ordlr._math import work
from ordlr._math.laws.cones import cone_law
from ordlr._math.laws.mixture import Mixture
from ordlr._math.laws.projection import Cone
from ordlr._math.linalg import pivoted_root
from ordlr._math.orders import get_order
from ordlr._math.orders.graphs import chain
from ordlr._math.tables import (
    SEVERAL_SUBJECTS,
    centred,
    column_totals,
    comparable_strata,
    live_levels,
    live_sizes,
    null_fit,
    ratio,
    row_shares,
    row_totals,
)
from ordlr._math.work import TooLargeError

_MOST_CELLS = 3000
_LEAST_PIVOT = 1e-11
_NO_LENGTH = 1e-9  # beside the longest generator


@dataclass(frozen=True)
class Pooled(Test):
    """The pooled test. `always_permuted` is for strata that are known to be too small."""

    always_permuted: bool = False

    label = "the pooled statistic"

    def heading(self, data: Tables) -> Heading:
        claim = f"one {data.direction} association runs through the strata"
        return (
            "Pooled test of homogeneity, largest Mantel z squared",
            f"{HOMOGENEITY} within each stratum",
            f"{claim}: {data.shape_words}" if data.shape_words else claim,
        )

    def resampled(self, fit: FittedTable) -> ResampledStatistic:
        n_groups, n_responses = live_sizes(fit.counts.sum(axis=0))
        if (n_groups - 1) * (n_responses - 1) > work.MOST_CONSTRAINTS:
            raise ValueError(
                f"With {n_groups:,} groups and {n_responses:,} responses, the counts are too small "
                "for the pooled test's large-sample theory, and too many to permute. Use "
                "test_ranks(strata='van_elteren', method='auto'), or merge neighbouring levels."
            )
        geometry = _geometry(fit)
        cost = geometry.cost + work.glance_cost(fit.counts.size)
        return ResampledStatistic(partial(_statistic, geometry), cost, least=0.0)

    def large_sample(self, fit: FittedTable) -> Outcome:
        geometry = _geometry(fit)
        value = float(_statistic(geometry, fit.counts[None])[0])
        return self.refer(fit, value, _null_distribution(fit, geometry))

    def needs_permuting(self, fit: FittedTable) -> bool:
        least = thresholds.SMALL_POOLED if len(fit.counts) > 1 else thresholds.SMALL_EXPECTED
        summed = fit.expected.sum(axis=0, keepdims=True)
        return fit.can_shuffle and bool(
            self.always_permuted or reliability.is_sparse(summed, least)
        )

    def plan_for(self, fit: FittedTable, plan: Resampling) -> Resampling:
        return plan.with_fewer_draws(self.resampled(fit).cost / work.POOLED_BUDGETS)

    def automatic(self, fit: FittedTable) -> Outcome:
        outcome = self.large_sample(fit)
        if not outcome.pvalue < thresholds.PLAIN_FINDING:
            return outcome
        # The most skewed scores set the first or the last level apart from the rest.
        groups, responses = (_end_steps(fit.expected.sum(axis=axis)) for axis in (2, 1))
        influence = np.einsum("asi,bsj->absij", groups, responses)
        return replace(
            outcome, pvalue=reliability.allowing_for_skewness(outcome.pvalue, influence, fit)
        )

    def needs_checking(self, fit: FittedTable) -> bool:
        is_small = fit.alternative.dimension <= work.MOST_CONSTRAINTS
        return is_small and bool(reliability.is_sparse(fit.expected))

    def reviewed(self, fit: FittedTable, outcome: Outcome, method: str) -> Outcome:
        return outcome.noting(reliability.small_counts_note(fit) if method == "asymptotic" else "")


def published_method(fit: FittedTable) -> str:
    """Return the method of `test_pooled`, which leaves one sparse table to the trend test."""
    return "asymptotic" if len(fit.counts) == 1 and reliability.is_sparse(fit.expected) else "auto"


def _end_steps(totals: Array) -> Array:
    """Return the (2, S, levels) centred scores that rise after the first level or at the last."""
    first, *_, last = np.flatnonzero(totals.any(axis=0))
    levels = np.arange(totals.shape[1])
    return centred(1.0 * np.array([levels > first, levels >= last])[:, None], row_shares(totals))


def _statistic(geometry: Geometry, stack: Array) -> Array:
    values = geometry.lengths(geometry.coordinates(stack - null_fit(stack)))
    return np.where(values > ZERO, values, 0.0)


def _null_distribution(fit: FittedTable, geometry: Geometry) -> NullLaw | None:
    graphs = fit.graphs
    # In one stratum the scores generate the cone of the likelihood ratio order.
    alone = len(list(comparable_strata(fit.counts))) == 1 and len(graphs) == 1
    same_cone = Saturated(get_order("likelihood_ratio"), graphs[0], fit.counts)

    def independent() -> NullLaw:
        if alone:
            return same_cone.null_law(fit.effort)
        if len(graphs) > 1:
            return geometry.law(fit.effort)
        _, cone = geometry.cones[0][0]  # one graph has one cone, in one block
        law = cone_law(cone.generators, np.random.default_rng(0), fit.effort)
        return law.polar(geometry.dimension) if cone.is_polar else law

    def bound() -> Mixture:
        return same_cone.bounds().upper if alone else Mixture.chi2(geometry.dimension)

    return fit.law(lambda: geometry, independent, bound, lambda: replace(geometry, cones=()))


@lru_cache(maxsize=1)  # a test asks for it several times in a row
def _geometry(fit: FittedTable) -> Geometry:
    """Return the summed departures in coordinates of unit variance, and the cone of scores.

    Each generator of the cone is a step among the groups times a step among the responses. The
    longest projection on it is the largest z over their positive mixtures.
    """
    rows, columns = live_levels(fit.counts.sum(axis=0))
    if rows.size * columns.size > _MOST_CELLS:
        raise ValueError(
            f"The pooled test takes up to {_MOST_CELLS:,} cells a stratum; got {rows.size:,} by "
            f"{columns.size:,}, in a table with no strata to pool. Use test_trend()."
        )
    counts = fit.counts[:, rows[:, None], columns]
    n = counts.sum(axis=(1, 2))
    groups, responses = _spread(counts.sum(axis=2)), _spread(counts.sum(axis=1))
    # Weighted strata can hold less than two subjects' worth, and then lose none.
    groups /= np.where(n > SEVERAL_SUBJECTS, n - 1, np.maximum(n, 1e-300))[:, None, None]
    size = rows.size * columns.size
    cov = np.tensordot(groups, responses, axes=(0, 0)).swapaxes(1, 2).reshape(size, size)
    root, pivots = pivoted_root(cov, np.sqrt(cov.diagonal()), _LEAST_PIVOT)
    triangle = root[:, pivots]
    root = root.reshape(-1, rows.size, columns.size)
    by_cut = root @ chain(columns.size).rays.T

    response_shares = row_shares(column_totals(counts))
    group_shares = ratio(row_totals(counts), n[:, None, None])

    def coordinates(changes: Array) -> Array:
        # Only what is left of a change, once its margins are accounted for, counts.
        changes = changes[:, :, rows[:, None], columns]
        changes = changes - row_totals(changes) * response_shares
        changes = changes - column_totals(changes) * group_shares
        pooled = changes.sum(axis=1).reshape(len(changes), size)
        return np.asarray(linalg.solve_triangular(triangle, pooled[:, pivots].T, trans="T").T)

    cones = []
    for graph in fit.alternative.graphs:
        try:
            rays = graph.among(rows).rays
        except TooLargeError:
            raise ValueError(
                "The pooled test cannot list the rising scores of a shape with this many unordered "
                "groups. Use test_ranks(strata='van_elteren')."
            ) from None
        generators = np.tensordot(rays, by_cut, axes=(1, 1)).swapaxes(1, 2).reshape(-1, len(root))
        lengths = np.linalg.norm(generators, axis=1)
        cones.append(
            [(slice(None), Cone.spanned_by(generators[lengths > _NO_LENGTH * lengths.max()]))]
        )
    return Geometry(coordinates, len(root), cones)


def _spread(totals: Array) -> Array:
    """Return each stratum's sums of squares and products of one margin's indicators."""
    shares = ratio(totals, totals.sum(axis=1, keepdims=True))
    products: Array = -totals[:, :, None] * shares[:, None, :]
    diagonal = np.arange(totals.shape[1])
    products[:, diagonal, diagonal] = 0.0
    products[:, diagonal, diagonal] = -products.sum(axis=2)
    return products
