"""The full Newton system, solved with pivoting.

Eliminating either half of the system first is faster, but squares its condition
number. This form survives counts that span many orders of magnitude, and serves
model matrices with no band to exploit.
"""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ordlr._common.types import Array, Matrix

NewtonSolve = Callable[[Array, Array], tuple[Array, Array]]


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
