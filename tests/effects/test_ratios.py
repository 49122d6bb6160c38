"""Proportional odds, the ratios at each cut, and margins."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.stats.contingency_tables import StratifiedTable, Table2x2

import ordlr
from tests.support import (
    SPARSE,
    ULCER,
    fit_dataset,
    fit_stroke,
    fit_table,
    long_frame,
    pairs,
    subjects,
    survey,
)

LIMITS = ["estimate", "ci_lower", "ci_upper"]
M = ordlr.OrderedLoglinear


def stroke_added_up():
    return fit_table(
        fit_stroke().observed.groupby(level=1, sort=False).sum(), direction="decreasing"
    )


def test_the_reference_figures():
    ulcer, healing, stroke = fit_dataset("ulcer"), fit_dataset("healing"), stroke_added_up()
    found = ulcer.effect_sizes("proportional_odds")
    assert list(found.index) == ["B vs A", "C vs A", "D vs A"]
    assert_allclose(found["estimate"], [1.0082, 1.5362, 1.8218], atol=5e-5)
    for results, expected in ((healing, [2.932, 1.175, 7.314]), (stroke, [1.1848, 1.057, 1.327])):
        assert_allclose(results.effect_sizes("proportional_odds")[LIMITS], [expected], atol=6e-4)
    for results, deviance, df in ((ulcer, 3.5637, 3), (healing, 0.5553, 2), (stroke, 32.953, 5)):
        assert_allclose(
            tuple(results.test_proportional_odds()), [deviance, stats.chi2.sf(deviance, df)], 1e-4
        )
    by_cut = stroke.effect_sizes("odds_ratio", by_cut=True)["estimate"]
    assert_allclose(by_cut, [1.483, 1.325, 1.240, 1.131, 0.877, 0.834], atol=5e-4)


@pytest.mark.parametrize("table", [ULCER, SPARSE[1:], [[3, 0, 1, 2], [1, 0, 4, 2], [0, 0, 2, 5]]])
def test_proportional_odds_is_statsmodels_ordered_logit(table):
    rows = subjects(long_frame(table))
    dummies = pd.get_dummies(rows["x"], drop_first=True, dtype=float)
    logit = OrderedModel(rows["y"], dummies, distr="logit").fit(method="newton", disp=False)
    expected = np.exp(np.column_stack([logit.params, logit.conf_int()]))[: dummies.shape[1]]
    assert_allclose(fit_table(table).effect_sizes("proportional_odds")[LIMITS], expected, 1e-3)


def test_with_strata_and_two_responses_it_is_a_logistic_regression():
    rows = subjects(long_frame(np.random.default_rng(0).poisson(12, (3, 2, 2))))
    logit = sm.Logit.from_formula("y ~ C(s) + x", rows).fit(disp=False)
    results = M.from_formula("~ C(s) * C(x) * C(y)", rows, group="x", response="y").fit()
    expected = np.exp([logit.params["x"], *logit.conf_int().loc["x"]])
    assert_allclose(results.effect_sizes("proportional_odds")[LIMITS], [expected], 1e-6)
    assert results.test_proportional_odds().pvalue == 1


def test_under_a_design_it_has_the_cluster_robust_error():
    rows = survey(n_responses=2).assign(site=lambda d: 2 * d["region"] + d["psu"])
    robust = {"groups": rows["site"], "use_correction": False}
    logit = sm.Logit.from_formula("y ~ C(x)", rows).fit(
        disp=False, cov_type="cluster", cov_kwds=robust
    )
    found = (
        M.from_formula("~ C(x) * C(y)", rows, cluster="site")
        .fit()
        .effect_sizes("proportional_odds")
    )
    assert_allclose(np.log(found["estimate"]), logit.params[1:], 1e-6)
    assert_allclose(found["std_err"] / found["estimate"], logit.bse[1:] * np.sqrt(24 / 23), 1e-6)


def test_copying_subjects_within_clusters_adds_no_evidence_against_one_ratio():
    once = subjects(long_frame([[60, 30, 20], [30, 60, 20]])).rename_axis("id").reset_index()
    plain = M.from_formula("~ C(x) * C(y)", once).fit().test_proportional_odds().pvalue
    copied = M.from_formula("~ C(x) * C(y)", pd.concat([once] * 3), cluster="id").fit()
    assert_allclose(*stats.norm.isf([copied.test_proportional_odds().pvalue, plain]), rtol=0.08)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + age"])
def test_the_scale_of_one_groups_weights_is_no_evidence_about_one_ratio(formula):
    people = subjects(long_frame([[50, 20, 14, 1], [70, 45, 35, 8]]))
    rng = np.random.default_rng(0)
    people["weight"] = rng.lognormal(0, 0.5, len(people))
    people["age"] = rng.normal(50, 10, len(people))
    heavy = people.assign(weight=people["weight"] * np.where(people["x"] == 0, 12, 1))
    even, uneven = (
        ordlr.trend(formula, data, weights="weight").test_proportional_odds().pvalue
        for data in (people, heavy)
    )
    # Covariates are standardised to the weighted population, which the scale does change.
    assert_allclose(uneven, even, rtol=0.1 if "age" in formula else 1e-6)


def test_groups_that_do_not_overlap_leave_the_others_their_estimates():
    found = fit_table([[5, 4, 0], [3, 6, 0], [0, 2, 7]]).effect_sizes("proportional_odds")
    assert_allclose(found["estimate"], [5 * 6 / (4 * 3), np.inf])
    assert 1 < found["ci_lower"].iloc[1] < np.inf


def test_small_strata_bias_proportional_odds_and_it_says_so():
    results = fit_table(pairs(30, 10, 10))
    with pytest.warns(ordlr.ApproximationWarning, match="odds_ratio"):
        found = results.effect_sizes("proportional_odds")
    assert found["estimate"].item() == pytest.approx(3**2)
    assert results.effect_sizes("odds_ratio")["estimate"].item() == pytest.approx(3)


def test_the_test_of_one_ratio_holds_its_size_in_small_tables():
    tables = np.random.default_rng(0).multinomial([15] * 3, [1 / 7] * 7, (200, 3))
    assert np.mean([fit_table(t).test_proportional_odds().pvalue <= 0.05 for t in tables]) < 0.08


def test_the_ratios_at_each_cut_are_those_of_its_two_by_two_table():
    results = fit_dataset("ulcer")
    odds, risks = (results.effect_sizes(m, by_cut=True) for m in ("odds_ratio", "risk_ratio"))
    assert odds.index.names == ["operation", "side_effects above"]
    table = Table2x2([[16, 91], [7, 89]])
    row = "D vs A", "Slight"
    assert_allclose(odds.loc[row, LIMITS], [table.oddsratio, *table.oddsratio_confint()])
    assert_allclose(risks.loc[row, LIMITS], [table.riskratio, *table.riskratio_confint()])


def test_the_risk_ratio_of_strata_is_mantel_and_haenszels():
    strata = np.random.default_rng(0).poisson([[20, 5], [15, 9]], (6, 2, 2))
    expected = StratifiedTable(list(strata[:, ::-1, ::-1].astype(float))).riskratio_pooled
    assert fit_table(strata).effect_sizes("risk_ratio")["estimate"].item() == pytest.approx(
        expected
    )
    assert fit_table(strata).effect_sizes("risk_ratio", by_stratum=True, by_cut=True).shape == (
        6,
        4,
    )


def test_a_risk_ratio_needs_a_cut():
    with pytest.raises(ValueError, match="by_cut=True"):
        fit_table(ULCER).effect_sizes("risk_ratio")


@pytest.mark.parametrize("measure", ["superiority", "somers_d", "odds_ratio", "proportional_odds"])
@pytest.mark.parametrize("table", [ULCER[:2], [[19, 1, 0], [17, 2, 1]], [[8, 2], [300, 90]]])
@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_a_margins_pvalue_agrees_with_the_interval(measure, table, alpha):
    results = fit_table(table)
    _, _, lower, upper = results.effect_sizes(measure, alpha=alpha).iloc[0]
    for margin in ((lower, np.inf), (-np.inf, upper), (lower, upper)):
        pvalue = results.effect_sizes(measure, margin=margin)["pvalue"].item()
        assert pvalue == pytest.approx(alpha / 2)


def test_a_single_margin_rules_out_its_own_side_of_no_effect():
    results = fit_table([[500, 100], [498, 102]])
    log_ratio, error = (
        np.log(500 * 102 / (100 * 498)),
        np.sqrt(1 / 500 + 1 / 100 + 1 / 498 + 1 / 102),
    )
    for margin, claim in ((0.7, "above 0.7"), (1.5, "below 1.5")):
        found = results.effect_sizes("odds_ratio", margin=margin)
        assert found["pvalue"].item() == pytest.approx(
            stats.norm.sf(abs(np.log(margin) - log_ratio) / error)
        )
        assert claim in found.attrs["note"]
    assert results.effect_sizes("odds_ratio", margin=(1.5, 2))["pvalue"].item() > 0.5


@pytest.mark.parametrize("margin", [1.25, -0.1, (0.6, 0.4), (0.4, 0.5, 0.6), np.nan, (0, 1), True])
def test_a_margin_off_the_measures_scale_is_refused(margin):
    with pytest.raises(ValueError, match="margin must be"):
        fit_table(ULCER).effect_sizes(margin=margin)


def test_a_slight_bias_is_warned_of_once_the_strata_are_many():
    stratum = [[5, 3, 2], [1, 3, 6]]
    fit_table([stratum] * 6).effect_sizes("proportional_odds")
    with pytest.warns(ordlr.ApproximationWarning, match="biased"):
        fit_table([stratum] * 100).effect_sizes("proportional_odds")
