"""The tests that `step_down` and `trend_table` take by name, each by its sound method."""

from ordlr._common.checks import check_choice
from ordlr._inference.testing.driver import Test
from ordlr._inference.testing.linear import Ranks, Scores
from ordlr._inference.testing.pooled import Pooled
from ordlr._inference.testing.trend import Trend
from ordlr._interface.analysis.scores import read_scores
from ordlr._interface.analysis.specification import Specification

TEST_NAMES = ("trend", "pooled", "ranks", "scores")


def named_test(name: str, spec: Specification) -> Test:
    """Return the test of this name, with the table's own default scores."""
    if check_choice("test", name, TEST_NAMES) == "scores":
        return Scores(*read_scores(spec, None, None))
    return {"trend": Trend(), "pooled": Pooled(), "ranks": Ranks()}[name]
