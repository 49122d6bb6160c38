"""Subspaces, and the difference operators from which the constraints are built."""

import numpy as np
from scipy import sparse

from ordlr._math.types import Array, Matrix

RANK_TOLERANCE = 1e-10


def differences(size: int) -> Matrix:
    """Return the sparse (size - 1, size) matrix of first differences."""
    return sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)


def unit_rows(matrix: Array) -> Array:
    """Scale each row to length one, leaving zero rows alone."""
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    scaled: Array = matrix / np.where(lengths > 0, lengths, 1.0)
    return scaled


def column_basis(matrix: Array) -> Array:
    """Return an orthonormal basis of the columns, whatever their units."""
    if matrix.size == 0:
        return np.zeros((len(matrix), 0))
    left, singular, _ = np.linalg.svd(unit_rows(matrix.T).T, full_matrices=False)
    basis: Array = left[:, singular > RANK_TOLERANCE * singular[0]]
    return basis


def row_basis(matrix: Array) -> Array:
    """Return, as columns, an orthonormal basis of rows that are at most of order one.

    The tolerance is absolute, so that rounding noise is not taken for a direction.
    """
    if matrix.size == 0:
        return np.zeros((matrix.shape[1], 0))
    _, singular, right = np.linalg.svd(matrix, full_matrices=False)
    basis: Array = right[singular > RANK_TOLERANCE].T
    return basis


def in_span(basis: Array, vectors: Array) -> Array:
    """Tell which columns of `vectors` lie in the span of an orthonormal basis."""
    residual = np.linalg.norm(vectors - basis @ (basis.T @ vectors), axis=0)
    inside: Array = residual <= 1e-8 * np.linalg.norm(vectors, axis=0)
    return inside


def weighted_residual(design: Array, target: Array, weights: Array) -> Array:
    """Return what a weighted least squares fit on `design` leaves of `target`."""
    root = np.sqrt(weights)
    coefficients = np.linalg.lstsq(design * root[:, None], target * root, rcond=1e-13)[0]
    residual: Array = target - design @ coefficients
    return residual
