"""A labelled table with its findings, and the coarser table that shows its detail.

A measurement, or a very large table, is tested by its ranks. Its cells are too many to print
or to judge one by one, so the rest of its report merges neighbouring levels. Every order that
holds among the levels also holds among the merged ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.effects import step_down
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.interaction import SharedEffect
from ordlr._inference.effects.intervals import Estimate
from ordlr._inference.effects.measures import ODDS
from ordlr._inference.effects.odds_by_cut import OneOddsRatio
from ordlr._inference.effects.pairs import conditional_odds_ratio
from ordlr._inference.effects.reversal import Reversal, find_reversal
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._inference.testing.driver import Test, run
from ordlr._inference.testing.pooled import Pooled
from ordlr._inference.testing.trend import Trend
from ordlr._inference.testing.trend_rule import TrendMethod, trend_method
from ordlr._input.formulas.model_matrix import saturated_model_matrix
from ordlr._input.tables.table import Bands, SamplingDesign, Variable
from ordlr._interface.analysis.findings import (
    DOES_NOT_FIT,
    EffectFinding,
    FitFinding,
    PairEffect,
    TrendFinding,
)
from ordlr._interface.analysis.specification import Specification
from ordlr._math import work
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import band_starts, null_fit, row_shares, row_totals

MOST_LISTED_GROUPS = 20

_OF_STANDARDISED = (
    "This tests the standardised table. A model with proportional odds given the covariates need "
    "not have them there, so a rejection says nothing against that model. To test it within the "
    "levels of a covariate, pass that covariate as strata=."
)

_Finding = TypeVar("_Finding")


@dataclass(frozen=True, eq=False)
class Analysis:
    """What the report and the plots are made from."""

    spec: Specification
    fit: FittedTable
    _known: dict[tuple[type, float], object] = field(default_factory=dict, init=False)

    @cached_property
    def trend(self) -> TrendFinding:
        """Whether there is a trend."""
        return TrendFinding.of(self.spec, self.fit)

    def effect(self, alpha: float) -> EffectFinding:
        """Return how large the overall effect is."""
        return self._found(EffectFinding, alpha, lambda: EffectFinding.of(self.effects, alpha))

    def order_fit(self, alpha: float) -> FitFinding:
        """Return whether the order fits, among the levels of `detail`."""
        return self._found(FitFinding, alpha, lambda: FitFinding.of(self.detail.fit, alpha))

    def _found(self, kind: type[_Finding], alpha: float, find: Callable[[], _Finding]) -> _Finding:
        if (kind, alpha) not in self._known:
            self._known[kind, alpha] = find()
        return cast(_Finding, self._known[kind, alpha])

    @cached_property
    def effects(self) -> Effects:
        """The effect sizes, for the groups in the user's order."""
        spec = self.spec
        graph, table = spec.turn(self.fit.graph), spec.table
        return Effects(table.counts, graph, spec.decreasing, spec.sampling, table.response.values)

    def no_effect_group(self, alpha: float, most_groups: int) -> int | None:
        """Return the step-down's highest group with no effect, unless the data belie it."""
        start = self.start(alpha, most_groups)
        if start is None or self.order_fit(alpha).verdict == DOES_NOT_FIT:
            return None
        strata_differ = self.trend.trend.sides[0].pvalue <= alpha < self.trend.lead.pvalue
        return None if strata_differ else start.highest_no_effect

    @property
    def lead_test(self) -> Test:
        """The test that gives the verdict."""
        return Pooled() if self.trend.pooled else Trend()

    def start(self, alpha: float, most_groups: int) -> step_down.Start | None:
        """Step down by the test that gives the verdict, if the groups are a short chain."""
        if not self.spec.shape.is_chain or step_down.live_groups(self.fit).size > most_groups:
            return None
        steps = step_down.quick_steps(self.fit, self.lead_test, self.trend.lead, alpha)
        return step_down.conclude(self.fit, steps, alpha)

    def last_against_first(self, alpha: float) -> PairEffect:
        """Return the last group's odds ratio against the first."""
        first, *_, last = self.spec.table.live_groups
        effect = self.effects.between("odds_ratio", first, last)
        return PairEffect(first, last, effect.reported(ODDS, alpha))

    def within_pairs(self, alpha: float, reference: int | None = None) -> Estimate | None:
        """Return the conditional odds ratio, if the data are pairs of which some changed.

        It is against a `reference` group, or else against the one that is expected to be lower.
        """
        fit = self.fit
        square = fit.sampling.pair_counts()
        if square is None or square.sum() == square.trace():
            return None
        later_is_lower = fit.graph.among(np.flatnonzero(fit.counts.any(axis=(0, 2)))).edges[0, 0]
        if reference is not None:  # the fit has the groups in reverse if the order is decreasing
            later_is_lower = (reference == self.effects.live_groups[-1]) != self.spec.decreasing
        return conditional_odds_ratio(square.T if later_is_lower else square).reported(ODDS, alpha)

    @cached_property
    def unadjusted(self) -> Effects | None:
        """The effect sizes before the table was standardised for covariates, if it was."""
        before = self.spec.table.adjustment
        if before is None:
            return None
        return replace(self.effects, counts=before.counts, sampling=before.dependent or INDEPENDENT)

    @cached_property
    def proportional_odds_test(self) -> Outcome:
        """Whether one odds ratio serves every cut, among the levels of `detail`."""
        effects = self.detail.effects
        test = OneOddsRatio(effects.proportional_odds, effects.sampling)
        outcome = run(test, self.detail.fit, "asymptotic").noting(self.merging_note)
        return outcome.noting(_OF_STANDARDISED if self.spec.table.adjustment else "")

    def interaction(self, measure: str, sets: Sequence[Array] | None = None) -> Outcome:
        """Test whether the strata, or some sets of them, share one effect."""
        sets = list(np.arange(len(self.effects.counts))[:, None]) if sets is None else sets
        return run(SharedEffect(self.effects, measure, sets), self.fit, "asymptotic")

    def strata_differ(self, measure: str, alpha: float) -> Outcome | None:
        """Return that test if it is significant, in a table with few enough strata to try it."""
        n_strata = len(self.effects.counts)
        n_estimates = n_strata * (self.effects.live_groups.size - 1)
        if n_strata == 1 or n_estimates > work.MOST_ESTIMATES_IN_A_SUMMARY:
            return None
        found = self.interaction(measure)
        return found if found.pvalue <= alpha else None

    def reversal(self, is_rising: bool, alpha: float) -> Reversal | None:
        """Return a place where the data plainly run against a monotone trend."""
        spec = self.spec
        if not spec.shape.is_chain:
            return None
        return find_reversal(spec.table.counts, spec.sampling, is_rising, alpha)

    @cached_property
    def is_ranked(self) -> bool:
        """Whether the trend test is the rank test."""
        return trend_method(self.fit) == TrendMethod.RANKS

    @cached_property
    def detail(self) -> "Analysis":
        """The analysis for the report's tables and the order's fit."""
        if not self.is_ranked:
            return self
        return self._merged(with_groups=self.spec.shape.is_chain, with_responses=True)

    @cached_property
    def plotted(self) -> "Analysis":
        """The analysis for the plots, which have room for every group."""
        return self._merged(with_groups=False, with_responses=True) if self.is_ranked else self

    @cached_property
    def listed(self) -> "Analysis":
        """The analysis for a table with a row for each group, which merges very many."""
        is_long = self.spec.table.n_live[0] > MOST_LISTED_GROUPS and self.spec.shape.is_chain
        return self._merged(with_groups=is_long, with_responses=False)

    def over_all_strata(self) -> "Analysis":
        """Return the analysis of one table that pools the strata, for a picture.

        Plain sums would show a trend wherever the groups differ in their mix of strata. So each
        group gets everyone's shares, plus its own excess over what its strata would expect.
        """
        table = self.spec.table

        def pool(values: Array) -> Array:
            return np.asarray(values.sum(axis=-3, keepdims=True))

        sums = pool(table.counts)
        shares = row_shares((null_fit(sums) + sums - pool(null_fit(table.counts))).clip(0))
        sampling = table.sampling and _merged_design(table.sampling, pool, keeps_groups=True)
        pooled = replace(
            table, counts=shares * row_totals(sums), strata=(), scores=(), sampling=sampling
        )
        spec = replace(self.spec, table=pooled, model_matrix=saturated_model_matrix(pooled))
        return Analysis(spec, spec.fitted_table())

    @property
    def merging_note(self) -> str:
        """Say which variables `detail` has merged, if any."""
        pairs = zip(self.spec.table.variables, self.detail.spec.table.variables, strict=True)
        merged = [
            f"the {len(whole.levels):,} levels of {whole.name} into {len(coarse.levels)}"
            for whole, coarse in pairs
            if whole is not coarse
        ]
        return f"This merges {' and '.join(merged)}." if merged else ""

    def _merged(self, with_groups: bool, with_responses: bool) -> "Analysis":
        spec = self.spec
        table = spec.table
        group_starts = _band_starts(table.counts.sum(axis=(0, 2))) if with_groups else None
        response_starts = _band_starts(table.counts.sum(axis=(0, 1))) if with_responses else None
        if group_starts is None and response_starts is None:
            return self

        def merge(values: Array) -> Array:
            for starts, axis in ((group_starts, -2), (response_starts, -1)):
                if starts is not None:
                    values = np.add.reduceat(values, starts, axis=axis)
            return values

        sampling = table.sampling and _merged_design(table.sampling, merge, group_starts is None)
        group, response, shape = table.group, table.response, spec.shape
        if group_starts is not None:
            group = Variable(group.name, tuple(_bands(group, group_starts).headers))
            shape = Shape.monotone(group_starts.size)
        if response_starts is not None:
            response = _bands(response, response_starts)
        counts = merge(table.counts)
        merged = replace(
            table, counts=counts, group=group, response=response, scores=(), sampling=sampling
        )
        model_matrix = saturated_model_matrix(merged)
        coarse = replace(spec, table=merged, model_matrix=model_matrix, shape=shape).validated()
        return Analysis(coarse, coarse.fitted_table())


def _merged_design(
    design: SamplingDesign, merge: Callable[[Array], Array], keeps_groups: bool
) -> SamplingDesign:
    if before := design.adjustment:
        dependent = before.dependent and before.dependent.rearranged(merge)
        before = replace(before, counts=merge(before.counts), dependent=dependent)
    clusters = design.clusters if keeps_groups else None
    return SamplingDesign(design.words, design.dependent.rearranged(merge), before, clusters)


def _band_starts(totals: Array) -> Array | None:
    """Return the first level of each band of about equal size, if there are many levels."""
    if np.count_nonzero(totals) <= thresholds.MOST_GRADES:
        return None
    return np.append(0, band_starts(totals, thresholds.MOST_GRADES)[1:])


def _ends(variable: Variable, starts: Array) -> Array:
    return np.append(starts[1:] - 1, len(variable.levels) - 1)


def _bands(variable: Variable, starts: Array) -> Bands:
    ends = np.column_stack([starts, _ends(variable, starts)])
    shown, places = np.unique(ends, return_inverse=True)
    labels = replace(variable, levels=tuple(variable.levels[k] for k in shown)).short_labels
    lowest, highest = np.array(labels)[places.reshape(ends.shape)].T.tolist()
    return Bands(variable.name, tuple(highest), lowest=tuple(lowest))
