"""Counts as people hold them: numbers of any dtype, or plain numerals in text."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ordlr._input.levels import is_blank, plain
from ordlr._input.table import Label, Variable
from ordlr._math.tables import null_fit
from ordlr._math.types import Array

_NUMERAL = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)
_TOTAL_LABELS = {"all", "total", "totals", "grand total", "sum", "overall", "margin", "n"}


def read_counts(name: str, values: pd.Series) -> Array:
    """Return a column of counts as floats, with NaN where missing."""
    if values.dtype.kind in "biuf":
        counts: Array = values.to_numpy(dtype=float, na_value=np.nan)
        return counts
    codes, distinct = pd.factorize(values.astype(object))
    numbers = [_number(name, plain(value)) for value in distinct]
    return np.take([*numbers, np.nan], np.asarray(codes))


def _number(name: str, value: Any) -> float:
    if is_blank(value):
        return np.nan
    if isinstance(value, Real | Decimal) or (isinstance(value, str) and _NUMERAL.fullmatch(value)):
        return float(value)
    raise ValueError(
        f"{name} must hold counts as numbers or plain numerals; got {value!r}. Remove "
        "thousands separators and other marks (read_csv takes thousands=','), and move "
        "any labels out of the counts."
    )


def refuse_labelled_total(counts: Array, axis: int, variable: Variable) -> None:
    """Refuse a level that is named like a total and is the sum of the other levels."""
    for position, level in enumerate(variable.levels):
        if _is_total_label(level) and _sums_the_rest(counts, axis, position):
            raise ValueError(
                f"Level {level!r} of {variable.name!r} holds the totals of the other levels, "
                "which would count everyone twice. Drop it, or use crosstab(margins=False)."
            )


def check_unlabelled_totals(matrix: Array) -> tuple[str, ...]:
    """Refuse a last row and column that both look like totals, and note one alone.

    In a very small or exactly independent table that can be chance, or design.
    """
    found = [
        name for axis, name in enumerate(("row", "column")) if _sums_the_rest(matrix, axis, -1)
    ]
    if matrix.sum() < 60 or not found:
        return ()
    if len(found) == 2 and not np.allclose(matrix, null_fit(matrix)):
        raise ValueError(
            "The last row and the last column of table are the totals of the others, which "
            "would count everyone four times. Drop them. If they are real counts, pass the "
            "data in long format to from_formula."
        )
    return tuple(
        f"The last {name} equals the sum of the others. If it holds totals, drop it."
        for name in found
    )


def _is_total_label(label: Label) -> bool:
    parts = label if isinstance(label, tuple) else (label,)
    return any(isinstance(part, str) and part.strip().casefold() in _TOTAL_LABELS for part in parts)


def _sums_the_rest(counts: Array, axis: int, position: int) -> bool:
    level = counts.take(position, axis=axis)
    matches = np.allclose(2 * level, counts.sum(axis=axis), rtol=1e-9, atol=0)
    return bool(counts.shape[axis] > 2 and level.any() and matches)
