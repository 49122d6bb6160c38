"""A share of wins among pairs of subjects, with its variance and its skew.

The variance is the delta method's, within the groups of each stratum. A stratum is *thin* if
half its groups or more are a single subject or cluster, as in matched sets, and then it has no
such variance. Many thin strata take the variance between them. Where they are fewer than the
groups, as with one subject at each dose, each takes its subjects as one sample.
"""

from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.effects.intervals import ABOVE, BELOW, Share
from ordlr._inference.effects.measures import Measure, with_two_responses
from ordlr._inference.effects.skews import moment_skews, ratio_skews
from ordlr._inference.sampling.base import Sampling
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import centred, ratio, row_shares, row_totals

_ROUNDING = 1e-24  # of a variance


class Tally(NamedTuple):
    """Weighted wins and losses, as (2, S) sums and their (2, S, I, J) derivatives in the counts."""

    sums: Array
    slopes: Array

    @property
    def share(self) -> float:
        """The share of wins, which is NaN if no pair counts."""
        wins, losses = self.sums.sum(axis=1)
        return float(ratio(wins, wins + losses, np.nan))

    def turning(self) -> dict[int, Array]:
        """Return how far the share would move each way, if all of one subject's pairs did."""
        held = self.slopes.sum(axis=0) / self.sums.sum()
        return {BELOW: held * self.share, ABOVE: held * (1 - self.share)}

    def linearised(self) -> tuple[Array, Array]:
        """Return each stratum's residual about the share, and each cell's slope."""
        mix = np.array([1 - self.share, -self.share]) / self.sums.sum()
        return mix @ self.sums, np.tensordot(mix, self.slopes, 1)


def tally_pairs(counts: Array, graph: Graph, measure: Measure, ranks: Array) -> Tally:
    """Score the pairs of subjects whose groups the graph orders."""
    below = graph.sum_below(counts)
    above = below - graph.signs(counts)
    n_compared = (counts * (row_totals(below + above) > 0)).sum(axis=(1, 2))
    weights = ratio(np.ones(1), n_compared + measure.extra_subjects)[:, None, None]
    as_higher = np.array([measure.wins(below, ranks), measure.losses(below, ranks)]) * weights
    as_lower = np.array([measure.losses(above, ranks), measure.wins(above, ranks)]) * weights
    return Tally((as_higher * counts).sum(axis=(2, 3)), as_higher + as_lower)


def share_of_wins(
    counts: Array, graph: Graph, measure: Measure, sampling: Sampling, ranks: Array
) -> Share:
    """Estimate the share in (S, I, J) counts, whose responses have these `ranks`."""
    tally = tally_pairs(counts, graph, measure, ranks)
    share = tally.share
    if np.isnan(share):
        return Share(np.nan)
    residuals, slopes = tally.linearised()
    is_thin = _thin_strata(sampling.units(counts))
    influence = np.where(
        is_thin[:, None, None],
        _about_the_stratum(slopes, counts),
        centred(slopes, row_shares(counts)),
    )
    if ranks[-1] == 2 and len(counts) == 1:
        measure = with_two_responses(measure)
    has_paper = measure.log_variance and graph.size == 2 and sampling.is_independent
    if has_paper and 0 < share < 1:
        variance = allowed = _published_variance(counts[:, graph.edges[0]], measure, ranks, share)
        df = np.inf
    else:
        by_residual = is_thin & (is_thin.sum() >= graph.size)
        terms = _VarianceTerms(influence, residuals, is_thin, by_residual)
        variance, allowed, df = _delta_variance(terms, counts, sampling)
    if variance <= _ROUNDING:
        return Share(share, skews=moment_skews(tally.turning(), 0.0, influence, counts, sampling))
    if measure.is_skewed:
        skews = moment_skews(tally.turning(), allowed, influence, counts, sampling)
    else:
        skews = ratio_skews(share, allowed, influence, counts, sampling)
    # What each of many strata's means has cost is too much to leave out of a standard error.
    error = float(np.sqrt(allowed if len(counts) > 1 else variance))
    return Share(share, error, allowed, df, skews)


def _published_variance(pair: Array, measure: Measure, ranks: Array, share: float) -> float:
    assert measure.log_variance is not None
    is_live = np.diff(ranks, prepend=0) > 0
    return measure.log_variance(pair[..., is_live]) * (share * (1 - share)) ** 2


class _VarianceTerms(NamedTuple):
    """The cells' influence, the strata's residuals, and which strata are thin and use those."""

    influence: Array
    residuals: Array
    is_thin: Array
    by_residual: Array


def _delta_variance(
    terms: _VarianceTerms, counts: Array, sampling: Sampling
) -> tuple[float, float, float]:
    """Return the variance, the same with an allowance for small groups, and that one's df."""
    influence, residuals, is_thin, by_residual = terms
    rows = sampling.across_strata(influence[None], residuals[None], counts, by_residual)[0]
    variance = float(rows @ rows)
    factor, df = sampling.interval_terms(influence * ~is_thin[:, None, None], counts)
    between = float((residuals[by_residual] ** 2).sum())
    if between > _ROUNDING:  # Satterthwaite's rule for the part that comes from between strata
        df = min(df, (by_residual.sum() - 1) * max(variance / between, 1.0) ** 2)
    return variance, variance + (factor - 1) * max(variance - between, 0.0), df


def _thin_strata(units: Array) -> Array:
    """Tell which strata are thin, given the (S, I) numbers of subjects or clusters."""
    n_groups = np.count_nonzero(units, axis=1)
    n_lone = np.count_nonzero((units > 0) & (units < thresholds.LONE_UNIT), axis=1)
    return np.asarray((n_groups > 1) & (2 * n_lone >= n_groups))


def _about_the_stratum(slopes: Array, counts: Array) -> Array:
    as_one_group = len(counts), 1, -1
    shares = row_shares(counts.reshape(as_one_group))
    return centred(slopes.reshape(as_one_group), shares).reshape(counts.shape)
