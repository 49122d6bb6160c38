"""Phi-divergences: the sum over cells of expected * phi(observed / expected).

Everything is scaled by 2 / phi''(1), so that near the null all agree with G-squared.
An empty cell contributes its limit, which may be infinite; no constant is added.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy import differentiate, special

from ordlr._common.types import Array

LAMBDA_NAMES = {
    "pearson": 1.0,
    "log-likelihood": 0.0,
    "freeman-tukey": -0.5,
    "mod-log-likelihood": -1.0,
    "neyman": -2.0,
    "cressie-read": 2 / 3,
}
_STATED_ERROR = 1e-3  # by which a stated second derivative may differ
# The rounding in a user's phi, relative to its size nearby.
_VALUE_ROUNDING, _DIFFERENCE_ROUNDING, _SLOPE_ROUNDING = 1e-10, 1e-9, 1e-8
_UNSETTLED = 0.01  # second differences that still move by this share have no limit


@dataclass(frozen=True)
class PowerDivergence:
    """Cressie and Read's family, continuous through lambda = 0 and -1."""

    lambda_: float

    def __call__(self, observed: Array, expected: Array) -> Array:
        """Return each cell's term."""
        power = self.lambda_
        if power < -0.5:  # the dual form keeps the divisor below away from zero
            observed, expected = expected, observed
            power = -1 - power
        excess = observed - expected
        with np.errstate(all="ignore"):
            relative = excess / expected
            log_ratio = np.where(relative > -0.5, np.log1p(relative), np.log(observed / expected))
            scaled = np.expm1(power * log_ratio) / power if power else log_ratio
            gain = np.where(observed > 0, observed * scaled, 0.0)
        terms: Array = 2 / (power + 1) * (gain - excess)
        return terms

    def __str__(self) -> str:
        return f"lambda = {format_lambda(self.lambda_)}"


class PhiDivergence:
    """A divergence made from your own convex function, for any ``lambda_`` argument.

    Parameters
    ----------
    phi : callable
        A convex function on the positive numbers with ``phi(1) = 0``. Its limit at
        zero decides whether an empty cell makes a statistic undefined.
    second_derivative : float, optional
        Its second derivative at 1. By default this is found numerically.

    Examples
    --------
    >>> import ordlr
    >>> triangular = ordlr.PhiDivergence(lambda x: (x - 1) ** 2 / (x + 1))
    >>> test = ordlr.order_test([[11, 8, 8, 5], [6, 4, 10, 12]], lambda_=triangular)
    >>> print(f"{test.pvalue:.3f}")
    0.022
    """

    def __init__(self, phi: Callable[[Any], Any], second_derivative: float | None = None) -> None:
        if not callable(phi):
            raise TypeError(f"phi must be a function of one argument; got {phi!r}.")
        with np.errstate(all="ignore"):
            self._phi = _on_arrays(phi)
            _check_convex(self._phi)
            self._slope, curvature = _derivatives_at_one(self._phi)
            self._at_zero = _limit_at_zero(self._phi)
        if second_derivative is not None and not (
            abs(second_derivative - curvature) <= _STATED_ERROR * curvature
        ):
            raise ValueError(
                f"second_derivative is {second_derivative!r}, but phi''(1) is about "
                f"{curvature:.6g}. Leave it out to use that value."
            )
        self._curvature = second_derivative or curvature

    def __call__(self, observed: Array, expected: Array) -> Array:
        """Return each cell's term, for `observed` that is zero where `expected` is."""
        observed, expected = np.broadcast_arrays(observed, expected)
        terms = np.zeros(observed.shape)
        seen = observed > 0
        empty = (observed == 0) & (expected > 0)
        with np.errstate(all="ignore"):
            terms[seen] = expected[seen] * self._phi(observed[seen] / expected[seen])
        terms[empty] = expected[empty] * self._at_zero
        # The linear part sums to zero over a table, but would cost digits.
        scaled: Array = (terms - self._slope * (observed - expected)) * 2 / self._curvature
        return scaled

    def __str__(self) -> str:
        return "own phi"


Divergence: TypeAlias = PowerDivergence | PhiDivergence
Lambda: TypeAlias = float | str | PhiDivergence


def get_divergence(lambda_: object) -> Divergence:
    """Return the divergence that a `lambda_` argument stands for."""
    if isinstance(lambda_, PhiDivergence):
        return lambda_
    if isinstance(lambda_, str) and lambda_ in LAMBDA_NAMES:
        return PowerDivergence(LAMBDA_NAMES[lambda_])
    if isinstance(lambda_, Real) and np.isfinite(float(lambda_)):
        return PowerDivergence(float(lambda_))
    error = ValueError if isinstance(lambda_, str | Real) else TypeError
    raise error(
        "lambda_ must be a finite number, a PhiDivergence or one of "
        f"{', '.join(map(repr, LAMBDA_NAMES))}; got {lambda_!r}."
    )


def get_divergences(lambdas: Any) -> list[Divergence]:
    """Return the divergences that a `lambdas` argument stands for."""
    several = isinstance(lambdas, Iterable) and not isinstance(lambdas, str)
    return [get_divergence(lambda_) for lambda_ in (lambdas if several else [lambdas])]


def format_lambda(lambda_: float) -> str:
    """Write lambda as the papers do."""
    return "2/3" if lambda_ == 2 / 3 else f"{lambda_:g}"


def deviance(counts: Array, fitted: Array) -> Array:
    """Return G-squared of fits against (..., S, I, J) tables."""
    total: Array = np.einsum("...sij->...", PowerDivergence(0.0)(counts, fitted))
    return total


def poisson_loglike(counts: Array, means: Array) -> float:
    """Return the Poisson log-likelihood, with its constant."""
    return float(np.sum(special.xlogy(counts, means) - means - special.gammaln(counts + 1)))


def _on_arrays(phi: Callable[[Any], Any]) -> Callable[[Array], Array]:
    try:
        if np.shape(phi(np.array([0.5, 2.0]))) == (2,):
            return lambda x: np.asarray(phi(x), dtype=float)
    except (TypeError, ValueError):
        pass  # written for one number at a time
    return np.vectorize(phi, otypes=[float])


def _check_convex(phi: Callable[[Array], Array]) -> None:
    exponents = np.linspace(-5, 5, 41)
    grid = 2.0**exponents
    values = phi(grid)
    if not np.isfinite(values).all():
        raise ValueError(f"phi must be finite; it is not at {grid[~np.isfinite(values)][0]:g}.")
    (at_one,) = values[exponents == 0]
    largest_nearby = np.abs(values[np.abs(exponents) <= 1]).max()
    if abs(at_one) > _VALUE_ROUNDING * largest_nearby:
        raise ValueError(f"phi(1) must be 0; got {at_one:g}. Subtract that constant.")
    slopes = np.diff(values) / np.diff(grid)
    bends_down = np.diff(slopes) < -_SLOPE_ROUNDING * np.abs(slopes[1:])
    if bends_down.any():
        raise ValueError(f"phi must be convex; it is not near {grid[1:-1][bends_down][0]:g}.")


def _derivatives_at_one(phi: Callable[[Array], Array]) -> tuple[float, float]:
    def second_difference(step: float) -> float:
        return float(phi(1 + step * np.array([-1.0, 0.0, 1.0])) @ [1, -2, 1]) / step**2

    coarse, middle, fine = map(second_difference, (2.0**-6, 2.0**-7, 2.0**-8))
    curvature = (64 * fine - 20 * middle + coarse) / 45  # Richardson, twice
    is_curved = curvature > _DIFFERENCE_ROUNDING * np.abs(phi(np.array([0.5, 2.0]))).max()
    if not is_curved or abs(fine - middle) > _UNSETTLED * curvature:
        raise ValueError(
            "phi must have a finite, positive second derivative at 1; its second "
            f"differences there are {middle:.3g} and {fine:.3g}."
        )
    slope = differentiate.derivative(phi, 1.0, initial_step=0.1).df
    return float(slope), curvature


def _limit_at_zero(phi: Callable[[Array], Array]) -> float:
    def at(x: float) -> float:
        try:
            return float(phi(np.array([x]))[0])
        except (ArithmeticError, ValueError):
            return np.nan

    if not np.isnan(value := at(0.0)):
        return value
    near, nearer = at(1e-200), at(1e-300)  # for forms such as 0 log 0
    has_settled = abs(near - nearer) <= _DIFFERENCE_ROUNDING * (abs(at(0.5)) + abs(at(2.0)))
    return nearer if has_settled else np.inf
