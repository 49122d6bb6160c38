"""Exact laws of long chains, and simulation that is as precise as it says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordlr
from ordlr import ChiBarSquared
from tests.support import ORDERS, fit_rates, fit_table


def chain_cov(shares):
    steps = np.diff(np.eye(len(shares)), axis=0)
    return steps / shares @ steps.T


def equal_levels(size):
    """Return Stirling's numbers of the first kind over size!, by their recurrence."""
    weights = np.ones(1)
    for n in range(2, size + 1):
        weights = np.convolve(weights, [1 - 1 / n, 1 / n])
    return weights


@pytest.mark.parametrize("size", [14, 50, 200])
def test_long_chains_are_exact(size):
    law = fit_rates([3] * size, 10).null_distribution
    assert law.method == "exact"
    assert_allclose(law.weights, equal_levels(size), atol=1e-10)
    assert_allclose(law.sf(60), ChiBarSquared(equal_levels(size)).sf(60), rtol=1e-6)


def test_a_chain_of_unequal_groups():
    weights = fit_rates(np.arange(1, 22), 2 * np.arange(1, 22)).null_distribution.weights
    assert_allclose(
        weights[:5], [0.02915064, 0.12237690, 0.22936903, 0.25713641, 0.19453022], atol=1e-8
    )  # recomputed
    sizes = np.floor(10 ** np.random.default_rng(0).uniform(0.5, 9, 9))
    assert_allclose(
        fit_rates(sizes // 2, sizes).null_distribution.weights,
        ChiBarSquared.from_cov(chain_cov(sizes)).weights,
        atol=1e-8,
    )


@pytest.mark.parametrize("order", ORDERS)
def test_two_groups_and_the_hazard_orders_are_chains(order):
    law = fit_table(np.full((2, 30), 9), order).null_distribution
    expected = {"likelihood_ratio": equal_levels(30), "stochastic": equal_levels(30)[::-1]}
    assert law.method == "exact"
    assert law.mean() == pytest.approx(
        ChiBarSquared(expected[order]).mean() if order in expected else 14.5
    )


@pytest.mark.parametrize("shape", [(5, 5), (3, 11), (7, 7)])
@pytest.mark.parametrize("order", ["likelihood_ratio", "stochastic"])
def test_a_single_tables_pvalue_is_good_to_one_percent(shape, order):
    law = fit_table(np.random.default_rng(0).poisson(20, shape), order).null_distribution
    assert 0 < law.sf_se(law.isf(0.05)) <= 0.01 * 0.05


def test_standard_errors_are_honest_and_follow_the_precision():
    exact = ChiBarSquared(equal_levels(15))
    laws = [
        ChiBarSquared.from_cov(chain_cov(np.ones(15)), rng=seed, precision=0.04)
        for seed in range(60)
    ]
    errors, reported = np.array(
        [[law.sf(exact.isf(0.05)) - 0.05, law.sf_se(exact.isf(0.05))] for law in laws]
    ).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(reported.mean(), rel=0.25)
    assert 0.01 * 0.05 < reported.mean() <= reported.max() <= 0.04 * 0.05
    with pytest.raises(ValueError, match="precision"):
        ChiBarSquared.from_cov(np.eye(2), precision=0)


def test_a_stack_spends_its_draws_on_the_pvalues_that_matter():
    trend = np.exp(np.linspace(0, 0.35, 40)[:, None, None] * np.outer(*[np.linspace(-1, 1, 5)] * 2))
    test = ordlr.order_test(np.random.default_rng(0).poisson(20 * trend))
    matters = (test.pvalue > 0.001) & (test.pvalue < 0.1)
    assert matters.sum() > 5
    assert (test.pvalue_se[matters] <= 0.03 * test.pvalue[matters]).all()
    assert test.pvalue_se.max() < 0.03
