"""Poisson likelihoods under linear inequalities on the log means."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ordlr._common.types import Array, Matrix
from ordlr._math.solvers.banded import NewtonSolve, factor_dense, factor_sparse, fastest_form
from ordlr._math.solvers.program import ConstraintMatrix, ConvexProgram, count_unit

# The largest rise and fall of a log mean in one step.
_MAX_RISE, _MAX_FALL = 2.0, 6.0
_DEPENDENT_RIDGE = 1e-11  # for constraints that are combinations of others
_PARAMETER_RIDGE = 1e-15
_CONSTRAINT_RIDGE = 1e-12


@lru_cache(maxsize=64)
def _identity(size: int) -> Matrix:
    return fastest_form(sparse.eye_array(size))


class PoissonProgram(ConvexProgram):
    """Minimise sum(exp(x) - counts * x) over the cells of a support.

    `counts`, `null` and `support` are (cells, B); `hard` is (constraints, B) and
    leaves out every constraint that touches a cell outside the support.
    """

    _per_table = ("counts", "support", "hard", "start", "unit")
    dependent = False  # whether some constraints are combinations of others

    def __init__(
        self,
        constraints: ConstraintMatrix,
        counts: Array,
        null: Array,
        support: Array,
        hard: Array,
    ) -> None:
        self.constraints = constraints
        self.support = support
        self.hard = hard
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

    def _moves(self, dx: Array) -> Array:
        return dx

    def slack(self, x: Array) -> Array:
        return np.where(self.hard, self.constraints.matrix @ x, 1.0)

    @property
    def terms(self) -> Matrix:
        return _identity(len(self.counts))

    def objective(self, x: Array) -> Array:
        log_means = self._log_means(x)
        return np.asarray((np.exp(log_means) - self.counts * log_means).sum(axis=0))

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        means = self.means(x)
        return self.gradient(means), means

    def relative_change(self, x: Array, dx: Array) -> Array:
        return np.asarray(np.abs(self._moves(dx)).max(axis=0))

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
        variances = 1 / means
        if self.dependent:
            give = give + _DEPENDENT_RIDGE * (constraints.absolute @ variances)
        if pivot:
            return factor_sparse(sparse.diags_array(means[:, 0]), constraints.sparse, give)
        solve_multipliers = constraints.row_gram.factor(variances, give)

        def solve(dual: Array, primal: Array) -> tuple[Array, Array]:
            dz = solve_multipliers(primal - constraints.matrix @ (dual * variances))
            return (dual + constraints.transposed @ dz) * variances, dz

        return solve

    def safe_step(self, dx: Array) -> Array:
        moves = self._moves(dx)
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


class LoglinearProgram(PoissonProgram):
    """The same, with log means `model_matrix @ x` and every cell in the support.

    The model matrix's entries are at most of order one, and every constraint is zero at `start`,
    which is (parameters, B). A sparse model matrix must have its dense columns last.
    """

    def __init__(
        self, model_matrix: Matrix, constraints: Array, counts: Array, start: Array
    ) -> None:
        if not len(constraints):  # the solvers need a row, if only one to ignore
            constraints = np.zeros((1, model_matrix.shape[1]))
        hard = np.outer(constraints.any(axis=1), np.ones(counts.shape[1], dtype=bool))
        support = np.ones(counts.shape, dtype=bool)
        super().__init__(ConstraintMatrix(constraints), counts, counts + 1, support, hard)
        self.model_matrix, self.start = model_matrix, start

    @property
    def terms(self) -> Matrix:
        return self.model_matrix

    def _log_means(self, x: Array) -> Array:
        log_means: Array = self.model_matrix @ x - np.log(self.unit)
        return log_means

    def _moves(self, dx: Array) -> Array:
        moves: Array = self.model_matrix @ dx
        return moves

    def gradient(self, means: Array) -> Array:
        gradient: Array = self.model_matrix.T @ super().gradient(means)
        return gradient

    def gradient_scale(self, means: Array) -> Array:
        scale: Array = abs(self.model_matrix.T) @ super().gradient_scale(means)
        return scale

    def pseudocounts(self) -> Array:
        pseudocounts: Array = self.model_matrix.T @ self.support
        return pseudocounts

    def factor(self, means: Array, give: Array, pivot: bool) -> NewtonSolve:
        # Two small ridges, for unidentified parameters and dependent constraints.
        model_matrix = self.model_matrix
        largest = means.max(axis=0)
        ridge = _PARAMETER_RIDGE * largest
        give = give + _CONSTRAINT_RIDGE / largest
        if sparse.issparse(model_matrix):  # one table, whose strata are eliminated one by one
            hessian = model_matrix.T @ (model_matrix * means) + ridge[0] * sparse.eye_array(
                model_matrix.shape[1]
            )
            return factor_sparse(hessian, self.constraints.sparse, give, in_order=not pivot)
        hessians = (model_matrix.T * means.T[:, None, :]) @ model_matrix
        hessians += ridge[:, None, None] * np.eye(model_matrix.shape[1])
        return factor_dense(hessians, self.constraints.sparse.toarray(), give)
