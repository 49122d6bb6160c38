"""Complete lists of tables, with their probabilities."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._math import work
from ordlr._math.tables import live_levels

# The log of the bound on a list is at most about this multiple of its own, plus this much.
_BOUND_POWER, _BOUND_SLACK = 3, 10


class TooManyTablesError(Exception):
    """A list would pass its limit; raised before the list is made."""


class Outcomes(NamedTuple):
    """Every value of one independent part of a table: a stratum, or a row."""

    values: Array
    probabilities: Array


def most_tables(n_cells: int) -> int:
    """Return the longest list that is ever made of tables this large."""
    return min(work.MOST_LISTED_TABLES, work.MOST_LISTED_CELLS // n_cells)


def count_outcomes(parts: Sequence[Outcomes]) -> int:
    """Return the number of tables that the parts make together."""
    return math.prod(len(part.values) for part in parts)


def combine(parts: Sequence[Outcomes], run: range) -> Outcomes:
    """Return a run of whole tables, with the parts along axis 1."""
    numbers = np.arange(run.start, run.stop)
    probabilities = np.ones(len(run))
    values = []
    for part in parts:
        numbers, chosen = np.divmod(numbers, len(part.values))
        values.append(part.values[chosen])
        probabilities *= part.probabilities[chosen]
    return Outcomes(np.stack(values, axis=1).astype(float), probabilities)


def with_same_margins(counts: Array, limit: int) -> list[Outcomes]:
    """List each stratum's tables with both margins fixed, under independence."""
    limit = min(limit, most_tables(counts.size))
    # The bound is loose, but saves starting a list that is plainly out of reach.
    if log_tables_bound(counts).sum() > _BOUND_POWER * np.log(max(limit, 1)) + _BOUND_SLACK:
        raise TooManyTablesError
    parts = []
    for table in np.rint(counts).astype(np.int64):
        rows, columns = live_levels(table)
        found = _fill(table.sum(axis=1)[rows], table.sum(axis=0)[columns], limit)
        log_weights = -special.gammaln(found + 1).sum(axis=(1, 2))
        values = np.zeros((len(found), *table.shape), dtype=np.int64)
        values[:, rows[:, None], columns] = found
        parts.append(Outcomes(values, special.softmax(log_weights)))
        limit //= len(found)
    return parts


def log_tables_bound(tables: Array) -> Array:
    """Return the log of an upper bound on the tables with the margins of (..., I, J) ones."""

    def one_way(totals: Array, across: Array) -> Array:
        # Every row but the largest is any composition of its total.
        parts = np.maximum(np.count_nonzero(across, axis=-1), 1)[..., None]
        ways = (
            special.gammaln(totals + parts) - special.gammaln(totals + 1) - special.gammaln(parts)
        )
        return np.asarray(ways.sum(axis=-1) - ways.max(axis=-1))

    rows, columns = tables.sum(axis=-1), tables.sum(axis=-2)
    bound: Array = np.minimum(one_way(rows, columns), one_way(columns, rows))
    return bound


def multinomial_rows(probabilities: Array, sizes: Array) -> list[Outcomes]:
    """List each group's possible rows."""
    parts = []
    for shares, size in zip(probabilities, sizes, strict=True):
        # A second row that is large enough leaves the first one free.
        totals = np.array([size, size * (shares.size - 1)])
        rows = _fill(totals, np.full(shares.size, size), work.MOST_LISTED_TABLES)[:, 0]
        log_weights = (special.xlogy(rows, shares) - special.gammaln(rows + 1)).sum(axis=1)
        parts.append(Outcomes(rows, special.softmax(log_weights)))
    return parts


def count_multinomial_tables(sizes: Array, n_responses: int) -> int:
    """Return the number of tables with the given group sizes."""
    return math.prod(math.comb(int(n) + n_responses - 1, n_responses - 1) for n in sizes)


def _fill(row_totals: Array, column_totals: Array, limit: int) -> Array:
    """List the tables with given margins, branching on one cell at a time.

    Every partial table can be completed, so their number never falls, and passing
    the limit shows early.
    """
    n_rows, n_columns = row_totals.size, column_totals.size
    remaining = column_totals[None].copy()
    choices = []
    for i in range(n_rows - 1):
        in_row = np.full(len(remaining), row_totals[i])
        for j in range(n_columns):
            least = np.maximum(in_row - remaining[:, j + 1 :].sum(axis=1), 0)
            options = np.minimum(in_row, remaining[:, j]) - least + 1
            if options.sum() > limit:
                raise TooManyTablesError
            parents = np.repeat(np.arange(options.size), options)
            values = np.arange(parents.size) + (least + options - options.cumsum())[parents]
            remaining = remaining[parents]
            in_row = in_row[parents] - values
            remaining[:, j] -= values
            choices.append((i, j, parents, values))
    tables = np.empty((len(remaining), n_rows, n_columns), dtype=np.int64)
    tables[:, -1:] = remaining[:, None]
    path = np.arange(len(remaining))
    for i, j, parents, values in reversed(choices):
        tables[:, i, j], path = values[path], parents[path]
    return tables
