"""The named families: weights on groups times weights on responses, with labels.

Each is later minus earlier within a stratum, among its non-empty levels, so that the
order in question makes it positive (the single probabilities aside).
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ordlr._inference.contrasts.forms import LINEAR, LOG, MOST_ENTRIES, Products
from ordlr._math.checks import check_choice
from ordlr._math.tables import comparable_strata
from ordlr._math.types import Array

_MOST_CONTRASTS = 2_000_000


class Names(NamedTuple):
    """The words from which labels are made."""

    strata: Sequence[str]  # one empty string when there are none
    groups: Sequence[str]
    response: str
    responses: Sequence[str]
    values: Array | None  # of a numeric response


def _check_size(n_contrasts: int, n_entries: int) -> None:
    if n_contrasts > _MOST_CONTRASTS or n_entries > MOST_ENTRIES:
        raise ValueError(
            f"family would hold at least {n_contrasts:,} contrasts, too many for this "
            "table. Use 'splits', or your own contrasts."
        )


def _pairs(levels: Sequence[str]) -> tuple[Array, list[tuple[str, str]]]:
    size = len(levels)
    _check_size(size * (size - 1) // 2, size**3 // 2)
    earlier, later = np.triu_indices(size, 1)
    return np.eye(size)[later] - np.eye(size)[earlier], list(combinations(levels, 2))


def _splits(levels: Sequence[str], sizes: Array) -> tuple[Array, list[tuple[str, str]]]:
    below = np.tri(sizes.size - 1, sizes.size) * sizes
    above = sizes - below
    weights = above / above.sum(axis=1, keepdims=True) - below / below.sum(axis=1, keepdims=True)
    return weights, [
        (name_run(levels[:cut]), name_run(levels[cut:])) for cut in range(1, sizes.size)
    ]


def name_run(levels: Sequence[str]) -> str:
    """Name some consecutive levels."""
    return " and ".join(levels) if len(levels) < 3 else f"{levels[0]} to {levels[-1]}"


def _tails(names: Names, live: Array) -> tuple[Array, list[str]]:
    labels = [f"{names.response} above {names.responses[j]}".lstrip() for j in live[:-1]]
    return 1 - np.tri(live.size - 1, live.size), labels


def _cells(names: Names, live: Array) -> tuple[Array, list[str]]:
    return np.eye(live.size), [f"{names.response} = {names.responses[j]}" for j in live]


def _odds(names: Names, live: Array) -> tuple[Array, list[str]]:
    weights, pairs = _pairs([names.responses[j] for j in live])
    return weights, [f"log odds of {names.response} {high} vs {low}" for low, high in pairs]


def _mean(names: Names, live: Array) -> tuple[Array, list[str]]:
    if names.values is not None:
        return names.values[None, live], [f"mean {names.response}"]
    return live[None] + 1.0, [f"mean {names.response}, scored 1 to {len(names.responses)}"]


_RESPONSE_WEIGHTS: dict[str, Callable[[Names, Array], tuple[Array, list[str]]]] = {
    "splits": _tails,
    "probabilities": _cells,
    "cumulative": _tails,
    "log_odds_ratios": _odds,
    "mean_scores": _mean,
}


def named_family(
    family: object, counts: Array, names: Names, decreasing: bool
) -> tuple[list[Products], list[str]]:
    """Return a family's contrasts, stratum by stratum, and all their labels."""
    family = check_choice("family", family, _RESPONSE_WEIGHTS)
    parts: list[Products] = []
    labels: list[str] = []
    for stratum, rows, columns in comparable_strata(counts):
        levels, sizes = [names.groups[i] for i in rows], counts[stratum].sum(axis=1)[rows]
        by_group, sides = _splits(levels, sizes) if family == "splits" else _pairs(levels)
        by_response, events = _RESPONSE_WEIGHTS[family](names, columns)
        _check_size(len(labels) + len(sides) * len(events), 0)

        groups = np.zeros((len(sides), counts.shape[1]))
        responses = np.zeros((len(events), counts.shape[2]))
        groups[:, rows], responses[:, columns] = -by_group if decreasing else by_group, by_response
        scale = LOG if family == "log_odds_ratios" else LINEAR
        parts.append(Products(slice(stratum, stratum + 1), scale, groups, responses))

        prefix = names.strata[stratum] and f"{names.strata[stratum]}: "
        for earlier, later in sides:
            versus = f"{earlier} vs {later}" if decreasing else f"{later} vs {earlier}"
            labels += [f"{prefix}{versus}: {event}" for event in events]
    return parts, labels
