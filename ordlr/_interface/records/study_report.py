"""What `report()` returns."""

import re
from dataclasses import dataclass

import pandas as pd

from ordlr._interface.display import formats
from ordlr._interface.display.formats import Grid

_LATEX_WIDTH = 90  # characters of small type across an article's page
_LAST_PART = re.compile(r"(.+?),? (n \(.*%\)|\([^()]*\))")


@dataclass(frozen=True, eq=False, repr=False)
class StudyReport:
    """A paragraph, a table and a methods statement for a paper, from ``results.report``.

    It prints all three, and a notebook shows them as HTML.

    Attributes
    ----------
    text : str
        The paragraph for the results section.
    table : DataFrame
        The table. Every cell is text, and the groups are in its first column.
    methods : str
        The statement for the methods section.
    """

    text: str
    table: pd.DataFrame
    methods: str

    @property
    def _grid(self) -> Grid:
        rows = [self.table.columns, *self.table.itertuples(index=False)]
        return Grid([list(map(str, row)) for row in rows])

    @property
    def _closing(self) -> str:
        return f"Methods: {self.methods}"

    def as_text(self) -> str:
        """Return plain text, eighty columns wide. A wider table is printed in parts.

        Examples
        --------
        >>> import ordlr
        >>> report = ordlr.OrderedLoglinear.from_proportions([40, 20], 200).fit().report()
        >>> "0.44 (0.25 to 0.79)" in report.as_text()
        True
        """
        header, *body = self._grid.rows
        # Each heading's last part, such as "n (%)", goes on a line of its own.
        upper, lower = zip(*map(_in_two_lines, header), strict=True)
        parts = formats.panels(Grid([upper, lower, *body]))
        return formats.write_text("", [self.text, "", *parts, "", self._closing])

    def as_html(self) -> str:
        """Return HTML, which Word can open from a file.

        Examples
        --------
        >>> import ordlr
        >>> report = ordlr.OrderedLoglinear.from_proportions([40, 20], 200).fit().report()
        >>> report.as_html().count("<table")
        1
        """
        # Entities need no declared encoding, which a fragment saved to a file would lack.
        markup = formats.write_html("", [self.text, self._grid, self._closing])
        return markup.encode("ascii", "xmlcharrefreplace").decode()

    def as_latex(self) -> str:
        r"""Return a LaTeX fragment, which needs no package for Latin labels.

        Examples
        --------
        >>> import ordlr
        >>> report = ordlr.OrderedLoglinear.from_proportions([40, 20], 200).fit().report()
        >>> r"95\% CI" in report.as_latex()
        True
        """
        parts = formats.panels(self._grid, _LATEX_WIDTH)
        return formats.write_latex("", [self.text, *parts, self._closing])

    def as_markdown(self) -> str:
        """Return Markdown, with a pipe table.

        Examples
        --------
        >>> import ordlr
        >>> report = ordlr.OrderedLoglinear.from_proportions([40, 20], 200).fit().report()
        >>> "| 40 (20.0) | reference |" in report.as_markdown()
        True
        """
        return formats.write_markdown([self.text, self._grid, self._closing])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _in_two_lines(heading: str) -> tuple[str, str]:
    found = _LAST_PART.fullmatch(heading)
    return (found[1], found[2]) if found else ("", heading)
