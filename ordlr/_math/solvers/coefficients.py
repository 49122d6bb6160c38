"""Loglinear parameters and their covariance, recovered from fitted counts.

A fitted zero has no finite logarithm, so a combination of parameters has an estimate
only if the positive cells determine it. Parameters that the formula itself leaves
aliased take the shortest solution, as in a statsmodels GLM.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ordlr._math.linalg import RANK_TOLERANCE, unit_rows
from ordlr._math.types import Array


class Coefficients(NamedTuple):
    """One finite solution, valid for the combinations that `estimable` allows."""

    values: Array
    cov: Array
    lost: Array  # (p, k) orthonormal directions that only fitted zeros would determine
    rank: int

    def estimable(self, combinations: Array) -> Array:
        """Tell which rows of a (n, p) matrix have a finite estimate."""
        estimable: Array = np.linalg.norm(unit_rows(combinations) @ self.lost, axis=1) < 1e-8
        return estimable


def recover_coefficients(design: Array, means: Array, saturated: bool) -> Coefficients:
    """Solve `design @ values = log(means)` on the positive cells."""
    positive = means > 0
    log_means, roots = np.log(means[positive]), np.sqrt(means[positive])
    if saturated and design.shape[0] == design.shape[1]:
        inverse = np.linalg.inv(design)
        factor, lost = inverse[:, positive] / roots, np.linalg.qr(inverse[:, ~positive])[0]
        return Coefficients(inverse[:, positive] @ log_means, factor @ factor.T, lost, roots.size)

    aliased, unknown = _null_space(design), _null_space(design[positive])
    lost = unknown @ linalg.null_space(aliased.T @ unknown) if aliased.size else unknown
    known = linalg.null_space(unknown.T) if unknown.size else np.eye(design.shape[1])
    q, r = np.linalg.qr(design[positive] @ known * roots[:, None])
    factor = known @ linalg.solve_triangular(r, np.eye(len(r)))
    return Coefficients(factor @ (q.T @ (roots * log_means)), factor @ factor.T, lost, len(r))


def _null_space(design: Array) -> Array:
    """Return an orthonormal basis of the null space, whatever the columns' units."""
    scales = np.linalg.norm(design, axis=0)
    scales[scales == 0] = 1.0
    triangle = np.linalg.qr(design / scales, mode="r")
    basis: Array = np.linalg.qr(linalg.null_space(triangle, RANK_TOLERANCE) / scales[:, None])[0]
    return basis
