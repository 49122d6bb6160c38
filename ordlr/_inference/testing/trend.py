"""The recommended test of one table, by the method that `trend_rule` chooses.

T at lambda 2/3 follows its limit best, but only in well-filled tables, and one stray
observation can collapse it. G-squared cannot collapse, and with small counts its p-value is
found given the margins, which holds in strata of any size.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome, rounded_probability
from ordlr._inference.testing import reliability
from ordlr._inference.testing.homogeneity import heading_of, observed_statistic, plain_test
from ordlr._inference.testing.linear import rank_test
from ordlr._inference.testing.pooled import careful_pooled_test
from ordlr._inference.testing.resampled_statistics import resampled_homogeneity
from ordlr._inference.testing.resampling import SCREENING_PLAN, Resampling
from ordlr._inference.testing.second_opinion import about_the_design, at_least_permuted
from ordlr._inference.testing.statistics import CRESSIE_READ, G_SQUARED
from ordlr._inference.testing.strata_sums import conditional_tail
from ordlr._inference.testing.trend_rule import TrendMethod, choose_methods, is_measurement
from ordlr._math.ties import tied

NAME = "Trend test"
FAR_TAIL = "This far in the tail T can overstate, so the p-value is no less than G-squared's."
STRAY = "A stray observation collapses T, so G-squared is used."


def trend_test(fit: FittedTable, plan: Resampling, two_sided: bool = False) -> Outcome:
    """Test homogeneity against the order, or against either direction of it."""
    outcome = _one_way(fit, plan)
    if two_sided:
        outcome = outcome.either_way(_one_way(fit.opposite, plan))
    return about_the_design(outcome, fit)


def trend_method(fit: FittedTable) -> TrendMethod:
    """Return the method that the rule gives a table."""
    alternative = fit.alternative
    can_permute = fit.sampling.shuffles(fit.counts) is not None
    dimension = None if alternative.saturated else alternative.dimension
    methods = choose_methods(
        fit.expected,
        alternative.order,
        alternative.graphs,
        can_permute,
        dimension,
        is_independent=fit.sampling.is_independent,
        is_paired=fit.sampling.pair_counts() is not None,
    )
    return TrendMethod(int(methods))


def screening_test(fit: FittedTable) -> tuple[float, float]:
    """Return a quick two-sided test, whose p-values go low enough to allow for thousands.

    It takes the direction of the larger G-squared. Past the reach of its permutations, it
    takes the asymptotic law of G-squared, which small counts do not inflate far in the tail.
    """
    if trend_method(fit) == TrendMethod.RANKS:
        # Its z is squared, to rank beside the other statistics.
        outcome = trend_test(fit, SCREENING_PLAN, two_sided=True)
        return outcome.statistic**2, outcome.pvalue
    if not (fit.converged and fit.opposite.converged):
        return np.nan, np.nan
    both_ways = fit, fit.opposite
    values = np.array([observed_statistic(one_way, G_SQUARED)[0] for one_way in both_ways])
    fit = both_ways[tied(values).argmax()]
    outcome = _one_way(fit, SCREENING_PLAN)
    pvalue = outcome.pvalue
    if outcome.at_floor:
        pvalue = min(pvalue, plain_test(fit, G_SQUARED).pvalue)
    return outcome.statistic, min(2 * pvalue, 1.0)


def _one_way(fit: FittedTable, plan: Resampling) -> Outcome:
    if not fit.alternative.dimension:
        nothing = Outcome(("", "", ""), 0.0, 1.0, method="exact")
        return _named(nothing, fit, "G-squared").noting("There is nothing to compare.")
    method = trend_method(fit)
    if method == TrendMethod.MCNEMAR:
        return _mcnemar(fit)
    if method == TrendMethod.RANKS:
        return _by_ranks(fit, plan)
    if not fit.converged:
        return plain_test(fit, G_SQUARED, NAME)
    if method == TrendMethod.LIMIT:
        return _unless_events_are_few(_by_limit(fit), fit, plan)
    if method == TrendMethod.POOLED:
        heading = heading_of(f"{NAME}, pooled statistic", fit.ordering)
        return replace(careful_pooled_test(fit, plan), heading=heading).noting(
            "The strata are small and many, so they are pooled."
        )
    if method == TrendMethod.ROUGH_LIMIT:
        outcome = _named(plain_test(fit, G_SQUARED), fit, "G-squared")
        outcome = outcome.noting(
            f"{reliability.small_counts(fit)}, so G-squared is used.", fit.sampling.rough_limit_note
        )
        return _unless_events_are_few(outcome, fit, plan)
    return _given_the_margins(fit, plan)


def _named(outcome: Outcome, fit: FittedTable, label: str) -> Outcome:
    heading = heading_of(f"{NAME}, statistic {label}", fit.ordering)
    return replace(outcome, heading=heading, label=label)


def _by_limit(fit: FittedTable) -> Outcome:
    outcome, guard = plain_test(fit, CRESSIE_READ), plain_test(fit, G_SQUARED)
    if np.isnan(outcome.statistic) or reliability.collapses(outcome.statistic, guard.statistic):
        return _named(guard, fit, "G-squared").noting(STRAY)
    name = f"{NAME}, statistic {CRESSIE_READ}, as no expected count is small"
    outcome = replace(outcome, heading=heading_of(name, fit.ordering), label="T at lambda 2/3")
    pvalue = float(reliability.in_the_far_tail(outcome.pvalue, guard.pvalue))
    if not pvalue > outcome.pvalue:
        return outcome
    return replace(outcome, pvalue=pvalue, pvalue_se=guard.pvalue_se).noting(FAR_TAIL)


def _unless_events_are_few(outcome: Outcome, fit: FittedTable, plan: Resampling) -> Outcome:
    resampled = resampled_homogeneity(fit.alternative, G_SQUARED, screened=True)
    return at_least_permuted(outcome, fit, resampled, plan)


def _given_the_margins(fit: FittedTable, plan: Resampling) -> Outcome:
    tables = fit.sampling.shuffles(fit.counts)
    assert tables is not None
    value = observed_statistic(fit, G_SQUARED)[0]
    resampled = resampled_homogeneity(fit.alternative, G_SQUARED, screened=True)
    tail = conditional_tail(fit, tables, resampled, value, plan)
    return _named(tail.outcome(("", "", ""), value), fit, "G-squared").noting(
        f"{reliability.small_counts(fit)}, so the p-value of G-squared is found given the margins."
    )


def _mcnemar(fit: FittedTable) -> Outcome:
    square = fit.sampling.pair_counts()
    assert square is not None
    n_rose, n_fell = np.triu(square, 1).sum(), np.tril(square, -1).sum()
    n_changed = n_rose + n_fell
    # The shape says which occasion is expected to be higher. An unknown peak allows either.
    live = np.flatnonzero(fit.counts.any(axis=(0, 2)))
    orientations = {graph.among(live).edges[0, 0] for graph in fit.alternative.graphs}
    n_agreed = max(n_fell if later_is_lower else n_rose for later_is_lower in orientations)
    tail = stats.binom.sf(n_agreed - 1, n_changed, 0.5)
    pvalue = rounded_probability(len(orientations) * tail)
    how = "as the shape expects" if fit.shape_words else f"in the {fit.direction} direction"
    heading = heading_of(f"{NAME}: McNemar's exact test, statistic G-squared", fit.ordering)
    value = observed_statistic(fit, G_SQUARED)[0]
    return Outcome(heading, value, float(pvalue), method="exact", label="G-squared").noting(
        f"Of {n_changed:,.0f} pairs that changed, {n_agreed:,.0f} did so {how}. The p-value is "
        "McNemar's exact one."
    )


def _by_ranks(fit: FittedTable, plan: Resampling) -> Outcome:
    outcome = rank_test(fit, plan, two_sided=False)
    name, null, claim = outcome.heading
    reason = "The table is too large for the order's own test"
    if is_measurement(fit.expected):
        n_values = np.count_nonzero(fit.counts.any(axis=(0, 1)))
        reason = f"The response is a measurement, with {n_values:,} distinct values"
    outcome = replace(outcome, heading=(f"{NAME}: {name}", null, claim))
    return outcome.noting(f"{reason}, so the rank test is used.")
