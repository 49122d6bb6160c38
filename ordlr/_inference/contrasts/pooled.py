"""Contrasts that combine strata with Mantel and Haenszel's weights.

These stay consistent in strata of any size. Null variances are hypergeometric, and where
strata are too small for estimated ones, the variance between them is used.
"""

from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.contrasts.fits import Point
from ordlr._inference.contrasts.forms import LOG, MOST_ENTRIES, Contrasts, Products
from ordlr._math.tables import centred, ratio, row_shares


class _Terms(NamedTuple):
    estimates: Array
    influence: Array  # (n, S, I, J), before centring within groups
    residuals: Array  # (n, S)


class PooledContrasts(Contrasts):
    """The contrasts of one table's `family`, combined over the strata of `counts`."""

    strata = slice(None)

    def __init__(self, family: Products, counts: Array) -> None:
        if len(family) * counts.size > MOST_ENTRIES:
            raise ValueError(
                f"family has {len(family):,} contrasts on {counts.size:,} cells, too many for "
                "pooled=True. Use 'splits' or 'control'."
            )
        self.family = family
        self.scale = family.scale
        self._counts = counts
        self._sides = [(family.groups * sign > 0).astype(float) for sign in (-1, 1)]

    def __len__(self) -> int:
        return len(self.family)

    def values(self, probabilities: Array) -> Array:
        return self._terms(probabilities * self._counts.sum(axis=2, keepdims=True)).estimates

    def gradients(self, probabilities: Array) -> Array:
        means = probabilities * self._counts.sum(axis=2, keepdims=True)
        return np.reshape(
            centred(self._terms(means).influence, probabilities) * means, (len(self), -1)
        )

    def rows(self, point: Point) -> Array:
        means = point.means
        terms = self._terms(point.means)
        influence = centred(terms.influence, row_shares(means))
        if point.totals is not None:
            return point.covariance.whiten_given_margins(influence, means, point.totals)
        return point.covariance.across_strata(
            influence, terms.residuals, means, small_strata(means)
        )

    def _terms(self, means: Array) -> _Terms:
        return self._log_odds(means) if self.scale == LOG else self._differences(means)

    def _differences(self, means: Array) -> _Terms:
        lower, higher = self._sides
        responses = self.family.responses
        n_lower, n_higher = (side @ means.sum(axis=2).T for side in self._sides)
        weights = ratio(n_lower * n_higher, n_lower + n_higher)
        total = weights.sum(axis=1)[:, None, None]
        by_group = higher[:, None] * n_lower[..., None] - lower[:, None] * n_higher[..., None]
        by_group = ratio(by_group, (n_lower + n_higher)[..., None] * total)
        parts = np.einsum("asi,sib->abs", by_group, means @ responses.T)
        estimates = parts.sum(axis=2, keepdims=True)
        residuals = parts - estimates * ratio(weights[:, None], total)
        influence = by_group[:, None, :, :, None] * responses[:, None, None]
        estimates = np.where(total > 0, estimates, np.nan)
        return _Terms(
            estimates.ravel(), influence.reshape(-1, *means.shape), residuals.reshape(len(self), -1)
        )

    def _log_odds(self, means: Array) -> _Terms:
        tables = self.family.two_by_two(means)
        n = tables.sum(axis=(2, 3))
        agree, differ = (ratio(tables[..., 0, k] * tables[..., 1, 1 - k], n) for k in (0, 1))
        totals = agree.sum(axis=1, keepdims=True), differ.sum(axis=1, keepdims=True)
        finite = (totals[0] > 0) & (totals[1] > 0)
        residuals = (ratio(agree, totals[0]) - ratio(differ, totals[1])) * finite
        # A cell's slope is the opposite corner, less its share of the stratum's residual.
        scales = np.where(np.eye(2) > 0, totals[0][..., None, None], -totals[1][..., None, None])
        slopes = ratio(
            ratio(tables[..., ::-1, ::-1], scales) - residuals[..., None, None], n[..., None, None]
        )
        slopes = (slopes * finite[..., None, None]).reshape(
            len(self.family.groups), -1, *tables.shape[1:]
        )
        events = np.stack([self.family.responses * sign > 0 for sign in (-1, 1)], axis=1)
        influence = np.einsum(
            "absge,agi,bej->absij",
            slopes,
            np.stack(self._sides, axis=1),
            events.astype(float),
            optimize=True,
        )
        estimates = np.log(np.where(finite, ratio(*totals), np.nan))
        return _Terms(estimates.ravel(), influence.reshape(-1, *means.shape), residuals)


def small_strata(counts: Array) -> Array:
    """Tell which strata of (S, I, J) counts are too small for variances of their own.

    That takes enough of them to find the variance between them instead. A group of one has no
    variance at all, and then two strata must do.
    """
    sizes = counts.sum(axis=2)
    least = np.where(sizes > 0, sizes, np.inf).min(axis=1)
    is_small = (np.count_nonzero(sizes, axis=1) > 1) & (least < thresholds.FEW_FOR_A_VARIANCE)
    has_lone_subject = (least[is_small] < 2).any()
    n_needed = 2 if has_lone_subject else thresholds.SEVERAL_STRATA
    return np.asarray(is_small & (is_small.sum() >= n_needed))
