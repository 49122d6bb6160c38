"""The recommended test, for every table of a stack.

It follows the rule of `trend`. Tables with the same margins share their permutations, all
of them draw in step, and each stops early once its p-value is plainly large.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ordlr._inference.fitted_table import NOT_CONVERGED, FittedTable
from ordlr._inference.outcome import LAW_NOTES, Heading, Outcome, join_notes, tidy
from ordlr._inference.sampling import enumeration
from ordlr._inference.sampling.margins import draw_tables
from ordlr._inference.testing import reliability
from ordlr._inference.testing.measures import ceilings, evaluate_fits
from ordlr._inference.testing.resampling import Measure, Resampling, threshold
from ordlr._inference.testing.stacks import Stack
from ordlr._inference.testing.statistics import CRESSIE_READ, G_SQUARED
from ordlr._inference.testing.trend import trend_test
from ordlr._math.laws.mixture import BOUND
from ordlr._math.tables import distinct_rows, margins
from ordlr._math.types import Array

_ENOUGH_HITS, _FIRST_DRAWS = 100, 192
_LISTED_PER_TABLE, _MOST_LISTED = 300, 50_000
_WORKING_CELLS = 400_000
# Slower tables that share no draws are tested one by one, each within its own time.
_SLOW_FIT, _SECONDS = 2e-4, 2.0


def trend_statistics(stack: Stack) -> tuple[Array, Array]:
    """Return each table's statistic, and whether its p-value is found given the margins."""
    usual, g_squared = stack.values(CRESSIE_READ), stack.values(G_SQUARED)
    small = reliability.needs_conditioning(stack.null)
    values = np.where(
        small | np.isnan(usual) | reliability.collapses(usual, g_squared), g_squared, usual
    )
    whole = (np.abs(stack.tables - np.rint(stack.tables)) <= 1e-12 * stack.tables).all(
        axis=(1, 2, 3)
    )
    return values, small & whole


def trend_tests(stack: Stack, heading: Heading, plan: Resampling) -> Outcome:
    """Return every table's one-sided test."""
    values, conditional = trend_statistics(stack)
    (pvalues,), (errors,), _, methods = stack.refer(np.where(conditional, 0.0, values)[None])
    members = np.flatnonzero(conditional & (values > 0))
    pvalues[members], errors[members] = conditional_pvalues(
        stack.take(members), values[members], plan
    )
    for index in np.flatnonzero((methods == BOUND) & (pvalues > 1e-4)).tolist():
        own = trend_test(FittedTable.run(stack.alternative(index)), plan)
        values[index], pvalues[index], errors[index] = own.statistic, own.pvalue, own.pvalue_se
    pvalues[np.isnan(values)] = np.nan
    note = join_notes(
        "" if stack.converged.all() else NOT_CONVERGED,
        f"{conditional.sum():,} table(s) have small expected counts, so their p-values are those "
        "of G-squared given the margins."
        if conditional.any()
        else "",
        *(LAW_NOTES[method] for method in sorted(set(methods))),
    )
    method = "asymptotic" if not conditional.any() else "mixed"
    if conditional.size and conditional.all():
        method = "permutation" if errors.any() else "exact"
    return Outcome(heading, values, pvalues, errors, method=method, note=note)


def conditional_pvalues(
    stack: Stack, values: Array, plan: Resampling, alpha: float | None = None
) -> tuple[Array, Array]:
    """Return the p-values of G-squared given the margins, and their standard errors.

    With `alpha`, drawing stops as soon as a p-value is plainly on one side of it.
    """
    pvalues, errors = np.zeros((2, len(values)))
    if not len(values):
        return pvalues, errors
    seconds = stack.alternative(int(stack.tables.sum(axis=(1, 2, 3)).argmax())).fit_seconds(
        lambda: stack.tables
    )
    floors, kinds = threshold(values), distinct_rows(margins(stack.tables))
    if seconds * len(kinds) > _SLOW_FIT * len(values) and alpha is None:
        for index in range(len(values)):
            own = trend_test(FittedTable.run(stack.alternative(index)), plan)
            pvalues[index], errors[index] = own.pvalue, own.pvalue_se
        return pvalues, errors
    evaluate = partial(evaluate_fits, G_SQUARED, stack.fitters)
    measure = Measure(
        evaluate, seconds, ceilings(stack.order, stack.shape.graphs, stack.tables.shape)
    )
    bounds = enumeration.log_tables_bound(stack.tables[[own[0] for own in kinds]]).sum(axis=1)
    most = min(_MOST_LISTED, enumeration.most_tables(stack.tables[0].size))
    listed = bounds <= np.log(
        np.minimum([_LISTED_PER_TABLE * (1 + own.size) for own in kinds], most)
    )
    _list(
        stack,
        [own for own, few in zip(kinds, listed, strict=True) if few],
        measure,
        floors,
        pvalues,
    )

    def settled(hits: Array, draws: int) -> Array:
        if alpha is None:
            return hits >= _ENOUGH_HITS
        expected = draws * alpha
        return np.asarray(
            (np.abs(hits - expected) > 3 * np.sqrt(expected)) | (expected > _ENOUGH_HITS)
        )

    drawn = [own for own, few in zip(kinds, listed, strict=True) if not few]
    plan = plan._replace(n_resamples=min(plan.n_resamples, max(1999, int(_SECONDS / seconds))))
    hits, draws = _draw(stack, drawn, measure, floors, plan, settled)
    sampled = draws > 0
    pvalues[sampled] = (hits[sampled] + 1) / (draws[sampled] + 1)
    errors[sampled] = np.sqrt(pvalues * (1 - pvalues))[sampled] / np.sqrt(draws[sampled])
    return pvalues, errors


def _list(
    stack: Stack, kinds: list[Array], measure: Measure, floors: Array, pvalues: Array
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
        least = np.repeat([floors[own].min() for own, _ in waiting], sizes)
        found, _ = measure.screened(np.concatenate([listed.values for _, listed in waiting]), least)
        found[~np.isfinite(found)] = np.inf
        for (own, listed), values in zip(
            waiting, np.split(found, np.cumsum(sizes)[:-1]), strict=True
        ):
            order = np.argsort(-values)
            reaching = np.searchsorted(-values[order], -floors[own], side="right")
            pvalues[own] = tidy(np.append(0.0, np.cumsum(listed.probabilities[order]))[reaching])
        waiting, n_cells = [], 0


def _draw(
    stack: Stack,
    kinds: list[Array],
    measure: Measure,
    floors: Array,
    plan: Resampling,
    settled: Callable[[Array, int], Array],
) -> tuple[Array, Array]:
    """Return each table's number of extreme permutations, and of all that it saw."""
    hits, draws = np.zeros((2, len(floors)), dtype=int)
    whole, rng, done = np.rint(stack.tables).astype(np.int64), np.random.default_rng(plan.seed), 0
    while kinds and done < plan.n_resamples:
        size = min(max(_FIRST_DRAWS, done // 2), plan.n_resamples - done)
        step = max(1, _WORKING_CELLS // (size * whole[0].size))
        for some in (kinds[first : first + step] for first in range(0, len(kinds), step)):
            firsts = whole[[own[0] for own in some]]
            tables = draw_tables(firsts.sum(axis=3), firsts.sum(axis=2), size, rng)
            least = np.tile([floors[own].min() for own in some], size)
            found, _ = measure.screened(tables.reshape(-1, *whole.shape[1:]), least)
            found[~np.isfinite(found)] = np.inf
            members, which = (
                np.concatenate(some),
                np.repeat(np.arange(len(some)), list(map(len, some))),
            )
            hits[members] += (found.reshape(size, -1)[:, which] >= floors[members]).sum(axis=0)
            draws[members] += size
        done += size
        open_ = ~settled(hits, done)
        kinds = [own[open_[own]] for own in kinds if open_[own].any()]
    return hits, draws
