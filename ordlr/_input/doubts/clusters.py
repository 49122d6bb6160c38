"""Cluster labels, and design strata, that may not mean what they were taken to."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import sparse, stats

from ordlr._common.types import Array, Matrix
from ordlr._input.meanings.text import words
from ordlr._input.tables.levels import by_spelling
from ordlr._input.tables.readings import FrameReading
from ordlr._input.tables.table import Table
from ordlr._math.tables import mid_ranks, ratio

_CONTAINERS = re.compile(
    r"tank|rep(?!o)|litter|cage|pen\b|dam\b|plate|well|dish|vessel|jar|beaker|aquari|flock|herd|\bpot"
)
_SAMPLING_UNIT = re.compile(r"psu|\bs?ecu\b|sampling unit|half ?sample|\bvar ?unit")
_SAMPLING_STRATUM = re.compile(r"strat|stra$|\bv?str\b|\bsest\b")
_UNITS_IN_A_STRATUM = 3  # a survey's public file seldom has more
_FEW_LABELS = 30
_MOST_SPELLINGS = 1000  # past this many clusters, labels are IDs that nobody typed
_PLAINLY_SHARED = 0.005  # the p-value at which a label's clusters are too alike to be different
_NO_SPREAD = 1e-9  # a sum of squares that is left of identical clusters


def by_group(totals: Matrix, table: Table, scores: Array | float = 1.0) -> Matrix:
    """Return the sparse (clusters, groups) sums of a score of the responses."""
    groups = np.indices(table.counts.shape)[1].ravel()
    values = np.broadcast_to(scores, table.counts.shape).ravel()
    return totals @ sparse.csr_array((values, (np.arange(groups.size), groups)))


def numbered_within_strata(
    reading: FrameReading, names: Mapping[str, str], totals: Matrix, table: Table
) -> str:
    """Doubt cluster labels that seem to start again from 1 in each stratum of a survey."""
    if "design_strata" in names:
        return ""
    cluster = names["cluster"]
    n_labels = totals.shape[0]
    n_strata = len(table.counts)
    is_survey = "weights" in names or bool(_SAMPLING_UNIT.search(" ".join(words(cluster))))
    strata = [variable.name for variable in table.strata]
    named = [n for n in [*strata, *reading.unused] if _SAMPLING_STRATUM.search(" ".join(words(n)))]

    stratum_of_cell = np.indices(table.counts.shape)[0].ravel()
    cells = np.arange(stratum_of_cell.size)
    present = (totals @ sparse.csr_array((np.ones(cells.size), (cells, stratum_of_cell)))).sign()
    do_recur = present.sum() >= 2 * n_labels and cluster not in strata
    is_few = n_labels <= _UNITS_IN_A_STRATUM
    if do_recur and n_labels <= _FEW_LABELS and (is_survey or (is_few and n_strata > n_labels)):
        stratum = next(iter([name for name in strata if name in named] or strata))
        return (
            f"The labels of {cluster!r} recur in several strata of {stratum!r}, and each was taken "
            f"as one cluster, so there are only {n_labels}. If that is meant, pass "
            f"cluster={[cluster]!r}. If they are a survey's sampling units, numbered within each "
            f"stratum, take {stratum!r} out of the strata that are compared, and pass "
            f"design_strata={stratum!r}"
        )
    if is_few and is_survey:
        return (
            f"There are only {n_labels} clusters of {cluster!r}. If that is meant, pass "
            f"cluster={[cluster]!r}. If they are a survey's sampling units, numbered within each "
            f"stratum, name the column of those strata: design_strata={(*named, 'stratum')[0]!r}"
        )
    return ""


def misspelt_labels(reading: FrameReading, n_clusters: int) -> Iterator[str]:
    """Doubt clusters or design strata whose labels differ only in their spelling."""
    for argument in ("cluster", "design_strata") if n_clusters <= _MOST_SPELLINGS else ():
        for name in reading.design_columns.get(argument, []):
            values = reading.data[name]
            labels = [] if values.dtype.kind in "biufMm" else pd.unique(values)
            # Only a label that is far rarer than its twin is a slip: "a" and "A" may be two tanks.
            for alike in by_spelling(labels):
                if len(alike) > 1 and _is_rare(values[values.isin(alike)].value_counts()):
                    merged = {name: {alike[1]: alike[0]}}
                    yield (
                        f"The labels {alike[0]!a} and {alike[1]!a} of {name!r} were taken to "
                        f"differ. If they are one, pass data.replace({merged!r})"
                    )
                    break


def _is_rare(n_rows: pd.Series) -> bool:
    return bool(2 * n_rows[n_rows > 0].min() < n_rows.max())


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
    if between + within < _NO_SPREAD:
        return 0.5  # equal values say nothing either way
    f = between / df_between / max(within / df_within, _NO_SPREAD)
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
