"""Whether several strata, or sets of strata, share one effect.

The textbook's test is Woolf's (1955), a Wald test that the strata's log odds ratios are equal. It
cannot use a stratum whose ratio is infinite, and takes each variance at the estimate. So here each
stratum gives a z for the common effect, from the same p-value that sets its confidence limits. The
statistic is the sum of their squares, at the common effect that makes it least, as in Tarone's
(1985) correction. For well-filled strata this is Woolf's test.

With three or more groups, each has its own common effect against the first. The z's are correlated
if they share a group, or clusters, and are then whitened.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.effects.effect_rows import PROPORTIONAL_ODDS, SHIFT, Effects
from ordlr._inference.effects.intervals import ABOVE, BELOW, Share
from ordlr._inference.effects.measures import MEASURES
from ordlr._inference.effects.pairs import Pairing
from ordlr._inference.effects.shift import UNITS, Shift
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Heading, Outcome
from ordlr._inference.testing.driver import Tables, Test
from ordlr._math.laws.mixture import Mixture
from ordlr._math.linalg import unit_rows
from ordlr._math.orders.graphs import chain
from ordlr._math.tables import centred, column_totals, row_shares, row_totals

_MOST_ESTIMATES = 1000
_NUDGE = 0.5  # standard errors, over which the slope of a z is taken
_ADDED_SUBJECTS = 0.5  # in each group, only so that a correlation is defined where a cell is empty
_LEAST_DOUBT = 1e-6  # which keeps the correlations invertible
_LEAST_TAIL = 1e-300
_USUAL_ALPHA = 0.05


class _Part(NamedTuple):
    """One group's effect against the reference, in one set of strata."""

    strata: Array
    group: int
    effect: Share | Shift


@dataclass(frozen=True, eq=False)
class SharedEffect(Test):
    """The test that some `sets` of strata have the same `measure` against a `reference` group."""

    effects: Effects
    measure: str
    sets: Sequence[Array]
    reference: int

    methods = ("asymptotic",)

    def heading(self, data: Tables) -> Heading:
        effect = self.measure.replace("_", " ")
        effect += " ratio" if self.measure == PROPORTIONAL_ODDS else ""
        return "Test of interaction, chi-squared", f"the strata share one {effect}", "they differ"

    def large_sample(self, fit: FittedTable) -> Outcome:
        parts, z, slopes = [], [], []
        for group in np.setdiff1d(self.effects.live_groups, self.reference).tolist():
            own = self._parts(group)
            if len(own) > 1:
                own_z, own_slopes = self._distances(own)
                parts += own
                z += own_z.tolist()
                slopes += own_slopes.tolist()
        groups = np.array([part.group for part in parts])
        df = len(parts) - np.unique(groups).size
        if not df:
            note = "Fewer than two strata are large enough to estimate the effect."
            return Outcome(self.heading(fit), np.nan, np.nan, note=note)
        by_common_effect = (groups[:, None] == np.unique(groups)) * np.array(slopes)[:, None]
        root = np.linalg.cholesky(self._correlations(parts))
        white = np.linalg.solve(root, np.column_stack([z, by_common_effect]))
        residuals = white[:, 0] - white[:, 1:] @ np.linalg.lstsq(white[:, 1:], white[:, 0], None)[0]
        value = float(residuals @ residuals)
        n_left_out = sum(bool(self.effects.counts[own].any()) for own in self.sets)
        n_left_out -= len({part.strata[0] for part in parts})
        note = f"{n_left_out:,} of the strata are too small to estimate it, and are left out."
        return self.refer(fit, value, Mixture.chi2(df), note if n_left_out else "")

    def _parts(self, group: int) -> list[_Part]:
        """Estimate one group's effect in each set that has several units of both groups."""
        pair = [self.reference, group]
        units = self.effects.sampling.units(self.effects.counts)[:, pair]
        if len(self.sets) * (self.effects.live_groups.size - 1) > _MOST_ESTIMATES:
            raise ValueError(
                f"A test of interaction takes up to {_MOST_ESTIMATES:,} estimates, one for each "
                f"stratum and later group; got {len(self.sets):,} strata. Merge some of them."
            )
        parts = []
        for strata in self.sets:
            has_several = units[strata].sum(axis=0).min() >= thresholds.LONE_UNIT
            varies = np.count_nonzero(self.effects.counts[strata][:, pair].any(axis=(0, 1))) > 1
            if has_several and varies:
                effect = self.effects.within(strata).between(self.measure, *pair)
                parts += [] if np.isnan(effect.estimate) else [_Part(strata, group, effect)]
        return parts

    def _distances(self, parts: list[_Part]) -> tuple[Array, Array]:
        """Return each part's z for the effect of them all, and its slope in that effect."""
        strata = np.concatenate([part.strata for part in parts])
        pooled = self.effects.within(strata).between(self.measure, self.reference, parts[0].group)
        trials = _about(pooled)
        if trials is None:  # it is infinite in every stratum
            return np.zeros(len(parts)), np.ones(len(parts))
        z = np.array([[_z(part.effect, trial) for trial in trials] for part in parts])
        if isinstance(pooled, Shift):  # whose z's are steps
            return z[:, 1], (z[:, 2] - z[:, 0]) / 2
        return z[:, 0], z[:, 1] - z[:, 0]

    def _correlations(self, parts: list[_Part]) -> Array:
        """Return those of the estimates, from what one more subject in each cell does to each."""
        counts, sampling = self.effects.counts, self.effects.sampling
        filled = counts + _ADDED_SUBJECTS * row_shares(column_totals(counts)) * (
            row_totals(counts) > 0
        )
        measure = MEASURES.get(self.measure, MEASURES["odds_ratio"])
        measure = MEASURES["superiority"] if self.measure == SHIFT else measure
        pairing = Pairing(chain(2), measure, self.effects.ranks)
        influences = np.zeros((len(parts), *counts.shape))
        for influence, part in zip(influences, parts, strict=True):
            cells = np.ix_(part.strata, np.array([self.reference, part.group]))
            tally = pairing.tally(filled[cells], pairing.weights(filled[cells]))
            influence[cells] = centred(tally.linearised()[1], row_shares(filled[cells]))
        working = unit_rows((influences * np.sqrt(filled)).reshape(len(parts), -1))
        observed = unit_rows(sampling.whiten(influences, filled))
        # Few clusters show many correlations poorly, so those lean to independent subjects' own.
        doubt = max(len(parts) / (len(parts) + sampling.df), _LEAST_DOUBT)
        correlations = (1 - doubt) * observed @ observed.T + doubt * working @ working.T
        np.fill_diagonal(correlations, 1.0)
        return np.asarray(correlations)


def _about(pooled: Share | Shift) -> list[float] | None:
    """Return the pooled effect and a neighbour, or for a shift its limits on either side."""
    if isinstance(pooled, Shift):
        estimate, _, lower, upper = pooled.reported(UNITS, _USUAL_ALPHA)
        return [lower, estimate, upper]
    if not 0 < pooled.estimate < 1:
        return None
    nudge = _NUDGE * (pooled.logit_error or 1.0)
    return [pooled.estimate, float(special.expit(special.logit(pooled.estimate) + nudge))]


def _z(effect: Share | Shift, trial: float) -> float:
    """Return how many standard errors an estimate lies above a trial value."""
    if isinstance(effect, Shift):  # a rank test has steps, so this takes its mid-p
        tail = (effect.pvalue(trial, ABOVE) + 1 - effect.pvalue(trial, BELOW)) / 2
        return float(-special.ndtri(np.clip(tail, _LEAST_TAIL, 1 - np.finfo(float).eps)))
    side = ABOVE if effect.estimate > trial else BELOW
    return float(-side * special.ndtri(max(effect.pvalue(trial, side), _LEAST_TAIL)))
