"""The doubly robust standardised table of one stratum (Benkeser and others 2021).

1. A multinomial logit gives each subject's *propensity* for their own group.
2. The response is fitted on group and covariates, with the inverse propensities as weights.
3. A group's row is its size times the mean, over all subjects, of what that fit predicts for them
   in that group.

A subject's *influence* on the table runs through all three steps, and its sums over clusters give
the table's covariance. One of the two models must be right, as the first is in a randomised trial.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.adjusting.logits import CumulativeLogits, Propensity
from ordlr._math.tables import ratio
from ordlr._math.work import chunks

N_RISK_CLASSES = 12  # which leave under 1% of the variance of the prognosis within them

_NO_SPREAD = 1e-20  # the variance that rounding leaves in the ranks of a constant response
_WIDER = 1e-9  # so that no prognosis lies on the edge of a class
_CHUNK_ENTRIES = 1_000_000
_LEAST_CHANCE = 0.01  # of the usual one, so that a lone outlier does not set a group's weights
_NO_DOUBT = 0.1  # the share of its variance that membership of a separated group keeps
_NOTHING_LEFT = 0.01  # the share of the response's variance that a perfect prediction leaves


@dataclass(frozen=True, eq=False)
class Standardised:
    """The subjects of one stratum, in `n_responses` and in groups that are all filled.

    Each row stands for `copies` subjects with the survey weight `weights`.
    """

    covariates: Array
    groups: Array
    responses: Array
    weights: Array
    copies: Array
    n_responses: int

    @cached_property
    def _totals(self) -> Array:
        return np.asarray(self.weights * self.copies)

    @cached_property
    def sizes(self) -> Array:
        """The groups' weighted sizes."""
        return np.bincount(self.groups, self._totals)

    @cached_property
    def _propensity(self) -> Propensity:
        return Propensity(self.covariates, self.groups, self._totals)

    @cached_property
    def _propensity_fit(self) -> tuple[Array, Array]:
        return self._propensity.fit()

    @cached_property
    def propensities(self) -> Array:
        """Each subject's chance of each group."""
        return self._propensity.probabilities(self._propensity_fit[0])

    @cached_property
    def balancing_weights(self) -> Array:
        """The survey weights over the propensities, with a mean of about 1."""
        chances = self.propensities[np.arange(self.groups.size), self.groups]
        return np.asarray(self.weights / (chances * self.sizes.size))

    @cached_property
    def _outcome(self) -> CumulativeLogits:
        weights = self.balancing_weights * self.copies
        shape = (self.sizes.size, self.n_responses)
        cells = self.groups * self.n_responses + self.responses
        counts = np.bincount(cells, weights, np.prod(shape)).reshape(shape)
        return CumulativeLogits(self.covariates, self.groups, self.responses, weights, counts)

    @cached_property
    def _outcome_fit(self) -> tuple[Array, Array]:
        return self._outcome.fit()

    def _chunks(self) -> Iterator[Array]:
        width = self.sizes.size * (self.n_responses + self.covariates.shape[1])
        for run in chunks(self.groups.size, _CHUNK_ENTRIES // width):
            yield np.arange(run.start, run.stop)

    @cached_property
    def _sums(self) -> tuple[Array, Array, Array, float]:
        """Sum over the subjects what the table and its influence need.

        That is the predictions; their derivatives in the outcome's parameters; those of the
        outcome's score in the propensity's; and the squared residuals of the response's rank.
        """
        outcome, (params, _) = self._outcome, self._outcome_fit
        predictions = np.zeros(outcome.counts.shape)
        by_outcome = np.zeros((*predictions.shape, params.size))
        by_propensity = np.zeros((params.size, self._propensity_fit[0].size))
        squares = 0.0
        for rows in self._chunks():
            predicted = outcome.in_every_group(params, rows)
            totals = self._totals[rows]
            predictions += np.tensordot(totals, predicted, 1)
            for group, in_group in enumerate(predicted.swapaxes(0, 1)):
                by_outcome[group] += outcome.jacobian(
                    in_group, totals, self.covariates[rows], group
                )
            scores = outcome.scores(predicted, rows) * outcome.weights[rows, None]
            by_propensity -= scores.T @ self._propensity.scores(self.propensities, rows)
            means = predicted[np.arange(rows.size), self.groups[rows]] @ outcome.ranks
            squares += totals @ (outcome.ranks[self.responses[rows]] - means) ** 2
        return predictions, by_outcome.reshape(predictions.size, -1), by_propensity, squares

    @property
    def probabilities(self) -> Array:
        """The (I, J) distribution that each group would show with everyone's covariates."""
        return np.asarray(self._sums[0] / self.sizes.sum())

    def expected_weights(self) -> Array:
        """Return the (I, J) typical weight of each response in each group, if they were alike."""
        shares = self.sizes / self.sizes.sum()
        sums, squares = np.zeros((2, *self._outcome.counts.shape))
        for rows in self._chunks():
            pooled = shares @ self._outcome.in_every_group(self._outcome_fit[0], rows)
            expected = pooled * self._totals[rows, None]
            relative_chances = (self.propensities[rows] / shares).clip(_LEAST_CHANCE)
            weights = self.weights[rows, None] / relative_chances
            sums += expected.sum(axis=0)
            squares += weights.T @ expected
        # That takes everyone's survey weights, but a group may have been sampled at its own rate.
        squared = np.bincount(self.groups, self._totals * self.weights)
        relative = (squared / self.sizes) / (squared.sum() / self.sizes.sum())
        return np.asarray(ratio(squares, sums, 1.0) * relative[:, None])

    def risk_classes(self) -> Array:
        """Split the standardised counts among classes of subjects with about the same prognosis.

        The result is (classes, I, J). A class is a band of the expected rank of the response.
        """
        outcome, (params, _) = self._outcome, self._outcome_fit
        shares = self.sizes / self.sizes.sum()
        prognoses = np.concatenate(
            [
                shares @ outcome.in_every_group(params, rows) @ outcome.ranks
                for rows in self._chunks()
            ]
        )
        places = ratio(prognoses - prognoses.min(), np.ptp(prognoses) + _WIDER)
        members = np.eye(N_RISK_CLASSES)
        classes = np.zeros((N_RISK_CLASSES, *outcome.counts.shape))
        for rows in self._chunks():
            totals = members[(N_RISK_CLASSES * places[rows]).astype(int)].T * self._totals[rows]
            classes += np.tensordot(totals, outcome.in_every_group(params, rows), 1)
        return np.asarray(classes * shares[:, None])

    @property
    def unexplained_share(self) -> float:
        """The share of the response's variance within groups that the covariates leave."""
        ranks = self._outcome.ranks[self.responses]
        means = np.bincount(self.groups, self._totals * ranks) / self.sizes
        within = self._totals @ (ranks - means[self.groups]) ** 2
        return float(self._sums[3] / within) if within > _NO_SPREAD * self.sizes.sum() else 1.0

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """The derivatives of the summed predictions in each model's score."""
        _, by_outcome, by_propensity, _ = self._sums
        through_outcome = by_outcome @ self._outcome_fit[1]
        return through_outcome, through_outcome @ by_propensity @ self._propensity_fit[1]

    def influence(self, rows: Array) -> Array:
        """Return the (rows, 2, I, J) influence on the table's counts of one subject of each row.

        The first is the whole influence. The second is that of the subject's response alone,
        without that of their covariates on the population to which the table is standardised.
        """
        through_outcome, through_propensity = self._slopes
        predicted = self._outcome.in_every_group(self._outcome_fit[0], rows)
        weights = self.weights[rows, None]
        outcome_scores = self._outcome.scores(predicted, rows) * self.balancing_weights[rows, None]
        propensity_scores = self._propensity.scores(self.propensities, rows) * weights
        by_covariates = weights * (predicted - self.probabilities).reshape(rows.size, -1)
        by_response = outcome_scores @ through_outcome.T + propensity_scores @ through_propensity.T
        both = np.stack([by_covariates + by_response, by_response], axis=1)
        shares = self.sizes[:, None] / self.sizes.sum()
        return np.asarray(both.reshape(rows.size, 2, *predicted.shape[1:]) * shares)


class Doubt(Enum):
    """What is wrong with an adjustment. The first two leave nothing to estimate."""

    SEPARATED_GROUPS = auto()
    PERFECT_PREDICTION = auto()
    POOR_OVERLAP = auto()
    FEW_EVENTS = auto()


def doubt_about(fit: Standardised) -> Doubt | None:
    """Return the gravest doubt about one stratum's adjustment, if there is any."""
    if unmatched_share(fit) > thresholds.POOR_OVERLAP:
        if _are_separated(fit):
            return Doubt.SEPARATED_GROUPS
        if _differ_beyond_chance(fit):
            return Doubt.POOR_OVERLAP
    if fit.unexplained_share < _NOTHING_LEFT:
        return Doubt.PERFECT_PREDICTION
    return Doubt.FEW_EVENTS if _has_few_events(fit) else None


def subjects_needed(fit: Standardised) -> float:
    """Return the fewest subjects that can bear the coefficients of both models."""
    return thresholds.SUBJECTS_A_COEFFICIENT * fit.sizes.size * int(fit.covariates.shape[1])


def _has_few_events(fit: Standardised) -> bool:
    """Tell whether too few subjects lie outside the commonest response for so many covariates."""
    by_response = np.bincount(fit.responses, fit.copies)
    n_events = by_response.sum() - by_response.max()
    return bool(0 < n_events < thresholds.EVENTS_A_TERM * fit.covariates.shape[1])


def unmatched_share(fit: Standardised) -> float:
    """Return the largest share of the subjects who have hardly any like them in one group."""
    is_unmatched = fit.propensities < thresholds.UNMATCHED * fit.sizes / fit.sizes.sum()
    return float(((fit.weights * fit.copies) @ is_unmatched).max() / fit.sizes.sum())


def _differ_beyond_chance(fit: Standardised) -> bool:
    """Test the groups' covariates by likelihood ratio. Small randomised arms overlap unevenly."""
    own = fit.propensities[np.arange(fit.groups.size), fit.groups]
    by_chance = (fit.sizes / fit.sizes.sum())[fit.groups]
    statistic = 2 * (fit.weights * fit.copies) @ np.log(own / by_chance)
    df = (fit.sizes.size - 1) * fit.covariates.shape[1]
    return bool(special.chdtrc(df, max(statistic, 0.0)) < thresholds.PLAIN_FINDING)


def most_related(covariates: Array, labels: Array, weights: Array) -> int:
    """Return the covariate with the largest share of its variance between some labels."""
    shares = weights / weights.sum()
    deviations = covariates - shares @ covariates
    deviations = ratio(deviations, np.abs(deviations).max(axis=0))
    sizes = np.bincount(labels, shares)
    between = [
        ratio(np.bincount(labels, shares * column) ** 2, sizes).sum() for column in deviations.T
    ]
    return int(ratio(np.array(between), shares @ deviations**2).argmax())


def _are_separated(fit: Standardised) -> bool:
    """Tell whether the covariates say for nearly every subject whether they are in some group."""
    totals = fit.weights * fit.copies
    shares = fit.sizes / fit.sizes.sum()
    doubt = totals @ (fit.propensities * (1 - fit.propensities)) / totals.sum()
    return bool((doubt < _NO_DOUBT * shares * (1 - shares)).any())
