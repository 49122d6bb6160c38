"""The log-likelihood of another model's results, where it is a true one."""

from functools import partial
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from ordlr._common.types import Array
from ordlr._inference.inequalities.likelihood import Likelihood
from ordlr._input.other_models.estimates import Estimates

# By module, since importing the classes would slow the import of this package.
_MODULES = (
    "statsmodels.discrete.discrete_model",
    "statsmodels.discrete.count_model",
    "statsmodels.discrete.truncated_model",
    "statsmodels.duration.hazard_regression",
    "statsmodels.miscmodels.ordinal_model",
)
_FIXED_SCALE = families.Binomial, families.Poisson, families.NegativeBinomial


def obstacle_to_likelihood(estimates: Estimates) -> str:
    """Say what rules out likelihood ratio tests of these results, if anything."""
    results, model = estimates.results, estimates.model
    if results is None:
        return "a pair (params, cov) has no likelihood"
    is_glm = isinstance(model, GLM) and not hasattr(model, "num_group")  # as a GEE has
    if not (is_glm or any(cls.__module__ in _MODULES for cls in type(model).__mro__)):
        kind = type(model).__name__
        return f"it serves GLM, the discrete models, OrderedModel and PHReg, not {kind}"
    is_robust_cox = hasattr(model, "surv") and model.groups is not None
    if is_robust_cox or getattr(results, "cov_type", "nonrobust") != "nonrobust":
        return "a robust covariance says that the likelihood is not believed"
    if is_glm and isinstance(model.family, _FIXED_SCALE) and results.scale != 1:
        return "an estimated scale makes this a quasi-likelihood"
    if is_glm and isinstance(model.family, families.Tweedie):
        return "the Tweedie family is fitted by quasi-likelihood"
    if hasattr(results, "results_constrained") or hasattr(results, "trimmed"):
        return "these results are already constrained or penalised"
    return ""


def read_likelihood(estimates: Estimates) -> tuple[Likelihood, list[Array]]:
    """Return the model's likelihood, and parameters from which to start."""
    if obstacle := obstacle_to_likelihood(estimates):
        raise ValueError(f"method='likelihood' cannot be used: {obstacle}. Use method='wald'.")
    model = estimates.model
    # A scale that was estimated stays at that estimate, as in an analysis of deviance.
    options: dict[str, Any] = {"scale": estimates.results.scale} if isinstance(model, GLM) else {}
    value, score, hessian = (
        partial(method, **options) for method in (model.loglike, model.score, model.hessian)
    )
    if isinstance(model, GLM) and not isinstance(model.family, _FIXED_SCALE):
        value = partial(_by_deviance, model, estimates.results.scale)
    fitted = np.nan_to_num(estimates.values, posinf=0.0, neginf=0.0)
    # Where an effect ran to infinity, the fit is a poor start, and a shrunken one serves.
    starts = [fitted, fitted.clip(-1, 1), np.zeros(fitted.size)]
    return Likelihood(value, score, hessian), starts


def _by_deviance(model: Any, scale: float, params: Array) -> float:
    """Return the log-likelihood, up to a constant, where statsmodels' would refit the scale."""
    means = model.predict(params)
    weights = model.var_weights, model.freq_weights
    return float(-model.family.deviance(model.endog, means, *weights, scale) / 2)
