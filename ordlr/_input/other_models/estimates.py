"""From another model's results to named estimates and their covariance."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordlr._common.checks import as_floats
from ordlr._common.types import Array
from ordlr._input.tables.foreign import named_columns
from ordlr._input.tables.levels import show
from ordlr._math.linalg import in_span, row_basis

_MOST_ASYMMETRY = 1e-5  # of a correlation that a model found numerically


class Estimates(NamedTuple):
    """A fit's (p,) estimates and covariance. `results` is None for a bare pair."""

    values: Array
    cov: Array
    index: pd.Index
    results: Any
    positions: Array | None = None  # (equations, terms) of each in `values`, if there are several

    @property
    def names(self) -> list[str]:
        """The parameters' names, as constraints spell them."""
        return list(map(str, self.index))

    @property
    def model(self) -> Any:
        """The statsmodels model, if there is one."""
        return getattr(self.results, "model", None)

    @property
    def equations(self) -> Array:
        """For each equation, the positions of the parameters of the model matrix's columns."""
        if self.positions is not None:
            return self.positions
        return np.arange(self.model.exog.shape[1])[None]

    @property
    def model_matrix(self) -> Array | None:
        """The model's model matrix, if its columns go with each equation's first parameters."""
        model_matrix = getattr(self.model, "exog", None)
        if not isinstance(model_matrix, np.ndarray) or model_matrix.ndim != 2:
            return None
        columns = getattr(getattr(self.model.data, "orig_exog", None), "columns", None)
        if self.positions is not None:
            aligned = model_matrix.shape[1] == self.positions.shape[1]
        elif columns is None:
            aligned = model_matrix.shape[1] == self.values.size
        else:
            aligned = list(map(str, columns)) == self.names[: model_matrix.shape[1]]
        return np.asarray(model_matrix, dtype=float) if aligned else None


def read_pair(params: Any, cov: Any) -> tuple[Array, Array, pd.Index]:
    """Return estimates, their covariance in the same order, and their labels."""
    cov = _labelled_square(cov)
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


def _labelled_square(cov: Any) -> Any:
    """Give a polars or Arrow covariance, which has no index, its columns' names as one."""
    frame = named_columns(cov)
    if frame is cov or not isinstance(frame, pd.DataFrame) or frame.shape[0] != frame.shape[1]:
        return frame
    return frame.set_axis(frame.columns) if isinstance(frame.index, pd.RangeIndex) else frame


def read_estimates(results: Any) -> Estimates:
    """Read fitted statsmodels results, or a pair (params, cov)."""
    if isinstance(results, tuple | list) and len(results) == 2:
        params = results[0]
        cov = _labelled_square(results[1])
        if not isinstance(params, pd.Series) and isinstance(cov, pd.DataFrame):
            values = read_pair(params, cov)[0]
            params = pd.Series(values, cov.columns)
        return Estimates(*read_pair(params, cov), None)
    if not (hasattr(results, "params") and hasattr(results, "cov_params")):
        raise TypeError(
            "results must be fitted statsmodels results with a covariance, such as model.fit(), "
            f"or a pair (params, cov); got a {type(results).__name__}."
        )
    params = results.params
    cov = _covariance(results)
    data = getattr(getattr(results, "model", None), "data", None)
    if np.ndim(params) == 2:
        return _read_equations(results, np.asarray(params), cov)
    if not isinstance(params, pd.Series):
        names = getattr(data, "param_names", None)
        if names is not None and len(names) == np.size(params):
            params = pd.Series(params, names)
    return Estimates(*read_pair(params, cov), results)


def _covariance(results: Any) -> Any:
    """Return the covariance, or NaN where the fit left none. A likelihood does without it."""
    try:
        return results.cov_params()
    except ValueError as error:
        if "need covariance" not in str(error):
            raise
        return np.full((np.size(results.params),) * 2, np.nan)
    except TypeError:
        if getattr(getattr(results, "model", None), "endog", True) is not None:
            raise
        raise ValueError(
            "remove_data() dropped the residuals before the covariance was found. Fit the model "
            "again, and call its results' cov_params() before remove_data()."
        ) from None


def has_converged(results: Any) -> bool:
    """Tell whether every flag of convergence is set. A hurdle model has one for each part."""
    # GLM.fit_constrained records its convergence only on the smaller model that it fits.
    results = getattr(results, "results_constrained", None) or results
    details = getattr(results, "mle_retvals", None)
    flags = details.get("converged", True) if isinstance(details, dict) else True
    return bool(np.all(flags) and np.all(getattr(results, "converged", True)))


def _read_equations(results: Any, params: Array, cov: Any) -> Estimates:
    """Read (terms, equations) parameters in the order of their covariance.

    MNLogit's runs down the columns, and VAR's along the rows. The standard errors show which.
    """
    labels = getattr(cov, "index", None)
    cov = np.asarray(cov)
    by_row = np.arange(params.size).reshape(params.shape)
    by_column = np.arange(params.size).reshape(params.shape[::-1]).T
    positions = by_column
    squares = np.asarray(getattr(results, "bse", np.nan), dtype=float) ** 2
    if cov.shape == (params.size,) * 2 and squares.shape == params.shape:
        variances = cov.diagonal()
        positions = min(
            by_column, by_row, key=lambda order: np.nansum(np.abs(variances[order] - squares))
        )
    values = np.empty(params.size)
    values[positions] = params
    if isinstance(labels, pd.MultiIndex) and len(labels) == len(values):
        # These are the names in statsmodels' t_test.
        values = pd.Series(values, [f"y{first}_{second}" for first, second in labels])
    return Estimates(*read_pair(values, cov), results, positions.T)


def read_df_resid(df_resid: Any, results: Any) -> float | None:
    """Return the denominator's degrees of freedom, or None for chi-squared laws."""
    if df_resid is None:
        if not getattr(results, "use_t", False):
            return None
        # Cluster-robust results keep the clusters' degrees of freedom under this name.
        df_resid = getattr(results, "df_resid_inference", None) or results.df_resid
    if isinstance(df_resid, bool) or not (isinstance(df_resid, Real) and float(df_resid) > 0):
        raise ValueError(
            f"df_resid must be a positive number; got {df_resid!r}. For large-sample p-values, "
            "pass df_resid=float('inf')."
        )
    return float(df_resid) if np.isfinite(float(df_resid)) else None


def check_finite(estimates: Estimates, matrix: Array, can_use_likelihood: bool) -> None:
    """Refuse constraints on parameters without a finite estimate and a proper covariance."""
    used = matrix.any(axis=0)
    cov = estimates.cov[np.ix_(used, used)]
    finite: Any = np.isfinite(estimates.values[used]) & np.isfinite(cov.diagonal())
    if finite.all():
        finite = np.isfinite(cov).all(axis=0)
    if not finite.all():
        other_way = " Or use method='likelihood', which needs neither." * can_use_likelihood
        raise ValueError(
            "results has no finite estimate or covariance for "
            f"{show(estimates.index[used][~finite].tolist())}. Refit the model, or leave "
            f"these out of the constraints.{other_way}"
        )
    scales = np.sqrt(np.abs(cov.diagonal()))
    if (np.abs(cov - cov.T) > _MOST_ASYMMETRY * np.outer(scales, scales)).any():
        raise ValueError(
            "The covariance must be symmetric; it differs from its transpose by up to "
            f"{np.abs(cov - cov.T).max():g}. If a model gave it, refit without collinear terms, "
            "and pool any level that has no events with its neighbour."
        )


def check_estimable(estimates: Estimates, matrix: Array, labels: Array) -> None:
    """Refuse constraints on combinations of parameters that the data do not determine."""
    if (model_matrix := estimates.model_matrix) is None:
        return
    for name in ("iweights", "weights"):  # a row without weight determines nothing
        weights = np.asarray(getattr(estimates.model, name, None))
        if weights.shape == model_matrix.shape[:1]:
            model_matrix = model_matrix * (weights != 0)[:, None]
    # statsmodels gives aliased terms a shortest solution and a finite covariance.
    lengths = np.linalg.norm(model_matrix, axis=0)
    lengths[lengths == 0] = 1.0
    determined = row_basis(np.asarray(np.linalg.qr(model_matrix / lengths, mode="r")))
    lost = np.zeros(len(matrix), dtype=bool)
    for equation in estimates.equations:
        lost |= ~in_span(determined, (matrix[:, equation] / lengths).T)
    if lost.any():
        raise ValueError(
            f"The data do not determine the constraints {show(labels[lost].tolist())}: the "
            "model has collinear terms, or a level that is empty or has no weight. Refit it "
            "without them; cat.remove_unused_categories() drops a Categorical's empty levels."
        )
