"""Loglinear parameters and their covariance, recovered from fitted counts.

A fitted zero has no finite logarithm, so a combination of parameters has an estimate
only if the positive cells determine it. Parameters that the formula itself leaves
aliased take the shortest solution, as in a statsmodels GLM.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ordlr._common.types import Array
from ordlr._math.linalg import RANK_TOLERANCE, pivoted_root, unit_rows

# Past this, factoring the model matrix itself takes minutes.
_MANY_PARAMETERS = 600
_NOT_LOST = 1e-8  # the part of a unit combination along lost directions that is rounding
_SPARSE_SHARE = 0.05
_LEAST_PIVOT = 1e-11


class Coefficients(NamedTuple):
    """One finite solution, valid for the combinations that `estimable` allows."""

    values: Array
    cov: Array
    lost: Array  # (p, k) orthonormal directions that only fitted zeros would determine
    rank: int

    def estimable(self, combinations: Array) -> Array:
        """Tell which rows of a (n, p) matrix have a finite estimate."""
        estimable: Array = np.linalg.norm(unit_rows(combinations) @ self.lost, axis=1) < _NOT_LOST
        return estimable


def recover_coefficients(model_matrix: Array, means: Array, saturated: bool) -> Coefficients:
    """Solve `model_matrix @ values = log(means)` on the positive cells."""
    positive = means > 0
    log_means, roots = np.log(means[positive]), np.sqrt(means[positive])
    if saturated and model_matrix.shape[0] == model_matrix.shape[1]:
        inverse = np.linalg.inv(model_matrix)
        factor = inverse[:, positive] / roots
        lost = np.linalg.qr(inverse[:, ~positive])[0]
        return Coefficients(inverse[:, positive] @ log_means, factor @ factor.T, lost, roots.size)

    if model_matrix.shape[1] > _MANY_PARAMETERS:
        return _by_normal_equations(model_matrix, means)
    aliased = _null_space(model_matrix)
    unknown = _null_space(model_matrix[positive])
    lost = unknown @ linalg.null_space(aliased.T @ unknown) if aliased.size else unknown
    known = linalg.null_space(unknown.T) if unknown.size else np.eye(model_matrix.shape[1])
    q, r = np.linalg.qr(model_matrix[positive] @ known * roots[:, None])
    factor = known @ linalg.solve_triangular(r, np.eye(len(r)))
    return Coefficients(factor @ (q.T @ (roots * log_means)), factor @ factor.T, lost, len(r))


def _null_space(model_matrix: Array) -> Array:
    """Return an orthonormal basis of the null space, whatever the columns' units."""
    scales = np.linalg.norm(model_matrix, axis=0)
    scales[scales == 0] = 1.0
    triangle = np.linalg.qr(model_matrix / scales, mode="r")
    basis: Array = np.linalg.qr(linalg.null_space(triangle, RANK_TOLERANCE) / scales[:, None])[0]
    return basis


def _by_normal_equations(model_matrix: Array, means: Array) -> Coefficients:
    """Do the same from cross-products, which a sparse model matrix gives quickly."""
    positive = means > 0
    size = model_matrix.shape[1]
    rows = (
        sparse.csr_array(model_matrix)
        if np.count_nonzero(model_matrix) < _SPARSE_SHARE * model_matrix.size
        else model_matrix
    )

    def gram(weights: Array) -> Array:
        products = rows.T @ (rows * weights[:, None])
        return np.asarray(products.toarray() if sparse.issparse(products) else products)

    def split(cells: Array) -> tuple[Array, Array]:
        """Return independent columns, and an orthonormal basis of the null space."""
        products = gram(cells.astype(float))
        root, kept = pivoted_root(products, np.sqrt(products.diagonal()), _LEAST_PIVOT)
        basis = np.eye(size)[:, np.setdiff1d(np.arange(size), kept)]
        basis[kept] = -linalg.solve_triangular(root[:, kept], root @ basis)
        return kept, np.linalg.qr(basis)[0]

    kept, unknown = split(positive)
    aliased = unknown if positive.all() else split(np.ones(means.size, dtype=bool))[1]
    lost = unknown @ linalg.null_space(aliased.T @ unknown) if aliased.size else unknown
    cov = np.zeros((size, size))
    cov[np.ix_(kept, kept)] = linalg.cho_solve(
        linalg.cho_factor(gram(means)[np.ix_(kept, kept)]), np.eye(kept.size)
    )
    values = np.zeros(size)
    log_means = np.log(np.where(positive, means, 1.0))
    for _ in range(2):  # the second pass restores the digits that squaring cost
        values += cov @ (rows.T @ (means * (log_means - rows @ values)))
    cov -= unknown @ (unknown.T @ cov)
    cov -= cov @ unknown @ unknown.T
    return Coefficients(values - unknown @ (unknown.T @ values), cov, lost, kept.size)
