"""The tests with one degree of freedom: on ranks, and on scores.

Each has its exact permutation variance and no continuity correction. Strata add their
statistics and variances. The automatic method takes the p-value given the margins wherever the
normal law is rough.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.alternatives.base import Geometry
from ordlr._inference.alternatives.saturated import Saturated
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import HOMOGENEITY, Heading, Outcome
from ordlr._inference.resampling.tails import ResampledStatistic, Resampling
from ordlr._inference.sampling.dependent import NO_VARIANCE
from ordlr._inference.testing import reliability
from ordlr._inference.testing.driver import Tables, Test
from ordlr._inference.testing.stacks import Stack
from ordlr._math import work
from ordlr._math.laws.mixture import Mixture
from ordlr._math.laws.projection import Cone
from ordlr._math.linalg import row_basis, unit_rows
from ordlr._math.orders.graphs import Graph, chain
from ordlr._math.tables import centred, column_totals, ratio, row_shares, row_totals

_WEIGHTS = {"pairs": "strata weighted by their pairs", "van_elteren": "van Elteren's weights"}
# A small simulated p-value is believed while its relative error is under the first, down to the
# second. Further out, a simulation sees too few directions, and falls far short.
_SURE_ERROR, _SMALLEST_TAIL = 0.05, 1e-6
_SHORT_AXIS = 30
_BONFERRONI = "This far in the tail, the p-value is Bonferroni's bound over the peaks."


class Linear(NamedTuple):
    """A statistic of (..., S, I, J) tables that is a sum over the subjects, or nearly so.

    Attributes
    ----------
    value : (...)
        The statistic, less its mean under homogeneity.
    variance : (...)
        Its variance over all permutations of independent subjects within their strata.
    influence : (..., S, I, J)
        What one more subject in each cell adds to it. A design finds its own variance from this.
    """

    value: Array
    variance: Array
    influence: Array

    @property
    def z(self) -> Array:
        """The standardised statistic, NaN where there is nothing to compare."""
        return ratio(self.value, np.sqrt(np.maximum(self.variance, 0.0)), np.nan)


def z_law(df: float) -> Any:
    """Return the null distribution of a z whose standard error has `df` degrees of freedom."""
    return stats.t(df) if np.isfinite(df) else stats.norm()


def rank_statistic(counts: Array, graph: Graph, van_elteren: bool = False) -> Linear:
    """Count concordant less discordant pairs of subjects, in groups that the graph compares.

    This is Jonckheere's (1954) statistic, and Wilcoxon's for two groups. Its variance with ties is
    Kendall's, from the pairs and the triples of subjects. Van Elteren (1960) divides each stratum's
    count by its size plus one.
    """
    n = counts.sum(axis=(-2, -1))
    grades = chain(counts.shape[-1])
    weights = _stratum_weights(n, van_elteren)
    groups, group_pairs, group_triples = _untied(row_totals(counts), graph)
    responses, response_pairs, response_triples = _untied(
        column_totals(counts).swapaxes(-1, -2), grades
    )
    variance = ratio(group_pairs * response_pairs, 2 * n * (n - 1))
    variance += ratio(group_triples * response_triples, n * (n - 1) * (n - 2))
    return Linear(
        (weights * _concordance(counts, graph)).sum(axis=-1),
        (weights**2 * variance).sum(axis=-1),
        groups * responses.swapaxes(-1, -2) * ratio(weights, n)[..., None, None],
    )


def _stratum_weights(sizes: Array, van_elteren: bool) -> Array:
    return 1 / (sizes + 1) if van_elteren else np.ones(sizes.shape)


def _concordance(counts: Array, graph: Graph) -> Array:
    """Count each stratum's concordant less its discordant pairs."""
    # Along a short axis, a product with a matrix is far quicker than a running sum.
    n_groups, n_responses = counts.shape[-2:]
    grades = chain(n_responses)
    if max(n_groups, n_responses) <= _SHORT_AXIS:
        signs = grades.signs(np.eye(n_responses)).T
        by_response = (counts.reshape(-1, n_responses) @ signs).reshape(counts.shape)
        balance = graph.sum_below(np.eye(n_groups)) @ by_response
    else:
        balance = grades.signs(graph.sum_below(counts).swapaxes(-1, -2)).swapaxes(-1, -2)
    return np.asarray(np.einsum("...ij,...ij->...", counts, balance))


def _untied(totals: Array, graph: Graph) -> tuple[Array, Array, Array]:
    """Return a margin's centred ranks, and its sums of sign products over pairs and triples."""
    ranks = graph.signs(totals)
    pairs = 2 * (totals * graph.sum_below(totals)).sum(axis=(-2, -1))
    return ranks, pairs, (totals * ranks**2).sum(axis=(-2, -1)) - pairs


def score_statistic(counts: Array, group_scores: Array, response_scores: Array) -> Linear:
    """Sum the products of centred (..., I) and (..., J) scores, as Mantel (1963) does."""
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


class LinearTest(Test):
    """A test of a sum of scores over the subjects, whose null distribution is normal."""

    is_signed = True
    remedy = "method='auto', or test_trend()"
    why_undefined = "The scores have no variance."

    @abstractmethod
    def linear(self, tables: Array, graph: Graph) -> Linear:
        """Return the statistic of (..., S, I, J) tables, whose groups the graph orders."""

    def given_margins(self, tables: Array, graph: Graph, observed: Linear) -> Array:
        """Return just the value, for (B, S, I, J) tables with the margins of the `observed` one."""
        return np.asarray(np.tensordot(tables, observed.influence, 3))

    def graphs(self, data: Tables) -> Sequence[Graph]:
        """Return the graphs over which the largest z is taken: one, or one for each peak."""
        return data.graphs

    def _each(self, fit: FittedTable) -> list[Linear]:
        return [self.linear(fit.counts, graph) for graph in self.graphs(fit)]

    def resampled(self, fit: FittedTable) -> ResampledStatistic:
        graphs, each, keeps_margins = self.graphs(fit), self._each(fit), fit.can_shuffle

        def z(tables: Array, graph: Graph, observed: Linear) -> Array:
            if not keeps_margins:  # moving clusters changes them, and so the variance
                return self.linear(tables, graph).z
            return observed._replace(value=self.given_margins(tables, graph, observed)).z

        def largest_z(tables: Array) -> Array:
            return np.asarray(np.fmax.reduce(list(map(partial(z, tables), graphs, each))))

        cost = work.glance_cost(fit.counts.size) * len(graphs)
        scores = each[0].influence if len(graphs) == 1 else None
        return ResampledStatistic(largest_z, cost, cell_scores=scores)

    def observed(self, fit: FittedTable) -> tuple[float, str]:
        z = float(np.fmax.reduce([linear.z for linear in self._each(fit)]))
        return z, self.why_undefined if np.isnan(z) else ""

    def large_sample(self, fit: FittedTable) -> Outcome:
        linear, *others = self._each(fit)
        if others:
            return self._largest_z(fit, [linear, *others])
        variance, df, step, _ = fit.sampling.null_variance(linear.influence, float(linear.variance))
        z = float(linear._replace(variance=np.array(variance)).z)
        law = z_law(df)
        if np.isnan(z):
            reason = NO_VARIANCE if linear.variance > 0 else self.why_undefined
            return Outcome(self.heading(fit), z, z, law=law, note=reason)
        return Outcome(self.heading(fit), z, float(law.sf(z - step / np.sqrt(variance))), law=law)

    def _largest_z(self, fit: FittedTable, found: Sequence[Linear]) -> Outcome:
        """Refer the best of several statistics to the null distribution of that maximum."""
        stated = fit.mirror_of or fit  # both directions have one null distribution
        geometry = _geometry_of_rays(stated, self._each(stated))
        independent = partial(geometry.law, fit.effort)
        whole_space = replace(geometry, cones=())
        bound = partial(Mixture.chi2, geometry.dimension)
        law = stated.law(lambda: geometry, independent, bound, lambda: whole_space)
        z = float(np.nanmax([linear.z for linear in found]))
        outcome = replace(self.refer(fit, max(z, 0.0) ** 2, law), statistic=z, law=None)
        pvalue = outcome.pvalue
        is_unsure = pvalue < _SMALLEST_TAIL or outcome.pvalue_se > _SURE_ERROR * pvalue
        if not (pvalue < thresholds.PLAIN_FINDING and is_unsure):
            return outcome
        total = sum(_tail_beyond(z, fit, linear) for linear in found)
        return replace(outcome, pvalue=min(total, 1.0), pvalue_se=0.0, note=_BONFERRONI)

    def _influences(self, fit: FittedTable) -> Array:
        return np.array([linear.influence for linear in self._each(fit)])

    def _is_rough(self, fit: FittedTable) -> bool:
        """Tell whether a few subjects carry so much of the statistic that it is far from normal."""
        return bool(
            lyapunov_ratio(self._influences(fit), fit.expected).max() > thresholds.ROUGH_NORMAL
        )

    def needs_permuting(self, fit: FittedTable) -> bool:
        if fit.sampling.pair_counts() is None:
            return fit.can_shuffle and self._is_rough(fit)
        return reliability.has_few_changes(fit) or np.isnan(self.large_sample(fit).pvalue)

    def automatic(self, fit: FittedTable) -> Outcome:
        outcome = self.large_sample(fit)
        pvalue = reliability.allowing_for_skewness(outcome.pvalue, self._influences(fit), fit)
        return replace(outcome, pvalue=pvalue)

    def needs_checking(self, fit: FittedTable) -> bool:
        return bool(reliability.is_sparse(fit.expected)) and self._is_rough(fit)

    def reviewed(self, fit: FittedTable, outcome: Outcome, method: str) -> Outcome:
        is_rough = method == "asymptotic" and self.needs_checking(fit)
        return outcome.noting(reliability.small_counts_note(fit)) if is_rough else outcome

    def of_stack(self, stack: Stack, method: str, plan: Resampling) -> Outcome | None:
        graph, *others = self.graphs(stack)
        if others or method != "asymptotic":
            return None
        z = self.linear(stack.tables, graph).z
        return Outcome(self.heading(stack), z, special.ndtr(-z))


@dataclass(frozen=True)
class Ranks(LinearTest):
    """Wilcoxon's test, or Jonckheere and Terpstra's, with `strata` weighted in one of two ways."""

    strata: str = "van_elteren"

    label = "rank z"
    why_undefined = "The ranks have no variance."

    def __post_init__(self) -> None:
        check_choice("strata", self.strata, _WEIGHTS)

    def heading(self, data: Tables) -> Heading:
        n_strata, n_groups, _ = data.counts.shape[-3:]
        name = f"{'Wilcoxon' if n_groups == 2 else 'Jonckheere-Terpstra'} mid-rank test"
        if n_strata > 1:
            name += f", {_WEIGHTS[self.strata]}"
        name += ", largest z over the peaks" if len(data.graphs) > 1 else ", z"
        how = f": {data.shape_words}" if data.shape_words else " with the group"
        return name, HOMOGENEITY, f"ranks are {data.direction}{how}"

    def linear(self, tables: Array, graph: Graph) -> Linear:
        return rank_statistic(tables, graph, self.strata == "van_elteren")

    def given_margins(self, tables: Array, graph: Graph, observed: Linear) -> Array:
        weights = _stratum_weights(tables[0].sum(axis=(1, 2)), self.strata == "van_elteren")
        return np.asarray(_concordance(tables, graph) @ weights)


@dataclass(frozen=True, eq=False)
class Scores(LinearTest):
    """The test of a correlation between given scores of the groups and of the responses."""

    group_scores: Array
    response_scores: Array

    label = "score z"

    def heading(self, data: Tables) -> Heading:
        n_strata, _, n_responses = data.counts.shape[-3:]
        name = "Cochran-Armitage" if n_responses == 2 else "Linear-by-linear"
        claim = f"the mean response score is {data.direction} with the group score"
        return f"{'Mantel' if n_strata > 1 else name} test of scores, z", HOMOGENEITY, claim

    def graphs(self, data: Tables) -> Sequence[Graph]:
        return data.graphs[:1]  # the scores stand for the shape

    def linear(self, tables: Array, graph: Graph) -> Linear:
        return score_statistic(tables, self.group_scores, self.response_scores)

    def turned(self) -> "Scores":
        return replace(self, group_scores=-self.group_scores[::-1])


def lyapunov_ratio(influence: Array, expected: Array) -> Array:
    """Return the subjects' third absolute moments over the cube of their sum's deviation."""
    third_moments = (expected * np.abs(influence) ** 3).sum(axis=(-3, -2, -1))
    variance = (expected * influence**2).sum(axis=(-3, -2, -1))
    return ratio(third_moments, variance**1.5)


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
    variance, df, step, _ = fit.sampling.null_variance(linear.influence, float(linear.variance))
    if not variance > 0:
        return 0.0
    return float(z_law(df).sf((z * np.sqrt(linear.variance) - step) / np.sqrt(variance)))
