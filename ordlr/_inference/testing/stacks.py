"""A stack of separate tables, each with the null distribution of its own margins.

A stack is (B, S, I, J), where S counts the sets of groups that a shape links.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.alternatives import make_alternative
from ordlr._inference.alternatives.base import Alternative
from ordlr._inference.alternatives.saturated import fit_strata
from ordlr._inference.fitted_table import FittedTable, null_law_or_bound, ordering_in_words
from ordlr._inference.sampling.base import NullLaw
from ordlr._inference.testing.statistics import Fitter, Statistic, largest
from ordlr._math import work
from ordlr._math.fits import Fit
from ordlr._math.laws.mixture import BOUND, EXACT, SIMULATED, mixture_pvalue
from ordlr._math.laws.orthant import exact_weights
from ordlr._math.orders.base import Order
from ordlr._math.orders.graphs import Graph, chain
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import compact, distinct_rows, margins, null_fit, occupied

# Tables that share their margins share a law, which is then worth finding precisely.
_MANY_ALIKE = 10
# Below this p-value exact weights cost less than a precise simulation.
_FAR_TAIL = 0.01
_MOST_CUTS = 50  # whose laws are convolved in a batch


class Referred(NamedTuple):
    """P-values and their errors for (statistics, B) values, and each table's law."""

    pvalues: Array
    errors: Array
    means: Array
    methods: Array


@dataclass(frozen=True, eq=False)
class Stack:
    """Tables to be tested against one order and shape."""

    order: Order
    shape: Shape
    tables: Array
    direction: str = "increasing"
    shape_words: str = ""

    def __len__(self) -> int:
        return len(self.tables)

    @property
    def graphs(self) -> tuple[Graph, ...]:
        """The comparisons of the shape, or of each peak that the data choose among."""
        return self.shape.graphs

    @property
    def counts(self) -> Array:
        """The tables, under the name that one table has."""
        return self.tables

    @property
    def ordering(self) -> str:
        """The alternative in words."""
        return ordering_in_words(self.order, self.direction, self.shape_words)

    def take(self, members: Array) -> "Stack":
        """Select tables by rising positions."""
        if members.size == len(self.tables):  # which keeps their fits
            return self
        return replace(self, tables=self.tables[members])

    @property
    def opposite(self) -> "Stack":
        """The same tables, to be tested in the other direction."""
        tables = np.ascontiguousarray(self.tables[:, :, ::-1])
        direction = "decreasing" if self.direction == "increasing" else "increasing"
        return replace(self, shape=self.shape.mirrored(), tables=tables, direction=direction)

    def fitted_table(self, index: int) -> FittedTable:
        """Return one table on its own."""
        words = {"direction": self.direction, "shape_words": self.shape_words}
        return FittedTable.of(self.alternative(index), **words)

    def alternative(self, index: int) -> Alternative:
        """Return one table's own alternative."""
        return make_alternative(self.order, self.shape, self.tables[index])

    @property
    def fitters(self) -> list[Fitter]:
        """The fit under each of the shape's graphs."""
        if not self.shape.is_searched:
            return [partial(fit_strata, self.order, self.shape.graphs[0])]
        pairs = zip(self.shape.graphs, self.shape.peaks, strict=True)
        return [
            partial(_fit_if_peak_is_live, partial(fit_strata, self.order, graph), peak)
            for graph, peak in pairs
        ]

    @cached_property
    def fits(self) -> list[Fit]:
        """Every table's fit under each graph."""
        return [fit(self.tables) for fit in self.fitters]

    @cached_property
    def converged(self) -> Array:
        """Which tables' fits passed their check."""
        return np.asarray(np.all([fit.converged for fit in self.fits], axis=0))

    @cached_property
    def null(self) -> Array:
        """The fits under homogeneity."""
        return null_fit(self.tables)

    def values(self, statistic: Statistic) -> Array:
        """Return each table's statistic, NaN where undefined or where a fit failed."""
        return largest(statistic, self.tables, self.fits)

    def refer(self, values: Array) -> Referred:
        """Refer (statistics, B) values to the law of each table's own margins."""
        n_tables = len(self.tables)
        referred = Referred(
            pvalues=np.where(np.isnan(values), np.nan, 1.0),
            errors=np.zeros(values.shape),
            means=np.zeros(n_tables),
            methods=np.full(n_tables, EXACT, dtype=object),
        )
        pending = np.flatnonzero(occupied(values > 0, 0))
        if self.shape.is_chain:
            pending = self._refer_in_batches(values, pending, referred)
        for alike in self._sharing_a_law(pending):
            members = pending[alike]
            law = _law_for(self.alternative(members[0]), values[0, members])
            referred.pvalues[:, members] = law.pvalue(values[:, members])
            referred.errors[:, members] = law.pvalue_se(values[:, members])
            referred.means[members] = 0.0 if law.method == BOUND else law.mean()
            referred.methods[members] = law.method
        return referred

    def _refer_in_batches(self, values: Array, pending: Array, referred: Referred) -> Array:
        """Fill in the small tables, whose exact weights are found together. Return the others."""
        tables = self.tables[pending, 0]
        is_left = np.ones(pending.size, dtype=bool)
        for places, cells in compact(tables):
            weights = _chain_weights(self.order, tables[cells])
            is_known = ~np.isnan(weights[:, 0])
            if not is_known.any():
                continue
            members = pending[places[is_known]]
            weights = weights[is_known]
            referred.pvalues[:, members] = mixture_pvalue(weights, values[:, members])
            referred.means[members] = weights @ np.arange(weights.shape[1])
            is_left[places[is_known]] = False
        return np.asarray(pending[is_left])

    def _sharing_a_law(self, members: Array) -> list[Array]:
        """Return the places, among some tables, of each set that has one null distribution."""
        _, n_sets, n_groups, n_responses = self.tables.shape
        keys = margins(self.tables[members]).reshape(members.size, n_sets, n_groups + n_responses)
        if self.order.splits_by_cut(n_responses):  # the law depends only on which responses occur
            keys[:, :, n_groups:] = keys[:, :, n_groups:] > 0
        return distinct_rows(keys.reshape(members.size, keys[:1].size))


def _law_for(alternative: Alternative, statistics: Array) -> NullLaw:
    """Return the law of some tables' statistics, as precisely as their own p-values need."""
    if statistics.size >= _MANY_ALIKE:
        return null_law_or_bound(alternative)
    effort = replace(work.IN_A_STACK, statistics=tuple(statistics[statistics > 0]))
    simulated = replace(effort, exact_budget=0.0)
    glimpse = null_law_or_bound(alternative, replace(simulated, budget=0.0))
    if glimpse.method != SIMULATED:
        return glimpse
    is_far_out = (glimpse.pvalue(statistics) < _FAR_TAIL).any()
    return null_law_or_bound(alternative, effort if is_far_out else simulated)


def _fit_if_peak_is_live(fit: Fitter, peak: int, tables: Array) -> Fit:
    """Give the null fit, which never wins, to the tables whose peak is an empty group."""
    fitted, converged = fit(tables)
    empty = ~tables[:, :, peak].any(axis=(1, 2))
    fitted[empty] = null_fit(tables[empty])
    return Fit(fitted, converged)


def _chain_weights(order: Order, tables: Array) -> Array:
    """Return (B, I, J) tables' exact weights, as a row of NaN where they are not batched."""
    n_tables, n_groups, n_responses = tables.shape
    totals = tables.sum(axis=(1, 2))[:, None]
    groups = tables.sum(axis=2) / totals
    responses = tables.sum(axis=1) / totals
    copies = 1
    if order.splits_by_cut(n_responses):
        responses = np.full((n_tables, 2), 0.5)
        copies = n_responses - 1
    if (n_groups - 1) * (responses.shape[1] - 1) > work.FEW_CONSTRAINTS or copies > _MOST_CUTS:
        return np.full((n_tables, 1), np.nan)
    _, firsts, which = np.unique(
        np.hstack([groups, responses]), axis=0, return_index=True, return_inverse=True
    )
    weights = one = exact_weights(
        *order.null_covariance(chain(n_groups), groups[firsts], responses[firsts])
    )
    for _ in range(copies - 1):
        shifted = [
            np.pad(weights * one[:, [df]], ((0, 0), (df, n_groups - 1 - df)))
            for df in range(n_groups)
        ]
        weights = np.sum(shifted, axis=0)
    by_table: Array = weights[which.ravel()]
    return by_table
