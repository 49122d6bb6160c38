"""Which of the adaptive test's patterns the data are closest to, in the user's own names.

The test's weights favour a steady trend, and it tries only ten of many steps. A description must do
neither. So it takes the pattern with the largest z, and then looks at every place for its step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.testing.patterns import SMOOTH, Margin, Patterns
from ordlr._math.tables import occupied, ratio, tail_sums
from ordlr._math.ties import tied

_CLEAR_LEAD = 2.0  # in z squared, which is what Akaike's criterion asks of a further parameter


class Wording(NamedTuple):
    """The variables' names, and their levels in the user's order. Positions stand in for none."""

    group: str = "group"
    group_levels: Sequence[object] = ()
    response: str = "response"
    response_levels: Sequence[object] = ()


def describe(counts: Array, patterns: Patterns, wording: Wording, is_falling: bool) -> str:
    """Name the closest pattern of the groups and of the responses, in (S, I, J) counts."""
    groups, responses = patterns.groups, patterns.responses
    z = patterns.z(counts).reshape(groups.weights.size, -1)
    of_groups, of_responses = np.unravel_index(tied(z.ravel()).argmax(), z.shape)

    steady = "steady " if groups.weights.size > 1 else ""
    words = f"a {steady}{'fall' if is_falling else 'rise'} with {wording.group}"
    if of_groups != SMOOTH:
        is_later = _best_step(counts, groups, responses.scores[:, of_responses])
        words = _step(is_later, occupied(groups.totals, 0), wording, is_falling)
    if of_responses != SMOOTH:
        is_above = _best_step(counts.swapaxes(1, 2), responses, groups.scores[:, of_groups])
        words += f", {_upper_range(is_above & occupied(responses.totals, 0), wording)}"
    elif responses.weights.size > 1:
        words += f", over the whole range of {wording.response}"

    # The lead is over the groups' other patterns, or if they have none, over the responses'.
    rivals = np.delete(z, of_groups, axis=0) if len(z) > 1 else np.delete(z, of_responses)
    is_plain = z.max() ** 2 - max(rivals.max(), 0) ** 2 >= _CLEAR_LEAD
    opening = "The trend is mostly" if is_plain else "No one pattern stands out, but the closest is"
    if -z.min() > z.max() / 2:
        opening = "Part of the table runs the other way. The closest pattern is"
    return f"{opening} {words}. That is a description, and not a further test."


def _best_step(counts: Array, margin: Margin, other_scores: Array) -> Array:
    """Mark the levels of the counts' middle axis that lie above the step with the largest z."""
    sums = tail_sums(np.einsum("sij,sj->si", counts, other_scores)).sum(axis=0)
    sizes = margin.totals.sum(axis=1, keepdims=True)
    n_above = tail_sums(margin.totals)
    spread = np.einsum("sij,sj->s", counts, other_scores**2)[:, None]
    variances = ratio(n_above * (sizes - n_above) * spread, sizes**2).sum(axis=0)
    z = ratio(sums, np.sqrt(variances.clip(0)), -np.inf)
    return np.asarray(np.arange(counts.shape[1]) > tied(z).argmax())


def _step(is_later: Array, is_live: Array, wording: Wording, is_falling: bool) -> str:
    if is_falling:  # the table was turned, so the user's later groups are below the step
        is_later, is_live = ~is_later[::-1], is_live[::-1]
    step = "a step down" if is_falling else "a step"
    return f"{step} at {wording.group} {_first_level(wording.group_levels, is_later & is_live)}"


def _upper_range(is_above: Array, wording: Wording) -> str:
    and_above = " and above" if is_above.sum() > 1 else ""
    return f"in {wording.response} {_first_level(wording.response_levels, is_above)}{and_above}"


def _first_level(levels: Sequence[object], is_meant: Array) -> str:
    first = int(is_meant.argmax())
    level = levels[first] if levels else first
    if isinstance(level, str):
        return repr(level)
    return (
        f"{level:.6g}" if isinstance(level, float) and level % 1 else str(level).removesuffix(".0")
    )
