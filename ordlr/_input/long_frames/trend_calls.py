"""From the arguments of `ordlr.trend` to a saturated formula, with a row for each count."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import patsy

from ordlr._common.cautions import InputWarning, warn
from ordlr._input.formulas.covariates import Covariates, read_adjust
from ordlr._input.formulas.evaluation import CallersRows
from ordlr._input.formulas.formula import Factor, Formula, Term, factors_of
from ordlr._input.long_frames.calls import Call, callers_rows
from ordlr._input.long_frames.rows import subset_positions
from ordlr._input.long_frames.sampling_design import DesignColumns
from ordlr._input.tables.containers import LongFrame, column_names, is_list
from ordlr._input.tables.counts import read_counts
from ordlr._input.tables.levels import plain
from ordlr._input.tables.table import Label
from ordlr._math.tables import is_sum_of_the_rest

EVENT_LEVELS = ("no", "yes")
_LEAST_TOTAL = 40  # under this, a grade can be the sum of the others by chance


def trend_call(
    text: str, data: Any, keywords: Mapping[str, Any], scope: patsy.EvalEnvironment
) -> Call:
    """Read the arguments of `ordlr.trend`."""
    source = LongFrame.of(data)
    formula = Formula.parse(text, source, scope)
    left = [term for term in formula.left if term]
    if not left and is_list(keywords["count"]):
        left = [(Factor.of_column(_unused_name("response", source.names)),)]
    if [len(term) for term in left] != [1]:
        raise _not_a_trend(formula)
    (response,) = left[0]
    return RightSide.read(formula, source, keywords, scope, [response]).call(response, keywords)


@dataclass(frozen=True, eq=False)
class RightSide:
    """The group, strata and covariates of a call, evaluated once for any number of responses."""

    group: Factor
    strata: list[str]
    covariates: Covariates
    rows: CallersRows
    counts: list[str]
    trials: list[str]

    @classmethod
    def read(
        cls,
        formula: Formula,
        source: LongFrame,
        keywords: Mapping[str, Any],
        scope: patsy.EvalEnvironment,
        responses: Sequence[Factor] = (),
    ) -> Self:
        """Take the first term of a formula as the group, and any others as covariates."""
        terms: list[Term] = [term for term in formula.right if term]
        if not terms or len(terms[0]) > 1:
            raise _not_a_trend(formula)
        (group,) = terms[0]
        strata, counts, trials = (
            column_names(name, keywords[name], source) for name in ("strata", "count", "trials")
        )
        _check_layout(keywords["count"], keywords["trials"], counts)
        terms = [*terms[1:], *read_adjust(keywords["adjust"], source, scope)]
        positions = subset_positions(source, keywords["subset"])
        rows = callers_rows(source, positions, [group, *responses], factors_of(terms), keywords)
        covariates = Covariates.of(terms, rows)
        return cls(group, strata, covariates, rows.with_column(group), counts, trials)

    def call(self, response: Factor, keywords: Mapping[str, Any]) -> Call:
        """Return the call that crosses the strata, the group and a response."""
        group, covariates = self.group, self.covariates
        _check_roles([group.name, response.name, *self.strata, *self.counts, *self.trials])
        covariates.refuse_compared([group.name, response.name])
        rows = callers_rows(
            self.rows.source, self.rows.positions, [group, response], covariates.values, keywords
        )
        design = DesignColumns.of(keywords)
        count = next(iter(self.counts), None)
        is_wide = is_list(keywords["count"])
        rows = rows if is_wide else rows.with_column(response)
        if is_wide or self.trials:
            data = rows.source.read([response.name, *self.counts, *self.trials])
            if is_wide:
                cells = _grade_counts(data, self.counts, keywords["count"], keywords["missing"])
            else:
                cells = _event_counts(data, response.name, self.trials[0])
            kept = [group.name, *self.strata, *design.columns, *rows.unwanted, *covariates.columns]
            count = _unused_name("count", [*kept, *self.counts, *self.trials, response.name])
            covariates = covariates.take(np.tile(np.arange(len(data)), len(cells)))
            rows = _stacked(rows, kept, cells, response.name, count)
            response = Factor.of_column(response.name)

        factors = [*map(Factor.of_column, self.strata), group, response]
        formula = Formula.saturated([_with_levels(own, rows.source) for own in factors], count)
        call = Call(
            formula, rows, covariates, group.name, response.name, design, keywords["missing"]
        )
        return replace(call, via_trend=True, lists_grades=is_wide)


def _not_a_trend(formula: Formula) -> ValueError:
    return ValueError(
        "trend takes a formula such as 'pain ~ dose', with one response on the left and the "
        f"group first on the right; got {formula.text!r}. With a column of counts for each "
        "grade, write '~ dose' and pass count=[...]. For a loglinear formula, use "
        "OrderedLoglinear.from_formula."
    )


def _check_layout(count: Any, trials: Any, counts: Sequence[str]) -> None:
    if trials is not None and (count is not None or is_list(trials)):
        raise ValueError(
            "trials names the one column of group sizes, and the formula's left side holds the "
            f"events; got trials={trials!r} with count={count!r}. Leave count out."
        )
    if is_list(count) and len(counts) < 2:
        raise ValueError(
            f"A list in count needs a column for each grade, at least two; got {count!r}. "
            "For one column of counts, pass its name alone."
        )


def _check_roles(names: Sequence[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(
                f"{name!r} is given twice among the response, the group, strata, count and "
                "trials. Each column can have one of those roles."
            )


def _with_levels(factor: Factor, data: LongFrame) -> Factor:
    """Return a factor in which each value is a level, keeping any coding that it names."""
    if factor.is_coded:
        return factor.evaluated()
    name = factor.name
    first_row = data.first_row(name)
    if name in data.derived:
        first_row = pd.Series(np.asarray(first_row))
    has_levels = isinstance(first_row.dtype, pd.CategoricalDtype | pd.StringDtype)
    return Factor.of_column(name, is_coded=not has_levels)


def _grade_counts(
    data: pd.DataFrame, columns: Sequence[str], grades: Any, missing: str
) -> dict[Label, Any]:
    counts = np.array([read_counts(f"Column {name!r}", data[name]) for name in columns])
    is_blank = np.isnan(counts)
    is_incomplete = is_blank.any(axis=0) & ~is_blank.all(axis=0)
    if is_incomplete.any() and missing == "raise":
        row = int(is_incomplete.argmax())
        raise ValueError(
            f"The count {columns[is_blank[:, row].argmax()]!r} is missing in row "
            f"{plain(data.index[row])!r}. If such cells are empty, fill them with 0. Or pass "
            "missing='drop' to leave such rows out whole."
        )
    counts[:, is_incomplete] = np.nan
    complete = counts[:, ~is_blank.any(axis=0)]
    for name, grade in zip(grades, complete, strict=True):
        is_sum = len(columns) > 2 and is_sum_of_the_rest(grade, complete.sum(axis=0))
        if is_sum and np.count_nonzero(grade) > 1 and grade.sum() >= _LEAST_TOTAL:
            warn(
                f"Column {name!r} is the sum of the others. If it holds totals, leave it out.",
                InputWarning,
            )
    return dict(zip(map(plain, grades), counts, strict=True))


def _event_counts(data: pd.DataFrame, name: str, trials: str) -> dict[Label, Any]:
    events, sizes = (read_counts(f"Column {column!r}", data[column]) for column in (name, trials))
    if (events > sizes).any():
        row = int((events > sizes).argmax())
        raise ValueError(
            f"{name!r} cannot exceed trials={trials!r}; row {plain(data.index[row])!r} has "
            f"{events[row]:g} of {sizes[row]:g}."
        )
    if (events % 1 > 0).any() and np.nanmax(events) <= 1:
        raise ValueError(
            f"With trials=, {name!r} counts events, but it holds proportions. Multiply it by "
            f"{trials!r}, and round."
        )
    # A row without its size is missing as a whole.
    known_events = np.where(np.isfinite(sizes), events, np.nan)
    return dict(zip(EVENT_LEVELS, (sizes - events, known_events), strict=True))


def _stacked(
    rows: CallersRows, kept: Collection[str], cells: Mapping[Label, Any], response: str, count: str
) -> CallersRows:
    """Repeat the rows of some columns for each response, with that response's counts."""
    size = len(rows.source.index)
    grades = np.arange(len(cells))
    labels = pd.Index(list(cells), dtype=object)
    new = {
        response: pd.Categorical.from_codes(grades.repeat(size), labels, ordered=True),
        count: np.concatenate(list(cells.values())),
    }
    source = rows.source.take(kept, np.tile(np.arange(size), grades.size), new)
    positions = rows.positions
    if positions is not None:
        positions = (size * grades[:, None] + positions).ravel()
    return replace(rows, source=source, positions=positions)


def _unused_name(name: str, taken: Collection[Label]) -> str:
    while name in taken:
        name += "_"
    return name
