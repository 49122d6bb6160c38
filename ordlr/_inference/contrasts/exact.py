"""Contrasts that are 2 by 2 tables: Fisher's tests with Holm's adjustment.

They hold their error rate at any size. Intervals are at the Bonferroni level: melded ones
for differences, and conditional ones for odds ratios.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from ordlr._common.types import Array
from ordlr._math.laws.hypergeometric import Conditional, beta_quantile, conditional_law
from ordlr._math.tables import ratio
from ordlr._math.ties import rounded_probability

MOST_EXACT = 20_000

_SCORES = np.linspace(-7.5, 7.5, 201)  # the nodes of a normal integral
_ROOT_TOLERANCES = {"xatol": 1e-13, "xrtol": 1e-9}


@dataclass(frozen=True, eq=False)
class ExactFamily:
    """Tables of shape (contrasts, strata, 2, 2), whose last row and column are the higher."""

    tables: Array
    log_scale: bool

    @cached_property
    def _laws(self) -> list[Conditional]:
        return [conditional_law(tables) for tables in self.tables]

    def pvalues(self, one_sided: bool) -> Array:
        """Return the adjusted p-values."""
        upper, lower = np.array([law.tails() for law in self._laws]).T
        raw = upper if one_sided else 2 * np.minimum(upper, lower)
        return np.asarray(rounded_probability(holm(raw)))

    @property
    def z(self) -> Array:
        """Each contrast's z, with its variance given the margins."""
        observed, mean, variance = np.array([law[:3] for law in self._laws]).T
        return ratio(observed - mean, np.sqrt(variance), np.nan)

    def limits(
        self, alpha: float, one_sided: bool, errors: Array, estimates: Array, chosen: Array
    ) -> Array:
        """Return the (2, chosen) simultaneous limits, given the usual estimates and errors."""
        n_sides = 1 if one_sided else 2
        tail = alpha / len(self.tables) / n_sides
        if self.tables.shape[1] == 1 and not self.log_scale:
            tables = self.tables[chosen, 0]
            limits = np.array([_melded_lower(tables, tail), -_melded_lower(tables[:, ::-1], tail)])
        else:
            limits = np.array([self._conditional(k, tail) for k in chosen]).reshape(-1, 2).T
            wald = estimates[chosen] + special.ndtri(tail) * np.outer([1, -1], errors[chosen])
            if self.log_scale:
                limits = np.where(np.isnan(limits), wald, limits)
            else:  # the margins vary too, which a difference must allow for
                wider = np.fmin(limits[0], wald[0]), np.fmax(limits[1], wald[1])
                limits = np.clip(wider, -1, 1)
        if one_sided:
            limits[1] = np.inf
        return limits

    def _conditional(self, index: int, tail: float) -> list[float]:
        law = self._laws[index]
        sizes = self.tables[index].sum(axis=2)
        limits = [law.limit(tail, side) for side in (-1, 1)]
        if self.log_scale:
            return [log_odds for log_odds, _ in limits]
        weight = ratio(sizes.prod(axis=1), sizes.sum(axis=1)).sum()
        return [(expected - law.mean) / weight if weight else np.nan for _, expected in limits]


def holm(pvalues: Array) -> Array:
    """Adjust p-values by Holm's steps. statsmodels' version collects garbage at every call."""
    order = np.argsort(pvalues)
    adjusted = np.empty(pvalues.size)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(pvalues.size, 0, -1))
    return np.minimum(adjusted, 1.0)


def _melded_lower(tables: Array, tail: float) -> Array:
    """Return the lower limit of the second row's rate less the first's, for (n, 2, 2) tables.

    It is a quantile of the difference of the beta variables behind their exact limits.
    """
    shapes = np.stack([tables[:, 1, ::-1] + [0, 1], tables[:, 0] + [0, 1]])  # of p2, and of 1 - p1
    total = shapes.sum(axis=2)
    variances = shapes.prod(axis=2) / (total**2 * (total + 1))
    # The integral runs over the narrower one, so that its integrand is smooth.
    narrow, wide = np.take_along_axis(shapes, np.argsort(variances, axis=0)[..., None], axis=0)
    weights = special.softmax(-(_SCORES**2) / 2)
    nodes = beta_quantile(np.maximum(narrow[:, :1], 1), narrow[:, 1:], special.ndtr(_SCORES))
    nodes[narrow[:, 0] == 0] = 0.0  # a rate with no events has the limit 0

    def excess(limit: Array, index: Array) -> Array:
        a, b = wide[index.astype(np.intp)].T[:, :, None]
        rest = (limit[:, None] + 1 - nodes[index.astype(np.intp)]).clip(0, 1)
        return np.asarray(special.betainc(np.maximum(a, 1), b, rest) @ weights - tail)

    found = elementwise.find_root(
        excess,
        (-1.0, 1.0),
        args=(np.arange(len(tables)),),
        tolerances=_ROOT_TOLERANCES,
    )
    return np.where(wide[:, 0] > 0, found.x, -1.0)
