"""Solvers for the ordered fits, and the sequence in which they are tried.

No solver is trusted: an answer counts only if it passes `ConvexProgram.is_optimal`, and a
table that fails goes on to a slower and surer method. A model's own fit starts with osqp.
Stacks of tables are solved together in NumPy, which is a hundred times quicker for them.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ordlr._math.solvers.active_set import active_set
from ordlr._math.solvers.interior_point import interior_point
from ordlr._math.solvers.program import ConvexProgram, Solution
from ordlr._math.solvers.scoring import fisher_scoring

Solver = Callable[[ConvexProgram], Solution]
SolverMethod = Callable[[ConvexProgram, int], Solution]  # the second argument caps its steps

MAX_STEPS = 200
# Past this number of constraints, guessing the active ones fails too often to be worth trying.
_GUESSING_LIMIT = 70
# Past this number of unknowns, over all strata, osqp is many times slower than NumPy.
_OSQP_UNKNOWNS = 500

OSQP, NUMPY, CLOSED_FORM = "osqp", "numpy", "closed form"
_BINDING_SLACK = 1e-10
# The steps of an active-set method from a guess, and from an interior point.
_GUESSING_STEPS, _FINISHING_STEPS = 16, 10
_INTERIOR_STEPS = 80
# The duality gap at which an interior point is handed on, and at which it can stand alone.
_NEAR_GAP, _FINAL_GAP = 1e-7, 1e-12


class ModelSolver:
    """Solves the programmes of one model's fit, and records which solvers gave the answers."""

    def __init__(self, max_steps: int = MAX_STEPS, used: Iterable[str] = ()) -> None:
        self._max_steps = max_steps
        self._used = set(used) - {CLOSED_FORM}

    def __call__(self, program: ConvexProgram) -> Solution:
        """Solve with osqp, and in NumPy if osqp would be slow or does not finish."""
        methods: list[SolverMethod] = [self._with_numpy]
        if program.start.size <= _OSQP_UNKNOWNS:
            methods.insert(0, self._with_osqp)
        return _first_optimal(program, methods, self._max_steps)

    def _with_osqp(self, program: ConvexProgram, max_steps: int) -> Solution:
        solution = fisher_scoring(program, max_steps)
        if solution.optimal.any():
            self._used.add(OSQP)
        return solution

    def _with_numpy(self, program: ConvexProgram, max_steps: int) -> Solution:
        self._used.add(NUMPY)
        return solve_stack(program, max_steps)

    @property
    def name(self) -> str:
        """The solvers that were used. Different strata can need different ones."""
        return " and ".join(sorted(self._used, reverse=True)) or CLOSED_FORM


def solve_stack(program: ConvexProgram, max_steps: int | None = None) -> Solution:
    """Solve many tables together, in NumPy."""
    first: list[SolverMethod] = [_from_null] if len(program.hard) <= _GUESSING_LIMIT else []
    return _first_optimal(program, first + _SURE_METHODS, max_steps or MAX_STEPS)


def _first_optimal(program: ConvexProgram, methods: list[SolverMethod], max_steps: int) -> Solution:
    # Overflow in a diverging table is caught by the optimality check.
    with np.errstate(all="ignore"):
        solution = methods[0](program, max_steps)
        for method in methods[1:]:
            if solution.optimal.all():
                break
            failed = np.flatnonzero(~solution.optimal)
            retried = method(program.take(failed), max_steps)
            for whole, part in zip(solution, retried, strict=True):
                whole[..., failed] = part
    return solution


def _one_by_one(method: SolverMethod, program: ConvexProgram, max_steps: int) -> Solution:
    tables = np.arange(program.start.shape[1])[:, None]
    solutions = [method(program.take(table), max_steps) for table in tables]
    parts = zip(*solutions, strict=True)
    return Solution(*(np.concatenate(part, axis=-1) for part in parts))


def _from_null(program: ConvexProgram, max_steps: int) -> Solution:
    x = program.start
    active = program.hard & (program.slack(x) < _BINDING_SLACK)
    return active_set(program, x, np.zeros(active.shape), active, min(max_steps, _GUESSING_STEPS))


def _from_interior(program: ConvexProgram, max_steps: int) -> Solution:
    near, binding = interior_point(program, _NEAR_GAP, min(max_steps, _INTERIOR_STEPS))
    return active_set(program, near.x, near.z, binding, min(max_steps, _FINISHING_STEPS))


def _to_the_boundary(program: ConvexProgram, max_steps: int, pivot: bool = False) -> Solution:
    """Go so close that the interior point itself will do, should the finish fail."""
    near, binding = interior_point(program, _FINAL_GAP, max_steps, pivot)
    exact = active_set(program, near.x, near.z, binding, min(max_steps, _FINISHING_STEPS), pivot)
    pairs = zip(exact, near, strict=True)
    return Solution(*(np.where(exact.optimal, first, second) for first, second in pairs))


_SURE_METHODS: list[SolverMethod] = [
    _from_interior,
    _to_the_boundary,
    partial(_one_by_one, partial(_to_the_boundary, pivot=True)),
]
