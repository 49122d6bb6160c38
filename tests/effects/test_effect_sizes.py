"""Effect sizes and their intervals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable, Table2x2
from statsmodels.stats.proportion import confint_proportions_2indep

from tests.support import ULCER, fit_dataset, fit_stroke, fit_table, pairs

MEASURES = ("superiority", "win_odds", "win_ratio", "somers_d", "gamma", "odds_ratio")


def by_definition(table, measure):
    """Count the pairs of subjects of an (I, J) table."""
    groups, responses = np.indices(table.shape).reshape(2, -1)
    weights = np.outer(table, table) * np.less.outer(groups, groups)
    steps = -np.subtract.outer(responses, responses)
    won, lost, tied = (
        weights[steps * sign > 0].sum() if sign else weights[steps == 0].sum()
        for sign in (1, -1, 0)
    )
    return {
        "superiority": (won + tied / 2) / (won + lost + tied),
        "win_odds": (won + tied / 2) / (lost + tied / 2),
        "win_ratio": won / lost,
        "somers_d": (won - lost) / (won + lost + tied),
        "gamma": (won - lost) / (won + lost),
        "odds_ratio": (weights * steps.clip(0)).sum() / (weights * (-steps).clip(0)).sum(),
    }[measure]


def test_ulcer():
    frame = fit_dataset("ulcer").effect_sizes()
    assert list(frame.index) == ["B vs A", "C vs A", "D vs A", "overall"]
    recomputed = [
        [0.50095, 0.03452, 0.4337, 0.5682],
        [0.55672, 0.03499, 0.4875, 0.6238],
        [0.57890, 0.03526, 0.5087, 0.6461],
    ]
    assert_allclose(frame.iloc[:3], recomputed, atol=5e-5)
    assert_allclose(
        fit_table(ULCER).effect_sizes("somers_d").loc["overall", "estimate"],
        stats.somersd(ULCER).statistic,
    )


def test_stroke():
    results = fit_stroke()
    recomputed = [[0.56419, 0.03194], [0.54042, 0.02303], [0.53717, 0.01414], [0.49539, 0.01706]]
    assert_allclose(results.effect_sizes(by_stratum=True).iloc[:, :2], recomputed, atol=5e-6)
    assert_allclose(results.effect_sizes().iloc[:, :2], [[0.527269, 0.009407]], atol=5e-7)
    odds = results.effect_sizes("win_odds", by_stratum=True).loc[("0-90", "Placebo vs Alteplase")]
    assert_allclose(
        1 / odds[["estimate", "ci_upper", "ci_lower"]], [0.772, 0.599, 0.996], atol=5e-4
    )  # genodds


@pytest.mark.parametrize("measure", MEASURES)
def test_estimates_and_errors_follow_the_definitions(measure):
    table = ULCER.astype(float)
    found = fit_table(table).effect_sizes(measure, against="previous")
    expected = [by_definition(table[k : k + 2], measure) for k in range(3)] + [
        by_definition(table, measure)
    ]
    assert_allclose(found["estimate"], expected)
    moves = 1e-4 * np.eye(table.size).reshape(-1, *table.shape)
    slopes = (
        np.reshape(
            [by_definition(table + m, measure) - by_definition(table - m, measure) for m in moves],
            table.shape,
        )
        / 2e-4
    )
    slopes -= (slopes * table).sum(axis=1, keepdims=True) / table.sum(axis=1, keepdims=True)
    assert_allclose(found.loc["overall", "std_err"], np.sqrt((slopes**2 * table).sum()), rtol=1e-6)
    turned = fit_table(table[::-1], direction="decreasing").effect_sizes(
        measure, against="previous"
    )
    assert_allclose(turned.iloc[[2, 1, 0, 3]], found)


@pytest.mark.parametrize(
    "strata", [pairs(30, 20, 10), np.random.default_rng(0).poisson(4, (9, 2, 2))]
)
def test_the_odds_ratio_is_mantel_and_haenszels(strata):
    expected = StratifiedTable(list(strata.astype(float)))
    found = fit_table(strata).effect_sizes("odds_ratio").iloc[0]
    assert_allclose(
        found[["estimate", "ci_lower", "ci_upper"]],
        [expected.oddsratio_pooled, *expected.oddsratio_pooled_confint()],
    )


@pytest.mark.parametrize("measure", ["odds_ratio", "win_ratio"])
def test_one_two_by_two_table_has_woolfs_interval(measure):
    table = [[12, 5], [6, 11]]
    assert_allclose(
        fit_table(table).effect_sizes(measure).iloc[0, 2:], Table2x2(table).oddsratio_confint()
    )


def test_under_separation_the_interval_is_newcombes():
    found = fit_table([[10, 0], [0, 14]]).effect_sizes("somers_d").iloc[0]
    expected = confint_proportions_2indep(14, 14, 0, 10, method="newcomb")
    assert_allclose(found[["ci_lower", "ci_upper"]], expected, atol=1e-9)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("table", [[[6, 4, 0, 0], [0, 0, 3, 7]], pairs(8, 0, 0)])
def test_complete_separation_keeps_an_interval(measure, table):
    frame = fit_table(table).effect_sizes(measure)
    estimate, error, lower, upper = frame.iloc[0]
    neutral = {"superiority": 0.5, "somers_d": 0, "gamma": 0}.get(measure, 1)
    assert neutral < lower < estimate == upper
    assert np.isnan(error)
    assert "score type" in frame.attrs["note"]


def test_pairs_take_the_variance_between_them():
    scores = np.repeat([1, 0, 0.5], [30, 20, 10])
    assert_allclose(
        fit_table(pairs(30, 20, 10)).effect_sizes().iloc[0, :2], [scores.mean(), stats.sem(scores)]
    )


def test_an_effect_without_pairs_is_nan_with_a_reason():
    frame = fit_table([[5, 0], [5, 0], [1, 4]]).effect_sizes("win_ratio")
    assert frame.iloc[0].isna().all()
    assert "no pair" in frame.attrs["note"]


@pytest.mark.parametrize("options", [{"measure": "risk"}, {"against": "last"}, {"alpha": 5}])
def test_bad_arguments_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit_table(ULCER).effect_sizes(**options)
