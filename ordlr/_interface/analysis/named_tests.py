"""The tests that the public functions take by name, and the scores for the one that needs them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.checks import as_floats, check_choice
from ordlr._common.types import Array
from ordlr._inference.testing.adaptive import Adaptive, require_monotone
from ordlr._inference.testing.driver import Test
from ordlr._inference.testing.linear import Ranks, Scores
from ordlr._inference.testing.pattern_words import Wording
from ordlr._inference.testing.pooled import Pooled
from ordlr._inference.testing.trend import Trend
from ordlr._input.meanings.quantities import plain_amounts
from ordlr._input.tables.levels import show
from ordlr._input.tables.table import Variable
from ordlr._interface.analysis.specification import Specification

TEST_NAMES = ("trend", "adaptive", "pooled", "ranks", "scores")


def named_test(name: str, spec: Specification) -> Test:
    """Return the test of this name, with the table's own default scores."""
    if check_choice("test", name, TEST_NAMES) == "scores":
        return Scores(*read_scores(spec, None, None))
    if name == "adaptive":
        require_monotone(spec.shape)
        group, response = spec.table.group, spec.table.response
        return Adaptive(Wording(group.name, group.levels, response.name, response.levels))
    return {"trend": Trend(), "pooled": Pooled(), "ranks": Ranks()}[name]


def read_scores(spec: Specification, groups: Any, responses: Any) -> tuple[Array, Array]:
    """Return both sets of scores, in the increasing direction of the array layers."""
    table, shape = spec.table, spec.shape
    if groups is None and shape.is_searched:
        raise ValueError(
            "test_scores has no default group scores when the peak is estimated. Pass "
            "group_scores, or use test_ranks(), which allows for the search."
        )
    if groups is None and not shape.is_chain:
        groups = shape.graphs[0].signs(np.ones((len(table.group.levels), 1)))[:, 0]
    by_group = _read("group_scores", groups, table.group)
    if spec.decreasing:
        by_group = -by_group[::-1]
    return by_group, _read("response_scores", responses, table.response)


def even_scores_doubt(spec: Specification, groups: Any = None, responses: Any = None) -> str:
    """Say if levels are scored 1, 2 and so on, though their labels hold uneven amounts."""
    table = spec.table
    defaults = {"response_scores": table.response} if responses is None else {}
    if groups is None and spec.shape.is_chain:
        defaults = {"group_scores": table.group} | defaults
    for name, variable in defaults.items():
        amounts = plain_amounts(variable.labels) if variable.values is None else []
        steps = np.abs(np.diff(amounts))
        if steps.size and not np.allclose(steps, steps[0], atol=0):
            rising = amounts if amounts[0] < amounts[-1] else [0 - amount for amount in amounts]
            return (
                f"The levels of {variable.name}, {show(variable.levels)}, were scored 1, 2 and so "
                "on, but they seem to be amounts that are unevenly spaced. State the scores that "
                f"you mean, as in test_scores({name}={rising})"
            )
    return ""


def _read(name: str, given: Any, variable: Variable) -> Array:
    levels = variable.levels
    if given is None:
        values = variable.values
        return np.arange(1.0, len(levels) + 1) if values is None else values
    labelled = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    if labelled or isinstance(given, Mapping):
        given = [given.get(level, np.nan) for level in levels] if len(given) == len(levels) else []
    scores = as_floats(name, given)
    if scores.shape != (len(levels),) or not np.isfinite(scores).all() or not np.ptp(scores):
        raise ValueError(
            f"{name} needs a finite number for each of the {len(levels)} levels {show(levels)}, "
            f"not all equal; got {scores.tolist()}."
        )
    return scores
