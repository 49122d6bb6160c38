"""All that `report()` says, computed before any of it is worded."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ordlr._common.checks import check_choice, check_flag, check_level
from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.effects import step_down
from ordlr._inference.effects.effect_rows import PROPORTIONAL_ODDS, SCALES, SHIFT, Effects
from ordlr._inference.effects.intervals import Estimate
from ordlr._inference.effects.measures import ODDS
from ordlr._inference.effects.odds_by_cut import BIASED
from ordlr._inference.effects.reversal import Reversal
from ordlr._inference.effects.score_limits import NEUTRAL
from ordlr._inference.outcome import Outcome
from ordlr._inference.resampling.tails import Resampling
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._inference.testing import reliability
from ordlr._inference.testing.driver import Test, run
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.effect_frames import (
    check_measure,
    farthest_group,
    landmarks,
    reference_group,
)
from ordlr._interface.analysis.named_tests import TEST_NAMES, named_test
from ordlr._interface.analysis.specification import Specification
from ordlr._math.ties import TIE

# If one value holds this share of the subjects, so many pairs tie that the shift is often 0.
_HEAVY_TIE = 1 / 3

_SIMPSON = (
    "The table's counts add up the strata, and point the other way only because the groups differ "
    "in their mix of strata."
)


class PaperRequest(NamedTuple):
    """The arguments of `OrderedLoglinearResults.report`."""

    test: str | None
    two_sided: bool
    reference: Any
    measure: str | None
    alpha: float


class Course(NamedTuple):
    """How the response runs across the groups.

    Attributes
    ----------
    outcome
        The test.
    is_rising
        The direction that it found, or if it is one-sided, that it looked for.
    is_plain
        Whether the data bear out a trend in that direction.
    reversal
        A place where they run against it.
    runs_the_other_way
        Whether a one-sided test missed a significant trend in the other direction.
    extreme
        Under a shape, the group with the highest responses, or if they fall the lowest.
    """

    outcome: Outcome
    is_rising: bool
    is_plain: bool
    reversal: Reversal | None = None
    runs_the_other_way: bool = False
    extreme: int | None = None


class UnlikeCuts(NamedTuple):
    """The odds ratio at each cut, with the p-value that rejects one ratio for them all."""

    odds_ratios: Array
    pvalue: float


@dataclass(frozen=True, eq=False)
class Paper:
    """The figures for a paper. Groups are positions in `table`, which may merge very many.

    Attributes
    ----------
    effects, crude_effects
        Each other group's against the `reference`; the second only if the first are adjusted.
    shown
        The group whose effect the paragraph gives.
    course
        None if every subject has the same response.
    start
        The step-down's conclusion, if one was run.
    interaction
        The test that the strata differ, if it is significant.
    unlike_cuts
        Given if the shown group gains at one end of the scale, and loses at the other.
    problems
        Reasons to doubt the conclusion, as sentences.
    """

    spec: Specification
    table: Table
    request: PaperRequest
    measure: str
    reference: int
    shown: int
    effects: dict[int, Estimate]
    crude_effects: dict[int, Estimate]
    course: Course | None
    start: step_down.Start | None
    interaction: Outcome | None
    unlike_cuts: UnlikeCuts | None
    problems: tuple[str, ...]

    @classmethod
    def of(cls, analysis: Analysis, request: PaperRequest) -> Self:
        """Compute them."""
        alpha = check_level("alpha", request.alpha)
        check_flag("two_sided", request.two_sided)
        if request.test is not None:
            check_choice("test", request.test, TEST_NAMES)
        spec, listed = analysis.spec, analysis.listed
        table = listed.spec.table
        measure = request.measure or usual_measure(table)
        check_measure(measure, table.response)
        reference = reference_group(table, request.reference)
        effects = _against(listed.effects, measure, reference, alpha)
        crude = _against(listed.unadjusted, measure, reference, alpha) if listed.unadjusted else {}
        shown = farthest_group(listed.effects, reference)

        course = interaction = start = unlike_cuts = None
        if not table.has_no_events:
            test = named_test(request.test, spec) if request.test else analysis.lead_test
            course = _course(analysis, test, request, _lean(listed.effects, measure))
            interaction = listed.strata_differ(_for_strata(measure), alpha)
            if not spec.shape.is_chain:
                extreme = _extreme_group(effects, measure, reference, course.is_rising)
                course = course._replace(extreme=extreme)
                shown = shown if extreme == reference else extreme
            if course.is_plain and course.outcome.pvalue <= alpha and listed is analysis:
                start = _start(analysis, test, request, course)
                unlike_cuts = _unlike_cuts(analysis, reference, shown, alpha)
        return cls(
            spec,
            table,
            request,
            measure,
            reference,
            shown,
            effects,
            crude,
            course,
            start,
            interaction,
            unlike_cuts,
            tuple(filter(None, _problems(analysis, measure, course, alpha))),
        )


def is_continuous(table: Table) -> bool:
    """Tell whether the response is best shown by its quartiles, and not grade by grade."""
    n_values, values = table.n_live[1], table.response.values
    if n_values > thresholds.MOST_GRADES:
        return True
    are_mostly_distinct = 2 * n_values > table.counts.sum()
    return values is not None and are_mostly_distinct and bool((values % 1).any())


def usual_measure(table: Table) -> str:
    """Return the shift for a continuous outcome without heavy ties, and else the odds ratio."""
    if not is_continuous(table) or table.response.values is None:
        return "odds_ratio"
    totals = table.counts.sum(axis=(0, 1))
    return SHIFT if totals.max() < _HEAVY_TIE * totals.sum() else "odds_ratio"


def _against(effects: Effects, measure: str, reference: int, alpha: float) -> dict[int, Estimate]:
    return {
        group: effects.against(measure, reference, group).reported(SCALES[measure], alpha)
        for group in effects.live_groups.tolist()
        if group != reference
    }


def _extreme_group(
    effects: dict[int, Estimate], measure: str, reference: int, is_highest: bool
) -> int:
    values = {reference: landmarks(SCALES[measure])[1]}
    values |= {group: own.value for group, own in effects.items() if not np.isnan(own.value)}
    return (max if is_highest else min)(values, key=values.__getitem__)


def _lean(effects: Effects, measure: str) -> float:
    """Return the sign of the last group's effect against the first, which is NaN if unknown."""
    first, *_, last = effects.live_groups.tolist()
    excess = effects.between(measure, first, last).estimate - (0 if measure == SHIFT else NEUTRAL)
    return 0.0 if abs(excess) <= TIE else float(np.sign(excess))


def _for_strata(measure: str) -> str:
    return "odds_ratio" if measure == PROPORTIONAL_ODDS else measure  # which holds in small ones


def _course(analysis: Analysis, test: Test, request: PaperRequest, lean: float) -> Course:
    """Run the test. `lean` is the sign of the last group's effect against the first."""
    alpha, spec = request.alpha, analysis.spec
    both = run(test, analysis.fit, two_sided=True) if request.test else analysis.trend.two_sided
    outcome = both if request.two_sided else both.sides[0]
    is_opposite = bool(request.two_sided and both.is_opposite)
    is_rising = spec.decreasing == is_opposite
    reversal = analysis.reversal(is_rising, alpha)
    if not outcome.pvalue <= alpha:
        # Without a trend, only a rise together with a fall changes what can be said.
        turns = reversal and analysis.reversal(not is_rising, alpha)
        runs_the_other_way = not request.two_sided and both.is_opposite and both.pvalue <= alpha
        return Course(outcome, is_rising, not turns, turns and reversal, bool(runs_the_other_way))
    is_opposed = both.sides[not is_opposite].pvalue <= alpha
    leans_against = lean * (1 if is_rising else -1) < 0
    is_plain = not (spec.shape.is_chain and (reversal or is_opposed or leans_against))
    return Course(outcome, is_rising, is_plain, reversal)


def _start(
    analysis: Analysis, test: Test, request: PaperRequest, course: Course
) -> step_down.Start | None:
    """Step down as `step_down` does, unless a lower step runs against the whole."""
    fit = analysis.fit
    if not analysis.spec.shape.is_chain or step_down.live_groups(fit).size == 2:
        return None
    steps = []
    for top, outcome in step_down.steps(fit, Resampling.usual(), request.two_sided, test):
        steps.append((top, outcome))
        if not outcome.pvalue <= request.alpha:
            break
        if outcome.is_opposite != course.outcome.is_opposite:
            return None
    return step_down.conclude(fit, steps, request.alpha)


def _unlike_cuts(analysis: Analysis, reference: int, shown: int, alpha: float) -> UnlikeCuts | None:
    if not 2 < analysis.spec.table.n_live[1] <= thresholds.MOST_GRADES:
        return None
    odds_ratios = ODDS.of_share(analysis.effects.odds_by_cut(reference, shown))
    odds_ratios[~np.isfinite(odds_ratios) | (odds_ratios == 0)] = np.nan
    if not ((odds_ratios < 1).any() and (odds_ratios > 1).any()):
        return None
    try:
        pvalue = analysis.proportional_odds_test.pvalue
    except ValueError:  # the counts span too many orders of magnitude, or the strata are too many
        return None
    return UnlikeCuts(odds_ratios, pvalue) if pvalue <= alpha else None


def _problems(analysis: Analysis, measure: str, course: Course | None, alpha: float) -> list[str]:
    spec = analysis.spec
    problems = [spec.table.adjustment.problem if spec.table.adjustment else ""]
    if spec.table.strata and not spec.table.adjustment and _is_simpsons_paradox(analysis.listed):
        problems.append(_SIMPSON)
    if measure == PROPORTIONAL_ODDS and reliability.strata_bias_association(spec.table.counts):
        problems.append(_without_advice(BIASED))
    if course and course.outcome.pvalue <= alpha:
        problems += [_without_advice(course.outcome.caution), spec.sampling.too_small_note()]
    elif course:
        problems.append(_without_advice(spec.sampling.lone_cluster_caution()))
    return problems


def _is_simpsons_paradox(analysis: Analysis) -> bool:
    effects = analysis.effects
    counts = effects.counts.sum(axis=0, keepdims=True)
    summed = replace(effects, counts=counts, sampling=INDEPENDENT)
    return _lean(effects, "superiority") * _lean(summed, "superiority") < 0


def _without_advice(caution: str) -> str:
    """Leave out a caution's last sentence, which tells the analyst what to do."""
    problem, stop, _ = caution.rpartition(". ")
    return problem + stop.strip()


def changes_in_pairs(table: Table) -> Array | None:
    """Return how many pairs rose, stayed the same and fell, if the data are complete pairs."""
    square = table.design.pair_counts() if table.design else None
    if square is None:
        return None
    return np.array([np.triu(square, 1).sum(), square.trace(), np.tril(square, -1).sum()])
