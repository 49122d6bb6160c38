"""The rule for dependent data: estimate the covariance within groups, then move it.

Centred at a hypothesis, the clusters' covariance would contain the effect under test. Centred
within groups, it vanishes in a group with no events. So it is estimated within groups, and a
*working model* says how it would differ at the hypothesis. In that model a group is multinomial
with its own weights, times a design effect from one correlation within clusters.

The model sets only the ratio of two variances, and the part of one that the data cannot show.
So with enough clusters the result is the usual sandwich, whether the model is right or not.

An example: the controls have 2 deaths in 100 and the treated 18 in 100, so the hypothesis is a rate
of .1 in both. For independent subjects the variance of a group's deaths would be 100 p (1 - p).

=========  ===========  =================  =====  ========  =========================
group      at the data  at the hypothesis  ratio  observed  moved
=========  ===========  =================  =====  ========  =========================
controls   1.96         9                  .22    2         2 * .63 / .22 + .37 * 9 d
treated    14.8         9                  1.64   30        30 / 1.64
=========  ===========  =================  =====  ========  =========================

The treated tanks vary twice as much as independent subjects, and keep that factor. The controls'
two deaths say little about their tanks. So the share (1 - .22) ** 4 = .37 of their variance comes
from the model, with the design effect d that fits both groups.

Sources: Rao and Scott (1984) for design effects, Bell and McCaffrey (2002) for the allowance for
leverage, and Satterthwaite (1946) and Thomas and Rao (1987) for the degrees of freedom.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._math.linalg import RANK_TOLERANCE, pivoted_root
from ordlr._math.tables import mid_ranks, ratio, row_shares, row_totals

# This much evidence of perfect correlation decides for the worst when the data are silent.
_ALIKE_PAIRS = 0.5
_NO_VARIANCE = 1e-12  # beside the working one, which is what rounding leaves of zero
# A group is in doubt with a third of another's clusters, and this share of its own null variance.
_FAR_FEWER, _QUIET = 3, 0.85
_RAKINGS = 20  # homogeneity needs none, and a working model need not be precise


class Variance(NamedTuple):
    """A statistic's variance, its degrees of freedom, and its allowance for continuity.

    Under a design it has a `row`, whose product with another statistic's is their covariance.
    """

    value: float
    df: float
    step: float
    row: Array | None = None


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """A design's summary, and the (S, I, J) expected counts `means` of a hypothesis.

    `root` is (rows, S, I, J), and has the covariance of the counts as its cross-products.
    `risk_classes` are the counts, split along a first axis if there are covariates. The
    four arrays after `squares` are (S, I, 1). See `Dependent` for their meaning.
    """

    means: Array
    root: Array
    risk_classes: Array
    squares: Array
    group_clusters: Array
    pooled_clusters: Array
    stratum_clusters: Array
    leverage_factors: Array
    design_df: float
    expected_weights: Array | None = None
    n_subjects: Array | None = None

    @cached_property
    def counts(self) -> Array:
        """The observed table."""
        return np.asarray(self.risk_classes.sum(axis=0))

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        """The (classes, S, I, J) counts at the data, and at the hypothesis.

        A strong covariate can leave eight informative events in a table that looks half full, so
        variances are taken within the classes. The hypothesis is raked to their sizes.
        """
        if len(self.risk_classes) == 1:
            return self.risk_classes, self.means[None]
        sizes = row_totals(self.risk_classes)
        pooled = row_shares(self.risk_classes.sum(axis=2, keepdims=True))
        raked = sizes * pooled
        for _ in range(_RAKINGS):
            raked = sizes * row_shares(raked * ratio(self.means, raked.sum(axis=0)))
        return self.risk_classes, raked

    @cached_property
    def weights(self) -> Array:
        """Each cell's typical weight, which counts one more subject of the expected weight."""
        guess = self._by_margins() if self.expected_weights is None else self.expected_weights
        weights = ratio(self.squares + guess**2, self.counts + guess, 1.0)
        shortfalls = ratio(row_totals(self.squares), row_totals(self.counts)) - weights
        return np.asarray(weights + self._light_by_chance() * shortfalls.clip(0))

    def _light_by_chance(self) -> Array | float:
        """Return how far to believe that a response is light only because it is rare.

        Three events may all be light where a fifth of the subjects are heavy. But where weights
        follow the response, as in a case-control study, they differ far more between the responses
        than within them.
        """
        if self.n_subjects is None:
            return 0.0
        sizes = row_totals(self.n_subjects)
        own, usual = ratio(self.counts, self.n_subjects), ratio(row_totals(self.counts), sizes)
        within = ratio(row_totals(self.squares - own * self.counts), sizes).clip(0)
        shortfalls = ratio(self.n_subjects * (usual - own), usual).sum(axis=(0, 1))
        variances = ratio(self.n_subjects * within, usual**2).sum(axis=(0, 1))
        z_squared = ratio(shortfalls**2, variances, np.inf)
        is_by_chance = special.chdtrc(1, z_squared) > thresholds.PLAIN_FINDING
        return np.asarray(is_by_chance * _while_few(self.n_subjects))

    def _by_margins(self) -> Array:
        """Return the weight to expect of each cell, from those of its group and its response."""
        by_group = ratio(row_totals(self.squares), row_totals(self.counts), 1.0)
        # A response that only a light group has shown is not itself light.
        squares = self.squares / by_group**2
        counts = self.counts / by_group
        return np.asarray(by_group * ratio(squares.sum(axis=(0, 1)), counts.sum(axis=(0, 1)), 1.0))

    @cached_property
    def _is_lone(self) -> Array:
        """Which groups are nearly one cluster, and so have no variance within them."""
        return np.asarray(self.group_clusters * thresholds.MOST_LEVERAGE < 1)

    @cached_property
    def _residual_df(self) -> float:
        """The design's degrees of freedom, less one for each matched set of clusters.

        Such a set is a stratum with one cluster in each group, and its mean costs one of them. So n
        matched pairs are left with the n - 1 of the paired t test.
        """
        clusters = self.stratum_clusters.max(axis=(1, 2))
        is_a_set = self._is_lone.all(axis=(1, 2)) & (clusters > thresholds.LONE_UNIT)
        # The same clusters may appear in many strata, as tanks do on several days.
        n_sets = is_a_set.sum() * min((self.design_df + 1) / clusters.sum(), 1.0)
        if n_sets < thresholds.LONE_UNIT:
            return self.design_df
        return max(self.design_df - float(n_sets), 1.0)

    @cached_property
    def _residuals(self) -> Array:
        """The root about each group's own shares, or about the hypothesis for a lone cluster."""
        centres = row_shares(np.where(self._is_lone, self.means, self.counts))
        for_matching = (1 + 1 / self._residual_df) / (1 + 1 / self.design_df)
        if_lone = _unbiasing(self.stratum_clusters) * for_matching
        factors = np.where(self._is_lone, if_lone, self.leverage_factors)
        return np.asarray((self.root - row_totals(self.root) * centres) * np.sqrt(factors))

    def _spread(self, means: Array, pooled_over: tuple[int, ...]) -> Array:
        """Return the working model's weight on each cell, at shares that were estimated."""
        sizes, squares = (
            v.sum(axis=pooled_over, keepdims=True) for v in (self.counts, self.squares)
        )
        return np.asarray(means * self.weights * _unbiasing(ratio(sizes**2, squares)))

    @cached_property
    def _spreads(self) -> tuple[Array, Array]:
        """Those weights at the observed shares, and at the hypothesis."""
        return self._spread(self._tables[0], (2,)), self._spread(self._tables[1], (1, 2))

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        return row_shares(self._tables[0]), row_shares(self._tables[1])

    def _deviations(self, scores: Array, at_hypothesis: bool) -> Array:
        """Return each cell's part of the working standard deviation of a sum of scores."""
        means = row_totals(self._shares[at_hypothesis] * scores)
        return np.asarray(np.sqrt(self._spreads[at_hypothesis]) * (scores - means))

    def _variances(self, scores: Array) -> tuple[Array, Array]:
        """Return each group's working variance of that sum, at the data and at the hypothesis."""
        at_data, at_hypothesis = (self._deviations(scores, where) ** 2 for where in (False, True))
        return row_totals(at_data).sum(axis=0), row_totals(at_hypothesis).sum(axis=0)

    @cached_property
    def _ranks(self) -> Array:
        return mid_ranks(self.means.sum(axis=1, keepdims=True))

    @cached_property
    def _cluster_sizes(self) -> Array:
        """Each group's effective number of subjects in a cluster, which is at least 1."""
        n_subjects = ratio(row_totals(self.counts) ** 2, row_totals(self.squares))
        return np.maximum(ratio(n_subjects, self.group_clusters), 1.0)

    def least_variance(self, influence: Array, independent: Array) -> float:
        """Return the least variance to believe, given each group's for independent subjects.

        The data can show too little by chance, in two ways. Four tanks may have five deaths each.
        Or the few cases may all have come to both visits, though others missed one. Each floor
        fades as the data become able to show what it stands for, and complete pairs have neither.
        """
        prior = thresholds.PRIOR_CLUSTERS
        alone = float(ratio((independent / self._cluster_sizes).sum(), independent.sum()))
        by_agreement = (1 - alone) * prior / (prior + self.design_df)
        unpaired = alone * self._unpaired_by_layout(influence)
        second, fourth = ((self.means * influence**power).sum() for power in (2, 4))
        n_events = float(ratio(second**2, fourth))
        by_absence = unpaired * _while_few(unpaired * n_events)
        return float(max(by_agreement, by_absence) * independent.sum())

    @cached_property
    def _group_residuals(self) -> Array:
        """The root of the groups' sizes, as (S, rows, I)."""
        return np.asarray(self.root.sum(axis=3).swapaxes(0, 1))

    def _unpaired_by_layout(self, influence: Array) -> float:
        """Return the share of a sum's variance that is left if no cluster's response changes."""
        shares = row_shares(self.means.sum(axis=1))
        by_response = self._group_residuals @ influence
        independent = (row_totals(self.squares) * shares[:, None] * influence**2).sum()
        return min(float(ratio((shares[:, None] * by_response**2).sum(), independent)), 1.0)

    @cached_property
    def design_effects(self) -> Array:
        """Each group's design effect, at the correlation that fits the ranks of all groups.

        It is Kish's 1 + correlation * (cluster size - 1). The correlation is the variance observed
        beyond the independent one, over the most that identical subjects could add.
        """
        companions = self._cluster_sizes - 1
        observed = (row_totals(self._residuals * self._ranks) ** 2).sum(axis=0)
        at_data, at_hypothesis = self._variances(self._ranks)
        informative = ratio(np.where(self._is_lone, 0.0, 1.0), at_hypothesis)
        excess = (informative * (observed - at_data)).sum()
        most = (informative * at_data * companions).sum()
        correlation = np.clip((excess + _ALIKE_PAIRS) / (most + _ALIKE_PAIRS), 0.0, 1.0)
        return np.asarray(1 + correlation * companions)

    @cached_property
    def _trend(self) -> Array:
        """The scores of the rank statistic, which stands for any trend."""
        return np.asarray(mid_ranks(self.means.sum(axis=2))[:, :, None] * self._ranks)

    @cached_property
    def _unpaired_share(self) -> float:
        """The share of the groups' variances that is left in a trend, once clusters span them."""
        by_group = (self._residuals * self._trend).sum(axis=(1, 3))
        unpaired = (by_group**2).sum()
        if unpaired <= _NO_VARIANCE * (self._spreads[1] * self._trend**2).sum():
            return 1.0  # clusters that agree exactly show no pairing
        return min(float((by_group.sum(axis=1) ** 2).sum() / unpaired), 1.0)

    def _move(self, ratios: Array) -> tuple[Array, Array]:
        """Return the factor on residuals, and the variance to add, in units of the working one.

        `ratios` are working variances at the data over those at the hypothesis. A group that
        falls short is scaled up, and the model supplies what scaling cannot, as the ratio nears 0.
        """
        supplied = np.where(
            self._is_lone, 0.0, np.maximum(1 - ratios, 0.0) ** thresholds.SUPPLY_POWER
        )
        factors = np.where(self._is_lone, 1.0, np.sqrt(ratio(1 - supplied, ratios)))
        return factors, supplied * self.design_effects

    def variance(self, influence: Array) -> Variance:
        """Return the variance at the hypothesis of a sum of (S, I, J) scores over the subjects."""
        at_data, at_hypothesis = self._variances(influence)
        factors, added = self._move(ratio(at_data, at_hypothesis))
        kept = np.tensordot(self._residuals, influence * factors, 3)
        value = kept @ kept + (added * at_hypothesis).sum()
        missing = max(self.least_variance(influence, at_hypothesis) - value, 0.0)
        added = added + ratio(np.array(missing), at_hypothesis.sum())
        row = np.append(kept, np.sqrt(added) * self._deviations(influence, at_hypothesis=True))
        df = self.degrees(at_hypothesis * self.design_effects)
        return Variance(float(value + missing), df, self._step(influence), row)

    def has_quiet_clusters(self) -> bool:
        """Tell whether a group with unusually few clusters varies less than the hypothesis says.

        The model then borrows its correlation from groups whose clusters are not like its own.
        """
        at_data, at_hypothesis = (own.sum(axis=0) for own in self._variances(self._ranks))
        clusters = self.pooled_clusters.max(axis=0)
        is_few = (clusters <= thresholds.FEW_EVENTS) & (_FAR_FEWER * clusters < clusters.max())
        is_clustered = self._cluster_sizes.max(axis=0) > 2
        return bool((is_few & is_clustered & (at_data < _QUIET * at_hypothesis)).any())

    def degrees(self, variances: Array) -> float:
        """Return Satterthwaite's degrees of freedom for a sum with these (S, I, 1) variances.

        Each group's part is estimated from its own clusters, less one for its mean.
        """
        by_group = variances.sum(axis=0)
        each = np.maximum(self.pooled_clusters.max(axis=0) - 1, 1.0)
        df = ratio(by_group.sum() ** 2, (by_group**2 / each).sum(), np.inf)
        return min(float(df), self._residual_df)

    def _step(self, influence: Array) -> float:
        """Return the allowance for continuity: part of what a typical subject adds to a sum."""
        spread = self.means * self.weights * influence**2
        typical = ratio((spread * self.weights * np.abs(influence)).sum(), spread.sum())
        return thresholds.CONTINUITY * float(typical) * self._unpaired_share

    @cached_property
    def moved_root(self) -> Array:
        """(Rows, S, I, J), whose cross-products are the counts' covariance at the hypothesis.

        With several responses the ratio of the two working variances depends on the direction in
        which the counts change. So the move of `variance` is made along each of the `_axes`: the
        observed residuals are scaled, and further rows hold what the model supplies.
        """
        axes, duals, ratios = self._axes()
        factors, added = self._move(ratios)
        scores = np.einsum("rsij,sijk->rsik", self._residuals, duals, optimize=True)
        kept = np.einsum("rsik,sijk->rsij", scores * factors, axes, optimize=True)
        added = added + self._shortfall(kept, added, axes)
        # Draws may follow these rows, so they must not take the signs and turns of the axes.
        supplied = (axes * added[:, :, None]) @ axes.swapaxes(-1, -2)
        scales = np.sqrt(self._spreads[1].sum(axis=0) * self.design_effects)
        parts = [kept]
        for group in np.ndindex(self.means.shape[:2]):
            rows = pivoted_root(supplied[group], scales[group], _NO_VARIANCE)[0]
            parts.append(np.zeros((len(rows), *self.means.shape)))
            parts[-1][:, *group] = rows
        return np.concatenate(parts)

    def _shortfall(self, kept: Array, added: Array, axes: Array) -> float:
        """Return the share of the working variance that lifts a trend's to the least believed."""
        along_axes = np.einsum("sij,sijk->sik", self._trend, axes) ** 2
        variance = ((kept * self._trend).sum(axis=(1, 2, 3)) ** 2).sum() + (
            added * along_axes
        ).sum()
        missing = max(self.least_variance(self._trend, row_totals(along_axes)) - variance, 0.0)
        return float(ratio(np.array(missing), along_axes.sum()))

    def _axes(self) -> tuple[Array, Array, Array]:
        """Diagonalise each group's two working covariances together.

        Write the covariance at the hypothesis as A A', and that at the data as A diag(r) A'. With
        two responses A is one column, (-3, 3) in the module's example, and r is its ratio.

        Returns
        -------
        axes : (S, I, J, K)
            The columns of A. Each is a change in a group's counts, of one null standard deviation.
        duals : (S, I, J, K)
            The inverse of A, transposed. A residual times these gives its place along each axis.
        ratios : (S, I, K)
            r: the variance at the data along each axis, where that at the hypothesis is 1.
        """
        scales = np.sqrt(self._spreads[1].sum(axis=0))[..., None]
        at_data, at_hypothesis = (
            ratio(_covariances(row_shares(means), spread), scales * scales.swapaxes(-1, -2))
            for means, spread in zip(self._tables, self._spreads, strict=True)
        )
        values, vectors = np.linalg.eigh(at_hypothesis)
        roots = np.sqrt(np.where(values > RANK_TOLERANCE, values, 0.0))[..., None, :]
        whitening = ratio(vectors, roots)
        ratios, turns = np.linalg.eigh(whitening.swapaxes(-1, -2) @ at_data @ whitening)
        return scales * (vectors * roots) @ turns, ratio(whitening @ turns, scales), ratios.clip(0)

    def order_terms(self) -> tuple[float, float]:
        """Return the degrees of freedom of a statistic like G-squared, and the step of its root.

        Such a statistic has no single influence, so the rank statistic stands in for it. The
        degrees of freedom are those of that statistic's variance, times the effective number of
        the response's dimensions. That is 1 for two responses, and at most 2 for three. The step
        is its allowance for continuity, in the standard deviations of independent subjects.
        """
        # A group's noise counts in proportion to its design effect, and to the rest of the table.
        sizes = row_totals(self.means)
        others = 1 - ratio(sizes, sizes.sum(axis=1, keepdims=True))
        by_weights = ratio(self._variances(self._ranks)[1], row_totals(self.means * self._ranks**2))
        df = self.degrees(others * by_weights * self.design_effects)
        # Each further dimension of the response is one more look at the variance (Thomas and Rao).
        standardised = ratio(self.moved_root, np.sqrt(self.means)).reshape(-1, self.means.shape[2])
        spread = standardised.T @ standardised
        dimensions = ratio(np.trace(spread) ** 2, (spread**2).sum(), 1.0)
        step = ratio(
            np.array(self._step(self._trend)), np.sqrt((self.means * self._trend**2).sum())
        )
        return df * float(dimensions), float(step) + self._step_of_heavy_cells()

    def _step_of_heavy_cells(self) -> float:
        """Return the further allowance for responses whose subjects outweigh their group's.

        G-squared takes a weight of 15 for 15 subjects, so a cell of two such subjects can rule it,
        though it hardly counts in the rank statistic. One of them moves the root of G-squared by
        its weight over the root of the cell's count. A cell counts by its weight, times the chance
        that it holds a subject.
        """
        usual = ratio(row_totals(self.squares), row_totals(self.counts))
        jumps = ratio((self.weights - usual).clip(0), np.sqrt(self.means))
        parts = self.weights * -np.expm1(-ratio(self.means, self.weights))
        return thresholds.CONTINUITY * float(ratio((parts * jumps).sum(), parts.sum()))


def _while_few(n_events: Array | float) -> Array:
    """Return a weight that stays near 1 for a few events, and then falls quickly to 0."""
    return np.asarray(1 / (1 + (n_events / thresholds.FEW_EVENTS) ** 4))


def _unbiasing(n_units: Array) -> Array:
    """Return n / (n - 1), which restores what an estimated mean costs, if there are several."""
    several = np.maximum(n_units, 2.0)
    return np.where(n_units * thresholds.MOST_LEVERAGE < 1, 1.0, several / (several - 1))


def _covariances(shares: Array, spread: Array) -> Array:
    """Return C diag(spread) C' summed over the classes; C takes out a total along its shares."""
    centring = np.eye(shares.shape[-1]) - shares[..., :, None]
    return np.asarray(((centring * spread[..., None, :]) @ centring.swapaxes(-1, -2)).sum(axis=0))
