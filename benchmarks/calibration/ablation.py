"""What each threshold is worth: a rate on a design that needs it, with and without it."""

from functools import partial

import numpy as np

from calibration import order_fit
from calibration.common import (
    ST,
    changed_thresholds,
    draw,
    even,
    quick_fit,
    quick_plan,
    rate,
    table,
)
from calibration.table_designs import design
from ordlr._inference.testing.driver import run as run_test
from ordlr._inference.testing.goodness_of_fit import goodness_of_fit_test
from ordlr._inference.testing.homogeneity import Homogeneity
from ordlr._inference.testing.linear import Scores
from ordlr._inference.testing.statistics import CRESSIE_READ
from ordlr._inference.testing.strict import StrictOrder

NEVER = np.inf
STRICT = partial(run_test, StrictOrder(), method="asymptotic")


def rejected(own, shift=0.0):
    return lambda rng, n_tables: own.our_pvalues(rng, own.draw(rng, shift, n_tables), 399) <= 0.05


def strays(rng, n_tables):
    stack = draw(rng, 0.998 * np.eye(5) + 0.0004, [100] * 5, n_tables)[:, None]
    return design("", even(5), [100] * 5).our_pvalues(rng, stack, 399) <= 0.05


def findings_of(test, shares, sizes, order="likelihood_ratio", unwarned=False, level=0.05):
    """Return a study of how often a test rejects, or does so without a warning."""

    def study(rng, n_tables):
        stack = draw(rng, shares, sizes, n_tables)
        stack, repeats = np.unique(stack, axis=0, return_counts=True)
        fits = (quick_fit(counts, order) for counts in stack)
        tests = [test(fit) if fit.alternative.dimension else None for fit in fits]
        found = [bool(t and t.pvalue <= level and not (unwarned and t.caution)) for t in tests]
        return np.repeat(found, repeats)

    return study


def asymptotic_t(shares, sizes, level=0.05):
    return findings_of(
        partial(run_test, Homogeneity(CRESSIE_READ), method="asymptotic"),
        shares,
        sizes,
        unwarned=True,
        level=level,
    )


def automatic_fit(fit):
    return goodness_of_fit_test(fit, "null", "auto", quick_plan(np.random.default_rng(0)))


def dose_scores(fit):
    return run_test(Scores(np.array([0, 1, 100]), np.arange(2)), fit, "asymptotic")


MOSTLY_ZEROS = np.append(0.87, np.full(300, 0.13 / 300))
# The threshold, its value that switches it off, and the study.
STUDIES = {
    "size, 3x2 with 5,000, 5,000 and 10 at rate .01": (
        "SMALL_EXPECTED",
        0.0,
        rejected(design("", rate(0.01), [5000, 5000, 10])),
    ),
    "size, 100 strata of 400 and 80 at rate .1": (
        "HARMLESS_SHIFT",
        NEVER,
        rejected(design("", rate(0.1), [[400, 80]] * 100)),
    ),
    "power, a 5x5 diagonal with strays": ("COLLAPSED", -NEVER, strays),
    "power, two groups of 40 distinct values": (
        "MOST_GRADES",
        NEVER,
        rejected(design("", even(2000), [40, 40]), 0.58),
    ),
    "size, 200 against 5 with 87% zeros": (
        "ROUGH_NORMAL",
        NEVER,
        rejected(design("", MOSTLY_ZEROS, [200, 5])),
    ),
    "size of the pooled test, 3 strata of 20 and 2 at rate .04": (
        "SMALL_POOLED",
        0.0,
        rejected(design("", rate(0.04), [[20, 2]] * 3, test="pooled")),
    ),
    "size of the goodness of fit beside a quiet control": (
        "EMPTIED_CELLS",
        NEVER,
        findings_of(automatic_fit, order_fit.quiet_control(4), [200, 10, 10, 10]),
    ),
    "size of the strict test, 3,000 and 210 at rate .9": (
        "SKEWED_DIFFERENCE",
        NEVER,
        findings_of(STRICT, rate(0.9), [3000, 210], ST),
    ),
    "size of the strict test, 13 and 13": (
        "SMALL_FOR_A_DIFFERENCE",
        0.0,
        findings_of(STRICT, even(2), [13, 13], ST),
    ),
    "unwarned size of T at 0.5%, a top dose of 10 at rate .003": (
        "FAR_APART",
        NEVER,
        asymptotic_t(rate(0.003), [5000, 5000, 10], 0.005),
    ),
    "unwarned size of T, 50 single doses at rate .1": (
        "MANY_TINY_CELLS",
        NEVER,
        asymptotic_t(rate(0.1), [1] * 50),
    ),
    "unwarned size of T, 100 matched pairs": (
        "HARMFUL_SHIFT",
        NEVER,
        asymptotic_t(even(2), [[1, 1]] * 100),
    ),
    "unwarned size of the score test, a top dose of 10 at rate .01": (
        "FAR_FROM_PERMUTATION",
        NEVER,
        findings_of(dose_scores, rate(0.01), [500, 500, 10], unwarned=True),
    ),
}


def measure(rng, n_tables, threshold, off, study):
    seed, rates = rng.integers(2**62), []
    for changes in ({}, {threshold: off}):
        with changed_thresholds(changes):
            rates.append(f"{np.mean(study(np.random.default_rng(seed), n_tables)):.3f}")
    return [threshold, *rates]


def run(settings):
    columns = ["Threshold", "With it", "Without"]
    table("What each threshold is worth", columns, measure, STUDIES, 1000, settings)
