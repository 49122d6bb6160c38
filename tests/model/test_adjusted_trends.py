"""fit_inequalities on statsmodels' own models and formulas."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import ordlr
from tests.support import ULCER, fit_table

RISING = {"C(dose)": "increasing"}
CHAIN = "0 <= C(dose)[T.1] <= C(dose)[T.2] <= C(dose)[T.3]"


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"dose": np.arange(240) % 4, "age": rng.normal(size=240)})
    signal = np.array([0, 0.7, 0.2, 0.6])[frame["dose"]] + 0.5 * frame["age"]
    frame["y"] = signal + rng.normal(size=240)
    return frame.assign(
        ill=(frame["y"] > 0.4).astype(int),
        grade=np.digitize(frame["y"], [0, 1]),
        time=rng.exponential(np.exp(-signal)),
        litter=np.arange(240) // 4,
    )


def figures(results, constraints, **options):
    found = ordlr.fit_inequalities(results, constraints, **options)
    return [*found.test_trend(), *found.test_goodness_of_fit()]


@pytest.mark.usefixtures("engine")
def test_the_vote_by_education():
    votes = smf.logit("vote ~ C(educ) + age + income", sm.datasets.anes96.load_pandas().data)
    found = figures(votes.fit(disp=False), {"C(educ)": "increasing"})
    assert_allclose(found, [3.745342, 0.175791, 2.661023, 0.595808], atol=1e-6)  # recomputed


TERMS = "C(dose) + age"
MODELS = {
    "ordered": lambda d: OrderedModel.from_formula(f"grade ~ {TERMS}", d).fit(
        method="bfgs", disp=False
    ),
    "glm": lambda d: smf.glm(f"ill ~ {TERMS}", d, family=sm.families.Binomial()).fit(),
    "robust glm": lambda d: smf.glm(f"grade ~ {TERMS}", d, family=sm.families.Poisson()).fit(
        cov_type="HC0"
    ),
    "gee": lambda d: smf.gee(
        f"ill ~ {TERMS}",
        "litter",
        d,
        family=sm.families.Binomial(),
        cov_struct=sm.cov_struct.Exchangeable(),
    ).fit(),
    "ols": lambda d: smf.ols(f"y ~ {TERMS}", d).fit(),
    "robust ols": lambda d: smf.ols(f"y ~ {TERMS}", d).fit(cov_type="HC3"),
    "clustered ols": lambda d: MODELS["ols"](d).get_robustcov_results("cluster", groups=d.litter),
    "cox": lambda d: smf.phreg(f"time ~ {TERMS}", d).fit(),
    "clustered cox": lambda d: smf.phreg(f"time ~ {TERMS}", d).fit(groups=d.litter.to_numpy()),
}


@pytest.mark.usefixtures("engine")
@pytest.mark.parametrize("model", MODELS)
def test_each_model_agrees_with_its_own_wald_tests(model, data):
    results = MODELS[model](data)
    found = figures(results, RISING)
    assert_allclose(figures(results, CHAIN), found)
    names = results.model.data.param_names
    rows = np.eye(len(names))[[names.index(f"C(dose)[T.{k}]") for k in (1, 2, 3)]]
    joint = results.wald_test(rows, use_f=False, scalar=True)
    assert min(found[0], found[2]) > 0
    assert_allclose(found[0] + found[2], joint.statistic)
    # One constraint makes the model's own test one-sided, on its own degrees of freedom.
    assert_allclose(figures(results, "age >= 0")[1], results.t_test("age").pvalue / 2)


def test_least_squares_gives_the_constrained_fit(data):
    results = smf.ols("y ~ 0 + C(dose)", data).fit()
    found = ordlr.fit_inequalities(results, RISING)
    assert_allclose(found.params, optimize.isotonic_regression(results.params).x)
    assert found.active.to_dict() == {
        "dose: 0 <= 1": False,
        "dose: 1 <= 2": True,
        "dose: 2 <= 3": False,
    }
    assert "df_resid = 236" in str(found.test_trend())
    known_scale = ordlr.fit_inequalities(results, RISING, df_resid=np.inf).test_trend()
    assert_allclose(known_scale.distribution.weights, np.array([6, 11, 6, 1]) / 24)  # Stirling


CODINGS = {
    "patsy": ["Treatment(2)", "Sum", "Sum(0)", "Helmert", "Poly", "Diff"],
    "formulaic": [f"contr.{c}" for c in ("treatment(2)", "sum", "helmert", "poly", "diff", "SAS")],
}


@pytest.mark.parametrize("intercept", ["", "0 + ", "0 + C(litter > 9) + "])
def test_coding_and_intercept_do_not_matter(engine, intercept, data):
    plain = smf.ols("y ~ C(dose) + age + C(litter > 9)", data).fit()
    for coding in [*CODINGS[engine], "[[0, 1, 0], [1, 0, 0], [2, 1, 5], [0, 0, 1]]"]:
        if coding.startswith("[") and intercept == "0 + ":
            continue  # a matrix of one's own is not widened, so this is another model
        results = smf.ols(f"y ~ {intercept}C(dose, {coding}) + age + C(litter > 9)", data).fit()
        for name in (f"C(dose,{coding})", "C(dose)", "dose"):
            assert_allclose(figures(results, {name: "increasing"}), figures(plain, RISING))


@pytest.mark.usefixtures("engine")
def test_stated_orders_and_directions(data):
    expected = figures(MODELS["ols"](data), RISING)
    words = ["none", "low", "mid", "high"]
    data["ordered"] = pd.Categorical.from_codes(data["dose"], words, ordered=True)
    data["text"] = np.array(words)[data["dose"]]
    data["falling"] = -data["dose"]
    data["rebased"] = pd.Categorical(data["dose"], [2, 0, 1, 3])
    for term, direction in {
        "ordered": "increasing",
        "C(ordered)": "increasing",
        f"C(text, levels={words})": "increasing",
        "C(falling)": "decreasing",
        "rebased": "increasing",
    }.items():
        results = smf.ols(f"y ~ age + {term}", data).fit()
        assert_allclose(figures(results, {term: direction}), expected)


@pytest.mark.parametrize(
    "labels",
    [
        ["none", "low", "mid", "high"],
        ["0 mg", "5 mg", "10 mg", "20 mg"],
        ["<40", "40-54", "55-64", "65+"],
        ["200 mg", "500 mg", "1 g", "2 g"],
        ["200", "300", "500", "1,000"],
        ["-2", "-1", "0", "1"],
        ["N", "L", "M", "H"],
    ],
)
def test_levels_sorted_as_text_bring_a_warning_whose_remedy_works(labels, data):
    expected = figures(MODELS["ols"](data), RISING)
    data["dose"] = np.array(labels)[data["dose"]]
    with pytest.warns(ordlr.InputWarning, match="may not run from lowest to highest") as caught:
        figures(MODELS["ols"](data), RISING)
    assert caught[0].filename == __file__
    remedy = str(caught[0].message).partition("needed: ")[2]
    exec(remedy.replace(str(sorted(labels)), str(labels)), {"data": data, "pd": pd})
    assert_allclose(figures(MODELS["ols"](data), RISING), expected)


@pytest.mark.parametrize("labels", [list("ABCD"), ["18-29", "30-44", "45-64", "65+"]])
def test_text_that_sorts_plainly_brings_none(labels, data):
    expected = figures(MODELS["ols"](data), RISING)
    data["dose"] = np.array(labels)[data["dose"]]
    assert_allclose(figures(MODELS["ols"](data), RISING), expected)


def test_numbers_listed_out_of_order_bring_a_warning(data):
    results = smf.ols("y ~ C(dose, levels=[2, 0, 1, 3])", data).fit()
    with pytest.warns(ordlr.InputWarning, match=r"order \[2, 0, 1, 3\]"):
        ordlr.fit_inequalities(results, RISING)


def test_two_factors_at_once(data):
    results = smf.ols("y ~ C(dose) + C(ill)", data).fit()
    found = figures(results, RISING | {"C(ill)": "decreasing"})
    assert_allclose(found, figures(results, [CHAIN, "C(ill)[T.1] <= 0"]))


@pytest.mark.usefixtures("engine")
@pytest.mark.filterwarnings("ignore:.*rank.deficient")
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ C(dose) * age", "vary through the interaction"),
        ("y ~ C(dose) + dose:age", "vary through the interaction"),
        ("y ~ dose + C(ill)", r"factors with a term of their own are \['C\(ill\)'\]"),
        ("y ~ C(dose) + dose", "do not determine"),
        ("y ~ C(dose, levels=[0, 1, 2, 3, 4])", r"do not determine.*\['dose: 3 <= 4'\]"),
    ],
)
def test_effects_that_are_not_defined_are_refused(formula, message, data):
    with pytest.raises(ValueError, match=message):
        ordlr.fit_inequalities(smf.ols(formula, data).fit(), RISING)


@pytest.mark.filterwarnings("ignore:.*rank.deficient")
def test_collinear_covariates_do_no_harm(data):
    results = smf.ols("y ~ C(dose) + age + I(2 * age)", data).fit()
    assert_allclose(figures(results, RISING), figures(MODELS["ols"](data), RISING))


def test_too_few_clusters_are_refused(data):
    results = MODELS["ols"](data).get_robustcov_results("cluster", groups=data["litter"] % 3)
    with pytest.raises(ValueError, match="fewer clusters than constraints"):
        ordlr.fit_inequalities(results, RISING)


@pytest.mark.parametrize("model", ["gee", "clustered ols", "clustered cox"])
def test_few_clusters_bring_a_warning(model, data):
    results = MODELS[model](data.assign(litter=data["litter"] // 6))
    with pytest.warns(ordlr.ApproximationWarning, match="only 10 clusters"):
        ordlr.fit_inequalities(results, RISING)


@pytest.mark.parametrize("model", ["glm", "ordered"])
def test_a_level_with_no_events_brings_a_warning(model, data):
    data.loc[data["dose"] == 0, ["ill", "grade"]] = 0
    with warnings.catch_warnings(action="ignore"):
        results = MODELS[model](data)
    with pytest.warns(ordlr.ApproximationWarning, match="no events"):
        found = ordlr.fit_inequalities(results, RISING)
    assert "no events" in found.test_trend().note


def test_a_robust_covariance_does_not_hide_a_level_with_no_events(data):
    # The sandwich can give an infinite effect a small standard error.
    data.loc[data["dose"] == 3, "ill"] = 0
    with warnings.catch_warnings(action="ignore"):
        results = smf.glm(f"ill ~ {TERMS}", data, family=sm.families.Binomial()).fit(cov_type="HC0")
    assert results.pvalues["C(dose)[T.3]"] < 1e-100
    with pytest.warns(ordlr.ApproximationWarning, match="no events"):
        ordlr.fit_inequalities(results, RISING)


def test_a_fit_that_did_not_converge_brings_a_warning(data):
    with warnings.catch_warnings(action="ignore"):
        results = smf.logit(f"ill ~ {TERMS}", data).fit(maxiter=1, disp=False)
    with pytest.warns(ordlr.ApproximationWarning, match="did not converge"):
        ordlr.fit_inequalities(results, RISING)


def test_arrays_several_equations_and_saved_models(data):
    arrays = sm.OLS(data["y"].to_numpy(), sm.add_constant(data["age"].to_numpy())).fit()
    assert_allclose(figures(arrays, "x1 >= 0")[1], arrays.pvalues[1] / 2)
    several = smf.mnlogit("grade ~ age", data).fit(disp=False)
    assert_allclose(figures(several, "y2_age >= 0")[1], several.pvalues.iloc[1, 1] / 2)
    results = MODELS["glm"](data)
    assert_allclose(figures(pickle.loads(pickle.dumps(results)), RISING), figures(results, CHAIN))


def test_only_unconstrained_fits_are_taken(data):
    with pytest.raises(TypeError, match=r"model.fit\(\).*got a OLS"):
        ordlr.fit_inequalities(smf.ols("y ~ age", data), "age >= 0")
    with pytest.raises(TypeError, match="already held to an order"):
        ordlr.fit_inequalities(fit_table(ULCER), "Intercept >= 0")


def test_both_tests_keep_their_size_in_a_small_regression():
    rng, n_samples = np.random.default_rng(0), 400
    design = np.column_stack([np.eye(4)[np.arange(12) % 4], rng.normal(size=12)])
    steps = np.diff(np.eye(4, 5), axis=0)
    fits = (sm.OLS(y, design).fit() for y in rng.normal(design[:, 4], size=(n_samples, 12)))
    pvalues = np.array([figures(results, steps)[1::2] for results in fits])
    for level in (0.05, 0.2):
        low, high = stats.binom.interval(0.995, n_samples, level)
        assert all(low <= count <= high for count in (pvalues <= level).sum(axis=0))
