"""Measurements and very large tables get the rank test, and no limit on work costs a finding."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ordlr
from ordlr._math import work
from tests.support import SPARSE, fit_table, pairs, prose

SHIFTED = pd.DataFrame({"x": np.repeat([0, 1], 750), "y": np.r_[0:750, 150.5:900.5]})


def fit(data, formula="~ C(x) * C(y)", **options):
    model = ordlr.OrderedLoglinear.from_formula(formula, data, group="x", response="y", **options)
    return model.fit()


def readings(n_subjects, n_doses=4, rise=0.4):
    dose = np.arange(n_subjects) % n_doses
    return pd.DataFrame({"x": dose, "y": np.random.default_rng(0).normal(rise * dose)})


def test_two_arms_get_mann_and_whitneys_test():
    results = fit(SHIFTED)
    expected = stats.mannwhitneyu(SHIFTED["y"][750:], SHIFTED["y"][:750], use_continuity=False)
    assert_allclose(results.test_trend(two_sided=True).pvalue, expected.pvalue)
    assert "two-sided p = 9.8e-34" in prose(results.summary())
    assert results.test_ranks().note == ""
    assert_allclose(results.effect_sizes().iloc[0, 0], expected.statistic / 750**2)


def test_a_measurement_in_three_strata():
    data = pd.concat([SHIFTED.assign(s=k) for k in range(3)])
    results = fit(data, "~ C(s) * C(x) * C(y)")
    assert_allclose(results.effect_sizes().iloc[0, 0], fit(SHIFTED).effect_sizes().iloc[0, 0])
    assert tuple(results.test_trend()) == tuple(results.test_ranks(strata="van_elteren"))
    assert "Homogeneity is rejected" in prose(results.summary())


@pytest.mark.parametrize("formula", ["~ C(x) * C(y)", "~ C(x) + C(y) + x:y"])
def test_readings_that_rise_with_the_dose(formula):
    data = readings(400)
    results = fit(data, formula)
    expected = stats.kendalltau(data["x"], data["y"], alternative="greater").pvalue
    assert results.test_trend().pvalue == pytest.approx(expected)
    assert expected < 1e-6
    assert results.step_down().lowest_effective == 1
    text = prose(results.summary())
    assert "merges the 400 levels of y into 5" in text
    assert "consistent with the order" in text
    assert "quartiles" in results.plot_trend().axes[0].get_title()
    assert len(results.plot_fit().axes[0].get_legend().get_texts()) == 5
    plt.close("all")


def test_the_orders_fit_is_judged_at_the_quintiles():
    data = readings(400).assign(y=lambda d: d["y"] - 1.5 * (d["x"] == 3))
    binned = fit(data.assign(y=pd.qcut(data["y"], 5, labels=False)))
    test = fit(data).test_goodness_of_fit(method="auto")
    assert tuple(test) == pytest.approx(tuple(binned.test_goodness_of_fit(method="auto")))
    assert "does not fit" in prose(fit(data).summary())


def test_few_readings_get_the_exact_rank_test():
    data = readings(14, 2, 1.0)
    arms = [data["y"][data["x"] == arm] for arm in (1, 0)]
    test = fit(data).test_trend()
    assert test.method == "exact"
    assert_allclose(test.pvalue, stats.mannwhitneyu(*arms, alternative="greater").pvalue)


def test_sixteen_hundred_pairs():
    results = fit_table(pairs(300, 200, 1100))
    assert_allclose(results.effect_sizes("odds_ratio").iloc[0, 0], 1.5)
    exact = stats.binomtest(300, 500, alternative="greater").pvalue
    assert_allclose(results.test_trend().pvalue, exact)


def test_a_hundred_thousand_cells_need_no_parameters_and_are_saved():
    data = readings(25_000, rise=0.02)
    results = pickle.loads(pickle.dumps(fit(data)))
    expected = stats.kendalltau(data["x"], data["y"], alternative="greater").pvalue
    assert results.test_trend().pvalue == pytest.approx(expected)
    assert results.effect_sizes().notna().all(axis=None)
    assert "n = 25,000" in prose(results.summary())
    for member in (results.summary2, results.odds_ratios, results.contrasts):
        with pytest.raises(ValueError, match=r"up to 6,000 cells.*pd.qcut"):
            member()
    with pytest.raises(ValueError, match="A formula other than"):
        fit(data, "~ C(x) + C(y) + x:y")


def test_a_large_table_builds_its_design_on_demand():
    table = 1 + np.random.default_rng(0).poisson(3, (2, 501))
    results = pickle.loads(pickle.dumps(fit_table(table)))
    assert results.model.exog.shape == (1002, 1002)
    assert results.model.exog_names == results.params.index.tolist()
    assert_allclose(results.model.predict(results.params), results.fittedvalues)
    assert_allclose(results.t_test("group[T.1]").effect, results.params["group[T.1]"])


def test_two_responses_against_many_doses_keep_g_squared():
    events = np.random.default_rng(0).random(1000) < np.linspace(0.1, 0.15, 1000)
    results = fit_table(np.eye(2)[1 * events])
    rates = optimize.isotonic_regression(1.0 * events).x
    loglikes = [stats.bernoulli.logpmf(events, rate).sum() for rate in (rates, events.mean())]
    assert results.test_trend(n_resamples=199).statistic == pytest.approx(-2 * np.diff(loglikes)[0])


def test_a_stack_gives_each_table_its_own_method():
    rng = np.random.default_rng(0)
    stack = np.array([rng.poisson(mean, (2, 40)) for mean in (0.8, 30)])
    stacked = ordlr.order_test(stack, statistic="trend")
    for table, statistic in zip(stack, stacked.statistic, strict=True):
        assert ordlr.order_test(table, statistic="trend").statistic == pytest.approx(statistic)
    assert "1 table(s) are continuous" in stacked.note


STRONG = [[9, 3, 1, 0], [4, 6, 3, 1], [1, 3, 6, 4], [0, 1, 3, 9]]


def test_a_pvalue_at_the_floor_of_its_draws_is_printed_as_a_bound():
    results = fit_table(STRONG)
    assert "p-value <= 0.0001 (permutation)" in str(results.test_trend())
    assert "p-value <= 0.0002" in str(results.test_trend(two_sided=True))
    assert "permutation p <= 1.0e-04" in prose(results.summary())
    assert "<=1.0e-04" in str(results.step_down())
    assert "upper bound" in results.summary_frame()["note"].item()
    assert "upper bound" in ordlr.order_test([STRONG] * 2, statistic="trend").note
    assert "<=" in str(pickle.loads(pickle.dumps(results.test_trend())))


def test_no_budget_changes_a_statistic_or_hides_a_finding(monkeypatch):
    tables = [STRONG, SPARSE, [STRONG] * 3, pairs(30, 10, 5)]
    before = [fit_table(table).test_trend() for table in tables]
    monkeypatch.setattr(work, "glance_cost", lambda n_cells: 1e12)
    for table, usual in zip(tables, before, strict=True):
        starved = fit_table(table).test_trend()
        assert starved.statistic == usual.statistic
        assert starved.pvalue <= usual.pvalue + 4 * starved.pvalue_se + 1e-4
