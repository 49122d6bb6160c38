"""The ordered statistics, set up to be found on many resampled tables."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Alternative
from ordlr._inference.alternatives.saturated import fit_strata
from ordlr._inference.testing.resampling import Evaluate, ResampledStatistic
from ordlr._inference.testing.statistics import G_SQUARED, ZERO, Statistic, largest
from ordlr._math.divergence import deviance
from ordlr._math.fits import Fit
from ordlr._math.isotonic import pool_adjacent_violators
from ordlr._math.tables import column_totals, null_fit, row_shares

Fitter = Callable[[Array], Fit]

# With no more levels than this on a side, a weaker order is no quicker to fit.
_FEW_LEVELS = 3
_SOLVER_ERROR = 1e-9  # relative to a fitted count


def resampled_homogeneity(
    alternative: Alternative, statistic: Statistic, screened: bool = False
) -> ResampledStatistic:
    """Return a statistic against the alternative. G-squared can be `screened` by bounds."""
    evaluate = partial(
        evaluate_fits, statistic, [candidate.fit for candidate in alternative.candidates]
    )
    if not screened:
        return ResampledStatistic(evaluate, alternative.fit_cost())
    return resampled_g_squared(alternative, evaluate)


def resampled_g_squared(alternative: Alternative, evaluate: Evaluate) -> ResampledStatistic:
    """Return G-squared of tables like the alternative's, given a way to find it from their fits."""
    order = alternative.order
    graphs = alternative.graphs
    cost = alternative.fit_cost()
    is_chain = len(graphs) == 1 and graphs[0].is_chain
    n_groups, n_responses = alternative.counts.shape[-2:]
    if alternative.saturated and is_chain and n_responses == 2:
        return ResampledStatistic(binomial_g_squared, cost)
    upper_bounds: list[Evaluate] = [unordered_g_squared]
    if order.weaker and is_chain and min(n_groups, n_responses) > _FEW_LEVELS:
        weaker_fit = partial(fit_strata, order.weaker, graphs[0])
        upper_bounds.append(partial(evaluate_fits, G_SQUARED, [weaker_fit]))
    return ResampledStatistic(evaluate, cost, upper_bounds)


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


def resampled_misfit(alternative: Alternative) -> ResampledStatistic:
    """Return the goodness-of-fit statistic."""

    def evaluate(stack: Array) -> Array:
        free, ordered = alternative.unconstrained(stack), alternative.fit(stack)
        return np.where(
            free.converged & ordered.converged, misfit(free.fitted, ordered.fitted), -np.inf
        )

    n_fits = 1 if alternative.saturated else 2
    return ResampledStatistic(evaluate, n_fits * alternative.fit_cost(), [unordered_g_squared])


def misfit(free: Array, fitted: Array) -> Array:
    """Return G-squared between (..., S, I, J) fits without and with the order."""
    # The free fit matches the model's sufficient statistics, so it can stand for the data.
    values = deviance(free, fitted)
    same = np.isclose(free, fitted, rtol=_SOLVER_ERROR, atol=0).all(axis=(-3, -2, -1))
    return np.where(same | (values < ZERO), 0.0, values)


def evaluate_fits(statistic: Statistic, fitters: Sequence[Fitter], stack: Array) -> Array:
    """Return a statistic's largest value over some fits, and -inf where one fails."""
    fits = [fit(stack) for fit in fitters]
    return np.where(
        np.all([fit.converged for fit in fits], axis=0), largest(statistic, stack, fits), -np.inf
    )


def unordered_g_squared(stack: Array) -> Array:
    """Return G-squared of homogeneity against no restriction."""
    return deviance(stack, null_fit(stack))
