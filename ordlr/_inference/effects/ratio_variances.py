"""The variances of Mantel and Haenszel's ratios, which hold in large and in tiny strata.

Both functions take the (S, 2, J) counts of independent subjects, with the lower group first.
"""

import numpy as np

from ordlr._common.types import Array
from ordlr._math.tables import ratio


def log_odds_ratio_variance(counts: Array) -> float:
    """Return the variance of the log common cumulative odds ratio.

    It is Liu and Agresti's (1996), averaged with its mirror image. For two responses that is
    the variance of Robins, Breslow and Greenland, and in one stratum Woolf's.
    """
    return (_liu_agresti(counts) + _liu_agresti(counts[:, ::-1, ::-1])) / 2


def _liu_agresti(counts: Array) -> float:
    # Each cut makes a 2 by 2 table with the rows (a, b) and (c, d).
    up_to = np.cumsum(counts, axis=2)
    a, c = up_to[:, :, :-1].swapaxes(0, 1)
    n_lower, n_higher = up_to[:, :, -1:].swapaxes(0, 1)
    b, d = n_lower - a, n_higher - c
    weights = ratio(np.ones(1), n_lower + n_higher)
    concordant = (a * d * weights).sum()
    odds_ratio = concordant / (b * c * weights).sum()
    terms = odds_ratio * _over_pairs_of_cuts(c, b * (d + odds_ratio * c))
    terms += _over_pairs_of_cuts(a * (a + odds_ratio * b), d)
    return float((terms * weights**2).sum() / concordant**2)


def _over_pairs_of_cuts(first: Array, second: Array) -> Array:
    """Sum first[j] * second[k] over the cuts j <= k, counting j < k twice."""
    return np.asarray(((2 * np.cumsum(first, axis=1) - first) * second).sum(axis=1, keepdims=True))


def log_risk_ratio_variance(counts: Array) -> float:
    """Return Greenland and Robins' (1985) variance, which in one stratum is Katz's."""
    n_lower, n_higher = counts.sum(axis=2).T
    lower_events, higher_events = counts[:, :, -1].T
    n = n_lower + n_higher
    terms = n_lower * n_higher * (lower_events + higher_events) - lower_events * higher_events * n
    wins = ratio(higher_events * n_lower, n).sum()
    losses = ratio(lower_events * n_higher, n).sum()
    return float(ratio(terms, n**2).sum() / (wins * losses))
