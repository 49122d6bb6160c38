"""Seeded properties of the ordered fits, with counts from 1 to 1e9."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import ordlr
from ordlr._math import solvers
from ordlr._math.orders import get_order
from ordlr._math.orders.graphs import chain
from tests import oracles
from tests.support import (
    ORDERS,
    PAPER_ORDERS,
    SPARSE,
    ULCER,
    fit_table,
    g_squared,
    prose,
    random_tables,
    rough,
)

each_order = pytest.mark.parametrize("order", ORDERS)


def rounding(table):
    """Return a tolerance for G-squared, a sum of terms as large as the counts."""
    return 1e-8 + 1e-13 * table.sum()


@each_order
def test_fits_are_feasible_and_as_likely_as_cvxpy_makes_them(order):
    for table in random_tables(0, 160, largest=6):
        results = fit_table(table, order)
        probabilities = results.probabilities.to_numpy()
        assert results.converged
        assert oracles.violation(probabilities, order) < 1e-9
        best = oracles.best_loglike(table, order)
        assert oracles.mean_loglike(table, probabilities) == pytest.approx(best, abs=1e-6)


def test_likelihood_ratio_fits_carry_a_certificate_of_optimality():
    # Sharper than cvxpy on mixed counts: the multipliers are the cumulated residuals.
    for table in random_tables(1, 200, largest=7):
        fitted = fit_table(table).fitted.to_numpy()
        multipliers = (fitted - table).cumsum(axis=0).cumsum(axis=1)
        assert multipliers.min() > -rounding(table)
        assert_allclose(np.append(multipliers[-1], multipliers[:, -1]), 0, atol=rounding(table))
        positive = fitted > 0
        assert abs((fitted - table)[positive] @ np.log(fitted[positive])) < 10 * rounding(table)


@each_order
def test_array_engine_agrees_with_the_model(order):
    for table in random_tables(2, 120, largest=6):
        assert_allclose(
            ordlr.fit_order(table, order), fit_table(table, order).probabilities, atol=1e-8
        )


@pytest.mark.parametrize("order", ["likelihood_ratio", "stochastic"])
@pytest.mark.parametrize("method", range(3))
def test_each_reserve_method_finds_the_same_fit(order, method):
    def solve(program):
        return solvers._first_optimal(program, [solvers._SURE_METHODS[method]], solvers.MAX_STEPS)

    for table in random_tables(4, 20, kinds=["sparse", "dense"]):
        fitted, converged = get_order(order).fit(table[None], chain(len(table)), solve)
        assert converged.all()
        assert_allclose(fitted[0], fit_table(table, order).fitted, atol=1e-7)


@each_order
@pytest.mark.parametrize(("shape", "mean"), [((25, 25), 8), ((25, 25), 0.4), ((3, 90), 2)])
def test_large_tables_reach_the_optimum(order, shape, mean):
    table = np.random.default_rng(5).poisson(mean, shape).astype(float)
    probabilities = ordlr.fit_order(table, order)
    assert oracles.violation(probabilities, order) < 1e-9
    best = oracles.best_loglike(table, order)
    assert oracles.mean_loglike(table, probabilities) == pytest.approx(best, abs=1e-6)


@rough
def test_g_squared_grows_with_the_order_and_adds_up():
    for table in random_tables(6, 60, largest=4):
        ordinary = stats.chi2_contingency(table[oracles.live(table)], False, "log-likelihood")[0]
        fits = [fit_table(table, order) for order in PAPER_ORDERS]
        assert np.diff([g_squared(results) for results in fits]).min() > -rounding(table)
        for results in fits:
            total = g_squared(results) + results.test_goodness_of_fit().statistic
            assert total == pytest.approx(ordinary, abs=rounding(table))


@rough
def test_transposing_leaves_the_likelihood_ratio_test_alone():
    for table in random_tables(7, 40):
        test, transposed = (fit_table(t).test_homogeneity() for t in (table, table.T))
        assert_allclose(tuple(transposed), tuple(test), rtol=1e-6)


@each_order
@rough
def test_reversing_groups_and_direction_changes_nothing(order):
    for table in random_tables(8, 24, largest=4):
        up, down = fit_table(table, order), fit_table(table[::-1], order, "decreasing")
        assert_array_equal(down.fitted.to_numpy()[::-1], up.fitted)
        assert_array_equal(down.divergence_tests(), up.divergence_tests())
        for name in ("test_goodness_of_fit", "test_strict_order", "test_ranks"):
            assert_array_equal(tuple(getattr(down, name)()), tuple(getattr(up, name)()))


@rough
def test_orders_coincide_with_two_responses():
    for table in random_tables(9, 40):
        pair = np.column_stack([table[:, 0], table[:, 1:].sum(axis=1)])
        if pair.any(axis=0).all():
            first, *others = (fit_table(pair, order) for order in ORDERS)
            for results in others:
                assert_allclose(results.probabilities, first.probabilities, atol=1e-9)
                assert_allclose(
                    tuple(results.test_homogeneity()), tuple(first.test_homogeneity()), 1e-5
                )


@each_order
def test_bounds_enclose_the_local_critical_value(order):
    for table in random_tables(10, 32, largest=4):
        results = fit_table(table, order)
        critical, law = results.critical_values(), results.null_distribution
        assert critical.is_monotonic_increasing
        # The reported value is the law's own, not one that the bounds have cut off.
        local = critical["local"]
        assert law.sf(local) == pytest.approx(0.05, abs=1e-8 + 4 * law.sf_se(local))


def test_fitted_zeros_are_exact_and_no_constant_is_added():
    results = fit_table(SPARSE)
    assert_array_equal(results.observed, SPARSE)
    assert_array_equal(results.fitted == 0, SPARSE == 0)
    assert fit_table([[5, 0, 1], [0, 3, 0], [1, 0, 6]]).fitted.to_numpy().all()


@each_order
def test_the_null_fit_is_chosen_whenever_it_is_a_maximiser(order):
    results = fit_table([[0, 0, 0, 5], [0, 0, 2, 0], [0, 4, 0, 0], [6, 0, 0, 0]], order)
    assert_array_equal(results.fitted, results.fitted_null)
    assert tuple(results.test_homogeneity("S")) == (0, 1)


@each_order
def test_empty_levels_are_set_aside(order):
    padded = np.insert(np.insert(ULCER, 1, 0, axis=0), 2, 0, axis=1)
    results, plain = fit_table(padded, order), fit_table(ULCER, order)
    assert results.probabilities.iloc[1].isna().all()
    assert (results.probabilities.drop(1)[2] == 0).all()
    assert_allclose(results.divergence_tests(), plain.divergence_tests(), rtol=1e-12)
    assert_array_equal(results.odds_ratios(), plain.odds_ratios())
    assert "Empty levels of group were set aside: 1" in prose(results.summary())


def test_a_fit_that_misses_its_check_warns_and_gives_no_test():
    with pytest.warns(ConvergenceWarning):
        results = ordlr.OrderedLoglinear.from_table(ULCER).fit(maxiter=1)
    assert not results.converged
    for test in results.test_homogeneity(), results.test_goodness_of_fit():
        assert np.isnan(tuple(test)).all()
        assert "optimality check" in test.note
    assert "not to be trusted" in prose(results.summary())


@each_order
def test_a_fit_that_is_the_null_fit_or_the_data_is_so_exactly(order):
    stack = np.random.default_rng(11).poisson(15, (3000, 2, 3))
    statistics = ordlr.order_test(stack, order, statistic="S").statistic
    assert not ((statistics > 0) & (statistics < 1e-9)).any()
    assert tuple(fit_table([[0, 1], [10**7, 0]], order).test_homogeneity("S")) == (0, 1)
    for large in 10 ** np.arange(6, 10):
        results = fit_table([[large, 1, 1], [3, 3, 5]], order)
        assert tuple(results.test_goodness_of_fit(reference="local")) == (0, 1)


def test_active_constraints_are_found_at_extreme_odds():
    results = fit_table([[0, 0, 0, 1e8, 2], [2, 2, 0, 1, 1e8]], "stochastic")
    cumulative = results.probabilities.drop(columns=2).cumsum(axis=1).to_numpy()[:, :-1]
    assert_array_equal(results.odds_ratios()["active"], np.isclose(*cumulative, rtol=1e-4, atol=0))
