"""The effect in each subgroup, with a test of interaction for each variable."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ordlr._common.cautions import ApproximationWarning, InputWarning, warn
from ordlr._common.checks import check_level
from ordlr._common.types import Array
from ordlr._inference.effects.effect_rows import PROPORTIONAL_ODDS, SCALES
from ordlr._inference.effects.intervals import Estimate
from ordlr._inference.effects.odds_by_cut import BIASED
from ordlr._inference.outcome import join_notes
from ordlr._inference.testing.reliability import strata_bias_association
from ordlr._input.formulas.formula import capture_environment
from ordlr._input.formulas.model_matrix import saturated_model_matrix
from ordlr._input.long_frames.rows import subset_positions
from ordlr._input.long_frames.study import Study, read_study
from ordlr._input.long_frames.trend_calls import trend_call
from ordlr._input.tables import levels
from ordlr._input.tables.containers import LongFrame, column_names, single_column
from ordlr._input.tables.counts import read_counts
from ordlr._input.tables.table import Label, Table, Variable
from ordlr._interface.analysis.analysis import MOST_LISTED_GROUPS, Analysis
from ordlr._interface.analysis.effect_frames import (
    EVERYONE,
    MARGINAL,
    ODDS_RATIOS,
    check_measure,
    farthest_group,
    reference_group,
)
from ordlr._interface.analysis.names import higher_response
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.figures import MEASURE_NAMES, effect_cell, paper_pvalue, percent
from ordlr._interface.trend import trend_keywords
from ordlr._math.orders.shapes import Shape

_COLUMNS = ["nobs", "estimate", "ci_lower", "ci_upper", "interaction_pvalue", "note"]
_MOST_LEVELS = 100
_TOO_SMALL = "This subgroup is too small, or has too few events, to estimate the effect."

Row = dict[str, Any]


def subgroup_table(
    formula: str,
    data: Any,
    by: str | Sequence[str],
    *,
    measure: str = "odds_ratio",
    reference: Any = None,
    alpha: float = 0.05,
    **keywords: Any,
) -> pd.DataFrame:
    """Estimate the effect in each subgroup, and test whether the subgroups differ.

    Parameters
    ----------
    formula : str
        ``"response ~ group"``, with any covariates, as in `trend`.
    data : DataFrame
        As in `trend`.
    by : str or list of str
        The columns that define the subgroups. Each is taken on its own.
    measure : str
        Any measure of ``results.effect_sizes``.
    reference : level, optional
        The group to compare with, which by default is the first. The effect is that of the last
        group against it, or of the first if the reference is the last.
    alpha : float
        Each interval's chance of missing.
    **keywords
        Those of `trend`, such as `strata`, `cluster` and `weights`. Covariates are adjusted for
        within each subgroup.

    Returns
    -------
    DataFrame
        Indexed by variable and level, after a first row for everyone. It has the subjects seen,
        `nobs`; the `estimate` with `ci_lower` and `ci_upper`; the variable's `interaction_pvalue`,
        as from ``results.test_interaction``; and a `note`. A subgroup that is too small has NaN,
        and the note says so. ``attrs["note"]`` says which groups are compared. The last three
        columns are written out for a paper, and ``frame.filter(like=" ")`` keeps just those.

    See Also
    --------
    plot_forest : A picture of this table.

    Examples
    --------
    >>> import ordlr
    >>> data = ordlr.datasets.load_stroke()
    >>> found = ordlr.subgroup_table("rankin ~ treatment", data, "minutes", count="count")
    >>> found["estimate"].round(2).tolist()
    [0.87, 0.69, 0.78, 0.82, 1.05]
    """
    keywords = trend_keywords("subgroup_table", keywords)
    source = LongFrame.of(data)
    names = list(dict.fromkeys(column_names("by", by, source)))
    if not names:
        raise ValueError(f"by must name one or more columns, such as by=['sex']; got {by!r}.")
    reader = _Reader(formula, source, keywords, capture_environment(keywords["eval_env"]), names)
    study = reader.study(reader.is_chosen)
    for doubt in study.doubts:
        warn(doubt, InputWarning)
    warn(study.caution, ApproximationWarning)

    table, whole = study.table, _analysis(study.table)
    check_measure(measure, table.response)
    if table.n_live[0] > MOST_LISTED_GROUPS:
        raise ValueError(
            f"subgroup_table compares two groups, and {table.group.name!r} has {table.n_live[0]:,} "
            f"values. Make bands of it first, as with pd.qcut(data[{table.group.name!r}], 4)."
        )
    first = reference_group(table, reference)
    pair = table.group.levels[first], table.group.levels[farthest_group(whole.effects, first)]
    comparison = _Comparison(measure, *pair, check_level("alpha", alpha))
    bias = BIASED if comparison.is_biased(table) else ""
    warn(bias, ApproximationWarning)
    rows = {EVERYONE: comparison.row(whole, np.arange(len(table.counts)))}
    for name in names:
        if name in (table.group.name, table.response.name):
            raise ValueError(f"by={name!r} is the group or the response. Name other columns.")
        rows |= {(name, level): row for level, row in _rows(reader, comparison, name)}

    index = pd.MultiIndex.from_tuples(rows, names=["variable", "level"])
    frame = pd.DataFrame(list(rows.values()), index, _COLUMNS)
    compared = f"{table.group.name} {pair[1]} vs {pair[0]}"
    frame.attrs |= {"measure": measure, "alpha": alpha, "comparison": compared}
    frame.attrs["adjusted"] = table.adjustment is not None
    frame.attrs["interaction"] = "interaction" + (" over all groups" if table.n_live[0] > 2 else "")
    _add_written_columns(frame)
    frame.attrs["note"] = join_notes(
        bias,
        f"Each estimate is the {MEASURE_NAMES[measure]} for {higher_response(table)}: {compared}.",
        "The tests of interaction take all the groups." if table.n_live[0] > 2 else "",
        MARGINAL if table.adjustment and measure in ODDS_RATIOS else "",
    )
    return frame


def _add_written_columns(frame: pd.DataFrame) -> None:
    """Write the figures out as a paper prints them, with each p-value in its first row alone."""
    measure, alpha = frame.attrs["measure"], frame.attrs["alpha"]
    name = ("adjusted " if frame.attrs["adjusted"] else "") + MEASURE_NAMES[measure]
    figures = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy()
    effects = [Estimate(value, np.nan, *limits) for value, *limits in figures]
    frame["subjects, n"] = [f"{nobs:,}" for nobs in frame["nobs"]]
    header = f"{name}, {frame.attrs['comparison']} ({percent(1 - alpha)} CI)"
    frame[header] = [effect_cell(effect, measure, effects[0]) for effect in effects]
    is_first = ~frame.index.get_level_values(0).duplicated()
    is_first[0] = False
    frame[f"p for {frame.attrs['interaction']}"] = [
        paper_pvalue(pvalue, alpha) if is_shown else ""
        for pvalue, is_shown in zip(frame["interaction_pvalue"], is_first, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class _Reader:
    """The call, which is read again for each variable in `by`."""

    formula: str
    source: LongFrame
    keywords: Mapping[str, Any]
    scope: patsy.EvalEnvironment
    by: Sequence[str]

    @property
    def is_chosen(self) -> Array:
        """Which rows are in the caller's own subset."""
        positions = subset_positions(self.source, self.keywords["subset"])
        rows = np.arange(len(self.source.index))
        return np.ones(rows.size, dtype=bool) if positions is None else np.isin(rows, positions)

    def study(self, rows: Array, name: str | None = None) -> Study:
        """Read some rows, with the subgroups of one variable as the first strata."""
        strata = column_names("strata", self.keywords["strata"], self.source)
        strata = list(dict.fromkeys([name, *strata])) if name else strata
        keywords = {**self.keywords, "subset": rows, "strata": strata}
        source = self.source.without(self.by)
        return read_study(trend_call(self.formula, source, keywords, self.scope))

    def n_subjects(self, rows: Array) -> int:
        """Count the subjects in rows that could not be tabulated."""
        names = column_names(
            "count", self.keywords["trials"] or self.keywords["count"], self.source
        )
        if not names:
            return int(rows.sum())
        data = self.source.read(names)
        counts = (read_counts(name, single_column(data, name))[rows] for name in names)
        return round(sum(map(np.nansum, counts)))

    def subgroups(self, name: str) -> dict[Label, Array]:
        """Return the rows of each level of a column that has any."""
        column = levels.read_column(name, single_column(self.source.read([name]), name))
        call = trend_call(self.formula, self.source, self.keywords, self.scope)
        is_wanted = call.rows.are_wanted[: column.codes.size] & (column.codes >= 0)
        seen = np.unique(column.codes[is_wanted])
        if seen.size > _MOST_LEVELS:
            raise ValueError(
                f"by={name!r} has {seen.size:,} distinct values, and takes up to {_MOST_LEVELS}. "
                f"Make bands of it first, as with pd.qcut(data[{name!r}], 3)."
            )
        variable = levels.choose_levels(column, seen, call.rows.stated.get(name), False)
        places = levels.match_levels(column, seen, variable, can_exclude=True)[0][column.codes]
        rows = {level: is_wanted & (places == k) for k, level in enumerate(variable.levels)}
        return {level: own for level, own in rows.items() if own.any()}


@dataclass(frozen=True)
class _Comparison:
    """The effect of the `other` level of the group against its `reference` level."""

    measure: str
    reference: Label
    other: Label
    alpha: float

    def row(self, analysis: Analysis, strata: Array) -> Row:
        """Estimate it in some strata of a table."""
        table = analysis.spec.table
        row: Row = {"nobs": round(table.seen_counts[strata].sum()), "note": _TOO_SMALL}
        if {self.reference, self.other} <= {*table.group.levels}:
            pair = map(table.group.levels.index, (self.reference, self.other))
            effect = analysis.effects.within(strata).against(self.measure, *pair)
            value, _, lower, upper = effect.reported(SCALES[self.measure], self.alpha)
            if not np.isnan(value):
                row |= {"estimate": value, "ci_lower": lower, "ci_upper": upper, "note": ""}
        return row

    def interaction(self, analysis: Analysis, sets: Sequence[Array]) -> float:
        """Return the p-value that some sets of strata share it."""
        measure = "odds_ratio" if self.is_biased(analysis.spec.table) else self.measure
        return float(analysis.interaction(measure, sets).pvalue)

    def is_biased(self, table: Table) -> bool:
        """Tell whether small strata bias the measure."""
        return self.measure == PROPORTIONAL_ODDS and bool(strata_bias_association(table.counts))


def _analysis(table: Table) -> Analysis:
    """Return a table's analysis. No order or direction has a part in the effects."""
    shape = Shape.monotone(len(table.group.levels))
    spec = Specification(table, saturated_model_matrix(table), "stochastic", "increasing", shape)
    return Analysis(spec, spec.fitted_table())


def _rows(reader: _Reader, comparison: _Comparison, name: str) -> Iterator[tuple[Label, Row]]:
    """Yield a row for each level of a variable. One that cannot be read is left out of the rest."""
    subgroups = reader.subgroups(name)
    rows: dict[Label, Row] = {}
    for level, own in subgroups.items():
        try:
            rows[level] = {"caution": reader.study(own).caution}
        except ValueError as error:
            rows[level] = {"nobs": reader.n_subjects(own), "note": f"{_TOO_SMALL} {error}"}
    readable = [level for level in subgroups if "caution" in rows[level]]
    pvalue = np.nan
    if readable:
        table = reader.study(np.any([subgroups[level] for level in readable], axis=0), name).table
        analysis = _analysis(table)
        sets = [_strata_of(table.strata, level) for level in readable]
        pvalue = comparison.interaction(analysis, sets)
        for level, strata in zip(readable, sets, strict=True):
            row = comparison.row(analysis, strata)
            rows[level] = row | {"note": join_notes(row["note"], rows[level]["caution"])}
    for level, row in rows.items():
        yield level, row | {"interaction_pvalue": pvalue}


def _strata_of(strata: Sequence[Variable], level: Label) -> Array:
    """Return the strata in which the first variable has a level."""
    numbers = np.arange(np.prod([len(variable.levels) for variable in strata]))
    return np.asarray(numbers.reshape(len(strata[0].levels), -1)[strata[0].levels.index(level)])
