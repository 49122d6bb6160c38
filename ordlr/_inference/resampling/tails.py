"""The chance of a statistic among the tables that could have arisen under the null.

A table whose statistic is undefined, or whose fit fails, counts as at least as extreme as
the data. That can only raise the p-value.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ordlr._common.cautions import warn_not_converged
from ordlr._common.checks import check_integer, make_generator
from ordlr._common.types import Array, Seed
from ordlr._inference.parallel import Workers, seeded_chunks
from ordlr._inference.resampling import enumeration, exact_sums
from ordlr._inference.resampling.tables import Batch, FixedMargins, ReferenceTables
from ordlr._math import work
from ordlr._math.ties import TIE, rounded_probability

USUAL_RESAMPLES = 9999

_DRAWS_A_HIT = 20  # at a p-value of 5%

Evaluate = Callable[[Array], Array]  # takes (B, S, I, J) tables to B statistics


@dataclass(frozen=True)
class ResampledStatistic:
    """A statistic of many tables, with whatever may spare the work of finding it for each.

    Attributes
    ----------
    evaluate
        Gives NaN where the statistic is undefined, and -inf where a fit fails.
    cost
        That of one table; see `ordlr._math.work`.
    upper_bounds
        Bounds that are quicker to find, the quickest first.
    least
        Its least possible value, whose p-value is 1.
    cell_scores
        (S, I, J) scores, if given the margins it rises with their sum over the subjects.
    adds_over_strata
        Whether it is the sum of its values in the strata.
    """

    evaluate: Evaluate
    cost: float
    upper_bounds: Sequence[Evaluate] = ()
    least: float = -np.inf
    cell_scores: Array | None = None
    adds_over_strata: bool = False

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
    level: float | None = None  # if a stack's p-values need only be placed on one side of it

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
    """A p-value with its standard error, and how it was found.

    It is `at_floor` if no draw was as extreme as the data, so that it is only a bound.
    """

    pvalue: float
    se: float
    method: str
    at_floor: bool = False
    n_undefined: int = 0


def tail(
    statistic: ResampledStatistic,
    tables: ReferenceTables,
    observed: float,
    method: str,
    plan: Resampling,
) -> Tail:
    """Return the chance that a reference table's statistic reaches the `observed` one.

    `method` is "exact", "permutation" or "bootstrap" for just that. With "auto" the p-value is
    exact if that is affordable, and otherwise drawing stops once it is plainly large.
    """
    is_automatic = method == "auto"
    if not observed > statistic.least:
        return Tail(np.nan if np.isnan(observed) else 1.0, 0.0, "exact" if is_automatic else method)
    floor = float(threshold(observed))
    if method in ("permutation", "bootstrap"):
        return _drawn(statistic, tables, floor, plan)._replace(method=method)
    found = _by_shifts(
        statistic, tables, plan.listing_budget if is_automatic else work.EXACT_SUM_BUDGET
    )
    most = int(plan.listing_budget / statistic.cost) if is_automatic else enumeration.most_tables(1)
    if found := found or _listed(statistic, tables, floor, most, plan.workers):
        return found
    if not is_automatic:
        raise ValueError(
            f"method='exact' would list more than {enumeration.most_tables(tables.counts.size):,} "
            "tables, which is too many. Use method='permutation', which estimates the same p-value."
        )
    found = _by_strata(statistic, tables, floor, plan)
    return found or _drawn(statistic, tables, floor, plan, plan.hits_wanted(statistic.cost))


def threshold(value: Array | float) -> Array:
    """Return the least statistic that counts as reaching `value`, in spite of rounding."""
    least: Array = value - TIE * np.maximum(np.abs(value), 1.0)
    return least


def drawn_pvalue(hits: Array | int, draws: Array | int) -> tuple[Array, Array]:
    """Return the p-value of some draws, which counts the data among them, and its error."""
    pvalue = np.asarray((hits + 1) / (draws + 1))
    return pvalue, np.sqrt(pvalue * (1 - pvalue) / draws)


def _exact(chance: float, n_undefined: int = 0) -> Tail:
    return Tail(float(rounded_probability(chance)), 0.0, "exact", n_undefined=n_undefined)


def _of_draws(hits: int, draws: int, n_undefined: int = 0) -> Tail:
    pvalue, error = drawn_pvalue(hits, draws)
    return Tail(float(pvalue), float(error), "permutation", not hits, n_undefined)


def _by_shifts(
    statistic: ResampledStatistic, tables: ReferenceTables, budget: float
) -> Tail | None:
    scores = statistic.cell_scores
    if scores is None or not isinstance(tables, FixedMargins):
        return None
    terms = exact_sums.terms_by_subject(tables.counts, scores, budget)
    chance = None if terms is None else exact_sums.convolved(terms, -TIE * np.abs(scores).max())
    return None if chance is None else _exact(chance)


def _by_strata(
    statistic: ResampledStatistic, tables: ReferenceTables, floor: float, plan: Resampling
) -> Tail | None:
    if not (statistic.adds_over_strata and isinstance(tables, FixedMargins)):
        return None
    terms = exact_sums.terms_by_stratum(tables.counts, statistic.evaluate, statistic.cost)
    if terms is None:
        return None
    if (chance := exact_sums.convolved(terms, floor)) is not None:
        return _exact(chance)
    sums = exact_sums.drawn_sums(terms, plan.n_resamples, np.random.default_rng(plan.seed))
    return _of_draws(int((sums >= floor).sum()), plan.n_resamples)


def _listed(
    statistic: ResampledStatistic,
    tables: ReferenceTables,
    floor: float,
    most: int,
    workers: Workers,
) -> Tail | None:
    def judge(batch: Batch) -> tuple[float, Array]:
        values = statistic.screened(batch.tables, floor)
        return (batch.weights * are_extreme(values, floor)).sum(), values[~np.isfinite(values)]

    try:
        batches = tables.listing(most)
    except enumeration.TooManyTablesError:
        return None
    chances, undefined = zip(*workers.results(judge, ([batch] for batch in batches)), strict=True)
    return _exact(sum(chances), _count_undefined(undefined))


def _drawn(
    statistic: ResampledStatistic,
    tables: ReferenceTables,
    floor: float,
    plan: Resampling,
    enough: int | None = None,
) -> Tail:
    """Draw tables, until `enough` are as extreme as the data if that is given.

    Stopping so shows that the p-value is large, and keeps it valid (Besag and Clifford 1991).
    """
    enough = enough or plan.n_resamples + 1
    jobs = seeded_chunks(plan.n_resamples, tables.counts.size, plan.seed, 2 * enough)
    hits = draws = 0
    undefined = []
    for values in plan.workers.results(partial(_draw, statistic, tables, floor), jobs):
        running_hits = hits + are_extreme(values, floor).cumsum()
        values = values[: np.searchsorted(running_hits, enough) + 1]  # later draws do not count
        hits, draws = int(running_hits[values.size - 1]), draws + values.size
        undefined.append(values[~np.isfinite(values)])
        if hits == enough:  # the p-value is then hits / draws
            return _of_draws(hits - 1, max(draws - 1, 1), _count_undefined(undefined))
    return _of_draws(hits, draws, _count_undefined(undefined))


def _draw(
    statistic: ResampledStatistic, tables: ReferenceTables, floor: float, size: int, seed: list[int]
) -> Array:
    return statistic.screened(tables.draw(size, np.random.default_rng(seed)).tables, floor)


def are_extreme(values: Array, floors: Array | float) -> Array:
    """Tell which statistics reach their floors, or are undefined."""
    return np.asarray((values >= floors) | ~np.isfinite(values))


def _count_undefined(parts: Iterable[Array]) -> int:
    """Count statistics that are not finite, and warn of those whose fit failed."""
    values = np.concatenate(list(parts))
    warn_not_converged(int(np.isneginf(values).sum()), "they count as extreme tables")
    return values.size
