"""From columns of clusters, weights and design strata to a table and its covariance.

Rows that were left out of the table score zero, but their clusters still count. Only sums
over clusters are kept, and none of the frame's rows.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ordlr._common.types import Array, Matrix
from ordlr._inference.sampling.dependent import Dependent
from ordlr._input.doubts.clusters import (
    by_group,
    matched_strata,
    misspelt_labels,
    numbered_within_strata,
    recurring_labels,
)
from ordlr._input.tables.containers import single_column
from ordlr._input.tables.counts import read_counts
from ordlr._input.tables.levels import Column, plain, show
from ordlr._input.tables.readings import LEFT_OUT, FrameReading
from ordlr._input.tables.table import ClusterCounts, SamplingDesign, Table
from ordlr._math.tables import is_whole

_MOST_ENTRIES = 2000**2  # of the covariance's root


class DesignColumns(NamedTuple):
    """The names given as `cluster`, `weights` and `design_strata`, or None."""

    cluster: Any
    weights: Any
    design_strata: Any

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Pick these arguments from a call's."""
        return cls(*(keywords[name] for name in cls._fields))

    @property
    def given(self) -> dict[str, list[str]]:
        """The arguments that were given, with their columns. Only `cluster` may have several."""
        given = {}
        for argument, value in self._asdict().items():
            names = list(value) if argument == "cluster" and self.states_clusters else [value]
            if value is None:
                continue
            if not names or not all(
                isinstance(n, str | int) and not isinstance(n, bool) for n in names
            ):
                raise TypeError(
                    f"{argument} must name one column of data; got a {type(value).__name__}. Add "
                    f"it with data.assign({argument}=...), and pass {argument}={argument!r}."
                )
            given[argument] = [str(name) for name in names]
        return given

    @property
    def names(self) -> dict[str, str]:
        """The same, as they are written in messages."""
        return {argument: " by ".join(listed) for argument, listed in self.given.items()}

    @property
    def states_clusters(self) -> bool:
        """Whether `cluster` is a list, which says that each combination is one cluster."""
        return isinstance(self.cluster, list | tuple)

    @property
    def columns(self) -> list[str]:
        """All the columns that are named."""
        return [name for names in self.given.values() for name in names]


class Units(NamedTuple):
    """The frame's `rows` that count, with their cells, and their clusters' `numbers`.

    A row stands for `counts` subjects of one weight, which is 0 if it was left out of the table.
    A cluster stands for `copies` of its kind, and lies in one of `design_strata`.
    """

    rows: Array
    cells: Array
    counts: Array
    weights: Array
    numbers: Array
    copies: Array
    design_strata: Array


def read_units(reading: FrameReading, design: DesignColumns) -> Units:
    """Place each row in its cluster. Without clusters, each of its subjects is one."""
    data, given = reading.data, design.given
    for argument, listed in given.items():
        for name in listed:
            if name not in data.columns:
                columns = show(reading.source.columns, 30)
                raise ValueError(f"{argument}={name!r} is not among the columns {columns}.")
    names = design.names
    cells, counts = reading.row_cells()
    if reading.counts is not None and not is_whole(reading.counts):
        raise ValueError(
            f"With {next(iter(names), 'adjust')}=, each count is a number of subjects, but "
            f"{reading.table.count_name!r} has fractions. If it holds weights, take it out of the "
            "counts and pass it as weights=."
        )
    used = counts > 0
    if given and (cells == LEFT_OUT).any():
        counts = np.where(cells == LEFT_OUT, _subjects_left_out(reading), counts)
    weights = _weights(data, names.get("weights"), used, counts)
    strata = _labels(data, "design_strata", names.get("design_strata"), used)
    clusters = _cluster_codes(data, given.get("cluster", []), used)
    is_real = (counts > 0) & (strata.codes >= 0) & (clusters >= 0)
    rows = np.flatnonzero(is_real)
    numbers = np.arange(rows.size)
    copies = counts[rows]
    in_stratum = strata.codes[rows]
    if "cluster" in names:
        numbers = clusters[rows]
        if len(strata.labels) > 1 or not is_real.all():
            numbers = pd.factorize(numbers * len(strata.labels) + in_stratum)[0]
        copies = np.ones(numbers.max() + 1)
        by_row = in_stratum
        in_stratum = np.zeros(copies.size, dtype=np.intp)
        in_stratum[numbers] = by_row
    units = Units(
        rows, cells[rows].clip(0), counts[rows], weights[rows], numbers, copies, in_stratum
    )
    return _without_lone_clusters(units, strata)


def with_design(
    table: Table, reading: FrameReading, units: Units, design: DesignColumns
) -> tuple[Table, list[str]]:
    """Weigh the table and attach its design. Also return any doubts about the clusters."""
    names = design.names
    copies = units.copies
    in_stratum = units.design_strata
    amounts = units.weights * units.counts if "cluster" in names else units.weights
    entries = amounts, (units.numbers, units.cells)
    totals = sparse.csr_array(entries, shape=(copies.size, table.counts.size))
    totals.eliminate_zeros()
    check_root_size(totals, copies)
    squares = np.bincount(units.cells, units.counts * units.weights**2, table.counts.size)
    weighted = bool(((units.weights != 0) & (units.weights != 1)).any())
    squares = squares.reshape(table.counts.shape)
    n_subjects = None
    if weighted:
        counted = units.counts * (units.weights > 0)
        n_subjects = np.bincount(units.cells, counted, squares.size).reshape(squares.shape)
    sampling = Dependent.from_totals(totals, copies, in_stratum, squares, n_subjects)
    table = replace(table, counts=sampling.weight_sums[0].copy())
    spans = _check_groups(totals, copies, table, names)
    words = _describe(names, copies, in_stratum, spans, sampling.df, table)
    doubt = ""
    if "cluster" in names and not design.states_clusters:
        doubt = numbered_within_strata(reading, names, totals, table)
        doubt = doubt or recurring_labels(names["cluster"], len(names) == 1, totals, spans, table)
    if "cluster" in names and "design_strata" in names:
        doubt = doubt or matched_strata(names["design_strata"], totals, in_stratum, spans, table)
    doubts = list(filter(None, [doubt, *misspelt_labels(reading, copies.size)]))
    clusters = None
    if "cluster" in names:
        in_groups = copies @ by_group(totals, table).sign()
        clusters = ClusterCounts(names["cluster"], int((spans > 0).sum()), np.asarray(in_groups))
    described = SamplingDesign(words, sampling, clusters=clusters)
    return replace(table, sampling=described).noting(*doubts), doubts


def check_root_size(totals: Matrix, copies: Array) -> None:
    """Refuse (clusters, cells) totals whose covariance would be too large to hold."""
    if min(totals.shape) * totals.shape[1] > _MOST_ENTRIES:
        raise ValueError(
            f"With {copies.sum():,.0f} clusters or weighted subjects, a table takes up to 2,000 "
            f"cells; got {totals.shape[1]:,}. Merge neighbouring levels, or strata."
        )


def _cluster_codes(data: pd.DataFrame, names: list[str], used: Array) -> Array:
    """Return a number for each combination of some columns' labels, or -1 if one is missing."""
    codes = _labels(data, "cluster", names[0] if names else None, used).codes
    for name in names[1:]:
        column = _labels(data, "cluster", name, used)
        is_known = (codes >= 0) & (column.codes >= 0)
        combined = codes[is_known] * len(column.labels) + column.codes[is_known]
        codes = np.full(len(data), -1)
        codes[is_known] = pd.factorize(combined)[0]
    return codes


def _subjects_left_out(reading: FrameReading) -> Array | float:
    """Return how many subjects each row stands for, where that can be read."""
    if reading.counts is None:
        return 1.0
    name = reading.table.count_name
    try:
        counts = read_counts(name, single_column(reading.data, name))
    except ValueError:  # a row may have been left out for its unreadable count
        return 0.0
    return np.nan_to_num(np.rint(counts), posinf=0.0).clip(0)


def _weights(data: pd.DataFrame, name: str | None, used: Array, counts: Array) -> Array:
    """Return weights of mean 1 among the subjects that count, and 0 for the others."""
    if name is None:
        return used.astype(float)
    try:
        weights = np.where(used, read_counts(f"Column {name!r}", single_column(data, name)), 0.0)
    except ValueError as error:
        raise ValueError(f"weights={name!r} must hold numbers. {error}") from error
    if not (valid := np.isfinite(weights) & (weights >= 0)).all():
        row = valid.argmin()
        kind = (
            "missing" if np.isnan(weights[row]) else "negative" if weights[row] < 0 else "infinite"
        )
        raise ValueError(
            f"weights must be finite and non-negative, but {name!r} is {kind} ({weights[row]:g}) "
            f"in row {plain(data.index[row])!r}. Correct it, or give that row the weight 0."
        )
    if not weights.any():
        raise ValueError(f"weights={name!r} is 0 in every row that is used.")
    weights /= weights.max()
    return np.asarray(weights / (weights @ counts / (counts @ (weights > 0))))


def _labels(data: pd.DataFrame, argument: str, name: str | None, used: Array) -> Column:
    if name is None:
        return Column("", np.zeros(len(data), dtype=np.intp), [""], False, False)
    try:
        codes, distinct = pd.factorize(single_column(data, name))
    except TypeError as error:
        raise TypeError(f"{argument}={name!r} must hold one label per row ({error}).") from error
    if distinct.dtype.kind not in "biufMm":
        blank = np.append(np.asarray(pd.Index(distinct).astype(str).str.strip() == ""), False)
        codes = np.where(blank[codes], -1, codes) if blank.any() else codes
    if (missing := np.flatnonzero((codes < 0) & used)).size:
        raise ValueError(
            f"{argument}={name!r} is missing in {missing.size:,} row(s), first in row "
            f"{plain(data.index[missing[0]])!r}. Label every row, or leave those out with "
            f"subset=data[{name!r}].notna()."
        )
    return Column(name, codes, distinct, False, False)


def _without_lone_clusters(units: Units, strata: Column) -> Units:
    """Refuse a design stratum with one cluster, or drop it if none of its rows is used."""
    sizes = np.bincount(units.design_strata, units.copies)
    weights = np.bincount(units.design_strata[units.numbers], units.weights, sizes.size)
    lonely = (sizes == 1) & (weights > 0)
    if lonely.any() and strata.name:
        raise ValueError(
            f"Design stratum {plain(strata.labels[int(lonely.argmax())])!r} of {strata.name!r} "
            f"has a single cluster, which gives no variance; {lonely.sum():,} are like that. "
            "If the frame was filtered, pass it whole and choose the rows with subset=. Otherwise "
            "merge the stratum with a similar one."
        )
    if lonely.any():
        raise ValueError(
            "All rows are in a single cluster, which gives no variance. Check cluster=."
        )
    is_kept = sizes[units.design_strata] > 1
    design_strata = (np.cumsum(sizes > 1) - 1)[units.design_strata[is_kept]]
    if is_kept.all():
        return units._replace(design_strata=design_strata)
    rows = is_kept[units.numbers]
    numbers = (np.cumsum(is_kept) - 1)[units.numbers[rows]]
    by_row = {name: getattr(units, name)[rows] for name in ("rows", "cells", "counts", "weights")}
    return Units(
        **by_row, numbers=numbers, copies=units.copies[is_kept], design_strata=design_strata
    )


def _check_groups(totals: Matrix, copies: Array, table: Table, names: dict[str, str]) -> Array:
    """Refuse a design that cannot show a difference. Return how many groups each cluster has."""
    present = by_group(totals, table).sign()
    if "cluster" in names and (copies @ present).max() < 2:
        raise ValueError(
            f"Each group of {table.group.name!r} has only one cluster of {names['cluster']!r}, so "
            "a difference between groups cannot be told from one between clusters. Name a "
            "smaller unit in cluster=, if the groups were assigned to those."
        )
    spans: Array = np.diff(sparse.csr_array(present).indptr)
    return spans


def _describe(
    names: dict[str, str], copies: Array, in_stratum: Array, spans: Array, df: float, table: Table
) -> str:
    parts = [f"{copies.sum():,.0f} subjects, each its own cluster"]
    if "cluster" in names:
        reading = "each within one group"
        if spans.max() > 1:
            reading = f"a label seen in several groups of {table.group.name} being one cluster"
        parts = [f"{copies.size:,} clusters ({names['cluster']}), {reading}"]
    if "design_strata" in names:
        parts.append(f"{in_stratum.max() + 1:,} design strata ({names['design_strata']})")
    if "weights" in names:
        parts.append(f"weights ({names['weights']}) scaled to mean 1")
    return "; ".join([*parts, f"{df:,.0f} degrees of freedom"])
