"""How often fit_inequalities rejects at 5% when a factor has no effect.

Run ``python benchmarks/calibration_inequalities.py [samples]``; it prints a Markdown table.
Every design has four doses and a covariate that rises with the dose, so that a test
which ignored the covariate would find a trend.
"""

import sys
import warnings

import numpy as np
import statsmodels.api as sm
from scipy import special
from statsmodels.miscmodels.ordinal_model import OrderedModel

import ordlr

LEVEL = 0.05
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


# Each design's fit, the options of the test, and its share of the samples.
DESIGNS = {
    "OLS, 12 subjects": (lambda rng: least_squares(rng, 12), {}, 1),
    "the same, `df_resid=inf`": (lambda rng: least_squares(rng, 12), {"df_resid": np.inf}, 1),
    "OLS with HC3, 100 subjects, unequal variances": (
        lambda rng: least_squares(rng, 100, unequal=True, cov_type="HC3"),
        {},
        1,
    ),
    "logistic GLM, 200 subjects": (lambda rng: logistic(rng, 200), {}, 1),
    "OrderedModel, 120 subjects": (lambda rng: ordered(rng, 120), {}, 0.2),
    "PHReg, 80 subjects": (lambda rng: cox(rng, 80), {}, 0.4),
    "logistic GEE, 60 litters of 6": (lambda rng: gee(rng, 60), {}, 0.4),
    "clustered OLS, `use_t`, 40 litters (warns)": (lambda rng: clustered(rng, 40), {}, 1),
    "the same, 16 litters (warns)": (lambda rng: clustered(rng, 16), {}, 1),
    "bias-reduced GEE, 16 litters, `df_resid=11`": (
        lambda rng: bias_reduced(rng, 16),
        {"df_resid": 11},
        0.6,
    ),
}


def rejection_rates(fit, options, n_samples, rng):
    """Return how often the tests of trend and of fit reject."""
    pvalues = []
    for _ in range(n_samples):
        results = fit(rng)
        matrix = np.pad(CHAIN, ((0, 0), (0, len(results.params) - 3)))
        found = ordlr.fit_inequalities(results, matrix, **options)
        pvalues.append([found.test_trend().pvalue, found.test_goodness_of_fit().pvalue])
    return (np.array(pvalues) <= LEVEL).mean(axis=0)


def main(samples=1000):
    print("| Null design | Samples | Trend | Goodness of fit | Standard error |")
    print("|---|---|---|---|---|")
    for seed, (name, (fit, options, share)) in enumerate(DESIGNS.items()):
        n_samples = max(1, round(share * samples))
        with warnings.catch_warnings(action="ignore"):  # a doubtful fit counts like any other
            trend, misfit = rejection_rates(fit, options, n_samples, np.random.default_rng(seed))
        error = np.sqrt(LEVEL * (1 - LEVEL) / n_samples)
        print(f"| {name} | {n_samples:,} | {trend:.3f} | {misfit:.3f} | {error:.3f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
