"""The proportional-odds model (McCullagh 1980), by maximum likelihood.

The log odds of a response above cut k, in group i, are shift[i] - cutpoint[k]. Each stratum has
its own cutpoints, and the shifts are common. The cutpoints' information is tridiagonal, so
Newton's method eliminates them, and its work grows only with the cells.

Two groups have a finite odds ratio only if each has a response above one of the other's,
directly or through further groups. Each set of such *overlapping* groups is fitted on its own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special
from scipy.sparse import csgraph

from ordlr._common.types import Array
from ordlr._inference.effects.intervals import Share
from ordlr._inference.sampling.base import Sampling
from ordlr._math.solvers.newton import Precision, Step, maximise
from ordlr._math.tables import centred, row_shares, row_totals

MOST_GROUPS = 2000
_LONGEST_STEP = 2.0  # in log odds; a longer one can land where the likelihood is flat
_CONVERGED = 1e-18  # the gain in log-likelihood that a step promises, for each subject
_NO_LOSS = 1e-14  # of log-likelihood for each subject, which is what summing it can lose


class Cells(NamedTuple):
    """The cells that the model can fill, as flat arrays.

    `below` and `above` number the cutpoints on each side of a cell, or are -1 past the last.
    `shift` numbers its group's parameter, or is -1 for the largest group of an overlapping set.
    """

    places: tuple[Array, ...]  # in the (S, I, J) table
    counts: Array
    below: Array
    above: Array
    shift: Array


class Derivatives(NamedTuple):
    """Those of each cell's log probability in its two edges, and the information in blocks."""

    by_lower: Array
    by_upper: Array
    cutpoint_bands: Array  # as `solveh_banded` takes them
    mixed: Array  # (cutpoints, shifts)
    shift_diagonal: Array

    def solve(self, for_cutpoints: Array, for_shifts: Array) -> tuple[Array, Array]:
        """Multiply a vector by the inverse information."""
        right_sides = np.column_stack([for_cutpoints, self.mixed])
        bands = self.cutpoint_bands[-len(for_cutpoints) :]
        solved = linalg.solveh_banded(bands, right_sides)
        profile = np.diag(self.shift_diagonal) - self.mixed.T @ solved[:, 1:]
        shifts = np.linalg.solve(profile, for_shifts - self.mixed.T @ solved[:, 0])
        return solved[:, 0] - solved[:, 1:] @ shifts, shifts


@dataclass(frozen=True, eq=False)
class ProportionalOdds:
    """The fit of (S, I, J) counts. `overlapping` numbers each group's set."""

    counts: Array
    overlapping: Array
    cells: Cells
    cutpoints: Array
    shifts: Array

    @classmethod
    def fit(cls, counts: Array) -> Self:
        """Maximise the likelihood, from the fit in which all groups are alike."""
        if (n_groups := counts.shape[1]) > MOST_GROUPS:
            raise ValueError(
                f"Proportional odds takes up to {MOST_GROUPS:,} groups; got {n_groups:,}. Use "
                "effect_sizes('odds_ratio')."
            )
        overlapping = _overlapping_sets(counts)
        cells, cutpoints = _lay_out(counts, overlapping)
        shifts = np.zeros(_shift_numbers(counts, overlapping).max() + 1)
        if cutpoints.size:
            cutpoints, shifts = _maximise(cells, cutpoints, shifts)
        return cls(counts, overlapping, cells, cutpoints, shifts)

    @cached_property
    def derivatives(self) -> Derivatives:
        """Those at the fit."""
        return _derivatives(self.cells, self.cutpoints, self.shifts)

    @cached_property
    def fitted(self) -> Array:
        """The expected counts."""
        probabilities = row_shares(self.counts)
        probabilities[self.cells.places] = _probabilities(self.cells, self.cutpoints, self.shifts)
        return probabilities * row_totals(self.counts)

    def log_slopes(self, by_cutpoint: Array, by_shift: Array) -> Array:
        """Return the (S, I, J) changes in log probability, for a change in the parameters."""
        cells, derivatives = self.cells, self.derivatives
        by_cutpoint = np.append(by_cutpoint, 0.0)
        shift = np.append(by_shift, 0.0)[cells.shift]
        slopes = np.zeros(self.counts.shape)
        slopes[cells.places] = derivatives.by_lower * (by_cutpoint[cells.below] - shift)
        slopes[cells.places] += derivatives.by_upper * (by_cutpoint[cells.above] - shift)
        return slopes

    def is_finite(self, first: int, second: int) -> bool:
        """Tell whether two groups have a finite odds ratio."""
        return bool(self.overlapping[first] == self.overlapping[second])

    def compare(self, lower: int, higher: int, sampling: Sampling) -> Share:
        """Return the share whose odds are two groups' odds ratio, with Wald's variance."""
        numbers = _shift_numbers(self.counts, self.overlapping)
        contrast = np.zeros(self.shifts.size + 1)
        contrast[numbers[[lower, higher]]] = -1.0, 1.0
        contrast = contrast[:-1]
        by_cutpoint, by_shift = self.derivatives.solve(np.zeros(self.cutpoints.size), contrast)
        share = float(special.expit(contrast @ self.shifts))
        to_share = share * (1 - share)
        if sampling.is_independent:
            variance = max(float(contrast @ by_shift), 0.0) * to_share**2
            return Share(share, float(np.sqrt(variance)), variance)
        slopes = self.log_slopes(by_cutpoint, by_shift) * to_share
        influence = centred(slopes, row_shares(self.counts))
        variance = float((sampling.whiten(influence[None], self.counts) ** 2).sum())
        variance = max(variance, sampling.least_variance(influence))
        factor, df = sampling.interval_terms(influence, self.counts)
        return Share(share, float(np.sqrt(variance)), factor * variance, df)


def _overlapping_sets(counts: Array) -> Array:
    """Find the strong components of "has a response above one of", within any stratum."""
    is_filled = counts > 0
    n_responses = counts.shape[2]
    is_live = is_filled.any(axis=2)
    lowest = np.where(is_live, is_filled.argmax(axis=2), n_responses)
    highest = np.where(is_live, n_responses - 1 - is_filled[..., ::-1].argmax(axis=2), -1)
    exceeds = (highest[:, :, None] > lowest[:, None, :]).any(axis=0)
    return np.asarray(csgraph.connected_components(exceeds, connection="strong")[1])


def _shift_numbers(counts: Array, overlapping: Array) -> Array:
    """Give each group its parameter. Measuring from each set's largest one loses least."""
    largest_first = np.argsort(-counts.sum(axis=(0, 2)), kind="stable")
    is_free = np.ones(overlapping.size, dtype=bool)
    is_free[largest_first[np.unique(overlapping[largest_first], return_index=True)[1]]] = False
    return np.where(is_free, np.cumsum(is_free) - 1, -1)


def _lay_out(counts: Array, overlapping: Array) -> tuple[Cells, Array]:
    """Give each stratum of each set its cutpoints, and start them at its pooled responses."""
    pooled = np.zeros((len(counts), overlapping.max() + 1, counts.shape[2]))
    np.add.at(pooled.swapaxes(0, 1), overlapping, counts.swapaxes(0, 1))
    is_live = pooled > 0
    has_above = is_live & (np.cumsum(is_live, axis=2) < is_live.sum(axis=2, keepdims=True))
    has_below = is_live & (np.cumsum(is_live, axis=2) > 1)
    n_before = (np.cumsum(has_above) - has_above.ravel()).reshape(pooled.shape)
    above = np.where(has_above, n_before, -1)[:, overlapping]
    below = np.where(has_below, n_before - 1, -1)[:, overlapping]
    places = np.nonzero(is_live[:, overlapping] & (row_totals(counts) > 0))
    shift = _shift_numbers(counts, overlapping)[places[1]]
    up_to = np.cumsum(pooled, axis=2)
    beyond = np.cumsum(pooled[..., ::-1], axis=2)[..., ::-1] - pooled
    start = np.log(up_to[has_above] / beyond[has_above])
    return Cells(places, counts[places], below[places], above[places], shift), start


def _edges(cells: Cells, cutpoints: Array, shifts: Array) -> tuple[Array, Array]:
    """Return the log odds of a response up to each cell's lower edge, and its upper one."""
    shift = np.append(shifts, 0.0)[cells.shift]
    lower = np.append(cutpoints, -np.inf)[cells.below] - shift
    upper = np.append(cutpoints, np.inf)[cells.above] - shift
    return lower, upper


def _probabilities(cells: Cells, cutpoints: Array, shifts: Array) -> Array:
    lower, upper = _edges(cells, cutpoints, shifts)
    # This is expit(upper) - expit(lower), without the cancellation.
    return np.asarray(-np.expm1(lower - upper) * special.expit(upper) * special.expit(-lower))


def _derivatives(cells: Cells, cutpoints: Array, shifts: Array) -> Derivatives:
    lower, upper = _edges(cells, cutpoints, shifts)
    # A cell's log probability is log expit(upper) + log expit(-lower) + a term in their gap.
    by_gap = np.exp(lower - upper) / -np.expm1(lower - upper)
    by_upper = special.expit(-upper) + by_gap
    by_lower = -special.expit(lower) - by_gap
    gap_curvature = cells.counts * by_gap * (1 + by_gap)
    upper_curvature = cells.counts * special.expit(upper) * special.expit(-upper)
    lower_curvature = cells.counts * special.expit(lower) * special.expit(-lower)

    n_cutpoints, n_shifts = cutpoints.size, shifts.size
    # A last row and column collect what belongs to no parameter.
    by_cutpoint = np.zeros((2, n_cutpoints + 1))
    mixed = np.zeros((n_cutpoints + 1, n_shifts + 1))
    for numbers, curvature in ((cells.above, upper_curvature), (cells.below, lower_curvature)):
        np.add.at(by_cutpoint[1], numbers, curvature + gap_curvature)
        np.add.at(mixed, (numbers, cells.shift), -curvature)
    np.add.at(by_cutpoint[0], cells.above, -gap_curvature)
    mixed = mixed[:-1, :-1]
    return Derivatives(by_lower, by_upper, by_cutpoint[:, :-1], mixed, -mixed.sum(axis=0))


def _scores(cells: Cells, derivatives: Derivatives) -> tuple[Array, Array]:
    """Return the log-likelihood's gradient in the cutpoints, and in the shifts."""
    n_cutpoints, n_shifts = derivatives.mixed.shape
    lower, upper = cells.counts * derivatives.by_lower, cells.counts * derivatives.by_upper

    def totals(values: Array, numbers: Array, size: int) -> Array:
        return np.bincount(numbers + 1, values, size + 1)[1:]

    by_cutpoint = totals(lower, cells.below, n_cutpoints) + totals(upper, cells.above, n_cutpoints)
    return by_cutpoint, -totals(lower + upper, cells.shift, n_shifts)


def _maximise(cells: Cells, cutpoints: Array, shifts: Array) -> tuple[Array, Array]:
    """Maximise the likelihood, which is concave, from these parameters."""
    is_filled = cells.counts > 0
    n_subjects = cells.counts.sum()

    def log_likelihood(params: Array) -> tuple[float, list[Array]]:
        parts = np.split(params, [cutpoints.size])
        with np.errstate(all="ignore"):  # a long step can cross two cutpoints
            probabilities = _probabilities(cells, *parts)
            return float(cells.counts[is_filled] @ np.log(probabilities[is_filled])), parts

    def step_from(_: Array, parts: list[Array]) -> Step | None:
        derivatives = _derivatives(cells, *parts)
        scores = _scores(cells, derivatives)
        try:
            move = np.concatenate(derivatives.solve(*scores))
        except np.linalg.LinAlgError:
            return None
        longest = _LONGEST_STEP / max(np.abs(move).max(), _LONGEST_STEP)
        return Step(move, np.concatenate(scores) @ move, longest)

    precision = Precision(_CONVERGED * n_subjects, rounding=_NO_LOSS * n_subjects)
    found = maximise(log_likelihood, step_from, np.append(cutpoints, shifts), precision)
    if found.converged:
        return found.state[0], found.state[1]
    raise ValueError(
        "The proportional-odds fit did not converge. Counts that span many orders of magnitude "
        "can cause this. Use effect_sizes('odds_ratio')."
    )
