"""The nearest point of a cone, from outside solvers whose every answer is checked.

The cone holds the non-negative combinations of some generators, one per row. A combination
is the projection of a vector exactly when no generator points along the residual, and the
generators in use are at right angles to it. The check is needed: on tied data, SciPy's
`nnls` sometimes returns another point without complaint.
"""

import numpy as np
from scipy import optimize, sparse

from ordlr._common.types import Array
from ordlr._math.solvers.osqp_calls import QuadraticSolver

# The cosine that counts as a right angle, beside the rounding of the terms that are summed.
_RIGHT_ANGLE = 1e-10
_SUM_ERROR = 1e-14  # of a combination of generators, beside the size of its terms
_STEPS_PER_GENERATOR = 30


def project(generators: Array, vector: Array) -> Array:
    """Return the coefficients of a vector's projection on the cone."""
    return np.asarray(project_each(generators, vector[None])[0])


def project_each(generators: Array, vectors: Array) -> Array:
    """Return the (vectors, generators) coefficients of each row's projection."""
    if not generators.size:  # nnls crashes on an empty matrix
        return np.zeros((len(vectors), len(generators)))
    columns = np.ascontiguousarray(generators.T)  # or nnls would copy them for every vector
    coefficients = np.array([_by_nnls(columns, vector) for vector in vectors])
    for index in np.flatnonzero(~is_projection(generators, vectors, coefficients)):
        coefficients[index] = _by_reserve_solvers(generators, vectors[index])
    return coefficients


def project_with_osqp(generators: Array, vector: Array) -> Array | None:
    """Do what `project` does by osqp, or return None if its answer fails the check."""
    length = np.linalg.norm(vector)
    if not length:
        return np.zeros(len(generators))
    # The residual is the nearest point of the polar cone, with the coefficients as multipliers.
    zeros = np.zeros(len(generators))
    identity = sparse.identity(vector.size, format="csc")
    answer = QuadraticSolver(-generators).solve(identity, -vector / length, zeros, zeros)
    if answer is None or not np.isfinite(answer.multipliers).all():
        return None
    in_use = answer.multipliers > -generators @ answer.x
    coefficients = answer.multipliers * in_use * length
    residual = vector - coefficients @ generators
    coefficients[in_use] += np.linalg.lstsq(generators[in_use].T, residual, rcond=None)[0]
    coefficients = np.maximum(coefficients, 0.0)
    return coefficients if is_projection(generators, vector, coefficients) else None


def is_projection(generators: Array, vectors: Array, coefficients: Array) -> Array:
    """Tell whether coefficients give the projection of a vector, or of each row."""
    lengths = np.linalg.norm(generators, axis=1)
    slopes = (vectors - coefficients @ generators) @ generators.T
    errors = np.where(coefficients > 0, np.abs(slopes), slopes)
    allowed = _RIGHT_ANGLE * np.linalg.norm(vectors, axis=-1) + _SUM_ERROR * (
        coefficients @ lengths
    )
    is_stationary = errors <= np.multiply.outer(allowed, lengths)
    return np.asarray((is_stationary & (coefficients >= 0)).all(axis=-1))


def _by_nnls(columns: Array, vector: Array) -> Array:
    n_generators = columns.shape[1]
    most_steps = _STEPS_PER_GENERATOR * n_generators
    try:
        return np.asarray(optimize.nnls(columns, vector, maxiter=most_steps)[0])
    except RuntimeError:  # it ran out of steps
        return np.full(n_generators, np.nan)


def _by_reserve_solvers(generators: Array, vector: Array) -> Array:
    most_steps = _STEPS_PER_GENERATOR * len(generators)
    with np.errstate(all="ignore"):
        found = optimize.lsq_linear(
            generators.T, vector, (0, np.inf), "bvls", tol=_SUM_ERROR, max_iter=most_steps
        )
    coefficients = np.where(found.active_mask, 0.0, found.x)
    if is_projection(generators, vector, coefficients):
        return coefficients
    if (last := project_with_osqp(generators, vector)) is not None:
        return last
    raise ValueError(
        f"No solver found a projection on these {len(generators):,} constraints that passes its "
        "check, because some are nearly dependent. Merge very small levels, or drop constraints "
        "that nearly repeat others."
    )
