"""How often tests reject when each group is a multinomial sample of fixed size."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ordlr._inference import enumeration
from ordlr._inference.alternative import Saturated
from ordlr._inference.fitted_table import null_law_or_bound, warn_not_converged
from ordlr._inference.parallel import Workers, chunks, seeded_chunks
from ordlr._inference.testing.ranks import rank_z
from ordlr._inference.testing.stack_laws import local_pvalues
from ordlr._inference.testing.statistics import Statistic, pearson
from ordlr._math.orders.base import Order
from ordlr._math.tables import column_totals, compact, null_fit
from ordlr._math.types import Array

CLASSICAL_TESTS = ("ranks", "chi2")
Test: TypeAlias = Statistic | str

_AUTOMATIC_TABLES = 200_000
# With more constraints than this, weights for every simulated table would take minutes.
_LOCAL_LIMIT = 6


class Rates(NamedTuple):
    """One entry per test."""

    rejected: Array
    se: Array
    undefined: Array
    method: str


@dataclass(frozen=True)
class Study:
    """Tests to be run on many tables, and how those tables are obtained."""

    order: Order
    tests: Sequence[Test]
    alpha: float
    method: str
    n_resamples: int
    seed: int
    workers: Workers

    def rates(self, probabilities: Array, sizes: Array) -> Rates:
        """List or simulate the tables of an increasing design, and test each."""
        n_cells, n_responses = probabilities.size, probabilities.shape[1]
        n_tables = enumeration.count_multinomial_tables(sizes, n_responses)
        cheap = self._local_is_cheap(*probabilities.shape)
        automatic = self.method == "auto" and cheap and n_tables <= _AUTOMATIC_TABLES
        exact = self.method == "exact" or automatic
        if exact:
            if n_tables > enumeration.most_tables(n_cells):
                raise ValueError(
                    f"method='exact' would list more than {enumeration.most_tables(n_cells):,} "
                    "tables, which is too many. Use method='simulation'."
                )
            rows, runs = (
                enumeration.multinomial_rows(probabilities, sizes),
                chunks(n_tables, n_cells),
            )
            listed = (enumeration.combine(rows, run) for run in runs)
            totals = self.workers.total(partial(self._tally, None), listed, len(runs))
        else:
            jobs = seeded_chunks(self.n_resamples, n_cells, np.random.default_rng(self.seed))
            expected = probabilities * sizes[:, None]
            shared = None if cheap else self._critical_value(expected)
            task = partial(self._simulate, probabilities, sizes, shared)
            totals = self.workers.total(task, jobs, len(jobs))
            totals[:2] /= self.n_resamples
        rejected, undefined = np.minimum(totals[:2], 1.0)
        warn_not_converged(int(totals[2, 0]), "they count as undefined")
        se = 0 * rejected if exact else np.sqrt(rejected * (1 - rejected) / self.n_resamples)
        return Rates(rejected, se, undefined, "exact" if exact else "simulation")

    def _local_is_cheap(self, n_groups: int, n_responses: int) -> bool:
        n_constraints = (n_groups - 1) * (n_responses - 1)
        return n_constraints <= _LOCAL_LIMIT or self.order.law_is_chain(n_responses)

    def _critical_value(self, table: Array) -> float:
        return null_law_or_bound(Saturated(self.order, table[None])).isf(self.alpha)

    def _simulate(
        self, probabilities: Array, sizes: Array, shared: float | None, size: int, seed: list[int]
    ) -> Array:
        tables = np.random.default_rng(seed).multinomial(sizes, probabilities, (size, sizes.size))
        return self._tally(shared, tables.astype(float), np.ones(size))

    def _tally(self, shared: float | None, tables: Array, weights: Array) -> Array:
        """Return (3, tests): the weights rejected and undefined, and the failed fits."""
        fitted, converged = self.order.fit(tables)
        arrays = tables[:, None], fitted[:, None], null_fit(tables)[:, None]
        ordered = [i for i, test in enumerate(self.tests) if isinstance(test, Statistic)]
        values = np.empty((len(self.tests), len(tables)))
        rejects = np.empty(values.shape, dtype=bool)
        for index, test in enumerate(self.tests):
            if isinstance(test, Statistic):
                values[index] = np.where(converged, test(*arrays), np.nan)
            else:
                values[index] = _classical_pvalues(test, tables)
                rejects[index] = values[index] <= self.alpha
        rejects[ordered] = self._rejects(tables, values[ordered], shared)
        failed = np.full(len(values), np.count_nonzero(~converged))
        return np.array(
            [(rejects * weights).sum(axis=1), (np.isnan(values) * weights).sum(axis=1), failed]
        )

    def _rejects(self, tables: Array, values: Array, shared: float | None) -> Array:
        """Decide each test, finding weights only for tables that the bounds leave open.

        `shared` is the critical value at the design's expected margins, given when the
        weights are too costly to find table by table.
        """
        rejects = np.zeros(values.shape, dtype=bool)
        for members, cells in compact(tables):
            live, part = tables[cells], values[:, members]
            if shared is not None and not self._local_is_cheap(*live.shape[1:]):
                whole = live.shape[1:] == tables.shape[1:]
                critical = shared if whole else self._critical_value(live.mean(axis=0))
                rejects[:, members] = part > critical
                continue
            bounds = Saturated(self.order, live[:1]).bounds()  # group sizes are fixed
            decided = part > bounds.upper.isf(self.alpha)
            undecided = ~decided & (part > bounds.lower.isf(self.alpha))
            pvalues, _, _ = local_pvalues(self.order, live, np.where(undecided, part, np.nan))
            rejects[:, members] = decided | (pvalues <= self.alpha)
        return rejects


def _classical_pvalues(test: str, tables: Array) -> Array:
    if test == "ranks":
        pvalues: Array = special.ndtr(-rank_z(tables[:, None]))
        return pvalues
    n_responses = np.count_nonzero(column_totals(tables)[:, 0], axis=1)
    df = (tables.shape[1] - 1) * (n_responses - 1)
    statistic = pearson(tables[:, None], null_fit(tables)[:, None])
    return np.where(df > 0, special.chdtrc(np.maximum(df, 1), statistic), 1.0)
