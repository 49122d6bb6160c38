"""R's coin and survey packages give the same figures. `values.R` made the stored ones."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import ordlr
from tests.support import prose

R = json.loads(Path(__file__).with_name("values.json").read_text())
ROW = np.arange(360)
DATA = pd.DataFrame(
    {"x": ROW % 3, "stratum": ROW // 60, "psu": ROW // 20, "w": 1 + ROW * 7 % 5 / 2}
)
DATA["y"] = np.minimum((ROW**2 % 11 + DATA["psu"] * DATA["x"] % 4 + DATA["x"]) // 4, 2)
SMALL = DATA[(ROW % 11 < 2) & (DATA["x"] != 1) & (ROW < 200)].assign(half=DATA["stratum"] % 2)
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
