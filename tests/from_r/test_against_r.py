"""R gives the same figures, in each row of the manual's table. `values.R` made the stored ones."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import ordlr
from tests.support import fit_table, prose

R = json.loads(Path(__file__).with_name("values.json").read_text())
ROW = np.arange(360)
DATA = pd.DataFrame(
    {"x": ROW % 3, "stratum": ROW // 60, "psu": ROW // 20, "w": 1 + ROW * 7 % 5 / 2}
)
DATA["y"] = np.minimum((ROW**2 % 11 + DATA["psu"] * DATA["x"] % 4 + DATA["x"]) // 4, 2)
SMALL = DATA[(ROW % 11 < 2) & (DATA["x"] != 1) & (ROW < 200)].assign(half=DATA["stratum"] % 2)
TWO = DATA[DATA["x"] != 1].assign(third=DATA["stratum"] // 2)
SURVEY = {"cluster": "psu", "design_strata": "stratum", "weights": "w"}


def test_the_score_tests_are_coins():
    assert_allclose(ordlr.trend("y ~ x", DATA).test_scores().pvalue, R["scores"])
    assert_allclose(ordlr.trend("y ~ x", DATA, strata="stratum").test_scores().pvalue, R["mantel"])


def test_the_exact_tests_are_coins():
    assert_allclose(ordlr.trend("y ~ x", SMALL).test_ranks(method="exact").pvalue, R["exact_ranks"])
    in_strata = ordlr.trend("y ~ x", SMALL, strata="half").test_scores(method="exact")
    assert_allclose(in_strata.pvalue, R["exact_scores_in_strata"])


def test_a_surveys_effects_have_the_survey_packages_errors():
    results = ordlr.trend("I(y > 0) ~ x", DATA, **SURVEY)
    assert_allclose(results.effect_sizes("somers_d").iloc[1, :2], R["risk_difference"])
    estimate, error = results.effect_sizes("odds_ratio").iloc[1, :2]
    assert_allclose([np.log(estimate), error / estimate], R["log_odds_ratio"], rtol=1e-5)


def test_a_subset_has_the_survey_packages_degrees_of_freedom():
    results = ordlr.trend("y ~ x", DATA, subset=DATA["stratum"] < 2, **SURVEY)
    assert f"; {R['df_of_a_subset']} degrees of freedom" in prose(results.summary())


def test_the_named_trend_tests_are_rs():
    graded, binary = (ordlr.trend(formula, DATA) for formula in ("y ~ x", "I(y > 0) ~ x"))
    assert_allclose(graded.test_scores(two_sided=True).pvalue, R["linear_by_linear"])
    # prop.trend.test divides by n, and not n - 1.
    assert_allclose(binary.test_scores().statistic ** 2 * 360 / 359, R["cochran_armitage"])
    assert_allclose(graded.test_ranks(two_sided=True).pvalue, R["jonckheere"])
    assert_allclose(tuple(graded.test_unordered()), R["likelihood_ratio"])
    assert_allclose(ordlr.trend("y ~ x", TWO).test_ranks(two_sided=True).pvalue, R["wilcoxon"])
    by_site = ordlr.trend("y ~ x", TWO, strata="stratum")
    assert_allclose(by_site.test_ranks(strata="van_elteren").pvalue, R["van_elteren"])


def test_the_tests_of_two_by_two_tables_are_rs():
    assert_allclose(
        fit_table([[9, 3], [4, 10]]).test_homogeneity(method="exact").pvalue, R["fisher"]
    )
    paired = ordlr.OrderedLoglinear.from_pairs([[20, 12], [3, 15]]).fit()
    assert_allclose(paired.test_trend(two_sided=True).pvalue, R["mcnemar"])


def test_the_stratified_figures_are_rs():
    results = ordlr.trend("I(y > 0) ~ x", TWO, strata="third")
    assert_allclose(results.test_pooled(two_sided=True).pvalue, R["cochran_mantel_haenszel"])
    for measure in ("odds_ratio", "risk_ratio"):
        estimate, error, lower, upper = results.effect_sizes(measure).iloc[0]
        reach = np.exp(special.ndtri(0.975) * error / estimate)
        theirs = R[f"mantel_haenszel_{measure}"]
        assert_allclose([estimate, estimate / reach, estimate * reach], theirs, rtol=1e-6)
        assert lower <= theirs[1] + 1e-6 < theirs[2] - 1e-6 <= upper  # a score limit may be wider
    assert_allclose(results.test_interaction().statistic, R["woolf"], rtol=0.02)


@pytest.mark.parametrize("measure", ["somers_d", "gamma"])
def test_the_rank_measures_are_rs(measure):
    found = ordlr.trend("y ~ x", DATA).effect_sizes(measure).loc["overall", "estimate"]
    assert_allclose(found, R[measure])


def test_proportional_odds_is_polrs():
    results = ordlr.trend("y ~ x", TWO)
    estimate, error = results.effect_sizes("proportional_odds").iloc[0, :2]
    assert_allclose([np.log(estimate), error / estimate], R["proportional_odds"], rtol=1e-4)
    assert_allclose(
        results.test_proportional_odds().statistic, R["test_of_proportional_odds"], 1e-5
    )


def test_the_adjusted_odds_ratio_is_marginal_where_polrs_is_conditional():
    arms = pd.DataFrame({"x": ROW % 2, "z": ROW // 2 % 9})
    latent = 1.2 * arms["x"] + arms["z"] + special.logit((ROW // 18 + 0.5) / 20)
    results = ordlr.trend("y ~ x + z", arms.assign(y=np.digitize(latent, [3, 5, 7])))
    marginal, conditional = R["marginal_and_conditional"]
    assert_allclose(results.effect_sizes("proportional_odds").iloc[0, 0], marginal, rtol=0.01)
    assert conditional > 1.5 * marginal


def test_the_shift_is_wilcox_tests():
    y = np.r_[np.log(np.arange(3, 31, 3)), np.sqrt(np.arange(5, 61, 5)) + 0.8]
    found = ordlr.trend("y ~ x", {"y": y, "x": np.repeat([0, 1], [10, 12])}).effect_sizes("shift")
    assert_allclose(found.drop(columns="std_err").iloc[0], R["shift"])


def test_many_outcomes_are_adjusted_as_by_p_adjust():
    data = DATA.assign(any=DATA["y"] > 0, high=DATA["y"] > 1)
    found = ordlr.trend_table("~ x", data, ["y", "any", "high"], test="scores", two_sided=False)
    assert_allclose(found["adjusted_pvalue"], R["holm"])


def test_a_sample_size_is_near_posamsizes():
    table = ordlr.shifted([0.3, 0.25, 0.2, 0.15, 0.1], 1.8)
    plan = ordlr.sample_size(table, statistic="ranks", two_sided=True)
    assert_allclose(plan.nobs.sum(), R["sample_size"], rtol=0.04)
