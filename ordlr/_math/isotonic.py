"""Isotonic regression of many sequences of proportions at once.

Adjacent violators can be pooled in any order, so each pass pools all of them, in
every sequence. SciPy's routine takes one sequence and no zero weights.
"""

import numpy as np

from ordlr._common.types import Array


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
