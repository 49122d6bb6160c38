"""From a column of any dtype to integer codes, and from its labels to ordered levels.

Order comes from what the user stated or from the values' own order. It is never
guessed from text, where sorting would put "high" before "low".
"""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Decimal
from itertools import compress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._input.meanings.non_answers import worded_non_answers
from ordlr._input.meanings.scales import usual_order
from ordlr._input.meanings.text import decoded, folded, stray_cells
from ordlr._input.tables.rounding import SAS_ZERO, same_numbers, without_sas_zeros
from ordlr._input.tables.table import MAX_MODEL_CELLS, Label, Variable, check_size
from ordlr._math.work import chunks

KEEP_NONE = 'keep_default_na=False, na_values=[""]'
NONE_HINT = (
    f'pandas.read_csv reads the labels "None" and "NA" as missing; pass it {KEEP_NONE} to '
    "keep them."
)
_READ_AS_MISSING = ("none", "na", "n/a", "nan", "null", "<na>", "#n/a", "#na")
_BLOCK_ROWS = 2**19
_LONG_COLUMN = 4 * MAX_MODEL_CELLS  # in which an ID is refused from its first rows


class Column(NamedTuple):
    """A column as codes into its distinct labels, with -1 for missing."""

    name: str
    codes: Array
    labels: list[Label]
    categorical: bool
    ordered: bool


def read_column(
    name: str, values: pd.Series, limited: bool = True, keeps_blanks: bool = False
) -> Column:
    """Encode a column.

    `limited` refuses an ID column early. Blank text is missing, unless it `keeps_blanks`.
    """
    if hasattr(getattr(values.dtype, "pyarrow_dtype", None), "ordered"):
        values = values.array.__arrow_array__().to_pandas()  # an Arrow dictionary
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if categorical:
        codes, distinct = values.array.codes, values.cat.categories
    else:
        try:
            if limited and len(values) > _LONG_COLUMN:
                check_size({name: values.iloc[: MAX_MODEL_CELLS + 1].nunique()})
            codes, distinct = _factorize_in_blocks(values) if limited else pd.factorize(values)
        except TypeError as error:
            raise TypeError(f"Column {name!r} must hold one label per row ({error}).") from error
    if limited:
        check_size({name: len(distinct)})
    labels = [plain(label) for label in distinct]
    blank = np.array([is_blank(label) for label in labels], dtype=bool)
    if keeps_blanks:
        blank &= np.array([isinstance(label, float) for label in labels], dtype=bool)
    if blank.any():
        codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
        labels = list(compress(labels, ~blank))
    return Column(name, codes, labels, categorical, categorical and values.cat.ordered)


def missing_values(values: pd.Series, keeps_blanks: bool = False) -> Array:
    """Mark the rows in which a column is missing, or blank."""
    if values.dtype.kind == "f":  # Arrow's NaN is not its null
        return np.asarray(np.isnan(values.to_numpy(float, na_value=np.nan)))
    if values.dtype.kind in "biuMm":
        return np.asarray(values.isna())
    try:
        return np.asarray(read_column("", values, False, keeps_blanks).codes < 0)
    except TypeError:  # a list in each row, which an expression may take apart
        return np.asarray(values.isna())


def as_numbers(values: pd.Series) -> pd.Series:
    """Return numbers or truth values as floats, and times as seconds since the earliest."""
    kind = pd.api.types.infer_dtype(values) if values.dtype.kind == "O" else ""
    if values.dtype.kind == "M" or kind.startswith("date"):
        times = pd.to_datetime(values.astype(object) if kind else values, utc=True)
        return as_numbers(times - times.min())
    if values.dtype.kind == "m" or kind.startswith("timedelta"):
        return pd.to_timedelta(values - values.min()).dt.total_seconds().astype(float)
    numbers = without_sas_zeros(values.to_numpy(float, na_value=np.nan))
    return pd.Series(numbers, values.index, copy=False)


def _factorize_in_blocks(values: pd.Series) -> tuple[Array, Any]:
    """Do what `pd.factorize` does, without its temporaries of a long column's length."""
    if len(values) <= _BLOCK_ROWS:
        whole: tuple[Array, Any] = pd.factorize(values)
        return whole
    if values.dtype == bool and 0 < values.sum() < len(values):  # as a comparison gives
        return values.to_numpy().astype(np.int8), [False, True]
    codes = np.empty(len(values), np.int32)
    seen = values.iloc[:0]
    for rows in chunks(len(values), _BLOCK_ROWS):
        block_codes, distinct = pd.factorize(values.iloc[rows])
        found = pd.concat([seen, pd.Series(distinct, dtype=values.dtype)])
        places, distinct = pd.factorize(found)
        places = np.append(places[len(seen) :], -1).astype(np.int32)
        places.take(block_codes, out=codes[rows], mode="wrap")
        seen = pd.Series(distinct, dtype=values.dtype)
    return codes, distinct


def plain(label: Label) -> Label:
    """Return a label as a plain Python value."""
    if isinstance(label, np.datetime64):
        return pd.Timestamp(label)
    if isinstance(label, Decimal):
        return float(label)
    label = label.item() if isinstance(label, np.generic) else label
    return 0.0 if isinstance(label, float) and label == SAS_ZERO else label


def is_blank(value: Any) -> bool:
    """Tell whether a value is text with nothing in it, or a NaN that Arrow kept."""
    if isinstance(value, float):
        return math.isnan(value)
    return isinstance(value, str | bytes) and not value.strip()


def show(labels: Sequence[Label], most: int = 12) -> str:
    """Write labels as a Python list, shortened if long."""
    return f"[{', '.join(map(repr, labels[:most]))}{', ...' if len(labels) > most else ''}]"


def argument(keyword: str, name: str, labels: Sequence[Label]) -> str:
    """Write a `levels=` or `exclude=` argument, to be pasted."""
    timed = pd.Interval | pd.Timestamp | pd.Timedelta | pd.Period
    written = [("pd." if isinstance(label, timed) else "") + repr(label) for label in labels]
    return f"{keyword}={{{name!r}: [{', '.join(written)}]}}"


def read_as_missing(levels: Iterable[Label]) -> list[Label]:
    """Return the levels that pandas' readers turn into missing values."""
    return [level for level in levels if folded(level) in _READ_AS_MISSING]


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
        stated = distinct_values(_natural_levels(column, present, needs_order))
    numeric = not column.categorical and all(isinstance(level, Real) for level in stated)
    return Variable(column.name, stated, numeric)


def distinct_values(labels: Sequence[Label]) -> tuple[Label, ...]:
    """Return the labels, keeping one of any numbers that differ only by rounding error."""
    same = same_numbers(labels)
    return tuple(label for label in dict.fromkeys(labels) if label not in same)


def _natural_levels(column: Column, present: list[Label], needs_order: bool) -> tuple[Label, ...]:
    if column.ordered:
        return tuple(column.labels)
    labels = column.labels if column.categorical else present
    if not any(isinstance(label, str | bytes) for label in labels):
        try:
            return tuple(sorted(labels))
        except TypeError:
            pass  # labels of several kinds have no order of their own
    if needs_order and (problem := stray_cell_problem(column.name, labels)):
        raise ValueError(problem)
    if needs_order and len(labels) > 1:
        raise ValueError(
            f"{column.name!r} holds text, whose order is never guessed. Pass its levels "
            f"from lowest to highest, rearranging these as needed: "
            f"{_order_remedy(column.name, labels)}. An ordered Categorical serves too."
        )
    if problem := spelling_problem(column.name, labels):
        raise ValueError(problem)
    return tuple(labels if column.categorical else sorted(labels, key=str))


def in_usual_order(labels: Iterable[Label]) -> list[Label]:
    """Sort labels by their values, or as text if they are of several kinds."""
    labels = list(labels)
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=str)


def stray_cell_problem(name: str, labels: Sequence[Label]) -> str:
    """Say if a few cells, such as a spreadsheet's errors, have made text of a column of numbers."""
    if not (strays := stray_cells(labels)):
        return ""
    return (
        f"{name!r} holds numbers, but was read as text because of "
        f"{first_few([repr(stray) for stray in strays])}. Correct those cells. Or make them "
        "missing values, which missing='drop' leaves out, with "
        f"data[{name!r}] = pd.to_numeric(data[{name!r}], errors='coerce')"
    )


def spelling_problem(name: str, labels: Sequence[Label]) -> str:
    """Say if some labels seem to be one label in two spellings, with the levels that merge them."""
    spellings = by_spelling(labels)
    twins = next((alike for alike in spellings if len(alike) > 1), None)
    if twins is None:
        return ""
    return (
        f"Some labels of {name!r} differ only by case or spaces, a closing stop or the encoding of "
        f"a letter, as {twins[0]!a} and {twins[1]!a} do. List the ones that are really distinct, "
        f"starting from {argument('levels', name, [alike[0] for alike in spellings])}"
    )


def by_spelling(labels: Iterable[Label]) -> list[list[Label]]:
    """Collect the labels that differ only in their spelling, the shortest first."""
    spellings: dict[Label, list[Label]] = {}
    for label in labels:
        spellings.setdefault(folded(label), []).append(label)
    return [sorted(alike, key=lambda label: len(ascii(label))) for alike in spellings.values()]


def without_spellings_of(listed: Sequence[Label], labels: Iterable[Label]) -> list[Label]:
    """Return the labels that are none of those `listed`, in any spelling."""
    spellings = {folded(label) for label in listed}
    return [label for label in labels if folded(label) not in spellings]


def _order_remedy(name: str, labels: Sequence[Label]) -> str:
    labels = [decoded(label) for label in labels]
    unranked = worded_non_answers(labels, in_order=False)
    ranked = [label for label in labels if label not in unranked]
    ranked = [ranked[k] for k in usual_order([str(label) for label in ranked])]
    remedy = f"levels={{{name!r}: {show(ranked, 60)}}}"
    return f"{remedy}, {argument('exclude', name, unranked)}" if unranked else remedy


def match_levels(
    column: Column, seen: Array, variable: Variable, can_exclude: bool = False
) -> tuple[Array, str]:
    """Map each seen code to its level's position, and note labels that matched only loosely."""
    levels = variable.levels
    exact = {level: position for position, level in enumerate(levels)}
    positions = np.full(len(column.labels) + 1, -1)
    positions[seen] = [exact.get(column.labels[code], -1) for code in seen]
    unmatched = {code: column.labels[code] for code in seen[positions[seen] < 0]}
    if not unmatched:
        return positions, ""

    same = same_numbers([*levels, *unmatched.values()])
    loose: dict[Label, list[int]] = {}
    for level, position in exact.items():
        loose.setdefault(same.get(level, folded(level)), []).append(position)
    matches = {code: loose.get(same.get(k, folded(k)), []) for code, k in unmatched.items()}
    respelt = []
    for code, label in unmatched.items():
        if len(matches[code]) != 1:
            problem = "ambiguous" if matches[code] else "unknown"
            remedy = "Correct the label, or add it to the levels."
            if can_exclude and not matches[code]:
                unknown = [other for k, other in unmatched.items() if not matches[k]]
                remedy = (
                    "Correct a misspelling, add a real level in its place, or leave out what "
                    f"has no rank with {argument('exclude', column.name, unknown[:60])}."
                )
            raise ValueError(
                f"{column.name!r} has the {problem} label {label!r}; its levels are "
                f"{show(levels, 30)}. {remedy}"
            )
        (positions[code],) = matches[code]
        if decoded(label) != decoded(levels[positions[code]]):
            respelt.append(f"{label!r} as {levels[positions[code]]!r}")
    ignored = "rounding error" if same else "case and spaces"
    note = f"Labels of {column.name} were matched ignoring {ignored}: {first_few(respelt)}."
    return positions, note if respelt else ""


def level_positions(values: pd.Series, variable: Variable) -> Array:
    """Return the position of each value among a variable's levels, -1 if missing."""
    keeps_blanks = any(map(is_blank, variable.levels))
    column = read_column(variable.name, values, limited=False, keeps_blanks=keeps_blanks)
    seen = np.unique(column.codes[column.codes >= 0])
    positions: Array = match_levels(column, seen, variable)[0][column.codes]
    return positions
