"""The likelihood ratio order: every local log odds ratio is at least zero.

The constraints are linear in the log means, and symmetric in groups and responses.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ordlr._math.fits import Fit, tables_last
from ordlr._math.laws.chain import chain_factors
from ordlr._math.laws.mixture import Mixture
from ordlr._math.linalg import differences
from ordlr._math.orders.base import Bounds, Order
from ordlr._math.orders.hazard_rate import fit_hazards
from ordlr._math.solvers import Solver
from ordlr._math.solvers.poisson import PoissonProgram
from ordlr._math.solvers.program import Constraints
from ordlr._math.tables import null_fit
from ordlr._math.types import Array


class LikelihoodRatio(Order):
    name = "likelihood_ratio"
    title = "likelihood ratio order"
    odds_name = "local odds ratios"
    strict_scale = "log odds ratio"
    loglinear = True

    def sides(self, n_responses: int) -> tuple[Array, Array]:
        shape = n_responses - 1, n_responses
        return np.eye(*shape), np.eye(*shape, k=1)

    def fit_live(self, counts: Array, solve: Solver) -> Fit:
        _, n_groups, n_responses = counts.shape
        if n_responses > n_groups:  # the band is as wide as a row is long
            fitted, converged = self.fit_live(counts.swapaxes(1, 2), solve)
            return Fit(fitted.swapaxes(1, 2), converged)
        if n_responses == 2:
            return fit_hazards(counts)
        support = _support(counts)
        program = PoissonProgram(
            _constraints(n_groups, n_responses),
            tables_last(counts),
            tables_last(null_fit(counts)),
            tables_last(support),
            tables_last(support[:, 1:, :-1] & support[:, :-1, 1:]),
        )
        solution = solve(program)
        return Fit(program.fitted(solution.x).T.reshape(counts.shape), solution.optimal)

    def response_factors(self, shares: Array) -> tuple[Array, Array]:
        return chain_factors(shares)

    def null_law(
        self, groups: Array, responses: Array, rng: np.random.Generator, effort: float
    ) -> Mixture:
        # One orientation for a table and its transpose, so both get the same draws.
        margins = sorted([groups, responses], key=lambda v: (-v.size, v.tolist()))
        return super().null_law(margins[0], margins[1], rng, effort)

    def bounds(self, chain: Mixture, m: int, k: int) -> Bounds:
        return Bounds(Mixture.binomial(1), chain, chain.repeated(k), Mixture.binomial(m * k))

    def least_favorable(self, m: int, k: int) -> Mixture:
        return Mixture.binomial(1, extra_df=m * k - 1)

    def strict_terms(self, low: Array, high: Array) -> tuple[Array, Array]:
        return np.log(high / low), 1 / low + 1 / high


@lru_cache(maxsize=32)
def _constraints(n_groups: int, n_responses: int) -> Constraints:
    factors = differences(n_groups), differences(n_responses)
    return Constraints(sparse.kron(*factors, format="csr"))


def _support(counts: Array) -> Array:
    """Mark the cells with a count both to their north-east and to their south-west.

    Exactly these have a positive fit.
    """
    spread, seen = np.logical_or.accumulate, counts > 0
    if seen.all():
        return seen
    north_east = spread(spread(seen[:, :, ::-1], axis=2)[:, :, ::-1], axis=1)
    south_west = spread(spread(seen, axis=2)[:, ::-1], axis=1)[:, ::-1]
    support: Array = north_east & south_west
    return support
