"""Maximum likelihood under linear inequalities, and its likelihood ratios.

Each Newton step maximises the likelihood's quadratic approximation, which is a projection on the
constraints, by osqp. An effect may run to infinity, as where a level has no events. The
likelihood still converges, and so do the tests, whose law is that at the null fit.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.inequalities.projection import ConstraintCone
from ordlr._inference.inequalities.tests import LIKELIHOOD_RATIO, ConstrainedFit
from ordlr._math.tables import ratio

_MOST_STEPS, _MOST_HALVINGS = 200, 40
# Steps end once they promise this little. Twice the log-likelihood is then right to about 1e-7.
_CONVERGED, _NO_DIFFERENCE = 1e-9, 1e-6
# This share of the information at the null fit keeps a step finite where the likelihood is flat.
_DAMPING = 1e-9
_LEAST_CURVATURE = 1e-10
_HUGE_ERROR = 100.0  # beside that at the null fit
_INFINITE = (
    "An effect tends to infinity, as where a level has no events, so its estimate is merely large. "
    "The tests allow for that."
)

# Takes the maximum of a quadratic and its inverse curvature to the maximum among some parameters.
Restriction = Callable[[Array, Array], Array]


class Likelihood(NamedTuple):
    """A model's log-likelihood, with its gradient and its Hessian."""

    value: Callable[[Array], float]
    score: Callable[[Array], Array]
    hessian: Callable[[Array], Array]


def likelihood_fit(
    likelihood: Likelihood, starts: Sequence[Array], cone: ConstraintCone
) -> ConstrainedFit:
    """Maximise under the equalities, under the inequalities and freely, from the best start."""
    rows, bounds = cone.tip
    at_the_tip = partial(_on_equalities, rows, bounds)
    value = partial(_finite_value, likelihood)
    start = max((at_the_tip(guess, np.eye(guess.size)) for guess in starts), key=value)
    null = _maximise(likelihood, start, at_the_tip, 0.0)
    information = -likelihood.hessian(null)
    null_cov = _inverse(information)
    maximise = partial(_maximise, likelihood, damping=_DAMPING * information)
    ordered = maximise(null, partial(_in_the_cone, cone))
    opposite = maximise(null, partial(_in_the_cone, cone.reversed()))
    free = maximise(max([ordered, opposite, *starts], key=value), lambda target, _: target)

    def likelihood_ratio(larger: Array, smaller: Array) -> float:
        statistic = 2 * (value(larger) - value(smaller))
        return statistic if statistic > _NO_DIFFERENCE else 0.0

    # At the fit, a last projection tells which constraints bind, and in which cone.
    found = cone.project(ordered + null_cov @ likelihood.score(ordered), null_cov)._replace(
        params=ordered,
        trend=likelihood_ratio(ordered, null),
        misfit=likelihood_ratio(free, ordered),
    )
    cov = _inverse(_DAMPING * information - likelihood.hessian(ordered))
    variances, null_variances = (np.diag(rows @ matrix @ rows.T) for matrix in (cov, null_cov))
    is_infinite = (variances > _HUGE_ERROR**2 * null_variances).any()
    note = _INFINITE if is_infinite else ""
    return ConstrainedFit(found, likelihood_ratio(opposite, null), LIKELIHOOD_RATIO, note)


def _on_equalities(rows: Array, bounds: Array, target: Array, cov: Array) -> Array:
    multipliers = np.linalg.solve(rows @ cov @ rows.T, rows @ target - bounds)
    return np.asarray(target - cov @ rows.T @ multipliers)


def _in_the_cone(cone: ConstraintCone, target: Array, cov: Array) -> Array:
    return cone.project(target, cov).params


def _finite_value(likelihood: Likelihood, params: Array) -> float:
    with np.errstate(all="ignore"):  # a long step can leave the model's domain
        value = float(likelihood.value(params))
    return value if np.isfinite(value) else -np.inf


def _inverse(information: Array) -> Array:
    """Invert an information matrix, as if the likelihood were concave in every direction."""
    scales = ratio(np.ones(1), np.sqrt(np.abs(information.diagonal())), 1.0)
    values, vectors = np.linalg.eigh((information + information.T) / 2 * scales * scales[:, None])
    vectors = vectors * scales[:, None]
    return np.asarray(vectors / np.maximum(np.abs(values), _LEAST_CURVATURE) @ vectors.T)


def _maximise(
    likelihood: Likelihood, params: Array, restrict: Restriction, damping: Array | float
) -> Array:
    """Take Newton's steps from feasible parameters, halved where they would lose likelihood."""
    value = _finite_value(likelihood, params)
    for _ in range(_MOST_STEPS if np.isfinite(value) else 0):
        score = likelihood.score(params)
        cov = _inverse(damping - likelihood.hessian(params))
        step = restrict(params + cov @ score, cov) - params
        promised = score @ step
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            if (trial := _finite_value(likelihood, params + length * step)) >= value:
                params = params + length * step
                value = trial
                break
        # A model that finds its derivatives numerically cannot promise less than their error.
        has_stalled = length < 0.5 ** (_MOST_HALVINGS / 2)
        if promised < (_NO_DIFFERENCE if has_stalled else _CONVERGED):
            return params
    raise ValueError(
        "The constrained likelihood did not converge. Centre and rescale the covariates, look for "
        "collinear terms, or use method='wald'."
    )
