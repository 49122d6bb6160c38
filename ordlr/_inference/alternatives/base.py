"""What the tests need from a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._math import work
from ordlr._math.fits import Fit
from ordlr._math.laws.mixture import Mixture
from ordlr._math.laws.projection import Cone, on_principal_axes
from ordlr._math.laws.radial import RadialLaw, radial_law
from ordlr._math.orders.base import Bounds, Order
from ordlr._math.orders.graphs import Graph
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.work import Effort

Blocks = Sequence[tuple[slice, Cone]]  # a product of cones, each in its own coordinates


@dataclass(frozen=True, eq=False)
class Geometry:
    """A test near the null: the longest projection of a vector on one of several cones.

    `coordinates` takes (N, S, I, J) changes in the counts to (N, dimension) vectors, which
    are standard normal when subjects are independent. No cones stands for the whole space.
    """

    coordinates: Callable[[Array], Array]
    dimension: int
    cones: Sequence[Blocks] = ()

    def lengths(self, vectors: Array) -> Array:
        """Return the statistic of each vector."""
        if not self.cones:
            return np.asarray(np.einsum("nd,nd->n", vectors, vectors))
        by_cone = np.zeros((len(self.cones), len(vectors)))
        for total, blocks in zip(by_cone, self.cones, strict=True):
            for coordinates, block in blocks:
                total += block.lengths(vectors[:, coordinates])
        return np.asarray(by_cone.max(axis=0))

    @property
    def cost(self) -> float:
        """The cost of one statistic."""
        projections = sum(cone.cost for blocks in self.cones for _, cone in blocks)
        return work.linear_map_cost(0, self.dimension) + projections

    def require_small(self) -> None:
        """Raise `TooLargeError` if the cones are too large to simulate."""
        sizes = (cone.generators.size for blocks in self.cones for _, cone in blocks)
        work.require_small_cone(sum(sizes))

    def law(self, effort: Effort) -> RadialLaw:
        """Simulate the statistic's law for independent subjects."""
        self.require_small()
        by_part = []
        for blocks in zip(*self.cones, strict=True):  # every cone splits into the same parts
            parts, cones = zip(*blocks, strict=True)
            by_part.append(zip(parts, on_principal_axes(cones), strict=True))
        rotated = replace(self, cones=list(zip(*by_part, strict=True)))
        return radial_law(rotated.lengths, self.dimension, np.inf, self.cost, effort)

    def polar(self) -> "Geometry":
        """Return the geometry of the distance from the only cone."""
        (blocks,) = self.cones
        polars = [(part, Cone(cone.generators, not cone.is_polar)) for part, cone in blocks]
        return Geometry(self.coordinates, self.dimension, [polars])


class StrictTerms(NamedTuple):
    """Every unrestricted constraint estimate."""

    estimates: Array
    variances: Array  # when subjects are independent
    influence: Callable[[], Array]  # the (constraints, S, I, J) derivatives in the counts
    tables: Array | None  # each one's (2, 2) counts, where its z can be too bold


class Alternative(ABC):
    """An order and its graphs within a loglinear model, set up for one observed table."""

    order: Order
    graphs: tuple[Graph, ...]
    counts: Array
    dimension: int  # of the association, without the order
    saturated: bool

    @property
    @abstractmethod
    def candidates(self) -> Sequence["OneGraph"]:
        """The alternatives of one graph each, among which the data choose."""

    def has_interior(self) -> bool:
        """Tell whether all constraints can be strictly positive at once."""
        return True

    @abstractmethod
    def on(self, counts: Array, mirrored: bool = False) -> "Alternative":
        """Set the same model up for other counts, and in the other direction if `mirrored`."""

    @abstractmethod
    def fit(self, stack: Array, solve: Solver = solve_stack) -> Fit:
        """Fit (B, S, I, J) tables that are empty wherever the null fit of `counts` is."""

    @abstractmethod
    def fit_cost(self) -> float:
        """Return the cost of fitting one more table like this one, in a stack."""

    @abstractmethod
    def unconstrained(self, stack: Array) -> Fit:
        """Fit such tables without the order."""

    @abstractmethod
    def geometry(self, with_cones: bool = True) -> Geometry:
        """Return the homogeneity test's geometry, or raise `TooLargeError`."""

    @abstractmethod
    def null_law(self, effort: Effort) -> Mixture | RadialLaw:
        """Return the law of the homogeneity statistics, or raise `TooLargeError`."""

    def bounds(self) -> Bounds:
        """Return laws that enclose the null distribution."""
        # Theorem 2 is about saturated models. Any cone lies between a ray and a half-space.
        ray = Mixture.binomial(1)
        half_space = self.least_favorable()
        return Bounds(ray, ray, half_space, half_space)

    def least_favorable(self) -> Mixture:
        """Return the largest goodness-of-fit law."""
        return Mixture.binomial(1, extra_df=self.dimension - 1)


class OneGraph(Alternative):
    """An alternative whose constraints are fixed in advance."""

    @property
    def candidates(self) -> Sequence["OneGraph"]:
        return [self]

    @abstractmethod
    def on(self, counts: Array, mirrored: bool = False) -> "OneGraph":
        """Set the same model up for other counts, and in the other direction if `mirrored`."""

    @abstractmethod
    def null_law(self, effort: Effort) -> Mixture:
        """Return the law of the homogeneity statistics, or raise `TooLargeError`."""

    @abstractmethod
    def local_law(self, fitted: Array, effort: Effort) -> Mixture:
        """Return the goodness-of-fit law if only the active constraints bind."""

    @abstractmethod
    def active_influence(self, fitted: Array) -> Array:
        """Return the (active, S, I, J) derivatives of those constraints in the counts."""

    @abstractmethod
    def strict_terms(self) -> StrictTerms:
        """Estimate every constraint without the order."""
