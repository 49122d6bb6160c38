"""Wald tests of linear inequalities on normal estimates.

The constraints R b >= c describe a cone, whose tip R b = c is the null state. Whitening
the estimates of R b - c makes them a standard normal vector, and projecting it on the
cone splits its squared length in two: the part in the cone measures the trend, and the
rest the lack of fit. Their laws are chi-bar-squared with the same weights, reversed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ordlr._inference.outcome import Outcome, asymptotic_outcome, join_notes
from ordlr._math.laws import cones
from ordlr._math.laws.mixture import BOUND, Mixture, studentised
from ordlr._math.linalg import RANK_TOLERANCE, in_span, row_basis, unit_rows
from ordlr._math.solvers import NUMPY, OSQP
from ordlr._math.solvers.projections import project, project_with_osqp
from ordlr._math.types import Array
from ordlr._math.work import TooLargeError

_TREND = (
    "Wald test of a trend",
    "every constraint holds with equality",
    "the constraints hold, at least one of them strictly",
)
_FIT = ("Wald test of the constraints' fit", "the constraints hold", "no restriction")
_BOUND_NOTE = "There are too many constraints to simulate, so the p-value is an upper bound."


class Constraints(NamedTuple):
    """`matrix @ params >= bounds`, with equality in the rows marked `equal`."""

    matrix: Array  # (m, p)
    bounds: Array
    equal: Array
    labels: Array

    def select(self, rows: Array) -> "Constraints":
        """Return some of the constraints."""
        return Constraints(*(part[rows] for part in self))

    def listed(self, rows: Array | slice = slice(None)) -> str:
        """Name some of the constraints, for a message."""
        labels = self.labels[rows].tolist()
        return str(labels) if len(labels) <= 8 else f"{labels[:8]} and {len(labels) - 8} more"


class Projection(NamedTuple):
    """The constrained estimates, which constraints they meet exactly, and the two tests."""

    params: Array
    active: Array
    trend: Outcome
    goodness_of_fit: Outcome
    solver: str


def project_estimates(
    params: Array, cov: Array, constraints: Constraints, df_resid: float | None, note: str = ""
) -> Projection:
    """Project (p,) estimates on the constraints, in the metric of their inverse covariance.

    Only the parameters that the constraints involve need to be finite.
    """
    used = constraints.matrix.any(axis=0)
    constraints = constraints._replace(matrix=constraints.matrix[:, used])
    cone, basis, mixing = _as_cone(constraints)
    rows = cone.matrix[basis]
    root = _covariance_root(rows, cov[np.ix_(used, used)], cone)
    point = linalg.solve_triangular(root, rows @ params[used] - cone.bounds[basis], lower=True)

    # The equalities are met first, and the inequalities within the space that they leave.
    normals = unit_rows(mixing @ root)
    n_fixed = row_basis(mixing[cone.equal]).shape[1]
    free = np.linalg.svd(normals[cone.equal])[2][n_fixed:].T if n_fixed else np.eye(len(root))
    normals = unit_rows(normals[~cone.equal] @ free)
    reduced = point @ free
    solver, multipliers = OSQP, project_with_osqp(normals, -reduced)
    if multipliers is None:
        solver, multipliers = NUMPY, project(normals, -reduced)
    fitted = free @ (reduced + multipliers @ normals)

    # Each law has an atom at zero, so rounding must not pass for a positive statistic.
    noise = 1e-10 * max(1.0, float(np.linalg.norm(point)))
    trend, misfit = (
        float(part @ part) if np.linalg.norm(part) > noise else 0.0
        for part in (fitted, point - fitted)
    )
    constrained = params.copy()
    if misfit:
        step = linalg.solve_triangular(root.T, fitted - point)
        constrained += cov[:, used] @ (rows.T @ step)
        constrained[np.abs(constrained) < 1e-12 * np.abs(params)] = 0.0

    slack = constraints.matrix @ constrained[used] - constraints.bounds
    variances = (constraints.matrix @ cov[np.ix_(used, used)] * constraints.matrix).sum(axis=1)
    rounding = 1e-14 * np.abs(constraints.matrix) @ np.abs(params[used])
    trend_law, misfit_law = _laws(normals)
    return Projection(
        constrained,
        constraints.equal | (slack <= noise * np.sqrt(variances) + rounding),
        _test(_TREND, trend, trend_law, df_resid, note),
        _test(_FIT, misfit, misfit_law + Mixture.chi2(n_fixed), df_resid, note),
        solver,
    )


def _laws(normals: Array) -> tuple[Mixture, Mixture]:
    """Return the laws of the squared length in, and distance from, {x: normals @ x >= 0}."""
    try:
        outside = cones.cone_law(normals, np.random.default_rng(0))
    except TooLargeError:
        half_space = Mixture.binomial(1, normals.shape[1] - 1).as_bound()
        return half_space, half_space
    return outside.polar(normals.shape[1]), outside


def _test(
    heading: tuple[str, str, str], statistic: float, law: Mixture, df_resid: float | None, note: str
) -> Outcome:
    if df_resid is not None:
        heading = (f"{heading[0]} (mixture of F, df_resid = {df_resid:g})", *heading[1:])
    outcome = asymptotic_outcome(heading, statistic, studentised(law, df_resid or np.inf), note)
    return replace(outcome, note=join_notes(note, _BOUND_NOTE)) if law.method == BOUND else outcome


def _covariance_root(rows: Array, cov: Array, constraints: Constraints) -> Array:
    """Return the Cholesky factor of the covariance of independent `rows`."""
    variance = rows @ cov @ rows.T
    # Measured against the terms that were summed, so that cancellation is noticed too.
    scales = np.abs(rows) @ np.sqrt(np.abs(cov.diagonal()))
    if not scales.all() or np.linalg.eigvalsh(variance / scales / scales[:, None])[0] < 1e-13:
        raise ValueError(
            f"The covariance of the constraints {constraints.listed()} is not positive "
            "definite, so they cannot be tested. Look for collinear terms, a level with no "
            "events, or a robust covariance from fewer clusters than constraints."
        )
    return np.linalg.cholesky(variance)


def _as_cone(constraints: Constraints) -> tuple[Constraints, Array, Array]:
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
            "the null state of both tests. Fit a lower and an upper bound in separate calls."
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
    mixing[np.abs(mixing) < 1e-12] = 0.0
    gaps = np.abs(mixing @ bounds[basis] - bounds)
    return basis, mixing, bool((gaps <= 1e-9 * np.abs(mixing) @ np.abs(bounds[basis])).all())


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
    kept, loosening = np.ones(len(system), dtype=bool), -np.eye(system.shape[1])[-1]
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
    exact = np.linalg.norm(weights @ rows - target) < 1e-10
    marked: Array = exact & (weights > 1e-10)
    return marked
