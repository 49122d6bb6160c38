"""How a feature is coded: as ramps between its knots, and by a centre and spread."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ordlr._common.types import Array

_SHARE_ERROR = 1e-12  # so that summed weights a hair below a level still reach it
_NORMAL_IQR = 1.349  # the interquartile range of a normal law, in standard deviations
_FARTHEST_SCORE = 5.0  # so that one stray value cannot turn a slope round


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


class FeatureScale(NamedTuple):
    """A median, and the smaller of the standard deviation and its estimate from the quartiles."""

    centre: float
    spread: float

    @classmethod
    def of(cls, values: Array, weights: Array) -> Self:
        """Return the scale of one feature's weighted values."""
        extent = np.ptp(values)
        if not extent:
            return cls(values[0], 1.0)
        shares = weights / weights.sum()
        relative = (values - shares @ values) / extent  # whose squares cannot overflow
        deviation = extent * np.sqrt(shares @ relative**2)
        lower, median, upper = weighted_quantiles(values, weights, np.array([0.25, 0.5, 0.75]))
        if upper > lower:
            return cls(median, min(deviation, (upper - lower) / _NORMAL_IQR))
        return cls(median, deviation)

    def scores(self, values: Array) -> Array:
        """Return standard scores, with the farthest drawn in."""
        scores: Array = (values - self.centre) / self.spread
        return scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
