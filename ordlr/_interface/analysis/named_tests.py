"""The tests that `step_down` and `trend_table` take by name, each by its sound method."""

from functools import partial

from ordlr._common.checks import check_choice
from ordlr._inference.effects.step_down import Test
from ordlr._inference.testing.linear import rank_test, score_test
from ordlr._inference.testing.pooled import sound_pooled_test
from ordlr._inference.testing.trend import trend_test
from ordlr._interface.analysis.scores import read_scores
from ordlr._interface.analysis.specification import Specification

TEST_NAMES = ("trend", "pooled", "ranks", "scores")


def named_test(name: str, spec: Specification) -> Test:
    """Return the test of this name, with the table's own default scores."""
    if check_choice("test", name, TEST_NAMES) == "scores":
        return partial(score_test, *read_scores(spec, None, None))
    tests: dict[str, Test] = {"trend": trend_test, "pooled": sound_pooled_test, "ranks": rank_test}
    return tests[name]
