"""The chi-bar-squared law of a cone: exact when it is small, simulated beyond.

A cone is given by its generators, one per row. Its law is that of the squared length
of a standard normal vector's projection on it, and weight k is the chance that the
projection falls in a face of dimension k.

The number of draws follows from a model of their cost and never from a clock, so the
same call gives the same digits on a busy machine.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import optimize
from scipy.sparse.csgraph import connected_components

from ordlr._math.isotonic import pool_adjacent_violators
from ordlr._math.laws.mixture import Mixture, total_law
from ordlr._math.laws.orthant import exact_weights
from ordlr._math.linalg import row_basis, unit_rows
from ordlr._math.types import Array

EXACT_LIMIT = 12

_TARGET_SE = 3e-4  # of a p-value near 0.05
_ROUND = 250
_MOST_DRAWS = 40_000
_MOST_GENERATORS = 6000
_NOMINAL_SECONDS = 1.5


class TooLargeError(Exception):
    """Simulating a law would take too long; the caller falls back on a bound."""


def project(generators: Array, vector: Array) -> Array:
    """Return the coefficients of a vector's projection on a cone."""
    if not generators.size:  # nnls crashes on an empty matrix
        return np.zeros(len(generators))
    coefficients: Array = optimize.nnls(generators.T, vector, maxiter=30 * len(generators))[0]
    return coefficients


def affordable_draws(n_generators: int, dimension: int, effort: float) -> int:
    """Return how many projections fit in `effort` times the usual budget."""
    entries = n_generators * dimension
    seconds = 1e-5 + 1e-8 * entries + 7e-11 * entries * min(n_generators, dimension)
    draws = int(effort * _NOMINAL_SECONDS / seconds)
    if draws < _ROUND / 2 and entries > 2500:
        raise TooLargeError
    return min(max(draws, _ROUND), _MOST_DRAWS)


def share_effort(effort: float, sizes: Iterable[int]) -> float:
    """Divide a budget among those blocks that are large enough to be simulated."""
    return effort / max(1, sum(size > EXACT_LIMIT for size in sizes))


def _simulate(draw: Callable[[int], Array], size: int, most: int) -> Mixture:
    """Draw face dimensions until p-values are precise, or `most` are drawn."""
    dimensions = draw(min(most, 8 * _ROUND))
    law = Mixture.from_draws(dimensions, size)
    needed = dimensions.size * (law.sf_se(law.isf(0.05)) / _TARGET_SE) ** 2
    more = min(int(1.1 * needed), most) - dimensions.size
    if more <= 0:
        return law
    return Mixture.from_draws(np.concatenate([dimensions, draw(more)]), size)


def simulated_law(generators: Array, rng: np.random.Generator, effort: float) -> Mixture:
    """Simulate the law of a cone whose generators span their space."""
    n_generators, dimension = generators.shape
    most = affordable_draws(n_generators, dimension, effort)
    generators = unit_rows(generators)

    def draw(n_draws: int) -> Array:
        # nnls keeps its positive set independent, so its size is the face's dimension.
        vectors = rng.standard_normal((n_draws, dimension))
        return np.array([np.count_nonzero(project(generators, v)) for v in vectors])

    return _simulate(draw, dimension, most)


def simulated_chain_law(shares: Array, rng: np.random.Generator, effort: float) -> Mixture:
    """Simulate the law of non-decreasing means with weights `shares`."""
    size = shares.size

    def draw(n_draws: int) -> Array:
        totals = rng.standard_normal((n_draws, size)) * np.sqrt(shares)
        sequence = np.repeat(np.arange(n_draws), size)
        _, blocks = pool_adjacent_violators(totals.ravel(), np.tile(shares, n_draws), sequence)
        return np.bincount(blocks) - 1

    most = int(np.clip(effort * 5e6 / size, _ROUND, 5 * _MOST_DRAWS))
    return _simulate(draw, size - 1, most)


def exact_law(cov: Array, precision: Array) -> Mixture | None:
    """Return the exact law of the orthant, or None if it is too ill-conditioned."""
    weights = exact_weights(cov[None], precision[None])[0]
    return Mixture.exact(weights) if np.isfinite(weights).all() else None


def independent_blocks(correlation: Array) -> Iterator[Array]:
    """Yield the sets of indices that are uncorrelated with all the others."""
    n_blocks, labels = connected_components(np.abs(correlation) > 1e-11, directed=False)
    return (np.flatnonzero(labels == block) for block in range(n_blocks))


def extreme_rays(generators: Array) -> Array:
    """Return the indices of generators that the others cannot make up."""
    generators = unit_rows(generators)
    _, firsts = np.unique(generators.round(9) + 0.0, axis=0, return_index=True)
    kept = np.zeros(len(generators), dtype=bool)
    kept[firsts] = generators[firsts].any(axis=1)
    span = row_basis(generators[kept])
    if span.shape[1] < kept.sum():
        coordinates = generators @ span
        for index in np.flatnonzero(kept):
            kept[index] = False
            others, own = coordinates[kept], coordinates[index]
            kept[index] = np.linalg.norm(project(others, own) @ others - own) > 1e-9
    return np.flatnonzero(kept)


def cone_law(generators: Array, rng: np.random.Generator, effort: float = 1.0) -> Mixture:
    """Return the law of any cone. Its length is one more than the cone's dimension."""
    if not len(generators):
        return Mixture.chi2(0)
    if len(generators) > _MOST_GENERATORS:
        raise TooLargeError
    generators = unit_rows(generators)
    blocks = list(independent_blocks(generators @ generators.T))
    effort = share_effort(effort, map(len, blocks))
    return total_law(_block_law(generators[block], rng, effort) for block in blocks)


def _block_law(generators: Array, rng: np.random.Generator, effort: float) -> Mixture:
    generators = generators[:, generators.any(axis=0)]
    # Refuse before the decompositions, which are slow themselves at such sizes.
    affordable_draws(len(generators), min(generators.shape), 4 * effort)
    generators = generators[extreme_rays(generators)]
    generators = generators @ row_basis(generators)
    n_generators, dimension = generators.shape
    if dimension == 0:
        return Mixture.chi2(0)
    law = None
    if n_generators == dimension <= EXACT_LIMIT:
        dual = np.linalg.inv(generators)
        law = exact_law(dual.T @ dual, generators @ generators.T)
    return law or simulated_law(generators, rng, effort)
