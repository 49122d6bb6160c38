"""The p-values of a stack of tables, each given its own margins.

Tables with the same margins share their permutations, all of them draw in step, and each stops
early once its p-value is plainly large. So draws are spent only where a p-value is small.
"""

from collections.abc import Callable
from itertools import compress

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.resampling import enumeration
from ordlr._inference.resampling.tables import draw_tables
from ordlr._inference.resampling.tails import (
    ResampledStatistic,
    Resampling,
    are_extreme,
    drawn_pvalue,
    threshold,
)
from ordlr._math import work
from ordlr._math.tables import distinct_rows, margins
from ordlr._math.ties import rounded_probability

_FIRST_DRAWS = 192
_MOST_LISTED = 50_000
_WORKING_CELLS = 400_000
# A p-value this many standard errors from a level is plainly on one side of it.
_SURE_ERRORS = 3


def stack_tails(
    statistic: ResampledStatistic, stack: Array, observed: Array, plan: Resampling
) -> tuple[Array, Array, Array]:
    """Return the p-values of (B, S, I, J) tables, their errors, and which are at their floor."""
    pvalues, errors = np.zeros((2, len(observed)))
    floors = threshold(observed)
    kinds = distinct_rows(margins(stack))
    bounds = enumeration.log_tables_bound(stack[[members[0] for members in kinds]]).sum(axis=1)
    most = min(_MOST_LISTED, enumeration.most_tables(stack[0].size))
    worth_listing = [min(work.TABLES_PER_LIST * (1 + members.size), most) for members in kinds]
    is_listed = bounds <= np.log(worth_listing)
    _list(stack, list(compress(kinds, is_listed)), statistic, floors, pvalues)
    enough = min(plan.hits_wanted(statistic.cost), work.ENOUGH_HITS_IN_A_STACK)

    def settled(hits: Array, draws: int) -> Array:
        if plan.level is None:
            return hits >= enough
        expected = draws * plan.level
        is_plain = np.abs(hits - expected) > _SURE_ERRORS * np.sqrt(expected)
        return np.asarray(is_plain | (expected > enough))

    hits, draws = _draw(stack, list(compress(kinds, ~is_listed)), statistic, floors, plan, settled)
    is_drawn = draws > 0
    pvalues[is_drawn], errors[is_drawn] = drawn_pvalue(hits[is_drawn], draws[is_drawn])
    return pvalues, errors, is_drawn & (hits == 0)


def _list(
    stack: Array, kinds: list[Array], statistic: ResampledStatistic, floors: Array, pvalues: Array
) -> None:
    """Fill in the exact p-values of some kinds of table, fitting many kinds at a time."""
    waiting: list[tuple[Array, enumeration.Outcomes]] = []
    n_cells = 0
    for count, members in enumerate(kinds, 1):
        parts = enumeration.with_same_margins(stack[members[0]], 2 * _MOST_LISTED)
        waiting.append(
            (members, enumeration.combine(parts, range(enumeration.count_outcomes(parts))))
        )
        n_cells += waiting[-1][1].values.size
        if n_cells < _WORKING_CELLS and count < len(kinds):
            continue
        sizes = [len(listed.values) for _, listed in waiting]
        least = np.repeat([floors[alike].min() for alike, _ in waiting], sizes)
        found = statistic.screened(np.concatenate([listed.values for _, listed in waiting]), least)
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
    stack: Array,
    kinds: list[Array],
    statistic: ResampledStatistic,
    floors: Array,
    plan: Resampling,
    settled: Callable[[Array, int], Array],
) -> tuple[Array, Array]:
    """Return each table's number of extreme permutations, and of all that it saw."""
    hits, draws = np.zeros((2, len(floors)), dtype=int)
    whole = np.rint(stack).astype(np.int64)
    rng = np.random.default_rng(plan.seed)
    done = 0
    while kinds and done < plan.n_resamples:
        size = min(max(_FIRST_DRAWS, done // 2), plan.n_resamples - done)
        size = min(size, max(1, _WORKING_CELLS // whole[0].size))
        for run in work.chunks(len(kinds), _WORKING_CELLS // (size * whole[0].size)):
            some = kinds[run]
            firsts = whole[[alike[0] for alike in some]]
            tables = draw_tables(firsts.sum(axis=3), firsts.sum(axis=2), size, rng)
            least = np.tile([floors[alike].min() for alike in some], size)
            found = statistic.screened(tables.reshape(-1, *whole.shape[1:]), least)
            members = np.concatenate(some)
            which = np.repeat(np.arange(len(some)), list(map(len, some)))
            hits[members] += are_extreme(found.reshape(size, -1)[:, which], floors[members]).sum(
                axis=0
            )
            draws[members] += size
        done += size
        is_undecided = ~settled(hits, done)
        kinds = [alike[is_undecided[alike]] for alike in kinds if is_undecided[alike].any()]
    return hits, draws
