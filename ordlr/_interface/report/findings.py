"""The findings that open the report.

One verdict leads, and every other p-value says what it is for. Wherever the verdict, the effect
and the step-down could seem to disagree, a sentence says why.
"""

from collections.abc import Iterator

import numpy as np

from ordlr._inference.effects.intervals import Estimate
from ordlr._inference.effects.score_limits import NEUTRAL
from ordlr._inference.outcome import Outcome
from ordlr._input.tables.table import Table
from ordlr._interface.analysis import findings as verdicts
from ordlr._interface.analysis import names
from ordlr._interface.analysis.contents import ByCut, Contents, Findings
from ordlr._interface.analysis.findings import (
    EffectFinding,
    FitFinding,
    FormulaFit,
    PairEffect,
    TrendFinding,
)
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.figures import number, p_equals, percent, pvalue, shortened
from ordlr._interface.records.step_down_results import conclusion, levels_of

_NO_EVIDENCE = "Rejecting homogeneity is no evidence that the order holds."
_DECIMALS, _MOST_EXTRA_DECIMALS = 3, 4


def paragraphs(contents: Contents, findings: Findings) -> Iterator[str]:
    """Yield a paragraph each on the trend, its size, where it starts, and the order's fit."""
    spec, alpha, trend, effect = contents.spec, contents.alpha, findings.trend, findings.effect
    yield other_way(spec, trend, effect, alpha)
    yield _verdict(spec, trend, effect, alpha)
    if findings.reversal:
        yield f"The trend turns: {names.reversal_words(spec.table, findings.reversal)}."
    yield overall_effect(contents)
    yield adjusted_against_crude(findings.unadjusted, bool(spec.table.strata))
    yield odds_ratios_by_cut(findings.by_cut, contents)
    if findings.start:
        by_pooling = " This is step_down(test='pooled')." if trend.pooled else ""
        start = conclusion(*levels_of(findings.start, contents.short.group.labels), two_sided=False)
        yield f"{start}{by_pooling} {names.numbering_note(spec.table)}".strip()
    if differ := findings.interaction:
        yield (
            "The strata differ in their odds ratios (test of interaction, "
            f"{p_equals(differ.pvalue)}), so the effects above are only averages. See "
            "effect_sizes('odds_ratio', by_stratum=True)."
        )
    if trend.pooled:
        yield _within_strata(spec, trend, alpha)
    if contents.merging_note:
        yield f"The rest of this report is coarser. {contents.merging_note}"
    is_belied = effect.runs_backward or trend.is_opposed(alpha) or findings.reversal is not None
    yield _order(findings.order_fit, is_belied)
    if not contents.detailed.model_matrix.saturated:
        yield _formula(findings.order_fit.formula, alpha)


def _p(test: Outcome) -> str:
    """Write a p-value with its method, and its error if it was drawn."""
    figure = p_equals(test.pvalue, test.at_floor)
    if test.method == "asymptotic":
        return figure
    if test.at_floor:
        return f"{test.method} {figure}, as no draw was as extreme"
    error = f" with standard error {test.pvalue_se:.1g}" if test.pvalue_se else ""
    return f"{test.method} {figure}{error}"


def other_way(spec: Specification, trend: TrendFinding, effect: EffectFinding, alpha: float) -> str:
    """Say if the overall effect is against the stated direction."""
    if not effect.runs_backward:
        return ""
    two_sided = trend.two_sided
    if trend.lead.pvalue <= alpha and trend.is_opposed(alpha):
        return "The data lean the other way on average, but no one direction describes them."
    how = "go against the stated shape"
    if spec.shape.is_chain:
        how = f"are {'higher' if spec.decreasing else 'lower'} in the later groups"
    if two_sided.is_opposite and two_sided.pvalue <= alpha:
        return (
            f"The data run the other way: on the whole the responses {how} (two-sided "
            f"{p_equals(two_sided.pvalue, two_sided.at_floor)}). Check direction and the order of "
            "the levels."
        )
    return f"The data lean the other way: on the whole the responses {how}, perhaps by chance."


def _verdict(spec: Specification, trend: TrendFinding, effect: EffectFinding, alpha: float) -> str:
    test, two_sided = trend.lead, trend.two_sided
    if np.isnan(test.pvalue):
        return f"Homogeneity cannot be tested. {test.note}"
    is_rejected = test.pvalue <= alpha
    verdict = (
        f"Homogeneity is {'' if is_rejected else 'not '}rejected at the {percent(alpha)} level"
    )
    if two_sided.is_opposite and two_sided.pvalue <= alpha and not is_rejected:
        verdict += f" in favour of the {spec.direction} order"
    either_way = f"two-sided {p_equals(two_sided.pvalue, two_sided.at_floor)}"
    statistic = number(test.statistic, 4)
    text = f"{verdict}: one-sided {_p(test)}, {either_way} ({test.label} = {statistic})."
    if trend.pooled:
        text = (
            f"{verdict} by the pooled test, of one trend across the strata: one-sided {_p(test)} "
            f"(statistic {statistic}), {either_way}."
        )
    return f"{text} {_qualification(spec, trend, effect, alpha)}".strip()


def _qualification(
    spec: Specification, trend: TrendFinding, effect: EffectFinding, alpha: float
) -> str:
    """Say what the verdict alone would hide."""
    test, opposite = trend.lead, trend.opposite
    against = p_equals(opposite.pvalue, opposite.at_floor)
    if test.pvalue <= alpha and trend.is_opposed(alpha):
        return (
            f"The opposite direction is significant too ({against}), so this is no plain trend: "
            f"{names.both_ways(spec.table)}."
        )
    if test.pvalue <= alpha and effect.runs_backward:
        return "That comes from part of the table only, so this is no plain trend."
    if not test.pvalue <= alpha and opposite.pvalue <= alpha and not effect.runs_backward:
        return f"Part of the table runs the other way (one-sided {against})."
    if test.statistic <= 0:
        subject = "Together the strata" if trend.pooled else "The data"
        return f"{subject} show no {spec.direction} shift at all."
    return ""


def _within_strata(spec: Specification, trend: TrendFinding, alpha: float) -> str:
    """Give the trend test beside the pooled one, and reconcile them."""
    test = trend.trend.sides[0]
    if np.isnan(test.pvalue):
        return ""
    subject = (
        "A test for a trend in any stratum"
        if spec.model_matrix.saturated
        else "The formula's own test"
    )
    text = f"{subject} has one-sided {_p(test)} ({test.label} = {number(test.statistic, 4)})."
    is_common = trend.lead.pvalue <= alpha
    if is_common and test.pvalue > alpha:
        return f"{text} It has less power for a trend that the strata share."
    if is_common or test.pvalue > alpha:
        return text
    strongest = shortened(spec.table.stratum_labels[trend.strongest_stratum or 0])
    return (
        f"{text} So no common trend is found, but the strata may differ: most of all {strongest}."
    )


def _order(found: FitFinding, is_contradicted: bool) -> str:
    test, liberal, verdict = found.test, found.liberal_pvalue, found.verdict
    if verdict == verdicts.UNTESTED:
        return "Whether the order fits cannot be tested here."
    kind = "conservative" if found.is_conservative else test.method
    figures = (
        f"G-squared = {number(test.statistic, 4)}, {p_equals(test.pvalue, test.at_floor)} ({kind})"
    )
    figures += "" if liberal is None else f" or {pvalue(liberal)} (liberal)"
    if verdict == verdicts.DOES_NOT_FIT:
        return (
            f"The order does not fit: {figures}. {_NO_EVIDENCE} Check the direction, the order of "
            "the levels and the shape."
        )
    if verdict == verdicts.IN_DOUBT:
        return (
            f"The order is in doubt, as only the liberal test rejects it: {figures}. {_NO_EVIDENCE}"
        )
    if is_contradicted:
        return (
            f"The order is not borne out, though its goodness of fit does not reject it: {figures}."
        )
    return f"The data are consistent with the order, which does not prove that it holds: {figures}."


def _formula(found: FormulaFit | None, alpha: float) -> str:
    if found is None:
        return "The tests of the order assume the formula, which is not itself tested here."
    misfit, df, lack_of_fit = found
    verdict = " The formula does not fit the table." if lack_of_fit <= alpha else ""
    return (
        f"The tests of the order assume the formula, whose own deviance is {number(misfit)} on "
        f"{df} degrees of freedom ({p_equals(lack_of_fit)}).{verdict}"
    )


def overall_effect(contents: Contents) -> str:
    """Give the probability of superiority, and say why it may not agree with the verdict."""
    spec, effect, findings = contents.spec, contents.effect, contents.findings
    if np.isnan(effect.superiority.value):
        return ""
    level = f"{percent(1 - contents.alpha)} interval "
    text = (
        f"The overall probability of superiority is {_written(effect.superiority, level)}, and "
        f"the win odds are {_written(effect.win_odds)}, for {_winners(contents)}"
    )
    if spec.shape.is_searched:
        text += ", at the estimated peak and with no allowance for that search"
    sentences = [f"{text}."]
    if findings:
        sentences.append(_odds_ratio_of_an_event(findings.last_against_first, contents.short))
        sentences.append(within_pairs(findings.within_pairs))
        sentences.append(_disagreement(findings.trend, effect.superiority, contents))
    return " ".join(filter(None, sentences))


def _winners(contents: Contents) -> str:
    """Say whose larger responses the overall effect counts."""
    table, spec = contents.short, contents.spec
    if not spec.shape.is_chain:
        return "each group against those that the shape puts below it"
    first, *between, last = table.live_groups
    if between:
        winners, losers = ("earlier", "later") if spec.decreasing else ("later", "earlier")
        return f"{winners} groups against {losers} ones"
    pair = (first, last) if spec.decreasing else (last, first)
    return " against ".join(names.group_name(table, group) for group in pair)


def _odds_ratio_of_an_event(found: PairEffect | None, table: Table) -> str:
    if found is None or np.isnan(found.effect.value):
        return ""
    earlier, later = (names.group_name(table, group) for group in found[:2])
    return (
        f"The odds ratio of {names.higher_response(table)}, for {later} against {earlier}, is "
        f"{_written(found.effect)}."
    )


def _disagreement(trend: TrendFinding, superiority: Estimate, contents: Contents) -> str:
    """Say why the two-sided test and the overall interval disagree, if they do."""
    covers = superiority.lower <= NEUTRAL <= superiority.upper
    if covers != (trend.two_sided.pvalue <= contents.alpha) or np.isnan(trend.two_sided.pvalue):
        return ""
    if contents.spec.table.n_live == (2, 2) or trend.two_sided.label == "rank z":
        return (
            "The two-sided test and the interval disagree only because they approximate the same "
            "evidence in different ways, and that evidence is borderline."
        )
    if covers:
        return "The effects average over the table, and so can miss what the test finds."
    return (
        "The effects measure only an overall shift, and so can find what the two-sided test misses."
    )


def adjusted_against_crude(unadjusted: Estimate | None, is_stratified: bool) -> str:
    """Say what adjusted figures mean, and give the effect without the adjustment."""
    if unadjusted is None:
        return ""
    whose = "everyone in its stratum" if is_stratified else "all the subjects"
    return (
        f"These figures are adjusted: they compare what each group would show if it had the "
        f"covariates of {whose}. Unadjusted, the probability of superiority is "
        f"{_written(unadjusted)}."
    )


def within_pairs(odds_ratio: Estimate | None) -> str:
    """Give the conditional odds ratio, if the data are pairs."""
    if odds_ratio is None:
        return ""
    return (
        f"Those are marginal; within a pair, the conditional odds ratio is {_written(odds_ratio)}."
    )


def odds_ratios_by_cut(by_cut: ByCut | None, contents: Contents) -> str:
    """Compare the last group with the first at each cut, and say if one odds ratio serves."""
    if by_cut is None:
        return ""
    labels = contents.short.group.labels
    listed = ", ".join("undefined" if np.isnan(v) else number(v, 2) for v in by_cut.odds_ratios)
    groups = f"{labels[by_cut.higher]} vs {labels[by_cut.lower]}"
    text = f"The odds ratios at each cut, {groups}, are {listed}."
    if by_cut.common is None:
        return text
    in_all = " in each group" if contents.short.n_live[0] > 2 else ""
    if contents.spec.table.adjustment:  # whose test says nothing of the usual, conditional model
        return (
            f"{text} Proportional odds gives {_written(by_cut.common)}, which is marginal; for the "
            "conditional one, as from polr, fit statsmodels' OrderedModel."
        )
    verdict = "does not serve" if by_cut.pvalue <= contents.alpha else "may serve"
    return (
        f"{text} Proportional odds gives {_written(by_cut.common)}; one ratio {verdict} "
        f"every cut{in_all} ({p_equals(by_cut.pvalue)})."
    )


def _written(found: Estimate, level: str = "") -> str:
    """Write an estimate and its interval, with the decimals it takes to tell the limits apart."""
    estimate, _, lower, upper = found
    decimals = _DECIMALS
    if 0 < upper - lower < 1:
        decimals += int(np.clip(-np.log10(upper - lower) - 1, 0, _MOST_EXTRA_DECIMALS))
    figures = [number(value, decimals) for value in (estimate, lower, upper)]
    return f"{figures[0]} ({level}{figures[1]} to {figures[2]})"
