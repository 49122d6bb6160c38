"""The findings that open the report.

One verdict leads, and every other p-value says what it is for. Wherever the verdict, the effect
and the step-down could seem to disagree, a sentence says why.
"""

from collections.abc import Iterator

import numpy as np

from ordlr._inference.outcome import Outcome
from ordlr._inference.testing import reliability
from ordlr._inference.testing import verdicts as kinds
from ordlr._inference.testing.verdicts import Verdicts
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.display.figures import number, p_equals, percent, pvalue, shortened
from ordlr._interface.records.step_down_results import conclusion, levels_of
from ordlr._interface.report.effect_findings import (
    adjusted_against_crude,
    odds_ratios_by_cut,
    overall_effect,
)
from ordlr._math import work
from ordlr._math.divergence import deviance
from ordlr._math.ties import tied

_NO_EVIDENCE = "Rejecting homogeneity is no evidence that the order holds."


def findings(analysis: Analysis, labels: list[str], alpha: float) -> Iterator[str]:
    """Yield a paragraph each on the trend, its size, where it starts, and the order's fit."""
    verdicts = analysis.verdicts
    yield other_way(analysis, alpha)
    yield _verdict(analysis, alpha)
    yield overall_effect(analysis, alpha)
    yield adjusted_against_crude(analysis, alpha)
    yield odds_ratios_by_cut(analysis, labels, alpha)
    has_steps = analysis.effects.live_groups.size > 2 and verdicts.lead.pvalue <= alpha
    if has_steps and (start := analysis.start(alpha, work.MOST_STEPS_IN_A_SUMMARY)):
        by_pooling = " This is step_down(test='pooled')." if verdicts.pooled else ""
        yield conclusion(*levels_of(start, labels)) + by_pooling
    if verdicts.pooled:
        yield _within_strata(analysis, alpha)
    if analysis.merging_note:
        yield f"The rest of this report is coarser. {analysis.merging_note}"
    is_contradicted = analysis.runs_backward or analysis.is_opposed(alpha)
    yield _order(analysis.detail.verdicts, alpha, is_contradicted)
    if not analysis.detail.spec.model_matrix.saturated:
        yield _formula(verdicts, alpha)


def _p(test: Outcome) -> str:
    """Write a p-value with its method, and its error if it was drawn."""
    figure = p_equals(test.pvalue, test.at_floor)
    if test.method == "asymptotic":
        return figure
    if test.at_floor:
        return f"{test.method} {figure}, as no draw was as extreme"
    error = f" with standard error {test.pvalue_se:.1g}" if test.pvalue_se else ""
    return f"{test.method} {figure}{error}"


def other_way(analysis: Analysis, alpha: float) -> str:
    """Say if the overall effect is against the stated direction."""
    if not analysis.runs_backward:
        return ""
    spec = analysis.spec
    two_sided = analysis.verdicts.lead_two_sided
    how = "go against the stated shape"
    if spec.shape.is_chain:
        how = f"{'rise' if spec.decreasing else 'fall'} from group to group"
    if two_sided.is_opposite and two_sided.pvalue <= alpha:
        return (
            f"The data run the other way: the responses {how} (two-sided "
            f"{p_equals(two_sided.pvalue, two_sided.at_floor)}). Check direction and the order of "
            "the levels."
        )
    return f"The data lean the other way: on the whole the responses {how}, perhaps by chance."


def _verdict(analysis: Analysis, alpha: float) -> str:
    verdicts = analysis.verdicts
    test, two_sided = verdicts.lead, verdicts.lead_two_sided
    if np.isnan(test.pvalue):
        return f"Homogeneity cannot be tested. {test.note}"
    is_rejected = test.pvalue <= alpha
    verdict = (
        f"Homogeneity is {'' if is_rejected else 'not '}rejected at the {percent(alpha)} level"
    )
    if two_sided.is_opposite and two_sided.pvalue <= alpha and not is_rejected:
        verdict += f" in favour of the {analysis.spec.direction} order"
    either_way = f"two-sided {p_equals(two_sided.pvalue, two_sided.at_floor)}"
    statistic = number(test.statistic, 4)
    text = f"{verdict}: one-sided {_p(test)}, {either_way} ({test.label} = {statistic})."
    if verdicts.pooled:
        text = (
            f"{verdict} by the pooled test, of one trend across the strata: one-sided {_p(test)} "
            f"(statistic {statistic}), {either_way}."
        )
    return f"{text} {_qualification(analysis, alpha)}".strip()


def _qualification(analysis: Analysis, alpha: float) -> str:
    """Say what the verdict alone would hide."""
    test, opposite = analysis.verdicts.lead, analysis.verdicts.lead_opposite
    against = p_equals(opposite.pvalue, opposite.at_floor)
    if test.pvalue <= alpha and analysis.is_opposed(alpha):
        return (
            f"The opposite direction is significant too ({against}), so this is no plain trend: "
            f"{_both_ways(analysis)}."
        )
    if test.pvalue <= alpha and analysis.runs_backward:
        return "That comes from part of the table only, so this is no plain trend."
    if not test.pvalue <= alpha and opposite.pvalue <= alpha and not analysis.runs_backward:
        return f"Part of the table runs the other way (one-sided {against})."
    if test.statistic <= 0:
        subject = "Together the strata" if analysis.verdicts.pooled else "The data"
        return f"{subject} show no {analysis.spec.direction} shift at all."
    return ""


def _both_ways(analysis: Analysis) -> str:
    counts = analysis.spec.table.counts
    if analysis.effects.live_groups.size == 2:
        return "the groups differ in spread"
    if np.count_nonzero(counts.any(axis=(0, 1))) == 2:
        return "the rate both rises and falls"
    return "the groups differ in spread, or the responses both rise and fall"


def _within_strata(analysis: Analysis, alpha: float) -> str:
    """Give the trend test beside the pooled one, and reconcile them."""
    spec = analysis.spec
    fit = analysis.fit
    verdicts = analysis.verdicts
    test = verdicts.trend
    if np.isnan(test.pvalue):
        return ""
    subject = (
        "A test for a trend in any stratum"
        if spec.model_matrix.saturated
        else "The formula's own test"
    )
    text = f"{subject} has one-sided {_p(test)} ({test.label} = {number(test.statistic, 4)})."
    is_common = verdicts.lead.pvalue <= alpha
    if is_common and test.pvalue > alpha:
        return f"{text} It has less power for a trend that the strata share."
    if is_common or test.pvalue > alpha:
        return text
    fitted, null = spec.restore(fit.fitted), spec.restore(fit.null)
    by_stratum = deviance(fitted[:, None], null[:, None])
    strongest = shortened(spec.table.stratum_labels[tied(by_stratum).argmax()])
    return (
        f"{text} So no common trend is found, but the strata may differ: most of all {strongest}."
    )


def _order(verdicts: Verdicts, alpha: float, is_contradicted: bool) -> str:
    test = verdicts.goodness_of_fit
    liberal = verdicts.liberal_pvalue(alpha)
    verdict = verdicts.on_the_order(alpha, liberal)
    if verdict == kinds.UNTESTED:
        return "Whether the order fits cannot be tested here."
    kind = (
        "conservative"
        if test.method == "asymptotic" and not reliability.is_sparse(verdicts.fit.expected)
        else test.method
    )
    figures = (
        f"G-squared = {number(test.statistic, 4)}, {p_equals(test.pvalue, test.at_floor)} ({kind})"
    )
    figures += "" if liberal is None else f" or {pvalue(liberal)} (liberal)"
    if verdict == kinds.DOES_NOT_FIT:
        return (
            f"The order does not fit: {figures}. {_NO_EVIDENCE} Check the direction, the order of "
            "the levels and the shape."
        )
    if verdict == kinds.IN_DOUBT:
        return (
            f"The order is in doubt, as only the liberal test rejects it: {figures}. {_NO_EVIDENCE}"
        )
    if is_contradicted:
        return (
            f"The order is not borne out, though its goodness of fit does not reject it: {figures}."
        )
    return f"The data are consistent with the order, which does not prove that it holds: {figures}."


def _formula(verdicts: Verdicts, alpha: float) -> str:
    if not (found := verdicts.formula_fit()):
        return "The tests of the order assume the formula, which is not itself tested here."
    misfit, df, lack_of_fit = found
    verdict = " The formula does not fit the table." if lack_of_fit <= alpha else ""
    return (
        f"The tests of the order assume the formula, whose own deviance is {number(misfit)} on "
        f"{df} degrees of freedom ({p_equals(lack_of_fit)}).{verdict}"
    )
