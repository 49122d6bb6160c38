"""The size and power of a margin's test at 2.5%, beside Miettinen and Nurminen's, by enumeration.

The test rejects just when the 95% interval clears the margin, so that is what is counted. Near
separation the tables are simulated, and the usual interval is Brunner and Munzel's.
"""

from functools import partial

import numpy as np
from scipy import optimize, stats

from calibration import usual
from calibration.common import (
    at_least,
    at_most,
    draw,
    generator,
    log_uniform,
    marked,
    random_shares,
    rate,
    shifted,
    superiority,
    table,
)
from calibration.dependent_designs import DependentDesign, nested, visits, weighted
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.measures import MEASURES
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._math.orders.graphs import chain

MOST_SIZE, MOST_FAR_SIZE = 0.03, 0.002
NEGLIGIBLE = 1e-6


def _share(counts, measure="superiority"):
    return Effects(np.array([counts], float), chain(2), False, INDEPENDENT).overall(
        MEASURES[measure]
    )


def _usual_z(events, sizes, margin):
    """Return Miettinen and Nurminen's z for the second rate less the first."""

    def deviance(first):
        return -stats.binom.logpmf(events, sizes, [first, first + margin]).sum()

    first = optimize.minimize_scalar(deviance, bounds=(0, 1 - margin), options={"xatol": 1e-9}).x
    rates = np.array([first, first + margin])
    variance = (rates * (1 - rates) / sizes).sum() * sizes.sum() / (sizes.sum() - 1)
    return (np.diff(events / sizes)[0] - margin) / np.sqrt(variance)


def non_inferiority(rng, _, sizes, control, margin):
    """Enumerate the trials whose treated rate is at the margin, and those in which it is equal."""
    rejected = np.zeros((2, 2, 2))  # by truth, level and test
    for first, second in np.ndindex(*(sizes + 1)):
        events = np.array([first, second])
        if second / sizes[1] - first / sizes[0] >= margin:
            continue
        truths = [[control, control + margin], [control, control]]
        chances = stats.binom.pmf(events, sizes, truths).prod(axis=1)
        if chances.max() < NEGLIGIBLE:
            continue
        share, z = (
            _share(np.column_stack([sizes - events, events])),
            _usual_z(events, sizes, margin),
        )
        for level, tail in enumerate([0.025, 0.001]):
            ours = 2 * share.limits(2 * tail)[1] - 1 < margin
            rejected[:, level] += np.outer(chances, [ours, stats.norm.cdf(z) < tail])
    (size, far_size), (power, _) = rejected
    return [
        marked(f"{size[0]:.4f} / {size[1]:.4f}", size[0] > MOST_SIZE),
        marked(f"{far_size[0]:.4f} / {far_size[1]:.4f}", far_size[0] > MOST_FAR_SIZE),
        f"{power[0]:.3f} / {power[1]:.3f}",
    ]


def near_separation(rng, n_tables, probabilities, sizes):
    truth = superiority(*probabilities)
    stack = draw(rng, probabilities, sizes, n_tables)
    ours = np.array([_share(counts).limits(0.05) for counts in stack])
    theirs = np.array([usual.superiority_interval(counts[None]) for counts in stack])
    too_high, too_low = ours[:, 0] > truth, ours[:, 1] < truth
    return [
        f"{at_most(too_high, MOST_SIZE)} / {np.mean(theirs[:, 0] > truth):.4f}",
        f"{at_most(too_low, MOST_SIZE)} / {np.mean(theirs[:, 1] < truth):.4f}",
        at_least(~too_high & ~too_low, 0.93),
    ]


def under_a_design(rng, n_studies, design, margin):
    """Simulate trials whose treated rate is above the control's by just the margin."""
    control = design.shares[1]
    shift = stats.norm.ppf(control + margin) - stats.norm.ppf(control)
    studies = [study for study in design.draw(rng, shift, n_studies) if study.y.any()]
    limits = np.array([[design.our_interval(s), design.usual_interval(s)] for s in studies])
    ours, theirs = (2 * limits[:, :, 1] - 1 < margin).T
    return [f"{at_most(ours, MOST_SIZE)} / {theirs.mean():.4f}"]


LAYOUTS = {
    "200 an arm, uneven weights": partial(weighted, groups=[200, 200], sigma=1.0),
    "400 an arm, mild weights": partial(weighted, groups=[400, 400], sigma=0.5),
    "15 clusters of 20 an arm, correlation .05": partial(
        nested, clusters=[15, 15], size=20, correlation=0.05
    ),
    "15 clusters of 20 an arm, correlation .4": partial(
        nested, clusters=[15, 15], size=20, correlation=0.4
    ),
    "150 pairs": partial(visits, n_subjects=150, n_visits=2, correlation=0.8),
}


def run(settings):
    trials = {"50 and 50, control 0.020, margin 0.050": (np.array([50, 50]), 0.02, 0.05)}
    separated = {}
    for k in range(settings.n_designs):
        rng = generator(settings.seed, "margins", k)
        sizes = round(log_uniform(rng, 30, 200)) * np.array(
            [[1, 1], [1, 2], [2, 1]][rng.integers(3)]
        )
        control, margin = log_uniform(rng, 0.003, 0.08), rng.uniform(0.03, 0.1)
        name = f"{sizes[0]} and {sizes[1]}, control {control:.3f}, margin {margin:.3f}"
        trials[name] = sizes, control, margin
        sizes, shares, shift = (
            rng.integers(4, 25, 2),
            random_shares(rng, 2, 7),
            rng.uniform(1.5, 3.5),
        )
        name = f"{sizes[0]} and {sizes[1]}, {shares.size} grades, shift {shift:.1f}"
        separated[name] = shifted(shares, [-shift / 2, shift / 2]), sizes
    columns = ["Size at 2.5%", "Size at 0.1%", "Power at equal rates"]
    table("Non-inferiority: ordlr / usual", columns, non_inferiority, trials, None, settings)
    columns = ["Lower limit too high", "Upper limit too low", "Coverage"]
    table("Near separation: ordlr / usual", columns, near_separation, separated, 1500, settings)
    designs = {
        name: (DependentDesign(name, lay_out, 2, rate(0.008)), 0.025)
        for name, lay_out in LAYOUTS.items()
    }
    title = "Non-inferiority under a design, at a rate of .008: ordlr / usual"
    table(title, ["Size at 2.5%"], under_a_design, designs, 1500, settings)
