"""The patterns that a trend may follow, each with its z.

The groups may rise in a straight line, or in one step. The response may shift in all its ranks, or
across one cut. The smooth pattern of each has half the weight, and the steps share the other half.
For four doses these are:

==========  ======
scores      weight
==========  ======
1, 2, 3, 4  1/2
0, 1, 1, 1  1/6
0, 0, 1, 1  1/6
0, 0, 0, 1  1/6
==========  ======

A pattern of the groups and one of the response make a score statistic, as Mantel's (1963), with the
product of their weights. Tables are (..., S, I, J), and results end in an axis of K such pairs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._math.tables import centred, column_totals, mid_ranks, ratio, row_shares, row_totals

SMOOTH = 0  # the first pattern of each margin; the steps follow


class Margin(NamedTuple):
    """The P patterns of the groups, or of the responses, which have L levels.

    Attributes
    ----------
    totals : (..., S, L)
    scores : (..., S, P, L)
        Centred within each stratum.
    weights : (..., P)
    """

    totals: Array
    scores: Array
    weights: Array

    @classmethod
    def of(cls, totals: Array, smooth: Array) -> Self:
        """Add the steps to some `smooth` scores, which broadcast against the totals."""
        is_above, is_step = _steps(totals.sum(axis=-2, keepdims=True))
        n_steps = is_step.sum(axis=-1, keepdims=True)
        step_weights = is_step / np.maximum(2 * n_steps, 1)
        weights = np.concatenate([np.where(n_steps > 0, 0.5, 1.0), step_weights], axis=-1)
        scores = np.empty((*totals.shape[:-1], weights.shape[-1], totals.shape[-1]))
        scores[..., SMOOTH, :] = smooth
        scores[..., 1:, :] = is_above[..., None, :, :]
        return cls(totals, centred(scores, row_shares(totals)[..., None, :]), weights)

    @property
    def cross_products(self) -> Array:
        """The (..., S, P, P) sums, over the subjects, of the products of their scores."""
        return np.asarray((self.scores * self.totals[..., None, :]) @ self.scores.swapaxes(-1, -2))


def _steps(totals: Array) -> tuple[Array, Array]:
    """Return the levels above each possible step, and which of those steps (..., 1, L) totals have.

    There is one between every two levels that have subjects, or if those are many, ten that are
    evenly spread among them. With two levels there is none, as the smooth pattern is that step.
    """
    is_live = totals > 0
    n_live = is_live.sum(axis=-1, keepdims=True)
    places = np.cumsum(is_live, axis=-1)
    bounds = np.arange(1, totals.shape[-1])[:, None]
    if totals.shape[-1] > thresholds.MOST_GRADES:
        first, last = _outermost(totals), n_live - _outermost(totals[..., ::-1])
        spread = np.linspace(0, 1, thresholds.MOST_GRADES - 1)[:, None]
        bounds = np.rint(first + spread * (last - first))
    is_above = places > bounds
    n_above = (is_above & is_live).sum(axis=-1)
    n_live = n_live[..., 0]
    n_above_the_last = np.concatenate([n_live, n_above[..., :-1]], axis=-1)
    is_step = (n_above > 0) & (n_above < n_above_the_last) & (n_live > 2)
    is_used = is_step.any(axis=tuple(range(is_step.ndim - 1)))
    return is_above[..., is_used, :], is_step[..., is_used]


def _outermost(totals: Array) -> Array:
    """Return how many levels with subjects lie below the first step.

    A dose or a grade gets a step of its own. A continuous outcome's lowest value does not, as one
    subject would then carry that z.
    """
    is_live = totals > 0
    first_total = np.take_along_axis(totals, is_live.argmax(axis=-1, keepdims=True), axis=-1)
    n_levels = np.maximum(is_live.sum(axis=-1, keepdims=True) // thresholds.MOST_GRADES, 1)
    return np.where(first_total >= thresholds.SMALL_EXPECTED, 1, n_levels)


@dataclass(frozen=True, eq=False)
class Patterns:
    """Every pair of a pattern of the groups and one of the responses, for some tables' margins."""

    groups: Margin
    responses: Margin

    @classmethod
    def of(cls, tables: Array) -> Self:
        """Read the margins. The line runs over the groups that have subjects."""
        rows, columns = row_totals(tables)[..., 0], column_totals(tables)[..., 0, :]
        line = np.cumsum(rows.any(axis=-2, keepdims=True), axis=-1)
        return cls(Margin.of(rows, line), Margin.of(columns, mid_ranks(columns)))

    def sums(self, tables: Array, power: int = 1, unsigned: bool = False) -> Array:
        """Sum a power of each pair's product of scores, or of its size, over the subjects."""
        groups, responses = self.groups.scores, self.responses.scores
        if unsigned:
            groups, responses = np.abs(groups), np.abs(responses)
        by_stratum = groups**power @ tables @ (responses**power).swapaxes(-1, -2)
        return _as_pairs(by_stratum.sum(axis=-3))

    @cached_property
    def _cross_products(self) -> tuple[Array, Array]:
        """Those of the groups over n - 1, and of the responses. Each stratum adds their product."""
        n_others = np.maximum(self.groups.totals.sum(axis=-1) - 1, 0)[..., None, None]
        return ratio(self.groups.cross_products, n_others), self.responses.cross_products

    @cached_property
    def deviations(self) -> Array:
        """Each statistic's standard deviation over all permutations within the strata."""
        groups, responses = (np.einsum("...pp->...p", own) for own in self._cross_products)
        return np.sqrt(_as_pairs(groups.swapaxes(-1, -2) @ responses))

    @property
    def correlations(self) -> Array:
        """The statistics' (..., K, K) correlations over those permutations."""
        cov = np.einsum("...sab,...scd->...acbd", *self._cross_products)
        scales = self.deviations[..., :, None] * self.deviations[..., None, :]
        return ratio(cov.reshape(scales.shape), scales)

    @cached_property
    def weights(self) -> Array:
        """Each pair's weight. One that cannot vary within any stratum has none."""
        products = self.groups.weights[..., :, None] * self.responses.weights[..., None, :]
        weights = _as_pairs(products) * (self.deviations > 0)
        # Where nothing varies every z is 0, and any weights will do.
        return ratio(weights, weights.sum(axis=-1, keepdims=True), 1 / weights.shape[-1])

    def z(self, tables: Array) -> Array:
        """Return the standardised statistics, as for independent subjects."""
        return ratio(self.sums(tables), self.deviations)

    @cached_property
    def influences(self) -> Array:
        """One table's (K, S, I, J) products of scores: what a subject adds to each statistic."""
        products = np.einsum("spi,sqj->pqsij", self.groups.scores, self.responses.scores)
        return np.asarray(products.reshape(-1, *products.shape[2:]))

    def skewness(self, expected: Array, unsigned: bool = False) -> Array:
        """Return each statistic's skewness at some expected counts, or else Lyapunov's ratio."""
        return ratio(self.sums(expected, 3, unsigned), self.sums(expected, 2) ** 1.5)


def _as_pairs(values: Array) -> Array:
    return values.reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1])
