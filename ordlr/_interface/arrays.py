"""Fits and tests of plain arrays: one table, or a stack of any shape."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ordlr._common.cautions import warn_not_converged
from ordlr._common.checks import as_counts, check_table_shape, group_order, is_decreasing
from ordlr._common.types import Array
from ordlr._inference.alternatives.searched import most_likely
from ordlr._inference.fitted_table import NOT_CONVERGED, warn_if_fractional
from ordlr._inference.outcome import Outcome
from ordlr._inference.planning.arguments import check_two_sided, choose_test
from ordlr._inference.planning.rejection import ADAPTIVE
from ordlr._inference.testing.adaptive import Adaptive, require_monotone
from ordlr._inference.testing.driver import run
from ordlr._inference.testing.homogeneity import Homogeneity
from ordlr._inference.testing.stacks import Stack
from ordlr._inference.testing.statistics import Statistic
from ordlr._inference.testing.trend import Trend
from ordlr._interface.keywords import advises_on_keywords
from ordlr._interface.records.hypothesis_test import HypothesisTest, publish
from ordlr._math.divergence import Lambda
from ordlr._math.orders import get_order
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import row_shares

MAX_ARRAY_CELLS = 100_000

_BY_TABLE = ("statistic", "pvalue", "pvalue_se", "is_opposite")


def fit_order(
    counts: ArrayLike,
    order: str = "likelihood_ratio",
    direction: str = "increasing",
    *,
    shape: Any = "monotone",
    peak: int | None = None,
) -> Array:
    """Fit one table, or each table of a stack, under a stochastic order.

    Parameters
    ----------
    counts : array_like, shape (..., I, J)
        Groups in rows and responses in columns, at most 100,000 cells a table.
    order : {"likelihood_ratio", "hazard_rate", "uniform", "reversed_hazard", "stochastic"}
        ``"uniform"`` is another name for ``"hazard_rate"``.
    direction : {"increasing", "decreasing"}
        Whether later groups have larger or smaller responses.
    shape, peak
        Which groups are compared, as in `OrderedLoglinear.from_formula`. Levels are the
        rows' positions, from 0.

    Returns
    -------
    ndarray, shape (..., I, J)
        The maximum likelihood estimate of P(response given group). An empty group is
        NaN. So is a table that misses the optimality check, with a
        ``ConvergenceWarning``.

    References
    ----------
    Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic orderings
    in a nonparametric context. JASA 93, 1112-1123.

    Examples
    --------
    >>> import ordlr
    >>> ordlr.fit_order([[6, 4], [8, 2], [1, 9]])
    array([[0.7, 0.3],
           [0.7, 0.3],
           [0.1, 0.9]])
    """
    stack, sizes = _read_stack(counts, order, direction, shape, peak)
    probabilities = row_shares(
        most_likely(stack.tables, stack.fits).fitted.sum(axis=1), empty=np.nan
    )
    probabilities[~stack.converged] = np.nan
    warn_not_converged(int(np.sum(~stack.converged)), "their probabilities are NaN")
    return np.ascontiguousarray(probabilities[:, group_order(direction)]).reshape(sizes)


@advises_on_keywords
def order_test(
    counts: ArrayLike,
    order: str = "likelihood_ratio",
    direction: str = "increasing",
    *,
    statistic: str = "T",
    lambda_: Lambda = "cressie-read",
    two_sided: bool = False,
    shape: Any = "monotone",
    peak: int | None = None,
) -> HypothesisTest:
    """Test homogeneity against an order, in one table or in each table of a stack.

    Parameters
    ----------
    counts, order, direction, shape, peak
        As in `fit_order`. Leading axes hold separate tables, not strata.
    statistic, lambda_
        ``"trend"`` is `OrderedLoglinearResults.test_trend`, and ``"adaptive"`` is
        `OrderedLoglinearResults.test_adaptive`. In a stack their permutations stop sooner, with the
        error in `pvalue_se`. The others are asymptotic,
        as in `OrderedLoglinearResults.test_homogeneity`.
    two_sided : bool
        Whether to test both directions, for ``"trend"`` and ``"adaptive"``.

    Returns
    -------
    HypothesisTest
        With one `statistic` and `pvalue` per table. Each table has its own null
        distribution. One with nothing to compare has statistic 0 and p-value 1.

    References
    ----------
    Martín, Mata and Pardo. Phi-divergence statistics for the likelihood ratio order: an approach
    based on log-linear models.

    Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic orderings
    in a nonparametric context. JASA 93, 1112-1123.

    Examples
    --------
    >>> import ordlr
    >>> statistic, pvalue = ordlr.order_test([[11, 8, 8, 5], [6, 4, 10, 12]])
    >>> print(f"{statistic:.4f} {pvalue:.4f}")
    5.9261 0.0238
    """
    test = choose_test(get_order(order), statistic, lambda_)
    check_two_sided(two_sided, not isinstance(test, Statistic))
    stack, sizes = _read_stack(counts, order, direction, shape, peak)
    warn_if_fractional(stack.tables)
    data = stack.fitted_table(0) if len(sizes) == 2 else stack
    if isinstance(test, Statistic):
        outcome = run(Homogeneity(test), data, "asymptotic")
    elif test == ADAPTIVE:
        require_monotone(stack.shape)
        outcome = run(Adaptive(), data, two_sided=two_sided)
    else:
        outcome = run(Trend(), data, two_sided=two_sided)
    if len(sizes) == 2:
        warn_not_converged(NOT_CONVERGED in outcome.note, "their tests are NaN")
    return publish(_reshaped(outcome, sizes[:-2]), direction)


def _reshaped(outcome: Outcome, sizes: tuple[int, ...]) -> Outcome:
    fields = {name: getattr(outcome, name) for name in _BY_TABLE}
    changes = {name: values.reshape(sizes) for name, values in fields.items() if np.ndim(values)}
    return replace(outcome, **changes)


def _read_stack(
    counts: Any, order: str, direction: str, shape: Any, peak: Any
) -> tuple[Stack, tuple[int, ...]]:
    """Return the tables in increasing direction, and their array's shape."""
    chosen, decreasing = get_order(order), is_decreasing(direction)
    if hasattr(counts, "shape"):  # refuse before copying
        _check_shape(counts.shape)
    values = as_counts("counts", counts)
    _check_shape(values.shape)
    levels = range(values.shape[-2])
    stated = Shape.read(shape, peak, levels)
    words = "" if stated.is_chain else stated.words(list(map(str, levels)), decreasing)
    tables = stated.split(values.reshape(-1, *values.shape[-2:]))
    stack = Stack(chosen, stated, tables, shape_words=words)
    return stack.opposite if decreasing else stack, values.shape


def _check_shape(shape: tuple[int, ...]) -> None:
    check_table_shape("counts", shape)
    if shape[-2] * shape[-1] > MAX_ARRAY_CELLS:
        raise ValueError(
            f"counts has {shape[-2]:,} by {shape[-1]:,} cells a table, past the limit of "
            f"{MAX_ARRAY_CELLS:,}. Merge neighbouring levels."
        )
