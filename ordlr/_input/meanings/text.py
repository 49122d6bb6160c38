"""Labels as comparable text."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

NUMERAL = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)
# A spreadsheet's error, a mark such as "." or "?", or a numeral with one wrong key in it.
_STRAY = re.compile(r"#.*|err:\d+|[^\w<>+\u2264\u2265]+|\d+[ol]\d*|\d*(\.\.|[,`'])\d*|[\d.]+[*?]+")
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


def decoded(label: Any) -> Any:
    """Return bytes, as `read_sas` leaves them, as text, and anything else as it is."""
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("cp1252", errors="replace")


def folded(label: Any) -> Any:
    """Return a label without its case, spare spaces, closing stop or way of encoding a letter."""
    label = decoded(label)
    if not isinstance(label, str):
        return label
    text = " ".join(unicodedata.normalize("NFKC", label.translate(_INVISIBLE)).casefold().split())
    return text.rstrip(".,;\u3002 ") or text


def words(label: Any) -> list[str]:
    """Split a label or a name, in camel case too, into lower-case words and numerals."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", str(decoded(label))).casefold()
    return re.findall(r"[^\W\d_]+|\d+|%", re.sub("['\u2019`]", "", text))


def as_number(label: Any) -> float | None:
    """Return the number that a label is or spells, if any."""
    try:
        return float(decoded(label))
    except (TypeError, ValueError, OverflowError):
        return None


def is_numeral(label: Any) -> bool:
    """Tell whether a label is text that spells a plain number."""
    return isinstance(label, str | bytes) and NUMERAL.fullmatch(decoded(label)) is not None


def stray_cells(labels: Sequence[Any]) -> list[Any]:
    """Return the labels that are slips, if all the others are numbers and outnumber them."""
    texts = [label for label in labels if isinstance(label, str | bytes) and not is_numeral(label)]
    are_slips = all(_STRAY.fullmatch(decoded(text).strip().casefold()) for text in texts)
    return texts if are_slips and 2 * len(texts) < len(labels) else []
