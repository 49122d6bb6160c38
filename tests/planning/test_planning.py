"""Power, the comparison of tests, and sample size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ordlr
from tests.support import ORDERS, rough

TESTS = ["T(0)", "T(2/3)", "T(1)", "T(2)", "S(1)"]
TREND = np.array([[0.5, 0.3, 0.2], [0.4, 0.3, 0.3], [0.3, 0.3, 0.4]])


def uniform(n_groups):
    return np.full((n_groups, 3), 1 / 3)


def simulated_power(probabilities, sizes, n_tables, **options):
    tables = np.random.default_rng(99).multinomial(sizes, probabilities, (n_tables, len(sizes)))
    return np.mean(ordlr.order_test(tables, **options).pvalue <= 0.05)


@pytest.mark.parametrize(
    ("sizes", "recomputed"),
    [
        ([20, 4], [0.076035, 0.047456, 0.046266, 0.060241, 0.044346]),
        ([20, 20], [0.057856, 0.054259, 0.053177, 0.053317, 0.054154]),
    ],
)
def test_enumerated_sizes(sizes, recomputed):
    found = ordlr.compare_tests(uniform(2), sizes).loc[TESTS]
    assert_allclose(found["size"], recomputed, atol=1e-6)
    assert not found["size_se"].any()
    assert_array_equal(found["dale"], np.less(recomputed, 0.0695))


@pytest.mark.parametrize(
    ("sizes", "printed"),
    [
        ([4, 6, 8, 10], [0.0706, 0.0488, 0.0481, 0.0651, 0.0498]),
        ([8, 12, 16, 20], [0.0665, 0.0501, 0.0492, 0.0542, 0.0514]),
    ],
)
def test_simulated_sizes_are_the_printed_ones(sizes, printed):
    found = ordlr.compare_tests(uniform(4), sizes, statistics=["T", "S"], n_resamples=30_000).loc[
        TESTS
    ]
    printed_se = np.sqrt(np.multiply(printed, np.subtract(1, printed)) / 10_000)
    assert (np.abs(found["size"] - printed) < 3 * np.hypot(found["size_se"], printed_se)).all()


def test_two_by_two_size_power_and_efficiency():
    alternative = [[0.45, 0.55], [0.35, 0.65]]
    found = ordlr.compare_tests(alternative, [40, 20], null_probabilities=[0.35, 0.65])
    assert_allclose(
        found.loc["T(0)", ["size", "power"]].astype(float), [0.055480, 0.201609], atol=1e-6
    )  # recomputed
    gain = found["power"] - found["size"]
    assert_allclose(found["efficiency_g2"], gain / gain["T(0)"] - 1, atol=1e-12)
    assert_allclose(found["efficiency_x2"], gain / gain["S(1)"] - 1, atol=1e-12)
    alone = ordlr.power(alternative[::-1], [20, 40], direction="decreasing", lambda_=0)
    assert (alone.power, alone.se, alone.method) == (found.loc["T(0)", "power"], 0, "exact")


def test_classical_tests_and_undefined_statistics_by_brute_force():
    expected = dict.fromkeys(["chi2", "ranks"], 0.0)
    for first, second in np.ndindex(9, 8):
        if 0 < first + second < 15:
            chance = stats.binom.pmf(first, 8, 0.2) * stats.binom.pmf(second, 7, 0.7)
            table = [[8 - first, first], [7 - second, second]]
            samples = [np.repeat([0, 1], row) for row in table]
            ranks = stats.mannwhitneyu(*samples, False, "less", method="asymptotic")
            expected["chi2"] += chance * (stats.chi2_contingency(table, False).pvalue <= 0.05)
            expected["ranks"] += chance * (ranks.pvalue <= 0.05)
    found = ordlr.compare_tests([[0.8, 0.2], [0.3, 0.7]], [8, 7], statistics=[*expected, *"WHD"])
    assert_allclose(found["power"].iloc[:2], list(expected.values()))
    no_empty_cell = (1 - 0.8**8 - 0.2**8) * (1 - 0.3**7 - 0.7**7)
    nothing_to_compare = 0.8**8 * 0.3**7 + 0.2**8 * 0.7**7
    assert_allclose(found.loc["D", "power_undefined"], 1 - no_empty_cell - nothing_to_compare)


@pytest.mark.parametrize("order", ORDERS)
@rough
def test_simulation_estimates_the_enumerated_power(order):
    exact = ordlr.power(TREND, 5, order=order)
    drawn = ordlr.power(TREND, 5, order=order, method="simulation")
    assert (exact.method, drawn.method) == ("exact", "simulation")
    assert abs(drawn.power - exact.power) < 4 * drawn.se


@rough
def test_large_designs_use_the_law_of_the_expected_margins():
    probabilities = np.linspace(TREND[0], TREND[2], 5)
    found = ordlr.power(probabilities, 8)
    own_margins = simulated_power(probabilities, [8] * 5, 10_000)
    assert abs(found.power - own_margins) < 4 * np.sqrt(2) * found.se


def test_sample_size_is_confirmed_by_an_independent_simulation():
    found = ordlr.sample_size(TREND, 0.8, ratio=[2, 1, 1])
    assert_array_equal(found.nobs, found.nobs[1] * np.array([2, 1, 1]))
    assert found.power >= 0.8 > ordlr.power(TREND, found.nobs - [2, 1, 1]).power
    assert simulated_power(TREND, found.nobs, 20_000) == pytest.approx(0.8, abs=0.02)


def test_sample_size_of_two_proportions_is_the_textbook_one():
    z_alpha, z_power = stats.norm.isf(0.05), stats.norm.ppf(0.9)
    textbook = (z_alpha * np.sqrt(2 * 0.35 * 0.65) + z_power * np.sqrt(0.21 + 0.24)) ** 2 / 0.1**2
    found = ordlr.sample_size([[0.6, 0.4], [0.7, 0.3]], 0.9, direction="decreasing")
    assert_allclose(found.nobs, textbook, rtol=0.02)


def test_workers_and_progress_change_nothing(capsys):
    quiet = ordlr.power(TREND, 30)
    assert capsys.readouterr() == ("", "")
    assert ordlr.power(TREND, 30, n_jobs=2, progress=True).power == quiet.power
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ordlr.power(10 * TREND, 5), "sum to 1"),
        (lambda: ordlr.power([0.1, 0.3], 5), r"\[1 - p, p\]"),
        (lambda: ordlr.power(TREND, [5, 5]), "each of the 3 groups"),
        (lambda: ordlr.power(TREND, 5.5), "whole"),
        (lambda: ordlr.power(TREND, 500, method="exact"), "method='simulation'"),
        (lambda: ordlr.sample_size(TREND[::-1]), "no increasing shift"),
        (lambda: ordlr.sample_size(TREND, 0.01), "above alpha"),
        (
            lambda: ordlr.sample_size([[1, 0], [0, 1]], statistic="W", method="simulation"),
            "out of reach",
        ),
        (lambda: ordlr.compare_tests(TREND, 5, statistics=["wilcoxon"]), "'ranks'"),
        (lambda: ordlr.compare_tests(TREND, 5, null_probabilities=TREND), "same in every group"),
    ],
)
def test_bad_designs_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


RARE = [[0.99, 0.01], [0.9, 0.1]]


def test_an_asymptotic_plan_for_small_counts_warns_and_the_trend_plan_holds():
    with pytest.warns(ordlr.ApproximationWarning, match="statistic='trend'"):
        promised = ordlr.sample_size(RARE, ratio=[20, 1])
    assert ordlr.power(RARE, promised.nobs, statistic="trend").power < 0.7 < 0.8 <= promised.power
    plan = ordlr.sample_size(RARE, ratio=[20, 1], statistic="trend")
    assert plan.size <= 0.05 < 0.8 <= plan.power
    assert simulated_power(RARE, plan.nobs, 10_000, statistic="trend") == pytest.approx(
        plan.power, abs=0.015
    )


@pytest.mark.parametrize("two_sided", [False, True])
def test_the_power_of_the_trend_test_in_tiny_groups_is_fishers(two_sided):
    rates, expected = np.array([[0.2, 0.8], [0.5, 0.5]]), np.zeros(2)
    for events in np.ndindex(7, 7):
        table = [[6 - own, own] for own in events]
        tails = [stats.fisher_exact(table, side).pvalue for side in ("greater", "less")]
        pvalue = 2 * min(tails) if two_sided else tails[0]
        expected += (pvalue <= 0.05) * stats.binom.pmf(events, 6, rates).prod(axis=1)
    found = ordlr.power([[0.8, 0.2], [0.2, 0.8]], 6, statistic="trend", two_sided=two_sided)
    assert_allclose([found.power, found.size], expected)
    side_by_side = ordlr.compare_tests(
        [[0.8, 0.2], [0.2, 0.8]], 6, statistic="trend", two_sided=two_sided
    )
    assert_allclose(side_by_side.loc["trend", ["power", "size"]].astype(float), expected)


def test_the_simulated_power_of_permutations_is_that_of_the_test():
    found = ordlr.power(TREND, 9, statistic="trend", method="simulation", n_resamples=3000)
    assert (
        abs(found.power - simulated_power(TREND, [9] * 3, 3000, statistic="trend"))
        < 4 * np.sqrt(2) * found.se
    )


def test_hopes_that_contradict_the_order_warn():
    turning = [[0.8, 0.2], [0.4, 0.6], [0.6, 0.4]]
    with pytest.warns(ordlr.InputWarning, match="contradict"):
        rising = ordlr.power(turning, 40)
    assert ordlr.power(turning, 40, shape="umbrella", peak=1).power > rising.power


@pytest.mark.parametrize("options", [{"two_sided": True}, {"statistic": "trend", "lambda_": 0}])
def test_options_of_another_test_are_refused(options):
    with pytest.raises(ValueError, match="statistic='trend'"):
        ordlr.power(TREND, 30, **options)


CONTROL = [0.3, 0.25, 0.2, 0.15, 0.1]


def test_shifted_multiplies_the_odds_above_every_cut():
    assert_allclose(
        ordlr.shifted(CONTROL, 1.8), [CONTROL, [0.1923, 0.2121, 0.2206, 0.2083, 0.1667]], atol=5e-5
    )
    up_to = ordlr.shifted(CONTROL, [0.5, 3]).cumsum(axis=1)[:, :-1]
    assert_allclose((1 / up_to - 1) / (1 / up_to[0] - 1), np.outer([1, 0.5, 3], np.ones(4)))
    assert ordlr.shifted([0, 0.5, 0.5, 0], 2)[1].tolist() == pytest.approx([0, 1 / 3, 2 / 3, 0])


@pytest.mark.parametrize("arguments", [([30, 70], 2), (0.3, 2), (CONTROL, 0), (CONTROL, [])])
def test_shifted_refuses_what_is_no_plan(arguments):
    with pytest.raises(ValueError, match=r"probabilities|odds_ratios"):
        ordlr.shifted(*arguments)


def test_the_rank_tests_sample_size_is_whiteheads():
    plan = ordlr.sample_size(ordlr.shifted(CONTROL, 1.8), statistic="ranks", two_sided=True)
    assert plan.nobs.sum() == pytest.approx(285.4, rel=0.04)
    sentence = " ".join(str(plan).split())
    assert sentence.startswith(f"With 2 groups of {plan.nobs[0]} ({plan.nobs.sum()} in all), ")
    assert "the two-sided Wilcoxon rank test at the 5% level has power 0.80" in sentence
    assert "30%, 25%, 20%, 15% and 10%, with an odds ratio of 1.8 for a higher grade" in sentence


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_the_score_tests_power_is_that_of_cochran_and_armitage(direction):
    rates, n = np.array([0.2, 0.35, 0.6]), 12
    events = np.indices([n + 1] * 3).reshape(3, -1).T
    pooled = events.mean(axis=1) / n
    spread = np.sqrt(2 * n * pooled * (1 - pooled) * 3 * n / (3 * n - 1))
    rejects = (events[:, 2] - events[:, 0]) > stats.norm.isf(0.05) * spread
    expected = stats.binom.pmf(events, n, rates).prod(axis=1) @ rejects
    table = np.c_[1 - rates, rates][:: 1 if direction == "increasing" else -1]
    assert ordlr.power(table, n, statistic="scores", direction=direction).power == pytest.approx(
        expected
    )


def test_the_rank_tests_power_is_that_of_an_enumeration():
    # The two-sample paper's Table 4 prints .1865 for this design.
    first, second = np.meshgrid(np.arange(41), np.arange(21))
    chances = stats.binom.pmf(first, 40, 0.55) * stats.binom.pmf(second, 20, 0.65)
    events = first + second
    variance = 40 * 20 * events * (60 - events) / (60**2 * 59)
    rejects = second - events / 3 > stats.norm.isf(0.05) * np.sqrt(variance)
    found = ordlr.power([[0.45, 0.55], [0.35, 0.65]], [40, 20], statistic="ranks")
    assert_allclose([found.power, 0.1776], chances[rejects].sum(), atol=5e-5)
