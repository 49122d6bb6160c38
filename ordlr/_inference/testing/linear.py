"""The tests with one degree of freedom: on ranks, and on scores.

Each has its exact permutation variance and no continuity correction. Strata add their
statistics and variances. The automatic method takes the p-value given the margins wherever the
normal law is rough.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.alternatives.base import Geometry
from ordlr._inference.alternatives.saturated import Saturated
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import HOMOGENEITY, Heading, Outcome
from ordlr._inference.sampling.dependent import NO_VARIANCE
from ordlr._inference.sampling.null_tables import NullTables
from ordlr._inference.testing import reliability
from ordlr._inference.testing.homogeneity import refer
from ordlr._inference.testing.linear_sums import exact_linear_tail
from ordlr._inference.testing.resampling import (
    ResampledStatistic,
    Resampling,
    automatic_tail,
    requested_tail,
)
from ordlr._inference.testing.second_opinion import (
    about_clusters,
    about_the_design,
    at_least_permuted,
    with_permutation_check,
)
from ordlr._math import work
from ordlr._math.laws.mixture import Mixture
from ordlr._math.laws.projection import Cone
from ordlr._math.linalg import row_basis, unit_rows
from ordlr._math.orders.graphs import Graph, chain
from ordlr._math.tables import centred, column_totals, ratio, row_shares, row_totals

RANK_LABEL = "rank z"
METHODS = ("asymptotic", "exact", "permutation", "auto")
_WEIGHTS = {"pairs": "strata weighted by their pairs", "van_elteren": "van Elteren's weights"}
# A small simulated p-value is believed while its relative error is under the first, down to the
# second. Further out, a simulation sees too few directions, and falls far short.
_SURE_ERROR, _SMALLEST_TAIL = 0.05, 1e-6
_BONFERRONI = "This far in the tail, the p-value is Bonferroni's bound over the peaks."


class Linear(NamedTuple):
    """A statistic of (..., S, I, J) tables, its null variance, and its influence at the null."""

    value: Array
    variance: Array
    influence: Array

    @property
    def z(self) -> Array:
        """The standardised statistic, NaN where there is nothing to compare."""
        return ratio(self.value, np.sqrt(np.maximum(self.variance, 0.0)), np.nan)


def z_law(df: float) -> Any:
    """Return the law of an estimate over a standard error on `df` degrees of freedom."""
    return stats.t(df) if np.isfinite(df) else stats.norm()


def rank_statistic(counts: Array, graph: Graph, van_elteren: bool = False) -> Linear:
    """Count concordant less discordant pairs of subjects, in groups that the graph compares."""
    n = counts.sum(axis=(-2, -1))
    grades = chain(counts.shape[-1])
    weights = 1 / (n + 1) if van_elteren else np.ones(n.shape)
    balance = grades.signs(graph.sum_below(counts).swapaxes(-1, -2)).swapaxes(-1, -2)
    groups, group_pairs, group_triples = _untied(row_totals(counts), graph)
    responses, response_pairs, response_triples = _untied(
        column_totals(counts).swapaxes(-1, -2), grades
    )
    variance = ratio(group_pairs * response_pairs, 2 * n * (n - 1))
    variance += ratio(group_triples * response_triples, n * (n - 1) * (n - 2))
    return Linear(
        (weights * (counts * balance).sum(axis=(-2, -1))).sum(axis=-1),
        (weights**2 * variance).sum(axis=-1),
        groups * responses.swapaxes(-1, -2) * ratio(weights, n)[..., None, None],
    )


def _untied(totals: Array, graph: Graph) -> tuple[Array, Array, Array]:
    """Return a margin's centred ranks, and its sums of sign products over pairs and triples."""
    ranks = graph.signs(totals)
    pairs = 2 * (totals * graph.sum_below(totals)).sum(axis=(-2, -1))
    return ranks, pairs, (totals * ranks**2).sum(axis=(-2, -1)) - pairs


def score_statistic(counts: Array, group_scores: Array, response_scores: Array) -> Linear:
    """Sum the products of centred scores."""
    rows, columns = counts.sum(axis=-1), counts.sum(axis=-2)
    groups = centred(group_scores, row_shares(rows))
    responses = centred(response_scores, row_shares(columns))
    influence = groups[..., None] * responses[..., None, :]
    squares = (rows * groups**2).sum(axis=-1) * (columns * responses**2).sum(axis=-1)
    variance = ratio(squares, np.maximum(rows.sum(axis=-1) - 1, 0)).sum(axis=-1)
    return Linear((counts * influence).sum(axis=(-3, -2, -1)), variance, influence)


def rank_sums(counts: Array) -> Array:
    """Return each group's sum of mid-ranks, ranking within strata."""
    totals = counts.sum(axis=1, keepdims=True)
    sums: Array = (counts * (np.cumsum(totals, axis=2) - (totals - 1) / 2)).sum(axis=(0, 2))
    return sums


def rank_test(
    fit: FittedTable,
    plan: Resampling,
    two_sided: bool,
    method: str = "auto",
    strata: str = "van_elteren",
) -> Outcome:
    """Test equal distributions against a shift in ranks."""
    test = _ranks(fit, check_choice("strata", strata, _WEIGHTS))
    return replace(_test(fit, test, plan, two_sided, method), label=RANK_LABEL)


class _LinearTest(NamedTuple):
    """A statistic for each graph that the data choose among, and the words for their test."""

    heading: Heading
    statistics: Sequence[Callable[[Array], Linear]]
    why_undefined: str


def _ranks(fit: FittedTable, strata: str) -> _LinearTest:
    graphs = fit.alternative.graphs
    name = "Wilcoxon" if fit.counts.shape[1] == 2 else "Jonckheere-Terpstra"
    name = f"{name} mid-rank test"
    if len(fit.counts) > 1:
        name += f", {_WEIGHTS[strata]}"
    name += ", largest z over the peaks" if len(graphs) > 1 else ", z"
    claim = f"ranks are {fit.direction} with the group"
    if fit.shape_words:
        claim = f"ranks are {fit.direction}: {fit.shape_words}"
    van_elteren = strata == "van_elteren"
    statistics = [partial(rank_statistic, graph=graph, van_elteren=van_elteren) for graph in graphs]
    return _LinearTest((name, HOMOGENEITY, claim), statistics, "The ranks have no variance.")


def score_test(
    group_scores: Array,
    response_scores: Array,
    fit: FittedTable,
    plan: Resampling,
    two_sided: bool,
    method: str = "auto",
) -> Outcome:
    """Test equal distributions against a correlation of scores."""
    name = "Cochran-Armitage" if fit.counts.shape[2] == 2 else "Linear-by-linear"
    name = "Mantel" if len(fit.counts) > 1 else name
    heading = (
        f"{name} test of scores, z",
        HOMOGENEITY,
        f"the mean response score is {fit.direction} with the group score",
    )
    statistic = partial(score_statistic, group_scores=group_scores, response_scores=response_scores)
    test = _LinearTest(heading, [statistic], "The scores have no variance.")
    return replace(_test(fit, test, plan, two_sided, method), label="score z")


def _test(
    fit: FittedTable, test: _LinearTest, plan: Resampling, two_sided: bool, method: str
) -> Outcome:
    one_way = partial(_one_way, fit, test, plan, check_choice("method", method, METHODS))
    outcome = one_way(1).either_way(one_way(-1)) if two_sided else one_way(1)
    return about_the_design(outcome, fit)


def _one_way(
    fit: FittedTable, test: _LinearTest, plan: Resampling, method: str, sign: int
) -> Outcome:
    if method in ("exact", "permutation"):
        tables = fit.sampling.null_tables(fit.counts, method)
        outcome = _given_the_margins(fit, test, tables, plan, method, sign)
        if not tables.what:
            return outcome
        return about_clusters(outcome, fit, tables, lambda: _asymptotic(fit, test, sign).pvalue)
    is_rough = _is_rough(fit, test)
    if method == "auto" and is_rough and (shuffles := fit.sampling.shuffles(fit.counts)):
        return _given_the_margins(fit, test, shuffles, plan, method, sign)
    outcome = _asymptotic(fit, test, sign)
    if method == "auto":
        if not _pairs_need_swapping(fit, outcome):
            influence = sign * np.array([own(fit.counts).influence for own in test.statistics])
            pvalue = reliability.allowing_for_skewness(outcome.pvalue, influence, fit)
            outcome = replace(outcome, pvalue=pvalue)
            return at_least_permuted(outcome, fit, _resampled(fit, test, sign), plan)
        swaps = fit.sampling.null_tables(fit.counts, "permutation")
        return _given_the_margins(fit, test, swaps, plan, method, sign)
    if not (is_rough and reliability.is_sparse(fit.expected)):
        return outcome
    outcome = outcome.noting(reliability.small_counts_note(fit))
    return with_permutation_check(
        outcome, fit, _resampled(fit, test, sign), "method='auto', or test_trend()"
    )


def _pairs_need_swapping(fit: FittedTable, asymptotic: Outcome) -> bool:
    """Tell whether the data are pairs, for which the normal law is rough or has no variance."""
    square = fit.sampling.pair_counts()
    if square is None:
        return False
    n_changed = square.sum() - square.trace()
    return bool(n_changed * thresholds.ROUGH_NORMAL**2 < 1 or np.isnan(asymptotic.pvalue))


def _given_the_margins(
    fit: FittedTable,
    test: _LinearTest,
    tables: NullTables,
    plan: Resampling,
    method: str,
    sign: int,
) -> Outcome:
    resampled = _resampled(fit, test, sign)
    z = float(resampled.evaluate(fit.counts[None])[0])
    if np.isnan(z):
        return Outcome(test.heading, z, z, method="exact", note=test.why_undefined)
    tail = None
    if method != "permutation" and not tables.what and len(test.statistics) == 1:
        budget = work.EXACT_SUM_BUDGET if method == "exact" else plan.listing_budget
        scores = sign * test.statistics[0](fit.counts).influence
        tail = exact_linear_tail(fit.counts, scores, budget)
    if tail is None and method == "auto":
        tail = automatic_tail(tables, resampled, z, plan)
    tail = tail or requested_tail(tables, resampled, z, method, plan)
    return tail.outcome(test.heading, sign * z)


def _asymptotic(fit: FittedTable, test: _LinearTest, sign: int) -> Outcome:
    found = [statistic(fit.counts) for statistic in test.statistics]
    if len(found) > 1:
        return _largest_z(fit, test.heading, found, sign)
    (linear,) = found
    variance, df, step = fit.sampling.null_variance(linear.influence, float(linear.variance))
    z = float(linear._replace(variance=np.array(variance)).z)
    law = z_law(df)
    if np.isnan(z):
        reason = NO_VARIANCE if linear.variance > 0 else test.why_undefined
        return Outcome(test.heading, z, z, law=law, note=reason)
    return Outcome(test.heading, z, float(law.sf(sign * z - step / np.sqrt(variance))), law=law)


def _resampled(fit: FittedTable, test: _LinearTest, sign: int) -> ResampledStatistic:
    def evaluate(stack: Array) -> Array:
        each = [sign * statistic(stack).z for statistic in test.statistics]
        return np.asarray(np.fmax.reduce(each, axis=0))

    return ResampledStatistic(evaluate, work.glance_cost(fit.counts.size) * len(test.statistics))


def _is_rough(fit: FittedTable, test: _LinearTest) -> bool:
    """Tell whether a few subjects carry so much of the statistic that it is far from normal."""
    ratios = [
        lyapunov_ratio(statistic(fit.counts).influence, fit.expected)
        for statistic in test.statistics
    ]
    return bool(np.max(ratios) > thresholds.ROUGH_NORMAL)


def lyapunov_ratio(influence: Array, expected: Array) -> Array:
    """Return the subjects' third absolute moments over the cube of their sum's deviation."""
    third_moments = (expected * np.abs(influence) ** 3).sum(axis=(-3, -2, -1))
    variance = (expected * influence**2).sum(axis=(-3, -2, -1))
    return ratio(third_moments, variance**1.5)


def _largest_z(fit: FittedTable, heading: Heading, found: Sequence[Linear], sign: int) -> Outcome:
    """Refer the best of several statistics to the law of that maximum."""
    geometry = _geometry_of_rays(fit, found)
    independent = partial(geometry.law, fit.effort)
    whole_space = replace(geometry, cones=())
    bound = partial(Mixture.chi2, geometry.dimension)
    law = fit.law(lambda: geometry, independent, bound, lambda: whole_space)
    z = float(np.nanmax([sign * linear.z for linear in found]))
    outcome = replace(refer(heading, max(z, 0.0) ** 2, law), statistic=sign * z, law=None)
    pvalue = outcome.pvalue
    is_unsure = pvalue < _SMALLEST_TAIL or outcome.pvalue_se > _SURE_ERROR * pvalue
    if not (pvalue < thresholds.PLAIN_FINDING and is_unsure):
        return outcome
    total = sum(_tail_beyond(z, fit, linear) for linear in found)
    return replace(outcome, pvalue=min(total, 1.0), pvalue_se=0.0, note=_BONFERRONI)


def _geometry_of_rays(fit: FittedTable, found: Sequence[Linear]) -> Geometry:
    """Return one ray for each statistic, in the few dimensions that they span."""
    alternative = fit.alternative
    saturated = Saturated(alternative.order, alternative.graphs[0], fit.counts)
    space = saturated.geometry(with_cones=False)
    rays = space.coordinates(np.array([linear.influence for linear in found]) * fit.null)
    span = row_basis(unit_rows(rays))
    cones = [[(slice(None), Cone.spanned_by(ray[None]))] for ray in rays @ span if ray.any()]
    return Geometry(lambda changes: space.coordinates(changes) @ span, span.shape[1], cones)


def _tail_beyond(z: float, fit: FittedTable, linear: Linear) -> float:
    """Return the null chance that one statistic's z, as for independent subjects, passes `z`."""
    variance, df, step = fit.sampling.null_variance(linear.influence, float(linear.variance))
    if not variance > 0:
        return 0.0
    return float(z_law(df).sf((z * np.sqrt(linear.variance) - step) / np.sqrt(variance)))
