"""The law of the simple order of several means: the classical level probabilities.

Let phi(a, b) be the density of the weighted mean of items a to b, and c(a, b) the chance
that those items alone pool into one block. Blocks are independent, so the chance that some
items form l blocks, the last with a mean below x, is an integral of c phi times the same
chance for the items before that block. Each c is one less the chance of several blocks.
"""

from functools import lru_cache, partial

import numpy as np
from scipy import linalg

from ordlr._common.types import Array
from ordlr._math import work
from ordlr._math.fits import pool_adjacent_violators
from ordlr._math.laws.mixture import Mixture
from ordlr._math.laws.orthant import quadrature
from ordlr._math.laws.simulation import simulate
from ordlr._math.work import Effort

_ACCEPTED_ERROR = 1e-9  # of exact weights, whose sum is 1 and whose alternating sum is 0
_NORMAL_RANGE = 8.5  # standard deviations, beyond which a density is rounding


def chain_factors(shares: Array) -> tuple[Array, Array]:
    """Return F and G with F F' = K and G G' = K^-1, for K = D diag(1 / shares) D'."""
    size = shares.shape[-1]
    return tree_factors(np.diff(np.eye(size), axis=0), 1 - np.tri(size - 1, size), shares)


def tree_factors(incidence: Array, sides: Array, shares: Array) -> tuple[Array, Array]:
    """Return the same for a tree, given the groups on the higher side of each edge."""
    root = np.sqrt(shares)[..., None, :]
    lower = (shares @ (1 - sides).T)[..., None]
    higher = (shares @ sides.T)[..., None]
    return incidence / root, np.where(sides > 0, lower, -higher) * root


def chain_law(shares: Array, rng: np.random.Generator, effort: Effort) -> Mixture:
    """Return the law of non-decreasing means with weights `shares`."""
    size = shares.size
    if size == 2:
        return Mixture.exact([0.5, 0.5])
    if effort.affords_exact_chain(size) and (weights := _level_probabilities(shares.tobytes())):
        return Mixture.exact(weights)

    def draw(replicates: int, points: int) -> Array:
        sequence = np.repeat(np.arange(points), size)
        weights = np.tile(shares, points)

        def blocks() -> Array:
            totals = rng.standard_normal(weights.size) * np.sqrt(weights)
            return np.bincount(pool_adjacent_violators(totals, weights, sequence)[1])

        return np.array([blocks() - 1 for _ in range(replicates)])

    most = effort.draws(work.chain_draw_cost(size))
    return simulate(draw, partial(Mixture.from_replicates, size=size - 1), most, effort)


@lru_cache(maxsize=256)
def _level_probabilities(packed: bytes) -> tuple[float, ...]:
    """Return the exact weights, or nothing if they cannot be found precisely."""
    shares = np.frombuffer(packed)
    for n_nodes in (161, 401):
        weights = _recursion(shares / shares.sum(), n_nodes)
        alternating = weights[::2].sum() - weights[1::2].sum()
        if max(abs(weights.sum() - 1), abs(alternating)) < _ACCEPTED_ERROR:
            weights = np.maximum(weights, 0.0)
            return tuple(weights / weights.sum())
    return ()


def _recursion(shares: Array, n_nodes: int) -> Array:
    size = shares.size
    nodes, integrate = quadrature(n_nodes)
    # On a sinh scale the nodes resolve the narrowest density and reach past the widest.
    half_width = np.arcsinh(_NORMAL_RANGE / np.sqrt(shares.min()))
    x = np.sinh(half_width * (2 * nodes - 1))
    step = 2 * half_width * np.hypot(1, x) / np.sqrt(2 * np.pi)
    # Entry [m, a] is for items a to m - 1 in any number of blocks, and [m, l] for the
    # first m items in l blocks.
    from_start, by_blocks = np.zeros((2, size + 1, size + 1, n_nodes))
    from_start[np.arange(size), np.arange(size)] = by_blocks[0, 0] = 1.0
    for end in range(1, size + 1):
        pooled = np.cumsum(shares[end - 1 :: -1])[::-1, None]
        densities = np.sqrt(pooled) * np.exp(-pooled * x**2 / 2) * step
        before = from_start[:end, :end]
        chances = (before @ (densities * integrate[:, -1])[:, :, None])[:, :, 0]
        one_block = linalg.solve_triangular(chances.T, np.ones(end), unit_diagonal=True)
        densities *= one_block[:, None]
        from_start[end, :end] = np.einsum("man,mn->an", before, densities) @ integrate
        last = np.einsum("mln,mn->ln", by_blocks[:end, :end], densities)
        by_blocks[end, 1 : end + 1] = last @ integrate
    return by_blocks[size, 1:, -1]
