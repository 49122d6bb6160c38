"""One association across strata of any size, conditional on their margins.

The strata's departures from homogeneity are added up, and so are their hypergeometric
covariances. The statistic is the largest z squared of the Mantel test over all scores that
rise with the groups and with the responses. Nothing is estimated within a stratum.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.alternatives.base import Geometry
from ordlr._inference.alternatives.saturated import Saturated
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import HOMOGENEITY, Outcome
from ordlr._inference.sampling.base import NullLaw
from ordlr._inference.testing import reliability
from ordlr._inference.testing.homogeneity import refer
from ordlr._inference.testing.resampling import (
    CERTAIN,
    ResampledStatistic,
    Resampling,
    automatic_tail,
)
from ordlr._inference.testing.second_opinion import (
    about_the_design,
    at_least_permuted,
    with_permutation_check,
)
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
    null_fit,
    ratio,
    row_shares,
    row_totals,
)
from ordlr._math.work import TooLargeError

_MOST_CELLS = 3000
_LEAST_PIVOT = 1e-11
_NO_LENGTH = 1e-9  # beside the longest generator


def pooled_test(fit: FittedTable, plan: Resampling, two_sided: bool = False) -> Outcome:
    """Test for one association, given the margins if the strata's summed counts are small."""
    outcome = _one_way(fit, plan)
    if two_sided:
        outcome = outcome.either_way(_one_way(fit.opposite, plan))
    return about_the_design(outcome, fit)


def sound_pooled_test(fit: FittedTable, plan: Resampling, two_sided: bool) -> Outcome:
    """Return the same, but given the margins in a single table of small counts too."""
    if len(fit.counts) > 1 or not reliability.is_sparse(fit.expected):
        return pooled_test(fit, plan, two_sided)
    outcome = careful_pooled_test(fit, plan)
    return outcome.either_way(careful_pooled_test(fit.opposite, plan)) if two_sided else outcome


def _one_way(fit: FittedTable, plan: Resampling) -> Outcome:
    if len(fit.counts) == 1:  # there is nothing to pool, and the trend test is the sound one
        geometry = _geometry(fit)
        if not reliability.is_sparse(fit.expected):
            return _guarded(fit, geometry, plan)
        outcome = _asymptotic(fit, geometry).noting(reliability.small_counts_note(fit))
        return with_permutation_check(outcome, fit, _resampled(fit, geometry))
    summed = fit.expected.sum(axis=0, keepdims=True)
    if reliability.smallest_expected(summed) >= thresholds.SMALL_POOLED:
        return _guarded(fit, _geometry(fit), plan)
    return careful_pooled_test(fit, plan)


def careful_pooled_test(fit: FittedTable, plan: Resampling) -> Outcome:
    """Return the test by permutation, where the design allows that."""
    geometry = _geometry(fit)
    if not (tables := fit.sampling.shuffles(fit.counts)):
        return _guarded(fit, geometry, plan)
    resampled = _resampled(fit, geometry)
    value = float(resampled.evaluate(fit.counts[None])[0])
    tail = automatic_tail(tables, resampled, value, plan) if value > 0 else CERTAIN
    return replace(tail.outcome(_heading(fit), value), label="the pooled statistic")


def _guarded(fit: FittedTable, geometry: Geometry, plan: Resampling) -> Outcome:
    """Return the asymptotic test, with the guards of a far tail and of few events."""
    outcome = _asymptotic(fit, geometry)
    if outcome.pvalue < thresholds.PLAIN_FINDING:
        # The most skewed scores set the first or the last level apart from the rest.
        groups, responses = (_end_steps(fit.expected.sum(axis=axis)) for axis in (2, 1))
        influence = np.einsum("asi,bsj->absij", groups, responses)
        pvalue = reliability.allowing_for_skewness(outcome.pvalue, influence, fit)
        outcome = replace(outcome, pvalue=pvalue)
    return at_least_permuted(outcome, fit, _resampled(fit, geometry), plan)


def _end_steps(totals: Array) -> Array:
    """Return the (2, S, levels) centred scores that rise after the first level or at the last."""
    first, *_, last = np.flatnonzero(totals.any(axis=0))
    levels = np.arange(totals.shape[1])
    return centred(1.0 * np.array([levels > first, levels >= last])[:, None], row_shares(totals))


def _heading(fit: FittedTable) -> tuple[str, str, str]:
    claim = f"one {fit.direction} association runs through the strata"
    return (
        "Pooled test of homogeneity, largest Mantel z squared",
        f"{HOMOGENEITY} within each stratum",
        f"{claim}: {fit.shape_words}" if fit.shape_words else claim,
    )


def _resampled(fit: FittedTable, geometry: Geometry) -> ResampledStatistic:
    def evaluate(stack: Array) -> Array:
        values = geometry.lengths(geometry.coordinates(stack - null_fit(stack)))
        return np.where(values > ZERO, values, 0.0)

    return ResampledStatistic(evaluate, geometry.cost + work.glance_cost(fit.counts.size))


def _asymptotic(fit: FittedTable, geometry: Geometry) -> Outcome:
    counts = fit.counts
    graphs = fit.alternative.graphs
    # In one stratum the scores generate the cone of the likelihood ratio order.
    alone = len(list(comparable_strata(counts))) == 1 and len(graphs) == 1
    same_cone = Saturated(get_order("likelihood_ratio"), graphs[0], counts)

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

    law = fit.law(lambda: geometry, independent, bound, lambda: replace(geometry, cones=()))
    value = float(_resampled(fit, geometry).evaluate(counts[None])[0])
    return replace(refer(_heading(fit), value, law), label="the pooled statistic")


def _geometry(fit: FittedTable) -> Geometry:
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
