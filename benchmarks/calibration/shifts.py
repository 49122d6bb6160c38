"""The coverage and width of the Hodges-Lehmann shift's interval, beside two usual ones.

Those are Wilcoxon's, which knows nothing of the design, and the t interval of the difference in
means, which is cluster-robust. All three estimate the constant by which one group is moved.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from calibration import dependent_designs, usual
from calibration.common import at_least, log_uniform, table
from calibration.dependent_designs import DependentDesign, Layout, Subjects
from calibration.two_sides import random_designs
from ordlr._inference.effects.shift import UNITS, Shift
from ordlr._inference.sampling.independent import INDEPENDENT

TRUE_SHIFT = 1.0
LEAST_COVERAGE = 0.93
DEPENDENT = ("litters", "few_clusters", "missed_visits", "group_weights", "surveys")
DISTRIBUTIONS = {
    "normal": lambda latent: latent,
    "lognormal": np.exp,
    "heavy tails": lambda latent: stats.t.ppf(stats.norm.cdf(latent), 3),
    "whole numbers": lambda latent: np.rint(4 * latent),
}


def independent(rng):
    n_strata = int(rng.choice([1, 1, 3, 10]))
    sizes = np.rint([log_uniform(rng, 4, 150 / n_strata) for _ in range(2)]).astype(int)
    x = np.tile(np.repeat([0, 1], sizes), n_strata)
    stratum = np.repeat(np.arange(n_strata), sizes.sum())

    def lay_out(rng):
        return Layout(x, rng.normal(size=x.size), np.arange(x.size), stratum=stratum)

    name = f"independent groups of {sizes[0]}/{sizes[1]} in {n_strata} strata"
    return DependentDesign(name, lay_out, 2, np.ones(1), n_strata=n_strata)


def _draw(rng, design, distribution):
    """Return a study whose last group is moved, and the distinct values of its response."""
    while True:
        x, latent, cluster, weights, design_strata, stratum = design.lay_out(rng)
        if np.unique(x).size == design.n_groups:
            break
    stratum = 0 * x if stratum is None else stratum
    measured = distribution(latent) + stratum + TRUE_SHIFT * (x == design.n_groups - 1)
    values, y = np.unique(measured.round(2), return_inverse=True)
    labels, cluster = np.unique(cluster, return_inverse=True)
    design_strata = np.broadcast_to(design_strata, labels.max() + 1)[labels]
    weights = np.broadcast_to(weights, x.shape) / np.mean(weights)
    return Subjects(x, y, weights, cluster, design_strata, stratum), values


def _our_interval(design, study, values):
    counts, sampling = replace(design, shares=values).tabulate(study)
    if design.name.startswith("independent"):
        sampling = INDEPENDENT

    def first_and_last(cells):
        return cells[..., [0, design.n_groups - 1], :]

    shift = Shift(first_and_last(counts), values, sampling.rearranged(first_and_last))
    return shift.reported(UNITS, 0.05)[2:]


def score(rng, n_tables, design, distribution):
    found, last = [], design.n_groups - 1
    for _ in range(n_tables):
        study, values = _draw(rng, design, DISTRIBUTIONS[distribution])
        aligned = values[study.y] - study.stratum  # the usual ones are told the strata's levels
        found.append(
            [
                _our_interval(design, study, values),
                usual.wilcoxon_interval(aligned[study.x == 0], aligned[study.x == last]),
                usual.cluster_mean_interval(study, aligned, last),
            ]
        )
    lower, upper = np.transpose(found)
    slack = 1e-9
    covers = (lower <= TRUE_SHIFT + slack) & (upper >= TRUE_SHIFT - slack)
    widths = np.median(upper - lower, axis=1)
    return [
        f"{at_least(covers[0], LEAST_COVERAGE)} / {covers[1].mean():.3f} / {covers[2].mean():.3f}",
        f"{widths[0] / widths[1]:.2f} / {widths[0] / widths[2]:.2f}",
    ]


def run(settings):
    few = settings._replace(n_designs=max(settings.n_designs // 3, 1))
    found = random_designs("shifts", independent, settings)
    for family in DEPENDENT:
        drawn = random_designs(f"shifts of {family}", dependent_designs.FAMILIES[family], few)
        found += [replace(own, n_strata=1, name=own.name.split(";")[0]) for own in drawn]
    kinds = list(DISTRIBUTIONS) * len(found)
    designs = {f"{own.name}; {kind}": (own, kind) for own, kind in zip(found, kinds, strict=False)}
    columns = ["Coverage, ordlr / Wilcoxon / t", "Our width over theirs"]
    table("The shift", columns, score, designs, 800, settings)
