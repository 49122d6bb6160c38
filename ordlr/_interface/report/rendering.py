"""A statsmodels Summary made of headings, paragraphs and tables, and how figures read."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary

from ordlr._interface.report import formats
from ordlr._interface.report.arrangement import arrange, split_sections
from ordlr._interface.report.blocks import Block, Grid, SectionTitle
from ordlr._interface.report.formats import WIDTH
from ordlr._interface.report.simple_table import ReportTable, read_grid

__all__ = [
    "WIDTH",
    "Block",
    "Grid",
    "Report",
    "SectionTitle",
    "number",
    "p_equals",
    "percent",
    "pvalue",
    "shortened",
]

_LABEL_DIGITS = 5
_LONG_DECIMAL = re.compile(r"\d+\.\d{7,}")


def shortened(label: object) -> str:
    """Write a label, without the digits that only rounding put in its numbers."""

    def rounded(found: re.Match[str]) -> str:
        digits = max(_LABEL_DIGITS, found[0].index(".") + 1)
        return repr(float(f"{float(found[0]):.{digits}g}"))

    return _LONG_DECIMAL.sub(rounded, str(label))


def number(value: float, decimals: int = 3) -> str:
    """Write a figure compactly."""
    if np.isnan(value):
        return "NaN"
    if value and not 10.0**-decimals <= abs(value) < 1e7:
        return f"{value:.1e}" if abs(value) > 1e-15 else number(0.0, decimals)
    return f"{value + 0.0:.{decimals}f}"


def pvalue(value: float, is_bound: bool = False) -> str:
    """Write a p-value, never as zero."""
    if value <= 1e-300:
        return "<1e-300"
    figure = f"{value:.1e}" if value < 1e-3 else number(value, 4)
    return f"<={figure}" if is_bound else figure


def p_equals(value: float, is_bound: bool = False) -> str:
    """Write a p-value for use in a sentence."""
    figure = pvalue(value, is_bound)
    digits = figure.lstrip("<=")
    return f"p {figure.removesuffix(digits) or '='} {digits}"


def percent(fraction: float) -> str:
    """Write a level such as 5%."""
    return f"{100 * fraction:.6g}%"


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
