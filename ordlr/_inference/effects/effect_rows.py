"""Which groups an effect size compares, under a shape and a direction."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.effects.intervals import Share
from ordlr._inference.effects.measures import (
    MEASURES,
    ODDS,
    Measure,
    Scale,
    log_odds_ratio_variance,
)
from ordlr._inference.effects.pairs import Pairing, share_of_wins
from ordlr._inference.effects.proportional_odds import ProportionalOdds
from ordlr._inference.effects.shift import UNITS, Shift
from ordlr._inference.sampling.base import Sampling
from ordlr._math.orders.graphs import Graph, chain
from ordlr._math.tables import ratio, tail_sums

PROPORTIONAL_ODDS, SHIFT = "proportional_odds", "shift"
# Each measure by its name, with the scale on which it is reported.
SCALES: dict[str, Scale] = {name: measure.scale for name, measure in MEASURES.items()}
SCALES |= {PROPORTIONAL_ODDS: ODDS, SHIFT: UNITS}


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects in (S, I, J) counts, for a graph as the user stated it.

    `values` are those of the responses, if they are numbers.
    """

    counts: Array
    graph: Graph
    decreasing: bool
    sampling: Sampling
    values: Array | None = None

    @property
    def live_groups(self) -> Array:
        """The groups that have observations."""
        return np.flatnonzero(self.counts.any(axis=(0, 2)))

    def pairs(self, against: str) -> Iterator[tuple[int, int]]:
        """Yield the two groups of each row, with the one expected to be lower first."""
        live = self.live_groups
        components = self.graph.components
        found = []
        for component in np.unique(components[live]):
            linked = live[components[live] == component]
            earlier = linked[:-1] if against == "previous" else linked[:1].repeat(linked.size - 1)
            found.append(np.column_stack([earlier, linked[1:]]))
        rows = np.vstack(found)
        for lower, higher in self.graph.oriented(rows[np.argsort(rows[:, 1])]).tolist():
            yield (higher, lower) if self.decreasing else (lower, higher)

    def _rearranged(self, move: Callable[[Array], Array]) -> "Effects":
        return replace(self, counts=move(self.counts), sampling=self.sampling.rearranged(move))

    def within(self, strata: Array | list[int]) -> "Effects":
        """Return the effects in some of the strata."""
        return replace(self, counts=self.counts[strata], sampling=self.sampling.within(strata))

    def at_cut(self, cut: int) -> "Effects":
        """Return the effects on whether the response is above one of its levels."""
        return self._rearranged(lambda values: np.add.reduceat(values, [0, cut + 1], axis=-1))

    def between(self, measure: str, lower: int, higher: int) -> Share | Shift:
        """Compare two groups by any measure, which is given by its name."""
        if not self.counts.any():
            return Share(np.nan)
        if measure == PROPORTIONAL_ODDS:
            return self.proportional_odds_of_pair(lower, higher)
        if measure != SHIFT:
            return self.of_pair(MEASURES[measure], lower, higher)
        assert self.values is not None
        pair = self._rearranged(lambda values: values[..., [lower, higher], :])
        return Shift(pair.counts, self.values, pair.sampling)

    def against(self, measure: str, reference: int, group: int) -> Share | Shift:
        """Do the same, so that exchanging the two groups exactly inverts the interval.

        Liu and Agresti's variance depends a little on which group comes first, so it always takes
        them in the order of their levels.
        """
        if measure != "odds_ratio" or reference < group or not self.counts.any():
            return self.between(measure, reference, group)
        in_level_order = MEASURES[measure]._replace(
            log_variance=lambda pair: log_odds_ratio_variance(pair[:, ::-1])
        )
        return self.of_pair(in_level_order, reference, group)

    def of_pair(self, measure: Measure, lower: int, higher: int) -> Share:
        """Compare two groups."""
        return self._among(np.array([lower, higher]), chain(2), measure)

    def odds_by_cut(self, lower: int, higher: int) -> Array:
        """Return just the shares whose odds are two groups' common odds ratio at each cut."""
        pair = self.counts[:, [lower, higher]]
        above = tail_sums(pair)
        up_to = np.cumsum(pair, axis=2)[..., :-1]
        weights = ratio(np.ones(1), pair.sum(axis=(1, 2)))
        wins, losses = weights @ (above[:, 1] * up_to[:, 0]), weights @ (above[:, 0] * up_to[:, 1])
        return ratio(wins, wins + losses, np.nan)

    def overall(self, measure: Measure) -> Share:
        """Compare all the groups that the shape orders."""
        live = self.live_groups
        graph = self.graph.among(live)
        if self.decreasing:
            return self._among(live[::-1], graph.mirrored(), measure)
        return self._among(live, graph, measure)

    def _among(self, groups: Array, graph: Graph, measure: Measure) -> Share:
        chosen = self._rearranged(lambda values: values[..., groups, :])
        return share_of_wins(chosen.counts, Pairing(graph, measure, self.ranks), chosen.sampling)

    @cached_property
    def ranks(self) -> Array:
        """The responses' numbers, which skip the empty ones unless only one is filled."""
        is_live = self.counts.any(axis=(0, 1))
        return np.cumsum(is_live | (is_live.sum() < 2))

    @cached_property
    def proportional_odds(self) -> ProportionalOdds:
        """The model in which one odds ratio serves every cut."""
        return ProportionalOdds.fit(self.counts)

    def proportional_odds_of_pair(self, lower: int, higher: int) -> Share:
        """Compare two groups in that model, as the share whose odds are their odds ratio."""
        if self.proportional_odds.is_finite(lower, higher):
            share = self.proportional_odds.compare(lower, higher, self.sampling)
            if share.variance > 0:
                return self._with_score_limits(share, lower, higher)
        # Without overlap, or without a variance, the cumulative odds ratio still has limits.
        return self.of_pair(MEASURES["odds_ratio"], lower, higher)

    def _with_score_limits(self, share: Share, lower: int, higher: int) -> Share:
        """Give a fitted odds ratio the cumulative odds ratio's score limits, moved to its place."""
        if self.sampling.is_independent:  # Wald's interval is what other programs print for this
            return share
        pair = self._rearranged(lambda values: values[..., [lower, higher], :])
        pairing = Pairing(chain(2), MEASURES["odds_ratio"], self.ranks)
        limit = pairing.borrowed_limit(pair.counts, pair.sampling, share)
        return share._replace(score_limits=[limit]) if limit else share
