"""The size and power of the summary's goodness of fit, and of the strict order test."""

from itertools import combinations

import numpy as np

from calibration import usual
from calibration.common import (
    HR,
    LR,
    RH,
    ST,
    at_most,
    draw,
    even,
    quick_fit,
    quick_plan,
    rate,
    shifted,
    table,
)
from ordlr._inference.testing.driver import run as run_test
from ordlr._inference.testing.goodness_of_fit import goodness_of_fit_test
from ordlr._inference.testing.strict import StrictOrder


def quiet_control(size):
    """Return a first group that seldom responds, then groups that are alike and even."""
    return [0.98 * np.eye(size)[0] + 0.02 * even(size)] + [even(size)] * (size - 1)


BLOCKS = [[0.4, 0.4, 0.1, 0.1]] * 2 + [[0.1, 0.1, 0.4, 0.4]] * 2
FITS = {
    "4x3, 5 a group": (even(3), [5] * 4, LR),
    "4x3, 40 a group": (even(3), [40] * 4, LR),
    "5x5, expected counts 5": (even(5), [25] * 5, LR),
    "5x5, expected counts 5, stochastic": (even(5), [25] * 5, ST),
    "5x5, expected counts 14": (even(5), [70] * 5, LR),
    "10x10, expected counts 5, hazard rate": (even(10), [50] * 10, HR),
    "20x20, expected counts 5, hazard rate": (even(20), [100] * 20, HR),
    "7x7, expected counts 5": (even(7), [35] * 7, LR),
    "4x4, two blocks, 12 a group": (BLOCKS, [12] * 4, LR),
    "4x2, 3, 1,000, 3 and 1,000, rate .02": (rate(0.02), [3, 1000] * 2, LR),
    "rates .001, then .4; 3,000, then 4 of 10": (rate([0.001] + [0.4] * 4), [3000] + [10] * 4, LR),
    "rates .002, .15, .15; 500, 20 and 20": (rate([0.002, 0.15, 0.15]), [500, 20, 20], LR),
    "rates .02, then .5; 300, then 3 of 8": (rate([0.02] + [0.5] * 3), [300] + [8] * 3, LR),
    "4x4, a large quiet control, then 10 a group": (quiet_control(4), [200] + [10] * 3, LR),
    "8x8, a large quiet control, then 20 a group, hazard rate": (
        quiet_control(8),
        [3000] + [20] * 7,
        HR,
    ),
    "40 matched pairs": (even(2), [[1, 1]] * 40, LR),
}
STRICT = {
    f"{first} and {second}, rate {chance}, {order.replace('_', ' ')}": (
        rate(chance),
        [first, second],
        order,
    )
    for first, second, chance in (
        (100, 20, 0.9),
        (20, 100, 0.1),
        (1000, 200, 0.9),
        (13, 13, 0.5),
        (45, 45, 0.5),
    )
    for order in (LR, HR, RH, ST)
}


def fits(rng, n_tables, shares, groups, order):
    stack = draw(rng, shares, groups, n_tables)
    tests = (
        goodness_of_fit_test(quick_fit(own, order), "null", "auto", quick_plan(rng))
        for own in stack
    )
    return [at_most([test.pvalue <= 0.05 for test in tests], 0.07)]


FALLS = {
    "4x2, rates .1, .3, .5, .3, 80 a group": (rate([0.1, 0.3, 0.5, 0.3]), [80] * 4),
    "4x2, rates .1, .4, .8, .3, 12 a group": (rate([0.1, 0.4, 0.8, 0.3]), [12] * 4),
    "4x3, the top dose falls back, 80 a group": (shifted(even(3), [0, 0.4, 0.8, 0.2]), [80] * 4),
    "5x5, a turn halfway, 25 a group": (shifted(even(5), [0, 0.5, 1, 0.5, 0]), [25] * 5),
}


def falls(rng, n_tables, shares, groups):
    """Return our power to find a fall, and that of Wilcoxon's test of every pair of groups."""
    stack = draw(rng, shares, groups, n_tables)
    tests = (goodness_of_fit_test(quick_fit(own), "null", "auto", quick_plan(rng)) for own in stack)
    pairs = list(combinations(range(len(groups)), 2))
    each = [usual.rank_pvalues(stack[:, None, pair], np.array([1, 0])) for pair in pairs]
    usual_pvalues = len(pairs) * np.min(each, axis=0)
    return [
        f"{np.mean([t.pvalue <= 0.05 for t in tests]):.3f} / {np.mean(usual_pvalues <= 0.05):.3f}"
    ]


def strict(rng, n_tables, shares, groups, order):
    stack, repeats = np.unique(draw(rng, shares, groups, n_tables), axis=0, return_counts=True)
    rejects = [
        own.any(axis=0).all()
        and run_test(StrictOrder(), quick_fit(own, order), "asymptotic").pvalue <= 0.05
        for own in stack
    ]
    return [at_most(np.repeat(rejects, repeats), 0.06)]


def run(settings):
    table("Size of the goodness of fit, method='auto'", ["At 5%"], fits, FITS, 1500, settings)
    table(
        "Its power: ordlr / pairs of groups, by Bonferroni", ["Power"], falls, FALLS, 400, settings
    )
    table("Size of the strict order test", ["At 5%"], strict, STRICT, 10_000, settings)
