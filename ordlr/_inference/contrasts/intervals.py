"""Simultaneous p-values and intervals, from estimates, errors and a law of max z²."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._math.laws.simulation import Law
from ordlr._math.tables import ratio

NO_Z = 1e-12  # what rounding leaves of a contrast that is zero


class Intervals(NamedTuple):
    """The columns of a contrast table, and the critical z."""

    columns: dict[str, Array]
    critical_value: float


def simultaneous_intervals(
    estimates: Array, methods: Sequence[tuple[Array, Law]], alpha: float, one_sided: bool
) -> Intervals:
    """Give each contrast its largest p-value and widest interval over the methods.

    A method is its standard errors and its law. A contrast with no positive standard
    error under one of them is NaN.
    """
    errors = np.array([method[0] for method in methods])
    errors[:, ~(errors > 0).all(axis=0) | np.isnan(estimates)] = np.nan
    z = ratio(estimates, errors)
    squares = squared(z, one_sided)
    laws = [method[1] for method in methods]
    pvalues = np.max([law.pvalue(row) for law, row in zip(laws, squares, strict=True)], axis=0)
    pvalues[np.isnan(z).any(axis=0)] = np.nan  # a law that is all at zero would call them 0
    critical = np.sqrt([law.isf(alpha) for law in laws])
    widths = critical[:, None] * errors
    widest = widths.argmax(axis=0), np.arange(estimates.size)
    width = widths[widest]
    columns = {
        "estimate": estimates,
        "std_err": errors[widest],
        "z": z[widest],
        "pvalue": pvalues,
        "ci_lower": estimates - width,
        "ci_upper": estimates + (width + np.inf if one_sided else width),
        "significant": pvalues <= alpha,
    }
    return Intervals(columns, float(critical.max()))


def squared(z: Array, one_sided: bool) -> Array:
    """Square each z. A one-sided law has an atom at zero, which rounding must not step off."""
    return np.where(z <= NO_Z, 0.0, z**2) if one_sided else z**2
