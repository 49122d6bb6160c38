"""Homogeneity against the order, or against any difference, by a statistic of the fits.

The asymptotic theory is that of Dardanoni and Forcina (1998), section 4.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from ordlr._common.cautions import warn_not_converged
from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.fitted_table import NOT_CONVERGED, FittedTable
from ordlr._inference.outcome import HOMOGENEITY, LAW_NOTES, Heading, Outcome, join_notes
from ordlr._inference.resampling.tails import ResampledStatistic, Resampling
from ordlr._inference.testing import reliability
from ordlr._inference.testing.driver import Tables, Test
from ordlr._inference.testing.stacks import Stack
from ordlr._inference.testing.statistics import (
    G_SQUARED,
    ZERO,
    Statistic,
    resampled_statistic,
    unordered_g_squared,
)
from ordlr._math import work
from ordlr._math.divergence import deviance
from ordlr._math.laws.mixture import BOUND, Mixture


def heading_of(name: str, data: Tables) -> Heading:
    """Return a test's name with the hypotheses of homogeneity and of the order."""
    return name, HOMOGENEITY, f"they differ, in {data.ordering}"


@dataclass(frozen=True)
class Homogeneity(Test):
    """The test by exactly one statistic, whose null distribution is chi-bar-squared."""

    statistic: Statistic = G_SQUARED

    methods: ClassVar[tuple[str, ...]] = ("asymptotic", "permutation", "exact", "bootstrap")

    def heading(self, data: Tables) -> Heading:
        return heading_of(f"Test of homogeneity, statistic {self.statistic}", data)

    def observed(self, fit: FittedTable) -> tuple[float, str]:
        if not fit.converged:
            return np.nan, NOT_CONVERGED
        by_peak = [self.statistic(each.counts, each.fitted, each.null) for each in fit.candidates]
        value = float(np.max(by_peak))
        return value, self.statistic.why_undefined if np.isnan(value) else ""

    def resampled(self, fit: FittedTable) -> ResampledStatistic:
        return resampled_statistic(self.statistic, fit.alternative)

    def large_sample(self, fit: FittedTable) -> Outcome:
        value, note = self.observed(fit)
        return self.refer(fit, value, fit.null_law, note)

    def reviewed(self, fit: FittedTable, outcome: Outcome, method: str) -> Outcome:
        if method == "asymptotic":
            caution = "" if np.isnan(outcome.pvalue) else _caution(fit, outcome)
            return outcome.noting(reliability.small_counts_note(fit), caution=caution)
        if method == "bootstrap" and reliability.strata_mislead(fit, fit.alternative.dimension / 2):
            return outcome.noting(caution=reliability.SMALL_STRATA)
        return outcome

    def of_stack(self, stack: Stack, method: str, plan: Resampling) -> Outcome | None:
        return (
            _asymptotic_stack(stack, self.statistic, self.heading(stack))
            if method == "asymptotic"
            else None
        )


def _caution(fit: FittedTable, outcome: Outcome) -> str:
    """Say why an asymptotic p-value misleads, judging by that of G-squared, if it does."""
    law = fit.null_law
    if law is None:
        return ""
    if reliability.strata_mislead(fit, law.mean()):
        return reliability.SMALL_STRATA
    values: Array = np.array([outcome.statistic, Homogeneity().observed(fit)[0]])
    pvalues = law.pvalue(values)
    mean = law.mean() if fit.sampling.is_independent and law.method != BOUND else 0.0
    reasons = reliability.misleading(
        fit.expected, mean, (values[0], values[1]), (pvalues[0], pvalues[1])
    )
    return next((reason for reason, holds in reasons.items() if holds), "")


def _asymptotic_stack(stack: Stack, statistic: Statistic, heading: Heading) -> Outcome:
    """Return every table's asymptotic test, with a caution if any misleads."""
    values = np.array([stack.values(statistic), stack.values(G_SQUARED)])
    pvalues, errors, means, methods = stack.refer(values)
    reasons = reliability.misleading(
        stack.null, means, (values[0], values[1]), (pvalues[0], pvalues[1])
    )
    n_sparse = np.count_nonzero(reliability.is_sparse(stack.null))
    warn_not_converged(int(np.sum(~stack.converged)), "their tests are NaN")
    notes = []
    if np.isnan(values[0, stack.converged]).any():
        notes.append(statistic.why_undefined)
    if not stack.converged.all():
        notes.append(NOT_CONVERGED)
    if n_sparse:
        notes.append(
            f"{n_sparse:,} table(s) have expected counts below {thresholds.SMALL_EXPECTED:g}, so "
            "their asymptotic p-values are rough."
        )
    note = join_notes(*notes, *(LAW_NOTES[method] for method in sorted(set(methods))))
    cautions = [
        f"In {np.count_nonzero(where):,} of {len(where):,} tables: {reason}"
        for reason, where in reasons.items()
        if where.any()
    ]
    caution = join_notes(*cautions)
    return Outcome(heading, values[0], pvalues[0], errors[0], note=note, caution=caution)


class Unordered(Test):
    """G-squared against the model without any order, whose null distribution is chi-squared."""

    def heading(self, data: Tables) -> Heading:
        return "Unordered test of homogeneity, G-squared", HOMOGENEITY, "they differ, in any way"

    def resampled(self, fit: FittedTable) -> ResampledStatistic:
        return ResampledStatistic(unordered_g_squared, work.glance_cost(fit.counts.size))

    def large_sample(self, fit: FittedTable) -> Outcome:
        alternative, (free, converged) = fit.alternative, fit.unconstrained
        value = float(deviance(free, fit.null)) if converged else np.nan
        chi2 = partial(Mixture.chi2, alternative.dimension)
        law = fit.law(partial(alternative.geometry, with_cones=False), chi2, chi2)
        outcome = self.refer(fit, 0.0 if value < ZERO else value, law)
        return outcome.noting(
            "" if converged else NOT_CONVERGED, reliability.small_counts_note(fit)
        )

    def needs_checking(self, fit: FittedTable) -> bool:
        return fit.alternative.saturated and reliability.inflates_deviance(fit)

    def reviewed(self, fit: FittedTable, outcome: Outcome, method: str) -> Outcome:
        has_small_strata = reliability.strata_mislead(fit, fit.alternative.dimension)
        return replace(outcome, caution=reliability.SMALL_STRATA) if has_small_strata else outcome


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
