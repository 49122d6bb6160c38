"""A family of contrasts of a labelled table, set up for the array layers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.alternatives.saturated import Saturated
from ordlr._inference.contrasts.comparison import Comparison
from ordlr._inference.contrasts.exact import MOST_EXACT, ExactFamily
from ordlr._inference.contrasts.families import Names, named_family
from ordlr._inference.contrasts.fits import ContrastFits, fit_null_state
from ordlr._inference.contrasts.forms import LOG, Contrasts, CustomContrasts, Products
from ordlr._inference.contrasts.pooled import PooledContrasts
from ordlr._inference.fitted_table import FittedTable, null_law_or_bound
from ordlr._input.tables.custom_contrasts import read_custom_contrasts
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.specification import Specification
from ordlr._math.fits import Fit
from ordlr._math.laws.mixture import Mixture
from ordlr._math.orders import get_order
from ordlr._math.orders.graphs import chain
from ordlr._math.solvers.loglinear import association_columns, margin_indicators
from ordlr._math.tables import is_whole, occupied
from ordlr._math.ties import tied
from ordlr._math.work import FULL, Effort

NO_STANDARD_ERROR = "empty cells, or clusters that agree, leave no finite estimate or no variance."
ROUGH_ERROR_RATE = "The contrasts' error rate is asymptotic, and only rough for this table."


@dataclass(frozen=True, eq=False)
class ContrastRequest:
    """A family of contrasts of a fitted table, and how it is to be judged."""

    spec: Specification
    fit: FittedTable
    family: Any = "splits"
    method: str = "sverdrup"
    pooled: bool = False
    variance: str = "both"
    null_matrix: Array | None = None
    names: Names | None = None
    effort: Effort = FULL

    @property
    def _pools(self) -> bool:
        return self.pooled and bool(self.spec.table.strata)

    @cached_property
    def _named(self) -> tuple[list[Products], list[str]]:
        spec = self.spec
        names = self.names or names_of(self.spec.table)
        counts = spec.table.counts
        graph = spec.turn(self.fit.graph)
        if spec.shape.is_searched and self.family == "control":  # so that it stays fixed in advance
            graph = chain(graph.size)
        if self._pools:
            counts = counts.sum(axis=0, keepdims=True)
            names = names._replace(strata=[""])
        return named_family(self.family, counts, names, spec.decreasing, graph)

    @property
    def labels(self) -> list[Any]:
        """Each contrast's name."""
        return list(self.family) if isinstance(self.family, Mapping) else self._named[1]

    @cached_property
    def fits(self) -> ContrastFits:
        """The fits at which the contrasts are judged, in the user's own order of groups."""
        spec = self.spec
        counts = spec.table.counts
        homogeneous = spec.restore(self.fit.null)
        if self._pools:
            sizes = self.fit.counts.sum(axis=(1, 2), keepdims=True)
            totals = spec.restore(np.broadcast_to(sizes, self.fit.counts.shape))
            return ContrastFits.for_pooling(counts, homogeneous, totals, spec.sampling)
        null_matrix = self.null_matrix
        if null_matrix is None:
            null = Fit(homogeneous, np.array(True))
            null_matrix = self._homogeneity_within_sets()
        else:
            null = fit_null_state(counts, null_matrix)
        unconstrained = Fit(counts, np.array(True))
        association = None
        if not (spec.model_matrix.saturated or self.method == "exact"):
            free, converged = self.fit.unconstrained
            unconstrained = Fit(spec.restore(free), converged)
            association = association_columns(spec.columns.matrix.reshape(*counts.shape, -1))
        return ContrastFits.make(
            counts, unconstrained, null, association, null_matrix, spec.sampling
        )

    def _homogeneity_within_sets(self) -> Array | None:
        """Return the null's model matrix, if groups that the shape does not link may differ."""
        n_strata, _, n_responses = shape = self.spec.table.counts.shape
        if len(self.fit.counts) == n_strata:
            return None
        sets = self.spec.places // self.fit.counts[0].size
        columns = sets * n_responses + np.arange(n_responses)
        by_column = columns.reshape(-1, 1) == np.unique(columns)
        return np.hstack([margin_indicators(shape, 1), by_column])

    @cached_property
    def comparison(self) -> Comparison:
        """The contrasts, with their errors and laws."""
        parts: Sequence[Contrasts]
        if isinstance(self.family, Mapping):
            parts = [CustomContrasts(read_custom_contrasts(self.family, self.spec.table))]
        elif self._pools:
            parts = [PooledContrasts(self._named[0][0], self.spec.table.counts)]
        else:
            parts = self._named[0]
        searched = (
            self.spec.shape.is_searched
            and isinstance(self.family, str)
            and self.family != "control"
        )
        if searched and self.method != "sverdrup":
            raise ValueError(
                f"method={self.method!r} needs a family that is fixed in advance, but "
                f"{self.family!r} follows the estimated peak. Use family='control', or "
                "method='sverdrup'."
            )
        fixed = self.method == "max_t"
        return Comparison(
            self.fits, parts, self.variance, self._splits_law, fixed, searched, self.effort
        )

    def _splits_law(self) -> Mixture | None:
        """Return the splits' one-sided null law, where it is the likelihood ratio order's."""
        spec, fit = self.spec, self.fit
        usual = self.family == "splits" and self.null_matrix is None and not self._pools
        if not (
            usual
            and spec.model_matrix.saturated
            and spec.shape.is_chain
            and fit.sampling.is_independent
        ):
            return None
        law = fit.null_law
        if not (spec.order.loglinear or fit.counts.shape[2] == 2):
            law = null_law_or_bound(
                Saturated(get_order("likelihood_ratio"), fit.graph, fit.counts), self.effort
            )
        return law if isinstance(law, Mixture) else None

    @cached_property
    def exact(self) -> ExactFamily:
        """The contrasts as 2 by 2 tables."""
        counts = self.spec.table.counts
        self.spec.sampling.require_independence("method='exact'", "Use method='max_t'.")
        if (
            isinstance(self.family, Mapping)
            or self.family == "mean_scores"
            or self.null_matrix is not None
        ):
            raise ValueError(
                "method='exact' needs contrasts that are 2 by 2 tables, so it takes neither "
                "'mean_scores', your own contrasts nor null=. Use method='max_t'."
            )
        if not is_whole(counts) or len(self.labels) > MOST_EXACT:
            raise ValueError(
                f"method='exact' needs whole counts and at most {MOST_EXACT:,} contrasts; got "
                f"{len(self.labels):,}, and a total of {counts.sum():g}. Use method='max_t'."
            )
        parts = self._named[0]
        tables = [part.two_by_two(counts if self._pools else counts[part.strata]) for part in parts]
        return ExactFamily(np.concatenate(tables), parts[0].scale == LOG)

    def exact_columns(self, alpha: float, one_sided: bool, with_limits: Array) -> dict[str, Array]:
        """Return the exact method's columns, with limits for the chosen contrasts only."""
        pvalues = self.exact.pvalues(one_sided)
        estimates = self.comparison.estimates
        errors = np.maximum(*self.comparison.errors.values())
        errors = np.where(errors > 0, errors, np.nan)
        limits = np.full((2, pvalues.size), np.nan)
        if with_limits.size:
            limits[:, with_limits] = self.exact.limits(
                alpha, one_sided, errors, estimates, with_limits
            )
        return {
            "estimate": estimates,
            "std_err": errors,
            "z": self.exact.z,
            "pvalue": pvalues,
            "ci_lower": limits[0],
            "ci_upper": limits[1],
            "significant": pvalues <= alpha,
        }

    def small_counts_note(self) -> str:
        """Say if the asymptotic error rate is rough."""
        live = self.fits.null.means > 0
        effective = self.spec.sampling.effective
        expected, estimated = (
            effective(point.means) for point in (self.fits.null, self.fits.estimated)
        )
        if self._pools:
            live = occupied(live, 0)
            expected = expected.sum(axis=0)
            estimated = estimated.sum(axis=0)
        least_for_method_b = min(expected[live].min() / 2, estimated[live].min())
        if self.variance == "estimated" and least_for_method_b < thresholds.SMALL_EXPECTED:
            return (
                "With counts this small, estimated variances give too many false findings. "
                "The default, variance='both', is safer."
            )
        return ROUGH_ERROR_RATE if expected[live].min() < thresholds.SMALL_EXPECTED else ""


def names_of(table: Table) -> Names:
    """Return the words for labels, and the response's values if they can be scores."""
    response = table.response
    return Names(
        table.stratum_labels, table.group.labels, response.name, response.labels, response.values
    )


def strongest_rows(pvalues: Array, z: Array, most: int) -> tuple[Array, str]:
    """Choose at most `most` contrasts, strongest first if any go, and say so."""
    if pvalues.size <= most:
        return np.arange(pvalues.size), ""
    ranked = np.lexsort([-tied(np.abs(z), unit=1), tied(pvalues)])
    return ranked[:most], f"The strongest {most} of {pvalues.size:,} are shown."
