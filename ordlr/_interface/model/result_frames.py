"""The labelled tables that the results and the report share."""

from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from ordlr._inference.contrasts.families import name_run
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.testing.asymptotic import observed_statistic
from ordlr._inference.testing.statistics import DIVERGENCE_KINDS, Statistic
from ordlr._interface.model.specification import Specification
from ordlr._math.checks import group_order
from ordlr._math.divergence import PowerDivergence, get_divergences
from ordlr._math.tables import comparable_strata

PAPER_LAMBDAS = (-1.5, -1.0, -0.5, 0.0, 2 / 3, 1.0, 1.5, 2.0)


def divergence_frame(fit: FittedTable, lambdas: Any) -> pd.DataFrame:
    """Tabulate T and S with their asymptotic p-values."""
    divergences, law = get_divergences(lambdas), fit.null_law
    columns, errors = {}, {}
    for kind in DIVERGENCE_KINDS:
        values = np.array([observed_statistic(fit, Statistic(kind, d))[0] for d in divergences])
        columns[kind], columns[f"{kind}_pvalue"] = values, law.pvalue(values)
        if len(law.errors):
            errors[f"{kind}_pvalue_se"] = law.pvalue_se(values)
    index = [d.lambda_ if isinstance(d, PowerDivergence) else d for d in divergences]
    return pd.DataFrame(columns | errors, pd.Index(index, name="lambda"))


def odds_ratio_frame(spec: Specification, fit: FittedTable) -> pd.DataFrame:
    """Tabulate the order's odds ratios, stratum by stratum in the user's order."""
    table, order, turn = spec.table, spec.order, group_order(spec.direction)
    strata = list(product(*(variable.levels for variable in table.strata)))
    group_labels, response_labels = table.group.labels[turn], table.response.labels
    index, parts = [], []
    for stratum, rows, columns in comparable_strata(fit.counts):
        counts, fitted = (t[stratum][np.ix_(rows, columns)] for t in (fit.counts, fit.fitted))
        values = order.odds_ratios(counts), order.odds_ratios(fitted), order.active(fitted)
        parts.append([part[turn].ravel() for part in values])
        groups = [f"{group_labels[b]} vs {group_labels[a]}" for a, b in pairwise(rows)][turn]
        low, high = (
            [name_run([response_labels[j] for j in columns[cut > 0]]) for cut in side]
            for side in order.sides(columns.size)
        )
        cuts = [f"{above} vs {below}" for below, above in zip(low, high, strict=True)]
        index += [(*strata[stratum], pair, cut) for pair in groups for cut in cuts]
    names = [variable.name for variable in table.variables]
    data = map(np.concatenate, zip(*parts, strict=True))
    # Levels in order of appearance keep lookups by label free of sorting warnings.
    codes, levels = zip(
        *(pd.factorize(pd.Index(level, tupleize_cols=False)) for level in zip(*index, strict=True)),
        strict=True,
    )
    return pd.DataFrame(
        dict(zip(("observed", "fitted", "active"), data, strict=True)),
        pd.MultiIndex(levels, codes, names=names),
    )
