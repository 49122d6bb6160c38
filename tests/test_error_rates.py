"""Seeded simulations of the error rates. Each allows three standard errors.

Run with ``-rP`` to see the rates.
"""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ordlr
from ordlr._inference.testing.statistics import Statistic
from ordlr._interface.model.specification import Specification
from ordlr._interface.model.table_contrasts import Request
from ordlr._math.tables import null_fit
from tests.support import COMMON, LINEAR, ORDERS, ROW_EFFECTS, SATURATED, fit_formula, fit_table

ALPHA = 0.05
SKEWED = np.array([0.5, 0.3, 0.2])


def margin(n_tables):
    return 3 * np.sqrt(ALPHA * (1 - ALPHA) / n_tables)


def draw(probabilities, sizes, n_tables, seed=0):
    shape = (n_tables, *np.shape(sizes))
    return np.random.default_rng(seed).multinomial(sizes, probabilities, shape).astype(float)


@pytest.mark.parametrize("order", ORDERS)
def test_each_order_holds_its_size(order):
    tables = draw(SKEWED, [400, 900, 600, 1200], 6000)
    size = np.mean(ordlr.order_test(tables, order).pvalue <= ALPHA)
    print(f"size {size:.4f}")
    assert size == pytest.approx(ALPHA, abs=margin(len(tables)))


@pytest.mark.parametrize(
    ("formula", "order", "n_strata"),
    [
        *((SATURATED, order, 2) for order in ORDERS),
        (COMMON, "likelihood_ratio", 2),
        (f"{LINEAR} + I(x**2):y + x:I(y**2)", "likelihood_ratio", 1),
    ],
)
def test_strata_and_smaller_formulas_hold_their_size(formula, order, n_strata):
    shares = np.array([SKEWED, SKEWED[::-1]])[:n_strata, None]
    tables = draw(shares, np.array([[400, 900, 600, 1200], [900, 500, 500, 400]])[:n_strata], 8000)
    # Margins this large hardly vary, so one table's law and design serve them all.
    results = fit_formula(formula, tables[0], order=order)
    alternative = results._fit.alternative
    fitted, converged = alternative.fit(tables)
    values = Statistic.choose(alternative.order, "T", 2 / 3)(tables, fitted, null_fit(tables))
    assert converged.all()
    assert values[0] == pytest.approx(results.test_homogeneity().statistic)
    size = np.mean(values > results.critical_values()["local"])
    print(f"size {size:.4f}")
    assert size == pytest.approx(ALPHA, abs=margin(len(tables)))


def loglinear_rows(base, group_scores):
    """Return rows in a row-effects model, equal wherever their scores are."""
    rows = np.asarray(base) * np.exp(np.outer(group_scores, np.arange(len(base))))
    return rows / rows.sum(axis=1, keepdims=True)


SMALL, BIRTHS = [8, 12, 16, 20], [17114, 14502, 793, 165]
SCENARIOS = {
    "null, large": (loglinear_rows(SKEWED, [0, 0, 0, 0]), [300] * 4),
    "null, small groups": (loglinear_rows([1, 1, 1], [0, 0, 0, 0]), SMALL),
    "null, rare events": (loglinear_rows([1, 0.002, 0.001], [0, 0, 0, 0]), BIRTHS),
    "far, large": (loglinear_rows([1, 1, 1], [-2.5, 0, 0, 0]), [3000, 100, 100, 100]),
    "far, small groups": (loglinear_rows([1, 1, 1], [-2, 0, 0, 0]), SMALL[::-1]),
    "far, rare events": (loglinear_rows([1, 0.02, 0.01], [-2, 0, 0, 0]), BIRTHS),
}


def comparisons(formula, tables, family):
    """Yield what `contrasts` computes for each table, without rebuilding the formula."""
    spec = fit_formula(formula, tables[0] + 1)._spec
    for counts in tables[:, None]:
        table = replace(spec.table, counts=counts, strata=())
        own = Specification.make(table, spec.design, "likelihood_ratio", "increasing")
        yield Request(own, own.with_fit(counts, True), family).comparison


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("formula", ["count ~ C(x) * C(y)", ROW_EFFECTS])
def test_default_contrasts_keep_false_findings_under_five_percent(scenario, formula):
    probabilities, sizes = SCENARIOS[scenario]
    # Away from the null state, the pairs among the last three groups are still zero.
    family = "splits" if scenario.startswith("null") else "cumulative"
    tables, false = draw(probabilities, sizes, 800), []
    for comparison in comparisons(formula, tables, family):
        truth = comparison.parts[0].values(probabilities[None])
        two_sided = comparison.intervals(ALPHA, one_sided=False).columns
        wrong = two_sided["significant"] & (truth * np.sign(two_sided["z"]) < 1e-12)
        # No one-sided critical value is below a single test's, so most tables need no law.
        at_risk = (truth < 1e-12) & (two_sided["z"] > 1.64)
        for method in (replace(comparison, variance="null"), comparison):  # the cheaper one first
            if at_risk.any():
                at_risk &= method.intervals(ALPHA, one_sided=True).columns["significant"]
        false.append([wrong.any(), at_risk.any()])
    rates = np.mean(false, axis=0)
    print(f"two-sided {rates[0]:.4f}, one-sided {rates[1]:.4f}")
    assert rates.max() <= ALPHA + margin(len(tables))


@pytest.mark.parametrize("formula", [None, ROW_EFFECTS])
def test_the_strongest_contrast_uses_up_the_five_percent(formula):
    tables, found = draw(SKEWED, [2000] * 4, 1200), []
    for table in tables:
        results = (
            fit_table(table, "hazard_rate") if formula is None else fit_formula(formula, table)
        )
        methods = [results.contrasts(variance=variance) for variance in ("null", "estimated")]
        found.append([method.most_significant.z > method.critical_value for method in methods])
    rates = np.mean(found, axis=0)
    print(f"method A {rates[0]:.4f}, method B {rates[1]:.4f}")
    assert rates == pytest.approx([ALPHA, ALPHA], abs=margin(len(tables)))


@pytest.mark.parametrize(("size", "one_sided"), [(13, False), (6, True)])
def test_the_default_in_two_small_groups_is_the_z_test_with_its_excess(size, one_sided):
    # Here the null variance is the larger one, and the pooled z test is known to be liberal.
    rate, chances = 0.0, stats.binom.pmf(range(size + 1), size, 0.5)
    for first, second in itertools.product(range(size + 1), repeat=2):
        if {first, second} <= {0, size}:
            continue  # no estimated standard error
        pooled = (first + second) / (2 * size)
        z = (second - first) / np.sqrt(2 * size * pooled * (1 - pooled))
        expected = z > stats.norm.isf(ALPHA) if one_sided else abs(z) > stats.norm.isf(ALPHA / 2)
        results = fit_table([[size - first, first], [size - second, second]], "hazard_rate")
        assert (
            results.contrasts(one_sided=one_sided).summary_frame()["significant"].item() == expected
        )
        rate += expected * chances[first] * chances[second]
    print(f"false findings {rate:.4f}")
