"""The recommended test, and the warnings of the tests that it replaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.feature_selection import SelectFdr

import ordlr
from ordlr import ApproximationWarning
from tests.support import (
    COMMON,
    ORDERS,
    SPARSE,
    ULCER,
    fit_dataset,
    fit_formula,
    fit_table,
    pairs,
    prose,
    rough,
)

STRAY = 30 * np.eye(5) + np.eye(5, k=4)
TINY_STRAY = [[0, 0, 1], [6, 0, 0], [0, 5, 0]]
RARE = [[4990, 10], [4990, 10], [9, 1]]
MALFORMATION = [[17066, 48], [14464, 38], [788, 5], [163, 2]]


def single_doses(rng, n_doses=3000, n_events=30):
    return np.eye(2)[rng.permutation(np.arange(n_doses) < n_events).astype(int)]


@pytest.mark.parametrize("order", ORDERS)
def test_a_well_filled_table_gets_t(order):
    results = fit_table(ULCER, order)
    test = results.test_trend()
    assert tuple(test) == tuple(results.test_homogeneity())
    assert (test.method, test.note) == ("asymptotic", "")
    assert "no expected count is small" in str(test)


def test_a_stray_observation_does_not_hide_a_trend():
    results = fit_table(STRAY)
    test = results.test_trend()
    assert_allclose(test.statistic, 450.6825, atol=1e-4)  # recomputed
    assert test.pvalue < 1e-80
    assert "stray" in test.note
    assert "Homogeneity is rejected" in prose(results.summary())


@pytest.mark.parametrize(
    ("table", "statistic", "pvalue"),  # recomputed
    [(TINY_STRAY, 10.8939, 1 / 132), (RARE, 5.9163, 0.033741), (MALFORMATION, 5.4057, 0.035352)],
)
def test_small_counts_get_the_exact_g_squared(table, statistic, pvalue):
    test = fit_table(table).test_trend()
    assert_allclose(test.statistic, statistic, atol=1e-4)
    assert_allclose(test.pvalue, pvalue, atol=1e-6)
    assert test.method == "exact"
    assert "as small as" in test.note
    # A stack is fitted by another solver, which rounds in its own way.
    assert_allclose(tuple(ordlr.order_test(table, statistic="trend")), tuple(test), rtol=1e-12)


@pytest.mark.parametrize(
    ("table", "value"), [(STRAY, -1216.725), (TINY_STRAY, -1.169), (RARE, 20.832)]
)
def test_t_keeps_its_numbers_and_warns(table, value):
    results = fit_table(table)
    for test in (results.test_homogeneity, lambda: ordlr.order_test([table, table])):
        with pytest.warns(ApproximationWarning, match="test_trend") as caught:
            found = test()
        assert_allclose(found.statistic, value, atol=1e-3)
        assert "test_trend" in found.note
        assert caught[0].filename == __file__
    with pytest.warns(ApproximationWarning):
        results.divergence_tests()


@pytest.mark.parametrize("name", ["ulcer", "healing", "malformation", "mobility"])
def test_the_papers_tables_stay_silent(name):
    results = fit_dataset(name)
    results.divergence_tests()
    kinds = (
        "homogeneity",
        "goodness_of_fit",
        "strict_order",
        "pooled",
        "unordered",
    )
    assert not results.test_ranks().note
    results.test_scores()
    notes = [getattr(results, f"test_{kind}")().note for kind in kinds]
    assert all("small" in note for note in notes) == (name == "malformation")


def test_rare_events_in_single_doses():
    stack = np.array([single_doses(np.random.default_rng(seed)) for seed in range(200)])
    with pytest.warns(ApproximationWarning):
        assert np.mean(ordlr.order_test(stack).pvalue <= 0.05) > 0.6
    assert np.mean(ordlr.order_test(stack, statistic="trend").pvalue <= 0.05) < 0.05 + 3 * 0.0154


@pytest.mark.parametrize(("up", "down", "tied"), [(50, 50, 0), (30, 20, 10), (9, 2, 4)])
def test_matched_pairs_get_mcnemars_exact_test(up, down, tied):
    test = fit_table(pairs(up, down, tied)).test_trend()
    assert_allclose(test.pvalue, stats.binomtest(up, up + down, alternative="greater").pvalue)


@pytest.mark.parametrize("method", ["asymptotic", "bootstrap"])
def test_tests_that_estimate_each_small_stratum_warn(method):
    with pytest.warns(ApproximationWarning, match="test_pooled"):
        test = fit_table(pairs(50, 50, 0)).test_homogeneity(method=method, n_resamples=499)
    assert test.pvalue < 0.01


def test_nothing_rests_on_a_common_association_in_pairs():
    with pytest.warns(ApproximationWarning, match="squared"):
        results = fit_formula(COMMON, pairs(30, 20, 10))
    for member in (
        results.odds_ratios,
        results.contrasts,
        results.test_goodness_of_fit,
        lambda: results.params,
    ):
        with pytest.warns(ApproximationWarning):
            member()
    test = results.test_trend()
    assert abs(test.pvalue - 0.1013) < 4 * test.pvalue_se  # McNemar's exact test
    text = prose(results.summary())
    assert "Homogeneity is not rejected" in text
    assert "0 two-sided, 0 one-sided" in text
    assert "for x 1 against x 0, is 1.500" in text
    assert "not fit" not in text


def test_drawn_strata_sums_estimate_the_permutation_pvalue():
    results = fit_table(np.random.default_rng(0).poisson(1.2, (25, 3, 2)))
    test, slow = (
        results.test_trend(),
        results.test_homogeneity(lambda_=0, method="permutation", n_resamples=3999),
    )
    assert test.method == "permutation"
    assert abs(test.pvalue - slow.pvalue) < 4 * np.hypot(test.pvalue_se, slow.pvalue_se)


@pytest.mark.parametrize("table", [ULCER, SPARSE, RARE])
def test_two_sided_doubles_the_smaller_pvalue(table):
    up, down = (fit_table(table, direction=way) for way in ("increasing", "decreasing"))
    expected = 2 * min(up.test_trend().pvalue, down.test_trend().pvalue)
    assert_allclose([own.test_trend(two_sided=True).pvalue for own in (up, down)], expected)
    assert "two-sided" in str(down.test_trend(two_sided=True))


def test_an_exact_one_in_twenty_is_significant():
    results = fit_table([[3, 0], [0, 3]])
    assert results.test_trend().pvalue == results.test_homogeneity(method="exact").pvalue == 0.05
    assert "Homogeneity is rejected" in prose(results.summary())


def test_early_stopping_is_repeatable_and_within_its_error():
    results = fit_table(np.random.default_rng(3).poisson(3, (4, 4)))
    test, full = (
        results.test_trend(),
        results.test_homogeneity(lambda_=0, method="permutation", rng=1),
    )
    assert test.pvalue_se > full.pvalue_se
    assert abs(test.pvalue - full.pvalue) < 4 * np.hypot(test.pvalue_se, full.pvalue_se)
    assert test.pvalue == results.test_trend(n_jobs=2).pvalue != results.test_trend(rng=1).pvalue


@pytest.mark.parametrize("order", ORDERS)
def test_a_stack_follows_the_same_rule(order):
    rng = np.random.default_rng(1)
    stack = np.concatenate(
        [rng.poisson(mean, (4, 3, 3)) for mean in (0.8, 3.5, 30)] + [[TINY_STRAY]]
    )
    found = ordlr.order_test(stack, order, statistic="trend", two_sided=True)
    for table, statistic, pvalue, se in zip(stack, *found, found.pvalue_se, strict=True):
        own = ordlr.order_test(table, order, statistic="trend", two_sided=True)
        assert abs(pvalue - own.pvalue) <= 4 * np.hypot(se, own.pvalue_se) + 1e-9 + 0.1 * (
            own.pvalue > 0.8
        )
        assert pvalue > 0.5 or statistic == pytest.approx(own.statistic)
    assert found.method == "mixed"


def test_power_does_not_fall_as_the_sample_grows():
    rng, strays = np.random.default_rng(0), 0.99 * np.eye(4) + 0.0025
    stacks = [rng.multinomial([size] * 4, strays, (40, 4)) for size in (5, 30, 300)]
    assert all(
        (ordlr.order_test(stack, statistic="trend").pvalue <= 0.05).all() for stack in stacks
    )


def test_screening_keeps_a_nearly_perfect_feature_and_drops_noise():
    rng = np.random.default_rng(0)
    y = np.repeat(np.arange(5), 30)
    scores, pvalues = ordlr.order_score(
        np.column_stack([np.append(y, 0), rng.integers(0, 5, 151)]), np.append(y, 4)
    )
    assert scores[0] > 400
    assert pvalues[0] < 1e-50
    rare = np.arange(2000) < 10
    features = np.column_stack([rare | (rng.random(2000) < 0.002), rng.random((2000, 600)) < 0.004])
    assert np.flatnonzero(
        SelectFdr(ordlr.order_score).fit(features, rare).get_support()
    ).tolist() == [0]


@pytest.mark.parametrize("order", ["hazard_rate", "stochastic"])
def test_the_strict_order_test_holds_its_size(order):
    size = 0.0
    for first in range(76, 101):
        for second in range(max(first // 5, 16), 21):
            if first + second < 120:
                test = fit_table(
                    [[100 - first, first], [20 - second, second]], order
                ).test_strict_order()
                size += (test.pvalue <= 0.05) * stats.binom.pmf(
                    [first, second], [100, 20], 0.9
                ).prod()
    assert size <= 0.05


@rough
def test_the_automatic_goodness_of_fit_is_not_fooled_by_modest_counts():
    stack = stats.random_table.rvs([100] * 20, [100] * 20, size=40, random_state=0)
    fits = [fit_table(table, "hazard_rate") for table in stack]
    doubted = [results for results in fits if results.test_goodness_of_fit().pvalue <= 0.05]
    kept = [results.test_goodness_of_fit(method="auto", n_resamples=499) for results in doubted]
    assert {test.method for test in kept} == {"permutation"}
    assert sum(test.pvalue <= 0.05 for test in kept) < len(doubted)
    assert "conservative" not in prose(doubted[0].summary())


def test_the_automatic_goodness_of_fit_is_asymptotic_in_large_samples():
    results = fit_table(ULCER)
    assert tuple(results.test_goodness_of_fit(method="auto")) == tuple(
        results.test_goodness_of_fit()
    )
    with pytest.raises(ValueError, match="reference='null'"):
        results.test_goodness_of_fit(method="auto", reference="local")


def test_tests_stack_as_frames():
    frame = fit_table(ULCER).test_trend().to_frame()
    assert_allclose(frame[["statistic", "pvalue"]], [[8.5262, 0.0188]], atol=1e-4)  # printed
    stacked = ordlr.order_test(np.broadcast_to(ULCER, (2, 3, 4, 3))).to_frame()
    assert stacked.loc[(1, 2), "pvalue"] == pytest.approx(frame["pvalue"].item())


def test_a_large_quiet_control_does_not_make_small_groups_misfit():
    results = fit_table([[998, 2], [3, 7], [6, 4], [6, 4]])
    assert results.test_goodness_of_fit(method="exact").pvalue < 0.05  # it supposes homogeneity
    # The misfit lies among the small groups, where 7, 4 and 4 of 10 are unremarkable.
    assert stats.chi2_contingency(results.observed[1:]).pvalue > 0.3
    assert results.test_goodness_of_fit(method="auto").pvalue > 0.3
    assert "consistent with the order" in prose(results.summary())
