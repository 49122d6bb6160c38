"""Loglinear models smaller than the saturated one, with or without inequalities.

A model is a free effect for every row and every column of each stratum, and a few further
columns. The margins are held as a sparse matrix, so the cost grows in step with the strata.

Empty cells can send a log mean to minus infinity. A linear programme finds the cells
for which that happens; they are exactly zero, and the rest have a finite fit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from ordlr._common.types import Array, Matrix
from ordlr._math.fits import Fit, tables_last
from ordlr._math.linalg import in_span, row_basis, unit_rows
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.solvers.poisson import LoglinearProgram
from ordlr._math.work import chunks

_BATCH_ENTRIES = 4_000_000
# Up to this many margins, dense matrices that serve a whole stack are quicker.
DENSE_MARGINS = 150
_LINEAR_PROGRAMME_ERROR = 1e-6  # ten times the solver's own tolerance
_SQUARED_ROUNDING = 1e-20
_LEAST_EIGENVALUE = 1e-9
_NO_MOVE = 1e-11  # in a log mean, which is what a decomposition leaves of zero


def margin_numbers(shape: tuple[int, ...], axis: int) -> Array:
    """Return a number for each cell's stratum and group (axis 1) or response (axis 2)."""
    index = np.indices(shape).reshape(3, -1)
    numbers: Array = index[0] * shape[axis] + index[axis]
    return numbers


def margin_indicators(shape: tuple[int, ...], axis: int) -> Array:
    """Return one column for each stratum's groups (axis 1) or responses (axis 2)."""
    return np.eye(shape[0] * shape[axis])[margin_numbers(shape, axis)]


def independence_matrix(shape: tuple[int, ...]) -> Array:
    """Return a (cells, p) model matrix for independence within strata, not of full rank."""
    return np.hstack([margin_indicators(shape, 1), margin_indicators(shape, 2)])


def association_columns(model_matrix: Array) -> Array:
    """Return what an (S, I, J, p) model matrix adds to independence, as unit columns."""

    def interactions(columns: Array) -> Array:
        return np.asarray(
            columns[:, 1:, 1:] - columns[:, :1, 1:] - columns[:, 1:, :1] + columns[:, :1, :1]
        )

    squares, sizes = np.zeros((2, model_matrix.shape[3]))
    for stratum in model_matrix:  # most columns are zero in any one of many strata
        used = np.flatnonzero(stratum.any(axis=(0, 1)))
        columns = stratum[None, ..., used]
        squares[used] += np.einsum("sijp,sijp->p", *[interactions(columns)] * 2)
        sizes[used] += np.einsum("sijp,sijp->p", columns, columns)
    kept = squares > _SQUARED_ROUNDING * sizes
    return np.pad(
        interactions(model_matrix[..., kept]) / np.sqrt(squares[kept]),
        ((0, 0), (1, 0), (1, 0), (0, 0)),
    )


class LinearEstimates(NamedTuple):
    """Linear functions of the further columns' parameters, where a fit determines them."""

    values: Array  # NaN where it does not
    factors: Array  # rows whose inner products are the covariance
    whitened: Array  # (cells, k), so that factors @ whitened.T / root(means) is the influence


@dataclass(frozen=True, eq=False)
class Loglinear:
    """Log means a[rows] + b[columns] + further @ x, with entries of at most order one."""

    rows: Array
    columns: Array
    further: Array

    def on(self, cells: Array) -> Self:
        """Return the model of some cells."""
        return type(self)(self.rows[cells], self.columns[cells], self.further[cells])

    @cached_property
    def _nodes(self) -> Array:
        """Each cell's row and column, numbered together."""
        rows, columns = (np.unique(v, return_inverse=True)[1] for v in (self.rows, self.columns))
        return np.column_stack([rows, rows.max() + 1 + columns]).astype(np.int32)

    def _linked(self, cells: Array) -> Array:
        """Return a number for each set of rows and columns that some cells connect."""
        size = self._nodes.max() + 1
        links = sparse.csr_array((np.ones(cells.sum()), tuple(self._nodes[cells].T)), (size, size))
        labels: Array = csgraph.connected_components(links, directed=False)[1]
        return labels

    def margins(self, cells: Array) -> Matrix:
        """Return the indicators of as many margins as `cells` determine, for every cell."""
        labels = self._linked(cells)
        free = np.ones(labels.size, dtype=bool)
        free[labels.size - 1 - np.unique(labels[::-1], return_index=True)[1]] = False
        if free.sum() <= DENSE_MARGINS:
            return np.eye(labels.size)[:, free][self._nodes].sum(axis=1)
        n_cells = len(self._nodes)
        entries = np.ones(2 * n_cells), (np.arange(n_cells).repeat(2), self._nodes.ravel())
        return sparse.csr_array(entries)[:, np.flatnonzero(free)]

    @cached_property
    def all_margins(self) -> Matrix:
        """The indicators that all the cells determine."""
        return self.margins(np.ones(len(self.rows), dtype=bool))

    def residual(self, values: Array, weights: Array | None = None) -> Array:
        """Return what the margins leave of (cells, k) values, by weighted least squares."""
        weights = np.ones(len(values)) if weights is None else weights
        margins = self.all_margins if weights.all() else self.margins(weights > 0)
        for _ in range(2):  # the second pass restores digits that uneven weights cost
            values = values - margins @ _least_squares(margins, values, weights)
        return values

    def rank(self) -> int:
        """Return the number of parameters that the cells determine."""
        return int(self.all_margins.shape[1] + row_basis(self.residual(self.further)).shape[1])

    def estimate(self, functions: Array, means: Array) -> LinearEstimates:
        """Evaluate the rows of `functions` at fitted `means`, some of which may be zero."""
        support = means > 0
        model = self.on(support)
        roots = np.sqrt(means[support, None])
        both = model.residual(np.column_stack([model.further, np.log(means[support])]))
        span = row_basis(both[:, :-1])
        reduced = functions @ span
        values = reduced @ np.linalg.lstsq(both[:, :-1] @ span, both[:, -1], rcond=None)[0]
        whitened = np.zeros((means.size, span.shape[1]))
        centred = model.residual(both[:, :-1] @ span, means[support])
        whitened[support], triangle = np.linalg.qr(centred * roots)
        factors = reduced @ np.linalg.inv(triangle)
        return LinearEstimates(
            np.where(in_span(span, functions.T), values, np.nan), factors, whitened
        )

    def fit(
        self, constraints: Array, counts: Array, start: Array, solve: Solver = solve_stack
    ) -> Fit:
        """Fit (B, cells) counts with `constraints @ x >= 0`, from means of the margins alone."""
        fitted = np.zeros(counts.shape)
        converged = np.zeros(len(counts), dtype=bool)
        size = self.all_margins.shape[1] + self.further.shape[1] + len(constraints)
        batch = max(1, _BATCH_ENTRIES // (size * max(size, counts.shape[1])))
        if sparse.issparse(self.all_margins):
            batch = 1
        for run in chunks(len(counts), batch):
            tables = np.arange(run.start, run.stop)
            finite = self.surely_finite(counts[tables])
            for table in tables[~finite]:
                cells, rows = self._finite_part(constraints, counts[table] > 0)
                finite[table - run.start] = cells.all()
                if not cells.all():
                    model = self.on(cells)
                    block = np.ix_([table], cells)
                    further = model.residual(model.further)
                    span = row_basis(np.vstack([further, constraints[rows]]))
                    model = Loglinear(model.rows, model.columns, further @ span)
                    fit = model._solve(constraints[rows] @ span, counts[block], start[block], solve)
                    fitted[block], converged[[table]] = fit
            if (tables := tables[finite]).size:
                fit = self._solve(constraints, counts[tables], start[tables], solve)
                fitted[tables], converged[tables] = fit
        return Fit(fitted, converged)

    def _solve(self, constraints: Array, counts: Array, start: Array, solve: Solver) -> Fit:
        margins = self.all_margins
        n_further = self.further.shape[1]
        if sparse.issparse(margins):
            model_matrix = sparse.hstack([margins, sparse.csr_array(self.further)], format="csr")
        else:
            model_matrix = np.hstack([margins, self.further])
        first = _least_squares(margins, np.log(tables_last(start)), np.ones(len(self.rows)))
        program = LoglinearProgram(
            model_matrix,
            np.pad(constraints, ((0, 0), (margins.shape[1], 0))),
            tables_last(counts),
            np.pad(first, ((0, n_further), (0, 0))),
        )
        solution = solve(program)
        return Fit(program.fitted(solution.x).T, solution.optimal)

    def surely_finite(self, counts: Array) -> Array:
        """Tell which tables' positive cells determine every parameter by themselves."""
        seen = counts > 0
        finite = np.asarray(seen.all(axis=1))
        if not (finite.all() or sparse.issparse(self.all_margins)):
            model_matrix = np.hstack([self.all_margins, self.further])
            grams = (model_matrix.T * seen[~finite, None, :]) @ model_matrix
            finite[~finite] = np.linalg.eigvalsh(grams)[:, 0] > _LEAST_EIGENVALUE
        return finite

    def _finite_part(self, constraints: Array, seen: Array) -> tuple[Array, Array]:
        """Return the cells whose fit is positive, and the constraints that stay finite.

        The likelihood rises for ever along a direction that keeps the positive cells,
        lowers some empty ones, and breaks no constraint. One such direction moves all that
        any of them can move.
        """
        further = self.residual(self.further, seen.astype(float))
        n_empty = np.count_nonzero(~seen)
        determined = row_basis(further[seen])
        stays = np.ones(n_empty + len(constraints), dtype=bool)
        if determined.shape[1] < further.shape[1]:  # the margins alone have a finite fit
            free = linalg.null_space(determined.T) if determined.size else np.eye(further.shape[1])
            moves = np.vstack([-further[~seen], constraints]) @ free
            moves[np.abs(moves) < _NO_MOVE] = 0.0
            moves[n_empty:] = unit_rows(moves[n_empty:])
            # Raising the rows of a connected set, and lowering its columns, also keeps them.
            labels = self._linked(seen)
            entries = np.arange(n_empty).repeat(2), labels[self._nodes[~seen]].ravel()
            shifts = sparse.csr_array(
                (np.tile([1.0, -1.0], n_empty), entries), (len(moves), labels.max() + 1)
            )
            stays = ~_can_rise(sparse.hstack([sparse.csr_array(moves), -shifts]))
        cells = seen.copy()
        cells[~seen] = stays[:n_empty]
        return cells, stays[n_empty:]


def _can_rise(moves: Matrix) -> Array:
    """Mark the rows that some direction raises while it lowers none.

    The direction is checked, since it is the proof that a cell's fit is zero. Without one,
    no row is marked and the fit's own optimality check decides.
    """
    n_rows, n_directions = moves.shape
    result = optimize.linprog(
        np.repeat([0.0, -1.0], [n_directions, n_rows]),
        A_ub=sparse.hstack([-moves, sparse.eye_array(n_rows)]),
        b_ub=np.zeros(n_rows),
        bounds=[(None, None)] * n_directions + [(0, 1)] * n_rows,
    )
    if not result.success:
        return np.zeros(n_rows, dtype=bool)
    rises = moves @ result.x[:n_directions]
    if rises.min() < -_LINEAR_PROGRAMME_ERROR:
        return np.zeros(n_rows, dtype=bool)
    return np.asarray(rises > 1 / 2)  # at the optimum each is 0, or at least 1


def _least_squares(margins: Matrix, values: Array, weights: Array) -> Array:
    weighted = (margins * weights[:, None]).T
    if not sparse.issparse(margins):
        return np.linalg.solve(weighted @ margins, weighted @ values)
    if not values.size:
        return np.zeros((margins.shape[1], 0))
    solution: Array = spsolve(sparse.csc_array(weighted @ margins), weighted @ values)
    return solution.reshape(margins.shape[1], -1)
