"""What an order must know, and what follows from that for every order.

Each order asks that an odds, of the responses on the high side of a cut against those
on its low side, does not fall from one group to the next. Under the null its
constraints have covariance K(group shares) (x) C(response shares), where
K(v) = D diag(1 / v) D' for first differences D, and C belongs to the order
(Dardanoni and Forcina 1998).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ordlr._math.fits import Fit, snap_to_limits
from ordlr._math.laws import cones
from ordlr._math.laws.chain import chain_factors, chain_law
from ordlr._math.laws.mixture import Mixture
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.tables import compact, null_fit, ratio
from ordlr._math.types import Array

# Cells fitted in one batch, so that the solvers' arrays stay in cache.
_BATCH_CELLS = 25_000


class Bounds(NamedTuple):
    """Laws that enclose the null law, from smallest to largest."""

    lower_global: Mixture
    lower: Mixture
    upper: Mixture
    upper_global: Mixture


class Order(ABC):
    """One stochastic order, always in the increasing direction."""

    name: str
    aliases: tuple[str, ...] = ()
    title: str
    odds_name: str
    strict_scale: str
    loglinear = False  # whether the constraints are linear in the log means

    @abstractmethod
    def sides(self, n_responses: int) -> tuple[Array, Array]:
        """Return (J - 1, J) indicators of the low and high side of each cut."""

    @abstractmethod
    def fit_live(self, counts: Array, solve: Solver) -> Fit:
        """Fit (B, I, J) tables that have no empty level."""

    @abstractmethod
    def response_factors(self, shares: Array) -> tuple[Array, Array]:
        """Return F and G with F F' = C and G G' = C^-1, for shares of shape (..., J)."""

    @abstractmethod
    def bounds(self, chain: Mixture, m: int, k: int) -> Bounds:
        """Return Theorems 2 and 3 for m by k constraints, given one column's law."""

    @abstractmethod
    def least_favorable(self, m: int, k: int) -> Mixture:
        """Return Theorem 4, the largest law of the goodness-of-fit statistic."""

    @abstractmethod
    def strict_terms(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return each group's estimate at each cut, and its variance."""

    def fit(self, stack: Array, solve: Solver = solve_stack) -> Fit:
        """Fit a (B, I, J) stack, setting each table's empty levels aside."""
        fitted, converged = stack.copy(), np.ones(len(stack), dtype=bool)
        batch = max(1, _BATCH_CELLS // (stack.shape[1] * stack.shape[2]))
        for first in range(0, len(stack), batch):
            part = slice(first, first + batch)
            for members, cells in compact(stack[part]):
                counts = stack[part][cells]
                fit = self.fit_live(counts, solve)
                fitted[part][cells] = snap_to_limits(fit.fitted, counts, null_fit(counts))
                converged[part][members] = fit.converged
        return Fit(fitted, converged)

    def side_totals(self, table: Array) -> tuple[Array, Array]:
        """Return the (I, J - 1) totals on the low and high side of each cut."""
        low, high = self.sides(table.shape[1])
        return table @ low.T, table @ high.T

    def odds_ratios(self, table: Array) -> Array:
        """Return the (I - 1, J - 1) odds ratios of each group to the one before."""
        low, high = self.side_totals(table)
        with np.errstate(divide="ignore", invalid="ignore"):
            odds_ratios: Array = high[1:] * low[:-1] / (low[1:] * high[:-1])
        return odds_ratios

    def active(self, fitted: Array) -> Array:
        """Tell which fitted odds ratios are one."""
        active: Array = np.abs(self.odds_ratios(fitted) - 1) < 1e-9
        return active

    def active_gradients(self, fitted: Array) -> Array:
        """Return rows whose products are the covariance of the active constraints."""
        low_side, high_side = self.sides(fitted.shape[1])
        low, high = self.side_totals(fitted)
        groups, cuts = np.nonzero(self.active(fitted))
        gradients = np.zeros((groups.size, *fitted.shape))
        for sign, rows in ((-1, groups), (1, groups + 1)):
            slope = high_side[cuts] / high[rows, cuts, None]
            slope -= low_side[cuts] / low[rows, cuts, None]
            gradients[np.arange(groups.size), rows] = sign * slope * np.sqrt(fitted[rows])
        return gradients.reshape(groups.size, fitted.size)

    def strict_z(self, table: Array) -> Array:
        """Return each unrestricted constraint's z, NaN where it has none."""
        with np.errstate(divide="ignore", invalid="ignore"):
            estimates, variances = self.strict_terms(*self.side_totals(table))
            errors = np.sqrt(variances[1:] + variances[:-1])
            z = ratio(np.diff(estimates, axis=0), errors, np.nan)
        return np.where(np.isfinite(z), z, np.nan)

    def null_covariance(self, groups: Array, responses: Array) -> tuple[Array, Array]:
        """Return the constraints' covariance and its inverse, for (B, ...) shares."""
        pairs = zip(chain_factors(groups), self.response_factors(responses), strict=True)
        cov, precision = (_kron_of_grams(first, second) for first, second in pairs)
        return cov, precision

    def law_is_chain(self, n_responses: int) -> bool:
        """Tell whether the null law is a sum of copies of one column's law."""
        return n_responses == 2

    def null_law(
        self, groups: Array, responses: Array, rng: np.random.Generator, effort: float
    ) -> Mixture:
        """Return the law of the homogeneity statistics, given both margins' shares."""
        m, k = groups.size - 1, responses.size - 1
        if self.law_is_chain(k + 1):
            return chain_law(groups, rng, effort).repeated(k)
        if m * k <= cones.EXACT_LIMIT:
            cov, precision = self.null_covariance(groups[None], responses[None])
            if law := cones.exact_law(cov[0], precision[0]):
                return law
        cones.affordable_draws(m * k, m * k, effort)
        factors = chain_factors(groups)[1], self.response_factors(responses)[1]
        squares = [np.linalg.qr(factor.T).R.T for factor in factors]
        return cones.simulated_law(np.kron(*squares), rng, effort)


def _kron_of_grams(first: Array, second: Array) -> Array:
    first, second = first @ first.swapaxes(1, 2), second @ second.swapaxes(1, 2)
    size = first.shape[1] * second.shape[1]
    kron: Array = np.einsum("bij,bkl->bikjl", first, second).reshape(-1, size, size)
    return kron
