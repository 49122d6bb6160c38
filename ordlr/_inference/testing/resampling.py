"""The chance of a statistic among the tables that could have arisen under the null.

A table whose statistic is undefined, or whose fit fails, counts as at least as extreme as
the data. That can only raise the p-value.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ordlr._inference.fitted_table import warn_not_converged
from ordlr._inference.outcome import Heading, Outcome, tidy
from ordlr._inference.parallel import Workers, seeded_chunks
from ordlr._inference.sampling import enumeration
from ordlr._inference.sampling.null_tables import Batch, NullTables
from ordlr._math.checks import check_integer, make_generator
from ordlr._math.types import Array, Seed

METHODS = ("permutation", "exact", "bootstrap")
USUAL_RESAMPLES = 9999

_TIE = 1e-9  # equal statistics reached by different roundings
_DRAWING_SECONDS = 2.0
# With time for fewer statistics than this, only their ceilings are found.
_LEAST_WORKED_OUT = 40

Evaluate = Callable[[Array], Array]  # takes (B, S, I, J) tables


@dataclass(frozen=True)
class Measure:
    """A statistic of many tables, which is -inf where a fit fails.

    `ceilings` are upper bounds on it, the quickest first.
    """

    evaluate: Evaluate
    seconds: float
    ceilings: Sequence[Evaluate] = ()

    def screened(
        self, tables: Array, floors: Array | float, work_out: bool = True
    ) -> tuple[Array, Array]:
        """Return the statistic wherever it may reach `floors`, and which tables those are."""
        values, open_ = np.full(len(tables), np.inf), np.ones(len(tables), dtype=bool)
        for evaluate in self.ceilings:
            if open_.any():
                values[open_] = evaluate(tables[open_])
                open_ &= values >= floors
        if work_out and open_.any():
            values[open_] = self.evaluate(tables[open_])
        return values, open_


class Resampling(NamedTuple):
    """How many tables may be drawn, from what seed, and by which workers.

    The automatic method stops at `enough_hits` extreme tables, and lists all the tables if
    that takes at most `seconds`. One of several tests gets a `share` of the usual time.
    """

    n_resamples: int = USUAL_RESAMPLES
    seed: int = 0
    workers: Workers = Workers(n_jobs=1)
    enough_hits: int = 500
    seconds: float = 1.0
    share: float = 1.0

    @classmethod
    def read(cls, n_resamples: int, rng: Seed, n_jobs: int | None) -> Self:
        """Check the public arguments."""
        seed = int(make_generator(rng).integers(2**63))
        return cls(check_integer("n_resamples", n_resamples), seed, Workers(n_jobs))

    @classmethod
    def usual(cls) -> Self:
        """Return what the public defaults stand for."""
        return cls.read(USUAL_RESAMPLES, 0, 1)


class Tail(NamedTuple):
    """A p-value, and how it was found."""

    pvalue: float
    se: float
    method: str
    draws: int = 0
    note: str = ""

    def outcome(self, heading: Heading, value: float) -> Outcome:
        """Return the test."""
        return Outcome(
            heading, value, self.pvalue, self.se, None, self.method, self.note, draws=self.draws
        )


def threshold(value: Array | float) -> Array:
    """Return the least statistic that counts as reaching `value`."""
    least: Array = value - _TIE * np.maximum(np.abs(value), 1.0)
    return least


def drawn_tail(hits: int, draws: int, method: str = "permutation") -> Tail:
    """Return the p-value of a fixed number of draws, which counts the data among them."""
    pvalue = (hits + 1) / (draws + 1)
    return Tail(pvalue, float(np.sqrt(pvalue * (1 - pvalue) / draws)), method, draws)


def requested_tail(
    tables: NullTables, measure: Measure, value: float, method: str, plan: Resampling
) -> Tail:
    """Use exactly the method, and the number of draws, that were asked for."""
    if method == "exact":
        limit = enumeration.most_tables(1)
        try:
            return _listed_tail(tables, measure, value, limit, plan.workers)
        except enumeration.TooManyTablesError:
            raise ValueError(
                "method='exact' would list more than "
                f"{enumeration.most_tables(tables.counts.size):,} tables, which is too many. Use "
                "method='permutation', which estimates the same p-value."
            ) from None
    jobs = seeded_chunks(plan.n_resamples, tables.counts.size, plan.seed)
    task = partial(_draw_and_tally, tables, measure, value)
    hits, undefined, failed = plan.workers.total(task, jobs, len(jobs))
    tail = drawn_tail(int(hits), plan.n_resamples, method)
    return tail._replace(note=_undefined_note(undefined, failed))


def automatic_tail(
    tables: NullTables,
    measure: Measure,
    value: float,
    plan: Resampling,
    shortcut: Callable[[], Tail | None] = lambda: None,
) -> Tail:
    """List the tables if that is quick. Otherwise try a shortcut, and then draw them.

    Drawing stops once enough tables are as extreme as the data, which shows that the
    p-value is large and keeps it valid (Besag and Clifford 1991). It also stops when the
    estimated time runs out; asking for more resamples allows more time.
    """
    if not value > 0:
        return Tail(1.0, 0.0, "exact")
    try:
        limit = int(plan.share * plan.seconds / (measure.seconds + 1e-8 * tables.counts.size))
        return _listed_tail(tables, measure, value, limit, plan.workers)
    except enumeration.TooManyTablesError:
        if tail := shortcut():
            return tail
    more = max(plan.n_resamples / USUAL_RESAMPLES, 1.0)
    seconds = _DRAWING_SECONDS * more * plan.share
    most_draws = min(plan.n_resamples, max(int(seconds / tables.seconds), 99))
    most_work = int(seconds / measure.seconds)
    work_out = most_work >= _LEAST_WORKED_OUT or not measure.ceilings
    most_work = max(most_work, _LEAST_WORKED_OUT) if work_out else most_draws
    chunk = min(max(most_work // 8, 1), 2 * plan.enough_hits)
    jobs = seeded_chunks(most_draws, tables.counts.size, plan.seed, chunk)
    task = partial(_draw_and_judge, tables, measure, value, work_out)
    limits, totals, draws = (
        np.array([int(plan.enough_hits * more), most_work]),
        np.zeros(3, dtype=int),
        0,
    )
    for flags in plan.workers.results(task, jobs):
        running = totals + flags.cumsum(axis=0)
        reached = (running[:, :2] >= limits).any(axis=1)
        last = int(reached.argmax()) if reached.any() else len(flags) - 1
        totals, draws = running[last], draws + last + 1
        if reached.any():
            break
    hits, _, failed = totals.tolist()
    tail = drawn_tail(hits - 1, max(draws - 1, 1)) if hits == limits[0] else drawn_tail(hits, draws)
    note = _undefined_note(failed, failed)
    if not work_out and hits:
        note = "The table is too large to fit every permutation, so the p-value is an upper bound."
    return tail._replace(draws=draws, note=note)


def _listed_tail(
    tables: NullTables, measure: Measure, value: float, limit: int, workers: Workers
) -> Tail:
    jobs = ((batch,) for batch in tables.listing(limit))
    chance, undefined, failed = workers.total(partial(_tally, measure, value), jobs, 0)
    return Tail(float(tidy(chance)), 0.0, "exact", note=_undefined_note(undefined, failed))


def _judge(
    measure: Measure, value: float, batch: Batch, work_out: bool = True
) -> tuple[Array, Array, Array]:
    """Return each table's statistic, whether it is extreme, and whether it was worked out."""
    floors = threshold(value * batch.scales)
    values, worked = measure.screened(batch.tables, floors, work_out)
    return values, ~(values < floors) | np.isneginf(values), worked


def _tally(measure: Measure, value: float, batch: Batch) -> Array:
    values, extreme, _ = _judge(measure, value, batch)
    return np.array(
        [(batch.weights * extreme).sum(), (~np.isfinite(values)).sum(), np.isneginf(values).sum()]
    )


def _draw_and_tally(
    tables: NullTables, measure: Measure, value: float, size: int, seed: list[int]
) -> Array:
    return _tally(measure, value, tables.draw(size, np.random.default_rng(seed)))


def _draw_and_judge(
    tables: NullTables, measure: Measure, value: float, work_out: bool, size: int, seed: list[int]
) -> Array:
    values, extreme, worked = _judge(
        measure, value, tables.draw(size, np.random.default_rng(seed)), work_out
    )
    return np.column_stack([extreme, worked, np.isneginf(values)])


def _undefined_note(undefined: float, failed: float) -> str:
    warn_not_converged(int(failed), "they count as extreme tables")
    if not undefined:
        return ""
    return (
        f"The statistic was undefined in {int(undefined):,} tables, which count as "
        "extreme, so the p-value is conservative."
    )
