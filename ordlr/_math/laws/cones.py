"""The chi-bar-squared law of a cone: exact when it is small, simulated beyond.

A cone is given by its generators, one per row. Its law is that of the squared length
of a standard normal vector's projection on it, and weight k is the chance that the
projection falls in a face of dimension k.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ordlr._common.types import Array, Matrix
from ordlr._math import work
from ordlr._math.laws.mixture import Mixture, total_law
from ordlr._math.laws.orthant import exact_weights
from ordlr._math.laws.projection import Cone, extreme_rays, on_principal_axes
from ordlr._math.laws.simulation import over_normals, simulate
from ordlr._math.linalg import row_basis, unit_rows
from ordlr._math.work import FULL, Effort, TooLargeError

_UNCORRELATED = 1e-11
_SPARSE_SHARE = 0.05  # of non-zero entries, under which sparse products are quicker


def exact_law(cov: Array, precision: Array) -> Mixture | None:
    """Return the exact law of the orthant, or None if it is too ill-conditioned."""
    if len(cov) == 1:
        return Mixture.exact([0.5, 0.5])
    weights = exact_weights(cov[None], precision[None])[0]
    return Mixture.exact(weights) if np.isfinite(weights).all() else None


def simulated_law(generators: Array, rng: np.random.Generator, effort: Effort) -> Mixture:
    """Simulate the law of a cone whose generators span their space."""
    dimension = generators.shape[1]
    cone = Cone.spanned_by(generators)
    (rotated,) = on_principal_axes([cone])
    draw = over_normals(rotated.face_dimensions, dimension, rng)
    return simulate(
        draw, partial(Mixture.from_replicates, size=dimension), effort.draws(cone.cost), effort
    )


def independent_blocks(correlation: Matrix) -> Iterator[Array]:
    """Yield the sets of indices that are uncorrelated with all the others."""
    is_linked = abs(correlation) > _UNCORRELATED
    size = is_linked.shape[0]
    if (is_linked.sum(axis=0) == size).any():  # as is usual, one is linked to all the others
        return iter([np.arange(size)])
    n_blocks, labels = connected_components(is_linked, directed=False)
    return (np.flatnonzero(labels == block) for block in range(n_blocks))


def cone_law(generators: Array, rng: np.random.Generator, effort: Effort = FULL) -> Mixture:
    """Return the law of any cone. Its length is one more than the cone's dimension."""
    if not len(generators):
        return Mixture.chi2(0)
    if len(generators) > work.MOST_GENERATORS:
        raise TooLargeError
    generators = unit_rows(generators)
    rows = sparse.csr_array(generators) if np.mean(generators != 0) < _SPARSE_SHARE else generators
    blocks = list(independent_blocks(rows @ rows.T))
    effort = effort.shared(sum(len(block) > work.FEW_CONSTRAINTS for block in blocks))
    return total_law(_block_law(generators[block], rng, effort) for block in blocks)


def _block_law(generators: Array, rng: np.random.Generator, effort: Effort) -> Mixture:
    generators = generators[:, generators.any(axis=0)]
    # Refuse before the decompositions, which are slow themselves at such sizes.
    work.require_small_cone(len(generators) * min(generators.shape))
    generators = generators[extreme_rays(generators)]
    generators = generators @ row_basis(generators)
    n_generators, dimension = generators.shape
    if dimension == 0:
        return Mixture.chi2(0)
    law = None
    if n_generators == dimension and effort.affords_exact_cone(dimension):
        dual = np.linalg.inv(generators)
        law = exact_law(dual.T @ dual, generators @ generators.T)
    return law or simulated_law(generators, rng, effort)
