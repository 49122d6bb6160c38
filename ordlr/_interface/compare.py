"""The size and power of many tests side by side, as in the papers' studies."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ordlr._inference.planning_arguments import as_group_sizes, as_probabilities, make_study
from ordlr._inference.rejection import CLASSICAL_TESTS, Test
from ordlr._inference.statistics import DIVERGENCE_KINDS, WALD_KINDS, Statistic
from ordlr._math.checks import check_choice, group_order
from ordlr._math.divergence import Lambda, PowerDivergence, format_lambda, get_divergences
from ordlr._math.orders import get_order
from ordlr._math.orders.base import Order
from ordlr._math.tables import ratio
from ordlr._math.types import Seed

_DALE_LIMIT = 0.35
_BASELINES = {
    "g2": Statistic("T", PowerDivergence(0.0)),
    "x2": Statistic("S", PowerDivergence(1.0)),
}


def compare_tests(
    probabilities: ArrayLike,
    nobs: ArrayLike,
    *,
    statistics: Iterable[str] = ("T", "S", "ranks", "chi2"),
    lambdas: Iterable[Lambda] = (0.0, 2 / 3, 1.0, 2.0),
    null_probabilities: ArrayLike | None = None,
    order: str = "likelihood_ratio",
    direction: str = "increasing",
    alpha: float = 0.05,
    method: str = "auto",
    n_resamples: int = 9999,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Compare the true size and the power of several asymptotic tests.

    All tests see the same tables. `plot_comparison` draws the result.

    Parameters
    ----------
    probabilities, nobs
        The alternative and the group sizes, as in `power`.
    statistics : iterable of str
        Any of "T", "S", "W", "H", "D", "ranks" (the one-sided rank test) and "chi2"
        (Pearson's test, which ignores the order).
    lambdas : iterable
        The divergences for T and S.
    null_probabilities : array_like, shape (J,), optional
        The common distribution at which size is found. By default, `probabilities`
        pooled over the groups.
    order, direction, alpha, method, n_resamples, rng, n_jobs, progress
        As in `power`.

    Returns
    -------
    DataFrame
        One row per test. After its `statistic` and `lambda` come `size` and `power`,
        each with its `_se` and with the share of tables in which the statistic was
        `_undefined`. `dale` tells whether the size is within 0.35 of `alpha` on the
        logit scale. `efficiency_g2` and `efficiency_x2` are the relative gain in power
        less size, over G-squared and over Bartholomew's X-squared.

    Examples
    --------
    >>> import ordlr
    >>> uniform = [[1 / 3] * 3] * 2
    >>> found = ordlr.compare_tests(uniform, [20, 4], statistics=["T"], lambdas=[0, 1])
    >>> found["size"].round(4).to_dict(), found["dale"].to_dict()
    ({'T(0)': 0.076, 'T(1)': 0.0463}, {'T(0)': False, 'T(1)': True})
    """
    chosen = get_order(order)
    tests = _choose_tests(chosen, statistics, lambdas)
    run = list(dict.fromkeys([*tests, *_BASELINES.values()]))
    study = make_study(chosen, run, alpha, method, n_resamples, rng, n_jobs, progress)
    shares = as_probabilities("probabilities", probabilities)
    sizes, turn = as_group_sizes(nobs, len(shares)), group_order(direction)
    common = sizes @ shares / sizes.sum() if null_probabilities is None else null_probabilities
    null = _null_rows(common, shares.shape)

    rates = {
        "size": study.rates(null, sizes[turn]),
        "power": study.rates(shares[turn], sizes[turn]),
    }
    columns: dict[str, Any] = {
        "statistic": [test if isinstance(test, str) else test.kind for test in run],
        "lambda": [_lambda_of(test) for test in run],
    }
    for name, found in rates.items():
        columns |= {
            name: found.rejected,
            f"{name}_se": found.se,
            f"{name}_undefined": found.undefined,
        }
    least, most = special.expit(special.logit(alpha) + np.array([-_DALE_LIMIT, _DALE_LIMIT]))
    columns["dale"] = (least <= columns["size"]) & (columns["size"] <= most)
    gain = columns["power"] - columns["size"]
    for name, baseline in _BASELINES.items():
        reference = gain[run.index(baseline)]
        columns[f"efficiency_{name}"] = ratio(
            gain - reference, reference * (reference > 1e-12), np.nan
        )
    frame = pd.DataFrame(columns, pd.Index([_label(test) for test in run], name="test")).head(
        len(tests)
    )
    frame.attrs["dale_limits"] = float(least), float(most)
    return frame


def _choose_tests(order: Order, statistics: Iterable[str], lambdas: Any) -> list[Test]:
    tests: list[Test] = []
    divergences = get_divergences(lambdas)
    for kind in [statistics] if isinstance(statistics, str) else statistics:
        check_choice("Each of statistics", kind, DIVERGENCE_KINDS + WALD_KINDS + CLASSICAL_TESTS)
        if kind in DIVERGENCE_KINDS:
            tests += [Statistic(kind, divergence) for divergence in divergences]
        else:
            tests.append(kind if kind in CLASSICAL_TESTS else Statistic.choose(order, kind, 0))
    if not tests:
        raise ValueError(f"statistics={statistics!r} with lambdas={lambdas!r} names no test.")
    return list(dict.fromkeys(tests))


def _null_rows(common: Any, shape: tuple[int, ...]) -> Any:
    if np.shape(common) not in (shape, shape[1:]):
        raise ValueError(f"null_probabilities must have shape {shape[1:]}; got {np.shape(common)}.")
    rows = as_probabilities("null_probabilities", np.broadcast_to(common, shape))
    if not np.allclose(rows, rows[0]):
        raise ValueError(f"null_probabilities must be the same in every group; got {common!r}.")
    return rows


def _lambda_of(test: Test) -> float:
    if (
        isinstance(test, str)
        or test.kind in WALD_KINDS
        or not isinstance(test.divergence, PowerDivergence)
    ):
        return np.nan
    return test.divergence.lambda_


def _label(test: Test) -> str:
    if isinstance(test, str) or test.kind in WALD_KINDS:
        return str(test)
    lambda_ = _lambda_of(test)
    return f"{test.kind}({'phi' if np.isnan(lambda_) else format_lambda(lambda_)})"
