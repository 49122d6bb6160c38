"""Clusters, pairs and survey weights, through the covariance of the cells' totals.

Each cluster's weighted counts are centred within its design stratum, and their cross-products
estimate that covariance. Every statistic is nearly linear in the counts, so its law follows.
Estimates use the covariance as it is. Tests first move it to their hypothesis, by the one rule
in `working_model`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse, special

from ordlr._common.types import Array, Matrix
from ordlr._inference import thresholds
from ordlr._inference.alternatives.base import Geometry
from ordlr._inference.resampling.clusters import Clusters
from ordlr._inference.resampling.tables import ReferenceTables
from ordlr._inference.sampling.base import NullCovariance, NullLaw, Sampling, between_strata
from ordlr._inference.sampling.working_model import Variance, WorkingModel
from ordlr._math import work
from ordlr._math.laws.radial import RadialLaw, radial_law
from ordlr._math.laws.simulation import landmarks, steady_turn
from ordlr._math.linalg import pivoted_root
from ordlr._math.tables import null_fit, ratio, row_totals
from ordlr._math.ties import TIE
from ordlr._math.work import Effort

NO_VARIANCE = (
    "The clusters agree exactly, so the design gives no variance. Use "
    "test_homogeneity(method='permutation')."
)
NOT_INTERCHANGEABLE = (
    "Permuting them supposes that they are interchangeable, so this p-value can be far too "
    "small. Use test_trend()."
)

# Beside the variance of independent subjects, this much is mere rounding.
_NO_SPREAD = 1e-10
_BY_GROUP = ("group_clusters", "pooled_clusters", "stratum_clusters", "leverage_factors")
_OVER_ONE = 1e-9  # by which rounding may raise a lone cluster's effective number
_LEAST_PIVOT = 1e-12


class NoVarianceError(Exception):
    """The estimated covariance is zero."""


@dataclass(frozen=True, eq=False)
class Dependent(Sampling):
    """See `Sampling`. Every array ends in the table's own (S, I, J) axes.

    Attributes
    ----------
    root
        Rows whose cross-products are the covariance of the counts, on `df` degrees of freedom.
    weight_sums
        Each cell's sum of weights, and of their squares.
    group_clusters, pooled_clusters, stratum_clusters
        Kish's effective number of clusters in the cell's group, in that group over all strata,
        and in its stratum.
    leverage_factors
        What restores the variance that the group's own mean takes from its clusters.
    clusters
        The clusters themselves, if they can be permuted.
    expected_weights
        Each cell's typical weight according to a model, if one made the weights.
    conditional_root, risk_classes
        With covariates, the root given those, and the counts split along a first axis among
        classes of subjects with about the same prognosis.
    n_subjects
        With survey weights, each cell's unweighted count.
    """

    root: Array
    df: float
    weight_sums: Array
    group_clusters: Array
    stratum_clusters: Array
    clusters: Clusters | None
    pooled_clusters: Array
    leverage_factors: Array
    expected_weights: Array | None = None
    conditional_root: Array | None = None
    risk_classes: Array | None = None
    n_subjects: Array | None = None

    is_independent = False
    expected_counts_name = "Effective expected counts"
    rough_limit_note = ""  # the design's law allows for small counts

    @classmethod
    def from_totals(
        cls, totals: Matrix, copies: Array, strata: Array, squares: Array, n_subjects: Array | None
    ) -> Self:
        """Summarise sparse (rows, cells) totals, each standing for `copies` clusters.

        `strata` numbers each row's design stratum, and `squares` is the (S, I, J) sum of
        squared weights. `n_subjects` are the unweighted counts, or None if there are no weights.
        """
        shape = squares.shape
        n_clusters = np.bincount(strata, copies)
        stratum, group = np.indices(shape)[0], np.indices(shape)[1]
        stratum_group = stratum * shape[1] + group
        sizes = _cluster_sizes(totals, stratum_group)
        return cls(
            root=_centred_root(totals, copies, strata, n_clusters).reshape(-1, *shape),
            df=_degrees_of_freedom(totals, copies, strata),
            weight_sums=np.stack([(copies @ totals).reshape(shape), squares]),
            group_clusters=_effective_number(sizes, copies)[stratum_group],
            stratum_clusters=_effective_number(_cluster_sizes(totals, stratum), copies)[stratum],
            clusters=Clusters.distinct(totals, copies, strata, shape)
            if n_subjects is None
            else None,
            n_subjects=n_subjects,
            pooled_clusters=_effective_number(_cluster_sizes(totals, group), copies)[group],
            leverage_factors=_leverage_factors(sizes, copies, n_clusters[strata])[stratum_group],
        )

    def rearranged(self, move: Callable[[Array], Array]) -> "Dependent":
        n_merged = move(np.ones(self.group_clusters.shape))
        averaged = _BY_GROUP if self.expected_weights is None else (*_BY_GROUP, "expected_weights")
        by_group: dict[str, Any] = {
            name: ratio(move(getattr(self, name)), n_merged) for name in averaged
        }
        clusters = self.clusters and replace(self.clusters, patterns=move(self.clusters.patterns))
        return replace(
            self._summed(move),
            weight_sums=move(self.weight_sums),
            clusters=clusters,
            n_subjects=None if self.n_subjects is None else move(self.n_subjects),
            **by_group,
        )

    def within(self, strata: Array | list[int]) -> "Dependent":
        # Clusters that lie only in the other strata tell nothing of the variance in these.
        part = self.rearranged(lambda values: values[..., strata, :, :])
        reached = np.minimum(part.pooled_clusters, part.group_clusters.sum(axis=0))
        share = float(ratio(reached.sum(), part.pooled_clusters.sum(), 1.0))
        return replace(part, pooled_clusters=reached, df=max(np.ceil(share * self.df - TIE), 1.0))

    def _summed(self, move: Callable[[Array], Array]) -> Self:
        """Apply a linear map of the cells to everything that is in units of counts."""
        arrays = {
            name: getattr(self, name) for name in ("root", "conditional_root", "risk_classes")
        }
        moved: dict[str, Any] = {name: move(own) for name, own in arrays.items() if own is not None}
        return replace(self, **moved)

    def qualified(self, name: str) -> str:
        is_adjusted = self.expected_weights is not None
        return f"{name}, {'adjusted for covariates' if is_adjusted else 'allowing for the design'}"

    def by_risk_class(self, counts: Array) -> Array:
        return counts[None] if self.risk_classes is None else self.risk_classes

    def with_even_weights(self, counts: Array) -> tuple[Array, Sampling]:
        sums, squares = self.weight_sums
        factors = ratio(sums.sum(axis=(0, 2)), squares.sum(axis=(0, 2)), 1.0)[:, None]
        expected = None if self.expected_weights is None else self.expected_weights * factors
        return counts * factors, replace(
            self._summed(lambda values: values * factors),
            weight_sums=np.stack([sums * factors, squares * factors**2]),
            expected_weights=expected,
        )

    def _model(self, means: Array) -> WorkingModel:
        counts, squares = self.weight_sums
        by_group = {name: getattr(self, name)[:, :, :1] for name in _BY_GROUP}
        return WorkingModel(
            means,
            self.root if self.conditional_root is None else self.conditional_root,
            self.by_risk_class(counts),
            squares,
            design_df=self.df,
            expected_weights=self.expected_weights,
            n_subjects=self.n_subjects,
            **by_group,
        )

    @cached_property
    def _null_model(self) -> WorkingModel:
        return self._model(null_fit(self.weight_sums[0]))

    def moved_to(self, means: Array) -> "MovedCovariance":
        model = self._model(means)
        df, step = model.order_terms()
        return MovedCovariance(model.moved_root, df, step, means, model.squares)

    def null_variance(self, influence: Array, independent: float) -> Variance:
        variance = self._null_model.variance(influence)
        return variance if variance.value > _NO_SPREAD * independent else variance._replace(value=0)

    def effective(self, counts: Array) -> Array:
        model = self._null_model
        return np.asarray(counts / (model.weights * model.design_effects))

    def whiten(self, influence: Array, means: Array) -> Array:
        return _whiten(self.root, influence, self.weight_sums[1])

    def variances(self, influence: Callable[[], Array], independent: Array) -> Array:
        variances: Array = (self.whiten(influence(), self.weight_sums[0]) ** 2).sum(axis=1)
        return variances

    def across_strata(
        self, influence: Array, residuals: Array, counts: Array, small: Array
    ) -> Array:
        shared = ratio(residuals, counts.sum(axis=(1, 2)))[:, :, None, None]
        # A stratum that is one cluster already brings its residual with it.
        several = self.stratum_clusters.max(axis=(1, 2)) > 1 + _OVER_ONE
        is_a_unit = small & several
        within = self.whiten((influence + shared) * ~is_a_unit[:, None, None], counts)
        return np.hstack([within, between_strata(residuals, is_a_unit)])

    def units(self, counts: Array) -> Array:
        return np.asarray(self.group_clusters.max(axis=2) * counts.any(axis=2))

    def interval_terms(self, influence: Array, counts: Array) -> tuple[float, float]:
        model = self._null_model
        variances = row_totals(influence**2 * model.squares) * model.design_effects
        factor = ratio((variances * model.leverage_factors).sum(), variances.sum(), 1.0)
        # A cell's few subjects may happen to be light, where the next one would not be.
        typical = row_totals(influence**2 * model.counts * model.weights) * model.design_effects
        factor *= max(float(ratio(typical.sum(), variances.sum(), 1.0)), 1.0)
        return float(factor), model.degrees(variances)

    def least_variance(self, influence: Array) -> float:
        return self._null_model.least_variance(
            influence, row_totals(influence**2 * self.weight_sums[1])
        )

    def variance_caution(self, by_stratum: bool) -> str:
        clusters = self.group_clusters if by_stratum else self.pooled_clusters
        fewest = clusters[clusters > 0].min()
        if fewest >= thresholds.FEW_FOR_A_SANDWICH:
            return ""
        return (
            f"A group rests on about {fewest:.0f} cluster(s), so these standard errors and "
            "p-values can be far too small. test_trend(), effect_sizes() and the default "
            "contrasts allow for that."
        )

    def lone_cluster_caution(self) -> str:
        counts, squares = self.weight_sums.sum(axis=(1, 3))
        is_lone = self.pooled_clusters.max(axis=(0, 2)) * thresholds.MOST_LEVERAGE < 1
        has_several_subjects = counts**2 * thresholds.MOST_LEVERAGE > squares
        if not (is_lone & has_several_subjects).any():
            return ""
        return (
            "A group is a single cluster, or nearly so, and has no variance of its own. Standard "
            "errors leave that variance out, and every test that includes the group loses power. "
            "Merge it with a neighbour, or leave it out with exclude=."
        )

    def reference(self, counts: Array, method: str) -> ReferenceTables | str:
        clusters = None if method == "bootstrap" else self.clusters
        if clusters and method == "few_events" and clusters.n_events() >= thresholds.FEW_EVENTS:
            return "There are events enough."
        if method == "changes" and not self.follows_subjects:
            return "The clusters are not subjects who were seen several times."
        return (clusters and clusters.permutations()) or (
            f"method={method!r} cannot allow for this design. Clusters can be permuted only "
            "without weights or covariates, and if each lies in one group or has them all. Use "
            "method='asymptotic', or test_trend()."
        )

    @property
    def follows_subjects(self) -> bool:
        """Whether each cluster is known to be one subject, on occasions that are the groups."""
        return self.clusters is not None and self.clusters.are_subjects

    def pair_counts(self) -> Array | None:
        return self.clusters.square() if self.clusters else None

    def quiet_clusters_caution(self) -> str:
        if not self._null_model.has_quiet_clusters():
            return ""
        return (
            "One group has far fewer clusters than another, and too few events to show how much "
            "they bunch within clusters. If they bunch more there than elsewhere, this p-value can "
            "be about three times too small. Treat it as suggestive, or add clusters to that group."
        )

    def too_small_note(self) -> str:
        by_group = np.ceil(self.pooled_clusters.max(axis=(0, 2)) - _NO_SPREAD)
        n_clusters = self.df + 1
        if by_group.max() < min(n_clusters, by_group.sum()):  # no group has them all
            log_ways = special.gammaln(by_group.sum() + 1) - special.gammaln(by_group + 1).sum()
        else:
            log_ways = by_group.max() * special.gammaln(np.count_nonzero(by_group) + 1)
        if log_ways > _NO_SPREAD - np.log(thresholds.USUAL_LEVEL):
            return ""
        return (
            "The design is too small for a firm finding. Its clusters can be arranged in only "
            f"{np.exp(log_ways):.0f} ways, so no permutation p-value can be under "
            f"{thresholds.USUAL_LEVEL:g}. A smaller one rests on their results being about normal."
        )

    def permutation_caution(self) -> str:
        if not (self.clusters and self.clusters.differ_in_size()):
            return ""
        return f"The clusters are larger in some groups than in others. {NOT_INTERCHANGEABLE}"

    def require_independence(self, what: str, remedy: str) -> None:
        raise ValueError(
            f"{what} needs independent subjects, and this model's design has clusters, weights, "
            f"design strata or covariates. {remedy}"
        )


@dataclass(frozen=True, eq=False)
class MovedCovariance(NullCovariance):
    """A design whose covariance has been moved to the expected counts `means`.

    `step` is taken from the root of a statistic like G-squared, for continuity.
    """

    root: Array
    df: float
    step: float
    means: Array
    squares: Array

    is_independent = False

    def whiten(self, influence: Array, means: Array) -> Array:
        return _whiten(self.root, influence, self.squares)

    def in_the_metric_of(self, means: Array) -> "MovedCovariance":
        # Rotating one group's root shares onto the other's keeps every design effect.
        old, new = (
            np.sqrt(ratio(table, table.sum(axis=2, keepdims=True))) for table in (self.means, means)
        )
        whitened = ratio(self.root, np.sqrt(self.means))
        along = (whitened * new).sum(axis=3, keepdims=True)
        rotated = whitened - along * (old + new) / (1 + (old * new).sum(axis=2, keepdims=True))
        return replace(self, root=rotated * np.sqrt(means), means=means)

    def law(
        self, geometry: Callable[[], Geometry], independent: Callable[[], NullLaw], effort: Effort
    ) -> RadialLaw:
        found = geometry()
        found.require_small()
        root = found.coordinates(self.root) if len(self.root) else np.zeros((0, found.dimension))
        if (root**2).sum() <= _NO_SPREAD * found.dimension:
            raise NoVarianceError
        # A larger root is too slow to decompose, and its own rows are steady too.
        if min(root.shape) <= work.MOST_CONSTRAINTS:
            root = self._principal_root(root, found)
        cost = found.cost + work.linear_map_cost(*root.shape)
        law = radial_law(lambda z: found.lengths(z @ root), len(root), self.df, cost, effort)
        return replace(law, step=self.step)

    def _principal_root(self, root: Array, geometry: Geometry) -> Array:
        """Return rows along the steady principal axes, with the cross-products of `root`."""
        _, singular, axes = np.linalg.svd(root, full_matrices=False)
        kept = singular**2 > _NO_SPREAD * singular[0] ** 2
        lengths, axes = singular[kept], axes[kept]
        # A geometry's basis is arbitrary, so the landmarks are changes in the counts.
        changes = landmarks(len(axes), *self.means.shape) * np.sqrt(self.means)
        turn = steady_turn(lengths, axes @ geometry.coordinates(changes).T)
        return np.asarray(turn * lengths @ axes)


def _whiten(root: Array, influence: Array, squares: Array) -> Array:
    rows: Array = np.tensordot(influence, root, axes=((1, 2, 3), (1, 2, 3)))
    if_independent = np.einsum("nsij,sij->n", influence**2, squares)
    rows[(rows**2).sum(axis=1) < _NO_SPREAD * if_independent] = 0.0
    return rows


def _degrees_of_freedom(totals: Matrix, copies: Array, strata: Array) -> float:
    """Count the clusters that have subjects in the table, less their design strata."""
    is_used = totals.sum(axis=1) > 0
    return max(float(copies[is_used].sum() - np.unique(strata[is_used]).size), 1.0)


def _cluster_sizes(totals: Matrix, parts: Array) -> Matrix:
    """Return each cluster's total weight in each part of the table, given each cell's part."""
    membership = np.ones(parts.size), (np.arange(parts.size), parts.ravel())
    return totals @ sparse.csr_array(membership)


def _effective_number(sizes: Matrix, copies: Array) -> Array:
    return ratio((copies @ sizes) ** 2, copies @ sizes.power(2))


def _leverage_factors(sizes: Matrix, copies: Array, in_stratum: Array) -> Array:
    """Return each group's factor, given how many clusters share each one's design stratum.

    `sizes` is (clusters, groups). A cluster that is the share h of its group keeps only 1 - h of
    its variance about the group's mean (Bell and McCaffrey 2002). So n equal clusters get the
    factor n / (n - 1).
    """
    entries = sparse.coo_array(sizes)
    cluster = entries.row
    group = entries.col
    n_groups = sizes.shape[1]
    shares = entries.data / (copies @ sizes)[group]
    # Centring within a design stratum has its own leverage, which the root has restored.
    restored = 1 / in_stratum[cluster]
    leverages = np.minimum(np.maximum(shares, restored), thresholds.MOST_LEVERAGE)
    variances = copies[cluster] * shares**2
    left = np.bincount(group, variances * (1 - leverages) / (1 - restored), n_groups)
    return ratio(np.bincount(group, variances, n_groups), left, 1.0)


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
    return pivoted_root(cov, np.sqrt(raw.diagonal()), _LEAST_PIVOT)[0]
