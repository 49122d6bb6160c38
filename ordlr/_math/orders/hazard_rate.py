"""The hazard-rate (uniform) order: P(Y = j given Y >= j) does not rise with the group.

The likelihood factors into one binomial problem per response, so the fit is one
isotonic regression per column (Dykstra, Kochar and Robertson 1991).
"""

import numpy as np

from ordlr._math.fits import Fit
from ordlr._math.isotonic import rising_shares
from ordlr._math.laws.mixture import Mixture
from ordlr._math.orders.base import Bounds, Order
from ordlr._math.solvers import Solver
from ordlr._math.tables import row_totals, tail_sums
from ordlr._math.types import Array


class HazardRate(Order):
    name = "hazard_rate"
    aliases = ("uniform",)
    title = "hazard-rate order"
    odds_name = "continuation odds ratios"
    strict_scale = "log survival ratio"

    def sides(self, n_responses: int) -> tuple[Array, Array]:
        shape = n_responses - 1, n_responses
        return np.eye(*shape), 1 - np.tri(*shape)

    def fit_live(self, counts: Array, solve: Solver) -> Fit:
        return fit_hazards(counts)

    def response_factors(self, shares: Array) -> tuple[Array, Array]:
        # C is diagonal, and the law does not depend on the constraints' scales.
        size = shares.shape[-1] - 1
        identity = np.broadcast_to(np.eye(size), (*shares.shape[:-1], size, size))
        return identity, identity

    def law_is_chain(self, n_responses: int) -> bool:
        return True

    def bounds(self, chain: Mixture, m: int, k: int) -> Bounds:
        law = chain.repeated(k)
        return Bounds(Mixture.binomial(k), law, law, Mixture.binomial(m * k))

    def least_favorable(self, m: int, k: int) -> Mixture:
        return Mixture.binomial(k, extra_df=(m - 1) * k)

    def strict_terms(self, low: Array, high: Array) -> tuple[Array, Array]:
        return -np.log1p(low / high), low / (high * (low + high))


def fit_hazards(counts: Array) -> Fit:
    """Fit in closed form. With two responses this is the fit under every order.

    A hazard with nobody at risk takes the allowed value nearest the pooled hazard.
    """
    stopping = counts[:, :, :-1].swapaxes(1, 2)
    passing = tail_sums(counts).swapaxes(1, 2)
    hazard, survival = rising_shares(stopping, passing)
    if np.isnan(hazard).any():
        at_risk = (stopping + passing).sum(axis=2, keepdims=True)
        hazard = -_fill_rising(-hazard, -stopping.sum(axis=2, keepdims=True) / at_risk)
        survival = _fill_rising(survival, passing.sum(axis=2, keepdims=True) / at_risk)
    shares = np.ones(counts.shape)
    shares[:, :, 1:] = np.cumprod(survival, axis=1).swapaxes(1, 2)
    shares[:, :, :-1] *= hazard.swapaxes(1, 2)
    return Fit(shares * row_totals(counts), np.ones(len(counts), dtype=bool))


def _fill_rising(values: Array, wanted: Array) -> Array:
    floor = np.fmax.accumulate(values, axis=2)
    ceiling = np.fmin.accumulate(values[:, :, ::-1], axis=2)[:, :, ::-1]
    filled: Array = np.fmin(np.fmax(wanted, floor), ceiling)
    return filled
