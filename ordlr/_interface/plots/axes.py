"""What every picture needs: axes, labels and a legend."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ordlr._input.tables.table import Table, Variable
from ordlr._interface.display.figures import shortened

# Blue and orange, which stay apart for a colour-blind reader, and in grey print.
BLUE, ORANGE, GREY = "#0B4F8A", "#E69F00", "#999999"

_AXIS_CHARACTERS = 70  # that fit side by side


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
    if "inline" in plt.get_backend():
        # A notebook shows a cell's last value, and then every open figure. So once it has shown
        # this one, which it asks about first, the figure is closed.
        ax.figure._repr_mimebundle_ = partial(_close, ax.figure)
    return ax


def _close(figure: Any, **_: Any) -> None:
    pyplot().close(getattr(figure, "figure", figure))


def group_ticks(ax: Any, places: Any, labels: Sequence[str]) -> None:
    """Label the groups along the bottom, at a slant if they would crowd it."""
    is_crowded = sum(len(label) + 1 for label in labels) > _AXIS_CHARACTERS
    ax.set_xticks(
        places,
        [plain_text(label, 20) for label in labels],
        rotation=45 if is_crowded else 0,
        ha="right" if is_crowded else "center",
    )


def log_ticks(axis: Any, n_decades: float) -> None:
    """Give a logarithmic axis plain numbers, as closely as they have room."""
    from matplotlib import ticker

    steps = [1, 2, 5] if n_decades < 3 else [1]
    axis.set_major_locator(ticker.LogLocator(subs=[1, 1.5, 2, 3, 5, 7] if n_decades < 1 else steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def kind_of_shares(table: Table) -> str:
    """Say whether a table's shares are observed, weighted or adjusted."""
    if table.adjustment:
        return "Adjusted"
    return "Weighted" if table.is_weighted else "Observed"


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
