"""The large-sample tests of one fitted table (Dardanoni and Forcina 1998, section 4)."""

import numpy as np
from scipy import stats

from ordlr._inference.fitted_table import NOT_CONVERGED, FittedTable
from ordlr._inference.hypothesis_test import HypothesisTest, asymptotic_test, join_notes
from ordlr._inference.testing.ranks import rank_z
from ordlr._inference.testing.statistics import ZERO, Statistic
from ordlr._math.checks import check_choice
from ordlr._math.divergence import g_squared
from ordlr._math.laws.cones import TooLargeError
from ordlr._math.laws.mixture import BOUND, Mixture
from ordlr._math.orders.base import Order

_HOMOGENEITY = "all groups have the same distribution"


def homogeneity_heading(order: Order, direction: str, statistic: Statistic) -> tuple[str, str, str]:
    """Return the name and hypotheses of the homogeneity test."""
    claim = f"they differ, in {direction} {order.title}"
    return f"Test of homogeneity, statistic {statistic}", _HOMOGENEITY, claim


def observed_statistic(fit: FittedTable, statistic: Statistic) -> tuple[float, str]:
    """Return a statistic's value, and the reason if it is NaN."""
    if not fit.converged:
        return np.nan, NOT_CONVERGED
    value = float(statistic(fit.counts, fit.fitted, fit.null))
    return value, statistic.why_undefined if np.isnan(value) else ""


def homogeneity_test(fit: FittedTable, direction: str, statistic: Statistic) -> HypothesisTest:
    """Test equal distributions against the order."""
    value, note = observed_statistic(fit, statistic)
    heading = homogeneity_heading(fit.alternative.order, direction, statistic)
    return asymptotic_test(heading, value, fit.null_law, note)


def critical_values(fit: FittedTable, alpha: float) -> dict[str, float]:
    """Return the local critical value between its four bounds."""
    lowest, lower, upper, highest = (law.isf(alpha) for law in fit.bounds)
    law = fit.null_law
    local = np.nan if law.method == BOUND else law.isf(alpha)
    # The true values are nested, so clipping only ever reduces simulation error.
    lower, upper = np.clip([lower, upper], lowest, highest)
    return {
        "lower_global": lowest,
        "lower": lower,
        "local": np.clip(local, lower, upper),
        "upper": upper,
        "upper_global": highest,
    }


def goodness_of_fit_test(fit: FittedTable, direction: str, reference: str) -> HypothesisTest:
    """Test the order against the same model without it."""
    check_choice("reference", reference, ("null", "local", "least_favorable"))
    free, value, note = fit.unconstrained, np.nan, NOT_CONVERGED
    if fit.converged and free.converged:
        note = join_notes(
            "The local reference is liberal." if reference == "local" else "",
            "With small expected counts this test can reject too often." if fit.is_sparse else "",
        )
        # The free fit matches the model's sufficient statistics, so it can stand for the data.
        value = g_squared(free.fitted, fit.fitted)
        if value < ZERO or np.allclose(free.fitted, fit.fitted, rtol=1e-9, atol=0):
            value = 0.0
    heading = (
        f"Goodness of fit of the order, G-squared, {reference} reference",
        f"the groups are in {direction} {fit.alternative.order.title}",
        "the same model with no order",
    )
    return asymptotic_test(heading, value, _fit_law(fit, reference), note)


def _fit_law(fit: FittedTable, reference: str) -> Mixture:
    alternative = fit.alternative
    if reference == "least_favorable":
        return alternative.least_favorable()
    if reference == "local":
        try:
            return alternative.local_law(fit.fitted)
        except TooLargeError:
            pass
    elif fit.null_law.method != BOUND:  # reversing an upper bound would be liberal
        return fit.null_law.polar()
    return alternative.least_favorable().as_bound()


def strict_order_test(fit: FittedTable, direction: str) -> HypothesisTest:
    """Test whether every inequality is strict, by the smallest z."""
    order = fit.alternative.order
    heading = (
        f"Test of strict order, smallest z of a {order.strict_scale}",
        f"some inequality of the {direction} {order.title} fails or is an equality",
        "every inequality is strict",
    )
    reason = "Empty cells leave a constraint with no finite estimate or standard error."
    return _normal_test(heading, float(fit.alternative.strict_z().min()), reason)


def rank_test(fit: FittedTable, direction: str) -> HypothesisTest:
    """Test equal distributions against a shift in ranks."""
    name = "Wilcoxon" if fit.counts.shape[1] == 2 else "Jonckheere-Terpstra"
    claim = f"ranks are {direction} with the group"
    heading = f"{name} mid-rank test, z", _HOMOGENEITY, claim
    return _normal_test(heading, float(rank_z(fit.counts)), "The ranks have no variance.")


def _normal_test(heading: tuple[str, str, str], z: float, why_undefined: str) -> HypothesisTest:
    law, undefined = stats.norm(), np.isnan(z)
    note = why_undefined if undefined else ""
    return HypothesisTest(heading, z, float(law.sf(z)), distribution=law, note=note)
