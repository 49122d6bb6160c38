"""statsmodels' second kind of summary, with labels kept as text in HTML and LaTeX."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

from statsmodels.iolib import summary2

from ordlr._interface.display import formats
from ordlr._interface.display.figures import number
from ordlr._interface.display.formats import Block, Grid

_DEFAULTS = {"index": True, "header": True, "float_format": "%.4f"}


class ParameterSummary(summary2.Summary):  # type: ignore[misc]
    """A ``summary2.Summary``, whose `tables` are frames."""

    def _blocks(self) -> Iterator[Block]:
        for k, frame in enumerate(self.tables):
            if frame.size:
                yield _grid(frame, self.settings[k] if k < len(self.settings) else _DEFAULTS)
        for text in self.extra_txt:
            yield from filter(None, text.splitlines())

    def as_html(self) -> str:
        """Return HTML."""
        return formats.write_html(self.title or "", self._blocks())

    def as_latex(self, label: str = "") -> str:
        """Return a LaTeX fragment."""
        latex = formats.write_latex(self.title or "", self._blocks())
        return latex + (f"\\label{{{label}}}\n" if label else "")


def _grid(frame: Any, settings: Mapping[str, Any]) -> Grid:
    rows = [["", *map(str, frame.columns)]] if settings["header"] else []
    for label, *values in frame.itertuples(name=None):
        rows.append([str(label), *(_cell(value, settings["float_format"]) for value in values)])
    return Grid(rows if settings["index"] else [row[1:] for row in rows], settings["header"])


def _cell(value: Any, float_format: str) -> str:
    if not isinstance(value, Real):
        return str(value)
    if float_format == _DEFAULTS["float_format"]:
        return number(float(value), 4)  # which never rounds a p-value to zero
    try:
        return (float_format % value).strip()
    except (ValueError, OverflowError):  # NaN or infinity under "%d"
        return str(value)
