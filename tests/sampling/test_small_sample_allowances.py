"""Each allowance for few clusters or subjects is a textbook's, which these tests work out."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import ordlr
from tests.support import LINEAR, ULCER, fit_formula, fit_tanks, long_frame, prose

# Five tanks of 40 at each of two doses. The doses mirror each other, so Welch's df is 8.
DEATHS = np.array([[10, 22, 14, 25, 19], [30, 18, 26, 15, 21]])
RATES = DEATHS / 40


def tanks(deaths=DEATHS):
    return fit_tanks(deaths.ravel(), 40, np.repeat([0, 1], deaths.shape[1]))


def log_odds_ratio():
    """Return it with its standard error, from the variance between the tanks."""
    rates = RATES.mean(axis=1)
    errors = stats.sem(RATES, axis=1) / (rates * (1 - rates))
    return np.diff(special.logit(rates))[0], np.hypot(*errors)


def test_proportional_odds_in_tanks_has_the_t_interval():
    estimate, error = log_odds_ratio()
    found = tanks().effect_sizes("proportional_odds").iloc[0, 2:]
    assert_allclose(np.log(found), stats.t.interval(0.95, 8, estimate, error), rtol=1e-6)


def test_the_strict_test_in_tanks_is_the_t_test():
    estimate, error = log_odds_ratio()
    assert_allclose(tanks().test_strict_order().pvalue, stats.t.sf(estimate / error, 8))


def test_a_band_in_tanks_has_korn_and_graubards_size():
    rate = RATES[1].mean()
    size = rate * (1 - rate) / stats.sem(RATES[1]) ** 2
    size *= (stats.norm.isf(0.025) / stats.t.isf(0.025, 4)) ** 2
    upper = stats.beta.isf(0.05 / 6, rate * size + 1, (1 - rate) * size)  # three runs, two sides
    found = tanks(np.array([[15, 16, 17, 18, 19], DEATHS[1]])).probability_bands()
    assert_allclose(found["upper"].iloc[-1], upper)


def test_a_few_matched_tanks_have_the_paired_t_interval():
    deaths = np.array([[10, 22, 14, 25], [19, 20, 26, 24]])
    data = pd.DataFrame({"e": deaths.ravel(), "n": 40, "c": range(8)})
    data = data.assign(x=data["c"] // 4, pair=data["c"] % 4)
    found = ordlr.trend("e ~ x", data, trials="n", cluster="c", strata="pair").effect_sizes()
    shares = 0.5 + np.diff(deaths, axis=0)[0] / 80
    error = stats.sem(shares) / (shares.mean() * (1 - shares.mean()))
    expected = stats.t.interval(0.95, 3, special.logit(shares.mean()), error)
    assert_allclose(special.logit(found.iloc[0, 2:]), expected, rtol=1e-6)


def test_small_groups_have_brunner_and_munzels_degrees_of_freedom():
    first, second = np.linspace(0, 10, 16), np.linspace(2.1, 9.05, 28)
    wins = np.greater.outer(second, first)
    placements = wins.mean(axis=0), wins.mean(axis=1)
    df = stats.ttest_ind(*placements, equal_var=False).df
    error = np.sqrt(sum(own.var() / own.size for own in placements)) / wins.var()
    data = pd.DataFrame({"x": np.repeat([0, 1], [16, 28]), "y": np.append(first, second)})
    lower = ordlr.trend("y ~ x", data).effect_sizes()["ci_lower"].item()
    assert_allclose(special.logit(lower), stats.t.ppf(0.025, df, special.logit(wins.mean()), error))


def test_a_few_light_events_are_no_more_precise_than_typical_ones():
    row = np.arange(800)
    data = pd.DataFrame({"x": row // 400, "w": np.where(row % 4, 1, 8)})
    data["y"] = np.where(data["x"], row % 400 // 4 % 2, np.isin(row, [1, 2, 3, 5, 6, 7]))
    found = ordlr.trend("y ~ x", data, weights="w").effect_sizes("proportional_odds").iloc[0]
    # Six events of weight 1 are worth one of the typical weight, which is Kish's.
    n_events = 6 / ((data["w"] ** 2).sum() / data["w"].sum())
    assert np.log(found["ci_upper"] / found["estimate"]) > 0.85 * 1.96 / np.sqrt(n_events)


def test_each_dimension_of_the_response_adds_thomas_and_raos_degrees_of_freedom():
    # The tanks depart from their mean equally in all directions.
    grades = np.array([np.roll([14, 10, 6], k) for k in range(3)] * 2)
    data = pd.DataFrame(np.tile(grades, (2, 1)), columns=list("abc")).assign(tank=range(12))
    data["x"] = data["tank"] // 6
    results = ordlr.trend("~ x", data, count=list("abc"), cluster="tank")
    assert_allclose(results.null_distribution._law.df, 2 * (12 - 2))


def test_covariates_of_clusters_cost_degrees_of_freedom():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(16, 2)), columns=["a", "b"]).assign(c=range(16), n=30)
    data = data.assign(x=data["c"] % 2, e=rng.binomial(30, 0.5, 16))
    results = ordlr.trend("e ~ x + a + b", data, trials="n", cluster="c")
    # There is a mean, and each covariate has a coefficient in each of the two models.
    assert_allclose(results.test_ranks().distribution.args[0], 16 - 1 - 2 * 2)


def test_a_smaller_formulas_own_fit_is_that_of_a_poisson_regression():
    glm = smf.glm(LINEAR, long_frame(ULCER), family=sm.families.Poisson()).fit()
    words = f"deviance is {glm.deviance:.3f} on {glm.df_resid} degrees of freedom"
    assert words in prose(fit_formula(LINEAR, ULCER).summary())


def test_covariates_of_clusters_enlarge_the_variance_as_in_a_regression():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(16, 2)), columns=["a", "b"]).assign(n=30)
    data = data.assign(x=np.arange(16) % 2, e=rng.binomial(30, 0.5, 16))
    variances = []
    for copies in (4, 8):
        copied = pd.concat([data] * copies).assign(c=range(16 * copies))
        results = ordlr.trend("e ~ x + a + b", copied, trials="n", cluster="c")
        variances.append(results.effect_sizes().iloc[0, 1] ** 2)
    # Copies keep the sum of squares of each cluster, which is divided by n - 1 and n - 4 over n.
    few, many = (n / ((n - 1) * (n - 4)) for n in (64, 128))
    assert_allclose(variances[0] / variances[1], few / many, rtol=2e-3)


def test_a_few_light_events_have_the_variance_of_kishs_effective_size():
    weights = np.tile([1.0, 5.0], 200)
    data = pd.DataFrame({"x": np.repeat([0, 1], 200), "w": weights, "y": 0})
    data.loc[[0, 2, 200], "y"] = 1
    fit = ordlr.trend("y ~ x", data, weights="w")._fit
    rate = 2 / weights[:200].sum()
    influence = np.zeros((1, 2, 2))
    influence[0, 0] = np.array([-rate, 1 - rate]) / fit.counts[0, 0].sum()
    factor, _ = fit.sampling.interval_terms(influence, fit.counts)
    found = factor * (fit.sampling.whiten(influence[None], fit.counts) ** 2).sum()
    effective_size = weights[:200].sum() ** 2 / (weights[:200] ** 2).sum()
    assert_allclose(found, rate * (1 - rate) / effective_size, rtol=0.02)
