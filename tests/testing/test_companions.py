"""The pooled, rank, score and unordered tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable, Table

import ordlr
from tests.support import (
    CENTRES,
    LINEAR,
    ULCER,
    fit_formula,
    fit_rates,
    fit_stroke,
    fit_table,
    pairs,
)


@pytest.mark.parametrize(
    ("fit", "statistic", "pvalue"),  # recomputed
    [
        (lambda: fit_table(pairs(30, 20, 10)), 2, 0.078650),
        (lambda: fit_table(CENTRES), 10.0977, 0.001840),
        (lambda: fit_table(ULCER, "stochastic"), 8.5862, 0.018268),
        (fit_stroke, 24.0713, 8.96e-6),
    ],
)
def test_pooled(fit, statistic, pvalue):
    test = fit().test_pooled()
    assert_allclose(test.statistic, statistic, atol=1e-4)
    assert_allclose(test.pvalue, pvalue, rtol=3e-4)


def test_pooled_in_two_by_two_strata_is_cochran_mantel_haenszel():
    strata = np.random.default_rng(0).poisson([[9, 6], [6, 8]], (7, 2, 2))
    expected = StratifiedTable(list(strata)).test_null_odds()
    assert_allclose(
        tuple(fit_table(strata).test_pooled(two_sided=True)), [expected.statistic, expected.pvalue]
    )


def test_pooled_is_the_best_mantel_test_even_with_levels_never_compared():
    strata = np.array([[[9, 5, 2], [6, 6, 5], [0, 0, 0]], [[0, 0, 0], [8, 7, 0], [5, 11, 0]]]) * 3
    results, rng = fit_table(strata), np.random.default_rng(0)
    best = max(results.test_scores(*np.sort(rng.random((2, 3)))).statistic ** 2 for _ in range(150))
    assert 0.97 * results.test_pooled().statistic < best <= results.test_pooled().statistic


def test_van_elterens_weights_let_small_centres_speak():
    results = fit_table(CENTRES)
    usual, released = results.test_ranks(strata="van_elteren"), results.test_ranks()
    assert_allclose([usual.statistic, released.pvalue], [3.023684, 0.33], atol=5e-4)  # R's coin
    assert "van Elteren's weights" in str(usual)
    assert "weighted by their pairs" in str(released)
    assert results.test_ranks(strata="van_elteren", two_sided=True).pvalue == 2 * usual.pvalue


def test_scores_agree_with_coin_and_statsmodels():
    assert_allclose(fit_table(CENTRES).test_scores().statistic, 3.086382, atol=1e-6)
    assert_allclose(fit_table(ULCER).test_scores().statistic, 2.493392, atol=1e-6)
    doses, grades = np.array([0, 1, 5, 25]), np.array([0, 1, 4])
    expected = Table(ULCER).test_ordinal_association(doses, grades)
    for results, scores in (
        (fit_table(ULCER), (doses, grades)),
        (fit_table(pd.DataFrame(ULCER, doses, grades)), ()),
        (fit_table(ULCER), (dict(enumerate(doses)), pd.Series(grades[::-1], [2, 1, 0]))),
    ):
        assert_allclose(
            tuple(results.test_scores(*scores, two_sided=True)), [expected.zscore, expected.pvalue]
        )
    falling = fit_table(ULCER, direction="decreasing").test_scores(doses, grades)
    assert_allclose(falling.statistic, -expected.zscore)


@pytest.mark.parametrize("scores", [[1, 2], [1, 1, 1, 1], [0, 1, 2, np.nan], {"A": 1}])
def test_bad_scores_are_refused(scores):
    with pytest.raises(ValueError, match="group_scores needs a finite number for each of the 4"):
        fit_table(ULCER).test_scores(scores)


def test_unordered_is_the_g_test_within_the_formula():
    expected = stats.chi2_contingency(ULCER, lambda_="log-likelihood")
    assert_allclose(tuple(fit_table(ULCER).test_unordered()), expected[:2])
    linear = fit_formula(LINEAR, ULCER).test_unordered()
    assert_allclose(tuple(linear), [6.288440, 2 * 0.006076], atol=2e-6)  # recomputed


@pytest.mark.parametrize("test", [lambda r: r.test_pooled(), lambda r: r.test_scores([0, 1, 100])])
def test_rare_events_in_a_small_group_warn(test):
    with pytest.warns(ordlr.ApproximationWarning, match="test_trend"):
        assert test(fit_rates([10, 10, 1], [5000, 5000, 10])).pvalue < 1e-6


def test_a_two_sided_score_test_keeps_each_doses_own_score():
    events, sizes, doses = np.array([12, 9, 8, 2]), np.full(4, 40), [0, 1, 10, 100]
    found = fit_table(np.c_[sizes - events, events]).test_scores(doses, two_sided=True)
    by_subject = np.repeat(doses, sizes), np.concatenate([np.arange(40) < e for e in events])
    z = stats.pearsonr(by_subject[0], 1.0 * by_subject[1]).statistic * np.sqrt(sizes.sum() - 1)
    assert_allclose([found.statistic, found.pvalue], [z, 2 * stats.norm.cdf(z)])
