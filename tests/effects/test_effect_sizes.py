"""Effect sizes and their intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable, Table2x2
from statsmodels.stats.proportion import proportion_confint

import ordlr
from tests.support import (
    ULCER,
    fit_dataset,
    fit_rates,
    fit_stroke,
    fit_table,
    long_frame,
    pairs,
    random_tables,
    rough,
)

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


def test_one_small_group_against_a_huge_one_has_wilsons_interval():
    for events in (0, 1):
        found = fit_table([[10**9, 1], [40 - events, events]]).effect_sizes("somers_d").iloc[0]
        upper = proportion_confint(events, 40, method="wilson")[1]
        assert_allclose(
            found["ci_upper"], upper, atol=0.06 * np.nan_to_num(found["std_err"]) + 1e-6
        )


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


def test_one_large_site_and_five_small_ones():
    sites = [
        [[100, 70, 30], [70, 70, 60]],
        [[3, 2, 1], [2, 2, 2]],
        [[2, 3, 1], [2, 2, 2]],
        [[3, 2, 1], [3, 1, 2]],
        [[2, 2, 2], [2, 3, 1]],
        [[4, 1, 1], [2, 2, 2]],
    ]
    found = fit_table(sites).effect_sizes().iloc[0]
    assert_allclose(found[["estimate", "ci_lower", "ci_upper"]], [0.597, 0.548, 0.645], atol=1e-3)


def test_in_centres_of_mixed_sizes_the_interval_agrees_with_van_elterens_test():
    sizes = np.repeat([[40], [30], [20], [9], [8], [6], [5], [4]], 2, axis=1)
    tables = np.random.default_rng(0).multinomial(
        sizes, [[0.4, 0.35, 0.25], [0.26, 0.35, 0.39]], (60, 8, 2)
    )
    fits = [fit_table(table) for table in tables]
    excludes = [results.effect_sizes()["ci_lower"].item() > 0.5 for results in fits]
    rejects = [results.test_ranks(strata="van_elteren").pvalue < 0.025 for results in fits]
    assert np.mean(excludes) > 0.6
    assert np.mean(np.equal(excludes, rejects)) > 0.9


def test_few_events_have_finite_limits():
    found = fit_rates([1, 3, 7], 100).effect_sizes("odds_ratio").loc["overall"]
    assert found["estimate"] == pytest.approx(3.56, abs=0.005)
    assert 1 < found["ci_lower"] < found["ci_upper"] < 20


@pytest.mark.parametrize("measure", ["win_odds", "win_ratio", "odds_ratio", "proportional_odds"])
@rough
def test_a_limit_is_infinite_only_when_the_estimate_is(measure):
    rng = np.random.default_rng(0)
    stratified = (rng.poisson(0.7, (4, 3, 3)) + np.eye(3) for _ in range(10))
    for table in (*random_tables(0, 30, kinds=("sparse", "dense")), *stratified):
        frame = fit_table(table).effect_sizes(measure).dropna(subset="estimate")
        assert (np.isinf(frame["ci_upper"]) == np.isinf(frame["estimate"])).all()
        assert ((frame["ci_lower"] == 0) == (frame["estimate"] == 0)).all()
        assert (frame["ci_lower"] < frame["ci_upper"]).all()


def test_a_weighted_case_control_sample_has_the_surveys_interval():
    cells = long_frame([[140, 80], [60, 120]]).assign(w=[200, 1, 200, 1])
    results = ordlr.OrderedLoglinear.from_formula("count ~ C(x) * C(y)", cells, weights="w").fit()
    for measure in ("odds_ratio", "proportional_odds"):
        found = results.effect_sizes(measure).iloc[0]
        # R's survey package, which has no allowance for each group's own mean.
        assert_allclose(found[["estimate", "ci_lower", "ci_upper"]], [3.5, 2.31, 5.31], rtol=0.01)


def test_pairs_that_never_change_have_tangos_interval():
    rows = pd.DataFrame([(k, x, k % 2) for k in range(30) for x in (0, 1)], columns=list("kxy"))
    results = ordlr.OrderedLoglinear.from_formula("~ C(x) * C(y)", rows, cluster="k").fit()
    upper = proportion_confint(0, 30, method="wilson")[1]
    assert_allclose(results.effect_sizes("somers_d").iloc[0, 2:], [-upper, upper], rtol=0.01)


def test_closely_paired_measurements_keep_their_narrow_interval():
    rng = np.random.default_rng(0)
    before = rng.normal(0, 10, 100)
    rows = pd.DataFrame({"before": before, "after": before + rng.normal(1, 1, 100)})
    found = ordlr.OrderedLoglinear.from_pairs(rows, list(rows)).fit().effect_sizes().iloc[0]
    assert (
        found["ci_upper"] - found["ci_lower"] < 1.1 * 2 * stats.t.isf(0.025, 99) * found["std_err"]
    )
