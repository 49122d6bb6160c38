"""The hazard-rate (uniform) order: P(Y = j given Y >= j) does not rise with the group.

The likelihood factors into one binomial problem per response, so the fit is one
isotonic regression per column (Dykstra, Kochar and Robertson 1991).
"""

import numpy as np

from ordlr._common.types import Array
from ordlr._math.fits import Fit, rising_shares
from ordlr._math.laws.mixture import Mixture
from ordlr._math.orders.base import Bounds, Order
from ordlr._math.orders.cumulative import fit_cumulative
from ordlr._math.orders.graphs import Graph
from ordlr._math.solvers import Solver
from ordlr._math.tables import ratio, row_totals, tail_sums

_LEVEL = 1e-13  # the gap between two fitted shares that are equal
_SOLVER_ERROR = 1e-9


class HazardRate(Order):
    name = "hazard_rate"
    aliases: tuple[str, ...] = ("uniform",)
    title = "hazard-rate order"
    odds_name = "continuation odds ratios"
    strict_scale = "log survival ratio"

    def sides(self, n_responses: int) -> tuple[Array, Array]:
        shape = n_responses - 1, n_responses
        return np.eye(*shape), 1 - np.tri(*shape)

    def fit_live(self, counts: Array, graph: Graph, solve: Solver) -> Fit:
        return fit_hazards(counts, graph, solve)

    def response_factors(self, shares: Array) -> tuple[Array, Array]:
        # C is diagonal, and the law does not depend on the constraints' scales.
        size = shares.shape[-1] - 1
        identity = np.broadcast_to(np.eye(size), (*shares.shape[:-1], size, size))
        return identity, identity

    def splits_by_cut(self, n_responses: int) -> bool:
        return True

    def has_closed_form(self, n_groups: Array, n_responses: Array) -> Array:
        return np.ones(np.shape(n_groups), dtype=bool)

    def bounds(self, column: Mixture, m: int, k: int) -> Bounds:
        law = column.repeated(k)
        return Bounds(Mixture.binomial(k), law, law, Mixture.binomial(m * k))

    def least_favorable(self, m: int, k: int) -> Mixture:
        return Mixture.binomial(k, extra_df=(m - 1) * k)

    def strict_terms(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        return -np.log1p(low / high), -1 / (low + high), low / (high * (low + high))


def fit_hazards(counts: Array, graph: Graph, solve: Solver) -> Fit:
    """Fit each column's hazards. With two responses this is the fit under every order.

    A hazard with nobody at risk takes the allowed value nearest the pooled hazard.
    """
    stopping = counts[:, :, :-1].swapaxes(1, 2)
    passing = tail_sums(counts).swapaxes(1, 2)
    if graph.is_chain:
        hazard, survival = rising_shares(stopping, passing)
        converged = np.ones(len(counts), bool)
    else:
        hazard, survival, converged = _rising_on_graph(stopping, passing, graph, solve)
    if np.isnan(hazard).any():
        at_risk = (stopping + passing).sum(axis=2, keepdims=True)
        hazard = -_fill_rising(-hazard, -stopping.sum(axis=2, keepdims=True) / at_risk, graph)
        survival = _fill_rising(survival, passing.sum(axis=2, keepdims=True) / at_risk, graph)
    shares = np.ones(counts.shape)
    shares[:, :, 1:] = np.cumprod(survival, axis=1).swapaxes(1, 2)
    shares[:, :, :-1] *= hazard.swapaxes(1, 2)
    return Fit(shares * row_totals(counts), converged)


def _rising_on_graph(
    low: Array, high: Array, graph: Graph, solve: Solver
) -> tuple[Array, Array, Array]:
    """Do what `rising_shares` does, for (B, cuts, groups) counts on any graph."""
    binomials = np.stack([low, high], axis=-1).reshape(-1, graph.size, 2)
    rough, optimal = fit_cumulative(binomials, graph, solve)
    # Pooling the groups that came out level restores the digits of a share near 0 or 1.
    pooled = (np.abs(rough - rough.swapaxes(1, 2)) < _LEVEL) @ binomials
    exact = ratio(pooled, row_totals(pooled), np.nan)
    agrees = ~(np.abs(exact[:, :, :1] - rough) > _SOLVER_ERROR).any(axis=1, keepdims=True)
    rough = rough.clip(0, 1)
    shares = np.where(agrees, exact, np.concatenate([rough, 1 - rough], axis=2))
    shares[~binomials.any(axis=2)] = np.nan
    converged = np.asarray(optimal.reshape(len(low), -1).all(axis=1))
    return shares[:, :, 0].reshape(low.shape), shares[:, :, 1].reshape(low.shape), converged


def _fill_rising(values: Array, wanted: Array, graph: Graph) -> Array:
    by_group = values.swapaxes(1, 2)
    floor = graph.extreme_over(np.fmax, by_group, upward=False).swapaxes(1, 2)
    ceiling = graph.extreme_over(np.fmin, by_group, upward=True).swapaxes(1, 2)
    return np.where(np.isnan(values), np.fmin(np.fmax(wanted, floor), ceiling), values)
