"""How much to simulate, the normal vectors to do it with, and the axes to lay them along.

Vectors come from scrambled Sobol points, in independent replicates whose spread gives the
standard error. `ordlr._math.work` limits their number.

Sobol points are most even in their first coordinates, so draws are laid along principal axes.
But a decomposition leaves open the sign of each axis, and any rotation among axes of one length,
which equal groups always have. LAPACK settles both by rounding, so the same points would become
other draws on another processor. Here they are settled by *landmarks*: fixed vectors, in no
special position, whose entries belong to things with names, such as cells or constraints.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Protocol, TypeVar

import numpy as np
from scipy import special
from scipy.stats import qmc

from ordlr._common.types import Array
from ordlr._math.linalg import RANK_TOLERANCE
from ordlr._math.work import LEAST_DRAWS, Effort

# Later coordinates gain nothing from even spacing.
_SOBOL_DIMENSIONS = 48
_BITS = 30
_LEAST_REPLICATES, _MOST_POINTS = 16, 1024
_LEAST_POINTS = LEAST_DRAWS // _LEAST_REPLICATES
# The digits of a p-value outside this range matter less, so its error may be this much larger.
_TELLING_PVALUES, _SLACK = (5e-4, 0.15), 3.0
_USUAL_LEVEL = 0.05
_LEAST_RELATIVE_VARIANCE = 0.4  # of one draw, lest a lucky pilot plan too few
_OVERSHOOT = 1.1  # so that one more round of draws is usually the last
_WORKING_ENTRIES = 200_000
# Axes whose lengths differ by less than this share serve the Sobol points equally well.
_ALIKE = 0.01


class Law(Protocol):
    """The null distribution of a statistic that is at least zero."""

    @property
    def method(self) -> str:
        """How the law was found: exactly, by simulation, or as an upper bound."""

    def pvalue(self, statistic: Array | float) -> Array:
        """Return P(X >= statistic)."""

    def pvalue_se(self, statistic: Array | float) -> Array:
        """Return the simulation standard error of `pvalue`."""

    def isf(self, tail: float) -> float:
        """Return the critical value."""


AnyLaw = TypeVar("AnyLaw", bound=Law)


def _shortfall(law: Law, effort: Effort) -> float:
    """Return by what factor a law's draws must grow."""
    points = np.array(effort.statistics or [law.isf(_USUAL_LEVEL)])
    pvalues = law.pvalue(points)
    least, most = _TELLING_PVALUES
    slack = np.where((pvalues > most) | (pvalues < least), _SLACK, 1.0)
    wanted = np.maximum(effort.precision * slack * pvalues, 1e-300)
    return float(np.max(law.pvalue_se(points) / wanted) ** 2)


def simulate(
    draw: Callable[[int, int], Array], law_of: Callable[[Array], AnyLaw], most: int, effort: Effort
) -> AnyLaw:
    """Draw until the law is precise enough, or `most` are drawn.

    `draw(replicates, points)` returns one row per replicate, and `law_of` takes the rows.
    """
    pilot = law_of(draw(_LEAST_REPLICATES, _LEAST_POINTS))
    least = _LEAST_REPLICATES * _LEAST_POINTS
    if (effort.statistics and _shortfall(pilot, effort) <= 1) or most < 2 * least:
        return pilot
    # Longer replicates are more even, so half of what the pilot suggests often suffices.
    floor = least if effort.statistics else _LEAST_RELATIVE_VARIANCE / effort.precision**2
    planned = min(max(least * _shortfall(pilot, effort) / 2, floor), most)
    points = 2 ** int(np.log2(max(planned / _LEAST_REPLICATES, _LEAST_POINTS)))
    points = min(points, _MOST_POINTS)
    rows = draw(_LEAST_REPLICATES, points)
    while True:
        law = law_of(rows)
        shortfall = _shortfall(law, effort)
        more = int(min(_OVERSHOOT * len(rows) * shortfall + 1, most / points)) - len(rows)
        if shortfall <= 1 or more <= 0:
            return law
        rows = np.vstack([rows, draw(more, points)])


def over_normals(
    function: Callable[[Array], Array], dimension: int, rng: np.random.Generator
) -> Callable[[int, int], Array]:
    """Return a `draw` that applies a function to (n, dimension) standard normal vectors."""
    even = min(dimension, _SOBOL_DIMENSIONS)

    def normals(replicates: int, points: int) -> Array:
        # A random digital shift makes each replicate uniform, and independent of the rest.
        shifts = rng.integers(2**_BITS, size=(replicates, 1, even))
        uniform = ((_sobol_net(even)[:points] ^ shifts) + 0.5) / 2**_BITS
        rest = rng.standard_normal((replicates * points, dimension - even))
        return np.hstack([special.ndtri(uniform).reshape(-1, even), rest])

    def draw(replicates: int, points: int) -> Array:
        step = max(1, _WORKING_ENTRIES // (points * dimension))
        sizes = [min(step, replicates - first) for first in range(0, replicates, step)]
        values = [function(normals(size, points)) for size in sizes]
        return np.concatenate(values).reshape(replicates, points)

    return draw


@lru_cache(maxsize=_SOBOL_DIMENSIONS)
def _sobol_net(dimension: int) -> Array:
    points = qmc.Sobol(dimension, bits=_BITS, rng=0).random(_MOST_POINTS)
    net: Array = (points * 2**_BITS).astype(np.int64)
    return net


def landmarks(count: int, *shape: int) -> Array:
    """Return the first `count` landmarks of some shape."""
    return np.random.default_rng(0).standard_normal((count, *shape))


def steady_turn(lengths: Array, bearings: Array) -> Array:
    """Return the orthogonal matrix that takes any principal axes, as rows, to the steady ones.

    `lengths` are positive and falling, and `bearings[j, k]` is the product of axis j and landmark
    k. Steady axis k is the part of landmark k along the axes of about the k-th length, less its
    part along earlier steady axes. That sum is the same for any signs and rotations of the axes
    given. Their weights in it fade with the gap in length, so nothing jumps as a tie opens.
    """
    logs = np.log(lengths)
    gaps = np.abs(logs - logs[:, None])
    weights = np.maximum(1 - gaps / _ALIKE, 0.0)
    turn, triangle = np.linalg.qr(weights * bearings)
    signs = np.copysign(1.0, triangle.diagonal())
    return np.asarray((turn * signs).T)


def principal_axes(rows: Array) -> Array:
    """Return steady axes, as rows, for the span of some unit rows.

    The rows' coordinates along them follow from the angles between the rows alone.
    """
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    rank = int(np.count_nonzero(singular > RANK_TOLERANCE))
    bearings = landmarks(rank, len(rows)) @ left[:, :rank]
    return np.asarray(steady_turn(singular[:rank], bearings.T) @ right[:rank])
