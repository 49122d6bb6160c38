"""A share's interval, and the p-values that agree with it.

Each limit is the further of two. The *logit* limit is the textbook's, by the delta method. It takes
the variance at the estimate, which is too small when events are few. The *score* limit takes it at
the limit itself; see `score_limits`. A margin's p-value is the level at which a limit would lie at
the margin, so the test and the interval always agree.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ordlr._inference import thresholds
from ordlr._inference.effects.measures import Scale
from ordlr._inference.effects.score_limits import Band, Critical

BELOW, ABOVE = -1, 1
_AS_GOOD_AS_NORMAL = 1e12  # degrees of freedom
_AT_THE_ESTIMATE = 1e-14  # a distance between shares that is mere rounding
_PRECISE_Z = 1e-10
_FIRST_Z = 1.0  # where a search starts, if there is no better guess
LARGEST_Z = 37.0  # beyond which a normal tail underflows

# Takes a side, the critical values, and the distances among which it does not matter.
Limit = Callable[[int, Critical, Band], float]


class Estimate(NamedTuple):
    """An effect with its standard error and its confidence limits."""

    value: float
    error: float
    lower: float
    upper: float

    def on(self, scale: Scale) -> "Estimate":
        """Take a share of wins to a measure's own scale."""
        value, lower, upper = scale.of_share(np.array([self.value, self.lower, self.upper]))
        return Estimate(value, self.error * float(scale.slope(np.array(self.value))), lower, upper)


class Share(NamedTuple):
    """An estimated share of wins.

    Attributes
    ----------
    error
        The standard error to report, which is NaN where the data show no variation.
    variance, df
        Those of the interval, with any allowance for small samples.
    score_limits
        One for each way in which the data could have come from another share.
    excess
        How many times as far as the score limits the logit ones may reach.
    """

    estimate: float
    error: float = np.nan
    variance: float = 0.0
    df: float = np.inf
    score_limits: Sequence[Limit] = ()
    excess: float = np.inf

    def limits(self, alpha: float) -> tuple[float, float]:
        """Return the two-sided interval."""
        if np.isnan(self.estimate):
            return np.nan, np.nan
        critical = self._critical(alpha / 2)
        lower = self.estimate - self._distance(BELOW, critical)
        upper = self.estimate + self._distance(ABOVE, critical)
        return lower, upper

    def reported(self, scale: Scale, alpha: float) -> Estimate:
        """Return the estimate, its standard error and its limits, on a measure's own scale."""
        return Estimate(self.estimate, self.error, *self.limits(alpha)).on(scale)

    def pvalue(self, margin: float, side: int) -> float:
        """Return the p-value of the claim that the truth lies on one side of a margin."""
        if np.isnan(self.estimate):
            return np.nan
        tail = float(special.ndtr(-self.distance_in_errors(margin)))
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

    def _critical(self, tail: float) -> Critical:
        t = -special.stdtrit(min(self.df, _AS_GOOD_AS_NORMAL), tail)
        return Critical(float(-special.ndtri(tail)), float(t))

    def _distance(self, side: int, critical: Critical) -> float:
        """Return how far one limit lies from the estimate."""
        if not self._room(side):
            return 0.0
        shift = side * critical.t * self.logit_error
        by_logit = self._distance_of(shift)
        negligible = thresholds.NEGLIGIBLE_SKEW * np.sqrt(self.variance)
        # Any score limit in this band leaves the logit limit as it is.
        nearest = self._distance_of(shift / self.excess) if np.isfinite(self.excess) else -1.0
        band = nearest, by_logit + negligible
        found = [limit(side, critical, band) for limit in self.score_limits]
        by_score = max((abs(limit - self.estimate) for limit in found), default=0.0)
        if by_score < nearest:
            shift = special.logit(self.estimate + side * by_score) - special.logit(self.estimate)
            return self._distance_of(self.excess * shift)
        return float(max(by_logit, by_score - negligible))

    def _distance_of(self, shift: float) -> float:
        """Return how far the estimate moves for a shift in its logit."""
        return abs(float(special.expit(special.logit(self.estimate) + shift)) - self.estimate)

    def distance_in_errors(self, margin: float, precision: float = _PRECISE_Z) -> float:
        """Return the critical z at which a limit would lie at the margin."""
        side = ABOVE if margin > self.estimate else BELOW
        distance = abs(margin - self.estimate)
        if distance <= _AT_THE_ESTIMATE:
            return 0.0

        @cache
        def overshoot(z: float) -> float:
            critical = self._critical(float(special.ndtr(-z)))
            return self._distance(side, critical) - distance if z else -distance

        # The logit limit's own z is the answer, unless a score limit moves it.
        z = _FIRST_Z
        if self.variance:
            t = abs(special.logit(margin) - special.logit(self.estimate)) / self.logit_error
            z = min(LARGEST_Z, -special.ndtri(special.stdtr(min(self.df, _AS_GOOD_AS_NORMAL), -t)))
        if abs(overshoot(z)) <= _AT_THE_ESTIMATE:
            return float(z)
        below = 0.0
        while overshoot(z) < 0:
            if z == LARGEST_Z:
                return np.inf
            below, z = z, min(2 * z + _FIRST_Z, LARGEST_Z)
        return float(optimize.brentq(overshoot, below, z, xtol=precision))
