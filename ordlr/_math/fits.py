"""What every kind of fit shares: its record, the solvers' layout, and exact limits."""

from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._math.tables import row_totals

# The absolute error of a probability that is a difference of cumulative ones.
PROBABILITY_ROUNDING = 1e-14
_SOLVER_ERROR = 1e-10  # relative to a fitted count


class Fit(NamedTuple):
    """Expected counts for a stack of tables."""

    fitted: Array
    converged: Array  # one flag per table


def snap_to_limits(fitted: Array, counts: Array, null: Array) -> Array:
    """Replace a fit that is the null fit or the data, up to rounding, by it exactly.

    A p-value jumps to 1 at a statistic of zero, so that zero must be exact.
    """
    rounding = PROBABILITY_ROUNDING * row_totals(counts)
    for limit in (counts, null):
        differs = np.abs(fitted - limit) > _SOLVER_ERROR * limit + rounding * (limit > 0)
        same = ~differs.reshape(len(fitted), -1).any(axis=1)
        fitted[same] = limit[same]
    return fitted


def tables_last(stack: Array) -> Array:
    """Flatten (B, ...) tables to the solvers' (cells, B) layout."""
    return np.ascontiguousarray(stack.reshape(len(stack), -1).T)
