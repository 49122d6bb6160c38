"""Poisson likelihoods under linear inequalities on the log means."""

import numpy as np
from scipy import sparse

from ordlr._math.solvers.pivoted import NewtonSolve, factor_dense, factor_sparse
from ordlr._math.solvers.program import Constraints, ConvexProgram, count_unit
from ordlr._math.types import Array, Matrix

# The largest rise and fall of a log mean in one step.
_MAX_RISE, _MAX_FALL = 2.0, 6.0


class PoissonProgram(ConvexProgram):
    """Minimise sum(exp(x) - counts * x) over the cells of a support.

    `counts`, `null` and `support` are (cells, B); `hard` is (constraints, B) and
    leaves out every constraint that touches a cell outside the support.
    """

    _per_table = ("counts", "support", "hard", "start", "unit")

    def __init__(
        self,
        constraints: Constraints,
        counts: Array,
        null: Array,
        support: Array,
        hard: Array,
    ) -> None:
        self.constraints, self.support, self.hard = constraints, support, hard
        self.unit = count_unit(counts)
        # A cell outside the support is a bystander with count and mean 1.
        self.counts = np.where(support, counts / self.unit, 1.0)
        self.start = np.log(np.where(support, null / self.unit, 1.0))

    def fitted(self, x: Array) -> Array:
        """Return the expected counts, (cells, B)."""
        fitted: Array = self.means(x) * self.support * self.unit
        return fitted

    def _log_means(self, x: Array) -> Array:
        return x

    def slack(self, x: Array) -> Array:
        return np.where(self.hard, self.constraints.matrix @ x, 1.0)

    def means(self, x: Array) -> Array:
        means: Array = np.exp(self._log_means(x))
        return means

    def gradient(self, means: Array) -> Array:
        gradient: Array = means - self.counts
        return gradient

    def gradient_scale(self, means: Array) -> Array:
        scale: Array = means + self.counts
        return scale

    def factor(self, means: Array, give: Array, pivot: bool) -> NewtonSolve:
        constraints = self.constraints
        if pivot:
            return factor_sparse(means, constraints.sparse, give)
        variances = 1 / means
        solve_multipliers = constraints.row_gram.factor(variances, give)

        def solve(dual: Array, primal: Array) -> tuple[Array, Array]:
            dz = solve_multipliers(primal - constraints.matrix @ (dual * variances))
            return (dual + constraints.transposed @ dz) * variances, dz

        return solve

    def safe_step(self, dx: Array) -> Array:
        moves = self._log_means(dx)
        excess = np.maximum(moves.max(axis=0) / _MAX_RISE, moves.min(axis=0) / -_MAX_FALL)
        step: Array = 1 / np.maximum(excess, 1.0)
        return step

    def pseudocounts(self) -> Array:
        return self.support

    def interior_start(self) -> tuple[Array, Array]:
        misfit = np.abs(self.means(self.start) - self.counts).sum(axis=0)
        ones = np.ones(self.hard.shape)
        side = np.sqrt(len(ones))  # log odds ratios shrink as a table is cut finer
        return ones * 0.4 / side, ones * (1 + misfit / (8 * side))

    def quadratic(self, x: Array) -> tuple[Matrix, Array]:
        means = self.means(x)
        return sparse.diags_array(means[:, 0]), self.gradient(means)

    def change(self, x: Array, dx: Array) -> float:
        moves = self._log_means(dx)
        return float(np.sum(self.means(x) * np.expm1(moves) - self.counts * moves))


class DesignProgram(PoissonProgram):
    """The same, with log means `design @ x` and every cell in the support.

    The design's entries are at most of order one, and it spans the log of `null`.
    """

    def __init__(self, design: Array, constraints: Array, counts: Array, null: Array) -> None:
        if not len(constraints):  # the solvers need a row, if only one to ignore
            constraints = np.zeros((1, design.shape[1]))
        hard = np.outer(constraints.any(axis=1), np.ones(counts.shape[1], dtype=bool))
        support = np.ones(counts.shape, dtype=bool)
        super().__init__(Constraints(constraints), counts, null, support, hard)
        self.design = design
        both = np.vstack([design, constraints]), np.vstack([self.start, 0.0 * hard])
        self.start = np.linalg.lstsq(*both, rcond=1e-10)[0]

    def _log_means(self, x: Array) -> Array:
        log_means: Array = self.design @ x
        return log_means

    def _hessians(self, means: Array) -> Array:
        hessians: Array = (self.design.T * means.T[:, None, :]) @ self.design
        return hessians

    def gradient(self, means: Array) -> Array:
        gradient: Array = self.design.T @ super().gradient(means)
        return gradient

    def gradient_scale(self, means: Array) -> Array:
        scale: Array = np.abs(self.design.T) @ super().gradient_scale(means)
        return scale

    def pseudocounts(self) -> Array:
        pseudocounts: Array = self.design.T @ self.support
        return pseudocounts

    def factor(self, means: Array, give: Array, pivot: bool) -> NewtonSolve:
        # Two small ridges, for unidentified parameters and dependent constraints.
        largest = means.max(axis=0)
        hessians = self._hessians(means)
        hessians += 1e-15 * largest[:, None, None] * np.eye(hessians.shape[1])
        constraints = self.constraints.sparse.toarray()
        return factor_dense(hessians, constraints, give + 1e-12 / largest)

    def quadratic(self, x: Array) -> tuple[Matrix, Array]:
        means = self.means(x)
        return self._hessians(means)[0], self.gradient(means)
