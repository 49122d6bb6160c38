"""The ordered statistics, set up to be found on many resampled tables."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ordlr._inference.alternatives.base import Alternative
from ordlr._inference.alternatives.saturated import fit_strata
from ordlr._inference.sampling.null_tables import NullTables
from ordlr._inference.testing.resampling import Evaluate, Measure
from ordlr._inference.testing.statistics import G_SQUARED, ZERO, Statistic, deviance, largest
from ordlr._math.fits import Fit
from ordlr._math.orders.base import Order
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import null_fit
from ordlr._math.types import Array

Fitter = Callable[[Array], Fit]


def homogeneity_measure(
    alternative: Alternative, statistic: Statistic, tables: NullTables | None = None
) -> Measure:
    """Return a statistic against the alternative. Given the `tables`, it is timed and screened."""
    evaluate = partial(evaluate_fits, statistic, [own.fit for own in alternative.candidates])
    if tables is None:
        return Measure(evaluate, 1e-6)
    shape = alternative.counts.shape
    return Measure(
        evaluate,
        _seconds(alternative, tables),
        ceilings(alternative.order, alternative.graphs, shape),
    )


def misfit_measure(alternative: Alternative, tables: NullTables) -> Measure:
    """Return the goodness-of-fit statistic."""

    def evaluate(stack: Array) -> Array:
        free, ordered = alternative.unconstrained(stack), alternative.fit(stack)
        return np.where(
            free.converged & ordered.converged, misfit(free.fitted, ordered.fitted), -np.inf
        )

    return Measure(
        evaluate, _seconds(alternative, tables) * (2 - alternative.saturated), [unrestricted]
    )


def misfit(free: Array, fitted: Array) -> Array:
    """Return G-squared between (..., S, I, J) fits without and with the order."""
    # The free fit matches the model's sufficient statistics, so it can stand for the data.
    values = deviance(free, fitted)
    same = np.isclose(free, fitted, rtol=1e-9, atol=0).all(axis=(-3, -2, -1))
    return np.where(same | (values < ZERO), 0.0, values)


def evaluate_fits(statistic: Statistic, fitters: Sequence[Fitter], stack: Array) -> Array:
    """Return a statistic's largest value over some fits, and -inf where one fails."""
    fits = [fit(stack) for fit in fitters]
    return np.where(
        np.all([fit.converged for fit in fits], axis=0), largest(statistic, stack, fits), -np.inf
    )


def unrestricted(stack: Array) -> Array:
    """Return G-squared of homogeneity against no restriction."""
    return deviance(stack, null_fit(stack))


def ceilings(order: Order, graphs: Sequence[Graph], shape: tuple[int, ...]) -> list[Evaluate]:
    """Return upper bounds on the ordered G-squared, from weaker orders that are quicker."""
    found: list[Evaluate] = [unrestricted]
    if order.weaker and len(graphs) == 1 and graphs[0].is_chain and min(shape[-2:]) > 3:
        found.append(
            partial(evaluate_fits, G_SQUARED, [partial(fit_strata, order.weaker, graphs[0])])
        )
    return found


def _seconds(alternative: Alternative, tables: NullTables) -> float:
    return alternative.fit_seconds(lambda: tables.draw(20, np.random.default_rng(0)).tables)
