"""The findings on how large the effect is."""

import numpy as np

from ordlr._inference import thresholds
from ordlr._inference.effects.intervals import Share
from ordlr._inference.effects.measures import MEASURES, ODDS, SHARE, Scale
from ordlr._inference.effects.odds_by_cut import is_biased
from ordlr._inference.effects.within_pairs import conditional_odds_ratio
from ordlr._interface.analysis.analysis import NO_SUPERIORITY, Analysis
from ordlr._interface.display.figures import number, p_equals, percent

_DECIMALS, _MOST_EXTRA_DECIMALS = 3, 4


def overall_effect(analysis: Analysis, alpha: float) -> str:
    """Give the probability of superiority, and say why it may not agree with the verdict."""
    spec, share = analysis.spec, analysis.superiority
    if np.isnan(share.estimate):
        return ""
    level = f"{percent(1 - alpha)} interval "
    text = (
        f"The overall probability of superiority is {_written(share, SHARE, alpha, level)}, and "
        f"the win odds are {_written(share, ODDS, alpha)}"
    )
    if len(spec.table.response.levels) == 2:
        odds_ratio = analysis.effects.overall(MEASURES["odds_ratio"])
        if not np.isnan(odds_ratio.estimate):
            text += f"; the odds ratio is {_written(odds_ratio, ODDS, alpha)}"
    if spec.shape.is_searched:
        text += ", at the estimated peak and with no allowance for that search"
    sentences = [f"{text}."]
    if spec.decreasing or not spec.shape.is_chain:
        sentences.append("These favour the group expected to be higher.")
    sentences += filter(None, [within_pairs(analysis, alpha)])
    lower, upper = share.limits(alpha)
    is_significant = analysis.verdicts.lead_two_sided.pvalue <= alpha
    if is_significant and lower <= NO_SUPERIORITY <= upper:
        sentences.append("They average over the table, and so can miss what the test finds.")
    elif lower > NO_SUPERIORITY and analysis.verdicts.lead.pvalue > alpha:
        sentences.append("They look for an even shift only, and so can find what the test misses.")
    return " ".join(sentences)


def adjusted_against_crude(analysis: Analysis, alpha: float) -> str:
    """Say what adjusted figures mean, and give the effect without the adjustment."""
    table = analysis.spec.table
    if table.adjustment is None:
        return ""
    whose = "everyone in its stratum" if table.strata else "all the subjects"
    return (
        f"These figures are adjusted: they compare what each group would show if it had the "
        f"covariates of {whose}. Unadjusted, the probability of superiority is "
        f"{_written(analysis.unadjusted_superiority, SHARE, alpha)}."
    )


def within_pairs(analysis: Analysis, alpha: float) -> str:
    """Give the conditional odds ratio, if the data are pairs."""
    square = analysis.fit.sampling.pair_counts()
    if square is None:
        return ""
    fit = analysis.fit
    later_is_lower = fit.graph.among(np.flatnonzero(fit.counts.any(axis=(0, 2)))).edges[0, 0]
    share = conditional_odds_ratio(square.T if later_is_lower else square)
    if np.isnan(share.estimate):
        return ""
    return (
        "Those are marginal; within a pair, the conditional odds ratio is "
        f"{_written(share, ODDS, alpha)}."
    )


def odds_ratios_by_cut(analysis: Analysis, labels: list[str], alpha: float) -> str:
    """Compare the last group with the first at each cut, and say if one odds ratio serves."""
    effects = analysis.effects
    is_short = max(effects.counts.shape[1:]) <= thresholds.MOST_GRADES
    if not (analysis.spec.shape.is_chain and is_short):
        return ""
    *_, (lower, higher) = effects.pairs("first")
    responses = np.flatnonzero(effects.counts[:, [lower, higher]].any(axis=(0, 1)))
    by_cut = ODDS.of_share(effects.odds_by_cut(lower, higher)[responses[:-1]])
    if by_cut.size < 2 or np.isnan(by_cut).all():
        return ""
    listed = ", ".join("undefined" if np.isnan(value) else number(value, 2) for value in by_cut)
    text = f"The odds ratios at each cut, {labels[higher]} vs {labels[lower]}, are {listed}."
    try:
        share = effects.proportional_odds_of_pair(lower, higher)
        test = analysis.proportional_odds_test
    except ValueError:  # the counts span too many orders of magnitude, or the strata are too many
        return text
    if is_biased(effects.counts, [share]) or np.isnan(share.error) or np.isnan(test.pvalue):
        return text
    in_all = " in each group" if effects.live_groups.size > 2 else ""
    verdict = "does not serve" if test.pvalue <= alpha else "may serve"
    return (
        f"{text} Proportional odds gives {_written(share, ODDS, alpha)}; one ratio {verdict} "
        f"every cut{in_all} ({p_equals(test.pvalue)})."
    )


def _written(share: Share, scale: Scale, alpha: float, level: str = "") -> str:
    """Write an estimate and its interval, with the decimals it takes to tell the limits apart."""
    estimate, _, lower, upper = share.reported(scale, alpha)
    decimals = _DECIMALS
    if 0 < upper - lower < 1:
        decimals += int(np.clip(-np.log10(upper - lower) - 1, 0, _MOST_EXTRA_DECIMALS))
    figures = [number(value, decimals) for value in (estimate, lower, upper)]
    return f"{figures[0]} ({level}{figures[1]} to {figures[2]})"
