"""The adjusted test and interval on random designs, beside the unadjusted ones and rank ANCOVA.

A study that raises a warning or an error counts toward neither its size nor its coverage, and the
share of those is shown.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special, stats

from calibration import usual
from calibration.common import (
    at_least,
    at_most,
    log_uniform,
    quick_fit,
    quick_plan,
    random_shares,
    rare_shares,
    rate,
    superiority,
    table,
)
from calibration.two_sides import random_designs
from ordlr._inference.adjusting import standardising
from ordlr._inference.adjusting.adjusted_table import AdjustedTable, Subjects
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.measures import MEASURES
from ordlr._inference.testing.driver import run as run_test
from ordlr._inference.testing.trend import Trend
from ordlr._math.orders.graphs import chain

N_FOR_THE_TRUTH = 200_000


@dataclass(frozen=True)
class AdjustedDesign:
    """Normal covariates, the last of them a yes-or-no one, that act through one index.

    `strength` is the index's effect on the response, in log odds from the lowest grade to the
    highest, and `confounding` the same from the first group to the last.
    """

    name: str
    n_subjects: int
    n_groups: int
    n_covariates: int
    shares: np.ndarray
    strength: float
    confounding: float = 0.0
    wrong: str = ""  # the working model that misses a curve: "outcome" or "propensity"
    cluster_size: int = 1
    spread: float = 1.0  # of the first group's covariates; the last group's is its inverse
    is_cumulative: bool = False  # proportional odds, and not adjacent categories

    def _covariates(self, rng, n_clusters):
        """Return covariates, of which the first is the cluster's, and their index."""
        values = rng.normal(size=(n_clusters * self.cluster_size, self.n_covariates))
        values[:, 0] = values[:: self.cluster_size, 0].repeat(self.cluster_size)
        if self.n_covariates > 1:
            values[:, -1] = np.sign(values[:, -1])
        return values, values.sum(axis=1) / np.sqrt(self.n_covariates)

    def _curved(self, index, model):
        return 0.8 * index + 0.6 * (np.abs(index) - 0.8) if self.wrong == model else index

    def _probabilities(self, rng, index, shifts):
        log_odds = self.strength * self._curved(index, "outcome") + shifts
        if self.cluster_size > 1:
            log_odds = log_odds + rng.normal(0, 0.7, index.size // self.cluster_size).repeat(
                self.cluster_size
            )
        if self.is_cumulative:
            below = special.expit(special.logit(np.cumsum(self.shares)[:-1]) - log_odds[:, None])
            return np.diff(below, prepend=0.0, append=1.0)
        ranks = np.linspace(0, 1, len(self.shares))
        return special.softmax(np.log(self.shares) + np.outer(log_odds, ranks), axis=1)

    def draw(self, rng, shift):
        """Return a study's covariates, groups and responses. Whole clusters join a group."""
        n_clusters, places = self.n_subjects // self.cluster_size, np.linspace(0, 1, self.n_groups)
        covariates, index = self._covariates(rng, n_clusters)
        groups = rng.permutation(np.arange(n_clusters) % self.n_groups)
        if self.confounding:
            cause = covariates[:: self.cluster_size, 0] if self.cluster_size > 1 else index
            log_odds = np.outer(self.confounding * self._curved(cause, "propensity"), places)
            groups = rng.multinomial(1, special.softmax(log_odds, axis=1)).argmax(axis=1)
        groups = groups.repeat(self.cluster_size)
        spreads = self.spread ** (1 - 2 * places[groups])
        covariates, index = covariates * spreads[:, None], index * spreads
        probabilities = self._probabilities(rng, index, shift * places[groups])
        return covariates, groups, rng.multinomial(1, probabilities).argmax(axis=1)

    def truth(self, rng, shift):
        """Return the last group's superiority over the first, had everyone been in each."""
        index = self._covariates(rng, N_FOR_THE_TRUTH // self.cluster_size)[1]
        index = index * self.spread ** rng.choice(np.linspace(-1, 1, self.n_groups), index.size)
        seed = rng.integers(2**32)
        margins = (
            self._probabilities(np.random.default_rng(seed), index, own).mean(axis=0)
            for own in (0.0, shift)
        )
        return superiority(*margins)

    def fit(self, study):
        """Return the adjusted table, ready for its tests, or None if it is warned of."""
        covariates, groups, responses = study
        shape, ones = (1, self.n_groups, len(self.shares)), np.ones(groups.size)
        units = np.arange(groups.size) // self.cluster_size
        n_units = units[-1] + 1
        cells = groups * shape[2] + responses
        subjects = Subjects(
            cells, covariates, ones, ones, units, np.ones(n_units), np.zeros(n_units, int)
        )
        adjusted = AdjustedTable(subjects, shape)
        fit = adjusted.strata[0].fit
        is_complete = np.unique(groups).size == self.n_groups and np.ptp(responses) > 0
        if not is_complete or standardising.doubt_about(fit):
            return None
        return replace(quick_fit(adjusted.counts), sampling=adjusted.sampling())

    def analyse(self, rng, study):
        """Return whether it is warned of, the trend test's p-value, and the interval."""
        if (fit := self.fit(study)) is None:
            return True, np.nan, np.nan, np.nan
        test = run_test(Trend(), fit, "auto", quick_plan(rng))
        effects = Effects(fit.counts, chain(self.n_groups), False, fit.sampling)
        share = effects.of_pair(MEASURES["superiority"], 0, self.n_groups - 1)
        return False, test.pvalue, *share.limits(0.05)

    def usual_pvalues(self, study):
        """Return the p-values of the rank test without the covariates, and with them."""
        covariates, groups, responses = study
        clusters, ranks = np.arange(groups.size) // self.cluster_size, stats.rankdata(responses)
        return [
            usual.regression_pvalue(ranks, groups, columns, clusters)
            for columns in (covariates[:, :0], covariates)
        ]


def _random(rng, least, most, rare=False, **options):
    n_groups, n_covariates = int(rng.integers(2, 5)), int(rng.integers(1, 7))
    n_subjects = max(round(log_uniform(rng, least, most)), 5 * n_groups * n_covariates)
    shares = rare_shares(rng, log_uniform(rng, 0.03, 0.1)) if rare else random_shares(rng, 2, 5)
    strength = rng.uniform(0.3, 1.2 if rare else 0.9 * len(shares))
    name = (
        f"{n_subjects} in {n_groups} groups, {n_covariates} covariates of strength {strength:.1f}, "
    )
    name += f"{len(shares)} grades, rarest {shares.min():.2g}"
    name += "".join(f", {key.replace('_', ' ')} {value}" for key, value in options.items() if value)
    return AdjustedDesign(name, n_subjects, n_groups, n_covariates, shares, strength, **options)


def randomised(rng):
    return _random(rng, 60, 300, wrong=str(rng.choice(["", "outcome"])))


def confounded(rng, **options):
    return _random(rng, 150, 1000, confounding=round(rng.uniform(0.4, 1.3), 1), **options)


def poor_overlap(rng):
    return _random(rng, 200, 1000, confounding=round(rng.uniform(1.5, 2.6), 1))


def rare_events(rng):
    return _random(rng, 200, 1500, rare=True, confounding=float(rng.choice([0, 0.8])))


def clusters(rng):
    size = int(rng.integers(4, 16))
    return _random(
        rng, 20 * size, 80 * size, cluster_size=size, confounding=float(rng.choice([0, 0.7]))
    )


def strong_covariates(rng):
    design = _random(rng, 100, 400)
    strength = 1.3 * len(design.shares) ** 0.8  # they explain about half the variance
    return replace(design, name=f"{design.name}; raised to {strength:.1f}", strength=strength)


def uneven_cutpoints(rng):
    spread = round(log_uniform(rng, 0.67, 1.5), 2)
    design = _random(rng, 300, 2000, is_cumulative=True, spread=spread)
    shares = rng.dirichlet(np.full(rng.integers(3, 7), 0.8)) * 0.85
    shares += 0.15 / shares.size
    name = f"{design.name}; then {shares.size} uneven grades"
    return replace(design, name=name, shares=shares, strength=rng.uniform(1, 2))


@dataclass(frozen=True)
class BaselineIllness(AdjustedDesign):
    """Two arms, in which those who are ill at baseline nearly all stay ill."""

    first_share: float = 0.5
    ill: float = 0.5

    def _rates(self, is_ill, shifts):
        new_cases = special.expit(special.logit(self.shares[1]) + shifts)
        return np.where(is_ill, special.expit(self.strength + shifts), new_cases)

    def draw(self, rng, shift):
        """Return a study's covariate, groups and responses."""
        groups = 1 * (np.arange(self.n_subjects) >= self.first_share * self.n_subjects)
        is_ill, chances = rng.random((2, self.n_subjects))
        is_ill = is_ill < self.ill
        return 1.0 * is_ill[:, None], groups, 1 * (chances < self._rates(is_ill, shift * groups))

    def truth(self, rng, shift):
        """Return the second arm's superiority."""
        gains = np.diff(self._rates(np.array([[False], [True]]), np.array([0.0, shift])))[:, 0]
        return 0.5 + gains @ [1 - self.ill, self.ill] / 2


def baseline_illness(rng):
    n_subjects, new = round(log_uniform(rng, 120, 600)), log_uniform(rng, 0.04, 0.15)
    first_share, ill = rng.choice([0.2, 0.25, 0.33, 0.67, 0.75]), rng.uniform(0.2, 0.6)
    name = f"{n_subjects}, {first_share:.0%} in the first arm, {ill:.0%} ill, {new:.0%} new cases"
    options = {"first_share": first_share, "ill": ill}
    return BaselineIllness(name, n_subjects, 2, 1, rate(new), rng.choice([4, 20]), **options)


FAMILIES = {
    "randomised": randomised,
    "confounded": confounded,
    "confounded, outcome model wrong": partial(confounded, wrong="outcome"),
    "confounded, propensity model wrong": partial(
        confounded, wrong="propensity", is_cumulative=True
    ),
    "poor overlap": poor_overlap,
    "rare events": rare_events,
    "clusters": clusters,
    "randomised, strong covariates": strong_covariates,
    "a strong binary covariate, unequal arms": baseline_illness,
    "uneven cutpoints, unequal spreads": uneven_cutpoints,
}


def shift_for_power(rng, design):
    """Find the shift at which rank ANCOVA has a power near .8."""
    shift, wanted = 1.0, stats.norm.isf(0.05) + stats.norm.ppf(0.8)
    for _ in range(4):
        pvalues = [design.usual_pvalues(design.draw(rng, shift))[1] for _ in range(60)]
        shift *= wanted / max(np.median(stats.norm.isf(pvalues)), 0.8)
    return shift


def score(rng, n_studies, design):
    shift = shift_for_power(rng, design)
    found, usual_rates = [], []
    for own_shift, n_drawn in ((0.0, n_studies), (shift, n_studies // 2)):
        studies = [design.draw(rng, own_shift) for _ in range(n_drawn)]
        figures = np.array([design.analyse(rng, study) for study in studies])
        truth = design.truth(rng, own_shift)
        is_warned, pvalues, lower, upper = figures.T
        quiet = is_warned == 0
        found.append(
            (is_warned, pvalues[quiet] <= 0.05, ((lower <= truth) & (truth <= upper))[quiet])
        )
        usual_rates.append(
            np.mean([np.less_equal(design.usual_pvalues(s), 0.05) for s in studies], axis=0)
        )
    warned, rejects, covers = zip(*found, strict=True)
    share_warned = f"{np.concatenate(warned).mean():.2f}"
    if min(map(len, rejects)) < n_studies // 10:
        return [share_warned, "", "", ""]
    sizes, powers = (" / ".join(f"{rate:.3f}" for rate in rates) for rates in usual_rates)
    return [
        share_warned,
        f"{at_most(rejects[0], 0.06)} / {sizes}",
        f"{rejects[1].mean():.3f} / {powers}",
        at_least(np.concatenate(covers), 0.93),
    ]


def run(settings):
    few = settings._replace(n_designs=max(settings.n_designs // 3, 1))
    columns = ["Warned", "Size", "Power", "Coverage"]
    for family, make in FAMILIES.items():
        designs = {own.name: (own,) for own in random_designs(family, make, few)}
        title = f"Adjusted, {family}: ordlr / unadjusted / rank ANCOVA"
        table(title, columns, score, designs, 800, settings)
