"""The methods and attributes that every statsmodels results class has.

They are computed on first use, since most analyses never look at a parameter. They
return pandas objects themselves, so no wrapper class stands in between.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from ordlr._common.cautions import ApproximationWarning, warn, warn_not_converged
from ordlr._common.checks import as_floats, check_choice, check_level
from ordlr._common.types import Array
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.testing import reliability
from ordlr._input.formulas.evaluation import look_up
from ordlr._input.formulas.formula import capture_environment
from ordlr._input.tables.foreign import to_pandas
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.parameter_summary import ParameterSummary
from ordlr._math.divergence import PowerDivergence, deviance, poisson_loglike
from ordlr._math.solvers import ModelSolver
from ordlr._math.solvers.coefficients import Coefficients, recover_coefficients
from ordlr._math.tables import ratio

# A row this near to that of a cell is that row.
_SAME_ROW: dict[str, Any] = {"rtol": 1e-10, "atol": 1e-12}


class ParameterResults(LikelihoodModelResults):  # type: ignore[misc]
    """Parameters, residuals and Wald tests. None of them allows for the constraints."""

    def __init__(self, model: Any, fit: FittedTable, solver: ModelSolver) -> None:
        # The base constructor would need the parameters at once.
        self.model = model
        self.scale = 1.0
        self.k_constant = 1
        self._use_t = not fit.sampling.is_independent
        self._spec: Specification = model._spec
        self._fit = fit
        self._solver = solver
        self._counts = self._spec.table.counts

    def _find_means(self) -> Array:
        """Return the fit in the user's order, and warn if it is new and missed its check."""
        is_new = self._fit.ordered.known is None
        if not self._fit.converged and is_new:
            warn_not_converged(1, "converged is False and the tests are NaN")
        return self._spec.restore(self._fit.fitted)

    @cached_property
    def _means(self) -> Array:
        return self._find_means()

    @cached_property
    def _names(self) -> list[str]:
        return list(self.model.exog_names)

    @property
    def _df_inference(self) -> float:
        """The degrees of freedom of t and F: the design's, or else the residual ones."""
        return self.df_resid if self._spec.sampling.is_independent else self._spec.sampling.df

    @property
    def _uses_f(self) -> bool:
        return bool(self.use_t and self._df_inference)

    def _warn_if_biased(self) -> None:
        if reliability.biases_association(self._fit):
            warn(reliability.BIASED_ASSOCIATION, ApproximationWarning)

    @cached_property
    def _coefficients(self) -> Coefficients:
        self._warn_if_biased()
        columns = self._spec.columns
        found = recover_coefficients(
            columns.matrix, self._means.ravel(), self._spec.model_matrix.saturated
        )
        if self._spec.sampling.is_independent:
            return found
        influence = (found.cov @ columns.matrix.T).reshape(-1, *self._means.shape)
        influence[:, self._means == 0] = 0.0
        rows = self._spec.sampling.whiten(influence, self._means)
        return found._replace(cov=rows @ rows.T)

    @property
    def _cov(self) -> Array:
        caution = self._spec.sampling.variance_caution(self._spec.model_matrix.saturated)
        warn(caution, ApproximationWarning)
        return self._coefficients.cov

    def _warn_if_dependent(self, name: str) -> None:
        if not self._spec.sampling.is_independent:
            warn(
                f"{name} is on the scale of independent counts, and ignores this model's "
                "design. Base no test or criterion on it; use test_trend() and "
                "test_goodness_of_fit().",
                ApproximationWarning,
            )

    @cached_property
    def _finite(self) -> Array:
        return self._coefficients.estimable(np.eye(len(self._names)))

    @cached_property
    def _statsmodels(self) -> Any:
        """Plain results at one finite solution, which do the arithmetic of Wald tests."""
        self.model._attach_columns()
        results = LikelihoodModelResults(self.model, self._coefficients.values, self._cov)
        results.df_resid = self._df_inference
        return results

    @property
    def params(self) -> pd.Series:
        """The loglinear parameters, NaN where there is no finite estimate."""
        return pd.Series(np.where(self._finite, self._coefficients.values, np.nan), self._names)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, which allow for any design and ignore the constraints."""
        variances = np.where(self._finite, self._cov.diagonal(), np.nan)
        return pd.Series(np.sqrt(variances), self._names)

    @property
    def tvalues(self) -> pd.Series:
        """The parameters divided by their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the parameters, ignoring the constraints."""
        law = stats.t(self._df_inference) if self.use_t else stats.norm
        return pd.Series(2 * law.sf(np.abs(self.tvalues)), self._names)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The inverse information at the fit, or its sandwich under a design."""
        cov = np.where(np.outer(self._finite, self._finite), self._cov, np.nan)
        return pd.DataFrame(cov, self._names, self._names)

    @property
    def converged(self) -> bool:
        """Whether the fit passed its optimality check."""
        return self._fit.converged

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """How the fit was found: whether it `converged`, and its `solver`.

        That is ``"osqp"``, ``"closed form"``, ``"numpy"`` for a table that is too large or
        too extreme for osqp, or ``"osqp and numpy"`` if its strata needed both.
        """
        return {"converged": self.converged, "solver": self._solver.name}

    @property
    def nobs(self) -> float:
        """The total count."""
        return self._spec.table.nobs

    @property
    def llf(self) -> float:
        """The Poisson log-likelihood of the ordered fit."""
        self._warn_if_dependent("llf")
        return poisson_loglike(self._counts, self._means)

    @property
    def llnull(self) -> float:
        """The Poisson log-likelihood under homogeneity, that is, of `fitted_null`."""
        self._warn_if_dependent("llnull")
        return poisson_loglike(self._fit.counts, self._fit.null)

    @property
    def deviance(self) -> float:
        """G-squared of the ordered fit against the observed table."""
        self._warn_if_dependent("deviance")
        return float(deviance(self._counts, self._means))

    @property
    def df_model(self) -> int:
        """The rank of the model matrix on the cells with a positive fit, less one."""
        return self._coefficients.rank - 1

    @property
    def df_resid(self) -> int:
        """The cells with a positive fit, less the model matrix's rank on them."""
        return int(np.count_nonzero(self._means)) - self._coefficients.rank

    @property
    def fittedvalues(self) -> pd.Series:
        """The expected counts, indexed by cell. `predict` aligns them with a frame."""
        return self._spec.table.series(self._means)

    @property
    def resid_response(self) -> pd.Series:
        """Observed less expected counts, indexed by cell."""
        return self._spec.table.series(self._counts - self._means)

    @property
    def resid_pearson(self) -> pd.Series:
        """Pearson residuals, which are 0 at a fitted zero."""
        self._warn_if_dependent("resid_pearson")
        return self._spec.table.series(ratio(self._counts - self._means, np.sqrt(self._means)))

    @property
    def resid_deviance(self) -> pd.Series:
        """Signed roots of each cell's part of the deviance."""
        self._warn_if_dependent("resid_deviance")
        terms = np.maximum(PowerDivergence(0.0)(self._counts, self._means), 0.0)
        return self._spec.table.series(np.sign(self._counts - self._means) * np.sqrt(terms))

    def predict(self, data: Any = None, transform: bool = True, *, exog: Any = None) -> pd.Series:
        """Return the expected count of the cell that each row of a frame falls in.

        Parameters
        ----------
        data : DataFrame or dict, optional
            With the group, response and stratum columns, or the columns that the formula made
            those from. A missing value gives NaN, and an unknown label is an error. By default,
            `fittedvalues`.
        transform : bool
            If False, `data` holds rows of the model matrix, with a column for each of
            `params`. A row with no finite estimate gives NaN, unless it is the row of a
            cell fitted as zero.
        exog : DataFrame or dict, optional
            statsmodels' name for `data`.

        Returns
        -------
        Series

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> results.predict({"operation": "D", "side_effects": "None"}).round(1).tolist()
        [53.0]
        """
        frame = exog if data is None else data
        if frame is None:
            return self.fittedvalues
        if transform:
            return look_up(self._spec.table, self._means, frame, capture_environment(0))
        rows = self._model_matrix_rows(frame)
        means = np.exp(self._mask_lost(rows) @ self._coefficients.values)
        zeros = self._spec.columns.matrix[self._means.ravel() == 0]
        for index in np.flatnonzero(np.isnan(means)):
            if np.isclose(zeros, rows[index], **_SAME_ROW).all(axis=1).any():
                means[index] = 0.0
        return pd.Series(means, frame.index if isinstance(frame, pd.DataFrame) else None)

    def _model_matrix_rows(self, data: Any) -> Array:
        data = to_pandas(data)
        if isinstance(data, pd.DataFrame | pd.Series) and set(data.keys()) == set(self._names):
            data = data[self._names]
        advice = "For the model's variables, use transform=True."
        try:
            rows = np.atleast_2d(as_floats("With transform=False, data", data))
        except TypeError as error:
            raise TypeError(f"{error} {advice}") from error
        if rows.shape[1:] != (len(self._names),):
            raise ValueError(
                f"With transform=False, data must have a column for each of the "
                f"{len(self._names)} parameters; got shape {rows.shape}. {advice}"
            )
        return rows

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald intervals for the parameters, ignoring the constraints.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_table([[30, 10], [20, 20]]).fit()
        >>> results.conf_int().iloc[-1].round(3).tolist()  # of the log odds ratio
        [0.152, 2.045]
        """
        law = stats.t(self._df_inference) if self.use_t else stats.norm
        width = law.isf(check_level("alpha", alpha) / 2) * self.bse
        return pd.concat([self.params - width, self.params + width], axis=1)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the parameters, or of combinations of them.

        This is the inverse information at the fit, and ignores the constraints. The
        arguments are those of statsmodels, and `column` also takes names.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_table([[30, 10], [20, 20]]).fit()
        >>> print(f"{results.cov_params().iloc[-1, -1]:.4f}")  # 1/30 + 1/10 + 1/20 + 1/20
        0.2333
        """
        if r_matrix is not None:
            rows = self._mask_lost(r_matrix)
            other = None if other is None else self._mask_lost(other)
            return self._statsmodels.cov_params(rows, column, scale, cov_p, other)
        cov = cov_p
        if cov is None:
            cov = self.normalized_cov_params * (1.0 if scale is None else scale)
        if column is not None and np.asarray(column).dtype.kind in "OU":
            for name in np.ravel(column).tolist():
                check_choice("column", name, self._names)
            return pd.DataFrame(cov, self._names, self._names).loc[column, column]
        chosen = self._statsmodels.cov_params(None, column, None, np.asarray(cov), other)
        return pd.DataFrame(chosen, self._names, self._names) if column is None else chosen

    def _mask_lost(self, combinations: Any) -> Array:
        rows = np.array(combinations, dtype=float)
        matrix = np.atleast_2d(rows)
        matrix[~self._coefficients.estimable(matrix)] = np.nan
        return rows

    def _restriction(self, r_matrix: Any) -> tuple[Array, Array]:
        # Parsed here, so that names read the same whichever formula engine is set.
        try:
            parsed = patsy.DesignInfo(self._names).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            raise ValueError(f"r_matrix must use the names in params.index.\n{error}") from error
        return self._mask_lost(parsed.coefs), parsed.constants.ravel()

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test combinations of parameters one by one, ignoring the constraints.

        The arguments and result are those of statsmodels. A combination with no finite
        estimate is NaN.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_table([[30, 10], [20, 20]]).fit()
        >>> print(f"{results.t_test([0, 0, 0, 1]).tvalue.item():.3f}")
        2.274
        """
        use_t = self.use_t if use_t is None else use_t
        return self._statsmodels.t_test(self._restriction(r_matrix), cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test combinations of parameters jointly, ignoring the constraints.

        The arguments and result are those of statsmodels: by default this is an F test
        if `use_t` is set and there are degrees of freedom for it, and otherwise a chi-squared
        test. Under clusters or weights the F test has Korn and Graubard's adjustment.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_table([[30, 10], [20, 20]]).fit()
        >>> print(f"{results.wald_test([0, 0, 0, 1]).statistic:.3f}")
        5.173
        """
        restriction = self._restriction(r_matrix)
        if np.isnan(restriction[0]).any():
            raise ValueError(
                f"r_matrix={r_matrix!r} involves a parameter with no finite estimate, because "
                "of fitted zeros. Use test_homogeneity, which allows them."
            )
        if (n_rows := np.linalg.matrix_rank(restriction[0])) > self._spec.sampling.df:
            raise ValueError(
                f"r_matrix has {n_rows} constraints, more than the design's "
                f"{self._spec.sampling.df:g} degrees of freedom. Use test_trend() or "
                "test_unordered()."
            )
        use_f = self._uses_f if use_f is None else use_f
        if use_f and not self._df_inference:
            raise ValueError(
                "An F test does not apply: the model has no residual degrees of freedom, and "
                "a Poisson model has no scale to estimate. Use wald_test without use_f=True."
            )
        test = self._statsmodels.wald_test(
            restriction, cov_p, invcov, use_f, df_constraints, scalar
        )
        if self._spec.sampling.is_independent or not use_f:
            return test
        df = self._df_inference + 1 - test.df_num
        return ContrastResults(
            F=test.statistic * df / self._df_inference, df_denom=df, df_num=test.df_num
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term of the formula, ignoring the constraints.

        The arguments and result are those of statsmodels, but statistics are always
        scalars. A term with no finite estimate is NaN.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_table([[30, 10], [20, 20]]).fit()
        >>> results.wald_test_terms().table["df_constraint"].tolist()
        [1, 1, 1, 1]
        """
        identity = np.eye(len(self._names))
        terms = {name: identity[start:stop] for name, start, stop in self._spec.columns.terms}
        fewest_rows = 2 if skip_single else 1
        tests = {name: rows for name, rows in terms.items() if len(rows) >= fewest_rows}
        for part in combine_terms or ():
            if not any(part in name for name in terms):
                raise ValueError(
                    f"combine_terms names {part!r}, which is in none of {list(terms)}."
                )
        combined = [
            (part, np.vstack([rows for name, rows in terms.items() if part in name]))
            for part in combine_terms or ()
        ]
        names, figures = [], []
        for name, restriction in [*tests.items(), *combined, *(extra_constraints or ())]:
            rows = self._restriction(restriction)[0]
            untestable = np.isnan(rows).any() or len(rows) > self._spec.sampling.df
            test = None if untestable else self.wald_test(restriction)
            names.append(name)
            if test is None:
                figures.append((np.nan, np.nan, len(rows)))
            else:
                df = test.df_num if self._uses_f else test.df_denom
                figures.append((test.statistic, float(test.pvalue), int(df)))
        table = pd.DataFrame(figures, names, ["statistic", "pvalue", "df_constraint"])
        if self._uses_f:
            adjustment = 0 if self._spec.sampling.is_independent else 1 - table["df_constraint"]
            table["df_denom"] = self._df_inference + adjustment
        return WaldTestResults(None, "F" if self._uses_f else "chi2", None, table=table)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not applicable; use `contrasts`."""
        raise NotImplementedError(
            "t_test_pairwise does not apply: a factor's main effects compare the sizes of its "
            "levels, not their responses. Use contrasts('log_odds_ratios')."
        )

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not applicable; fit the model again."""
        raise NotImplementedError(
            "initialize does not apply: the parameters follow from the fit. Use model.fit()."
        )

    def summary2(self, alpha: float = 0.05) -> Any:
        """Return the table of parameters, as a statsmodels ``summary2.Summary``.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_table([[30, 10], [20, 20]]).fit()
        >>> results.summary2().tables[0]["Coef."].round(3).tolist()
        [3.401, -0.405, -1.099, 1.099]
        """
        letter = "t" if self.use_t else "z"
        columns = {
            "Coef.": self.params,
            "Std.Err.": self.bse,
            letter: self.tvalues,
            f"P>|{letter}|": self.pvalues,
        }
        bounds = self.conf_int(alpha).set_axis([f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], axis=1)
        summary = ParameterSummary()
        summary.add_title("Ordered loglinear model")
        summary.add_df(pd.DataFrame(columns).join(bounds))
        summary.add_text("Standard errors and p-values ignore the order constraints.")
        if design := self._spec.table.sampling:
            summary.add_text(f"They allow for the design: {design.words}.")
        if not self._finite.all():
            summary.add_text(
                "NaN marks a parameter with no finite estimate, because of fitted zeros or an "
                "empty level. Drop empty levels with cat.remove_unused_categories()."
            )
        return summary

    def remove_data(self) -> None:
        """Set the model's `endog` and `exog` to None, as statsmodels does.

        The rows of your frame were never kept. The table of counts is part of the
        results and stays, so that every method keeps working.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_table([[30, 10], [20, 20]]).fit()
        >>> results.remove_data()
        >>> results.model.endog is None, results.nobs
        (True, 80.0)
        """
        release_arrays(self.model)


def release_arrays(model: Any) -> None:
    """Clear the attributes in which statsmodels keeps a model's data."""
    model.endog = model.exog = None
    model.data.endog = model.data.exog = model.data.orig_endog = model.data.orig_exog = None
