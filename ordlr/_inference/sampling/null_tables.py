"""The tables that could have arisen under the null: listed, or drawn at random."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.parallel import chunks
from ordlr._inference.sampling import enumeration
from ordlr._inference.sampling.margins import permute
from ordlr._math.tables import row_shares


class Batch(NamedTuple):
    """Some (B, S, I, J) tables, with their probabilities if they are listed."""

    tables: Array
    weights: Array | float = 1.0


class NullTables(ABC):
    """The reference set of one observed table."""

    counts: Array
    what = ""  # is shuffled, if not the subjects

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        """Draw some tables."""

    def listing(self, limit: int) -> Iterator[Batch]:
        """List every table, or raise `TooManyTablesError` at once."""
        raise enumeration.TooManyTablesError


@dataclass(frozen=True, eq=False)
class FixedMargins(NullTables):
    """Subjects are shuffled among the groups of their stratum."""

    counts: Array

    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        return Batch(permute(self.counts, size, rng))

    def listing(self, limit: int) -> Iterator[Batch]:
        parts = enumeration.with_same_margins(self.counts, limit)
        runs = chunks(enumeration.count_outcomes(parts), self.counts.size)
        return (Batch(*enumeration.combine(parts, run)) for run in runs)


@dataclass(frozen=True, eq=False)
class Bootstrap(NullTables):
    """Each group is drawn from its stratum's pooled distribution."""

    counts: Array

    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        sizes = np.rint(self.counts.sum(axis=2)).astype(np.int64)
        pooled = row_shares(self.counts.sum(axis=1, keepdims=True))
        return Batch(rng.multinomial(sizes, pooled, size=(size, *sizes.shape)).astype(float))
