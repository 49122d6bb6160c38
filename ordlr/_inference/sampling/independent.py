"""Independent subjects, and what any other way of sampling must supply in their place."""

from collections.abc import Callable

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Geometry
from ordlr._inference.sampling.null_tables import Bootstrap, FixedMargins, NullTables
from ordlr._inference.sampling.working_model import Variance
from ordlr._math.laws.mixture import Mixture
from ordlr._math.laws.radial import RadialLaw
from ordlr._math.tables import is_whole
from ordlr._math.work import Effort

NullLaw = Mixture | RadialLaw

_MANY_SUBJECTS = 30


class Sampling:
    """Every subject is drawn on its own, and counts once.

    An *influence* is a statistic's (n, S, I, J) derivative in the counts.
    """

    df: float = np.inf  # of the estimated covariance
    independent = True

    def rearranged(self, move: Callable[[Array], Array]) -> "Sampling":
        """Follow a table whose cells are moved or emptied by a function of (..., S, I, J)."""
        return self

    def within(self, stratum: int) -> "Sampling":
        """Return the sampling of one stratum's counts."""
        return self.rearranged(lambda values: values[..., stratum : stratum + 1, :, :].copy())

    def whiten(self, influence: Array, means: Array) -> Array:
        """Return rows whose inner products are the covariance, at expected counts `means`."""
        return (influence * np.sqrt(means)).reshape(len(influence), means.size)

    def variances(self, influence: Callable[[], Array], independent: Array) -> Array:
        """Return some statistics' variances, given those under independence."""
        return independent

    def across_strata(
        self, influence: Array, residuals: Array, counts: Array, small: Array
    ) -> Array:
        """Whiten estimates that combine strata, given each one's (n, S) part of the error.

        A `small` stratum has no variance of its own, so its residual stands for it.
        """
        return np.hstack(
            [self.whiten(influence * ~small[:, None, None], counts), between(residuals, small)]
        )

    def moved_to(self, means: Array) -> "Sampling":
        """Return the sampling whose covariance is that at a hypothesis's expected counts."""
        return self

    def in_the_metric_of(self, means: Array) -> "Sampling":
        """Return the sampling with the same design effects at other expected counts."""
        return self

    def null_variance(self, influence: Array, independent: float) -> Variance:
        """Return one statistic's variance under homogeneity, given that under independence."""
        return Variance(independent, np.inf, 0.0)

    def law(
        self, geometry: Callable[[], Geometry], independent: Callable[[], NullLaw], effort: Effort
    ) -> NullLaw:
        """Return a statistic's law, given its geometry and its law under independence."""
        return independent()

    def effective(self, counts: Array) -> Array:
        """Return the independent counts that would be as informative."""
        return counts

    def units(self, counts: Array) -> Array:
        """Return the (S, I) effective numbers of subjects or clusters that vary independently."""
        return np.asarray(counts.sum(axis=2))

    def interval_terms(self, influence: Array, counts: Array) -> tuple[float, float]:
        """Return the factor by which one estimate's variance falls short, and its df."""
        factor, df = welch_terms(
            (influence**2 * counts).sum(axis=2), counts.sum(axis=2), _MANY_SUBJECTS
        )
        # The logit scale is cautious itself, so the larger of the two allowances is enough.
        return (factor, np.inf) if factor > 1 + 2.4 / df else (1.0, df)

    def variance_caution(self, by_stratum: bool) -> str:
        """Say if the plain covariance misleads, for estimates in each stratum or across them."""
        return ""

    def lone_cluster_caution(self) -> str:
        """Say if all the subjects of some group are in one cluster."""
        return ""

    def null_tables(self, counts: Array, method: str) -> NullTables:
        """Return the reference set of a resampling method, or raise `ValueError`."""
        if not is_whole(counts):
            fraction = counts.flat[np.abs(counts - np.rint(counts)).argmax()]
            raise ValueError(
                f"method={method!r} needs whole counts; got the fractional count "
                f"{fraction:g}. Use method='asymptotic', or unweighted frequencies."
            )
        return Bootstrap(counts) if method == "bootstrap" else FixedMargins(counts)

    def shuffles(self, counts: Array) -> NullTables | None:
        """Return the permutations that are exact by construction, if there are any."""
        return FixedMargins(counts) if is_whole(counts) else None

    def pair_counts(self) -> Array | None:
        """Return the (J, J) counts by the earlier group's response, if all are complete pairs."""
        return None

    def too_small_note(self) -> str:
        """Say if the design has too few clusters for any firm finding."""
        return ""

    def permutation_caution(self) -> str:
        """Say if what a permutation moves is plainly not interchangeable."""
        return ""

    def require_independence(self, what: str, remedy: str) -> None:
        """Refuse something that holds for independent subjects only."""


def welch_terms(variances: Array, units: Array, many: int) -> tuple[float, float]:
    """Allow for each group's mean costing one of its units, unless all groups have `many`."""
    units, variances = units[variances > 0], variances[variances > 0]
    if units.min(initial=many) >= many:
        return 1.0, np.inf
    spare = np.maximum(units - 1, 0.5)
    restored = variances * (spare + 1) / spare
    return restored.sum() / variances.sum(), max(
        restored.sum() ** 2 / (restored**2 / spare).sum(), 1.0
    )


def between(residuals: Array, small: Array) -> Array:
    """Return the small strata's residuals, enlarged for the estimate that they share."""
    n_small = int(small.sum())
    enlarged: Array = residuals[:, small] * np.sqrt(n_small / max(n_small - 1, 1))
    return enlarged


INDEPENDENT = Sampling()
