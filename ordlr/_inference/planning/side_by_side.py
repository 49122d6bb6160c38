"""The size and power of many tests side by side, as in the papers' studies."""

from typing import Any

import numpy as np
from scipy import special

from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._inference.planning.arguments import as_probabilities
from ordlr._inference.planning.rejection import NAMED_TESTS, PlannedStudy, PlannedTest
from ordlr._inference.testing.statistics import DIVERGENCE_KINDS, G_SQUARED, WALD_KINDS, Statistic
from ordlr._math.divergence import PowerDivergence, format_lambda, get_divergences
from ordlr._math.orders.base import Order

_DALE_LIMIT = 0.35
BASELINES = {
    "g2": G_SQUARED,
    "x2": Statistic("S", PowerDivergence(1.0)),
}
_NO_GAIN = 1e-12


def compare(study: PlannedStudy, shares: Array, null: Array, sizes: Array) -> dict[str, Any]:
    """Return the columns of `compare_tests`, for a study that includes the baselines."""
    run, alpha = study.tests, study.alpha
    rates = {
        "size": study.rates(null, sizes),
        "power": study.rates(shares, sizes),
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
    least, most = dale_limits(alpha)
    columns["dale"] = (least <= columns["size"]) & (columns["size"] <= most)
    gain = columns["power"] - columns["size"]
    for name, baseline in BASELINES.items():
        reference = gain[run.index(baseline)]
        if reference <= _NO_GAIN:
            reference = np.nan
        columns[f"efficiency_{name}"] = (gain - reference) / reference
    return columns


def dale_limits(alpha: float) -> tuple[float, float]:
    """Return the sizes that Dale's criterion accepts as near `alpha`."""
    least, most = special.expit(special.logit(alpha) + np.array([-_DALE_LIMIT, _DALE_LIMIT]))
    return float(least), float(most)


def choose_tests(order: Order, statistics: list[str], lambdas: Any) -> list[PlannedTest]:
    """Return the tests that `statistics` and `lambdas` stand for."""
    tests: list[PlannedTest] = []
    divergences = get_divergences(lambdas)
    for kind in statistics:
        check_choice("Each of statistics", kind, DIVERGENCE_KINDS + WALD_KINDS + NAMED_TESTS)
        if kind in DIVERGENCE_KINDS:
            tests += [Statistic(kind, divergence) for divergence in divergences]
        else:
            tests.append(kind if kind in NAMED_TESTS else Statistic.choose(order, kind, 0))
    if not tests:
        raise ValueError(f"statistics={statistics!r} with lambdas={lambdas!r} names no test.")
    return list(dict.fromkeys(tests))


def null_rows(common: Any, shape: tuple[int, ...]) -> Any:
    """Return one distribution, repeated for every group."""
    if np.shape(common) not in (shape, shape[1:]):
        raise ValueError(f"null_probabilities must have shape {shape[1:]}; got {np.shape(common)}.")
    rows = as_probabilities("null_probabilities", np.broadcast_to(common, shape))
    if not np.allclose(rows, rows[0]):
        raise ValueError(f"null_probabilities must be the same in every group; got {common!r}.")
    return rows


def _lambda_of(test: PlannedTest) -> float:
    if (
        isinstance(test, str)
        or test.kind in WALD_KINDS
        or not isinstance(test.divergence, PowerDivergence)
    ):
        return np.nan
    return test.divergence.lambda_


def label(test: PlannedTest) -> str:
    """Return a test's short name."""
    if isinstance(test, str) or test.kind in WALD_KINDS:
        return str(test)
    lambda_ = _lambda_of(test)
    return f"{test.kind}({'phi' if np.isnan(lambda_) else format_lambda(lambda_)})"
