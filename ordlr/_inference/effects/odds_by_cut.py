"""Whether one odds ratio serves every cut: proportional odds against an odds ratio for each.

In one stratum the larger model is saturated, and the statistic is the deviance. With strata it
keeps each cut's odds ratios common to them. That model can cross its cutpoints, so it is not
fitted, and the statistic is Rao's score. Small counts take the score too, as they make the
deviance reject up to 13% of null tables.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.alternatives.base import Geometry
from ordlr._inference.effects.intervals import Share
from ordlr._inference.effects.proportional_odds import ProportionalOdds
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Heading, Outcome
from ordlr._inference.sampling.base import NullLaw, Sampling
from ordlr._inference.sampling.dependent import NoVarianceError
from ordlr._inference.testing import reliability
from ordlr._inference.testing.driver import Tables, Test
from ordlr._inference.testing.statistics import ZERO
from ordlr._math import work
from ordlr._math.divergence import deviance
from ordlr._math.laws.mixture import Mixture
from ordlr._math.linalg import RANK_TOLERANCE, row_basis
from ordlr._math.tables import ratio, row_totals

BIASED = (
    "The strata are so small that proportional odds, which fits each one's cutpoints, is biased "
    "away from 1. Use effect_sizes('odds_ratio'), which holds in strata of any size."
)
_MOST_ENTRIES = 20_000_000
_HYPOTHESES = "one odds ratio serves every cut", "the odds ratios differ from cut to cut"


@dataclass(frozen=True, eq=False)
class OneOddsRatio(Test):
    """The test of a `model` that was fitted to the table in the user's order, with its sampling."""

    model: ProportionalOdds
    sampling: Sampling

    methods = ("asymptotic",)

    @property
    def _is_by_score(self) -> bool:
        is_sparse = self.sampling.is_independent and reliability.is_sparse(self.model.fitted)
        return bool(len(self.model.counts) > 1 or is_sparse)

    def heading(self, data: Tables) -> Heading:
        statistic = "score statistic" if self._is_by_score else "deviance"
        return f"Test of proportional odds, {statistic}", *_HYPOTHESES

    def large_sample(self, fit: FittedTable) -> Outcome:
        # A heavy group of few subjects would otherwise set the cutpoints, with all its noise.
        model = self.model
        counts, sampling = self.sampling.with_even_weights(model.counts)
        if not np.array_equal(counts, model.counts):
            model = ProportionalOdds.fit(counts)
        geometry = _geometry(model)
        if not geometry.dimension:
            note = "There is only one cut at which groups overlap."
            return Outcome(self.heading(fit), 0.0, 1.0, note=note)
        score = float(geometry.lengths(geometry.coordinates((counts - model.fitted)[None]))[0])
        value = score if self._is_by_score else float(deviance(counts, model.fitted))
        law: NullLaw | None
        try:
            chi2 = partial(Mixture.chi2, geometry.dimension)
            law = sampling.moved_to(model.fitted).law(lambda: geometry, chi2, work.ROUGH)
        except NoVarianceError:
            law = None
        outcome = self.refer(fit, value if value > ZERO else 0.0, law)
        return outcome.noting(caution=BIASED if reliability.strata_bias_association(counts) else "")


def _geometry(model: ProportionalOdds) -> Geometry:
    """Find the changes in the counts that the larger model can follow, and this one cannot."""
    n_strata, n_groups, n_responses = model.counts.shape
    if model.counts.size * n_groups * n_responses > _MOST_ENTRIES:
        raise ValueError(
            f"A table of {n_groups:,} groups, {n_responses:,} responses and {n_strata:,} strata "
            "is too large to test for proportional odds. Merge levels, or compare the rows of "
            "effect_sizes('odds_ratio', by_cut=True)."
        )
    roots = np.sqrt(model.fitted)
    by_cut = _slopes_by_cut(model) * roots[..., None] / np.sqrt(model.counts.sum())
    # A column for each group and cut, less what each stratum's own cutpoints can follow.
    columns = np.einsum("sijk,ig->sijgk", by_cut, np.eye(n_groups))
    columns = columns.reshape(n_strata, n_groups * n_responses, -1)
    cutpoints = by_cut.reshape(n_strata, n_groups * n_responses, -1)
    columns = columns - cutpoints @ (np.linalg.pinv(cutpoints, RANK_TOLERANCE) @ columns)
    columns = columns.reshape(roots.size, -1)
    shifts = row_basis(columns.reshape(roots.size, n_groups, -1).sum(axis=2).T)
    basis = row_basis((columns - shifts @ (shifts.T @ columns)).T)
    to_coordinates = ratio(basis, roots.reshape(-1, 1))
    return Geometry(
        lambda changes: changes.reshape(len(changes), -1) @ to_coordinates, basis.shape[1]
    )


def _slopes_by_cut(model: ProportionalOdds) -> Array:
    """Return the (S, I, J, cuts) derivatives of log probabilities in each cut's log odds.

    Where a stratum lacks a response, one cutpoint stands for the cuts on both sides of it.
    """
    places, shape = model.cells.places, model.counts.shape
    is_live, by_lower, by_upper = np.zeros((3, *shape))
    is_live[places] = 1
    by_lower[places], by_upper[places] = model.derivatives.by_lower, model.derivatives.by_upper
    ranks = np.cumsum(is_live, axis=2)
    steps = ranks[..., :, None] - ranks[..., None, :-1]
    is_lower, is_upper = (steps == 1).astype(float), (steps == 0).astype(float)
    lower = by_lower[..., None] * ratio(is_lower, row_totals(is_lower))
    return np.asarray(lower + by_upper[..., None] * ratio(is_upper, row_totals(is_upper)))


def is_biased(counts: Array, shares: Iterable[Share]) -> bool:
    """Tell whether strata are small enough to spoil some estimates of proportional odds."""
    if reliability.strata_bias_association(counts):
        return True
    # In larger strata the bias matters only once the standard error is as small.
    finite = [share for share in shares if share.error > 0]
    z = max((abs(special.logit(share.estimate)) / share.logit_error for share in finite), default=0)
    return bool(z * reliability.association_bias(counts) > thresholds.HARMFUL_SHIFT)
