"""The size and power of `test_interaction`, beside those of the usual test.

With independent subjects that is Breslow and Day's, with Tarone's correction, at the middle cut.
Under a design it is Woolf's, with cluster-robust variances. Both compare the last group with the
first. Under the null the strata share an odds ratio, which need not be 1.
"""

from dataclasses import replace

import numpy as np
from scipy import special, stats
from statsmodels.stats.contingency_tables import StratifiedTable

from calibration import dependent_designs, usual
from calibration.common import at_most, log_uniform, quick_fit, random_shares, rare_shares, table
from calibration.dependent_designs import Subjects
from calibration.two_sides import MOST_SIZE, random_designs, shift_for_power
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.interaction import SharedEffect
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._inference.testing.driver import run as run_test
from ordlr._math.orders.graphs import chain

DEPENDENT = ("litters", "missed_visits", "group_weights", "surveys")
NONCENTRALITY = 3.2  # which gives two strata a power near .85


def _our_pvalue(counts, sampling=INDEPENDENT):
    effects = Effects(1.0 * counts, chain(counts.shape[1]), False, sampling)
    test = SharedEffect(effects, "odds_ratio", np.arange(len(counts))[:, None])
    return run_test(test, quick_fit(counts), "asymptotic").pvalue


def _breslow_day(counts, cut):
    tables = np.add.reduceat(1.0 * counts[:, [0, -1]], [0, cut + 1], axis=2)
    tables = tables[tables.sum(axis=1).all(axis=1) & tables.sum(axis=2).all(axis=1)]
    if len(tables) < 2:
        return np.nan
    with np.errstate(all="ignore"):
        return StratifiedTable(list(tables)).test_equal_odds(adjust=True).pvalue


def _cells(null, differing):
    """Write (studies, 2) p-values. A test that cannot be made does not reject."""
    null, power = np.array(null) <= 0.05, np.mean(np.array(differing) <= 0.05, axis=0)
    size = f"{at_most(null[:, 0], MOST_SIZE)} / {null[:, 1].mean():.3f}"
    return [size, f"{power[0]:.2f} / {power[1]:.2f}"]


def _strata(rng, fewest, most, least_size, most_size, is_rare=False):
    """Return the (S, I) sizes, the shares and the common log odds ratio of a random trial."""
    shares = rare_shares(rng, rng.uniform(0.02, 0.08)) if is_rare else random_shares(rng, 2, 5)
    n_strata, n_groups = rng.integers(fewest, most + 1), rng.choice([2, 2, 3])
    sizes = log_uniform(rng, least_size, most_size) * rng.lognormal(0, 0.5, (n_strata, 1))
    sizes = np.rint(sizes * rng.choice([1, 1, 2], n_groups)).clip(2).astype(int)
    return sizes, shares, rng.choice([0, 0.5, 1.2])


def independent(rng, n_tables, sizes, shares, effect):
    cuts = special.logit(np.cumsum(shares)[:-1]) + rng.normal(0, 0.4, (len(sizes), 1, 1))
    middle = np.abs(np.cumsum(shares)[:-1] - 0.5).argmin()
    information = sizes[:, 0].sum() / 2 * (1 - (shares**3).sum()) / 3
    gap = NONCENTRALITY * (len(sizes) / 2) ** 0.25 / np.sqrt(information)
    signs = (-1.0) ** np.arange(len(sizes))

    def pvalues(effects, n_drawn):
        shifts = effects[:, None, None] * np.linspace(0, 1, sizes.shape[1])[:, None]
        probabilities = np.diff(special.expit(cuts - shifts), prepend=0.0, append=1.0)
        tables = rng.multinomial(sizes, probabilities, (n_drawn, *sizes.shape))
        return [(_our_pvalue(counts), _breslow_day(counts, middle)) for counts in tables]

    return _cells(
        pvalues(effect + 0 * signs, n_tables), pvalues(effect + gap * signs, n_tables // 3)
    )


def _as_strata(studies):
    """Join separate studies as the strata of one."""
    parts, n_clusters, n_design_strata = [], 0, 0
    has_design_strata = studies[0].design_strata.any()
    for stratum, own in enumerate(studies):
        parts.append(
            own._replace(
                cluster=own.cluster + n_clusters,
                design_strata=own.design_strata + n_design_strata,
                stratum=np.full(own.x.size, stratum),
            )
        )
        n_clusters += own.design_strata.size
        n_design_strata += has_design_strata * (own.design_strata.max() + 1)
    return Subjects(*map(np.concatenate, zip(*parts, strict=True)))


def _woolf(studies, design):
    middle = np.abs(np.cumsum(design.shares)[:-1] - 0.5).argmin()
    with np.errstate(all="ignore"):
        split = [own._replace(y=1 * (own.y > middle)) for own in studies]
        limits = np.array([usual.cluster_log_odds_interval(s, design.n_groups - 1) for s in split])
        weights = (2 * special.ndtri(0.975) / np.diff(limits)[:, 0]) ** 2
        estimates = limits.mean(axis=1)
        statistic = weights @ (estimates - weights @ estimates / weights.sum()) ** 2
    return stats.chi2.sf(statistic, len(studies) - 1)


def dependent(rng, n_tables, design, n_strata):
    shift = shift_for_power(design, rng, 0.8)
    joined = replace(design, n_strata=n_strata)

    def pvalues(shifts, n_drawn):
        drawn = zip(*(design.draw(rng, own, n_drawn) for own in shifts), strict=True)
        return [(_our_pvalue(*joined.tabulate(_as_strata(s))), _woolf(s, design)) for s in drawn]

    signs = (-1.0) ** np.arange(n_strata)
    return _cells(pvalues([shift / 2] * n_strata, n_tables), pvalues(shift * signs, n_tables // 3))


def run(settings):
    few = settings._replace(n_designs=max(settings.n_designs // 3, 1))
    columns = ["Size, ordlr / usual", "Power"]
    families = {
        "a few large strata": lambda rng: _strata(rng, 2, 4, 30, 300),
        "a few small strata": lambda rng: _strata(rng, 2, 5, 6, 20),
        "many small strata": lambda rng: _strata(rng, 8, 16, 4, 15),
        "rare events": lambda rng: _strata(rng, 2, 8, 50, 300, is_rare=True),
    }
    designs = {}
    for family, make in families.items():
        for sizes, shares, effect in random_designs(family, make, few):
            name = f"{family}: {len(sizes)} of {'/'.join(map(str, sizes.mean(axis=0).astype(int)))}"
            designs[f"{name}, {len(shares)} grades, log odds ratio {effect}"] = (
                sizes,
                shares,
                effect,
            )
    table("Interaction", columns, independent, designs, 800, settings)
    designs = {}
    for family in DEPENDENT:
        for k, own in enumerate(random_designs(family, dependent_designs.FAMILIES[family], few)):
            n_strata = 2 + k % 3
            own = replace(own, n_strata=1, shape="monotone")
            designs[f"{n_strata} times {own.name}"] = own, n_strata
    table("Interaction under a design", columns, dependent, designs, 600, settings)
