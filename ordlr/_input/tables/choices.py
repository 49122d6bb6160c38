"""The `levels=` and `exclude=` arguments, which every constructor shares."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._input.meanings.text import as_number, folded
from ordlr._input.tables.levels import Column, is_blank, plain, show, stated_levels
from ordlr._input.tables.rounding import same_numbers
from ordlr._input.tables.table import Label

Choice = dict[str, tuple[Label, ...]]


def read_levels(levels: Any, names: Mapping[Any, str]) -> Choice:
    """Check `levels`. `names` maps each accepted key to its variable."""
    return _read("levels", levels, names, stated_levels)


def read_exclude(exclude: Any, names: Mapping[Any, str]) -> Choice:
    """Check `exclude`, in which one label may stand for a list."""

    def listed(_: str, given: Any) -> tuple[Label, ...]:
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        return tuple(map(plain, given if several else [given]))

    return _read("exclude", exclude, names, listed)


def excluded(labels: Sequence[Label], unwanted: Sequence[Label]) -> Array:
    """Mark the labels to leave out. One with no exact match is matched as levels are."""
    exact = {label for label in unwanted if not is_missing(label)}
    same = same_numbers([*labels, *exact]) if exact else {}
    labels = [same.get(label, label) for label in labels]
    exact = {same.get(label, label) for label in exact}
    loose = {_loose(label) for label in exact - set(labels)}
    return np.array([label in exact or _loose(label) in loose for label in labels], dtype=bool)


def excluded_rows(column: Column, unwanted: Sequence[Label]) -> Array:
    """Mark the rows that have such a label. A missing value can be excluded too."""
    is_excluded = np.append(excluded(column.labels, unwanted), any(map(is_missing, unwanted)))
    return np.asarray(is_excluded[column.codes])


def without_excluded(column: Column, unwanted: Sequence[Label]) -> Column:
    """Take the excluded labels out of a column. Their rows become missing."""
    is_kept = ~excluded(column.labels, unwanted)
    codes = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)[column.codes]
    return column._replace(codes=codes, labels=list(without(column.labels, unwanted)))


def blank_levels(stated: Choice) -> set[str]:
    """Return the variables in which a blank is a level, since it is listed as one."""
    return {name for name, levels in stated.items() if any(map(is_blank, levels))}


def without(labels: Sequence[Label], unwanted: Sequence[Label]) -> tuple[Label, ...]:
    """Return the labels that are not excluded."""
    gone = excluded(labels, unwanted)
    return tuple(label for label, out in zip(labels, gone, strict=True) if not out)


def exclusion_note(name: str, unwanted: Sequence[Label], amount: float) -> str:
    """Say how many observations were left out on request."""
    return f"Excluded {amount:,.10g} observation(s) with {name} in {show(unwanted, 6)}."


def is_missing(label: Label) -> bool:
    """Tell whether a label is None, NaN or the like."""
    return pd.isna(label) is True


def near_match(name: Any, candidates: Iterable[Any]) -> Any:
    """Return the text that `name` is most likely a slip for, or None."""
    texts = {folded(other): other for other in candidates if isinstance(other, str)}
    close = difflib.get_close_matches(folded(str(name)), texts, n=1, cutoff=0.75)
    return texts[close[0]] if close else None


def _loose(label: Label) -> Label:
    # One "don't know" makes read_csv leave a column's codes as text.
    number = as_number(label) if isinstance(label, str | bytes) else None
    return folded(label) if number is None else number


def _read(
    argument: str,
    given: Any,
    names: Mapping[Any, str],
    read: Callable[[str, Any], tuple[Label, ...]],
) -> Choice:
    if given is None:
        return {}
    known = list(dict.fromkeys(names.values()))
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{argument} must be a dict from a variable, among {show(known, 30)}, to a list of "
            f"its labels; got {given!r}."
        )
    for key in given:
        if key not in names:
            near = near_match(key, known)
            raise ValueError(
                f"{argument} names {key!r}, which is not among the variables {show(known, 30)}."
                + ("" if near is None else f" Did you mean {near!r}?")
            )
    return {names[key]: read(names[key], labels) for key, labels in given.items()}
