"""Sverdrup's contrasts on tables. "Recomputed" figures are from the defining formulas."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import ordlr
from tests.support import (
    COMMON,
    INDEPENDENCE,
    LINEAR,
    ORDERS,
    SPARSE,
    ULCER,
    fit_dataset,
    fit_formula,
    fit_table,
    long_frame,
    prose,
    random_tables,
)

FAMILIES = ["splits", "probabilities", "cumulative", "log_odds_ratios", "mean_scores"]
A_LESS_D = np.outer([1, 0, 0, -1], [1, 0, 0])
TWO_STRATA = np.array([ULCER, [[30, 20, 9], [25, 22, 14], [20, 25, 12], [12, 20, 25]]])

# Recomputed for the ulcer splits: standard error, two-sided p, one-sided p.
SPLITS = {
    "estimated": [
        [0.056278, 0.032409, 0.047903, 0.031026, 0.055659, 0.038544],
        [0.92776, 0.82620, 0.25590, 0.98989, 0.70938, 0.96317],
        [0.35299, 0.23423, 0.02697, 0.55385, 0.15861, 0.43196],
    ],
    "null": [
        [0.057496, 0.037126, 0.048448, 0.031284, 0.055418, 0.035784],
        [0.93463, 0.90248, 0.26967, 0.99033, 0.70496, 0.94707],
        [0.36111, 0.31035, 0.02859, 0.55234, 0.15398, 0.38637],
    ],
}
SPLITS["both"] = np.maximum(SPLITS["estimated"], SPLITS["null"])


@pytest.fixture(scope="module")
def ulcer():
    return fit_dataset("ulcer")


def corner_log_odds_ratio(p):
    return math.log(p[0, 0] * p[-1, -1]) - math.log(p[0, -1] * p[-1, 0])


@pytest.mark.parametrize(
    ("variance", "clearance", "one_sided_critical"),
    [
        ("estimated", 11.845068, 2.526141),
        ("null", 10.541910, 2.517904),
        ("both", 10.541910, 2.526141),
    ],
)
@pytest.mark.parametrize("order", ORDERS)
def test_ulcer_splits_are_the_recomputed_ones(variance, clearance, one_sided_critical, order):
    results = fit_dataset("ulcer", order)
    two, one = (results.contrasts(variance=variance, one_sided=side) for side in (False, True))
    frame, (errors, two_sided, one_sided) = two.summary_frame(), SPLITS[variance]
    assert list(frame) == [
        "estimate",
        "std_err",
        "z",
        "pvalue",
        "ci_lower",
        "ci_upper",
        "significant",
    ]
    assert_allclose(
        frame["estimate"], [0.077784, 0.054809, 0.133479, 0.029032, 0.107899, 0.046307], atol=1e-6
    )
    assert_allclose(frame["std_err"], errors, atol=1e-6)
    assert_allclose(frame["pvalue"], two_sided, atol=1e-5)
    assert_allclose(frame["ci_upper"] - frame["estimate"], 3.548463 * frame["std_err"], rtol=1e-6)
    assert (two.df, two.critical_value) == (6, pytest.approx(3.548463, abs=1e-6))
    assert_allclose(two.clearance.statistic, clearance, atol=1e-6)

    frame = one.summary_frame()
    assert_allclose(frame["pvalue"], one_sided, atol=1e-5)
    assert_allclose(one.critical_value, one_sided_critical, atol=1e-6)
    assert list(frame.index[frame["significant"]]) == [
        "C and D vs A and B: side_effects above None"
    ]
    assert_array_equal(frame["significant"], frame["ci_lower"] > 0)
    assert np.isinf(frame["ci_upper"]).all()


def test_ulcer_own_contrasts_are_the_recomputed_ones(ulcer):
    family = {"difference": A_LESS_D, "corners": corner_log_odds_ratio}
    frame = ulcer.contrasts(family, variance="estimated").summary_frame()
    assert_allclose(
        frame[["estimate", "std_err"]], [[0.140090, 0.068916], [0.967261, 0.490529]], atol=1e-6
    )
    assert_allclose(
        ulcer.contrasts(family, variance="null").summary_frame()["std_err"].iloc[0],
        0.069483,
        atol=1e-6,
    )
    odds = ulcer.contrasts("log_odds_ratios", variance="estimated")
    assert_allclose(odds.clearance.statistic, 10.370835, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "size", "label", "function"),
    [
        ("probabilities", 18, "D vs A: side_effects = None", lambda p: p[3, 0] - p[0, 0]),
        ("cumulative", 12, "C vs B: side_effects above Slight", lambda p: p[2, 2] - p[1, 2]),
        (
            "log_odds_ratios",
            18,
            "D vs A: log odds of side_effects Moderate vs None",
            corner_log_odds_ratio,
        ),
        (
            "mean_scores",
            6,
            "B vs A: mean side_effects, scored 1 to 3",
            lambda p: (p[1] - p[0]) @ [1, 2, 3],
        ),
    ],
)
def test_labels_mean_what_they_say(ulcer, family, size, label, function):
    frame = ulcer.contrasts(family).summary_frame().astype(float)
    assert len(frame) == size
    own = ulcer.contrasts({label: function}).summary_frame().astype(float)
    assert_allclose(frame.loc[label], own.loc[label], rtol=1e-9)


def test_a_numeric_response_is_its_own_score():
    results = fit_table(pd.DataFrame([[6, 3, 1], [2, 3, 5]], columns=[0, 1, 10]))
    assert_allclose(results.contrasts("mean_scores").summary_frame()["estimate"], 5.3 - 1.3)


@pytest.mark.parametrize("family", FAMILIES)
def test_decreasing_turns_the_families_round(family):
    up, down = (
        fit_table(ULCER, direction=d).contrasts(family).summary_frame()
        for d in ("increasing", "decreasing")
    )
    assert_allclose(down["estimate"], -up["estimate"])
    assert down.index[0].startswith("0 vs 1")


def test_theorem_7_on_random_tables():
    for table in random_tables(0, 40, kinds=["dense"]):
        results, sizes = fit_table(table), table.sum(axis=1, keepdims=True)
        # Neyman's minimum has a closed form: weighted harmonic means of the row shares.
        common = 1 / (sizes**2 / table).sum(axis=0)
        neyman = ((table - sizes * common / common.sum()) ** 2 / table).sum()
        pearson = stats.chi2_contingency(table, correction=False)[0]
        for variance, expected in (("null", pearson), ("estimated", neyman)):
            found = results.contrasts(variance=variance)
            again = results.contrasts({"best": found.most_significant.weights}, variance=variance)
            squares = [
                found.clearance.statistic,
                found.most_significant.z**2,
                again.summary_frame()["z"].iloc[0] ** 2,
            ]
            assert_allclose(squares, expected, rtol=0, atol=1e-8)
            assert (found.summary_frame()["z"] ** 2).max() <= expected + 1e-8


@pytest.mark.parametrize("variance", ["null", "estimated"])
@pytest.mark.parametrize("one_sided", [False, True])
@pytest.mark.parametrize("family", ["splits", "cumulative", "log_odds_ratios"])
@pytest.mark.parametrize("formula", ["count ~ C(s) * C(x) * C(y)", COMMON])
def test_the_strongest_weights_reproduce_their_z(formula, family, one_sided, variance):
    results = fit_formula(formula, TWO_STRATA)
    found = results.contrasts(family, variance=variance, one_sided=one_sided)
    best = found.most_significant
    weights = best.weights.to_numpy().reshape(TWO_STRATA.shape)
    own = weights if best.scale == "probabilities" else lambda p: (weights * np.log(p)).sum()
    z = results.contrasts({"best": own}, variance=variance).summary_frame()["z"].iloc[0]
    assert_allclose(z, best.z, rtol=1e-8)
    assert best.z >= found.summary_frame()["z"].max() - 1e-8


def test_one_sided_clearance_is_the_strongest_trend(ulcer):
    residuals = (ulcer.observed - ulcer.fitted_null).to_numpy()
    groups, responses = ULCER.sum(axis=1), ULCER.sum(axis=0)
    above_group, above_response = (np.tri(size, size - 1, -1) for size in ULCER.shape)
    steps = np.kron(
        above_group - groups @ above_group / 417, above_response - responses @ above_response / 417
    )

    def minus_z(amounts):
        scores = steps @ amounts
        return (
            -scores @ residuals.ravel() / np.sqrt(scores**2 @ ulcer.fitted_null.to_numpy().ravel())
        )

    best = optimize.minimize(minus_z, np.ones(6), bounds=[(0, None)] * 6, tol=1e-13).fun
    assert_allclose(ulcer.contrasts(one_sided=True).clearance.statistic, best**2, rtol=1e-7)


def test_dependent_one_sided_families_get_the_law_of_their_cone(ulcer):
    # Every pair's difference is a sum of neighbours', whose law reverses the stochastic order's.
    law = ulcer.contrasts("cumulative", variance="null", one_sided=True).clearance.distribution
    assert_allclose(
        law.weights, fit_dataset("ulcer", "stochastic").null_distribution.weights[::-1], atol=1e-8
    )
    everything = ulcer.contrasts("probabilities", variance="null", one_sided=True)
    assert_allclose(everything.critical_value, ulcer.contrasts().critical_value)


@pytest.mark.parametrize("rare", [1e-3, 1e-6, 1e-9])
def test_derivatives_stay_accurate_near_zero_and_one(rare):
    table = np.array([[40, round(40 / rare)], [70, round(50 / rare)]])
    family = {
        "log odds, from the rare side": corner_log_odds_ratio,
        "log odds, from the common side": lambda p: np.diff(np.log(p[:, 1] / (1 - p[:, 1]))),
        "difference, from the common side": lambda p: p[1, 1] - p[0, 1],
    }
    errors = fit_table(table).contrasts(family, variance="estimated").summary_frame()["std_err"]
    logit, difference = (
        np.sqrt((1 / table).sum()),
        np.sqrt((table.prod(axis=1) / table.sum(axis=1) ** 3.0).sum()),
    )
    assert_allclose(errors.iloc[0], logit, rtol=1e-9)
    # The function itself loses digits in forming 1 - p.
    assert_allclose(errors.iloc[1:], [logit, difference], rtol=1e-9 + 1e-14 / rare)


def test_labelled_weights_align_by_label(ulcer):
    partial = pd.DataFrame({"None": [-1, 1]}, index=["D", "A"])
    frame = ulcer.contrasts(
        {"labels": partial, "plain frame": pd.DataFrame(A_LESS_D), "array": A_LESS_D}
    ).summary_frame()
    assert len(frame.drop_duplicates()) == 1


def test_a_restrictive_model_uses_its_own_unconstrained_fit():
    glm = smf.glm(LINEAR, long_frame(ULCER), family=sm.families.Poisson()).fit(tol=1e-13)
    # The order holds the slope at zero in this direction; contrasts must not.
    found = fit_formula(LINEAR, ULCER, direction="decreasing").contrasts(
        "log_odds_ratios", variance="estimated"
    )
    first = found.summary_frame().iloc[0]
    assert found.df == 1
    assert_allclose(
        [-first["estimate"], first["std_err"]], [glm.params["x:y"], glm.bse["x:y"]], rtol=1e-6
    )
    assert_allclose(found.clearance.statistic, glm.tvalues["x:y"] ** 2, rtol=1e-6)

    def difference(params):
        means = np.exp(glm.model.exog @ params).reshape(4, 3)
        return (A_LESS_D * means / means.sum(axis=1, keepdims=True)).sum()

    gradient = optimize.approx_fprime(glm.params.to_numpy(), difference)
    found = fit_formula(LINEAR, ULCER).contrasts({"d": A_LESS_D}, variance="estimated")
    assert_allclose(
        found.summary_frame()["std_err"], np.sqrt(gradient @ glm.cov_params() @ gradient), rtol=1e-5
    )
    assert_allclose(found.clearance.statistic, 6.288440, atol=1e-6)  # recomputed G-squared


def test_strata_share_one_critical_value():
    found = fit_table(TWO_STRATA).contrasts()
    assert found.df == 12
    assert found.summary_frame().index[6] == "stratum 1: 1 to 3 vs 0: response above 0"
    assert_allclose(found.summary_frame()["std_err"].iloc[:6], SPLITS["both"][0], atol=1e-6)
    assert_allclose(
        found.clearance.statistic, sum(stats.chi2_contingency(t)[0] for t in TWO_STRATA)
    )


def test_another_null_state():
    results = fit_formula("count ~ C(s) * C(x) * C(y)", TWO_STRATA)
    family = {"ratio": lambda p: corner_log_odds_ratio(p[1]) - corner_log_odds_ratio(p[0])}
    found = results.contrasts(family, null=COMMON, variance="estimated")
    glm = smf.glm(COMMON, long_frame(TWO_STRATA), family=sm.families.Poisson()).fit()
    assert found.df == glm.df_resid
    assert_allclose(found.clearance.statistic, glm.deviance)
    assert_allclose(found.summary_frame()["std_err"], np.sqrt((1 / TWO_STRATA[:, ::3, ::2]).sum()))


def test_a_flat_null_state_keeps_theorem_7():
    results = fit_formula("count ~ C(s) * C(x) * C(y)", TWO_STRATA)
    pooled = fit_table(TWO_STRATA.reshape(8, 3))
    for variance in ("null", "estimated"):
        found = results.contrasts(null="~ C(s) * C(x) + C(y)", variance=variance)
        assert found.df == 14
        assert_allclose(
            tuple(found.clearance), tuple(pooled.contrasts(variance=variance).clearance)
        )


def test_an_empty_cell_spoils_its_own_contrasts_only():
    results = fit_table([[10, 5, 0], [4, 6, 0], [3, 5, 9], [0, 0, 0]])
    family = {
        "infinite": lambda p: math.log(p[2, 2]) - math.log(p[0, 2]),
        "no spread": np.outer([1, -1, 0, 0], [0, 0, 1]),
        "no spread, as a function": lambda p: (1 - p[0, 0] - p[0, 1]) - p[1, 2],
        "empty group": A_LESS_D,
        "always zero": lambda p: p[0].sum() - p[1].sum(),
        "fine": np.outer([1, 0, -1, 0], [1, 0, 0]),
    }
    for one_sided in (False, True):
        found = results.contrasts(family, one_sided=one_sided)
        frame = found.summary_frame()
        assert list(frame["pvalue"].dropna().index) == ["fine"]
        assert not frame["significant"].iloc[:-1].any()
        assert "NaN for 'infinite'" in found.note
    odds = results.contrasts("log_odds_ratios").summary_frame()
    assert_array_equal(odds["pvalue"].notna(), [1, 0, 0, 1, 0, 0, 1, 0, 0])


@pytest.mark.parametrize("formula", ["count ~ C(x) * C(y)", LINEAR])
def test_sparse_tables_never_give_a_finding_without_an_error(formula):
    for index, table in enumerate(random_tables(1, 30, largest=3, kinds=["sparse"])):
        found = fit_formula(formula, table).contrasts(
            FAMILIES[index % 5], one_sided=bool(index % 2)
        )
        frame = found.summary_frame()
        assert (frame["pvalue"].isna() == ~(frame["std_err"] > 1e-6)).all()
        assert bool(found.note) or frame["pvalue"].notna().all()


def test_estimated_variances_on_small_counts_carry_a_note(ulcer):
    assert "too many false findings" in prose(
        fit_table(SPARSE).contrasts(variance="estimated").summary()
    )
    assert not ulcer.contrasts(variance="estimated").note
    assert "only rough" in fit_table(SPARSE).contrasts().note


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "pairs"}, "'splits'"),
        ({"family": {}}, "at least one"),
        ({"family": {"c": np.ones((3, 4))}}, r"shape \(4, 3\); got shape \(3, 4\)"),
        ({"family": {"c": np.eye(4, 3)}}, "'c' does not vanish"),
        ({"family": {"c": lambda p: p[0, 0] / p[1, 0]}}, "'c' does not vanish"),
        ({"family": {"c": lambda p: p[0, 0] - 240 / 417}}, "'c' does not vanish"),
        ({"family": {"c": lambda p: p[0] - p[1]}}, "one number"),
        ({"family": {"c": lambda p: p[7, 0]}}, r"shape \(4, 3\)"),
        (
            {"family": {"c": pd.DataFrame({"Severe": [1, -1]}, ["A", "B"])}},
            "unknown label 'Severe'",
        ),
        ({"variance": "pooled"}, "'both'"),
        ({"alpha": 0}, "alpha"),
        ({"null": "~ operation * side_effects"}, "no contrasts"),
        ({"null": "~ side_effects"}, "must contain 'operation'"),
    ],
)
def test_bad_contrasts_are_refused(ulcer, options, message):
    with pytest.raises(ValueError, match=message):
        ulcer.contrasts(**options)


def test_a_null_state_must_suit_the_model_and_the_family():
    with pytest.raises(ValueError, match="outside the model"):
        fit_formula(LINEAR, ULCER).contrasts(null="~ C(x) + C(y) + C(x):y")
    with pytest.raises(ValueError, match="does not vanish"):
        fit_formula("count ~ C(x) * C(y)", ULCER).contrasts(null=LINEAR)


def test_contrast_power_matches_a_simulation():
    probabilities, sizes = (
        np.array([[0.5, 0.3, 0.2], [0.47, 0.3, 0.23], [0.44, 0.33, 0.23]]),
        [900, 800, 1000],
    )
    tables = np.random.default_rng(0).multinomial(sizes, probabilities, (20_000, 3))
    expected = tables.sum(axis=2, keepdims=True) * tables.sum(axis=1, keepdims=True) / 2700
    rejected = ((tables - expected) ** 2 / expected).sum(axis=(1, 2)) > stats.chi2.isf(0.05, 4)
    assert ordlr.contrast_power(probabilities, sizes) == pytest.approx(rejected.mean(), abs=0.012)


def test_the_units_of_a_function_do_not_matter():
    def cross(p):
        return p[1, 2] * p[0, 1] - p[1, 1] * p[0, 2]

    results = fit_table([[1e9, 30, 10], [1e9, 10, 30]])
    z = results.contrasts({"tiny": cross, "large": lambda p: 1e18 * cross(p)}).summary_frame()["z"]
    assert_allclose(z, 800 / np.sqrt(2 * 30**3 + 2 * 10**3), rtol=1e-6)


def test_neymans_statistic_for_a_null_state_with_no_free_parameter():
    table = np.array([[18, 6, 17], [16, 20, 21]])
    found = fit_formula("count ~ C(x) * C(y)", table).contrasts(null="~ C(x)", variance="estimated")
    assert_allclose(
        found.clearance.statistic, ((table - table.mean(axis=1, keepdims=True)) ** 2 / table).sum()
    )


def test_a_function_cannot_use_an_empty_group():
    results = fit_table([[10, 20, 30], [0, 0, 0], [30, 20, 10]])
    found = results.contrasts({"f": lambda p: (p[2, 0] - p[0, 0]) * p[1, 0]}, variance="null")
    assert found.summary_frame()["estimate"].isna().all()


def test_with_a_zero_score_the_strongest_contrast_is_zero():
    results = fit_formula(f"{INDEPENDENCE} + x:y", [[[2, 0], [1, 2], [2, 0]], np.zeros((3, 2))])
    assert results.contrasts(null=INDEPENDENCE, variance="null").most_significant.z == 0


@pytest.mark.parametrize("variance", ["estimated", "both"])
def test_separation_in_a_smaller_formula_keeps_the_one_sided_law(variance):
    results = fit_formula(LINEAR, [[20, 0], [20, 0], [19, 1]])
    frame = results.contrasts(one_sided=True, variance=variance).summary_frame()
    # One score has one direction, and the single event gives the Wald z of 1 in 20.
    assert frame["pvalue"].min() == pytest.approx(stats.norm.sf(0.05 / np.sqrt(0.05 * 0.95 / 20)))
    assert "Findings" in str(fit_formula(LINEAR, [[134, 0], [124, 10], [0, 132]]).summary())


def test_separation_under_a_common_association_gives_no_false_finding():
    results = fit_formula(COMMON, [[[20, 0], [18, 2]], [[20, 0], [19, 1]]])
    frame = results.contrasts(one_sided=True, variance="estimated").summary_frame()
    rates = np.array([0.1, 0.05])
    assert_allclose(frame["pvalue"], stats.norm.sf(np.sqrt(20 * rates / (1 - rates))), rtol=1e-6)
