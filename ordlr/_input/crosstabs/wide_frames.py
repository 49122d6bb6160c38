"""From the other shapes in which a table arrives to a wide frame, with labels on both axes."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ordlr._input.doubts.columns import has_row_labels, layout_advice
from ordlr._input.long_frames.rows import wholly_empty
from ordlr._input.tables.choices import is_missing
from ordlr._input.tables.counts import holds_words, read_counts
from ordlr._input.tables.levels import NONE_HINT, is_blank, show
from ordlr._input.tables.table import check_size

_NO_HEADER = re.compile(r"Unnamed: \d+|_duplicated_\d+")


def wide_frame(table: pd.DataFrame | pd.Series, foreign: bool) -> pd.DataFrame:
    """Return the table without its blank rows and columns. A `foreign` one had no index."""
    if isinstance(table, pd.Series):
        return _unstacked(table)
    if table.columns.nlevels > 1:
        raise ValueError(
            f"table must have one level of columns, the responses; got {table.columns.nlevels}. "
            "Select the counts, and put strata in the outer levels of the rows."
        )
    table = _without_blanks(table)
    if table.shape[1] == 1 and table.index.nlevels > 1:
        return _unstacked(table.iloc[:, 0])
    text = [name for name, values in table.items() if holds_words(values)]
    if not text or not table.columns.is_unique:
        return table
    long, advice = layout_advice(table, foreign)
    if foreign and not long and text == list(table.columns[: len(text)]):
        return table.set_index(text)
    raise ValueError(f"table must hold only counts; got text in {show(text)}. {advice}")


def _without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """Drop what a spreadsheet leaves: rows and columns with neither a label nor a value."""
    blank_columns = [
        (is_missing(name) or is_blank(name) or bool(_NO_HEADER.fullmatch(str(name))))
        and wholly_empty(values.to_frame()).all()
        for name, values in table.items()
    ]
    blank_rows = wholly_empty(table)
    if blank_rows.any() and has_row_labels(table):
        blank_rows &= wholly_empty(pd.DataFrame(table.index.tolist(), dtype=object))
    return table.iloc[~blank_rows, ~np.array(blank_columns, dtype=bool)]


def _unstacked(counts: pd.Series) -> pd.DataFrame:
    """Spread counts by the last level of their index, with 0 for each absent cell."""
    index = counts.index
    if index.nlevels < 2:
        raise ValueError(
            "A Series of counts must be indexed by both group and response, as by "
            "data.value_counts([group, response]); got one index level. For events in each "
            "group, use from_proportions."
        )
    values = [index.get_level_values(k) for k in range(index.nlevels)]
    if any(level.hasnans for level in values):
        raise ValueError(f"table has a missing label, among {list(index[:12])}. {NONE_HINT}")
    appearing = np.array([pd.factorize(level)[0] for level in values])
    numbers = read_counts("table", counts)
    # value_counts() lists the cells by frequency, which says nothing of the levels' order.
    listed = (np.lexsort(appearing[::-1]) == np.arange(len(index))).all()
    levels = [_levels(level, bool(listed and (np.diff(numbers) > 0).any())) for level in values]
    check_size({f"index level {k}": len(level) for k, level in enumerate(levels)})
    cells = np.zeros([len(level) for level in levels])
    codes = tuple(level.get_indexer(labels) for level, labels in zip(levels, values, strict=True))
    np.add.at(cells, codes, numbers)
    rows = levels[0] if len(levels) == 2 else pd.MultiIndex.from_product(levels[:-1])
    return pd.DataFrame(cells.reshape(len(rows), -1), rows, levels[-1])


def _levels(values: pd.Index, listed: bool) -> Any:
    distinct = values.unique()
    text = any(isinstance(label, str | bytes) for label in distinct)
    if isinstance(values, pd.CategoricalIndex) or not text:
        return distinct.sort_values()
    return distinct if listed else distinct[np.argsort(distinct.map(str))]
