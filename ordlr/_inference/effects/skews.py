"""How fast a share's variance grows on each side of its estimate, for the score limits."""

from typing import NamedTuple, Self

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.effects.intervals import ABOVE, BELOW
from ordlr._inference.sampling.base import Sampling
from ordlr._math.tables import row_totals

_ROUNDING = 1e-24  # of a squared move


class _Moves(NamedTuple):
    """How far an independent subject in each cell moves the share, and how many there are.

    Under a design such a subject stands for several, and moves it as far as they do.
    """

    sizes: Array
    n_subjects: Array
    worth: Array  # of one count, in such subjects

    @classmethod
    def of(cls, influence: Array, counts: Array, sampling: Sampling) -> Self:
        """Find them for the live cells."""
        is_live = (row_totals(counts) > 0) & counts.any(axis=(0, 1))
        worth = sampling.effective(np.ones(counts.shape))
        return cls(influence * is_live / worth, counts * worth, worth)

    def moment(self, power: int) -> float:
        """Return the sum of a power of the moves."""
        return float((self.n_subjects * self.sizes**power).sum())

    def extreme(self, side: int, variance: float, among: Array | bool = True) -> float:
        """Return the furthest move to one side by one more subject, `among` some cells.

        Where pairing cancels the variance, it is instead a pair that changes by one response.
        """
        toward = side * self.sizes
        cancelled = 1 - min(variance / self.moment(2), 1.0) if self.moment(2) else 0.0
        steps = np.abs(np.diff(self.sizes[..., self.n_subjects.any(axis=(0, 1))], axis=2))
        one_more = float((toward * among).max())
        return one_more + cancelled**2 * (float(steps.max(initial=0.0)) - one_more)


def ratio_skews(
    share: float, variance: float, influence: Array, counts: Array, sampling: Sampling
) -> dict[int, float]:
    """Return the skews of a measure like the odds ratio, which the logit scale mostly removes.

    What it cannot allow for is a response that some group has not shown.
    """
    moves = _Moves.of(influence, counts, sampling)
    of_the_logit = variance * (1 - 2 * share) / (share * (1 - share))
    skews = {}
    for side in (BELOW, ABOVE):
        extreme = moves.extreme(side, variance, among=counts == 0)
        skews[side] = side * of_the_logit + extreme**3 / (variance + extreme**2 or 1.0)
    return skews


def moment_skews(
    turning: dict[int, Array], variance: float, influence: Array, counts: Array, sampling: Sampling
) -> dict[int, float]:
    """Return the subjects' third moment over their second, on each side.

    Both moments count one more subject, with the most extreme response on that side. That
    hardly matters in a well-filled table, and is all there is in a group with no events.
    `turning` says how far the share would move if all of one subject's pairs went each way.
    """
    moves = _Moves.of(influence, counts, sampling)
    third = variance * moves.moment(3) / (moves.moment(2) or 1.0)
    skews = {}
    for side in (BELOW, ABOVE):
        extreme = moves.extreme(side, variance)
        if extreme**2 <= _ROUNDING:
            # No one subject could turn a pair, so let all the pairs of the busiest one turn.
            extreme = float((turning[side] * (counts > 0) / moves.worth).max())
        skews[side] = (side * third + extreme**3) / (variance + extreme**2 or 1.0)
    return skews
