"""Which of the adaptive test's patterns carried the evidence, in the user's own names."""

from collections.abc import Sequence
from typing import NamedTuple

from ordlr._common.types import Array
from ordlr._inference.testing.patterns import SMOOTH, Margin, Patterns
from ordlr._math.tables import occupied
from ordlr._math.ties import tied


class Wording(NamedTuple):
    """The variables' names, and their levels in the user's order. Positions stand in for none."""

    group: str = "group"
    group_levels: Sequence[object] = ()
    response: str = "response"
    response_levels: Sequence[object] = ()


def describe(patterns: Patterns, shares: Array, wording: Wording, is_falling: bool) -> str:
    """Name the pattern of the groups, and that of the responses, with most of the evidence."""
    shares = shares.reshape(patterns.groups.weights.size, -1)
    by_group, by_response = shares.sum(axis=1), shares.sum(axis=0)
    words = _of_groups(patterns.groups, int(tied(by_group).argmax()), wording, is_falling)
    if by_response.size > 1:
        words += f", {_of_responses(patterns.responses, int(tied(by_response).argmax()), wording)}"
    is_plain = min(by_group.max(), by_response.max()) > 0.5
    opening = "The trend is mostly" if is_plain else "No one pattern stands out, but the closest is"
    return f"{opening} {words}. That is a description, and not a further test."


def _of_groups(groups: Margin, pattern: int, wording: Wording, is_falling: bool) -> str:
    if pattern == SMOOTH:
        steady = "steady " if groups.weights.size > 1 else ""
        return f"a {steady}{'fall' if is_falling else 'rise'} with {wording.group}"
    is_later, is_live = groups.is_above[pattern - 1], occupied(groups.totals, 0)
    if is_falling:  # the table was turned, so the user's later groups are below the step
        is_later, is_live = ~is_later[::-1], is_live[::-1]
    step = "a step down" if is_falling else "a step"
    return f"{step} at {wording.group} {_first_level(wording.group_levels, is_later & is_live)}"


def _of_responses(responses: Margin, pattern: int, wording: Wording) -> str:
    if pattern == SMOOTH:
        return f"over the whole range of {wording.response}"
    is_above = responses.is_above[pattern - 1] & occupied(responses.totals, 0)
    and_above = " and above" if is_above.sum() > 1 else ""
    return f"in {wording.response} {_first_level(wording.response_levels, is_above)}{and_above}"


def _first_level(levels: Sequence[object], is_meant: Array) -> str:
    first = int(is_meant.argmax())
    level = levels[first] if levels else first
    if isinstance(level, str):
        return repr(level)
    return f"{level:.10g}" if isinstance(level, float) else str(level)
