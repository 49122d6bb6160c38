"""The forms that a set of contrasts can take, and their gradients in the log means."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import differentiate

from ordlr._inference.contrasts.setting import Point
from ordlr._math.tables import ratio, row_shares
from ordlr._math.types import Array

LINEAR, LOG, NONLINEAR = "probabilities", "log probabilities", "nonlinear"
MOST_ENTRIES = 60_000_000

Function = Callable[[Array], Any]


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

    def uses_empty_group(self, point: Point) -> Array:
        """Tell which contrasts depend on a group without observations."""
        return np.zeros(len(self), dtype=bool)

    def whitened(self, point: Point) -> Array:
        """Return rows whose inner products are the covariance under the model.

        A contrast that involves an empty group, or has no gradient, is a zero row.
        """
        gradients = self.gradients(point.probabilities)
        roots = np.sqrt(point.means[self.strata]).ravel()
        unusable = gradients[:, roots == 0].any(axis=1) | np.isnan(gradients.sum(axis=1))
        gradients[unusable] = 0.0
        free = ratio(gradients, roots)
        if point.design is None:
            return free
        within: Array = free @ point.basis[self.strata].reshape(roots.size, -1)
        fixed = np.linalg.norm(within, axis=1) < 1e-9 * np.linalg.norm(free, axis=1)
        within[fixed] = 0.0
        return within

    def errors(self, point: Point) -> Array:
        """Return the standard errors, with 0 where there is none."""
        errors: Array = np.linalg.norm(self.whitened(point), axis=1)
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

    def _touches(self, cells: Array) -> Array:
        touches: Array = (np.abs(self.groups) @ cells @ np.abs(self.responses).T).ravel() > 0
        return touches

    def values(self, probabilities: Array) -> Array:
        table = probabilities[self.strata][0]
        if self.scale == LINEAR:
            values: Array = (self.groups @ table @ self.responses.T).ravel()
            return values
        values = (self.groups @ np.log(table + (table == 0)) @ self.responses.T).ravel()
        return np.where(self._touches(table == 0), np.nan, values)

    def gradients(self, probabilities: Array) -> Array:
        table = probabilities[self.strata][0]
        if len(self) * table.size > MOST_ENTRIES:
            raise ValueError(
                f"family has {len(self):,} contrasts on {table.size:,} cells, too many for a "
                "smaller formula or one_sided=True. Use 'splits', or your own contrasts."
            )
        weights = self.responses[:, None]
        by_group = weights if self.scale == LOG else table * _centred(weights, table)
        return (self.groups[:, None, :, None] * by_group).reshape(len(self), -1)

    def errors(self, point: Point) -> Array:
        if point.design is not None:
            return super().errors(point)
        # Groups are independent in a saturated model, so no gradient need be formed.
        means, table = point.means[self.strata][0], point.probabilities[self.strata][0]
        if self.scale == LOG:
            variances = self.responses**2 @ ratio(np.ones(1), means).T
        else:
            spread = (table * _centred(self.responses[:, None], table) ** 2).sum(axis=2)
            variances = ratio(spread, means.sum(axis=1))
        errors: Array = np.sqrt(self.groups**2 @ variances.T).ravel()
        return errors * ~self._touches(means == 0) if self.scale == LOG else errors


class OwnContrasts(Contrasts):
    """A user's contrasts: each is (S, I, J) cell weights, or a function of the table."""

    strata = slice(None)

    def __init__(self, contrasts: Sequence[Array | Function]) -> None:
        self._contrasts = contrasts
        self.scale = NONLINEAR if any(map(callable, contrasts)) else LINEAR

    def __len__(self) -> int:
        return len(self._contrasts)

    def values(self, probabilities: Array) -> Array:
        return np.array([evaluate(contrast, probabilities) for contrast in self._contrasts])

    def gradients(self, probabilities: Array) -> Array:
        rows = [
            _function_gradient(contrast, probabilities)
            if callable(contrast)
            else probabilities * _centred(contrast, probabilities)
            for contrast in self._contrasts
        ]
        return np.reshape(rows, (len(rows), -1))

    def uses_empty_group(self, point: Point) -> Array:
        empty = np.repeat(point.means.sum(axis=2) == 0, point.means.shape[2])
        if not empty.any():
            return super().uses_empty_group(point)
        return np.asarray(self.gradients(point.probabilities)[:, empty].any(axis=1))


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
    """Differentiate `moved(k, step)` in the step, for each k, from a step near 1.

    Long steps keep the digits of a function that barely moves. Shorter ones are tried
    where those leave the function's domain or do not settle.
    """
    along = np.vectorize(lambda step, k: moved(int(k), float(step)), otypes=[float])
    noise = 1e-14 * max(1.0, abs(moved(0, 0.0)))
    slopes, errors = np.full(size, np.nan), np.full(size, np.inf)
    for first_step in (1.0, 1e-2, 1e-4):
        pending = np.flatnonzero(~(errors <= noise + 1e-6 * np.abs(slopes)))
        if not pending.size:
            break
        with np.errstate(all="ignore"):
            found = differentiate.derivative(
                along,
                np.zeros(pending.size),
                args=(pending,),
                initial_step=first_step,
                step_factor=1.5,
                tolerances={"atol": noise, "rtol": 1e-11},
            )
        better = found.error < errors[pending]
        slopes[pending[better]], errors[pending[better]] = found.df[better], found.error[better]
    # A slope that cannot be told from rounding must not pass for a tiny standard error.
    return np.where(np.abs(slopes) <= noise + errors, 0.0, slopes)


def _function_gradient(function: Function, probabilities: Array) -> Array:
    """Scale one cell and renormalise its group, which never leaves the simplex."""

    def moved(cell: int, step: float) -> float:
        table = probabilities.copy()
        table.flat[cell] *= np.exp(step)
        return evaluate(function, row_shares(table))

    return derivatives_at_zero(moved, probabilities.size).reshape(probabilities.shape)


def _centred(weights: Array, probabilities: Array) -> Array:
    """Subtract each group's mean weight, exactly where the weights are constant."""
    centred = weights - (weights * probabilities).sum(axis=-1, keepdims=True)
    rounding = 1e-14 * np.abs(weights).max(axis=-1, keepdims=True)
    return np.where(np.abs(centred) <= rounding, 0.0, centred)
