"""The exact law of a rank or score statistic, where there are two groups or two responses.

Such a statistic is a sum of scores over the subjects that fall on one side, and given the margins
those are a sample without replacement. If the scores are whole multiples of one step, the law
of their sum is built up level by level (Streitberg and Röhmel's shift algorithm). That reaches
studies whose tables are far too many to list.
"""

import math
from fractions import Fraction

import numpy as np
from scipy import stats

from ordlr._common.types import Array
from ordlr._inference.outcome import rounded_probability
from ordlr._inference.testing.resampling import Tail
from ordlr._inference.testing.strata_sums import convolved
from ordlr._math import work
from ordlr._math.tables import comparable_strata

_MOST_STEPS = 100_000  # between the least score and the greatest
_ROUNDING = 1e-9


def exact_linear_tail(counts: Array, scores: Array, budget: float) -> Tail | None:
    """Return the chance, given the margins, that the sum of (S, I, J) scores is as large.

    There is none if a stratum has three of both levels, or the law would cost over `budget`.
    """
    laws = []
    strata = list(comparable_strata(counts))
    for stratum, rows, columns in strata:
        table, cell_scores = (values[stratum][np.ix_(rows, columns)] for values in (counts, scores))
        if columns.size != 2:
            table, cell_scores = table.T, cell_scores.T
        if table.shape[1] != 2:
            return None
        law = _excess_law(np.rint(table).astype(np.int64), cell_scores, budget / len(strata))
        if law is None:
            return None
        laws.append((*law, 1))
    tie = _ROUNDING * np.abs(scores).max()
    chance = convolved(laws, -tie)
    return None if chance is None else Tail(float(rounded_probability(chance)), 0.0, "exact")


def _excess_law(table: Array, scores: Array, budget: float) -> tuple[Array, Array] | None:
    """Return the values of the statistic less its observed one, and their chances."""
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
    return excess, chances[n_drawn, sums] / chances[n_drawn].sum()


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
    is_exact = np.abs(places * n_steps - steps).max() < _ROUNDING
    return (steps.astype(np.int64), span / n_steps) if is_exact else None
