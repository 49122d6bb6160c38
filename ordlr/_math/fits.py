"""What the fits share: their record, the solvers' layout, exact limits and isotonic regression.

In an isotonic regression, adjacent violators can be pooled in any order. So each pass pools all of
them, in every sequence. SciPy's routine takes one sequence and no zero weights.
"""

from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._math.tables import row_totals

# The absolute error of a probability that is a difference of cumulative ones.
PROBABILITY_ROUNDING = 1e-14
_SOLVER_ERROR = 1e-10  # relative to a fitted count


class Fit(NamedTuple):
    """Expected counts for a stack of tables."""

    fitted: Array
    converged: Array  # one flag per table


def snap_to_limits(fitted: Array, counts: Array, null: Array) -> Array:
    """Replace a fit that is the null fit or the data, up to rounding, by it exactly.

    A p-value jumps to 1 at a statistic of zero, so that zero must be exact.
    """
    rounding = PROBABILITY_ROUNDING * row_totals(counts)
    for limit in (counts, null):
        differs = np.abs(fitted - limit) > _SOLVER_ERROR * limit + rounding * (limit > 0)
        same = ~differs.reshape(len(fitted), -1).any(axis=1)
        fitted[same] = limit[same]
    return fitted


def tables_last(stack: Array) -> Array:
    """Flatten (B, ...) tables to the solvers' (cells, B) layout."""
    return np.ascontiguousarray(stack.reshape(len(stack), -1).T)


def pool_adjacent_violators(totals: Array, weights: Array, sequence: Array) -> tuple[Array, Array]:
    """Find the blocks on which a non-decreasing fit of totals / weights is constant.

    The arguments are flat and of one length: `weights` are positive, and `sequence`
    numbers the sequence that each entry belongs to. Returns each block's first index
    and its sequence.
    """
    starts = np.arange(totals.size)
    while True:
        means = totals / weights
        opens_block = np.ones(means.size, dtype=bool)
        opens_block[1:] = (means[1:] > means[:-1]) | (sequence[1:] != sequence[:-1])
        if opens_block.all():
            return starts, sequence
        kept = np.flatnonzero(opens_block)
        totals, weights = np.add.reduceat(totals, kept), np.add.reduceat(weights, kept)
        starts, sequence = starts[kept], sequence[kept]


def rising_shares(low: Array, high: Array) -> tuple[Array, Array]:
    """Fit high / (low + high) so that it does not fall along the last axis.

    Returns the fitted shares of `low` and of `high`, each from its own sum so that a
    share near zero keeps its digits. Entries without observations are NaN.
    """
    weights = low + high
    seen = weights > 0
    sequence = np.flatnonzero(seen) // low.shape[-1]
    starts, _ = pool_adjacent_violators(high[seen], weights[seen], sequence)
    lengths = np.diff(starts, append=sequence.size)
    block_weights = np.add.reduceat(weights[seen], starts)
    shares = np.full((2, *low.shape), np.nan)
    for share, part in zip(shares, (low, high), strict=True):
        block_totals = np.add.reduceat(part[seen], starts)
        share[seen] = np.repeat(block_totals / block_weights, lengths)
    return shares[0], shares[1]
