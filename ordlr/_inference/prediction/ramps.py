"""Features as ramps, each of which climbs from 0 to 1 between two neighbouring knots."""

from collections.abc import Sequence

import numpy as np

from ordlr._math.types import Array

_ROUNDING = 1e-12


def find_knots(values: Array, weights: Array, n_knots: int) -> Array:
    """Return a feature's distinct values, or its quantiles if there are more than `n_knots`."""
    distinct, codes = np.unique(values, return_inverse=True)
    if distinct.size <= n_knots:
        return np.asarray(distinct)
    shares = np.cumsum(np.bincount(codes, weights)) / weights.sum()
    inner = np.searchsorted(shares, np.linspace(0, 1, n_knots)[1:-1] - _ROUNDING)
    return np.asarray(distinct[np.unique([0, *inner, distinct.size - 1])])


def ramps(values: Array, knots: Sequence[Array]) -> Array:
    """Return a column of ones, then every ramp of (n, features) values. They are flat outside."""
    n_ramps = [feature.size - 1 for feature in knots]
    starts = np.concatenate([feature[:-1] for feature in knots])
    ends = np.concatenate([feature[1:] for feature in knots])
    columns = np.ones((len(values), 1 + starts.size))
    climbed = np.repeat(values, n_ramps, axis=1).clip(starts, ends) - starts
    columns[:, 1:] = climbed / (ends - starts)
    return columns
