"""Permutations of clusters, in the two designs where they are exact.

If each cluster lies in one group, whole clusters change groups. That is a table of groups
by kinds of cluster, with both margins fixed. If each has every group, its groups change
places.

Under homogeneity either member could have come first. Only how many pairs of each kind are
swapped matters, so the work never grows with the pairs.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from ordlr._common.types import Array, Matrix
from ordlr._inference import thresholds
from ordlr._inference.parallel import chunks
from ordlr._inference.resampling import enumeration
from ordlr._inference.resampling.tables import Batch, FixedMargins, ReferenceTables
from ordlr._math.tables import distinct_rows, occupied, ratio

_MOST_KINDS, _MOST_ENTRIES = 3000, 2_000_000
_NO_SPREAD = 1e-9  # among the sizes of clusters that are all equal
_LARGER_CHUNKS = 30  # moving pieces costs far less than fitting a table


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each kind of cluster: its (S, I, J) counts, how many there are, and its design stratum."""

    patterns: Array
    copies: Array
    strata: Array

    @classmethod
    def distinct(
        cls, totals: Matrix, copies: Array, strata: Array, shape: tuple[int, ...]
    ) -> Self | None:
        """Collect the kinds among sparse rows of counts, unless they are too many to keep."""
        rng = np.random.default_rng(0)
        # Random whole multipliers tell rows apart without forming them, and sum exactly.
        keys = totals.astype(np.int64) @ rng.integers(2**62, size=totals.shape[1])
        keys += rng.integers(2**62, size=strata.max() + 1)[strata]
        _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
        if firsts.size > min(_MOST_KINDS, _MOST_ENTRIES // totals.shape[1]):
            return None
        patterns = totals[firsts].toarray().reshape(-1, *shape)
        return cls(patterns, np.rint(np.bincount(kinds, copies)).astype(np.int64), strata[firsts])

    def permutations(self) -> ReferenceTables | None:
        """Return the permutations, if the design has any."""
        kept = self.patterns.any(axis=(1, 2, 3)) & (self.copies > 0)
        patterns, copies = self.patterns[kept], self.copies[kept]
        present = occupied(patterns, 3)
        in_group = present.any(axis=1)
        live = present.any(axis=(0, 1))
        if live.sum() < 2:
            return None
        if (in_group.sum(axis=1) == 1).all():
            return _whole_clusters(patterns, copies, self.strata[kept])
        if (present[:, :, live] != present.any(axis=2, keepdims=True)).any():
            return None
        if live.sum() == 2:
            return Swaps(patterns, copies, np.flatnonzero(live))
        return WithinClusters(patterns.repeat(copies, axis=0), np.flatnonzero(live))

    def square(self) -> Array | None:
        """Return the (J, J) counts of pairs, if the clusters are complete pairs."""
        kept = self.patterns.any(axis=(1, 2, 3)) & (self.copies > 0)
        patterns = self.patterns[kept].sum(axis=1)
        patterns = patterns[:, patterns.any(axis=(0, 2))]
        is_paired = patterns.shape[1] == 2 and (patterns.sum(axis=2) == 1).all()
        if not is_paired or self.patterns.shape[1] > 1:
            return None
        return np.asarray((patterns[:, 0].T * self.copies[kept]) @ patterns[:, 1])

    @property
    def are_subjects(self) -> bool:
        """Whether each cluster is one subject, on several occasions that are the groups."""
        by_group = self.patterns.sum(axis=(1, 3))
        return bool(by_group.max() == 1 < by_group.sum(axis=1).max())

    def n_events(self) -> float:
        """Count the subjects outside the commonest response.

        Where each cluster is one subject on several occasions, count those who changed.
        """
        by_response = self.patterns.sum(axis=(1, 2))
        if self.are_subjects:
            return float(self.copies @ (np.count_nonzero(by_response, axis=1) > 1))
        totals = self.copies @ by_response
        return float(totals.sum() - totals.max())

    def differ_in_size(self) -> bool:
        """Tell, by an analysis of variance, whether clusters are plainly larger in some groups."""
        sizes = self.patterns.sum(axis=(1, 3))
        copies = self.copies[:, None] * (sizes > 0)
        n_by_group = copies.sum(axis=0)
        means = ratio((copies * sizes).sum(axis=0), n_by_group)
        between = n_by_group @ (means - np.average(means, weights=n_by_group)) ** 2
        within = (copies * (sizes - means) ** 2).sum()
        df_between = np.count_nonzero(n_by_group) - 1
        df_within = max(n_by_group.sum() - df_between - 1, 1)
        critical = stats.f.isf(thresholds.PLAIN_FINDING, df_between, df_within)
        return bool(between / df_between > critical * within / df_within + _NO_SPREAD)


@dataclass(frozen=True, eq=False)
class WholeClusters(ReferenceTables):
    """`allocation` counts clusters by (block, group, kind), and `kinds` is (block, kind, S, J)."""

    counts: Array
    allocation: FixedMargins
    kinds: Array

    moves = "whole clusters among the groups"

    def _filled(self, batch: Batch) -> Batch:
        tables = np.tensordot(batch.tables, self.kinds, axes=((1, 3), (0, 1)))
        return Batch(np.ascontiguousarray(tables.swapaxes(1, 2)), batch.weights)

    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        return self._filled(self.allocation.draw(size, rng))

    def listing(self, limit: int) -> Iterator[Batch]:
        return map(self._filled, self.allocation.listing(limit))


def _whole_clusters(patterns: Array, copies: Array, strata: Array) -> WholeClusters | None:
    groups = patterns.any(axis=(1, 3)).argmax(axis=1)
    n_groups = patterns.shape[2]
    by_stratum = np.zeros((strata.max() + 1, n_groups))
    np.add.at(by_stratum, (strata, groups), copies)
    if np.linalg.matrix_rank(by_stratum) > 1:
        return None  # shuffling within design strata would test another hypothesis
    responses = patterns.sum(axis=2)
    blocks = distinct_rows(np.column_stack([strata, responses.any(axis=2)]))
    alike = [distinct_rows(responses[block].reshape(block.size, -1)) for block in blocks]
    width = max(map(len, alike))
    allocation = np.zeros((len(blocks), n_groups, width))
    kinds = np.zeros((len(blocks), width, *responses.shape[1:]))
    for b, (block, sets) in enumerate(zip(blocks, alike, strict=True)):
        for k, members in enumerate(block[places] for places in sets):
            np.add.at(allocation[b, :, k], groups[members], copies[members])
            kinds[b, k] = responses[members[0]]
    return WholeClusters(np.tensordot(copies, patterns, 1), FixedMargins(allocation), kinds)


class WithinClusters(ReferenceTables):
    """The `live` groups of each (S, I, J) cluster change places."""

    moves = "the groups within each cluster"

    def __init__(self, clusters: Array, live: Array) -> None:
        self.counts = clusters.sum(axis=0)
        self._live = live
        pieces = clusters[:, :, live].swapaxes(1, 2)
        moving = (pieces != pieces[:, :1]).any(axis=(1, 2, 3))
        self._pieces = pieces[moving]
        self._still = clusters[~moving].sum(axis=0)

    @property
    def least_chance(self) -> float:
        return math.exp(-len(self._pieces) * math.lgamma(self._live.size + 1))

    def _arranged(self, orders: Array) -> Batch:
        """Apply (B, clusters, groups) permutations."""
        index = np.arange(len(self._pieces))[:, None], orders
        tables = np.repeat(self._still[None], len(orders), axis=0)
        tables[:, :, self._live] += self._pieces[index].sum(axis=1).swapaxes(1, 2)
        return Batch(tables)

    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        parts = []
        for run in chunks(size, 1 + self._pieces.size // _LARGER_CHUNKS):
            unmoved = np.tile(np.arange(self._live.size), (len(run), len(self._pieces), 1))
            parts.append(self._arranged(rng.permuted(unmoved, axis=2)).tables)
        return Batch(np.concatenate(parts))

    def listing(self, limit: int) -> Iterator[Batch]:
        n_groups = self._live.size
        n_clusters = len(self._pieces)
        if max(n_clusters, 1) * math.lgamma(n_groups + 1) > math.log(max(limit, 1)):
            raise enumeration.TooManyTablesError
        orders = np.array(list(itertools.permutations(range(n_groups))))
        n_tables = len(orders) ** n_clusters
        places = len(orders) ** np.arange(n_clusters)
        return (
            self._arranged(orders[np.array(run)[:, None] // places % len(orders)])._replace(
                weights=1 / n_tables
            )
            for run in chunks(n_tables, 1 + self._pieces.size // _LARGER_CHUNKS)
        )


class Swaps(ReferenceTables):
    """The two `live` groups change places, in clusters of some (kinds, S, I, J) `patterns`."""

    moves = "the groups within each cluster"

    def __init__(self, patterns: Array, copies: Array, live: Array) -> None:
        self.counts = np.tensordot(copies, patterns, 1)
        changes = np.zeros(patterns.shape)
        changes[:, :, live] = patterns[:, :, live[::-1]] - patterns[:, :, live]
        flat = changes.reshape(len(changes), -1)
        # A kind and its mirror image are one kind, of which some are already swapped.
        signs = np.sign(flat[np.arange(len(flat)), (flat != 0).argmax(axis=1)])
        kinds = [members for members in distinct_rows(flat * signs[:, None]) if signs[members[0]]]
        shape = len(kinds), *self.counts.shape
        self._changes = np.reshape(
            [changes[members[0]] * signs[members[0]] for members in kinds], shape
        )
        self._sizes = np.array([copies[members].sum() for members in kinds], dtype=np.int64)
        self._swapped = np.array([copies[members] @ (signs[members] < 0) for members in kinds])

    @property
    def least_chance(self) -> float:
        return float(0.5 ** self._sizes.sum())

    def _tables(self, n_swapped: Array) -> Array:
        return np.asarray(self.counts + np.tensordot(n_swapped - self._swapped, self._changes, 1))

    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        return Batch(self._tables(rng.binomial(self._sizes, 0.5, (size, self._sizes.size))))

    def listing(self, limit: int) -> Iterator[Batch]:
        if np.log(self._sizes + 1).sum() > np.log(max(limit, 1)):
            raise enumeration.TooManyTablesError
        parts = []
        for size in self._sizes.tolist() or [0]:
            n_swapped = np.arange(size + 1)
            parts.append(enumeration.Outcomes(n_swapped, stats.binom.pmf(n_swapped, size, 0.5)))
        runs = chunks(enumeration.count_outcomes(parts), self.counts.size)
        listed = (enumeration.combine(parts, run) for run in runs)
        return (
            Batch(self._tables(n_swapped[:, : self._sizes.size]), chances)
            for n_swapped, chances in listed
        )
