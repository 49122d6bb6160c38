"""Checking a small asymptotic p-value against a method that allows for small counts."""

from collections.abc import Callable

import numpy as np

from ordlr._inference import thresholds
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.testing.resampling import CHECKING_PLAN, Measure, automatic_tail


def checked(
    outcome: Outcome,
    fit: FittedTable,
    test: Callable[[FittedTable], Outcome],
    measure: Measure | None,
    remedy: str,
) -> Outcome:
    """Add a caution to a test of small counts, if a second opinion is far less significant.

    That is a few permutations of `measure`, which is large when the `test` is significant.
    If subjects cannot be permuted, it is the test again with a padded covariance.
    """
    if not outcome.pvalue <= thresholds.NEAR_A_FINDING:
        return outcome
    second = np.nan
    if (cautious := fit.padded) is not fit:
        second = test(cautious).pvalue
    elif measure and (tables := fit.sampling.trusted_tables(fit.counts, True)):
        value = float(measure.evaluate(fit.counts[None])[0])
        plan = CHECKING_PLAN.with_fewer_draws(measure.cost)
        second = automatic_tail(tables, measure, value, plan).pvalue
    is_far_larger = second > thresholds.FAR_FROM_PERMUTATION * outcome.pvalue
    if not (is_far_larger and second > thresholds.PLAIN_FINDING):
        return outcome
    return outcome.noting(
        caution="With counts this small the asymptotic p-value is too small: a more "
        f"careful one is about {second:.2g}. {remedy}"
    )
