"""Cluster labels, and design strata, that may not mean what they were taken to."""

import re

import numpy as np
from scipy import sparse, stats

from ordlr._common.types import Array, Matrix
from ordlr._input.tables.table import Table
from ordlr._math.tables import mid_ranks, ratio

_CONTAINERS = re.compile(
    r"tank|rep(?!o)|litter|cage|pen\b|dam\b|plate|well|dish|vessel|jar|beaker|aquari|flock|herd|\bpot"
)
_FEW_LABELS = 30
_PLAINLY_SHARED = 0.005  # the p-value at which a label's clusters are too alike to be different
_ROUNDING = 1e-9


def by_group(totals: Matrix, table: Table, scores: Array | float = 1.0) -> Matrix:
    """Return the sparse (clusters, groups) sums of a score of the responses."""
    groups = np.indices(table.counts.shape)[1].ravel()
    values = np.broadcast_to(scores, table.counts.shape).ravel()
    return totals @ sparse.csr_array((values, (np.arange(groups.size), groups)))


def recurring_labels(name: str, is_alone: bool, totals: Matrix, spans: Array, table: Table) -> str:
    """Doubt labels that recur across groups, if they could be tanks numbered within each.

    `is_alone` says that no weights or design strata mark the data as a survey.
    """
    has_several_subjects = totals.sum() / spans.sum() >= 2
    if np.mean(spans[spans > 0] > 1) < 0.5 or not has_several_subjects:
        return ""
    if name in [variable.name for variable in table.strata]:  # which spans the groups by definition
        return ""
    is_container = _CONTAINERS.search(re.sub(r"[\W_]+", " ", name.lower()))
    if not (is_container or (is_alone and len(spans) <= _FEW_LABELS)):
        return ""
    sizes = by_group(totals, table).toarray()
    ranks = by_group(
        totals, table, mid_ranks(table.counts.sum(axis=(0, 1), keepdims=True))
    ).toarray()
    by_size, by_rank = (
        _alike_in_all_groups(values, sizes > 0) for values in (sizes, ratio(ranks, sizes))
    )
    # Sites of one size, whose subjects fall in the groups at random, have totals that are too even.
    if min(by_size, 1 - by_size, by_rank) < _PLAINLY_SHARED:
        return ""
    group = table.group.name
    return (
        f"The labels of {name!r} recur in several groups of {group!r}, and each was taken as one "
        f"cluster, like a subject or site. If so, pass cluster={[name]!r}. If they are different "
        f"clusters, like tanks lettered within each dose, pass cluster={[group, name]!r}"
    )


def _alike_in_all_groups(values: Array, is_present: Array) -> float:
    """Return the p-value of the labels, in an analysis of variance of (labels, groups) values."""
    deviations = (values - ratio((values * is_present).sum(0), is_present.sum(0))) * is_present
    n_groups = is_present.sum(axis=1)
    between = ratio(deviations.sum(axis=1) ** 2, n_groups).sum()
    within = (deviations**2).sum() - between
    df_between = np.count_nonzero(n_groups) - 1
    df_within = max(is_present.sum() - df_between - is_present.any(axis=0).sum(), 1)
    if between + within < _ROUNDING:
        return 0.5  # equal values say nothing either way
    f = between / df_between / max(within / df_within, _ROUNDING)
    return float(stats.f.sf(f, df_between, df_within))


def matched_strata(name: str, totals: Matrix, in_stratum: Array, spans: Array, table: Table) -> str:
    """Doubt design strata that each hold one cluster of every group, as matched sets do."""
    n_strata = in_stratum.max() + 1
    n_groups = table.counts.any(axis=(0, 2)).sum()
    if n_strata < 2 or len(spans) != n_strata * n_groups or (spans != 1).any():
        return ""
    groups = by_group(totals, table).sign() @ np.arange(table.counts.shape[1])
    if np.unique([in_stratum, groups], axis=1).shape[1] < len(spans):
        return ""
    return (
        f"Each design stratum of {name!r} has one cluster in every group, as in a matched trial. "
        "Design strata describe how clusters were sampled, so the matching is ignored, at a great "
        f"cost in power. To use it, pass cluster={[name]!r} and no design_strata."
    )
