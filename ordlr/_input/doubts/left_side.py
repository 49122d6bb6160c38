"""A formula's left side holds counts, where regression has taught people to put the outcome.

Weights and numbers of trials are mistaken for counts too, and either changes the sample size.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ordlr._inference import thresholds
from ordlr._input.formulas.formula import Formula
from ordlr._input.formulas.writing import as_factor, quote, trend_text, with_levels
from ordlr._input.meanings import headers
from ordlr._input.meanings.text import words
from ordlr._input.tables.containers import single_column
from ordlr._input.tables.counts import holds_words
from ordlr._input.tables.readings import FrameReading, Remark
from ordlr._input.tables.table import Label

# The first rows show how a frame is laid out, so a long frame costs no more to check.
SAMPLE = 5000
_HIGHEST_GRADE = 10
# The rows in a cell that suggest subjects: under the name of an outcome, and under any other.
_ROWS_IF_NAMED, _ROWS_IF_UNNAMED = 1.5, 4
# The share of a table's cells that rows of counts fill: nearly always, usually, and at the least.
_NEARLY_FILLED, MOSTLY_FILLED, _HALF_FILLED = 0.8, 0.7, 0.5
_TELLING_ROWS = 20
# Cells that are split over this many rows each, of this many subjects, are rarely real.
_MANY_ROWS_A_CELL, _LARGE_COUNT = 3, 20
# A finer table gives its coarser cells about equally many rows, and a sample of subjects does not.
_UNEVEN_ROWS = 1.3


def refuse_outcome_on_left(
    formula: Formula, data: pd.DataFrame, group: str | None, columns: Sequence[Label]
) -> None:
    """Refuse a left side that can only be the outcome, with the formula that was meant."""
    names = formula.variables
    if formula.count is None or not names:
        return
    left = formula.count.name
    if left in names:
        raise ValueError(f"{left!r} is on both sides of the formula {formula.text!r}.")
    if holds_words(single_column(data, left)) or (
        len(names) == 1 and not headers.names_counts(left)
    ):
        group = group if group in names else names[0]
        numeric = [name for name in (*names, left) if single_column(data, name).dtype.kind in "iuf"]
        tallies = [n for n in columns if n not in (*names, left) and _is_tally(n)]
        meant = _meant([n for n in names if n != group], str(group), left, numeric, tallies[:1])
        call = trend_text(
            formula.count.code, quote(str(group)), [n for n in names if n != group], *tallies[:1]
        )
        raise ValueError(
            f"The left side of a loglinear formula holds the counts, if any; got {left!r}. Use "
            f"{call}; or put the response on the right: {meant}"
        )


def outcome_summed(reading: FrameReading) -> Iterator[str]:
    """Doubt counts that look like one grade for each subject."""
    table, counts = reading.table, reading.counts
    name = table.count_name
    if counts is None or name not in reading.data.columns or reading.via_trend:
        return
    if headers.names_counts(name) or headers.names_weights(name):
        return
    named = headers.names_outcome(name) or getattr(reading.data[name].dtype, "ordered", False)
    per_cell = counts.size / np.count_nonzero(np.bincount(reading.keys))
    if per_cell < (_ROWS_IF_NAMED if named else _ROWS_IF_UNNAMED) or np.ptp(counts) == 0:
        return
    if not named and (
        counts.max() > _HIGHEST_GRADE
        or (counts[:SAMPLE] % 1).any()
        or rows_are_cells(reading, MOSTLY_FILLED)
    ):
        return
    strata = [variable.name for variable in (*table.strata, table.response)]
    numeric = [name, *(variable.name for variable in table.variables if variable.numeric)]
    yield (
        f"{name} is added up as a count. If it is the response, use "
        f"{_meant(strata, table.group.name, name, numeric, ())}"
    )


def counts_forgotten(reading: FrameReading) -> Iterator[str]:
    """Doubt a formula that counts rows, when these seem to have counts of their own."""
    if reading.counts is not None:
        return
    cells = reading.table.counts
    flat = np.ptp(cells[cells > 0]) == 0 and cells.astype(bool).mean() > _NEARLY_FILLED
    # Equal cells are sign enough, whatever the column is called.
    for name in headers.likeliest_counts(reading.unused):
        named = headers.names_counts(name)
        if not (named or flat) or not _could_be_counts(reading, name, named):
            continue
        # A few subjects can fall in distinct cells by chance, and "n_visits" describe each.
        telling = len(words(name)) == 1 or reading.keys.size >= _TELLING_ROWS
        if flat or _is_tally(name) or (telling and rows_are_cells(reading, _HALF_FILLED, name)):
            yield (
                f"Each row counts once, and the column {name!r} is not used. If it holds counts, "
                f"{count_remedy(reading, name)}"
            )
            return
    is_measurement = cells.shape[2] > thresholds.MOST_GRADES
    if cells.max() == 1 and not is_measurement:
        place = "in count=" if reading.via_trend else "on the formula's left side"
        yield Remark(
            f"No cell has more than one row. If the rows are cells, put their counts {place}."
        )


def count_remedy(reading: FrameReading, name: Label) -> str:
    """Say how the call that was made takes a column of counts."""
    if reading.via_trend:
        return f"pass count={name!r}"
    right = " * ".join(map(with_levels, reading.table.variables))
    return f"put it on the formula's left side, as in {f'{quote(str(name))} ~ {right}'!r}"


def _meant(
    strata: Sequence[str], group: str, response: str, numeric: Sequence[str], left: Sequence[str]
) -> str:
    right = " * ".join(as_factor(name, name in numeric) for name in (*strata, group, response))
    formula = " ".join([*map(quote, left), "~", right])
    return f"{formula!r}, group={group!r}, response={response!r}" if strata else repr(formula)


def _is_tally(name: Label) -> bool:
    """Tell whether a name is one that tabulating gives, and a subject's measurement rarely."""
    return words(name) in (["freq"], ["count"], ["counts"])


def _could_be_counts(reading: FrameReading, name: Label, named: bool) -> bool:
    values = pd.to_numeric(reading.used(name, SAMPLE).astype(object), errors="coerce")
    values = values.to_numpy(float, na_value=np.nan)
    rows_alike = np.bincount(reading.keys)[reading.keys[:SAMPLE]]
    known = np.isfinite(values)
    values, rows_alike = values[known], rows_alike[known]
    if known.mean() < 0.5 or values.min() < 0 or np.ptp(values) == 0:
        return False
    if (values <= rows_alike).all() and values.min() > 0 and _is_expanded(reading, name):
        return False
    if named:
        return True
    repeats = np.unique(values, return_counts=True)[1]
    numbering = np.ptp(values) < repeats.size and np.ptp(repeats) == 0
    crossed = np.ptp(repeats) == 0 and repeats[0] > 1
    return not (numbering or crossed or (values % 1).any() or headers.grouping_words(name))


def _is_expanded(reading: FrameReading, name: Label) -> bool:
    """Tell whether each row has already been repeated as often as its count says."""
    counts = pd.to_numeric(reading.used(name), errors="coerce").to_numpy(float, na_value=np.nan)
    originals = np.bincount(reading.keys, 1 / np.fmax(counts, 1))
    return bool(np.allclose(originals, np.rint(originals)))


def rows_are_cells(
    reading: FrameReading, filled: float, skipped: Label = None, also: Sequence[str] = ()
) -> bool:
    """Tell whether the rows are distinct, and fill this share of a finer table.

    The unused columns may make that table, but for the `skipped` one. So may those in `also`.
    """
    keys = reading.keys[:SAMPLE]
    for name in also:
        labels = pd.factorize(reading.used(name, SAMPLE))[0]
        keys = pd.factorize(keys * (labels.max() + 2) + labels)[0]
    factors = [keys]
    sizes = [np.unique(keys).size]
    for name in [*reading.unused, *reading.design_columns.get("adjust", [])]:
        if name == skipped or sizes[0] == keys.size:
            continue
        codes = pd.factorize(reading.used(name, SAMPLE).astype(str))[0]
        finer = np.unique(np.array([*factors, codes]), axis=1).shape[1]
        # An ID or a measurement parts the rows too, but leaves the finer table nearly empty.
        size = np.unique(codes).size
        if 2 * size <= keys.size and finer >= filled * math.prod(sizes) * size:
            if finer == keys.size:
                return True
            if finer > np.unique(np.array(factors), axis=1).shape[1]:
                factors, sizes = [*factors, codes], [*sizes, size]
    return bool(sizes[0] == keys.size)


def counts_as_weights(reading: FrameReading) -> Iterator[str]:
    """Doubt whole weights on rows that are cells, or that are named like counts."""
    (name,) = reading.design_columns.get("weights", [None])
    if name not in reading.data.columns or reading.counts is not None:
        return
    values = pd.to_numeric(reading.used(name, SAMPLE).astype(object), errors="coerce")
    values = values.to_numpy(float, na_value=np.nan)
    if not (np.isfinite(values).all() and (values % 1 == 0).all() and values.max() > 1):
        return
    if headers.names_counts(name) or rows_are_cells(reading, MOSTLY_FILLED):
        yield (
            f"weights={name!r} takes each row as one subject, so n is {reading.keys.size:,}. If "
            f"those are counts, leave weights out, and {count_remedy(reading, name)}"
        )


def weights_as_counts(reading: FrameReading) -> Iterator[str]:
    """Doubt large counts on what seems to be one row for each subject."""
    name = reading.table.count_name
    counts = reading.counts
    if counts is None or name not in reading.data.columns or (counts % 1).any():
        return
    if "weights" in reading.design_columns:
        return
    rows_a_cell = np.bincount(reading.keys)
    rows_a_cell = rows_a_cell[rows_a_cell > 0]
    if rows_a_cell.mean() < _MANY_ROWS_A_CELL or counts.min() == 0:
        return
    is_sample = rows_a_cell.max() > _UNEVEN_ROWS * rows_a_cell.min() or np.ptp(counts) == 0
    is_large = np.median(counts) >= _LARGE_COUNT
    if not ((is_large and is_sample) or headers.names_survey_weights(name)):
        return
    if not rows_are_cells(reading, MOSTLY_FILLED, also=reading.design_columns.get("cluster", [])):
        place = "count= out" if reading.via_trend else "the formula's left side empty"
        yield (
            f"{name} is added up as a count, so {counts.size:,} rows make n = "
            f"{counts.sum():,.0f}. If it holds survey weights, leave {place} and pass "
            f"weights={name!r}"
        )


def trials_as_counts(reading: FrameReading) -> Iterator[str]:
    """Doubt counts beside a response that could be the number of events among them."""
    table, counts = reading.table, reading.counts
    levels = table.response.values
    if not reading.via_trend or counts is None or levels is None or (levels % 1).any():
        return
    if "weights" in reading.design_columns:  # as the counts are then plainly meant
        return
    responses = levels[reading.key_cells[reading.keys] % levels.size]
    if levels[0] < 0 or levels.size < 3 or (responses > counts).any():
        return
    # Rows of a table fill most of its cells, with counts that vary.
    is_thin = np.mean(table.counts.sum(axis=0) > 0) <= 0.5 and np.ptp(counts) < counts.min()
    if is_thin or np.ptp(counts) == 0:
        name = table.count_name
        yield (
            f"Each value of {table.response.name} is taken as a grade that {name} subjects had. If "
            f"it counts events among them, pass trials={name!r} in place of count="
        )
