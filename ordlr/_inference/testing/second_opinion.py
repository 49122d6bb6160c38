"""Checking a small asymptotic p-value against a method that allows for small counts."""

from collections.abc import Callable

import numpy as np

from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.testing import reliability
from ordlr._inference.testing.resampling import Measure, drawn_tail, threshold

_SECONDS, _MOST_DRAWS = 0.3, 1999


def checked(
    outcome: Outcome,
    fit: FittedTable,
    test: Callable[[FittedTable], Outcome],
    measure: Measure | None,
    remedy: str,
    suspect: bool = False,
) -> Outcome:
    """Note small counts, and add a caution if a second opinion is far less significant.

    That is a few permutations of `measure`, which is large when the `test` is significant.
    If subjects cannot be permuted, it is the test again with a padded covariance.
    """
    outcome = outcome.noting(reliability.small_counts_note(fit))
    if not ((fit.is_sparse or suspect) and outcome.pvalue <= reliability.NEAR_A_FINDING):
        return outcome
    second = 0.0
    if (cautious := fit.padded) is not fit:
        second = test(cautious).pvalue
        second *= second > 1e-3
    elif measure and (tables := fit.sampling.trusted_tables(fit.counts, True)):
        size = min(int(_SECONDS / (measure.seconds + tables.seconds)), _MOST_DRAWS)
        if size >= 20:
            stack = np.concatenate(
                [fit.counts[None], tables.draw(size, np.random.default_rng(0)).tables]
            )
            values = measure.evaluate(stack)
            hits = int((values[1:] >= threshold(values[0])).sum())
            second = drawn_tail(hits, size).pvalue * (hits >= 3)
    if second > 5 * outcome.pvalue or (second > 0.15 and outcome.pvalue <= 0.05):
        return outcome.noting(
            caution="With counts this small the asymptotic p-value is too small: a more "
            f"careful one is about {second:.2g}. {remedy}"
        )
    return outcome
