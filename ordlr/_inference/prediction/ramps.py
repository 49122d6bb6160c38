"""Features as ramps, each of which climbs from 0 to 1 between two neighbouring knots."""

from collections.abc import Sequence

import numpy as np

from ordlr._common.types import Array

_SHARE_ERROR = 1e-12  # so that summed weights a hair below a level still reach it


def weighted_quantiles(values: Array, weights: Array, levels: Array) -> Array:
    """Return the least value that has each share of the weight at or below it."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return np.asarray(values[order[np.searchsorted(shares, levels - _SHARE_ERROR)]])


def find_knots(values: Array, weights: Array, n_knots: int) -> Array:
    """Return a feature's distinct values, or its quantiles if there are more than `n_knots`."""
    distinct = np.unique(values)
    if distinct.size <= n_knots:
        return np.asarray(distinct)
    inner = weighted_quantiles(values, weights, np.linspace(0, 1, n_knots)[1:-1])
    return np.unique([distinct[0], *inner, distinct[-1]])


def ramps(values: Array, knots: Sequence[Array]) -> Array:
    """Return a column of ones, then every ramp of (n, features) values. They are flat outside."""
    n_ramps = [feature.size - 1 for feature in knots]
    starts = np.concatenate([feature[:-1] for feature in knots])
    ends = np.concatenate([feature[1:] for feature in knots])
    columns = np.ones((len(values), 1 + starts.size))
    climbed = np.repeat(values, n_ramps, axis=1).clip(starts, ends) - starts
    columns[:, 1:] = climbed / (ends - starts)
    return columns
