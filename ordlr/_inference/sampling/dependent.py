"""Clusters, pairs and survey weights, through the covariance of the cells' totals.

Each cluster's weighted counts are centred within its design stratum, and their
cross-products estimate that covariance. Every statistic is nearly linear in the counts,
so its law follows, on (clusters - design strata) degrees of freedom.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ordlr._inference import thresholds
from ordlr._inference.alternatives.base import Geometry
from ordlr._inference.sampling.cluster_tables import Clusters
from ordlr._inference.sampling.independent import NullLaw, Sampling, between, welch_terms
from ordlr._inference.sampling.null_tables import NullTables
from ordlr._math import work
from ordlr._math.laws.radial import RadialLaw, radial_law
from ordlr._math.linalg import pivoted_root
from ordlr._math.tables import (
    column_totals,
    null_fit,
    ratio,
    row_shares,
    row_totals,
)
from ordlr._math.types import Array, Matrix
from ordlr._math.work import Effort

NO_VARIANCE = "The clusters agree exactly, so the design gives no variance."

_FEW_CLUSTERS = 30
# A group with this many clusters needs no allowance of its own.
_MANY_IN_GROUP = 15
# With three clusters in a group, a Wald test at 5% rejects about 10% of null tables.
_TOO_FEW_IN_GROUP = 3.5


class NoVarianceError(Exception):
    """The estimated covariance is zero."""


@dataclass(frozen=True, eq=False)
class Dependent(Sampling):
    """See `Sampling`. Every array ends in the table's own (S, I, J) axes.

    The rows of `root` have the covariance as their cross-products. `weight_sums` holds
    each cell's sum of weights and of their squares. `group_clusters` and
    `stratum_clusters` repeat, in each cell, the effective number of clusters in its group
    and in its stratum. `clusters` is there if they can be permuted.
    """

    root: Array
    df: float = field()  # the base class's value is no default
    weight_sums: Array
    group_clusters: Array
    stratum_clusters: Array
    clusters: Clusters | None

    independent = False

    @classmethod
    def from_totals(
        cls, totals: Matrix, copies: Array, strata: Array, squares: Array, weighted: bool
    ) -> Self:
        """Summarise sparse (rows, cells) totals, each standing for `copies` clusters.

        `strata` numbers each row's design stratum, and `squares` is the (S, I, J) sum of
        squared weights.
        """
        shape, n_clusters = squares.shape, np.bincount(strata, copies)
        counts = (copies @ totals).reshape(shape)

        def effective_clusters(width: int) -> Array:
            sizes = totals @ sparse.kron(
                sparse.eye_array(squares.size // width), np.ones((width, 1))
            )
            return (
                ratio((copies @ sizes) ** 2, copies @ sizes.power(2)).repeat(width).reshape(shape)
            )

        return cls(
            _centred_root(totals, copies, strata, n_clusters).reshape(-1, *shape),
            float(n_clusters.sum() - n_clusters.size),
            np.stack([counts, squares]),
            effective_clusters(shape[2]),
            effective_clusters(shape[1] * shape[2]),
            None if weighted else Clusters.distinct(totals, copies, strata, shape),
        )

    def rearranged(self, move: Callable[[Array], Array]) -> "Dependent":
        merged = move(np.ones(self.group_clusters.shape))
        repeated = (
            ratio(move(own), merged) for own in (self.group_clusters, self.stratum_clusters)
        )
        arrays = iter((move(self.weight_sums), *repeated))
        clusters = self.clusters and replace(self.clusters, patterns=move(self.clusters.patterns))
        return Dependent(
            move(self.root), self.df, next(arrays), next(arrays), next(arrays), clusters
        )

    def whiten(self, influence: Array, means: Array) -> Array:
        rows: Array = np.tensordot(influence, self.root, axes=((1, 2, 3), (1, 2, 3)))
        # What is left beside the variance of independent subjects can be mere rounding.
        scales = np.einsum("nsij,sij->n", influence**2, self.weight_sums[1])
        rows[(rows**2).sum(axis=1) < 1e-11 * scales] = 0.0
        return rows

    def variances(self, influence: Callable[[], Array], independent: Array) -> Array:
        variances: Array = (self.whiten(influence(), self.weight_sums[0]) ** 2).sum(axis=1)
        return variances

    def across_strata(
        self, influence: Array, residuals: Array, counts: Array, small: Array
    ) -> Array:
        shared = ratio(residuals, counts.sum(axis=(1, 2)))[:, :, None, None]
        # A stratum that is one cluster already brings its residual with it.
        several = self.stratum_clusters.max(axis=(1, 2)) > 1 + 1e-9
        return np.hstack(
            [self.whiten(influence + shared, counts), between(residuals, small & several)]
        )

    def at_null(self, counts: Array) -> "Dependent":
        if np.count_nonzero(counts.any(axis=(1, 2))) < 2:
            return self
        # Centring within a stratum costs one of its clusters, unless it is just one.
        own = self.stratum_clusters
        lost = np.where(own > 1 + 1e-9, np.maximum(own, 2) / np.maximum(own - 1, 1), 1.0)
        return replace(
            self, root=self.root * np.sqrt(np.maximum(lost * self.df / (self.df + 1), 1))
        )

    def law(
        self, geometry: Callable[[], Geometry], independent: Callable[[], NullLaw], effort: Effort
    ) -> RadialLaw:
        found = geometry()
        found.require_small()
        root = found.coordinates(self.root) if len(self.root) else np.zeros((0, found.dimension))
        if (root**2).sum() <= 1e-10 * found.dimension:
            raise NoVarianceError
        if min(root.shape) <= 600:  # the largest axes come first, where Sobol points are most even
            _, singular, axes = np.linalg.svd(root, full_matrices=False)
            root = (singular[:, None] * axes)[singular > 1e-7 * singular[0]]
        cost = found.cost + work.linear_map_cost(*root.shape)
        return radial_law(lambda z: found.lengths(z @ root), len(root), self.df, cost, effort)

    @cached_property
    def _design_effects(self) -> Array:
        """Each group's loss to uneven weights, times the whole table's to clusters."""
        counts, squares = self.weight_sums
        uneven = ratio(row_totals(squares), row_totals(counts), 1.0)
        shares = row_shares(column_totals(counts))
        changes = column_totals(self.root)
        changes = changes - shares * changes.sum(axis=-1, keepdims=True)
        expected = (
            row_totals(squares).sum(axis=(1, 2)) * (np.count_nonzero(shares, axis=(1, 2)) - 1)
        ).sum()
        clustering = ratio(ratio(changes**2, shares).sum(), expected, 1.0)
        effects: Array = uneven * max(float(clustering), 1.0)
        return effects

    def effective(self, counts: Array) -> Array:
        effective: Array = counts / self._design_effects
        return effective

    def padded(self, counts: Array) -> "Dependent":
        # A small group that falls short of events also understates their variance.
        null, effects, sizes = null_fit(counts), self._design_effects, row_totals(counts)
        minor = sizes * np.count_nonzero(sizes, axis=1, keepdims=True) < 0.6 * sizes.sum(
            axis=1, keepdims=True
        )
        small = null / effects < np.where(minor, 4, 1) * thresholds.SMALL_EXPECTED
        shortfall = np.maximum(null - counts, 0) * effects * small
        cells = np.flatnonzero(shortfall)
        rows = np.zeros((cells.size, counts.size))
        rows[np.arange(cells.size), cells] = np.sqrt(shortfall.flat[cells])
        root = np.concatenate([self.root, rows.reshape(-1, *counts.shape)])
        # Clusters that lie within groups lose a degree of freedom to the pooled response.
        df, n_effective = self.df, float(self.stratum_clusters.max(axis=(1, 2)).sum())
        nested = self.group_clusters[:, :, 0].sum() < 1.5 * n_effective
        if self.clusters and n_effective < min(df / 2, _FEW_CLUSTERS):
            df, nested = max(round(n_effective) - 1.0, 2.0), True  # a few hold most of the subjects
        if nested and 1 < df < _FEW_CLUSTERS:
            return replace(self, root=root * np.sqrt(df / (df - 1)), df=df - 1)
        return replace(self, root=root) if cells.size else self

    def interval_terms(self, influence: Array, counts: Array) -> tuple[float, float]:
        variances = (influence**2 * self.weight_sums[1]).sum(axis=2)
        factor, df = welch_terms(variances, self.group_clusters[:, :, 0], _MANY_IN_GROUP)
        # The covariance has already allowed for one mean.
        return max(factor * self.df / (self.df + 1), 1.0), min(df, self.df)

    def variance_caution(self, by_stratum: bool) -> str:
        clusters = self.group_clusters if by_stratum else self.group_clusters.sum(axis=0)
        if not ((clusters > 0) & (clusters < _TOO_FEW_IN_GROUP)).any():
            return ""
        return (
            "A group rests on about three clusters or fewer, so these standard errors and "
            "p-values can be far too small. test_trend(), effect_sizes() and the default "
            "contrasts allow for that."
        )

    def lone_cluster_caution(self) -> str:
        counts, squares = self.weight_sums.sum(axis=(1, 3))
        alone = self.group_clusters[:, :, 0].sum(axis=0) < 1 + 1e-9
        if not (alone & (counts**2 > 1.5 * squares)).any():
            return ""
        return (
            "A group is a single cluster, so it has no variance of its own. Standard errors "
            "leave that variance out, and tests of that group have little power. Merge it with "
            "a neighbour, or leave it out with exclude=."
        )

    def null_tables(self, counts: Array, method: str) -> NullTables:
        tables = self.clusters.null_tables() if self.clusters and method != "bootstrap" else None
        if tables is None:
            raise ValueError(
                f"method={method!r} cannot honour this design. Clusters can be permuted only "
                "without weights, and if each lies in one group or has them all. Use "
                "method='asymptotic', or test_trend()."
            )
        return tables

    def trusted_tables(self, counts: Array, needed: bool) -> NullTables | None:
        if self.clusters is None or not (needed or self.clusters.number <= _FEW_CLUSTERS):
            return None
        return self.clusters.null_tables(robust=True)

    def require_independence(self, what: str, remedy: str) -> None:
        raise ValueError(
            f"{what} needs independent subjects, and this model's design has clusters, weights "
            f"or design strata. {remedy}"
        )


def _centred_root(totals: Matrix, copies: Array, strata: Array, n_clusters: Array) -> Array:
    """Return at most one row per cell, whose cross-products are the totals' covariance."""
    n_rows, n_cells = totals.shape
    factors = n_clusters / (n_clusters - 1)
    sums = sparse.csr_array((copies, (strata, np.arange(n_rows)))) @ totals
    if n_rows <= n_cells:
        centred = totals.toarray() - (sums.toarray() / n_clusters[:, None])[strata]
        return np.asarray(centred * np.sqrt(copies * factors[strata])[:, None])
    raw = totals.T @ (sparse.diags_array(copies * factors[strata]) @ totals)
    cov = (raw - sums.T @ (sparse.diags_array(factors / n_clusters) @ sums)).toarray()
    return pivoted_root(cov, np.sqrt(raw.diagonal()), 1e-12)[0]
