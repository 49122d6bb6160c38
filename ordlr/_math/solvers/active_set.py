"""Newton's method with a guessed set of binding constraints, revised at each step.

When the guess settles, the answer is exact to rounding, even where a constraint binds
with a zero multiplier. The guess can cycle, so a failure here is passed on to the
interior point method.
"""

import numpy as np

from ordlr._common.types import Array
from ordlr._math.solvers.program import RELEASED, ConvexProgram, Solution

# Convergence is quadratic, so the error after a step this small is rounding.
_SMALL_STEP = 1e-7
_VIOLATION = 1e-13
_TO_BOUNDARY = 0.9  # the share of a probability that one step may take


def active_set(
    program: ConvexProgram,
    x: Array,
    z: Array,
    active: Array,
    max_steps: int,
    pivot: bool = False,
) -> Solution:
    """Iterate from (x, z), holding the `active` hard constraints at zero."""
    whole = program
    final_x = x.copy()
    final_z = z.copy()
    settled = np.zeros(x.shape[1], dtype=bool)
    pending = np.arange(x.shape[1])
    s = program.slack(x)
    for _ in range(max_steps):
        x, z, active, s, done = _step(program, x, z, active, s, pivot)
        if done.any():
            finished = pending[done]
            final_x[:, finished], final_z[:, finished] = x[:, done], z[:, done]
            settled[finished] = True
            if done.all():
                break
            keep = np.flatnonzero(~done)
            program = program.take(keep)
            pending = pending[keep]
            x, z, active, s = (part.take(keep, axis=1) for part in (x, z, active, s))
    return Solution(final_x, final_z, settled & whole.is_optimal(final_x, final_z))


def _step(
    program: ConvexProgram, x: Array, z: Array, active: Array, s: Array, pivot: bool
) -> tuple[Array, Array, Array, Array, Array]:
    weights, hard = program.log_weights, program.hard
    give = np.where(active, 0.0, RELEASED)
    primal = -s * active
    if weights is None:
        z = z * active
    else:
        z = np.where(hard, z * active, weights / s)
        give = np.where(hard, give, s / z)
    means = program.means(x)
    dual = program.constraints.transposed @ z - program.gradient(means)
    dx, dz = program.factor(means, give, pivot)(dual, primal)

    size = np.abs(dx).max(axis=0)
    step = program.safe_step(dx)
    if weights is not None:
        growth = np.where(hard, 0.0, dz / z)  # of z, and so the shrinkage of s
        size = np.maximum(size, np.abs(growth).max(axis=0))
        step = _TO_BOUNDARY / np.maximum(growth.max(axis=0), _TO_BOUNDARY)
    x, z = x + step * dx, z + step * dz
    s = program.slack(x)
    revised = np.where(active, z >= -_VIOLATION, s < -_VIOLATION) & hard
    done = (size < _SMALL_STEP) & (revised == active).all(axis=0)
    if weights is not None:  # its ridge leaves binding constraints slightly open
        done &= np.abs(s * active).max(axis=0) < _VIOLATION
    return x, z, revised, s, done
