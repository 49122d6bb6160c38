"""A table adjusted for covariates."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import ordlr
from tests.input.remedies import refused, run
from tests.support import ORDERS, long_frame, prose, rough, subjects, trial

M = ordlr.OrderedLoglinear


def shares(results):
    return results.observed.div(results.observed.sum(axis=1), axis=0).to_numpy()


def assert_same(found, expected, rtol=1e-6):
    assert_allclose(found.observed, expected.observed, rtol)
    assert_allclose(found.effect_sizes(), expected.effect_sizes(), rtol)
    assert_allclose(tuple(found.test_ranks()), tuple(expected.test_ranks()), 10 * rtol)


def by_statsmodels(groups, responses, covariates):
    """Standardise by statsmodels' multinomial logit, and its logistic regression of all cuts."""
    propensities = sm.MNLogit(groups, sm.add_constant(covariates)).fit(disp=0).predict()
    weights = 1 / propensities[np.arange(groups.size), groups]
    n_groups, n_cuts = groups.max() + 1, responses.max()
    subject, cut = np.divmod(np.arange(groups.size * n_cuts), n_cuts)
    cutpoints = np.eye(n_groups * n_cuts)[groups[subject] * n_cuts + cut]
    model = sm.GLM(
        responses[subject] <= cut,
        np.hstack([cutpoints, covariates[subject]]),
        sm.families.Binomial(),
        var_weights=weights[subject],
    )
    intercepts, slopes = np.split(model.fit().params, [n_groups * n_cuts])
    up_to = special.expit(intercepts + (covariates @ slopes)[:, None]).mean(axis=0)
    return np.diff(up_to.reshape(n_groups, n_cuts), prepend=0, append=1)


def test_marriage_by_religion():
    data = sm.datasets.fair.load_pandas().data
    results = ordlr.trend("rate_marriage ~ religious + age + yrs_married + educ", data)
    levels = (data[name].to_numpy(int) - 1 for name in ("religious", "rate_marriage"))
    expected = by_statsmodels(*levels, data[["age", "yrs_married", "educ"]].to_numpy())
    assert_allclose(shares(results), expected, atol=5e-6)
    crude = ordlr.trend("rate_marriage ~ religious", data).effect_sizes()["estimate"]
    assert_allclose(crude[:3], [0.48153, 0.51689, 0.58279], atol=5e-6)
    text = prose(results.summary())
    assert "Adjusted age, yrs_married, educ" in text
    assert f"Unadjusted, the probability of superiority is {crude['overall']:.3f}" in text


def test_one_factor_gives_direct_standardisation():
    counts = np.random.default_rng(0).poisson([[[400, 100]], [[150, 300]], [[90, 90]]], (3, 2, 2))
    counts[0, 1] *= 2
    results = ordlr.trend("y ~ x + C(s)", long_frame(counts), count="count")
    rates = counts / counts.sum(axis=2, keepdims=True)
    expected = np.average(rates, axis=0, weights=counts.sum(axis=(1, 2)))
    assert_allclose(shares(results), expected, atol=1e-5)


def test_the_standard_error_is_that_of_the_estimates_derivatives():
    data = trial(60, 3, confounding=0.5).assign(n=50, w=lambda d: 1 + d.index % 3)

    def estimate(weights):
        found = ordlr.trend("y ~ x + age + sex", data.assign(w=weights), count="n", weights="w")
        return found.effect_sizes().iloc[1]

    moves = 1e-4 * np.diag(data["w"])
    base = estimate(data["w"])
    slopes = np.array([estimate(data["w"] + move)["estimate"] - base["estimate"] for move in moves])
    assert_allclose(base["std_err"], np.linalg.norm(slopes / 1e-4) / np.sqrt(50), rtol=0.005)


def test_adjustment_removes_confounding():
    data = trial(2000, 3, confounding=1.0)
    assert ordlr.trend("y ~ x", data).test_trend().pvalue < 1e-10
    assert ordlr.trend("y ~ x + age", data).test_trend(two_sided=True).pvalue > 0.05


def test_strong_covariates_narrow_a_randomised_trials_interval():
    data = trial(2000)
    crude, adjusted = (
        ordlr.trend(f, data).effect_sizes()["std_err"] for f in ("y ~ x", "y ~ x + age")
    )
    explained = stats.spearmanr(data["age"], data["y"]).statistic ** 2
    assert_allclose(adjusted / crude, np.sqrt(1 - explained), rtol=0.03)


@pytest.mark.parametrize(
    "terms",
    [
        "I(1e9 + 1e-3 * age) + sex",
        "I(-1e-12 * age) + C(sex, Sum)",
        "age + sex + I(2 * age + 1) + I(sex == 'm')",
        "age + sex + I(0 * age + 0.1)",
        "born + sex",
    ],
)
def test_units_codings_and_redundant_terms_change_nothing(terms):
    data = trial(confounding=0.5)
    data["born"] = pd.Timestamp("2020") - pd.to_timedelta(data["age"], "D")
    found, expected = (ordlr.trend(f"y ~ x + {own}", data) for own in (terms, "age + sex"))
    assert_same(found, expected, rtol=1e-4)


def test_every_way_to_name_the_covariates_agrees():
    data = trial().assign(age=lambda d: d["age"].round(-1))
    expected = ordlr.trend("y ~ x + age * sex", data)
    cells = data.value_counts().reset_index()
    for found in (
        M.from_formula("~ C(x) * C(y)", data, adjust="age * sex").fit(),
        M.from_formula("count ~ C(x) * C(y)", cells, adjust=["age", "sex", "age:sex"]).fit(),
        ordlr.trend("y ~ x + age", pl.DataFrame(data.to_dict("list")), adjust="sex + age:sex"),
        ordlr.trend(
            "~ x + age * sex", data.value_counts().unstack("y", 0).reset_index(), count=[0, 1, 2, 3]
        ),
    ):
        assert_same(found, expected)
    row = ordlr.trend_table("~ x + age * sex", data, ["y"], test="ranks").iloc[0]
    assert row["pvalue"] == pytest.approx(expected.test_ranks(two_sided=True).pvalue)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("shape", ["monotone", "control", "umbrella"])
def test_every_order_and_shape_finds_a_shift_behind_a_spline(order, shape):
    data = trial(600, 3, confounding=-0.8, shift=0.25)
    results = ordlr.trend("y ~ x + bs(age, 3)", data, order=order, shape=shape)
    assert results.test_trend().pvalue < 0.01
    assert ordlr.trend("y ~ x", data, order=order, shape=shape).test_trend().pvalue > 0.05


def test_the_other_members_follow():
    data = trial(900, 3, confounding=0.6, shift=0.4)
    results = ordlr.trend("y ~ x + age + sex", data)
    assert results.step_down().lowest_effective == 1
    assert results.contrasts().summary_frame()["significant"].any()
    assert_allclose(results.probability_bands()["observed"].iloc[0], 1 - shares(results)[0, 0])
    assert "Adjusted" in results.plot_shift().axes[0].get_xlabel()
    results.plot_trend()
    plt.close("all")
    with pytest.raises(ValueError, match="covariates"):
        results.test_ranks(method="exact")


def test_copies_within_a_cluster_add_nothing():
    data = trial().rename_axis("id").reset_index()
    copied = ordlr.trend("y ~ x + age + sex", pd.concat([data] * 3), cluster="id")
    once = ordlr.trend("y ~ x + age + sex", data)
    assert_allclose(copied.effect_sizes(), once.effect_sizes(), rtol=0.002)


def test_large_strata_are_each_adjusted_on_their_own():
    data = trial(600, confounding=0.7)
    both = ordlr.trend("y ~ x + age", data, strata="sex")
    women = ordlr.trend("y ~ x + age", data[data["sex"] == "f"])
    assert_allclose(both.observed.loc["f"], women.observed)
    assert_allclose(both.effect_sizes(by_stratum=True).loc["f"], women.effect_sizes(), rtol=0.005)


def test_small_strata_are_to_be_moved_into_adjust():
    data = trial().assign(site=lambda d: d.index % 30)
    assert "Move the strata into adjust" in refused(
        ordlr.trend, "y ~ x + age + sex", data, strata="site"
    )


def test_a_measurement_is_adjusted_too():
    data = trial(400, confounding=1.0).assign(
        bp=lambda d: d["age"] + np.random.default_rng(1).normal(0, 8, 400)
    )
    assert ordlr.trend("bp ~ x", data).test_trend().pvalue < 1e-6
    assert ordlr.trend("bp ~ x + age", data).test_trend(two_sided=True).pvalue > 0.05


def test_a_group_without_events_keeps_its_zeros_and_an_honest_pvalue():
    data = trial(200).assign(y=lambda d: (d["x"] == 1) & (d.index % 25 < 2))
    results = ordlr.trend("y ~ x + age", data)
    assert results.observed.loc[0, True] == 0
    exact = ordlr.trend("y ~ x", data).test_trend().pvalue
    assert exact / 10 < results.test_trend().pvalue < 10 * exact


def test_poor_overlap_names_the_covariate():
    with pytest.warns(ordlr.ApproximationWarning, match="hardly overlap, above all in 'age'"):
        results = ordlr.trend("y ~ x + sex + age", trial(confounding=3))
    assert "hardly overlap" in prose(results.summary())


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("age + mg", "above all in 'mg'.*cannot be told apart"),
        ("age + score", "'score', predict 'y' perfectly"),
        ("age + y", "'y' is the group or the response"),
        ("age + x:age", "'x' is the group or the response"),
        ("C(id)", "are too few for"),
        ("gappy", "'gappy' is missing in 1 row"),
        ("np.log(age - age.min())", "is -inf in row"),
        ("agee", "Did you mean 'age'"),
    ],
)
def test_covariates_that_cannot_be_used_name_their_cause(terms, message):
    data = trial().assign(
        mg=lambda d: 10 * d["x"], score=lambda d: d["y"] ** 2, id=lambda d: d.index // 2
    )
    data["gappy"] = data["age"].where(data.index != 7)
    with pytest.raises(ValueError, match=message):
        ordlr.trend(f"y ~ x + {terms}", data)
    with pytest.raises(ValueError, match=message):
        M.from_formula("~ C(x) * C(y)", data, adjust=terms)


def test_rows_that_lack_a_covariate_are_dropped_on_request():
    data = trial().assign(sex=lambda d: d["sex"].where(d.index % 9 > 0, " "))
    found = ordlr.trend("y ~ x + age + sex", data, missing="drop")
    assert_same(found, ordlr.trend("y ~ x + age + sex", data[data.index % 9 > 0]))
    assert "Dropped 34 row(s)" in prose(found.summary())


@pytest.mark.parametrize("roles", [{}, {"group": "x", "response": "y"}])
def test_covariates_in_a_loglinear_formula_show_adjust(roles):
    data = trial()
    message = refused(M.from_formula, "~ x * y + age + sex", data, **roles)
    assert "adjust='age + sex'" in message
    found = run(message, r"ordlr\.trend", ordlr=ordlr, data=data)
    assert_same(found, ordlr.trend("y ~ x + age + sex", data))


def test_no_row_is_kept_and_none_is_changed():
    data = subjects(trial(2000).assign(count=5))
    before = data.copy()
    saved = pickle.dumps(ordlr.trend("y ~ x + age + sex", data))
    assert len(saved) < 4000
    pd.testing.assert_frame_equal(data, before)


@rough
def test_rare_events_where_one_group_has_few_subjects_hold_the_size():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(120):
        z = rng.normal(size=200)
        x = np.digitize(0.5 * z + rng.normal(size=200), [-0.43, 0.43])
        data = pd.DataFrame({"x": x, "z": z, "y": rng.logistic(size=200) > 3.5 - z})
        pvalues.append(ordlr.trend("y ~ x + z", data).test_trend().pvalue)
    assert np.mean(np.less(pvalues, 0.05)) <= 0.075
