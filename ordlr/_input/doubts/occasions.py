"""A table of before against after, which asks about change and not about association."""

from collections.abc import Iterator

from ordlr._input.meanings.headers import name_two_occasions
from ordlr._input.tables.readings import CrosstabReading, FrameReading, Reading


def paired(reading: Reading) -> Iterator[str]:
    """Doubt two variables on one scale, if their names or their class say that they are paired."""
    table = reading.table
    rows, columns = table.group, table.response
    n_shared = len(set(rows.levels) & set(columns.levels))
    if 2 * n_shared <= min(len(rows.levels), len(columns.levels)):
        return
    is_square_table = isinstance(reading, CrosstabReading) and reading.is_square_table
    if not (is_square_table or name_two_occasions(rows.name, columns.name)):
        return
    arguments = "table"
    if isinstance(reading, FrameReading):
        count = "" if reading.counts is None else f", count={table.count_name!r}"
        arguments = f"data, {[rows.name, columns.name]!r}{count}"
    yield (
        f"This tests whether {rows.name} and {columns.name} are associated, and not whether the "
        f"responses changed. For that, use OrderedLoglinear.from_pairs({arguments})"
    )
