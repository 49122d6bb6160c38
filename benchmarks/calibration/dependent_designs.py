"""Designs with clusters, visits and weights: random families, and named hard ones.

A subject's latent response is standard normal, and part of it is shared within the cluster.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from calibration import usual
from calibration.common import (
    HR,
    LR,
    ST,
    even,
    log_uniform,
    quick_fit,
    quick_plan,
    random_order,
    random_shares,
    rare_shares,
    rate,
    shifted,
    superiority,
)
from calibration.table_designs import SHORT
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.measures import MEASURES
from ordlr._inference.sampling.dependent import Dependent
from ordlr._inference.testing.driver import run as run_test
from ordlr._inference.testing.homogeneity import Homogeneity
from ordlr._inference.testing.pooled import Pooled
from ordlr._inference.testing.trend import Trend
from ordlr._math.orders.graphs import chain


class Layout(NamedTuple):
    """Who is in a study. `design_strata` has one entry for each cluster."""

    x: np.ndarray
    latent: np.ndarray
    cluster: np.ndarray
    weights: np.ndarray | float = 1.0
    design_strata: np.ndarray | int = 0
    stratum: np.ndarray | None = None  # if the design itself sets those that are compared


class Subjects(NamedTuple):
    """A study's data, with weights of mean 1."""

    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    cluster: np.ndarray
    design_strata: np.ndarray
    stratum: np.ndarray


@dataclass(frozen=True)
class DependentDesign:
    """A way to lay out subjects, and their responses' probabilities without an effect."""

    name: str
    lay_out: Callable
    n_groups: int
    shares: np.ndarray
    order: str = LR
    kept: np.ndarray | None = None  # the chance that a subject with each response is sampled
    n_strata: int = 1
    shape: str = "monotone"
    shifts: np.ndarray | None = None  # a pattern in place of the shape's own
    is_coarse: bool = False  # so few clusters or changes that the usual test's power is not earned
    unused_strata: int = 0  # design strata of two clusters, which a subset has left out

    @property
    def has_interval(self):
        """Whether there is a usual interval to compare with."""
        return self.n_strata != 2

    @property
    def has_power_target(self):
        """Whether ours is the default. A weaker order or another shape looks in more directions."""
        is_default = self.shape == "monotone" and (self.order == LR or len(self.shares) == 2)
        return is_default and not self.is_coarse

    @property
    def pattern(self):
        """Each group's share of the shift."""
        if self.shifts is not None:
            return self.shifts
        steps = np.linspace(0, 1, self.n_groups)
        return steps if self.shape == "monotone" else 1.0 * (steps > 0)

    def draw(self, rng, shift, n_studies):
        """Return some studies, each of which has every group."""
        studies = []
        while len(studies) < n_studies:
            study = self._study(rng, shift)
            if np.unique(study.x).size == self.n_groups:
                studies.append(study)
        return studies

    def _study(self, rng, shift):
        x, latent, cluster, weights, design_strata, stratum = self.lay_out(rng)
        if stratum is None:
            stratum = rng.integers(self.n_strata, size=x.size)
            latent = latent + 0.4 * (stratum - (self.n_strata - 1) / 2)
        latent = latent + shift * self.pattern[x]
        y = np.searchsorted(stats.norm.ppf(np.cumsum(self.shares)[:-1]), latent)
        weights, rows = np.broadcast_to(weights, x.shape), slice(None)
        if self.kept is not None:
            weights, rows = weights / self.kept[y], rng.random(y.size) < self.kept[y]
        labels, cluster = np.unique(cluster[rows], return_inverse=True)
        design_strata = np.broadcast_to(design_strata, labels.max() + 1)[labels]
        weights = weights[rows] / weights[rows].mean()
        return Subjects(x[rows], y[rows], weights, cluster, design_strata, stratum[rows])

    def truth(self, shift):
        """Return the last group's superiority."""
        return superiority(self.shares, shifted(self.shares, shift))

    def usual_pvalues(self, studies):
        """Return the cluster-robust rank test's."""
        if self.n_strata > 2:  # the same for pairs of clusters
            pairs = np.zeros(self.n_strata, int)
            studies = [own._replace(cluster=own.stratum, design_strata=pairs) for own in studies]
        return np.array([usual.cluster_rank_pvalue(study, self.pattern) for study in studies])

    def usual_interval(self, study):
        """Return the cluster-robust limits."""
        if self.n_strata > 1:  # pairs of clusters, each of which is then one cluster
            study = study._replace(
                cluster=study.stratum, design_strata=np.zeros(self.n_strata, int)
            )
        return usual.cluster_superiority_interval(study, self.n_groups - 1)

    def tabulate(self, study):
        """Return the counts and sampling that from_formula would, at a fraction of its cost."""
        shape = self.n_strata, self.n_groups, len(self.shares)
        cells = np.ravel_multi_index((study.stratum, study.x, study.y), shape)
        unused = study.design_strata.max() + 1 + np.arange(self.unused_strata).repeat(2)
        design_strata = np.append(study.design_strata, unused)
        n_clusters, n_cells = design_strata.size, np.prod(shape)
        totals = sparse.csr_array((study.weights, (study.cluster, cells)), (n_clusters, n_cells))
        squares = np.bincount(cells, study.weights**2, n_cells).reshape(shape)
        n_subjects = np.bincount(cells, minlength=n_cells).reshape(shape)
        sampling = Dependent.from_totals(
            totals,
            np.ones(n_clusters),
            design_strata,
            squares,
            1.0 * n_subjects if np.ptp(study.weights) else None,
        )
        return sampling.weight_sums[0], sampling

    def fit(self, study, with_order=True):
        """Return the study's table, ready for its tests, which may need no ordered fit."""
        counts, sampling = self.tabulate(study)
        fit = quick_fit(counts, self.order, self.shape)
        # The law need be precise only near the statistic.
        near = (Homogeneity().observed(fit)[0],) if self.n_strata == 1 and with_order else ()
        return replace(fit, sampling=sampling, effort=replace(fit.effort, statistics=near))

    def our_pvalues(self, rng, studies, n_resamples, test=None):
        """Return the p-values of a `test`, by default `test_trend` or with strata `test_pooled`."""
        fits = map(partial(self.fit, with_order=test is None), studies)
        test = test or (Trend() if self.n_strata == 1 else Pooled())
        plan = partial(quick_plan, rng, n_resamples)
        return np.array(
            [
                run_test(test, own, "auto", plan()).pvalue if own.alternative.dimension else 1
                for own in fits
            ]
        )

    def our_interval(self, study):
        """Return the limits of `effect_sizes`."""
        counts, sampling = self.tabulate(study)
        effects = Effects(counts, chain(self.n_groups), False, sampling)
        return effects.of_pair(MEASURES["superiority"], 0, self.n_groups - 1).limits(0.05)


def _latent(rng, cluster, correlation):
    shared = np.sqrt(correlation) * rng.normal(size=cluster.max() + 1)[cluster]
    return shared + np.sqrt(1 - correlation) * rng.normal(size=cluster.size)


def nested(rng, clusters, size, correlation, varies=False, sigma=0.0, stratified=False):
    """Put each cluster in one group. Sizes and correlations may be given for each group."""
    groups = np.repeat(np.arange(len(clusters)), clusters)
    means = np.broadcast_to(size, len(clusters))[groups]
    members = 1 + rng.poisson(means - 1) if varies else np.rint(means).astype(int)
    cluster = np.repeat(np.arange(groups.size), members)
    x = groups[cluster]
    latent = _latent(rng, cluster, np.broadcast_to(correlation, len(clusters))[x])
    weights = rng.lognormal(0, sigma, groups.size)[cluster]
    return Layout(x, latent, cluster, weights, groups if stratified else 0)


def visits(rng, n_subjects, n_visits, correlation, serial=False, seen=1.0):
    """See each subject on several occasions, which are the groups."""
    cluster, x = np.divmod(np.arange(n_subjects * n_visits), n_visits)
    latent = _latent(rng, cluster, correlation)
    if serial:
        cov = correlation ** np.abs(np.subtract.outer(*[np.arange(n_visits)] * 2))
        latent = (rng.normal(size=(n_subjects, n_visits)) @ np.linalg.cholesky(cov).T).ravel()
    attended = rng.random(x.size) < np.broadcast_to(seen, n_visits)[x]
    return Layout(x[attended], latent[attended], cluster[attended])


def survey(rng, n_strata, size, group_shares, units=2, correlation=0.1, sigma=0.8, varying=0.0):
    """Draw weighted subjects of all groups from a few units in each design stratum."""
    cluster = np.repeat(np.arange(units * n_strata), size)
    x = rng.choice(len(group_shares), cluster.size, p=group_shares)
    # The groups' differences may vary from unit to unit.
    own = rng.normal(size=(units * n_strata, len(group_shares)))[cluster, x]
    latent = np.sqrt(1 - varying) * _latent(rng, cluster, correlation) + np.sqrt(varying) * own
    weights = rng.lognormal(0, sigma, cluster.size)
    return Layout(x, latent, cluster, weights, np.arange(units * n_strata) // units)


def weighted(rng, groups, sigma=0.8, scales=1.0):
    """Make each subject a cluster, with a weight whose typical size may depend on the group."""
    x = np.repeat(np.arange(len(groups)), groups)
    weights = rng.lognormal(0, sigma, x.size) * np.broadcast_to(scales, len(groups))[x]
    return Layout(x, rng.normal(size=x.size), np.arange(x.size), weights)


def _random(rng, name, n_groups, lay_out, rare=0.3, **options):
    """Add responses and an order, and sometimes strata or a control, to a layout."""
    is_rare = rng.random() < rare
    shares = rare_shares(rng, log_uniform(rng, 0.03, 0.12)) if is_rare else random_shares(rng, 2, 5)
    order, variant = random_order(rng), rng.random()
    name = f"{name}; {len(shares)} grades, rarest {shares.min():.2g}{SHORT[order]}"
    if variant < 0.12:
        name, options["n_strata"] = f"{name}, 2 strata", 2
    elif variant < 0.24 and n_groups > 2:
        name, options["shape"] = f"{name}, control", "control"
    return DependentDesign(name, lay_out, n_groups, shares, order, **options)


def _listed(values):
    return "/".join(f"{value:.3g}" for value in values)


def litters(rng):
    n_groups, n_litters = rng.integers(2, 6), round(log_uniform(rng, 4, 25))
    sizes = rng.uniform(6, 15) * np.linspace(1, rng.choice([1, 0.85, 0.7, 0.5]), n_groups)
    correlation = log_uniform(rng, 0.02, 0.4)
    name = f"{n_litters} litters of {_listed(sizes.round())}, correlation {correlation:.2f}"
    lay_out = partial(
        nested, clusters=[n_litters] * n_groups, size=sizes, correlation=correlation, varies=True
    )
    return _random(rng, name, n_groups, lay_out, rare=0.5)


def few_clusters(rng):
    n_groups = rng.integers(2, 5)
    clusters, small = np.full(n_groups, rng.integers(8, 40)), rng.choice([0, -1])
    clusters[small] = rng.integers(3, 7)
    sizes = np.full(n_groups, log_uniform(rng, 5, 60))
    sizes[small] *= rng.choice([0.5, 1, 1, 2])
    correlations = np.full(n_groups, log_uniform(rng, 0.01, 0.25))
    correlations[small] = rng.choice([correlations[0], log_uniform(rng, 0.01, 0.25)])
    stratified = rng.random() < 0.25
    name = f"{_listed(clusters)} clusters of {_listed(sizes.round())}, correlations "
    name += _listed(correlations.round(2)) + ", as design strata" * stratified
    options = {"varies": rng.random() < 0.5, "stratified": stratified}
    lay_out = partial(nested, clusters=clusters, size=sizes, correlation=correlations, **options)
    return _random(rng, name, n_groups, lay_out)


def missed_visits(rng):
    n_visits, n_subjects = rng.integers(2, 6), round(log_uniform(rng, 15, 150))
    correlation, serial = rng.uniform(0.3, 0.85), rng.random() < 0.5
    seen = np.linspace(1, rng.choice([1, 0.95, 0.8, 0.6]), n_visits)
    name = f"{n_subjects} subjects, {n_visits} visits, {seen[-1]:.0%} at the last, "
    name += f"{'serial ' * serial}correlation {correlation:.2f}"
    options = {"correlation": correlation, "serial": serial, "seen": seen}
    lay_out = partial(visits, n_subjects=n_subjects, n_visits=n_visits, **options)
    return _random(rng, name, n_visits, lay_out, rare=0.2)


def group_weights(rng):
    n_groups, sigma = rng.integers(2, 5), rng.uniform(0.1, 1.1)
    groups = np.maximum(log_uniform(rng, 40, 400) * rng.lognormal(0, 0.7, n_groups), 15).astype(int)
    scales = rng.lognormal(0, 1, n_groups)
    name = f"{_listed(groups)} subjects, weights near {_listed(scales)}, sigma {sigma:.1f}"
    return _random(
        rng, name, n_groups, partial(weighted, groups=groups, sigma=sigma, scales=scales)
    )


def response_weights(rng):
    n_groups, ratio, sigma = rng.integers(2, 5), log_uniform(rng, 2, 50), rng.choice([0, 0.4])
    groups = (log_uniform(rng, 30, 150) * ratio * rng.lognormal(0, 0.4, n_groups)).astype(int)
    lay_out = partial(weighted, groups=groups, sigma=sigma)
    name = f"the lowest grade sampled 1 in {ratio:.0f} from {'/'.join(map(str, groups))}"
    own = _random(rng, name, n_groups, lay_out, rare=0.8 if ratio > 8 else 0.2)
    return replace(own, kept=np.append(1 / ratio, np.ones(len(own.shares) - 1)))


def surveys(rng):
    n_groups, n_strata, units = (
        rng.integers(2, 6),
        round(log_uniform(rng, 5, 40)),
        rng.integers(2, 4),
    )
    size, group_shares = round(log_uniform(rng, 10, 60)), rng.dirichlet(np.full(n_groups, 4))
    options = {"correlation": log_uniform(rng, 0.01, 0.2), "sigma": rng.uniform(0.2, 0.9)}
    options |= {"varying": rng.choice([0, 0.03, 0.1]), "units": units}
    name = f"{n_strata} design strata of {units} units of {size}, "
    name += f"groups {_listed(group_shares.round(2))}"
    lay_out = partial(survey, n_strata=n_strata, size=size, group_shares=group_shares, **options)
    return _random(rng, name, n_groups, lay_out)


def alike_clusters(rng):
    """Draw a few small tanks with no correlation, which often agree by chance."""
    n_groups, n_tanks, size = rng.integers(2, 5), rng.integers(2, 6), rng.integers(5, 13)
    lay_out = partial(nested, clusters=[n_tanks] * n_groups, size=size, correlation=0.0)
    name = f"{n_groups} doses of {n_tanks} tanks of {size}"
    return replace(_random(rng, name, n_groups, lay_out, rare=0.2), n_strata=1, is_coarse=True)


def _matched(rng, n_pairs, size, correlation):
    cluster = np.arange(2 * n_pairs).repeat(size)
    pair, x = np.divmod(cluster, 2)
    latent = 0.4 * rng.normal(size=n_pairs)[pair] + np.sqrt(0.84) * _latent(
        rng, cluster, correlation
    )
    return Layout(x, latent, cluster, stratum=pair)


def paired_clusters(rng):
    n_pairs, size, correlation = (
        rng.integers(5, 16),
        rng.integers(10, 40),
        log_uniform(rng, 0.005, 0.1),
    )
    name = f"{n_pairs} pairs of clusters of {size}, as strata, correlation {correlation:.2f}"
    lay_out = partial(_matched, n_pairs=n_pairs, size=size, correlation=correlation)
    return DependentDesign(name, lay_out, 2, random_shares(rng, 2, 4), n_strata=n_pairs)


def few_changes(rng):
    n_visits, n_subjects = rng.choice([2, 2, 3]), round(log_uniform(rng, 20, 100))
    correlation, seen = 1 - log_uniform(rng, 0.005, 0.06), rng.choice([1, 1, 0.95])
    name = (
        f"{n_subjects} subjects, {n_visits} visits, {seen:.0%} seen, correlation {correlation:.3f}"
    )
    options = {"n_subjects": n_subjects, "n_visits": n_visits, "seen": seen}
    lay_out = partial(visits, correlation=correlation, **options)
    return DependentDesign(name, lay_out, n_visits, random_shares(rng, 2, 4), is_coarse=True)


def dropouts(rng):
    """Draw two visits of a rare and lasting condition, of which some subjects miss the second."""
    n_subjects, seen = round(log_uniform(rng, 60, 250)), rng.uniform(0.5, 0.95)
    correlation, chance = 1 - log_uniform(rng, 0.003, 0.1), log_uniform(rng, 0.03, 0.1)
    name = f"{n_subjects} subjects, {seen:.0%} seen again, rate {chance:.2f}"
    options = {"n_subjects": n_subjects, "n_visits": 2, "seen": [1, seen]}
    lay_out = partial(visits, correlation=correlation, **options)
    return DependentDesign(name, lay_out, 2, rate(chance), is_coarse=True)


def survey_subsets(rng):
    n_groups, n_strata, size = rng.integers(2, 4), rng.integers(3, 7), rng.integers(25, 80)
    options = {"group_shares": even(n_groups), "varying": rng.choice([0, 0.05, 0.1])}
    lay_out = partial(survey, n_strata=n_strata, size=size, sigma=0.5, **options)
    name = f"{n_strata} of 30 design strata, with 2 units of {size}"
    shares = random_shares(rng, 2, 4)
    return DependentDesign(name, lay_out, n_groups, shares, unused_strata=30 - n_strata)


FAMILIES = {
    "litters": litters,
    "few_clusters": few_clusters,
    "missed_visits": missed_visits,
    "group_weights": group_weights,
    "response_weights": response_weights,
    "surveys": surveys,
    "alike_clusters": alike_clusters,
    "paired_clusters": paired_clusters,
    "few_changes": few_changes,
    "dropouts": dropouts,
    "survey_subsets": survey_subsets,
}


def _named(name, n_groups, make, *arguments, shares=(0.5, 0.3, 0.2), order=LR, **options):
    def lay_out(rng):
        return make(rng, *arguments, **options)

    return DependentDesign(name + SHORT[order], lay_out, n_groups, np.array(shares), order)


NAMED = [
    _named("4 doses of 4 tanks of 8, correlation .25", 4, nested, [4] * 4, 8, 0.25),
    _named(
        "4 doses of 20 litters of about 12, rate .07, correlation .3",
        4,
        nested,
        [20] * 4,
        12,
        0.3,
        True,
        shares=rate(0.07),
    ),
    _named("2 arms of 6 clinics of about 40, correlation .1", 2, nested, [6, 6], 40, 0.1, True),
    _named("20 clusters against 4, correlation .2", 2, nested, [20, 4], 10, 0.2),
    _named("25 pairs, correlation .7", 2, visits, 25, 2, 0.7),
    _named("20 subjects seen 4 times, correlation .6", 4, visits, 20, 4, 0.6),
    _named("survey of 15 strata by 2 clusters of 40, weighted", 3, survey, 15, 40, even(3)),
    _named("weights alone, 150 subjects", 3, weighted, [50] * 3),
    _named(
        "20 subjects seen 5 times, serial correlation .8",
        5,
        visits,
        20,
        5,
        0.8,
        True,
        shares=rate(0.4),
    ),
    _named("60 subjects, 3 visits, a quarter missed", 3, visits, 60, 3, 0.5, False, 0.75, order=ST),
    _named("25 clusters of 4 against 4 of 40, correlation .2", 2, nested, [25, 4], [4, 40], 0.2),
    _named("25 clusters of 30 against 4 of 3, correlation .2", 2, nested, [25, 4], [30, 3], 0.2),
    _named("60 clusters against 3, correlation .3", 2, nested, [60, 3], 30, 0.3, shares=even(2)),
    _named("3 doses of 15 litters of 10, correlation .5", 3, nested, [15] * 3, 10, 0.5, order=HR),
    _named("weights, 30 against 300, rate .02", 2, weighted, [30, 300], shares=rate(0.02)),
    _named(
        "weights, 100 against 1,000, rate .06", 2, weighted, [100, 1000], 0.4, shares=rate(0.06)
    ),
    _named("very uneven weights, 3 groups of 40", 3, weighted, [40] * 3, 1.5),
    _named(
        "weighted clusters, 5 against 40, rate .05",
        2,
        nested,
        [5, 40],
        15,
        0.2,
        sigma=0.5,
        shares=rate(0.05),
    ),
    _named("weighted clusters, 4 against 4", 2, nested, [4, 4], 30, 0.1, sigma=0.5),
    _named("survey of 4 strata by 2 clusters, one small group", 2, survey, 4, 60, (0.05, 0.95)),
]
