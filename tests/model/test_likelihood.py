"""`fit_inequalities` by maximum likelihood."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.miscmodels.ordinal_model import OrderedModel

import ordlr
from tests.support import fit_rates, trial

RISING = {"C(x)": "increasing"}


def quietly(fit):
    with warnings.catch_warnings(action="ignore"):
        return fit()


def rates(events):
    data = pd.DataFrame({"x": range(4), "events": events, "years": [1000, 900, 950, 700]})
    model = smf.glm("events ~ C(x)", data, family=sm.families.Poisson(), exposure=data["years"])
    return quietly(model.fit)


def test_a_dose_without_events_is_no_obstacle():
    found = ordlr.fit_inequalities(rates([0, 1, 5, 6]), RISING, method="likelihood")
    assert_allclose(tuple(found.test_trend()), [13.3682, 0.00061], atol=5e-5)
    assert_allclose(found.test_trend().pvalue, 0.00061, atol=5e-6)
    assert tuple(found.test_goodness_of_fit()) == (0, 1)
    assert found.mle_retvals["solver"] == "osqp"
    assert "Likelihood ratio tests" in str(found.summary())
    assert "tends to infinity" in found.test_trend().note
    with pytest.warns(ordlr.ApproximationWarning, match="method='likelihood'"):
        wald = ordlr.fit_inequalities(rates([0, 1, 5, 6]), RISING)
    assert_allclose(wald.test_trend().pvalue, 0.107, atol=5e-4)


@pytest.mark.parametrize("seed", range(15))
def test_a_binomial_factor_has_the_tables_own_fit_and_tests(seed):
    rng = np.random.default_rng(seed)
    events = rng.binomial(12, rng.choice([0.02, 0.3, 0.98], 4))
    events[1] = 5
    data = pd.DataFrame({"x": range(4), "yes": events, "no": 12 - events})
    glm = quietly(smf.glm("yes + no ~ C(x)", data, family=sm.families.Binomial()).fit)
    found = quietly(lambda: ordlr.fit_inequalities(glm, RISING, method="likelihood"))
    table = fit_rates(events, 12)
    assert_allclose(glm.model.predict(found.params), table.probabilities["yes"], atol=1e-5)
    expected = quietly(lambda: [table.test_homogeneity(lambda_=0), table.test_goodness_of_fit()])
    for ours, theirs in zip(
        [found.test_trend(), found.test_goodness_of_fit()], expected, strict=True
    ):
        assert_allclose(tuple(ours), tuple(theirs), atol=1e-5)


def fitted_models():
    data = trial(300, 4, confounding=0.5, shift=0.1, seed=3)
    rng = np.random.default_rng(0)
    data["z"], data["event"] = (data["age"] - 50) / 10, 1 * (data["y"] > 1)
    data["visits"] = rng.negative_binomial(2, 2 / (2 + np.exp(0.1 * data["y"])))
    data["time"] = rng.exponential(np.exp(-0.2 * data["y"]))
    right = "~ C(x) + z"
    return {
        "logit": lambda: smf.logit(f"event {right}", data).fit(disp=False),
        "probit": lambda: smf.probit(f"event {right}", data).fit(disp=False),
        "poisson": lambda: smf.poisson(f"visits {right}", data).fit(disp=False),
        "negative binomial": lambda: smf.negativebinomial(f"visits {right}", data).fit(
            disp=False, maxiter=200
        ),
        "ordered": lambda: OrderedModel.from_formula(f"y {right}", data, distr="logit").fit(
            method="bfgs", disp=False
        ),
        "cox": lambda: smf.phreg(f"time {right}", data, status=data["age"] < 65).fit(),
    }


@pytest.mark.parametrize("name", list(fitted_models()))
def test_each_model_reaches_the_maximum_that_a_general_optimiser_finds(name):
    results = fitted_models()[name]()
    found = ordlr.fit_inequalities(results, RISING, method="likelihood")
    is_effect = found.params.index.str.startswith("C(x)")
    steps = np.diff(np.eye(len(is_effect))[is_effect], axis=0, prepend=0)

    def maximum(kind):
        constraint = {"type": kind, "fun": lambda params: steps @ params}
        start = np.asarray(results.params) * ~is_effect
        return -optimize.minimize(
            lambda params: -results.model.loglike(params), start, constraints=constraint, tol=1e-10
        ).fun

    ordered, null = maximum("ineq"), maximum("eq")
    assert (steps @ found.params >= -1e-9).all()
    assert found.active.tolist() == (steps @ found.params < 1e-7).tolist()
    assert_allclose(found.test_trend().statistic, 2 * (ordered - null), atol=1e-4)
    assert_allclose(found.test_goodness_of_fit().statistic, 2 * (results.llf - ordered), atol=1e-4)


def test_several_equations():
    results = smf.mnlogit("y ~ age", trial().assign(y=lambda d: d["y"] % 3)).fit(disp=False)
    found = ordlr.fit_inequalities(results, "y1_age <= 0, y2_age <= 0", method="likelihood")
    both = found.test_trend().statistic + found.test_goodness_of_fit().statistic
    assert both == pytest.approx(results.llr, abs=1e-4)


def test_a_gaussian_glm_has_the_wald_tests():
    glm = smf.glm("y ~ C(x) + age", trial(100, 4, shift=0.1)).fit()
    wald, likelihood = (
        ordlr.fit_inequalities(glm, RISING, method=m) for m in ("wald", "likelihood")
    )
    assert_allclose(likelihood.params, wald.params, atol=1e-8)
    assert_allclose(tuple(likelihood.test_trend()), tuple(wald.test_trend()), rtol=1e-6)


@pytest.mark.parametrize("method", ["wald", "likelihood"])
def test_a_two_sided_test_doubles_the_better_direction(method):
    results = rates([12, 8, 5, 1])
    either = ordlr.fit_inequalities(results, RISING, method=method).test_trend(two_sided=True)
    falling = ordlr.fit_inequalities(results, {"C(x)": "decreasing"}, method=method).test_trend()
    assert (either.direction, either.pvalue) == ("decreasing", pytest.approx(2 * falling.pvalue))


@pytest.mark.parametrize(
    ("fit", "reason"),
    [
        (lambda d: smf.poisson("y ~ C(x)", d).fit(disp=False, cov_type="HC0"), "robust"),
        (lambda d: smf.glm("y ~ C(x)", d, family=sm.families.Poisson()).fit(scale="X2"), "quasi"),
        (lambda d: smf.gee("y ~ C(x)", d.index // 2, d).fit(), "not GEE"),
        (lambda d: smf.ols("y ~ C(x)", d).fit(), "not OLS"),
    ],
)
def test_what_has_no_true_likelihood_is_refused(fit, reason):
    with pytest.raises(ValueError, match=f"{reason}.*method='wald'"):
        ordlr.fit_inequalities(fit(trial()), RISING, method="likelihood")
