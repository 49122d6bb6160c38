"""From the rows of a new frame to the cells of a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ordlr._common.types import Array
from ordlr._input.formulas.evaluation import CallersRows
from ordlr._input.formulas.formula import Factor
from ordlr._input.tables.containers import LongFrame
from ordlr._input.tables.foreign import is_foreign
from ordlr._input.tables.levels import level_positions
from ordlr._input.tables.recipes import digest_of
from ordlr._input.tables.table import Table, Variable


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
