"""The members of the results that ask how large the effect is, and where it starts."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ordlr._common.cautions import ApproximationWarning, warn
from ordlr._common.checks import check_flag, check_level
from ordlr._common.types import Seed
from ordlr._inference.effects.step_down import conclude, steps
from ordlr._inference.outcome import join_notes
from ordlr._inference.testing.resampling import Resampling
from ordlr._input.formulas.formula import capture_environment
from ordlr._input.tables.table import require_few_cells
from ordlr._interface.model.band_frame import band_frame
from ordlr._interface.model.effect_frames import EffectRequest, effect_frame
from ordlr._interface.model.named_tests import named_test
from ordlr._interface.model.table_contrasts import Request, table_contrasts
from ordlr._interface.model.trend_members import TrendMembers
from ordlr._interface.report.contrast_results import ContrastResults
from ordlr._interface.report.effect_findings import within_pairs
from ordlr._interface.report.hypothesis_test import HypothesisTest, publish
from ordlr._interface.report.step_down_results import StepDownResults, collect


class EffectMembers(TrendMembers):
    """Effect sizes, the step-down, bands and contrasts."""

    def effect_sizes(
        self,
        measure: str = "superiority",
        *,
        against: str = "first",
        by_stratum: bool = False,
        by_cut: bool = False,
        margin: float | tuple[float, float] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate how far the groups differ, from the counts and without the order.

        The group expected to be higher comes first, so an effect that agrees with the order
        is above its neutral value.

        Parameters
        ----------
        measure : str
            ``"superiority"`` is the chance that a subject of the higher group has the larger
            response, with ties counting half; ``"win_odds"`` are its odds and ``"somers_d"`` is
            twice it less 1. ``"win_ratio"`` and ``"gamma"`` are the same without ties.
            ``"odds_ratio"`` is the Mantel-Haenszel common cumulative odds ratio, and
            ``"proportional_odds"`` the one fitted by maximum likelihood. ``"risk_ratio"`` is
            Mantel and Haenszel's, for two responses or with `by_cut`.
        against : {"first", "previous"}
            What each later group is compared with.
        by_stratum : bool
            Whether to keep strata apart. By default they combine with van Elteren's weights.
        by_cut : bool
            Whether to give a row for being above each level of the response.
        margin : float or pair of floats, optional
            On the measure's own scale. A number tests non-inferiority: that the effect is on the
            neutral side of it. A pair tests equivalence: that the effect lies between them.
        alpha : float
            Each interval's chance of missing. The intervals are not simultaneous.

        Returns
        -------
        DataFrame
            Columns `estimate`, `std_err`, `ci_lower` and `ci_upper`, with a row such as
            "B vs A" for each later group that has observations. With three or more, a row
            "overall" takes all the pairs of groups that the shape orders, except under
            proportional odds. A `margin` adds a one-sided `pvalue`, which is under ``alpha / 2``
            just when the interval clears it. ``attrs["note"]`` gives the reason for any NaN,
            and beside the odds ratio of pairs, the conditional one.

        Warns
        -----
        ApproximationWarning
            If many small strata bias the proportional-odds estimate.
        """
        request = EffectRequest(measure, against, by_stratum, by_cut, margin, alpha)
        frame = effect_frame(self._analysis, request)
        if measure == "odds_ratio":
            frame.attrs["note"] = join_notes(
                frame.attrs["note"], within_pairs(self._analysis, alpha)
            )
        return frame

    def test_proportional_odds(self) -> HypothesisTest:
        """Test that one odds ratio serves every cut, against an odds ratio for each.

        Returns
        -------
        HypothesisTest
            The statistic is the deviance of the proportional-odds model. With strata or small
            counts it is Rao's score. A measurement's levels are merged into five first.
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
        test : {"trend", "pooled", "ranks", "scores"}
            `test_trend`, `test_pooled`, or `test_ranks` with van Elteren's weights or
            `test_scores` with its default scores, both by ``method="auto"``.
        alpha : float
            The chance of any false finding.
        two_sided, n_resamples, rng, n_jobs
            As in `test_trend`.

        Returns
        -------
        StepDownResults
        """
        if not self._spec.shape.is_chain:
            raise ValueError(
                "step_down has no meaning unless shape='monotone': under this shape a higher group "
                "need not have the larger effect. Use contrasts('control', method='max_t')."
            )
        alpha, two_sided = check_level("alpha", alpha), check_flag("two_sided", two_sided)
        plan = Resampling.read(n_resamples, rng, n_jobs)
        found = list(steps(self._fit, plan, two_sided, named_test(test, self._spec)))
        return collect(
            found, conclude(self._fit, found, alpha), self._spec.table.group, alpha, two_sided
        )

    def probability_bands(self, alpha: float = 0.05) -> pd.DataFrame:
        """Bound P(response above each cut), for all groups at once.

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
            A formula for another null state than homogeneity within strata.
        method : {"sverdrup", "max_t", "exact"}
            Sverdrup's method covers every contrast, even one chosen afterwards. The other
            two cover just this family, fixed in advance: ``"max_t"`` by the joint normal law
            of its z values, and ``"exact"``, which holds at any sample size, by Fisher's
            tests of the counts with Holm's adjustment.
        pooled : bool
            Whether to combine the strata's counts, with Mantel and Haenszel's weights.

        Returns
        -------
        ContrastResults
        """
        if not pooled:
            require_few_cells(self._spec.table, "contrasts() without pooled=True")
        request = Request(self._spec, self._fit, family, method, pooled, variance)
        return table_contrasts(request, alpha, one_sided, null, capture_environment(0))
