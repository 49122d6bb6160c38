"""Quick seeded checks of the error rates; ``benchmarks/scoreboard.py`` has the long ones."""

import itertools

import numpy as np
import pytest
from scipy import stats

import ordlr
from ordlr._inference.testing.statistics import Statistic
from ordlr._math.tables import null_fit
from tests.support import COMMON, LINEAR, ORDERS, SATURATED, fit_formula, fit_table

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
    assert size == pytest.approx(ALPHA, abs=margin(len(tables)))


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
    assert rate > 0.07
