"""The report's findings as one row."""

import numpy as np
import pandas as pd

from ordlr._inference.effects.measures import MEASURES
from ordlr._inference.outcome import AT_FLOOR, join_notes
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.effect_frames import AT_THE_PEAK
from ordlr._interface.report.findings import other_way
from ordlr._interface.report.heading import data_notes


def headline_frame(analysis: Analysis, alpha: float) -> pd.DataFrame:
    """Do the work of `OrderedLoglinearResults.summary_frame`."""
    spec = analysis.spec
    verdicts = analysis.verdicts
    detail = analysis.detail.verdicts
    test = verdicts.trend
    row = {
        "nobs": spec.table.nobs,
        "statistic": float(test.statistic),
        "pvalue": float(test.pvalue),
        "pvalue_two_sided": float(verdicts.two_sided.pvalue),
        "pvalue_se": float(test.pvalue_se),
        "method": test.method,
    }
    for name in ("superiority", "win_odds"):
        figures = analysis.superiority.reported(MEASURES[name].scale, alpha)
        row[name], _, row[f"{name}_lower"], row[f"{name}_upper"] = figures
    row["fit_pvalue"] = float(detail.goodness_of_fit.pvalue)
    row["fit_verdict"] = detail.on_the_order(alpha, detail.liberal_pvalue(alpha))
    row["note"] = join_notes(
        other_way(analysis, alpha),
        *data_notes(analysis),
        test.note,
        AT_FLOOR if test.at_floor else "",
        AT_THE_PEAK if spec.shape.is_searched else "",
    )
    row["pooled_pvalue"] = row["pooled_two_sided_pvalue"] = np.nan
    if verdicts.leads_across_strata:
        row["pooled_pvalue"] = float(verdicts.lead.pvalue)
        row["pooled_two_sided_pvalue"] = float(verdicts.lead_two_sided.pvalue)
    return pd.DataFrame([row], pd.Index([spec.table.response.name], name="response"))
