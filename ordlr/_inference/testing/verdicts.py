"""Which p-value to believe, and when a rejection needs a second opinion."""

from typing import NamedTuple

from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.hypothesis_test import HypothesisTest
from ordlr._inference.testing import asymptotic, resampling
from ordlr._inference.testing.statistics import Statistic, deviance

# With more active constraints, the local reference would slow the summary.
_MOST_ACTIVE = 40


def believed_test(
    fit: FittedTable, direction: str
) -> tuple[HypothesisTest, resampling.Resampling | None]:
    """Return the homogeneity test to conclude from, and how it was resampled."""
    statistic = Statistic.choose(fit.alternative.order, "T", "cressie-read")
    if plan := resampling.automatic_plan(fit):
        return resampling.resampled_test(fit, direction, statistic, plan), plan
    return asymptotic.homogeneity_test(fit, direction, statistic), None


class FitVerdict(NamedTuple):
    """Whether the order fits, with any second p-value and its kind."""

    test: HypothesisTest
    second: tuple[float, str] | None
    rejected: bool
    doubt: str


def fit_verdict(
    fit: FittedTable, direction: str, alpha: float, saturated: bool, n_active: int
) -> FitVerdict:
    """Judge the goodness of fit."""
    test = asymptotic.goodness_of_fit_test(fit, direction, "null")
    rejected = test.pvalue <= alpha
    if rejected and fit.is_sparse and saturated:
        # Small counts inflate this statistic, so a rejection needs a second opinion.
        if plan := resampling.automatic_plan(fit):
            checked, _, _ = resampling.tail_probability(fit, deviance, test.statistic, plan)
            return FitVerdict(test, (checked, plan.method), checked <= alpha, "")
        doubt = "the test rejects it, but can do so wrongly with small counts"
        return FitVerdict(test, None, False, doubt)
    if not rejected and test.statistic > 0 and n_active <= _MOST_ACTIVE:
        local = asymptotic.goodness_of_fit_test(fit, direction, "local")
        doubt = "only the liberal test rejects it" if local.pvalue <= alpha else ""
        return FitVerdict(test, (local.pvalue, "liberal"), False, doubt)
    return FitVerdict(test, None, rejected, "")
