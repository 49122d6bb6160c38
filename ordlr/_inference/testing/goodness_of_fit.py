"""The order against the same model without it (Dardanoni and Forcina 1998, section 4.4)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Geometry, OneGraph
from ordlr._inference.fitted_table import NOT_CONVERGED, FittedTable
from ordlr._inference.outcome import Heading, Outcome
from ordlr._inference.resampling.tails import ResampledStatistic, Resampling
from ordlr._inference.sampling.base import NullLaw
from ordlr._inference.testing import reliability
from ordlr._inference.testing.driver import Tables, Test, run
from ordlr._inference.testing.statistics import ZERO, unordered_g_squared
from ordlr._math import work
from ordlr._math.divergence import deviance
from ordlr._math.laws.mixture import BOUND, Mixture
from ordlr._math.laws.projection import Cone
from ordlr._math.linalg import row_basis, unit_rows
from ordlr._math.tables import ratio
from ordlr._math.work import TooLargeError

_TOO_OFTEN = "With small expected counts this test can reject too often."
_TOO_LARGE = (
    "The table is too sparse for a large-sample p-value, and slow to permute. Use "
    "method='permutation', or merge levels."
)
_SOLVER_ERROR = 1e-9  # relative to a fitted count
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
    test = partial(run, _GoodnessOfFit(reference), method=method, plan=plan)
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
    return float(_misfit(free.fitted, fit.fitted)) if fit.converged and free.converged else np.nan


def _misfit(free: Array, fitted: Array) -> Array:
    """Return G-squared between (..., S, I, J) fits without and with the order."""
    # The free fit matches the model's sufficient statistics, so it can stand for the data.
    values = deviance(free, fitted)
    same = np.isclose(free, fitted, rtol=_SOLVER_ERROR, atol=0).all(axis=(-3, -2, -1))
    return np.where(same | (values < ZERO), 0.0, values)


@dataclass(frozen=True)
class _GoodnessOfFit(Test):
    """The test for one graph. The `reference` says which constraints are supposed to bind."""

    reference: str

    def heading(self, data: Tables) -> Heading:
        name = f"Goodness of fit of the order, G-squared, {self.reference} reference"
        return name, f"the groups are in {data.ordering}", "the same model with no order"

    def observed(self, fit: FittedTable) -> tuple[float, str]:
        value = _statistic(fit)
        return value, NOT_CONVERGED if np.isnan(value) else ""

    def resampled(self, fit: FittedTable) -> ResampledStatistic:
        alternative = fit.alternative

        def evaluate(stack: Array) -> Array:
            free, ordered = alternative.unconstrained(stack), alternative.fit(stack)
            values = _misfit(free.fitted, ordered.fitted)
            return np.where(free.converged & ordered.converged, values, -np.inf)

        cost = (1 if alternative.saturated else 2) * alternative.fit_cost()
        return ResampledStatistic(
            evaluate, cost, [unordered_g_squared], least=0.0, adds_over_strata=alternative.saturated
        )

    def large_sample(self, fit: FittedTable) -> Outcome:
        value, note = self.observed(fit)
        if note:
            return Outcome(self.heading(fit), value, np.nan, note=note)
        note = _LIBERAL if self.reference == "local" else ""
        return self.refer(fit, value, _law(fit, self.reference), note)

    def needs_permuting(self, fit: FittedTable) -> bool:
        is_needed = reliability.inflates_deviance(fit) and not reliability.biases_association(fit)
        return is_needed and fit.can_shuffle and self.resampled(fit).cost <= work.MOST_RESAMPLED_FIT

    def plan_for(self, fit: FittedTable, plan: Resampling) -> Resampling:
        plan = plan._replace(enough_hits=min(plan.enough_hits, work.ENOUGH_HITS_OF_MISFIT))
        return plan.with_fewer_draws(self.resampled(fit).cost)

    def automatic(self, fit: FittedTable) -> Outcome:
        untested = Outcome(self.heading(fit), _statistic(fit), np.nan)
        if reliability.biases_association(fit):
            return untested.noting(reliability.BIASED_ASSOCIATION)
        if np.isnan(untested.statistic) or not reliability.inflates_deviance(fit):
            return self.large_sample(fit)
        if fit.can_shuffle and reliability.is_sparse(fit.expected):
            return untested.noting(_TOO_LARGE)
        return self._scaled(fit, fit.expected)

    def _scaled(self, fit: FittedTable, expected: Array) -> Outcome:
        """Refer the statistic to its limit, less what these expected counts add to it."""
        value = _statistic(fit)
        inflation = reliability.cell_inflation(expected) + reliability.strata_inflation(fit.null)
        outcome = self.refer(fit, value / (1 + float(inflation)), _law(fit, "null"))
        return replace(outcome, statistic=value).noting(
            "The p-value allows roughly for small counts."
        )

    def reviewed(self, fit: FittedTable, outcome: Outcome, method: str) -> Outcome:
        is_permuted = method == "auto" and fit.can_shuffle and outcome.method != "asymptotic"
        if is_permuted and outcome.pvalue < 1 and reliability.permutations_are_emptier(fit):
            return max(outcome, self._scaled(fit, fit.fitted), key=lambda found: found.pvalue)
        if method != "asymptotic" or np.isnan(outcome.statistic):
            return outcome
        if reliability.biases_association(fit):
            return outcome.noting(caution=reliability.BIASED_ASSOCIATION)
        if outcome.law and reliability.deviance_misleads(fit, outcome.law, outcome.statistic):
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
