"""Polars and Arrow data, read into pandas one column at a time and with its types.

Neither library is imported: narwhals speaks to whichever one made the data.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ordlr._common.types import Array

_LIBRARIES = ("polars", "pyarrow")


def is_foreign(data: Any) -> bool:
    """Tell whether this is a polars or Arrow object."""
    return _library(data) in _LIBRARIES


def _library(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def to_pandas(data: Any) -> Any:
    """Return a polars or Arrow frame or column in pandas, and anything else as it is."""
    if not is_foreign(data):
        return data
    if getattr(getattr(data, "schema", None), "pandas_metadata", None):
        return data.to_pandas()  # it began in pandas, and kept its labels
    wrapped = _wrap(data)
    if isinstance(wrapped, nw.Series):
        return _read_column(wrapped)
    if not isinstance(wrapped, nw.DataFrame):
        return data
    frame = ForeignFrame(data)
    if len(frame.columns) < data.shape[1]:
        raise ValueError(f"The columns must have distinct names; got {data.schema.names}.")
    return frame.read(frame.columns)


def named_columns(data: Any) -> Any:
    """Return a foreign matrix in pandas if its columns have names, and otherwise as an array."""
    if not is_foreign(data):
        return data
    frame = to_pandas(data)
    if not isinstance(frame, pd.DataFrame):
        return np.asarray(data)
    positions = list(range(frame.shape[1]))
    made_up = [f"column_{position}" for position in positions]
    return frame.to_numpy() if list(frame.columns) in (positions, made_up) else frame


class ForeignFrame:
    """A polars or Arrow frame, whose columns are converted only when they are asked for."""

    def __init__(self, data: Any) -> None:
        self._frame = _wrap(data)
        if not isinstance(self._frame, nw.DataFrame):
            raise TypeError(f"data must be a frame in long format; got a {type(data).__name__}.")
        self.index = pd.RangeIndex(len(self._frame))
        index_columns = _pandas_index_columns(self._frame)
        if index_columns is not None:
            self.index = self._frame.to_native().select(index_columns).to_pandas().index
        self.columns = [name for name in self._frame.columns if name not in (index_columns or ())]

    def holds_labels(self, name: str) -> bool:
        """Tell whether a column has one plain value in each row, unlike a list or a struct."""
        return _is_plain(self._frame.get_column(name).dtype)

    def read(self, names: Iterable[str], rows: Array | None = None) -> pd.DataFrame:
        """Return some columns, in all rows or in those at some positions."""
        columns = [self._frame.get_column(name) for name in names]
        if rows is None:
            values = {column.name: _read_column(column).array for column in columns}
            return pd.DataFrame(values, self.index, copy=False)
        # Arrow can slice a column of any type, but cannot take rows from all of them.
        first, last = (int(rows.min()), int(rows.max())) if rows.size else (0, 0)
        values = {
            column.name: _read_column(column[first : last + 1]).array[rows - first]
            for column in columns
        }
        return pd.DataFrame(values, self.index[rows], copy=False)


def _wrap(data: Any) -> Any:
    if _library(data) == "pyarrow":
        import pyarrow as pa  # the caller has already imported it

        if isinstance(data, pa.RecordBatch):
            data = pa.Table.from_batches([data])
        elif isinstance(data, pa.Array):
            data = pa.chunked_array([data])
        if isinstance(data, pa.Table):  # a name that several columns share can name none
            repeats = Counter(data.column_names)
            data = data.select([name for name in data.column_names if repeats[name] == 1])
    wrapped = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError("The data must be in memory; got a LazyFrame. Call its .collect() first.")
    return wrapped


def _pandas_index_columns(frame: Any) -> list[str] | None:
    """Return the columns that hold the index of an Arrow table made from pandas, if it was."""
    if not frame.implementation.is_pyarrow():
        return None
    metadata = frame.to_native().schema.pandas_metadata
    if metadata is None:
        return None
    return [name for name in metadata["index_columns"] if name in frame.columns]


def _is_plain(dtype: Any) -> bool:
    return not (dtype.is_nested() or dtype == nw.Object)


def _read_column(column: Any) -> pd.Series:
    dtype, name = column.dtype, column.name
    if not _is_plain(dtype):
        return pd.Series(column.to_list(), dtype=object, name=name)
    if dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type
        values = pd.Series(column.to_list(), dtype=object, name=name)
        return values if column.null_count() else values.infer_objects()
    if dtype.is_integer() and column.null_count():
        # As floats, whole numbers past 2**53 would merge with their neighbours.
        whole = pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
        return pd.Series(whole, name=name)
    if dtype == nw.Boolean and column.null_count():
        truths = pd.arrays.BooleanArray(
            column.fill_null(False).to_numpy(), column.is_null().to_numpy()
        )
        return pd.Series(truths, name=name)
    if column.implementation.is_pyarrow():
        return _from_arrow(column.to_native()).rename(name)
    # Polars' own to_pandas needs pyarrow.
    if dtype == nw.Enum:
        codes = column.to_native().to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, dtype.categories, True), name=name)
    values = pd.Series(np.asarray(column.to_numpy()), name=name)
    if zone := getattr(dtype, "time_zone", None):
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values


def _from_arrow(column: Any) -> pd.Series:
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):  # older versions cannot convert unsigned codes
        column = column.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
    return column.to_pandas()
