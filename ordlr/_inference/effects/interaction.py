"""Whether several strata, or sets of strata, share one effect.

The textbook's test is Woolf's (1955), a Wald test that the strata's log odds ratios are equal. It
cannot use a stratum whose ratio is infinite, and takes each variance at the estimate. So here each
stratum gives a z for the common effect, from the same p-value that sets its confidence limits. The
statistic is the sum of their squares, at the common effect that makes it least, as in Tarone's
(1985) correction. For well-filled strata this is Woolf's test.

With three or more groups, each has its own common effect against the first. The z's are correlated
if they share a group, or clusters, and are then whitened.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.effects.effect_rows import PROPORTIONAL_ODDS, SHIFT, Effects
from ordlr._inference.effects.intervals import ABOVE, BELOW, LARGEST_Z, Share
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
_PRECISE_Z = 1e-3
_ADDED_SUBJECTS = 0.5  # in each group, only so that a correlation is defined where a cell is empty
_LEAST_DOUBT = 1e-6  # which keeps the correlations invertible


class _Part(NamedTuple):
    """One pair of groups in one set of strata, with its z for the common effect, and its slope."""

    strata: Array
    pair: list[int]
    distance: tuple[float, float]
    df: float


@dataclass(frozen=True, eq=False)
class SharedEffect(Test):
    """The test that some `sets` of strata have the same `measure`."""

    effects: Effects
    measure: str
    sets: Sequence[Array]

    methods = ("asymptotic",)

    def heading(self, data: Tables) -> Heading:
        effect = self.measure.replace("_", " ")
        effect += " ratio" if self.measure == PROPORTIONAL_ODDS else ""
        return "Test of interaction, chi-squared", f"the strata share one {effect}", "they differ"

    def large_sample(self, fit: FittedTable) -> Outcome:
        live = self.effects.live_groups.tolist()
        if len(self.sets) * (len(live) - 1) > _MOST_ESTIMATES:
            raise ValueError(
                f"A test of interaction takes up to {_MOST_ESTIMATES:,} estimates, one for each "
                f"stratum and later group; got {len(self.sets):,} strata. Merge some of them."
            )
        reference = self._reference()
        parts = [part for k in live if k != reference for part in self._parts(reference, k)]
        groups = np.array([part.pair[1] for part in parts])
        df = len(parts) - np.unique(groups).size
        if not df:
            note = "Fewer than two strata have enough subjects and events to estimate the effect."
            return Outcome(self.heading(fit), np.nan, np.nan, note=note)
        z, slopes = np.array([part.distance for part in parts]).T
        by_common_effect = (groups[:, None] == np.unique(groups)) * slopes[:, None]
        root = np.linalg.cholesky(self._correlations(parts))
        white = np.linalg.solve(root, np.column_stack([z, by_common_effect]))
        residuals = white[:, 0] - white[:, 1:] @ np.linalg.lstsq(white[:, 1:], white[:, 0], None)[0]
        value = float(residuals @ residuals)
        n_left_out = sum(bool(self.effects.counts[own].any()) for own in self.sets)
        n_left_out -= len({part.strata[0] for part in parts})
        note = f"{n_left_out:,} of the strata are too small to estimate it, and are left out."
        return self.refer(fit, value, Mixture.chi2(df), note if n_left_out else "")

    def _reference(self) -> int:
        """Return the first group whose responses vary. Every ratio against another is extreme."""
        counts = self.effects.counts[np.concatenate(self.sets)].sum(axis=0)
        varies = np.count_nonzero(counts, axis=1) > 1
        return int(varies.argmax() if varies.any() else self.effects.live_groups[0])

    def _parts(self, reference: int, group: int) -> list[_Part]:
        """Compare one group's effect in each usable set with its effect in them all."""
        pair = [reference, group]
        units = self.effects.sampling.units(self.effects.counts)[:, pair]
        usable = []
        for strata in self.sets:
            if units[strata].sum(axis=0).min() >= thresholds.LONE_UNIT:
                effect = self.effects.within(strata).against(self.measure, *pair)
                usable += [] if np.isnan(effect.estimate) else [(strata, effect)]
        if len(usable) < 2:
            return []
        everywhere = np.concatenate([strata for strata, _ in usable])
        pooled = self.effects.within(everywhere).against(self.measure, *pair)
        measured: Callable[[Any], tuple[float, float]]
        if isinstance(pooled, Shift):
            estimate, _, lower, upper = pooled.reported(UNITS, thresholds.USUAL_LEVEL)
            measured = partial(_distance_of_shift, trials=(lower, estimate, upper))
        elif 0 < pooled.estimate < 1:
            measured = partial(_distance_of_share, common=pooled.estimate)
        else:  # it is infinite in every stratum, so they cannot be compared
            return []
        return [_Part(strata, pair, measured(effect), effect.df) for strata, effect in usable]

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
            cells = np.ix_(part.strata, np.array(part.pair))
            tally = pairing.tally(filled[cells], pairing.weights(filled[cells]))
            influence[cells] = centred(tally.linearised()[1], row_shares(filled[cells]))
        working = unit_rows((influences * np.sqrt(filled)).reshape(len(parts), -1))
        observed = unit_rows(sampling.whiten(influences, filled))
        # Few clusters show many correlations poorly, so those lean to independent subjects' own.
        df = min(sampling.df, *(part.df for part in parts))
        doubt = max(len(parts) / (len(parts) + df), _LEAST_DOUBT)
        correlations = (1 - doubt) * observed @ observed.T + doubt * working @ working.T
        np.fill_diagonal(correlations, 1.0)
        return np.asarray(correlations)


def _distance_of_share(share: Share, common: float) -> tuple[float, float]:
    """Return how many standard errors a share lies above a common one, and that z's slope."""
    gap = (share.estimate - common) / (common * (1 - common))
    if 0 < share.estimate < 1:
        gap = special.logit(share.estimate) - special.logit(common)
    z = min(share.distance_in_errors(common, _PRECISE_Z), LARGEST_Z)
    if z < _PRECISE_Z:
        return 0.0, 1 / (share.logit_error or np.inf)
    return float(np.sign(gap) * z), float(z / abs(gap))


def _distance_of_shift(shift: Shift, trials: tuple[float, float, float]) -> tuple[float, float]:
    """Do the same for a shift, at the middle trial. Its test has steps, so this takes the mid-p."""
    tails = [(shift.pvalue(trial, ABOVE) + 1 - shift.pvalue(trial, BELOW)) / 2 for trial in trials]
    lower, z, upper = np.clip(-special.ndtri(tails), -LARGEST_Z, LARGEST_Z)
    return float(z), float(lower - upper) / 2
