"""The log-likelihood of another model's results, where it is a true one."""

import copy
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import DomainWarning

from ordlr._common.types import Array
from ordlr._inference.inequalities.likelihood import Likelihood, inverse_information
from ordlr._input.other_models.edges import down_to_poisson, glm_likelihood, least_dispersion
from ordlr._input.other_models.estimates import Estimates, has_converged

_STEP, _MOST_DISAGREEMENT = 1e-3, 1e-4  # in standard errors
_CLEAR_MARGIN = 30  # times the error of the differences themselves
# By module, since importing the classes would slow the import of this package.
_MODULES = (
    "statsmodels.discrete.discrete_model",
    "statsmodels.discrete.count_model",
    "statsmodels.discrete.truncated_model",
    "statsmodels.duration.hazard_regression",
    "statsmodels.miscmodels.ordinal_model",
)
_FIXED_SCALE = families.Binomial, families.Poisson, families.NegativeBinomial
_SAME_MAXIMUM = 1e-7
_MOST_GAIN = 0.1  # in twice the log-likelihood, which an optimiser that converged may have left
_MENDED = (
    "The model's own Hessian disagrees with its likelihood, so its standard errors were replaced."
)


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


def obstacle_to_likelihood(estimates: Estimates) -> str:
    """Say what rules out likelihood ratio tests of these results, if anything."""
    results, model = estimates.results, estimates.model
    if results is None:
        return "a pair (params, cov) has no likelihood"
    is_glm = isinstance(model, GLM) and not hasattr(model, "num_group")  # as a GEE has
    if not (is_glm or _has_likelihood(model)):
        kind = type(model).__name__
        return f"it serves GLM, the discrete models, OrderedModel and PHReg, not {kind}"
    if _is_robust(results):
        return "a robust covariance says that the likelihood is not believed"
    if is_glm and isinstance(model.family, _FIXED_SCALE) and results.scale != 1:
        return "an estimated scale makes this a quasi-likelihood"
    if is_glm and isinstance(model.family, families.Tweedie):
        return "the Tweedie family is fitted by quasi-likelihood"
    if model.endog is None:
        return "remove_data() has dropped the data, which only a new fit would bring back"
    is_penalised = hasattr(results, "trimmed") or hasattr(model, "penal")
    if is_penalised or hasattr(results, "results_constrained"):
        return "these results are already constrained or penalised"
    return ""


def read_likelihood(estimates: Estimates) -> tuple[Likelihood, list[Array]]:
    """Return the model's likelihood, and parameters from which to start."""
    if obstacle := obstacle_to_likelihood(estimates):
        raise ValueError(f"method='likelihood' cannot be used: {obstacle}. Use method='wald'.")
    fitted = np.nan_to_num(estimates.values, posinf=0.0, neginf=0.0)
    # Where an effect ran to infinity, the fit is a poor start, and a shrunken one serves.
    starts = [fitted, fitted.clip(-1, 1), np.zeros(fitted.size)]
    if isinstance(estimates.model, GLM):
        return _read_glm(estimates, starts)
    likelihood = own_likelihood(estimates.model, fitted)
    _check_unchanged(estimates, likelihood)
    if least := least_dispersion(estimates.model):
        likelihood = down_to_poisson(likelihood, fitted.size, least)
        starts = [np.append(start[:-1], max(start[-1], least)) for start in starts]
    best = max(starts, key=likelihood.finite_value)  # the fit, unless it diverged
    # As alpha falls, the Hessian loses its digits long before the score does. And a mistake in it
    # can vanish at the fit, as where no zeros are inflated.
    if least or any(has_wrong_hessian(likelihood, params) for params in (best, starts[-1])):
        likelihood = with_hessian_from_score(likelihood, best)
    return likelihood, starts


def _read_glm(estimates: Estimates, starts: list[Array]) -> tuple[Likelihood, list[Array]]:
    model = _private_glm(estimates.model)
    level = _constant_mean(model)
    # A scale that was estimated stays at that estimate, as in an analysis of deviance.
    scale = float(estimates.results.scale)
    likelihood = glm_likelihood(model, own_likelihood(model, level, scale=scale), scale)
    _check_unchanged(estimates, likelihood)
    if likelihood.edges:  # the fit may be on one
        starts = [(starts[0] + level) / 2]
    return likelihood, [*starts, level]


def with_true_covariance(estimates: Estimates) -> tuple[Estimates, str]:
    """Mend a covariance that rests on a wrong Hessian, and return a note if it did."""
    model = estimates.model
    params = estimates.values
    if not _has_likelihood(model) or model.endog is None or not np.isfinite(params).all():
        return estimates, ""
    own = own_likelihood(model, params)
    if not has_wrong_hessian(own, params):
        return estimates, ""
    true = with_hessian_from_score(own, params)
    is_kept = np.ones(params.size, dtype=bool)
    # A lasso records a penalised maximum, and has no covariance for what it set to zero.
    if hasattr(estimates.results, "trimmed"):
        is_kept = ~np.asarray(estimates.results.trimmed)
    else:
        _check_unchanged(estimates, true)
    block = np.ix_(is_kept, is_kept)
    cov = estimates.cov.copy()
    with np.errstate(all="ignore"):
        bread = inverse_information(-true.hessian(params)[block])
        wrong = own.hessian(params)[block]
    meat = wrong @ cov[block] @ wrong
    cov[block] = bread @ meat @ bread if _is_robust(estimates.results) else bread
    return estimates._replace(cov=cov), _MENDED


def _has_likelihood(model: Any) -> bool:
    return any(cls.__module__ in _MODULES for cls in type(model).__mro__)


def _is_robust(results: Any) -> bool:
    is_robust_cox = hasattr(results.model, "surv") and results.model.groups is not None
    return is_robust_cox or str(getattr(results, "cov_type", "nonrobust")).lower() != "nonrobust"


def _private_glm(model: Any) -> Any:
    """Rebuild a GLM from the rows that have weight, with a family that no other model shares."""
    weights = model.iweights * model.n_trials
    kept = weights > 0
    offset = model.predict(np.zeros(model.exog.shape[1]), which="linear")
    family = copy.copy(model.family)
    family.n = 1  # a binomial family keeps the trials of the latest model that was given it
    with warnings.catch_warnings(action="ignore", category=DomainWarning):
        return GLM(
            model.endog[kept], model.exog[kept], family, offset[kept], var_weights=weights[kept]
        )


def _constant_mean(model: Any) -> Array:
    """Return the parameters nearest to one mean for all, which any link allows."""
    with np.errstate(all="ignore"):
        linear = model.family.link(np.average(model.endog, weights=model.var_weights))
    return np.asarray(np.linalg.lstsq(model.exog, np.nan_to_num(linear) - model.offset, None)[0])


def _check_unchanged(estimates: Estimates, likelihood: Likelihood) -> None:
    """Refuse a likelihood that is not the one which the fit maximised."""
    params = estimates.values
    with np.errstate(all="ignore"):
        recorded = _recorded_maximum(estimates)
        present = likelihood.value(params)
        if not np.isfinite(present) or np.isclose(recorded, present, _SAME_MAXIMUM, _SAME_MAXIMUM):
            return
        # A shared binomial family can spoil the record, and leave the estimates right.
        is_binomial = isinstance(getattr(estimates.model, "family", None), families.Binomial)
        if is_binomial or np.isnan(recorded):
            score = likelihood.score(params)
            gain = score @ inverse_information(-likelihood.hessian(params)) @ score
            if not (gain > _MOST_GAIN and has_converged(estimates.results)):
                return
    raise ValueError(
        "The model's likelihood is not the one that these results maximised: its data, offset, "
        "weights or family were changed after the fit. Build the model and fit it again."
    )


def _recorded_maximum(estimates: Estimates) -> float:
    """Return the maximum that the fit recorded at the time, or NaN. `llf` is only found later."""
    results, model = estimates.results, estimates.model
    if isinstance(model, GLM):
        deviances = results.fit_history.get("deviance", [np.nan])
        return float(-deviances[-1] / 2) if isinstance(model.family, _FIXED_SCALE) else np.nan
    is_hurdle = hasattr(results, "results_zero")
    parts = [results.results_zero, results.results_count] if is_hurdle else [results]
    return float(
        sum(
            -getattr(part, "mle_retvals", {}).get("fopt", np.nan) * len(part.model.endog)
            for part in parts
        )
    )
