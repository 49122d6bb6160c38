"""From scikit-learn's X and y to one ordered table per feature."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ordlr._input.levels import choose_levels, level_positions, read_column, stated_levels
from ordlr._input.table import Label, Variable
from ordlr._math.types import Array

DEFAULT_BINS = 10

Categories = dict[int, tuple[Label, ...]]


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


def class_ranks(classes: Array, y: Any, class_order: Any) -> Array:
    """Return each sorted class's place in the ordinal order, given the original `y`."""
    if class_order is None and isinstance(y, pd.Series | pd.Categorical):
        column = read_column("y", pd.Series(y), limited=False)
        class_order = column.labels if column.ordered else None
    if class_order is None:
        if classes.size > 1 and isinstance(classes[0], str):
            # scikit-learn requires a classifier to accept any text labels.
            warnings.warn(
                f"y holds text with no stated order, so the classes are taken as "
                f"{' < '.join(classes)}. Pass class_order; in a feature selector, as "
                "functools.partial(order_score, class_order=...).",
                UserWarning,
                stacklevel=3,
            )
        return np.arange(classes.size)
    variable = Variable("y", stated_levels("class_order", class_order))
    text = all(isinstance(level, str) for level in variable.levels)
    if text and classes.dtype.kind in "iu" and np.isin(classes, range(len(variable.levels))).all():
        classes = np.sort(variable.levels)[classes]  # an ensemble has encoded the labels
    positions = level_positions(pd.Series(classes), variable)
    if np.unique(positions).size < positions.size:
        raise ValueError(f"Some classes of y differ only by case or spaces: {classes.tolist()}.")
    return np.argsort(np.argsort(positions))


def find_cuts(values: Array, weights: Array, n_bins: int | None) -> Array:
    """Return the points between levels: every distinct value, or quantile bins."""
    distinct, codes = np.unique(values, return_inverse=True)
    after = np.arange(distinct.size - 1)
    if n_bins is not None and distinct.size > n_bins:
        shares = np.cumsum(np.bincount(codes, weights)) / weights.sum()
        ends = np.searchsorted(shares, np.arange(1, n_bins) / n_bins - 1e-12)
        after = np.unique(np.minimum(ends, distinct.size - 2))
    cuts: Array = distinct[after] / 2 + distinct[after + 1] / 2
    return cuts


def tabulate(values: Array, cuts: Array, ranks: Array, n_classes: int, weights: Array) -> Array:
    """Return the (levels, classes) table of one feature."""
    cells = np.searchsorted(cuts, values) * n_classes + ranks
    return np.bincount(cells, weights, (cuts.size + 1) * n_classes).reshape(-1, n_classes)
