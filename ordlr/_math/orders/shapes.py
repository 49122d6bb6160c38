"""The shapes that a trend can take: one graph of the groups, or a choice among several."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._math.orders.graphs import Graph, chain, graph_of, reachable
from ordlr._math.tables import distinct_rows, occupied

MOST_GROUPS, MOST_PEAKS = 500, 30
_MOST_PAIRS_NAMED = 8


@dataclass(frozen=True)
class Shape:
    """The graphs that may hold. An umbrella's turning point is at its place in `peaks`."""

    graphs: tuple[Graph, ...]
    peaks: tuple[int, ...] = ()

    @classmethod
    def monotone(cls, n_groups: int) -> Self:
        """Return the shape in which each group is below the next."""
        return cls((chain(n_groups),))

    @classmethod
    def read(cls, shape: Any, peak: Any, levels: Sequence[Any]) -> Self:
        """Return the shape that the public arguments stand for."""
        size = len(levels)
        if isinstance(shape, str):
            check_choice("shape", shape, ("monotone", "control", "umbrella"))
        name = shape if isinstance(shape, str) else "pairs"
        if peak is not None and name != "umbrella":
            raise ValueError(f"peak={peak!r} needs shape='umbrella'; got shape={shape!r}.")
        if name == "monotone":
            return cls.monotone(size)
        most = MOST_PEAKS if name == "umbrella" and peak is None else MOST_GROUPS
        if size > most:
            raise ValueError(
                f"shape={shape!r} with peak={peak!r} takes up to {most} groups; got {size:,}. "
                "Merge neighbouring levels."
            )
        if name == "control":
            return cls((_graph([(0, k) for k in range(1, size)], levels),))
        if name == "umbrella":
            peaks = range(size) if peak is None else [_position("peak", peak, levels)]
            return cls(tuple(_graph(_umbrella(size, top), levels) for top in peaks), tuple(peaks))
        return cls((_graph(_pairs(shape, levels), levels),))

    @property
    def is_searched(self) -> bool:
        """Whether the data choose among the graphs."""
        return len(self.graphs) > 1

    @property
    def is_chain(self) -> bool:
        """Whether each group is simply below the next."""
        return not self.is_searched and self.graphs[0].is_chain

    def mirrored(self) -> Self:
        """Reverse every comparison, and the numbering of the groups too."""
        peaks = tuple(self.graphs[0].size - 1 - peak for peak in self.peaks)
        return type(self)(tuple(graph.mirrored() for graph in self.graphs), peaks)

    def linked(self, live: Array) -> Array:
        """Return a number for each set of linked groups, given which of (..., I) are live."""
        labels = np.zeros(live.shape, dtype=np.intp)
        if self.is_searched or self.is_chain:
            return labels
        flat = labels.reshape(-1, live.shape[-1])
        for members in distinct_rows(live.reshape(flat.shape)):
            groups = np.flatnonzero(live.reshape(flat.shape)[members[0]])
            if groups.size:
                flat[np.ix_(members, groups)] = self.graphs[0].among(groups).components
        return labels

    def split(self, stack: Array) -> Array:
        """Give each linked set of (B, I, J) tables a stratum, to shape (B, sets, I, J)."""
        labels = self.linked(occupied(stack, 2))
        if not labels.any():
            return stack[:, None]
        is_member = labels[:, None] == np.arange(labels.max() + 1)[:, None]
        split: Array = stack[:, None] * is_member[..., None]
        return split

    def words(self, labels: Sequence[str], decreasing: bool, graph: Graph | None = None) -> str:
        """Say which groups tend to have the larger responses, given the `graph` chosen."""
        more = "smaller" if decreasing else "larger"
        if self.is_chain:
            return f"later groups tend to have {more} responses"
        if self.peaks:
            first, then, turn = (
                ("fall", "rise", "trough") if decreasing else ("rise", "fall", "peak")
            )
            where = f"an estimated {turn}" if self.is_searched else f"a {turn}"
            if graph or not self.is_searched:
                where += f" at {labels[self.peaks[self.graphs.index(graph or self.graphs[0])]]}"
            return f"responses tend to {first} to {where}, then {then} (an umbrella)"
        graph = self.graphs[0]
        lower = graph.edges[:, 0]
        if not lower.any() and len(lower) == graph.size - 1:
            return f"each group tends to have {more} responses than the control, {labels[0]}"
        sign = ">" if decreasing else "<"
        pairs = [f"{labels[a]} {sign} {labels[b]}" for a, b in graph.edges[:_MOST_PAIRS_NAMED]]
        n_unnamed = len(lower) - len(pairs)
        rest = f" and {n_unnamed} more pairs" if n_unnamed else ""
        return f"responses tend to be ordered as {', '.join(pairs)}{rest}"


def _umbrella(size: int, peak: int) -> list[tuple[int, int]]:
    return [(k, k + 1) if k < peak else (k + 1, k) for k in range(size - 1)]


def _position(name: str, level: Any, levels: Sequence[Any]) -> int:
    found = [
        k for k, known in enumerate(levels) if np.ndim(level) == np.ndim(known) and known == level
    ]
    if not found:
        raise ValueError(f"{name} must be one of the groups {list(levels)[:30]}; got {level!r}.")
    return found[0]


def _pairs(shape: Any, levels: Sequence[Any]) -> list[tuple[int, int]]:
    pairs = list(shape) if isinstance(shape, Iterable) else []
    if not pairs or not all(
        isinstance(p, tuple | list | np.ndarray) and len(p) == 2 for p in pairs
    ):
        error = ValueError if isinstance(shape, Iterable) else TypeError
        raise error(
            "shape must be 'monotone', 'control', 'umbrella' or a list of (lower, higher) pairs "
            f"such as {[tuple(levels[:2])]}; got {shape!r}."
        )
    name = "Each level in shape"
    return [(_position(name, low, levels), _position(name, high, levels)) for low, high in pairs]


def _graph(pairs: list[tuple[int, int]], levels: Sequence[Any]) -> Graph:
    edges = np.array(pairs)
    below = reachable(len(levels), edges)
    circular = below[edges[:, 1], edges[:, 0]]
    if circular.any():
        cycle = [(levels[low], levels[high]) for low, high in edges[circular]]
        raise ValueError(
            f"shape has a cycle, through {cycle[:12]}: no group can be below itself. Drop one of "
            "those pairs, or merge the groups that should be equal."
        )
    return graph_of(below)
