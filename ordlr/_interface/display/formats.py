"""Blocks as text, HTML, LaTeX and CSV.

statsmodels escapes nothing in HTML or CSV and only some things in LaTeX, and it does not
wrap, so the writing is done here: a label such as "<5", "50%" or "=A1" stays text.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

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
        "\n": " ",
        "\r": " ",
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
# An underscore within a word, or a "<" before a space, means nothing in Markdown.
_MARKDOWN = re.compile(r"[\\`*\[\]|$~^&@]|<(?! )|(?<![^\W_])_|_(?![^\W_])")
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@]")
_NEGATIVE_NUMBER = re.compile(r" *-(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|inf) *")
_LONG_LABEL = 30  # which LaTeX must wrap
_NARROWEST_COLUMN = 12  # to which a column of text may be squeezed


@dataclass(frozen=True)
class SectionTitle:
    """The title of a section."""

    text: str


@dataclass(frozen=True)
class Grid:
    """Labels in the first column and figures in the rest, under a header row.

    A grid without a header is a list of names and descriptions.
    """

    rows: Sequence[Sequence[str]]
    header: bool = True


Block = SectionTitle | Grid | str


def write_text(title: str, blocks: Iterable[Block]) -> str:
    """Return plain text, eighty columns wide."""
    lines = [*_wrap(title), "=" * WIDTH] if title else []
    after_grid = False
    for block in blocks:
        if isinstance(block, SectionTitle):
            lines += ["", *_wrap(block.text), "-" * WIDTH]
        elif isinstance(block, Grid):
            if after_grid:
                lines.append("")
            lines += _text_grid(block)
        else:
            lines += _paragraph(block)
        after_grid = isinstance(block, Grid)
    return "\n".join(lines)


def write_html(title: str, blocks: Iterable[Block]) -> str:
    """Return HTML."""
    parts = [f"<h3>{html.escape(title)}</h3>"] if title else []
    for block in blocks:
        if isinstance(block, SectionTitle):
            parts.append(f"<h4>{html.escape(block.text)}</h4>")
        else:
            parts.append(
                _html_grid(block) if isinstance(block, Grid) else f"<p>{html.escape(block)}</p>"
            )
    return without_mathjax("\n".join(parts))


def without_mathjax(markup: str) -> str:
    """Keep a notebook from reading dollar signs in labels as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{markup}\n</div>'


def write_latex(title: str, blocks: Iterable[Block]) -> str:
    """Return a LaTeX fragment, which needs no package for Latin labels."""
    parts = [f"\\subsection*{{{escape_latex(title)}}}"] if title else []
    for block in blocks:
        if isinstance(block, SectionTitle):
            parts.append(f"\\subsubsection*{{{escape_latex(block.text)}}}")
        else:
            parts.append(_latex_grid(block) if isinstance(block, Grid) else escape_latex(block))
    return "\n\n".join(parts) + "\n"


def escape_latex(text: str) -> str:
    """Return LaTeX that prints as `text`."""
    return text.translate(_LATEX)


def write_markdown(blocks: Iterable[Grid | str]) -> str:
    """Return Markdown, with a pipe table for each grid."""
    parts = [
        _markdown_grid(block) if isinstance(block, Grid) else _escape_markdown(block)
        for block in blocks
    ]
    return "\n\n".join(parts) + "\n"


def _escape_markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", " ".join(text.split()))


def _markdown_grid(grid: Grid) -> str:
    header, *body = ([_escape_markdown(cell) for cell in row] for row in grid.rows)
    rule = [":--", *["--:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))


def panels(grid: Grid, width: int = WIDTH) -> list[Grid]:
    """Split a grid that is too wide for the page, and repeat its labels in each part."""
    first, *widths = (max(map(len, column)) + 2 for column in zip(*grid.rows, strict=True))
    room = width + 2 - min(first, _LONG_LABEL)
    parts: list[list[int]] = [[]]
    for column, own in enumerate(widths, 1):
        if parts[-1] and sum(widths[k - 1] for k in parts[-1]) + own > room:
            parts.append([])
        parts[-1].append(column)
    grids = ([[row[0], *(row[k] for k in part)] for row in grid.rows] for part in parts)
    return [Grid([row for row in rows if any(row[1:])]) for rows in grids]


def write_csv(blocks: Iterable[Block], delimiter: str = ",") -> str:
    """Return delimited text in which a spreadsheet finds no formula."""
    rows: list[Sequence[str]] = []
    for block in blocks:
        text = block.text if isinstance(block, SectionTitle) else block
        rows += text.rows if isinstance(text, Grid) else [[text]]
    return "".join(_csv_line(row, delimiter) for row in rows)


def _csv_line(row: Sequence[str], delimiter: str) -> str:
    line = io.StringIO()
    # Only under its default line ending does every version of csv quote a carriage return.
    csv.writer(line, delimiter=delimiter).writerow(map(_inert, row))
    return line.getvalue().removesuffix("\r\n") + "\n"


def _inert(text: str) -> str:
    """Mark text with an apostrophe if it would run as a formula; quotes do not stop that."""
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def _wrap(text: str, width: int = WIDTH, indent: str = "") -> list[str]:
    if len(text) <= width and text.isprintable():  # as most are, and textwrap is slow
        return [text.rstrip(" ")]
    # A p-value stays on one line with its name.
    joined = re.sub(r"\bp ([=<>]) ", "p\0\\1\0", text)
    lines = textwrap.wrap(joined, width, subsequent_indent=indent, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines] or [""]


def _paragraph(text: str) -> list[str]:
    return _wrap(text, indent="  " if text.startswith("- ") else "")


def _text_grid(grid: Grid) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*grid.rows, strict=True)]
    elastic = 0 if grid.header else min(1, len(widths) - 1)
    overflow = max(sum(widths) + 2 * (len(widths) - 1) - WIDTH, 0)
    widths[elastic] = max(widths[elastic] - overflow, min(widths[elastic], _NARROWEST_COLUMN))
    indent = "  " if grid.header else ""
    lines = []
    for row in grid.rows:
        cells = [[cell] for cell in row]
        cells[elastic] = _wrap(row[elastic], max(widths[elastic], 3), indent)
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
    rows = [" & ".join(escape_latex(cell) for cell in row) + r" \\" for row in grid.rows]
    n_columns = len(grid.rows[0])
    columns = r"lp{0.75\linewidth}" if n_columns == 2 else "l" * n_columns
    if grid.header:
        long_labels = max(len(row[0]) for row in grid.rows) > _LONG_LABEL
        columns = (r"p{0.38\linewidth}" if long_labels else "l") + "r" * (n_columns - 1)
        rows = [r"\hline", rows[0], r"\hline", *rows[1:], r"\hline"]
    opening = [r"\begin{center}\small", f"\\begin{{tabular}}{{{columns}}}"]
    return "\n".join([*opening, *rows, r"\end{tabular}", r"\end{center}"])
