"""The joint model with one straight line for each feature, which gives it a start and its signs."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference.adjusting.logits import Logit


@dataclass(frozen=True, eq=False)
class StraightLines(Logit):
    """log P(class j) = intercept[j] + j * slopes . features + constant, with intercept[0] = 0."""

    features: Array
    classes: Array
    weights: Array

    @property
    def start(self) -> Array:
        totals = np.bincount(self.classes, self.weights)
        return np.append(np.log(totals[1:] / totals[0]), np.zeros(self.features.shape[1]))

    @property
    def is_slope(self) -> Array:
        return np.asarray(np.arange(self.start.size) >= self.classes.max())

    def _evaluate(self, params: Array) -> tuple[float, Array]:
        intercepts, slopes = np.split(np.append(0.0, params), [self.classes.max() + 1])
        shifts = np.outer(self.features @ slopes, np.arange(intercepts.size))
        logs = special.log_softmax(intercepts + shifts, axis=1)
        return float(self.weights @ logs[np.arange(len(logs)), self.classes]), np.exp(logs)

    def _derivatives(self, probabilities: Array) -> tuple[Array, Array]:
        numbers = np.arange(probabilities.shape[1])
        weighted = probabilities * self.weights[:, None]
        means = probabilities @ numbers
        deviations = numbers - means[:, None]
        by_intercept = np.bincount(self.classes, self.weights) - weighted.sum(axis=0)
        by_slope = (self.weights * (self.classes - means)) @ self.features
        among_intercepts = np.diag(weighted.sum(axis=0)) - weighted.T @ probabilities
        mixed = (weighted * deviations).T @ self.features
        among_slopes = (self.features.T * (weighted * deviations**2).sum(axis=1)) @ self.features
        information = np.block([[among_intercepts, mixed], [mixed.T, among_slopes]])
        return np.append(by_intercept[1:], by_slope), information[1:, 1:]
