"""A share of wins among pairs of subjects, with its variance and its score limits.

The variance is the delta method's, within the groups of each stratum. A stratum is *thin* if
half its groups or more are a single subject or cluster, as in matched sets, and then it has no
such variance. Many thin strata take the variance between them. Where they are fewer than the
groups, as with one subject at each dose, each takes its subjects as one sample.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.effects.intervals import Limit, Share
from ordlr._inference.effects.measures import Measure, with_two_responses
from ordlr._inference.effects.score_limits import Band, Critical, ScoreLimits
from ordlr._inference.sampling.base import Sampling, between_strata
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import centred, ratio, row_shares, row_totals

_NO_VARIANCE = 1e-24  # the square of what rounding leaves of an influence of zero


class Tally(NamedTuple):
    """Weighted wins and losses, as (2, S) sums and their (2, S, I, J) derivatives in the counts.

    With 3 of 4 events in the higher group and 1 of 4 in the lower, 3 * 3 pairs are won, 1 * 1 is
    lost, and 6 are tied. Halving the ties gives 12 wins to 4 losses, a share of .75. One more event
    in the higher group would add 3 + 1/2 wins and 1/2 a loss, which are that cell's slopes.
    """

    sums: Array
    slopes: Array

    @property
    def share(self) -> float:
        """The share of wins, which is NaN if no pair counts."""
        wins, losses = self.sums.sum(axis=1)
        return float(ratio(wins, wins + losses, np.nan))

    def linearised(self) -> tuple[Array, Array]:
        """Return each stratum's residual about the share, and each cell's slope."""
        mix = np.array([1 - self.share, -self.share]) / self.sums.sum()
        return mix @ self.sums, np.tensordot(mix, self.slopes, 1)


class Pairing(NamedTuple):
    """The groups that are compared, how a pair counts, and the `ranks` of the responses."""

    graph: Graph
    measure: Measure
    ranks: Array

    def weights(self, counts: Array) -> Array:
        """Return what a pair counts in each stratum, from the subjects that are compared there."""
        sizes = row_totals(counts)
        below = self.graph.sum_below(sizes)
        above = below - self.graph.signs(sizes)
        n_compared = (sizes * (below + above > 0)).sum(axis=(1, 2))
        return ratio(np.ones(1), n_compared + self.measure.extra_subjects)

    def tally(self, counts: Array, weights: Array) -> Tally:
        """Score the pairs of subjects whose groups the graph orders."""
        graph, measure, ranks = self
        weighted = counts * weights[:, None, None]
        below = graph.sum_below(weighted)
        others = np.array([below, below - graph.signs(weighted)])  # the groups below, and above
        scores = np.array([measure.wins(others, ranks), measure.losses(others, ranks)])
        as_higher, as_lower = scores[:, 0], scores[::-1, 1]
        return Tally((as_higher * counts).sum(axis=(2, 3)), as_higher + as_lower)

    def score_limits(
        self, counts: Array, sampling: Sampling, variance: float | None, are_separate: bool = False
    ) -> ScoreLimits:
        """Return the limits from refitting the table, given any variance but the multinomial."""
        weights = self.weights(counts)

        def totals(means: Array) -> tuple[Array, Array]:
            sums, slopes = self.tally(means.sum(axis=0), weights)
            return sums[..., None, None] if are_separate else sums.sum(axis=1), slopes

        # The lowest and highest responses move a share most, so only they need take mass.
        is_extreme = np.zeros(counts.shape[2], dtype=bool)
        is_extreme[np.searchsorted(self.ranks, [1, self.ranks[-1]])] = True
        classes = sampling.by_risk_class(counts)
        is_open = is_extreme & (classes < 1) & (row_totals(classes) > 0)
        n_subjects = counts.sum(axis=(1, 2) if are_separate else None, keepdims=True).clip(2)
        # Miettinen and Nurminen's factor makes the variance at no effect the rank test's.
        worth = sampling.effective(np.ones(counts.shape)) * (n_subjects - 1) / n_subjects
        return ScoreLimits(classes, totals, is_open, worth, variance, are_separate)

    def borrowed_limit(self, counts: Array, sampling: Sampling, share: Share) -> Limit | None:
        """Lend the score limits of the strata's summed table to a like estimate, if it has any.

        They take that estimate's variance, and move to its place on the logit scale.
        """
        summed = sampling.rearranged(lambda values: values.sum(axis=-3, keepdims=True))
        counts = counts.sum(axis=0, keepdims=True)
        centre = self.tally(counts, self.weights(counts)).share
        if not (0 < centre < 1 and 0 < share.estimate < 1):
            return None
        variance = (share.logit_error * centre * (1 - centre)) ** 2
        limits = self.score_limits(counts, summed, variance)
        offset = special.logit(share.estimate) - special.logit(centre)

        def moved(value: float, by: float) -> float:
            return float(special.expit(special.logit(np.clip(value, 0, 1)) + by))

        def limit(side: int, critical: Critical, band: Band) -> float:
            near, far = (
                side * (moved(share.estimate + side * end, -offset) - centre) for end in band
            )
            if sampling.is_independent:  # whose variance, given the fit, is known
                critical = Critical(critical.z, critical.z)
            return moved(limits.limit(side, critical, (near, far)), offset)

        return limit


def share_of_wins(counts: Array, pairing: Pairing, sampling: Sampling) -> Share:
    """Estimate the share in (S, I, J) counts."""
    graph, measure, ranks = pairing
    weights = pairing.weights(counts)
    tally = pairing.tally(counts, weights)
    share = tally.share
    if np.isnan(share):
        return Share(np.nan)
    if not (has_pairs := tally.sums.any(axis=0)).all():
        return share_of_wins(counts[has_pairs], pairing, sampling.within(np.flatnonzero(has_pairs)))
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
    found = Share(share)
    if variance > _NO_VARIANCE:
        # What each of many strata's means has cost is too much to leave out of a standard error.
        found = Share(share, float(np.sqrt(allowed if len(counts) > 1 else variance)), allowed, df)
    return _with_score_limits(found, counts, pairing, sampling, tally.sums, is_thin)


def shares_of_each(tables: Array, pairing: Pairing) -> list[Share | None]:
    """Do what `share_of_wins` does for each of (B, I, J) tables of independent subjects, at once.

    Each must have every response, and several subjects in every group. A table whose share has no
    variance gets None.
    """
    sums, slopes = pairing.tally(tables, pairing.weights(tables))
    if not (varies := sums.min(axis=0) > 0).all():
        found = iter(shares_of_each(tables[varies], pairing))
        return [next(found) if has_both else None for has_both in varies]
    totals = sums.sum(axis=0)[:, None, None]
    shares = sums[0][:, None, None] / totals
    influence = centred((slopes[0] - shares * slopes.sum(axis=0)) / totals, row_shares(tables))
    variances = (influence**2 * tables).sum(axis=(1, 2))
    together = cache(pairing.score_limits(tables, INDEPENDENT, None, are_separate=True).limit)

    def of_table(k: int) -> Share | None:
        def limit(side: int, critical: Critical, band: Band) -> float:
            return float(together(side, Critical(critical.z, critical.z))[k, 0, 0])

        share, variance, table = float(shares[k, 0, 0]), float(variances[k]), tables[[k]]
        factor, df = INDEPENDENT.interval_terms(influence[[k]], table)
        if pairing.measure.log_variance and pairing.graph.size == 2:
            variance = _published_variance(table, pairing.measure, pairing.ranks, share)
            factor, df = 1.0, np.inf
        if not variance > _NO_VARIANCE:
            return None
        return Share(share, variance**0.5, factor * variance, df, [limit], thresholds.LOGIT_EXCESS)

    return [of_table(k) for k in range(len(tables))]


def _with_score_limits(
    share: Share, counts: Array, pairing: Pairing, sampling: Sampling, sums: Array, is_thin: Array
) -> Share:
    """Add the score limits, given each stratum's (2, S) wins and losses.

    A fit of small strata is biased, as it piles the new events into a few. So strata lend their
    summed table, and are also taken as the units of one sample.
    """
    can_borrow = len(counts) > 1 and not is_thin.all()
    borrowed = pairing.borrowed_limit(counts, sampling, share) if can_borrow else None
    variance = None if sampling.is_independent else share.variance
    limits = [borrowed or pairing.score_limits(counts, sampling, variance).limit]
    if len(counts) > 1:
        thin, others = sums[:, is_thin], sums[:, ~is_thin].sum(axis=1)
        one_pair = pairing.weights(counts).mean()
        limits.append(ScoreLimits.of_units(thin, np.ones(is_thin.sum()), others, one_pair).limit)
    elif is_thin.all():  # with one subject at each dose, the fit has no variance to go on
        return share._replace(score_limits=limits)
    # A design's score limits are rougher, so they restrain the logit ones less.
    excess = thresholds.LOGIT_EXCESS ** (1 if sampling.is_independent else 3)
    return share._replace(score_limits=limits, excess=excess)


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
    variance = max(
        float(rows @ rows), sampling.least_variance(centred(influence, row_shares(counts)))
    )
    factor, df = sampling.interval_terms(influence * ~is_thin[:, None, None], counts)
    between = float((between_strata(residuals[None], by_residual) ** 2).sum())
    if between > _NO_VARIANCE:  # Satterthwaite's rule for the part that comes from between strata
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


def conditional_odds_ratio(square: Array) -> Share:
    """Return the share whose odds are the common cumulative odds ratio of a table of pairs.

    It is Mantel and Haenszel's with each pair as a stratum: the cuts that pairs cross upward, over
    those that they cross downward. For two responses that is the ratio of the discordant counts.
    """
    is_live = square.any(axis=0) | square.any(axis=1)
    ranks = np.cumsum(is_live)
    cuts: Array = ranks - ranks[:, None]
    rises, falls = ((square * (sign * cuts).clip(0)).sum() for sign in (1, -1))
    if not rises + falls:
        return Share(np.nan)
    share = float(rises / (rises + falls))
    moves = np.where(cuts > 0, 1 - share, share) * cuts / (rises + falls)
    variance = float((square * moves**2).sum())
    if variance:
        return Share(share, float(np.sqrt(variance)), variance)
    # All the pairs that changed went one way, so the textbook's interval has no limit.
    scores = np.array([cuts[square > 0].clip(0), (-cuts[square > 0]).clip(0)])
    limits = ScoreLimits.of_units(scores, square[square > 0], np.zeros(2), 1.0)
    return Share(share, score_limits=[limits.limit])
