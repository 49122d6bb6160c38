"""A model's score and Hessian, with differences where one is missing or the Hessian is wrong."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from ordlr._common.types import Array
from ordlr._inference.inequalities.likelihood import Likelihood

_STEP, _MOST_DISAGREEMENT = 1e-3, 1e-4  # in standard errors
_CLEAR_MARGIN = 30  # times the error of the differences themselves


def own_likelihood(model: Any, params: Array, **options: Any) -> Likelihood:
    """Return a model's likelihood as it stands, with differences for any derivative it lacks."""
    value, score, hessian = (
        partial(method, **options) for method in (model.loglike, model.score, model.hessian)
    )
    try:
        with np.errstate(all="ignore"):
            score(params)
    except NotImplementedError:  # a hurdle model, before statsmodels 0.15
        score = partial(approx_fprime, f=value, centered=True)
        hessian = partial(approx_hess, f=value)
    return Likelihood(value, score, hessian)


def has_wrong_hessian(likelihood: Likelihood, params: Array) -> bool:
    """Tell whether the Hessian disagrees with the score, by more than differences could."""
    with np.errstate(all="ignore"):
        hessian = likelihood.hessian(params)
        scales = _scales(hessian, params)
        # Unequal parts keep mistakes from cancelling.
        direction = scales * np.sqrt(np.linspace(1, 2, params.size) / params.size)

        def slope(step: float) -> Array:
            above = likelihood.score(params + step * direction)
            below = likelihood.score(params - step * direction)
            return np.asarray((above - below) / (2 * step))

        fine, middle, coarse = map(slope, _STEP * np.array([1, 3, 9]))
        noise = np.max((np.abs(fine - middle) + np.abs(middle - coarse)) * scales)
        gap = np.max(np.abs(hessian @ direction - fine) * scales)
    return bool(gap > _MOST_DISAGREEMENT + _CLEAR_MARGIN * noise)


def with_hessian_from_score(likelihood: Likelihood, params: Array) -> Likelihood:
    """Replace the Hessian by differences of the score, in steps that suit these parameters."""
    with np.errstate(all="ignore"):
        steps = _STEP * _scales(likelihood.hessian(params), params)
    return likelihood._replace(hessian=partial(_differences, likelihood.score, steps))


def _scales(hessian: Array, params: Array) -> Array:
    """Return each parameter's standard error, were the others known."""
    errors = 1 / np.sqrt(np.abs(hessian.diagonal()))
    # An effect that ran to infinity has a standard error far beyond its own size.
    return np.asarray(np.fmin(errors, np.maximum(np.abs(params), 1.0)))


def _differences(score: Callable[[Array], Array], steps: Array, params: Array) -> Array:
    found = np.atleast_2d(approx_fprime(params, score, steps, centered=True))
    return np.asarray((found + found.T) / 2)
