"""The order against the same model without it (Dardanoni and Forcina 1998, section 4.4)."""

from dataclasses import replace
from functools import partial

import numpy as np

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Geometry, OneGraph
from ordlr._inference.fitted_table import NOT_CONVERGED, FittedTable
from ordlr._inference.outcome import Heading, Outcome
from ordlr._inference.sampling.base import NullLaw
from ordlr._inference.testing import reliability
from ordlr._inference.testing.homogeneity import refer
from ordlr._inference.testing.resampled_statistics import misfit, resampled_misfit
from ordlr._inference.testing.resampling import Resampling, requested_tail
from ordlr._inference.testing.strata_sums import conditional_tail
from ordlr._math import work
from ordlr._math.laws.mixture import BOUND, Mixture
from ordlr._math.laws.projection import Cone
from ordlr._math.linalg import row_basis, unit_rows
from ordlr._math.tables import ratio
from ordlr._math.work import TooLargeError

_TOO_OFTEN = "With small expected counts this test can reject too often."
_TOO_LARGE = (
    "The table is too sparse for the asymptotic law, and too large to permute unasked. Use "
    "method='permutation', or merge levels."
)
_LIBERAL = "The local reference is liberal."


def goodness_of_fit_test(
    fit: FittedTable, reference: str, method: str, plan: Resampling
) -> Outcome:
    """Test the order. An unknown peak is rejected only if every peak is."""
    check_choice("reference", reference, ("null", "local", "least_favorable"))
    check_choice("method", method, ("asymptotic", "auto", "permutation", "exact"))
    if method != "asymptotic" and reference != "null":
        raise ValueError(
            f"method={method!r} supposes that every constraint binds, so it needs "
            f"reference='null'; got reference={reference!r}. Leave one of them out."
        )
    candidates = sorted(fit.candidates, key=_statistic)
    if len(candidates) > 1:
        candidates = [replace(candidate, effort=work.ROUGH) for candidate in candidates]
        plan = plan._replace(listing_budget=plan.listing_budget / len(candidates))
    test = partial(_one_graph, reference=reference, method=method, plan=plan)
    outcome = test(candidates[0])
    for candidate in candidates[1:]:
        # No test of a worse peak can exceed the p-value of the whole space.
        if outcome.pvalue < 1 and not _largest_pvalue(candidate) < outcome.pvalue:
            outcome = max(outcome, test(candidate), key=lambda found: found.pvalue)
    return replace(outcome, statistic=_statistic(candidates[0]))


def _largest_pvalue(fit: FittedTable) -> float:
    if fit.sampling.is_independent and not reliability.inflates_deviance(fit):
        return float(Mixture.chi2(fit.alternative.dimension).pvalue(_statistic(fit)))
    return 1.0


def _statistic(fit: FittedTable) -> float:
    free = fit.unconstrained
    return float(misfit(free.fitted, fit.fitted)) if fit.converged and free.converged else np.nan


def _one_graph(fit: FittedTable, reference: str, method: str, plan: Resampling) -> Outcome:
    value = _statistic(fit)
    alternative = fit.alternative
    heading: Heading = (
        f"Goodness of fit of the order, G-squared, {reference} reference",
        f"the groups are in {fit.ordering}",
        "the same model with no order",
    )
    if method == "asymptotic" or np.isnan(value):
        return _asymptotic(fit, heading, value, reference)
    if method != "auto":
        tables = fit.sampling.null_tables(fit.counts, method)
        tail = requested_tail(
            tables, replace(resampled_misfit(alternative), upper_bounds=()), value, method, plan
        )
        return tail.outcome(heading, value).noting(caution=fit.sampling.permutation_caution())
    if reliability.biases_association(fit):
        return Outcome(heading, value, np.nan, note=reliability.BIASED_ASSOCIATION)
    inflated = reliability.inflates_deviance(fit)
    resampled = resampled_misfit(alternative)
    trusted = fit.sampling.shuffles(fit.counts) if inflated else None
    if trusted and resampled.cost <= work.MOST_RESAMPLED_FIT:
        plan = plan._replace(enough_hits=min(plan.enough_hits, work.ENOUGH_HITS_OF_MISFIT))
        tail = conditional_tail(
            fit, trusted, resampled, value, plan.with_fewer_draws(resampled.cost)
        )
        outcome = tail.outcome(heading, value)
        if tail.pvalue < 1 and reliability.permutations_are_emptier(fit):
            scaled = _scaled(fit, heading, value, fit.sampling.effective(fit.fitted))
            return scaled if scaled.pvalue > tail.pvalue else outcome
        return outcome
    if not inflated:
        return refer(heading, value, _law(fit, "null"))
    if trusted and reliability.is_sparse(fit.expected):
        return Outcome(heading, value, np.nan, note=_TOO_LARGE)
    return _scaled(fit, heading, value, fit.expected)


def _scaled(fit: FittedTable, heading: Heading, value: float, expected: Array) -> Outcome:
    """Refer the statistic to its limit, less what these expected counts add to it."""
    inflation = reliability.cell_inflation(expected) + reliability.strata_inflation(fit.null)
    outcome = refer(heading, value / (1 + float(inflation)), _law(fit, "null"))
    return replace(outcome, statistic=value).noting("The p-value allows roughly for small counts.")


def _asymptotic(fit: FittedTable, heading: Heading, value: float, reference: str) -> Outcome:
    if np.isnan(value):
        return Outcome(heading, value, np.nan, note=NOT_CONVERGED)
    law = _law(fit, reference)
    outcome = refer(heading, value, law, _LIBERAL if reference == "local" else "")
    if reliability.biases_association(fit):
        return outcome.noting(caution=reliability.BIASED_ASSOCIATION)
    if law and reliability.deviance_misleads(fit, law, value):
        return outcome.noting(caution=f"{_TOO_OFTEN} Use test_goodness_of_fit(method='auto').")
    if reliability.inflates_deviance(fit):
        return outcome.noting(f"{_TOO_OFTEN} method='auto' allows for them.")
    return outcome


def _law(fit: FittedTable, reference: str) -> NullLaw | None:
    alternative = fit.alternative.candidates[0]

    def geometry() -> Geometry:
        if reference == "least_favorable":
            return alternative.geometry(with_cones=False)
        return (
            _local_geometry(fit, alternative) if reference == "local" else alternative.geometry()
        ).polar()

    def independent() -> Mixture:
        if reference == "least_favorable":
            return alternative.least_favorable()
        if reference == "local":
            return alternative.local_law(fit.fitted, fit.effort)
        law = fit.null_law
        # Reversing a bound would be liberal.
        if not isinstance(law, Mixture) or law.method == BOUND:
            raise TooLargeError
        return law.polar()

    covariance = fit.sampling.moved_to(fit.fitted)
    if reference != "local":  # whose cone alone is not that at the null fit
        covariance = covariance.in_the_metric_of(fit.null)
    return fit.law(geometry, independent, alternative.least_favorable, covariance=covariance)


def _local_geometry(fit: FittedTable, alternative: OneGraph) -> Geometry:
    """Return the geometry of the active constraints, in the information at the fit."""
    work.require_small_cone(alternative.dimension**2)  # or refuse at once
    roots = np.sqrt(fit.fitted)
    rows = unit_rows((alternative.active_influence(fit.fitted) * roots).reshape(-1, roots.size))
    span = row_basis(rows)
    to_coordinates = ratio(span, roots.reshape(-1, 1))
    cones = [[(slice(None), Cone.bounded_by(rows @ span))]]
    return Geometry(
        lambda changes: changes.reshape(len(changes), -1) @ to_coordinates, span.shape[1], cones
    )
