"""A labelled table with its verdicts, and the coarser table that shows its detail.

A measurement, or a very large table, is tested by its ranks. Its cells are too many to print
or to judge one by one, so the rest of its report merges neighbouring levels. Every order that
holds among the levels also holds among the merged ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.effects import step_down
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.intervals import Share
from ordlr._inference.effects.measures import MEASURES
from ordlr._inference.effects.odds_by_cut import proportional_odds_test
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._inference.testing.pooled import pooled_test
from ordlr._inference.testing.trend import trend_method, trend_test
from ordlr._inference.testing.trend_rule import TrendMethod
from ordlr._inference.testing.verdicts import Verdicts
from ordlr._input.formulas.model_matrix import saturated_model_matrix
from ordlr._input.tables.table import Bands, Variable
from ordlr._interface.analysis.specification import Specification
from ordlr._math.orders.shapes import Shape

NO_SUPERIORITY = 0.5

_N_BANDS = 5
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Analysis:
    """What the report and the plots are made from."""

    spec: Specification
    fit: FittedTable

    @cached_property
    def verdicts(self) -> Verdicts:
        """The tests to conclude from."""
        return Verdicts(self.fit, is_stratified=len(self.spec.table.counts) > 1)

    @cached_property
    def effects(self) -> Effects:
        """The effect sizes, for the groups in the user's order."""
        spec = self.spec
        return Effects(spec.table.counts, spec.turn(self.fit.graph), spec.decreasing, spec.sampling)

    @cached_property
    def superiority(self) -> Share:
        """The overall probability of superiority."""
        return self.effects.overall(MEASURES["superiority"])

    @property
    def unadjusted_superiority(self) -> Share:
        """The same before the table was standardised for covariates."""
        before = self.spec.table.adjustment
        assert before is not None
        crude = replace(
            self.effects, counts=before.counts, sampling=before.dependent or INDEPENDENT
        )
        return crude.overall(MEASURES["superiority"])

    @property
    def runs_backward(self) -> bool:
        """Whether that effect is against the stated direction."""
        return self.superiority.estimate < NO_SUPERIORITY - _ROUNDING

    def is_opposed(self, alpha: float) -> bool:
        """Tell whether the opposite direction is significant, and so speaks against the order."""
        # With its peak at an end, an umbrella is also an umbrella turned upside down.
        return not self.spec.shape.is_searched and self.verdicts.lead_opposite.pvalue <= alpha

    def no_effect_group(self, alpha: float, most_groups: int) -> int | None:
        """Return the step-down's highest group with no effect, unless the data belie it."""
        verdicts = self.verdicts
        start = self.start(alpha, most_groups)
        if start is None or self.detail.verdicts.goodness_of_fit.pvalue <= alpha:
            return None
        strata_differ = verdicts.trend.pvalue <= alpha < verdicts.lead.pvalue
        return None if strata_differ else start.highest_no_effect

    def start(self, alpha: float, most_groups: int) -> step_down.Start | None:
        """Step down by the test that gives the verdict, if the groups are a short chain."""
        if not self.spec.shape.is_chain or step_down.live_groups(self.fit).size > most_groups:
            return None
        test = pooled_test if self.verdicts.pooled else trend_test
        steps = step_down.quick_steps(self.fit, test, self.verdicts.lead, alpha)
        return step_down.conclude(self.fit, steps, alpha)

    @cached_property
    def proportional_odds_test(self) -> Outcome:
        """Whether one odds ratio serves every cut, among the levels of `detail`."""
        effects = self.detail.effects
        outcome = proportional_odds_test(effects.proportional_odds, effects.sampling)
        return outcome.noting(self.merging_note)

    @cached_property
    def is_ranked(self) -> bool:
        """Whether the trend test is the rank test."""
        return trend_method(self.fit) == TrendMethod.RANKS

    @cached_property
    def detail(self) -> "Analysis":
        """The analysis for the report's tables and the order's fit."""
        return self._merged(with_groups=self.spec.shape.is_chain)

    @cached_property
    def plotted(self) -> "Analysis":
        """The analysis for the plots, which have room for every group."""
        return self._merged(with_groups=False)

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

    def _merged(self, with_groups: bool) -> "Analysis":
        if not self.is_ranked:
            return self
        spec = self.spec
        table = spec.table
        group_starts = _band_starts(table.counts.sum(axis=(0, 2))) if with_groups else None
        response_starts = _band_starts(table.counts.sum(axis=(0, 1)))
        if group_starts is None and response_starts is None:
            return self

        def merge(values: Array) -> Array:
            for starts, axis in ((group_starts, -2), (response_starts, -1)):
                if starts is not None:
                    values = np.add.reduceat(values, starts, axis=axis)
            return values

        sampling = table.sampling
        if sampling is not None:
            sampling = replace(sampling, dependent=sampling.dependent.rearranged(merge))
        group, response, shape = table.group, table.response, spec.shape
        if group_starts is not None:
            group = _runs(group, group_starts)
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


def _band_starts(totals: Array) -> Array | None:
    """Return the first level of each band of about equal size, if there are many levels."""
    live = np.flatnonzero(totals)
    if live.size <= thresholds.MOST_GRADES:
        return None
    # Each level goes by its mid-rank, so one that holds most subjects leaves bands for the rest.
    mid_ranks = (np.cumsum(totals[live]) - totals[live] / 2) / totals.sum()
    bands = np.floor(_N_BANDS * mid_ranks)
    return np.append(0, live[1:][np.diff(bands) > 0])


def _ends(variable: Variable, starts: Array) -> Array:
    return np.append(starts[1:] - 1, len(variable.levels) - 1)


def _runs(variable: Variable, starts: Array) -> Variable:
    labels = variable.short_labels
    runs = zip(starts.tolist(), _ends(variable, starts).tolist(), strict=True)
    names = (labels[a] if a == b else f"{labels[a]}..{labels[b]}" for a, b in runs)
    return Variable(variable.name, tuple(names))


def _bands(variable: Variable, starts: Array) -> Variable:
    tops = replace(variable, levels=tuple(variable.levels[end] for end in _ends(variable, starts)))
    return Bands(variable.name, tuple(tops.short_labels))
