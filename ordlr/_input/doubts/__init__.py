"""Signs that the table that was read is not the one that was meant.

A check takes a reading and yields sentences, each with the code that settles the doubt. A
`Remark` only goes into the summary; anything else is a warning too. To add a check, write
it in the file for its subject and list it here. Checks never change the table.
"""

import textwrap
from collections.abc import Callable, Iterable
from typing import Any

from ordlr._input.doubts import (
    axes,
    columns,
    labels,
    left_side,
    level_order,
    totals,
)
from ordlr._input.tables.readings import CrosstabReading, FrameReading, Reading, Remark
from ordlr._input.tables.table import Table

_CHECKS: tuple[tuple[type[Reading], Callable[[Any], Iterable[str]]], ...] = (
    (CrosstabReading, columns.not_counts),
    (Reading, totals.labelled),
    (CrosstabReading, totals.unlabelled),
    (CrosstabReading, axes.strata_last),
    (FrameReading, left_side.outcome_summed),
    (FrameReading, left_side.counts_forgotten),
    (FrameReading, left_side.counts_as_weights),
    (FrameReading, left_side.weights_as_counts),
    (FrameReading, left_side.trials_as_counts),
    (Reading, axes.paired),
    (Reading, level_order.out_of_order),
    (Reading, labels.ranked_non_answers),
    (Reading, labels.lost_as_missing),
    (FrameReading, labels.emptied_groups),
    (FrameReading, labels.stray_strata),
    (Reading, labels.misspelt_exclusions),
)
_LONGEST_NOTE = 320  # a list of many levels would crowd the summary


def review(reading: Reading) -> tuple[Table, list[str]]:
    """Return the table with every doubt among its notes, and those to warn of."""
    found = [
        text for kind, check in _CHECKS if isinstance(reading, kind) for text in check(reading)
    ]
    notes = [
        textwrap.shorten(text, _LONGEST_NOTE) if len(text) > _LONGEST_NOTE else str(text)
        for text in found
    ]
    return reading.table.noting(*notes), [text for text in found if not isinstance(text, Remark)]
