"""Small-sample p-values for homogeneity: permutation, exact and bootstrap.

A resampled table whose statistic is undefined, or whose fit fails, counts as at least
as extreme as the data. That can only raise the p-value.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from ordlr._inference import enumeration
from ordlr._inference.alternative import Alternative
from ordlr._inference.fitted_table import FittedTable, warn_not_converged
from ordlr._inference.hypothesis_test import HypothesisTest
from ordlr._inference.parallel import Workers, chunks, seeded_chunks
from ordlr._inference.testing.asymptotic import homogeneity_heading, observed_statistic
from ordlr._inference.testing.statistics import Statistic
from ordlr._math.checks import is_whole
from ordlr._math.tables import comparable_strata, null_fit, row_shares
from ordlr._math.types import Array

METHODS = ("permutation", "exact", "bootstrap")

_TIE = 1e-9  # equal statistics reached by different roundings
_AUTOMATIC_SECONDS = 1.0

Measure = Callable[[Array, Array, Array], Array]  # of counts, ordered fit and null fit
Draw = Callable[[Array, int, np.random.Generator], Array]


class Resampling(NamedTuple):
    """How a p-value is to be found."""

    method: str
    n_resamples: int
    rng: np.random.Generator
    workers: Workers


def resampled_test(
    fit: FittedTable, direction: str, statistic: Statistic, plan: Resampling
) -> HypothesisTest:
    """Test homogeneity against tables that are drawn or listed under the null."""
    counts = fit.counts
    if not is_whole(counts):
        fraction = counts.flat[np.abs(counts - np.rint(counts)).argmax()]
        raise ValueError(
            f"method={plan.method!r} needs whole counts; got the fractional count "
            f"{fraction:g}. Use method='asymptotic', or unweighted frequencies."
        )
    value, note = observed_statistic(fit, statistic)
    heading = homogeneity_heading(fit.alternative.order, direction, statistic)
    if not value > 0:
        pvalue = np.nan if np.isnan(value) else 1.0
        return HypothesisTest(heading, value, pvalue, method=plan.method, note=note)

    pvalue, se, undefined = tail_probability(fit, statistic, value, plan)
    if undefined:
        note = (
            f"The statistic was undefined in {undefined:,} tables, which count as "
            "extreme, so the p-value is conservative."
        )
    return HypothesisTest(heading, value, pvalue, se, None, plan.method, note)


def tail_probability(
    fit: FittedTable, statistic: Measure, value: float, plan: Resampling
) -> tuple[float, float, int]:
    """Return the null chance of `value` or more, its error, and the undefined tables."""
    counts = fit.counts
    tally = partial(_tally, fit.alternative, statistic, value - _TIE * max(value, 1.0))
    if plan.method == "exact":
        extreme, undefined, failed = _list_all(counts, tally, plan.workers)
        pvalue, se = min(extreme, 1.0), 0.0
    else:
        draw = _permute if plan.method == "permutation" else _bootstrap
        jobs = seeded_chunks(plan.n_resamples, counts.size, plan.rng)
        task = partial(_draw_and_tally, draw, counts, tally)
        extreme, undefined, failed = plan.workers.total(task, jobs, len(jobs))
        pvalue = (extreme + 1) / (plan.n_resamples + 1)
        se = np.sqrt(pvalue * (1 - pvalue) / plan.n_resamples)
    warn_not_converged(int(failed), "they count as extreme tables")
    return float(pvalue), float(se), int(undefined)


def automatic_plan(fit: FittedTable) -> Resampling | None:
    """Choose a method that takes about a second, if small counts call for one."""
    counts = fit.counts
    if not fit.is_sparse or not is_whole(counts):
        return None
    sample = _permute(counts, 50, np.random.default_rng(0))
    draw_seconds = 1e-9 * np.sqrt(fit.null).sum()
    seconds = fit.alternative.fit_seconds(sample) + draw_seconds
    affordable = int(_AUTOMATIC_SECONDS / seconds)
    plan = partial(Resampling, rng=np.random.default_rng(0), workers=Workers(n_jobs=1))
    try:
        enumeration.with_same_margins(counts, affordable)
    except enumeration.TooManyTablesError:
        sizes = [size for size in (9999, 1999, 999) if size <= affordable]
        return plan("permutation", sizes[0]) if sizes else None
    return plan("exact", 0)


def _tally(
    alternative: Alternative, statistic: Measure, threshold: float, tables: Array, weights: Array
) -> Array:
    """Return the weight of extreme tables, and how many were undefined or failed."""
    fitted, converged = alternative.fit(tables)
    values = np.where(converged, statistic(tables, fitted, null_fit(tables)), np.nan)
    extreme = weights[~(values < threshold)].sum()
    return np.array([extreme, np.isnan(values).sum(), (~converged).sum()])


def _draw_and_tally(
    draw: Draw, counts: Array, tally: Callable[..., Array], size: int, seed: list[int]
) -> Array:
    return tally(draw(counts, size, np.random.default_rng(seed)), np.ones(size))


def _list_all(counts: Array, tally: Callable[..., Array], workers: Workers) -> Array:
    limit = enumeration.most_tables(counts.size)
    try:
        parts = enumeration.with_same_margins(counts, limit)
    except enumeration.TooManyTablesError:
        raise ValueError(
            f"method='exact' would list more than {limit:,} tables with these margins, "
            "which is too many. Use method='permutation', which estimates the same p-value."
        ) from None
    runs = chunks(enumeration.count_outcomes(parts), counts.size)
    return workers.total(tally, (enumeration.combine(parts, run) for run in runs), len(runs))


def _permute(counts: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw tables with both margins fixed within each stratum."""
    whole = np.rint(counts)
    tables = np.repeat(whole[None], size, axis=0)
    for stratum, rows, columns in comparable_strata(whole):
        live = whole[stratum][np.ix_(rows, columns)].astype(np.int64)
        tables[:, stratum, rows[:, None], columns] = stats.random_table.rvs(
            live.sum(axis=1), live.sum(axis=0), size=size, random_state=rng
        )
    return tables


def _bootstrap(counts: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw each group from its stratum's pooled distribution."""
    sizes = np.rint(counts.sum(axis=2)).astype(np.int64)
    pooled = row_shares(counts.sum(axis=1, keepdims=True))
    return rng.multinomial(sizes, pooled, size=(size, *sizes.shape)).astype(float)
