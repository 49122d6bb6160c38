"""The immutable table that every kind of input becomes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._inference.sampling.dependent import Dependent
from ordlr._input.meanings.text import is_numeral
from ordlr._input.tables.recipes import Recipe
from ordlr._math.tables import comparable_strata, is_whole, live_sizes

Label: TypeAlias = Any

# A model's cells, and those of one whose parameters, or a smaller formula, are wanted.
MAX_MODEL_CELLS, MAX_PARAMETER_CELLS = 100_000, 6_000
_SHORT_DIGITS, _ALL_DIGITS = 4, 17


UNLABELLED = ("group", "response")  # the names that the axes of an array are given


class NothingToCompareError(ValueError):
    """The data are sound, but have a single group or a single response."""


@dataclass(frozen=True)
class Variable:
    """A variable and its levels, in order."""

    name: str
    levels: tuple[Label, ...]
    numeric: bool = False  # whether a formula sees numbers, not categories
    recipe: Recipe | None = field(default=None, compare=False)  # if it came from an expression

    def column(self, codes: Array) -> pd.Series:
        """Return the levels at `codes`, in a form that patsy reads on any pandas."""
        if self.numeric:
            return pd.Series(np.array(self.levels)[codes])
        categories = pd.Index(self.levels, dtype=object, tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(codes, categories, ordered=True))

    @property
    def labels(self) -> list[str]:
        """The levels as text."""
        return [str(level) for level in self.levels]

    @property
    def short_labels(self) -> list[str]:
        """The same, with fractions cut to the few digits that tell them apart.

        Whole numbers lose the ".0" that a missing value in their column gave them.
        """
        if all(isinstance(level, float) and level.is_integer() for level in self.levels):
            return [f"{level:.0f}" for level in self.levels]
        for digits in range(_SHORT_DIGITS, _ALL_DIGITS):
            labels = [_rounded(level, digits) for level in self.levels]
            if len(set(labels)) == len(labels):
                return labels
        return self.labels

    @property
    def headers(self) -> list[str]:
        """The labels that head a column of counts, or stand in a legend."""
        return self.short_labels

    @property
    def is_positional(self) -> bool:
        """Whether the levels are only the places, from 0, in a table that had no labels."""
        return self.name in UNLABELLED and self.levels == tuple(range(len(self.levels)))

    @property
    def values(self) -> Array | None:
        """The levels as scores, if they are numbers, or plain numerals, that rise."""
        if not all(isinstance(level, Real) or is_numeral(level) for level in self.levels):
            return None
        values = np.array([float(level) for level in self.levels])
        return values if np.isfinite(values).all() and (np.diff(values) > 0).all() else None


@dataclass(frozen=True)
class Bands(Variable):
    """Ranges of a variable with many values, each known by the highest value in it."""

    lowest: tuple[str, ...] = ()

    @property
    def headers(self) -> list[str]:
        """The labels that head a column of counts, or stand in a legend."""
        ends = zip(self.lowest, self.labels, strict=True)
        return [low if low == high else f"{low} to {high}" for low, high in ends]


def _rounded(level: Label, digits: int) -> str:
    if not isinstance(level, float) or not math.isfinite(level) or level.is_integer():
        return str(level)
    whole_digits = len(str(int(abs(level))))
    return f"{level:.{max(digits, whole_digits)}g}"


@dataclass(frozen=True)
class Score:
    """A variable with one value per group (axis -2) or per response (axis -1)."""

    variable: Variable
    axis: int
    codes: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The terms that a table was standardised for, with its counts and any design before that.

    `problem` says why the adjusted figures may mislead, if they may.
    """

    terms: tuple[str, ...]
    counts: Array
    dependent: Dependent | None
    problem: str = ""


@dataclass(frozen=True, eq=False)
class ClusterCounts:
    """How many clusters have subjects in a table, in all and in each group, and their column."""

    name: str
    total: int
    by_group: Array


@dataclass(frozen=True, eq=False)
class SamplingDesign:
    """Clusters, weights, design strata or covariates: in words, and as a covariance."""

    words: str
    dependent: Dependent
    adjustment: Adjustment | None = None
    clusters: ClusterCounts | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """Counts of shape (S, I, J) in the user's level order; S crosses all strata."""

    counts: Array
    strata: tuple[Variable, ...]
    group: Variable
    response: Variable
    scores: tuple[Score, ...] = ()
    count_name: str = "count"
    notes: tuple[str, ...] = ()
    sampling: SamplingDesign | None = None

    def __post_init__(self) -> None:
        self.counts.flags.writeable = False
        if next(comparable_strata(self.counts), None) is None and not self.has_no_events:
            names = " by ".join(repr(variable.name) for variable in self.strata)
            where = f"within some stratum of {names}" if names else "to compare"
            groups, responses = self.n_live
            raise NothingToCompareError(
                f"The table needs at least two groups and two responses with observations "
                f"{where}; overall it has {groups} of {self.group.name!r} and {responses} of "
                f"{self.response.name!r}. If an event never occurred, list it in levels=."
            )

    @property
    def n_live(self) -> tuple[int, int]:
        """How many groups, and how many responses, have observations."""
        n_groups, n_responses = live_sizes(self.counts.sum(axis=0))
        return int(n_groups), int(n_responses)

    @property
    def live_groups(self) -> list[int]:
        """The positions of the groups that have observations."""
        return [int(group) for group in np.flatnonzero(self.counts.any(axis=(0, 2)))]

    @property
    def has_no_events(self) -> bool:
        """Whether groups could have differed, but all their subjects have the same response.

        No test can find anything then, but an interval says how large a difference may be.
        """
        has_two_groups = (self.counts.any(axis=2).sum(axis=1) > 1).any()
        is_filled = self.counts.any(axis=(0, 1))
        return bool(has_two_groups and is_filled.sum() == 1 < is_filled.size)

    def require_events(self) -> None:
        """Refuse something that needs the responses to vary."""
        if self.has_no_events:
            raise NothingToCompareError(
                f"Every subject has the same {self.response.name}, and this needs two responses. "
                "effect_sizes('somers_d') says how large a difference the data still allow."
            )

    def noting(self, *notes: str) -> Self:
        """Return the table with further notes, leaving out any that are empty."""
        return replace(self, notes=(*self.notes, *filter(None, notes)))

    @property
    def nobs(self) -> float:
        """The number of subjects, which weights and covariates keep but for rounding error."""
        total = self.counts.sum()
        return float(np.rint(total) if is_whole(total) else total)

    @property
    def adjustment(self) -> Adjustment | None:
        """What the counts were standardised for, if anything."""
        return self.sampling.adjustment if self.sampling else None

    @property
    def design(self) -> Dependent | None:
        """The clusters and weights, before any adjustment."""
        if self.adjustment:
            return self.adjustment.dependent
        return self.sampling.dependent if self.sampling else None

    @property
    def clusters(self) -> ClusterCounts | None:
        """How many clusters there are, if the design names any."""
        return self.sampling.clusters if self.sampling else None

    @property
    def is_weighted(self) -> bool:
        """Whether the subjects have unequal weights."""
        if self.design is None:
            return False
        sums, squares = self.design.weight_sums
        return not np.allclose(sums, squares, atol=0)

    @property
    def crude_counts(self) -> Array:
        """The counts with any weights, before any adjustment."""
        return self.adjustment.counts if self.adjustment else self.counts

    @property
    def seen_counts(self) -> Array:
        """The subjects really seen. Files of formats 2 and 3 have only their weighted counts."""
        seen = self.design.n_subjects if self.design else None
        return self.crude_counts if seen is None else seen

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The strata, the group and the response."""
        return (*self.strata, self.group, self.response)

    @property
    def stratum_labels(self) -> list[str]:
        """One label per stratum, which is empty if there are no strata."""
        named = [[f"{v.name} {label}" for label in v.labels] for v in self.strata]
        if len(self.strata) == 1 and all(
            label.isalpha() and len(label) > 3 for label in self.strata[0].labels
        ):
            return self.strata[0].labels  # words such as "Female" speak for themselves
        return [", ".join(parts) for parts in product(*named)]

    @property
    def row_labels(self) -> list[str]:
        """One label per group within each stratum."""
        pairs = product(self.stratum_labels, self.group.labels)
        return [", ".join(filter(None, pair)) for pair in pairs]

    def grid(self) -> dict[str, pd.Series]:
        """Return every variable's value in each cell."""
        codes = _cell_codes(self.variables)
        columns = {v.name: v.column(c) for v, c in zip(self.variables, codes, strict=True)}
        for score in self.scores:
            score_codes = np.array(score.codes)[codes[score.axis]]
            columns[score.variable.name] = score.variable.column(score_codes)
        return columns

    def frame(self, values: Array) -> pd.DataFrame:
        """Label (S, I, J) values, with groups under strata and responses across."""
        return pd.DataFrame(
            values.reshape(-1, values.shape[-1]),
            index=labelled_index(self.variables[:-1]),
            columns=labelled_index([self.response]),
            copy=True,
        )

    def series(self, values: Array) -> pd.Series:
        """Label (S, I, J) values cell by cell."""
        return pd.Series(values.ravel(), index=labelled_index(self.variables), copy=True)


def labelled_index(variables: Sequence[Variable]) -> pd.Index:
    """Return the index of all combinations of levels, in their own order."""
    levels = [pd.Index(v.levels, name=v.name, tupleize_cols=False) for v in variables]
    if len(levels) == 1:
        return levels[0]
    return pd.MultiIndex(levels, _cell_codes(variables), names=[v.name for v in variables])


def _cell_codes(variables: Sequence[Variable]) -> list[Array]:
    shape = [len(variable.levels) for variable in variables]
    return list(np.indices(shape).reshape(len(shape), -1))


def check_size(sizes: dict[str, int]) -> None:
    """Refuse a table with too many cells, before anything is allocated for it."""
    if math.prod(sizes.values()) > MAX_MODEL_CELLS:
        listed = " by ".join(f"{size:,} levels of {name!r}" for name, size in sizes.items())
        raise ValueError(
            f"The table has at least {listed}, past a model's limit of "
            f"{MAX_MODEL_CELLS:,} cells. If {max(sizes, key=sizes.__getitem__)!r} is an ID, "
            "leave it out; if it is continuous, round it to fewer digits."
        )


def require_few_cells(table: Table, what: str) -> None:
    """Refuse something whose work grows with the square of a table's cells."""
    if table.counts.size > MAX_PARAMETER_CELLS:
        largest = max(table.variables, key=lambda variable: len(variable.levels))
        raise ValueError(
            f"{what} takes up to {MAX_PARAMETER_CELLS:,} cells; got {table.counts.size:,}, with "
            f"{len(largest.levels):,} levels of {largest.name!r}. If that is continuous, bin it "
            "with pd.qcut. A saturated model's test_trend(), effect_sizes() and summary() take "
            f"up to {MAX_MODEL_CELLS:,} cells."
        )
