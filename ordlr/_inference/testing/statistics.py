"""The statistics for homogeneity against an order.

T and S are the divergence families of Martín, Mata and Pardo: T is how much nearer
the data are to the ordered fit than to the null fit, and S is the distance between
the two fits. W, H and D are their Wald-type statistics, in row-wise logits with the
product-multinomial information.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Alternative
from ordlr._inference.alternatives.saturated import fit_strata
from ordlr._inference.resampling.tails import Evaluate, ResampledStatistic
from ordlr._math.divergence import Divergence, PowerDivergence, deviance, get_divergence
from ordlr._math.fits import Fit, pool_adjacent_violators
from ordlr._math.orders.base import Order
from ordlr._math.tables import column_totals, null_fit, ratio, row_shares, row_totals

DIVERGENCE_KINDS = ("T", "S")
WALD_KINDS = ("W", "H", "D")
# A statistic below this is zero up to rounding, and its p-value is 1.
ZERO = 1e-12
_CANCELLATION = 1e-14  # the relative error of a difference of two distances
Fitter = Callable[[Array], Fit]

# With no more levels than this on a side, a weaker order is no quicker to fit.
_FEW_LEVELS = 3


@dataclass(frozen=True)
class Statistic:
    """A choice of statistic; the divergence matters to T and S only."""

    kind: str
    divergence: Divergence

    @classmethod
    def choose(cls, order: Order, kind: object, lambda_: object) -> Self:
        """Return the statistic that the public arguments stand for."""
        if kind == "trend":
            raise ValueError("statistic='trend' chooses its own method. Use test_trend().")
        kind = check_choice("statistic", kind, DIVERGENCE_KINDS + WALD_KINDS)
        if kind in WALD_KINDS and not order.loglinear:
            raise ValueError(
                f"statistic={kind!r} needs order='likelihood_ratio'; got "
                f"order={order.name!r}. Use statistic='T' or 'S', which serve every order."
            )
        return cls(kind, get_divergence(lambda_))

    def __call__(self, counts: Array, fitted: Array, null: Array) -> Array:
        """Evaluate on (..., S, I, J) tables, giving NaN where undefined."""
        with np.errstate(all="ignore"):
            to_null, to_ordered = self._parts(counts, fitted, null)
            values = to_null - to_ordered
            values = np.where(np.abs(values) <= _CANCELLATION * to_null + ZERO, 0.0, values)
        return np.where(np.isfinite(to_null + to_ordered), values, np.nan)

    def _parts(self, counts: Array, fitted: Array, null: Array) -> tuple[Array, Array | float]:
        """Return the two distances whose difference is the statistic. The second may be 0."""
        distance = self.divergence
        if self.kind == "T":
            return _total(distance(counts, null)), _total(distance(counts, fitted))
        if self.kind == "S":
            return _total(distance(fitted, null)), 0.0
        if self.kind == "D":
            to_null = _logit_distance(_log_ratio(counts, null, null), null)
            return to_null, _logit_distance(_log_ratio(counts, fitted, null), fitted)
        shift = _log_ratio(fitted, null, null)
        if self.kind == "W":  # only the interactions count
            shift = shift - ratio(column_totals(null * shift), column_totals(null))
        return _logit_distance(shift, null), 0.0

    def __str__(self) -> str:
        return self.kind if self.kind in WALD_KINDS else f"{self.kind} ({self.divergence})"

    @property
    def why_undefined(self) -> str:
        """The note that goes with NaN."""
        cell = "an empty cell" if self.kind in ("T", "D") else "a fitted zero"
        cause = cell if self.kind in WALD_KINDS else f"{cell}, or overflow,"
        return (
            f"{self} is undefined: {cause} makes it infinite. "
            "T and S allow empty cells when lambda is above -1."
        )


G_SQUARED = Statistic("T", PowerDivergence(0.0))
CRESSIE_READ = Statistic("T", PowerDivergence(2 / 3))


def largest(statistic: Statistic, stack: Array, fits: Sequence[Fit]) -> Array:
    """Evaluate (B, S, I, J) tables at the best of some fits, giving NaN if one failed."""
    null = null_fit(stack)
    values = [np.where(fit.converged, statistic(stack, fit.fitted, null), np.nan) for fit in fits]
    return np.asarray(np.max(values, axis=0))


def pearson(counts: Array, null: Array) -> Array:
    """Return Pearson's X-squared of (..., S, I, J) tables."""
    return _total(ratio((counts - null) ** 2, null))


def _total(terms: Array) -> Array:
    total: Array = np.einsum("...sij->...", terms)
    return total


def _log_ratio(first: Array, second: Array, null: Array) -> Array:
    return np.where(null > 0, np.log(first / second), 0.0)


def _logit_distance(shift: Array, means: Array) -> Array:
    """Return the information's quadratic form: a variance within each group."""
    centred = shift - ratio(row_totals(means * shift), row_totals(means))
    return _total(means * centred**2)


def resampled_statistic(
    statistic: Statistic, alternative: Alternative, fitters: Sequence[Fitter] = ()
) -> ResampledStatistic:
    """Return a statistic of tables like the alternative's, by its own fits or by these `fitters`.

    G-squared has upper bounds, which spare most tables their fit.
    """
    order, graphs = alternative.order, alternative.graphs
    fitters = fitters or [candidate.fit for candidate in alternative.candidates]
    resampled = ResampledStatistic(
        partial(evaluate_fits, statistic, fitters),
        alternative.fit_cost(),
        least=0.0,
        adds_over_strata=alternative.saturated and len(graphs) == 1,
    )
    is_chain = len(graphs) == 1 and graphs[0].is_chain
    n_groups, n_responses = alternative.counts.shape[-2:]
    if statistic != G_SQUARED:
        return resampled
    if alternative.saturated and is_chain and n_responses == 2:
        return replace(resampled, evaluate=binomial_g_squared)
    upper_bounds: list[Evaluate] = [unordered_g_squared]
    if order.weaker and is_chain and min(n_groups, n_responses) > _FEW_LEVELS:
        weaker_fit = partial(fit_strata, order.weaker, graphs[0])
        upper_bounds.append(partial(evaluate_fits, G_SQUARED, [weaker_fit]))
    return replace(resampled, upper_bounds=upper_bounds)


def binomial_g_squared(stack: Array) -> Array:
    """Return the ordered G-squared of (B, S, I, 2) tables, from their pooled blocks alone."""
    events = stack[..., 1].ravel()
    sizes = (stack[..., 0] + stack[..., 1]).ravel()
    live = np.flatnonzero(sizes)
    events, sizes = events[live], sizes[live]
    starts, stratum = pool_adjacent_violators(events, sizes, live // stack.shape[2])
    events, sizes = np.add.reduceat(events, starts), np.add.reduceat(sizes, starts)
    blocks = np.stack([sizes - events, events])
    pooled = row_shares(column_totals(stack)).reshape(-1, 2)[stratum].T
    terms = G_SQUARED.divergence(blocks, sizes * pooled).sum(axis=0)
    values = np.bincount(stratum // stack.shape[1], terms, len(stack))
    return np.where(values > ZERO, values, 0.0)


def evaluate_fits(statistic: Statistic, fitters: Sequence[Fitter], stack: Array) -> Array:
    """Return a statistic's largest value over some fits, and -inf where one fails."""
    fits = [fit(stack) for fit in fitters]
    return np.where(
        np.all([fit.converged for fit in fits], axis=0), largest(statistic, stack, fits), -np.inf
    )


def unordered_g_squared(stack: Array) -> Array:
    """Return G-squared of homogeneity against no restriction."""
    return deviance(stack, null_fit(stack))
