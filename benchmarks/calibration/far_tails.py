"""The true size at very small levels, over the nominal one, by enumeration of binary tables.

`trend_table` adjusts thousands of p-values together, and so relies on these tails.
"""

import numpy as np
from scipy import stats

from calibration import usual
from calibration.common import LR, generator, log_uniform, marked, quick_fit, table
from ordlr._inference.testing.driver import run as run_test
from ordlr._inference.testing.linear import Ranks
from ordlr._inference.testing.stacks import Stack
from ordlr._inference.testing.trend import Trend
from ordlr._inference.testing.trend_rule import is_asymptotic, stack_methods
from ordlr._math.orders import get_order
from ordlr._math.orders.shapes import Shape

LEVELS = np.array([0.005, 0.0025, 1e-3, 2.5e-4, 1e-4, 2.5e-5])
MOST_RATIO = 1.5
NEGLIGIBLE = 1e-10
MOST_RANK_TESTS = 4000


def _all_tables(sizes, chance):
    events = [np.flatnonzero(stats.binom.pmf(range(n + 1), n, chance) > NEGLIGIBLE) for n in sizes]
    events = np.stack(np.meshgrid(*events, indexing="ij"), axis=-1).reshape(-1, len(sizes))
    chances = stats.binom.pmf(events, sizes, chance).prod(axis=1)
    tables = np.stack([sizes - events, events], axis=-1)[:, None].astype(float)
    return tables[chances > NEGLIGIBLE], chances[chances > NEGLIGIBLE]


def worst_ratios(rng, _, sizes, chance):
    tables, chances = _all_tables(np.array(sizes), chance)
    theirs = usual.rank_pvalues(tables, np.arange(len(sizes)))
    stack = Stack(get_order(LR), Shape.monotone(len(sizes)), tables)
    # A p-value given the margins cannot exceed its level, so it is taken to use all of it.
    is_exact = ~is_asymptotic(stack_methods(stack))
    large = stack.take(np.flatnonzero(~is_exact))
    pvalues = run_test(Trend(), large).pvalue
    ours = (pvalues <= LEVELS[:, None]) @ chances[~is_exact] / LEVELS + chances[is_exact].sum()
    cells = [marked(f"{ours.max():.2f}", ours.max() > MOST_RATIO), ""]
    near = np.flatnonzero(theirs < 4 * LEVELS[0])
    if near.size <= MOST_RANK_TESTS:
        pvalues = [run_test(Ranks(), quick_fit(tables[k])).pvalue for k in near]
        ranks = (pvalues <= LEVELS[:, None]) @ chances[near] / LEVELS
        cells[1] = marked(f"{ranks.max():.2f}", ranks.max() > MOST_RATIO)
    return [*cells, f"{((theirs <= LEVELS[:, None]) @ chances / LEVELS).max():.2f}"]


def run(settings):
    designs = [([2000, 100], 0.065), ([100, 2000], 0.065), ([18, 18], 0.5)]
    for k in range(settings.n_designs):
        rng = generator(settings.seed, "far tails", k)
        chance = round(log_uniform(rng, 0.02, 0.5), 3)
        smallest = log_uniform(rng, 5, 15) / chance
        multiples = [1, log_uniform(rng, 1, 15)] if k % 3 else [1, *rng.uniform(1, 3, 2)]
        designs.append(
            (rng.permutation(smallest * np.array(multiples)).astype(int).tolist(), chance)
        )
    named = {f"{sizes} at rate {chance}": (sizes, chance) for sizes, chance in designs}
    columns = ["test_trend", "test_ranks, auto", "The usual test"]
    table(
        "Largest size over level, from .005 to 2.5e-5", columns, worst_ratios, named, None, settings
    )
