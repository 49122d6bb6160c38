"""How much to simulate, and the normal vectors to do it with.

Vectors come from scrambled Sobol points, in independent replicates whose spread gives the
standard error. Their number follows from a model of their cost and never from a clock, so
the same call gives the same digits on a busy machine.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy import special
from scipy.stats import qmc

from ordlr._math.types import Array

# Later coordinates gain nothing from even spacing.
_SOBOL_DIMENSIONS = 48
_BITS = 30
_LEAST_REPLICATES, _LEAST_POINTS, _MOST_POINTS = 16, 8, 1024
_MOST_DRAWS = 2**21


class TooLargeError(Exception):
    """Simulating a law would take too long; the caller falls back on a bound."""


class Law(Protocol):
    """The null law of a statistic that is at least zero."""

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


@dataclass(frozen=True)
class Effort:
    """What a law is worth.

    `precision` is the relative standard error wanted of a p-value of 0.05. If the law
    serves known `statistics` only, it applies to their own p-values instead.
    """

    precision: float = 0.007
    seconds: float = 1.5
    exact_seconds: float = 3.0
    statistics: tuple[float, ...] = ()

    def shared(self, n_laws: int) -> Self:
        """Divide the time among the terms of a sum."""
        n_laws = max(n_laws, 1)
        seconds = self.seconds * min(n_laws, 2) / n_laws
        return replace(
            self, seconds=seconds, exact_seconds=self.exact_seconds / n_laws, statistics=()
        )

    def require(self, seconds_each: float) -> None:
        """Raise `TooLargeError` unless there is time for the fewest draws that would do."""
        if _LEAST_REPLICATES * _LEAST_POINTS * seconds_each > max(self.seconds, 0.01):
            raise TooLargeError

    def draws(self, seconds_each: float) -> int:
        """Return how many draws there is time for, or the fewest that would do."""
        least = _LEAST_REPLICATES * _LEAST_POINTS
        return int(np.clip(self.seconds / seconds_each, least, _MOST_DRAWS))

    def shortfall(self, law: Law) -> float:
        """Return by what factor a law's draws must grow."""
        points = np.array(self.statistics or [law.isf(0.05)])
        pvalues = law.pvalue(points)
        # The digits of a p-value that is plainly large, or plainly small, matter less.
        slack = np.where((pvalues > 0.15) | (pvalues < 5e-4), 3.0, 1.0)
        wanted = np.maximum(self.precision * slack * pvalues, 1e-300)
        return float(np.max(law.pvalue_se(points) / wanted) ** 2)


FULL = Effort()
# For a p-value that is one of many, or is printed beside the main one.
ROUGH = Effort(precision=0.022, seconds=0.3, exact_seconds=0.05)


def simulate(
    draw: Callable[[int, int], Array], law_of: Callable[[Array], AnyLaw], most: int, effort: Effort
) -> AnyLaw:
    """Draw until the law is precise enough, or `most` are drawn.

    `draw(replicates, points)` returns one row per replicate, and `law_of` takes the rows.
    """
    pilot = law_of(draw(_LEAST_REPLICATES, _LEAST_POINTS))
    least = _LEAST_REPLICATES * _LEAST_POINTS
    if (effort.statistics and effort.shortfall(pilot) <= 1) or most < 2 * least:
        return pilot
    # Longer replicates are more even, so half of what the pilot suggests often suffices.
    floor = least if effort.statistics else 0.4 / effort.precision**2
    planned = min(max(least * effort.shortfall(pilot) / 2, floor), most)
    points = 2 ** int(np.log2(max(planned / _LEAST_REPLICATES, _LEAST_POINTS)))
    points = min(points, _MOST_POINTS)
    rows = draw(_LEAST_REPLICATES, points)
    while True:
        law = law_of(rows)
        shortfall = effort.shortfall(law)
        more = int(min(1.1 * len(rows) * shortfall + 1, most / points)) - len(rows)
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
        step = max(1, 200_000 // (points * dimension))
        sizes = [min(step, replicates - first) for first in range(0, replicates, step)]
        values = [function(normals(size, points)) for size in sizes]
        return np.concatenate(values).reshape(replicates, points)

    return draw


@lru_cache(maxsize=_SOBOL_DIMENSIONS)
def _sobol_net(dimension: int) -> Array:
    points = qmc.Sobol(dimension, bits=_BITS, rng=0).random(_MOST_POINTS)
    net: Array = (points * 2**_BITS).astype(np.int64)
    return net
