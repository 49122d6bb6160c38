"""The labelled tables that the results and the report share."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.checks import check_level, group_order
from ordlr._inference.alternatives.saturated import live_strata
from ordlr._inference.contrasts.families import name_run
from ordlr._inference.effects.bands import bands
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.testing.driver import run
from ordlr._inference.testing.homogeneity import Homogeneity
from ordlr._inference.testing.statistics import DIVERGENCE_KINDS, Statistic
from ordlr._input.tables.table import labelled_index
from ordlr._interface.analysis.specification import Specification
from ordlr._math.divergence import PowerDivergence, get_divergences
from ordlr._math.laws.mixture import EXACT
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import row_shares, tail_sums

PAPER_LAMBDAS = (-1.5, -1.0, -0.5, 0.0, 2 / 3, 1.0, 1.5, 2.0)


def divergence_frame(fit: FittedTable, lambdas: Any) -> pd.DataFrame:
    """Tabulate T and S with their asymptotic p-values."""
    divergences = get_divergences(lambdas)
    columns, errors = {}, {}
    for kind in DIVERGENCE_KINDS:
        # The frame has no place for each test's notes; see `divergence_caution`.
        tests = [Homogeneity(Statistic(kind, own)).large_sample(fit) for own in divergences]
        columns[kind] = [t.statistic for t in tests]
        columns[f"{kind}_pvalue"] = [t.pvalue for t in tests]
        if fit.null_law and fit.null_law.method != EXACT:
            errors[f"{kind}_pvalue_se"] = [test.pvalue_se for test in tests]
    index = [d.lambda_ if isinstance(d, PowerDivergence) else d for d in divergences]
    return pd.DataFrame(columns | errors, pd.Index(index, name="lambda"), dtype=float)


def divergence_caution(fit: FittedTable, lambdas: Any) -> str:
    """Say if T misleads at one of the usual lambdas.

    Far from 0 a lambda is expected to be sensitive, which is what the table is there to show.
    """
    powers = (d for d in get_divergences(lambdas) if isinstance(d, PowerDivergence))
    usual = (divergence for divergence in powers if 0 <= divergence.lambda_ <= 1)
    cautions = (
        run(Homogeneity(Statistic("T", divergence)), fit, "asymptotic").caution
        for divergence in usual
    )
    return next(filter(None, cautions), "")


def odds_ratio_frame(spec: Specification, fit: FittedTable) -> pd.DataFrame:
    """Tabulate the order's odds ratios, stratum by stratum in the user's order."""
    table = spec.table
    order = spec.order
    turn = group_order(spec.direction)
    strata = list(product(*(variable.levels for variable in table.strata)))
    group_labels = table.group.labels[turn]
    response_labels = table.response.labels
    index, parts = [], []
    for stratum in live_strata(fit.counts, fit.graph):
        counts = fit.counts[stratum.cells]
        fitted = fit.fitted[stratum.cells]
        graph = stratum.graph
        values = (
            order.odds_ratios(counts, graph),
            order.odds_ratios(fitted, graph),
            order.active(fitted, graph),
        )
        parts.append([part[turn].ravel() for part in values])
        pairs = stratum.rows[graph.edges][turn]
        groups = [f"{group_labels[high]} vs {group_labels[low]}" for low, high in pairs]
        low, high = (
            [name_run([response_labels[j] for j in stratum.columns[cut > 0]]) for cut in side]
            for side in order.sides(stratum.columns.size)
        )
        cuts = [f"{above} vs {below}" for below, above in zip(low, high, strict=True)]
        levels = strata[stratum.number * len(strata) // len(fit.counts)]
        index += [(*levels, pair, cut) for pair in groups for cut in cuts]
    names = [variable.name for variable in table.variables]
    data = map(np.concatenate, zip(*parts, strict=True))
    return pd.DataFrame(
        dict(zip(("observed", "fitted", "active"), data, strict=True)), index_in_order(index, names)
    )


def index_in_order(rows: list[tuple[Any, ...]], names: list[Any]) -> pd.MultiIndex:
    """Return an index whose levels, in order of appearance, keep lookups free of warnings."""
    by_level = (pd.Index(level, tupleize_cols=False) for level in zip(*rows, strict=True))
    codes, levels = zip(*map(pd.factorize, by_level), strict=True)
    return pd.MultiIndex(levels, codes, names=names)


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
