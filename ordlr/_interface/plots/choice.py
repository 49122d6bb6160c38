"""Which picture of a trend suits the data."""

from dataclasses import replace
from typing import Any

from ordlr._common.cautions import ApproximationWarning, warn
from ordlr._inference.thresholds import USUAL_LEVEL
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.paper import is_continuous
from ordlr._interface.analysis.result_frames import band_frame
from ordlr._interface.plots.boxes import plot_boxes
from ordlr._interface.plots.pairs import plot_pairs
from ordlr._interface.plots.trend import MOST_TICKS, plot_trend

_MOST_STRATA, _MOST_PLACES = 4, 20  # that can be read side by side


def plot_suited_trend(analysis: Analysis, ax: Any) -> Any:
    """Draw pairs as changes, a continuous outcome as boxes, and anything else as shares."""
    table = analysis.spec.table
    square = analysis.spec.sampling.pair_counts()
    if square is not None:
        return plot_pairs(table, square, ax)
    if is_continuous(table) and table.response.values is not None:
        return plot_boxes(analysis.listed.spec.table, ax)
    remarks = []
    if _runs_the_other_way(analysis):  # where the stated order's fit is flat, and its bands cross
        spec = replace(analysis.spec, direction=analysis.fit.opposite.direction)
        analysis = Analysis(spec, spec.fitted_table())
        remarks.append(f"fitted as {spec.direction}, the direction that the data show")
    plotted = analysis.plotted
    n_strata, n_groups, _ = table.counts.shape
    if n_strata > _MOST_STRATA or (n_strata > 2 and n_strata * n_groups > _MOST_PLACES):
        plotted = plotted.over_all_strata()
        remarks.append(f"pooled over {n_strata:,} strata, allowing for their differences")
    bands = band_frame(plotted.spec, plotted.fit, USUAL_LEVEL)
    warn(bands.attrs["note"], ApproximationWarning)
    no_effect = analysis.no_effect_group(USUAL_LEVEL, MOST_TICKS)
    return plot_trend(plotted.spec, bands, no_effect, remarks, ax)


def _runs_the_other_way(analysis: Analysis) -> bool:
    if not (analysis.spec.shape.is_chain and analysis.effect(USUAL_LEVEL).runs_backward):
        return False
    test = analysis.trend.two_sided
    return bool(test.is_opposite and test.pvalue <= USUAL_LEVEL)
