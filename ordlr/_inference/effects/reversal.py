"""A place where the data plainly run against a trend.

A trend test can be significant although the rate rises and then falls, or if the groups differ
in spread. So before a trend is put into words, every two groups are compared at every cut. The
strongest step against the trend is then tested, with Bonferroni's allowance for that search.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.alternatives import make_alternative
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.resampling.tails import STEPPING_PLAN
from ordlr._inference.sampling.base import Sampling
from ordlr._inference.testing.driver import run
from ordlr._inference.testing.linear import Ranks
from ordlr._math.orders import get_order
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import band_starts, ratio, tail_sums


class Reversal(NamedTuple):
    """Two groups, by their first levels, whose shares above a `cut` go against the trend."""

    earlier: int
    later: int
    cut: int
    is_a_fall: bool


def find_reversal(
    counts: Array, sampling: Sampling, is_rising: bool, alpha: float
) -> Reversal | None:
    """Search (S, I, J) counts in the user's order. Many levels are first merged into bands."""
    group_starts, response_starts = (
        band_starts(counts.sum(axis=axes), thresholds.MOST_GRADES) for axes in ((0, 2), (0, 1))
    )

    def merge(values: Array) -> Array:
        by_group = np.add.reduceat(values, group_starts, axis=-2)
        return np.asarray(np.add.reduceat(by_group, response_starts, axis=-1))

    earlier, later = np.triu_indices(group_starts.size, 1)
    z = _rises(merge(sampling.effective(counts)), earlier, later) * (-1 if is_rising else 1)
    level = alpha / max(z.size, 1)
    if not (z.size and special.ndtr(-z.max()) <= level):
        return None
    pair, cut = np.unravel_index(z.argmax(), z.shape)
    groups = [later[pair], earlier[pair]] if is_rising else [earlier[pair], later[pair]]

    def two_by_two(values: Array) -> Array:
        return np.asarray(
            np.add.reduceat(merge(values)[..., groups, :], [0, int(cut) + 1], axis=-1)
        )

    # That z is rough, so the rank test decides. It honours the design, and small counts.
    alternative = make_alternative(get_order("stochastic"), Shape.monotone(2), two_by_two(counts))
    fit = FittedTable.of(alternative, sampling=sampling.rearranged(two_by_two))
    if not run(Ranks(), fit, plan=STEPPING_PLAN.reaching(level / 2)).pvalue <= level:
        return None
    first, second = group_starts[[earlier[pair], later[pair]]].tolist()
    return Reversal(first, second, int(response_starts[cut + 1]) - 1, is_a_fall=is_rising)


def _rises(counts: Array, earlier: Array, later: Array) -> Array:
    """Return Mantel and Haenszel's z for a rise, for each pair of groups and each cut."""
    above, sizes = tail_sums(counts), counts.sum(axis=2, keepdims=True)
    n_both = sizes[:, earlier] + sizes[:, later]
    rates = ratio(above[:, earlier] + above[:, later], n_both)
    excess = (above[:, later] - sizes[:, later] * rates).sum(axis=0)
    variances = ratio(sizes[:, earlier] * sizes[:, later], n_both) * rates * (1 - rates)
    return ratio(excess, np.sqrt(variances.sum(axis=0).clip(0)))
