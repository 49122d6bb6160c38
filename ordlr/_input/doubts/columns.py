"""Columns of a wide frame that are no counts of a response: doses, group sizes, rates."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._input.formulas.writing import as_factor, quote
from ordlr._input.meanings import headers
from ordlr._input.meanings.scales import best_rankings, is_floor, is_scale_word
from ordlr._input.meanings.text import as_number, folded, words
from ordlr._input.tables.counts import holds_words
from ordlr._input.tables.levels import first_few
from ordlr._input.tables.readings import CrosstabReading
from ordlr._input.tables.table import Label
from ordlr._math.tables import covers_the_rest, is_sum_of_the_rest

# Labels sit at the edges of a frame, and a long frame has few columns.
_EDGE = 8
_FEWEST_LONG_ROWS = 4  # as in a 2 by 2 table
_FEW_ROWS = 5  # which can cross two columns of counts by chance
# Groups this large are rarely of one size by chance: in sum, and in a column of their own.
_TELLING_TOTAL, _TELLING_TRIALS = 15, 20
_LARGE_COUNT = 10
_EARLIEST_YEAR = 1800
_EVEN_RATIOS = 0.4  # the most that the ratios of a geometric series of doses differ


class Advice(NamedTuple):
    """What is wrong with a frame's layout, if anything."""

    long: bool
    text: str


def not_counts(reading: CrosstabReading) -> Iterator[str]:
    """Doubt a frame in long format, or one with more than counts in its columns."""
    if reading.frame is None:
        return
    advice = layout_advice(reading.frame, reading.foreign).text
    if "count" in [label.lower() for label in reading.table.response.labels]:
        raise ValueError(
            f"table has a column of counts among {reading.table.response.labels}, so these are "
            f"not all responses. {advice or 'For one row per cell, use from_formula.'}"
        )
    if advice:
        yield advice


def has_row_labels(frame: pd.DataFrame) -> bool:
    """Tell whether the index is more than the row numbers that a reader gives."""
    return frame.index.names != [None] or frame.index.dtype.kind not in "iu"


def layout_advice(frame: pd.DataFrame, foreign: bool) -> Advice:
    """Say how to get the responses alone into the columns, in code that suits the frame."""
    if call := _long_call(frame):
        return Advice(True, f"table seems to be in long format. Use OrderedLoglinear.{call}")
    labels = _label_columns(frame)
    rest = _as_floats(frame.drop(columns=labels))
    derived = [name for name in rest.columns if headers.names_derived(name)]
    derived = derived if rest.shape[1] - len(derived) > 1 else []
    rest = rest.drop(columns=derived)
    trials = _trials_columns(rest)
    if not (others := [*labels, *derived, *trials]):
        return Advice(False, "")
    labels = [] if foreign or (has_row_labels(frame) and frame.index.is_unique) else labels
    code = "table"
    dropped = [name for name in others if name not in labels]
    if labels:
        keys = labels if len(labels) > 1 else labels[0]
        repeated = frame.duplicated(labels).any()
        code += f".groupby({keys!r}, sort=False).sum()" if repeated else f".set_index({keys!r})"
    if rest.shape[1] == 1:
        return Advice(
            False,
            f"Only column {rest.columns[0]!r} seems to hold counts. Add the other response, or "
            "give these with the group sizes to from_proportions.",
        )
    if trials and rest.shape[1] == 2:
        events = next(name for name in rest.columns if name not in trials)
        return Advice(
            False,
            f"Column {trials[0]!r} seems to hold group sizes, and not a response. Use "
            f"OrderedLoglinear.from_proportions({code}[{events!r}], {code}[{trials[0]!r}])",
        )
    if dropped:
        code += f".drop({dropped!r})" if foreign else f".drop(columns={dropped!r})"
    shown = first_few([repr(name) for name in others])
    subject = f"Columns {shown} seem" if len(others) > 1 else f"Column {shown} seems"
    return Advice(False, f"{subject} not to count a response. Pass {code}")


def _as_floats(frame: pd.DataFrame) -> pd.DataFrame:
    if all(dtype == np.float64 for dtype in frame.dtypes):
        return frame
    return frame.apply(pd.to_numeric, errors="coerce").astype(float)


def _long_call(frame: pd.DataFrame) -> str:
    """Return the call that reads the frame, if it has a row per cell or per subject."""
    names = list(frame.columns)
    if (
        has_row_labels(frame)
        or len(frame) < _FEWEST_LONG_ROWS
        or len(names) > _EDGE
        or frame.columns.name is not None
    ):
        return ""
    text = [name for name in names if holds_words(frame[name])]
    for count in headers.likeliest_counts(names):
        keys = [name for name in names if name != count]
        if count in text or len(keys) < 2 or not all(isinstance(key, str) for key in keys):
            continue
        sizes = [frame[key].nunique() for key in keys]
        crossed = min(sizes) > 1 and max(sizes) < len(frame) and not frame.duplicated(keys).any()
        filled = len(frame) / max(math.prod(sizes), 1)
        if headers.names_counts(count) and not any(map(_is_response, keys)):
            repeats = max(sizes) <= len(frame) / 2 and not headers.names_trials(count)
            found = (crossed and filled > 0.5) or repeats
        else:
            found = crossed and filled == 1 and (len(frame) > _FEW_ROWS or len(text) > 1)
        if found:
            return _call(quote(str(count)), keys, text)
    described = all(
        name in text or headers.grouping_words(name) or headers.names_outcome(name)
        for name in names
    )
    if len(names) == 2 and described and len(frame) > 2 * frame[names[0]].nunique():
        shared = set(words(names[0])) & set(words(names[1]))
        return "" if shared else _call("", names, text)
    return ""


def _call(left: str, keys: list[str], text: list[str]) -> str:
    formula = f"{left} ~ {' * '.join(as_factor(key, key not in text) for key in keys)}".strip()
    roles = f", group={keys[-2]!r}, response={keys[-1]!r}" if len(keys) > 2 else ""
    return f"from_formula({formula!r}, table{roles})"


def _is_response(name: Label) -> bool:
    return not isinstance(name, str) or as_number(name) is not None or is_scale_word(name)


def _label_columns(frame: pd.DataFrame) -> list[Label]:
    """Return the columns that describe the rows."""
    names = list(frame.columns)
    found = [name for name, values in frame.items() if holds_words(values)]
    if frame.columns.name is not None:
        return found  # the columns are levels of one variable
    numbers = _as_floats(frame.drop(columns=found))
    for name in dict.fromkeys([*numbers.columns[:_EDGE], *numbers.columns[-_EDGE:]]):
        leading = set(names[: names.index(name)]) <= set(found) and not has_row_labels(frame)
        if _is_response(name) or _names_one_level(name) or headers.names_trials(name):
            continue
        if numbers.shape[1] > 1 + bool(found) and _describes_rows(name, numbers, leading):
            found.append(name)
            numbers = numbers.drop(columns=name)
    return [name for name in names if name in found]


def _describes_rows(name: str, numbers: pd.DataFrame, leading: bool) -> bool:
    values = numbers[name].to_numpy()
    others = [n for n in numbers.columns if n != name]
    rising = len(values) > 2 and bool((np.diff(values) > 0).all())
    # "dose" describes the rows, unless other columns are "dose 1" and "dose 2".
    if grouping := headers.grouping_words(name):
        grouping = grouping.difference(*map(headers.grouping_words, others))
    if grouping and not any(map(headers.names_comparator, others[:1])):
        found = leading or (rising and _is_designed(values))
    elif grouping:
        found = leading and not grouping <= {"treatment", "trt", "exposure"}
    else:
        found = leading and rising and _stands_apart(values, numbers[others])
    return found and not _on_one_scale([name, *others])


def _names_one_level(name: str) -> bool:
    """Tell whether a name such as "no treatment" or "stage I" is one level of its variable."""
    parts = words(name.partition("(")[0])
    return len(parts) > 1 and (is_scale_word(parts[0]) or parts[-1] in ("i", "a"))


def _stands_apart(values: Array, others: pd.DataFrame) -> bool:
    """Tell whether rising values under an unfamiliar name are unlike the counts beside them."""
    counts = others.to_numpy()
    names = list(others.columns)
    totals = counts.sum(axis=1)
    if len(names) < 2:
        return False
    if (values % 1).any() and not (counts % 1).any():
        return True
    if np.ptp(totals) == 0 and totals[0] >= _TELLING_TOTAL and np.ptp(counts, axis=0).any():
        return True  # the groups are of one size without it
    # Among small counts, a rare response can rise like a dose by chance.
    designed = _is_designed(values) and (
        values[-1] >= _LARGE_COUNT or counts.mean() >= _LARGE_COUNT
    )
    return (designed or is_floor(str(names[0]))) and _on_one_scale(names)


def _is_designed(values: Array) -> bool:
    """Tell whether rising values are spaced as people choose them, and counts rarely are."""
    has_fractions = (values % 1).any()
    is_round = not (values % 5).any()
    is_plain_series = values[0] <= 1 or values[0] > _EARLIEST_YEAR or len(values) > 3
    is_arithmetic = np.ptp(np.diff(values)) == 0 and is_plain_series
    positive = values[values > 0]
    ratios = positive[1:] / positive[:-1]
    is_geometric = ratios.size > 1 and ratios.min() >= 2 and np.ptp(ratios) < _EVEN_RATIOS
    return bool(has_fractions or is_round or is_arithmetic or is_geometric)


def _on_one_scale(names: list[Label]) -> bool:
    return any(None not in ranking.keys for ranking in best_rankings([str(n) for n in names]))


def _trials_columns(counts: pd.DataFrame) -> list[Label]:
    """Return the column that holds each row's total, if its name and values say so."""
    names = list(counts.columns)
    values = counts.to_numpy()
    totals = values.sum(axis=1)
    if len(names) < 2:
        return []
    for name, column in zip(names, values.T, strict=True):
        others = totals - column
        if covers_the_rest(column, totals) and _holds_trials(name, names, column, others):
            return [name]
    return []


def _holds_trials(name: Label, names: list[Label], column: Array, others: Array) -> bool:
    constant = len(column) > 2 and bool(np.ptp(column) == 0 < np.ptp(others))
    if len(names) == 2 and any(map(headers.names_comparator, names)):
        return False
    if folded(name) == "n":
        # "N" is also "no" beside "Y", and "none" beside other initials.
        if len(names) == 2:
            return constant or not {folded(other) for other in names} & {"y", "yes", "j", "p"}
        initials = all(len(str(other)) < 3 and as_number(other) is None for other in names)
        return constant or not initials or is_sum_of_the_rest(column, column + others)
    if headers.names_trials(name) and folded(name) != "no":
        # "Total" is also the grade after "Partial".
        return (
            not _on_one_scale(names)
            or is_sum_of_the_rest(column, column + others)
            or folded(names[0]) == folded(name)
        )
    unfamiliar = not _is_response(name) and len(name) > 1 and not _names_one_level(name)
    return len(names) == 2 and constant and unfamiliar and bool(column[0] >= _TELLING_TRIALS)
