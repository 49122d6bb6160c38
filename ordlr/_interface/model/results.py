"""The results class, which labels what the array layers compute."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ordlr._inference.hypothesis_test import HypothesisTest
from ordlr._inference.parallel import Workers
from ordlr._inference.testing import asymptotic, resampling
from ordlr._inference.testing.ranks import rank_sums
from ordlr._inference.testing.statistics import Statistic
from ordlr._input.formula import capture_environment
from ordlr._input.table import labelled_index
from ordlr._interface.model.result_frames import PAPER_LAMBDAS, divergence_frame, odds_ratio_frame
from ordlr._interface.model.statsmodels_members import ParameterResults
from ordlr._interface.model.table_contrasts import table_contrasts
from ordlr._interface.report import plots
from ordlr._interface.report.contrast_results import ContrastResults
from ordlr._interface.report.rendering import Report
from ordlr._interface.report.sections import write_report
from ordlr._math.checks import check_choice, check_integer, check_level, is_whole, make_generator
from ordlr._math.divergence import Lambda
from ordlr._math.laws.chibar import ChiBarSquared
from ordlr._math.tables import row_shares
from ordlr._math.types import Seed


class OrderedLoglinearResults(ParameterResults):
    """An ordered fit with its tests, contrasts and report, from `OrderedLoglinear.fit`.

    This is a statsmodels ``LikelihoodModelResults``. Its `params`, `bse` and Wald tests
    come from the inverse information and ignore the order constraints; the tests
    named ``test_*`` allow for them.
    """

    @property
    def observed(self) -> pd.DataFrame:
        """The counts, with groups (under strata) in rows and responses in columns."""
        frame = self._spec.table.frame(self._counts)
        return frame.round().astype("int64") if is_whole(self._counts) else frame

    @property
    def fitted(self) -> pd.DataFrame:
        """The expected counts under the order."""
        return self._spec.table.frame(self._means)

    @property
    def fitted_null(self) -> pd.DataFrame:
        """The expected counts under homogeneity."""
        return self._spec.table.frame(self._spec.turn(self._fit.null))

    @property
    def probabilities(self) -> pd.DataFrame:
        """P(response given group) under the order; NaN for an empty group."""
        return self._spec.table.frame(row_shares(self._means, empty=float("nan")))

    @property
    def null_distribution(self) -> ChiBarSquared:
        """The law of the homogeneity statistics, or its upper bound for a huge table."""
        return ChiBarSquared(self._fit.null_law)

    def odds_ratios(self) -> pd.DataFrame:
        """Return the odds ratios that the order keeps at 1 or above.

        They are local, continuation or cumulative odds ratios, for the likelihood
        ratio, hazard-rate and stochastic order. Each compares neighbouring non-empty
        groups, with the group expected to be higher first, so they are turned round
        for a decreasing order.

        Returns
        -------
        DataFrame
            Columns `observed`, `fitted` and `active` (the fitted ratio is 1). A ratio
            of 0 to 0 is NaN.
        """
        return odds_ratio_frame(self._spec, self._fit)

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
        """Test equal distributions against the order.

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
            lists them all. Bootstrap draws each group from the null fit.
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
        plan = resampling.Resampling(
            check_choice("method", method, ("asymptotic", *resampling.METHODS)),
            check_integer("n_resamples", n_resamples),
            make_generator(rng),
            Workers(n_jobs),
        )
        if method == "asymptotic":
            return asymptotic.homogeneity_test(self._fit, self._spec.direction, chosen)
        return resampling.resampled_test(self._fit, self._spec.direction, chosen, plan)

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
        return divergence_frame(self._fit, lambdas)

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
        return pd.Series(asymptotic.critical_values(self._fit, check_level("alpha", alpha)))

    def test_goodness_of_fit(self, *, reference: str = "null") -> HypothesisTest:
        """Test the order against the same model without it, by G-squared.

        Parameters
        ----------
        reference : {"null", "local", "least_favorable"}
            ``"null"`` supposes that every constraint binds, which is conservative in
            large samples but can reject too often in sparse tables.
            ``"local"`` counts only the active constraints, which is liberal.
            ``"least_favorable"`` holds for any margins.

        Returns
        -------
        HypothesisTest
        """
        return asymptotic.goodness_of_fit_test(self._fit, self._spec.direction, reference)

    def test_strict_order(self) -> HypothesisTest:
        """Test that every inequality is strict, by the smallest unrestricted z.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence for the order. The test has little power.
        """
        return asymptotic.strict_order_test(self._fit, self._spec.direction)

    def test_ranks(self) -> HypothesisTest:
        """Run the one-sided Wilcoxon or Jonckheere-Terpstra test with mid-ranks.

        Returns
        -------
        HypothesisTest
            `statistic` is z, without continuity correction, and `rank_sums` holds each
            group's sum of ranks within strata.
        """
        sums = pd.Series(rank_sums(self._counts), labelled_index([self._spec.table.group]))
        return replace(asymptotic.rank_test(self._fit, self._spec.direction), rank_sums=sums)

    def contrasts(
        self,
        family: str | Mapping[Any, Any] = "splits",
        *,
        alpha: float = 0.05,
        variance: str = "both",
        one_sided: bool = False,
        null: str | None = None,
    ) -> ContrastResults:
        """Find where the groups differ, by Sverdrup's simultaneous contrasts.

        Estimates come from the model's fit without the order.

        Parameters
        ----------
        family : str or dict
            ``"splits"``, ``"probabilities"``, ``"cumulative"``, ``"log_odds_ratios"``
            or ``"mean_scores"``. Or a dict from names to cell weights (an array, or a
            frame labelled like `observed`) or to functions of the array of
            P(response given group), which is (I, J), or (S, I, J) with strata.
        alpha : float
            The chance of any false finding, in large samples.
        variance : {"both", "null", "estimated"}
            Sverdrup's method A takes variances at the null fit, and B estimates them.
            The default gives each contrast the more cautious of the two.
        one_sided : bool
            Whether to look for positive contrasts only. The guarantee then covers this
            family's non-negative combinations, and not every contrast.
        null : str, optional
            A formula for another null state than homogeneity within strata.

        Returns
        -------
        ContrastResults
        """
        scope = capture_environment(0)
        return table_contrasts(
            self._spec, self._fit, family, alpha, variance, one_sided, null, scope
        )

    def summary(self, alpha: float = 0.05) -> Report:
        """Write the report: data, tests, the order's fit, odds ratios and contrasts.

        Parameters
        ----------
        alpha : float
            The level of its conclusions and intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_html``, ``as_latex`` or ``as_csv``.
        """
        return write_report(self._spec, self._fit, check_level("alpha", alpha))

    def plot_fit(self, ax: Any = None) -> Any:
        """Draw each group's observed distribution beside its fitted one.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.plot_fit(self._spec, self._means, ax)

    def plot_divergence(self, ax: Any = None) -> Any:
        """Draw the p-values of T and S against lambda.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.plot_divergence(self.divergence_tests(plots.LAMBDA_GRID), ax)
