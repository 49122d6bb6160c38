"""The findings that open the report, in sentences and as one row."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ordlr._inference.effects import step_down
from ordlr._inference.effects.pairs import MEASURES
from ordlr._inference.outcome import AT_FLOOR, Outcome, join_notes
from ordlr._inference.testing import reliability
from ordlr._inference.testing import verdicts as kinds
from ordlr._inference.testing.verdicts import Verdicts
from ordlr._interface.model.analysis import Analysis
from ordlr._interface.model.effect_frames import AT_THE_PEAK, effects_of
from ordlr._interface.model.specification import Specification
from ordlr._interface.report.heading import data_notes
from ordlr._interface.report.rendering import number, p_equals, percent, pvalue
from ordlr._interface.report.step_down_results import conclusion
from ordlr._math import work

_NO_EVIDENCE = "Rejecting homogeneity is no evidence that the order holds."


def findings(analysis: Analysis, labels: list[str], alpha: float) -> Iterator[str]:
    """Yield a paragraph each on the trend, its size, where it starts, and the order's fit."""
    spec, verdicts = analysis.spec, analysis.verdicts
    yield _trend(spec, verdicts, alpha)
    is_pooled = analysis.is_ranked or verdicts.trend.label == "the pooled statistic"
    if spec.table.strata and not is_pooled:
        yield _pooled(verdicts)
    yield _effect(spec, verdicts, alpha)
    live = step_down.live_groups(verdicts.fit).tolist()
    if (
        spec.shape.is_chain
        and 2 < len(live) <= work.MOST_STEPS_IN_A_SUMMARY
        and verdicts.trend.pvalue <= alpha
    ):
        place = live.index(step_down.lowest_effective(verdicts.fit, alpha))
        yield conclusion(labels[live[place]], labels[live[place - 1]] if place > 1 else None)
    if analysis.merging_note:
        yield f"The rest of this report is coarser. {analysis.merging_note}"
    yield _order(analysis.detail.verdicts, alpha)
    if not analysis.detail.spec.design.saturated:
        yield _formula(verdicts, alpha)


def _p(test: Outcome) -> str:
    """Write a p-value with its method, and its error if it was drawn."""
    figure = p_equals(test.pvalue, test.at_floor)
    if test.method == "asymptotic":
        return figure
    if test.at_floor:
        return f"{test.method} {figure}, as no draw was as extreme"
    return f"{test.method} {figure}" + f" with standard error {test.pvalue_se:.1g}" * bool(
        test.pvalue_se
    )


def _trend(spec: Specification, verdicts: Verdicts, alpha: float) -> str:
    test, two_sided = verdicts.trend, verdicts.two_sided
    if np.isnan(test.pvalue):
        return f"Homogeneity cannot be tested. {test.note}"
    verdict = "rejected" if test.pvalue <= alpha else "not rejected"
    text = (
        f"Homogeneity is {verdict} at the {percent(alpha)} level: one-sided {_p(test)}, two-sided "
        f"{p_equals(two_sided.pvalue, two_sided.at_floor)} "
        f"({test.label} = {number(test.statistic, 4)})."
    )
    if test.statistic <= 0:
        return (
            f"{text} The data show no {spec.direction} shift at all. Check direction and the "
            "order of the levels."
        )
    if verdicts.opposite.pvalue < test.pvalue and verdicts.two_sided.pvalue <= alpha:
        return f"{text} The two-sided p-value comes from the opposite direction."
    return text


def _pooled(verdicts: Verdicts) -> str:
    try:
        test = verdicts.pooled
    except ValueError:  # the shape has too many rising scores
        return ""
    return (
        f"The pooled test, of one trend across the strata, has one-sided {_p(test)} (statistic "
        f"{number(test.statistic, 4)})."
    )


def _effect(spec: Specification, verdicts: Verdicts, alpha: float) -> str:
    share = effects_of(spec, verdicts.fit, "superiority", alpha).overall()
    if np.isnan(share.estimate):
        return ""

    def written(figures: list[float], level: str = "") -> str:
        estimate, _, lower, upper = (number(value, 3 + _extra_digits(figures)) for value in figures)
        return f"{estimate} ({level}{lower} to {upper})"

    level = f"{percent(1 - alpha)} interval "
    text = (
        "The overall probability of superiority is "
        f"{written(share.reported(MEASURES['superiority']), level)}, and the win odds are "
        f"{written(share.reported(MEASURES['win_odds']))}"
    )
    if len(spec.table.response.levels) == 2:
        odds = effects_of(spec, verdicts.fit, "odds_ratio", alpha)
        if np.isfinite((figures := odds.overall().reported(odds.measure))[2]):
            text += f"; the odds ratio is {written(figures)}"
    favoured = (
        " These favour the group expected to be higher."
        if spec.decreasing or not spec.shape.is_chain
        else ""
    )
    return f"{text}.{favoured}"


def _extra_digits(figures: list[float]) -> int:
    """Return the decimals, beyond three, that it takes to tell an interval's limits apart."""
    width = figures[3] - figures[2]
    return int(np.clip(-np.log10(width) - 1, 0, 4)) if 0 < width < 1 else 0


def _order(verdicts: Verdicts, alpha: float) -> str:
    test, liberal = verdicts.goodness_of_fit, verdicts.liberal_pvalue(alpha)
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


def headline_frame(analysis: Analysis, alpha: float) -> pd.DataFrame:
    """Do the work of `OrderedLoglinearResults.summary_frame`."""
    spec, verdicts, detail = analysis.spec, analysis.verdicts, analysis.detail.verdicts
    test, share = verdicts.trend, effects_of(spec, verdicts.fit, "superiority", alpha).overall()
    row = {
        "nobs": float(spec.table.counts.sum()),
        "statistic": float(test.statistic),
        "pvalue": float(test.pvalue),
        "pvalue_two_sided": float(verdicts.two_sided.pvalue),
        "pvalue_se": float(test.pvalue_se),
        "method": test.method,
    }
    for name in ("superiority", "win_odds"):
        row[name], _, row[f"{name}_lower"], row[f"{name}_upper"] = share.reported(MEASURES[name])
    row["fit_pvalue"] = float(detail.goodness_of_fit.pvalue)
    row["fit_verdict"] = detail.on_the_order(alpha, detail.liberal_pvalue(alpha))
    row["note"] = join_notes(
        *data_notes(analysis),
        test.note,
        AT_FLOOR if test.at_floor else "",
        AT_THE_PEAK * spec.shape.is_searched,
    )
    return pd.DataFrame([row], pd.Index([spec.table.response.name], name="response"))
