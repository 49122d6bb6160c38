"""The two working models of an adjusted table: one of the group, and one of the response.

Covariates come centred, uncorrelated and of unit variance, so the slight ridge on their
coefficients does not depend on their units. It only keeps a separated fit finite.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ordlr._common.types import Array
from ordlr._math.solvers.newton import Precision, Step, maximise
from ordlr._math.tables import mid_ranks, tail_sums

_RIDGE = 0.01
_CONVERGED = 1e-10  # the gain in log-likelihood that a step promises
_NO_LOSS = 1e-12  # of log-likelihood for each subject, which is what summing it can lose


class Logit(ABC):
    """A concave log-likelihood with a ridge, of subjects who have these `weights`."""

    weights: Array

    @property
    @abstractmethod
    def start(self) -> Array:
        """The fit in which the covariates have no effect."""

    @property
    @abstractmethod
    def is_slope(self) -> Array:
        """Which parameters are the covariates'."""

    @abstractmethod
    def _evaluate(self, params: Array) -> tuple[float, Array]:
        """Return the log-likelihood, and each subject's probabilities."""

    @abstractmethod
    def _derivatives(self, probabilities: Array) -> tuple[Array, Array]:
        """Return its gradient and information."""

    def fit(self, penalty: float = _RIDGE) -> tuple[Array, Array]:
        """Return the maximum and its inverse information, by Newton's steps."""
        ridge = penalty * self.is_slope
        inverse = np.zeros((0, 0))

        def penalised(params: Array) -> tuple[float, Array]:
            value, probabilities = self._evaluate(params)
            return value - ridge @ params**2 / 2, probabilities

        def step_from(params: Array, probabilities: Array) -> Step:
            nonlocal inverse
            gradient, information = self._derivatives(probabilities)
            gradient = gradient - ridge * params
            inverse = linalg.pinvh(information + np.diag(ridge)) if params.size else information
            return Step(inverse @ gradient, float(gradient @ inverse @ gradient))

        precision = Precision(_CONVERGED, rounding=_NO_LOSS * self.weights.sum())
        found = maximise(penalised, step_from, self.start, precision)
        if not found.converged:
            raise ValueError("The adjustment did not converge. Use fewer or simpler covariates.")
        return found.params, inverse


@dataclass(frozen=True, eq=False)
class Propensity(Logit):
    """The chance of each group, given (n, p) covariates. The first group is the reference."""

    covariates: Array
    groups: Array
    weights: Array

    @cached_property
    def _sizes(self) -> Array:
        return np.bincount(self.groups, self.weights)

    @cached_property
    def _model_matrix(self) -> Array:
        return np.column_stack([np.ones(len(self.groups)), self.covariates])

    @property
    def start(self) -> Array:
        params = np.zeros((self._sizes.size - 1, self._model_matrix.shape[1]))
        params[:, 0] = np.log(self._sizes[1:] / self._sizes[0])
        return params.ravel()

    @property
    def is_slope(self) -> Array:
        return np.tile(np.arange(self._model_matrix.shape[1]) > 0, self._sizes.size - 1)

    def _evaluate(self, params: Array) -> tuple[float, Array]:
        slopes = params.reshape(self._sizes.size - 1, self._model_matrix.shape[1])
        logs = special.log_softmax(self._model_matrix @ np.pad(slopes, ((1, 0), (0, 0))).T, axis=1)
        return float(self.weights @ logs[np.arange(len(logs)), self.groups]), np.exp(logs)

    def probabilities(self, params: Array) -> Array:
        """Return the (n, groups) propensities."""
        return self._evaluate(params)[1]

    def scores(self, probabilities: Array, rows: Array) -> Array:
        """Return some subjects' unweighted scores, given everyone's probabilities."""
        residuals = np.eye(self._sizes.size)[self.groups[rows]] - probabilities[rows]
        return (residuals[:, 1:, None] * self._model_matrix[rows, None]).reshape(rows.size, -1)

    def _derivatives(self, probabilities: Array) -> tuple[Array, Array]:
        n_free = self._sizes.size - 1
        model_matrix = self._model_matrix
        residuals = -probabilities
        residuals[np.arange(len(model_matrix)), self.groups] += 1
        gradient = (residuals[:, 1:].T * self.weights) @ model_matrix
        information = np.empty((n_free, model_matrix.shape[1]) * 2)
        for a, b in zip(*np.triu_indices(n_free), strict=True):
            covariances = probabilities[:, a + 1] * ((a == b) - probabilities[:, b + 1])
            block = (model_matrix.T * (self.weights * covariances)) @ model_matrix
            information[a, :, b] = information[b, :, a] = block
        return gradient.ravel(), information.reshape(gradient.size, gradient.size)


@dataclass(frozen=True, eq=False)
class CumulativeLogits(Logit):
    """logit P(response above j, given group i and z) = slopes . z - cutpoint[i, j].

    This is proportional odds in the covariates, with each group's own cutpoints. It is fitted as
    one logistic regression of all the cuts. Its fit then matches the weighted (I, J) table
    `counts`, so a wrong model does no harm where the weights are right. An empty cell has no
    cutpoint of its own, and no probability.
    """

    covariates: Array
    groups: Array
    responses: Array
    weights: Array
    counts: Array

    @cached_property
    def ranks(self) -> Array:
        """The responses' mid-ranks."""
        return np.asarray(mid_ranks(self.counts.sum(axis=0, keepdims=True))[0])

    @cached_property
    def _has_cutpoint(self) -> Array:
        """Which cells have one above them: the filled ones, but for each group's highest."""
        n_filled = np.cumsum(self.counts > 0, axis=1)
        return np.asarray((self.counts > 0) & (n_filled < n_filled[:, -1:]))

    @cached_property
    def _cutpoint_numbers(self) -> Array:
        """The parameter above each cell, or -2 below a group's lowest and -1 from its highest."""
        n_filled = np.cumsum(self.counts > 0, axis=1)
        numbers = np.cumsum(self._has_cutpoint).reshape(self.counts.shape) - 1
        return np.select([n_filled == 0, n_filled == n_filled[:, -1:]], [-2, -1], numbers)

    @property
    def start(self) -> Array:
        up_to = np.cumsum(self.counts, axis=1)[self._has_cutpoint]
        above = tail_sums(self.counts)[self._has_cutpoint[:, :-1]]
        return np.append(np.log(up_to / above), np.zeros(self.covariates.shape[1]))

    @property
    def is_slope(self) -> Array:
        return np.asarray(np.arange(self.start.size) >= self._has_cutpoint.sum())

    def _split(self, params: Array) -> tuple[Array, Array]:
        cutpoints, slopes = np.split(params, [self._has_cutpoint.sum()])
        return np.append(cutpoints, [-np.inf, np.inf])[self._cutpoint_numbers], slopes

    def _is_above(self, rows: Array | slice) -> Array:
        return np.asarray(self.responses[rows, None] > np.arange(self.counts.shape[1]))

    def _evaluate(self, params: Array) -> tuple[float, Array]:
        cutpoints, slopes = self._split(params)
        log_odds = (self.covariates @ slopes)[:, None] - cutpoints[self.groups]
        logs = special.log_expit(np.where(self._is_above(slice(None)), log_odds, -log_odds))
        by_subject = logs.sum(axis=1, where=self._has_cutpoint[self.groups])
        return float(self.weights @ by_subject), special.expit(log_odds)

    def in_every_group(self, params: Array, rows: Array) -> Array:
        """Return the (rows, I, J) probabilities that some subjects would have in each group."""
        cutpoints, slopes = self._split(params)
        up_to = special.expit(cutpoints - (self.covariates[rows] @ slopes)[:, None, None])
        return np.asarray(np.diff(up_to, axis=2, prepend=0.0).clip(0))

    def scores(self, predicted: Array, rows: Array) -> Array:
        """Return some subjects' unweighted scores, given `in_every_group` for them."""
        subjects = np.arange(rows.size)
        groups = self.groups[rows]
        above = 1 - np.cumsum(predicted[subjects, groups], axis=1)
        residuals = np.zeros(predicted.shape)
        residuals[subjects, groups] = self._is_above(rows) - above
        by_cutpoint = -residuals[:, self._has_cutpoint]
        return np.hstack([by_cutpoint, -by_cutpoint.sum(axis=1)[:, None] * self.covariates[rows]])

    def jacobian(
        self, probabilities: Array, weights: Array, covariates: Array, group: int
    ) -> Array:
        """Return the (J, parameters) derivatives of a weighted sum of (n, J) probabilities."""
        up_to = np.cumsum(probabilities, axis=1)
        is_its_own = self._cutpoint_numbers[group, :, None] == np.arange(self._has_cutpoint.sum())
        densities = weights[:, None] * up_to * (1 - up_to) * is_its_own.any(axis=1)
        by_cutpoint = densities.sum(axis=0)[:, None] * is_its_own
        return np.diff(np.hstack([by_cutpoint, -densities.T @ covariates]), axis=0, prepend=0.0)

    def _derivatives(self, probabilities: Array) -> tuple[Array, Array]:
        weights = self.weights[:, None] * self._has_cutpoint[self.groups]
        residuals = weights * (self._is_above(slice(None)) - probabilities)
        variances = weights * probabilities * (1 - probabilities)

        def by_cutpoint(values: Array, columns: Array) -> Array:
            in_groups = (self.groups == group for group in range(len(self.counts)))
            sums = np.array([values[rows].T @ columns[rows] for rows in in_groups])
            return np.asarray(sums[self._has_cutpoint])

        ones = np.ones(self.groups.size)
        gradient = np.append(-by_cutpoint(residuals, ones), residuals.sum(axis=1) @ self.covariates)
        mixed = -by_cutpoint(variances, self.covariates)
        among_slopes = (self.covariates.T * variances.sum(axis=1)) @ self.covariates
        among_cutpoints = np.diag(by_cutpoint(variances, ones))
        return gradient, np.block([[among_cutpoints, mixed], [mixed.T, among_slopes]])
