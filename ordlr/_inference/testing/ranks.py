"""The Jonckheere-Terpstra test with ties, which for two groups is Wilcoxon's.

The score is concordant less discordant pairs, with its exact permutation variance and
no continuity correction. Strata add their scores and variances.
"""

import numpy as np

from ordlr._math.tables import ratio
from ordlr._math.types import Array


def rank_z(counts: Array) -> Array:
    """Return z for (..., S, I, J) tables, NaN where there is nothing to compare."""
    earlier = np.cumsum(counts, axis=-2) - counts
    score = (counts * _below_less_above(earlier)).sum(axis=(-3, -2, -1))
    n = counts.sum(axis=(-2, -1))
    group_pairs, group_triples = _untied(counts.sum(axis=-1))
    response_pairs, response_triples = _untied(counts.sum(axis=-2))
    variance = ratio(group_pairs * response_pairs, 2 * n * (n - 1))
    variance += ratio(group_triples * response_triples, n * (n - 1) * (n - 2))
    return ratio(score, np.sqrt(np.maximum(variance.sum(axis=-1), 0.0)), np.nan)


def rank_sums(counts: Array) -> Array:
    """Return each group's sum of mid-ranks, ranking within strata."""
    totals = counts.sum(axis=1, keepdims=True)
    sums: Array = (counts * (np.cumsum(totals, axis=2) - (totals - 1) / 2)).sum(axis=(0, 2))
    return sums


def _below_less_above(totals: Array) -> Array:
    up_to = np.cumsum(totals, axis=-1)
    balance: Array = 2 * up_to - totals - up_to[..., -1:]
    return balance


def _untied(totals: Array) -> tuple[Array, Array]:
    """Return one margin's sums of sign products over pairs and over triples."""
    pairs = (totals * (totals.sum(axis=-1, keepdims=True) - totals)).sum(axis=-1)
    return pairs, (totals * _below_less_above(totals) ** 2).sum(axis=-1) - pairs
