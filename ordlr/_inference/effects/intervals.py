"""A share's interval, and the p-values that agree with it.

Each limit is the further of two. The *logit* limit is the delta method's. The *score* limit is
Wilson's (1927), for a share whose variance depends on where the truth lies. At a distance d from
the estimate, toward an end of the range that is D away, that variance is

    (V + (skew + V / D) d) (1 - d / D).

It starts at the estimated variance V, changes at the rate `skew`, and vanishes at the end. For a
binomial proportion this is exactly Wilson's interval. It keeps a width where V is 0, and never
reaches an end that the estimate has not.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.effects.measures import Scale

BELOW, ABOVE = -1, 1
_AS_GOOD_AS_NORMAL = 1e12  # degrees of freedom


class Share(NamedTuple):
    """An estimated share of wins.

    Attributes
    ----------
    error
        The standard error to report, which is NaN where the data show no variation.
    variance, df
        Those of the interval, with any allowance for small samples.
    skews
        How fast the variance grows `BELOW` and `ABOVE` the estimate. Without them the
        interval is the logit one.
    """

    estimate: float
    error: float = np.nan
    variance: float = 0.0
    df: float = np.inf
    skews: dict[int, float] | None = None

    def limits(self, alpha: float) -> tuple[float, float]:
        """Return the two-sided interval."""
        if np.isnan(self.estimate):
            return np.nan, np.nan
        lower = self.estimate - self._distance(BELOW, alpha / 2)
        upper = self.estimate + self._distance(ABOVE, alpha / 2)
        return lower, upper

    def reported(self, scale: Scale, alpha: float) -> list[float]:
        """Return the estimate, its standard error and its limits, on a measure's own scale."""
        estimate, lower, upper = scale.of_share(np.array([self.estimate, *self.limits(alpha)]))
        return [estimate, self.error * float(scale.slope(np.array(self.estimate))), lower, upper]

    def pvalue(self, margin: float, side: int) -> float:
        """Return the p-value of the claim that the truth lies on one side of a margin."""
        if np.isnan(self.estimate):
            return np.nan
        tail = self._tail(margin)
        return tail if side * (self.estimate - margin) > 0 else 1 - tail

    def _room(self, side: int) -> float:
        """Return how far the estimate is from an end of the range."""
        return 1 - self.estimate if side == ABOVE else self.estimate

    @property
    def logit_error(self) -> float:
        """The standard error on the logit scale."""
        if not self.variance:
            return 0.0
        return float(np.sqrt(self.variance) / (self.estimate * (1 - self.estimate)))

    @property
    def _tolerance(self) -> float:
        return float(thresholds.NEGLIGIBLE_SKEW * np.sqrt(self.variance))

    def _score_variance(self, side: int) -> Array:
        """Return the coefficients of that quadratic in d, the highest first."""
        assert self.skews is not None
        room = self._room(side)
        skew = self.skews[side]
        return np.array([-(skew + self.variance / room) / room, skew, self.variance])

    def _distance(self, side: int, tail: float) -> float:
        """Return how far one limit lies from the estimate."""
        if not self._room(side):
            return 0.0
        t = -special.stdtrit(min(self.df, _AS_GOOD_AS_NORMAL), tail)
        by_logit = special.expit(special.logit(self.estimate) + side * t * self.logit_error)
        distance = abs(float(by_logit) - self.estimate)
        if self.skews is None:
            return distance
        # The score limit solves d ** 2 = z ** 2 * variance(d).
        a, b, c = np.array([1, 0, 0]) - special.ndtri(tail) ** 2 * self._score_variance(side)
        root = np.sqrt(max(b**2 - 4 * a * c, 0.0))
        by_score = -2 * c / (b + root) if b > 0 else (root - b) / (2 * a)
        return max(distance, float(by_score) - self._tolerance)

    def _tail(self, margin: float) -> float:
        """Return the one-sided level at which a limit would lie at the margin."""
        side = ABOVE if margin > self.estimate else BELOW
        distance = abs(margin - self.estimate)
        if not distance:
            return 0.5
        if distance >= self._room(side):
            return 0.0
        tail = 0.0
        if self.variance:
            t = abs(special.logit(margin) - special.logit(self.estimate)) / self.logit_error
            tail = float(special.stdtr(min(self.df, _AS_GOOD_AS_NORMAL), -t))
        if self.skews is None:
            return tail
        distance += self._tolerance
        variance = np.polyval(self._score_variance(side), min(distance, self._room(side)))
        return (
            max(tail, float(special.ndtr(-distance / np.sqrt(variance)))) if variance > 0 else tail
        )
