"""From the containers that people hold to the columns of a long frame."""

import copy
import re
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.arrays import IntegerArray

from ordlr._common.types import Array
from ordlr._input.tables.choices import near_match
from ordlr._input.tables.foreign import ForeignFrame, is_foreign, to_pandas
from ordlr._input.tables.levels import plain, show
from ordlr._input.tables.recipes import Recipe

UNNAMED = "0"  # what reset_index() calls the values of an unnamed Series
_SEPARATORS = (";", "\t", ",", "|", " ")
_TITLE_ROWS = 10  # the most that are searched for a header


class Derived(NamedTuple):
    """An expression's values, and the rows in which each thing that it reads is missing."""

    values: pd.Series
    gaps: dict[str, Array]
    recipe: Recipe


class LongFrame:
    """The caller's rows, in any library. Columns are read only when they are used.

    The values of a formula's expressions are `derived` columns, named by their code.
    """

    def __init__(self, data: Any) -> None:
        self._hidden: Collection[Any] = ()
        self._data = ForeignFrame(data) if is_foreign(data) else _pandas_frame(data)
        self.is_series = isinstance(data, pd.Series)
        self.index: pd.Index = self._data.index
        self.columns: list[Any] = list(self._data.columns)
        self.derived: dict[str, Derived] = {}

    @classmethod
    def of(cls, data: Any) -> "LongFrame":
        """Return the caller's rows, which may have been wrapped already."""
        return data if isinstance(data, LongFrame) else cls(data)

    def without(self, names: Collection[Any]) -> "LongFrame":
        """Return the same rows, with some columns kept from any search for unused ones."""
        frame = copy.copy(self)
        frame._hidden = names
        return frame

    def with_derived(self, name: str, derived: Derived) -> "LongFrame":
        """Return the same rows, with the values of an expression."""
        frame = copy.copy(self)
        frame.derived = {**self.derived, name: derived}
        return frame

    def take(self, names: Collection[str], rows: Array, new: Mapping[str, Any]) -> "LongFrame":
        """Return some rows of some columns and of the derived ones, beside `new` columns."""
        own = [name for name in dict.fromkeys(names) if name in self.names]
        old = self.read(own, rows)
        columns = {name: single_column(old, name).array for name in own} | dict(new)
        frame = LongFrame(pd.DataFrame(columns, old.index.set_names([None] * old.index.nlevels)))
        for name, (values, gaps, recipe) in self.derived.items():
            if name not in new:
                gaps = {read: gap[rows] for read, gap in gaps.items()}
                frame.derived[name] = Derived(values.iloc[rows], gaps, recipe)
        return frame

    @property
    def names(self) -> list[Any]:
        """What a formula can name: the columns, and the levels of the index."""
        return [*self.columns, *self.index_columns]

    @property
    def index_columns(self) -> list[str]:
        """The named levels of the index that no column hides."""
        named = [name for name in self.index.names if isinstance(name, str)]
        return [name for name in named if name not in self.columns]

    @property
    def plain_columns(self) -> list[Any]:
        """The columns that could be variables, which lists and structs cannot."""
        names = [name for name in self.columns if name not in self._hidden]
        if isinstance(self._data, pd.DataFrame):
            return names
        return [name for name in names if self._data.holds_labels(name)]

    def read(self, names: Collection[Any], rows: Array | None = None) -> pd.DataFrame:
        """Return a frame that has those of `names` that exist, in all or some rows."""
        if isinstance(self._data, pd.DataFrame):
            frame = self._data
            if rows is not None:
                frame = frame.iloc[rows, [name in names for name in self.columns]]
        else:
            frame = self._data.read([name for name in self.columns if name in names], rows)
        added = {n: frame.index.get_level_values(n) for n in self.index_columns if n in names}
        for name, derived in self.derived.items():
            if name in names:
                added[name] = derived.values.array[slice(None) if rows is None else rows]
        if not added:
            return frame
        own = {n: single_column(frame, n).array for n in frame.columns if n in names}
        return pd.DataFrame(own | added, frame.index, copy=False)

    def first_row(self, name: str) -> pd.Series:
        """Return the start of a column, which shows its type."""
        if isinstance(self._data, pd.DataFrame):  # whose columns cost nothing to read
            return single_column(self.read([name]), name).iloc[:1]
        return single_column(self.read([name], np.arange(min(len(self.index), 1))), name)

    def for_a_function(self) -> pd.DataFrame:
        """Return every column, for the caller's own function of a pandas frame."""
        frame = self.read(self.columns)
        if isinstance(self._data, pd.DataFrame):
            return frame
        # A comparison with pandas' NA is neither true nor false, where one with NaN is false.
        nullable = [
            name for name, values in frame.items() if isinstance(values.array, IntegerArray)
        ]
        return frame.astype(dict.fromkeys(nullable, float))


def _pandas_frame(data: Any) -> pd.DataFrame:
    """Return `data` as a frame whose columns a formula can name."""
    if isinstance(data, Mapping):
        data = pd.DataFrame({name: _unlabelled(column) for name, column in data.items()})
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


def _unlabelled(column: Any) -> Any:
    return to_pandas(column).array if is_foreign(column) else column


def _column_name(name: Any, columns: pd.Index) -> Any:
    """Return the name by which a formula knows a column: a number becomes text."""
    return str(name) if isinstance(name, Integral) and str(name) not in columns else name


def single_column(data: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column that has this name."""
    values = data[name]
    if isinstance(values, pd.DataFrame):
        raise ValueError(f"data has {values.shape[1]} columns named {name!r}; keep one.")
    return values


def is_list(given: Any) -> bool:
    """Tell whether an argument lists several columns, as opposed to naming one."""
    return isinstance(given, list | tuple | pd.Index | range)


def column_names(argument: str, given: Any, source: LongFrame) -> list[str]:
    """Return the columns that an argument names: none, one or a list."""
    if given is None:
        return []
    names = list(map(plain, given)) if is_list(given) else [plain(given)]
    for name in names:
        if isinstance(name, bool) or not isinstance(name, str | int):
            raise TypeError(
                f"{argument} must name columns of data; got a {type(name).__name__}. Add it with "
                f"data.assign({argument}=...), and pass {argument}={argument!r}."
            )
        if str(name) not in source.names:
            raise ValueError(
                f"{argument} names {name!r}, which is not among the columns "
                f"{show(source.names, 30)}. {unknown_column_advice([str(name)], source)}".strip()
            )
    return list(map(str, names))


def unknown_column_advice(names: Sequence[str], source: LongFrame) -> str:
    """Say why the data may lack any of some columns: a file was misread, or a name misspelt."""
    for name in names:
        if advice := _misread_file(name, source):
            return advice
    for name in names:
        if (near := near_match(name, source.names)) is not None:
            return f"Did you mean {near!r}? Pass data.rename(columns={ {near: name}!r})."
    return ""


def _misread_file(name: str, source: LongFrame) -> str:
    """Look for the header among the column names and the first rows."""
    first = source.read(source.plain_columns, np.arange(min(len(source.index), _TITLE_ROWS)))
    # Under a title that has fewer fields than the header, pandas makes the others an index.
    rows = [[*np.ravel(label), *cells] for label, *cells in first.itertuples()]
    for n_above, cells in enumerate([source.columns, *rows]):
        texts = [cell.strip() for cell in cells if isinstance(cell, str)]
        # A name of several words is no sign of spaces as separators, beside other columns.
        separators = _SEPARATORS if len(source.columns) == 1 else _SEPARATORS[:-1]
        found = [sep for sep in separators for text in texts if name in _fields(text, sep)]
        if n_above and (found or name in texts):
            also = f" and {_separator_option(found[0])}" if found else ""
            return (
                f"The header seems to be in the data, below a title. Read the file again with "
                f"skiprows={n_above}{also}; add one to skiprows for each blank line above the "
                "header."
            )
        if found:
            return (
                "The file seems to have been read with the wrong separator. Read it again with "
                f"{_separator_option(found[0])}"
            )
    return ""


def _fields(text: str, separator: str) -> list[str]:
    fields = re.split(f"{re.escape(separator)}+", text)
    return [field.strip(" \"'") for field in fields] if len(fields) > 1 else []


def _separator_option(separator: str) -> str:
    return r"sep=r'\s+'" if separator == " " else f"sep={separator!r}"
