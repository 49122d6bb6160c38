"""A table standardised within each stratum, as one more kind of dependent sampling.

Its covariance is that of the subjects' influence, summed by cluster. Its working model sees the
balancing weights as survey weights. So every test, effect and contrast applies unchanged.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordlr._common.types import Array
from ordlr._inference.adjusting.standardising import N_RISK_CLASSES, Standardised
from ordlr._inference.sampling.dependent import Dependent
from ordlr._math.linalg import RANK_TOLERANCE, pivoted_root
from ordlr._math.tables import ratio

_CHUNK_ENTRIES = 1_000_000
_CONSTANT = 1e-13  # the spread, beside its size, of a covariate that only rounding moves


class Subjects(NamedTuple):
    """Rows that each stand for `copies` subjects with one weight.

    `units` numbers each row's cluster. A cluster stands for `unit_copies` of its kind, in one of
    `design_strata`; it may have no rows here.
    """

    cells: Array
    covariates: Array
    weights: Array
    copies: Array
    units: Array
    unit_copies: Array
    design_strata: Array


class AdjustedStratum(NamedTuple):
    """One stratum's rows among the subjects, its filled groups, and its fit."""

    number: int
    rows: Array
    groups: Array
    fit: Standardised


@dataclass(frozen=True, eq=False)
class AdjustedTable:
    """The subjects of an (S, I, J) table. Nothing is fitted until it is asked for."""

    subjects: Subjects
    shape: tuple[int, ...]

    @cached_property
    def strata(self) -> list[AdjustedStratum]:
        """The strata that have subjects."""
        subjects = self.subjects
        found = []
        strata, groups, responses = np.unravel_index(subjects.cells, self.shape)
        for number in np.flatnonzero(np.bincount(strata)).tolist():
            rows = np.flatnonzero(strata == number)
            live = np.flatnonzero(np.bincount(groups[rows]))
            weights, copies = subjects.weights[rows], subjects.copies[rows]
            covariates = _whitened(subjects.covariates[rows], weights * copies)
            live_groups = np.searchsorted(live, groups[rows])
            fit = Standardised(
                covariates, live_groups, responses[rows], weights, copies, self.shape[2]
            )
            found.append(AdjustedStratum(number, rows, live, fit))
        return found

    @cached_property
    def counts(self) -> Array:
        """Each group's size times its standardised distribution."""
        counts = np.zeros(self.shape)
        for number, _, groups, fit in self.strata:
            counts[number, groups] = fit.sizes[:, None] * fit.probabilities
        return counts

    def sampling(self) -> Dependent:
        """Return the sampling of `counts`."""
        weighted = self._as_a_weighted_table()
        n_units = self.subjects.unit_copies.sum()
        spent = self.units_spent
        root, conditional_root = (
            pivoted_root(cov, np.sqrt(cov.diagonal().clip(0)), RANK_TOLERANCE)[0]
            for cov in self._covariances() * n_units / (n_units - spent)
        )
        risk_classes = np.zeros((N_RISK_CLASSES, *self.shape))
        sums, squares = weighted.weight_sums
        expected_weights = np.ones(self.shape)
        for number, _, groups, fit in self.strata:
            expected_weights[number, groups] = fit.expected_weights()
            risk_classes[:, number, groups] = fit.risk_classes()
        return replace(
            weighted,
            expected_weights=expected_weights,
            n_subjects=None,  # the models say what weights to expect
            root=root.reshape(-1, *self.shape),
            conditional_root=conditional_root.reshape(-1, *self.shape),
            risk_classes=risk_classes[risk_classes.any(axis=(1, 2, 3))],
            df=max(weighted.df - spent, 1.0),
            weight_sums=np.stack([self.counts, self.counts * ratio(squares, sums)]),
        )

    @cached_property
    def _copies_in_a_unit(self) -> Array:
        subjects = self.subjects
        return np.asarray(subjects.copies / subjects.unit_copies[subjects.units])

    def _as_a_weighted_table(self) -> Dependent:
        subjects = self.subjects
        weights = np.zeros(self.subjects.cells.size)
        for _, rows, _, fit in self.strata:
            totals = np.bincount(fit.groups, fit.balancing_weights * fit.copies)
            weights[rows] = fit.balancing_weights * (fit.sizes / totals)[fit.groups]
        entries = weights * self._copies_in_a_unit, (subjects.units, subjects.cells)
        n_cells = self.counts.size
        totals = sparse.csr_array(entries, shape=(subjects.unit_copies.size, n_cells))
        squares = np.bincount(subjects.cells, subjects.copies * weights**2, n_cells)
        return Dependent.from_totals(
            totals,
            subjects.unit_copies,
            subjects.design_strata,
            squares.reshape(self.shape),
            self.counts,
        )

    @cached_property
    def units_spent(self) -> float:
        """The clusters' degrees of freedom that the covariates use up.

        A covariate has a coefficient for each group, over the two models. Each costs one, or
        less as the covariate varies within clusters.
        """
        spent = 0.0
        for _, rows, _, fit in self.strata:
            totals = fit.weights * fit.copies
            units = self.subjects.units[rows]
            sizes = np.bincount(units, totals)
            for covariate in fit.covariates.T:
                between = ratio(np.bincount(units, totals * covariate) ** 2, sizes).sum()
                spent += fit.sizes.size * between / totals.sum()
        return spent

    def _covariances(self) -> Array:
        """Return the cross-products of the two influences, centred within design strata."""
        subjects = self.subjects
        n_cells = self.counts.size
        n_clusters = np.bincount(subjects.design_strata, subjects.unit_copies)
        factors = n_clusters / (n_clusters - 1)
        products = np.zeros((2, n_cells, n_cells))
        sums = np.zeros((2, n_clusters.size, n_cells))
        for units, totals in self._cluster_totals():
            copies, strata = subjects.unit_copies[units], subjects.design_strata[units]
            entries = copies, (strata, np.arange(units.size))
            by_stratum = sparse.csr_array(entries, (n_clusters.size, units.size))
            for kind, own in enumerate(totals.swapaxes(0, 1)):
                products[kind] += (own.T * (copies * factors[strata])) @ own
                sums[kind] += by_stratum @ own
        return np.asarray(products - (sums.swapaxes(1, 2) * (factors / n_clusters)) @ sums)

    def _cluster_totals(self) -> Iterator[tuple[Array, Array]]:
        """Yield some clusters at a time, with their (clusters, 2, cells) influence."""
        units = self.subjects.units
        places = np.zeros(self.subjects.units.size, dtype=np.intp)
        for stratum in self.strata:
            places[stratum.rows] = np.arange(stratum.rows.size)
        in_stratum = self.subjects.cells // (self.shape[1] * self.shape[2])
        by_unit = np.argsort(units, kind="stable")
        width = 2 * self.counts.size + self.shape[1] * self.subjects.covariates.shape[1]
        firsts = np.unique(units[by_unit[:: max(_CHUNK_ENTRIES // width, 1)]])
        for rows in np.split(by_unit, np.searchsorted(units[by_unit], firsts[1:])):
            influence = np.zeros((rows.size, 2, *self.shape))
            for number, _, groups, fit in self.strata:
                if (members := np.flatnonzero(in_stratum[rows] == number)).size:
                    found = fit.influence(places[rows[members]])
                    influence[members[:, None], :, number, groups] = found.swapaxes(1, 2)
            distinct, starts = np.unique(units[rows], return_index=True)
            influence = (
                influence.reshape(rows.size, 2, -1) * self._copies_in_a_unit[rows, None, None]
            )
            if distinct.size < rows.size:
                influence = np.add.reduceat(influence, starts)
            yield distinct, influence


def _whitened(covariates: Array, weights: Array) -> Array:
    """Return uncorrelated covariates of unit variance, without what is constant or collinear."""
    shares = weights / weights.sum()
    sizes = np.abs(covariates).max(axis=0, initial=0.0)
    scaled = ratio(covariates - shares @ covariates, sizes)
    cov = (scaled.T * shares) @ scaled
    deviations = np.sqrt(cov.diagonal())
    inverse = ratio(np.where(deviations > _CONSTANT, 1.0, 0.0), deviations)
    values, vectors = np.linalg.eigh(cov * inverse * inverse[:, None])
    kept = values > RANK_TOLERANCE
    return np.asarray(scaled @ (inverse[:, None] * vectors[:, kept] / np.sqrt(values[kept])))
