"""Labels as comparable text."""

import re
from typing import Any


def decoded(label: Any) -> Any:
    """Return bytes, as `read_sas` leaves them, as text, and anything else as it is."""
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("cp1252", errors="replace")


def folded(label: Any) -> Any:
    """Return a label without its case and outer spaces."""
    label = decoded(label)
    return label.strip().casefold() if isinstance(label, str) else label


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
