"""The papers' examples.

"Printed" figures are from the papers cited in docs/mathematics.md, and hold to their
last digit. "Recomputed" ones are from cvxpy with Clarabel and exact weights.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordlr
from tests.support import (
    LINEAR,
    PAPER_ORDERS,
    ULCER,
    fit_dataset,
    fit_formula,
    fit_table,
    g_squared,
)

LAMBDAS = [-1.5, -1, -0.5, 0, 2 / 3, 1, 1.5, 2, 3]
PRINTED = 1e-4


def close(actual, expected, atol):
    assert_allclose(actual, expected, rtol=0, atol=atol)


def last_level_params(name):
    data = getattr(ordlr.datasets, f"load_{name}")()
    x, y = (f"C({column}, Treatment(-1))" for column in data.columns[:2])
    params = ordlr.OrderedLoglinear.from_formula(f"count ~ {x} * {y}", data).fit().params
    interaction = params.index.str.contains(":")
    return params[~interaction & params.index.str.startswith(y)], params[interaction]


def test_ulcer_parameters_and_fit_are_the_printed_ones():
    responses, interactions = last_level_params("ulcer")
    close(responses, [1.1977, 0.8650], PRINTED)
    printed = [[0.9983, 0.4501], [0.6376, 0.0894], [0.1916, 0.0894]]
    close(interactions.to_numpy().reshape(2, 3).T, printed, PRINTED)
    joint = [
        [0.1509, 0.0625, 0.0168],
        [0.1585, 0.0657, 0.0253],
        [0.1391, 0.0900, 0.0347],
        [0.1271, 0.0911, 0.0384],
    ]
    close(fit_dataset("ulcer").fitted / 417, joint, PRINTED)


def test_ulcer_divergence_tests_are_the_printed_ones():
    printed = [
        [9.4681, 9.1918, 8.9535, 8.7497, 8.5262, 8.4334, 8.3160, 8.2230],
        [0.0123, 0.0139, 0.0155, 0.0170, 0.0188, 0.0196, 0.0206, 0.0215],
        [9.1282, 8.9774, 8.8520, 8.7497, 8.6463, 8.6076, 8.5650, 8.5399],
        [0.0143, 0.0153, 0.0162, 0.0170, 0.0178, 0.0181, 0.0184, 0.0186],
    ]
    tests = fit_dataset("ulcer").divergence_tests()
    assert list(tests) == ["T", "T_pvalue", "S", "S_pvalue"]
    close(tests.index, LAMBDAS[:-1], 0)
    close(tests.to_numpy().T, printed, PRINTED)


def test_ulcer_weights_are_the_recomputed_ones():
    recomputed = [0.1028315, 0.2948834, 0.3353244, 0.1953640, 0.0612336, 0.0097526, 0.0006106]
    close(fit_dataset("ulcer").null_distribution.weights, recomputed, 1e-7)


# Recomputed; one column per order.
ULCER_BY_ORDER = {
    "g_squared": (8.749722, 9.044857, 10.607068),
    "pvalue": (0.016968, 0.020311, 0.014206),
    "fit": (2.128502, 1.833367, 0.271156),
    "lower_global": (2.7055, 4.2306, 4.2306),
    "lower": (4.5493, 6.9766, 6.9766),
    "upper": (6.9766, 6.9766, 9.8677),
    "upper_global": (8.4070, 8.4070, 11.9113),
    "local": (6.3398, 6.9766, 7.6575),
    "fit null": (10.1325, 9.6447, 9.0385),
    "fit local": (4.0534, 4.2306, 4.4034),
    "fit least_favorable": (11.9113, 11.2251, 11.2251),
    "z": (-1.3244, -1.3306, -0.3616),
}


@pytest.mark.parametrize("order", PAPER_ORDERS)
def test_ulcer_under_each_order(order):
    expected = {name: row[PAPER_ORDERS.index(order)] for name, row in ULCER_BY_ORDER.items()}
    results = fit_dataset("ulcer", order)
    close(
        tuple(results.test_homogeneity(lambda_=0)),
        [expected["g_squared"], expected["pvalue"]],
        1e-6,
    )
    critical = results.critical_values()
    assert list(critical.index) == ["lower_global", "lower", "local", "upper", "upper_global"]
    close(critical, [expected[name] for name in critical.index], PRINTED)
    for reference in ("null", "local", "least_favorable"):
        test = results.test_goodness_of_fit(reference=reference)
        close(test.statistic, expected["fit"], 1e-6)
        close(test.distribution.isf(0.05), expected[f"fit {reference}"], PRINTED)
    close(results.test_strict_order().statistic, expected["z"], PRINTED)


def test_ulcer_linear_by_linear_is_the_recomputed_one():
    results = fit_formula(LINEAR, ULCER)
    close([results.params["x:y"], results.bse["x:y"]], [0.162621, 0.065586], 1e-6)
    close(tuple(results.test_homogeneity(lambda_=0)), [6.288440, 0.006076], 1e-6)


def test_ulcer_permutation_pvalue_is_the_recomputed_one():
    test = fit_dataset("ulcer").test_homogeneity(
        lambda_=0, method="permutation", n_resamples=99_999
    )
    close(test.pvalue, 0.0176, 3 * np.hypot(test.pvalue_se, 0.0002))


def test_healing_is_as_printed():
    close(
        np.concatenate(last_level_params("healing")),
        [-0.7164, -1.0647, -0.1823, 1.5173, 1.5173, 0.6523],
        PRINTED,
    )
    results = fit_dataset("healing")
    close(results.null_distribution.weights, [0.2580, 0.4618, 0.2420, 0.0381], PRINTED)
    tests = results.divergence_tests(LAMBDAS)
    close(
        tests["T"],
        [6.5323, 6.3215, 6.1562, 6.0323, 5.9261, 5.8965, 5.8803, 5.8965, 6.0244],
        PRINTED,
    )
    close(
        tests["S"],
        [6.5277, 6.3189, 6.1551, 6.0323, 5.9270, 5.8977, 5.8815, 5.8977, 6.0244],
        PRINTED,
    )
    # The paper's p-values are themselves good to 2e-4 only.
    close(
        tests["T_pvalue"],
        [0.0175, 0.0194, 0.0211, 0.0225, 0.0238, 0.0241, 0.0243, 0.0241, 0.0226],
        2e-4,
    )
    ranks = results.test_ranks()
    assert ranks.rank_sums["Control"] == 875
    close(ranks.pvalue, 0.01094, 1e-5)


@pytest.mark.parametrize(("lambda_", "recomputed"), [(0, 0.0268671), (2 / 3, 0.0259518)])
def test_healing_exact_pvalues(lambda_, recomputed):
    test = fit_dataset("healing").test_homogeneity(lambda_=lambda_, method="exact")
    close(test.pvalue, recomputed, 1e-7)


def test_malformation_is_as_printed():
    cases, births = [48, 38, 5, 2], [17114, 14502, 793, 165]
    for results in (
        fit_dataset("malformation"),
        ordlr.OrderedLoglinear.from_proportions(cases, births).fit(),
    ):
        assert_allclose(
            results.probabilities.iloc[:, 1], [43 / 15808, 43 / 15808, 5 / 793, 2 / 165], 1e-10
        )
        close(results.null_distribution.weights, [0.17925, 0.42150, 0.32075, 0.07850], 1e-5)
        printed = [
            [3.3068, 3.8173, 4.4920, 5.4057, 7.2076, 8.4895],
            [0.1177, 0.0911, 0.0650, 0.0413, 0.0169, 0.0090],
            [3.2993, 3.8124, 4.4896, 5.4057, 7.2107, 8.4942],
        ]
        close(results.divergence_tests(LAMBDAS[:6]).to_numpy().T[:3], printed, PRINTED)
        wald = [tuple(results.test_homogeneity(statistic)) for statistic in "WHD"]
        close(wald, [(2.5979, 0.1686), (2.6363, 0.1653), (2.6462, 0.1645)], PRINTED)


@pytest.mark.parametrize(
    ("order", "homogeneity", "fit", "n_active", "local", "least_favorable"),
    [  # recomputed
        ("likelihood_ratio", 829.747698, 9.390450, 7, 9.2646, 37.0665),
        ("hazard_rate", 831.349392, 7.788756, 4, 6.4979, 34.7161),
        ("stochastic", 839.138147, 0, 0, 0, 34.7161),
    ],
)
def test_mobility_under_each_order(order, homogeneity, fit, n_active, local, least_favorable):
    results = fit_dataset("mobility", order)
    assert results.nobs == 3498
    close(g_squared(results), homogeneity, 1e-6)
    assert results.odds_ratios()["active"].sum() == n_active
    for reference, critical in (("local", local), ("least_favorable", least_favorable)):
        test = results.test_goodness_of_fit(reference=reference)
        close(test.statistic, fit, 1e-6)
        close(test.distribution.isf(0.05), critical, PRINTED)


def test_mobility_figures_in_the_text():
    close(fit_dataset("mobility").critical_values(0.01)["upper_global"], 28.5893, PRINTED)
    local = fit_dataset("mobility", "hazard_rate").test_goodness_of_fit(reference="local")
    close(local.pvalue, 0.0278, PRINTED)


@pytest.mark.parametrize(
    ("table", "recomputed"),
    [
        ([[4, 0, 0], [2, 3, 1], [0, 4, 4], [0, 2, 8]], [25.628359] * 3),
        ([[5, 0, 1], [0, 3, 0], [1, 0, 6]], [13.709023, 16.980235, 20.526446]),
        ([[5, 0, 0], [0, 4, 0], [0, 0, 6]], [32.555658] * 3),
        ([[0, 0, 5], [0, 4, 0], [6, 0, 0]], [0] * 3),
        ([[3, 0, 2], [1, 0, 4]], [1.726092] * 3),
    ],
)
def test_sparse_tables(table, recomputed):
    close([g_squared(fit_table(table, order)) for order in PAPER_ORDERS], recomputed, 1e-6)
    close(
        [ordlr.order_test(table, order, lambda_=0).statistic for order in PAPER_ORDERS],
        recomputed,
        1e-6,
    )
