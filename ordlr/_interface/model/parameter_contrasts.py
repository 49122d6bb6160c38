"""Simultaneous contrasts for any fitted model: labelled arguments in and results out."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordlr._common.checks import as_floats, check_integer, check_level
from ordlr._common.types import Array
from ordlr._inference.contrasts.delta_method import judge_contrasts
from ordlr._input.other_models.estimates import read_pair
from ordlr._input.tables.custom_contrasts import call_contrast
from ordlr._input.tables.foreign import is_foreign, named_columns
from ordlr._interface.records.contrast_results import (
    ContrastResults,
    MostSignificant,
    undefined_note,
)
from ordlr._interface.records.hypothesis_test import publish


def delta_contrasts(
    params: ArrayLike,
    cov: ArrayLike,
    contrasts: Any,
    *,
    df: int,
    df_resid: float | None = None,
    alpha: float = 0.05,
) -> ContrastResults:
    """Test any smooth functions of a model's parameters simultaneously.

    Each contrast must be zero under your null hypothesis, which this function cannot check.

    Parameters
    ----------
    params : array_like or Series
        The estimates.
    cov : array_like or DataFrame
        Their covariance. A frame is aligned with the index of `params`.
    contrasts : dict, DataFrame or array_like
        From names to weights (a vector, or a Series or dict by parameter name) or to
        functions of `params`. A frame or matrix has one row of weights per contrast.
    df : int
        The number of parameters that the null hypothesis fixes.
    df_resid : float, optional
        The degrees of freedom of an estimated scale, which gives Scheffé's method.
    alpha : float
        The chance of any false finding.

    Returns
    -------
    ContrastResults
        Its clearance test and strongest contrast range over combinations of the
        contrasts given.

    References
    ----------
    Sverdrup (1984). The method of multiple comparison by a delta-method and its relationship to the
    likelihood ratio test.

    Examples
    --------
    >>> import numpy as np, ordlr
    >>> means, cov = [375, 470, 367, 296, 363], np.eye(5) * 1662.5 / 6
    >>> second = {"2 vs 1": [-1, 1, 0, 0, 0]}
    >>> found = ordlr.delta_contrasts(means, cov, second, df=4, df_resid=25)
    >>> print(found.summary_frame()[["ci_lower", "ci_upper"]].round(1).to_numpy())
    [[ 16.8 173.2]]
    """
    df, alpha = check_integer("df", df), check_level("alpha", alpha)
    if df_resid is not None and not (isinstance(df_resid, Real) and float(df_resid) > 0):
        raise ValueError(f"df_resid must be positive, or None; got {df_resid!r}.")
    values, matrix, names = read_pair(params, cov)
    if is_foreign(contrasts) and isinstance(params, pd.Series):
        contrasts = named_columns(contrasts)
    named = _named(contrasts)
    given = [
        _read_contrast(name, c, names, isinstance(params, pd.Series)) for name, c in named.items()
    ]

    found = judge_contrasts(values, matrix, given, df, df_resid, alpha)
    columns, critical_value = found.intervals
    frame = pd.DataFrame(columns, pd.Index(list(named), name="contrast", tupleize_cols=False))
    return ContrastResults(
        frame,
        "Two-sided, by the delta method."
        if df_resid is None
        else "Two-sided, by Scheffé's method.",
        alpha,
        critical_value,
        df,
        publish(found.clearance),
        MostSignificant(pd.Series(found.weights, names), found.z, "parameters"),
        undefined_note(
            frame, "there is no finite estimate, derivative or positive standard error."
        ),
    )


def _named(contrasts: Any) -> Mapping[Any, Any]:
    if isinstance(contrasts, pd.DataFrame):
        contrasts = dict(contrasts.iterrows()) if contrasts.index.is_unique else None
    elif not isinstance(contrasts, Mapping):
        contrasts = dict(enumerate(np.atleast_2d(as_floats("contrasts", contrasts))))
    if not contrasts:
        raise ValueError("contrasts must hold at least one contrast, each with its own name.")
    return dict(contrasts)


def _read_contrast(
    name: Any, contrast: Any, names: pd.Index, labelled: bool
) -> Array | Callable[[Array], Any]:
    if callable(contrast):
        return lambda at: call_contrast(
            name, contrast, at.shape, pd.Series(at, names) if labelled else at
        )
    by_name = (
        isinstance(contrast, pd.Series)
        and labelled
        and not isinstance(contrast.index, pd.RangeIndex)
    )
    if by_name or isinstance(contrast, Mapping):
        weights = dict(contrast.items())
        if unknown := [key for key in weights if key not in names]:
            raise ValueError(f"Contrast {name!r} names {unknown}, but params has {list(names)}.")
        contrast = [weights.get(key, 0.0) for key in names]
    vector = as_floats(f"Contrast {name!r}", contrast)
    if vector.shape != names.shape or not np.isfinite(vector).all():
        raise ValueError(
            f"Contrast {name!r} must have one finite weight per parameter, of shape "
            f"{names.shape}; got shape {vector.shape}: {vector}."
        )
    return vector
