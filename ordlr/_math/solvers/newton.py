"""Newton's method with a line search, for every likelihood that is maximised on its own.

The caller gives the objective and the step, so a step may honour constraints or exploit a banded
matrix. The fits of an order have their own loops, which take a whole stack of tables at once.

`minimise_quadratic` finds a step when some unknowns must not be negative. It holds at zero those
that press against their bound, and solves for the rest (Bertsekas 1982). Many can be let go or held
at once, so a few passes serve thousands of unknowns.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import linalg

from ordlr._common.types import Array

State = TypeVar("State")  # whatever the objective found that the step can use again

HALVINGS = 0.5 ** np.arange(40)
_STALLED = 1e-6  # the share of a step that is left when only rounding moves the objective
_MOST_STEPS = 500
_JUST_PAST = 1 + 1e-14  # so that rounding leaves no unknown a hair from its bound


class Step(NamedTuple):
    """A move, the gain that the gradient promises for it, and the most of it to try."""

    move: Array
    promised: float
    longest: float = 1.0


class Precision(NamedTuple):
    """When to stop, in the objective's units.

    The search has converged when a step promises less than `converged`, or less than `nearly` if
    it can make no more headway. A step is taken if it loses no more than `rounding`.
    """

    converged: float
    nearly: float = 0.0
    rounding: float = 0.0
    most_steps: int = 200


class Maximum(NamedTuple, Generic[State]):
    """Where the search ended, the objective's state there, and whether it converged."""

    params: Array
    state: State
    converged: bool


def maximise(
    objective: Callable[[Array], tuple[float, State]],
    step_from: Callable[[Array, State], Step | None],
    start: Array,
    precision: Precision,
) -> Maximum[State]:
    """Take Newton's steps, each halved until it loses nothing. A step of None ends the search."""
    params = start
    value, state = objective(params)
    for _ in range(precision.most_steps if np.isfinite(value) else 0):
        step = step_from(params, state)
        if step is None:
            break
        for length in step.longest * HALVINGS:
            trial_value, trial_state = objective(params + length * step.move)
            if trial_value >= value - precision.rounding:
                params, value, state = params + length * step.move, trial_value, trial_state
                break
        else:
            length = 0.0
        has_stalled = length < _STALLED
        if step.promised < (max(precision[:2]) if has_stalled else precision.converged):
            return Maximum(params, state, True)
        if not length:
            break
    return Maximum(params, state, False)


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
