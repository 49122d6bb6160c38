"""The arguments of the planning functions, and their tests' size and power side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ordlr._common import checks
from ordlr._common.checks import check_choice
from ordlr._common.types import Array, Seed
from ordlr._inference.parallel import Workers
from ordlr._inference.planning.rejection import (
    ADAPTIVE,
    AUTOMATIC_TESTS,
    LINEAR_TESTS,
    NAMED_TESTS,
    PlannedStudy,
    PlannedTest,
)
from ordlr._inference.testing.adaptive import require_monotone
from ordlr._inference.testing.statistics import (
    CRESSIE_READ,
    DIVERGENCE_KINDS,
    G_SQUARED,
    WALD_KINDS,
    Statistic,
)
from ordlr._math.divergence import PowerDivergence, format_lambda, get_divergence, get_divergences
from ordlr._math.orders.base import Order
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import is_whole

_PRINTED_ERROR = 1e-3  # in the sum of probabilities that were rounded
_DALE_LIMIT = 0.35
BASELINES = {
    "g2": G_SQUARED,
    "x2": Statistic("S", PowerDivergence(1.0)),
}
_NO_GAIN = 1e-12


def make_study(
    order: Order,
    shape: Shape,
    tests: Sequence[PlannedTest],
    alpha: float,
    two_sided: bool,
    method: str,
    n_resamples: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool,
) -> PlannedStudy:
    """Check the arguments that the planning functions share."""
    is_linear = all(test in LINEAR_TESTS for test in tests)
    check_two_sided(two_sided, is_linear or any(test in AUTOMATIC_TESTS for test in tests))
    if ADAPTIVE in tests:
        require_monotone(shape)
    if shape.is_searched and any(test in LINEAR_TESTS for test in tests):
        raise ValueError(
            "The rank and score tests cannot be planned with an estimated peak. Give peak=, or "
            "leave them out: statistic='trend', or statistics=['trend', 'T', 'S', 'chi2']."
        )
    return PlannedStudy(
        order,
        shape,
        tuple(tests),
        checks.check_level("alpha", alpha),
        two_sided,
        checks.check_choice("method", method, ("auto", "exact", "simulation")),
        checks.check_integer("n_resamples", n_resamples),
        int(checks.make_generator(rng).integers(2**63)),
        Workers(n_jobs, progress),
    )


def choose_test(
    order: Order, statistic: object, lambda_: object, named: Sequence[str] = AUTOMATIC_TESTS
) -> PlannedTest:
    """Return the test that `statistic` and `lambda_` stand for, on arrays."""
    name = checks.check_choice("statistic", statistic, (*named, *DIVERGENCE_KINDS, *WALD_KINDS))
    if name not in named:
        return Statistic.choose(order, statistic, lambda_)
    if get_divergence(lambda_) != CRESSIE_READ.divergence:
        raise ValueError(
            f"statistic={name!r} takes no divergence; got lambda_={lambda_!r}. Leave "
            "lambda_ out, or use statistic='T'."
        )
    return name


def check_two_sided(two_sided: object, has_two_sides: bool) -> None:
    """Refuse a two-sided version of a test that has none."""
    if checks.check_flag("two_sided", two_sided) and not has_two_sides:
        raise ValueError(
            "two_sided=True needs statistic='trend' or 'adaptive', or in a plan 'ranks' or "
            "'scores'; the other tests are one-sided."
        )


def as_probabilities(name: str, probabilities: ArrayLike) -> Array:
    """Return an (I, J) array whose rows sum to one."""
    shares = checks.as_floats(name, probabilities)
    if shares.ndim != 2 or min(shares.shape) < 2:
        raise ValueError(
            f"{name} needs one row per group and one column per response, at least two of "
            f"each; got shape {shares.shape}. Write a binary rate p as the row [1 - p, p]."
        )
    invalid = ~((shares >= 0).all(axis=1) & (np.abs(shares.sum(axis=1) - 1) <= _PRINTED_ERROR))
    if invalid.any():
        raise ValueError(
            f"Each row of {name} must be non-negative and sum to 1; row "
            f"{invalid.argmax()} is {shares[invalid][0]}. Divide counts by their row totals."
        )
    normalised: Array = shares / shares.sum(axis=1, keepdims=True)
    return normalised


def as_group_sizes(nobs: ArrayLike, n_groups: int) -> Array:
    """Return one whole, positive size per group."""
    sizes = per_group("nobs", nobs, n_groups)
    if not is_whole(sizes):
        raise ValueError(f"nobs must be whole numbers; got {nobs!r}.")
    whole: Array = np.rint(sizes).astype(np.int64)
    return whole


def per_group(name: str, given: ArrayLike, n_groups: int) -> Array:
    """Return one positive number per group."""
    values = checks.as_floats(name, given)
    if values.shape not in ((), (n_groups,)) or not ((values > 0) & np.isfinite(values)).all():
        raise ValueError(
            f"{name} must be one positive number, or one for each of the {n_groups} "
            f"groups; got {given!r}."
        )
    return np.broadcast_to(values, n_groups).copy()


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
