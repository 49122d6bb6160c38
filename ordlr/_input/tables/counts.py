"""Counts as people hold them: numbers of any dtype, or plain numerals in text."""

import datetime
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._input.meanings.text import NUMERAL
from ordlr._input.tables.levels import is_blank, plain
from ordlr._input.tables.rounding import without_sas_zeros

_MARKED = re.compile(r"[\d\s,.'%*]+|\W+")  # a numeral with separators, or a dash for none
_SAMPLE = 1000


def read_counts(name: str, values: pd.Series) -> Array:
    """Return a column of counts as floats, with NaN where missing."""
    if values.dtype.kind in "biuf":
        return without_sas_zeros(values.to_numpy(dtype=float, na_value=np.nan))
    try:
        codes, distinct = pd.factorize(values.astype(object))
    except TypeError as error:
        raise TypeError(f"{name} must hold one number in each place ({error}).") from error
    numbers = [_number(name, plain(value)) for value in distinct]
    return np.take([*numbers, np.nan], np.asarray(codes))


def _number(name: str, value: Any) -> float:
    if is_blank(value):
        return np.nan
    if isinstance(value, Real) or (isinstance(value, str) and NUMERAL.fullmatch(value)):
        return float(value)
    raise ValueError(
        f"{name} must hold counts as numbers or plain numerals; got {value!r}. Remove "
        "thousands separators and other marks (read_csv takes thousands=','), and move "
        "any labels out of the counts."
    )


def holds_words(values: pd.Series) -> bool:
    """Tell whether a column holds labels, as opposed to counts with a few slips among them."""
    if values.dtype.kind in "biuf":
        return False
    sample = [plain(value) for value in values.iloc[:_SAMPLE].dropna()]
    filled = [value for value in sample if not is_blank(value)]
    labels = [
        value
        for value in filled
        if isinstance(value, bytes | pd.Interval | datetime.date)
        or (isinstance(value, str) and not (_MARKED.fullmatch(value) or NUMERAL.fullmatch(value)))
    ]
    return 2 * len(labels) > len(filled)
