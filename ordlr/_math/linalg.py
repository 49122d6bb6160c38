"""Subspaces, and the difference operators from which the constraints are built."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ordlr._common.types import Array, Matrix
from ordlr._math.ties import tilt

RANK_TOLERANCE = 1e-10
_SPAN_TOLERANCE = 1e-8  # the relative residual of a vector that lies in a subspace
_LEAST_SINGULAR_VALUE = 1e-13
# With so many columns, and so few entries in a row, a sparse solve is quicker.
_MANY_COLUMNS, _FEW_ENTRIES = 200, 50
_RIDGE, _RIDGE_PASSES = 1e-12, 8
_NO_PROGRESS = 1e-9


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
    inside: Array = residual <= _SPAN_TOLERANCE * np.linalg.norm(vectors, axis=0)
    return inside


def weighted_residual(model_matrix: Array, target: Array, weights: Array) -> Array:
    """Return what a weighted least squares fit on `model_matrix` leaves of `target`."""
    root = np.sqrt(weights)
    coefficients = np.linalg.lstsq(
        model_matrix * root[:, None], target * root, rcond=_LEAST_SINGULAR_VALUE
    )[0]
    residual: Array = target - model_matrix @ coefficients
    return residual


def pivoted_root(cov: Array, scales: Array, tolerance: float) -> tuple[Array, Array]:
    """Return R of full row rank with R'R = cov, and the columns that form a triangle.

    A direction is left out if its variance is below `tolerance`, in units of `scales`. Of
    tied pivots the first is taken, so that rounding does not choose the root.
    """
    scales = scales / tilt(len(cov))
    inverse = 1 / np.where(scales > 0, scales, np.inf)
    scaled = cov * inverse * inverse[:, None]
    if scaled.diagonal().max() <= tolerance:
        return np.zeros((0, len(cov))), np.zeros(0, dtype=np.intp)
    triangle, pivots, rank, _ = lapack.dpstrf(scaled.T, tol=tolerance, overwrite_a=True)
    return np.triu(triangle[:rank])[:, np.argsort(pivots)] * scales, pivots[:rank] - 1


def spans(model_matrix: Array, target: Array) -> bool:
    """Tell whether a vector is a combination of the columns, quickly if they are sparse."""
    n_rows, n_columns = model_matrix.shape
    if n_columns > _MANY_COLUMNS and np.count_nonzero(model_matrix) < _FEW_ENTRIES * n_rows:
        before, after = _last_residuals(model_matrix, target)
        if after <= _SPAN_TOLERANCE * np.linalg.norm(target):
            return True
        if after > (1 - _NO_PROGRESS) * before:
            return False
    return bool(in_span(column_basis(model_matrix), target[:, None])[0])


def _last_residuals(model_matrix: Array, target: Array) -> tuple[float, float]:
    """Regress again and again with a ridge, and return the last two residuals' lengths."""
    places = np.unravel_index(np.flatnonzero(model_matrix != 0), model_matrix.shape)
    columns = sparse.csc_array((model_matrix[places], places), model_matrix.shape)
    lengths = np.maximum(sparse.linalg.norm(columns, axis=0), 1e-300)
    columns = columns @ sparse.diags_array(1 / lengths)
    gram = columns.T @ columns + _RIDGE * sparse.eye_array(columns.shape[1])
    solve = sparse.linalg.splu(sparse.csc_array(gram), "MMD_AT_PLUS_A", 0.0).solve
    residual = target
    for _ in range(_RIDGE_PASSES):  # each undoes more of the ridge
        before = np.linalg.norm(residual)
        residual = residual - columns @ solve(columns.T @ residual)
    return float(before), float(np.linalg.norm(residual))
