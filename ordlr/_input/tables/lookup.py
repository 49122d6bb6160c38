"""From the rows of a new frame to the cells of a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._input.tables import levels as labels
from ordlr._input.tables.containers import single_column
from ordlr._input.tables.foreign import ForeignFrame, is_foreign
from ordlr._input.tables.table import Table


def look_up(table: Table, values: Array, data: Any) -> pd.Series:
    """Return the entry of (S, I, J) `values` for each row of a new frame."""
    if is_foreign(data):
        frame = ForeignFrame(data)
        data = frame.read(v.name for v in table.variables if v.name in frame.columns)
    if isinstance(data, Mapping | pd.Series):  # columns, or a single row
        data = pd.DataFrame(
            {name: np.atleast_1d(v) if np.isscalar(v) else v for name, v in data.items()}
        )
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            f"data must be a DataFrame or dict with the model's variables; got a "
            f"{type(data).__name__}. For rows of a design, use model.predict(params, exog)."
        )
    absent = [v.name for v in table.variables if v.name not in data.columns]
    if absent:
        raise ValueError(f"data lacks the column(s) {absent}, which identify a cell.")
    positions = [labels.level_positions(single_column(data, v.name), v) for v in table.variables]
    found = values.reshape([len(v.levels) for v in table.variables])[tuple(positions)]
    return pd.Series(np.where(np.min(positions, axis=0) < 0, np.nan, found), index=data.index)
