"""The everyday job in one call."""

from collections.abc import Mapping, Sequence
from typing import Any

from ordlr._input.formulas.formula import capture_environment
from ordlr._input.long_frames.study import read_study
from ordlr._input.long_frames.trend_calls import trend_call
from ordlr._interface.keywords import advises_on_keywords
from ordlr._interface.model.ordered_loglinear import OrderedLoglinear
from ordlr._interface.model.results import OrderedLoglinearResults


@advises_on_keywords
def trend(
    formula: str,
    data: Any,
    *,
    strata: str | Sequence[str] | None = None,
    count: str | Sequence[str] | None = None,
    trials: str | None = None,
    subset: Any = None,
    order: str = "likelihood_ratio",
    direction: str = "increasing",
    levels: Mapping[str, Sequence[Any]] | None = None,
    exclude: Mapping[str, Any] | None = None,
    shape: Any = "monotone",
    peak: Any = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    design_strata: str | None = None,
    adjust: str | Sequence[str] | None = None,
    missing: str = "raise",
    eval_env: Any = 0,
) -> OrderedLoglinearResults:
    """Ask whether a response rises with an ordered group, by how much, and from where.

    This is `OrderedLoglinear.from_formula` and its ``fit()``, for the saturated model.

    Parameters
    ----------
    formula : str
        ``"response ~ group"``. Each value of either is a level, numbers included, so a
        measurement needs no bins. Further terms, as in ``"pain ~ dose + age + C(region)"``, are
        covariates to `adjust` for.
    data : DataFrame
        One row per subject, unless `count` or `trials` says otherwise. It may be a pandas or
        polars frame or an Arrow table, and is never changed.
    strata : str or list of str, optional
        The columns within whose levels the groups are compared.
    count : str or list of str, optional
        The column of each row's number of subjects. Or a column of counts for each grade, lowest
        first, and then the formula is ``"~ group"``.
    trials : str, optional
        The column of each row's number of subjects, of whom the response counts the events.
        Where the rows are litters, name those in `cluster` too.
    subset, order, direction, levels, exclude, shape, peak
        As in `OrderedLoglinear.from_formula`.
    cluster, weights, design_strata, adjust, missing, eval_env
        As in `OrderedLoglinear.from_formula`.

    Returns
    -------
    OrderedLoglinearResults
        Print its ``summary()``.

    Warns
    -----
    InputWarning
        If the table that was read is probably not the one meant.

    See Also
    --------
    trend_table : The same for many outcomes.
    OrderedLoglinearResults : The tests, effects, contrasts and plots.

    Examples
    --------
    >>> import ordlr
    >>> data = ordlr.datasets.load_ulcer()
    >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
    >>> print(f"{results.test_trend().pvalue:.4f} {results.step_down().lowest_effective}")
    0.0188 D
    """
    keywords = {
        "strata": strata,
        "count": count,
        "trials": trials,
        "adjust": adjust,
        "subset": subset,
        "levels": levels,
        "exclude": exclude,
        "missing": missing,
        "cluster": cluster,
        "weights": weights,
        "design_strata": design_strata,
    }
    study = read_study(trend_call(formula, data, keywords, capture_environment(eval_env)))
    return OrderedLoglinear._from_study(study, order, direction, shape, peak).fit()
