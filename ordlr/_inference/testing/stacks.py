"""Tests of a stack of separate tables, each with the law of its own margins.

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
from ordlr._inference.fitted_table import NOT_CONVERGED, null_law_or_bound
from ordlr._inference.outcome import LAW_NOTES, Heading, Outcome, join_notes
from ordlr._inference.sampling.base import NullLaw
from ordlr._inference.testing import reliability
from ordlr._inference.testing.resampled_statistics import Fitter
from ordlr._inference.testing.statistics import G_SQUARED, Statistic, largest
from ordlr._math import work
from ordlr._math.fits import Fit
from ordlr._math.laws.mixture import BOUND, SIMULATED, mixture_pvalue
from ordlr._math.laws.orthant import exact_weights
from ordlr._math.orders.base import Order
from ordlr._math.orders.graphs import chain
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import compact, distinct_rows, margins, null_fit, occupied

# Tables that share their margins share a law, which is then worth finding precisely.
_MANY_ALIKE = 10
# Below this p-value exact weights cost less than a precise simulation.
_FAR_TAIL = 0.01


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

    def take(self, members: Array) -> "Stack":
        """Select tables by rising positions."""
        if members.size == len(self.tables):  # which keeps their fits
            return self
        return replace(self, tables=self.tables[members])

    def mirrored(self) -> "Stack":
        """Return the same tables, to be tested in the other direction."""
        return Stack(
            self.order, self.shape.mirrored(), np.ascontiguousarray(self.tables[:, :, ::-1])
        )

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
        by_cut = self.order.splits_by_cut(self.tables.shape[3])
        found = Referred(
            np.where(np.isnan(values), np.nan, 1.0),
            np.zeros(values.shape),
            np.zeros(n_tables),
            np.full(n_tables, "exact", dtype=object),
        )
        pending = occupied(values > 0, 0)
        if self.shape.is_chain:
            needed = np.flatnonzero(pending)
            for members, cells in compact(self.tables[needed, 0]):
                weights = _chain_weights(self.order, self.tables[needed, 0][cells])
                known = ~np.isnan(weights[:, 0])
                members = needed[members][known]
                weights = weights[known]
                if known.any():
                    found.pvalues[:, members] = mixture_pvalue(weights, values[:, members])
                    found.means[members] = weights @ np.arange(weights.shape[1])
                    pending[members] = False
        needed = np.flatnonzero(pending)
        keys = margins(self.tables[needed]).reshape(
            needed.size, *self.tables.shape[1:2], sum(self.tables.shape[2:])
        )
        if by_cut:  # the law depends only on which responses occur
            keys[:, :, self.tables.shape[2] :] = keys[:, :, self.tables.shape[2] :] > 0
        for members in (
            needed[own] for own in distinct_rows(keys.reshape(needed.size, keys[:1].size))
        ):
            own = values[:, members]
            law = _law_for(self.alternative(members[0]), own[0])
            found.pvalues[:, members] = law.pvalue(own)
            found.errors[:, members] = law.pvalue_se(own)
            found.means[members] = law.mean() * (law.method != BOUND)
            found.methods[members] = law.method
        return found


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


def asymptotic_tests(stack: Stack, statistic: Statistic, heading: Heading) -> Outcome:
    """Return every table's asymptotic test, with a caution if any misleads."""
    values = np.array([stack.values(statistic), stack.values(G_SQUARED)])
    pvalues, errors, means, methods = stack.refer(values)
    reasons = reliability.misleading(
        stack.null, means, (values[0], values[1]), (pvalues[0], pvalues[1])
    )
    n_sparse = np.count_nonzero(reliability.is_sparse(stack.null))
    note = join_notes(
        statistic.why_undefined if np.isnan(values[0, stack.converged]).any() else "",
        "" if stack.converged.all() else NOT_CONVERGED,
        (
            f"{n_sparse:,} table(s) have expected counts below 5, so their asymptotic p-values "
            "are rough."
        )
        if n_sparse
        else "",
        *(LAW_NOTES[method] for method in sorted(set(methods))),
    )
    caution = join_notes(
        *(
            f"In {np.count_nonzero(where):,} of {len(where):,} tables: {reason}"
            for reason, where in reasons.items()
            if where.any()
        )
    )
    return Outcome(heading, values[0], pvalues[0], errors[0], note=note, caution=caution)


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
    if (n_groups - 1) * (responses.shape[1] - 1) > work.FEW_CONSTRAINTS or copies > 50:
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
