"""The measures of effect, each a way to score a pair of subjects from two groups.

A pair is won if the higher group's subject has the larger response. Every measure is a
function of the *share* of wins among wins and losses. They differ in what a pair counts: ties go
half to each side or to neither, the cumulative odds ratio counts every cut that lies between the
two responses, and the risk ratio counts each subject's event.

The two ratios have published variances, which hold in large and in tiny strata. Those take the
(S, 2, J) counts of independent subjects, with the lower group first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._math.tables import ratio

# Takes (..., J) counts of other subjects and the responses' ranks. Returns what a subject with
# each response wins against them all, or loses to them.
PairScore = Callable[[Array, Array], Array]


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


class Scale(NamedTuple):
    """How a share of wins is reported: the function, its derivative and its inverse."""

    of_share: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    to_share: Callable[[Array], Array]


SHARE = Scale(lambda share: share, np.ones_like, lambda value: value)
BALANCE = Scale(
    lambda share: 2 * share - 1, lambda share: np.full_like(share, 2), lambda value: (value + 1) / 2
)
ODDS = Scale(
    lambda share: ratio(share, 1 - share, np.inf),
    lambda share: ratio(np.ones_like(share), (1 - share) ** 2, np.nan),
    lambda odds: 1 - ratio(np.ones_like(odds), 1 + odds, -np.inf),
)


class Measure(NamedTuple):
    """What a subject wins and loses, and how the share of wins is reported.

    A stratum weighs its pairs by 1 / (its subjects + `extra_subjects`), which gives van
    Elteren's weights or Mantel and Haenszel's. `log_variance` is a published variance of the
    measure's logarithm, for (S, 2, J) counts of independent subjects.
    """

    wins: PairScore
    losses: PairScore
    scale: Scale
    extra_subjects: int = 1
    log_variance: Callable[[Array], float] | None = None


def _beaten_or_half_tied(others: Array, ranks: Array) -> Array:
    return np.asarray(others.cumsum(axis=-1) - others / 2)


def _beaten(others: Array, ranks: Array) -> Array:
    return np.asarray(others.cumsum(axis=-1) - others)


def _cuts_above(others: Array, ranks: Array) -> Array:
    cuts = _beaten(others, ranks)
    cuts[..., 1:] *= ranks[1:] - ranks[:-1]
    return np.asarray(cuts.cumsum(axis=-1))


def _with_mirror_image(wins: PairScore) -> tuple[PairScore, PairScore]:
    """Return a score of wins, and the losses that it gives on the reversed scale."""
    return wins, lambda others, ranks: wins(others[..., ::-1], -ranks[::-1])[..., ::-1]


def _subjects_event(others: Array, ranks: Array) -> Array:
    return np.asarray(others.sum(axis=-1, keepdims=True) * [0, 1])


def _others_events(others: Array, ranks: Array) -> Array:
    return np.asarray(others[..., 1:] * [1, 1])


_TIES_HALVED = _with_mirror_image(_beaten_or_half_tied)
_TIES_LEFT_OUT = _with_mirror_image(_beaten)

MEASURES = {
    "superiority": Measure(*_TIES_HALVED, SHARE),
    "win_odds": Measure(*_TIES_HALVED, ODDS),
    "win_ratio": Measure(*_TIES_LEFT_OUT, ODDS),
    "somers_d": Measure(*_TIES_HALVED, BALANCE),
    "gamma": Measure(*_TIES_LEFT_OUT, BALANCE),
    "odds_ratio": Measure(
        *_with_mirror_image(_cuts_above),
        ODDS,
        extra_subjects=0,
        log_variance=log_odds_ratio_variance,
    ),
    "risk_ratio": Measure(
        _subjects_event,
        _others_events,
        ODDS,
        extra_subjects=0,
        log_variance=log_risk_ratio_variance,
    ),
}


def with_two_responses(measure: Measure) -> Measure:
    """Give the measures without ties the variance of the odds ratio, which they then are."""
    is_odds_ratio = measure.wins is _beaten
    return measure._replace(log_variance=log_odds_ratio_variance) if is_odds_ratio else measure
