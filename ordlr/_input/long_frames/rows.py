"""Which rows of a frame count: subsets, exclusions, empty rows and missing values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._input.meanings.headers import is_total_label
from ordlr._input.meanings.scales import is_floor, is_scale_word
from ordlr._input.tables import levels as labels
from ordlr._input.tables.choices import (
    Choice,
    excluded_rows,
    exclusion_note,
    is_missing,
    without,
    without_excluded,
)
from ordlr._input.tables.containers import LongFrame, single_column
from ordlr._input.tables.foreign import is_foreign, to_pandas
from ordlr._input.tables.levels import Column
from ordlr._input.tables.table import Label

_DROP = "Pass missing='drop' to leave such rows out."


class Rows(NamedTuple):
    """The rows still in use: their variables, counts and positions in the caller's frame."""

    columns: list[Column]
    counts: Array | None  # None if each row is one observation
    positions: Array | None  # None for all rows, in order

    def keep(self, mask: Array) -> "Rows":
        """Return the rows that a mask marks."""
        return Rows(
            [column._replace(codes=column.codes[mask]) for column in self.columns],
            None if self.counts is None else self.counts[mask],
            np.flatnonzero(mask) if self.positions is None else self.positions[mask],
        )

    def select(self, masks: Mapping[str, Array]) -> dict[str, Array]:
        """Return masks of the caller's frame at these rows."""
        rows = slice(None) if self.positions is None else self.positions
        return {name: mask[rows] for name, mask in masks.items()}

    def original(self, rows: Array) -> Array:
        """Return the positions of some of these rows in the caller's frame."""
        return rows if self.positions is None else self.positions[rows]


def subset_positions(source: LongFrame, subset: Any) -> Array | None:
    """Return the positions of the rows that `subset` selects, by mask or by index label."""
    if subset is None:
        return None
    index = source.index
    subset = subset(source.for_a_function()) if callable(subset) else subset
    subset = np.asarray(to_pandas(subset)) if is_foreign(subset) else subset
    if np.shape(subset) == (len(index),) and not _is_mask(subset) and set(subset) <= {0, 1}:
        raise ValueError(
            "subset holds only 0 and 1, which would be read as index labels. For a mask, "
            "pass subset.astype(bool)."
        )
    try:
        selected = pd.DataFrame(np.arange(len(index)), index).loc[subset]
    except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be a boolean mask of the rows, or labels of data's index ({error})."
        ) from error
    if not isinstance(selected, pd.DataFrame):
        raise ValueError(f"subset must select several rows; got {subset!r}.")
    if not index.is_unique and np.ndim(subset) and not _is_mask(subset):
        return np.flatnonzero(index.isin(subset))  # .loc would repeat rows
    return np.asarray(selected[0])


def _is_mask(subset: Any) -> bool:
    return bool(pd.api.types.infer_dtype(subset) == "boolean")


def exclude_rows(
    frame: pd.DataFrame, rows: Rows, exclude: Choice
) -> tuple[Rows, list[str], Choice]:
    """Leave out the excluded labels and their rows, which are so far those of `frame`.

    Also return notes, and the excluded labels that match nothing.
    """
    if not exclude:
        return rows, [], {}
    columns = {column.name: column for column in rows.columns}
    gone = np.zeros(len(frame), dtype=bool)
    notes = []
    unmatched = {}
    for name, unwanted in exclude.items():
        column = columns.get(name) or labels.read_column(name, single_column(frame, name), False)
        is_excluded = excluded_rows(column, unwanted) & ~gone
        amount = (
            is_excluded.sum()
            if rows.counts is None
            else np.nansum(rows.counts[is_excluded].clip(0))
        )
        notes.append(exclusion_note(name, unwanted, amount))
        unmatched[name] = without([u for u in unwanted if not is_missing(u)], column.labels)
        gone |= is_excluded
        if name in columns:
            columns[name] = without_excluded(column, unwanted)
    return rows._replace(columns=list(columns.values())).keep(~gone), notes, unmatched


def check_counts(data: pd.DataFrame, rows: Rows, name: str) -> None:
    """Refuse a count that is negative or infinite."""
    if rows.counts is None:
        return
    invalid = np.flatnonzero((rows.counts < 0) | np.isinf(rows.counts))
    if invalid.size:
        count = rows.counts[invalid[0]]
        raise ValueError(
            f"Counts must be finite and non-negative, but {name!r} is "
            f"{'negative' if count < 0 else 'infinite'} ({count:g}) in row "
            f"{labels.plain(data.index[rows.original(invalid)[0]])!r}."
        )


def complete_rows(
    data: LongFrame,
    rows: Rows,
    count_name: str,
    stated: Choice,
    missing: str,
    covariate_gaps: Mapping[str, Array],
) -> tuple[Rows, str, list[str]]:
    """Drop wholly empty rows, and refuse or drop rows with missing values.

    `covariate_gaps` are in all the rows of `data`. Also return a note, and the names of the
    columns whose missing values were dropped.
    """
    counts = rows.counts
    own = {column.name: column.codes < 0 for column in rows.columns}
    counted = {} if counts is None else {count_name: np.isnan(counts)}
    if not any(gap.any() for gap in [*own.values(), *counted.values(), *covariate_gaps.values()]):
        return rows, "", []

    # What an expression reads comes first, since that is where the user must look.
    read = [data.derived[name].gaps for name in own | counted if name in data.derived]
    gaps: dict[str, Array] = {}
    for found in [*map(rows.select, read), own, rows.select(covariate_gaps), counted]:
        gaps |= {name: gap | gaps.get(name, False) for name, gap in found.items()}
    incomplete = np.any(list(gaps.values()), axis=0)
    plain = [gap for name, gap in (own | counted).items() if name not in data.derived]
    candidates = np.flatnonzero(np.all([incomplete, *plain], axis=0))
    lacking = incomplete.copy()
    if candidates.size:
        whole_rows = data.read(data.plain_columns, rows.original(candidates))
        lacking[candidates[wholly_empty(whole_rows)]] = False
    gaps = {name: gap & lacking for name, gap in gaps.items() if (gap & lacking).any()}
    if gaps and missing == "raise":
        name = next(iter(gaps))
        _refuse_totals_row(data, rows, gaps[name])
        where = rows.original(np.flatnonzero(gaps[name]))
        remedy = f"{_DROP} An empty cell is written as 0."
        if name not in counted:
            remedy = _missing_remedy(name, data.read([name], where[:1]), rows, stated)
        raise ValueError(
            f"{name!r} is missing in {where.size:,} row(s), first in row "
            f"{labels.plain(data.index[where[0]])!r}. {remedy}"
        )
    note = ""
    if gaps:
        lost = 0 if counts is None else np.nansum(counts[lacking])
        held = f", holding {lost:,.10g} observations" if lost else ""
        note = f"Dropped {lacking.sum():,} row(s) with missing values{held}."
        if counts is not None and np.isnan(counts[lacking]).any():
            note += " A cell whose count was missing is taken as zero."
    return rows.keep(~incomplete), note, list(gaps)


def emptied_levels(given: Rows, kept: Rows, name: str) -> list[Label]:
    """Return the labels of a column that several of the given rows had, and no kept row has."""
    before, after = (next(c for c in rows.columns if c.name == name) for rows in (given, kept))
    n_before, n_after = (
        np.bincount(column.codes[column.codes >= 0], minlength=len(before.labels))
        for column in (before, after)
    )
    return [before.labels[code] for code in np.flatnonzero((n_before > 1) & (n_after == 0))]


def _refuse_totals_row(data: LongFrame, rows: Rows, is_missing_there: Array) -> None:
    """Name a row that lacks a value because it holds totals."""
    for column in rows.columns:
        for code in np.unique(column.codes[is_missing_there & (column.codes >= 0)]):
            if is_total_label(label := column.labels[code]):
                row = rows.original(np.flatnonzero(is_missing_there & (column.codes == code)))[0]
                raise ValueError(
                    f"Row {labels.plain(data.index[row])!r} has {column.name!r} = {label!r} and "
                    "a blank beside it, so it seems to hold totals. Leave it out with "
                    f"{labels.argument('exclude', column.name, [label])}"
                )


def _missing_remedy(name: str, first_row: pd.DataFrame, rows: Rows, stated: Choice) -> str:
    column = next((column for column in rows.columns if column.name == name), None)
    if column is None:
        return _DROP
    absent = without(stated.get(name, ()), column.labels)
    if lost := labels.read_as_missing(absent):
        return f"No row has its level {lost[0]!r}: {labels.NONE_HINT}"
    if any(map(labels.is_blank, absent)):
        return (
            "No row has its level '', since files' blank cells are read as missing. If all those "
            f"rows have that level, pass data.fillna({ {name: ''}!r})"
        )
    if isinstance(first_row[name].iloc[0], str | bytes):
        listed = labels.argument("levels", name, ["", *stated.get(name, column.labels)[:30]])
        return f"{_DROP} But if a blank is a level, such as 'none', list it in its place: {listed}"
    texts = [label for label in column.labels if isinstance(label, str)]
    lacks_its_floor = any(map(is_scale_word, texts)) and not any(map(is_floor, texts))
    # A Categorical was made in memory, and a stated list has all the levels that are meant.
    if lacks_its_floor and not column.categorical and name not in stated:
        return f"{_DROP} But {labels.NONE_HINT}"
    return _DROP


def wholly_empty(data: pd.DataFrame) -> Array:
    """Mark the rows in which no column has a value."""
    rows = np.arange(len(data))
    for _, column in data.items():
        values = column.iloc[rows]
        empty = values.isna().to_numpy()
        if values.dtype.kind in "OU":
            empty = empty | (values.astype(str).str.strip() == "").to_numpy(bool, na_value=True)
        rows = rows[empty]
    return np.bincount(rows, minlength=len(data)) > 0
