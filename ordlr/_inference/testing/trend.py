"""The recommended test of one table, by the method that `trend_rule` chooses.

T at lambda 2/3 follows its limit best, but only in well-filled tables, and one stray
observation can collapse it. G-squared cannot collapse, and with small counts its p-value is
found given the margins, which holds in strata of any size.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import stats

from ordlr._common.cautions import warn_not_converged
from ordlr._common.types import Array
from ordlr._inference.fitted_table import NOT_CONVERGED, FittedTable
from ordlr._inference.outcome import LAW_NOTES, NOTHING_TO_COMPARE, Heading, Outcome
from ordlr._inference.resampling.stack_tails import stack_tails
from ordlr._inference.resampling.tails import SCREENING_PLAN, Resampling
from ordlr._inference.testing import reliability
from ordlr._inference.testing.driver import Tables, Test, one_by_one, run
from ordlr._inference.testing.homogeneity import Homogeneity, heading_of
from ordlr._inference.testing.linear import Ranks
from ordlr._inference.testing.pooled import Pooled
from ordlr._inference.testing.stacks import Stack
from ordlr._inference.testing.statistics import CRESSIE_READ, G_SQUARED, resampled_statistic
from ordlr._inference.testing.trend_rule import (
    TrendMethod,
    is_asymptotic,
    is_measurement,
    stack_methods,
    trend_method,
)
from ordlr._math.ties import rounded_probability, tied

NAME = "Trend test"
_FAR_TAIL = "This far in the tail T can overstate, so the p-value is no less than G-squared's."
_STRAY = "A stray observation makes T far too small, so G-squared is used."
_IN_A_STACK = {
    TrendMethod.CONDITIONAL: "have small expected counts, so their p-values are those of G-squared "
    "among the tables with the same totals.",
    TrendMethod.RANKS: "are continuous, or too large for the order test, so they have "
    "the z and p-value of the rank test.",
}


@dataclass(frozen=True)
class _GSquared(Homogeneity):
    """G-squared for small counts: given the margins, if the subjects can be permuted."""

    label = "G-squared"

    def heading(self, data: Tables) -> Heading:
        return heading_of(f"{NAME}, statistic G-squared", data)

    def needs_permuting(self, fit: FittedTable) -> bool:
        return fit.can_shuffle and fit.converged

    def reviewed(self, fit: FittedTable, outcome: Outcome, method: str) -> Outcome:
        if not fit.converged:
            return outcome
        reason = reliability.small_counts(fit)
        if fit.can_shuffle:
            return outcome.noting(
                f"{reason}, so G-squared is compared with the tables that have the same totals."
            )
        return outcome.noting(f"{reason}, so G-squared is used.", fit.sampling.rough_limit_note)


@dataclass(frozen=True)
class _WellFilled(Homogeneity):
    """T at lambda 2/3, which G-squared guards against a stray observation and in the far tail."""

    label = "T at lambda 2/3"

    def heading(self, data: Tables) -> Heading:
        return heading_of(f"{NAME}, statistic {CRESSIE_READ}, as no expected count is small", data)

    def automatic(self, fit: FittedTable) -> Outcome:
        outcome, guard = Homogeneity(CRESSIE_READ).large_sample(fit), _GSquared().large_sample(fit)
        if np.isnan(outcome.statistic) or reliability.collapses(outcome.statistic, guard.statistic):
            return replace(guard, label=_GSquared.label).noting(_STRAY if fit.converged else "")
        outcome = replace(outcome, heading=self.heading(fit))
        pvalue = float(reliability.in_the_far_tail(outcome.pvalue, guard.pvalue))
        if not pvalue > outcome.pvalue:
            return outcome
        return replace(outcome, pvalue=pvalue, pvalue_se=guard.pvalue_se).noting(_FAR_TAIL)


@dataclass(frozen=True)
class _McNemar(Homogeneity):
    """Pairs with two responses, whose swaps make the number that rose binomial."""

    label = "G-squared"

    def heading(self, data: Tables) -> Heading:
        return heading_of(f"{NAME}: McNemar's exact test, statistic G-squared", data)

    def automatic(self, fit: FittedTable) -> Outcome:
        square = fit.sampling.pair_counts()
        assert square is not None
        n_rose, n_fell = np.triu(square, 1).sum(), np.tril(square, -1).sum()
        n_changed = n_rose + n_fell
        # The shape says which occasion is expected to be higher. An unknown peak allows either.
        live = np.flatnonzero(fit.counts.any(axis=(0, 2)))
        orientations = {graph.among(live).edges[0, 0] for graph in fit.graphs}
        n_agreed = max(n_fell if later_is_lower else n_rose for later_is_lower in orientations)
        pvalue = rounded_probability(
            len(orientations) * stats.binom.sf(n_agreed - 1, n_changed, 0.5)
        )
        how = "as the shape expects" if fit.shape_words else f"in the {fit.direction} direction"
        outcome = Outcome(self.heading(fit), self.observed(fit)[0], float(pvalue), method="exact")
        return outcome.noting(
            f"Of {n_changed:,.0f} pairs that changed, {n_agreed:,.0f} did so {how}. The p-value is "
            "McNemar's exact one."
        )


_TESTS: dict[TrendMethod, Test] = {
    TrendMethod.LIMIT: _WellFilled(),
    TrendMethod.CONDITIONAL: _GSquared(),
    TrendMethod.ROUGH_LIMIT: _GSquared(),
    TrendMethod.POOLED: Pooled(always_permuted=True),
    TrendMethod.RANKS: Ranks(),
    TrendMethod.MCNEMAR: _McNemar(),
}


@dataclass(frozen=True)
class Trend(_GSquared):
    """The recommended test, which stands for whichever one the rule gives a table."""

    methods: ClassVar[tuple[str, ...]] = ("auto",)

    def chosen_for(self, fit: FittedTable) -> Test:
        return _TESTS[trend_method(fit)] if fit.alternative.dimension else self

    def needs_permuting(self, fit: FittedTable) -> bool:
        return False

    def automatic(self, fit: FittedTable) -> Outcome:
        """Answer for a table that is left with one group or one response."""
        return Outcome(self.heading(fit), 0.0, 1.0, method="exact", note=NOTHING_TO_COMPARE)

    def reviewed(self, fit: FittedTable, outcome: Outcome, method: str) -> Outcome:
        """Say why a test that has its own name was chosen."""
        if outcome.label == Pooled.label:
            outcome = replace(outcome, heading=heading_of(f"{NAME}, pooled statistic", fit))
            return outcome.noting("The strata are small and many, so they are pooled.")
        if outcome.label != Ranks.label:
            return outcome
        reason = "The table is too large for the order test"
        if is_measurement(fit.expected):
            n_values = np.count_nonzero(fit.counts.any(axis=(0, 1)))
            reason = f"The response is continuous, with {n_values:,} distinct values"
        name, null, claim = outcome.heading
        outcome = replace(outcome, heading=(f"{NAME}: {name}", null, claim))
        return outcome.noting(f"{reason}, so the rank test is used.")

    def of_stack(self, stack: Stack, method: str, plan: Resampling) -> Outcome:
        methods = stack_methods(stack)
        found = small_sample_tests(stack, methods, plan)
        members = np.flatnonzero(is_asymptotic(methods))
        large = stack.take(members)
        found.statistic[members] = limit_statistics(large, methods[members])
        referred = large.refer(np.array([found.statistic[members], large.values(G_SQUARED)]))
        found.pvalue[members] = reliability.in_the_far_tail(*referred.pvalues)
        is_guarded = found.pvalue[members] > referred.pvalues[0]
        found.pvalue_se[members] = np.where(is_guarded, referred.errors[1], referred.errors[0])

        n_failed = int(np.isnan(found.statistic).sum())
        warn_not_converged(n_failed, "their tests are NaN")
        notes = [NOT_CONVERGED] if n_failed else []
        for kind, words in _IN_A_STACK.items():
            if n_tables := np.count_nonzero(methods == kind):
                notes.append(f"{n_tables:,} table(s) {words}")
        notes += [LAW_NOTES[kind] for kind in sorted(set(referred.methods))]
        method = "asymptotic" if members.size == len(stack) else "mixed"
        if (methods == TrendMethod.CONDITIONAL).all():
            method = "permutation" if found.pvalue_se.any() else "exact"
        return replace(found, method=method).noting(*notes)


def limit_statistics(stack: Stack, methods: Array) -> Array:
    """Return the statistics of tables that have an asymptotic method."""
    usual, g_squared = stack.values(CRESSIE_READ), stack.values(G_SQUARED)
    is_sound = ~np.isnan(usual) & ~reliability.collapses(usual, g_squared)
    return np.where((methods == TrendMethod.LIMIT) & is_sound, usual, g_squared)


def small_sample_tests(stack: Stack, methods: Array, plan: Resampling) -> Outcome:
    """Test the tables whose method is not asymptotic, and leave the others at a p-value of 1."""
    values, errors = np.zeros((2, len(stack)))
    pvalues, at_floor = np.ones(len(stack)), np.zeros(len(stack), dtype=bool)
    members = np.flatnonzero(methods == TrendMethod.CONDITIONAL)
    values[members] = stack.take(members).values(G_SQUARED)
    pvalues[np.isnan(values)] = np.nan
    if (members := np.flatnonzero(values > 0)).size:
        small = stack.take(members)
        largest = small.alternative(int(small.tables.sum(axis=(1, 2, 3)).argmax()))
        statistic = resampled_statistic(G_SQUARED, largest, small.fitters)
        found = stack_tails(statistic, small.tables, values[members], plan)
        pvalues[members], errors[members], at_floor[members] = found
    if (members := np.flatnonzero(np.isin(methods, (TrendMethod.RANKS, TrendMethod.POOLED)))).size:
        others = one_by_one(Trend(), stack.take(members), "auto", plan)
        values[members], pvalues[members] = others.statistic, others.pvalue
        errors[members], at_floor[members] = others.pvalue_se, others.at_floor
    heading = heading_of(f"{NAME}, statistic T or G-squared", stack)
    return Outcome(heading, values, pvalues, errors, at_floor=at_floor)


def screening_test(fit: FittedTable) -> tuple[float, float]:
    """Return a quick two-sided test, whose p-values go low enough to allow for thousands.

    It takes the direction of the larger G-squared. Past the reach of its permutations, it
    takes the asymptotic law of G-squared, which small counts do not inflate far in the tail.
    """
    if trend_method(fit) == TrendMethod.RANKS:
        # Its z is squared, to rank beside the other statistics.
        outcome = run(Trend(), fit, plan=SCREENING_PLAN, two_sided=True)
        return outcome.statistic**2, outcome.pvalue
    if not (fit.converged and fit.opposite.converged):
        return np.nan, np.nan
    both_ways = fit, fit.opposite
    values = np.array([Homogeneity().observed(one_way)[0] for one_way in both_ways])
    fit = both_ways[tied(values).argmax()]
    outcome = run(Trend(), fit, plan=SCREENING_PLAN)
    pvalue = outcome.pvalue
    if outcome.at_floor:
        pvalue = min(pvalue, Homogeneity().large_sample(fit).pvalue)
    return outcome.statistic, min(2 * pvalue, 1.0)
