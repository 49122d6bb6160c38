"""Effect sizes from pairs of subjects, one in a higher group and one in a lower.

A pair is won if the higher group's subject has the larger response. Every measure is a
function of the share of wins among wins and losses, and they differ in what a pair counts:
ties go half to each side or to neither, and the cumulative odds ratio counts every cut that
lies between the two responses.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ordlr._inference.sampling.independent import Sampling
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import centred, ratio, row_shares, row_totals, small_strata
from ordlr._math.types import Array


class Measure(NamedTuple):
    """What each response wins against some others, and how a share of wins is reported."""

    wins: Callable[[Array, Array], Array]
    as_odds: bool = False
    as_balance: bool = False
    extra_subject: int = 1  # a stratum weighs its pairs by 1 / (subjects + this)

    def report(self, shares: Array) -> Array:
        """Transform shares of wins."""
        return (
            ratio(shares, 1 - shares, np.inf)
            if self.as_odds
            else 2 * shares - 1
            if self.as_balance
            else shares
        )

    def slope(self, share: float) -> float:
        """Return the derivative of `report`."""
        return (
            float(ratio(np.ones(()), (1 - np.array(share)) ** 2, np.nan))
            if self.as_odds
            else 1.0 + self.as_balance
        )


def _ties_halved(others: Array, ranks: Array) -> Array:
    return np.asarray(np.cumsum(others, axis=-1) - others / 2)


def _ties_left_out(others: Array, ranks: Array) -> Array:
    return np.asarray(np.cumsum(others, axis=-1) - others)


def _cuts_between(others: Array, ranks: Array) -> Array:
    below = np.cumsum(others, axis=-1) - others
    return np.asarray(np.cumsum(below * np.diff(ranks, prepend=0), axis=-1))


MEASURES = {
    "superiority": Measure(_ties_halved),
    "win_odds": Measure(_ties_halved, as_odds=True),
    "win_ratio": Measure(_ties_left_out, as_odds=True),
    "somers_d": Measure(_ties_halved, as_balance=True),
    "gamma": Measure(_ties_left_out, as_balance=True),
    "odds_ratio": Measure(_cuts_between, as_odds=True, extra_subject=0),
}

# The delta method is doubted once one more observation could move the estimate by a whole
# standard error, or by a fifth of one in a group whose subjects nearly all respond alike.
_STRONG_LEVERAGE, _LEVERAGE, _FEW_UNUSUAL, _MOSTLY_USUAL = 1.0, 0.2, 3, 0.8


class Share(NamedTuple):
    """A share of wins, with its standard error and interval."""

    estimate: float
    error: float
    lower: float
    upper: float

    def reported(self, measure: Measure) -> list[float]:
        """Return the same on the measure's own scale."""
        estimate, lower, upper = measure.report(np.array([self.estimate, self.lower, self.upper]))
        return [estimate, self.error * measure.slope(self.estimate), lower, upper]


class _Tally(NamedTuple):
    """Weighted wins and losses, as (2, S) sums and their (2, S, I, J) derivatives."""

    sums: Array
    slopes: Array

    def at(self, share: float) -> tuple[Array, Array]:
        """Return the terms and derivatives of wins less `share` of the wins and losses."""
        mix = np.array([1 - share, -share]) / self.sums.sum()
        return mix @ self.sums, np.tensordot(mix, self.slopes, 1)


def share_of_wins(
    counts: Array,
    groups: Array,
    graph: Graph,
    measure: Measure,
    sampling: Sampling,
    alpha: float,
    ranks: Array,
) -> Share:
    """Estimate the share over the pairs that a graph of some `groups` orders."""
    own = counts[:, groups]
    tally = _tally(own, graph, measure, ranks)
    if not tally.sums.sum() > 0:
        return Share(np.nan, np.nan, np.nan, np.nan)
    share = float(tally.sums[0].sum() / tally.sums.sum())
    residuals, slopes = tally.at(share)
    small, influence = small_strata(own), np.zeros(counts.shape)
    # Many tiny groups have no variances of their own either, and are taken as a sample.
    as_sample = (
        graph.size > 2 and not small.any() and np.median(own.sum(axis=2)[own.any(axis=2)]) < 5
    )
    influence[:, groups] = _centred(slopes, own, as_sample)
    rows = sampling.across_strata(influence[None], residuals[None], counts, small)[0]
    variance, (factor, df) = (
        float(rows @ rows),
        sampling.interval_terms(influence * ~(small | as_sample)[:, None, None], counts),
    )
    # With two responses, every measure that leaves ties out is an odds ratio.
    binary = measure.wins is _ties_left_out and ranks[-1] == 2 and len(counts) == 1
    as_odds_ratio = (
        (measure.wins is _cuts_between or binary) and graph.size == 2 and sampling.independent
    )
    if as_odds_ratio and 0 < share < 1:
        factor, df = 1.0, np.inf
        variance = (
            _log_odds_ratio_variance(own[:, graph.edges[0]][..., np.diff(ranks, prepend=0) > 0])
            * (share * (1 - share)) ** 2
        )
    elif small.any() and (between := float((residuals[small] ** 2).sum())) > 0:
        df = min(df, (small.sum() - 1) * max(variance / between, 1.0) ** 2)

    limits = np.array([share, share])
    if 0 < share < 1:
        width = (
            -special.stdtrit(min(df, 1e12), alpha / 2)
            * np.sqrt(variance * factor)
            / (share * (1 - share))
        )
        limits = special.expit(special.logit(share) + np.array([-width, width]))
    loss = float(own.sum() / sampling.effective(counts)[:, groups].sum())
    scored = _Scored(
        tally, own, as_sample, bool(small.any()), variance * factor, loss, sampling.independent
    )
    if variance < 1e-24 or share in (0, 1) or (not as_odds_ratio and scored.is_doubtful(share)):
        z = -float(special.ndtri(alpha / 2))
        limits = np.array(
            [min(limits[0], scored.limit(share, -1, z)), max(limits[1], scored.limit(share, 1, z))]
        )
    return Share(share, float(np.sqrt(variance)) if variance >= 1e-24 else np.nan, *limits)


def _tally(counts: Array, graph: Graph, measure: Measure, ranks: Array) -> _Tally:

    def wins(others: Array) -> Array:
        return measure.wins(others, ranks)

    def losses(others: Array) -> Array:
        return measure.wins(others[..., ::-1], -ranks[::-1])[..., ::-1]

    below = graph.sum_below(counts)
    above = below - graph.signs(counts)
    compared = (counts * (row_totals(below + above) > 0)).sum(axis=(1, 2))
    weights = ratio(np.ones(1), compared + measure.extra_subject)[:, None, None]
    as_higher = np.array([wins(below), losses(below)]) * weights
    as_lower = np.array([losses(above), wins(above)]) * weights
    return _Tally((as_higher * counts).sum(axis=(2, 3)), as_higher + as_lower)


def _centred(slopes: Array, counts: Array, as_sample: bool) -> Array:
    if as_sample:
        flat = len(counts), 1, -1
        return centred(slopes.reshape(flat), row_shares(counts.reshape(flat))).reshape(counts.shape)
    return centred(slopes, row_shares(counts))


class _Scored(NamedTuple):
    """A score-type interval, which takes the variance where the limit lies.

    Each group's part moves toward its most extreme response, as in Wilson's interval, and
    the parts combine as in Newcombe's. Small strata are one part, and move as wholes.
    """

    tally: _Tally
    counts: Array
    as_sample: bool
    by_strata: bool
    variance: float
    loss: float  # the subjects that are worth one independent subject
    independent: bool

    def _parts(self, share: float, side: int) -> tuple[Array, Array, Array]:
        """Return each part's size and variance, and how far one more unit could move it."""
        residuals, slopes = self.tally.at(share)
        counts, sizes = self.counts, self.counts.sum(axis=2)
        if self.by_strata:
            weights = ratio(self.tally.sums.sum(axis=0), self.tally.sums.sum())
            reach = max(weights.max() * (1 - share if side > 0 else share), 0.0)
            n = np.count_nonzero(np.count_nonzero(sizes, axis=1) > 1)
            spread = max(
                float(((residuals - residuals.sum() / n * (weights > 0)) ** 2).sum()), self.variance
            )
            return (
                np.array([n]),
                np.array([spread]),
                np.array([reach + side * -residuals.sum() / n]).clip(0),
            )
        influence = _centred(slopes, counts, self.as_sample)
        variances = (counts * influence**2).sum(axis=(0, 2))
        reaches = ratio((sizes * (side * influence).max(axis=2)).sum(axis=0), sizes.sum(axis=0))
        n = sizes.sum(axis=0)
        if self.as_sample:
            n, variances, reaches = (
                n.sum(keepdims=True),
                variances.sum(keepdims=True),
                reaches.max(keepdims=True),
            )
        elif len(counts) > 1:  # each stratum's own mean has cost it a subject
            variances = variances * ratio(n, np.maximum(n - np.count_nonzero(sizes, axis=0), n / 2))
        scale = self.loss
        if not self.independent and variances.sum() > 0 and self.variance > 0:
            scale = self.variance / variances.sum()
        return n / self.loss, variances * scale, reaches * self.loss

    def is_doubtful(self, share: float) -> bool:
        """Tell whether the estimated variance rests on too few observations."""
        counts, error = self.counts, np.sqrt(self.variance)
        reaches = np.maximum(self._parts(share, 1)[2], self._parts(share, -1)[2])
        if self.by_strata or self.as_sample:
            sizes = counts.sum(axis=2)
            reaches = reaches / sizes[sizes > 0].min()
            responses = counts.sum(axis=(0, 1))[None]
            sizes, usual = responses.sum(axis=1), responses.max(axis=1)
        else:
            # Responses count as one if the other groups do not tell them apart.
            slopes = self.tally.at(share)[1]
            modal = np.take_along_axis(slopes, counts.argmax(axis=2)[..., None], axis=2)
            sizes = counts.sum(axis=(0, 2))
            usual = (counts * np.isclose(slopes, modal, rtol=1e-9, atol=1e-15)).sum(axis=(0, 2))
        few = ((sizes - usual) < _FEW_UNUSUAL) | (usual >= _MOSTLY_USUAL * sizes)
        return bool((reaches > error * np.where(few, _LEVERAGE, _STRONG_LEVERAGE)).any())

    def limit(self, estimate: float, side: int, z: float) -> float:
        """Return the lower (side -1) or upper limit."""

        def spare(share: float) -> float:
            n, variances, reaches = self._parts(share, side)
            shrink = 1 + ratio(np.array(z**2), n)
            moves = (
                z**2 * reaches + np.sqrt(z**4 * reaches**2 + 4 * shrink * z**2 * variances)
            ) / (2 * shrink)
            return float(np.linalg.norm(moves)) - abs(share - estimate)

        end = float(side > 0)
        if estimate == end or spare(end) >= 0:
            return end
        start = estimate + 1e-12 * (end - estimate)
        return float(optimize.brentq(spare, start, end, xtol=1e-14)) if spare(start) > 0 else end


def _log_odds_ratio_variance(counts: Array) -> float:
    """Return the variance of the log common cumulative odds ratio, for (S, 2, J) counts.

    It is Liu and Agresti's (1996), averaged with its mirror image. That holds in large and in
    tiny strata, and for two responses it is that of Robins, Breslow and Greenland.
    """
    variances = []
    for table in (counts, counts[:, ::-1, ::-1]):
        up_to = np.cumsum(table, axis=2)
        (a, c), (n1, n2) = up_to[:, :, :-1].swapaxes(0, 1), up_to[:, :, -1:].swapaxes(0, 1)
        b, d, inverse = n1 - a, n2 - c, ratio(np.ones(1), n1 + n2)
        concordant = (a * d * inverse).sum()
        psi = concordant / (b * c * inverse).sum()

        def ordered_pairs(first: Array, second: Array) -> Array:
            """Sum first[j] * second[k] over the cuts j <= k, counting j < k twice."""
            return np.asarray(
                ((2 * np.cumsum(first, axis=1) - first) * second).sum(axis=1, keepdims=True)
            )

        terms = psi * ordered_pairs(c, b * (d + psi * c)) + ordered_pairs(a * (a + psi * b), d)
        variances.append((terms * inverse**2).sum() / concordant**2)
    return float(np.mean(variances))
