"""Inequalities on the parameters of any fitted model, such as a trend among covariates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.cautions import ApproximationWarning, warn
from ordlr._common.checks import check_choice
from ordlr._inference.inequalities.likelihood import likelihood_fit
from ordlr._inference.inequalities.projection import ConstraintCone
from ordlr._inference.inequalities.tests import tests_of, wald_fit
from ordlr._inference.outcome import join_notes
from ordlr._input.other_models.doubts import likelihood_doubt, wald_doubts
from ordlr._input.other_models.estimates import (
    check_estimable,
    check_finite,
    read_df_resid,
    read_estimates,
)
from ordlr._input.other_models.inequalities import read_constraints
from ordlr._input.other_models.likelihoods import (
    obstacle_to_likelihood,
    read_likelihood,
    with_true_covariance,
)
from ordlr._interface.keywords import advises_on_keywords
from ordlr._interface.model.parameter_results import ParameterResults
from ordlr._interface.records.hypothesis_test import publish
from ordlr._interface.records.inequality_results import InequalityResults


@advises_on_keywords
def fit_inequalities(
    results: Any, constraints: Any, *, method: str = "wald", df_resid: float | None = None
) -> InequalityResults:
    """Hold a fitted model's parameters to linear inequalities, and test them.

    Parameters
    ----------
    results : statsmodels results, or (params, cov)
        A fit made without the constraints. In a pair, a Series names the parameters. A
        covariance that rests on a wrong Hessian, as ``ZeroInflatedPoisson``'s does, is mended.
    constraints : str, list of str, array_like or dict
        Text in the parameters' names, such as ``"0 <= x1 <= x2"`` or
        ``"x1 + x2 >= 1, x3 == 0"``; ``<`` and ``>`` mean ``<=`` and ``>=``. Or a matrix R
        for ``R @ params >= 0``, which as a DataFrame is matched by column name. Or
        ``{"C(dose)": "increasing"}`` or ``"decreasing"``, for the effects of a factor in
        the formula under any coding. Constraints may be redundant, but it must be
        possible for all to hold with equality: ``"0 <= x1 <= 1"`` is refused.
    method : {"wald", "likelihood"}
        ``"wald"`` projects the estimates on the constraints in the metric of their inverse
        covariance, so a robust covariance carries over. For least squares this is the
        constrained fit. ``"likelihood"`` maximises the likelihood of a GLM, a discrete model,
        ``OrderedModel`` or ``PHReg`` under them, and gives likelihood ratio tests. A level
        with no events is then no obstacle, nor is a dispersion of zero. The model must still
        hold the data that it was fitted to.
    df_resid : float, optional
        The degrees of freedom of an estimated scale, which gives p-values from mixtures of F.
        By default they are the model's own if its ``use_t`` is set, as for OLS, and
        otherwise the p-values are chi-bar-squared. ``float("inf")`` asks for those.

    Returns
    -------
    InequalityResults
        With `params`, `active`, `test_trend`, `test_goodness_of_fit` and `summary`.

    Warns
    -----
    InputWarning
        If a factor's levels are text in no stated or evident order.
    ApproximationWarning
        Of Wald tests, if the model did not converge, a constrained effect looks infinite, or a
        robust covariance comes from few clusters, in all or at some level.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ordlr
    >>> effects = pd.Series({"low": 2.0, "high": 1.0})
    >>> fit = ordlr.fit_inequalities((effects, np.eye(2)), "0 <= low <= high")
    >>> fit.params.round(3).tolist(), fit.active.tolist()
    ([1.5, 1.5], [False, True])
    >>> print(f"{fit.test_trend().pvalue:.4f}")
    0.0301
    """
    if isinstance(results, ParameterResults):
        raise TypeError(
            "results must be a fit without constraints; got OrderedLoglinearResults, whose "
            "params are already held to an order. Use its test_homogeneity() or contrasts()."
        )
    estimates = read_estimates(results)
    df_resid = read_df_resid(df_resid, estimates.results)
    rules = read_constraints(constraints, estimates)
    check_choice("method", method, ("wald", "likelihood"))
    estimates, note = with_true_covariance(estimates)
    if method == "likelihood":
        likelihood, starts = read_likelihood(estimates)
        check_estimable(estimates, rules.matrix, rules.labels)
        fit = likelihood_fit(likelihood, starts, ConstraintCone(rules))
        doubt = likelihood_doubt(estimates, rules.matrix)
        fit = fit._replace(note=join_notes(doubt, fit.note))
    else:
        check_finite(estimates, rules.matrix, not obstacle_to_likelihood(estimates))
        check_estimable(estimates, rules.matrix, rules.labels)
        doubt = wald_doubts(estimates, rules.matrix)
        note = join_notes(doubt, note)
        fit = wald_fit(estimates.values, estimates.cov, ConstraintCone(rules), note)
    warn(doubt, ApproximationWarning)

    found = fit.projection
    tests = tests_of(fit, df_resid)
    used = rules.matrix.any(axis=0)
    shown = {
        "estimate": estimates.values[used],
        "std err": np.sqrt(np.abs(estimates.cov.diagonal()[used])),
        "constrained": found.params[used],
    }
    direction = _direction(constraints, bool(tests.two_sided.is_opposite))
    return InequalityResults(
        pd.Series(found.params, estimates.index),
        pd.Series(found.active, rules.labels.tolist()),
        pd.DataFrame(shown, estimates.index[used]),
        publish(tests.trend),
        publish(tests.goodness_of_fit),
        df_resid,
        found.solver,
        replace(publish(tests.two_sided), direction=direction),
        fit.kind,
    )


def _direction(constraints: Any, is_opposite: bool) -> str:
    """Name the side that gave a two-sided p-value."""
    stated = set(constraints.values()) if isinstance(constraints, Mapping) else set()
    if len(stated) != 1:
        return "reversed" if is_opposite else "as stated"
    return "increasing" if is_opposite != (stated == {"increasing"}) else "decreasing"
