"""Homogeneity against the order, by exactly the statistic and method that are asked for.

The asymptotic theory is that of Dardanoni and Forcina (1998), section 4.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.fitted_table import NOT_CONVERGED, FittedTable
from ordlr._inference.outcome import HOMOGENEITY, Heading, Outcome, asymptotic_outcome
from ordlr._inference.sampling.base import NullLaw
from ordlr._inference.sampling.dependent import NO_VARIANCE
from ordlr._inference.testing import reliability
from ordlr._inference.testing.resampled_statistics import resampled_homogeneity, unordered_g_squared
from ordlr._inference.testing.resampling import ResampledStatistic, Resampling, Tail, requested_tail
from ordlr._inference.testing.second_opinion import about_clusters, with_permutation_check
from ordlr._inference.testing.statistics import G_SQUARED, ZERO, Statistic
from ordlr._math import work
from ordlr._math.divergence import deviance
from ordlr._math.laws.mixture import BOUND, Mixture


def heading_of(name: str, ordering: str) -> Heading:
    """Return a test's name with the hypotheses of homogeneity and of the order."""
    return name, HOMOGENEITY, f"they differ, in {ordering}"


def observed_statistic(fit: FittedTable, statistic: Statistic) -> tuple[float, str]:
    """Return a statistic's value, and the reason if it is NaN."""
    if not fit.converged:
        return np.nan, NOT_CONVERGED
    by_candidate = [statistic(each.counts, each.fitted, each.null) for each in fit.candidates]
    value = float(np.max(by_candidate))
    return value, statistic.why_undefined if np.isnan(value) else ""


def refer(heading: Heading, value: float, law: NullLaw | None, *notes: str) -> Outcome:
    """Refer a statistic to its law, which is None if the design gives no variance."""
    if law is None:
        pvalue = 1.0 if value <= 0 else np.nan
        return Outcome(heading, value, pvalue).noting(*notes, NO_VARIANCE if value > 0 else "")
    return asymptotic_outcome(heading, value, law, *notes)


def plain_test(
    fit: FittedTable, statistic: Statistic, name: str = "Test of homogeneity"
) -> Outcome:
    """Return the asymptotic test, with no word on whether to believe it."""
    value, note = observed_statistic(fit, statistic)
    return refer(
        heading_of(f"{name}, statistic {statistic}", fit.ordering), value, fit.null_law, note
    )


def asymptotic_test(fit: FittedTable, statistic: Statistic) -> Outcome:
    """Return the asymptotic test, with a caution where it misleads."""
    outcome = plain_test(fit, statistic)
    law = fit.null_law
    outcome = outcome.noting(reliability.small_counts_note(fit))
    if law is None or np.isnan(outcome.pvalue):
        return outcome
    if reliability.strata_mislead(fit, law.mean()):
        return outcome.noting(caution=reliability.SMALL_STRATA)
    values: Array = np.array([outcome.statistic, observed_statistic(fit, G_SQUARED)[0]])
    pvalues = law.pvalue(values)
    mean = law.mean() if fit.sampling.is_independent and law.method != BOUND else 0.0
    reasons = reliability.misleading(
        fit.expected, mean, (values[0], values[1]), (pvalues[0], pvalues[1])
    )
    return outcome.noting(caution=next((reason for reason, holds in reasons.items() if holds), ""))


def resampled_test(
    fit: FittedTable, statistic: Statistic, method: str, plan: Resampling
) -> Outcome:
    """Test homogeneity against tables that are drawn or listed under the null."""
    tables = fit.sampling.null_tables(fit.counts, method)
    value, note = observed_statistic(fit, statistic)
    tail = Tail(np.nan if np.isnan(value) else 1.0, 0.0, method)
    if value > 0:
        tail = requested_tail(
            tables, resampled_homogeneity(fit.alternative, statistic), value, method, plan
        )
    heading = heading_of(f"Test of homogeneity, statistic {statistic}", fit.ordering)
    outcome = tail.outcome(heading, value).noting(note, fit.sampling.too_small_note())
    if tables.what:
        return about_clusters(outcome, fit, tables, lambda: plain_test(fit, statistic).pvalue)
    if method == "bootstrap" and reliability.strata_mislead(fit, fit.alternative.dimension / 2):
        return outcome.noting(caution=reliability.SMALL_STRATA)
    return outcome


def unordered_test(fit: FittedTable) -> Outcome:
    """Test homogeneity against the model without any order, by G-squared."""
    alternative, (free, converged) = fit.alternative, fit.unconstrained
    value = float(deviance(free, fit.null)) if converged else np.nan
    chi2 = partial(Mixture.chi2, alternative.dimension)
    law = fit.law(partial(alternative.geometry, with_cones=False), chi2, chi2)
    heading = "Unordered test of homogeneity, G-squared", HOMOGENEITY, "they differ, in any way"
    outcome = refer(
        heading, 0.0 if value < ZERO else value, law, "" if converged else NOT_CONVERGED
    )
    outcome = outcome.noting(reliability.small_counts_note(fit))
    if alternative.saturated and reliability.inflates_deviance(fit):
        outcome = with_permutation_check(
            outcome, fit, ResampledStatistic(unordered_g_squared, work.glance_cost(fit.counts.size))
        )
    small_strata = reliability.strata_mislead(fit, fit.alternative.dimension)
    return replace(outcome, caution=reliability.SMALL_STRATA) if small_strata else outcome


def critical_values(fit: FittedTable, alpha: float) -> dict[str, float]:
    """Return the local critical value between its four bounds."""
    fit.sampling.require_independence("critical_values", "Use null_distribution.isf(alpha).")
    lowest, lower, upper, highest = (law.isf(alpha) for law in fit.alternative.bounds())
    law = fit.null_law
    local = np.nan if law is None or law.method == BOUND else law.isf(alpha)
    # The true values are nested, so clipping only ever reduces simulation error.
    lower, upper = np.clip([lower, upper], lowest, highest)
    return {
        "lower_global": lowest,
        "lower": lower,
        "local": np.clip(local, lower, upper),
        "upper": upper,
        "upper_global": highest,
    }
