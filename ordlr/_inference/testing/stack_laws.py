"""Asymptotic p-values for a stack, in which each table has the law of its own margins."""

import numpy as np

from ordlr._inference.alternative import Saturated
from ordlr._inference.fitted_table import null_law_or_bound
from ordlr._math.laws.cones import EXACT_LIMIT
from ordlr._math.laws.mixture import mixture_pvalue
from ordlr._math.laws.orthant import exact_weights
from ordlr._math.orders.base import Order
from ordlr._math.tables import compact
from ordlr._math.types import Array


def local_pvalues(order: Order, stack: Array, values: Array) -> tuple[Array, Array, set[str]]:
    """Refer (statistics, B) values to the law of each table's own margins.

    Returns p-values, their standard errors, and how any inexact laws were found.
    """
    pvalues = np.where(np.isnan(values), np.nan, 1.0)
    errors, methods = np.zeros(values.shape), set()
    needed = np.flatnonzero((values > 0).any(axis=0))
    for members, cells in compact(stack[needed]):
        tables, members = stack[needed][cells], needed[members]
        margins = [tables.sum(axis=2)]
        if not order.law_is_chain(tables.shape[2]):
            margins.append(tables.sum(axis=1))
        _, firsts, which = np.unique(
            np.hstack(margins), axis=0, return_index=True, return_inverse=True
        )
        weights, which = _exact_null_weights(order, tables[firsts]), which.ravel()
        pvalues[:, members] = mixture_pvalue(weights[which], values[:, members])
        for index in np.flatnonzero(np.isnan(weights[:, 0])):
            law = null_law_or_bound(Saturated(order, tables[firsts[[index]]]))
            alike = members[which == index]
            pvalues[:, alike] = law.pvalue(values[:, alike])
            errors[:, alike] = law.pvalue_se(values[:, alike])
            methods.add(law.method)
    return pvalues, errors, methods


def _exact_null_weights(order: Order, tables: Array) -> Array:
    """Return each table's weights, as a row of NaN where they cannot be exact."""
    n_tables, n_groups, n_responses = tables.shape
    totals = tables.sum(axis=(1, 2))[:, None]
    groups, responses, copies = tables.sum(axis=2) / totals, tables.sum(axis=1) / totals, 1
    if order.law_is_chain(n_responses):
        responses, copies = np.full((n_tables, 2), 0.5), n_responses - 1
    if (n_groups - 1) * (responses.shape[1] - 1) > EXACT_LIMIT:
        return np.full((n_tables, 1), np.nan)
    weights = one = exact_weights(*order.null_covariance(groups, responses))
    for _ in range(copies - 1):
        shifted = [
            np.pad(weights * one[:, [df]], ((0, 0), (df, n_groups - 1 - df)))
            for df in range(n_groups)
        ]
        weights = np.sum(shifted, axis=0)
    return weights
