"""What `fit_inequalities` returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ordlr._common.checks import check_flag, check_level
from ordlr._interface.display.figures import number, percent, pvalue
from ordlr._interface.display.formats import Block, Grid, SectionTitle
from ordlr._interface.display.summary import Report
from ordlr._interface.keywords import advises_on_keywords
from ordlr._interface.records.hypothesis_test import HypothesisTest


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

        Examples
        --------
        >>> import ordlr
        >>> import numpy as np
        >>> rising = [[1, 0], [-1, 1]]  # 0 <= first <= second
        >>> fit = ordlr.fit_inequalities(([2.0, 1.0], np.eye(2)), rising)
        >>> print(f"{fit.test_trend().pvalue:.4f}")
        0.0301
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

        The p-value supposes that every constraint is an equality, and is otherwise conservative.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import ordlr
        >>> import numpy as np
        >>> rising = [[1, 0], [-1, 1]]  # 0 <= first <= second
        >>> fit = ordlr.fit_inequalities(([2.0, 1.0], np.eye(2)), rising)
        >>> print(f"{fit.test_goodness_of_fit().statistic:.2f}")
        0.50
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

        Examples
        --------
        >>> import ordlr
        >>> import numpy as np
        >>> rising = [[1, 0], [-1, 1]]  # 0 <= first <= second
        >>> fit = ordlr.fit_inequalities(([2.0, 1.0], np.eye(2)), rising)
        >>> print(str(fit.summary()).splitlines()[0])
        Inequalities on a model's parameters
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
            f"Note: {trend.note}" if trend.note else "",
        ]
        if trend.pvalue_se or fit.pvalue_se:
            errors = f"{trend.pvalue_se:.1g} and {fit.pvalue_se:.1g}"
            blocks.append(f"The p-values have standard errors {errors}.")
        return Report("Inequalities on a model's parameters", blocks)

    def __repr__(self) -> str:
        return self.summary().as_text()
