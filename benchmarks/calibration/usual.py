"""The tests and intervals that a user would otherwise run. None of this uses ordlr.

The test relates the response's mid-rank to the group's number. It is Wilcoxon's for two groups,
Cochran and Armitage's for two responses, and van Elteren's under strata. The interval is that
of Brunner and Munzel, for the probability of superiority.
"""

import numpy as np
from scipy import stats


def _divide(top, bottom):
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def rank_pvalues(counts, scores):
    """Return one-sided p-values of (..., S, I, J) counts, with their permutation variance."""
    rows, columns = counts.sum(axis=-1), counts.sum(axis=-2)
    n = rows.sum(axis=-1, keepdims=True)
    groups = scores - _divide((rows * scores).sum(axis=-1, keepdims=True), n)
    ranks = (np.cumsum(columns, axis=-1) - columns / 2 - n / 2) / (n + 1)
    total = np.einsum("...sij,...si,...sj->...", counts, groups, ranks)
    squares = (rows * groups**2).sum(axis=-1) * (columns * ranks**2).sum(axis=-1)
    variance = _divide(squares, n[..., 0] - 1).sum(axis=-1)
    return stats.norm.sf(_divide(total, np.sqrt(variance)))


def _placements(lower, higher):
    """Return the share of the other group that each response beats, and is beaten by."""
    beats = np.cumsum(lower, axis=-1) - lower / 2
    is_beaten = 1 - np.cumsum(higher, axis=-1) + higher / 2
    return beats, is_beaten


def superiority_interval(counts):
    """Return the 95% limits for (S, 2, J) counts, with van Elteren's weights."""
    counts = counts[counts.sum(axis=2).all(axis=1)]
    sizes = counts.sum(axis=2)
    shares = counts / sizes[..., None]
    beats, is_beaten = _placements(shares[:, 0], shares[:, 1])
    each = (beats * shares[:, 1]).sum(axis=1)
    weights = sizes.prod(axis=1) / (sizes.sum(axis=1) + 1)
    weights /= weights.sum()
    estimate = weights @ each
    if sizes.min() < 2:  # matched sets, whose variance is that between them
        df = len(each) - 1
        variance = _divide(((weights * (each - estimate)) ** 2).sum() * len(each), np.array(df))
    else:
        spreads = (shares * (np.stack([is_beaten, beats], 1) - each[:, None, None]) ** 2).sum(2)
        parts = weights[:, None] ** 2 * spreads / (sizes - 1)
        variance = parts.sum()
        df = _divide(variance**2, (parts**2 / (sizes - 1)).sum())
    return _t_limits(estimate, variance, df)


def _t_limits(estimate, variance, df):
    width = stats.t.isf(0.025, max(df, 1)) * np.sqrt(variance)
    return max(estimate - width, 0.0), min(estimate + width, 1.0)


def _cluster_variance(totals, leverages, working, design_strata):
    """Return the variance of a sum of cluster totals, and its degrees of freedom."""
    per_stratum = np.bincount(design_strata)
    most_df = len(totals) - per_stratum.size
    if per_stratum.size > 1:  # as survey packages do
        centred = totals - (np.bincount(design_strata, totals) / per_stratum)[design_strata]
        return centred**2 @ (per_stratum / (per_stratum - 1))[design_strata], most_df
    spare = np.maximum(1 - leverages, 0.1)
    welch = working.sum() ** 2 / (working**2 / spare).sum()
    return (totals**2 / spare).sum(), min(welch, most_df)


def cluster_rank_pvalue(subjects, scores):
    """Regress the weighted mid-rank on the group's score, with CR2 variance and Welch's df."""
    x, y, weights, cluster, design_strata, stratum = subjects
    n_strata, n_responses = stratum.max() + 1, y.max() + 1
    columns = np.bincount(stratum * n_responses + y, weights, n_strata * n_responses)
    columns = columns.reshape(n_strata, -1)
    totals = columns.sum(axis=1)
    ranks = (_divide(np.cumsum(columns, axis=1) - columns / 2, totals[:, None]) - 0.5)[stratum, y]
    centred = scores[x] - _divide(np.bincount(stratum, weights * scores[x]), totals)[stratum]
    spread = weights @ centred**2
    slope = weights @ (centred * ranks) / spread

    def by_cluster(values):
        return np.bincount(cluster, weights * values, design_strata.size)

    # A cluster that lies at one score also has the leverage of its share of the mean.
    lopsided = _divide(by_cluster(centred) ** 2, by_cluster(centred**2))
    leverages = by_cluster(centred**2) / spread + lopsided / weights.sum()
    scores_by_cluster = by_cluster(centred * (ranks - slope * centred)) / spread
    working = by_cluster(weights * centred**2)
    variance, df = _cluster_variance(scores_by_cluster, leverages, working, design_strata)
    return stats.t.sf(slope / np.sqrt(variance), max(df, 1)) if variance > 1e-20 else 1.0


def _relative_weights(subjects, last):
    """Return each subject's share of the first group, and of the last."""
    weights = [subjects.weights * (subjects.x == group) for group in (0, last)]
    return [own / own.sum() for own in weights]


def _linearised_variance(subjects, relative, influences):
    """Return the variance and df of an estimate, given its influence in each of two groups."""
    cluster, n_clusters = subjects.cluster, subjects.design_strata.size
    totals, leverages, working = np.zeros((3, n_clusters))
    for shares, influence in zip(relative, influences, strict=True):
        totals += np.bincount(cluster, shares * influence, n_clusters)
        leverages = np.maximum(leverages, np.bincount(cluster, shares, n_clusters))
        working += np.bincount(cluster, shares**2, n_clusters)
    return _cluster_variance(totals, leverages, working, subjects.design_strata)


def cluster_superiority_interval(subjects, last):
    """Return the 95% limits for the last group against the first, by linearisation."""
    relative = _relative_weights(subjects, last)
    lower, higher = (np.bincount(subjects.y, shares) for shares in relative)
    beats, is_beaten = _placements(lower, higher)
    estimate = beats @ higher
    influences = [placements[subjects.y] - estimate for placements in (is_beaten, beats)]
    return _t_limits(estimate, *_linearised_variance(subjects, relative, influences))


def cluster_log_odds_interval(subjects, last):
    """Return the same for the log odds ratio of being above the lowest grade."""
    relative, events = _relative_weights(subjects, last), 1.0 * (subjects.y > 0)
    rates = np.array([shares @ events for shares in relative])
    slopes = np.array([-1, 1]) / (rates * (1 - rates))
    variance, df = _linearised_variance(
        subjects, relative, slopes[:, None] * (events - rates[:, None])
    )
    width = stats.t.isf(0.025, max(df, 1)) * np.sqrt(variance)
    return np.diff(np.log(rates / (1 - rates)))[0] + np.array([-width, width])


def cluster_mean_interval(subjects, measured, last):
    """Return the same for the difference in means. For independent subjects it is Welch's."""
    relative = _relative_weights(subjects, last)
    first, other = (shares @ measured for shares in relative)
    variance, df = _linearised_variance(subjects, relative, [first - measured, measured - other])
    width = stats.t.isf(0.025, max(df, 1)) * np.sqrt(variance)
    return other - first - width, other - first + width


def wilcoxon_interval(first, other):
    """Return Moses' 95% limits for a shift, by the normal approximation."""
    differences = np.sort(np.subtract.outer(other, first), axis=None)
    error = np.sqrt(differences.size * (first.size + other.size + 1) / 12)
    place = max(int(differences.size / 2 - stats.norm.isf(0.025) * error - 0.5), 0)
    return differences[place], differences[-1 - place]


def regression_pvalue(ranks, scores, covariates, clusters):
    """Regress ranks on the group's score and any covariates, with a cluster-robust variance."""
    design = np.column_stack([np.ones(len(ranks)), covariates])
    left = np.column_stack([scores, ranks])
    scores, ranks = (left - design @ np.linalg.lstsq(design, left, rcond=None)[0]).T
    slope = scores @ ranks / (scores @ scores)
    totals = np.bincount(clusters, scores * (ranks - slope * scores)) / (scores @ scores)
    df = totals.size - design.shape[1] - 1
    variance = totals @ totals * totals.size / df
    return stats.t.sf(slope / np.sqrt(variance), df) if variance > 1e-20 else 1.0
