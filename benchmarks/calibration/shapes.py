"""The size of the trend test under each shape."""

import ordlr
from calibration.common import HR, LR, RH, ST, draw, even, rate, sizes, table

SHAPES = {
    "control": ("control", None),
    "umbrella, peak known": ("umbrella", 2),
    "umbrella, peak estimated": ("umbrella", None),
    "a 2 by 2 grid": ([(0, 1), (0, 2), (1, 3), (2, 3)], None),
    "two unlinked pairs": ([(0, 1), (2, 3)], None),
}
TABLES = {
    "4x2, 60 a group": (rate(0.3), [60] * 4, LR),
    "4x2, 1,000, 10, 1,000 and 10, rate .01": (rate(0.01), [1000, 10] * 2, LR),
    "4x3, 4 a group": (even(3), [4] * 4, LR),
    "4x3, 25 a group, hazard rate": (even(3), [25] * 4, HR),
    "4x3, 25 a group, stochastic": (even(3), [25] * 4, ST),
    "4x3, 100, 25, 25 and 25, reversed hazard": (even(3), [100, 25, 25, 25], RH),
}
DESIGNS = {
    f"{name}; {own}": (*shape, *design)
    for name, shape in SHAPES.items()
    for own, design in TABLES.items()
}


def measure(rng, n_tables, shape, peak, shares, groups, order):
    stack = draw(rng, shares, groups, n_tables)
    return sizes(ordlr.order_test(stack, order, statistic="trend", shape=shape, peak=peak).pvalue)


def run(scale):
    table("Size of the trend test by shape", ["At 5%", "At 0.5%"], measure, DESIGNS, 3000 * scale)
