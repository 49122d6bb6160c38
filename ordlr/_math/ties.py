"""Choices between figures that symmetry makes equal, and rounding does not.

Rounding differs between processors, so it must not choose. The first of the figures is taken.
"""

from typing import Any

import numpy as np

from ordlr._common.types import Array

TIE = 1e-9  # the relative gap between equal figures that were reached by different roundings
_TILT = 1e-6  # shared among thousands of entries, it is still well above rounding


def tied(values: Array, unit: float = 0.0) -> Array:
    """Make equal the entries of a vector that differ only by rounding.

    Gaps are measured against the entries' own size, or against `unit` if that is more.
    """
    order = np.argsort(values)
    rising = values[order]
    is_new = np.ones(values.size, dtype=bool)
    is_new[1:] = ~np.isclose(rising[1:], rising[:-1], rtol=TIE, atol=TIE * unit)
    levelled = np.empty_like(values)
    levelled[order] = rising[is_new][np.cumsum(is_new) - 1]
    return levelled


def tilt(size: int) -> Array:
    """Return factors that fall a hair from 1, so that a solver takes the first of tied columns."""
    return 1 - _TILT * np.arange(size) / size


def rounded_probability(pvalue: Any) -> Any:
    """Round a sum of exact probabilities, so that one in twenty is 0.05 and no more."""
    return np.vectorize(lambda p: min(float(f"{p:.12g}"), 1.0), otypes=[float])(pvalue)[()]
