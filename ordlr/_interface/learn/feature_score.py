"""A score for scikit-learn's feature selectors."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_X_y

from ordlr._common.cautions import warn_not_converged
from ordlr._common.checks import check_integer
from ordlr._common.types import Array
from ordlr._inference.alternatives.saturated import Saturated
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.testing.trend import screening_test
from ordlr._input.tables.foreign import to_pandas
from ordlr._interface.learn import feature_tables
from ordlr._interface.learn.classes import as_target, class_ranks
from ordlr._math.orders import get_order
from ordlr._math.orders.graphs import chain
from ordlr._math.work import SCREENING


def order_score(
    X: ArrayLike,
    y: ArrayLike,
    *,
    class_order: Any = None,
    n_bins: int | None = feature_tables.DEFAULT_BINS,
) -> tuple[Array, Array]:
    """Score each feature's monotone association with `y`, for ``SelectKBest``.

    Parameters
    ----------
    X, y, class_order, n_bins
        As in `OrderedLoglinearClassifier`. A selector turns `X` into numbers before it calls
        this, so a Categorical of numbers is then read in numeric order, whatever its own.
        Give the selector ``X[name].cat.codes`` in its place, and ``class_order`` for `y`.

    Returns
    -------
    scores : ndarray
        The trend test's statistic for the likelihood ratio order, in the better direction:
        T, or G-squared where counts are small or a stray observation collapses T.
    pvalues : ndarray
        Its p-value, doubled for trying both directions, and at most 1. With small counts
        it is exact or from up to 1,999 permutations, and asymptotic beyond their reach.
        Simulation gives a p-value near 0.05 a standard error of a few thousandths.

    Examples
    --------
    >>> import ordlr
    >>> X, y = [[0, 1], [0, 0], [1, 1], [1, 0]] * 10, [0, 0, 1, 1] * 10
    >>> ordlr.order_score(X, y)[1].round(3)
    array([0., 1.])
    """
    bins = None if n_bins is None else check_integer("n_bins", n_bins, 2)
    X, y = to_pandas(X), as_target(y)
    categories = feature_tables.find_categories(X)
    values, labels = check_X_y(feature_tables.encode_categories(X, categories), y, dtype=float)
    check_classification_targets(labels)
    classes, codes = np.unique(labels, return_inverse=True)
    ranks = class_ranks(classes, np.bincount(codes), y, class_order, classes)[codes]
    ones = np.ones(len(labels))
    feature_tables.review_features(X, values, ones, categories)
    scores, pvalues = np.empty((2, values.shape[1]))
    for index, column in enumerate(values.T):
        table = feature_tables.tabulate(
            column, feature_tables.find_cuts(column, ones, bins), ranks, classes.size, ones
        )
        scores[index], pvalues[index] = _two_way_test(table)
    return scores, pvalues


def _two_way_test(table: Array) -> tuple[float, float]:
    alternative = Saturated(get_order("likelihood_ratio"), chain(len(table)), table[None])
    fit = FittedTable.of(alternative, effort=SCREENING)
    score, pvalue = screening_test(fit)
    warn_not_converged(int(np.isnan(score)), "a feature's score is NaN")
    return score, pvalue
