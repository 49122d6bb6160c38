"""Independent subjects, whose counts are multinomial within each group."""

from collections.abc import Callable
from typing import Self

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Geometry
from ordlr._inference.resampling.tables import Bootstrap, FixedMargins, ReferenceTables
from ordlr._inference.sampling.base import NullCovariance, NullLaw, Sampling
from ordlr._inference.sampling.working_model import Variance
from ordlr._math.tables import SEVERAL_SUBJECTS, is_whole, ratio
from ordlr._math.work import Effort

_MANY_SUBJECTS = 30  # in every group, from which an interval is the large-sample one
# At the 2.5% point, t squared is about z squared times 1 + this / df.
_T_ALLOWANCE = 2.4
_LEAST_GROUP_DF = 0.5  # for a group of one


class Independent(Sampling, NullCovariance):
    """Every subject is drawn on its own, and counts once. See `Sampling`.

    The covariance follows from the expected counts, so one object serves every hypothesis.
    """

    df = np.inf
    is_independent = True
    expected_counts_name = "Expected counts"
    rough_limit_note = "Fractional counts cannot be permuted, so its asymptotic p-value is rough."

    def rearranged(self, move: Callable[[Array], Array]) -> Self:
        return self

    def whiten(self, influence: Array, means: Array) -> Array:
        return (influence * np.sqrt(means)).reshape(len(influence), means.size)

    def whiten_given_margins(self, influence: Array, means: Array, totals: Array) -> Array:
        hypergeometric = np.where(totals > SEVERAL_SUBJECTS, ratio(totals, totals - 1), 1.0)
        return self.whiten(influence * np.sqrt(hypergeometric), means)

    def variances(self, influence: Callable[[], Array], independent: Array) -> Array:
        return independent

    def moved_to(self, means: Array) -> Self:
        return self

    def in_the_metric_of(self, means: Array) -> Self:
        return self

    def null_variance(self, influence: Array, independent: float) -> Variance:
        return Variance(independent, np.inf, 0.0)

    def law(
        self, geometry: Callable[[], Geometry], independent: Callable[[], NullLaw], effort: Effort
    ) -> NullLaw:
        return independent()

    def effective(self, counts: Array) -> Array:
        return counts

    def units(self, counts: Array) -> Array:
        return np.asarray(counts.sum(axis=2))

    def interval_terms(self, influence: Array, counts: Array) -> tuple[float, float]:
        factor, df = _welch_terms((influence**2 * counts).sum(axis=2), counts.sum(axis=2))
        # The logit scale is cautious itself, so the larger of the two allowances is enough.
        if factor > 1 + _T_ALLOWANCE / df:
            return factor, np.inf
        return 1.0, df

    def reference(self, counts: Array, method: str) -> ReferenceTables | str:
        if method in ("few_events", "changes"):
            return "Independent subjects are permuted outright."
        if not is_whole(counts):
            fraction = counts.flat[np.abs(counts - np.rint(counts)).argmax()]
            return (
                f"method={method!r} needs whole counts; got the fractional count "
                f"{fraction:g}. Use method='asymptotic', or unweighted frequencies."
            )
        return Bootstrap(counts) if method == "bootstrap" else FixedMargins(counts)

    def require_independence(self, what: str, remedy: str) -> None:
        return None


def _welch_terms(variances: Array, sizes: Array) -> tuple[float, float]:
    """Return the factor that makes a sum of (S, I) variances unbiased, and Welch's (1947) df.

    Each group's mean costs one of its subjects. That is left out if all the groups are large.
    """
    sizes = sizes[variances > 0]
    variances = variances[variances > 0]
    if (sizes >= _MANY_SUBJECTS).all():
        return 1.0, np.inf
    group_df = np.maximum(sizes - 1, _LEAST_GROUP_DF)
    unbiased = variances * (group_df + 1) / group_df
    satterthwaite_df = unbiased.sum() ** 2 / (unbiased**2 / group_df).sum()
    return unbiased.sum() / variances.sum(), max(satterthwaite_df, 1.0)


INDEPENDENT = Independent()
