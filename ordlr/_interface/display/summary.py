"""A statsmodels Summary made of headings, paragraphs and tables."""

from collections.abc import Iterable, Iterator
from typing import Any

from statsmodels.iolib.summary import Summary

from ordlr._interface.display import formats
from ordlr._interface.display.arrangement import arrange, split_sections
from ordlr._interface.display.blocks import Block
from ordlr._interface.display.simple_table import ReportTable, read_grid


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
