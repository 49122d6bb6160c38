"""The recommended test, for every table of a stack.

Tables with the same margins share their permutations, all of them draw in step, and each stops
early once its p-value is plainly large.
"""

from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.fitted_table import NOT_CONVERGED, FittedTable, warn_not_converged
from ordlr._inference.outcome import LAW_NOTES, Heading, Outcome, join_notes, rounded_probability
from ordlr._inference.sampling import enumeration
from ordlr._inference.sampling.margins import draw_tables
from ordlr._inference.testing import reliability
from ordlr._inference.testing.resampled_statistics import evaluate_fits, resampled_g_squared
from ordlr._inference.testing.resampling import (
    ResampledStatistic,
    Resampling,
    drawn_pvalue,
    threshold,
)
from ordlr._inference.testing.stacks import Stack
from ordlr._inference.testing.statistics import CRESSIE_READ, G_SQUARED
from ordlr._inference.testing.trend import trend_test
from ordlr._inference.testing.trend_rule import TrendMethod, choose_methods
from ordlr._math import work
from ordlr._math.tables import are_whole, distinct_rows, margins

_FIRST_DRAWS = 192
_MOST_LISTED = 50_000
_WORKING_CELLS = 400_000
# A p-value this many standard errors from a level is plainly on one side of it.
_SURE_ERRORS = 3


class Figures(NamedTuple):
    """Each table's statistic and p-value, and the standard error and floor of that p-value."""

    values: Array
    pvalues: Array
    errors: Array
    at_floor: Array


def stack_methods(stack: Stack) -> Array:
    """Return the `TrendMethod` that the rule gives each table."""
    can_permute = np.asarray(are_whole(stack.tables).all(axis=(1, 2, 3)))
    return choose_methods(stack.null, stack.order, stack.shape.graphs, can_permute)


def limit_statistics(stack: Stack, methods: Array) -> Array:
    """Return the statistics of tables that have an asymptotic method."""
    usual, g_squared = stack.values(CRESSIE_READ), stack.values(G_SQUARED)
    is_sound = ~np.isnan(usual) & ~reliability.collapses(usual, g_squared)
    return np.where((methods == TrendMethod.LIMIT) & is_sound, usual, g_squared)


def is_asymptotic(methods: Array) -> Array:
    """Tell which methods refer the order's statistic to its limit."""
    return np.isin(methods, (TrendMethod.LIMIT, TrendMethod.ROUGH_LIMIT))


def trend_tests(stack: Stack, heading: Heading, plan: Resampling) -> Outcome:
    """Return every table's one-sided test."""
    methods = stack_methods(stack)
    figures = other_tests(stack, methods, plan)
    members = np.flatnonzero(is_asymptotic(methods))
    large = stack.take(members)
    figures.values[members] = limit_statistics(large, methods[members])
    referred = large.refer(np.array([figures.values[members], large.values(G_SQUARED)]))
    figures.pvalues[members] = reliability.in_the_far_tail(*referred.pvalues)
    is_guarded = figures.pvalues[members] > referred.pvalues[0]
    figures.errors[members] = np.where(is_guarded, referred.errors[1], referred.errors[0])

    n_failed = int(np.isnan(figures.values).sum())
    warn_not_converged(n_failed, "their tests are NaN")
    notes = [NOT_CONVERGED] if n_failed else []
    for method, words in _METHOD_NOTES.items():
        if n_tables := np.count_nonzero(methods == method):
            notes.append(f"{n_tables:,} table(s) {words}")
    notes += [LAW_NOTES[method] for method in sorted(set(referred.methods))]
    return Outcome(
        heading,
        *figures[:3],
        method=_one_word(methods, figures),
        note=join_notes(*notes),
        at_floor=figures.at_floor,
    )


_METHOD_NOTES = {
    TrendMethod.CONDITIONAL: "have small expected counts, so their p-values are those of G-squared "
    "given the margins.",
    TrendMethod.RANKS: "are measurements, or too large for the order's own test, so they have "
    "the z and p-value of the rank test.",
}


def _one_word(methods: Array, figures: Figures) -> str:
    """Say how the stack's p-values were found."""
    if is_asymptotic(methods).all():
        return "asymptotic"
    if (methods == TrendMethod.CONDITIONAL).all():
        return "permutation" if figures.errors.any() else "exact"
    return "mixed"


def other_tests(
    stack: Stack, methods: Array, plan: Resampling, alpha: float | None = None
) -> Figures:
    """Test the tables whose method is not asymptotic, and leave the others at a p-value of 1.

    With `alpha`, drawing stops as soon as a p-value is plainly on one side of it.
    """
    n_tables = len(methods)
    figures = Figures(
        np.zeros(n_tables), np.ones(n_tables), np.zeros(n_tables), np.zeros(n_tables, dtype=bool)
    )
    members = np.flatnonzero(methods == TrendMethod.CONDITIONAL)
    figures.values[members] = stack.take(members).values(G_SQUARED)
    figures.pvalues[np.isnan(figures.values)] = np.nan
    if (members := np.flatnonzero(figures.values > 0)).size:
        found = _conditional(stack.take(members), figures.values[members], plan, alpha)
        for whole, part in zip(figures, found, strict=True):
            whole[members] = part
    plan = plan._replace(enough_hits=min(plan.enough_hits, work.ENOUGH_HITS_IN_A_STACK))
    for index in np.flatnonzero(np.isin(methods, (TrendMethod.RANKS, TrendMethod.POOLED))).tolist():
        test = trend_test(FittedTable.of(stack.alternative(index)), plan)
        of_one_table = test.statistic, test.pvalue, test.pvalue_se, test.at_floor
        for whole, part in zip(figures, of_one_table, strict=True):
            whole[index] = part
    return figures


def _conditional(stack: Stack, values: Array, plan: Resampling, alpha: float | None) -> Figures:
    """Find the p-values of G-squared given the margins."""
    pvalues, errors = np.zeros((2, len(values)))
    floors = threshold(values)
    kinds = distinct_rows(margins(stack.tables))
    largest = stack.alternative(int(stack.tables.sum(axis=(1, 2, 3)).argmax()))
    resampled = resampled_g_squared(largest, partial(evaluate_fits, G_SQUARED, stack.fitters))
    bounds = enumeration.log_tables_bound(stack.tables[[members[0] for members in kinds]]).sum(
        axis=1
    )
    most = min(_MOST_LISTED, enumeration.most_tables(stack.tables[0].size))
    worth_listing = [min(work.TABLES_PER_LIST * (1 + members.size), most) for members in kinds]
    is_listed = bounds <= np.log(worth_listing)
    _list(stack, list(compress(kinds, is_listed)), resampled, floors, pvalues)
    enough = min(plan.hits_wanted(resampled.cost), work.ENOUGH_HITS_IN_A_STACK)

    def settled(hits: Array, draws: int) -> Array:
        if alpha is None:
            return hits >= enough
        expected = draws * alpha
        is_plain = np.abs(hits - expected) > _SURE_ERRORS * np.sqrt(expected)
        return np.asarray(is_plain | (expected > enough))

    hits, draws = _draw(stack, list(compress(kinds, ~is_listed)), resampled, floors, plan, settled)
    sampled = draws > 0
    pvalues[sampled], errors[sampled] = drawn_pvalue(hits[sampled], draws[sampled])
    return Figures(values, pvalues, errors, sampled & (hits == 0))


def _list(
    stack: Stack, kinds: list[Array], resampled: ResampledStatistic, floors: Array, pvalues: Array
) -> None:
    """Fill in the exact p-values of some kinds of table, fitting many kinds at a time."""
    waiting: list[tuple[Array, enumeration.Outcomes]] = []
    n_cells = 0
    for count, members in enumerate(kinds, 1):
        parts = enumeration.with_same_margins(stack.tables[members[0]], 2 * _MOST_LISTED)
        waiting.append(
            (members, enumeration.combine(parts, range(enumeration.count_outcomes(parts))))
        )
        n_cells += waiting[-1][1].values.size
        if n_cells < _WORKING_CELLS and count < len(kinds):
            continue
        sizes = [len(listed.values) for _, listed in waiting]
        least = np.repeat([floors[alike].min() for alike, _ in waiting], sizes)
        found = resampled.screened(np.concatenate([listed.values for _, listed in waiting]), least)
        found[~np.isfinite(found)] = np.inf
        for (alike, listed), values in zip(
            waiting, np.split(found, np.cumsum(sizes)[:-1]), strict=True
        ):
            order = np.argsort(-values)
            reaching = np.searchsorted(-values[order], -floors[alike], side="right")
            pvalues[alike] = rounded_probability(
                np.append(0.0, np.cumsum(listed.probabilities[order]))[reaching]
            )
        waiting = []
        n_cells = 0


def _draw(
    stack: Stack,
    kinds: list[Array],
    resampled: ResampledStatistic,
    floors: Array,
    plan: Resampling,
    settled: Callable[[Array, int], Array],
) -> tuple[Array, Array]:
    """Return each table's number of extreme permutations, and of all that it saw."""
    hits, draws = np.zeros((2, len(floors)), dtype=int)
    whole = np.rint(stack.tables).astype(np.int64)
    rng = np.random.default_rng(plan.seed)
    done = 0
    while kinds and done < plan.n_resamples:
        size = min(max(_FIRST_DRAWS, done // 2), plan.n_resamples - done)
        size = min(size, max(1, _WORKING_CELLS // whole[0].size))
        step = max(1, _WORKING_CELLS // (size * whole[0].size))
        for some in (kinds[first : first + step] for first in range(0, len(kinds), step)):
            firsts = whole[[alike[0] for alike in some]]
            tables = draw_tables(firsts.sum(axis=3), firsts.sum(axis=2), size, rng)
            least = np.tile([floors[alike].min() for alike in some], size)
            found = resampled.screened(tables.reshape(-1, *whole.shape[1:]), least)
            found[~np.isfinite(found)] = np.inf
            members = np.concatenate(some)
            which = np.repeat(np.arange(len(some)), list(map(len, some)))
            hits[members] += (found.reshape(size, -1)[:, which] >= floors[members]).sum(axis=0)
            draws[members] += size
        done += size
        is_undecided = ~settled(hits, done)
        kinds = [alike[is_undecided[alike]] for alike in kinds if is_undecided[alike].any()]
    return hits, draws
