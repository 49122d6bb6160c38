"""The loglinear model in which each feature is associated with the response, given the others.

The log odds of class j + 1 against class j are a[j] + sum over k of step[k, j] * ramp[k]. Every
step has its feature's sign, so predictions are monotone in the likelihood ratio order. A penalty
draws the steps toward one straight line for each feature, common to all pairs of classes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ordlr._common.types import Array
from ordlr._inference.adjusting.logits import Logit
from ordlr._inference.prediction.ramps import FeatureScale, ramps
from ordlr._math import work
from ordlr._math.solvers.newton import Precision, Step, maximise, minimise_quadratic
from ordlr._math.tables import tail_sums

_CHUNK_ENTRIES = 100_000
_MOST_STEPS = 100
# The ridge on a feature's straight line, per spread, for each unit of alpha.
_RIDGE = 0.05
# A feature with so many steps and ramps is penalised by alpha itself. Cross-validation on public
# and simulated data chose both.
_USUAL_STEPS, _USUAL_RAMPS = 16, 2.25
# This share of the largest curvature that a step could have keeps a separated fit finite.
_LEAST_RIDGE = 1e-11
# The gain that a step promises, for each subject. Under the second, rounding may stop its fall.
_CONVERGED, _NEARLY = 1e-15, 1e-12
_OPTIMAL = 1e-6  # the largest slope toward a better feasible fit, for each subject
_QUICK_PROGRESS = 30  # while the promised gain falls so many times a step, one Hessian serves
_NO_LOSS = 1e-14  # of log-likelihood for each subject, which is what summing it can lose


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


class JointFit(NamedTuple):
    """The (1 + ramps, classes - 1) intercepts and steps, and whether they are optimal."""

    coefficients: Array
    converged: bool


def probabilities(values: Array, knots: Sequence[Array], coefficients: Array) -> Array:
    """Return the (n, classes) predictions, lowest class first."""
    parts = (
        np.exp(_log_probabilities(ramps(values[rows], knots), coefficients))
        for rows in work.chunks(len(values), _CHUNK_ENTRIES // len(coefficients))
    )
    return np.concatenate(list(parts))


def _log_probabilities(model_matrix: Array, coefficients: Array) -> Array:
    by_class = np.pad(np.cumsum(coefficients, axis=1), ((0, 0), (1, 0)))
    return np.asarray(special.log_softmax(model_matrix @ by_class, axis=1))


@dataclass(frozen=True, eq=False)
class JointModel:
    """Weighted rows of (n, features) `values`, whose classes have the `ranks` 0, 1, and so on."""

    values: Array
    ranks: Array
    weights: Array
    knots: Sequence[Array]
    alpha: float

    @cached_property
    def _totals(self) -> Array:
        return np.bincount(self.ranks, self.weights)

    @cached_property
    def _scales(self) -> list[FeatureScale]:
        return [FeatureScale.of(feature, self.weights) for feature in self.values.T]

    @cached_property
    def _widths(self) -> list[Array]:
        """The ramps' widths, in their features' spreads."""
        pairs = zip(self.knots, self._scales, strict=True)
        return [np.diff(knots) / scale.spread for knots, scale in pairs]

    @cached_property
    def linear_slopes(self) -> Array:
        """The steps per spread, if each feature is one straight line in its standard score."""
        pairs = zip(self.values.T, self._scales, strict=True)
        scores = np.column_stack([scale.scores(feature) for feature, scale in pairs])
        model = StraightLines(scores, self.ranks, self.weights)
        ridge = _RIDGE * max(self.alpha, 1.0)  # an unpenalised line is a poor start if it separates
        return np.asarray(model.fit(ridge)[0][model.is_slope])

    @cached_property
    def _penalty(self) -> Array:
        """The penalty's Hessian, in the flattened coefficients."""
        n_steps = self._totals.size - 1
        averaging = np.full((n_steps, n_steps), 1 / n_steps)
        blocks = [np.zeros((n_steps, n_steps))]
        for widths in filter(len, self._widths):
            line = np.outer(widths, widths) / (widths @ widths)
            # The more steps a feature has, the less room each gets.
            weight = widths.size * n_steps / _USUAL_STEPS
            bend_weight = weight * widths.size / _USUAL_RAMPS
            bends = bend_weight * np.kron(np.eye(widths.size) - line, np.eye(n_steps))
            among_classes = weight * np.kron(line, np.eye(n_steps) - averaging)
            slope = np.kron(line / (widths @ widths), averaging / n_steps)
            blocks.append(self.alpha * (bends + among_classes + _RIDGE * slope))
        penalty = linalg.block_diag(*blocks)
        return np.asarray(penalty + _LEAST_RIDGE * self.weights.sum() * np.eye(len(penalty)))

    def _loss(self, coefficients: Array) -> tuple[float, Array]:
        """Return the penalised negative log-likelihood, and its gradient."""
        flat = coefficients.ravel()
        gradient = self._penalty @ flat
        loss = flat @ gradient / 2
        n_classes = self._totals.size
        for rows in work.chunks(len(self.values), _CHUNK_ENTRIES // len(coefficients)):
            model_matrix = ramps(self.values[rows], self.knots)
            ranks = self.ranks[rows]
            logs = _log_probabilities(model_matrix, coefficients)
            loss -= self.weights[rows] @ logs[np.arange(ranks.size), ranks]
            residuals = tail_sums(np.exp(logs)) - (ranks[:, None] > np.arange(n_classes - 1))
            gradient += (model_matrix.T @ (residuals * self.weights[rows, None])).ravel()
        return float(loss), gradient

    def _hessian(self, coefficients: Array) -> Array:
        n_columns, n_steps = coefficients.shape
        hessian = np.zeros((n_columns, n_steps) * 2)
        for rows in work.chunks(len(self.values), _CHUNK_ENTRIES // n_columns):
            model_matrix = ramps(self.values[rows], self.knots)
            predicted = np.exp(_log_probabilities(model_matrix, coefficients))
            up_to = np.cumsum(predicted, axis=1)
            above = tail_sums(predicted)
            for low, high in zip(*np.triu_indices(n_steps), strict=True):
                # Being above two cuts has this covariance.
                roots = np.sqrt(self.weights[rows] * up_to[:, low] * above[:, high])
                weighted = model_matrix * roots[:, None]
                hessian[:, low, :, high] += weighted.T @ weighted
        for low, high in zip(*np.triu_indices(n_steps, 1), strict=True):
            hessian[:, high, :, low] = hessian[:, low, :, high]
        return np.asarray(hessian.reshape(self._penalty.shape) + self._penalty)

    def _start(self, signs: Array) -> Array:
        """Return the straight lines that have the right signs, centred on the classes' sizes."""
        slopes = np.where(self.linear_slopes * signs < 0, 0.0, self.linear_slopes)
        lines = [
            slope * scale.scores(knots)
            for slope, scale, knots in zip(slopes, self._scales, self.knots, strict=True)
        ]
        steps = np.concatenate([np.diff(line) for line in lines])
        intercepts = np.diff(np.log(self._totals)) + sum(line[0] for line in lines)
        return np.vstack([intercepts, np.repeat(steps[:, None], intercepts.size, axis=1)])

    def fit(self, signs: Array) -> JointFit:
        """Fit by Newton's steps, with each feature's steps of its sign, or free if that is 0."""
        n_ramps = [knots.size - 1 for knots in self.knots]
        n_steps = self._totals.size - 1
        if not n_steps:
            return JointFit(np.zeros((1 + sum(n_ramps), 0)), True)
        coefficients = self._start(signs)
        n_subjects = self.weights.sum()
        sides = np.append(0, np.repeat(signs, n_ramps)).repeat(n_steps)
        is_bounded = sides != 0
        turns = np.where(sides < 0, -1.0, 1.0)
        shape = coefficients.shape
        hessian, target, promises = np.zeros((0, 0)), np.zeros(0), [np.inf, np.inf]

        def objective(params: Array) -> tuple[float, Array]:
            loss, gradient = self._loss(params.reshape(shape))
            return -loss, gradient

        def step_from(params: Array, gradient: Array) -> Step | None:
            nonlocal hessian, target
            if _NEARLY * n_subjects > promises[-1] > promises[-2] / 2:
                return None  # rounding has stopped its fall
            is_quick = np.inf > promises[-2] > _QUICK_PROGRESS * promises[-1]
            if not (is_quick and np.array_equal(params, target)):  # which shows a whole step
                hessian = self._hessian(params.reshape(shape)) * turns * turns[:, None]
            turned = params * turns
            move = turns * (
                minimise_quadratic(hessian, gradient * turns, turned, is_bounded) - turned
            )
            target = params + move
            promises.append(-gradient @ move)
            return Step(move, promises[-1])

        precision = Precision(
            _CONVERGED * n_subjects, _NEARLY * n_subjects, _NO_LOSS * n_subjects, _MOST_STEPS
        )
        coefficients, gradient, _ = maximise(objective, step_from, coefficients.ravel(), precision)
        turned = np.where(is_bounded, (coefficients * turns).clip(0), coefficients)
        # At the optimum a step's slope is 0, or presses it against its bound.
        slopes = gradient * turns / n_subjects
        slopes = np.where(is_bounded, np.minimum(slopes, turned), slopes)
        coefficients = (turned * turns).reshape(shape)
        return JointFit(coefficients, bool(np.abs(slopes).max() < _OPTIMAL))
