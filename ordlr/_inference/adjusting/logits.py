"""The two working models of an adjusted table, which are both multinomial logits.

Covariates come centred, uncorrelated and of unit variance, so the slight ridge on their
coefficients does not depend on their units. It only keeps a separated fit finite.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ordlr._common.types import Array

_RIDGE = 0.01
_MOST_STEPS, _MOST_HALVINGS = 100, 40
_CONVERGED = 1e-10  # the gain in log-likelihood that a step promises
_ROUNDING = 1e-13


class Logit(ABC):
    """A concave log-likelihood with a ridge."""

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
        params = self.start
        value, probabilities = self._evaluate(params)
        for _ in range(_MOST_STEPS):
            gradient, information = self._derivatives(probabilities)
            gradient = gradient - ridge * params
            inverse = linalg.pinvh(information + np.diag(ridge)) if params.size else information
            step = inverse @ gradient
            if gradient @ step < _CONVERGED:
                return params + step, inverse
            least = value - ridge @ params**2 / 2 - _ROUNDING * abs(value)
            for length in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = params + length * step
                value, probabilities = self._evaluate(trial)
                if value - ridge @ trial**2 / 2 >= least:
                    break
            params = trial
        raise ValueError("The adjustment did not converge. Use fewer or simpler covariates.")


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
class AdjacentCategories(Logit):
    """log P(response j, given group i and z) = intercept[i, j] + rank[j] * slopes . z + constant.

    `counts` is the weighted (I, J) table. An empty cell has no intercept, and no probability.
    """

    covariates: Array
    groups: Array
    responses: Array
    weights: Array
    counts: Array

    @cached_property
    def ranks(self) -> Array:
        """The responses' scores, which skip the empty ones and run from 0 to 1."""
        ranks = np.cumsum(self.counts.any(axis=0)) - 1
        return np.asarray(ranks / max(ranks[-1], 1))

    @cached_property
    def is_free(self) -> Array:
        """Which cells have a parameter: the filled ones, but for each group's largest."""
        is_free = self.counts > 0
        is_free[np.arange(len(is_free)), self.counts.argmax(axis=1)] = False
        return np.asarray(is_free)

    @property
    def start(self) -> Array:
        relative = self.counts / self.counts.max(axis=1, keepdims=True)
        return np.append(np.log(relative[self.is_free]), np.zeros(self.covariates.shape[1]))

    @property
    def is_slope(self) -> Array:
        return np.asarray(np.arange(self.start.size) >= self.is_free.sum())

    def _split(self, params: Array) -> tuple[Array, Array]:
        intercepts = np.where(self.counts > 0, 0.0, -np.inf)
        n_free = self.is_free.sum()
        intercepts[self.is_free] = params[:n_free]
        return intercepts, params[n_free:]

    def _evaluate(self, params: Array) -> tuple[float, Array]:
        intercepts, slopes = self._split(params)
        shifts = np.outer(self.covariates @ slopes, self.ranks)
        logs = special.log_softmax(intercepts[self.groups] + shifts, axis=1)
        return float(self.weights @ logs[np.arange(len(logs)), self.responses]), np.exp(logs)

    def in_every_group(self, params: Array, rows: Array) -> Array:
        """Return the (rows, I, J) probabilities that some subjects would have in each group."""
        intercepts, slopes = self._split(params)
        shifts = np.outer(self.covariates[rows] @ slopes, self.ranks)
        return np.asarray(special.softmax(intercepts + shifts[:, None], axis=2))

    def scores(self, predicted: Array, rows: Array) -> Array:
        """Return some subjects' unweighted scores, given `in_every_group` for them."""
        subjects = np.arange(rows.size)
        groups = self.groups[rows]
        residuals = np.zeros(predicted.shape)
        residuals[subjects, groups] = -predicted[subjects, groups]
        residuals[subjects, groups, self.responses[rows]] += 1
        by_slope = (residuals[subjects, groups] @ self.ranks)[:, None] * self.covariates[rows]
        return np.hstack([residuals[:, self.is_free], by_slope])

    def jacobian(
        self, probabilities: Array, weights: Array, covariates: Array, group: int
    ) -> Array:
        """Return the (J, parameters) derivatives of a weighted sum of (n, J) probabilities."""
        weighted = probabilities * weights[:, None]
        by_intercept = np.zeros((self.ranks.size, *self.counts.shape))
        by_intercept[:, group] = np.diag(weighted.sum(axis=0)) - weighted.T @ probabilities
        deviations = self.ranks - (probabilities @ self.ranks)[:, None]
        return np.hstack([by_intercept[:, self.is_free], (weighted * deviations).T @ covariates])

    def _derivatives(self, probabilities: Array) -> tuple[Array, Array]:
        by_group = []
        expected = np.zeros(self.counts.shape)
        for group in range(len(self.counts)):
            rows = self.groups == group
            in_group = probabilities[rows]
            weights = self.weights[rows]
            by_group.append(self.jacobian(in_group, weights, self.covariates[rows], group))
            expected[group] = weights @ in_group
        by_intercept = np.stack(by_group)[self.is_free]
        means = probabilities @ self.ranks
        variances = probabilities @ self.ranks**2 - means**2
        among_slopes = (self.covariates.T * (self.weights * variances)) @ self.covariates
        by_slope = np.hstack([by_intercept[:, len(by_intercept) :].T, among_slopes])
        residuals = self.weights * (self.ranks[self.responses] - means)
        gradient = np.append((self.counts - expected)[self.is_free], residuals @ self.covariates)
        return gradient, np.vstack([by_intercept, by_slope])
