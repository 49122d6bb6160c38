"""What every picture needs: axes, labels and a legend."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from ordlr._input.tables.table import Variable
from ordlr._interface.display.figures import shortened


def pyplot() -> Any:
    """Import pyplot, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with 'pip install matplotlib', or install "
            "ordlr with its 'plot' extra."
        ) from error
    return plt


def new_axes(ax: Any, height: float = 4.0) -> Any:
    """Return the given axes, or those of a new figure."""
    plt = pyplot()
    if ax is None:
        _, ax = plt.subplots(figsize=(8, min(height, 30)), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain_text(label: object, width: int = 40) -> str:
    """Wrap a label, and keep its dollar signs from starting mathematics."""
    return textwrap.fill(shortened(label), width).replace("$", r"\$")


def add_legend(ax: Any, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """Add a legend with the user's labels, which matplotlib drops if they start with "_"."""
    legend = ax.legend(handles, [""] * len(labels), frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def row_height(labels: Sequence[str], least: float) -> float:
    return max(least, 0.08 + 0.16 * max(label.count("\n") + 1 for label in labels))


def add_response_legend(
    ax: Any, bars: Sequence[Any], response: Variable, most: int, **options: Any
) -> None:
    """Add a key to the bars of up to `most` responses, evenly spread, on the right."""
    shown = np.unique(np.linspace(0, len(bars) - 1, most).round().astype(int))
    add_legend(
        ax,
        [bars[j] for j in shown],
        [plain_text(response.headers[j], 18) for j in shown],
        title=plain_text(response.name, 18),
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        **options,
    )
