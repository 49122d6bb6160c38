"""The trend test's size and the effect's coverage, under clusters, pairs and weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse, stats

from calibration.common import (
    HR,
    LR,
    ST,
    at_least,
    at_most,
    even,
    quick_fit,
    quick_plan,
    rate,
    shifted,
    table,
)
from calibration.effects import true_share
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.pairs import MEASURES
from ordlr._inference.sampling.dependent import Dependent
from ordlr._inference.testing.trend import trend_test
from ordlr._math.orders.graphs import chain

SHIFT = 0.5  # from the first group to the last, for coverage


def nested(rng, clusters, size, correlation, spread=0.0):
    """Each cluster lies in one group. `size` is one mean size, or one for each group."""
    groups = np.repeat(np.arange(len(clusters)), clusters)
    means = np.broadcast_to(size, len(clusters))[groups]
    members = 1 + rng.poisson(means - 1) if spread else means
    cluster = np.repeat(np.arange(groups.size), members)
    return _frame(rng, groups[cluster], cluster, correlation)


def visits(rng, n_subjects, n_visits, correlation, serial=False, seen=1.0):
    cluster, x = np.divmod(np.arange(n_subjects * n_visits), n_visits)
    frame = _frame(rng, x, cluster, correlation)
    if serial:
        cov = correlation ** np.abs(np.subtract.outer(*[np.arange(n_visits)] * 2))
        frame["latent"] = rng.multivariate_normal(np.zeros(n_visits), cov, n_subjects).ravel()
    return frame[rng.random(len(frame)) < seen]


def survey(rng, n_strata, size, shares=(1 / 3,) * 3):
    cluster = np.repeat(np.arange(2 * n_strata), size)
    frame = _frame(rng, rng.choice(len(shares), cluster.size, p=shares), cluster, 0.1)
    return frame.assign(design_strata=cluster // 2, weights=rng.lognormal(0, 0.8, cluster.size))


def weighted(rng, groups, sigma=0.8):
    x = np.repeat(np.arange(len(groups)), groups)
    return pd.DataFrame(
        {"x": x, "latent": rng.normal(size=x.size), "weights": rng.lognormal(0, sigma, x.size)}
    )


def weighted_clusters(rng, clusters, size, correlation):
    frame = nested(rng, clusters, size, correlation)
    return frame.assign(weights=rng.lognormal(0, 0.5, sum(clusters))[frame["cluster"]])


def _frame(rng, x, cluster, correlation):
    shared = np.sqrt(correlation) * rng.normal(size=cluster.max() + 1)[cluster]
    latent = shared + np.sqrt(1 - correlation) * rng.normal(size=cluster.size)
    return pd.DataFrame({"x": x, "cluster": cluster, "latent": latent})


def design(make, *arguments, shares=(0.5, 0.3, 0.2), order=LR):
    return lambda rng: make(rng, *arguments), np.array(shares), order


DESIGNS = {
    "4 doses of 4 tanks of 8, correlation .25": design(nested, [4] * 4, 8, 0.25),
    "4 doses of 20 litters of about 12, rate .07, correlation .3": design(
        nested, [20] * 4, 12, 0.3, 1, shares=rate(0.07)
    ),
    "2 arms of 6 clinics of about 40, correlation .1": design(nested, [6, 6], 40, 0.1, 1),
    "20 clusters against 4, correlation .2": design(nested, [20, 4], 10, 0.2),
    "25 pairs, correlation .7": design(visits, 25, 2, 0.7),
    "20 subjects seen 4 times, correlation .6": design(visits, 20, 4, 0.6),
    "survey of 15 strata by 2 clusters of 40, weighted": design(survey, 15, 40),
    "weights alone, 150 subjects": design(weighted, [50] * 3),
    "20 subjects seen 5 times, serial correlation .8": design(
        visits, 20, 5, 0.8, True, shares=rate(0.4)
    ),
    "60 subjects, 3 visits, a quarter missed, stochastic": design(
        visits, 60, 3, 0.5, False, 0.75, order=ST
    ),
    "25 clusters of 4 against 4 of 40, correlation .2": design(nested, [25, 4], [4, 40], 0.2),
    "25 clusters of 30 against 4 of 3, correlation .2": design(nested, [25, 4], [30, 3], 0.2),
    "60 clusters against 3, correlation .3": design(nested, [60, 3], 30, 0.3, shares=even(2)),
    "3 doses of 15 litters of 10, correlation .5, hazard rate": design(
        nested, [15] * 3, 10, 0.5, order=HR
    ),
    "weights, 30 against 300, rate .02": design(weighted, [30, 300], shares=rate(0.02)),
    "weights, 100 against 1,000, rate .06": design(weighted, [100, 1000], 0.4, shares=rate(0.06)),
    "very uneven weights, 3 groups of 40": design(weighted, [40] * 3, 1.5),
    "weighted clusters, 5 against 40, rate .05": design(
        weighted_clusters, [5, 40], 15, 0.2, shares=rate(0.05)
    ),
    "weighted clusters, 4 against 4": design(weighted_clusters, [4, 4], 30, 0.1),
    "survey of 4 strata by 2 clusters, one small group": design(survey, 4, 60, (0.05, 0.95)),
}


def tabulate(frame, shares, shifts):
    """Return the counts and sampling that from_formula would, at a fraction of its cost."""
    x, shape = frame["x"].to_numpy(), (1, len(shifts), len(shares))
    cuts = stats.norm.ppf(np.cumsum(shares)[:-1])
    cells = x * len(shares) + np.searchsorted(cuts, frame["latent"].to_numpy() + shifts[x])
    weights = np.broadcast_to(frame.get("weights", 1.0), x.shape)
    weights = weights / weights.mean()
    _, firsts, units = np.unique(
        frame.get("cluster", frame.index), return_index=True, return_inverse=True
    )
    totals = sparse.csr_array((weights, (units, cells)), (firsts.size, np.prod(shape)))
    strata = np.broadcast_to(frame.get("design_strata", 0), x.shape)[firsts]
    squares = np.bincount(cells, weights**2, np.prod(shape)).reshape(shape)
    sampling = Dependent.from_totals(
        totals, np.ones(firsts.size), strata, squares, "weights" in frame
    )
    return sampling.weight_sums[0], sampling


def measure(rng, n_tables, make, shares, order):
    pvalues, covered = np.ones(n_tables), np.ones((2, n_tables), dtype=bool)
    for index in range(n_tables):
        frame = make(rng)
        shifts = np.linspace(0, SHIFT, frame["x"].max() + 1)
        for row, own in enumerate((0 * shifts, shifts)):
            counts, sampling = tabulate(frame, shares, own)
            if not row:
                fit = replace(quick_fit(counts, order), sampling=sampling)
                pvalues[index] = trend_test(fit, quick_plan(rng)).pvalue
            # The last group against the first, which rests on the fewest clusters.
            effects = Effects(
                counts, chain(own.size), False, sampling, MEASURES["superiority"], 0.05
            )
            found, truth = (
                effects.of_pair(0, own.size - 1),
                true_share(shifted(shares, own[[0, -1]]), [1, 1], "superiority"),
            )
            covered[row, index] = found.lower <= truth <= found.upper
    return [at_most(pvalues <= 0.05, 0.06), *(at_least(flags, 0.92) for flags in covered)]


def run(scale):
    columns = ["Size at 5%", "Coverage, no effect", "Coverage, an effect"]
    table("Dependent data", columns, measure, DESIGNS, 1500 * scale)
