"""The order of the classes, which scikit-learn's validation and wrappers discard."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordlr._common.cautions import InputWarning, warn
from ordlr._common.types import Array
from ordlr._input.doubts.labels import find_non_answers
from ordlr._input.doubts.level_order import find_disorder
from ordlr._input.meanings.scales import usual_order
from ordlr._input.meanings.text import decoded
from ordlr._input.tables.foreign import to_pandas
from ordlr._input.tables.levels import level_positions, read_column, stated_levels
from ordlr._input.tables.table import Label, Variable


def as_target(y: Any) -> Any:
    """Return `y` as a Series, if it is a labelled column of any kind, with bytes as text."""
    y = to_pandas(y)
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if isinstance(y, pd.Series | pd.Index | pd.Categorical):
        y = pd.Series(y)
        if len(y) and isinstance(y.iloc[0], bytes):
            y = y.map(decoded)
        if isinstance(y.dtype, pd.DatetimeTZDtype):  # scikit-learn takes only plain times
            y = y.dt.tz_convert(None)
    return y


def class_ranks(classes: Array, totals: Array, y: Any, class_order: Any, given: Array) -> Array:
    """Return each sorted class's place in the ordinal order.

    `totals` counts the classes, and `given` also has those of `y` that carry no weight.
    """
    if class_order is not None:
        levels = stated_levels("class_order", class_order)
        return _ranks(_decode(classes, given, levels), levels)
    column = read_column("y", y, limited=False) if isinstance(y, pd.Series) else None
    labels = classes.tolist()
    ranks = np.arange(classes.size)
    if column is not None and column.ordered:
        ranks = _ranks(classes, tuple(column.labels))
        labels = classes[np.argsort(ranks)].tolist()
        if found := find_disorder(labels, labels):
            warn(
                f"The categories of y are {found.cause}. Pass class_order={found.levels!r}",
                InputWarning,
            )
    elif classes.size > 1 and isinstance(labels[0], str):
        # scikit-learn requires a classifier to accept any text labels.
        warn(
            f"y holds text with no stated order, so the classes are taken as "
            f"{' < '.join(labels)}. Rearranging these as needed, pass "
            f"class_order={[labels[k] for k in usual_order(labels)]!r}; in a feature selector, "
            "as functools.partial(order_score, class_order=...).",
            InputWarning,
        )
    name = str(getattr(y, "name", "y"))
    if unranked := find_non_answers(name, labels, totals[np.argsort(ranks)], graded=True):
        warn(
            f"y ranks {unranked!r}, which may mean no answer. List real classes in class_order, "
            f"or keep the rows ~pd.Series(y).isin({unranked!r})",
            InputWarning,
        )
    return ranks


def _ranks(classes: Array, levels: tuple[Label, ...]) -> Array:
    positions = level_positions(pd.Series(classes), Variable("y", levels))
    if np.unique(positions).size < positions.size:
        raise ValueError(f"Some classes of y differ only by case or spaces: {classes.tolist()}.")
    return np.argsort(np.argsort(positions))


def _decode(classes: Array, given: Array, levels: tuple[Label, ...]) -> Array:
    """Undo a wrapper's recoding of the sorted classes as 0, 1, 2 and so on."""
    if given.dtype.kind not in "iu" or not np.isin(given, range(len(levels))).all():
        return classes
    try:
        ascending = sorted(levels)
    except TypeError:
        return classes  # no wrapper could have sorted these either
    literal = set(given.tolist()) <= set(levels)
    recoded = np.array([ascending[code] for code in classes], dtype=object)
    if literal:
        certain = (_ranks(classes, levels) == _ranks(recoded, levels)).all()
    else:
        # With the last code absent, a class that y never had may have shifted the others.
        monotone = len({a < b for a, b in pairwise(levels)}) < 2
        certain = monotone or given[-1] == len(levels) - 1
    if not certain:
        warn(
            f"y has the classes {given.tolist()}, taken as "
            f"{(classes if literal else recoded).tolist()} of class_order={list(levels)!r}. "
            "Ensembles and cross-validation recode the classes, so list just those in y, and "
            "have each of them in every training set.",
            InputWarning,
        )
    return classes if literal else recoded
