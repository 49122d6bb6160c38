"""A model and a null state, with the two fits at which contrasts are judged.

Method A takes variances at the null fit, and method B at the model's unconstrained
fit. A gradient is always taken in the log means; dividing it by the root of the means
*whitens* it, so that inner products of whitened gradients are covariances.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, special

from ordlr._common.types import Array
from ordlr._inference.sampling.base import Covariance, Sampling
from ordlr._math.fits import Fit
from ordlr._math.linalg import column_basis, in_span, row_basis
from ordlr._math.solvers.loglinear import Loglinear, independence_matrix, margin_numbers
from ordlr._math.tables import comparable_strata, row_shares, row_totals


@dataclass(frozen=True, eq=False)
class Point:
    """Expected counts, (S, I, J), under a model whose association is None if saturated.

    Where variances are taken given the margins, `totals` holds the number of subjects among
    whom each cell's could be shuffled.
    """

    means: Array
    association: Array | None
    covariance: Covariance
    totals: Array | None = None

    @cached_property
    def probabilities(self) -> Array:
        """P(response given group). An empty group is uniform, to reveal who uses it."""
        return row_shares(self.means, empty=1 / self.means.shape[2])

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of the whitened model, (S, I, J, p): margins, then the rest."""
        margins = independence_matrix((1, *self.means.shape[1:]))
        blocks = [_whitened(margins, means.ravel()) for means in self.means]
        both = np.hstack([linalg.block_diag(*blocks), self.association_basis])
        return both.reshape(*self.means.shape, -1)

    @cached_property
    def association_basis(self) -> Array:
        """The (cells, q) part of that basis which leaves independence."""
        assert self.association is not None
        shape = self.means.shape
        columns = self.association.reshape(self.means.size, -1)
        model = Loglinear(margin_numbers(shape, 1), margin_numbers(shape, 2), columns)
        return model.estimate(columns[:0], self.means.ravel()).whitened

    def whitened_basis(self, model_matrix: Array) -> Array:
        """Return an orthonormal basis of any (cells, p) model matrix, whitened here."""
        return _whitened(model_matrix, self.means.ravel()).reshape(*self.means.shape, -1)


def _whitened(model_matrix: Array, means: Array) -> Array:
    support = means > 0
    span = column_basis(model_matrix[support])
    basis = np.zeros((means.size, span.shape[1]))
    if support.any():
        basis[support] = np.linalg.qr(span * np.sqrt(means[support])[:, None])[0]
    return basis


@dataclass(frozen=True, eq=False)
class ContrastFits:
    """The fits of one table. The null matrix is None for homogeneity within strata."""

    counts: Array
    estimated: Point
    null: Point
    null_matrix: Array | None
    converged: bool

    @classmethod
    def make(
        cls,
        counts: Array,
        unconstrained: Fit,
        null: Fit,
        association: Array | None,
        null_matrix: Array | None,
        sampling: Sampling,
    ) -> Self:
        """Take the fits of the model and of the null state."""
        estimated = Point(unconstrained.fitted, association, sampling)
        at_null = Point(null.fitted, association, sampling.moved_to(null.fitted))
        converged = bool(unconstrained.converged and null.converged)
        return cls(counts, estimated, at_null, null_matrix, converged)

    @classmethod
    def for_pooling(cls, counts: Array, null: Array, totals: Array, sampling: Sampling) -> Self:
        """Take the saturated model, and a null fit whose margins are conditioned on."""
        moved = sampling.moved_to(null)
        points = Point(counts, None, sampling), Point(null, None, moved, totals)
        return cls(counts, *points, None, True)

    @property
    def saturated(self) -> bool:
        """Whether the model leaves every cell free."""
        return self.null.association is None

    def point(self, variance: str) -> Point:
        """Return where variances are taken, for "null" or "estimated"."""
        return self.null if variance == "null" else self.estimated

    def dense_null_matrix(self) -> Array:
        """Return the null state's (cells, p) model matrix."""
        if self.null_matrix is None:
            return independence_matrix(self.counts.shape)
        return self.null_matrix

    def null_blocks(self) -> Iterator[tuple[slice, Array]]:
        """Yield independent runs of strata, each with its model matrix apart from groups."""
        shape = self.counts.shape
        if self.null_matrix is not None:
            yield slice(None), self.null_matrix.reshape(*shape, -1)
            return
        responses = np.broadcast_to(np.eye(shape[2]), (1, *shape[1:], shape[2]))
        for stratum, _, _ in comparable_strata(self.counts):
            yield slice(stratum, stratum + 1), responses

    @cached_property
    def df(self) -> int:
        """The model's dimension less the null state's, on the cells that count."""
        if self.saturated and self.null_matrix is None:
            strata = comparable_strata(self.counts)
            return sum((rows.size - 1) * (columns.size - 1) for _, rows, columns in strata)
        if self.null_matrix is None:
            return int(self.null.association_basis.shape[1])
        live = self.null.means.ravel() > 0
        model = live.sum() if self.saturated else self.null.basis.shape[-1]
        return int(model - column_basis(self.dense_null_matrix()[live]).shape[1])

    @cached_property
    def _null_span(self) -> Array:
        return column_basis(self.dense_null_matrix())

    def null_examples(self) -> Array:
        """Return the probabilities at a few arbitrary points of the null state."""
        log_means = np.random.default_rng(0).normal(size=(3, *self.counts.shape))
        if self.null_matrix is None:
            log_means[:] = log_means[:, :, :1]
        else:
            projected = log_means.reshape(3, -1) @ self._null_span @ self._null_span.T
            log_means = projected.reshape(log_means.shape)
        examples: Array = special.softmax(log_means, axis=-1)
        return examples

    def null_is_flat(self) -> bool:
        """Tell whether the null state is linear in the probabilities."""
        if self.null_matrix is None:
            return True
        mixture = self.null_examples().mean(axis=0)
        return bool(in_span(self._null_span, np.log(mixture).reshape(-1, 1))[0])


def fit_null_state(counts: Array, null_matrix: Array) -> Fit:
    """Fit a null state of the user's, whose model matrix must contain the group totals."""
    start = np.broadcast_to(row_totals(counts) / counts.shape[2], counts.shape)
    live = start > 0
    groups = margin_numbers(counts.shape, 1)[live.ravel()]
    model = Loglinear(groups, groups, column_basis(null_matrix[live.ravel()]))
    further = row_basis(model.residual(model.further).T)
    no_constraints = further[:0]
    fit = replace(model, further=further).fit(no_constraints, counts[live][None], start[live][None])
    means = np.zeros(counts.shape)
    means[live] = fit.fitted[0]
    return Fit(means, fit.converged[0])
