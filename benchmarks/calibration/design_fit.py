"""The goodness of fit under clusters and weights: its size, and its power to find a fall."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy import stats

from calibration import usual
from calibration.common import at_most, even, quick_plan, rate, table
from calibration.dependent_designs import FAMILIES, DependentDesign, nested, survey, visits
from calibration.two_sides import random_designs
from ordlr._inference.testing.goodness_of_fit import goodness_of_fit_test


def _pvalues(rng, design, studies):
    fits = (design.fit(study) for study in studies)
    test = partial(goodness_of_fit_test, reference="null", method="auto", plan=quick_plan(rng))
    return np.array([test(fit).pvalue if fit.alternative.dimension else 1.0 for fit in fits])


def sizes(rng, n_studies, design):
    """Return the size when all groups are alike, and when only the last one rises."""
    last_only = replace(design, shifts=1.0 * (np.arange(design.n_groups) == design.n_groups - 1))
    return [
        at_most(_pvalues(rng, design, last_only.draw(rng, shift, n_studies)) <= 0.05, 0.06)
        for shift in (0.0, 1.0)
    ]


def _pairwise_pvalue(study, n_groups):
    """Test every pair of groups for a fall, by the usual test and Bonferroni's correction."""
    pvalues = []
    for pair in combinations(range(n_groups), 2):
        two_groups = study._replace(weights=study.weights * np.isin(study.x, pair))
        pvalues.append(usual.cluster_rank_pvalue(two_groups, -np.arange(n_groups, dtype=float)))
    return len(pvalues) * min(pvalues)


def power(rng, n_studies, design):
    studies = design.draw(rng, 1.0, n_studies)
    ours = np.mean(_pvalues(rng, design, studies) <= 0.05)
    theirs = np.mean([_pairwise_pvalue(study, design.n_groups) <= 0.05 for study in studies])
    return [f"{ours:.3f} / {theirs:.3f}"]


def _falling(shares, shifts, make, **layout):
    lay_out = partial(make, **layout)
    return (DependentDesign("", lay_out, len(shifts), shares, shifts=np.array(shifts)),)


TO_90_THEN_60 = stats.norm.ppf([0.05, 0.3, 0.9, 0.6]) - stats.norm.ppf(0.05)
TANKS = {"clusters": [4] * 4, "size": 25}
FALLS = {
    f"4 tanks of 25 a dose, rates .05, .3, .9, .6, correlation {correlation}": _falling(
        rate(0.05), TO_90_THEN_60, nested, correlation=correlation, **TANKS
    )
    for correlation in (0.01, 0.05)
} | {
    "60 subjects at 4 visits, the last falls back": _falling(
        even(3), [0, 0.4, 0.8, 0.25], visits, n_subjects=60, n_visits=4, correlation=0.5
    ),
    "a survey of 15 strata, the last group falls back": _falling(
        even(3), [0, 0.25, 0.5, 0.1], survey, n_strata=15, size=40, group_shares=even(4)
    ),
}


def run(settings):
    few = settings._replace(n_designs=max(settings.n_designs // 4, 1))
    designs = {
        design.name: (design,)
        for family, make in FAMILIES.items()
        for design in random_designs(f"fit of {family}", make, few)
    }
    columns = ["All groups alike", "The last group rises"]
    table("Size of the goodness of fit under a design", columns, sizes, designs, 800, settings)
    table("Its power: ordlr / pairs of groups", ["Power"], power, FALLS, 600, settings)
