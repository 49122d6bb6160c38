"""Totals rows and columns, which would count everyone twice."""

import re
from collections.abc import Sequence

import numpy as np

from ordlr._input.table import Label, Variable
from ordlr._math.tables import null_fit
from ordlr._math.types import Array

# In tables with smaller sums than these, such coincidences are common.
_LEAST_TO_REFUSE, _LEAST_TO_NOTE_ONE = 40, 60
_TOTAL_LABEL = re.compile(r"\s*(all|sum|overall|margin|.*\b(sub)?totals?\b.*)\s*", re.IGNORECASE)


def check_labelled_totals(counts: Array, variables: Sequence[Variable]) -> tuple[str, ...]:
    """Refuse a level that is named like a total and could be one, and note any other.

    `counts` has one axis per variable. A total exceeds the sum of the other levels
    once one of them has been dropped.
    """
    notes = []
    for axis, variable in enumerate(variables):
        for position, level in enumerate(variable.levels):
            if len(variable.levels) < 3 or not _is_total_label(level):
                continue
            own = counts.take(position, axis=axis)
            if own.any() and (2 * own >= counts.sum(axis=axis) * (1 - 1e-9)).all():
                raise ValueError(
                    f"Level {level!r} of {variable.name!r} seems to hold the totals of the other "
                    "levels, which would count everyone twice. Drop it, or use "
                    "crosstab(margins=False). If it is a real level, rename it."
                )
            notes.append(f"{level!r} is taken as a level of {variable.name}, and not as totals.")
    return tuple(notes)


def check_unlabelled_totals(matrix: Array) -> tuple[str, ...]:
    """Refuse a last row and column that both look like totals, and note one alone.

    In a very small or exactly independent table that can be chance, or design.
    """
    found = [name for axis, name in enumerate(("row", "column")) if _ends_in_sum(matrix, axis)]
    if len(found) == 1 and matrix.sum() < _LEAST_TO_NOTE_ONE:
        return ()
    if (
        len(found) == 2
        and matrix.sum() >= _LEAST_TO_REFUSE
        and not np.allclose(matrix, null_fit(matrix))
    ):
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
    return any(isinstance(part, str) and _TOTAL_LABEL.fullmatch(part) for part in parts)


def _ends_in_sum(matrix: Array, axis: int) -> bool:
    last = matrix.take(-1, axis=axis)
    matches = np.allclose(2 * last, matrix.sum(axis=axis), rtol=1e-9, atol=0)
    return bool(matrix.shape[axis] > 2 and last.any() and matches)
