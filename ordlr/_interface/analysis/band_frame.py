"""The probability bands, labelled."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.checks import check_level
from ordlr._inference.effects.bands import bands
from ordlr._inference.fitted_table import FittedTable
from ordlr._input.tables.table import labelled_index
from ordlr._interface.analysis.specification import Specification
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import row_shares, tail_sums


def band_frame(spec: Specification, fit: FittedTable, alpha: float) -> pd.DataFrame:
    """Do the work of `OrderedLoglinearResults.probability_bands`."""
    table = spec.table
    # With an unknown peak, no comparison is known to hold.
    graph = Graph(len(table.group.levels), ()) if spec.shape.is_searched else spec.shape.graphs[0]
    lower, upper = bands(
        table.counts, graph, spec.decreasing, spec.sampling, check_level("alpha", alpha)
    )
    observed, fitted = (
        tail_sums(row_shares(means, np.nan)).clip(0, 1)
        for means in (table.counts, spec.restore(fit.fitted))
    )
    n_crossed = np.count_nonzero(lower > upper)
    lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
    lower, upper = np.fmin(lower, fitted), np.fmax(upper, fitted)
    columns: dict[str, Any] = {
        "observed": observed,
        "fitted": fitted,
        "lower": lower,
        "upper": upper,
    }
    cut = replace(
        table.response, name=f"{table.response.name} above", levels=table.response.levels[:-1]
    )
    frame = pd.DataFrame(
        {name: values.ravel() for name, values in columns.items()},
        labelled_index([*table.variables[:-1], cut]),
    )
    frame.attrs["note"] = ""
    if n_crossed:
        frame.attrs["note"] = (
            f"The limits cross in {n_crossed:,} place(s), which is evidence against the order. "
            "They were widened to the fit, but may not cover the truth. See "
            "test_goodness_of_fit(method='auto'), or try another shape=."
        )
    return frame
