"""The simple stochastic order: P(Y <= j) does not rise with the group.

The constraints are linear in the cumulative probabilities, which are the unknowns.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ordlr._math.fits import PROBABILITY_ROUNDING, Fit, tables_last
from ordlr._math.laws.chain import chain_factors
from ordlr._math.laws.mixture import Mixture
from ordlr._math.linalg import differences
from ordlr._math.orders.base import Bounds, Order
from ordlr._math.orders.hazard_rate import fit_hazards
from ordlr._math.solvers import Solver
from ordlr._math.solvers.multinomial import MultinomialProgram
from ordlr._math.solvers.program import Constraints
from ordlr._math.tables import column_totals, row_shares, row_totals
from ordlr._math.types import Array

# Less probability than this in an empty cell is the solver's rounding.
_NO_MASS = 1e-12


class Stochastic(Order):
    name = "stochastic"
    title = "stochastic order"
    odds_name = "cumulative odds ratios"
    strict_scale = "difference of cumulative probabilities"

    def sides(self, n_responses: int) -> tuple[Array, Array]:
        below = np.tri(n_responses - 1, n_responses)
        return below, 1 - below

    def fit_live(self, counts: Array, solve: Solver) -> Fit:
        n_tables, n_groups, n_responses = counts.shape
        if n_responses == 2:
            return fit_hazards(counts)
        pooled = np.cumsum(row_shares(column_totals(counts)), axis=2)[:, :, :-1]
        constraints, offset, layout = _constraints(n_groups, n_responses)
        start = tables_last(np.repeat(pooled, n_groups, axis=1))[layout]
        solution = solve(MultinomialProgram(constraints, offset, tables_last(counts), start))
        cumulative = solution.x[np.argsort(layout)].T.reshape(n_tables, n_groups, -1)
        empty = counts == 0
        cumulative = _settle_free_cuts(cumulative, empty, pooled)
        shares = np.diff(cumulative, axis=2, prepend=0.0, append=1.0)
        shares[empty & (shares < _NO_MASS)] = 0.0
        return Fit(shares * row_totals(counts), solution.optimal)

    def active(self, fitted: Array) -> Array:
        # The fit is exact in its cumulative probabilities, and not in extreme odds.
        _, above = self.side_totals(row_shares(fitted))
        level = np.abs(np.diff(above, axis=0)) < 10 * PROBABILITY_ROUNDING
        odds_ratios = self.odds_ratios(fitted)
        active: Array = super().active(fitted) | (level & (np.abs(odds_ratios - 1) < 1e-3))
        return active

    def response_factors(self, shares: Array) -> tuple[Array, Array]:
        forward, inverse = chain_factors(shares)
        return inverse, forward

    def bounds(self, chain: Mixture, m: int, k: int) -> Bounds:
        return Bounds(
            Mixture.binomial(k),
            chain.repeated(k),
            chain + Mixture.chi2(m * (k - 1)),
            Mixture.binomial(1, extra_df=m * k - 1),
        )

    def least_favorable(self, m: int, k: int) -> Mixture:
        return Mixture.binomial(k, extra_df=(m - 1) * k)

    def strict_terms(self, low: Array, high: Array) -> tuple[Array, Array]:
        sizes = low + high
        return high / sizes, low * high / sizes**3


@lru_cache(maxsize=32)
def _constraints(n_groups: int, n_responses: int) -> tuple[Constraints, Array, Array]:
    """Return A, b and the unknowns' order, which runs along the table's shorter side."""
    positions = np.arange(n_groups * (n_responses - 1)).reshape(n_groups, -1)
    layout = (positions if n_responses <= n_groups else positions.T).ravel()
    cells = sparse.kron(sparse.eye_array(n_groups), -differences(n_responses).T)
    order = sparse.kron(-differences(n_groups), sparse.eye_array(n_responses - 1))
    matrix = sparse.csr_array(sparse.vstack([cells, order]))[:, layout]
    matrix.eliminate_zeros()
    offset = np.zeros(matrix.shape[0])
    offset[n_responses - 1 : n_groups * n_responses : n_responses] = 1.0
    return Constraints(matrix), offset, layout


def _settle_free_cuts(cumulative: Array, empty: Array, pooled: Array) -> Array:
    """Choose among equally likely fits.

    The likelihood fixes the cumulative probability at every cut beside a non-empty
    cell. A cut between two empty cells takes the allowed value nearest the pooled one.
    """
    free = empty[:, :, 1:] & empty[:, :, :-1]
    if not free.any():
        return cumulative
    lowest, highest = np.minimum.accumulate, np.maximum.accumulate
    floor = np.where(free, 0.0, cumulative)[:, ::-1]
    floor = highest(highest(floor, axis=1), axis=2)[:, ::-1]
    ceiling = np.where(free, 1.0, cumulative)[:, :, ::-1]
    ceiling = lowest(lowest(ceiling, axis=1), axis=2)[:, :, ::-1]
    return np.where(free, np.clip(pooled, floor, ceiling), cumulative)
