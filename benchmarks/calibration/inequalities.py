"""How often fit_inequalities rejects at 5% when a factor has no effect.

Every design has four doses and a covariate that rises with the dose, so that a test
which ignored the covariate would find a trend.
"""

import numpy as np
import statsmodels.api as sm
from scipy import special
from statsmodels.miscmodels.ordinal_model import OrderedModel

import ordlr
from calibration.common import table

CHAIN = np.diff(np.eye(4), axis=0)[:, 1:]  # on the effects of doses 1 to 3


def subjects(rng, doses):
    """Return the doses' indicators and a covariate, and the covariate's effect."""
    covariate = 0.3 * (doses - 1.5) + rng.normal(size=doses.size)
    return np.column_stack([np.eye(4)[doses, 1:], covariate]), 0.5 * covariate


def with_constant(design):
    return sm.add_constant(design, prepend=False)


def least_squares(rng, n, unequal=False, **options):
    doses = np.arange(n) % 4
    design, signal = subjects(rng, doses)
    response = rng.normal(signal, 1.0 + unequal * doses)
    return sm.OLS(response, with_constant(design)).fit(**options)


def logistic(rng, n):
    design, signal = subjects(rng, np.arange(n) % 4)
    response = rng.binomial(1, special.expit(signal))
    return sm.GLM(response, with_constant(design), sm.families.Binomial()).fit()


def ordered(rng, n):
    design, signal = subjects(rng, np.arange(n) % 4)
    grades = np.digitize(rng.logistic(signal), [-0.7, 0.7])
    return OrderedModel(grades, design, distr="logit").fit(method="bfgs", disp=False)


def cox(rng, n):
    design, signal = subjects(rng, np.arange(n) % 4)
    event, censoring = rng.exponential(np.exp(-signal)), rng.exponential(3, n)
    return sm.PHReg(np.minimum(event, censoring), design, event < censoring).fit()


def litters(rng, n_litters):
    litter = np.repeat(np.arange(n_litters), 6)
    design, signal = subjects(rng, litter % 4)
    return litter, with_constant(design), signal + rng.normal(0, 0.7, n_litters)[litter]


def gee(rng, n_litters):
    litter, design, signal = litters(rng, n_litters)
    response = rng.binomial(1, special.expit(signal))
    return sm.GEE(response, design, litter, family=sm.families.Binomial()).fit()


def bias_reduced(rng, n_litters):
    litter, design, signal = litters(rng, n_litters)
    return sm.GEE(rng.normal(signal), design, litter).fit(cov_type="bias_reduced")


def clustered(rng, n_litters):
    litter, design, signal = litters(rng, n_litters)
    model = sm.OLS(rng.normal(signal), design)
    return model.fit(cov_type="cluster", cov_kwds={"groups": litter}, use_t=True)


# Each design's fit, and the options of the test.
DESIGNS = {
    "OLS, 12 subjects": (lambda rng: least_squares(rng, 12), {}),
    "the same, `df_resid=inf`": (lambda rng: least_squares(rng, 12), {"df_resid": np.inf}),
    "OLS with HC3, 100 subjects, unequal variances": (
        lambda rng: least_squares(rng, 100, unequal=True, cov_type="HC3"),
        {},
    ),
    "logistic GLM, 200 subjects": (lambda rng: logistic(rng, 200), {}),
    "OrderedModel, 120 subjects": (lambda rng: ordered(rng, 120), {}),
    "PHReg, 80 subjects": (lambda rng: cox(rng, 80), {}),
    "logistic GEE, 60 litters of 6": (lambda rng: gee(rng, 60), {}),
    "clustered OLS, `use_t`, 40 litters (warns)": (lambda rng: clustered(rng, 40), {}),
    "the same, 16 litters (warns)": (lambda rng: clustered(rng, 16), {}),
    "bias-reduced GEE, 16 litters, `df_resid=11`": (
        lambda rng: bias_reduced(rng, 16),
        {"df_resid": 11},
    ),
}


def rejection_rates(rng, n_samples, fit, options):
    """Return how often the tests of trend and of fit reject."""
    pvalues = []
    for _ in range(n_samples):
        results = fit(rng)
        matrix = np.pad(CHAIN, ((0, 0), (0, len(results.params) - 3)))
        found = ordlr.fit_inequalities(results, matrix, **options)
        pvalues.append([found.test_trend().pvalue, found.test_goodness_of_fit().pvalue])
    return [f"{rate:.3f}" for rate in (np.array(pvalues) <= 0.05).mean(axis=0)]


def run(settings):
    columns = ["Trend", "Goodness of fit"]
    table(
        "Size of fit_inequalities at 5% (no target)",
        columns,
        rejection_rates,
        DESIGNS,
        1000,
        settings,
    )
