"""Newton's method with a line search, for every likelihood that is maximised on its own.

The caller gives the objective and the step, so a step may honour constraints or exploit a banded
matrix. The fits of an order have their own loops, which take a whole stack of tables at once.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ordlr._common.types import Array

State = TypeVar("State")  # whatever the objective found that the step can use again

HALVINGS = 0.5 ** np.arange(40)
_STALLED = 1e-6  # the share of a step that is left when only rounding moves the objective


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
    before = np.inf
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
        has_stalled = length < _STALLED or step.promised > before / 2
        if step.promised < (max(precision[:2]) if has_stalled else precision.converged):
            return Maximum(params, state, True)
        if not length:
            break
        before = step.promised
    return Maximum(params, state, False)
