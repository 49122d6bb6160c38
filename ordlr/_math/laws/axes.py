"""Principal axes that are the same on every processor.

Sobol points are most even in their first coordinates, so draws are laid along principal axes.
But a decomposition leaves open the sign of each axis, and any rotation among axes of one length,
which equal groups always have. LAPACK settles both by rounding, so the same points would become
other draws on another processor. Here they are settled by *landmarks*: fixed vectors, in no
special position, whose entries belong to things with names, such as cells or constraints.
"""

import numpy as np

from ordlr._common.types import Array
from ordlr._math.linalg import RANK_TOLERANCE

# Axes whose lengths differ by less than this share serve the Sobol points equally well.
_ALIKE = 0.01


def landmarks(count: int, *shape: int) -> Array:
    """Return the first `count` landmarks of some shape."""
    return np.random.default_rng(0).standard_normal((count, *shape))


def steady_turn(lengths: Array, bearings: Array) -> Array:
    """Return the orthogonal matrix that takes any principal axes, as rows, to the steady ones.

    `lengths` are positive and falling, and `bearings[j, k]` is the product of axis j and landmark
    k. Steady axis k is the part of landmark k along the axes of about the k-th length, less its
    part along earlier steady axes. That sum is the same for any signs and rotations of the axes
    given. Their weights in it fade with the gap in length, so nothing jumps as a tie opens.
    """
    logs = np.log(lengths)
    gaps = np.abs(logs - logs[:, None])
    weights = np.maximum(1 - gaps / _ALIKE, 0.0)
    turn, triangle = np.linalg.qr(weights * bearings)
    signs = np.copysign(1.0, triangle.diagonal())
    return np.asarray((turn * signs).T)


def principal_axes(rows: Array) -> Array:
    """Return steady axes, as rows, for the span of some unit rows.

    The rows' coordinates along them follow from the angles between the rows alone.
    """
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    rank = int(np.count_nonzero(singular > RANK_TOLERANCE))
    bearings = landmarks(rank, len(rows)) @ left[:, :rank]
    return np.asarray(steady_turn(singular[:rank], bearings.T) @ right[:rank])
