"""Which groups are compared: a graph whose edges run from a lower group to a higher one.

The chain of all groups is one such graph, with closed forms for whatever has them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ordlr._common.types import Array, Matrix
from ordlr._math.laws.chain import chain_factors, chain_law, tree_factors
from ordlr._math.laws.cones import cone_law
from ordlr._math.laws.mixture import Mixture
from ordlr._math.work import Effort, TooLargeError

_MOST_UPPER_SETS = 2000
# How finely the runs of a long chain are spread.
_LENGTHS_A_DOUBLING, _STARTS_A_LENGTH = 3, 4


@dataclass(frozen=True)
class Graph:
    """A partial order of groups, by the pairs that no others imply. See `graph_of`."""

    size: int
    pairs: tuple[tuple[int, int], ...]

    is_chain = False

    @cached_property
    def edges(self) -> Array:
        """The (edges, 2) lower and higher groups."""
        return np.array(self.pairs, dtype=np.intp).reshape(-1, 2)

    @cached_property
    def incidence(self) -> Matrix:
        """The sparse (edges, groups) matrix of higher less lower."""
        n_edges = len(self.edges)
        entries = np.tile([-1.0, 1.0], n_edges), (np.arange(n_edges).repeat(2), self.edges.ravel())
        return sparse.csr_array(entries, shape=(n_edges, self.size))

    @cached_property
    def below(self) -> Array:
        """Entry [a, b] tells whether group a is at or below group b."""
        return reachable(self.size, self.edges)

    @cached_property
    def components(self) -> Array:
        """A number for each group, shared by the groups that comparisons link."""
        return _components(self.size, self.edges)

    @property
    def is_tree(self) -> bool:
        """Whether all groups are linked, and no constraint depends on the others."""
        return len(self.edges) == self.size - 1 and not self.components.any()

    def among(self, groups: Array) -> "Graph":
        """Return the graph of some groups, between which the others pass the order on."""
        return _among(self, tuple(groups.tolist()))

    def linked_sets(self, live: Array) -> Iterator[tuple[Array, "Graph"]]:
        """Yield each set of linked `live` groups, lower ones first, with its graph."""
        components = self.among(live).components
        for component in np.unique(components):
            groups = live[components == component]
            groups = groups[np.argsort(self.below[:, groups].sum(axis=0), kind="stable")]
            yield groups, self.among(groups)

    def mirrored(self) -> "Graph":
        """Reverse every comparison, and the numbering of the groups too."""
        last = self.size - 1
        pairs = sorted((last - high, last - low) for low, high in self.pairs)
        return Graph(self.size, tuple(pairs))

    def oriented(self, pairs: Array) -> Array:
        """Return those (earlier, later) pairs that are linked, each with its lower group first."""
        pairs = np.asarray(pairs[self.components[pairs[:, 0]] == self.components[pairs[:, 1]]])
        if self.is_chain:
            return pairs
        later_is_lower = self.below[pairs[:, 1:], pairs[:, :1]]
        return np.where(later_is_lower, pairs[:, ::-1], pairs)

    def against(self, first: int, live: Array) -> Array:
        """Pair each other `live` group with the `first`, if that is live too."""
        later = live[live != first] if first in live else live[:0]
        return self.oriented(np.column_stack([np.full(later.size, first), later]))

    def runs(self, most: int) -> Array:
        """Return the lowest and highest group of each run: all the groups between two.

        If there are more than `most`, the single groups and a spread of the rest are kept.
        """
        ends = np.argwhere(self.below)
        spread = np.arange(len(ends)) % math.ceil(len(ends) / most) == 0
        return np.asarray(ends[(ends[:, 0] == ends[:, 1]) | spread])

    def run_sums(self, runs: Array, values: Array) -> Array:
        """Sum (groups, k) values over each run."""
        sums: Array = (self.below[runs[:, 0]] & self.below.T[runs[:, 1]]) @ values
        return sums

    def signs(self, values: Array) -> Array:
        """Sum (..., groups, k) values over the groups below each, less those above it."""
        sums: Array = (self.below.T.astype(float) - self.below) @ values
        return sums

    def sum_below(self, values: Array) -> Array:
        """Sum (..., groups, k) values over the groups strictly below each."""
        sums: Array = (self.below.T - np.eye(self.size)) @ values
        return sums

    def extreme_over(self, pick: np.ufunc, values: Array, upward: bool) -> Array:
        """Pick among the (B, groups, k) values at or above each group, or at or below it."""
        related = self.below if upward else self.below.T
        return np.stack([pick.reduce(values[:, others], axis=1) for others in related], axis=1)

    @cached_property
    def rays(self) -> Array:
        """Indicators of upper sets, of which every rising score is a positive mixture.

        That is up to a constant on each linked set.
        """
        if len(self.edges) == self.size - np.unique(self.components).size:
            # Cutting an edge of a tree leaves its higher side.
            cuts = (
                _components(self.size, np.delete(self.edges, k, 0)) for k in range(len(self.edges))
            )
            sides = [cut == cut[high] for cut, high in zip(cuts, self.edges[:, 1], strict=True)]
            return np.reshape(sides, (-1, self.size)).astype(float)
        found = np.zeros((1, self.size), dtype=bool)
        for at_or_above in self.below:
            found = np.unique(np.vstack([found, found | at_or_above]), axis=0)
            if len(found) > _MOST_UPPER_SETS:
                raise TooLargeError
        return found[1:-1].astype(float)

    def factors(self, shares: Array) -> tuple[Array, Array]:
        """Return F and G with F F' = E diag(1 / shares) E' and G G' its inverse, in a tree."""
        return tree_factors(self.incidence.toarray(), self.rays, shares)

    def law(self, shares: Array, rng: np.random.Generator, effort: Effort) -> Mixture:
        """Return the law of means with weights `shares` that rise along every edge."""
        return cone_law(self.incidence.toarray() / np.sqrt(shares), rng, effort).polar(
            self.size - 1
        )


@dataclass(frozen=True)
class Chain(Graph):
    """Each group below the next. It never forms a matrix over pairs unless asked to."""

    pairs: tuple[tuple[int, int], ...] = ()

    is_chain = True

    @cached_property
    def edges(self) -> Array:
        return np.arange(self.size - 1)[:, None] + [0, 1]

    @cached_property
    def below(self) -> Array:
        return np.tri(self.size, dtype=bool).T

    @cached_property
    def components(self) -> Array:
        return np.zeros(self.size, dtype=np.intp)

    def among(self, groups: Array) -> Graph:
        return chain(groups.size)

    def linked_sets(self, live: Array) -> Iterator[tuple[Array, Graph]]:
        yield live, chain(live.size)

    def mirrored(self) -> Graph:
        return self

    def runs(self, most: int) -> Array:
        if self.size * (self.size + 1) // 2 <= most:
            return super().runs(most)
        lengths = np.geomspace(1, self.size, _LENGTHS_A_DOUBLING * self.size.bit_length())
        runs = []
        for length in np.unique(lengths.round()).astype(int):
            last = self.size - length
            starts = np.union1d(np.arange(0, last, max(length // _STARTS_A_LENGTH, 1)), [last])
            runs.append(np.column_stack([starts, starts + length - 1]))
        return np.vstack(runs)

    def run_sums(self, runs: Array, values: Array) -> Array:
        totals = np.cumsum(values, axis=0)
        sums: Array = totals[runs[:, 1]] - (totals - values)[runs[:, 0]]
        return sums

    def signs(self, values: Array) -> Array:
        up_to = np.cumsum(values, axis=-2)
        sums: Array = 2 * up_to - values - up_to[..., -1:, :]
        return sums

    def sum_below(self, values: Array) -> Array:
        sums: Array = np.cumsum(values, axis=-2) - values
        return sums

    def extreme_over(self, pick: np.ufunc, values: Array, upward: bool) -> Array:
        turn = slice(None, None, -1 if upward else 1)
        return np.asarray(pick.accumulate(values[:, turn], axis=1)[:, turn])

    @cached_property
    def rays(self) -> Array:
        return 1 - np.tri(self.size - 1, self.size)

    def factors(self, shares: Array) -> tuple[Array, Array]:
        return chain_factors(shares)

    def law(self, shares: Array, rng: np.random.Generator, effort: Effort) -> Mixture:
        return chain_law(shares, rng, effort)


@lru_cache(maxsize=64)
def chain(size: int) -> Chain:
    """Return the chain of so many groups."""
    return Chain(size)


def reachable(size: int, edges: Array) -> Array:
    """Tell for each pair of groups whether edges lead from the first to the second."""
    paths: Array = np.isfinite(csgraph.shortest_path(_adjacency(size, edges), unweighted=True))
    return paths


def graph_of(below: Array) -> Graph:
    """Return the graph of a relation that is transitive and has no cycle."""
    strict = (below & ~np.eye(len(below), dtype=bool)).astype(np.float32)
    edges = np.argwhere((strict > 0) & (strict @ strict == 0))
    whole = chain(len(below))
    if np.array_equal(edges, whole.edges):
        return whole
    return Graph(len(below), tuple((int(low), int(high)) for low, high in edges))


@lru_cache(maxsize=1024)
def _among(graph: Graph, groups: tuple[int, ...]) -> Graph:
    return graph_of(graph.below[np.ix_(groups, groups)])


def _adjacency(size: int, edges: Array) -> Matrix:
    return sparse.csr_array((np.ones(len(edges)), tuple(edges.T.astype(np.int32))), (size, size))


def _components(size: int, edges: Array) -> Array:
    labels: Array = csgraph.connected_components(_adjacency(size, edges), directed=False)[1]
    return labels
