"""From another model's results to named estimates, and whether a Wald test can trust them."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from ordlr._inference.outcome import join_notes
from ordlr._input.levels import show
from ordlr._math.checks import as_floats
from ordlr._math.linalg import in_span, row_basis, unit_rows
from ordlr._math.types import Array

_HUGE_LOG_RATIO = 10.0  # a ratio of 22,000, near where optimisers stop on the way to infinity
_CLUSTERS_PER_LEVEL = 15  # with 10 at each of four doses, a 5% test rejects 9% of the time
# By module, since importing the classes would slow the import of this package.
_LOG_SCALE_MODELS = (
    "statsmodels.discrete",
    "statsmodels.duration",
    "statsmodels.miscmodels.ordinal_model",
)


class Estimates(NamedTuple):
    """A fit's (p,) estimates and covariance. `results` is None for a bare pair."""

    values: Array
    cov: Array
    index: pd.Index
    results: Any

    @property
    def names(self) -> list[str]:
        """The parameters' names, as constraints spell them."""
        return list(map(str, self.index))

    @property
    def model(self) -> Any:
        """The statsmodels model, if there is one."""
        return getattr(self.results, "model", None)


def read_pair(params: Any, cov: Any) -> tuple[Array, Array, pd.Index]:
    """Return estimates, their covariance in the same order, and their labels."""
    values, matrix = as_floats("params", params), as_floats("cov", cov)
    if values.ndim != 1 or matrix.shape != values.shape * 2:
        raise ValueError(
            "params must be a vector and cov a square matrix of its size; got shapes "
            f"{values.shape} and {matrix.shape}."
        )
    if not isinstance(params, pd.Series):
        return values, matrix, pd.RangeIndex(values.size)
    names = params.index
    if isinstance(cov, pd.DataFrame) and not isinstance(cov.index, pd.RangeIndex):
        if not set(names) == set(cov.index) == set(cov.columns):
            raise ValueError(
                f"cov must be labelled like params, {list(names)}; got {list(cov.index)}."
            )
        matrix = as_floats("cov", cov.loc[names, names])
    return values, matrix, names


def read_estimates(results: Any) -> Estimates:
    """Read fitted statsmodels results, or a pair (params, cov)."""
    if isinstance(results, tuple | list) and len(results) == 2:
        params, cov = results
        if not isinstance(params, pd.Series) and isinstance(cov, pd.DataFrame):
            values = read_pair(params, cov)[0]
            params = pd.Series(values, cov.columns)
        return Estimates(*read_pair(params, cov), None)
    if not (hasattr(results, "params") and hasattr(results, "cov_params")):
        raise TypeError(
            "results must be fitted statsmodels results with a covariance, such as model.fit(), "
            f"or a pair (params, cov); got a {type(results).__name__}."
        )
    params, cov = results.params, results.cov_params()
    data = getattr(getattr(results, "model", None), "data", None)
    if np.ndim(params) == 2:  # several equations, named as in statsmodels' t_test
        labels = getattr(cov, "index", None)
        params = np.ravel(params, order="F")
        if isinstance(labels, pd.MultiIndex) and len(labels) == len(params):
            params = pd.Series(params, [f"y{first}_{second}" for first, second in labels])
        cov = np.asarray(cov)
    elif not isinstance(params, pd.Series):
        names = getattr(data, "param_names", None)
        if names is not None and len(names) == np.size(params):
            params = pd.Series(params, names)
    return Estimates(*read_pair(params, cov), results)


def read_df_resid(df_resid: Any, results: Any) -> float | None:
    """Return the denominator's degrees of freedom, or None for chi-squared laws."""
    if df_resid is None:
        if not getattr(results, "use_t", False):
            return None
        # Cluster-robust results keep the clusters' degrees of freedom under this name.
        df_resid = getattr(results, "df_resid_inference", None) or results.df_resid
    if isinstance(df_resid, bool) or not (isinstance(df_resid, Real) and float(df_resid) > 0):
        raise ValueError(
            f"df_resid must be a positive number; got {df_resid!r}. For chi-bar-squared laws, "
            "pass df_resid=float('inf')."
        )
    return float(df_resid) if np.isfinite(float(df_resid)) else None


def check_estimable(estimates: Estimates, matrix: Array, labels: Array) -> None:
    """Refuse constraints on combinations of parameters that the data do not determine."""
    used = matrix.any(axis=0)
    cov = estimates.cov[np.ix_(used, used)]
    finite: Any = np.isfinite(estimates.values[used]) & np.isfinite(cov.diagonal())
    if finite.all():
        finite = np.isfinite(cov).all(axis=0)
    if not finite.all():
        raise ValueError(
            "results has no finite estimate or covariance for "
            f"{show(estimates.index[used][~finite].tolist())}. Refit the model, or leave "
            "these out of the constraints."
        )
    scales = np.sqrt(np.abs(cov.diagonal()))
    if (np.abs(cov - cov.T) > 1e-5 * np.outer(scales, scales)).any():
        raise ValueError(
            "The covariance must be symmetric; it differs from its transpose by up to "
            f"{np.abs(cov - cov.T).max():g}. If a model gave it, refit without collinear terms, "
            "and pool any level that has no events with its neighbour."
        )
    if (design := _design(estimates)) is None:
        return
    # statsmodels gives aliased terms a shortest solution and a finite covariance.
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1.0
    determined = row_basis(np.asarray(np.linalg.qr(design / lengths, mode="r")))
    lost = ~in_span(determined, (matrix[:, : len(lengths)] / lengths).T)
    if lost.any():
        raise ValueError(
            f"The data do not determine the constraints {show(labels[lost].tolist())}: the "
            "model has collinear terms or an empty level. Refit it without them; "
            "cat.remove_unused_categories() drops a Categorical's empty levels."
        )


def doubts(estimates: Estimates, matrix: Array) -> str:
    """Say why Wald tests of these constraints would mislead, if there is a sign of it."""
    return join_notes(_unsettled(estimates, matrix), _few_clusters(estimates, matrix))


def _few_clusters(estimates: Estimates, matrix: Array) -> str:
    kind, model = getattr(estimates.results, "cov_type", None), estimates.model
    if kind == "robust" and hasattr(model, "num_group"):  # GEE
        n_clusters = model.num_group
    elif kind == "cluster" and "groups" in getattr(estimates.results, "cov_kwds", ()):
        groups = np.asarray(estimates.results.cov_kwds["groups"])  # two columns if two-way
        n_clusters = pd.DataFrame(groups if len(groups) > 2 else groups.T).nunique().min()
    elif hasattr(model, "surv") and getattr(model, "groups", None) is not None:  # PHReg
        n_clusters = len(pd.unique(np.asarray(model.groups)))
    else:
        return ""
    if n_clusters >= _CLUSTERS_PER_LEVEL * (np.linalg.matrix_rank(unit_rows(matrix)) + 1):
        return ""
    return (
        f"The robust covariance comes from only {n_clusters} clusters, so these p-values may "
        "be much too small. Use a GEE fitted with cov_type='bias_reduced' and pass df_resid, "
        "the clusters less the parameters, or analyse one summary of each cluster."
    )


def _unsettled(estimates: Estimates, matrix: Array) -> str:
    results = estimates.results
    details = getattr(results, "mle_retvals", None)
    converged = details.get("converged", True) if isinstance(details, dict) else True
    if not (converged and getattr(results, "converged", True)):
        return (
            "The model's fit did not converge, so these tests are not to be trusted. Refit it "
            "with a larger maxiter, and pool any level that has no events with its neighbour."
        )
    if (design := _design(estimates)) is None or not _on_log_scale(results):
        return ""
    used = np.flatnonzero(matrix[:, : design.shape[1]].any(axis=0))
    factors = [k for k in used if np.unique(design[:, k]).size <= used.size + 1]
    spread = np.ptp(design[:, factors] @ estimates.values[factors])
    # A probit fit stops sooner, and shows it in the standard errors instead.
    errors = np.sqrt(np.abs(estimates.cov.diagonal()[factors])) * np.ptp(design[:, factors], axis=0)
    if errors.max(initial=spread) < _HUGE_LOG_RATIO:
        return ""
    return (
        f"The constrained effects span {spread:.1f}, with standard errors up to "
        f"{errors.max():.1f}, as when a level has no events or only events. Wald tests then "
        "mislead: pool that level with its neighbour, or test the table with OrderedLoglinear, "
        "which allows zeros."
    )


def _design(estimates: Estimates) -> Array | None:
    """Return the model's design matrix, if its columns go with the first parameters."""
    design = getattr(estimates.model, "exog", None)
    if not isinstance(design, np.ndarray) or design.ndim != 2:
        return None
    columns = getattr(getattr(estimates.model.data, "orig_exog", None), "columns", None)
    if columns is None:
        aligned = design.shape[1] == estimates.values.size
    else:
        aligned = list(map(str, columns)) == estimates.names[: design.shape[1]]
    return np.asarray(design, dtype=float) if aligned else None


def _on_log_scale(results: Any) -> bool:
    """Tell whether the parameters are log odds, log rates or probits, and so have no units."""
    if family := getattr(results.model, "family", None):
        discrete = families.Binomial, families.Poisson, families.NegativeBinomial
        return isinstance(family, discrete) and not isinstance(family.link, families.links.Power)
    return any(cls.__module__.startswith(_LOG_SCALE_MODELS) for cls in type(results.model).__mro__)
