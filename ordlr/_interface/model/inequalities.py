"""Inequalities on the parameters of any fitted model, such as a trend among covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.cautions import ApproximationWarning, warn
from ordlr._common.checks import check_choice, check_flag, check_level
from ordlr._inference.inequalities.likelihood import likelihood_fit
from ordlr._inference.inequalities.projection import ConstraintCone
from ordlr._inference.inequalities.tests import tests_of, wald_fit
from ordlr._input.other_models.estimates import (
    check_estimable,
    check_finite,
    read_df_resid,
    read_estimates,
)
from ordlr._input.other_models.inequalities import read_constraints
from ordlr._input.other_models.likelihoods import read_likelihood
from ordlr._input.other_models.wald_doubts import wald_doubts
from ordlr._interface.keywords import advises_on_keywords
from ordlr._interface.model.statsmodels_members import ParameterResults
from ordlr._interface.report.hypothesis_test import HypothesisTest, publish
from ordlr._interface.report.rendering import (
    Block,
    Grid,
    Report,
    SectionTitle,
    number,
    percent,
    pvalue,
)


@dataclass(frozen=True, eq=False, repr=False)
class InequalityResults:
    """Estimates under inequalities, and their tests, from `fit_inequalities`.

    Attributes
    ----------
    params : Series
        The estimates that satisfy the constraints and lie nearest to the model's own, or that
        maximise the likelihood under them.
    active : Series of bool
        For each constraint, whether `params` meets it with equality.
    """

    params: pd.Series
    active: pd.Series
    _table: pd.DataFrame  # the parameters in the constraints, before and after
    _trend: HypothesisTest
    _goodness_of_fit: HypothesisTest
    _df_resid: float | None
    _solver: str
    _two_sided: HypothesisTest | None
    _kind: str

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """How `params` were found: the `solver` is ``"osqp"``, or ``"numpy"`` in its place."""
        return {"converged": True, "solver": self._solver}

    @advises_on_keywords
    def test_trend(self, *, two_sided: bool = False) -> HypothesisTest:
        """Test that every constraint is an equality, against the inequalities.

        A small p-value is no evidence that they all hold; see `test_goodness_of_fit`.

        Parameters
        ----------
        two_sided : bool
            Whether to test the reversed inequalities too, by doubling the smaller p-value.

        Returns
        -------
        HypothesisTest
            The statistic is not divided by any degrees of freedom. A two-sided `direction` is
            a factor's, or else ``"as stated"`` or ``"reversed"``.
        """
        if not check_flag("two_sided", two_sided):
            return self._trend
        if self._two_sided is None:
            raise ValueError(
                "These results were saved without a two-sided test. Call fit_inequalities again."
            )
        return self._two_sided

    def test_goodness_of_fit(self) -> HypothesisTest:
        """Test the constraints against the model without them.

        The law supposes that every constraint binds, and is conservative otherwise.

        Returns
        -------
        HypothesisTest
        """
        return self._goodness_of_fit

    def summary(self, alpha: float = 0.05) -> Report:
        """Write the report: constraints, estimates and both tests.

        Parameters
        ----------
        alpha : float
            The level of its conclusions.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        alpha = check_level("alpha", alpha)
        trend = self._trend
        fit = self._goodness_of_fit
        constraints = [[label, "yes" if active else "no"] for label, active in self.active.items()]
        estimates = [
            [str(name), *(number(value, 4) for value in row)]
            for name, *row in self._table.itertuples(name=None)
        ]
        tests = [
            [name, number(test.statistic, 4), pvalue(test.pvalue)]
            for name, test in (("trend", trend), ("goodness of fit", fit))
        ]
        law = "chi-bar-squared"
        if self._df_resid is not None:
            law = f"mixtures of F with {self._df_resid:g} residual degrees of freedom"
        blocks: list[Block] = [
            Grid([["constraint", "active"], *constraints]),
            SectionTitle("Parameters in the constraints"),
            Grid([["parameter", *self._table.columns], *estimates]),
            SectionTitle(f"{self._kind} tests, {law}"),
            Grid([["test", "statistic", "p-value"], *tests]),
            f"Equality in every constraint is {'' if trend.pvalue <= alpha else 'not '}rejected "
            f"at the {percent(alpha)} level.",
            "The data contradict the constraints, so a small p-value for the trend does not "
            "support them. Check their direction and the order of the levels."
            if fit.pvalue <= alpha
            else "The data are consistent with the constraints, which does not prove them.",
            trend.note and f"Note: {trend.note}",
        ]
        if trend.pvalue_se or fit.pvalue_se:
            errors = f"{trend.pvalue_se:.1g} and {fit.pvalue_se:.1g}"
            blocks.append(f"The p-values have standard errors {errors}.")
        return Report("Inequalities on a model's parameters", blocks)

    def __repr__(self) -> str:
        return self.summary().as_text()


@advises_on_keywords
def fit_inequalities(
    results: Any, constraints: Any, *, method: str = "wald", df_resid: float | None = None
) -> InequalityResults:
    """Hold a fitted model's parameters to linear inequalities, and test them.

    Parameters
    ----------
    results : statsmodels results, or (params, cov)
        A fit made without the constraints. In a pair, a Series names the parameters.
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
        with no events is then no obstacle.
    df_resid : float, optional
        The degrees of freedom of an estimated scale, which makes the laws mixtures of F.
        By default they are the model's own if its ``use_t`` is set, as for OLS, and
        otherwise the laws are chi-bar-squared. ``float("inf")`` asks for those.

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
    if check_choice("method", method, ("wald", "likelihood")) == "likelihood":
        likelihood, starts = read_likelihood(estimates)
        check_estimable(estimates, rules.matrix, rules.labels)
        fit = likelihood_fit(likelihood, starts, ConstraintCone(rules))
    else:
        check_finite(estimates, rules.matrix)
        check_estimable(estimates, rules.matrix, rules.labels)
        doubt = wald_doubts(estimates, rules.matrix)
        fit = wald_fit(estimates.values, estimates.cov, ConstraintCone(rules), doubt)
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
