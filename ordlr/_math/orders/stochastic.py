"""The simple stochastic order: P(Y <= j) does not rise with the group.

The constraints are linear in the cumulative probabilities, which are the unknowns.
"""

from dataclasses import replace

import numpy as np

from ordlr._common.types import Array
from ordlr._math.fits import PROBABILITY_ROUNDING, Fit
from ordlr._math.laws.chain import chain_factors, chain_law
from ordlr._math.laws.mixture import Mixture
from ordlr._math.orders.base import Bounds, Order
from ordlr._math.orders.cumulative import fit_cumulative, pooled_cumulative
from ordlr._math.orders.graphs import Graph
from ordlr._math.orders.hazard_rate import fit_hazards
from ordlr._math.solvers import Solver
from ordlr._math.tables import row_shares, row_totals
from ordlr._math.work import Effort

# Less probability than this in an empty cell is the solver's rounding.
_NO_MASS = 1e-12
_LEVEL = 10 * PROBABILITY_ROUNDING  # the gap between cumulative probabilities that are equal
_NEAR_ONE = 1e-3  # an odds ratio further from 1 is not active, however tiny its cells


class Stochastic(Order):
    name = "stochastic"
    title = "stochastic order"
    odds_name = "cumulative odds ratios"
    strict_scale = "difference of cumulative probabilities"

    def sides(self, n_responses: int) -> tuple[Array, Array]:
        below = np.tri(n_responses - 1, n_responses)
        return below, 1 - below

    def fit_live(self, counts: Array, graph: Graph, solve: Solver) -> Fit:
        if counts.shape[2] == 2:
            return fit_hazards(counts, graph, solve)
        cumulative, optimal = fit_cumulative(counts, graph, solve)
        empty = counts == 0
        cumulative = _settle_free_cuts(cumulative, empty, pooled_cumulative(counts), graph)
        shares = np.diff(cumulative, axis=2, prepend=0.0, append=1.0)
        shares[empty & (shares < _NO_MASS)] = 0.0
        return Fit(shares * row_totals(counts), optimal)

    def active(self, fitted: Array, graph: Graph) -> Array:
        # The fit is exact in its cumulative probabilities, and not in extreme odds.
        _, above = self.side_totals(row_shares(fitted))
        level = np.abs(graph.incidence @ above) < _LEVEL
        odds_ratios = self.odds_ratios(fitted, graph)
        active: Array = super().active(fitted, graph) | (
            level & (np.abs(odds_ratios - 1) < _NEAR_ONE)
        )
        return active

    def response_factors(self, shares: Array) -> tuple[Array, Array]:
        forward, inverse = chain_factors(shares)
        return inverse, forward

    def two_group_law(self, responses: Array, rng: np.random.Generator, effort: Effort) -> Mixture:
        return chain_law(responses, rng, replace(effort, statistics=())).polar()

    def bounds(self, column: Mixture, m: int, k: int) -> Bounds:
        return Bounds(
            Mixture.binomial(k),
            column.repeated(k),
            column + Mixture.chi2(m * (k - 1)),
            Mixture.binomial(1, extra_df=m * k - 1),
        )

    def least_favorable(self, m: int, k: int) -> Mixture:
        return Mixture.binomial(k, extra_df=(m - 1) * k)

    def strict_terms(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        sizes = low + high
        return high / sizes, -high / sizes**2, low / sizes**2


def _settle_free_cuts(cumulative: Array, empty: Array, pooled: Array, graph: Graph) -> Array:
    """Choose among equally likely fits.

    The likelihood fixes the cumulative probability at every cut beside a non-empty
    cell. A cut between two empty cells takes the allowed value nearest the pooled one.
    """
    free = empty[:, :, 1:] & empty[:, :, :-1]
    if not free.any():
        return cumulative
    floor = graph.extreme_over(np.maximum, np.where(free, 0.0, cumulative), upward=True)
    floor = np.maximum.accumulate(floor, axis=2)
    ceiling = graph.extreme_over(np.minimum, np.where(free, 1.0, cumulative), upward=False)
    ceiling = np.minimum.accumulate(ceiling[:, :, ::-1], axis=2)[:, :, ::-1]
    return np.where(free, np.clip(pooled, floor, ceiling), cumulative)
