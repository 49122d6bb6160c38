"""The recommended test, which picks a statistic and a method that are sound for the table.

T at lambda 2/3 follows its limit best, but only in well-filled tables, and one stray
observation can collapse it. G-squared cannot collapse, and with small counts its p-value is
found given the margins, which holds in strata of any size.
"""

from dataclasses import replace

import numpy as np

from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.testing import reliability
from ordlr._inference.testing.homogeneity import heading_of, observed_statistic, plain_test
from ordlr._inference.testing.measures import homogeneity_measure
from ordlr._inference.testing.pooled import careful_pooled_test
from ordlr._inference.testing.resampling import Measure, Resampling
from ordlr._inference.testing.statistics import CRESSIE_READ, G_SQUARED
from ordlr._inference.testing.strata_sums import conditional_tail
from ordlr._math.laws.mixture import BOUND

NAME = "Trend test"
STRAY = "A stray observation collapses T, so G-squared is used."
ENLARGED = "The design's covariance is enlarged, for a small group or for few clusters."
# Slower fits than this leave too few permutations, so strata are pooled instead.
_SLOW_FIT = 0.01


def trend_test(fit: FittedTable, plan: Resampling, two_sided: bool = False) -> Outcome:
    """Test homogeneity against the order, or against either direction of it."""
    outcome = _one_way(fit, plan)
    return outcome.either_way(_one_way(fit.opposite, plan)) if two_sided else outcome


def screening_test(fit: FittedTable) -> tuple[float, float]:
    """Return a quick two-sided test, whose p-values go low enough to allow for thousands.

    It takes the direction of the larger G-squared. Past the reach of its permutations, it
    takes the asymptotic law of G-squared, which small counts do not inflate far in the tail.
    """
    fit = max(fit, fit.opposite, key=lambda own: observed_statistic(own, G_SQUARED)[0])
    outcome = _one_way(fit, Resampling(1999, enough_hits=40, seconds=0.05))
    pvalue = outcome.pvalue
    if outcome.draws and pvalue * outcome.draws < 1:
        pvalue = min(pvalue, plain_test(fit, G_SQUARED).pvalue)
    return outcome.statistic, min(2 * pvalue, 1.0)


def _one_way(fit: FittedTable, plan: Resampling) -> Outcome:
    heading = heading_of(f"{NAME}, statistic G-squared", fit.ordering)
    if not fit.alternative.dimension:
        return Outcome(
            heading,
            0.0,
            1.0,
            method="exact",
            note="There is nothing to compare.",
            label="G-squared",
        )
    if not fit.converged:
        return plain_test(fit, G_SQUARED, NAME)
    small = bool(reliability.needs_conditioning(fit.expected))
    reason = reliability.small_counts(fit) if small else "The clusters are few"
    tables = fit.sampling.trusted_tables(fit.counts, small)
    if tables is None and not small:
        outcome = _large_sample(fit)
        bounded = outcome.law is not None and outcome.law.method == BOUND
        if not (np.isnan(outcome.pvalue) or (bounded and outcome.pvalue > 1e-4)):
            return outcome
        if (tables := fit.sampling.trusted_tables(fit.counts, True)) is None:
            return outcome
        reason = "The asymptotic law is out of reach"

    measure = homogeneity_measure(fit.alternative, G_SQUARED, tables) if tables else None
    if _must_pool(fit, measure):
        outcome = careful_pooled_test(fit, plan)
        heading = heading_of(f"{NAME}, pooled statistic", fit.ordering)
        return replace(outcome, heading=heading).noting(
            "The strata are small and many, so they are pooled, given their margins."
        )
    if tables is None or measure is None:
        outcome = replace(plain_test(fit.padded, G_SQUARED), heading=heading, label="G-squared")
        return outcome.noting(
            f"{reason}, and the data cannot be permuted, so G-squared has its asymptotic law, "
            "which is rough."
        )
    value = observed_statistic(fit, G_SQUARED)[0]
    tail = conditional_tail(fit, tables, measure, value, plan)
    how = f"by permuting {tables.what}" if tables.what else "given the margins"
    outcome = replace(tail.outcome(heading, value), label="G-squared")
    return outcome.noting(f"{reason}, so the p-value of G-squared is found {how}.")


def _large_sample(plain: FittedTable) -> Outcome:
    fit = plain.padded
    outcome, guard = plain_test(fit, CRESSIE_READ), plain_test(fit, G_SQUARED)
    if fit is not plain:
        outcome, guard = (own.noting(ENLARGED) for own in (outcome, guard))
    name = f"{NAME}, statistic {CRESSIE_READ}, as no expected count is small"
    if np.isnan(outcome.statistic) or reliability.collapses(outcome.statistic, guard.statistic):
        heading = heading_of(f"{NAME}, statistic G-squared", fit.ordering)
        return replace(guard, heading=heading, label="G-squared").noting(STRAY)
    return replace(outcome, heading=heading_of(name, fit.ordering), label="T at lambda 2/3")


def _must_pool(fit: FittedTable, measure: Measure | None) -> bool:
    """Tell whether small strata rule out the model's own statistic."""
    if measure is None:
        return reliability.strata_mislead(fit, 4.0 * fit.alternative.dimension)
    return reliability.biases_association(fit) or (
        measure.seconds > _SLOW_FIT and len(fit.counts) > 2
    )
