"""How often tests reject when each group is a multinomial sample of fixed size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ordlr._common.cautions import warn_not_converged
from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.fitted_table import null_law_or_bound
from ordlr._inference.parallel import Workers, chunks, seeded_chunks
from ordlr._inference.resampling import enumeration
from ordlr._inference.resampling.tails import Resampling
from ordlr._inference.testing import reliability
from ordlr._inference.testing.adaptive import Adaptive
from ordlr._inference.testing.driver import Test, run
from ordlr._inference.testing.linear import Ranks, Scores
from ordlr._inference.testing.stacks import Stack
from ordlr._inference.testing.statistics import G_SQUARED, Statistic, pearson
from ordlr._inference.testing.trend import limit_statistics, small_sample_tests
from ordlr._inference.testing.trend_rule import is_asymptotic, stack_methods
from ordlr._math.orders.base import Order
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import distinct_rows, null_fit, occupied

TREND, ADAPTIVE = "trend", "adaptive"
AUTOMATIC_TESTS = (TREND, ADAPTIVE)  # which permute a table if its counts are small
LINEAR_TESTS = ("ranks", "scores")
NAMED_TESTS = (*AUTOMATIC_TESTS, *LINEAR_TESTS, "chi2")
PlannedTest: TypeAlias = Statistic | str

_AUTOMATIC_TABLES = 200_000
# With more constraints than this, weights for every simulated table would take minutes.
_LOCAL_LIMIT = 6
# A listed table this unlikely cannot move a printed power.
_NEGLIGIBLE = 1e-16
_LARGER_CHUNKS = 40


class Rates(NamedTuple):
    """One entry per test, and the chance of a table that the trend test would permute."""

    rejected: Array
    se: Array
    undefined: Array
    method: str
    small: float


@dataclass(frozen=True)
class PlannedStudy:
    """Tests to be run on many tables, and how those tables are obtained.

    `two_sided` applies to the trend and adaptive tests, and to the rank and score tests unless the
    trend test is among them. The `scores` of the groups and of the responses are evenly spaced
    where they are None.
    """

    order: Order
    shape: Shape
    tests: Sequence[PlannedTest]
    alpha: float
    two_sided: bool
    method: str
    n_resamples: int
    seed: int
    workers: Workers
    scores: tuple[Array | None, Array | None] = (None, None)

    def stack(self, tables: Array) -> Stack:
        """Set up (B, I, J) tables for testing."""
        return Stack(self.order, self.shape, self.shape.split(tables))

    def null_rows(self, probabilities: Array, sizes: Array) -> Array:
        """Return the probabilities pooled over the groups that are compared."""
        pooled: Array = (
            self.stack((probabilities * sizes[:, None])[None]).null[0].sum(axis=0) / sizes[:, None]
        )
        return pooled

    def rates(self, probabilities: Array, sizes: Array) -> Rates:
        """List or simulate the tables of an increasing design, and test each."""
        n_cells = probabilities.size
        n_responses = probabilities.shape[1]
        n_tables = enumeration.count_multinomial_tables(sizes, n_responses)
        cheap = self._local_is_cheap(*probabilities.shape)
        automatic = self.method == "auto" and cheap and n_tables <= _AUTOMATIC_TABLES
        exact = self.method == "exact" or automatic
        # Tables with the same margins share their permutations, so the chunks are then large.
        permutes = any(test in AUTOMATIC_TESTS for test in self.tests)
        chunk_cells = 1 + n_cells // _LARGER_CHUNKS if permutes else n_cells
        if exact:
            if n_tables > enumeration.most_tables(n_cells):
                raise ValueError(
                    f"method='exact' would list more than {enumeration.most_tables(n_cells):,} "
                    "tables, which is too many. Use method='simulation'."
                )
            rows = enumeration.multinomial_rows(probabilities, sizes)
            runs = chunks(n_tables, chunk_cells)
            listed = (enumeration.combine(rows, run) for run in runs)
            totals = self.workers.total(partial(self._tally, None), listed, len(runs))
        else:
            root = int(np.random.default_rng(self.seed).integers(2**63))
            jobs = seeded_chunks(self.n_resamples, chunk_cells, root)
            shared = None if cheap else probabilities * sizes[:, None]
            task = partial(self._simulate, probabilities, sizes, shared)
            totals = self.workers.total(task, jobs, len(jobs))
            totals[:3] /= self.n_resamples
        rejected, undefined, small = np.minimum(totals[:3], 1.0)
        warn_not_converged(int(totals[3, 0]), "they count as undefined")
        variances = rejected * (1 - rejected) / self.n_resamples
        se = np.zeros_like(rejected) if exact else np.sqrt(variances)
        return Rates(rejected, se, undefined, "exact" if exact else "simulation", float(small[0]))

    def _local_is_cheap(self, n_groups: int, n_responses: int) -> bool:
        if self.order.splits_by_cut(n_responses):  # the law depends on the group sizes alone
            return True
        return (
            (n_groups - 1) * (n_responses - 1) <= _LOCAL_LIMIT
            and all(g.is_tree for g in self.shape.graphs)
            and not self.shape.is_searched
        )

    def _simulate(
        self, probabilities: Array, sizes: Array, shared: Array | None, size: int, seed: list[int]
    ) -> Array:
        tables = np.random.default_rng(seed).multinomial(sizes, probabilities, (size, sizes.size))
        return self._tally(shared, tables.astype(float), np.ones(size))

    def _tally(self, shared: Array | None, tables: Array, weights: Array) -> Array:
        """Return (4, tests): the weights rejected, undefined and small, and the failed fits."""
        stack = self.stack(tables[weights > _NEGLIGIBLE])
        weights = weights[weights > _NEGLIGIBLE]
        values = np.empty((len(self.tests), len(weights)))
        rejects = np.empty(values.shape, dtype=bool)
        ordered = [i for i, test in enumerate(self.tests) if isinstance(test, Statistic)]
        for index, test in enumerate(self.tests):
            if isinstance(test, Statistic):
                values[index] = stack.values(test)
            elif test == TREND:
                values[index], rejects[index] = self._trend(stack, shared)
            else:
                values[index] = self._pvalues(test, stack)
                rejects[index] = values[index] <= self.alpha
        if ordered:
            rejects[ordered] = self._rejects(stack, values[ordered], shared)
        small = weights @ reliability.needs_conditioning(stack.null)
        needs_fits = ordered or TREND in self.tests
        failed = np.count_nonzero(~stack.converged) if needs_fits else 0
        sums = [(flags * weights).sum(axis=1) for flags in (rejects, np.isnan(values))]
        return np.array([*sums, np.full(len(values), small), np.full(len(values), failed)])

    def _pvalues(self, name: str, stack: Stack) -> Array:
        """Return the p-values of the adaptive test, or the asymptotic ones of a usual test."""
        if name == ADAPTIVE:
            plan = Resampling(seed=self.seed, level=self.alpha / (1 + self.two_sided))
            return np.asarray(run(Adaptive(), stack, "auto", plan, self.two_sided).pvalue)
        if name not in LINEAR_TESTS:
            return _pearson_pvalues(stack.tables.sum(axis=1, keepdims=True))
        graph, n_responses = stack.graphs[0], stack.tables.shape[-1]
        by_group, by_response = self.scores
        if by_group is None or not stack.shape.is_chain:
            by_group = graph.signs(np.ones((graph.size, 1)))[:, 0]
        if by_response is None:
            by_response = np.arange(float(n_responses))
        test: Test = Ranks("pairs") if name == "ranks" else Scores(by_group, by_response)
        two_sided = self.two_sided and TREND not in self.tests
        return np.asarray(run(test, stack, "asymptotic", two_sided=two_sided).pvalue)

    def _trend(self, stack: Stack, shared: Array | None) -> tuple[Array, Array]:
        if self.two_sided:
            half = replace(self, alpha=self.alpha / 2, two_sided=False)
            values, rejects = half._trend(stack, shared)
            opposite = replace(half, shape=self.shape.mirrored())
            mirrored = None if shared is None else shared[::-1]
            _, rejects_opposite = opposite._trend(stack.opposite, mirrored)
            return values, rejects | rejects_opposite
        methods = stack_methods(stack)
        found = small_sample_tests(stack, methods, Resampling(seed=self.seed, level=self.alpha))
        values, rejects = found.statistic, found.pvalue <= self.alpha
        members = np.flatnonzero(is_asymptotic(methods))
        large = stack.take(members)
        values[members] = limit_statistics(large, methods[members])
        rejects[members] = self._rejects(large, values[None, members], shared)[0]
        if self.alpha <= thresholds.PLAIN_FINDING:  # see `reliability.in_the_far_tail`
            rejects[members] &= self._rejects(large, large.values(G_SQUARED)[None], shared)[0]
        return values, rejects

    def _rejects(self, stack: Stack, values: Array, shared: Array | None) -> Array:
        """Decide each test, finding weights only for tables that the bounds leave open.

        `shared` is the design's expected table, given when the weights are too costly to
        find table by table. Its critical value then serves them all.
        """
        rejects = np.zeros(values.shape, dtype=bool)
        needed = np.flatnonzero((values > 0).any(axis=0))
        live = occupied(stack.tables[needed], 2)
        for alike in distinct_rows(live.reshape(needed.size, live[:1].size)):
            members = needed[alike]
            some = stack.take(members)
            part = values[:, members]
            n_live = int(some.tables[0].any(axis=(0, 1)).sum())
            if shared is not None and not self._local_is_cheap(len(shared), n_live):
                typical = (
                    shared if n_live == shared.shape[1] else some.tables.sum(axis=1).mean(axis=0)
                )
                law = null_law_or_bound(self.stack(typical[None]).alternative(0))
                rejects[:, members] = part > law.isf(self.alpha)
                continue
            bounds = some.alternative(0).bounds()  # group sizes are fixed
            decided = part > bounds.upper.isf(self.alpha)
            undecided = ~decided & (part > bounds.lower.isf(self.alpha))
            pvalues = some.refer(np.where(undecided, part, np.nan)).pvalues
            rejects[:, members] = decided | (pvalues <= self.alpha)
        return rejects


def _pearson_pvalues(tables: Array) -> Array:
    df = (tables.shape[2] - 1) * (np.count_nonzero(tables.any(axis=(1, 2)), axis=1) - 1)
    return np.where(
        df > 0, special.chdtrc(np.maximum(df, 1), pearson(tables, null_fit(tables))), 1.0
    )
