"""The everyday job in one call."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from ordlr._input.formulas.formula import capture_environment
from ordlr._input.long_frames.study import read_study
from ordlr._input.long_frames.trend_calls import trend_call
from ordlr._interface.keywords import advises_on_keywords, refuse_unknown_keywords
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

    Only the formula and the data are needed. The other arguments describe your frame and your
    study's design.

    Parameters
    ----------
    formula : str
        ``"response ~ group"``, such as ``"pain ~ dose"``. Each value of either is a level, so a
        continuous outcome needs no bins. Further terms, as in ``"pain ~ dose + age + C(region)"``,
        are covariates to adjust for.
    data : DataFrame
        One row per subject, unless `count` or `trials` says otherwise. It may be a pandas or
        polars frame or an Arrow table, and is never changed.
    strata : str or list of str, optional
        Columns such as the site of a trial. Groups are compared only within their levels.
    count : str or list of str, optional
        The column of each row's number of subjects. If there is a column of counts for each grade,
        list them from the lowest, and write the formula as ``"~ group"``.
    trials : str, optional
        The column of each row's number at risk, when the response counts the events among them.
        If the rows are litters or tanks, name those in `cluster` too.
    subset : array_like, optional
        The rows to analyse, as a boolean mask or as index labels. With a survey, use this and do
        not filter the frame, because the variance needs all the clusters.
    order : {"likelihood_ratio", "hazard_rate", "uniform", "reversed_hazard", "stochastic"}
        What the order test means by higher responses. By default, each grade grows relative to
        the one below. ``"stochastic"`` asks only that the share above each grade
        grows, and the two hazard orders lie between. ``"uniform"`` is ``"hazard_rate"``.
    direction : {"increasing", "decreasing"}
        Whether one-sided tests look for higher or for lower responses in the later groups.
    levels : dict, optional
        The order of a column's levels, from the lowest, as in ``{"pain": ["none", "mild"]}``. A
        column of text needs this, unless it is an ordered Categorical.
    exclude : dict, optional
        Labels that have no rank, as in ``{"pain": ["don't know", 99]}``. Their rows are left out.
    shape : {"monotone", "control", "umbrella"} or list of (lower, higher)
        The trend to look for. By default each group is above the one before. With ``"control"``
        each is above the first, and with ``"umbrella"`` the response rises and then falls. Or list
        the pairs of groups that are in order.
    peak : level, optional
        The group at the top of an umbrella. If you leave it out it is estimated, and the p-values
        allow for that search.
    cluster : str or list of str, optional
        The column of litters, tanks, sampling units, or subjects who are seen more than once. If
        the same labels are reused at each dose, pass a list such as ``["dose", "tank"]``.
    weights : str, optional
        The column of survey weights. Their scale does not matter.
    design_strata : str, optional
        The column of a survey's strata, from which its clusters were sampled. These affect only
        the variance, unlike `strata`.
    adjust : str or list of str, optional
        More covariates, such as ``"age + C(region)"``. This is the same as adding them to the
        formula. Each group is standardised to the covariates of everyone in its stratum.
    missing : {"raise", "drop"}
        Whether a row with a missing value is an error, or is left out.
    eval_env : int, dict or patsy.EvalEnvironment
        Where to find any of your own functions and variables that the formula uses. The default
        is the place from which you call this.

    Returns
    -------
    OrderedLoglinearResults
        Print its ``report()`` for a paper, or its ``summary()`` for a fuller account.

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


def trend_keywords(function_name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the keywords that another function passes on to `trend`, and add its defaults."""
    defaults = {name: own.default for name, own in inspect.signature(trend).parameters.items()}
    refuse_unknown_keywords(function_name, given, defaults)
    return {**defaults, **given}
