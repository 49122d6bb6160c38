"""Forest plots: of effects, and of simultaneous contrasts."""

from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._inference.effects.effect_rows import SCALES, SHIFT
from ordlr._inference.effects.intervals import Estimate
from ordlr._inference.effects.measures import ODDS
from ordlr._inference.thresholds import USUAL_LEVEL
from ordlr._interface.analysis.effect_frames import EVERYONE, landmarks
from ordlr._interface.display.figures import MEASURE_NAMES, effect_cell, paper_p_equals, percent
from ordlr._interface.plots.axes import BLUE, GREY, log_ticks, new_axes, plain_text, row_height

_EFFECT_COLUMNS = ["estimate", "ci_lower", "ci_upper"]
_OVERALL_COLUMNS = ["odds_ratio", "odds_ratio_lower", "odds_ratio_upper"]
_MOST_ROWS = 100
_MARGIN = 0.08  # of the axis, beyond the outermost finite figure


def plot_forest(frame: pd.DataFrame, ax: Any = None) -> Any:
    """Draw a forest plot: each row's effect, with its confidence interval.

    Parameters
    ----------
    frame : DataFrame
        From ``results.effect_sizes``, `subgroup_table` or `trend_table`, or some rows of one. For
        `trend_table` it shows the overall odds ratio, or with ``counts=True`` that of the last
        group against the first.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.figure.Figure
        Ratios have a logarithmic axis. An arrow marks a limit that is 0 or infinite.

    Examples
    --------
    >>> import ordlr
    >>> data = ordlr.datasets.load_stroke()
    >>> found = ordlr.subgroup_table("rankin ~ treatment", data, "minutes", count="count")
    >>> ordlr.plot_forest(found).axes[0].get_xscale()
    'log'
    """
    columns = _columns_of(frame)
    measure = frame.attrs.get("measure", "odds_ratio" if columns is _OVERALL_COLUMNS else None)
    figures = frame[columns].to_numpy(float)
    labels, places = _forest_rows(frame)
    ax = new_axes(ax, 1.1 + len(labels) * row_height(labels, 0.3))
    left, right = _set_scale(ax, figures, measure)
    estimates, lower, upper = figures.T
    shown = figures.clip(left, right).T
    ax.hlines(places, shown[1], shown[2], color=BLUE)
    is_inside = (left < estimates) & (estimates < right)
    ax.plot(estimates[is_inside], places[is_inside], "s", color=BLUE)
    for edge, is_open, arrow in ((left, lower < left, "<"), (right, upper > right, ">")):
        ax.plot(np.full(is_open.sum(), edge), places[is_open], arrow, color=BLUE, clip_on=False)

    ax.set_yticks(range(len(labels)), labels)
    for place in np.setdiff1d(range(len(labels)), places):
        ax.get_yticklabels()[place].set_fontweight("bold")
    ax.set(ylim=(len(labels) - 0.5, -0.7), xlabel=_forest_title(frame, columns, measure))
    beside = ax.secondary_yaxis("right")
    effects = [Estimate(value, np.nan, *limits) for value, *limits in figures]
    beside.set_yticks(places, [effect_cell(effect, measure or SHIFT) for effect in effects])
    for axes in (ax, beside):
        axes.tick_params(axis="y", length=0)
        axes.spines[["left", "right"]].set_visible(False)
    return ax.figure


def _columns_of(frame: Any) -> list[str]:
    for columns in (_EFFECT_COLUMNS, _OVERALL_COLUMNS):
        if isinstance(frame, pd.DataFrame) and set(columns) <= set(frame):
            if not 0 < len(frame) <= _MOST_ROWS:
                raise ValueError(
                    f"plot_forest shows 1 to {_MOST_ROWS} rows; got {len(frame):,}. Choose some, "
                    "as with frame.head(30)."
                )
            return columns
    raise TypeError(
        "frame must be a DataFrame from effect_sizes, subgroup_table or trend_table, with the "
        f"columns {_EFFECT_COLUMNS}; got a {type(frame).__name__}."
    )


def _forest_rows(frame: pd.DataFrame) -> tuple[list[str], Array]:
    """Return the labels, among which subgroups have headings, and the place of each row."""
    labels: list[str] = []
    places = []
    last_variable = None
    for k, key in enumerate(frame.index):
        parts = key if isinstance(key, tuple) else (key,)
        label = ", ".join(map(str, parts))
        if {"interaction_pvalue", "nobs"} <= set(frame) and len(parts) == 2:
            variable, level = parts
            pvalue, nobs = frame[["interaction_pvalue", "nobs"]].iloc[k]
            is_everyone = parts == EVERYONE
            if variable != last_variable and not is_everyone:
                name = frame.attrs.get("interaction", "interaction")
                test = f" ({name}: {paper_p_equals(pvalue, USUAL_LEVEL)})"
                test = "" if np.isnan(pvalue) else test
                labels.append(plain_text(f"{variable}{test}", 46))
            last_variable = variable
            label = f"{variable if is_everyone else level} (n = {nobs:,.0f})"
        places.append(len(labels))
        labels.append(plain_text(label, 46))
    return labels, np.array(places)


def _set_scale(ax: Any, figures: Array, measure: str | None) -> tuple[float, float]:
    """Choose the axis, mark no effect, and return the ends of the axis."""
    is_ratio = measure is not None and SCALES[measure] is ODDS
    values = figures[np.isfinite(figures) & ((figures > 0) | (not is_ratio))]
    if measure is not None:
        neutral = landmarks(SCALES[measure])[1]
        ax.axvline(neutral, color=GREY, linewidth=1, zorder=0)
        values = np.append(values, neutral)
    values = np.log10(values) if is_ratio else values
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    ends = np.array([low, high]) + np.array([-1, 1]) * (_MARGIN * (high - low) or 1.0)
    if is_ratio:
        ax.set_xscale("log")
        log_ticks(ax.xaxis, high - low)
    left, right = ax.set_xlim(10**ends if is_ratio else ends)
    return left, right


def _forest_title(frame: pd.DataFrame, columns: list[str], measure: str | None) -> str:
    name = MEASURE_NAMES[measure] if measure else "estimate"
    name = f"adjusted {name}" if frame.attrs.get("adjusted") else name
    level = f"{percent(1 - frame.attrs['alpha'])} CI" if "alpha" in frame.attrs else "interval"
    comparison = frame.attrs.get("comparison", "")
    if "groups compared" in frame:
        comparison = " or ".join(frame["groups compared"].dropna().unique())
    elif columns is _OVERALL_COLUMNS:
        comparison = frame.attrs.get("overall", "over all pairs of groups")
    words = ", ".join(filter(None, [f"{name[0].upper()}{name[1:]} ({level})", comparison]))
    return plain_text(words, 55)


def plot_contrasts(frame: pd.DataFrame, xlabel: str, title: str, ax: Any) -> Any:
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
