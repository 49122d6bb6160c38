"""The reversed hazard order: P(Y = j given Y <= j) does not fall with the group.

It is the hazard-rate order with both axes reversed.
"""

import numpy as np

from ordlr._common.types import Array
from ordlr._math.fits import Fit
from ordlr._math.orders.graphs import Graph
from ordlr._math.orders.hazard_rate import HazardRate
from ordlr._math.solvers import Solver


class ReversedHazard(HazardRate):
    name = "reversed_hazard"
    aliases = ()
    title = "reversed hazard order"
    odds_name = "reversed continuation odds ratios"
    strict_scale = "log ratio of cumulative probabilities"

    def sides(self, n_responses: int) -> tuple[Array, Array]:
        shape = n_responses - 1, n_responses
        return np.tri(*shape), np.eye(*shape, k=1)

    def fit_live(self, counts: Array, graph: Graph, solve: Solver) -> Fit:
        fitted, converged = super().fit_live(counts[:, ::-1, ::-1], graph.mirrored(), solve)
        return Fit(fitted[:, ::-1, ::-1], converged)

    def strict_terms(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        estimates, by_high, by_low = super().strict_terms(high, low)
        return -estimates, -by_low, -by_high
