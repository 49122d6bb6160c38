"""Counts given as weights, and weights given as counts. Either changes the sample size."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ordlr._input.doubts.left_side import MOSTLY_FILLED, SAMPLE, count_remedy, rows_are_cells
from ordlr._input.meanings import headers
from ordlr._input.tables.readings import FrameReading

# Cells that are split over this many rows each, of this many subjects, are rarely real.
_MANY_ROWS_A_CELL, _LARGE_COUNT = 3, 20
# A finer table gives its coarser cells about equally many rows, and a sample of subjects does not.
_UNEVEN_ROWS = 1.3


def counts_as_weights(reading: FrameReading) -> Iterator[str]:
    """Doubt whole weights on rows that are cells, or that are named like counts."""
    (name,) = reading.design_columns.get("weights", [None])
    if name not in reading.data.columns or reading.counts is not None:
        return
    values = pd.to_numeric(reading.used(name, SAMPLE).astype(object), errors="coerce")
    values = values.to_numpy(float, na_value=np.nan)
    if not (np.isfinite(values).all() and (values % 1 == 0).all() and values.max() > 1):
        return
    if headers.names_counts(name) or rows_are_cells(reading, MOSTLY_FILLED):
        yield (
            f"weights={name!r} takes each row as one subject, so n is {reading.keys.size:,}. If "
            f"those are counts, leave weights out, and {count_remedy(reading, name)}"
        )


def weights_as_counts(reading: FrameReading) -> Iterator[str]:
    """Doubt large counts on what seems to be one row for each subject."""
    name = reading.table.count_name
    counts = reading.counts
    if counts is None or name not in reading.data.columns or (counts % 1).any():
        return
    if "weights" in reading.design_columns:
        return
    rows_a_cell = np.bincount(reading.keys)
    rows_a_cell = rows_a_cell[rows_a_cell > 0]
    if rows_a_cell.mean() < _MANY_ROWS_A_CELL or counts.min() == 0:
        return
    is_sample = rows_a_cell.max() > _UNEVEN_ROWS * rows_a_cell.min() or np.ptp(counts) == 0
    is_large = np.median(counts) >= _LARGE_COUNT
    if not ((is_large and is_sample) or headers.names_survey_weights(name)):
        return
    if not rows_are_cells(reading, MOSTLY_FILLED, also=reading.design_columns.get("cluster", [])):
        place = "count= out" if reading.via_trend else "the formula's left side empty"
        yield (
            f"{name} is added up as a count, so {counts.size:,} rows make n = "
            f"{counts.sum():,.0f}. If it holds survey weights, leave {place} and pass "
            f"weights={name!r}"
        )


def trials_as_counts(reading: FrameReading) -> Iterator[str]:
    """Doubt counts beside a response that could be the number of events among them."""
    table, counts = reading.table, reading.counts
    levels = table.response.values
    if not reading.via_trend or counts is None or levels is None or (levels % 1).any():
        return
    if "weights" in reading.design_columns:  # as the counts are then plainly meant
        return
    responses = levels[reading.key_cells[reading.keys] % levels.size]
    if levels[0] < 0 or levels.size < 3 or (responses > counts).any():
        return
    # Rows of a table fill most of its cells, with counts that vary.
    is_thin = np.mean(table.counts.sum(axis=0) > 0) <= 0.5 and np.ptp(counts) < counts.min()
    if is_thin or np.ptp(counts) == 0:
        name = table.count_name
        yield (
            f"Each value of {table.response.name} is taken as a grade that {name} subjects had. If "
            f"it counts events among them, pass trials={name!r} in place of count="
        )
