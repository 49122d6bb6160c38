"""The forms that a set of contrasts can take, and their gradients in the log means."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import differentiate

from ordlr._common.types import Array
from ordlr._inference.contrasts.fits import ContrastFits, Point
from ordlr._math.tables import centred, ratio, row_shares

Function = Callable[[Array], Any]
_FIRST_STEPS = (1.0, 1e-2, 1e-4, 1e-6, 1e-8)
_TOLERANCES = {"atol": 1e-300, "rtol": 1e-11}
_GOOD_ERROR = 1e-6  # beside the largest slope, past which a shorter step is tried
_USABLE_ERROR = 1e-3  # past which the gradient is given up
LINEAR, LOG, NONLINEAR = "probabilities", "log probabilities", "nonlinear"
MOST_ENTRIES = 60_000_000
_FIXED_BY_THE_MODEL = 1e-9  # the share of a gradient that is left by rounding


def evaluate(contrast: Array | Function, at: Array) -> float:
    """Evaluate weights or a function, giving NaN where it is not finite."""
    if not callable(contrast):
        return float(contrast[contrast != 0] @ at[contrast != 0])
    try:
        with np.errstate(all="ignore"):
            value = float(contrast(at.copy()))
    except ArithmeticError:
        return np.nan
    except ValueError as error:
        if "domain" in str(error) or "expected a" in str(error):  # math.log(0), say
            return np.nan
        raise
    return value if np.isfinite(value) else np.nan


def derivatives_at_zero(moved: Callable[[int, float], float], size: int) -> Array:
    """Differentiate `moved(k, step)` in the step, for each k.

    Long steps keep the digits of a function that barely moves. Shorter ones are tried
    where those leave the function's domain or do not settle. A gradient that never
    settles, as when it is only rounding, is NaN.
    """
    centre = moved(0, 0.0)
    along = np.vectorize(lambda step, k: moved(int(k), float(step)) - centre, otypes=[float])
    slopes = np.zeros(size)
    errors = np.full(size, np.inf)
    pending = np.arange(size if np.isfinite(centre) else 0)
    for first_step in _FIRST_STEPS:
        if not pending.size:
            break
        with np.errstate(all="ignore"):
            found = differentiate.derivative(
                along,
                np.zeros(pending.size),
                args=(pending,),
                initial_step=first_step,
                step_factor=1.5,
                tolerances=_TOLERANCES,
            )
            # A short step can round to no change at all, so its zero proves nothing.
            relative = ratio(found.error, np.abs(found.df), np.inf)
            better = relative < ratio(errors, np.abs(slopes), np.inf)[pending]
        better |= np.isinf(errors[pending]) & np.isfinite(found.error)
        slopes[pending[better]], errors[pending[better]] = found.df[better], found.error[better]
        pending = np.flatnonzero(errors > _GOOD_ERROR * np.abs(slopes).max())
    settled = errors.max() <= _USABLE_ERROR * np.abs(slopes).max()
    return slopes if settled else np.full(size, np.nan)


class Contrasts(ABC):
    """Some contrasts, which depend on a run of strata only."""

    strata: slice
    scale: str  # what the contrasts are linear in

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def values(self, probabilities: Array) -> Array:
        """Evaluate at the whole (S, I, J) table, giving NaN where not finite."""

    @abstractmethod
    def gradients(self, probabilities: Array) -> Array:
        """Return (contrasts, cells of the run) derivatives in the log means."""

    def uses_empty_group(self, fits: ContrastFits) -> Array:
        """Tell which contrasts depend on a group without observations."""
        return np.zeros(len(self), dtype=bool)

    def whitened(self, point: Point) -> Array:
        """Return rows whose inner products are the covariance of independent subjects.

        A contrast that involves an empty group, or has no gradient, is a zero row.
        """
        gradients = self.gradients(point.probabilities)
        roots = np.sqrt(point.means[self.strata]).ravel()
        unusable = gradients[:, roots == 0].any(axis=1) | np.isnan(gradients.sum(axis=1))
        free = ratio(gradients, roots)
        free[unusable] = 0.0
        if point.association is None:
            return free
        within: Array = free @ point.basis[self.strata].reshape(roots.size, -1)
        fixed = np.linalg.norm(within, axis=1) < _FIXED_BY_THE_MODEL * np.linalg.norm(free, axis=1)
        within[fixed] = 0.0
        return within

    def rows(self, point: Point) -> Array:
        """Return rows whose inner products are the covariance under the sampling."""
        whitened = self.whitened(point)
        if point.covariance.is_independent:
            return whitened
        influence = np.zeros((len(self), *point.means.shape))
        if point.association is None:
            influence[:, self.strata] = whitened.reshape(len(self), -1, *point.means.shape[1:])
        else:
            influence = np.tensordot(whitened, point.basis, axes=(1, 3))
        return point.covariance.whiten(ratio(influence, np.sqrt(point.means)), point.means)

    def errors(self, point: Point) -> Array:
        """Return the standard errors, with 0 where there is none."""
        errors: Array = np.linalg.norm(self.rows(point), axis=1)
        return errors


@dataclass(frozen=True, eq=False)
class Products(Contrasts):
    """Every product of a row of `groups` (a, I) and of `responses` (b, J) weights.

    On the log scale each row of `responses` sums to zero.
    """

    strata: slice
    scale: str
    groups: Array
    responses: Array

    def __len__(self) -> int:
        return len(self.groups) * len(self.responses)

    def two_by_two(self, counts: Array) -> Array:
        """Collapse (S, I, J) counts to each contrast's (S, 2, 2) tables, higher sides last."""
        sides = np.stack([self.groups < 0, self.groups > 0], axis=1).astype(float)
        lower = self.responses < 0 if self.scale == LOG else self.responses == 0
        events = np.stack([lower, self.responses > 0], axis=1).astype(float)
        tables: Array = np.einsum("agi,sij,bej->absge", sides, counts, events, optimize=True)
        return tables.reshape(len(self), -1, 2, 2)

    def _touches(self, cells: Array) -> Array:
        touches: Array = (np.abs(self.groups) @ cells @ np.abs(self.responses).T).ravel() > 0
        return touches

    def values(self, probabilities: Array) -> Array:
        table = probabilities[self.strata][0]
        if self.scale == LINEAR:
            values: Array = (self.groups @ table @ self.responses.T).ravel()
            return values
        values = (self.groups @ np.log(np.where(table > 0, table, 1.0)) @ self.responses.T).ravel()
        return np.where(self._touches(table == 0), np.nan, values)

    def gradients(self, probabilities: Array) -> Array:
        table = probabilities[self.strata][0]
        if len(self) * table.size > MOST_ENTRIES:
            raise ValueError(
                f"family has {len(self):,} contrasts on {table.size:,} cells, too many for an "
                "unsaturated model or one_sided=True. Use 'splits', or your own contrasts."
            )
        weights = self.responses[:, None]
        by_group = weights if self.scale == LOG else table * centred(weights, table)
        return (self.groups[:, None, :, None] * by_group).reshape(len(self), -1)

    def errors(self, point: Point) -> Array:
        if point.association is not None or not point.covariance.is_independent:
            return super().errors(point)
        # Groups are independent in a saturated model, so no gradient need be formed.
        means, table = point.means[self.strata][0], point.probabilities[self.strata][0]
        if self.scale == LOG:
            variances = self.responses**2 @ ratio(np.ones(1), means).T
        else:
            spread = (table * centred(self.responses[:, None], table) ** 2).sum(axis=2)
            variances = ratio(spread, means.sum(axis=1))
        errors: Array = np.sqrt(self.groups**2 @ variances.T).ravel()
        return errors * ~self._touches(means == 0) if self.scale == LOG else errors


class CustomContrasts(Contrasts):
    """A user's contrasts: each is (S, I, J) cell weights, or a function of the table."""

    strata = slice(None)

    def __init__(self, contrasts: Sequence[Array | Function]) -> None:
        self._contrasts = contrasts
        self.scale = NONLINEAR if any(map(callable, contrasts)) else LINEAR
        # Differentiating a function is slow, and every step asks at the same two points.
        self._gradients: dict[bytes, Array] = {}

    def __len__(self) -> int:
        return len(self._contrasts)

    def values(self, probabilities: Array) -> Array:
        return np.array([evaluate(contrast, probabilities) for contrast in self._contrasts])

    def gradients(self, probabilities: Array) -> Array:
        key = probabilities.tobytes()
        if key not in self._gradients:
            rows = [
                _function_gradient(contrast, probabilities)
                if callable(contrast)
                else probabilities * centred(contrast, probabilities)
                for contrast in self._contrasts
            ]
            self._gradients[key] = np.reshape(rows, (len(rows), -1))
        return self._gradients[key]

    def uses_empty_group(self, fits: ContrastFits) -> Array:
        empty = np.repeat(fits.counts.sum(axis=2) == 0, fits.counts.shape[2])
        if not empty.any():
            return super().uses_empty_group(fits)
        both = [self.gradients(point.probabilities) for point in (fits.null, fits.estimated)]
        return np.asarray((np.abs(both)[:, :, empty] > 0).any(axis=(0, 2)))


def _function_gradient(function: Function, probabilities: Array) -> Array:
    """Scale one cell and renormalise its group, which never leaves the simplex."""

    def moved(cell: int, step: float) -> float:
        table = probabilities.copy()
        table.flat[cell] *= np.exp(step)
        return evaluate(function, row_shares(table))

    return derivatives_at_zero(moved, probabilities.size).reshape(probabilities.shape)
