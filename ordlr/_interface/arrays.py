"""Fits and tests of plain arrays: one table, or a stack of any shape."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ordlr._inference.alternative import Saturated
from ordlr._inference.fitted_table import (
    NOT_CONVERGED,
    null_law_or_bound,
    warn_if_fractional,
    warn_not_converged,
)
from ordlr._inference.hypothesis_test import LAW_NOTES, HypothesisTest, asymptotic_test, join_notes
from ordlr._inference.testing.asymptotic import homogeneity_heading
from ordlr._inference.testing.stack_laws import local_pvalues
from ordlr._inference.testing.statistics import Statistic
from ordlr._math.checks import as_counts, check_table_shape, group_order
from ordlr._math.divergence import Lambda
from ordlr._math.orders import get_order
from ordlr._math.tables import null_fit, row_shares
from ordlr._math.types import Array

MAX_ARRAY_CELLS = 100_000


def fit_order(
    counts: ArrayLike, order: str = "likelihood_ratio", direction: str = "increasing"
) -> Array:
    """Fit one table, or each table of a stack, under a stochastic order.

    Parameters
    ----------
    counts : array_like, shape (..., I, J)
        Groups in rows and responses in columns, at most 100,000 cells a table.
    order : {"likelihood_ratio", "hazard_rate", "uniform", "stochastic"}
        ``"uniform"`` is another name for ``"hazard_rate"``.
    direction : {"increasing", "decreasing"}
        Whether later groups have larger or smaller responses.

    Returns
    -------
    ndarray, shape (..., I, J)
        The maximum likelihood estimate of P(response given group). An empty group is
        NaN. So is a table that misses the optimality check, with a
        ``ConvergenceWarning``.

    Examples
    --------
    >>> import ordlr
    >>> ordlr.fit_order([[6, 4], [8, 2], [1, 9]])
    array([[0.7, 0.3],
           [0.7, 0.3],
           [0.1, 0.9]])
    """
    chosen = get_order(order)
    stack, shape = _increasing_stack(counts, direction)
    fitted, converged = chosen.fit(stack)
    probabilities = row_shares(fitted, empty=np.nan)
    probabilities[~converged] = np.nan
    warn_not_converged(int(np.sum(~converged)), "their probabilities are NaN")
    return np.ascontiguousarray(probabilities[:, group_order(direction)]).reshape(shape)


def order_test(
    counts: ArrayLike,
    order: str = "likelihood_ratio",
    direction: str = "increasing",
    *,
    statistic: str = "T",
    lambda_: Lambda = "cressie-read",
) -> HypothesisTest:
    """Test homogeneity against an order, in one table or in each table of a stack.

    Parameters
    ----------
    counts, order, direction
        As in `fit_order`. Leading axes hold separate tables, not strata.
    statistic, lambda_
        As in `OrderedLoglinearResults.test_homogeneity`.

    Returns
    -------
    HypothesisTest
        With one asymptotic `statistic` and `pvalue` per table. Each table has the law
        of its own margins. One with nothing to compare has statistic 0 and p-value 1.

    Examples
    --------
    >>> import ordlr
    >>> statistic, pvalue = ordlr.order_test([[11, 8, 8, 5], [6, 4, 10, 12]])
    >>> print(f"{statistic:.4f} {pvalue:.4f}")
    5.9261 0.0238
    """
    chosen = get_order(order)
    measure = Statistic.choose(chosen, statistic, lambda_)
    stack, shape = _increasing_stack(counts, direction)
    warn_if_fractional(stack)
    fitted, converged = chosen.fit(stack)
    values = measure(stack[:, None], fitted[:, None], null_fit(stack)[:, None])
    notes = [measure.why_undefined] if np.isnan(values[converged]).any() else []
    if not converged.all():
        values[~converged] = np.nan
        notes.append(NOT_CONVERGED)
        warn_not_converged(int(np.sum(~converged)), "their tests are NaN")
    heading = homogeneity_heading(chosen, direction, measure)
    if len(shape) == 2:
        law = null_law_or_bound(Saturated(chosen, stack))
        return asymptotic_test(heading, values[0], law, *notes)
    pvalues, errors, methods = local_pvalues(chosen, stack, values[None])
    return HypothesisTest(
        heading,
        values.reshape(shape[:-2]),
        pvalues.reshape(shape[:-2]),
        errors.reshape(shape[:-2]),
        note=join_notes(*notes, *(LAW_NOTES[method] for method in sorted(methods))),
    )


def _increasing_stack(counts: Any, direction: str) -> tuple[Array, tuple[int, ...]]:
    turn = group_order(direction)
    if hasattr(counts, "shape"):  # refuse before copying
        _check_shape(counts.shape)
    values = as_counts("counts", counts)
    _check_shape(values.shape)
    stack = values.reshape(-1, *values.shape[-2:])
    return np.ascontiguousarray(stack[:, turn]), values.shape


def _check_shape(shape: tuple[int, ...]) -> None:
    check_table_shape("counts", shape)
    if shape[-2] * shape[-1] > MAX_ARRAY_CELLS:
        raise ValueError(
            f"counts has {shape[-2]:,} by {shape[-1]:,} cells a table, past the limit of "
            f"{MAX_ARRAY_CELLS:,}. Merge neighbouring levels."
        )
