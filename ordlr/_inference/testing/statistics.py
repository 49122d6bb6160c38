"""The statistics for homogeneity against an order.

T and S are the divergence families of Martín, Mata and Pardo: T is how much nearer
the data are to the ordered fit than to the null fit, and S is the distance between
the two fits. W, H and D are their Wald-type statistics, in row-wise logits with the
product-multinomial information.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._math.divergence import Divergence, PowerDivergence, get_divergence
from ordlr._math.fits import Fit
from ordlr._math.orders.base import Order
from ordlr._math.tables import column_totals, null_fit, ratio, row_totals

DIVERGENCE_KINDS = ("T", "S")
WALD_KINDS = ("W", "H", "D")
# A statistic below this is zero up to rounding, and its p-value is 1.
ZERO = 1e-12
_CANCELLATION = 1e-14  # the relative error of a difference of two distances


@dataclass(frozen=True)
class Statistic:
    """A choice of statistic; the divergence matters to T and S only."""

    kind: str
    divergence: Divergence

    @classmethod
    def choose(cls, order: Order, kind: object, lambda_: object) -> Self:
        """Return the statistic that the public arguments stand for."""
        if kind == "trend":
            raise ValueError("statistic='trend' chooses its own method. Use test_trend().")
        kind = check_choice("statistic", kind, DIVERGENCE_KINDS + WALD_KINDS)
        if kind in WALD_KINDS and not order.loglinear:
            raise ValueError(
                f"statistic={kind!r} needs order='likelihood_ratio'; got "
                f"order={order.name!r}. Use statistic='T' or 'S', which serve every order."
            )
        return cls(kind, get_divergence(lambda_))

    def __call__(self, counts: Array, fitted: Array, null: Array) -> Array:
        """Evaluate on (..., S, I, J) tables, giving NaN where undefined."""
        with np.errstate(all="ignore"):
            to_null, to_ordered = self._parts(counts, fitted, null)
            values = to_null - to_ordered
            values = np.where(np.abs(values) <= _CANCELLATION * to_null + ZERO, 0.0, values)
        return np.where(np.isfinite(to_null + to_ordered), values, np.nan)

    def _parts(self, counts: Array, fitted: Array, null: Array) -> tuple[Array, Array | float]:
        """Return the two distances whose difference is the statistic. The second may be 0."""
        distance = self.divergence
        if self.kind == "T":
            return _total(distance(counts, null)), _total(distance(counts, fitted))
        if self.kind == "S":
            return _total(distance(fitted, null)), 0.0
        if self.kind == "D":
            to_null = _logit_distance(_log_ratio(counts, null, null), null)
            return to_null, _logit_distance(_log_ratio(counts, fitted, null), fitted)
        shift = _log_ratio(fitted, null, null)
        if self.kind == "W":  # only the interactions count
            shift = shift - ratio(column_totals(null * shift), column_totals(null))
        return _logit_distance(shift, null), 0.0

    def __str__(self) -> str:
        return self.kind if self.kind in WALD_KINDS else f"{self.kind} ({self.divergence})"

    @property
    def why_undefined(self) -> str:
        """The note that goes with NaN."""
        cell = "an empty cell" if self.kind in ("T", "D") else "a fitted zero"
        cause = cell if self.kind in WALD_KINDS else f"{cell}, or overflow,"
        return (
            f"{self} is undefined: {cause} makes it infinite. "
            "T and S allow empty cells when lambda is above -1."
        )


G_SQUARED = Statistic("T", PowerDivergence(0.0))
CRESSIE_READ = Statistic("T", PowerDivergence(2 / 3))


def largest(statistic: Statistic, stack: Array, fits: Sequence[Fit]) -> Array:
    """Evaluate (B, S, I, J) tables at the best of some fits, giving NaN if one failed."""
    null = null_fit(stack)
    values = [np.where(fit.converged, statistic(stack, fit.fitted, null), np.nan) for fit in fits]
    return np.asarray(np.max(values, axis=0))


def pearson(counts: Array, null: Array) -> Array:
    """Return Pearson's X-squared of (..., S, I, J) tables."""
    return _total(ratio((counts - null) ** 2, null))


def _total(terms: Array) -> Array:
    total: Array = np.einsum("...sij->...", terms)
    return total


def _log_ratio(first: Array, second: Array, null: Array) -> Array:
    return np.where(null > 0, np.log(first / second), 0.0)


def _logit_distance(shift: Array, means: Array) -> Array:
    """Return the information's quadratic form: a variance within each group."""
    centred = shift - ratio(row_totals(means * shift), row_totals(means))
    return _total(means * centred**2)
