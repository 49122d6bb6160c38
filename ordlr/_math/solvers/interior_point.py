"""Mehrotra's predictor-corrector method, on a stack of programmes.

It needs no guess at which constraints bind, and its number of steps hardly grows with
the table. It only approaches the boundary, so `active_set` finishes its work.
"""

import numpy as np

from ordlr._common.types import Array
from ordlr._math.solvers.program import RELEASED, ConvexProgram, Solution

_TO_BOUNDARY = 0.99
# The share of the gap that a cautious step aims at, and of the tolerance that any step does.
_CAUTIOUS_CENTRING, _LEAST_CENTRING = 0.3, 0.1


def interior_point(
    program: ConvexProgram, tolerance: float, max_steps: int, pivot: bool = False
) -> tuple[Solution, Array]:
    """Iterate until the mean of s * z over hard constraints is below `tolerance`.

    Also returns which constraints appear to bind.
    """
    whole = program
    x = program.start
    s, z = program.interior_start()
    z = np.where(_enforced(program), z, 1 / RELEASED)
    final_x = x.copy()
    final_z = z.copy()
    binding = program.hard.copy()
    pending = np.arange(x.shape[1])
    for remaining in range(max_steps, 0, -1):
        dx, ds, dz, step, falling = _step(program, x, s, z, tolerance, pivot)
        failed = ~np.isfinite(step + dx.sum(axis=0))
        if failed.any():
            dx[:, failed] = ds[:, failed] = dz[:, failed] = step[failed] = 0.0
        x = x + step * dx
        s = s + step * ds
        z = z + step * dz
        close = (_mean_gap(program, s * z) < tolerance) & (step > 0.5)
        done = failed | (close & (np.abs(dx).max(axis=0) < tolerance**0.5)) | (remaining == 1)
        if done.any():
            finished = pending[done]
            final_x[:, finished], final_z[:, finished] = x[:, done], z[:, done]
            binding[:, finished] &= falling[:, done]
            if done.all():
                break
            keep = np.flatnonzero(~done)
            program = program.take(keep)
            pending = pending[keep]
            x, s, z = (part.take(keep, axis=1) for part in (x, s, z))
    return Solution(final_x, final_z, whole.is_optimal(final_x, final_z)), binding


def _enforced(program: ConvexProgram) -> Array | bool:
    return program.hard if program.log_weights is None else True


def _mean_gap(program: ConvexProgram, products: Array) -> Array:
    hard = program.hard
    gap: Array = np.einsum("cb,cb->b", products, hard) / np.maximum(hard.sum(axis=0), 1)
    return gap


def _step(
    program: ConvexProgram, x: Array, s: Array, z: Array, tolerance: float, pivot: bool
) -> tuple[Array, Array, Array, Array, Array]:
    enforced = _enforced(program)
    weights = 0.0 if program.log_weights is None else program.log_weights
    means = program.means(x)
    slack = program.slack(x)
    give = s / z
    dual = program.constraints.transposed @ z - program.gradient(means)
    solve = program.factor(means, give, pivot)

    def toward(target: Array | float) -> tuple[Array, Array, Array, Array]:
        wanted = target / z
        dx, dz = solve(dual, wanted - slack)
        # A dx would give ds too, but with an error larger than a tiny slack.
        ds = wanted - s - give * dz
        if enforced is not True:
            ds, dz = ds * enforced, dz * enforced
        shrinkage = -np.minimum((ds / s).min(axis=0), (dz / z).min(axis=0))
        step = _TO_BOUNDARY / np.maximum(shrinkage, _TO_BOUNDARY)
        return dx, ds, dz, np.minimum(step, program.safe_step(dx))

    _, ds, dz, step = toward(weights)
    # Tapia's indicator, which needs no scale: s falls faster than z if it binds.
    falling = ds * z < dz * s
    gap = _mean_gap(program, s * z)
    predicted = _mean_gap(program, (s + step * ds) * (z + step * dz))
    centre = gap * np.minimum(predicted / (gap + 1 / RELEASED), 1.0) ** 3
    correction = step * ds * dz
    if pivot:  # the last resort keeps near the central path, where it cannot jam
        centre = np.maximum(centre, _CAUTIOUS_CENTRING * gap)
        correction = np.zeros_like(correction)
    centre = np.maximum(centre, _LEAST_CENTRING * tolerance)
    dual += program.pseudocounts() * centre
    return *toward((weights + centre - correction) * enforced), falling
