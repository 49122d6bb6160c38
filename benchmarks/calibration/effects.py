"""How often the 95% intervals of the effect sizes, and the bands, cover the truth."""

import numpy as np

from calibration.common import at_least, draw, even, rate, shifted, table
from ordlr._inference.effects.bands import bands
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.measures import MEASURES
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._math.orders.graphs import chain

SKEWED = [0.7, 0.2, 0.07, 0.03]
# The other three measures are transforms of these, and cover just when they do.
CHECKED = ("superiority", "win_ratio", "odds_ratio")


def strata(n_strata, shares, shifts):
    return shifted(shares, np.linspace(-0.7, 0.7, n_strata)[:, None] + shifts)


DESIGNS = {
    f"{name}, shift {shift}, {groups[0]} and {groups[1]}": (shifted(shares, [0, shift]), groups)
    for name, shares in (
        ("binary", even(2)),
        ("4 grades", even(4)),
        ("7 grades", even(7)),
        ("skewed", SKEWED),
    )
    for shift in (0, 1, 2.5)
    for groups in ([10, 10], [10, 100], [30, 30])
} | {
    "rates .01 and .03, 100 a group": (rate([0.01, 0.03]), [100, 100]),
    "rates .02 and .02, 1,000 and 20": (rate([0.02, 0.02]), [1000, 20]),
    "rates .1 and .1, 150 and 1,500": (rate([0.1, 0.1]), [150, 1500]),
    "4 groups of 10": (shifted(even(3), [0, 0.4, 0.8, 1.2]), [10] * 4),
    "4 groups of 10, rare": (rate([0.02, 0.05, 0.1, 0.2]), [10] * 4),
    "60 doses of 1": (shifted(even(3), np.linspace(0, 1.5, 60)), [1] * 60),
    "10 matched pairs": (strata(10, even(2), [0, 0.7]), [[1, 1]] * 10),
    "50 matched pairs, 4 grades": (strata(50, even(4), [0, 0.7]), [[1, 1]] * 50),
    "20 strata of 2 and 3": (strata(20, even(3), [0, 1]), [[2, 3]] * 20),
    "4 strata of 3 and 3": (strata(4, even(4), [0, 0.7]), [[3, 3]] * 4),
    "6 strata of 12 and 12": (strata(6, even(4), [0, 0.7]), [[12, 12]] * 6),
    "a large site and five small ones": (strata(6, even(3), [0, 0.4]), [[200] * 2] + [[6] * 2] * 5),
    "a large site and twelve pairs": (strata(13, even(3), [0, 0.4]), [[50] * 2] + [[1] * 2] * 12),
    "1 against 30": (shifted(even(5), [0, 0.5]), [30, 1]),
    "15 sets of 3 doses": (strata(15, even(3), [0, 0.5, 1]), [[1] * 3] * 15),
}
BANDS = {
    "4 groups of 1": (shifted(even(3), [0, 0.3, 0.6, 0.9]), [1] * 4),
    "4 equal groups of 10": (even(3), [10] * 4),
    "2 groups of 500, far apart": (rate([0.2, 0.7]), [500] * 2),
    "5,000, 5,000 and 10, rare": (rate([0.002, 0.002, 0.05]), [5000, 5000, 10]),
    "30 doses of 5": (rate(np.linspace(0.1, 0.9, 30)), [5] * 30),
}


def true_share(probabilities, groups, measure):
    """Sum what each pair of subjects is expected to count, straight from the definitions."""
    means = (probabilities * np.asarray(groups)[..., None]).reshape(-1, *probabilities.shape[-2:])
    steps = np.subtract.outer(*[np.arange(means.shape[2])] * 2)
    wins = {
        "superiority": np.heaviside(steps, 0.5),
        "win_ratio": steps > 0,
        "odds_ratio": steps.clip(0),
    }[measure]
    weights = 1 / (means.sum(axis=(1, 2)) + (measure != "odds_ratio"))
    later = np.tri(means.shape[1], k=-1)
    won, lost = (
        np.einsum("s,ba,sbl,saj,lj->", weights, later, means, means, k, optimize=True)
        for k in (wins, wins.T)
    )
    return won / (won + lost)


def coverage(rng, n_tables, probabilities, groups):
    stack = draw(rng, probabilities, groups, n_tables).reshape(
        n_tables, -1, *probabilities.shape[-2:]
    )
    stack, repeats = np.unique(stack, axis=0, return_counts=True)
    cells = []
    for measure in CHECKED:
        truth, graph = true_share(probabilities, groups, measure), chain(stack.shape[2])
        found = np.array(
            [
                Effects(own, graph, False, INDEPENDENT).overall(MEASURES[measure]).limits(0.05)
                for own in stack
            ]
        )
        # A table without an untied pair has no estimate, and so makes no claim.
        cells.append(
            at_least(np.repeat(~((found[:, 0] > truth) | (found[:, 1] < truth)), repeats), 0.93)
        )
    return cells


def band_coverage(rng, n_tables, probabilities, groups):
    stack = draw(rng, probabilities, groups, n_tables)[:, None]
    truth = 1 - np.cumsum(probabilities, axis=-1)[..., :-1]
    limits = np.array(
        [bands(own, chain(len(groups)), False, INDEPENDENT, 0.05)[:, 0] for own in stack]
    )
    covered = ((limits[:, 0] <= truth) & (truth <= limits[:, 1])).all(axis=1)
    return [at_least(covered[:, covered.mean(axis=0).argmin()], 0.95)]


def run(settings):
    table("Coverage of effect sizes", CHECKED, coverage, DESIGNS, 2000, settings)
    table(
        "Coverage of bands, at the worst cut", ["All groups"], band_coverage, BANDS, 2000, settings
    )
