"""Convex quadratics in which some unknowns must not be negative, by projected Newton steps.

Each step holds at zero the unknowns that press against their bound, and solves for the rest
(Bertsekas 1982). Many can be let go or held at once, so a few steps serve thousands of unknowns.
"""

import numpy as np
from scipy import linalg

from ordlr._common.types import Array
from ordlr._math.solvers.newton import HALVINGS

_MOST_STEPS = 500
_JUST_PAST = 1 + 1e-14  # so that rounding leaves no unknown a hair from its bound


def minimise_quadratic(hessian: Array, gradient: Array, start: Array, is_bounded: Array) -> Array:
    """Return the minimum of the quadratic with this gradient and Hessian at a feasible `start`."""
    scales = np.sqrt(hessian.diagonal())
    hessian = hessian / scales / scales[:, None]
    gradient = gradient / scales
    point = start * scales
    lowest = np.where(is_bounded, 0.0, -np.inf)
    for _ in range(_MOST_STEPS):
        is_at_bound = point <= lowest
        step, is_free = _newton_step(hessian, gradient, is_at_bound)
        blocked_at = np.divide(lowest - point, step, np.ones(step.size), where=step < 0).min()
        # The quadratic falls all the way to the first bound, and may fall further along it.
        for length in [*HALVINGS[blocked_at < HALVINGS], min(blocked_at, 1.0)]:
            move = np.maximum(point + length * step * _JUST_PAST, lowest) - point
            change = hessian @ move
            if move @ (gradient + change / 2) < 0:
                break
        else:
            break
        point = np.maximum(point + move, lowest)
        gradient = gradient + change
        if blocked_at >= 1 and (gradient[~is_free] >= 0).all():
            break
    return np.asarray(point / scales)


def _newton_step(hessian: Array, gradient: Array, is_at_bound: Array) -> tuple[Array, Array]:
    """Return a step that leaves each bound only inward, and the unknowns that it moves."""
    is_free = ~(is_at_bound & (gradient > 0))
    while True:
        step = np.zeros(gradient.size)
        factor = linalg.cho_factor(hessian[np.ix_(is_free, is_free)], check_finite=False)
        step[is_free] = -linalg.cho_solve(factor, gradient[is_free], check_finite=False)
        is_blocked = is_at_bound & (step < 0)
        if not is_blocked.any():
            return step, is_free
        is_free = is_free & ~is_blocked
