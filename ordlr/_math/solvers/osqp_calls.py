"""Every call to osqp, made so that Ctrl-C still raises `KeyboardInterrupt`.

While it solves, osqp takes over SIGINT and keeps the previous handler in one global. So
solves take turns, and a signal that osqp caught is sent again to the main thread.
"""

import ctypes
import os
import signal
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import osqp
from scipy import sparse

from ordlr._common.types import Array, Matrix

# The caller finishes each answer exactly, so osqp need only find the constraints that bind.
# Its own finish, "polishing", prints even when it is told to be quiet.
_SETTINGS = {"eps_abs": 1e-5, "eps_rel": 1e-5, "polishing": False, "verbose": False}
_HAS_AN_ANSWER = (
    osqp.SolverStatus.OSQP_SOLVED,
    osqp.SolverStatus.OSQP_SOLVED_INACCURATE,
    osqp.SolverStatus.OSQP_MAX_ITER_REACHED,
)

# Re-entrant, since a signal handler may itself fit a model.
_TURN = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child must not inherit osqp's handler, or a held lock
    os.register_at_fork(
        before=_TURN.acquire, after_in_parent=_TURN.release, after_in_child=_TURN.release
    )


def _find_interrupt_flag() -> Callable[[], int]:
    """Return osqp's record of a signal, which its status misses after the last iteration."""
    try:
        return ctypes.PyDLL(osqp.ext_builtin.__file__).osqp_is_interrupted
    except (AttributeError, OSError):  # this build hides it, so the status must do
        return lambda: 0


_interrupt_flag = _find_interrupt_flag()


class Answer(NamedTuple):
    """An approximate minimiser, and the non-negative multipliers of its constraints."""

    x: Array
    multipliers: Array


class QuadraticSolver:
    """Minimises x'Px / 2 + q'x subject to Ax >= lower, for one A and one pattern of P."""

    def __init__(self, constraints: Matrix) -> None:
        self._constraints = sparse.csc_matrix(constraints)
        self._upper = np.full(constraints.shape[0], np.inf)
        self._osqp: osqp.OSQP | None = None

    def solve(self, hessian: Matrix, gradient: Array, lower: Array, guess: Array) -> Answer | None:
        """Return osqp's answer, if it has one, starting from a `guess` at the multipliers.

        `hessian` is the upper triangle of P, as a `csc_matrix` with sorted indices.
        """
        if not np.isfinite(hessian.data.sum() + gradient.sum()):  # osqp would print an error
            return None
        if self._osqp is None:
            self._osqp = osqp.OSQP(algebra="builtin")
            self._osqp.setup(hessian, gradient, self._constraints, lower, self._upper, **_SETTINGS)
        else:
            self._osqp.update(Px=hessian.data, q=gradient, l=lower, u=self._upper)
        self._osqp.warm_start(np.zeros(gradient.size), -guess)
        return _solve_in_turn(self._osqp)


def _solve_in_turn(solver: osqp.OSQP) -> Answer | None:
    while True:
        with _TURN:
            result = solver.solve(raise_error=False)
            cut_short = result.info.status_val == osqp.SolverStatus.OSQP_SIGINT
            if cut_short or _interrupt_flag():
                _interrupt_main_thread()
        # A thread that is still running was not the one to stop, so it solves again.
        if not cut_short:
            break
    if result.info.status_val not in _HAS_AN_ANSWER:
        return None
    return Answer(np.array(result.x), np.maximum(-result.y, 0.0))


def _interrupt_main_thread() -> None:
    main = threading.main_thread().ident
    if hasattr(signal, "pthread_kill") and main is not None:
        signal.pthread_kill(main, signal.SIGINT)  # which also wakes it from a wait
    else:
        signal.raise_signal(signal.SIGINT)
