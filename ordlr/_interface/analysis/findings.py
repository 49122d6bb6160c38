"""What the data show, as frozen records: whether there is a trend, how large, and the order's fit.

Each record is computed once, by its `of`. The summary and the frames only put it into words.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.intervals import Estimate, Share
from ordlr._inference.effects.measures import MEASURES, ODDS, SHARE
from ordlr._inference.effects.pairs import Pairing, shares_of_each
from ordlr._inference.effects.score_limits import NEUTRAL
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.resampling.tails import Resampling
from ordlr._inference.testing import reliability
from ordlr._inference.testing.driver import run
from ordlr._inference.testing.goodness_of_fit import goodness_of_fit_test
from ordlr._inference.testing.pooled import Pooled
from ordlr._inference.testing.trend import Trend
from ordlr._inference.testing.trend_rule import TrendMethod, trend_method
from ordlr._interface.analysis.specification import Specification
from ordlr._math import work
from ordlr._math.divergence import deviance
from ordlr._math.laws.mixture import Mixture
from ordlr._math.orders.graphs import chain
from ordlr._math.ties import TIE, tied

FITS, IN_DOUBT, DOES_NOT_FIT, UNTESTED = "consistent", "in doubt", "does not fit", "not tested"

_OVERALL_MEASURES = ("superiority", "odds_ratio")


@dataclass(frozen=True, eq=False)
class TrendFinding:
    """Whether there is a trend. Each test is two-sided, and holds both of its `sides`.

    Attributes
    ----------
    trend
        The recommended test.
    pooled
        The test of one trend across the strata, unless the trend test is already that.
    is_across_strata
        Whether the verdict is that of a test which pools several strata.
    strongest_stratum
        The stratum that adds most to the trend test, if there is a pooled one beside it.
    can_be_opposed
        Whether the opposite direction speaks against the order. It does not for an unknown peak,
        since an umbrella with its peak at an end is also one turned upside down.
    """

    trend: Outcome
    pooled: Outcome | None
    is_across_strata: bool
    strongest_stratum: int | None
    can_be_opposed: bool

    @classmethod
    def of(cls, spec: Specification, fit: FittedTable) -> Self:
        """Run the tests."""
        is_stratified = len(spec.table.counts) > 1
        trend_pools = trend_method(fit) in (TrendMethod.RANKS, TrendMethod.POOLED)
        pooled = strongest = None
        if is_stratified and not trend_pools:
            try:
                pooled = run(Pooled(), fit, two_sided=True)
            except ValueError:  # the table or its shape has too many rising scores
                pass
            else:
                fitted, null = spec.restore(fit.fitted), spec.restore(fit.null)
                strongest = int(tied(deviance(fitted[:, None], null[:, None])).argmax())
        is_across_strata = is_stratified and (trend_pools or pooled is not None)
        trend = run(Trend(), fit, two_sided=True)
        return cls(trend, pooled, is_across_strata, strongest, not spec.shape.is_searched)

    @property
    def two_sided(self) -> Outcome:
        """The test that gives the verdict: with strata the pooled one, like the pooled effect."""
        return self.pooled or self.trend

    @property
    def lead(self) -> Outcome:
        """That test in the stated direction."""
        return self.two_sided.sides[0]

    @property
    def opposite(self) -> Outcome:
        """That test in the other direction."""
        return self.two_sided.sides[1]

    def is_opposed(self, alpha: float) -> bool:
        """Tell whether the opposite direction is significant, and so speaks against the order."""
        return self.can_be_opposed and self.opposite.pvalue <= alpha


@dataclass(frozen=True)
class EffectFinding:
    """How large the overall effect is, in favour of the groups that are expected to be higher."""

    superiority: Estimate
    win_odds: Estimate
    odds_ratio: Estimate

    @classmethod
    def of(cls, effects: Effects, alpha: float) -> Self:
        """Estimate the effects, with their intervals."""
        superiority, odds = (effects.overall(MEASURES[name]) for name in _OVERALL_MEASURES)
        return cls._of_shares(superiority, odds, alpha)

    @classmethod
    def of_each(cls, tables: Array, alpha: float) -> list[Self | None]:
        """Do the same for increasing tables at once, on the terms of `shares_of_each`."""
        _, n_groups, n_responses = tables.shape
        ranks = np.arange(1, n_responses + 1)
        pairings = (Pairing(chain(n_groups), MEASURES[name], ranks) for name in _OVERALL_MEASURES)
        found = zip(*(shares_of_each(tables, pairing) for pairing in pairings), strict=True)
        return [cls._of_shares(own, odds, alpha) if own and odds else None for own, odds in found]

    @classmethod
    def _of_shares(cls, superiority: Share, odds: Share, alpha: float) -> Self:
        shares = superiority.reported(SHARE, alpha)
        return cls(shares, shares.on(ODDS), odds.reported(ODDS, alpha))

    @property
    def runs_backward(self) -> bool:
        """Whether it is against the stated direction."""
        return self.superiority.value < NEUTRAL * (1 - TIE)


class PairEffect(NamedTuple):
    """A later group's effect against an earlier one."""

    earlier: int
    later: int
    effect: Estimate


class FormulaFit(NamedTuple):
    """A smaller formula's own deviance, with its degrees of freedom and p-value."""

    deviance: float
    df: int
    pvalue: float


@dataclass(frozen=True, eq=False)
class FitFinding:
    """Whether the order fits.

    Attributes
    ----------
    test
        The goodness of fit that holds its size.
    is_conservative
        Whether that is the large-sample test, which supposes that every constraint binds.
    liberal_pvalue
        That of the local reference, where it could cast doubt on the order.
    formula
        The fit of a smaller formula itself, if that can be trusted.
    """

    verdict: str
    test: Outcome
    is_conservative: bool
    liberal_pvalue: float | None
    formula: FormulaFit | None

    @classmethod
    def of(cls, fit: FittedTable, alpha: float) -> Self:
        """Run the tests."""
        test = goodness_of_fit_test(fit, "null", "auto", Resampling.usual())
        could_doubt = test.pvalue > alpha and test.statistic > 0 and test.method == "asymptotic"
        liberal = _liberal_pvalue(fit) if could_doubt else None
        verdict = IN_DOUBT if liberal is not None and liberal <= alpha else FITS
        if not test.pvalue > alpha:
            verdict = UNTESTED if np.isnan(test.pvalue) else DOES_NOT_FIT
        is_conservative = test.method == "asymptotic" and not reliability.is_sparse(fit.expected)
        formula = None if fit.alternative.saturated else _formula_fit(fit)
        return cls(verdict, test, is_conservative, liberal, formula)


def _liberal_pvalue(fit: FittedTable) -> float | None:
    n_active = sum(int(fit.order.active(table, fit.graph).sum()) for table in fit.fitted)
    is_costly = n_active > work.MOST_ACTIVE_IN_A_SUMMARY or len(fit.candidates) > 1
    if is_costly or reliability.inflates_deviance(fit):
        return None
    roughly = replace(fit, effort=work.ROUGH)
    return float(goodness_of_fit_test(roughly, "local", "asymptotic", Resampling()).pvalue)


def _formula_fit(fit: FittedTable) -> FormulaFit | None:
    free, converged = fit.unconstrained
    if not (converged and fit.sampling.is_independent) or reliability.is_sparse(fit.expected):
        return None
    df = int(reliability.degrees(fit.null).sum()) - fit.alternative.dimension
    misfit = scaled = float(deviance(fit.counts, free))
    if reliability.inflates_deviance(fit):  # as many modest counts do, even when none is small
        scaled /= 1 + float(reliability.cell_inflation(free))
    return FormulaFit(misfit, df, float(Mixture.chi2(df).pvalue(scaled))) if df > 0 else None
