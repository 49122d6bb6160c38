"""A statsmodels Summary made of headings, paragraphs and tables.

Tables print in the list's order, and none may land under another table's heading. So a
table that moves takes its heading and its paragraphs along. A new table inherits a
heading only where it plainly replaces the table that stood there.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from statsmodels.iolib.summary import Summary

from ordlr._interface.display import formats
from ordlr._interface.display.formats import Block, Grid, SectionTitle
from ordlr._interface.display.simple_table import ReportTable, read_grid


@dataclass
class Section:
    """At most one table, with the heading and paragraphs around it."""

    before: list[Block] = field(default_factory=list)
    table: ReportTable | None = None
    after: list[Block] = field(default_factory=list)


def split_sections(blocks: Iterable[Block]) -> list[Section]:
    """Start a section at each heading, and at each further grid under one heading."""
    sections = [Section()]
    for block in filter(None, blocks):
        full = sections[-1].table is not None
        if isinstance(block, SectionTitle) or (isinstance(block, Grid) and full):
            sections.append(Section())
        section = sections[-1]
        if isinstance(block, Grid):
            section.table = ReportTable(block)
        else:
            (section.before if section.table is None else section.after).append(block)
    return sections


def arrange(sections: Sequence[Section], tables: Iterable[Any]) -> Iterator[Block]:
    """Yield the blocks of `sections`, with `tables` in place of their own."""
    homes = {id(part.table): k for k, part in enumerate(sections) if part.table is not None}
    kept: list[int] = []
    newcomers: list[list[Any]] = [[]]  # those before each kept table, and after the last
    for table in tables:
        if id(table) in homes:
            kept.append(homes.pop(id(table)))
            newcomers.append([])
        else:
            newcomers[-1].append(table)

    places = sorted(kept)
    start = 0
    for k, (stop, new) in enumerate(zip([*places, len(sections)], newcomers, strict=True)):
        between = sections[start:stop]
        n_vacant = sum(part.table is not None for part in between)
        replacing = kept == places and n_vacant == len(new)
        for part in between:
            yield from _section(part, new.pop(0) if replacing and part.table is not None else None)
        for table in new:
            yield from _table(table)
        if k < len(kept):
            yield from _section(sections[kept[k]], sections[kept[k]].table)
        start = stop + 1


def _section(section: Section, table: Any) -> list[Block]:
    blocks = [*section.before, *([] if table is None else _table(table)), *section.after]
    emptied = section.table is not None and all(isinstance(b, SectionTitle) for b in blocks)
    return [] if emptied else blocks


def _table(table: Any) -> list[Block]:
    grid = read_grid(table)
    if not grid.rows:
        return []
    return [SectionTitle(str(table.title)), grid] if table.title else [grid]


class Report(Summary):  # type: ignore[misc]
    """A titled sequence of blocks. `tables` holds its grids, and edits to it are shown."""

    def __init__(self, title: str, blocks: Iterable[Block]) -> None:
        super().__init__()
        self._title = title
        self._sections = split_sections(blocks)
        self.tables = [part.table for part in self._sections if part.table is not None]

    def _blocks(self) -> Iterator[Block]:
        yield from arrange(self._sections, self.tables)
        yield from (self.extra_txt or "").splitlines()

    def add_table_2cols(self, *args: Any, **kwargs: Any) -> None:
        """Append a table of names and values, as statsmodels does."""
        super().add_table_2cols(*args, **kwargs)
        self._adopt_last_table()

    def add_table_params(self, *args: Any, **kwargs: Any) -> None:
        """Append a table of parameters, as statsmodels does."""
        super().add_table_params(*args, **kwargs)
        self._adopt_last_table()

    def _adopt_last_table(self) -> None:
        # Left as statsmodels made it, the table would write its labels as markup.
        self.tables[-1] = ReportTable(read_grid(self.tables[-1]), self.tables[-1].title)

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return plain text, eighty columns wide."""
        return formats.write_text(self._title, self._blocks())

    def as_html(self) -> str:
        """Return HTML."""
        return formats.write_html(self._title, self._blocks())

    def as_latex(self) -> str:
        """Return a LaTeX fragment, which needs no package for Latin labels."""
        return formats.write_latex(self._title, self._blocks())

    def as_csv(self) -> str:
        """Return comma-separated text. An apostrophe precedes text that looks like a formula."""
        return formats.write_csv([self._title, *self._blocks()])
