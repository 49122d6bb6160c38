"""The coverage and width of the odds and risk ratios, and the size of the test of one ratio.

The designs are the random families. The risk and odds ratios are those above the lowest grade.
"""

from dataclasses import replace

import numpy as np
from scipy import special
from statsmodels.stats.contingency_tables import StratifiedTable

from calibration import dependent_designs, table_designs, usual
from calibration.common import at_least, at_most, quick_fit, shifted, table
from calibration.two_sides import random_designs, shift_for_power
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.measures import MEASURES, ODDS
from ordlr._inference.effects.odds_by_cut import OneOddsRatio
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._inference.testing.driver import run as run_test
from ordlr._inference.testing.reliability import strata_bias_association
from ordlr._math.orders.graphs import chain


def _effects(counts, sampling=INDEPENDENT):
    return Effects(1.0 * counts, chain(counts.shape[1]), False, sampling)


def _limits(effects):
    """Return the limits of the odds ratio, the risk ratio, the win ratio and proportional odds."""
    binary, last = effects.at_cut(0), effects.counts.shape[1] - 1
    shares = [binary.of_pair(MEASURES[name], 0, last) for name in ("odds_ratio", "risk_ratio")]
    shares.append(effects.of_pair(MEASURES["win_ratio"], 0, last))
    shares.append(effects.proportional_odds_of_pair(0, last))
    return [share.reported(ODDS, 0.05) for share in shares]


def _usual_log_width(design, data):
    if isinstance(design, dependent_designs.DependentDesign):
        return np.diff(usual.cluster_log_odds_interval(data, design.n_groups - 1))[0]
    tables = np.add.reduceat(1.0 * data[:, [0, -1]], [0, 1], axis=2)
    return np.diff(StratifiedTable(list(tables)).logodds_pooled_confint())[0]


def _logistic_tables(rng, design, shift, n_tables):
    """Draw tables in which one odds ratio does serve every cut."""
    below = np.cumsum(design.probabilities(0.0), axis=2)[..., :-1]
    below = special.expit(special.logit(below) - 1.7 * shift * design.pattern[:, None])
    probabilities = np.diff(below, prepend=0.0, append=1.0)
    tables = rng.multinomial(design.sizes, probabilities, (n_tables, *design.sizes.shape))
    return tables, probabilities * design.sizes[..., None]


def score(rng, n_tables, design):
    shift = shift_for_power(design, rng, 0.8)
    if isinstance(design, dependent_designs.DependentDesign):
        data = design.draw(rng, shift, n_tables)
        found = [_effects(*design.tabulate(study)) for study in data]
        under_test = [_effects(*design.tabulate(s)) for s in design.draw(rng, 0.0, n_tables)]
        sizes = np.mean([effects.counts.sum(axis=2) for effects in found], axis=0)
        expected = shifted(design.shares, shift * design.pattern) * sizes[..., None]
    else:
        data, expected = _logistic_tables(rng, design, shift, n_tables)
        found = under_test = [_effects(counts) for counts in data]
    # Each estimator's target is what it gives for the expected counts.
    truths = np.array(_limits(_effects(expected)))[:, 0]
    _, _, lower, upper = np.array([_limits(effects) for effects in found]).T
    covers = ~((lower > truths[:, None]) | (upper < truths[:, None]))
    cells = [at_least(row, 0.93) for row in covers]
    tests = [
        run_test(OneOddsRatio(e.proportional_odds, e.sampling), quick_fit(e.counts), "asymptotic")
        for e in under_test
    ]
    size = at_most([test.pvalue <= 0.05 for test in tests], 0.06)
    if strata_bias_association(expected):
        cells[-1], size = (f"{cell.split()[0]} (warns)" for cell in (cells[-1], size))
    with np.errstate(all="ignore"):
        theirs = np.nan_to_num([_usual_log_width(design, own) for own in data], nan=np.inf)
        widths = np.nanmedian(np.log(upper[0] / lower[0])) / np.median(theirs)
    return [*cells, f"{widths:.2f}" if 0 < widths < np.inf else "", size]


def run(settings):
    few = settings._replace(n_designs=max(settings.n_designs // 4, 1))
    families = table_designs.FAMILIES | dependent_designs.FAMILIES
    designs = {}
    for family, make in families.items():
        if family in ("measurements", "paired_clusters"):
            continue
        for design in random_designs(f"ratios of {family}", make, few):
            if isinstance(design, dependent_designs.DependentDesign):
                design = replace(design, n_strata=1)
            designs[design.name] = (design,)
    columns = ["Odds ratio", "Risk ratio", "Win ratio", "Proportional odds"]
    columns += ["Log odds ratio's width over the usual", "Size of the test of one ratio"]
    table("Coverage of ratios", columns, score, designs, 500, settings)
