"""The chance of a statistic among the tables that could have arisen under the null.

A table whose statistic is undefined, or whose fit fails, counts as at least as extreme as
the data. That can only raise the p-value.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ordlr._common.checks import check_integer, make_generator
from ordlr._common.types import Array, Seed
from ordlr._inference.fitted_table import warn_not_converged
from ordlr._inference.outcome import Heading, Outcome, rounded_probability
from ordlr._inference.parallel import Workers, seeded_chunks
from ordlr._inference.sampling import enumeration
from ordlr._inference.sampling.null_tables import Batch, NullTables
from ordlr._math import work

METHODS = ("permutation", "exact", "bootstrap")
USUAL_RESAMPLES = 9999

_TIE = 1e-9  # equal statistics reached by different roundings

Evaluate = Callable[[Array], Array]  # takes (B, S, I, J) tables
_DRAWS_A_HIT = 20  # at a p-value of 5%


@dataclass(frozen=True)
class ResampledStatistic:
    """A statistic of many tables, which is -inf where a fit fails.

    `upper_bounds` are quicker to find, the quickest first.
    """

    evaluate: Evaluate
    cost: float
    upper_bounds: Sequence[Evaluate] = ()

    def screened(self, tables: Array, floors: Array | float) -> Array:
        """Return the statistic wherever it may reach `floors`, and an upper bound elsewhere."""
        values = np.full(len(tables), np.inf)
        is_undecided = np.ones(len(tables), dtype=bool)
        for evaluate in self.upper_bounds:
            if is_undecided.any():
                values[is_undecided] = evaluate(tables[is_undecided])
                is_undecided &= values >= floors
        if is_undecided.any():
            values[is_undecided] = self.evaluate(tables[is_undecided])
        return values


class Resampling(NamedTuple):
    """How many tables may be drawn, from what seed, and by which workers.

    The automatic method lists all the tables if that is within `listing_budget`. Otherwise it
    stops drawing at `enough_hits` extreme tables.
    """

    n_resamples: int = USUAL_RESAMPLES
    seed: int = 0
    workers: Workers = Workers(n_jobs=1)
    enough_hits: int = work.ENOUGH_HITS
    listing_budget: float = work.LISTING_BUDGET
    hits_grow: bool = True  # with n_resamples, which then asks for precision

    @classmethod
    def read(cls, n_resamples: int, rng: Seed, n_jobs: int | None) -> Self:
        """Check the public arguments."""
        seed = int(make_generator(rng).integers(2**63))
        return cls(check_integer("n_resamples", n_resamples), seed, Workers(n_jobs))

    @classmethod
    def usual(cls) -> Self:
        """Return what the public defaults stand for."""
        return cls.read(USUAL_RESAMPLES, 0, 1)

    def hits_wanted(self, cost: float) -> int:
        """Return the extreme tables at which drawing stops. Asking for more draws raises it."""
        hits = work.affordable(
            work.DRAWING_BUDGET, _DRAWS_A_HIT * cost, work.LEAST_HITS, self.enough_hits
        )
        return int(hits * max(self.n_resamples / USUAL_RESAMPLES, 1.0)) if self.hits_grow else hits

    def reaching(self, pvalue: float) -> Self:
        """Allow draws enough for a p-value this small, and stop as early for a large one."""
        n_resamples = max(self.n_resamples, round(1 / pvalue))
        return self._replace(n_resamples=n_resamples, hits_grow=False)

    def with_fewer_draws(self, cost: float) -> Self:
        """Let costly tables take fewer draws, for a p-value that is not the main finding."""
        budget = work.DRAWING_BUDGET * self.n_resamples / USUAL_RESAMPLES
        draws = work.affordable(budget, cost, work.LEAST_RESAMPLES, self.n_resamples)
        return self._replace(n_resamples=draws)


# For each feature in a selector, for a first look at each step of a step-down, and for a
# check of an asymptotic p-value.
SCREENING_PLAN = Resampling(1999, enough_hits=40, listing_budget=work.QUICK_LISTING_BUDGET)
STEPPING_PLAN = Resampling(999, enough_hits=50, listing_budget=work.QUICK_LISTING_BUDGET)
CHECKING_PLAN = Resampling(1999, enough_hits=100, listing_budget=work.QUICK_LISTING_BUDGET)


class Tail(NamedTuple):
    """A p-value, how it was found, and whether it is the least that its draws can give."""

    pvalue: float
    se: float
    method: str
    at_floor: bool = False
    note: str = ""

    def outcome(self, heading: Heading, value: float) -> Outcome:
        """Return the test."""
        return Outcome(
            heading,
            value,
            self.pvalue,
            self.se,
            None,
            self.method,
            self.note,
            at_floor=self.at_floor,
        )


CERTAIN = Tail(1.0, 0.0, "exact")  # of a statistic at its least possible value


def threshold(value: Array | float) -> Array:
    """Return the least statistic that counts as reaching `value`."""
    least: Array = value - _TIE * np.maximum(np.abs(value), 1.0)
    return least


def drawn_pvalue(hits: Array | int, draws: Array | int) -> tuple[Array, Array]:
    """Return the p-value of some draws, which counts the data among them, and its error."""
    pvalue = np.asarray((hits + 1) / (draws + 1))
    return pvalue, np.sqrt(pvalue * (1 - pvalue) / draws)


def drawn_tail(hits: int, draws: int, method: str = "permutation") -> Tail:
    """Return the same as a `Tail`."""
    pvalue, error = drawn_pvalue(hits, draws)
    return Tail(float(pvalue), float(error), method, at_floor=not hits)


def requested_tail(
    tables: NullTables, resampled: ResampledStatistic, value: float, method: str, plan: Resampling
) -> Tail:
    """Use exactly the method, and the number of draws, that were asked for."""
    if method == "exact":
        limit = enumeration.most_tables(1)
        try:
            return _listed_tail(tables, resampled, value, limit, plan.workers)
        except enumeration.TooManyTablesError:
            raise ValueError(
                "method='exact' would list more than "
                f"{enumeration.most_tables(tables.counts.size):,} tables, which is too many. Use "
                "method='permutation', which estimates the same p-value."
            ) from None
    jobs = seeded_chunks(plan.n_resamples, tables.counts.size, plan.seed)
    task = partial(_draw_and_tally, tables, resampled, value)
    hits, undefined, failed = plan.workers.total(task, jobs, len(jobs))
    tail = drawn_tail(int(hits), plan.n_resamples, method)
    return tail._replace(note=_undefined_note(undefined, failed))


def automatic_tail(
    tables: NullTables,
    resampled: ResampledStatistic,
    value: float,
    plan: Resampling,
    shortcut: Callable[[], Tail | None] = lambda: None,
) -> Tail:
    """List the tables if they are few. Otherwise try a shortcut, and then draw them.

    Drawing stops once enough tables are as extreme as the data, which shows that the
    p-value is large and keeps it valid (Besag and Clifford 1991).
    """
    try:
        limit = int(plan.listing_budget / resampled.cost)
        return _listed_tail(tables, resampled, value, limit, plan.workers)
    except enumeration.TooManyTablesError:
        if tail := shortcut():
            return tail
    enough = plan.hits_wanted(resampled.cost)
    jobs = seeded_chunks(plan.n_resamples, tables.counts.size, plan.seed, 2 * enough)
    hits = draws = failed = 0
    for values, is_extreme in plan.workers.results(
        partial(_draw_and_judge, tables, resampled, value), jobs
    ):
        # The draws after the one that brings enough hits do not count.
        n_counted = min(int(np.searchsorted(is_extreme.cumsum(), enough - hits)) + 1, values.size)
        hits += int(is_extreme[:n_counted].sum())
        failed += int(np.isneginf(values[:n_counted]).sum())
        draws += n_counted
        if hits == enough:
            break
    tail = drawn_tail(hits - 1, max(draws - 1, 1)) if hits == enough else drawn_tail(hits, draws)
    return tail._replace(note=_undefined_note(failed, failed))


def _listed_tail(
    tables: NullTables, resampled: ResampledStatistic, value: float, limit: int, workers: Workers
) -> Tail:
    jobs = ((batch,) for batch in tables.listing(limit))
    chance, undefined, failed = workers.total(partial(_tally, resampled, value), jobs, 0)
    return Tail(
        float(rounded_probability(chance)), 0.0, "exact", note=_undefined_note(undefined, failed)
    )


def _judge(resampled: ResampledStatistic, value: float, batch: Batch) -> tuple[Array, Array]:
    """Return each table's statistic, and whether it is as extreme as the data."""
    floors = threshold(value)
    values = resampled.screened(batch.tables, floors)
    return values, ~(values < floors) | np.isneginf(values)


def _tally(resampled: ResampledStatistic, value: float, batch: Batch) -> Array:
    values, extreme = _judge(resampled, value, batch)
    return np.array(
        [(batch.weights * extreme).sum(), (~np.isfinite(values)).sum(), np.isneginf(values).sum()]
    )


def _draw_and_tally(
    tables: NullTables, resampled: ResampledStatistic, value: float, size: int, seed: list[int]
) -> Array:
    return _tally(resampled, value, tables.draw(size, np.random.default_rng(seed)))


def _draw_and_judge(
    tables: NullTables, resampled: ResampledStatistic, value: float, size: int, seed: list[int]
) -> tuple[Array, Array]:
    return _judge(resampled, value, tables.draw(size, np.random.default_rng(seed)))


def _undefined_note(undefined: float, failed: float) -> str:
    warn_not_converged(int(failed), "they count as extreme tables")
    if not undefined:
        return ""
    return (
        f"The statistic was undefined in {int(undefined):,} tables, which count as "
        "extreme, so the p-value is conservative."
    )
