"""What tests and estimates need to know about how the subjects were drawn.

`Independent` and `Dependent` are the two kinds of `Sampling`. Every statistic is nearly linear in
the counts, so each needs only the covariance of those counts. An *influence* is the (n, S, I, J)
derivative of n statistics in the counts. To *whiten* it is to multiply it by a root of that
covariance, which gives n rows whose inner products are the statistics' covariance.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Geometry
from ordlr._inference.resampling.tables import ReferenceTables
from ordlr._inference.sampling.working_model import Variance
from ordlr._math.laws.mixture import Mixture
from ordlr._math.laws.radial import RadialLaw
from ordlr._math.work import Effort

NullLaw = Mixture | RadialLaw


class Covariance(ABC):
    """The covariance of a table's counts, which is estimated on `df` degrees of freedom.

    `is_independent` allows the closed forms that hold for multinomial counts alone.
    """

    df: float
    is_independent: ClassVar[bool]

    @abstractmethod
    def whiten(self, influence: Array, means: Array) -> Array:
        """Return rows whose inner products are the covariance, at expected counts `means`."""

    def whiten_given_margins(self, influence: Array, means: Array, totals: Array) -> Array:
        """Do the same given the margins, if each cell's subjects are among `totals` others."""
        return self.whiten(influence, means)

    def across_strata(
        self, influence: Array, residuals: Array, counts: Array, small: Array
    ) -> Array:
        """Whiten estimates that combine strata, given each stratum's (n, S) part of the error.

        A `small` stratum has no variance of its own, so its residual stands for it.
        """
        within_large = self.whiten(influence * ~small[:, None, None], counts)
        return np.hstack([within_large, between_strata(residuals, small)])


class NullCovariance(Covariance):
    """The covariance that the counts would have under a hypothesis, which gives null laws."""

    @abstractmethod
    def in_the_metric_of(self, means: Array) -> "NullCovariance":
        """Return the covariance with the same design effects at other expected counts."""

    @abstractmethod
    def law(
        self, geometry: Callable[[], Geometry], independent: Callable[[], NullLaw], effort: Effort
    ) -> NullLaw:
        """Return a statistic's law, given its geometry and its law under independence."""


class Sampling(Covariance):
    """A study's design, with the covariance of its counts at the data."""

    expected_counts_name: ClassVar[str]  # for notes on what `effective` returns
    rough_limit_note: ClassVar[str]  # for small counts that cannot be permuted

    @abstractmethod
    def rearranged(self, move: Callable[[Array], Array]) -> "Sampling":
        """Follow a table whose cells are moved or emptied by a function of (..., S, I, J)."""

    def within(self, strata: Array | list[int]) -> "Sampling":
        """Return the sampling of some of the strata."""
        return self.rearranged(lambda values: values[..., strata, :, :])

    def with_even_weights(self, counts: Array) -> tuple[Array, "Sampling"]:
        """Rescale each group to a typical weight of 1, which changes none of its shares."""
        return counts, self

    @abstractmethod
    def variances(self, influence: Callable[[], Array], independent: Array) -> Array:
        """Return some statistics' variances, given those under independence."""

    @abstractmethod
    def moved_to(self, means: Array) -> NullCovariance:
        """Return the covariance at a hypothesis's expected counts."""

    @abstractmethod
    def null_variance(self, influence: Array, independent: float) -> Variance:
        """Return one statistic's variance under homogeneity, given that under independence."""

    @abstractmethod
    def effective(self, counts: Array) -> Array:
        """Return the independent counts that would be as informative."""

    @abstractmethod
    def units(self, counts: Array) -> Array:
        """Return the (S, I) effective numbers of subjects or clusters that vary independently."""

    @abstractmethod
    def interval_terms(self, influence: Array, counts: Array) -> tuple[float, float]:
        """Return the factor by which one estimate's variance falls short, and its df."""

    @abstractmethod
    def reference(self, counts: Array, method: str) -> ReferenceTables | str:
        """Return the tables that a method would list or draw, or the reason that there are none.

        For "few_events" they are the permutations of clusters, if those hold too few events for
        the design's large-sample theory. For "changes" they are those of each subject's occasions.
        """

    @abstractmethod
    def require_independence(self, what: str, remedy: str) -> None:
        """Refuse something that holds for independent subjects only."""

    def least_variance(self, influence: Array) -> float:
        """Return the least variance to believe of an estimate, whose influence is centred."""
        return 0.0

    def qualified(self, name: str) -> str:
        """Return a test's name, with whatever makes it differ from the textbook's test."""
        return name

    def by_risk_class(self, counts: Array) -> Array:
        """Split the counts along a new first axis, among classes with alike covariates."""
        return counts[None]

    def pair_counts(self) -> Array | None:
        """Return the (J, J) counts by the earlier group's response, if all are complete pairs."""
        return None

    def variance_caution(self, by_stratum: bool) -> str:
        """Say if the plain covariance misleads, for estimates in each stratum or across them."""
        return ""

    def lone_cluster_caution(self) -> str:
        """Say if all the subjects of some group are in one cluster."""
        return ""

    def quiet_clusters_caution(self) -> str:
        """Say if a group of few clusters has too few events to show how they bunch."""
        return ""

    def too_small_note(self) -> str:
        """Say if the design has too few clusters for any firm finding."""
        return ""

    def permutation_caution(self) -> str:
        """Say if what a permutation moves is plainly not interchangeable."""
        return ""


def between_strata(residuals: Array, small: Array) -> Array:
    """Return the small strata's residuals, enlarged for the estimate that they share."""
    n_small = int(small.sum())
    enlarged: Array = residuals[:, small] * np.sqrt(n_small / max(n_small - 1, 1))
    return enlarged
