"""From the containers that people hold to a pandas frame.

Polars and Arrow objects are recognised by their module, so neither is ever imported.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import pandas as pd

UNNAMED = "0"  # what reset_index() calls the values of an unnamed Series


def is_foreign(data: Any) -> bool:
    """Tell whether this is a polars or Arrow object."""
    return _library(data) in ("polars", "pyarrow")


def to_pandas(data: Any) -> Any:
    """Return a polars or Arrow frame or column in pandas, and anything else as it is."""
    if _library(data) == "pyarrow" and hasattr(data, "to_pandas"):
        return data.to_pandas()
    if _library(data) != "polars":
        return data
    if hasattr(data, "collect"):
        raise TypeError("The data must be in memory; got a LazyFrame. Call its .collect() first.")
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    return _from_polars(data)


def long_frame(data: Any) -> pd.DataFrame:
    """Return `data` as a frame whose columns a formula can name."""
    data = pd.DataFrame(data) if isinstance(data, Mapping) else to_pandas(data)
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        data = data.to_frame(UNNAMED if data.name in (None, *data.index.names) else data.name)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            "data must be a frame in long format, or a Series of counts indexed by the "
            f"variables; got {type(data).__name__}. For an array of counts, use from_table."
        )
    names = [_column_name(name, data.columns) for name in data.columns]
    if names != list(data.columns):
        data = data.copy(deep=False)
        data.columns = names
    return data


def _column_name(name: Any, columns: pd.Index) -> Any:
    """Return the name by which a formula knows a column: a number becomes text."""
    return str(name) if isinstance(name, Integral) and str(name) not in columns else name


def index_columns(data: pd.DataFrame) -> list[str]:
    """Return the named levels of the index that no column hides."""
    return [name for name in data.index.names if isinstance(name, str) and name not in data.columns]


def _library(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def _from_polars(column: Any) -> pd.Series:
    # Polars' own to_pandas needs pyarrow.
    if type(column.dtype).__name__ == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        values = pd.Categorical.from_codes(codes, column.dtype.categories.to_list(), ordered=True)
        return pd.Series(values, name=column.name)
    return pd.Series(column.to_numpy(), name=column.name)
