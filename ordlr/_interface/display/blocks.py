"""What a report is made of: headings, grids, and paragraphs as plain strings."""

from collections.abc import Sequence
from dataclasses import dataclass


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
