"""Signs that tests of another model's estimates would mislead."""

import re
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.outcome import join_notes
from ordlr._input.other_models.estimates import Estimates, has_converged
from ordlr._input.other_models.likelihoods import obstacle_to_likelihood
from ordlr._math.linalg import RANK_TOLERANCE, unit_rows

_HUGE_LOG_RATIO = 10.0  # a ratio of 22,000, near where optimisers stop on the way to infinity
_CLUSTERS_PER_LEVEL = 15  # with 10 at each of four doses, a 5% test rejects 9% of the time
# By module, since importing the classes would slow the import of this package.
_LOG_SCALE_MODELS = (
    "statsmodels.discrete",
    "statsmodels.duration",
    "statsmodels.miscmodels.ordinal_model",
)
_FEW_CLUSTERS_REMEDY = (
    "so these p-values may be much too small. Use a GEE fitted with cov_type='bias_reduced' and "
    "pass df_resid, the clusters less the parameters, or analyse one summary of each cluster."
)


def wald_doubts(estimates: Estimates, matrix: Array) -> str:
    """Say why Wald tests of these constraints would mislead, if there is a sign of it."""
    fit_doubt = _infinite_effect(estimates, matrix)
    if failure := _not_converged(estimates.results):
        can_use_likelihood = not obstacle_to_likelihood(estimates)
        fit_doubt = f"{failure} Or use method='likelihood'." if can_use_likelihood else failure
    return join_notes(fit_doubt, _few_clusters(estimates, matrix), _unchecked(estimates.model))


def likelihood_doubt(estimates: Estimates, matrix: Array) -> str:
    """Say if there are too few events for the law of a likelihood ratio test."""
    n_levels = np.linalg.matrix_rank(unit_rows(matrix)) + 1
    n_events = _count_events(estimates.model)
    if not n_events < thresholds.EVENTS_A_TERM * n_levels:
        return ""
    return (
        f"There are only {n_events:,.0f} events for {n_levels} levels, so these p-values can be "
        "too small. For a table of counts, ordlr.trend gives an exact p-value."
    )


def _count_events(model: Any) -> float:
    """Count the events, or the subjects outside the commonest response. A measurement has inf."""
    family = getattr(model, "family", None)
    weights = getattr(model, "iweights", 1.0) * np.ones(len(model.endog))
    if isinstance(family, families.Binomial):
        trials = weights * getattr(model, "n_trials", 1)
        return float(min(trials @ model.endog, trials @ (1 - model.endog)))
    if hasattr(model, "surv"):
        return float(np.sum(model.status))
    kinds = {cls.__name__ for cls in type(model).__mro__}
    if kinds & {"BinaryModel", "OrderedModel"}:
        by_response = np.unique(model.endog, return_counts=True)[1]
        return float(by_response.sum() - by_response.max())
    is_count = "CountModel" in kinds or isinstance(
        family, families.Poisson | families.NegativeBinomial
    )
    return float(weights @ model.endog) if is_count else np.inf


def _not_converged(results: Any) -> str:
    if has_converged(results):
        return ""
    return (
        "The model's fit did not converge, so these tests are not to be trusted. Refit it "
        "with a larger maxiter, and pool any level that has no events with its neighbour."
    )


def _unchecked(model: Any) -> str:
    if type(model).__name__ != "ZeroInflatedPoisson" or model.endog is not None:
        return ""
    return (
        "statsmodels' standard errors for ZeroInflatedPoisson can be too small, and cannot be "
        "mended after remove_data(). Fit the model again, and keep its data."
    )


def _infinite_effect(estimates: Estimates, matrix: Array) -> str:
    model_matrix = estimates.model_matrix
    if model_matrix is None or not _on_log_scale(estimates.results):
        return ""
    columns = _factor_columns(estimates, model_matrix, matrix)
    spread, largest_error = 0.0, 0.0
    for equation in estimates.equations:
        positions = equation[columns]
        effects = model_matrix[:, columns] @ estimates.values[positions]
        spread = max(spread, np.ptp(effects))
        # A probit fit stops sooner, and shows it in the standard errors instead.
        errors = np.sqrt(np.abs(estimates.cov.diagonal()[positions]))
        largest_error = (errors * np.ptp(model_matrix[:, columns], axis=0)).max(
            initial=largest_error
        )
    if max(spread, largest_error) < _HUGE_LOG_RATIO:
        return ""
    remedy = "use method='likelihood', which allows for that"
    if obstacle_to_likelihood(estimates):
        remedy = "pool that level with its neighbour, or test the table with ordlr.trend"
    return (
        f"The constrained effects span {spread:.1f}, with standard errors up to "
        f"{largest_error:.1f}, as when a level has no events or only events. Wald tests then "
        f"mislead: {remedy}."
    )


def _factor_columns(estimates: Estimates, model_matrix: Array, matrix: Array) -> Array:
    """Return the model matrix's constrained columns that code levels, and are not measurements."""
    is_constrained = matrix[:, estimates.equations].any(axis=(0, 1))
    constrained = np.flatnonzero(is_constrained)
    most_levels = constrained.size + 1
    codes_levels = [
        np.unique(model_matrix[:, column]).size <= most_levels for column in constrained
    ]
    return constrained.compress(codes_levels)


def _few_clusters(estimates: Estimates, matrix: Array) -> str:
    clusters = _cluster_labels(estimates)
    if clusters is None:
        return ""
    n_clusters = clusters.nunique().min()
    n_levels = np.linalg.matrix_rank(unit_rows(matrix)) + 1
    if n_clusters < _CLUSTERS_PER_LEVEL * n_levels:
        return (
            f"The robust covariance comes from only {n_clusters} clusters, {_FEW_CLUSTERS_REMEDY}"
        )
    model_matrix = estimates.model_matrix
    if model_matrix is None or len(model_matrix) != len(clusters):
        return ""
    equation = estimates.equations[0]
    weights = matrix[:, estimates.equations].reshape(-1, equation.size)
    for columns in _factors(estimates, _factor_columns(estimates, model_matrix, matrix)):
        codings, levels = np.unique(model_matrix[:, columns], axis=0, return_inverse=True)
        by_level = clusters.groupby(levels.ravel()).nunique().min(axis=1).to_numpy()
        by_level = by_level[_compared_levels(codings, weights[:, columns])]
        if by_level.min() < _CLUSTERS_PER_LEVEL:
            return (
                f"The robust covariance rests on only {by_level.min()} clusters in one of the "
                f"levels compared (they have {sorted(by_level.tolist(), reverse=True)[:12]}), "
                f"{_FEW_CLUSTERS_REMEDY}"
            )
    return ""


def _factors(estimates: Estimates, constrained: Array) -> list[Array]:
    """Return all the columns of each factor that has a constrained one."""
    # A formula names a factor's columns alike, up to the level in brackets.
    terms = np.array([re.sub(r"\[.*?\]", "", estimates.names[k]) for k in estimates.equations[0]])
    factors = [np.flatnonzero(terms == term) for term in dict.fromkeys(terms[constrained])]
    model_matrix = estimates.model_matrix
    assert model_matrix is not None
    # Dummies that were made by hand are one factor if they have no more levels than one would.
    if (
        len(factors) > 1
        and len(np.unique(model_matrix[:, constrained], axis=0)) <= constrained.size + 1
    ):
        return [np.unique(np.concatenate(factors))]
    return factors


def _compared_levels(codings: Array, weights: Array) -> Array:
    """Mark the levels whose effects enter constraints on their (levels, columns) coding."""
    with_mean = np.column_stack([codings, np.ones(len(codings))])
    contrasts = np.linalg.lstsq(with_mean.T, np.pad(weights, ((0, 0), (0, 1))).T, rcond=None)[0]
    sizes = np.abs(contrasts).max(axis=1)
    return np.asarray(sizes > RANK_TOLERANCE * sizes.max())


def _cluster_labels(estimates: Estimates) -> pd.DataFrame | None:
    """Return each row's cluster behind a robust covariance, in two columns if it is two-way."""
    kind = str(getattr(estimates.results, "cov_type", "")).lower()
    model = estimates.model
    options = getattr(estimates.results, "cov_kwds", None) or {}
    is_robust_gee = kind == "robust" and hasattr(model, "num_group")
    is_cox_model = hasattr(model, "surv")
    groups = model.groups if is_robust_gee or is_cox_model else options.get("groups")
    if groups is None:
        return None
    groups = np.asarray(groups)
    return pd.DataFrame(groups if len(groups) > 2 else groups.T)


def _on_log_scale(results: Any) -> bool:
    """Tell whether the parameters are log odds, log rates or probits, and so have no units."""
    if family := getattr(results.model, "family", None):
        discrete = families.Binomial, families.Poisson, families.NegativeBinomial
        return isinstance(family, discrete) and not isinstance(family.link, families.links.Power)
    return any(cls.__module__.startswith(_LOG_SCALE_MODELS) for cls in type(results.model).__mro__)
