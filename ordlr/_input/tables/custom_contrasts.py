"""From a user's own contrasts to arrays and functions of an (S, I, J) table."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.checks import as_floats
from ordlr._common.types import Array
from ordlr._input.tables.foreign import is_foreign, to_pandas
from ordlr._input.tables.levels import level_positions
from ordlr._input.tables.table import Table


def read_custom_contrasts(
    family: Mapping[Any, Any], table: Table
) -> list[Array | Callable[[Array], Any]]:
    """Return each contrast as (S, I, J) weights, or as a function of such a table."""
    if not family:
        raise ValueError("family must hold at least one contrast; got an empty dict.")
    shape = table.counts.shape if table.strata else table.counts.shape[1:]
    return [
        partial(call_contrast, name, contrast, shape)
        if callable(contrast)
        else _read_weights(f"Contrast {name!r}", contrast, table, shape)
        for name, contrast in family.items()
    ]


def call_contrast(
    name: Any, function: Callable[[Any], Any], shape: tuple[int, ...], at: Any
) -> Any:
    """Call a user's function on an array of `shape`, insisting on one number."""
    try:
        value = np.asarray(function(at.reshape(shape) if isinstance(at, np.ndarray) else at))
    except (IndexError, KeyError, AttributeError) as error:
        raise ValueError(
            f"Contrast {name!r} failed on its argument, a {type(at).__name__} of shape "
            f"{shape}: {error!r}."
        ) from error
    if value.size != 1 or value.dtype.kind not in "iuf":
        raise ValueError(
            f"Contrast {name!r} must return one number; got {value.dtype} of shape {value.shape}."
        )
    return value.item()


def _read_weights(name: str, given: Any, table: Table, shape: tuple[int, ...]) -> Array:
    if is_foreign(given):
        given = _in_response_order(to_pandas(given), table)
    weights = as_floats(name, given)
    n_strata, n_groups, n_responses = table.counts.shape
    by_variable = tuple(len(variable.levels) for variable in table.variables)
    if isinstance(given, pd.DataFrame) and not _unlabelled(given, table):
        weights = _align(name, given, weights, table, by_variable)
    elif weights.shape not in (shape, by_variable, (n_strata * n_groups, n_responses)):
        raise ValueError(
            f"{name} must have one weight per cell, of shape {shape}; got shape {weights.shape}."
        )
    if not np.isfinite(weights).all() or not weights.any():
        raise ValueError(f"{name} must have finite weights that are not all zero; got {given!r}.")
    return weights.reshape(table.counts.shape)


def _in_response_order(given: Any, table: Table) -> Array:
    """Return a frame that has no row labels as an array, by its columns' names if they fit."""
    labels = table.response.labels
    is_named = isinstance(given, pd.DataFrame) and sorted(map(str, given)) == sorted(labels)
    return np.asarray(given.rename(columns=str)[labels] if is_named else given)


def _unlabelled(frame: pd.DataFrame, table: Table) -> bool:
    """Tell whether a frame has pandas' default labels, and they are not levels."""
    axes = zip(frame.axes, (table.group, table.response), strict=True)
    default = all(isinstance(axis, pd.RangeIndex) and axis.start == 0 for axis in frame.axes)
    return default and not all(set(axis) <= set(variable.levels) for axis, variable in axes)


def _align(
    name: str, frame: pd.DataFrame, values: Array, table: Table, shape: tuple[int, ...]
) -> Array:
    """Place weights by their labels. Cells that the frame leaves out weigh zero."""
    variables, index = table.variables, frame.index
    if index.nlevels != len(variables) - 1 or index.has_duplicates or frame.columns.has_duplicates:
        raise ValueError(
            f"{name} must have the shape and labels of results.observed, with each row named "
            f"once by {[variable.name for variable in variables[:-1]]}; got {list(index[:6])}."
        )
    axes = [*map(index.get_level_values, range(index.nlevels)), frame.columns]
    *rows, columns = (
        level_positions(pd.Series(axis), variable)
        for axis, variable in zip(axes, variables, strict=True)
    )
    if min(positions.min(initial=0) for positions in (*rows, columns)) < 0:
        raise ValueError(f"{name} has a missing row or column label.")
    weights = np.zeros(shape)
    weights[*(row[:, None] for row in rows), columns] = values
    return weights
