"""Designs with independent subjects: random families, and named ones chosen to be hard."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from calibration import usual
from calibration.common import (
    HR,
    LR,
    RH,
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
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.measures import MEASURES
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._inference.testing.driver import run as run_test
from ordlr._inference.testing.pooled import Pooled
from ordlr._inference.testing.stacks import Stack
from ordlr._inference.testing.trend import Trend
from ordlr._math.orders import get_order
from ordlr._math.orders.graphs import chain
from ordlr._math.orders.shapes import Shape

SHORT = {LR: "", HR: ", hazard rate", RH: ", reversed hazard", ST: ", stochastic"}


@dataclass(frozen=True)
class TableDesign:
    """Groups of (S, I) `sizes`, whose latent response moves by the shift times `pattern`."""

    name: str
    shares: np.ndarray
    sizes: np.ndarray
    pattern: np.ndarray
    order: str = LR
    baselines: np.ndarray | float = 0.0  # each stratum's own shift
    test: str = "trend"  # or "pooled", or "common" for the trend test of a common association
    shape: object = "monotone"
    peak: int | None = None
    top_grade_only: bool = False

    @property
    def has_interval(self):
        """Whether the last group against the first is an effect worth an interval."""
        return self.shape == "monotone" and self.sizes[:, [0, -1]].sum(axis=0).min() > 2

    @property
    def has_power_target(self):
        """Whether ours is the default, and asks the same question as the usual test.

        A weaker order or another shape looks in more directions, and the trend test of a
        saturated model lets each stratum have its own.
        """
        is_default = self.shape == "monotone" and (self.order == LR or len(self.shares) == 2)
        is_pooled = len(self.sizes) == 1 or self.test != "trend" or len(self.shares) > MANY_VALUES
        return is_default and is_pooled

    def probabilities(self, shift):
        """Return the (S, I, J) response probabilities."""
        baselines = np.broadcast_to(self.baselines, len(self.sizes))[:, None]
        moved = shifted(self.shares, baselines + shift * self.pattern)
        if self.top_grade_only:
            lower = self.shares[:-1] / self.shares[:-1].sum()
            moved[..., :-1] = (1 - moved[..., -1:]) * lower
        return moved

    def draw(self, rng, shift, n_tables):
        """Return (tables, S, I, J) counts."""
        size = (n_tables, *self.sizes.shape)
        return rng.multinomial(self.sizes, self.probabilities(shift), size).astype(np.int32)

    def truth(self, shift):
        """Return the last group's superiority, with van Elteren's weights."""
        sizes = self.sizes[:, [0, -1]]
        weights = sizes.prod(axis=1) / (sizes.sum(axis=1) + 1)
        probabilities = self.probabilities(shift)
        return np.average(superiority(probabilities[:, 0], probabilities[:, -1]), weights=weights)

    def usual_pvalues(self, stack):
        """Return the rank test's, with scores that follow any shape."""
        scores = np.arange(self.sizes.shape[1]) if self.shape == "monotone" else self.pattern
        return usual.rank_pvalues(stack, scores)

    def usual_interval(self, counts):
        """Return Brunner and Munzel's limits."""
        return usual.superiority_interval(counts[:, [0, -1]])

    def our_interval(self, counts):
        """Return the limits of `effect_sizes`."""
        n_groups = counts.shape[1]
        effects = Effects(1.0 * counts, chain(n_groups), False, INDEPENDENT)
        return effects.of_pair(MEASURES["superiority"], 0, n_groups - 1).limits(0.05)

    def our_pvalues(self, rng, stack, n_resamples, test=None):
        """Return the p-values of a `test`, by default `test_trend` or `test_pooled`."""
        test = test or (Pooled() if self.test == "pooled" else Trend())
        n_strata, n_groups, n_responses = stack.shape[1:]
        if n_strata > 1 or n_responses > MANY_VALUES:
            return np.array([self._our_pvalue(rng, own, n_resamples, test) for own in stack])
        # A stack follows the same rule, and its tables share their draws.
        shape = Shape.read(self.shape, self.peak, range(n_groups))
        tables = Stack(get_order(self.order), shape, shape.split(1.0 * stack[:, 0]))
        return run_test(test, tables, "auto", quick_plan(rng, n_resamples)).pvalue

    def _our_pvalue(self, rng, counts, n_resamples, test):
        counts = counts[..., counts.any(axis=(0, 1))]
        if counts.shape[2] < 2:
            return 1.0
        association = None
        if self.test == "common":
            cells = np.eye(counts[0].size).reshape(*counts[0].shape, -1)
            association = np.repeat(cells[None], len(counts), axis=0)
        fit = quick_fit(counts, self.order, association=association)
        if not fit.alternative.dimension:
            return 1.0
        plan = quick_plan(rng, n_resamples)
        return run_test(test, fit, "auto", plan).pvalue


MANY_VALUES = 30


def design(name, shares, sizes, order=LR, **options):
    sizes = np.atleast_2d(sizes)
    options.setdefault("pattern", np.linspace(0, 1, sizes.shape[1]))
    return TableDesign(name + SHORT[order], np.asarray(shares), sizes, order=order, **options)


def _group_sizes(rng, n_groups, least, most):
    """Return sizes that are equal, or have a larger control, or dwindle, or scatter."""
    relative = [
        np.ones(n_groups),
        np.append(rng.uniform(1.5, 3), np.ones(n_groups - 1)),
        np.geomspace(rng.uniform(2, 6), 1, n_groups),
        rng.lognormal(0, 0.5, n_groups),
    ][rng.integers(4)]
    return np.maximum(np.rint(log_uniform(rng, least, most) * relative), 2).astype(int)


def _described(sizes, shares):
    sizes = np.asarray(sizes)
    groups = "/".join(map(str, sizes)) if np.ptp(sizes) else f"{sizes.size} of {sizes[0]}"
    rarest = f", rarest {shares.min():.2g}"
    return f"groups {groups}, {len(shares)} grades{rarest}"


def tables(rng):
    sizes, shares = _group_sizes(rng, rng.integers(2, 7), 8, 200), random_shares(rng, 2, 7)
    return design(_described(sizes, shares), shares, sizes, random_order(rng))


def several_doses_and_grades(rng):
    sizes, shares = _group_sizes(rng, rng.integers(4, 7), 25, 200), random_shares(rng, 3, 5)
    return design(_described(sizes, shares), shares, sizes)


def rare_events(rng):
    shares = rare_shares(rng, log_uniform(rng, 0.003, 0.06))
    typical = 1 / (1 - shares[0])
    sizes = _group_sizes(rng, rng.integers(2, 6), 0.7 * typical, 8 * typical)
    return design(_described(sizes, shares), shares, sizes, random_order(rng))


def one_small_group(rng):
    sizes, shares = _group_sizes(rng, rng.integers(2, 5), 40, 600), random_shares(rng, 2, 5)
    sizes[rng.choice([0, -1])] = rng.integers(3, 13)
    return design(_described(sizes, shares), shares, sizes, random_order(rng))


def strata(rng):
    n_strata, n_groups = round(log_uniform(rng, 2, 30)), rng.integers(2, 5)
    per_group = np.maximum(rng.lognormal(np.log(log_uniform(rng, 3, 30)), 0.9, n_strata), 1)
    allocation = np.append(rng.choice([1, 1, 2, 3]), np.ones(n_groups - 1))
    sizes = np.rint(np.outer(per_group, allocation)).astype(int)
    shares = random_shares(rng, 2, 5) if rng.random() < 0.7 else rare_shares(rng, 0.06)
    name = f"{n_strata} strata of {sizes[:, -1].min()} to {sizes[:, -1].max()} a group, "
    name += _described(sizes.sum(axis=0), shares)
    return design(name, shares, sizes, baselines=rng.normal(0, 0.4, n_strata), test="pooled")


def measurements(rng):
    sizes = _group_sizes(rng, rng.integers(2, 5), 6, 150)
    kind, shares = [
        ("distinct values", even(2000)),
        ("a 0 to 100 scale", np.diff(stats.beta(2, 3).cdf(np.linspace(0, 1, 102)))),
        ("mostly zeros", np.append(0.75, np.full(500, 0.25 / 500))),
    ][rng.integers(3)]
    n_strata = int(rng.choice([1, 1, 3]))
    name = f"{kind}, groups {'/'.join(map(str, sizes))}" + f" in {n_strata} strata" * (n_strata > 1)
    by_stratum = np.tile(np.maximum(sizes // n_strata, 2), (n_strata, 1))
    return design(name, shares, by_stratum, baselines=rng.normal(0, 0.3, n_strata) * (n_strata > 1))


FAMILIES = {
    "tables": tables,
    "rare_events": rare_events,
    "one_small_group": one_small_group,
    "strata": strata,
    "measurements": measurements,
}

SKEWED, RARE = [0.6, 0.25, 0.1, 0.05], [0.99, 0.008, 0.002]
NAMED = [
    design("2x2, 3 a group", even(2), [3, 3]),
    design("2x2, 13 a group", even(2), [13, 13]),
    design("2x2, 18 a group", even(2), [18, 18]),
    design("2x2, 1,000 a group, rate .002", rate(0.002), [1000] * 2),
    design("2x2, 1,000 and 50, rate .12", rate(0.12), [1000, 50]),
    design("2x2, 1,500 and 3, rate .05", rate(0.05), [1500, 3]),
    design("3x2, 5,000, 5,000 and 10, rate .002", rate(0.002), [5000, 5000, 10]),
    design("3x2, 10, 5,000 and 5,000, rate .998", rate(0.998), [10, 5000, 5000]),
    design("4x2, the malformation study", rate(0.003), [17114, 14502, 793, 165]),
    design("4x2, 50 a group, rate .12", rate(0.12), [50] * 4),
    design("10x2, 1,000 a group, rate .007", rate(0.007), [1000] * 10),
    design("50x2, 1 a dose, rate .1", rate(0.1), [1] * 50),
    design("200x2, 3 a dose, rate .3", rate(0.3), [3] * 200),
    design("3,000x2, 1 a dose, rate .01", rate(0.01), [1] * 3000),
    design("10x10, 10 a group", even(10), [10] * 10, HR),
]
for order in (LR, HR, ST):
    NAMED += [
        design("2x3, 20 and 4", even(3), [20, 4], order),
        design("2x7, 50 a group", even(7), [50, 50], order),
        design("4x3, 3 a group", even(3), [3] * 4, order),
        design("4x3, 20 a group", even(3), [20] * 4, order),
        design("3x3, 1,000, 1,000 and 3, rates .008 and .002", RARE, [1000, 1000, 3], order),
        design("3x4, 1,000, 300 and 150, skewed", SKEWED, [1000, 300, 150], order),
        design("5x5, 8 a group", even(5), [8] * 5, order),
        design("10x10, 70 a group", even(10), [70] * 10, order),
    ]


def _stratified(name, n_strata, groups, n_responses, order=LR, test="trend"):
    baselines, sizes = np.linspace(-0.4, 0.4, n_strata), np.tile(groups, (n_strata, 1))
    return design(name, even(n_responses), sizes, order, baselines=baselines, test=test)


for own in (
    _stratified("100 matched pairs", 100, [1, 1], 2),
    _stratified("60 matched pairs, 4 grades", 60, [1, 1], 4, ST),
    _stratified("40 sets of 1 to 4", 40, [1, 4], 2),
    _stratified("20 sets of 3 doses, 3 grades", 20, [1, 1, 1], 3, HR),
    _stratified("30 strata of 14 and 14", 30, [14, 14], 2),
    _stratified("3 strata of 3x3, 60 a group", 3, [60] * 3, 3),
):
    # Under strata the trend test lets each have its own trend, so only its size has a target.
    NAMED += [own, replace(own, name=f"{own.name}; pooled test", test="pooled")]
NAMED += [
    _stratified("40 matched pairs, common association", 40, [1, 1], 2, test="common"),
    _stratified("15 sets of 3 doses by 2, common association", 15, [2] * 3, 3, test="common"),
]

# Each shape with a pattern of shifts that follows it, and that the usual test is told.
SHAPES = {
    "control": ("control", None, [0, 1, 1, 1]),
    "umbrella, peak known": ("umbrella", 2, [0, 0.5, 1, 0.5]),
    "umbrella, peak estimated": ("umbrella", None, [0, 0.5, 1, 0.5]),
    "a 2 by 2 grid": ([(0, 1), (0, 2), (1, 3), (2, 3)], None, [0, 0.5, 0.5, 1]),
    "two unlinked pairs": ([(0, 1), (2, 3)], None, [0, 1, 0, 1]),
}
NAMED_SHAPES = [
    design(f"{kind}; {name}", *table, shape=shape, peak=peak, pattern=np.array(pattern))
    for kind, (shape, peak, pattern) in SHAPES.items()
    for name, *table in (
        ("4x2, 60 a group", rate(0.3), [60] * 4),
        ("4x2, 1,000, 10, 1,000 and 10, rate .01", rate(0.01), [1000, 10] * 2),
        ("4x3, 4 a group", even(3), [4] * 4),
        ("4x3, 25 a group", even(3), [25] * 4, HR),
        ("4x3, 25 a group", even(3), [25] * 4, ST),
        ("4x3, 100, 25, 25 and 25", even(3), [100, 25, 25, 25], RH),
    )
]
