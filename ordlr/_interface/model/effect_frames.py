"""Effect sizes and probability bands, labelled."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ordlr._inference.effects.bands import bands
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.pairs import MEASURES
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import join_notes
from ordlr._input.table import labelled_index
from ordlr._interface.model.result_frames import index_in_order
from ordlr._interface.model.specification import Specification
from ordlr._math.checks import check_choice, check_flag, check_level
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import row_shares, tail_sums

AT_THE_PEAK = "Effects follow the estimated peak, and their intervals do not allow for that search."

_COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper"]


def effects_of(spec: Specification, fit: FittedTable, measure: str, alpha: float) -> Effects:
    """Set up one measure of effect for a table."""
    chosen = MEASURES[check_choice("measure", measure, MEASURES)]
    graph = spec.turn(fit.graph)
    return Effects(
        spec.table.counts,
        graph,
        spec.decreasing,
        spec.sampling,
        chosen,
        check_level("alpha", alpha),
    )


def effect_frame(
    spec: Specification,
    fit: FittedTable,
    measure: str,
    against: str,
    by_stratum: bool,
    alpha: float,
) -> pd.DataFrame:
    """Do the work of `OrderedLoglinearResults.effect_sizes`."""
    table, whole = spec.table, effects_of(spec, fit, measure, alpha)
    pairs, labels = (
        list(whole.pairs(check_choice("against", against, ("first", "previous")))),
        table.group.labels,
    )
    names = [f"{labels[higher]} vs {labels[lower]}" for lower, higher in pairs]
    with_overall = int(table.counts.any(axis=(0, 2)).sum()) > 2
    names += ["overall"] * with_overall

    def rows(effects: Effects) -> list[list[float]]:
        if not effects.counts.any():
            return [[np.nan] * 4] * len(names)
        shares = [effects.of_pair(*pair) for pair in pairs] + (
            [effects.overall()] if with_overall else []
        )
        return [share.reported(effects.measure) for share in shares]

    if check_flag("by_stratum", by_stratum) and table.strata:
        figures = [
            row for stratum in range(len(table.counts)) for row in rows(whole.within(stratum))
        ]
        keys = list(product(*(variable.levels for variable in table.strata), names))
        index = index_in_order(
            keys, [*(variable.name for variable in table.strata), table.group.name]
        )
    else:
        figures, index = rows(whole), pd.Index(names, name=table.group.name)
    frame = pd.DataFrame(figures, index, _COLUMNS, dtype=float)
    frame.attrs["note"] = join_notes(
        "An estimate is NaN where no pair of subjects counts toward it."
        * bool(frame["estimate"].isna().any()),
        (
            "A standard error is NaN where the data show no variation; its interval is of the "
            "score type."
        )
        * bool((frame["std_err"].isna() & frame["estimate"].notna()).any()),
        AT_THE_PEAK * spec.shape.is_searched,
    )
    return frame


def band_frame(spec: Specification, fit: FittedTable, alpha: float) -> pd.DataFrame:
    """Do the work of `OrderedLoglinearResults.probability_bands`."""
    table = spec.table
    # With an unknown peak, no comparison is known to hold.
    graph = Graph(len(table.group.levels), ()) if spec.shape.is_searched else spec.shape.graphs[0]
    lower, upper = bands(
        table.counts, graph, spec.decreasing, spec.sampling, check_level("alpha", alpha)
    )
    observed, fitted = (
        tail_sums(row_shares(own, np.nan)).clip(0, 1)
        for own in (table.counts, spec.restore(fit.fitted))
    )
    n_crossed = np.count_nonzero(lower > upper)
    lower, upper = (
        np.fmin(np.minimum(lower, upper), fitted),
        np.fmax(np.maximum(lower, upper), fitted),
    )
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
    frame.attrs["note"] = (
        f"The limits cross in {n_crossed:,} place(s), which is evidence against the order. They "
        "were widened to the fit, but may not cover the truth. See "
        "test_goodness_of_fit(method='auto'), or try another shape=."
    ) * bool(n_crossed)
    return frame
