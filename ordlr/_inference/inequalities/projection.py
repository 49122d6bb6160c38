"""The nearest parameters that meet some constraints, in the metric of an inverse covariance.

The constraints R b >= c describe a cone, whose tip R b = c is the null state. Whitening
the estimates of R b - c makes them a standard normal vector, and projecting it on the
cone splits its squared length in two: the part in the cone measures the trend, and the
rest the lack of fit.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ordlr._common.types import Array
from ordlr._inference.inequalities.constraints import Constraints, as_cone
from ordlr._math.linalg import row_basis, unit_rows
from ordlr._math.solvers import NUMPY, OSQP
from ordlr._math.solvers.projections import project, project_with_osqp

_PROJECTION_ERROR = 1e-10  # relative to the whitened estimates
_CANCELLED = 1e-12  # what rounding leaves of a parameter that was moved to zero
_PRODUCT_ERROR = 1e-14  # of a constraint's terms, within which it counts as met
_LEAST_EIGENVALUE = 1e-13


class Projection(NamedTuple):
    """The constrained parameters, which constraints they meet exactly, and the two distances.

    The whitened cone is {x: normals @ x >= 0}, once `n_fixed` equalities are met.
    """

    params: Array
    active: Array
    trend: float
    misfit: float
    normals: Array
    n_fixed: int
    solver: str


class ConstraintCone:
    """Constraints that have been checked. Only the parameters that they use need be finite."""

    def __init__(self, constraints: Constraints) -> None:
        self._used = constraints.matrix.any(axis=0)
        self._stated = constraints._replace(matrix=constraints.matrix[:, self._used])
        self._cone, self._basis, self._mixing = as_cone(self._stated)

    @property
    def tip(self) -> tuple[Array, Array]:
        """Independent rows and their bounds, which are equal at the null state."""
        rows = np.zeros((self._basis.size, self._used.size))
        rows[:, self._used] = self._cone.matrix[self._basis]
        return rows, self._cone.bounds[self._basis]

    def reversed(self) -> "ConstraintCone":
        """Return the cone on the other side of the same tip."""
        matrix = np.zeros((len(self._cone.matrix), self._used.size))
        matrix[:, self._used] = self._cone.matrix
        return ConstraintCone(self._cone._replace(matrix=matrix).reversed())

    def project(self, params: Array, cov: Array) -> Projection:
        """Project (p,) parameters."""
        cone = self._cone
        mixing = self._mixing
        used = self._used
        rows = cone.matrix[self._basis]
        root = _covariance_root(rows, cov[np.ix_(used, used)], cone)
        gaps = rows @ params[used] - cone.bounds[self._basis]
        point = linalg.solve_triangular(root, gaps, lower=True)

        # The equalities are met first, and the inequalities within the space that they leave.
        normals = unit_rows(mixing @ root)
        n_fixed = row_basis(mixing[cone.equal]).shape[1]
        free = np.linalg.svd(normals[cone.equal])[2][n_fixed:].T if n_fixed else np.eye(len(root))
        normals = unit_rows(normals[~cone.equal] @ free)
        reduced = point @ free
        solver = OSQP
        multipliers = project_with_osqp(normals, -reduced)
        if multipliers is None:
            solver = NUMPY
            multipliers = project(normals, -reduced)
        fitted = free @ (reduced + multipliers @ normals)

        # Each law has an atom at zero, so rounding must not pass for a positive statistic.
        noise = _PROJECTION_ERROR * max(1.0, float(np.linalg.norm(point)))
        trend, misfit = (
            float(part @ part) if np.linalg.norm(part) > noise else 0.0
            for part in (fitted, point - fitted)
        )
        constrained = params.copy()
        if misfit:
            step = linalg.solve_triangular(root.T, fitted - point)
            constrained += cov[:, used] @ (rows.T @ step)
            constrained[np.abs(constrained) < _CANCELLED * np.abs(params)] = 0.0

        stated = self._stated
        slack = stated.matrix @ constrained[used] - stated.bounds
        variances = (stated.matrix @ cov[np.ix_(used, used)] * stated.matrix).sum(axis=1)
        rounding = _PRODUCT_ERROR * np.abs(stated.matrix) @ np.abs(params[used])
        active = stated.equal | (slack <= noise * np.sqrt(variances) + rounding)
        return Projection(constrained, active, trend, misfit, normals, n_fixed, solver)


def _covariance_root(rows: Array, cov: Array, constraints: Constraints) -> Array:
    """Return the Cholesky factor of the covariance of independent `rows`."""
    variance = rows @ cov @ rows.T
    # Measured against the terms that were summed, so that cancellation is noticed too.
    scales = np.abs(rows) @ np.sqrt(np.abs(cov.diagonal()))
    if (
        not scales.all()
        or np.linalg.eigvalsh(variance / scales / scales[:, None])[0] < _LEAST_EIGENVALUE
    ):
        raise ValueError(
            f"The covariance of the constraints {constraints.listed()} is not positive "
            "definite, so they cannot be tested. Look for collinear terms, a level with no "
            "events, or a robust covariance from fewer clusters than constraints."
        )
    return np.linalg.cholesky(variance)
