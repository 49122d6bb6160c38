"""Which groups an effect size compares, under a shape and a direction."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ordlr._inference.effects.pairs import Measure, Share, share_of_wins
from ordlr._inference.sampling.independent import Sampling
from ordlr._math.orders.graphs import Graph, chain
from ordlr._math.types import Array


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects in (S, I, J) counts, for a graph as the user stated it."""

    counts: Array
    graph: Graph
    decreasing: bool
    sampling: Sampling
    measure: Measure
    alpha: float

    def pairs(self, against: str) -> Iterator[tuple[int, int]]:
        """Yield the two groups of each row, with the one expected to be lower first."""
        live, linked = np.flatnonzero(self.counts.any(axis=(0, 2))), self.graph.components
        found = []
        for component in np.unique(linked[live]):
            own = live[linked[live] == component]
            found.append(
                np.column_stack(
                    [own[:-1] if against == "previous" else own[:1].repeat(own.size - 1), own[1:]]
                )
            )
        rows = np.vstack(found)
        for lower, higher in self.graph.oriented(rows[np.argsort(rows[:, 1])]).tolist():
            yield (higher, lower) if self.decreasing else (lower, higher)

    def within(self, stratum: int) -> "Effects":
        """Return the effects in one stratum."""
        return replace(
            self, counts=self.counts[stratum, None], sampling=self.sampling.within(stratum)
        )

    def of_pair(self, lower: int, higher: int) -> Share:
        """Compare two groups."""

        def of_the_two(values: Array) -> Array:
            return values[..., [lower, higher], :]

        counts, sampling = of_the_two(self.counts), self.sampling.rearranged(of_the_two)
        return share_of_wins(
            counts, np.arange(2), chain(2), self.measure, sampling, self.alpha, self._ranks
        )

    @cached_property
    def _ranks(self) -> Array:
        return np.cumsum(self.counts.any(axis=(0, 1)))

    def overall(self) -> Share:
        """Compare all the groups that the shape orders."""
        live = np.flatnonzero(self.counts.any(axis=(0, 2)))
        graph = self.graph.among(live)
        groups, graph = (live[::-1], graph.mirrored()) if self.decreasing else (live, graph)
        return share_of_wins(
            self.counts, groups, graph, self.measure, self.sampling, self.alpha, self._ranks
        )
