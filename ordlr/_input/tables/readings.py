"""A table together with where it came from. The readers make these, and the doubts read them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._input.tables.containers import LongFrame
from ordlr._input.tables.table import Label, Table

LEFT_OUT = -1


@dataclass(frozen=True, eq=False)
class Reading:
    """What every reader knows."""

    table: Table
    stated: Collection[str]  # the variables whose levels the user listed
    categories: Mapping[str, tuple[Label, ...]]  # those of each ordered Categorical
    unmatched: Mapping[str, tuple[Label, ...]]  # excluded labels that the data lack
    lost: Collection[str]  # the variables that may have lost a label as a missing value


@dataclass(frozen=True, eq=False)
class CrosstabReading(Reading):
    """A table that was given as one."""

    frame: pd.DataFrame | None  # as floats, if it was given as a wide frame
    foreign: bool  # whether that frame has no index, as in polars
    array: Array | None  # as given, if it was a NumPy array
    is_square_table: bool = False  # whether it was statsmodels' class for pairs


class RowCells(NamedTuple):
    """For each row of the caller's frame, where it went and with what count."""

    cells: Array  # a position in table.counts.ravel(), or LEFT_OUT
    counts: Array  # 0 where left out


@dataclass(frozen=True, eq=False)
class FrameReading(Reading):
    """A table that was added up from rows."""

    source: LongFrame
    data: pd.DataFrame  # every row of the columns that the call uses
    positions: Array | None  # of the rows that were used; None for all, in order
    counts: Array | None  # of those rows; None if each is one observation
    keys: Array  # of those rows, equal where the formula's variables are
    key_cells: Array  # the cell of each key
    unused: list[Label]  # the columns that the call has no use for
    emptied: Sequence[Label] = ()  # the groups whose rows were all dropped as incomplete
    via_trend: bool = False  # whether the call was that of ordlr.trend, which words its remedies
    lists_grades: bool = False  # whether the responses are the columns listed in its count=
    design_columns: Mapping[str, list[str]] = field(default_factory=dict)  # by their argument

    def used(self, name: Label, most: int | None = None) -> pd.Series:
        """Return any column's values in the rows that were used, or in the first `most`."""
        rows = np.arange(len(self.data)) if self.positions is None else self.positions
        return self.source.read([name], rows[:most])[name]

    def row_cells(self) -> RowCells:
        """Place every row of `data`. One that `subset` names twice counts twice."""
        size = len(self.data)
        positions = np.arange(size) if self.positions is None else self.positions
        cells = np.full(size, LEFT_OUT)
        cells[positions] = self.key_cells[self.keys]
        return RowCells(cells, np.bincount(positions, self.counts, size).astype(float))


class Remark(str):
    """A doubt that sound data raise too often for a warning, so only the summary has it."""
