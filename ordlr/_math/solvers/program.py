"""The convex programme that every iterative fit is cast as, and its optimality check.

    minimise f(x) - sum(w log s)   subject to   s = A x + b >= 0.

A constraint with w = 0 is *hard*: it may bind. One with w > 0 is a likelihood term.
At the optimum the multipliers z >= 0 satisfy f'(x) = A'z and s z = w. Every solver
takes Newton steps on these equations,

    f''(x) dx - A'dz = dual,     A dx + give * dz = primal,

and differs only in the `give` that it allows each constraint. A programme holds many
tables, along the last axis of every array.
"""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ordlr._common.types import Array, Matrix
from ordlr._math.solvers.banded import BandedGram, NewtonSolve, fastest_form

# The give of a constraint that is left out of a Newton step.
RELEASED = 1e50

_FEASIBILITY = 1e-10
_STATIONARITY = 1e-10
_GAP = 1e-8
_SUM_ERROR = 4e-15  # about twenty units in the last place of a sum's terms


class ConstraintMatrix:
    """The matrix A, shared by all tables of a shape, in the forms that solvers use."""

    def __init__(self, matrix: Matrix) -> None:
        self.sparse = sparse.csr_array(matrix)
        self.matrix = fastest_form(matrix)
        self.transposed = fastest_form(matrix.T)
        self.absolute = abs(self.matrix)
        self.absolute_transposed = abs(self.transposed)

    @cached_property
    def by_column(self) -> Matrix:
        """The form that osqp takes."""
        return sparse.csc_matrix(self.sparse)

    @cached_property
    def row_gram(self) -> BandedGram:
        """The products A diag(w) A'."""
        return BandedGram(self.sparse)

    @cached_property
    def column_gram(self) -> BandedGram:
        """The products A' diag(w) A."""
        return BandedGram(self.sparse.T)


class Solution(NamedTuple):
    """A solver's answer for B tables."""

    x: Array  # (n, B)
    z: Array  # (constraints, B)
    optimal: Array  # (B,), the verdict of `ConvexProgram.is_optimal`


class ConvexProgram(ABC):
    """A stack of programmes with common constraints.

    Counts are scaled so that each table's smallest positive count is at least one,
    which gives absolute tolerances a meaning.
    """

    constraints: ConstraintMatrix
    log_weights: Array | None = None  # w, when any is positive
    hard: Array  # (constraints, B); a constraint neither hard nor weighted is ignored
    start: Array  # (n, B), the null fit, which is always feasible
    _per_table: tuple[str, ...]

    def take(self, tables: Array) -> Self:
        """Select tables by position."""
        selected = copy.copy(self)
        for name in self._per_table:
            setattr(selected, name, getattr(self, name).take(tables, axis=-1))
        return selected

    @abstractmethod
    def slack(self, x: Array) -> Array:
        """Return s, with 1 for an ignored constraint."""

    @property
    @abstractmethod
    def terms(self) -> Matrix:
        """The matrix B, such that the objective is a sum of functions of the entries of B x."""

    @abstractmethod
    def objective(self, x: Array) -> Array:
        """Return each table's whole objective, with its logarithmic part."""

    @abstractmethod
    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """Return its gradient, and the curvatures c for which its Hessian is B' diag(c) B."""

    @abstractmethod
    def relative_change(self, x: Array, dx: Array) -> Array:
        """Return the largest fraction by which a step changes a table's fitted counts."""

    @abstractmethod
    def means(self, x: Array) -> Array:
        """Return whatever the derivatives of f at x are computed from."""

    @abstractmethod
    def gradient(self, means: Array) -> Array | float:
        """Return f'(x)."""

    @abstractmethod
    def gradient_scale(self, means: Array) -> Array | float:
        """Return the size of the terms that cancel in f'(x)."""

    @abstractmethod
    def factor(self, means: Array, give: Array, pivot: bool) -> NewtonSolve:
        """Factor the Newton system; `pivot` trades speed for accuracy."""

    @abstractmethod
    def safe_step(self, dx: Array) -> Array | float:
        """Return the part of a step over which f is close enough to quadratic."""

    @abstractmethod
    def interior_start(self) -> tuple[Array, Array]:
        """Return positive slacks and multipliers of a fitting size."""

    def pseudocounts(self) -> Array | float:
        """Return the fall in f'(x) from one more observation in every cell.

        Interior steps add a vanishing multiple of this, as a barrier that keeps means
        from collapsing to zero on the way. It is gone from the answer.
        """
        return 0.0

    def is_optimal(self, x: Array, z: Array) -> Array:
        """Check feasibility, stationarity and the duality gap of the real objective."""
        constraints = self.constraints
        s = self.slack(x)
        means = self.means(x)
        z = np.maximum(z, 0.0)
        residual = np.abs(constraints.transposed @ z - self.gradient(means))
        scale = constraints.absolute_transposed @ z + self.gradient_scale(means)
        excess = np.abs(s) - _SUM_ERROR * (1 + constraints.absolute @ np.abs(x))
        gap = z * np.maximum(excess, 0.0)
        if self.log_weights is not None:
            misfit = (s * z - self.log_weights) ** 2 / np.maximum(self.log_weights, 1.0)
            gap = np.where(self.hard, gap, misfit)
        optimal: Array = (
            (s.min(axis=0) >= -_FEASIBILITY)
            & (residual <= _STATIONARITY * (1 + scale)).all(axis=0)
            & (gap.sum(axis=0) <= _GAP + _SUM_ERROR * scale.max(axis=0))
        )
        return optimal


def count_unit(counts: Array) -> Array:
    """Return each table's smallest positive count, or 1 if that is smaller."""
    unit: Array = np.where(counts > 0, counts, 1.0).min(axis=0, initial=1.0)
    return unit
