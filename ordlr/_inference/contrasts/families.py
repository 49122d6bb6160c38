"""The named families: weights on groups times weights on responses, with labels.

Each is higher minus lower within a stratum, among its non-empty levels, so that the order
and shape in question make it positive (the single probabilities aside).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._inference.contrasts.forms import LINEAR, LOG, MOST_ENTRIES, Products
from ordlr._math.orders.graphs import Graph, chain
from ordlr._math.tables import comparable_strata, row_shares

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


Sides = tuple[Array, list[tuple[str, str]]]  # weights, and the names of the lower and higher side


def _between(levels: Sequence[str], lower: Array, higher: Array) -> Sides:
    _check_size(lower.size, lower.size * len(levels))
    weights = np.zeros((lower.size, len(levels)))
    weights[np.arange(lower.size), lower], weights[np.arange(lower.size), higher] = -1.0, 1.0
    return weights, [(levels[a], levels[b]) for a, b in zip(lower, higher, strict=True)]


def _pairs(levels: Sequence[str], graph: Graph) -> Sides:
    """Compare every two levels that the graph orders."""
    return _between(levels, *np.nonzero(graph.below & ~np.eye(graph.size, dtype=bool)))


def _splits(levels: Sequence[str], graph: Graph, sizes: Array) -> Sides:
    """At each edge, compare all the groups above it with all those below."""
    below = graph.below.T[graph.edges[:, 0]]
    above = graph.below[graph.edges[:, 1]]
    lower, higher = (row_shares(side * sizes) for side in (below, above))
    names = [
        (name_some(levels, low), name_some(levels, high))
        for low, high in zip(below, above, strict=True)
    ]
    return higher - lower, names


def name_some(levels: Sequence[str], chosen: Array) -> str:
    """Name the levels that a mask chooses."""
    where = np.flatnonzero(chosen).tolist()
    if where[-1] - where[0] < len(where):
        return name_run(levels[where[0] : where[-1] + 1])
    return ", ".join(levels[k] for k in where)


def name_run(levels: Sequence[str]) -> str:
    """Name some consecutive levels."""
    return " and ".join(levels) if len(levels) < 3 else f"{levels[0]} to {levels[-1]}"


def _tails(names: Names, live: Array) -> tuple[Array, list[str]]:
    labels = [f"{names.response} above {names.responses[j]}".lstrip() for j in live[:-1]]
    return 1 - np.tri(live.size - 1, live.size), labels


def _cells(names: Names, live: Array) -> tuple[Array, list[str]]:
    return np.eye(live.size), [f"{names.response} = {names.responses[j]}" for j in live]


def _odds(names: Names, live: Array) -> tuple[Array, list[str]]:
    weights, pairs = _pairs([names.responses[j] for j in live], chain(live.size))
    return weights, [f"log odds of {names.response} {high} vs {low}" for low, high in pairs]


def _mean(names: Names, live: Array) -> tuple[Array, list[str]]:
    if names.values is not None:
        return names.values[None, live], [f"mean {names.response}"]
    return live[None] + 1.0, [f"mean {names.response}, scored 1 to {len(names.responses)}"]


_RESPONSE_WEIGHTS: dict[str, Callable[[Names, Array], tuple[Array, list[str]]]] = {
    "splits": _tails,
    "control": _tails,
    "probabilities": _cells,
    "cumulative": _tails,
    "log_odds_ratios": _odds,
    "mean_scores": _mean,
}


def named_family(
    family: object, counts: Array, names: Names, decreasing: bool, graph: Graph
) -> tuple[list[Products], list[str]]:
    """Return a family's contrasts, stratum by stratum, and all their labels."""
    family = check_choice("family", family, _RESPONSE_WEIGHTS)
    parts: list[Products] = []
    labels: list[str] = []
    first = int(counts.any(axis=(0, 2)).argmax())
    for stratum, rows, columns in comparable_strata(counts):
        levels = [names.groups[i] for i in rows]
        sizes = counts[stratum].sum(axis=1)[rows]
        if family == "control":
            lower, higher = graph.against(first, rows).T
            by_group, sides = _between(
                levels, np.searchsorted(rows, lower), np.searchsorted(rows, higher)
            )
        else:
            subgraph = graph.among(rows)
            by_group, sides = (
                _splits(levels, subgraph, sizes) if family == "splits" else _pairs(levels, subgraph)
            )
        if not sides:
            continue
        by_response, events = _RESPONSE_WEIGHTS[family](names, columns)
        _check_size(len(labels) + len(sides) * len(events), 0)

        groups = np.zeros((len(sides), counts.shape[1]))
        responses = np.zeros((len(events), counts.shape[2]))
        groups[:, rows] = -by_group if decreasing else by_group
        responses[:, columns] = by_response
        scale = LOG if family == "log_odds_ratios" else LINEAR
        parts.append(Products(slice(stratum, stratum + 1), scale, groups, responses))

        prefix = f"{names.strata[stratum]}: " if names.strata[stratum] else ""
        for earlier, later in sides:
            versus = f"{earlier} vs {later}" if decreasing else f"{later} vs {earlier}"
            labels += [f"{prefix}{versus}: {event}" for event in events]
    if not parts:
        raise ValueError(
            f"family={family!r} finds no groups to compare in this table. Use 'splits'."
        )
    return parts, labels
