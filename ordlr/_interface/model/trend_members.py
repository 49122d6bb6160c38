"""The members of the results that ask whether there is a trend, and whether the order fits."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ordlr._common.cautions import ApproximationWarning, warn
from ordlr._common.checks import check_choice, check_flag, check_level
from ordlr._common.types import Seed
from ordlr._inference.sampling.dependent import NO_VARIANCE
from ordlr._inference.testing import homogeneity, linear
from ordlr._inference.testing.goodness_of_fit import goodness_of_fit_test
from ordlr._inference.testing.pooled import pooled_test
from ordlr._inference.testing.resampling import METHODS, Resampling
from ordlr._inference.testing.statistics import Statistic
from ordlr._inference.testing.strict import strict_order_test
from ordlr._inference.testing.trend import trend_test
from ordlr._input.tables.table import labelled_index, require_few_cells
from ordlr._interface.model.analysis import Analysis
from ordlr._interface.model.result_frames import PAPER_LAMBDAS, divergence_caution, divergence_frame
from ordlr._interface.model.scores import read_scores
from ordlr._interface.model.statsmodels_members import ParameterResults
from ordlr._interface.report.hypothesis_test import HypothesisTest, public_law, publish
from ordlr._math.divergence import Lambda


class TrendMembers(ParameterResults):
    """The tests."""

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(self._spec, self._fit)

    @property
    def null_distribution(self) -> Any:
        """The law of the homogeneity statistics, or its upper bound for a huge table.

        It is a `ChiBarSquared`, unless there are clusters, weights or an estimated peak.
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
        """Test for a trend, by a statistic and a method that are sound for this table.

        With all expected counts at least 5 that is T at lambda 2/3 and its asymptotic law.
        With small counts or small strata it is G-squared, with an exact or permutation p-value,
        or the design's own law under clusters or weights. A measurement, or a table too large
        for those, gets the rank test. The result says which was used, and why.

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
        """
        plan = Resampling.read(n_resamples, rng, n_jobs)
        outcome = trend_test(self._fit, plan, check_flag("two_sided", two_sided))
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
        """
        chosen = Statistic.choose(self._spec.order, statistic, lambda_)
        plan = Resampling.read(n_resamples, rng, n_jobs)
        if check_choice("method", method, ("asymptotic", *METHODS)) == "asymptotic":
            return publish(homogeneity.asymptotic_test(self._fit, chosen))
        return publish(homogeneity.resampled_test(self._fit, chosen, method, plan))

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
        """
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
        """Test the order against the same model without it, by G-squared.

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
        """
        require_few_cells(self._spec.table, "test_strict_order()")
        return publish(strict_order_test(self._fit))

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
            clusters. ``"auto"`` takes one of them where the normal law is rough.
        n_resamples, rng, n_jobs
            As in `test_trend`.

        Returns
        -------
        HypothesisTest
            `statistic` is z, without continuity correction, and `rank_sums` holds each
            group's sum of ranks within strata.
        """
        sums = pd.Series(linear.rank_sums(self._counts), labelled_index([self._spec.table.group]))
        plan = Resampling.read(n_resamples, rng, n_jobs)
        two_sided = check_flag("two_sided", two_sided)
        outcome = linear.rank_test(self._fit, plan, two_sided, method, strata)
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
            One number for each level. By default, rising numeric levels are their own
            scores, and others score 1, 2, and so on. Under another shape, a group's default
            is the number of groups below it less the number above.
        two_sided : bool
            Whether to test both directions.
        method, n_resamples, rng, n_jobs
            As in `test_ranks`.

        Returns
        -------
        HypothesisTest
            `statistic` is z, positive when the scores move in the model's direction.
        """
        scores = read_scores(self._spec, group_scores, response_scores)
        plan = Resampling.read(n_resamples, rng, n_jobs)
        two_sided = check_flag("two_sided", two_sided)
        outcome = linear.score_test(*scores, self._fit, plan, two_sided, method)
        return publish(outcome, self._spec.direction)

    def test_pooled(self, *, two_sided: bool = False) -> HypothesisTest:
        """Test for one association across strata of any size, given their margins.

        This is the Mantel test at the best rising scores, with the law of that maximum. In
        2 by 2 strata it is the Cochran-Mantel-Haenszel test. It uses the shape, but neither
        the order nor the formula. Its p-value is exact or by permutation if an expected count,
        summed over the strata, is below 3.

        Parameters
        ----------
        two_sided : bool
            Whether to test both directions.

        Returns
        -------
        HypothesisTest
        """
        outcome = pooled_test(self._fit, Resampling.usual(), check_flag("two_sided", two_sided))
        return publish(outcome, self._spec.direction)

    def test_unordered(self) -> HypothesisTest:
        """Test equal distributions against the model with no order, by G-squared.

        Returns
        -------
        HypothesisTest
        """
        return publish(homogeneity.unordered_test(self._fit))
