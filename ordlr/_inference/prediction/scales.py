"""A feature's centre and spread, such that a long tail or a stray value does not set them."""

from typing import NamedTuple, Self

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.prediction.ramps import weighted_quantiles

_NORMAL_IQR = 1.349  # the interquartile range of a normal law, in standard deviations
_FARTHEST_SCORE = 5.0  # so that one stray value cannot turn a slope round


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
