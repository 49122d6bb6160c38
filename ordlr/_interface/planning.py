"""The public planning functions: arguments in, and labelled results out."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ordlr._common import checks
from ordlr._common.cautions import ApproximationWarning, InputWarning, warn
from ordlr._common.types import Array, Seed
from ordlr._inference.planning.arguments import (
    BASELINES,
    as_group_sizes,
    as_probabilities,
    choose_test,
    choose_tests,
    compare,
    dale_limits,
    label,
    make_study,
    null_rows,
    per_group,
)
from ordlr._inference.planning.rejection import (
    ADAPTIVE,
    AUTOMATIC_TESTS,
    LINEAR_TESTS,
    TREND,
    PlannedStudy,
    Rates,
)
from ordlr._inference.planning.search import (
    LARGEST_GROUP,
    contradicts_order,
    first_guess,
    smallest_size,
)
from ordlr._inference.testing.statistics import pearson
from ordlr._input.tables.table import Variable
from ordlr._interface.display.figures import percent
from ordlr._interface.keywords import advises_on_keywords
from ordlr._interface.records.power_result import PowerResult, supposition
from ordlr._math.divergence import Lambda
from ordlr._math.orders import get_order
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import null_fit, tail_sums

# An asymptotic plan is doubted once this share of its tables would be tested another way.
_OFTEN = 0.25


_LARGEST_EXCESS = 1.2  # of a rank or score test's true size over its level
_NAMES = {
    TREND: "trend test",
    ADAPTIVE: "adaptive test",
    "ranks": "rank test",
    "scores": "score test",
}
_RATIO_ERROR = 1e-9  # so that rounding neither adds a subject nor tells equal rows apart


def shifted(probabilities: ArrayLike, odds_ratios: ArrayLike) -> Array:
    """Make the table to plan for, from a control's probabilities and cumulative odds ratios.

    Parameters
    ----------
    probabilities : array_like, shape (J,)
        The control's chance of each response, lowest first.
    odds_ratios : float or array_like
        For each further group, the factor on its odds of being above any cut.

    Returns
    -------
    ndarray, shape (1 + groups, J)
        The control's row, then one for each odds ratio. Pass it to `power` or `sample_size`.

    Examples
    --------
    >>> import ordlr
    >>> ordlr.shifted([0.5, 0.3, 0.2], 2).round(3)
    array([[0.5  , 0.3  , 0.2  ],
           [0.333, 0.333, 0.333]])
    """
    control = checks.as_floats("probabilities", probabilities)
    if control.ndim != 1 or control.size < 2:
        raise ValueError(
            "probabilities must be the control's one row, with at least two responses; got shape "
            f"{control.shape}. Write a binary rate p as [1 - p, p]."
        )
    control = as_probabilities("probabilities", [control, control])[0]
    ratios = np.atleast_1d(checks.as_floats("odds_ratios", odds_ratios))
    if ratios.ndim != 1 or not ratios.size or not (np.isfinite(ratios) & (ratios > 0)).all():
        raise ValueError(f"odds_ratios must be one or more positive numbers; got {odds_ratios!r}.")
    up_to = np.cumsum(control)[:-1]
    above = tail_sums(control)
    moved = up_to / (up_to + ratios[:, None] * above)
    return np.vstack([control, np.diff(moved, prepend=0.0, append=1.0).clip(0)])


@advises_on_keywords
def power(
    probabilities: ArrayLike,
    nobs: ArrayLike,
    *,
    order: str = "likelihood_ratio",
    direction: str = "increasing",
    shape: Any = "monotone",
    peak: int | None = None,
    two_sided: bool = False,
    statistic: str = "T",
    lambda_: Lambda = "cressie-read",
    alpha: float = 0.05,
    method: str = "auto",
    n_resamples: int = 9999,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> PowerResult:
    """Find the chance that a test of homogeneity rejects.

    Parameters
    ----------
    probabilities : array_like, shape (I, J)
        P(response given group). With equal rows the result is the test's true size.
    nobs : int or array_like, shape (I,)
        The size of every group, or of each.
    order, direction, shape, peak, two_sided, statistic, lambda_
        As in `order_test`. Plan with ``statistic="trend"``, the test that the summary
        reports, or with ``"adaptive"``. The others are asymptotic, and include ``"ranks"`` and
        ``"scores"``; those two can be two-sided as well. The scores are a frame's own labels where
        those are numbers, and are otherwise evenly spaced.
    alpha : float
        The nominal level.
    method : {"auto", "exact", "simulation"}
        ``"auto"`` lists every table if there are at most 200,000 and their weights
        are cheap to find, and otherwise simulates.
    n_resamples : int
        The number of simulated tables.
    rng : int, Generator or None
        The seed.
    n_jobs : int, optional
        The number of joblib workers. It never changes the result.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    PowerResult

    Warns
    -----
    ApproximationWarning
        If an asymptotic test is planned for counts too small to be judged by it.
    InputWarning
        If `probabilities` contradict the order.

    Examples
    --------
    >>> import ordlr
    >>> result = ordlr.power([[0.45, 0.55], [0.35, 0.65]], [40, 20], lambda_=0)
    >>> print(f"{result.power:.4f} {result.method}")
    0.2016 exact
    """
    shares = as_probabilities("probabilities", probabilities)
    turn = checks.group_order(direction)
    chosen = get_order(order)
    turned = _turned_shape(shape, peak, len(shares), direction)
    tests = [choose_test(chosen, statistic, lambda_, (*AUTOMATIC_TESTS, *LINEAR_TESTS))]
    study = make_study(
        chosen, turned, tests, alpha, two_sided, method, n_resamples, rng, n_jobs, progress
    )
    study = _with_own_scores(study, probabilities, direction)
    sizes = as_group_sizes(nobs, len(shares))
    return _plan(study, shares, sizes, direction, study.rates(shares[turn], sizes[turn]))


@advises_on_keywords
def sample_size(
    probabilities: ArrayLike,
    power: float = 0.8,
    *,
    ratio: ArrayLike | None = None,
    order: str = "likelihood_ratio",
    direction: str = "increasing",
    shape: Any = "monotone",
    peak: int | None = None,
    two_sided: bool = False,
    statistic: str = "T",
    lambda_: Lambda = "cressie-read",
    alpha: float = 0.05,
    method: str = "auto",
    n_resamples: int = 9999,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> PowerResult:
    """Find group sizes at which the homogeneity test reaches a given power.

    The result reaches the target, and one subject fewer in the smallest group (the
    others in proportion) does not. Power is not quite monotone for discrete data, and
    a simulated power has an error, so nearby sizes may fall on either side.

    Parameters
    ----------
    probabilities : array_like, shape (I, J)
        P(response given group).
    power : float
        The target, above `alpha`.
    ratio : array_like, shape (I,), optional
        Relative group sizes; equal by default.
    order, direction, shape, peak, two_sided, statistic, lambda_
        As in `ordlr.power`.
    alpha, method, n_resamples, rng, n_jobs, progress
        As in `ordlr.power`.

    Returns
    -------
    PowerResult
        With the size of each group in `nobs`, and the `power` reached.

    Examples
    --------
    >>> import ordlr
    >>> ordlr.sample_size([[0.7, 0.3], [0.3, 0.7]]).nobs
    array([17, 17])
    """
    shares = as_probabilities("probabilities", probabilities)
    turn = checks.group_order(direction)
    chosen = get_order(order)
    turned = _turned_shape(shape, peak, len(shares), direction)
    tests = [choose_test(chosen, statistic, lambda_, (*AUTOMATIC_TESTS, *LINEAR_TESTS))]
    study = make_study(
        chosen, turned, tests, alpha, two_sided, method, n_resamples, rng, n_jobs, progress
    )
    study = _with_own_scores(study, probabilities, direction)
    if checks.check_level("power", power) <= alpha:
        raise ValueError(f"power must be above alpha={alpha}; got {power!r}.")
    relative = per_group("ratio", 1 if ratio is None else ratio, len(shares))
    relative /= relative.min()

    def sizes_at(smallest: int) -> Array:
        return np.asarray(np.ceil(smallest * relative - _RATIO_ERROR), dtype=np.int64)

    @cache
    def at(smallest: int) -> Rates:
        if smallest > LARGEST_GROUP:
            raise ValueError(
                f"power={power} is out of reach with groups of up to {LARGEST_GROUP:,}. "
                "Check that probabilities differ and that the statistic is defined."
            )
        return study.rates(shares[turn], sizes_at(smallest)[turn])

    guess = first_guess(study, (shares * relative[:, None])[turn], power, direction)
    found = smallest_size(lambda size: at(size).rejected[0] >= power, guess)
    return _plan(study, shares, sizes_at(found), direction, at(found))


@advises_on_keywords
def compare_tests(
    probabilities: ArrayLike,
    nobs: ArrayLike,
    *,
    statistics: Iterable[str] = ("T", "S", "ranks", "chi2"),
    statistic: str | None = None,
    lambdas: Iterable[Lambda] = (0.0, 2 / 3, 1.0, 2.0),
    null_probabilities: ArrayLike | None = None,
    order: str = "likelihood_ratio",
    direction: str = "increasing",
    shape: Any = "monotone",
    peak: int | None = None,
    two_sided: bool = False,
    alpha: float = 0.05,
    method: str = "auto",
    n_resamples: int = 9999,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Compare the true size and the power of several tests.

    All tests see the same tables. `plot_comparison` draws the result.

    Parameters
    ----------
    probabilities, nobs
        The alternative and the group sizes, as in `power`.
    statistics : iterable of str
        Any of "trend" (the summary's test), "adaptive", and the asymptotic "T", "S", "W", "H", "D",
        "ranks", "scores" and "chi2" (Pearson's test, which ignores the order).
    statistic : str, optional
        One more of them, such as "trend", to put first.
    lambdas : iterable
        The divergences for T and S.
    null_probabilities : array_like, shape (J,), optional
        The common distribution at which size is found. By default, `probabilities`
        pooled over the groups.
    order, direction, shape, peak, alpha, method, n_resamples, rng, n_jobs, progress
        As in `power`.
    two_sided : bool
        Whether the "trend" and "adaptive" tests are two-sided. So are "ranks" and "scores", unless
        "trend" is among the tests. "chi2" has no direction, and the others are one-sided.

    Returns
    -------
    DataFrame
        One row per test. After its `statistic` and `lambda` come `size` and `power`,
        each with its `_se` and with the share of tables in which the statistic was
        `_undefined`. `dale` tells whether the size is within 0.35 of `alpha` on the
        logit scale. `efficiency_g2` and `efficiency_x2` are the relative gain in power
        less size, over G-squared and over Bartholomew's X-squared.

    References
    ----------
    Martín, Mata and Pardo. Phi-divergence statistics for the likelihood ratio order: an approach
    based on log-linear models.

    Martín, Mata and Pardo. Comparing two treatments in terms of the likelihood ratio order.

    Examples
    --------
    >>> import ordlr
    >>> uniform = [[1 / 3] * 3] * 2
    >>> found = ordlr.compare_tests(uniform, [20, 4], statistics=["T"], lambdas=[0, 1])
    >>> found["size"].round(4).to_dict(), found["dale"].to_dict()
    ({'T(0)': 0.076, 'T(1)': 0.0463}, {'T(0)': False, 'T(1)': True})
    """
    shares = as_probabilities("probabilities", probabilities)
    turn = checks.group_order(direction)
    chosen = get_order(order)
    turned = _turned_shape(shape, peak, len(shares), direction)
    asked = [statistics] if isinstance(statistics, str) else list(statistics)
    tests = choose_tests(chosen, asked if statistic is None else [statistic, *asked], lambdas)
    run = list(dict.fromkeys([*tests, *BASELINES.values()]))
    study = make_study(
        chosen, turned, run, alpha, two_sided, method, n_resamples, rng, n_jobs, progress
    )
    study = _with_own_scores(study, probabilities, direction)
    sizes = as_group_sizes(nobs, len(shares))
    null = study.null_rows(shares[turn], sizes[turn])
    if null_probabilities is not None:
        null = null_rows(null_probabilities, shares.shape)
    columns = compare(study, shares[turn], null, sizes[turn])
    index = pd.Index([label(test) for test in run], name="test")
    frame = pd.DataFrame(columns, index).head(len(tests))
    frame.attrs["dale_limits"] = dale_limits(alpha)
    return frame


def contrast_power(probabilities: ArrayLike, nobs: ArrayLike, *, alpha: float = 0.05) -> float:
    """Find the chance that some two-sided contrast is significant, in large samples.

    This is Sverdrup's Theorem 4 (v): a noncentral chi-squared tail, with Pearson's
    X-squared of the expected table as noncentrality. It covers all contrasts, so any
    one family has less power.

    Parameters
    ----------
    probabilities, nobs, alpha
        As in `ordlr.power`.

    Returns
    -------
    float

    References
    ----------
    Sverdrup (1984). The method of multiple comparison by a delta-method and its relationship to the
    likelihood ratio test.

    Examples
    --------
    >>> import ordlr
    >>> print(f"{ordlr.contrast_power([[0.5, 0.5], [0.5, 0.5]], 40):.2f}")
    0.05
    """
    checks.check_level("alpha", alpha)
    shares = as_probabilities("probabilities", probabilities)
    expected = (shares * per_group("nobs", nobs, len(shares))[:, None])[None]
    df = (len(shares) - 1) * (np.count_nonzero(shares.any(axis=0)) - 1)
    if df == 0:
        return 0.0
    noncentrality = pearson(expected, null_fit(expected))
    return float(stats.ncx2.sf(stats.chi2.isf(alpha, df), df, noncentrality))


def _with_own_scores(study: PlannedStudy, probabilities: Any, direction: str) -> PlannedStudy:
    """Score a frame's rows and columns by their labels, as `test_scores` will score the data."""
    if not isinstance(probabilities, pd.DataFrame):
        return study
    by_group, by_response = (Variable("", tuple(axis)).values for axis in probabilities.axes)
    if by_group is not None and checks.is_decreasing(direction):
        by_group = -by_group[::-1]
    return replace(study, scores=(by_group, by_response))


def _turned_shape(shape: Any, peak: Any, n_groups: int, direction: str) -> Shape:
    stated = Shape.read(shape, peak, range(n_groups))
    return stated.mirrored() if checks.is_decreasing(direction) else stated


def _plan(
    study: PlannedStudy, shares: Array, sizes: Array, direction: str, rates: Rates
) -> PowerResult:
    """Add the true size to a power, and warn of a plan that will not hold."""
    turn = checks.group_order(direction)
    (test,) = study.tests
    null = study.null_rows(shares[turn], sizes[turn])
    under_null = rates
    if not np.allclose(null, shares[turn], rtol=_RATIO_ERROR, atol=0):
        under_null = study.rates(null, sizes[turn])
        uses_the_order = test not in (ADAPTIVE, *LINEAR_TESTS)
        if uses_the_order and contradicts_order(study, (shares * sizes[:, None])[turn]):
            warn(
                f"probabilities contradict the {direction} {study.order.title}, so this test "
                "would miss part of the effect. Check the order of the rows, or plan "
                "with another order=, direction= or shape=.",
                InputWarning,
            )
        warn(_small_counts_caution(study, rates, under_null), ApproximationWarning)
    name = _NAMES[test] if isinstance(test, str) else f"test by {test}"
    if test == "ranks":
        name = f"{'Wilcoxon' if len(shares) == 2 else 'Jonckheere-Terpstra'} {name}"
    sides = "two" if study.two_sided else "one"
    words = f"the {sides}-sided {name} at the {percent(study.alpha)} level"
    power, se, undefined = (float(values[0]) for values in rates[:3])
    size = float(under_null.rejected[0])
    return PowerResult(power, se, rates.method, sizes, undefined, size, words, supposition(shares))


def _small_counts_caution(study: PlannedStudy, rates: Rates, under_null: Rates) -> str:
    (test,) = study.tests
    size = under_null.rejected[0]
    if test in AUTOMATIC_TESTS or rates.small <= _OFTEN:
        return ""
    # A few small cells do not trouble a statistic with one degree of freedom.
    if test in LINEAR_TESTS and size - 2 * under_null.se[0] <= _LARGEST_EXCESS * study.alpha:
        return ""
    return (
        f"In {rates.small:.0%} of such studies the counts are too small for this asymptotic test, "
        f"whose true size is {size:.3f}. The summary would use another, with another power. Plan "
        "with statistic='trend'."
    )
