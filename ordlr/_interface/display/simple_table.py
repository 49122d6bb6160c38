"""Between grids and statsmodels' SimpleTable, which is what `summary().tables` holds."""

import html
from collections.abc import Callable
from typing import Any

from statsmodels.iolib.table import Cell, Row, SimpleTable

from ordlr._interface.display import formats
from ordlr._interface.display.formats import Grid


class ReportTable(SimpleTable):  # type: ignore[misc]
    """A SimpleTable whose cells stay text in every format."""

    def __init__(self, grid: Grid, title: str | None = "") -> None:
        super().__init__(grid.rows, title=title)
        self._header = grid.header

    def _escaped(self, escape: Callable[[str], str]) -> Any:
        """Return a plain copy for statsmodels to lay out, free of cached column widths."""
        table = SimpleTable([], title=escape(self.title or ""))
        table.output_formats = self.output_formats
        for row in self:
            cells = [c if isinstance(c, Cell) else Cell(c, k) for k, c in enumerate(row)]
            if isinstance(row, Row):
                copied = Row(cells, row.datatype, table, dec_below=row.dec_below, **row._fmt)
                copied.special_fmts = row.special_fmts
            else:
                copied = Row(cells, table=table)
            for column, cell in enumerate(copied):
                if cell.datatype in ("data", None):  # an inserted row's cells have no format yet
                    cell.datatype = column
                if not isinstance(cell.data, int | float):
                    cell.data = escape(str(cell.data))
            table.append(copied)
        return table

    def as_text(self, **fmt_dict: Any) -> str:
        """Return plain text."""
        return str(self._escaped(str).as_text(**fmt_dict))

    def as_html(self, **fmt_dict: Any) -> str:
        """Return an HTML table."""
        return str(self._escaped(html.escape).as_html(**fmt_dict))

    def _repr_html_(self, **fmt_dict: Any) -> str:
        return formats.without_mathjax(self.as_html(**fmt_dict))

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """Return a LaTeX tabular."""
        fmt_dict.setdefault("replacements", {})  # or statsmodels would escape the escapes
        return str(self._escaped(formats.escape_latex).as_latex_tabular(center, **fmt_dict))

    def as_csv(self, **fmt_dict: Any) -> str:
        """Return comma-separated text, or with another `colsep`."""
        separator = fmt_dict.get("colsep", ",")
        blocks = filter(None, [self.title, read_grid(self)])
        return formats.write_csv(blocks, separator.strip(" ") or " ").removesuffix("\n")


def read_grid(table: Any) -> Grid:
    """Return a SimpleTable's cells as they now stand, in rows of one length."""
    if not isinstance(table, SimpleTable):
        raise TypeError(
            f"tables must hold statsmodels SimpleTables; got a {type(table).__name__}. For a "
            "frame, use SimpleTable(frame.values, list(map(str, frame)), list(frame.index))."
        )
    rows = [[_text(cell) for cell in row] for row in table if len(row)]
    if isinstance(table, ReportTable):
        header = table._header
    else:
        header = bool(table) and getattr(table[0], "datatype", None) == "header"
        rows = [[text.strip() for text in row] for row in rows]  # padded to fixed widths
    width = max(map(len, rows), default=0)
    return Grid([row + [""] * (width - len(row)) for row in rows], header)


def _text(cell: Any) -> str:
    if not isinstance(cell, Cell):
        return str(cell)
    if cell.row is None or cell.datatype in ("data", None):  # put in by hand, with no format
        return str(cell.data)
    return str(cell.format(0, "txt"))
