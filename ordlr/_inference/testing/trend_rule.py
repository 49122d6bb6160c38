"""Which statistic a table's trend test uses, and how its p-value is found.

This is the whole rule, for one table and for a stack. It reads only the margins, so it cannot
favour a result. The first line that fits a table decides:

====================================================  ===========================
complete pairs with two responses                     `MCNEMAR`
a measurement                                         `RANKS`
no small counts, and a law that can be found          `LIMIT`
no small counts                                       `RANKS`
small strata that bias a smaller formula              `POOLED`
too large to permute                                  `RANKS`
subjects that can be permuted                         `CONDITIONAL`
small strata                                          `POOLED`
anything else: fractional counts, or a design         `ROUGH_LIMIT`
====================================================  ===========================
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.alternatives.saturated import needs_pivoting
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.testing import reliability
from ordlr._inference.testing.stacks import Stack
from ordlr._math import work
from ordlr._math.orders.base import Order
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import are_whole, live_sizes


class TrendMethod(IntEnum):
    """A statistic, with the source of its p-value."""

    LIMIT = 0  # T at lambda 2/3 and its asymptotic law
    CONDITIONAL = 1  # G-squared, given the margins
    ROUGH_LIMIT = 2  # G-squared and its asymptotic law
    POOLED = 3  # the largest Mantel statistic
    RANKS = 4  # Wilcoxon's, Jonckheere's or van Elteren's statistic
    MCNEMAR = 5  # the pairs that rose, among those that changed


def trend_method(fit: FittedTable) -> TrendMethod:
    """Return the method that the rule gives a table."""
    alternative = fit.alternative
    dimension = None if alternative.saturated else alternative.dimension
    methods = choose_methods(
        fit.expected,
        alternative.order,
        alternative.graphs,
        fit.can_shuffle,
        dimension,
        is_independent=fit.sampling.is_independent,
        is_paired=fit.sampling.pair_counts() is not None,
    )
    return TrendMethod(int(methods))


def stack_methods(stack: Stack) -> Array:
    """Return the `TrendMethod` that the rule gives each table."""
    can_permute = np.asarray(are_whole(stack.tables).all(axis=(1, 2, 3)))
    return choose_methods(stack.null, stack.order, stack.graphs, can_permute)


def is_asymptotic(methods: Array) -> Array:
    """Tell which methods refer the order's statistic to its limit."""
    return np.isin(methods, (TrendMethod.LIMIT, TrendMethod.ROUGH_LIMIT))


def choose_methods(
    expected: Array,
    order: Order,
    graphs: Sequence[Graph],
    can_permute: Array | bool,
    formula_dimension: int | None = None,
    is_independent: bool = True,
    is_paired: bool = False,
) -> Array:
    """Return the `TrendMethod` of each table, from its (..., S, I, J) expected counts.

    `formula_dimension` counts the association's parameters in a smaller formula.
    """
    is_saturated = formula_dimension is None
    # A design's law is always simulated, so a closed form saves it nothing.
    constraints = _iterative_constraints(expected, order, graphs, is_saturated and is_independent)
    in_the_law = constraints if formula_dimension is None else formula_dimension * len(graphs)
    is_well_filled = ~reliability.needs_conditioning(expected)
    is_too_large = (constraints > thresholds.MOST_PERMUTED_CONSTRAINTS) | (
        np.count_nonzero(expected, axis=(-3, -2, -1)) > thresholds.MOST_PERMUTED_CELLS
    )
    is_too_large = is_too_large | (needs_pivoting(order, expected) & (constraints > 0))
    rule = [
        (is_paired & (live_sizes(expected.sum(axis=-3))[1] == 2), TrendMethod.MCNEMAR),
        (is_measurement(expected), TrendMethod.RANKS),
        (is_well_filled & (in_the_law <= work.MOST_CONSTRAINTS), TrendMethod.LIMIT),
        (is_well_filled, TrendMethod.RANKS),
        (reliability.strata_bias_association(expected) & (not is_saturated), TrendMethod.POOLED),
        (is_too_large, TrendMethod.RANKS),
        (can_permute, TrendMethod.CONDITIONAL),
        (reliability.strata_need_conditioning(expected), TrendMethod.POOLED),
    ]
    conditions, methods = zip(*rule, strict=True)
    return np.asarray(np.select(np.broadcast_arrays(*conditions), methods, TrendMethod.ROUGH_LIMIT))


def is_measurement(expected: Array) -> Array:
    """Tell which responses have many values, with few subjects of a group at each."""
    pooled = expected.sum(axis=-3)
    n_groups, n_values = live_sizes(pooled)
    is_thin = pooled.sum(axis=(-2, -1)) < thresholds.SMALL_EXPECTED * n_groups * n_values
    return np.asarray((n_values > thresholds.MOST_GRADES) & is_thin)


def _iterative_constraints(
    expected: Array, order: Order, graphs: Sequence[Graph], may_be_closed: bool
) -> Array:
    """Count the constraints of all the strata and peaks whose fit has no closed form."""
    n_groups, n_responses = live_sizes(expected)
    degrees = reliability.degrees(expected)
    if may_be_closed and len(graphs) == 1 and graphs[0].is_chain:
        degrees = np.where(order.has_closed_form(n_groups, n_responses), 0, degrees)
    # A shape can have more comparisons than the chain of its groups.
    comparisons = sum(max(len(graph.edges) / max(graph.size - 1, 1), 1) for graph in graphs)
    return np.asarray(degrees.sum(axis=-1) * comparisons)
