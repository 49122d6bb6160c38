"""Stacks of tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import ordlr
from ordlr._math import solvers
from ordlr._math.solvers.banded import BandedGram
from tests.support import ORDERS, SPARSE, ULCER, fit_table


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_a_sparse_stack_agrees_with_the_model(order, direction):
    stack = np.random.default_rng(0).poisson(0.9, (20, 30, 4, 3))
    original = stack.copy()
    probabilities = ordlr.fit_order(stack, order, direction)
    statistics, pvalues = ordlr.order_test(stack, order, direction, statistic="S")
    assert_array_equal(stack, original)
    assert pvalues.shape == (20, 30)
    comparable = (stack.any(axis=2).sum(axis=2) > 1) & (stack.any(axis=3).sum(axis=2) > 1)
    for index in map(tuple, np.argwhere(comparable)[::8]):
        results = fit_table(stack[index], order, direction)
        assert_allclose(probabilities[index], results.probabilities, atol=1e-9)
        assert_allclose(
            (statistics[index], pvalues[index]), tuple(results.test_homogeneity("S")), atol=1e-8
        )


def test_simulated_laws_are_the_models_within_their_errors():
    stack = np.random.default_rng(1).poisson(9, (3, 5, 5))
    test = ordlr.order_test(stack)
    for table, pvalue, se in zip(stack, test.pvalue, test.pvalue_se, strict=True):
        own = fit_table(table).test_homogeneity()
        assert abs(pvalue - own.pvalue) <= 4 * np.hypot(se, own.pvalue_se)
    assert "simulated" in test.note


@pytest.mark.parametrize("order", ORDERS)
def test_a_degenerate_table_does_not_spoil_its_stack(order):
    stack = np.array([0 * ULCER, ULCER, ULCER * [1, 0, 0], np.outer([0, 1, 0, 0], [1, 2, 3])])
    probabilities, test = ordlr.fit_order(stack, order), ordlr.order_test(stack, order)
    assert np.isnan(probabilities[0]).all()
    assert_allclose(probabilities[1], ordlr.fit_order(ULCER, order))
    assert_array_equal(probabilities[2], [[1, 0, 0]] * 4)
    assert_allclose(test.pvalue, [1, ordlr.order_test(ULCER, order).pvalue, 1, 1])


def test_an_undefined_statistic_is_nan_for_its_table_only():
    test = ordlr.order_test([ULCER, SPARSE], lambda_=-1)
    assert_allclose(test.statistic, [9.1918, np.nan], atol=1e-4)  # printed
    assert "undefined" in test.note


def test_an_empty_stack_gives_empty_results():
    assert ordlr.fit_order(np.zeros((0, 4, 3))).shape == (0, 4, 3)
    assert ordlr.order_test(np.zeros((0, 4, 3))).pvalue.shape == (0,)


def test_a_table_that_fails_is_never_used_silently(monkeypatch):
    monkeypatch.setattr(solvers, "MAX_STEPS", 1)
    stack = [np.ones((4, 3)), ULCER]  # the first is its own null fit, and needs one step
    with pytest.warns(ConvergenceWarning, match="1 fit"):
        assert_array_equal(np.isnan(ordlr.fit_order(stack)).all(axis=(1, 2)), [False, True])
    with pytest.warns(ConvergenceWarning):
        assert_array_equal(ordlr.order_test(stack).pvalue, [1, np.nan])
    with pytest.warns(ConvergenceWarning, match="count as extreme"):
        fit_table(ULCER).test_homogeneity(method="permutation", n_resamples=20)
    with pytest.warns(ConvergenceWarning, match="count as undefined"):
        assert ordlr.power(np.eye(3) * 0.7 + 0.1, 30, n_resamples=20).undefined == 1


@pytest.mark.parametrize("n_tables", [4, 400])
def test_a_broken_linear_system_stays_with_its_table(n_tables):
    matrix = np.diff(np.eye(5), axis=0)
    weights, rhs = np.ones((5, n_tables)), np.ones((4, n_tables))
    weights[2, 0], weights[:, 1], rhs[0, 2] = np.nan, -1, np.inf
    with np.errstate(all="ignore"):
        solutions = BandedGram(matrix).factor(weights, 0.0)(rhs)
    assert_allclose(solutions[:, 3], np.linalg.solve(matrix @ matrix.T, np.ones(4)))


def test_the_scale_of_the_counts_does_not_matter_to_the_fit():
    for order in ORDERS:
        assert_allclose(ordlr.fit_order(ULCER * 1e-12, order), ordlr.fit_order(ULCER * 1e12, order))
    with pytest.warns(ValueWarning, match="frequencies"):
        ordlr.order_test(ULCER / 7)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, 2, 3], "two groups"),
        ([[1, 2, 3]], "two groups"),
        ([[1, 2], [3, -1]], r"\(1, 1\) is negative"),
        ([[1, np.nan], [3, 1]], "missing"),
        ([[1, np.inf], [3, 1]], "infinite"),
        (np.broadcast_to(1.0, (10**5, 10**5)), "limit of 100,000"),
    ],
)
def test_bad_counts_are_refused(counts, message):
    with pytest.raises(ValueError, match=message):
        ordlr.fit_order(counts)
