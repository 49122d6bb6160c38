"""The expressions of a call, each evaluated on the caller's rows and made a column.

The rule is that an expression gives what a column made from it first would give. The one
difference is that a row is missing wherever the expression reads a missing value.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import patsy

from ordlr._common.types import Array
from ordlr._input.formulas.expressions import Columns, Expression, aligned
from ordlr._input.formulas.formula import Factor
from ordlr._input.tables.choices import Choice, blank_levels, excluded_rows
from ordlr._input.tables.containers import Derived, LongFrame, single_column, unknown_column_advice
from ordlr._input.tables.foreign import is_foreign, to_pandas
from ordlr._input.tables.levels import as_numbers, level_positions, missing_values, read_column
from ordlr._input.tables.recipes import Recipe, digest_of
from ordlr._input.tables.rounding import without_sas_zeros
from ordlr._input.tables.table import Table, Variable

_SAMPLED_ROWS = 2000  # which show whether an expression looks beyond its own row


class Values(NamedTuple):
    """A factor in every row, and the rows in which each thing that it reads is missing."""

    values: pd.Series | pd.DataFrame  # the second for a basis of several columns
    gaps: dict[str, Array]


@dataclass(frozen=True, eq=False)
class CallersRows:
    """The caller's frame, with the arguments that say which of its rows and labels count.

    `positions` are those of the rows in `subset`, or None for all.
    """

    source: LongFrame
    positions: Array | None
    stated: Choice
    unwanted: Choice

    @cached_property
    def are_wanted(self) -> Array:
        """Which rows are neither outside the subset nor excluded by a column's label."""
        size = len(self.source.index)
        wanted = np.ones(size, dtype=bool)
        if self.positions is not None:
            wanted = np.bincount(self.positions, minlength=size) > 0
        for name, unwanted in self.unwanted.items():
            if name in self.source.names:
                wanted &= ~excluded_rows(read_column(name, self.column(name), False), unwanted)
        return wanted

    def column(self, name: str) -> pd.Series:
        """Return a column, as an expression is to see it."""
        values = single_column(self.source.read([name]), name)
        if values.dtype != np.float64:
            return values
        return pd.Series(without_sas_zeros(values.to_numpy()), values.index, name=name, copy=False)

    def inputs(self, names: Iterable[str]) -> pd.DataFrame:
        """Return several such columns."""
        columns = {name: self.column(name).array for name in names}
        return pd.DataFrame(columns, self.source.index, copy=False)

    def looks_beyond_its_row(self, expression: Expression) -> bool:
        """Tell whether an expression reads other rows, or rows from outside the frame."""
        if not expression.inputs or expression.reads_outside_rows(self.source.index):
            return True
        places = np.arange(0, len(self.source.index), 1 + len(self.source.index) // _SAMPLED_ROWS)
        sample = self.source.read(expression.inputs, places).dropna().infer_objects()
        try:
            return not expression.is_row_wise(sample)
        except Exception:  # it may need the levels that were stated, as in x.cat.codes
            return False

    def _in_stated_order(self, name: str) -> pd.Series:
        """Return a column of text so that < and > follow its stated levels, not the alphabet."""
        values = self.column(name)
        levels = self.stated.get(name)
        if levels is None or not all(isinstance(level, str) for level in levels):
            return values
        wanted = values.where(self.are_wanted)
        codes = level_positions(wanted, Variable(name, levels))
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True), values.index)

    def with_column(
        self, factor: Factor, read: Callable[[pd.Series], pd.Series] | None = None
    ) -> Self:
        """Add the values of an expression to the frame, under its name.

        `read` is applied to each column that the expression reads.
        """
        expression = factor.expression
        if expression is None:
            return self
        factor.require_data(self.source)
        values, gaps = self.evaluate(factor, read)
        if values.ndim > 1:
            raise ValueError(
                f"{factor.code!r} gives {values.shape[1]} columns, where one value for each row is "
                "needed. Only a covariate can have several."
            )
        is_row_wise = not expression.is_stateful and not self.looks_beyond_its_row(expression)
        inputs = self.inputs(expression.inputs)
        recipe = Recipe.of(factor.name, inputs, expression.outside, is_row_wise)
        derived = Derived(_missing_at(values, gaps), gaps, recipe)
        return replace(self, source=self.source.with_derived(factor.name, derived))

    def evaluate(
        self, factor: Factor, read: Callable[[pd.Series], pd.Series] | None = None
    ) -> Values:
        """Return a factor's values, or raise `ValueError` with the reason that it has none."""
        expression = factor.expression
        blanks = blank_levels(self.stated)
        columns = {name: self.column(name) for name in factor.columns}
        if expression is None:
            values = columns[factor.name]
            return Values(values, {factor.name: missing_values(values, factor.name in blanks)})

        if expression.ranks_text:
            columns = {name: self._in_stated_order(name) for name in columns}
        index = self.source.index
        errors = []
        try:
            gaps = expression.gaps(columns, index, blanks)
            for rows, some in self._attempts(expression, columns, gaps):
                try:
                    some = {name: read(own) if read else own for name, own in some.items()}
                    values = _labelled(expression.evaluate(some), index[rows])
                except Exception as error:  # the caller's own code can raise anything
                    errors.append(error)
                    continue
                values = _spread(values, rows, index)
                lacking = {factor.name: _lacks_a_value(values, factor.name in blanks)}
                return Values(values, gaps | lacking)
        except Exception as error:
            errors.append(error)
        raise self._refusal(expression, errors[0]) from errors[0]

    def _attempts(
        self, expression: Expression, columns: Columns, gaps: Mapping[str, Array]
    ) -> Iterator[tuple[Array | slice, Columns]]:
        """Yield the rows as they stand, and then others for an expression that fails on those.

        A row that will not be used can stop an expression, as NaN stops ``x.astype(int)``. A
        missing value also spoils ``center(x)`` or ``np.median(x)`` in every row, without an error.
        """
        is_complete = ~np.any([np.zeros(len(self.source.index), bool), *gaps.values()], axis=0)
        if not is_complete.all() and (expression.is_stateful or expression.is_spoilt(columns)):
            yield is_complete, {name: own[is_complete] for name, own in columns.items()}
        else:
            yield slice(None), columns
        rows = is_complete & self.are_wanted
        usable = {name: _with_own_type(own[rows]) for name, own in columns.items()}
        yield rows, usable
        # Dates have no origin or unit of their own, but a spline in them needs none.
        kinds = "bMm" if expression.is_stateful and not expression.compares else "b"
        if any(own.dtype.kind in kinds for own in usable.values()):
            yield (
                rows,
                {n: as_numbers(v) if v.dtype.kind in kinds else v for n, v in usable.items()},
            )

    def _refusal(self, expression: Expression, error: Exception) -> ValueError:
        advice = ""
        if isinstance(error, NameError) and error.name:
            advice = unknown_column_advice([error.name.strip("`")], self.source)
        reason = str(error).rstrip(".")
        return ValueError(f"{expression.code!r} cannot be evaluated: {reason}. {advice}".strip())


def _with_own_type(values: pd.Series) -> pd.Series:
    """Give a column of Python objects the type that it would have had without its gaps."""
    kind = pd.api.types.infer_dtype(values) if values.dtype.kind == "O" else None
    if kind in ("date", "decimal"):
        return pd.to_datetime(values) if kind == "date" else values.astype(float)
    return values.infer_objects()


def _labelled(values: Any, index: pd.Index) -> pd.Series | pd.DataFrame:
    """Return what an expression gave as a column of these rows, or as several."""
    if hasattr(values, "contrast") and hasattr(values, "levels"):  # what C() gives, from within
        return _labelled(values.data, index).astype(
            pd.CategoricalDtype(values.levels, bool(values.levels))
        )
    if is_foreign(values):
        values = to_pandas(values).set_axis(index)
    values = aligned(values, index)
    if np.shape(values)[:1] != index.shape:
        raise ValueError(f"it must give one value for each of the {len(index):,} rows")
    if np.ndim(values) == 1:
        return pd.Series(values, index, copy=False)
    frame = pd.DataFrame(np.asarray(values), index)
    return frame[0] if frame.shape[1] == 1 else frame


def _spread(values: Any, rows: Array | slice, index: pd.Index) -> Any:
    """Put the values of some rows in their places among all, leaving the others missing."""
    if len(values) == len(index):
        return values
    places = pd.RangeIndex(len(index))
    return _nullable(values).set_axis(places[rows]).reindex(places).set_axis(index)


def _lacks_a_value(values: pd.Series | pd.DataFrame, keeps_blanks: bool) -> Array:
    if values.ndim > 1:
        return np.asarray(values.isna().any(axis=1))
    return np.asarray(values.isna()) if keeps_blanks else missing_values(values)


def _missing_at(values: pd.Series, gaps: Mapping[str, Array]) -> pd.Series:
    is_missing = np.any(list(gaps.values()), axis=0)
    return _nullable(values).mask(is_missing) if is_missing.any() else values


def _nullable(values: Any) -> Any:
    """Let whole numbers and truth values be missing without becoming floats."""
    return values.convert_dtypes() if values.ndim == 1 and values.dtype.kind in "biu" else values


def look_up(table: Table, values: Array, data: Any, scope: patsy.EvalEnvironment) -> pd.Series:
    """Return the entry of (S, I, J) `values` for each row of a new frame."""
    if isinstance(data, Mapping | pd.Series):  # columns, or a single row
        data = pd.DataFrame(
            {name: np.atleast_1d(v) if np.isscalar(v) else v for name, v in data.items()}
        )
    if not (isinstance(data, pd.DataFrame) or is_foreign(data)):
        raise TypeError(
            f"data must be a DataFrame or dict with the model's variables; got a "
            f"{type(data).__name__}. For rows of a design, use model.predict(params, exog)."
        )
    source = LongFrame(data)
    needed = [name for variable in table.variables for name in _columns_for(variable, source)]
    if absent := [name for name in needed if name not in source.names]:
        raise ValueError(f"data lacks the column(s) {absent}, which identify a cell.")
    rows = CallersRows(source, None, {v.name: v.levels for v in table.variables}, {})
    positions = [level_positions(_values_of(v, rows, scope), v) for v in table.variables]
    found = values.reshape([len(v.levels) for v in table.variables])[tuple(positions)]
    return pd.Series(np.where(np.min(positions, axis=0) < 0, np.nan, found), index=source.index)


def _columns_for(variable: Variable, source: LongFrame) -> tuple[str, ...]:
    if variable.recipe is None or variable.name in source.names:
        return (variable.name,)
    return variable.recipe.columns


def _values_of(variable: Variable, rows: CallersRows, scope: patsy.EvalEnvironment) -> pd.Series:
    """Return a variable's column, or evaluate the expression that it came from."""
    recipe = variable.recipe
    if recipe is None or variable.name in rows.source.names:
        return rows.column(variable.name)
    if recipe.digest is not None and recipe.digest != digest_of(rows.inputs(recipe.columns)):
        raise ValueError(
            f"{recipe.code!r} depends on the other rows of the frame, so it cannot be found for "
            f"new ones. Pass the original frame, or give its values in a column named "
            f"{recipe.code!r}."
        )
    scope = patsy.EvalEnvironment([recipe.constants, recipe.functions, scope.namespace])
    # A column that the model's own frame lacked must not hide one of the caller's names.
    own = rows.source.take(recipe.columns, np.arange(len(rows.source.index)), {})
    factor = Factor.parse(recipe.code, own, scope)
    return rows.with_column(factor).column(factor.name)
