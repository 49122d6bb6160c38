"""Elementary operations on stacks of tables, shaped (..., groups, responses)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._math.ties import TIE

_WHOLE_ROUNDING = 1e-12  # of a count that is a sum of others
SEVERAL_SUBJECTS = 1.5  # a weighted stratum with less is one subject, and has no n - 1
_MEAN_ROUNDING = 1e-14
_N_BANDS = 5


def ratio(numerator: Array, denominator: Array, empty: float = 0.0) -> Array:
    """Divide, giving `empty` wherever the denominator is zero."""
    quotient = np.empty(np.broadcast(numerator, denominator).shape)
    quotient.fill(empty)
    np.divide(numerator, denominator, out=quotient, where=denominator != 0)
    return quotient


def row_totals(counts: Array) -> Array:
    """Sum each group, to shape (..., I, 1)."""
    # On short axes einsum is several times faster than sum.
    totals: Array = np.einsum("...ij->...i", counts)[..., None]
    return totals


def column_totals(counts: Array) -> Array:
    """Sum each response, to shape (..., 1, J)."""
    totals: Array = np.einsum("...ij->...j", counts)[..., None, :]
    return totals


def row_shares(counts: Array, empty: float = 0.0) -> Array:
    """Return P(response given group), with `empty` throughout an empty group."""
    return ratio(counts, row_totals(counts), empty)


def null_fit(counts: Array) -> Array:
    """Return the expected counts when all groups share one distribution."""
    return row_totals(counts) * row_shares(column_totals(counts))


def centred(weights: Array, probabilities: Array) -> Array:
    """Subtract each group's mean weight, exactly where the weights are constant."""
    deviations = weights - (weights * probabilities).sum(axis=-1, keepdims=True)
    rounding = _MEAN_ROUNDING * np.abs(weights).max(axis=-1, keepdims=True)
    return np.where(np.abs(deviations) <= rounding, 0.0, deviations)


def mid_ranks(totals: Array) -> Array:
    """Return the mid-ranks of the levels along the last axis, from -1/2 to 1/2."""
    shares = row_shares(totals)
    return np.asarray(np.cumsum(shares, axis=-1) - (shares + 1) / 2)


def band_starts(totals: Array, most_levels: int) -> Array:
    """Return the first level of each of five bands of about equal size, or else of each level.

    Levels are merged only if more than `most_levels` have subjects. An empty one joins the last.
    """
    live = np.flatnonzero(totals)
    if live.size <= most_levels:
        return live
    # Each level goes by its mid-rank, so one that holds most subjects leaves bands for the rest.
    places = (np.cumsum(totals[live]) - totals[live] / 2) / totals.sum()
    return np.append(live[0], live[1:][np.diff(np.floor(_N_BANDS * places)) > 0])


def quantiles(totals: Array, values: Array, shares: Array) -> Array:
    """Return quantiles of rising `values` that have these totals, averaging across any gap."""
    up_to = np.cumsum(totals) / totals.sum()
    lower, upper = (np.searchsorted(up_to, shares + slack) for slack in (-TIE, TIE))
    return np.asarray((values[lower] + values[upper]) / 2)


def tail_sums(counts: Array) -> Array:
    """Sum the responses above each cut, to shape (..., I, J - 1)."""
    return np.cumsum(counts[..., :0:-1], axis=-1)[..., ::-1]


def occupied(values: Array, axis: int | tuple[int, ...]) -> Array:
    """Tell where there is anything along some axes."""
    return np.asarray(values.any(axis=axis))


def live_levels(table: Array) -> tuple[Array, Array]:
    """Return the indices of one table's non-empty groups and responses."""
    return np.flatnonzero(table.any(axis=1)), np.flatnonzero(table.any(axis=0))


def live_sizes(tables: Array) -> tuple[Array, Array]:
    """Count the non-empty groups, and the non-empty responses, of (..., I, J) tables."""
    n_groups = np.count_nonzero(row_totals(tables), axis=(-2, -1))
    return np.asarray(n_groups), np.asarray(np.count_nonzero(column_totals(tables), axis=(-2, -1)))


def comparable_strata(counts: Array) -> Iterator[tuple[int, Array, Array]]:
    """Yield each stratum with two groups and two responses, and those live levels."""
    for stratum, table in enumerate(counts):
        rows, columns = live_levels(table)
        if min(rows.size, columns.size) > 1:
            yield stratum, rows, columns


class Compacted(NamedTuple):
    """Tables of a stack that have one shape once their empty levels are gone."""

    members: Array  # positions in the stack
    cells: tuple[Array, ...] | slice  # indexes the stack, giving (members, I', J')


def compact(stack: Array) -> Iterator[Compacted]:
    """Group a (B, I, J) stack by live shape, skipping tables with no comparison."""
    live_rows = row_totals(stack)[:, :, 0] > 0
    live_columns = column_totals(stack)[:, 0, :] > 0
    if live_rows.all() and live_columns.all():
        if len(stack) and min(stack.shape[1:]) > 1:
            yield Compacted(np.arange(len(stack)), slice(None))
        return
    base = stack.shape[2] + 1
    shapes = live_rows.sum(axis=1) * base + live_columns.sum(axis=1)
    for shape in np.unique(shapes):
        if min(divmod(shape, base)) < 2:
            continue
        members = np.flatnonzero(shapes == shape)
        rows = np.nonzero(live_rows[members])[1].reshape(members.size, -1, 1)
        columns = np.nonzero(live_columns[members])[1].reshape(members.size, 1, -1)
        yield Compacted(members, (members[:, None, None], rows, columns))


def distinct_rows(keys: Array) -> list[Array]:
    """Return the positions of each distinct row of a matrix."""
    if not len(keys):
        return []
    which = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])


def margins(stack: Array) -> Array:
    """Return all the totals of each (B, ..., I, J) table, as one row."""
    totals = np.concatenate([row_totals(stack)[..., 0], column_totals(stack)[..., 0, :]], axis=-1)
    return np.asarray(totals.reshape(len(stack), int(np.prod(totals.shape[1:]))))


def is_whole(counts: Array) -> bool:
    """Tell whether all counts are whole numbers, up to rounding."""
    return bool(are_whole(counts).all())


def are_whole(counts: Array) -> Array:
    """Tell which counts are whole numbers, up to rounding."""
    return np.asarray(np.abs(counts - np.rint(counts)) <= _WHOLE_ROUNDING * counts)


def is_sum_of_the_rest(level: Array, totals: Array, tolerance: float = TIE) -> bool:
    """Tell whether a level's counts are half the `totals` of all levels, and so add up the rest."""
    return bool(np.allclose(2 * level, totals, rtol=tolerance, atol=0))


def covers_the_rest(level: Array, totals: Array) -> bool:
    """Tell whether they are at least that, as totals still are once a level has been dropped."""
    return bool((2 * level >= totals * (1 - TIE)).all())
