"""A statsmodels Summary made of headings, paragraphs and tables, in four formats.

statsmodels escapes nothing in HTML and only some things in LaTeX, and it does not
wrap, so the rendering is done here: a label such as "<5" or "50%" stays text.
"""

import csv
import html
import io
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 80

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi mathit{o} pi "
    "rho varsigma sigma tau upsilon phi chi psi omega"
)
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # arguments of a line break
    | {chr(0x3B1 + k): f"\\ensuremath{{\\{name}}}" for k, name in enumerate(_GREEK.split())}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\N{MICRO SIGN}": r"\ensuremath{\mu}",
        "≤": r"\ensuremath{\leq}",
        "≥": r"\ensuremath{\geq}",
    }
)


@dataclass(frozen=True)
class Heading:
    """The title of a section."""

    text: str


@dataclass(frozen=True)
class Grid:
    """Labels in the first column and figures in the rest, under a header row.

    A grid without a header is a list of names and descriptions.
    """

    rows: Sequence[Sequence[str]]
    header: bool = True


Block = Heading | Grid | str


def number(value: float, decimals: int = 3) -> str:
    """Write a figure compactly."""
    if np.isnan(value):
        return "NaN"
    if value and not 10.0**-decimals <= abs(value) < 1e7:
        return f"{value:.1e}" if abs(value) > 1e-15 else number(0.0, decimals)
    return f"{value + 0.0:.{decimals}f}"


def pvalue(value: float) -> str:
    """Write a p-value, never as zero."""
    if value < 1e-3:
        return f"{value:.1e}" if value > 1e-300 else "<1e-300"
    return number(value, 4)


def p_equals(value: float) -> str:
    """Write a p-value for use in a sentence."""
    return f"p = {pvalue(value)}".replace("= <", "< ")


def percent(fraction: float) -> str:
    """Write a level such as 5%."""
    return f"{100 * fraction:.6g}%"


class Report(Summary):  # type: ignore[misc]
    """A titled sequence of blocks. `tables` holds its grids as SimpleTables."""

    def __init__(self, title: str, blocks: Iterable[Block]) -> None:
        super().__init__()
        self._title, self._own_blocks = title, [block for block in blocks if block]
        grids = [block for block in self._own_blocks if isinstance(block, Grid)]
        self.tables = [SimpleTable(grid.rows) for grid in grids]
        self._n_own_tables = len(grids)

    def _blocks(self) -> Iterator[Block]:
        yield from self._own_blocks
        for table in self.tables[self._n_own_tables :]:  # added by the user
            yield Grid([[str(cell.data) for cell in row] for row in table])
        yield from (self.extra_txt or "").splitlines()

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return plain text, eighty columns wide."""
        lines = [*_wrap(self._title), "=" * WIDTH]
        for block in self._blocks():
            if isinstance(block, Heading):
                lines += ["", *_wrap(block.text), "-" * WIDTH]
            else:
                lines += _text_grid(block) if isinstance(block, Grid) else _paragraph(block)
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return HTML."""
        # The classes keep a notebook from reading dollar signs in labels as mathematics.
        parts = [
            '<div class="tex2jax_ignore mathjax_ignore">',
            f"<h3>{html.escape(self._title)}</h3>",
        ]
        for block in self._blocks():
            if isinstance(block, Heading):
                parts.append(f"<h4>{html.escape(block.text)}</h4>")
            else:
                parts.append(
                    _html_grid(block) if isinstance(block, Grid) else f"<p>{html.escape(block)}</p>"
                )
        return "\n".join([*parts, "</div>"])

    def as_latex(self) -> str:
        """Return a LaTeX fragment, which needs no package for Latin labels."""
        parts = [f"\\subsection*{{{self._title.translate(_LATEX)}}}"]
        for block in self._blocks():
            if isinstance(block, Heading):
                parts.append(f"\\subsubsection*{{{block.text.translate(_LATEX)}}}")
            else:
                parts.append(
                    _latex_grid(block) if isinstance(block, Grid) else block.translate(_LATEX)
                )
        return "\n\n".join(parts) + "\n"

    def as_csv(self) -> str:
        """Return comma-separated text."""
        output = io.StringIO()
        writer = csv.writer(output, lineterminator="\n")
        for block in (self._title, *self._blocks()):
            text = block.text if isinstance(block, Heading) else block
            writer.writerows(text.rows if isinstance(text, Grid) else [[text]])
        return output.getvalue()


class ParameterSummary(summary2.Summary):  # type: ignore[misc]
    """statsmodels' second kind of summary, with the same care for labels."""

    def _report(self) -> Report:
        grids = [
            Grid(
                [
                    ["", *map(str, frame.columns)],
                    *(
                        [str(label), *(number(v, 4) for v in row)]
                        for label, *row in frame.itertuples(name=None)
                    ),
                ]
            )
            for frame in self.tables
        ]
        return Report(self.title, [*grids, *self.extra_txt])

    def as_html(self) -> str:
        """Return HTML."""
        return self._report().as_html()

    def as_latex(self, label: str = "") -> str:
        """Return a LaTeX fragment."""
        return self._report().as_latex() + (f"\\label{{{label}}}\n" if label else "")


def _wrap(text: str, width: int = WIDTH, indent: str = "") -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False) or [""]


def _paragraph(text: str) -> list[str]:
    return _wrap(text, indent="  " if text.startswith("- ") else "")


def _text_grid(grid: Grid) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*grid.rows, strict=True)]
    elastic = 0 if grid.header else 1
    spare = WIDTH - sum(widths) - 2 * (len(widths) - 1)
    widths[elastic] = max(widths[elastic] + min(spare, 0), min(widths[elastic], 12))
    lines = []
    for row in grid.rows:
        cells = [[cell] for cell in row]
        cells[elastic] = _wrap(row[elastic], max(widths[elastic], 3), "  " * grid.header)
        for first, *rest in zip_longest(*cells, fillvalue=""):
            figures = map(str.rjust if grid.header else str.ljust, rest, widths[1:])
            lines.append("  ".join([first.ljust(widths[0]), *figures]).rstrip())
    return lines


def _html_grid(grid: Grid) -> str:
    lines = ['<table class="simpletable">']
    for index, row in enumerate(grid.rows):
        cells = []
        for column, text in enumerate(row):
            tag = "th" if column == 0 or (grid.header and index == 0) else "td"
            side = "right" if column and grid.header else "left"
            cells.append(f'<{tag} style="text-align: {side}">{html.escape(text)}</{tag}>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>"])


def _latex_grid(grid: Grid) -> str:
    rows = [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in grid.rows]
    columns = r"lp{0.75\linewidth}"
    if grid.header:
        long_labels = max(len(row[0]) for row in grid.rows) > 30
        columns = (r"p{0.38\linewidth}" if long_labels else "l") + "r" * (len(grid.rows[0]) - 1)
        rows = [r"\hline", rows[0], r"\hline", *rows[1:], r"\hline"]
    opening = [r"\begin{center}\small", f"\\begin{{tabular}}{{{columns}}}"]
    return "\n".join([*opening, *rows, r"\end{tabular}", r"\end{center}"])
