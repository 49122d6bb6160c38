"""The statistics, each against its definition."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import ordlr
from ordlr import PhiDivergence
from tests.support import PAPER_ORDERS, SPARSE, ULCER, fit_table, random_tables

NAMES = [
    "pearson",
    "log-likelihood",
    "freeman-tukey",
    "mod-log-likelihood",
    "neyman",
    "cressie-read",
]


@pytest.mark.parametrize("lambda_", [*NAMES, -3.2, 0.1, 4])
def test_t_and_s_are_scipy_power_divergences(lambda_):
    results = fit_table(ULCER)

    def distance(first, second):
        return stats.power_divergence(np.ravel(first), np.ravel(second), lambda_=lambda_)[0]

    t = distance(ULCER, results.fitted_null) - distance(ULCER, results.fitted)
    assert_allclose(results.test_homogeneity("T", lambda_).statistic, t)
    s = distance(results.fitted, results.fitted_null)
    assert_allclose(results.test_homogeneity("S", lambda_).statistic, s)


@pytest.mark.parametrize("centre", [0, -0.5, -1])
def test_statistics_are_continuous_in_lambda(centre):
    tests = fit_table(ULCER).divergence_tests(centre + np.array([-1e-11, 0, 1e-11]))
    assert np.ptp(tests.to_numpy(), axis=0).max() < 1e-10


def test_empty_cells_have_a_finite_limit_above_minus_one_only():
    results = fit_table(SPARSE)
    freeman_tukey = 4 * ((np.sqrt(results.fitted) - np.sqrt(results.fitted_null)) ** 2).sum().sum()
    assert_allclose(results.test_homogeneity("S", -0.5).statistic, freeman_tukey)
    for statistic, lambda_ in [("T", -1), ("S", -1), ("T", -2), ("W", 0), ("H", 0), ("D", 0)]:
        test = results.test_homogeneity(statistic, lambda_)
        assert np.isnan(tuple(test)).all()
        assert "undefined" in test.note


def test_s_and_w_need_no_more_than_a_positive_fit():
    results = fit_table([[5, 0, 1], [0, 3, 0], [1, 0, 6]])
    defined = [np.isfinite(results.test_homogeneity(s, -1.5).pvalue) for s in "TSWHD"]
    assert defined == [False, True, True, True, False]


@pytest.mark.parametrize(
    ("phi", "lambda_"),
    [
        (lambda x: x * np.log(x) - x + 1, 0),
        (lambda x: 7 * x * math.log(x), 0),  # scaled, tilted, and for one number at a time
        (lambda x: x**2 - 1, 1),
        (lambda x: (np.sqrt(x) - 1) ** 2, -0.5),
        (lambda x: -math.log(x), -1),
    ],
)
@pytest.mark.parametrize("table", [ULCER, SPARSE])
def test_own_phi_reproduces_the_power_family(phi, lambda_, table):
    own, power = fit_table(table).divergence_tests([PhiDivergence(phi), lambda_]).to_numpy()
    assert_allclose(own, power, rtol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([lambda x: x**2], r"phi\(1\) must be 0"),
        ([lambda x: -((x - 1) ** 2)], "convex"),
        ([lambda x: abs(x - 1)], "second derivative"),
        ([lambda x: x - 1], "second derivative"),
        ([lambda x: (x - 1) ** 4], "second derivative"),
        ([lambda x: (x - 1) ** 2, 1.0], "about 2"),
    ],
)
def test_unsuitable_phi_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        PhiDivergence(*arguments)


def test_wald_statistics_match_their_matrix_definitions():
    for table in random_tables(0, 10, largest=4, kinds=["dense"]):
        results = fit_table(table)
        n_groups, n_responses = table.shape
        means = [table, results.fitted.to_numpy(), results.fitted_null.to_numpy()]
        bar, tilde, hat = (np.log(m[:, :-1] / m[:, -1:]).ravel() for m in means)
        at_tilde, at_hat = (
            linalg.block_diag(*(np.diag(r[:-1]) - np.outer(r[:-1], r[:-1]) / r.sum() for r in m))
            for m in means[1:]
        )
        rows = np.kron(np.diff(np.eye(n_groups), axis=0), np.eye(n_responses - 1))
        expected = [
            rows @ tilde @ np.linalg.solve(rows @ np.linalg.solve(at_hat, rows.T), rows @ tilde),
            (tilde - hat) @ at_hat @ (tilde - hat),
            (bar - hat) @ at_hat @ (bar - hat) - (bar - tilde) @ at_tilde @ (bar - tilde),
        ]
        assert_allclose([results.test_homogeneity(s).statistic for s in "WHD"], expected, atol=1e-9)


def test_rank_test_is_kendall_s_with_ties():
    for table in random_tables(1, 20, kinds=["sparse", "dense"]):
        x, y = (
            np.repeat(codes.ravel(), table.ravel().astype(int)) for codes in np.indices(table.shape)
        )
        if x.size > 2:
            test = fit_table(table).test_ranks()
            assert_allclose(
                test.pvalue,
                stats.kendalltau(x, y, method="asymptotic", alternative="greater").pvalue,
            )
            assert_allclose(test.rank_sums, np.bincount(x, stats.rankdata(y), len(table)))


def test_strict_order_is_absent_when_a_constraint_has_no_estimate():
    test = fit_table(SPARSE).test_strict_order()
    assert np.isnan(tuple(test)).all()
    assert "Empty cells" in test.note


@pytest.mark.parametrize(
    ("order", "first"),
    list(
        zip(
            PAPER_ORDERS,
            [61 * 23 / (28 * 68), 61 * 36 / (35 * 68), 61 * 36 / (35 * 68)],
            strict=True,
        )
    ),
)
def test_odds_ratios_are_the_orders_own(order, first):
    frame = fit_table(ULCER, order).odds_ratios()
    second = 89 * 13 / (7 * 91) if order == "stochastic" else 28 * 13 / (7 * 23)
    assert_allclose(frame["observed"].iloc[:2], [first, second])
    assert frame["fitted"].min() > 1 - 1e-12
    turned = fit_table(ULCER[::-1], order, "decreasing").odds_ratios()
    assert turned.index[0][0] == "0 vs 1"
    assert_allclose(turned["observed"].iloc[-2:], [first, second])


def test_a_test_prints_its_hypotheses():
    test = fit_table(ULCER[::-1], "uniform", "decreasing").test_homogeneity()
    assert "H0: all groups have the same distribution" in str(test)
    assert "decreasing hazard-rate order" in str(test)
    assert (test.method, test.pvalue_se, test.note) == ("asymptotic", 0, "")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.test_homogeneity("G"), "statistic must be one of"),
        (lambda r: r.test_homogeneity("W"), "needs order='likelihood_ratio'"),
        (lambda r: r.test_homogeneity(lambda_="cressie"), "'cressie-read'"),
        (lambda r: r.test_homogeneity(lambda_=np.nan), "finite number"),
        (lambda r: r.test_homogeneity(method="fisher"), "'permutation'"),
        (lambda r: r.test_homogeneity(n_resamples=0), "n_resamples"),
        (lambda r: r.test_homogeneity(n_jobs=0), "n_jobs"),
        (lambda r: r.test_goodness_of_fit(reference="global"), "'least_favorable'"),
        (lambda r: r.critical_values(5), "between 0 and 1"),
        (lambda r: ordlr.OrderedLoglinear.from_table(ULCER, order="lr"), "'hazard_rate'"),
        (lambda r: ordlr.OrderedLoglinear.from_table(ULCER, direction="up"), "'increasing'"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(fit_table(ULCER, "stochastic"))
