"""Maximum likelihood under linear inequalities, and its likelihood ratios.

Each Newton step maximises the likelihood's quadratic approximation, which is a projection on the
constraints, by osqp. An effect may run to infinity, as where a level has no events. The
likelihood still converges, and so do the tests, whose law is that at the null fit. Where it may be
greatest at an edge of the parameters' range, a barrier that fades away keeps the steps inside.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.inequalities.projection import ConstraintCone
from ordlr._inference.inequalities.tests import LIKELIHOOD_RATIO, ConstrainedFit
from ordlr._inference.outcome import join_notes
from ordlr._math.solvers.newton import Precision, Step, maximise
from ordlr._math.tables import ratio

# Steps end once they promise this little. Twice the log-likelihood is then right to about 1e-7.
_CONVERGED, _NO_DIFFERENCE = 1e-9, 1e-6
# This share of the information at the null fit keeps a step finite where the likelihood is flat.
_DAMPING = 1e-9
_LEAST_CURVATURE = 1e-10
# Each edge that is reached leaves the log-likelihood short by the last of these.
_BARRIERS = 1e-2, 1e-4, 1e-6, 1e-8
_LEAST_PUSH = 1e-4  # keeps a step finite where the likelihood runs straight toward an edge
_ON_AN_EDGE = 1e-2  # standard errors
_HUGE_ERROR = 100.0  # beside that at the null fit
_INFINITE = (
    "An effect tends to infinity, as where a level has no events, so its estimate is merely large. "
    "The tests allow for that."
)
_FLAT = (
    "The data may not determine every parameter, or the constraints may allow no valid model. Fit "
    "a simpler model, centre and rescale any covariates, or use method='wald'."
)

# Takes the maximum of a quadratic and its inverse curvature to the maximum among some parameters.
Restriction = Callable[[Array, Array], Array]


class Edges(NamedTuple):
    """The parameters' range, `rows @ params > bounds`, with words for a fit at its edge."""

    rows: Array
    bounds: Array
    cause: str
    remedy: str


class Likelihood(NamedTuple):
    """A model's log-likelihood, with its gradient and its Hessian.

    An `expected_hessian` takes the Hessian's place in the tests' law.
    """

    value: Callable[[Array], float]
    score: Callable[[Array], Array]
    hessian: Callable[[Array], Array]
    edges: Edges | None = None
    expected_hessian: Callable[[Array], Array] | None = None

    def finite_value(self, params: Array) -> float:
        """Return the log-likelihood, or minus infinity outside the model's domain."""
        with np.errstate(all="ignore"):
            value = float(self.value(params))
        return value if np.isfinite(value) else -np.inf


def likelihood_fit(
    likelihood: Likelihood, starts: Sequence[Array], cone: ConstraintCone
) -> ConstrainedFit:
    """Maximise under the equalities, under the inequalities and freely, from the best start."""
    rows, bounds = cone.tip
    at_the_tip = partial(_on_equalities, rows, bounds)
    value = likelihood.finite_value
    start = max((at_the_tip(guess, np.eye(guess.size)) for guess in starts), key=value)
    null = _maximise(likelihood, start, at_the_tip, 0.0)
    confined = _with_barrier(likelihood, _BARRIERS[-1])
    information = -(likelihood.expected_hessian or confined.hessian)(null)
    null_cov = inverse_information(information)
    climb = partial(_maximise, likelihood, damping=_DAMPING * information)
    ordered = climb(null, partial(_in_the_cone, cone))
    opposite = climb(null, partial(_in_the_cone, cone.reversed()))
    free = climb(max([ordered, opposite, *starts], key=value), lambda target, _: target)

    def likelihood_ratio(larger: Array, smaller: Array) -> float:
        statistic = 2 * (value(larger) - value(smaller))
        return statistic if statistic > _NO_DIFFERENCE else 0.0

    # At the fit, a last projection tells which constraints bind, and in which cone. An edge
    # takes up an unknown part of the score, so then the fit alone must tell.
    pull = 0.0 if likelihood.edges else null_cov @ likelihood.score(ordered)
    found = cone.project(ordered + pull, null_cov)._replace(
        params=ordered,
        trend=likelihood_ratio(ordered, null),
        misfit=likelihood_ratio(free, ordered),
    )
    cov = inverse_information(_DAMPING * information - confined.hessian(ordered))
    variances, null_variances = (np.diag(rows @ matrix @ rows.T) for matrix in (cov, null_cov))
    is_infinite = (variances > _HUGE_ERROR**2 * null_variances).any()
    note = join_notes(_INFINITE if is_infinite else "", _edge_note(likelihood.edges, ordered, cov))
    return ConstrainedFit(found, likelihood_ratio(opposite, null), LIKELIHOOD_RATIO, note)


def _edge_note(edges: Edges | None, params: Array, cov: Array) -> str:
    """Say so if a fit with this covariance is at an edge."""
    if edges is None:
        return ""
    slacks = edges.rows @ params - edges.bounds
    variances = (edges.rows @ cov * edges.rows).sum(axis=1)
    is_reached = (slacks**2 < _ON_AN_EDGE**2 * variances).any()
    return f"{edges.cause}. The fit lies at that limit." if is_reached else ""


def _with_barrier(likelihood: Likelihood, weight: float) -> Likelihood:
    """Add `weight` times the logarithm of the distance from each edge."""
    if likelihood.edges is None:
        return likelihood
    rows, bounds = likelihood.edges[:2]

    def value(params: Array) -> float:
        return float(likelihood.value(params) + weight * np.log(rows @ params - bounds).sum())

    def score(params: Array) -> Array:
        return np.asarray(likelihood.score(params) + weight / (rows @ params - bounds) @ rows)

    def hessian(params: Array) -> Array:
        slacks = rows @ params - bounds
        curvatures = np.maximum(weight / slacks, _LEAST_PUSH) / slacks
        return np.asarray(likelihood.hessian(params) - rows.T * curvatures @ rows)

    return Likelihood(value, score, hessian)


def _on_equalities(rows: Array, bounds: Array, target: Array, cov: Array) -> Array:
    multipliers = np.linalg.solve(rows @ cov @ rows.T, rows @ target - bounds)
    return np.asarray(target - cov @ rows.T @ multipliers)


def _in_the_cone(cone: ConstraintCone, target: Array, cov: Array) -> Array:
    return cone.project(target, cov).params


def inverse_information(information: Array) -> Array:
    """Invert an information matrix, as if the likelihood were concave in every direction."""
    scales = ratio(np.ones(1), np.sqrt(np.abs(information.diagonal())), 1.0)
    values, vectors = np.linalg.eigh((information + information.T) / 2 * scales * scales[:, None])
    vectors = vectors * scales[:, None]
    return np.asarray(vectors / np.maximum(np.abs(values), _LEAST_CURVATURE) @ vectors.T)


def _maximise(
    likelihood: Likelihood, params: Array, restrict: Restriction, damping: Array | float
) -> Array:
    """Climb from feasible parameters, under each barrier in turn if there are edges."""
    edges = likelihood.edges
    for weight in _BARRIERS if edges else _BARRIERS[-1:]:
        with np.errstate(all="ignore"):
            found = _climb(_with_barrier(likelihood, weight), params, restrict, damping)
        if found is None:
            advice = f"{edges.cause}. {edges.remedy}." if edges else _FLAT
            raise ValueError(f"The constrained likelihood did not converge. {advice}")
        params = found
    return params


def _climb(
    likelihood: Likelihood, params: Array, restrict: Restriction, damping: Array | float
) -> Array | None:
    """Take Newton's steps among the restricted parameters. Return None if they fail."""

    def step_from(params: Array, _: None) -> Step | None:
        score = likelihood.score(params)
        information = damping - likelihood.hessian(params)
        if not (np.isfinite(score).all() and np.isfinite(information).all()):
            return None
        cov = inverse_information(information)
        move = restrict(params + cov @ score, cov) - params
        return Step(move, score @ move)

    precision = Precision(_CONVERGED, nearly=_NO_DIFFERENCE)
    found = maximise(lambda own: (likelihood.finite_value(own), None), step_from, params, precision)
    return found.params if found.converged else None
