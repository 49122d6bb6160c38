"""Exact distributions of counts: 2 by 2 tables given their margins, and binomial limits.

The tables are (strata, 2, 2), and their statistic is the total of their last cells.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.optimize import elementwise

from ordlr._common.types import Array
from ordlr._math.tables import ratio

# Past this variance the normal law is as good, and the list of values is too long.
_LARGE_VARIANCE = 1e5
_WIDEST = 38  # standard deviations, beyond which a probability underflows
_LEAST_TO_TILT = 1e-200  # a smaller chance has too few listed neighbours
_UNDERFLOW = 1e-300
_POISSON_TAIL = 250  # further values, for a small mean whose tail is not normal
_RELATIVE_ERROR = 1e-6  # of the probability below a quantile that passes its check


class Conditional(NamedTuple):
    """The observed total, its moments, and its values' chances unless they are too many."""

    observed: float
    mean: float
    variance: float
    values: Array
    chances: Array

    def tails(self) -> tuple[float, float]:
        """Return the chances of at least, and of at most, the observed total."""
        if not self.values.size:
            excess = np.array([1, -1]) * (self.observed - self.mean) - 0.5
            upper, lower = special.ndtr(-excess / np.sqrt(self.variance))
            return upper, lower
        at_least = self.chances[self.values >= self.observed].sum()
        at_most = self.chances[self.values <= self.observed].sum()
        return at_least, at_most

    def limit(self, tail: float, side: int) -> tuple[float, float]:
        """Return an exact limit of the common log odds ratio, and the total expected there.

        `side` is -1 for the lower one. Both are NaN where the listed values do not reach.
        """
        here = self.values == self.observed
        if not here.any() or self.chances[here][0] < _LEAST_TO_TILT:
            return np.nan, np.nan
        offsets = self.values - self.observed
        logs = np.log(self.chances)
        if not (side * offsets > 0).any():
            return side * np.inf, self.observed

        def tilted(log_odds: float) -> Array:
            return np.asarray(special.softmax(logs + log_odds * offsets))

        found = optimize.brentq(lambda x: tilted(x)[side * offsets <= 0].sum() - tail, -800, 800)
        return found, float(tilted(found) @ self.values)


def conditional_law(tables: Array) -> Conditional:
    """Return the law of the total of the last cells."""
    whole = np.rint(tables)
    n = whole.sum(axis=(1, 2))
    drawn = whole[:, 1].sum(axis=1)
    marked = whole[:, :, 1].sum(axis=1)
    means = ratio(drawn * marked, n)
    variances = ratio(means * (n - drawn) * (n - marked), n * (n - 1))
    moments = float(whole[:, 1, 1].sum()), float(means.sum()), float(variances.sum())
    if moments[2] > _LARGE_VARIANCE:
        return Conditional(*moments, np.zeros(0), np.zeros(0))
    first = 0.0
    chances = np.ones(1)
    known: dict[tuple[float, ...], tuple[float, Array]] = {}
    for key in zip(n, drawn, marked, means, variances, strict=True):
        if key not in known:
            known[key] = _one_stratum(*key)
        start, stratum_chances = known[key]
        chances = np.convolve(chances, stratum_chances)
        kept = np.flatnonzero(chances > _UNDERFLOW)
        first = first + start + kept[0]
        chances = chances[kept[0] : kept[-1] + 1]
    return Conditional(*moments, first + np.arange(chances.size), chances)


def _one_stratum(
    n: float, drawn: float, marked: float, mean: float, variance: float
) -> tuple[float, Array]:
    """Build the chances from their ratios, which keep their digits at any size."""
    half_width = _POISSON_TAIL + _WIDEST * np.sqrt(variance)
    least = max(0.0, drawn + marked - n, np.floor(mean - half_width))
    x = np.arange(least, min(drawn, marked, np.ceil(mean + half_width)))
    steps = np.log((drawn - x) * (marked - x) / ((x + 1) * (n - drawn - marked + x + 1)))
    logs = np.append(0.0, np.cumsum(steps))
    chances = np.exp(logs - logs.max())
    return least, chances / chances.sum()


def beta_quantile(a: Array, b: Array, probability: Array | float) -> Array:
    """Return the point below which a beta variable falls with this probability.

    SciPy's inverse is far off for some shapes, such as 1,000 and 2e8. So its answer is checked
    against the distribution function, which is searched directly where they disagree.
    """
    a, b, wanted = np.broadcast_arrays(a, b, probability)
    quantiles = np.array(special.betaincinv(a, b, wanted))
    is_wrong = ~(np.abs(special.betainc(a, b, quantiles) - wanted) <= _RELATIVE_ERROR * wanted)
    if is_wrong.any():
        shapes = a[is_wrong], b[is_wrong], wanted[is_wrong]
        quantiles[is_wrong] = elementwise.find_root(_excess, (0.0, 1.0), args=shapes).x
    return quantiles


def _excess(x: Array, a: Array, b: Array, wanted: Array) -> Array:
    return np.asarray(special.betainc(a, b, x) - wanted)
