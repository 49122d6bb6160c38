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
from ordlr._math.linalg import RANK_TOLERANCE, in_span, row_basis, unit_rows
from ordlr._math.solvers import NUMPY, OSQP
from ordlr._math.solvers.projections import project, project_with_osqp

_MOST_LISTED = 8
_WEIGHT_ROUNDING = 1e-12
_BOUND_ROUNDING = 1e-9
_PROJECTION_ERROR = 1e-10  # relative to the whitened estimates
_CANCELLED = 1e-12  # what rounding leaves of a parameter that was moved to zero
_PRODUCT_ERROR = 1e-14  # of a constraint's terms, within which it counts as met
_LEAST_EIGENVALUE = 1e-13


class Constraints(NamedTuple):
    """`matrix @ params >= bounds`, with equality in the rows marked `equal`."""

    matrix: Array  # (m, p)
    bounds: Array
    equal: Array
    labels: Array

    def select(self, rows: Array) -> "Constraints":
        """Return some of the constraints."""
        return Constraints(*(part[rows] for part in self))

    def reversed(self) -> "Constraints":
        """Return the constraints with every inequality turned round."""
        return self._replace(matrix=-self.matrix, bounds=-self.bounds)

    def listed(self, rows: Array | slice = slice(None)) -> str:
        """Name some of the constraints, for a message."""
        labels = self.labels[rows].tolist()
        if len(labels) <= _MOST_LISTED:
            return str(labels)
        return f"{labels[:_MOST_LISTED]} and {len(labels) - _MOST_LISTED} more"


def as_cone(constraints: Constraints) -> tuple[Constraints, Array, Array]:
    """Check that the constraints make a cone with room for a trend.

    Return those that matter, the positions of a basis among them, and each in that basis.
    """
    basis, mixing, meet = _basis(constraints)
    if not meet:
        constraints = _without_implied(constraints)
        basis, mixing, meet = _basis(constraints)
    if not meet:
        raise ValueError(
            f"The constraints {constraints.listed()} cannot all hold with equality, which is "
            "the null hypothesis. Fit a lower and an upper bound in separate calls."
        )
    mixing = unit_rows(mixing)
    fixed = row_basis(mixing[constraints.equal])
    tested = ~in_span(fixed, mixing.T)
    if not tested.any():
        raise ValueError(
            f"The constraints {constraints.listed()} leave no inequality to test. For "
            "equalities alone, use the results' own wald_test."
        )
    normals = unit_rows((mixing - mixing @ fixed @ fixed.T)[tested])
    if (opposed := _cancelling(normals, np.ones(len(normals)))).any():
        raise ValueError(
            f"The constraints {constraints.select(tested).listed(opposed)} contradict each "
            "other, unless all are equalities. Reverse or drop one, or write == for an equality."
        )
    # An inequality that the equalities settle is as good as one of them.
    _, bounds, lengths = _balanced(constraints)
    matrix = constraints.matrix / lengths[:, None]  # on the scale that `mixing` refers to
    return Constraints(matrix, bounds, ~tested, constraints.labels), basis, mixing


def _balanced(constraints: Constraints) -> tuple[Array, Array, Array]:
    """Return rows of length one whatever the parameters' units, their bounds and scales."""
    largest = np.abs(unit_rows(constraints.matrix)).max(axis=0)
    matrix = constraints.matrix / np.where(largest > 0, largest, 1.0)
    lengths = np.linalg.norm(matrix, axis=1)
    return matrix / lengths[:, None], constraints.bounds / lengths, lengths


def _basis(constraints: Constraints) -> tuple[Array, Array, bool]:
    """Choose independent rows, write all in them, and tell if all can hold with equality."""
    rows, bounds, _ = _balanced(constraints)
    _, triangle, pivots = linalg.qr(rows.T, mode="economic", pivoting=True)
    basis = np.sort(pivots[: np.sum(np.abs(triangle.diagonal()) > RANK_TOLERANCE)])
    mixing = np.linalg.lstsq(rows[basis].T, rows.T, rcond=None)[0].T
    mixing[np.abs(mixing) < _WEIGHT_ROUNDING] = 0.0
    gaps = np.abs(mixing @ bounds[basis] - bounds)
    return (
        basis,
        mixing,
        bool((gaps <= _BOUND_ROUNDING * np.abs(mixing) @ np.abs(bounds[basis])).all()),
    )


def _without_implied(constraints: Constraints) -> Constraints:
    """Drop inequalities that the others imply, and refuse a contradiction (Farkas' lemma)."""
    rows, bounds, _ = _balanced(constraints)
    owners = np.concatenate([np.arange(len(rows)), np.flatnonzero(constraints.equal)])
    signs = np.where(np.arange(len(owners)) < len(rows), 1.0, -1.0)
    system = np.column_stack([rows, bounds / np.abs(bounds).max()])[owners] * signs[:, None]
    if (opposed := _cancelling(system[:, :-1], system[:, -1])).any():
        raise ValueError(
            f"The constraints {constraints.listed(np.unique(owners[opposed]))} contradict each "
            "other: no parameters satisfy them all. Reverse or drop one."
        )
    kept = np.ones(len(system), dtype=bool)
    loosening = -np.eye(system.shape[1])[-1]
    for index in np.flatnonzero(~constraints.equal):
        kept[index] = False
        kept[index] = not _combination(np.vstack([system[kept], loosening]), system[index]).any()
    return constraints.select(kept[: len(rows)])


def _cancelling(rows: Array, values: Array) -> Array:
    """Mark rows that add up to zero, with positive weights, while their `values` do not."""
    return _combination(np.column_stack([rows, values]), np.eye(rows.shape[1] + 1)[-1])


def _combination(rows: Array, target: Array) -> Array:
    """Mark rows that make up `target` with positive weights; none, if none do."""
    weights = project(rows, target)
    exact = np.linalg.norm(weights @ rows - target) < RANK_TOLERANCE
    marked: Array = exact & (weights > RANK_TOLERANCE)
    return marked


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
