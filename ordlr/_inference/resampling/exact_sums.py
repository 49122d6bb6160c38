"""Exact null distributions of statistics that are sums, which need no list of whole tables.

- **A sum over subjects.** With two groups or two responses, a rank or score statistic adds the
  scores of the subjects on one side, and given the margins those are a sample without
  replacement. If the scores are whole multiples of one step, the distribution is built up level by
  level (the shift algorithm of Streitberg and Röhmel 1986).
- **A sum over strata.** Strata with the same margins have the same few values, so each kind is
  listed once.

Either gives independent `Term`s, which are then convolved.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import stats

from ordlr._common.types import Array
from ordlr._inference.resampling import enumeration
from ordlr._math import work
from ordlr._math.tables import comparable_strata, distinct_rows, margins

_MOST_STEPS = 100_000  # between the least score and the greatest
_OFF_THE_LATTICE = 1e-9  # in steps: what rounding leaves of a score that is a whole number of them
_SAME_VALUE = 1e-11  # the relative gap between equal sums that were added in different orders
_HUGE_LOG = 50  # keeps the size of a hopeless list finite
_MOST_LISTED = 10**6


class Term(NamedTuple):
    """So many independent `copies` of a variable that takes some `values` with these `chances`."""

    values: Array
    chances: Array
    copies: int = 1


def terms_by_subject(counts: Array, scores: Array, budget: float) -> list[Term] | None:
    """Return each stratum's sum of (S, I, J) scores given the margins, less its observed sum.

    There are none if a stratum has three of both levels, or if they would cost over `budget`.
    """
    terms = []
    strata = list(comparable_strata(counts))
    for stratum, rows, columns in strata:
        table, cell_scores = (values[stratum][np.ix_(rows, columns)] for values in (counts, scores))
        if columns.size != 2:
            table, cell_scores = table.T, cell_scores.T
        if table.shape[1] != 2:
            return None
        term = _excess_law(np.rint(table).astype(np.int64), cell_scores, budget / len(strata))
        if term is None:
            return None
        terms.append(term)
    return terms


def _excess_law(table: Array, scores: Array, budget: float) -> Term | None:
    """Return the values of the statistic less its observed one, and their chances.

    `table` and `scores` are (levels, 2). `chances[k, t]` is the chance that k of the subjects so
    far fall on the smaller side, with steps that add up to t. A level of n subjects and step s
    shifts a copy of that array by (j, j * s) for each number j of them that may fall there.
    """
    side = int(table.sum(axis=0).argmin())
    gains = scores[:, side] - scores[:, 1 - side]
    lattice = _on_a_lattice(gains)
    if lattice is None:
        return None
    steps, step_size = lattice
    sizes = table.sum(axis=1)
    n_drawn = int(table[:, side].sum())
    n_sums = n_drawn * int(steps.max()) + 1
    n_entries = (n_drawn + 1) * n_sums
    if n_entries > work.MOST_LISTED_CELLS or n_entries * np.minimum(sizes, n_drawn).sum() > budget:
        return None
    # Each subject is drawn independently, and the law is then taken given how many were.
    rate = n_drawn / sizes.sum()
    chances = np.ones((1, 1))
    largest_sum = 0
    for size, step in sorted(zip(sizes.tolist(), steps.tolist(), strict=True), key=lambda s: s[1]):
        most = min(size, n_drawn)
        largest_sum = min(largest_sum + most * step, n_drawn * step)
        grown = np.zeros((min(len(chances) + most, n_drawn + 1), largest_sum + 1))
        for k, chance in enumerate(stats.binom.pmf(np.arange(most + 1), size, rate)):
            place = grown[k : k + len(chances), k * step : k * step + chances.shape[1]]
            place += chance * chances[: place.shape[0], : place.shape[1]]
        chances = grown
    sums = np.flatnonzero(chances[n_drawn])
    excess = (sums - steps @ table[:, side]) * step_size
    return Term(excess, chances[n_drawn, sums] / chances[n_drawn].sum())


def _on_a_lattice(values: Array) -> tuple[Array, float] | None:
    """Write values as their least plus whole multiples of a step, if they can be."""
    span = float(np.ptp(values))
    if not span:
        return np.zeros(values.size, dtype=np.int64), 0.0
    places = (values - values.min()) / span
    n_steps = 1
    for place in np.unique(places).tolist():
        n_steps = math.lcm(n_steps, Fraction(place).limit_denominator(_MOST_STEPS).denominator)
        if n_steps > _MOST_STEPS:
            return None
    steps = np.rint(places * n_steps)
    is_exact = np.abs(places * n_steps - steps).max() < _OFF_THE_LATTICE
    return (steps.astype(np.int64), span / n_steps) if is_exact else None


def terms_by_stratum(
    counts: Array, evaluate: Callable[[Array], Array], cost: float
) -> list[Term] | None:
    """Return a term for each kind of stratum, unless they are too large to list.

    `evaluate` takes (B, 1, I, J) tables to a statistic that adds over strata, and `cost` is that
    of the whole table.
    """
    kinds = distinct_rows(margins(counts))
    log_sizes = enumeration.log_tables_bound(counts[[members[0] for members in kinds]])
    n_tables = np.exp(log_sizes.clip(max=_HUGE_LOG)).sum() + work.TABLES_PER_LIST * len(kinds)
    if len(counts) < 2 or n_tables * cost / len(counts) > work.LISTING_BUDGET:
        return None
    try:
        listed = [
            enumeration.with_same_margins(counts[members[:1]], _MOST_LISTED)[0] for members in kinds
        ]
    except enumeration.TooManyTablesError:
        return None
    values = evaluate(np.concatenate([part.values for part in listed])[:, None].astype(float))
    if not np.isfinite(values).all():
        return None
    values_by_kind = np.split(values, np.cumsum([len(part.values) for part in listed])[:-1])
    return [
        Term(*_merged(kind_values, part.probabilities), members.size)
        for kind_values, part, members in zip(values_by_kind, listed, kinds, strict=True)
    ]


def drawn_sums(terms: list[Term], size: int, rng: np.random.Generator) -> Array:
    """Draw the sum of the terms, without fitting another table."""
    sums = np.zeros(size)
    for values, chances, copies in terms:
        if copies < values.size:
            sums += rng.choice(values, (size, copies), p=chances).sum(axis=1)
        else:
            sums += rng.multinomial(copies, chances, size) @ values
    return sums


def _merged(values: Array, chances: Array) -> tuple[Array, Array]:
    """Join values that are equal but for rounding."""
    order = np.argsort(values)
    values = values[order]
    starts = np.flatnonzero(
        np.diff(values, prepend=-np.inf) > _SAME_VALUE * np.maximum(np.abs(values), 1)
    )
    return values[starts], np.add.reduceat(chances[order], starts)


def _parts_of_a_sum(values: Array, chances: Array, copies: int) -> list[tuple[Array, Array]]:
    """Return independent terms that add up to so many copies of a variable."""
    if values.size != 2:
        return [(values, chances)] * copies
    n_larger = np.arange(copies + 1)  # as in matched pairs, whose sum is binomial
    sums = copies * values[0] + n_larger * (values[1] - values[0])
    return [(sums, stats.binom.pmf(n_larger, copies, chances[1]))]


def convolved(terms: list[Term], floor: float) -> float | None:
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
