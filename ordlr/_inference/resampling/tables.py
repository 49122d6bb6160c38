"""The tables that could have arisen under the null: listed, or drawn at random."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from ordlr._common.types import Array
from ordlr._inference.parallel import chunks
from ordlr._inference.resampling import enumeration
from ordlr._math.tables import comparable_strata, row_shares

# NumPy's hypergeometric draws stop here, and SciPy's tables overflow not far beyond.
_LARGE = 10**9
_FEW_STRATA = 8


class Batch(NamedTuple):
    """Some (B, S, I, J) tables, with their probabilities if they are listed."""

    tables: Array
    weights: Array | float = 1.0


class ReferenceTables(ABC):
    """The reference set of one observed table."""

    counts: Array
    moves = ""  # what is shuffled, if not the subjects

    @property
    def least_chance(self) -> float:
        """A chance that no table has less of."""
        return 0.0

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        """Draw some tables."""

    def listing(self, limit: int) -> Iterator[Batch]:
        """List every table, or raise `TooManyTablesError` at once."""
        raise enumeration.TooManyTablesError


@dataclass(frozen=True, eq=False)
class FixedMargins(ReferenceTables):
    """Subjects are shuffled among the groups of their stratum."""

    counts: Array

    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        return Batch(permute(self.counts, size, rng))

    def listing(self, limit: int) -> Iterator[Batch]:
        parts = enumeration.with_same_margins(self.counts, limit)
        runs = chunks(enumeration.count_outcomes(parts), self.counts.size)
        return (Batch(*enumeration.combine(parts, run)) for run in runs)


@dataclass(frozen=True, eq=False)
class Bootstrap(ReferenceTables):
    """Each group is drawn from its stratum's pooled distribution."""

    counts: Array

    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        sizes = np.rint(self.counts.sum(axis=2)).astype(np.int64)
        pooled = row_shares(self.counts.sum(axis=1, keepdims=True))
        return Batch(rng.multinomial(sizes, pooled, size=(size, *sizes.shape)).astype(float))


def permute(counts: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw (size, S, I, J) tables with the margins of each stratum of `counts`."""
    whole = np.rint(counts).astype(np.int64)
    if len(whole) > _FEW_STRATA or whole.sum(axis=(1, 2)).max() >= _LARGE:
        return draw_tables(whole.sum(axis=2), whole.sum(axis=1), size, rng)
    tables = np.repeat(whole[None].astype(float), size, axis=0)
    for stratum, rows, columns in comparable_strata(whole):
        live = whole[stratum][np.ix_(rows, columns)]
        tables[:, stratum, rows[:, None], columns] = stats.random_table.rvs(
            live.sum(axis=1), live.sum(axis=0), size=size, random_state=rng
        )
    return tables


def draw_tables(rows: Array, columns: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw (size, ..., I, J) tables for many pairs of whole (..., I) and (..., J) totals."""
    if rows.shape[-1] < columns.shape[-1]:
        return draw_tables(columns, rows, size, rng).swapaxes(-1, -2)
    # Halving the rows again and again takes few steps, however many there are.
    n_rows = rows.shape[-1]
    depth = (n_rows - 1).bit_length()
    leaves = np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, 2**depth - n_rows)])
    blocks = np.broadcast_to(
        columns[..., None, :], (size, *columns.shape[:-1], 1, columns.shape[-1])
    )
    for level in range(1, depth + 1):
        halves = leaves.reshape(*rows.shape[:-1], 2**level, -1).sum(axis=-1)
        first = _share_out(blocks, halves[..., ::2], rng)
        blocks = np.stack([first, blocks - first], axis=-2).reshape(size, *halves.shape, -1)
    return blocks[..., :n_rows, :].astype(float)


def _share_out(totals: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """Draw `wanted` subjects from each row of `totals`, without replacement."""
    drawn = np.empty(totals.shape, dtype=np.int64)
    rest = np.einsum("...j->...", totals)
    for j in range(totals.shape[-1] - 1):
        rest = rest - totals[..., j]
        drawn[..., j] = hypergeometric(totals[..., j], rest, wanted, rng)
        wanted = wanted - drawn[..., j]
    drawn[..., -1] = wanted
    return drawn


def hypergeometric(good: Array, bad: Array, sample: Array, rng: np.random.Generator) -> Array:
    """Draw the number of good items in samples without replacement.

    From a huge population each item is first taken by a coin toss. That gives a random
    sample of nearly the right size, and a far smaller draw then adds or removes the rest.
    """
    if max(good.max(), bad.max()) < _LARGE:
        return rng.hypergeometric(good, bad, sample)
    if not sample.any():
        return np.zeros(good.shape, dtype=np.int64)
    chance = sample / np.maximum(good + bad, 1)
    taken, others = rng.binomial(good, chance), rng.binomial(bad, chance)
    excess = taken + others - sample
    pools = np.where(excess > 0, taken, good - taken), np.where(excess > 0, others, bad - others)
    drawn: Array = taken - np.sign(excess) * hypergeometric(*pools, np.abs(excess), rng)
    return drawn
