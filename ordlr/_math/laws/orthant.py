"""Exact chi-bar-squared weights, from all the orthant probabilities at once.

With f(A, S) = P(N(0, A[S, S]^-1) >= 0), weight k is the sum over subsets S of size k
of f(V^-1, S) f(V, complement of S). Along A(t) = I + t (A - I), Plackett's identity
gives the derivative of f(S) from the f of subsets smaller by two:

    df(S)/dt = sum over a < b in S of  arcsin(rho_ab)' f(S - {a, b}) / (2 pi),

where rho are the correlations of A(t)[S, S]^-1. So every f follows by integration in
t, small subsets first. The weights sum to one and their alternating sum is zero,
which measures the error.
"""

from functools import cache
from itertools import combinations

import numpy as np
from numpy.polynomial import chebyshev

from ordlr._common.types import Array
from ordlr._math.work import chunks

_TARGET_ERROR = 2e-10
_ACCEPTED_ERROR = 3e-9
_WORKING_ENTRIES = 100_000  # keeps temporaries in cache
_EPSILON = 1e-16  # keeps a singular matrix from a division by zero
# The nodes that usually suffice for up to so many constraints, and those of the last try.
_FIRST_NODES = {6: 20, 12: 32, np.inf: 40}
_LAST_NODES = 112
_MOST_TO_REFINE = 12  # constraints, past which another pass takes too long for its digits


def exact_weights(cov: Array, precision: Array) -> Array:
    """Return the (B, d + 1) weights of B covariances, given with their inverses.

    A row is NaN if its covariance is so near singular that 1e-8 is out of reach.
    """
    n_matrices, size, _ = cov.shape
    weights = np.full((n_matrices, size + 1), np.nan)
    errors = np.full(n_matrices, _ACCEPTED_ERROR)
    signs = (-1.0) ** np.arange(size + 1)
    fewest = next(n_nodes for most, n_nodes in _FIRST_NODES.items() if size <= most)
    target = _TARGET_ERROR if size <= _MOST_TO_REFINE else 0.99 * _ACCEPTED_ERROR
    for n_nodes in (fewest, fewest * 7 // 4, _LAST_NODES):
        pending = np.flatnonzero(errors > target)
        batch = max(1, _WORKING_ENTRIES // (n_nodes << size))
        for run in chunks(pending.size, batch):
            part = pending[run]
            found = _weights(cov[part], precision[part], n_nodes)
            error = np.maximum(np.abs(found.sum(axis=1) - 1), np.abs(found @ signs))
            better = error < errors[part]
            weights[part[better]], errors[part[better]] = found[better], error[better]
    weights = np.maximum(weights, 0.0)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _weights(cov: Array, precision: Array, n_nodes: int) -> Array:
    size = cov.shape[1]
    both = _orthant_probabilities(np.concatenate([precision, cov]), n_nodes)
    inside, outside = np.split(both, 2)
    # Subsets are bit masks, so reversing their order takes complements.
    products = inside * outside[:, ::-1]
    sums = [products[:, _subsets(size, k)[1]].sum(axis=1) for k in range(size + 1)]
    return np.stack(sums, axis=1)


@cache
def _subsets(size: int, k: int) -> tuple[Array, Array]:
    members = np.array(list(combinations(range(size), k)), dtype=np.intp)
    return members, (1 << members).sum(axis=1)


@cache
def quadrature(n_nodes: int) -> tuple[Array, Array]:
    """Return nodes on [0, 1], and the matrix from values to their running integral."""
    nodes = chebyshev.chebpts2(n_nodes)
    coefficients = np.linalg.inv(chebyshev.chebvander(nodes, n_nodes - 1))
    integrals = chebyshev.chebint(coefficients, lbnd=-1, scl=0.5)
    return (nodes + 1) / 2, chebyshev.chebval(nodes, integrals)


def _orthant_probabilities(matrices: Array, n_nodes: int) -> Array:
    """Return f(A, S) for every subset S, as (B, 2^d)."""
    n_matrices, size, _ = matrices.shape
    scales = np.sqrt(np.einsum("bii->bi", matrices))
    matrices = matrices / scales[:, :, None] / scales[:, None, :]
    nodes, integrate = quadrature(n_nodes)

    # The path nears a singularity at t = 1, so the nodes crowd there geometrically.
    smallest = np.linalg.eigvalsh(matrices)[:, :1, None, None].clip(_EPSILON, 0.5)
    decay = smallest**nodes
    remaining = (decay - smallest) / (1 - smallest)  # 1 - t
    speed = -np.log(smallest) * decay / (1 - smallest)  # dt / dnode

    f = np.empty((n_matrices, 1 << size, n_nodes))
    f[:, 0], f[:, 1 << np.arange(size)] = 1.0, 0.5
    for k in range(2, size + 1):
        a, b = _subsets(k, 2)[0].T
        step = max(1, _WORKING_ENTRIES // (n_matrices * n_nodes * a.size))
        all_members, all_masks = _subsets(size, k)
        for run in chunks(all_masks.size, step):
            members = all_members[run]
            masks = all_masks[run]
            blocks = matrices[:, members[:, :, None], members[:, None, :]]
            rho, slope = _correlations(blocks, remaining, with_slope=k > 3)
            if slope is None:
                angles = np.arcsin(rho.clip(-1, 1)).sum(axis=2)
                f[:, masks] = 0.5**k + angles / (2 * np.pi * (k - 1))
                continue
            smaller = f[:, masks[:, None] - (1 << members[:, a]) - (1 << members[:, b])]
            slope /= np.sqrt(np.maximum(1 - rho * rho, _EPSILON))
            rate = np.einsum("bspn,bspn->bsn", slope, smaller) * speed[:, 0]
            f[:, masks] = 0.5**k + rate @ integrate / (2 * np.pi)
    return f[:, :, -1]


def _correlations(blocks: Array, remaining: Array, with_slope: bool) -> tuple[Array, Array | None]:
    """Return the correlations of each inverse along the path, and their slopes in t.

    `blocks` is (B, subsets, k, k); the results are (B, subsets, pairs, nodes).
    """
    a, b = _subsets(blocks.shape[-1], 2)[0].T
    values, vectors = np.linalg.eigh(blocks)
    values = np.maximum(values, _EPSILON)[..., None]
    inverse = 1 / (values + remaining * (1 - values))
    squares = vectors**2
    products = vectors[:, :, a] * vectors[:, :, b]
    variances = squares @ inverse
    scales = 1 / np.sqrt(variances)
    pair_scales = scales[:, :, a] * scales[:, :, b]
    rho = (products @ inverse) * pair_scales
    if not with_slope:
        return rho, None
    inverse_slope = (1 - values) * inverse**2
    growth = (squares @ inverse_slope) / (2 * variances)
    slope = (products @ inverse_slope) * pair_scales
    return rho, slope - rho * (growth[:, :, a] + growth[:, :, b])
