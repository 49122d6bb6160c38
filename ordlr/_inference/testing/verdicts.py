"""What to believe about a table: whether there is a trend, and whether the order fits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ordlr._inference import thresholds
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.testing import reliability
from ordlr._inference.testing.goodness_of_fit import goodness_of_fit_test
from ordlr._inference.testing.homogeneity import asymptotic_test
from ordlr._inference.testing.pooled import pooled_test
from ordlr._inference.testing.resampling import Resampling
from ordlr._inference.testing.statistics import CRESSIE_READ, G_SQUARED
from ordlr._inference.testing.trend import trend_method, trend_test
from ordlr._inference.testing.trend_rule import TrendMethod
from ordlr._math import work
from ordlr._math.divergence import deviance
from ordlr._math.laws.mixture import Mixture
from ordlr._math.tables import null_fit
from ordlr._math.work import ROUGH

FITS, IN_DOUBT, DOES_NOT_FIT, UNTESTED = "consistent", "in doubt", "does not fit", "not tested"


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The tests to conclude from, each found on first use."""

    fit: FittedTable
    is_stratified: bool = False

    @cached_property
    def trend(self) -> Outcome:
        """The recommended test."""
        return trend_test(self.fit, Resampling.usual())

    @cached_property
    def opposite(self) -> Outcome:
        """The same in the other direction."""
        return trend_test(self.fit.opposite, Resampling.usual())

    @property
    def two_sided(self) -> Outcome:
        """The recommended test, for either direction."""
        return self.trend.either_way(self.opposite)

    @cached_property
    def pooled(self) -> Outcome | None:
        """The test of one trend across the strata, unless the trend test is already that."""
        if not self.is_stratified or self._trend_pools:
            return None
        try:
            return pooled_test(self.fit, Resampling.usual())
        except ValueError:  # the table or its shape has too many rising scores
            return None

    @cached_property
    def _trend_pools(self) -> bool:
        return trend_method(self.fit) in (TrendMethod.RANKS, TrendMethod.POOLED)

    @property
    def leads_across_strata(self) -> bool:
        """Whether the verdict is that of a test which pools several strata."""
        return self.is_stratified and (self._trend_pools or self.pooled is not None)

    @property
    def lead(self) -> Outcome:
        """The test that gives the verdict: with strata the pooled one, like the pooled effect."""
        return self.pooled or self.trend

    @cached_property
    def lead_opposite(self) -> Outcome:
        """The same in the other direction."""
        return pooled_test(self.fit.opposite, Resampling.usual()) if self.pooled else self.opposite

    @property
    def lead_two_sided(self) -> Outcome:
        """The same for either direction."""
        return self.lead.either_way(self.lead_opposite)

    @cached_property
    def goodness_of_fit(self) -> Outcome:
        """The test of the order that holds its size."""
        return goodness_of_fit_test(self.fit, "null", "auto", Resampling.usual())

    def liberal_pvalue(self, alpha: float) -> float | None:
        """Return the local reference's p-value, where it could cast doubt on the order."""
        fit, test = self.fit, self.goodness_of_fit
        if not (test.pvalue > alpha and test.statistic > 0) or test.method != "asymptotic":
            return None
        n_active = sum(
            int(fit.alternative.order.active(table, fit.graph).sum()) for table in fit.fitted
        )
        if (
            n_active > work.MOST_ACTIVE_IN_A_SUMMARY
            or len(fit.candidates) > 1
            or reliability.inflates_deviance(fit)
        ):
            return None
        roughly = replace(fit, effort=ROUGH)
        return float(goodness_of_fit_test(roughly, "local", "asymptotic", Resampling()).pvalue)

    def on_the_order(self, alpha: float, liberal: float | None) -> str:
        """Return the verdict on the order, given `liberal_pvalue`."""
        if np.isnan(self.goodness_of_fit.pvalue):
            return UNTESTED
        if self.goodness_of_fit.pvalue <= alpha:
            return DOES_NOT_FIT
        return IN_DOUBT if liberal is not None and liberal <= alpha else FITS

    @cached_property
    def asymptotics_mislead(self) -> bool:
        """Whether the asymptotic T or G-squared is too wrong to show."""
        return any(
            asymptotic_test(self.fit, statistic).caution for statistic in (CRESSIE_READ, G_SQUARED)
        )

    @property
    def estimates_are_biased(self) -> bool:
        """Whether small strata make the fitted odds ratios meaningless."""
        return reliability.strata_mislead(self.fit, self.fit.alternative.dimension / 2)

    @property
    def needs_exact_contrasts(self) -> bool:
        """Whether counts are too small for Sverdrup's contrasts, and allow exact ones."""
        fit = self.fit
        pooled = null_fit(self.fit.counts.sum(axis=0))
        small = (
            reliability.is_sparse(fit.expected)
            or pooled[pooled > 0].min() < thresholds.SMALL_FOR_CONTRASTS
        )
        return bool(small) and fit.sampling.shuffles(fit.counts) is not None

    def formula_fit(self) -> tuple[float, int, float] | None:
        """Return a smaller formula's own deviance, df and p-value, if these can be trusted."""
        fit = self.fit
        free, converged = self.fit.unconstrained
        if not (converged and fit.sampling.is_independent) or reliability.is_sparse(fit.expected):
            return None
        df = int(reliability.degrees(fit.null).sum()) - fit.alternative.dimension
        misfit = float(deviance(fit.counts, free))
        # Many modest counts inflate a deviance, even when none is small.
        scaled = misfit
        if reliability.inflates_deviance(fit):
            scaled /= 1 + float(reliability.cell_inflation(free))
        return (misfit, df, float(Mixture.chi2(df).pvalue(scaled))) if df > 0 else None
