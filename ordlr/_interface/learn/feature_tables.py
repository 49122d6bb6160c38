"""From scikit-learn's X and y to one ordered table per feature."""

from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.cautions import InputWarning, warn
from ordlr._common.types import Array
from ordlr._input.doubts.labels import find_non_answers
from ordlr._input.doubts.level_order import find_disorder
from ordlr._input.tables.levels import choose_levels, level_positions, read_column
from ordlr._input.tables.table import Label, Variable

DEFAULT_BINS = 10
_MOST_CODES = 30  # a feature with more values is a measurement

Categories = dict[int, tuple[Label, ...]]
_FIRST_ROWS = 1000  # which show whether a feature holds codes
_SHARE_ERROR = 1e-12  # so that summed weights a hair below a level still reach it


def find_categories(X: Any) -> Categories:
    """Return the levels of a frame's non-numeric columns, which validation would lose."""
    found = {}
    if isinstance(X, pd.DataFrame):
        for position, (name, values) in enumerate(X.items()):
            if values.dtype.kind in "biufc":
                continue
            column = read_column(str(name), values, limited=False)
            if not column.ordered and any(isinstance(label, str) for label in column.labels):
                raise ValueError(
                    f"Feature {name!r} holds text, whose order is never guessed. Make it an "
                    "ordered Categorical, or encode it with OrdinalEncoder(categories=...)."
                )
            variable = choose_levels(column, np.arange(len(column.labels)), None, True)
            if not variable.numeric:
                found[position] = variable.levels
    return found


def encode_categories(X: Any, categories: Categories) -> Any:
    """Replace labels by their positions, and missing labels by NaN."""
    if not categories or np.ndim(X) != 2 or np.shape(X)[1] <= max(categories):
        return X
    frame = X.copy() if isinstance(X, pd.DataFrame) else pd.DataFrame(np.array(X, dtype=object))
    for position, levels in categories.items():
        variable = Variable(str(frame.columns[position]), levels)
        codes = level_positions(frame.iloc[:, position], variable)
        frame.isetitem(position, np.where(codes < 0, np.nan, codes))
    return frame


def review_features(X: Any, values: Array, weights: Array, categories: Categories) -> None:
    """Warn of the first feature that is sorted as text or ranks a non-answer."""
    names = list(X.columns if isinstance(X, pd.DataFrame) else range(values.shape[1]))
    for position, (name, column) in enumerate(zip(names, values.T, strict=True)):
        if position in categories:
            levels = list(categories[position])
            codes = column.astype(np.intp)
            if found := find_disorder(levels, levels):
                warn(
                    f"The categories of feature {name!r} are {found.cause}. Use "
                    f"X[{name!r}].cat.reorder_categories({found.levels!r})",
                    InputWarning,
                )
                return
        elif (
            np.unique(column[:_FIRST_ROWS]).size <= _MOST_CODES
            and not (column[:_FIRST_ROWS] % 1).any()
        ):
            codes, distinct = pd.factorize(column)
            levels = [int(value) if value.is_integer() else value for value in distinct.tolist()]
        else:
            continue
        totals = np.bincount(codes, weights, len(levels))
        if unranked := find_non_answers(str(name), levels, totals, graded=False):
            expression = f"X[{name!r}]" if hasattr(X, "columns") else f"X[:, {name}]"
            warn(
                f"Feature {name!r} ranks {unranked!r}, which may mean no answer. Impute those "
                f"values, or keep the rows ~pd.Series({expression}).isin({unranked!r})",
                InputWarning,
            )
            return


def find_cuts(values: Array, weights: Array, n_bins: int | None) -> Array:
    """Return the points between levels: every distinct value, or quantile bins."""
    distinct, codes = np.unique(values, return_inverse=True)
    after = np.arange(distinct.size - 1)
    if n_bins is not None and distinct.size > n_bins:
        shares = np.cumsum(np.bincount(codes, weights)) / weights.sum()
        ends = np.searchsorted(shares, np.arange(1, n_bins) / n_bins - _SHARE_ERROR)
        after = np.unique(np.minimum(ends, distinct.size - 2))
    cuts: Array = distinct[after] / 2 + distinct[after + 1] / 2
    return cuts


def tabulate(values: Array, cuts: Array, ranks: Array, n_classes: int, weights: Array) -> Array:
    """Return the (levels, classes) table of one feature."""
    cells = np.searchsorted(cuts, values) * n_classes + ranks
    return np.bincount(cells, weights, (cuts.size + 1) * n_classes).reshape(-1, n_classes)
