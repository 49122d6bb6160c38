"""`fit_inequalities` on statsmodels fits that changed afterward, or are wrong, or at an edge."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import ordlr
from tests.model.test_likelihood import RISING, quietly

families, links = sm.families, sm.families.links
STEPS = "0 <= x1 <= x2 <= x3"


def by_likelihood(results, constraints=RISING):
    return ordlr.fit_inequalities(results, constraints, method="likelihood")


def figures(found):
    return [*found.test_trend(), *found.test_goodness_of_fit()]


def four_level_test(statistic):
    """Return a statistic with its p-value for four equal groups, by Bartholomew's weights."""
    return statistic, stats.chi2.sf(statistic, [1, 2, 3]) @ [11 / 24, 6 / 24, 1 / 24]


def binomial_test(events, size=20):
    events = np.array(events)
    rates = optimize.isotonic_regression(events / size).x
    gain = stats.binom.logpmf(events, size, rates) - stats.binom.logpmf(events, size, rates.mean())
    return four_level_test(2 * gain.sum())


def grouped(events, family, size=20):
    data = pd.DataFrame({"x": range(4), "yes": events, "no": size - np.array(events)})
    return quietly(lambda: smf.glm("yes + no ~ C(x)", data, family=family))


def weighted(events, name, family=None):
    data = pd.DataFrame({"x": [0, 1, 2, 3] * 2, "y": [1] * 4 + [0] * 4})
    weights = {name: np.r_[events, 20 - np.array(events)]}
    family = family or families.Binomial()
    return quietly(lambda: smf.glm("y ~ C(x)", data, family=family, **weights).fit())


@pytest.mark.parametrize("is_shared_first", [False, True])
def test_a_binomial_family_may_serve_another_model(is_shared_first):
    family = families.Binomial()
    model = grouped([2, 6, 4, 9], family)
    results = quietly(model.fit)
    grouped([10, 30, 20, 45], family, size=100)
    if is_shared_first:
        results = quietly(model.fit)
    test = by_likelihood(results).test_trend()
    assert_allclose(tuple(test), binomial_test([2, 6, 4, 9]), rtol=1e-6)
    assert (family.n == 100).all()


def test_single_trials_ignore_those_of_a_later_model():
    family = families.Binomial()
    results = weighted([2, 6, 4, 9], "freq_weights", family)
    grouped([10, 30, 20, 45], family, size=100)
    assert_allclose(tuple(by_likelihood(results).test_trend()), binomial_test([2, 6, 4, 9]), 1e-6)


@pytest.mark.parametrize("name", ["freq_weights", "var_weights"])
def test_a_row_may_have_no_weight(name):
    test = by_likelihood(weighted([0, 3, 2, 9], name)).test_trend()
    assert_allclose(tuple(test), binomial_test([0, 3, 2, 9]), rtol=1e-6)


def counts(seed=0, mean=3.0, n=80, zeros=0.0):
    """Return Poisson counts, with a share of extra zeros, and a model matrix for four levels."""
    rng = np.random.default_rng(seed)
    level = np.arange(n) % 4
    y = rng.poisson(mean + 0.15 * np.sqrt(mean) * level) * (rng.random(n) >= zeros)
    return 1.0 * y, np.column_stack([np.ones(n), np.eye(4)[level, 1:]])


@pytest.mark.parametrize("method", ["wald", "likelihood"])
def test_a_level_without_weight_is_refused(method):
    y, X = counts()
    results = quietly(sm.GLM(y, X, families.Poisson(), freq_weights=1 - X[:, 2]).fit)
    with pytest.raises(ValueError, match="has no weight"):
        ordlr.fit_inequalities(results, STEPS, method=method)


def test_an_offset_and_an_exposure_add_up():
    y, X = counts()
    offset, exposure = np.random.default_rng(0).uniform(1, 2, (2, y.size))
    glm = sm.GLM(y, X, families.Poisson(), offset=offset, exposure=exposure).fit()
    poisson = sm.Poisson(y, X, offset=offset + np.log(exposure)).fit(disp=False)
    assert_allclose(*(figures(by_likelihood(fit, STEPS)) for fit in (glm, poisson)), atol=1e-6)


@pytest.mark.parametrize("link", [links.Identity, links.Log])
@pytest.mark.parametrize("events", [[0, 3, 2, 9], [0, 6, 5, 20], [2, 6, 4, 9], [20, 0, 6, 20]])
def test_a_bounded_link_gives_a_factor_the_same_tests(link, events):
    found = by_likelihood(quietly(grouped(events, families.Binomial(link())).fit))
    assert_allclose(tuple(found.test_trend()), binomial_test(events), rtol=1e-6)
    logit = by_likelihood(quietly(grouped(events, families.Binomial()).fit))
    assert_allclose(figures(found), figures(logit), atol=1e-6)
    assert found.active.tolist() == logit.active.tolist()


@pytest.mark.parametrize("link", [links.Identity, links.Sqrt])
def test_a_rate_stops_at_zero(link):
    data = pd.DataFrame({"x": range(4), "y": [0, 3, 2, 9]})
    results = quietly(lambda: smf.glm("y ~ C(x)", data, family=families.Poisson(link())).fit())
    test = by_likelihood(results).test_trend()
    statistic = 2 * special.xlogy(data["y"], np.array([0, 2.5, 2.5, 9]) / 3.5).sum()
    assert_allclose(tuple(test), four_level_test(statistic), rtol=1e-6)
    assert "end of its range" in test.note


def test_constraints_that_leave_a_links_range_name_the_link():
    results = quietly(grouped([0, 3, 2, 9], families.Binomial(links.Identity())).fit)
    with pytest.raises(ValueError, match=r"Identity link.*default link"):
        by_likelihood(results, "C(x)[T.3] >= 2")


@pytest.mark.parametrize("mean", [3, 1000])
@pytest.mark.parametrize("seed", range(4))
def test_a_negative_binomial_on_poisson_counts(seed, mean):
    y, X = counts(seed, mean)
    results = quietly(lambda: sm.NegativeBinomial(y, X).fit(disp=False))

    def maximum(level_means):
        means = np.resize(level_means, y.size)
        best = optimize.minimize_scalar(
            lambda excess: (
                -stats.nbinom.logpmf(y, mean / excess, 1 / (1 + excess * means / mean)).sum()
            ),
            bounds=(1e-5, 5),
            options={"xatol": 1e-9},
        )
        return max(-best.fun, stats.poisson.logpmf(y, means).sum())

    observed = y.reshape(-1, 4).mean(axis=0)
    ordered = maximum(optimize.isotonic_regression(observed).x)
    found = by_likelihood(results, STEPS)
    expected = 2 * (ordered - maximum(y.mean()))
    assert_allclose(found.test_trend().statistic, expected, atol=1e-5)
    misfit = found.test_goodness_of_fit().statistic
    assert_allclose(misfit, 2 * (maximum(observed) - ordered), atol=1e-5)


@pytest.mark.parametrize(
    ("wider", "poisson"),
    [
        (lambda y, X: sm.NegativeBinomial(y, X, "nb1"), sm.Poisson),
        (sm.NegativeBinomialP, sm.Poisson),
        (sm.ZeroInflatedNegativeBinomialP, sm.ZeroInflatedPoisson),
    ],
)
def test_without_overdispersion_the_tests_are_the_poisson_models(wider, poisson):
    _, X = counts()
    y = np.random.default_rng(0).binomial(8, 0.4 + 0.1 * X[:, 3])
    if poisson is sm.ZeroInflatedPoisson:
        y[:20] = 0
    found, expected = (
        by_likelihood(quietly(lambda make=make: make(y, X).fit(disp=False)), STEPS)
        for make in (wider, poisson)
    )
    assert_allclose(figures(found), figures(expected), atol=1e-4)
    assert "alpha tends to 0" in found.test_trend().note


def test_a_fit_without_a_covariance_is_sent_to_the_likelihood():
    model = sm.Poisson(*counts())
    results = model.fit(method="bfgs", skip_hessian=True, disp=False)
    with pytest.raises(ValueError, match="method='likelihood'"):
        ordlr.fit_inequalities(results, STEPS)
    expected = figures(by_likelihood(model.fit(disp=False), STEPS))
    assert_allclose(figures(by_likelihood(results, STEPS)), expected, atol=1e-6)


FITS = {
    "glm": lambda y, X: sm.GLM(y, X, families.Poisson()).fit(),
    "gaussian": lambda y, X: sm.GLM(y, X).fit(),
    "poisson": lambda y, X: sm.Poisson(y, X).fit(disp=False),
    "inflated": lambda y, X: sm.ZeroInflatedPoisson(y, X).fit(disp=False, maxiter=200),
}


@pytest.mark.parametrize("name", FITS)
def test_removed_data_are_named(name):
    results = FITS[name](*counts(zeros=0.3))
    last = np.eye(results.params.size)[[-1]]
    results.remove_data()
    with pytest.raises(ValueError, match=r"remove_data.*method='wald'"):
        by_likelihood(results, last)
    if name == "inflated":
        with pytest.warns(ordlr.ApproximationWarning, match="remove_data"):
            ordlr.fit_inequalities(results, last)
    else:
        kept = ordlr.fit_inequalities(FITS[name](*counts(zeros=0.3)), last)
        assert_allclose(figures(ordlr.fit_inequalities(results, last)), figures(kept))


def test_a_multinomial_logit_keeps_its_wald_tests_without_its_data():
    y, X = counts()
    bare, whole = (sm.MNLogit(y % 3, X).fit(disp=False) for _ in range(2))
    bare.remove_data()
    rows = np.eye(8)[[1, 6]]
    assert_allclose(*(figures(ordlr.fit_inequalities(fit, rows)) for fit in (bare, whole)))


def test_least_squares_needs_its_covariance_before_its_data_are_removed():
    early, late, whole = (sm.OLS(*counts()).fit() for _ in range(3))
    last = np.eye(4)[[-1]]
    early.remove_data()
    with pytest.raises(ValueError, match=r"cov_params\(\) before remove_data"):
        ordlr.fit_inequalities(early, last)
    late.cov_params()
    late.remove_data()
    assert_allclose(*(figures(ordlr.fit_inequalities(fit, last)) for fit in (late, whole)))


@pytest.mark.parametrize("name", FITS)
def test_data_that_changed_after_the_fit_are_refused(name):
    results = FITS[name](*counts(zeros=0.3))
    results.model.endog[3::4] *= 2
    with pytest.raises(ValueError, match="changed after the fit"):
        by_likelihood(results, STEPS)


@pytest.mark.parametrize(("name", "value"), [("link", links.Sqrt()), ("alpha", 0.1)])
def test_a_family_that_changed_after_the_fit_is_refused(name, value):
    family = families.NegativeBinomial(alpha=0.5)
    results = sm.GLM(*counts(), family).fit()
    setattr(family, name, value)
    with pytest.raises(ValueError, match="changed after the fit"):
        by_likelihood(results, STEPS)


def test_a_penalised_model_is_refused():
    y, X = counts()
    smoother = BSplines(np.linspace(0, 1, y.size), df=[5], degree=[3])
    results = GLMGam(y, X, smoother=smoother, alpha=1.0, family=families.Poisson()).fit()
    with pytest.raises(ValueError, match="penalised"):
        by_likelihood(results, np.eye(results.params.size)[[1]])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("inflation", ["logit", "probit"])
@pytest.mark.parametrize("make", [sm.ZeroInflatedPoisson, sm.ZeroInflatedGeneralizedPoisson])
def test_a_zero_inflated_model_gets_its_true_covariance(make, inflation, cov_type):
    model = make(*counts(mean=1.2, n=400, zeros=0.3), inflation=inflation)
    results = quietly(lambda: model.fit(disp=False, maxiter=200, cov_type=cov_type))
    before = results.cov_params().copy()
    cov = np.linalg.inv(-approx_hess(results.params, model.loglike))
    if cov_type == "HC0":
        scores = approx_fprime(results.params, model.loglikeobs, centered=True)
        cov = cov @ scores.T @ scores @ cov
    constraints = np.eye(len(cov))[[1, 4]]
    expected = ordlr.fit_inequalities((results.params, cov), constraints)
    found = ordlr.fit_inequalities(results, constraints)
    assert_allclose(figures(found), figures(expected), rtol=1e-4)
    assert_allclose(results.cov_params(), before)


@pytest.mark.parametrize("method", ["wald", "likelihood"])
def test_any_wrong_hessian_is_replaced(method):
    expected = ordlr.fit_inequalities(FITS["poisson"](*counts()), STEPS, method=method)
    results = FITS["poisson"](*counts())
    right = results.model.hessian
    results.model.hessian = lambda params: right(params) * [1, 2, 1, 1]
    found = ordlr.fit_inequalities(results, STEPS, method=method)
    assert_allclose(figures(found), figures(expected), atol=1e-5)


def test_a_zero_inflated_lasso_gets_the_covariance_of_the_parameters_it_kept():
    model = sm.ZeroInflatedPoisson(*counts(mean=1.2, n=400, zeros=0.3))
    results = quietly(lambda: model.fit_regularized(alpha=[0, 0, 100, 0.1, 0.1], disp=False))
    kept = ~results.trimmed
    assert kept.tolist() == [True, True, False, True, True]
    cov = np.linalg.inv(-approx_hess(results.params, model.loglike)[np.ix_(kept, kept)])
    expected = ordlr.fit_inequalities((results.params[kept], cov), np.eye(4)[[1, 3]])
    found = ordlr.fit_inequalities(results, np.eye(5)[[1, 4]])
    assert_allclose(figures(found), figures(expected), rtol=1e-4)


def test_the_inflations_link_does_not_matter_without_covariates():
    y, X = counts(mean=1.2, n=400, zeros=0.3)
    logit, probit = (
        sm.ZeroInflatedPoisson(y, X, inflation=link).fit(disp=False, maxiter=200)
        for link in ("logit", "probit")
    )
    constraints = "const >= 0, x3 >= 0"
    assert_allclose(
        *(figures(by_likelihood(fit, constraints)) for fit in (logit, probit)), rtol=1e-4
    )


def test_a_hurdle_model_that_did_not_converge_warns_and_its_remedy_works():
    y, X = counts(n=200, zeros=0.3)
    stopped = quietly(lambda: HurdleCountModel(y, X).fit(disp=False, maxiter=2))
    with pytest.warns(ordlr.ApproximationWarning, match="not converge.*method='likelihood'"):
        ordlr.fit_inequalities(stopped, STEPS)
    finished = quietly(lambda: HurdleCountModel(y, X).fit(disp=False, maxiter=200))
    assert not ordlr.fit_inequalities(finished, STEPS).test_trend().note

    def maximum(means):  # of the positive counts, which the zeros' part leaves alone
        return stats.poisson.logpmf(y, means)[y > 0].sum() - np.log1p(-np.exp(-means))[y > 0].sum()

    def best(columns):
        start = np.ones(columns.shape[1])
        return -optimize.minimize(lambda b: -maximum(np.exp(columns @ b)), start, tol=1e-8).fun

    for results in (stopped, finished):
        trend, _, misfit, _ = figures(by_likelihood(results, STEPS))
        assert_allclose(trend + misfit, 2 * (best(X) - best(X[:, :1])), atol=1e-5)
