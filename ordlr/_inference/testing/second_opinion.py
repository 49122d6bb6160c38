"""Checking a small p-value against one that rests on other assumptions."""

from collections.abc import Callable
from dataclasses import replace

from ordlr._inference import thresholds
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.sampling.dependent import NOT_INTERCHANGEABLE
from ordlr._inference.sampling.null_tables import NullTables
from ordlr._inference.testing.resampling import (
    CHECKING_PLAN,
    ResampledStatistic,
    Resampling,
    automatic_tail,
)


def with_permutation_check(
    outcome: Outcome, fit: FittedTable, resampled: ResampledStatistic, remedy: str = "test_trend()"
) -> Outcome:
    """Add a caution to a test of small counts, if permuting `resampled` is far less significant."""
    tables = fit.sampling.shuffles(fit.counts)
    if tables is None or not outcome.pvalue <= thresholds.NEAR_A_FINDING:
        return outcome
    value = float(resampled.evaluate(fit.counts[None])[0])
    plan = CHECKING_PLAN.with_fewer_draws(resampled.cost)
    second = automatic_tail(tables, resampled, value, plan).pvalue
    if not is_far_larger(second, outcome.pvalue):
        return outcome
    return outcome.noting(
        caution="With counts this small the asymptotic p-value is too small: a more "
        f"careful one is about {second:.2g}. Use {remedy}."
    )


def at_least_permuted(
    outcome: Outcome, fit: FittedTable, resampled: ResampledStatistic, plan: Resampling
) -> Outcome:
    """Raise a design's p-value to that of permuting its clusters, if it rests on few events.

    Four pairs that all rose have p = 1/16, whatever the large-sample theory says. Permuting is too
    bold if the clusters are not interchangeable, so it never lowers a p-value.
    """
    tables = fit.sampling.few_events_tables()
    if tables is None or not outcome.pvalue <= thresholds.NEAR_A_FINDING:
        return outcome
    value = float(resampled.evaluate(fit.counts[None])[0])
    tail = automatic_tail(tables, resampled, value, plan.with_fewer_draws(resampled.cost))
    if not tail.pvalue > outcome.pvalue or tail.at_floor:
        return outcome
    permuted = replace(outcome, pvalue=tail.pvalue, pvalue_se=tail.se, method=tail.method, law=None)
    return permuted.noting(
        f"There are few events or changes, so the p-value is that of permuting {tables.what}."
    )


def about_the_design(outcome: Outcome, fit: FittedTable) -> Outcome:
    """Say if the design is too small, or if a finding that is not plain rests on a few clusters."""
    is_in_the_balance = thresholds.PLAIN_FINDING < outcome.pvalue <= thresholds.USUAL_LEVEL
    caution = fit.sampling.quiet_clusters_caution() if is_in_the_balance else ""
    return outcome.noting(fit.sampling.too_small_note(), caution=caution)


def about_clusters(
    outcome: Outcome, fit: FittedTable, tables: NullTables, by_design: Callable[[], float]
) -> Outcome:
    """Doubt a permutation of clusters that differ in size, or that the design's law contradicts."""
    outcome = outcome.noting(f"The permutations move {tables.what}.")
    if caution := fit.sampling.permutation_caution():
        return outcome.noting(caution=caution)
    if not is_far_larger(second := by_design(), outcome.pvalue):
        return outcome
    return outcome.noting(
        caution=f"Allowing the clusters to differ between groups gives p = {second:.2g}. "
        f"{NOT_INTERCHANGEABLE}"
    )


def is_far_larger(second: float, first: float) -> bool:
    """Tell whether a sounder p-value undoes a finding, or what was nearly one."""
    is_apart = second > max(thresholds.FAR_FROM_PERMUTATION * first, thresholds.PLAIN_FINDING)
    return is_apart and first <= thresholds.NEAR_A_FINDING
