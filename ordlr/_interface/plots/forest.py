"""Simultaneous contrasts, with their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from ordlr._interface.plots.axes import new_axes, plain_text, row_height


def plot_forest(frame: pd.DataFrame, xlabel: str, title: str, ax: Any) -> Any:
    """Draw estimates and intervals. A one-sided interval runs to the edge."""
    labels = [plain_text(label, 46) for label in frame.index]
    ax = new_axes(ax, 1.2 + len(labels) * row_height(labels, 0.3))
    rows = np.arange(len(frame))
    ends = np.append(frame[["estimate", "ci_lower", "ci_upper"]].to_numpy(), 0.0)
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    margin = 0.1 * (high - low) or 1.0
    for significant, colour, name in (
        (True, "C3", "significant"),
        (False, "dimgrey", "not significant"),
    ):
        chosen = ((frame["significant"] == significant) & frame["pvalue"].notna()).to_numpy()
        if chosen.any():
            part = frame[chosen]
            ax.hlines(
                rows[chosen], part["ci_lower"], part["ci_upper"].clip(upper=high + margin), colour
            )
            face = colour if significant else "white"
            ax.plot(
                part["estimate"], rows[chosen], "o", color=colour, markerfacecolor=face, label=name
            )
    for row in rows[frame["pvalue"].isna()]:
        ax.text(0, row, " undefined", va="center", color="grey", fontsize="small")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(rows, labels)
    ax.set(
        ylabel="Contrast",
        xlim=(low - margin, high + margin),
        ylim=(len(rows) - 0.5, -0.5),
        xlabel=f"{xlabel}\n{title}".strip(),
    )
    if frame["pvalue"].notna().any():
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax.figure
