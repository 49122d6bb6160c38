"""The statsmodels model: input in, a Poisson likelihood, and a fit.

The problem is convex and is solved to a fixed optimality check, so whatever only steers
an optimiser cannot change the answer. Whatever would change it is refused.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from ordlr._common.cautions import ApproximationWarning, InputWarning, warn
from ordlr._common.checks import as_floats, check_choice, check_integer
from ordlr._common.types import Array
from ordlr._inference.fitted_table import warn_if_fractional
from ordlr._input.crosstabs.crosstab import read_crosstab, read_proportions
from ordlr._input.crosstabs.paired_data import read_pairs
from ordlr._input.doubts import review
from ordlr._input.formulas.formula import capture_environment
from ordlr._input.formulas.model_matrix import build_model_matrix, saturated_formula
from ordlr._input.long_frames.calls import loglinear_call
from ordlr._input.long_frames.study import Study, read_study
from ordlr._input.tables.table import MAX_PARAMETER_CELLS
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.keywords import advises_on_keywords
from ordlr._interface.model.results import OrderedLoglinearResults
from ordlr._math.divergence import poisson_loglike
from ordlr._math.orders.shapes import Shape
from ordlr._math.solvers import MAX_STEPS, ModelSolver

_METHODS = (
    *("newton", "irls", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg"),
    *("basinhopping", "minimize"),
)
_WITHOUT_EFFECT = (
    *("tol", "atol", "rtol", "xtol", "ftol", "gtol", "pgtol", "avextol", "tol_criterion"),
    *("maxfun", "max_start_irls", "wls_method", "min_method", "optim_hessian"),
    *("full_output", "skip_hessian", "warn_convergence"),
)
_BY_DESIGN = (
    "the covariance follows from the design, which trend and from_formula take as cluster= and "
    "weights="
)
_NO_ITERATES = "the fit is often in closed form, and has no iterates to report"
# Each argument's harmless values, and why no other can be honoured.
_FIXED: dict[str, tuple[tuple[Any, ...], str]] = {
    "cov_type": (("nonrobust",), _BY_DESIGN),
    "cov_kwds": (({},), _BY_DESIGN),
    "scale": ((1,), _BY_DESIGN),
    "callback": ((), _NO_ITERATES),
    "retall": ((False,), _NO_ITERATES),
    "fargs": (((),), "the likelihood takes no further arguments"),
}


class OrderedLoglinear(LikelihoodModel):  # type: ignore[misc]
    """A loglinear model of a contingency table whose groups are stochastically ordered.

    Make one with `from_formula`, `from_table`, `from_proportions` or `from_pairs`, or let
    `ordlr.trend` make and fit it. The model keeps the table and not the rows of your frame, so
    `endog` and `exog` have one row per cell.

    Attributes
    ----------
    formula, order, direction : str
        What is fitted.

    References
    ----------
    Martín, Mata and Pardo. Phi-divergence statistics for the likelihood ratio order: an approach
    based on log-linear models.

    Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic orderings
    in a nonparametric context. JASA 93, 1112-1123.

    Examples
    --------
    >>> import ordlr
    >>> data = ordlr.datasets.load_ulcer()
    >>> model = ordlr.OrderedLoglinear.from_formula("count ~ operation * side_effects", data)
    >>> statistic, pvalue = model.fit().test_homogeneity()
    >>> print(f"{statistic:.4f} {pvalue:.4f}")
    8.5262 0.0188
    """

    def __init__(self, spec: Specification, *unexpected: Any, **unexpected_keywords: Any) -> None:
        if not isinstance(spec, Specification) or unexpected or unexpected_keywords:
            raise TypeError(
                f"OrderedLoglinear is not made from a {type(spec).__name__} directly. Use "
                "ordlr.trend, or OrderedLoglinear.from_formula, from_table or from_proportions."
            )
        self._spec = spec
        table = spec.table
        endog = table.series(table.counts).rename(table.count_name)
        # hasconst=False skips a rank check that takes minutes on a large table.
        super().__init__(endog, None, hasconst=False)
        self.data.ynames = table.count_name
        self.k_constant = self.data.k_constant = 1
        if spec.model_matrix.columns is not None:
            self._attach_columns()

    def _attach_columns(self) -> None:
        """Give statsmodels the model matrix, which a large table builds only on demand."""
        columns = self._spec.columns
        self.data.xnames = list(columns.names)
        if self.endog is not None and self.data.exog is None:
            index = self.data.orig_endog.index
            self.data.orig_exog = pd.DataFrame(columns.matrix, index, self.data.xnames, copy=False)
            self.data.exog = columns.matrix

    @property
    def exog(self) -> Array | None:
        """The model matrix, with one row per cell."""
        if self.endog is not None:
            self._attach_columns()
        exog: Array | None = self.data.exog
        return exog

    @exog.setter
    def exog(self, value: Array | None) -> None:
        self.data.exog = value

    @property
    def exog_names(self) -> list[str]:
        """The names of its columns."""
        self._attach_columns()
        return list(self.data.xnames)

    @property
    def formula(self) -> str:
        """The patsy formula."""
        return self._spec.model_matrix.formula

    @property
    def order(self) -> str:
        """The name of the order."""
        return self._spec.order.name

    @property
    def direction(self) -> str:
        """``"increasing"`` or ``"decreasing"``."""
        return self._spec.direction

    @classmethod
    @advises_on_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        group: str | None = None,
        response: str | None = None,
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
    ) -> Self:
        """Make a model from a patsy formula and a long-format frame.

        Parameters
        ----------
        formula : str
            A loglinear formula such as ``"count ~ dose * grade"``. Without a left
            side, each row is one observation. Repeated cells add up, and absent cells
            are zeros.
        data : DataFrame or Series
            A pandas or polars frame, an Arrow table, or a Series of counts from
            ``value_counts()`` or ``size()``. It is never changed.
        subset : array_like, optional
            A boolean mask of rows, or index labels.
        group, response : str, optional
            With two variables these default to the first and the second. With more
            they are required; a further variable with one value per group or per
            response is a score, unless the formula crosses it with that variable, and
            any other is a stratum.
        order : {"likelihood_ratio", "hazard_rate", "uniform", "reversed_hazard", "stochastic"}
            ``"uniform"`` is another name for ``"hazard_rate"``. An unsaturated
            model takes the likelihood ratio order only.
        direction : {"increasing", "decreasing"}
            Whether later groups have larger or smaller responses.
        levels : dict, optional
            Each variable's levels, lowest first. Text needs this, unless it is an
            ordered Categorical or written as ``C(x, levels=...)``. Listing a
            variable's levels silences any doubt about them.
        exclude : dict, optional
            Labels whose rows are left out, as in ``{"view": ["don't know", 9]}``. The
            summary counts them.
        shape : {"monotone", "control", "umbrella"} or list of (lower, higher)
            Which groups are compared: each with the next, each with the first, up to `peak`
            and then down, or any pairs of levels. A decreasing direction reverses them all.
        peak : level, optional
            The top of an umbrella. By default it is estimated, and the p-values allow for that.
        cluster : str or list of str, optional
            The column that labels litters, tanks, sampling units, or subjects seen more than
            once. A label is one cluster throughout its design stratum. With a list, each
            combination is one, as in ``["dose", "tank"]``, and no doubt is raised about them.
        weights : str, optional
            The column of survey weights, whose scale does not matter.
        design_strata : str, optional
            The column of strata within which the clusters were sampled.
        adjust : str or list of str, optional
            Covariates in patsy's language, such as ``"age + C(region)"``. Each group's responses
            are standardised to the covariates of everyone in its stratum.
        missing : {"raise", "drop"}
            What to do with rows that lack a value that the formula or `adjust` uses.
        eval_env : int, dict or patsy.EvalEnvironment
            Where the formula's other names are found; 0 is the caller's scope.

        Returns
        -------
        OrderedLoglinear

        Warns
        -----
        InputWarning
            If the table that was read is probably not the one meant.
        ApproximationWarning
            If the groups hardly overlap in the covariates, or have few events for them.

        See Also
        --------
        ordlr.trend : The saturated model in one call.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> model = ordlr.OrderedLoglinear.from_formula("count ~ operation * side_effects", data)
        >>> model.fit().observed.shape
        (4, 3)
        """
        keywords = {
            "adjust": adjust,
            "subset": subset,
            "group": group,
            "response": response,
            "levels": levels,
            "exclude": exclude,
            "missing": missing,
            "cluster": cluster,
            "weights": weights,
            "design_strata": design_strata,
        }
        study = read_study(loglinear_call(formula, data, keywords, capture_environment(eval_env)))
        return cls._from_study(study, order, direction, shape, peak)

    @classmethod
    @advises_on_keywords
    def from_table(
        cls,
        table: Any,
        *,
        order: str = "likelihood_ratio",
        direction: str = "increasing",
        levels: Mapping[str, Sequence[Any]] | None = None,
        exclude: Mapping[str, Any] | None = None,
        shape: Any = "monotone",
        peak: Any = None,
    ) -> Self:
        """Make a saturated model from a table of counts.

        Parameters
        ----------
        table : array_like, DataFrame, Series, or statsmodels Table or StratifiedTable
            Groups in rows and responses in columns, each in the order given. Strata
            are a first axis, or the outer levels of a DataFrame's rows. A Series is
            indexed by any strata, the group and the response.
        order, direction, shape, peak
            As in `from_formula`.
        levels, exclude : dict, optional
            As in `from_formula`. The keys are the axes' names, or ``"group"`` and
            ``"response"``. An array's labels are its positions.

        Returns
        -------
        OrderedLoglinear

        Warns
        -----
        InputWarning
            If the table that was read is probably not the one meant.

        Examples
        --------
        >>> import ordlr
        >>> model = ordlr.OrderedLoglinear.from_table([[11, 8, 8, 5], [6, 4, 10, 12]])
        >>> print(f"{model.fit().test_trend().pvalue:.4f}")
        0.0238
        """
        study = Study(*review(read_crosstab(table, levels, exclude)))
        return cls._from_study(study, order, direction, shape, peak)

    @classmethod
    @advises_on_keywords
    def from_proportions(
        cls,
        count: ArrayLike,
        nobs: ArrayLike,
        *,
        direction: str = "increasing",
        levels: Mapping[str, Sequence[Any]] | None = None,
        exclude: Mapping[str, Any] | None = None,
        shape: Any = "monotone",
        peak: Any = None,
    ) -> Self:
        """Make a model of binomial proportions, for which all the orders coincide.

        Parameters
        ----------
        count, nobs : array_like
            Events and trials in each group. The responses are "no" < "yes".
        direction : {"increasing", "decreasing"}
            Whether the event becomes more or less common in later groups.
        shape, peak
            As in `from_formula`.
        levels, exclude : dict, optional
            As in `from_table`, for the groups: ``{"group": [...]}``.

        Returns
        -------
        OrderedLoglinear

        Warns
        -----
        InputWarning
            If the table that was read is probably not the one meant.

        Examples
        --------
        >>> import ordlr
        >>> model = ordlr.OrderedLoglinear.from_proportions([4, 2, 9], 10)
        >>> model.fit().probabilities["yes"].round(2).tolist()
        [0.3, 0.3, 0.9]
        """
        study = Study(*review(read_proportions(count, nobs, levels, exclude)))
        return cls._from_study(study, "likelihood_ratio", direction, shape, peak)

    @classmethod
    @advises_on_keywords
    def from_pairs(
        cls,
        data: Any,
        columns: Sequence[str] | None = None,
        *,
        count: str | None = None,
        levels: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
        exclude: Any = None,
        order: str = "likelihood_ratio",
        direction: str = "increasing",
        missing: str = "raise",
    ) -> Self:
        """Make a model of the change between two occasions, on the same subjects.

        Its groups are the occasions, and each pair is a cluster. For two responses its trend
        test is McNemar's exact one. Its summary adds the odds ratio within pairs.

        Parameters
        ----------
        data : array_like, DataFrame or statsmodels SquareTable
            Counts of pairs, with the first occasion in rows. With `columns`, a row for each pair.
        columns : list of two str, optional
            The columns of the first occasion and of the second.
        count : str, optional
            The column of each row's number of pairs.
        levels, exclude : list, optional
            The responses, lowest first, and those whose pairs are left out.
        order, missing
            As in `from_formula`.
        direction : {"increasing", "decreasing"}
            Whether the responses are larger or smaller on the second occasion.

        Returns
        -------
        OrderedLoglinear

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_pairs([[20, 12], [3, 15]]).fit()
        >>> print(f"{results.test_trend().pvalue:.4f}")
        0.0176
        """
        study = Study(*review(read_pairs(data, columns, count, levels, exclude, missing)))
        return cls._from_study(study, order, direction, "monotone", None)

    @classmethod
    def _from_study(cls, study: Study, order: str, direction: str, shape: Any, peak: Any) -> Self:
        table, doubts, formula, caution = study
        stated = Shape.read(shape, peak, table.group.levels)
        model_matrix = build_model_matrix(formula or saturated_formula(table), table)
        spec = Specification(table, model_matrix, order, direction, stated)
        model = cls(spec.validated())
        for doubt in doubts:
            warn(doubt, InputWarning)
        warn(caution, ApproximationWarning)
        return model

    def fit(
        self,
        start_params: ArrayLike | None = None,
        method: str | None = None,
        *,
        maxiter: int = MAX_STEPS,
        disp: bool = False,
        use_t: bool | None = None,
        **options: Any,
    ) -> OrderedLoglinearResults:
        """Find the maximum likelihood fit under the order.

        Unless it has a closed form, its quadratic steps are solved by osqp. NumPy takes over
        for a large table, or if that answer fails its check; `mle_retvals` says which.

        Parameters
        ----------
        start_params, method
            Accepted as in statsmodels, and without effect: the problem is convex, so
            the fit depends on neither a start nor an optimiser.
        maxiter : int
            The most steps that any one solver may take.
        disp : bool
            Accepted as in statsmodels. Nothing is ever printed.
        use_t : bool, optional
            Sets the results' `use_t`.
        **options
            statsmodels' other arguments. Those that tune an optimiser, such as `tol`,
            have no effect. Those that cannot be honoured, such as a robust `cov_type`,
            are refused with the reason.

        Returns
        -------
        OrderedLoglinearResults

        Warns
        -----
        ConvergenceWarning
            If the fit misses its optimality check. Its tests are then NaN.
        ValueWarning
            If counts are fractional.

        References
        ----------
        Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic
        orderings in a nonparametric context. JASA 93, 1112-1123.

        Examples
        --------
        >>> import ordlr
        >>> model = ordlr.OrderedLoglinear.from_table([[20, 9, 4], [12, 14, 5], [9, 9, 14]])
        >>> model.fit().mle_retvals
        {'converged': True, 'solver': 'osqp'}
        """
        n_params = None if start_params is None else len(self._spec.columns.names)
        check_fit_options(start_params, n_params, method, options)
        solver = ModelSolver(check_integer("maxiter", maxiter))
        fit = self._spec.fitted_table(solver)
        if fit.sampling.is_independent:
            warn_if_fractional(fit.counts)
        warn(self._spec.sampling.lone_cluster_caution(), ApproximationWarning)
        results = OrderedLoglinearResults(self, fit, solver)
        # A huge table is usually tested by its ranks, so it is fitted only if that is needed.
        if self._spec.table.counts.size <= MAX_PARAMETER_CELLS:
            results._find_means()
        if use_t is not None:
            results.use_t = bool(use_t)
        results._warn_if_biased()
        return results

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
        """Return the expected counts at `params`, for the cells or for rows of `exog`."""
        matrix = self._spec.columns.matrix if exog is None else as_floats("exog", exog)
        values = as_floats("params", params)
        if values.shape != matrix.shape[-1:]:
            raise ValueError(f"params must have shape {matrix.shape[-1:]}; got {values.shape}.")
        means: Array = np.exp(matrix @ values)
        return means

    def loglike(self, params: ArrayLike) -> float:
        """Return the Poisson log-likelihood at `params`, whether ordered or not."""
        return poisson_loglike(self._spec.table.counts.ravel(), self.predict(params))

    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`."""
        residuals = self._spec.table.counts.ravel() - self.predict(params)
        score: Array = residuals @ self._spec.columns.matrix
        return score

    def hessian(self, params: ArrayLike) -> Array:
        """Return the Hessian of `loglike`."""
        return -self.information(params)

    def information(self, params: ArrayLike) -> Array:
        """Return the Fisher information at `params`, of independent counts."""
        matrix = self._spec.columns.matrix
        information: Array = (matrix.T * self.predict(params)) @ matrix
        return information


def check_fit_options(
    start_params: Any, n_params: int | None, method: Any, options: Mapping[str, Any]
) -> None:
    """Refuse, with the reason, any argument that the fit cannot honour."""
    if start_params is not None and as_floats("start_params", start_params).shape != (n_params,):
        raise ValueError(
            f"start_params must have shape {(n_params,)}; got {np.shape(start_params)}. Leave "
            "it out: the fit does not depend on a start."
        )
    if method is not None:
        check_choice("method", method.lower() if isinstance(method, str) else method, _METHODS)
    for name, value in options.items():
        if name in _FIXED:
            harmless, reason = _FIXED[name]
            if value is not None and (isinstance(value, np.ndarray) or value not in harmless):
                raise ValueError(f"fit cannot take {name}={value!r}: {reason}. Leave it out.")
        elif name not in _WITHOUT_EFFECT:
            raise TypeError(
                f"fit has no argument {name!r}; got {name}={value!r}. Leave it out. The order, "
                "direction and levels are arguments of trend, from_formula and from_table."
            )
