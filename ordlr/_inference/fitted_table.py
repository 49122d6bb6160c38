"""One table with its three fits, and the null law that its tests share."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from ordlr._inference.alternative import Alternative
from ordlr._math.cautions import warn
from ordlr._math.checks import is_whole
from ordlr._math.fits import Fit
from ordlr._math.laws.cones import TooLargeError
from ordlr._math.laws.mixture import Mixture
from ordlr._math.orders.base import Bounds
from ordlr._math.solvers import solve_by_scoring
from ordlr._math.tables import null_fit
from ordlr._math.types import Array

NOT_CONVERGED = "The ordered fit missed its optimality check."
FRACTIONAL = "Some counts are fractional. P-values assume frequencies, not weights."
SMALL_EXPECTED = 5.0


@dataclass(frozen=True, eq=False)
class FittedTable:
    """An alternative and its ordered fit, of shape (S, I, J)."""

    alternative: Alternative
    fitted: Array
    converged: bool

    @classmethod
    def run(cls, alternative: Alternative, max_steps: int) -> Self:
        """Fit the alternative's table by Fisher scoring."""
        solve = partial(solve_by_scoring, max_steps=max_steps)
        fitted, converged = alternative.fit(alternative.counts[None], solve)
        return cls(alternative, fitted[0], bool(converged[0]))

    @property
    def counts(self) -> Array:
        """The observed table."""
        return self.alternative.counts

    @cached_property
    def null(self) -> Array:
        """The fit under homogeneity."""
        return null_fit(self.counts)

    @property
    def smallest_expected(self) -> float:
        """The smallest expected count under homogeneity, empty levels aside."""
        return float(self.null[self.null > 0].min())

    @property
    def is_sparse(self) -> bool:
        """Whether some expected count is too small to trust asymptotic laws."""
        return self.smallest_expected < SMALL_EXPECTED

    @cached_property
    def unconstrained(self) -> Fit:
        """The model's fit without the order."""
        return self.alternative.unconstrained()

    @cached_property
    def bounds(self) -> Bounds:
        """Laws that enclose the null law."""
        return self.alternative.bounds()

    @cached_property
    def null_law(self) -> Mixture:
        """The null law, or its upper bound."""
        return null_law_or_bound(self.alternative)


def null_law_or_bound(alternative: Alternative) -> Mixture:
    """Return the null law, or its upper bound where simulating it is too slow."""
    try:
        return alternative.null_law()
    except TooLargeError:
        return alternative.bounds().upper.as_bound()


def warn_not_converged(n_failed: int, consequence: str) -> None:
    """Warn of fits that missed the optimality check, if there are any."""
    if n_failed:
        warn(
            f"{n_failed} fit(s) missed the optimality check, so {consequence}. A low "
            "maxiter, or counts that span ten or more orders of magnitude, can cause this.",
            ConvergenceWarning,
        )


def warn_if_fractional(counts: Array) -> None:
    """Warn a public function's caller if counts are not frequencies."""
    if not is_whole(counts):
        warn(FRACTIONAL, ValueWarning)
