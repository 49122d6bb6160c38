"""The results class, which labels what the array layers compute."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ordlr._common.cautions import ApproximationWarning, InputWarning, warn
from ordlr._common.checks import check_flag, check_level
from ordlr._common.types import Seed
from ordlr._inference.effects.step_down import conclude, steps
from ordlr._inference.outcome import join_notes
from ordlr._inference.resampling.tails import Resampling
from ordlr._inference.sampling.dependent import NO_VARIANCE
from ordlr._inference.testing import homogeneity, linear
from ordlr._inference.testing.driver import run
from ordlr._inference.testing.goodness_of_fit import goodness_of_fit_test
from ordlr._inference.testing.pooled import Pooled, published_method
from ordlr._inference.testing.statistics import Statistic
from ordlr._inference.testing.strict import StrictOrder
from ordlr._inference.testing.trend import Trend
from ordlr._inference.thresholds import PLAIN_FINDING
from ordlr._input.formulas.formula import capture_environment
from ordlr._input.tables.table import labelled_index, require_few_cells
from ordlr._interface.analysis import names
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.contents import Contents
from ordlr._interface.analysis.contrast_request import ContrastRequest
from ordlr._interface.analysis.effect_frames import (
    EffectRequest,
    check_measure,
    effect_frame,
    reference_group,
)
from ordlr._interface.analysis.named_tests import even_scores_doubt, named_test, read_scores
from ordlr._interface.analysis.paper import Paper, PaperRequest
from ordlr._interface.analysis.result_frames import (
    PAPER_LAMBDAS,
    band_frame,
    divergence_caution,
    divergence_frame,
    odds_ratio_frame,
)
from ordlr._interface.display.summary import Report
from ordlr._interface.keywords import with_advising_methods
from ordlr._interface.model.parameter_results import ParameterResults
from ordlr._interface.model.table_contrasts import table_contrasts
from ordlr._interface.plots.choice import plot_suited_trend
from ordlr._interface.plots.divergences import LAMBDA_GRID, plot_divergence
from ordlr._interface.plots.shift import plot_fit, plot_shift
from ordlr._interface.records.contrast_results import ContrastResults
from ordlr._interface.records.hypothesis_test import HypothesisTest, public_law, publish
from ordlr._interface.records.step_down_results import StepDownResults, collect
from ordlr._interface.records.study_report import StudyReport
from ordlr._interface.report.findings import within_pairs
from ordlr._interface.report.headline import headline_frame
from ordlr._interface.report.paper_methods import methods
from ordlr._interface.report.paper_table import paper_table
from ordlr._interface.report.paper_text import paragraph
from ordlr._interface.report.sections import write_report
from ordlr._math.divergence import Lambda
from ordlr._math.tables import is_whole, row_shares


@with_advising_methods
class OrderedLoglinearResults(ParameterResults):
    """The results of `trend`, or of `OrderedLoglinear.fit`.

    Most people need six methods. `report` writes the analysis up for a paper. `test_adaptive` asks
    whether there is a trend, `effect_sizes` how large it is, and `step_down` where it starts.
    `plot_trend` draws it, and `summary` gives the statistician's fuller account.

    With clusters or weights, every method allows for the design, or says that it cannot.

    This is also a statsmodels ``LikelihoodModelResults``. Its `bse` and Wald tests concern the
    loglinear parameters, and ignore the order.
    """

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(self._spec, self._fit)

    # The table and its fit

    @property
    def observed(self) -> pd.DataFrame:
        """The counts, weighted or standardised if need be: groups (under strata) by responses."""
        frame = self._spec.table.frame(self._counts)
        return frame.round().astype("int64") if is_whole(self._counts) else frame

    @property
    def fitted(self) -> pd.DataFrame:
        """The expected counts under the order."""
        return self._spec.table.frame(self._means)

    @property
    def fitted_null(self) -> pd.DataFrame:
        """The expected counts under homogeneity."""
        return self._spec.table.frame(self._spec.restore(self._fit.null))

    @property
    def probabilities(self) -> pd.DataFrame:
        """P(response given group) under the order; NaN for an empty group."""
        return self._spec.table.frame(row_shares(self._means, empty=float("nan")))

    def odds_ratios(self) -> pd.DataFrame:
        """Return the odds ratios that the order keeps at 1 or above.

        They are local, continuation or cumulative odds ratios, for the likelihood ratio,
        the two hazard and the stochastic orders. Each compares non-empty groups that are
        neighbours in the shape, with the group expected to be higher first, so they are
        turned round for a decreasing order.

        Returns
        -------
        DataFrame
            Columns `observed`, `fitted` and `active` (the fitted ratio is 1). A ratio
            of 0 to 0 is NaN.

        References
        ----------
        Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic
        orderings in a nonparametric context. JASA 93, 1112-1123.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_table([[11, 8, 8, 5], [6, 4, 10, 12]]).fit()
        >>> results.odds_ratios()["fitted"].round(2).tolist()
        [1.0, 2.38, 1.92]
        """
        self._spec.table.require_events()
        require_few_cells(self._spec.table, "odds_ratios()")
        self._warn_if_biased()
        return odds_ratio_frame(self._spec, self._fit)

    # Is there a trend, and does the order fit?

    @property
    def null_distribution(self) -> Any:
        """The null distribution of the order test, or its upper bound for a huge table.

        It is a `ChiBarSquared`, or under a design, covariates or an estimated peak a
        `NullDistribution`.
        """
        if self._fit.null_law is None:
            raise ValueError(NO_VARIANCE)
        return public_law(self._fit.null_law)

    def test_trend(
        self,
        *,
        two_sided: bool = False,
        n_resamples: int = 9999,
        rng: Seed = 0,
        n_jobs: int | None = None,
    ) -> HypothesisTest:
        """Test for a trend by the order test, which compares the ordered fit with equal groups.

        It chooses a statistic that is sound for your table, and the result says which. If every
        expected count is at least 5, that is Cressie and Read's, with a large-sample p-value. With
        small counts it is the likelihood ratio statistic, with an exact or permutation p-value
        where the design allows. A continuous outcome, or a very large table, gets the rank test.

        Parameters
        ----------
        two_sided : bool
            Whether to test both directions, by doubling the smaller p-value.
        n_resamples : int
            The most permutations to draw. Drawing stops early once the p-value is plainly
            large. If no draw is as extreme as the data, the p-value is printed as a bound.
        rng : int, Generator or None
            The seed of those draws.
        n_jobs : int, optional
            The number of joblib workers. It never changes the result.

        Returns
        -------
        HypothesisTest

        See Also
        --------
        test_pooled : One trend across strata.
        test_goodness_of_fit : Whether the order holds.

        References
        ----------
        Martín, Mata and Pardo. Phi-divergence statistics for the likelihood ratio order: an
        approach based on log-linear models.

        Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic
        orderings in a nonparametric context. JASA 93, 1112-1123.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> statistic, pvalue = results.test_trend()
        >>> print(f"{statistic:.4f} {pvalue:.4f}")
        8.5262 0.0188
        >>> print(results.test_trend(two_sided=True).direction)
        increasing
        """
        plan = Resampling.read(n_resamples, rng, n_jobs)
        outcome = run(Trend(), self._fit, "auto", plan, check_flag("two_sided", two_sided))
        return publish(outcome, self._spec.direction)

    def test_adaptive(
        self,
        *,
        two_sided: bool = False,
        method: str = "auto",
        n_resamples: int = 9999,
        rng: Seed = 0,
        n_jobs: int | None = None,
    ) -> HypothesisTest:
        """Test for a trend that may be steady, or may come in one step.

        The test averages the evidence for a steady trend with that for a step at each group, in
        the whole response and at each of its cuts. So it has nearly the power of the rank test when
        the trend is steady, and more when it is not. It serves every design, and strata are pooled.
        It needs ``shape="monotone"``, and does not depend on the order.

        Parameters
        ----------
        two_sided : bool
            Whether to test both directions, by doubling the smaller p-value.
        method : {"auto", "asymptotic", "exact", "permutation"}
            ``"auto"`` finds an exact or permutation p-value if counts are small, and otherwise
            uses the normal approximation. Permutations fix both margins in each stratum, or move
            whole clusters.
        n_resamples : int
            The most permutations to draw.
        rng : int, Generator or None
            The seed of those draws.
        n_jobs : int, optional
            The number of joblib workers. It never changes the result.

        Returns
        -------
        HypothesisTest
            `statistic` is on the scale of a z, and is larger the stronger the trend. If the
            one-sided p-value is at most 0.05, `note` says which pattern carried the evidence.

        See Also
        --------
        test_trend : The test of the stochastic order, for any shape.
        test_ranks : The Wilcoxon or Jonckheere-Terpstra test.

        References
        ----------
        The statistic is an average exponential one, as in Andrews and Ploberger (1994).

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> statistic, pvalue = results.test_adaptive()
        >>> print(f"{statistic:.4f} {pvalue:.3f}")
        2.3448 0.009
        """
        test = named_test("adaptive", self._spec)
        plan = Resampling.read(n_resamples, rng, n_jobs)
        outcome = run(test, self._fit, method, plan, check_flag("two_sided", two_sided))
        return publish(outcome, self._spec.direction)

    def test_homogeneity(
        self,
        statistic: str = "T",
        lambda_: Lambda = "cressie-read",
        *,
        method: str = "asymptotic",
        n_resamples: int = 9999,
        rng: Seed = 0,
        n_jobs: int | None = None,
    ) -> HypothesisTest:
        """Test equal distributions against the order, by exactly this statistic and method.

        `test_trend` chooses them for you. This one raises an ``ApproximationWarning``
        where its p-value is known to mislead.
        A small p-value is no evidence that the order holds; see `test_goodness_of_fit`.

        Parameters
        ----------
        statistic : {"T", "S", "W", "H", "D"}
            The divergence families T and S, or a Wald-type statistic (likelihood ratio
            order only). T at lambda 0 is G-squared, and S at 1 is Bartholomew's.
        lambda_ : float, str or PhiDivergence
            The power, or a name as in ``scipy.stats.power_divergence``.
        method : {"asymptotic", "permutation", "exact", "bootstrap"}
            Permutation draws tables with both margins fixed in each stratum, and exact
            lists them all. Bootstrap draws each group from the null fit. With clusters,
            permutation and exact move the clusters, and there is no bootstrap.
        n_resamples : int
            The number of tables drawn.
        rng : int, Generator or None
            The seed of those draws.
        n_jobs : int, optional
            The number of joblib workers. It never changes the result.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Martín, Mata and Pardo. Phi-divergence statistics for the likelihood ratio order: an
        approach based on log-linear models.

        Martín, Mata and Pardo (2014). Wald type and phi-divergence based test-statistics for
        isotonic binomial proportions.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> statistic, pvalue = results.test_homogeneity("S", lambda_=1)
        >>> print(f"{statistic:.4f} {pvalue:.4f}")
        8.6076 0.0181
        """
        chosen = Statistic.choose(self._spec.order, statistic, lambda_)
        plan = Resampling.read(n_resamples, rng, n_jobs)
        return publish(run(homogeneity.Homogeneity(chosen), self._fit, method, plan))

    def divergence_tests(self, lambdas: Iterable[Lambda] = PAPER_LAMBDAS) -> pd.DataFrame:
        """Run the asymptotic T and S tests of homogeneity for several lambdas.

        Parameters
        ----------
        lambdas : iterable
            Each as `lambda_` in `test_homogeneity`, which also gives the reason for NaN.

        Returns
        -------
        DataFrame
            Indexed by lambda, with columns `T`, `T_pvalue`, `S` and `S_pvalue`. With
            simulated weights, `T_pvalue_se` and `S_pvalue_se` follow.

        References
        ----------
        Martín, Mata and Pardo. Phi-divergence statistics for the likelihood ratio order: an
        approach based on log-linear models.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> results.divergence_tests([0, 1]).round(4)
                     T  T_pvalue       S  S_pvalue
        lambda
        0.0     8.7497    0.0170  8.7497    0.0170
        1.0     8.4334    0.0196  8.6076    0.0181
        """
        frame = divergence_frame(self._fit, lambdas)
        warn(divergence_caution(self._fit, frame.index), ApproximationWarning)
        return frame

    def critical_values(self, alpha: float = 0.05) -> pd.Series:
        """Return the homogeneity test's critical value, between its bounds.

        Parameters
        ----------
        alpha : float
            The level.

        Returns
        -------
        Series
            `local` uses both observed margins, and is NaN for a table too large to
            simulate. `lower` and `upper` hold for any response distribution, and
            `lower_global` and `upper_global` for any group sizes too.

        References
        ----------
        Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic
        orderings in a nonparametric context. JASA 93, 1112-1123. Theorems 2 and 3.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> results.critical_values().round(2).to_dict()
        {'lower_global': 2.71, 'lower': 4.55, 'local': 6.34, 'upper': 6.98, 'upper_global': 8.41}
        """
        self._spec.table.require_events()
        return pd.Series(homogeneity.critical_values(self._fit, check_level("alpha", alpha)))

    def test_goodness_of_fit(
        self,
        *,
        reference: str = "null",
        method: str = "asymptotic",
        n_resamples: int = 9999,
        rng: Seed = 0,
        n_jobs: int | None = None,
    ) -> HypothesisTest:
        """Test whether the data contradict the order, by the likelihood ratio statistic.

        Parameters
        ----------
        reference : {"null", "local", "least_favorable"}
            ``"null"`` supposes that every constraint binds, which is conservative in
            large samples but can reject too often in sparse tables.
            ``"local"`` counts only the active constraints, which is liberal.
            ``"least_favorable"`` holds for any margins.
        method : {"asymptotic", "auto", "permutation", "exact"}
            ``"auto"`` is the summary's test: asymptotic where that is conservative, and
            otherwise exact or by permutation. Shuffling supposes homogeneity; where that
            would empty the cells of small groups, the larger p-value is taken. A table that
            gets the rank test has its many levels merged into five first.
        n_resamples, rng, n_jobs
            As in `test_trend`.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic
        orderings in a nonparametric context. JASA 93, 1112-1123. Section 4.4.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> statistic, pvalue = results.test_goodness_of_fit(method="auto")
        >>> print(f"{statistic:.4f} {pvalue:.4f}")
        2.1285 0.7064
        """
        plan = Resampling.read(n_resamples, rng, n_jobs)
        if reference == "local":
            require_few_cells(self._spec.table, "reference='local'")
        tested = self._analysis.detail if method == "auto" else self._analysis
        outcome = goodness_of_fit_test(tested.fit, reference, method, plan)
        return publish(outcome.noting(self._analysis.merging_note if method == "auto" else ""))

    def test_strict_order(self) -> HypothesisTest:
        """Test that every inequality is strict, by the smallest unrestricted z.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence for the order. The test has little power. Where a
            constraint's counts are too few or too skewed for its z, Fisher's test decides.

        References
        ----------
        Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic
        orderings in a nonparametric context. JASA 93, 1112-1123. Section 4.6.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_proportions([20, 50, 80], 100).fit()
        >>> statistic, pvalue = results.test_strict_order()
        >>> print(f"{statistic:.4f} {pvalue:.4f}")
        4.3301 0.0000
        """
        self._spec.table.require_events()
        require_few_cells(self._spec.table, "test_strict_order()")
        return publish(run(StrictOrder(), self._fit, "asymptotic"))

    def test_ranks(
        self,
        *,
        two_sided: bool = False,
        strata: str = "pairs",
        method: str = "asymptotic",
        n_resamples: int = 9999,
        rng: Seed = 0,
        n_jobs: int | None = None,
    ) -> HypothesisTest:
        """Run the Wilcoxon or Jonckheere-Terpstra test with mid-ranks.

        Under another shape it counts the pairs of groups that the shape orders.

        Parameters
        ----------
        two_sided : bool
            Whether to test both directions.
        strata : {"pairs", "van_elteren"}
            ``"pairs"`` counts all pairs of subjects alike, so large strata dominate.
            ``"van_elteren"``, the usual choice, divides by each stratum's size plus one.
        method : {"asymptotic", "exact", "permutation", "auto"}
            Exact and permutation p-values fix both margins in each stratum, or move the
            clusters. ``"auto"`` takes one of them where the normal approximation is poor.
        n_resamples, rng, n_jobs
            As in `test_trend`.

        Returns
        -------
        HypothesisTest
            `statistic` is z, without continuity correction, and `rank_sums` holds each
            group's sum of ranks within strata.

        See Also
        --------
        test_scores : The same with scores of your own.

        References
        ----------
        Martín, Mata and Pardo. Comparing two treatments in terms of the likelihood ratio order.

        Examples
        --------
        >>> import ordlr
        >>> results = ordlr.OrderedLoglinear.from_table([[11, 8, 8, 5], [6, 4, 10, 12]]).fit()
        >>> statistic, pvalue = results.test_ranks()
        >>> print(f"{statistic:.4f} {pvalue:.4f}")
        2.2925 0.0109
        """
        sums = pd.Series(linear.rank_sums(self._counts), labelled_index([self._spec.table.group]))
        plan = Resampling.read(n_resamples, rng, n_jobs)
        two_sided = check_flag("two_sided", two_sided)
        outcome = run(linear.Ranks(strata), self._fit, method, plan, two_sided)
        return replace(publish(outcome, self._spec.direction), rank_sums=sums)

    def test_scores(
        self,
        group_scores: ArrayLike | None = None,
        response_scores: ArrayLike | None = None,
        *,
        two_sided: bool = False,
        method: str = "asymptotic",
        n_resamples: int = 9999,
        rng: Seed = 0,
        n_jobs: int | None = None,
    ) -> HypothesisTest:
        """Run the linear-by-linear, Cochran-Armitage or (with strata) Mantel test.

        Parameters
        ----------
        group_scores, response_scores : array_like, dict or Series, optional
            One number for each level. By default, levels that are rising numbers, or numerals
            such as ``"10"``, are their own scores. Others score 1, 2, and so on. Under another
            shape, a group's default is the number of groups below it less the number above.
        two_sided : bool
            Whether to test both directions.
        method, n_resamples, rng, n_jobs
            As in `test_ranks`.

        Returns
        -------
        HypothesisTest
            `statistic` is z, positive when the scores move in the model's direction.

        References
        ----------
        The tests of Cochran (1954), Armitage (1955) and Mantel (1963).

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> statistic, pvalue = results.test_scores([0, 1, 2, 4], two_sided=True)
        >>> print(f"{statistic:.4f} {pvalue:.4f}")
        2.4662 0.0137
        """
        scores = read_scores(self._spec, group_scores, response_scores)
        warn(even_scores_doubt(self._spec, group_scores, response_scores), InputWarning)
        plan = Resampling.read(n_resamples, rng, n_jobs)
        two_sided = check_flag("two_sided", two_sided)
        outcome = run(linear.Scores(*scores), self._fit, method, plan, two_sided)
        return publish(outcome, self._spec.direction)

    def test_pooled(self, *, two_sided: bool = False) -> HypothesisTest:
        """Test for one trend that all the strata share. They may be of any size.

        This is Mantel's test with the increasing scores that fit best, allowing for that choice. In
        2 by 2 strata it is the Cochran-Mantel-Haenszel test. It uses the shape, but neither
        the order nor the formula. For independent subjects, its p-value is exact or by permutation
        if an expected count, summed over the strata, is below 3.

        Parameters
        ----------
        two_sided : bool
            Whether to test both directions.

        Returns
        -------
        HypothesisTest

        References
        ----------
        The tests of Mantel and Haenszel (1959) and Mantel (1963), with the null distribution of
        Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic
        orderings in a nonparametric context. JASA 93, 1112-1123.

        Examples
        --------
        >>> import ordlr
        >>> sites = [[[12, 8], [6, 14]], [[9, 3], [7, 5]]]
        >>> results = ordlr.OrderedLoglinear.from_table(sites).fit()
        >>> statistic, pvalue = results.test_pooled(two_sided=True)
        >>> print(f"{statistic:.4f} {pvalue:.4f}")
        4.0715 0.0436
        """
        self._spec.table.require_events()
        two_sided = check_flag("two_sided", two_sided)
        outcome = run(Pooled(), self._fit, published_method(self._fit), two_sided=two_sided)
        return publish(outcome, self._spec.direction)

    def test_unordered(self) -> HypothesisTest:
        """Test whether the groups differ in any way, by the likelihood ratio statistic.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> statistic, pvalue = results.test_unordered()
        >>> print(f"{statistic:.4f} {pvalue:.4f}")
        10.8782 0.0922
        """
        return publish(run(homogeneity.Unordered(), self._fit, "asymptotic"))

    # How large is the effect, and where does it start?

    def effect_sizes(
        self,
        measure: str = "superiority",
        *,
        against: str = "first",
        reference: Any = None,
        by_stratum: bool = False,
        by_cut: bool = False,
        margin: float | tuple[float, float] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate how far the groups differ, from the counts and without the order.

        Pass `reference` to compare each group with a control, as a paper does. Without it, the
        group that is expected to be higher comes first, so an effect that agrees with the order is
        above its neutral value.

        Parameters
        ----------
        measure : str
            ``"superiority"`` is the chance that a subject of the higher group has the larger
            response, with ties counting half; ``"win_odds"`` are its odds and ``"somers_d"`` is
            twice it less 1. ``"win_ratio"`` and ``"gamma"`` are the same without ties.
            ``"odds_ratio"`` is the Mantel-Haenszel common cumulative odds ratio, and
            ``"proportional_odds"`` the one fitted by maximum likelihood. ``"risk_ratio"`` is
            Mantel and Haenszel's, for two responses or with `by_cut`. ``"shift"`` is Hodges and
            Lehmann's median difference between subjects of two groups, for a numeric response. Its
            interval is Wilcoxon's, unless the groups plainly differ in spread.
        against : {"first", "previous"}
            What each later group is compared with.
        reference : level, optional
            The group that every other is compared with. An effect above its neutral value then
            means a higher response than the reference's, whatever the model's direction.
        by_stratum : bool
            Whether to keep strata apart. By default they combine with van Elteren's weights.
        by_cut : bool
            Whether to give a row for being above each level of the response.
        margin : float or pair of floats, optional
            A limit to test, on the measure's own scale. For an odds ratio, ``1.25`` tests that the
            ratio is below 1.25, and ``0.8`` that it is above 0.8; these are tests of
            non-inferiority. ``(0.8, 1.25)`` tests that it lies between, which is equivalence.
        alpha : float
            Each interval's chance of missing. The intervals are not simultaneous.

        Returns
        -------
        DataFrame
            Columns `estimate`, `std_err`, `ci_lower` and `ci_upper`, with a row such as
            "B vs A" for each later group that has observations. With three or more, a row
            "overall" takes all the pairs of groups that the shape orders, except for
            proportional odds, the shift, or a `reference`. A `margin` adds a one-sided `pvalue`,
            which is under ``alpha / 2`` just when the interval clears it. ``attrs["note"]`` gives
            the reason for any NaN, and beside the odds ratio of pairs, the conditional one.

        Warns
        -----
        ApproximationWarning
            If many small strata bias the proportional-odds estimate.
        InputWarning
            If a `margin` is applied to the earlier group against a later one, without `reference`.

        References
        ----------
        The ratios are Mantel and Haenszel's (1959), with the variances of Liu and Agresti (1996)
        and of Greenland and Robins (1985). Proportional odds is McCullagh's (1980). The score
        limits follow Wilson (1927).

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> results.effect_sizes().round(3)
                   estimate  std_err  ci_lower  ci_upper
        operation
        B vs A        0.501    0.035     0.434     0.568
        C vs A        0.557    0.035     0.487     0.624
        D vs A        0.579    0.035     0.509     0.646
        overall       0.548    0.018     0.512     0.583
        """
        request = EffectRequest(measure, against, by_stratum, by_cut, margin, alpha, reference)
        frame = effect_frame(self._analysis, request)
        if measure == "odds_ratio":
            first = None if reference is None else reference_group(self._spec.table, reference)
            conditional = within_pairs(self._analysis.within_pairs(alpha, first))
            frame.attrs["note"] = join_notes(frame.attrs["note"], conditional)
        return frame

    def test_interaction(self, measure: str = "odds_ratio") -> HypothesisTest:
        """Test whether the strata share one effect.

        A small p-value says that the effect differs between strata, so that a pooled effect is an
        average of unlike ones. With three or more groups, the effects of all the later groups
        against the first are tested together.

        Parameters
        ----------
        measure : str
            Any measure of `effect_sizes`. Strata can agree on one and differ on another.

        Returns
        -------
        HypothesisTest
            The statistic is chi-squared. In large strata this is Woolf's test, or the Wald test of
            a regression's interaction terms. A stratum that is too small to estimate the effect
            is left out, and `note` says so.

        See Also
        --------
        ordlr.subgroup_table : The effect in each subgroup, beside this test.

        References
        ----------
        The test of Woolf (1955).

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_stroke()
        >>> results = ordlr.trend("rankin ~ treatment", data, count="count", strata="minutes")
        >>> statistic, pvalue = results.test_interaction("proportional_odds")
        >>> print(f"{statistic:.2f} {pvalue:.3f}")
        5.67 0.129
        """
        table = self._spec.table
        check_measure(measure, table.response)
        if len(table.counts) == 1:
            raise ValueError(
                "test_interaction compares strata, and this model has none. Name them, as in "
                "ordlr.trend('response ~ group', data, strata='sex'), or use ordlr.subgroup_table."
            )
        return publish(self._analysis.interaction(measure))

    def test_proportional_odds(self) -> HypothesisTest:
        """Test that one odds ratio serves every cut, against an odds ratio for each.

        Returns
        -------
        HypothesisTest
            The statistic is the deviance of the proportional-odds model. With strata or small
            counts it is Rao's score. A continuous outcome is put into five bands first. Weights
            are rescaled within each group, so that a heavy group counts for no more than its data.

        References
        ----------
        The model is that of McCullagh (1980).

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> statistic, pvalue = results.test_proportional_odds()
        >>> print(f"{statistic:.4f} {pvalue:.4f}")
        3.5637 0.3126
        """
        return publish(self._analysis.proportional_odds_test)

    def step_down(
        self,
        *,
        test: str = "trend",
        alpha: float = 0.05,
        two_sided: bool = False,
        n_resamples: int = 9999,
        rng: Seed = 0,
        n_jobs: int | None = None,
    ) -> StepDownResults:
        """Find the lowest effective group, by a trend test of ever fewer groups.

        Parameters
        ----------
        test : {"trend", "adaptive", "pooled", "ranks", "scores"}
            `test_trend`, `test_adaptive`, `test_pooled`, or `test_ranks` with van Elteren's weights
            or `test_scores` with its default scores, both by ``method="auto"``.
        alpha : float
            The chance of any false finding.
        two_sided, n_resamples, rng, n_jobs
            As in `test_trend`.

        Returns
        -------
        StepDownResults

        Warns
        -----
        ApproximationWarning
            If the response plainly turns against the trend between two groups.

        References
        ----------
        The closed testing of Marcus, Peritz and Gabriel (1976).

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> steps = results.step_down()
        >>> steps.lowest_effective, steps.highest_no_effect
        ('D', 'C')
        """
        if not self._spec.shape.is_chain:
            raise ValueError(
                "step_down has no meaning unless shape='monotone': under this shape a higher group "
                "need not have the larger effect. Use test_trend() for the shape itself, and "
                "contrasts('control', method='max_t') for each group."
            )
        alpha, two_sided = check_level("alpha", alpha), check_flag("two_sided", two_sided)
        plan = Resampling.read(n_resamples, rng, n_jobs)
        warn(even_scores_doubt(self._spec) if test == "scores" else "", InputWarning)
        found = list(steps(self._fit, plan, two_sided, named_test(test, self._spec)))
        table = self._spec.table
        is_rising = self._spec.decreasing == bool(found[0][1].is_opposite)
        caution = ""
        if reversal := self._analysis.reversal(is_rising, PLAIN_FINDING):
            method = "exact" if self._spec.sampling.is_independent else "max_t"
            caution = (
                f"The order does not fit: {names.reversal_words(table, reversal)}. A "
                "step-down relies on the order, so its conclusion may be wrong. Check direction=, "
                f"or compare each group with the first by contrasts('control', method={method!r})."
            )
        warn(caution, ApproximationWarning)
        note = join_notes(caution, names.numbering_note(table))
        return collect(
            found, conclude(self._fit, found, alpha), table.group, alpha, two_sided, note
        )

    def probability_bands(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give confidence bands for the share above each cut, for all groups at once.

        If the order holds, a band covers every group at any sample size; under clusters or
        weights, approximately. Each cut and each stratum has its own band.

        Parameters
        ----------
        alpha : float
            A band's chance of missing any group.

        Returns
        -------
        DataFrame
            Indexed by group (under strata) and cut, with columns `observed`, `fitted`,
            `lower` and `upper`.

        Warns
        -----
        ApproximationWarning
            If limits cross, which is evidence against the order. They are then widened.

        References
        ----------
        The bands of Dimitriadis and others (2023).

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> results.probability_bands().loc["D"].round(3)
                            observed  fitted  lower  upper
        side_effects above
        None                   0.505   0.505  0.392  0.642
        Slight                 0.150   0.150  0.081  0.269
        """
        frame = band_frame(self._spec, self._fit, alpha)
        warn(frame.attrs["note"], ApproximationWarning)
        return frame

    def contrasts(
        self,
        family: str | Mapping[Any, Any] = "splits",
        *,
        alpha: float = 0.05,
        variance: str = "both",
        one_sided: bool = False,
        null: str | None = None,
        method: str = "sverdrup",
        pooled: bool = False,
    ) -> ContrastResults:
        """Find where the groups differ, by simultaneous contrasts.

        Estimates come from the model's fit without the order.

        Parameters
        ----------
        family : str or dict
            ``"splits"``, ``"control"``, ``"probabilities"``, ``"cumulative"``,
            ``"log_odds_ratios"`` or ``"mean_scores"``, which follow the shape. Or a dict
            from names to cell weights (an array, or a frame labelled like `observed`) or to
            functions of the array of P(response given group), which is (I, J), or (S, I, J)
            with strata.
        alpha : float
            The chance of any false finding, in large samples.
        variance : {"both", "null", "estimated"}
            Sverdrup's method A takes variances at the null fit, and B estimates them.
            The default gives each contrast the more cautious of the two.
        one_sided : bool
            Whether to look for positive contrasts only. The guarantee then covers this
            family's non-negative combinations, and not every contrast.
        null : str, optional
            A formula for the null hypothesis, if it is not that all groups are alike.
        method : {"sverdrup", "max_t", "exact"}
            Sverdrup's method covers every contrast, even one chosen afterwards. The other
            two cover just this family, fixed in advance: ``"max_t"`` by the joint distribution
            of its z values, and ``"exact"``, which holds at any sample size, by Fisher's
            tests of the counts with Holm's adjustment.
        pooled : bool
            Whether to combine the strata's counts, with Mantel and Haenszel's weights.

        Returns
        -------
        ContrastResults

        References
        ----------
        Sverdrup (1984). The method of multiple comparison by a delta-method and its relationship to
        the likelihood ratio test.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> frame = results.contrasts(one_sided=True).summary_frame()
        >>> frame.index[frame["significant"]].tolist()
        ['C and D vs A and B: side_effects above None']
        """
        self._spec.table.require_events()
        if not pooled:
            require_few_cells(self._spec.table, "contrasts() without pooled=True")
        request = ContrastRequest(self._spec, self._fit, family, method, pooled, variance)
        return table_contrasts(request, alpha, one_sided, null, capture_environment(0))

    # The report and the plots

    def report(
        self,
        *,
        test: str | None = None,
        two_sided: bool = True,
        reference: Any = None,
        measure: str | None = None,
        alpha: float = 0.05,
    ) -> StudyReport:
        """Write the paragraph, the table and the methods statement for a paper.

        Parameters
        ----------
        test : {None, "adaptive", "ranks", "scores"}
            The trend test, which also serves the step-down. The default is the one that `summary`
            leads with: `test_trend`, or with strata `test_pooled`. The others are `test_adaptive`,
            and `test_ranks` (with van Elteren's weights) and `test_scores` by ``method="auto"``.
        two_sided : bool
            Whether to test both directions, and report the one that is found. If False, only the
            model's `direction` is tested.
        reference : level, optional
            The group that the others are compared with. By default it is the first.
        measure : str, optional
            Any measure of `effect_sizes`. The default is the odds ratio, or for a continuous
            outcome the shift, unless a third of its values are the same.
        alpha : float
            The level of the test, and each interval's chance of missing.

        Returns
        -------
        StudyReport
            Print it, or use its `text`, `table` and `methods`.

        See Also
        --------
        summary : A fuller account, for the statistician.

        Examples
        --------
        >>> import ordlr
        >>> data = {"arm": ["control", "treated"], "death": [40, 20], "n": 200}
        >>> results = ordlr.trend("death ~ arm", data, trials="n", levels={"arm": data["arm"]})
        >>> results.report().table
               arm    n death, n (%)  odds ratio (95% CI)
        0  control  200    40 (20.0)            reference
        1  treated  200    20 (10.0)  0.44 (0.25 to 0.79)
        2  p-value                                  0.005
        """
        if test == "scores":
            warn(even_scores_doubt(self._spec), InputWarning)
        paper = Paper.of(self._analysis, PaperRequest(test, two_sided, reference, measure, alpha))
        return StudyReport(paragraph(paper), paper_table(paper), methods(paper))

    def summary(self, alpha: float = 0.05) -> Report:
        """Write the statistician's account: the findings, then the data, tests and contrasts.

        Parameters
        ----------
        alpha : float
            The level of its conclusions and intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> report = results.summary()
        >>> print(str(report).splitlines()[0])
        Ordered comparison of side_effects by operation
        """
        return write_report(Contents.of(self._analysis, check_level("alpha", alpha)))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the summary's headline figures as one row, to stack with ``pd.concat``.

        Parameters
        ----------
        alpha : float
            The level of the intervals, and of the verdict on the order.

        Returns
        -------
        DataFrame
            Indexed by the response's name. After `nobs` come the trend test's `statistic`,
            one-sided `pvalue`, `pvalue_two_sided`, `pvalue_se` and `method`; the overall
            `superiority` and `win_odds`, each with its `_lower` and `_upper`; the order's
            `fit_pvalue` and `fit_verdict`; a `note`; and the test across strata,
            `pooled_pvalue` and `pooled_two_sided_pvalue`, which are NaN without strata. With
            strata, those two are the ones that the summary leads with.

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> results.summary_frame()[["pvalue", "superiority", "fit_verdict"]].round(3)
                      pvalue  superiority fit_verdict
        response
        side_effects   0.019        0.548  consistent
        """
        return headline_frame(self._analysis, check_level("alpha", alpha))

    def __repr__(self) -> str:
        spec = self._spec
        return (
            f"<OrderedLoglinearResults: {spec.model_matrix.formula}, {self._fit.ordering}, "
            f"n = {self.nobs:,.10g}; see summary()>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def plot_trend(self, ax: Any = None) -> Any:
        """Draw the trend, in the way that suits the data.

        Events and grades are drawn as the share above each cut, with the fit and its confidence
        band. Tanks or litters appear as open circles. A few strata stand side by side, and many are
        pooled. A dashed line marks the highest group at which the summary's step-down finds no
        effect, if the order fits. If the data run significantly against the model's direction, the
        fit follows the data, and the title says so.

        A continuous outcome gets a box for each group. Pairs get a line for each change.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> figure = results.plot_trend()
        >>> figure.axes[0].get_ylabel()
        'P(side_effects above the cut)'
        """
        return plot_suited_trend(self._analysis, ax)

    def plot_shift(self, ax: Any = None, *, by_stratum: bool = False) -> Any:
        """Draw one stacked bar for each group, with its n and percentages.

        The axis says whether those are observed, weighted or adjusted.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
        by_stratum : bool
            Whether to draw the bars of each stratum or visit, and not their sums.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> figure = results.plot_shift()
        >>> figure.axes[0].get_xlabel()
        'Observed percentage of the group'
        """
        return plot_shift(
            self._analysis.plotted.spec.table, check_flag("by_stratum", by_stratum), ax
        )

    def plot_fit(self, ax: Any = None) -> Any:
        """Draw each group's observed distribution beside its fitted one.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> figure = results.plot_fit()
        >>> figure.axes[0].get_title()
        'Observed, and fitted in increasing likelihood ratio order'
        """
        plotted = self._analysis.plotted
        return plot_fit(plotted.spec, plotted.spec.restore(plotted.fit.fitted), ax)

    def plot_divergence(self, ax: Any = None) -> Any:
        """Draw the p-values of T and S against lambda.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import ordlr
        >>> data = ordlr.datasets.load_ulcer()
        >>> results = ordlr.trend("side_effects ~ operation", data, count="count")
        >>> figure = results.plot_divergence()
        >>> figure.axes[0].get_ylabel()
        'Asymptotic p-value'
        """
        return plot_divergence(self.divergence_tests(LAMBDA_GRID), ax)
