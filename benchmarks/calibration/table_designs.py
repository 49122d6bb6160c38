"""The size of the trend test on designs chosen to break it, and its power as samples grow."""

import numpy as np

import ordlr
from calibration.common import (
    HR,
    LR,
    ST,
    draw,
    even,
    quick_fit,
    quick_plan,
    rate,
    shifted,
    sizes,
    table,
)
from ordlr._inference.testing.trend import trend_test

SKEWED, RARE = [0.6, 0.25, 0.1, 0.05], [0.99, 0.008, 0.002]
TABLES = {
    "2x2, 3 a group": (even(2), [3, 3], LR),
    "2x2, 13 a group": (even(2), [13, 13], LR),
    "2x2, 18 a group": (even(2), [18, 18], LR),
    "2x2, 1,000 a group, rate .002": (rate(0.002), [1000] * 2, LR),
    "2x2, 1,000 and 50, rate .12": (rate(0.12), [1000, 50], LR),
    "2x2, 1,500 and 3, rate .05": (rate(0.05), [1500, 3], LR),
    "3x2, 5,000, 5,000 and 10, rate .002": (rate(0.002), [5000, 5000, 10], LR),
    "3x2, 10, 5,000 and 5,000, rate .998": (rate(0.998), [10, 5000, 5000], LR),
    "4x2, the malformation study": (rate(0.003), [17114, 14502, 793, 165], LR),
    "4x2, 50 a group, rate .12": (rate(0.12), [50] * 4, LR),
    "10x2, 1,000 a group, rate .007": (rate(0.007), [1000] * 10, LR),
    "50x2, 1 a dose, rate .1": (rate(0.1), [1] * 50, LR),
    "200x2, 3 a dose, rate .3": (rate(0.3), [3] * 200, LR),
    "3,000x2, 1 a dose, rate .01": (rate(0.01), [1] * 3000, LR),
}
for order, short in ((LR, "likelihood ratio"), (HR, "hazard rate"), (ST, "stochastic")):
    TABLES |= {
        f"2x3, 20 and 4, {short}": (even(3), [20, 4], order),
        f"2x7, 50 a group, {short}": (even(7), [50, 50], order),
        f"4x3, 3 a group, {short}": (even(3), [3] * 4, order),
        f"4x3, 20 a group, {short}": (even(3), [20] * 4, order),
        f"3x3, 1,000, 1,000 and 3, rates .008 and .002, {short}": (RARE, [1000, 1000, 3], order),
        f"3x4, 1,000, 300 and 150, skewed, {short}": (SKEWED, [1000, 300, 150], order),
        f"5x5, 8 a group, {short}": (even(5), [8] * 5, order),
        f"10x10, 70 a group, {short}": (even(10), [70] * 10, order),
    }
TABLES["10x10, 10 a group, hazard rate"] = even(10), [10] * 10, HR

# The number of strata, each one's groups, the responses, the order and the association.
STRATA = {
    "100 matched pairs": (100, [1, 1], 2, LR, False),
    "60 matched pairs, 4 grades, stochastic": (60, [1, 1], 4, ST, False),
    "40 sets of 1 to 4": (40, [1, 4], 2, LR, False),
    "20 sets of 3 doses, 3 grades, hazard rate": (20, [1, 1, 1], 3, HR, False),
    "30 strata of 14 and 14": (30, [14, 14], 2, LR, False),
    "3 strata of 3x3, 60 a group": (3, [60] * 3, 3, LR, False),
    "40 matched pairs, common association": (40, [1, 1], 2, LR, True),
    "15 sets of 3 doses by 2, 3 grades, common association": (15, [2] * 3, 3, LR, True),
}


def unstratified(rng, n_tables, shares, groups, order):
    # A stack follows the rule of test_trend, and tables with the same margins share draws.
    return sizes(
        ordlr.order_test(draw(rng, shares, groups, n_tables), order, statistic="trend").pvalue
    )


def stratified(rng, n_tables, n_strata, groups, n_responses, order, common):
    shares = shifted(even(n_responses), np.linspace(-0.4, 0.4, n_strata))[:, None]
    cells = np.eye(len(groups) * n_responses).reshape(len(groups), n_responses, -1)
    association = np.repeat(cells[None], n_strata, axis=0) if common else None
    stack = draw(rng, shares, np.tile(groups, (n_strata, 1)), n_tables)
    fits = (quick_fit(counts, order, association=association) for counts in stack)
    return sizes([trend_test(fit, quick_plan(rng)).pvalue for fit in fits])


def growing(rng, n_tables, probabilities):
    powers = []
    for size in (3, 6, 12, 25, 50, 200, 1000):
        stack = draw(rng, probabilities, [size] * len(probabilities), n_tables)
        powers.append(f"{np.mean(ordlr.order_test(stack, statistic='trend').pvalue <= 0.05):.3f}")
    return powers


def run(scale):
    columns = ["At 5%", "At 0.5%"]
    table("Size of the trend test", columns, unstratified, TABLES, 3000 * scale)
    table("The same with strata", columns, stratified, STRATA, 3000 * scale)
    strays = 0.99 * np.eye(4) + 0.0025
    alternatives = {
        "a mild shift": [shifted(even(3), [0, 0.2, 0.4])],
        "a diagonal with 1% strays": [strays],
    }
    table(
        "Power by group size",
        ["3", "6", "12", "25", "50", "200", "1,000"],
        growing,
        alternatives,
        300 * scale,
    )
