"""Subspaces, and the difference operators from which the constraints are built."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ordlr._common.types import Array, Matrix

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


def weighted_residual(model_matrix: Array, target: Array, weights: Array) -> Array:
    """Return what a weighted least squares fit on `model_matrix` leaves of `target`."""
    root = np.sqrt(weights)
    coefficients = np.linalg.lstsq(model_matrix * root[:, None], target * root, rcond=1e-13)[0]
    residual: Array = target - model_matrix @ coefficients
    return residual


def pivoted_root(cov: Array, scales: Array, tolerance: float) -> tuple[Array, Array]:
    """Return R of full row rank with R'R = cov, and the columns that form a triangle.

    A direction is left out if its variance is below `tolerance`, in units of `scales`.
    """
    inverse = 1 / np.where(scales > 0, scales, np.inf)
    scaled = cov * inverse * inverse[:, None]
    if scaled.diagonal().max() <= tolerance:
        return np.zeros((0, len(cov))), np.zeros(0, dtype=np.intp)
    triangle, pivots, rank, _ = lapack.dpstrf(scaled.T, tol=tolerance, overwrite_a=True)
    return np.triu(triangle[:rank])[:, np.argsort(pivots)] * scales, pivots[:rank] - 1


def reaches(model_matrix: Array, target: Array) -> bool:
    """Tell whether a vector is a combination of the columns, quickly if they are sparse."""
    entries = np.flatnonzero(model_matrix != 0)
    if model_matrix.shape[1] > 200 and entries.size < 50 * len(model_matrix):
        places = np.unravel_index(entries, model_matrix.shape)
        columns = sparse.csc_array((model_matrix[places], places), model_matrix.shape)
        columns = columns @ sparse.diags_array(
            1 / np.maximum(sparse.linalg.norm(columns, axis=0), 1e-300)
        )
        gram = sparse.csc_array(
            columns.T @ columns + 1e-12 * sparse.eye_array(model_matrix.shape[1])
        )
        solve = sparse.linalg.splu(gram, "MMD_AT_PLUS_A", 0.0).solve
        left = target
        for _ in range(8):  # each pass undoes more of the ridge
            before = np.linalg.norm(left)
            left = left - columns @ solve(columns.T @ left)
        size = np.linalg.norm(left)
        if size <= 1e-8 * np.linalg.norm(target) or size > (1 - 1e-9) * before:
            return bool(size <= 1e-8 * np.linalg.norm(target))
    return bool(in_span(column_basis(model_matrix), target[:, None])[0])
