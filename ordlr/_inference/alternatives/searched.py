"""An umbrella whose peak is unknown: the best of several graphs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Alternative, Geometry, OneGraph
from ordlr._math.divergence import deviance
from ordlr._math.fits import Fit
from ordlr._math.laws.mixture import Mixture
from ordlr._math.laws.radial import RadialLaw
from ordlr._math.orders.base import Bounds
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.work import Effort

_TIE = 1e-10  # between deviances that differ only by rounding


class Searched(Alternative):
    """See `Alternative`. All strata share one peak."""

    def __init__(self, candidates: Sequence[OneGraph]) -> None:
        self._candidates = candidates
        first = candidates[0]
        self.order = first.order
        self.counts = first.counts
        self.dimension = first.dimension
        self.graphs = tuple(candidate.graphs[0] for candidate in candidates)
        self.saturated = first.saturated

    @property
    def candidates(self) -> Sequence[OneGraph]:
        return self._candidates

    def has_interior(self) -> bool:
        return self._candidates[0].has_interior()

    def on(self, counts: Array, mirrored: bool = False) -> "Searched":
        return Searched([candidate.on(counts, mirrored) for candidate in self._candidates])

    def fit(self, stack: Array, solve: Solver = solve_stack) -> Fit:
        return most_likely(stack, [candidate.fit(stack, solve) for candidate in self._candidates])

    def fit_cost(self) -> float:
        return sum(candidate.fit_cost() for candidate in self._candidates)

    def unconstrained(self, stack: Array) -> Fit:
        return self._candidates[0].unconstrained(stack)

    def geometry(self, with_cones: bool = True) -> Geometry:
        each = [candidate.geometry(with_cones) for candidate in self._candidates]
        return replace(each[0], cones=[blocks for candidate in each for blocks in candidate.cones])

    def null_law(self, effort: Effort) -> Mixture | RadialLaw:
        if not self.dimension:
            return Mixture.chi2(0)
        return self.geometry().law(effort)

    def bounds(self) -> Bounds:
        ray = Mixture.binomial(1)
        whole_space = Mixture.chi2(self.dimension)
        return Bounds(ray, ray, whole_space, whole_space)


def best_candidates(stack: Array, fits: Sequence[Fit]) -> Array:
    """Return which fit of each table is the most likely; the first, up to rounding."""
    deviances = np.nan_to_num([deviance(stack, fit.fitted) for fit in fits], nan=np.inf)
    is_least = deviances <= deviances.min(axis=0) * (1 + _TIE) + _TIE
    return np.asarray(is_least.argmax(axis=0))


def most_likely(stack: Array, fits: Sequence[Fit]) -> Fit:
    """Return each table's most likely fit."""
    if len(fits) == 1:
        return fits[0]
    by_candidate = np.array([fit.fitted for fit in fits])
    fitted = by_candidate[best_candidates(stack, fits), np.arange(len(stack))]
    return Fit(fitted, np.asarray(np.all([fit.converged for fit in fits], axis=0)))
