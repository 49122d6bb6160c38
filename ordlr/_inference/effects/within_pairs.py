"""The odds ratio within pairs, which is larger than the marginal one when pairs differ."""

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.effects.intervals import Share
from ordlr._inference.effects.score_limits import ScoreLimits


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
