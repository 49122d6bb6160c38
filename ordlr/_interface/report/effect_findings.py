"""The findings on how large the effect is."""

import numpy as np

from ordlr._inference.effects.intervals import Estimate
from ordlr._inference.effects.score_limits import NEUTRAL
from ordlr._interface.analysis.contents import ByCut, Contents
from ordlr._interface.analysis.findings import TrendFinding
from ordlr._interface.display.figures import number, p_equals, percent

_DECIMALS, _MOST_EXTRA_DECIMALS = 3, 4


def overall_effect(contents: Contents) -> str:
    """Give the probability of superiority, and say why it may not agree with the verdict."""
    spec, effect, findings = contents.spec, contents.effect, contents.findings
    if np.isnan(effect.superiority.value):
        return ""
    level = f"{percent(1 - contents.alpha)} interval "
    text = (
        f"The overall probability of superiority is {_written(effect.superiority, level)}, and "
        f"the win odds are {_written(effect.win_odds)}"
    )
    if len(spec.table.response.levels) == 2 and not np.isnan(effect.odds_ratio.value):
        text += f"; the odds ratio is {_written(effect.odds_ratio)}"
    if spec.shape.is_searched:
        text += ", at the estimated peak and with no allowance for that search"
    sentences = [f"{text}."]
    if spec.decreasing or not spec.shape.is_chain:
        sentences.append("These favour the group expected to be higher.")
    if findings:
        sentences.append(within_pairs(findings.within_pairs))
        sentences.append(_disagreement(findings.trend, effect.superiority, contents.alpha))
    return " ".join(filter(None, sentences))


def _disagreement(trend: TrendFinding, superiority: Estimate, alpha: float) -> str:
    if trend.two_sided.pvalue <= alpha and superiority.lower <= NEUTRAL <= superiority.upper:
        return "They average over the table, and so can miss what the test finds."
    if superiority.lower > NEUTRAL and trend.lead.pvalue > alpha:
        return "They look for an even shift only, and so can find what the test misses."
    return ""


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
