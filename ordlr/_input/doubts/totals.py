"""Totals rows and columns, which would count everyone twice."""

from collections.abc import Iterator, Sequence

import numpy as np

from ordlr._common.types import Array
from ordlr._input.doubts.columns import layout_advice
from ordlr._input.meanings.headers import is_total_label, names_trials
from ordlr._input.tables.levels import argument
from ordlr._input.tables.readings import CrosstabReading, Reading, Remark
from ordlr._input.tables.table import Label, Variable
from ordlr._math.tables import covers_the_rest, is_sum_of_the_rest, null_fit

# In tables with smaller sums than these, such coincidences are common.
_LEAST_TO_REFUSE, _LEAST_TO_NOTE_ONE = 40, 60
_RARE = 1e-3
_EXACTLY = 1e-13  # how nearly a total must match a sum to rule out a coincidence
_BEYOND_THE_SMALLER = 8  # the most that a sample counts for, in its smaller counts


def labelled(reading: Reading) -> Iterator[str]:
    """Refuse a level that is named like a total and could be one, and note any other.

    A total exceeds the sum of the other levels once one of them has been dropped.
    """
    variables = reading.table.variables
    counts = reading.table.counts.reshape([len(variable.levels) for variable in variables])
    found = {}
    for axis, variable in enumerate(variables):
        for position, level in enumerate(variable.levels):
            if len(variable.levels) < 3 or not is_total_label(level):
                continue
            if _could_be_totals(counts, axis, position):
                found[variable.name] = [level]
            else:
                yield Remark(
                    f"{level!r} is taken as a level of {variable.name}, and not as totals."
                )
    for name, (level,) in found.items():
        advice = _column_advice(reading) if len(found) == 1 else ""
        raise ValueError(
            f"Level {level!r} of {name!r} seems to hold the totals of the other levels, which "
            "would count everyone twice. If it is a real level, rename it. "
            + (advice or f"Otherwise pass exclude={found!r}")
        )


def unlabelled(reading: CrosstabReading) -> Iterator[str]:
    """Doubt a row or column that is the sum of the others, and note a last one that may be."""
    table = reading.table
    counts = reading.table.counts
    pooled = counts.sum(axis=0)
    last = [_ends_in_sum(pooled, axis) for axis in (0, 1)]
    for axis, (variable, kind) in enumerate([(table.group, "row"), (table.response, "column")]):
        if kind == "column" and _column_advice(reading):
            continue
        if (level := _sum_beyond_chance(counts, axis + 1, variable)) is not None:
            yield (
                f"The {kind} {level!r} equals the sum of the others. If it holds totals, pass "
                f"{argument('exclude', variable.name, [level])}"
            )
        elif last[axis] and (all(last) or pooled.sum() >= _LEAST_TO_NOTE_ONE):
            yield Remark(
                f"The last {kind} equals the sum of the others. If it holds totals, drop it."
            )


def refuse_margins(matrix: Array, variables: Sequence[Variable]) -> None:
    """Refuse a last row and column that both look like totals.

    In a very small or exactly independent table that can be chance, or design.
    """
    if (
        _ends_in_sum(matrix, 0)
        and _ends_in_sum(matrix, 1)
        and matrix.sum() >= _LEAST_TO_REFUSE
        and not np.allclose(matrix, null_fit(matrix))
    ):
        rows = variables[0] if is_total_label(variables[0].levels[-1]) else variables[-2]
        margins = {variable.name: [variable.levels[-1]] for variable in (rows, variables[-1])}
        raise ValueError(
            "The last row and the last column of table are the totals of the others, which "
            "would count everyone four times. If they are real counts, pass the data in long "
            f"format to from_formula. Otherwise pass exclude={margins!r}"
        )


def _could_be_totals(counts: Array, axis: int, position: int) -> bool:
    level = counts.take(position, axis=axis)
    totals = counts.sum(axis=axis)
    if axis < counts.ndim - 1 and np.count_nonzero(level.any(axis=-1)) == 1:
        # A single row under all the strata is a grand total.
        level, totals = (part.reshape(-1, part.shape[-1]).sum(axis=0) for part in (level, totals))
    return bool(level.any() and covers_the_rest(level, totals))


def _column_advice(reading: Reading) -> str:
    if not isinstance(reading, CrosstabReading) or reading.frame is None:
        return ""
    return layout_advice(reading.frame, reading.foreign).text


def _sum_beyond_chance(counts: Array, axis: int, variable: Variable) -> Label:
    """Return any level that is the sum of the others too often for chance."""
    totals = counts.sum(axis=axis)
    pooled = counts.sum(axis=0)
    if len(variable.levels) < 3 or np.allclose(pooled, null_fit(pooled)):
        return None
    # At best, a level takes exactly half of n observations with this probability. Two equal
    # counts and little else do that too, so the smaller counts limit n.
    smaller = np.delete(np.sort(counts, axis), [-2, -1], axis).sum(axis)
    sizes = np.minimum(totals, _BEYOND_THE_SMALLER * smaller)
    log_chance = -0.5 * np.log(np.pi / 2 * sizes[sizes >= 1]).sum()
    for position, level in enumerate(variable.levels):
        if not is_sum_of_the_rest(counts.take(position, axis=axis), totals, _EXACTLY):
            continue
        # Totals are rarely put in the middle, so that takes a rarer coincidence.
        rare = _RARE if position in (0, len(variable.levels) - 1) else _RARE**2
        named = names_trials(level) and str(level).casefold() not in ("n", "no")
        if log_chance < np.log(rare) or named:
            return level
    return None


def _ends_in_sum(matrix: Array, axis: int) -> bool:
    last = matrix.take(-1, axis=axis)
    matches = is_sum_of_the_rest(last, matrix.sum(axis=axis))
    return bool(matrix.shape[axis] > 2 and last.any() and matches)
