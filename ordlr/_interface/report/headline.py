"""The report's findings as one row."""

import numpy as np
import pandas as pd

from ordlr._inference.outcome import AT_FLOOR, Outcome, join_notes
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.effect_frames import AT_THE_PEAK
from ordlr._interface.analysis.names import published_name
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.report.findings import other_way
from ordlr._interface.report.heading import data_notes


def which_test(spec: Specification, test: Outcome, pooled: Outcome | None) -> str:
    """Name the tests behind the columns, where strata give two."""
    if pooled is None:
        return ""
    return (
        f"pvalue is from {published_name(test, spec)}. pooled_pvalue, which the summary leads "
        f"with, is from {published_name(pooled, spec)}."
    )


def headline_frame(analysis: Analysis, alpha: float) -> pd.DataFrame:
    """Do the work of `OrderedLoglinearResults.summary_frame`."""
    spec = analysis.spec
    trend, effect, order_fit = analysis.trend, analysis.effect(alpha), analysis.order_fit(alpha)
    test = trend.trend.sides[0]
    row = {
        "nobs": spec.table.nobs,
        "statistic": float(test.statistic),
        "pvalue": float(test.pvalue),
        "pvalue_two_sided": float(trend.trend.pvalue),
        "pvalue_se": float(test.pvalue_se),
        "method": test.method,
    }
    for name in ("superiority", "win_odds"):
        row[name], _, row[f"{name}_lower"], row[f"{name}_upper"] = getattr(effect, name)
    row["fit_pvalue"] = float(order_fit.test.pvalue)
    row["fit_verdict"] = order_fit.verdict
    row["note"] = join_notes(
        other_way(spec, trend, effect, alpha),
        *data_notes(spec, analysis.is_ranked),
        which_test(spec, test, trend.pooled),
        test.note,
        AT_FLOOR if test.at_floor else "",
        AT_THE_PEAK if spec.shape.is_searched else "",
    )
    row["pooled_pvalue"] = row["pooled_two_sided_pvalue"] = np.nan
    if trend.is_across_strata:
        row["pooled_pvalue"] = float(trend.lead.pvalue)
        row["pooled_two_sided_pvalue"] = float(trend.two_sided.pvalue)
    return pd.DataFrame([row], pd.Index([spec.table.response.name], name="response"))
