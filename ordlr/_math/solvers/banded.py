"""Cholesky solves of many banded systems C diag(w) C' + diag(e), one per table.

Tables run along the last axis. Many narrow systems are eliminated in step, with one
NumPy operation per matrix entry. Otherwise they are laid end to end as a single band
for LAPACK.

Eliminating half of a Newton system in that way is fast, but squares its condition number. So the
whole system can also be solved with pivoting. That form survives counts that span many orders of
magnitude, and serves model matrices with no band to exploit.
"""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ordlr._common.types import Array, Matrix

NewtonSolve = Callable[[Array, Array], tuple[Array, Array]]
Solve = Callable[[Array], Array]

_DENSE_ENTRIES = 20_000
# Keeps a system that is singular to rounding positive definite.
_DIAGONAL_BOOST = 1 + 4e-15
# Eliminating in step pays for a band this narrow, with this many tables for each of its diagonals.
_NARROW, _TABLES_A_DIAGONAL = 8, 24
_WIDE = 64  # a band that is worth reordering
_HUGE = 1e150  # past which a product overflows


def factor_dense(hessians: Array, constraints: Array, give: Array) -> NewtonSolve:
    """Prepare the systems of B tables, from Hessians of shape (B, n, n)."""
    n_tables, size, _ = hessians.shape
    total = size + len(constraints)
    system = np.zeros((n_tables, total, total))
    system[:, :size, :size] = hessians
    system[:, size:, :size] = constraints
    system[:, :size, size:] = constraints.T
    system[:, np.arange(size, total), np.arange(size, total)] = -give.T
    broken = ~np.isfinite(system).all(axis=(1, 2))
    system[broken] = np.eye(total)

    def solve(dual: Array, primal: Array) -> tuple[Array, Array]:
        rhs = np.concatenate([dual, primal]).T[:, :, None]
        steps = np.full(rhs.shape, np.nan)
        # An exactly singular system fails its batch, which is then solved one by one.
        with contextlib.suppress(np.linalg.LinAlgError):
            steps = np.linalg.solve(system, rhs)
        steps[broken] = np.nan
        return steps[:, :size, 0].T, -steps[:, size:, 0].T

    return solve


def factor_sparse(
    hessian: Matrix, constraints: Matrix, give: Array, in_order: bool = False
) -> NewtonSolve:
    """Prepare the system of one table. `in_order` forgoes pivots, which could fill it in."""
    system = sparse.block_array(
        [
            [hessian, constraints.T],
            [constraints, sparse.diags_array(-give[:, 0])],
        ],
        format="csc",
    )
    factor = None
    if np.isfinite(system.data).all():
        with contextlib.suppress(RuntimeError):  # exactly singular
            factor = splu(system, "NATURAL", 0.0) if in_order else splu(system)

    def solve(dual: Array, primal: Array) -> tuple[Array, Array]:
        rhs = np.concatenate([dual, primal])
        if factor is None:
            steps = np.full(rhs.shape, np.nan)
        else:
            steps = factor.solve(rhs)
            steps += factor.solve(rhs - system @ steps)
        return steps[: len(dual)], -steps[len(dual) :]

    return solve


def fastest_form(matrix: Matrix) -> Matrix:
    """Store a matrix densely when small, since sparse products have a fixed cost."""
    if not sparse.issparse(matrix):
        return np.ascontiguousarray(matrix)
    small = matrix.shape[0] * matrix.shape[1] <= _DENSE_ENTRIES
    return matrix.toarray() if small else sparse.csr_array(matrix)


class BandedGram:
    """The products C diag(w) C' of one sparse matrix C."""

    def __init__(self, matrix: Matrix) -> None:
        matrix = sparse.csr_array(matrix)
        links = sparse.csr_array(abs(matrix) @ abs(matrix).T)
        self._order = _narrowing_order(links)
        if self._order is not None:
            matrix = matrix[self._order]
            links = links[self._order][:, self._order]
        pattern = sparse.coo_array(sparse.tril(links))
        self._size = matrix.shape[0]
        self._columns = pattern.col
        self._offsets = pattern.row - pattern.col
        self._width = int(self._offsets.max()) + 1
        self._entries = fastest_form(matrix[pattern.row] * matrix[pattern.col])

    def factor(self, weights: Array, extra_diagonal: Array | float) -> Solve:
        """Factor each table's system. A table whose system is unusable gives NaN."""
        n_tables = weights.shape[1]
        order = self._order
        if order is not None and isinstance(extra_diagonal, np.ndarray):
            extra_diagonal = extra_diagonal[order]
        in_step = self._width <= _NARROW and n_tables >= _TABLES_A_DIAGONAL * self._width

        def build() -> Array:
            if in_step:
                band = np.zeros((self._size, self._width, n_tables))
            else:
                band = np.zeros((n_tables, self._size, self._width)).transpose(1, 2, 0)
            band[self._columns, self._offsets] = self._entries @ weights
            band[:, 0] = band[:, 0] * _DIAGONAL_BOOST + extra_diagonal
            return band

        solve = _factor_in_step(build()) if in_step else _factor_end_to_end(build)
        return solve if order is None else lambda rhs: solve(rhs[order])[np.argsort(order)]


def _narrowing_order(links: Matrix) -> Array | None:
    """Return an order of the unknowns that halves a wide band, if there is one."""
    rows, columns = links.nonzero()
    width = np.abs(rows - columns).max(initial=0)
    if width < _WIDE:
        return None
    order: Array = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
    places = np.argsort(order)
    return order if 2 * np.abs(places[rows] - places[columns]).max() < width else None


def _factor_in_step(band: Array) -> Solve:
    """Factor as L D L' in place; `band[c, k]` is the entry k below diagonal c."""
    size, width, _ = band.shape
    heights = [min(width, size - column) for column in range(size)]
    for column, height in enumerate(heights):
        below = band[column, 1:height]
        multipliers = below / band[column, 0]
        for k in range(1, height):
            band[column + k, : height - k] -= below[k - 1 :] * multipliers[k - 1]
        below[:] = multipliers

    def solve(rhs: Array) -> Array:
        x = rhs.copy()
        for column, height in enumerate(heights[:-1]):
            x[column + 1 : column + height] -= band[column, 1:height] * x[column]
        x /= band[:, 0]
        for column in range(size - 2, -1, -1):
            for k in range(1, heights[column]):
                x[column] -= band[column, k] * x[column + k]
        return x

    return solve


def _factor_end_to_end(build: Callable[[], Array]) -> Solve:
    """Factor in place, which saves a large copy but needs a new band after a failure."""
    stacked = build().transpose(2, 0, 1)
    n_tables, size, width = stacked.shape
    # LAPACK would carry one table's NaN or failure into all that follow it.
    broken = ~np.isfinite(stacked[:, :, 0].sum(axis=1))
    while True:
        if broken.any():
            stacked[broken] = np.arange(width) == 0
        factor, failed_at = lapack.dpbtrf(stacked.reshape(-1, width).T, lower=1, overwrite_ab=1)
        if not failed_at:
            break
        broken[(failed_at - 1) // size] = True
        stacked = build().transpose(2, 0, 1)

    def solve(rhs: Array) -> Array:
        unusable = broken | ~(np.abs(rhs).max(axis=0) < _HUGE)
        if unusable.any():
            rhs = np.where(unusable, 0.0, rhs)
        x: Array = lapack.dpbtrs(factor, rhs.T.ravel(), lower=1)[0]
        x = x.reshape(n_tables, size).T
        x[:, unusable] = np.nan
        return x

    return solve
