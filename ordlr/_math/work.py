"""Every limit on how much is simulated, listed or drawn.

These limits cost precision. They decide how many draws a p-value gets, or whether it is exact or
drawn, and it carries its standard error. The trend test never stops drawing while its p-value
could still be small. Only `MOST_CONSTRAINTS` and `WIDE_RANGE` change its statistic.

A *cost* is a rough count of arithmetic operations, of which a billion take about a second. It
follows from sizes alone, never from a clock, so the same call gives the same digits anywhere.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

# Null laws

# A law is simulated for up to this many constraints. Beyond, an explicit asymptotic test gives
# an upper bound that is labelled as one, and the trend test does not use the law.
MOST_CONSTRAINTS = 650
# Past this, even finding which constraints repeat others takes minutes.
MOST_GENERATORS = 6000
# The same for the derivatives of a fit's active constraints in its cells.
MOST_LOCAL_ENTRIES = 20_000_000
# Exact weights serve this many correlated constraints, and a chain of this many levels.
EXACT_CONSTRAINTS, EXACT_LEVELS = 12, 200
# Up to these they are quicker than any simulation, and so can every face of a cone be tried.
FEW_CONSTRAINTS, FEW_LEVELS = 7, 13
LEAST_DRAWS = 128
MOST_DRAWS = 2**21


class TooLargeError(Exception):
    """A law has too many constraints to simulate; the caller falls back on a bound."""


def require_small_cone(n_entries: int) -> None:
    """Raise `TooLargeError` for cones whose generators have so many entries in all."""
    if n_entries > MOST_CONSTRAINTS**2:
        raise TooLargeError


def projection_cost(n_generators: int, dimension: int, face: float | None = None) -> float:
    """Return the cost of one projection, on a face of some dimension or on a small one."""
    if n_generators <= FEW_CONSTRAINTS:
        return 100 + 4 * n_generators * 2.0**n_generators
    if face is None:
        face = min(n_generators, dimension) / 30
    return 12_000 + n_generators * dimension * (10 + 0.9 * face)


def linear_map_cost(n_inputs: int, n_outputs: int) -> float:
    """Return the cost of drawing a normal vector and multiplying it by a matrix."""
    return 50 * n_outputs + 0.2 * n_inputs * n_outputs


def exact_cone_cost(n_constraints: int) -> float:
    """Return the cost of the exact weights of correlated constraints."""
    return 3e8 * 2.6 ** (n_constraints - EXACT_CONSTRAINTS)


def exact_chain_cost(n_levels: int) -> float:
    """Return the cost of the exact weights of a chain."""
    return 100.0 * n_levels**3


def chain_draw_cost(n_levels: int) -> float:
    """Return the cost of one isotonic regression of random means."""
    return 50.0 * n_levels


@dataclass(frozen=True)
class Effort:
    """What a null distribution is worth.

    `precision` is the relative standard error wanted of a p-value of 0.05. If the law serves
    known `statistics` only, it applies to their own p-values instead. `budget` caps the cost
    of the simulation, and `exact_budget` that of exact weights in its place.
    """

    precision: float = 0.007
    budget: float = 1.5e9
    exact_budget: float = 3e9
    statistics: tuple[float, ...] = ()

    def shared(self, n_laws: int) -> Self:
        """Divide the budgets among the terms of a sum."""
        n_laws = max(n_laws, 1)
        budget = self.budget * min(n_laws, 2) / n_laws
        return replace(self, budget=budget, exact_budget=self.exact_budget / n_laws, statistics=())

    def draws(self, cost_each: float) -> int:
        """Return how many draws the budget allows, or the fewest that would do."""
        return int(np.clip(self.budget / cost_each, LEAST_DRAWS, MOST_DRAWS))

    def affords_exact_cone(self, n_constraints: int) -> bool:
        """Tell whether so many correlated constraints get exact weights."""
        if not FEW_CONSTRAINTS < n_constraints <= EXACT_CONSTRAINTS:
            return n_constraints <= FEW_CONSTRAINTS
        return exact_cone_cost(n_constraints) <= self.exact_budget

    def affords_exact_chain(self, n_levels: int) -> bool:
        """Tell whether a chain of so many levels gets exact weights."""
        if not FEW_LEVELS < n_levels <= EXACT_LEVELS:
            return n_levels <= FEW_LEVELS
        return exact_chain_cost(n_levels) <= self.exact_budget


FULL = Effort()
# For a p-value that is printed beside the main one, or is one of many steps.
ROUGH = Effort(precision=0.022, budget=3e8, exact_budget=5e7)
IN_A_STACK = Effort(precision=0.021)
# Screening finds a law for every feature in every fold.
SCREENING = Effort(precision=0.03, budget=2e8)
# The same for each row of a table of outcomes, whose draws let an adjusted p-value go this low.
ONE_OF_MANY = Effort(precision=0.03, budget=3e8, exact_budget=5e7)
LEAST_ADJUSTED = 0.005
LARGEST_Z = Effort(precision=0.002, budget=5e8)
BOUNDING = Effort(precision=0.03, budget=5e9)
# The joint law of a family's z values is simulated for this many; beyond, Bonferroni's serves.
MOST_JOINT_CONTRASTS = 1000


def requested_effort(precision: float, n_constraints: int) -> Effort:
    """Return the effort for a law that is itself asked for, and has no bound to fall back on."""
    budget = 1e10 * max(1.0, (n_constraints / 400) ** 3) * max(1.0, (0.01 / precision) ** 2)
    # The aim is a little finer, since the standard error is itself an estimate.
    return Effort(0.7 * precision, budget)


# Listed and drawn tables

# The longest list that method="exact" makes, in tables and in cells.
MOST_LISTED_TABLES, MOST_LISTED_CELLS = 2_000_000, 30_000_000
# What an automatic p-value may spend on being exact, and on being precise when it is drawn.
LISTING_BUDGET, DRAWING_BUDGET = 1e9, 2e9
# What method="exact" may spend on the law of a rank or score statistic.
EXACT_SUM_BUDGET = 2e10
# The listing budget of a p-value that is one of many.
QUICK_LISTING_BUDGET = 4e7
# Drawing stops once so many tables are as extreme as the data: the p-value is then plainly
# large. That is for one test, for each of a stack, and at the least for costly tables.
ENOUGH_HITS, ENOUGH_HITS_IN_A_STACK, LEAST_HITS = 500, 100, 50
# The goodness of fit of a costly table takes fewer draws, down to this many, and stops sooner.
LEAST_RESAMPLES, ENOUGH_HITS_OF_MISFIT = 999, 200
# Past this cost of one fit it is not permuted unless that is asked for, and says so.
MOST_RESAMPLED_FIT = 2e7
# A fit in probabilities needs the slowest solver, at this cost, if one response is so many times as
# common as another.
WIDE_RANGE, PIVOTED_FIT_COST = 2e8, 3e7
# The pooled test is often the main finding, so it may spend this many drawing budgets.
POOLED_BUDGETS = 3
# Making a list of tables costs as much as fitting this many.
TABLES_PER_LIST = 300
# The convolution of strata may form this many sums at a step, and in all.
MOST_SUMS_AT_ONCE, MOST_SUMS = 1_000_000, 5_000_000
# A summary leaves to their own members the step-down of more groups than this, and the local
# goodness of fit of more active constraints.
MOST_STEPS_IN_A_SUMMARY, MOST_ACTIVE_IN_A_SUMMARY = 6, 40
# It looks for an interaction if the strata and later groups make no more estimates than this.
MOST_ESTIMATES_IN_A_SUMMARY = 40


def glance_cost(n_cells: int) -> float:
    """Return the cost of drawing a table and passing over it a few times."""
    return 300.0 * n_cells


def iterative_fit_cost(n_cells: int, is_chain: bool) -> float:
    """Return the cost of ordering one stratum that has no closed form."""
    return float((140 if is_chain else 500) * n_cells**1.6)


def loglinear_fit_cost(n_unknowns: int, n_cells: int, may_have_zeros: bool) -> float:
    """Return the cost of fitting a smaller formula, with a linear programme for any zeros."""
    linear_programme = 3e6 if may_have_zeros else 0.0
    return n_unknowns**2 * (200 + 3.0 * n_cells) + linear_programme


def affordable(budget: float, cost_each: float, least: int, most: int) -> int:
    """Return how many of something a budget allows, within limits."""
    return int(min(max(budget / cost_each, least), most))


def chunks(n_items: int, size: int) -> list[slice]:
    """Split so many items into runs of `size`, or of one if that is less, to bound the memory."""
    size = max(size, 1)
    return [slice(first, min(first + size, n_items)) for first in range(0, n_items, size)]
