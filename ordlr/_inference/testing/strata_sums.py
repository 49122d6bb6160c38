"""Conditional p-values in many small strata, where a statistic is a sum over them.

Strata with the same margins have the same few values. So each kind is listed once, and the
sum is then convolved, or drawn, without fitting another table.
"""

from functools import partial

import numpy as np
from scipy import stats

from ordlr._common.types import Array
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import rounded_probability
from ordlr._inference.sampling import enumeration
from ordlr._inference.sampling.null_tables import NullTables
from ordlr._inference.testing.resampling import (
    CERTAIN,
    ResampledStatistic,
    Resampling,
    Tail,
    automatic_tail,
    drawn_tail,
    threshold,
)
from ordlr._math import work
from ordlr._math.tables import distinct_rows, margins

_ROUNDING = 1e-11
_HUGE_LOG = 50  # keeps the size of a hopeless list finite
_MOST_LISTED = 10**6


def conditional_tail(
    fit: FittedTable,
    tables: NullTables,
    resampled: ResampledStatistic,
    value: float,
    plan: Resampling,
) -> Tail:
    """Return the automatic p-value of a model's G-squared, by strata if it adds over them."""
    if not value > 0:
        return CERTAIN
    alternative = fit.alternative
    if alternative.saturated and len(alternative.graphs) == 1:
        by_strata = partial(_summed_tail, fit.counts, resampled, value, plan)
        return automatic_tail(tables, resampled, value, plan, by_strata)
    return automatic_tail(tables, resampled, value, plan)


def _summed_tail(
    counts: Array, resampled: ResampledStatistic, value: float, plan: Resampling
) -> Tail | None:
    """Return the permutation p-value of a statistic that adds over strata, if they are small."""
    kinds = distinct_rows(margins(counts))
    sizes = np.exp(
        enumeration.log_tables_bound(counts[[members[0] for members in kinds]]).clip(max=_HUGE_LOG)
    )
    n_tables = sizes.sum() + work.TABLES_PER_LIST * len(kinds)
    if len(counts) < 2 or n_tables * resampled.cost / len(counts) > work.LISTING_BUDGET:
        return None
    try:
        listed = [
            enumeration.with_same_margins(counts[members[:1]], _MOST_LISTED)[0] for members in kinds
        ]
    except enumeration.TooManyTablesError:
        return None
    values = resampled.evaluate(
        np.concatenate([part.values for part in listed])[:, None].astype(float)
    )
    if not np.isfinite(values).all():
        return None
    values_by_kind = np.split(values, np.cumsum([len(part.values) for part in listed])[:-1])
    terms = [
        (*_merged(kind_values, part.probabilities), members.size)
        for kind_values, part, members in zip(values_by_kind, listed, kinds, strict=True)
    ]
    floor = float(threshold(value))
    if (chance := convolved(terms, floor)) is not None:
        return Tail(float(rounded_probability(chance)), 0.0, "exact")
    rng = np.random.default_rng(plan.seed)
    sums = np.zeros(plan.n_resamples)
    for kind_values, chances, copies in terms:
        if copies < kind_values.size:
            sums += rng.choice(kind_values, (plan.n_resamples, copies), p=chances).sum(axis=1)
        else:
            sums += rng.multinomial(copies, chances, plan.n_resamples) @ kind_values
    return drawn_tail(int((sums >= floor).sum()), plan.n_resamples)


def _merged(values: Array, chances: Array) -> tuple[Array, Array]:
    """Join values that are equal but for rounding."""
    order = np.argsort(values)
    values = values[order]
    starts = np.flatnonzero(
        np.diff(values, prepend=-np.inf) > _ROUNDING * np.maximum(np.abs(values), 1)
    )
    return values[starts], np.add.reduceat(chances[order], starts)


def _parts_of_a_sum(values: Array, chances: Array, copies: int) -> list[tuple[Array, Array]]:
    """Return independent terms that add up to so many copies of a variable."""
    if values.size != 2:
        return [(values, chances)] * copies
    n_larger = np.arange(copies + 1)  # as in matched pairs, whose sum is binomial
    sums = copies * values[0] + n_larger * (values[1] - values[0])
    return [(sums, stats.binom.pmf(n_larger, copies, chances[1]))]


def convolved(terms: list[tuple[Array, Array, int]], floor: float) -> float | None:
    """Return the chance that the sum reaches `floor`, unless it takes too many values."""
    sums = np.zeros(1)
    chances = np.ones(1)
    n_formed = 0
    for term in terms:
        for term_values, term_chances in _parts_of_a_sum(*term):
            n_formed += sums.size * term_values.size
            if sums.size * term_values.size > work.MOST_SUMS_AT_ONCE or n_formed > work.MOST_SUMS:
                return None
            sums, chances = _merged(
                np.add.outer(sums, term_values).ravel(), np.outer(chances, term_chances).ravel()
            )
    return float(chances[sums >= floor].sum())
