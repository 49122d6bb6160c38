"""From a column of any dtype to integer codes, and from its labels to ordered levels.

Order comes from what the user stated or from the values' own order. It is never
guessed from text, where sorting would put "high" before "low".
"""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordlr._input.table import MAX_MODEL_CELLS, Label, Variable, check_size
from ordlr._math.types import Array

NONE_HINT = (
    'pandas.read_csv reads the labels "None" and "NA" as missing; pass '
    "keep_default_na=False to keep them."
)


class Column(NamedTuple):
    """A column as codes into its distinct labels, with -1 for missing."""

    name: str
    codes: Array
    labels: list[Label]
    categorical: bool
    ordered: bool


def read_column(name: str, values: pd.Series, limited: bool = True) -> Column:
    """Encode a column. Blank text is missing. `limited` refuses an ID column early."""
    if hasattr(getattr(values.dtype, "pyarrow_dtype", None), "ordered"):
        values = values.array.__arrow_array__().to_pandas()  # an Arrow dictionary
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if categorical:
        codes, distinct = values.array.codes, values.cat.categories
    else:
        try:
            if limited and len(values) > 30 * MAX_MODEL_CELLS:
                check_size({name: values.iloc[: 3 * MAX_MODEL_CELLS].nunique()})
            codes, distinct = pd.factorize(values)
        except TypeError as error:
            raise TypeError(f"Column {name!r} must hold one label per row ({error}).") from error
    if limited:
        check_size({name: len(distinct)})
    labels = [plain(label) for label in distinct]
    blank = np.array([is_blank(label) for label in labels], dtype=bool)
    if blank.any():
        codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
        labels = [label for label in labels if not is_blank(label)]
    return Column(name, codes, labels, categorical, categorical and values.cat.ordered)


def plain(label: Label) -> Label:
    """Return a label as a plain Python value."""
    if isinstance(label, np.datetime64):
        return pd.Timestamp(label)
    if isinstance(label, Decimal):
        return float(label)
    return label.item() if isinstance(label, np.generic) else label


def is_blank(value: Any) -> bool:
    """Tell whether a value is text with nothing in it, or a NaN that Arrow kept."""
    if isinstance(value, float):
        return math.isnan(value)
    return isinstance(value, str) and not value.strip()


def show(labels: Sequence[Label], most: int = 12) -> str:
    """Write labels as a Python list, shortened if long."""
    return f"[{', '.join(map(repr, labels[:most]))}{', ...' if len(labels) > most else ''}]"


def first_few(phrases: Sequence[str], most: int = 3) -> str:
    """Join the first phrases of a list, and count the rest."""
    rest = f" and {len(phrases) - most:,} more" if len(phrases) > most else ""
    return ", ".join(phrases[:most]) + rest


def stated_levels(name: str, levels: Any) -> tuple[Label, ...]:
    """Check the levels that the user stated for a variable."""
    if isinstance(levels, str | Set | Mapping) or not isinstance(levels, Iterable):
        raise TypeError(f"The levels of {name!r} must be a list, lowest first; got {levels!r}.")
    labels = tuple(plain(level) for level in levels)
    if pd.Series(labels, dtype=object).isna().any():
        raise ValueError(
            f"The levels of {name!r} include a missing value: {show(labels)}. {NONE_HINT}"
        )
    if len(set(labels)) < len(labels):
        raise ValueError(f"The levels of {name!r} must each appear once; got {show(labels)}.")
    return labels


def choose_levels(
    column: Column, seen: Array, stated: tuple[Label, ...] | None, needs_order: bool
) -> Variable:
    """Decide a column's levels; `seen` holds the codes that occur in the data."""
    present = [column.labels[code] for code in seen]
    if stated is None:
        stated = _own_levels(column, present, needs_order)
    numeric = not column.categorical and all(isinstance(level, Real) for level in stated)
    return Variable(column.name, stated, numeric)


def _own_levels(column: Column, present: list[Label], needs_order: bool) -> tuple[Label, ...]:
    if column.ordered:
        return tuple(column.labels)
    labels = column.labels if column.categorical else present
    if not any(isinstance(label, str | bytes) for label in labels):
        try:
            return tuple(sorted(labels))
        except TypeError:
            pass  # labels of several kinds have no order of their own
    remedy = f"levels={{{column.name!r}: {show(labels, 30)}}}"
    if needs_order and len(labels) > 1:
        raise ValueError(
            f"{column.name!r} holds text, whose order is never guessed. Pass its levels "
            f"from lowest to highest, rearranging these as needed: {remedy}. An ordered "
            "Categorical serves too."
        )
    if len({_folded(label) for label in labels}) < len(labels):
        raise ValueError(
            f"Some labels of {column.name!r} differ only by case or spaces. List the ones "
            f"that are really distinct, starting from {remedy}."
        )
    return tuple(labels if column.categorical else sorted(labels, key=str))


def match_levels(column: Column, seen: Array, variable: Variable) -> tuple[Array, str]:
    """Map each seen code to its level's position, and note labels that were respelt."""
    exact = {level: position for position, level in enumerate(variable.levels)}
    loose: dict[Label, list[int]] = {}
    for level, position in exact.items():
        loose.setdefault(_folded(level), []).append(position)
    positions, respelt = np.full(len(column.labels) + 1, -1), []
    for code in seen:
        label = column.labels[code]
        matches = [exact[label]] if label in exact else loose.get(_folded(label), [])
        if len(matches) != 1:
            problem = "ambiguous" if matches else "unknown"
            raise ValueError(
                f"{column.name!r} has the {problem} label {label!r}; its levels are "
                f"{show(variable.levels, 30)}. Correct the label, or add it to the levels."
            )
        positions[code] = matches[0]
        if label not in exact:
            respelt.append(f"{label!r} as {variable.levels[matches[0]]!r}")
    note = f"Labels of {column.name} were matched ignoring case and spaces: {first_few(respelt)}."
    return positions, note if respelt else ""


def level_positions(values: pd.Series, variable: Variable) -> Array:
    """Return the position of each value among a variable's levels, -1 if missing."""
    column = read_column(variable.name, values, limited=False)
    seen = np.unique(column.codes[column.codes >= 0])
    positions: Array = match_levels(column, seen, variable)[0][column.codes]
    return positions


def _folded(label: Label) -> Label:
    return label.strip().casefold() if isinstance(label, str) else label
