"""Complete pairs: one subject, or one observation, in each of two groups.

Under homogeneity either member could have come first. Only how many pairs of each kind are
swapped matters, so the work never grows with the pairs.
"""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from ordlr._common.types import Array
from ordlr._inference.parallel import chunks
from ordlr._inference.sampling import enumeration
from ordlr._inference.sampling.null_tables import Batch, NullTables
from ordlr._math.tables import distinct_rows


class Swaps(NullTables):
    """The two `live` groups change places, in clusters of some (kinds, S, I, J) `patterns`."""

    what = "the groups within each cluster"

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
