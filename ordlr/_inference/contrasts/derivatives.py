"""Values and slopes of a user's function, which are right or NaN."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import differentiate

from ordlr._common.types import Array
from ordlr._math.tables import ratio

Function = Callable[[Array], Any]
_FIRST_STEPS = (1.0, 1e-2, 1e-4, 1e-6, 1e-8)
_TOLERANCES = {"atol": 1e-300, "rtol": 1e-11}
_GOOD_ERROR = 1e-6  # beside the largest slope, past which a shorter step is tried
_USABLE_ERROR = 1e-3  # past which the gradient is given up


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
