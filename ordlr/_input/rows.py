"""Which rows of a frame count: subsets, empty rows and missing values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordlr._input import levels as labels
from ordlr._input.counts import read_counts
from ordlr._input.levels import Column
from ordlr._math.types import Array


def as_frame(data: Any, subset: Any = None) -> pd.DataFrame:
    """Return the rows of `data` that `subset` selects, by mask or by index label."""
    if isinstance(data, Mapping):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            f"data must be a pandas DataFrame in long format; got {type(data).__name__}. "
            "For a table of counts, use from_table."
        )
    if subset is None:
        return data
    if np.shape(subset) == (len(data),) and not _is_mask(subset) and set(subset) <= {0, 1}:
        raise ValueError(
            "subset holds only 0 and 1, which would be read as index labels. For a mask, "
            "pass subset.astype(bool)."
        )
    try:
        selected = data.loc[subset]
    except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be a boolean mask of the rows, or labels of data's index ({error})."
        ) from error
    if not isinstance(selected, pd.DataFrame):
        raise ValueError(f"subset must select several rows; got {subset!r}.")
    if not data.index.is_unique and np.ndim(subset) and not _is_mask(subset):
        return data[data.index.isin(subset)]  # .loc would repeat rows
    return selected


def _is_mask(subset: Any) -> bool:
    return bool(pd.api.types.infer_dtype(subset) == "boolean")


def valid_counts(name: str, values: pd.Series) -> Array:
    """Read a column of counts, refusing any that is negative or infinite."""
    counts = read_counts(f"Column {name!r}", values)
    invalid = (counts < 0) | np.isinf(counts)
    if invalid.any():
        row = invalid.argmax()
        raise ValueError(
            f"Counts must be finite and non-negative, but {name!r} is "
            f"{'negative' if counts[row] < 0 else 'infinite'} ({counts[row]:g}) in row "
            f"{labels.plain(values.index[row])!r}."
        )
    return counts


def complete_rows(
    data: pd.DataFrame, columns: list[Column], count_name: str, counts: Array | None, missing: str
) -> tuple[list[Column], Array | None, str]:
    """Drop wholly empty rows, and refuse or drop rows with missing values."""
    gaps = {column.name: column.codes < 0 for column in columns}
    if counts is not None:
        gaps[count_name] = np.isnan(counts)
    if not any(gap.any() for gap in gaps.values()):
        return columns, counts, ""
    incomplete = np.any(list(gaps.values()), axis=0)
    empty = _wholly_empty(data, np.asarray(np.all(list(gaps.values()), axis=0)))
    lacking, note = incomplete & ~empty, ""
    if lacking.any():
        if missing == "raise":
            name = next(name for name, gap in gaps.items() if (gap & lacking).any())
            rows = np.flatnonzero(gaps[name] & lacking)
            hint = "An empty cell is written as 0." if name == count_name else labels.NONE_HINT
            raise ValueError(
                f"{name!r} is missing in {rows.size:,} row(s), first in row "
                f"{labels.plain(data.index[rows[0]])!r}. Pass missing='drop' to leave such "
                f"rows out. {hint}"
            )
        lost = 0 if counts is None else np.nansum(counts[lacking])
        held = f", holding {lost:,.10g} observations" if lost else ""
        note = f"Dropped {lacking.sum():,} row(s) with missing values{held}."
        if counts is not None and np.isnan(counts[lacking]).any():
            note += " A cell whose count was missing is taken as zero."
    columns = [column._replace(codes=column.codes[~incomplete]) for column in columns]
    return columns, None if counts is None else counts[~incomplete], note


def _wholly_empty(data: pd.DataFrame, candidates: Array) -> Array:
    """Narrow a mask of rows to those in which no column has a value."""
    rows = np.flatnonzero(candidates)
    for _, column in data.items():
        values = column.iloc[rows]
        empty = values.isna().to_numpy()
        if values.dtype.kind in "OU":
            empty = empty | (values.astype(str).str.strip() == "").to_numpy(bool, na_value=True)
        rows = rows[empty]
    return np.bincount(rows, minlength=candidates.size) > 0
