"""A reference group, tests of interaction, and tables of subgroups."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.contingency_tables import StratifiedTable

import ordlr
from tests.support import ULCER, fit_rates, fit_stroke, fit_table, long_frame, survey, trial

LIMITS = ["estimate", "ci_lower", "ci_upper"]


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_a_reference_fixes_the_effects_way_round(direction):
    found = fit_rates([40, 20], 200, direction=direction).effect_sizes("odds_ratio", reference=0)
    assert found.loc["1 vs 0", "estimate"] == pytest.approx((20 / 180) / (40 / 160))


def test_a_middle_reference_has_a_row_for_each_other_group():
    results = fit_table(ULCER)
    found = results.effect_sizes("win_odds", reference=2)
    assert list(found.index) == ["0 vs 2", "1 vs 2", "3 vs 2"]
    against_first = results.effect_sizes("win_odds").loc["2 vs 0", LIMITS].to_numpy(float)
    assert_allclose(found.loc["0 vs 2", LIMITS], 1 / against_first[[0, 2, 1]])


def test_a_margin_on_a_turned_effect_shows_the_way_to_the_usual_one():
    results = fit_rates([40, 20], 200, direction="decreasing")
    with pytest.warns(ordlr.InputWarning, match="reference=0"):
        turned = results.effect_sizes("risk_ratio", margin=1.25).iloc[0]
    assert turned["estimate"] == pytest.approx(2)
    meant = results.effect_sizes("risk_ratio", margin=1.25, reference=0).iloc[0]
    assert meant["estimate"] == pytest.approx(0.5)
    assert meant["pvalue"] < 0.001


@pytest.mark.parametrize(
    ("options", "message"),
    [({"reference": 9}, "one of the levels"), ({"reference": 0, "against": "previous"}, "against")],
)
def test_a_wrong_reference_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit_table(ULCER).effect_sizes(**options)


def test_the_stroke_trials_interaction_matches_r():
    # The Wald test of the four strata's log odds ratios from MASS::polr.
    assert_allclose(
        tuple(fit_stroke().test_interaction("proportional_odds")), [5.6655, 0.1291], 1e-3
    )


def test_in_large_strata_it_is_breslow_and_days_test():
    tables = np.array([[[300, 200], [260, 240]], [[150, 350], [90, 410]], [[400, 90], [330, 160]]])
    expected = StratifiedTable(list(1.0 * tables)).test_equal_odds()
    assert fit_table(tables).test_interaction().statistic == pytest.approx(expected.statistic, 0.02)


def test_with_three_groups_it_is_a_regressions_wald_test():
    tables = np.array([[[300, 200], [260, 240], [230, 250]], [[150, 350], [120, 410], [70, 400]]])
    cells = long_frame(tables)
    glm = smf.glm(
        "y ~ C(s) * C(x)", cells, family=sm.families.Binomial(), freq_weights=cells["count"]
    )
    expected = glm.fit().wald_test_terms(scalar=True).table.loc["C(s):C(x)"]
    statistic, pvalue = fit_table(tables).test_interaction()
    assert_allclose([statistic, pvalue], expected[["statistic", "pvalue"]].astype(float), 0.05)


def test_copies_within_a_cluster_add_no_evidence_of_interaction():
    data = trial(400, shift=0.3).assign(subject=range(400))
    data["y"] = np.where((data["sex"] == "m") & (data["x"] == 1), data["y"].clip(1), data["y"])
    single, copied = (
        ordlr.trend("y ~ x", frame, strata="sex", **design).test_interaction().statistic
        for frame, design in ((data, {}), (pd.concat([data] * 4), {"cluster": "subject"}))
    )
    assert copied == pytest.approx(single, rel=0.1)


def test_a_tiny_stratum_is_left_out_of_the_test():
    tables = [[[30, 20], [20, 30]], [[25, 25], [28, 22]]]
    found = fit_table([*tables, [[1, 0], [0, 0]]]).test_interaction()
    assert found.statistic == pytest.approx(fit_table(tables).test_interaction().statistic)
    assert "1 of the strata are too small" in found.note


def test_interaction_needs_strata():
    with pytest.raises(ValueError, match="strata="):
        fit_table(ULCER).test_interaction()


@pytest.mark.parametrize("measure", ["odds_ratio", "proportional_odds", "superiority", "shift"])
def test_each_subgroup_has_the_effect_of_its_own_rows(measure):
    data = trial(300, shift=0.5)
    before = data.copy()
    found = ordlr.subgroup_table("y ~ x", data, "sex", measure=measure)
    parts = [data, data[data["sex"] == "f"], data[data["sex"] == "m"]]
    expected = [ordlr.trend("y ~ x", part).effect_sizes(measure).iloc[0][LIMITS] for part in parts]
    assert_allclose(found[LIMITS], expected, 1e-5)
    assert found["nobs"].tolist() == list(map(len, parts))
    test = ordlr.trend("y ~ x", data, strata="sex").test_interaction(measure)
    assert_allclose(found["interaction_pvalue"], [np.nan, test.pvalue, test.pvalue])
    pd.testing.assert_frame_equal(data, before)


def test_a_subgroup_of_a_survey_is_a_subset_of_it():
    data = survey().assign(odd=lambda frame: frame.index % 2)
    design = {"weights": "w", "cluster": "psu", "design_strata": "region"}
    found = ordlr.subgroup_table("y ~ x", data, "odd", reference=2, **design).loc["odd", 1]
    part = ordlr.trend("y ~ x", data, subset=data["odd"] == 1, **design)
    expected = part.effect_sizes("odds_ratio", reference=2).loc["0 vs 2"]
    assert_allclose(found[LIMITS].astype(float), expected[LIMITS], 1e-3)


def test_covariates_are_adjusted_for_within_each_subgroup():
    data = trial(600, confounding=1.0)
    found = ordlr.subgroup_table("y ~ x + age", data, "sex").loc["sex", "f"]
    expected = ordlr.trend("y ~ x + age", data[data["sex"] == "f"]).effect_sizes("odds_ratio")
    assert found["estimate"] == pytest.approx(expected["estimate"].iloc[0])


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + age"])
def test_a_subgroup_that_is_too_small_does_not_stop_the_rest(formula):
    data = trial(300)
    data.loc[0, "sex"] = "unknown"
    found = ordlr.subgroup_table(formula, data, "sex").loc["sex"]
    assert found["estimate"].isna().tolist() == [False, False, True]
    assert "too small" in found.loc["unknown", "note"]
    assert found.loc["unknown", "nobs"] == 1
    assert 0 < found["interaction_pvalue"].iloc[0] < 1


@pytest.mark.parametrize(
    ("by", "message"), [("age", "Make bands"), ("x", "is the group"), ([], "one or more")]
)
def test_a_wrong_by_is_refused(by, message):
    with pytest.raises(ValueError, match=message):
        ordlr.subgroup_table("y ~ x", trial(), by)


def test_a_table_of_many_outcomes_can_have_the_counts():
    data = ordlr.datasets.load_ulcer().assign(any=lambda frame: frame["side_effects"] != "None")
    call = "~ operation", data, ["side_effects", "any"]
    found = ordlr.trend_table(*call, count="count", counts=True)
    assert found["A, n (%)"].tolist() == ["35 (36.5)"] * 2
    assert found.loc["any", "estimate"] == pytest.approx((54 / 53) / (35 / 61))
    written = found.filter(like=" ").loc["any"]
    assert written[["counted in n", "groups compared"]].tolist() == ["any", "D vs A"]
    assert written["odds ratio, whole scale (95% CI)"] == "1.78 (1.01 to 3.12)"  # Woolf's limits
    assert found.loc["side_effects", "counted in n"] == "responses above None"
    plain = ordlr.trend_table(*call, count="count")
    pd.testing.assert_frame_equal(found[plain.columns], plain)


def test_a_control_with_no_events_hides_no_interaction():
    events = np.array([[0, 10, 60], [0, 60, 10]])
    tables = np.stack([100 - events, events], axis=2)
    expected = fit_table(tables[:, 1:]).test_interaction()
    assert expected.pvalue < 1e-15
    assert_allclose(tuple(fit_table(tables).test_interaction()), tuple(expected))


def test_a_difference_is_estimated_in_a_stratum_with_no_events():
    results = fit_table([[[180, 20], [120, 80]], [[200, 0], [200, 0]]])
    assert results.test_interaction("somers_d").pvalue < 1e-8
    assert np.isnan(results.test_interaction().pvalue)


def test_subgroups_of_matched_pairs_warn_of_proportional_odds():
    pairs = ([1, 0] * 10 + [0, 1] * 30 + [1, 1] * 10) * 2
    row = np.arange(200)
    data = pd.DataFrame({"y": pairs, "x": row % 2, "pair": row // 2, "sex": row // 100})
    found = ordlr.subgroup_table("y ~ x", data, "sex", strata="pair")
    assert_allclose(found["estimate"], 30 / 10)
    with pytest.warns(ordlr.ApproximationWarning):
        ordlr.subgroup_table("y ~ x", data, "sex", strata="pair", measure="proportional_odds")


def test_a_continuous_group_must_be_banded():
    with pytest.raises(ValueError, match="qcut"):
        ordlr.subgroup_table("y ~ age", trial(), "sex")


def test_subgroups_are_written_out_for_a_paper():
    cells = long_frame([[[160, 40], [180, 20]], [[160, 40], [180, 20]]])
    written = ordlr.subgroup_table("y ~ x", cells, "s", count="count").filter(like=" ")
    assert list(written) == ["subjects, n", "odds ratio, x 1 vs 0 (95% CI)", "p for interaction"]
    assert written.loc["s", 0].tolist() == ["400", "0.44 (0.25 to 0.79)", "> 0.99"]


def test_a_subgroup_gains_no_degrees_of_freedom_from_the_others_clusters():
    rng = np.random.default_rng(0)
    litter = np.arange(48).repeat(12)
    latent = rng.normal(size=48)[litter] + rng.normal(size=litter.size)
    data = pd.DataFrame({"litter": litter, "x": litter % 2, "y": latent > 0, "lab": litter // 8})
    found = ordlr.subgroup_table("y ~ x", data, "lab", cluster="litter").loc["lab", 0]
    alone = ordlr.trend("y ~ x", data[data["lab"] == 0], cluster="litter")
    assert_allclose(
        found[LIMITS].astype(float), alone.effect_sizes("odds_ratio")[LIMITS].iloc[0], 0.03
    )
