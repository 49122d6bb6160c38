"""The columns that an argument names, and why one may not be among the data's."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordlr._input.tables.choices import near_match
from ordlr._input.tables.containers import LongFrame
from ordlr._input.tables.levels import plain, show

_SEPARATORS = (";", "\t", ",", "|", " ")
_TITLE_ROWS = 10  # the most that are searched for a header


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
