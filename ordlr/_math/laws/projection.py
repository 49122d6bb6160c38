"""Projections on a polyhedral cone, of many vectors at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ordlr._common.types import Array
from ordlr._math import work
from ordlr._math.laws.simulation import principal_axes
from ordlr._math.linalg import row_basis, unit_rows
from ordlr._math.solvers.projections import project, project_each
from ordlr._math.ties import TIE

_MOST_TO_INVERT = 1000
_NO_RESIDUAL = 1e-9  # of a unit generator that the others make up
_LEAST_EIGENVALUE = 1e-11  # of the cross-products of independent unit generators
_LEAST_TO_PROBE = 30  # generators, from which the size of a face matters to the cost
_NO_PROJECTION = 1e-13  # of a vector's squared length, which rounding leaves in a cone's tip
_WORKING_ENTRIES = 100_000


def extreme_rays(generators: Array) -> Array:
    """Return the indices of generators that the others cannot make up."""
    generators = unit_rows(generators)
    _, firsts = np.unique(generators.round(9) + 0.0, axis=0, return_index=True)
    kept = np.zeros(len(generators), dtype=bool)
    kept[firsts] = generators[firsts].any(axis=1)
    span = row_basis(generators[kept])
    if span.shape[1] < kept.sum():
        coordinates = generators @ span
        for index in np.flatnonzero(kept):
            kept[index] = False
            others, candidate = coordinates[kept], coordinates[index]
            kept[index] = (
                np.linalg.norm(project(others, candidate) @ others - candidate) > _NO_RESIDUAL
            )
    return np.flatnonzero(kept)


@dataclass(frozen=True, eq=False)
class Cone:
    """The non-negative combinations of some unit `generators`, or the polar of that cone."""

    generators: Array
    is_polar: bool = False

    @classmethod
    def spanned_by(cls, generators: Array) -> Self:
        """Return the cone of some generators, one per row."""
        return cls(unit_rows(generators))._narrower()

    @classmethod
    def bounded_by(cls, constraints: Array) -> Self:
        """Return the cone in which every row's product with a vector is at least zero."""
        return cls(-unit_rows(constraints), True)._narrower()

    def _narrower(self) -> Self:
        """Keep whichever of the cone and its polar is narrower, and so quicker to solve."""
        generators = self.generators
        size, dimension = generators.shape
        is_worth_inverting = work.FEW_CONSTRAINTS < size <= _MOST_TO_INVERT
        if not (is_worth_inverting and size == dimension and self._independent):
            return self
        other = -unit_rows(np.linalg.inv(generators).T)
        own_sum, other_sum = (np.linalg.norm(rays.sum(axis=0)) for rays in (generators, other))
        is_wider = own_sum < (1 - TIE) * other_sum  # symmetry can make them equally wide
        return type(self)(other, not self.is_polar) if is_wider else self

    @cached_property
    def _axes(self) -> Array:
        return principal_axes(self.generators)

    @cached_property
    def _independent(self) -> bool:
        generators = self.generators
        return (
            0 < len(generators) <= generators.shape[1]
            and np.linalg.eigvalsh(generators @ generators.T)[0] > _LEAST_EIGENVALUE
        )

    @cached_property
    def cost(self) -> float:
        """The cost of one projection."""
        size, dimension = self.generators.shape
        if size <= work.FEW_CONSTRAINTS and self._independent:
            return work.projection_cost(size, dimension)
        face = None
        # A wide cone costs far more than a narrow one.
        if _LEAST_TO_PROBE < size <= _MOST_TO_INVERT:
            probes = np.random.default_rng(0).normal(size=(2, len(self._axes))) @ self._axes
            face = np.count_nonzero(self._coefficients(probes)) / 2
        return work.projection_cost(max(size, work.FEW_CONSTRAINTS + 1), dimension, face)

    @cached_property
    def _faces(self) -> tuple[Array, Array]:
        """Each face's members, and a map whose values are all positive on that face alone.

        They are the coefficients of the members and the multipliers of the others.
        """
        generators = self.generators
        size = len(generators)
        gram = generators @ generators.T
        members = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)
        return members, np.linalg.inv(np.where(members[:, None], gram, -np.eye(size))) @ generators

    def _coefficients(self, vectors: Array) -> Array:
        generators = self.generators
        if not len(generators):
            return np.zeros((len(vectors), 0))
        if not (len(generators) <= work.FEW_CONSTRAINTS and self._independent):
            return project_each(generators, vectors)
        members, maps = self._faces
        parts = (
            vectors[run] for run in work.chunks(len(vectors), _WORKING_ENTRIES // members.size)
        )
        by_row = maps.swapaxes(0, 1)
        faces = np.concatenate([(by_row @ part.T).min(axis=0).argmax(axis=0) for part in parts])
        coefficients: Array = np.einsum("ngd,nd->ng", maps[faces], vectors) * members[faces]
        return coefficients

    def lengths(self, vectors: Array) -> Array:
        """Return the squared length of each row's projection."""
        points = self._coefficients(vectors) @ self.generators
        whole = np.einsum("nd,nd->n", vectors, vectors)
        points = vectors - points if self.is_polar else points
        lengths = np.einsum("nd,nd->n", points, points)
        return np.where(lengths > _NO_PROJECTION * whole, lengths, 0.0)

    def face_dimensions(self, vectors: Array) -> Array:
        """Return the dimension of the face that each row's projection falls in."""
        # nnls keeps its positive set independent, so its size is the face's dimension.
        sizes: Array = np.count_nonzero(self._coefficients(vectors), axis=1)
        return vectors.shape[1] - sizes if self.is_polar else sizes


def on_principal_axes(cones: Sequence[Cone]) -> list[Cone]:
    """Rotate cones of one space together, so that the first coordinates matter most.

    The result is the same whichever orthonormal basis the cones came in.
    """
    generators = np.vstack([cone.generators for cone in cones])
    axes = cones[0]._axes if len(cones) == 1 else principal_axes(generators)
    rotation = np.zeros((generators.shape[1],) * 2)  # no generator has a part in further axes
    rotation[: len(axes)] = axes
    return [Cone(cone.generators @ rotation.T, cone.is_polar) for cone in cones]
