"""Power and sample size."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from ordlr._inference.analysis import null_law_or_bound
from ordlr._inference.planning_arguments import (
    as_group_sizes,
    as_probabilities,
    make_study,
    per_group,
)
from ordlr._inference.rejection import Rates, Study
from ordlr._inference.statistics import Statistic, pearson
from ordlr._inference.structure import Saturated
from ordlr._math import checks
from ordlr._math.chibar import ChiBarSquared
from ordlr._math.divergence import Lambda, g_squared
from ordlr._math.orders import get_order
from ordlr._math.tables import null_fit
from ordlr._math.types import Array, Seed

_LARGEST_GROUP = 10**9


@dataclass(frozen=True, eq=False)
class PowerResult:
    """The power of a design.

    Attributes
    ----------
    power : float
        The chance of rejecting homogeneity.
    se : float
        Its simulation standard error, which is 0 when exact.
    method : str
        ``"exact"`` or ``"simulation"``.
    nobs : ndarray
        The size of each group.
    undefined : float
        The chance that the statistic is undefined, which counts as not rejecting.
    """

    power: float
    se: float
    method: str
    nobs: Array
    undefined: float


def power(
    probabilities: ArrayLike,
    nobs: ArrayLike,
    *,
    order: str = "likelihood_ratio",
    direction: str = "increasing",
    statistic: str = "T",
    lambda_: Lambda = "cressie-read",
    alpha: float = 0.05,
    method: str = "auto",
    n_resamples: int = 9999,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> PowerResult:
    """Find the chance that the asymptotic homogeneity test rejects.

    Parameters
    ----------
    probabilities : array_like, shape (I, J)
        P(response given group). With equal rows the result is the test's true size.
    nobs : int or array_like, shape (I,)
        The size of every group, or of each.
    order, direction, statistic, lambda_
        As in `order_test`.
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

    Examples
    --------
    >>> import ordlr
    >>> result = ordlr.power([[0.45, 0.55], [0.35, 0.65]], [40, 20], lambda_=0)
    >>> print(f"{result.power:.4f} {result.method}")
    0.2016 exact
    """
    chosen = get_order(order)
    tests = [Statistic.choose(chosen, statistic, lambda_)]
    study = make_study(chosen, tests, alpha, method, n_resamples, rng, n_jobs, progress)
    shares = as_probabilities("probabilities", probabilities)
    sizes, turn = as_group_sizes(nobs, len(shares)), checks.group_order(direction)
    return _power_result(study.rates(shares[turn], sizes[turn]), sizes)


def sample_size(
    probabilities: ArrayLike,
    power: float = 0.8,
    *,
    ratio: ArrayLike | None = None,
    order: str = "likelihood_ratio",
    direction: str = "increasing",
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
    order, direction, statistic, lambda_, alpha, method, n_resamples, rng, n_jobs, progress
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
    chosen = get_order(order)
    tests = [Statistic.choose(chosen, statistic, lambda_)]
    study = make_study(chosen, tests, alpha, method, n_resamples, rng, n_jobs, progress)
    if checks.check_level("power", power) <= alpha:
        raise ValueError(f"power must be above alpha={alpha}; got {power!r}.")
    shares, turn = as_probabilities("probabilities", probabilities), checks.group_order(direction)
    relative = per_group("ratio", 1 if ratio is None else ratio, len(shares))
    relative /= relative.min()

    @cache
    def at(smallest: int) -> PowerResult:
        if smallest > _LARGEST_GROUP:
            raise ValueError(
                f"power={power} is out of reach with groups of up to {_LARGEST_GROUP:,}. "
                "Check that probabilities differ and that the statistic is defined."
            )
        sizes = np.ceil(smallest * relative - 1e-9).astype(np.int64)
        return _power_result(study.rates(shares[turn], sizes[turn]), sizes)

    enough = _first_guess(study, (shares * relative[:, None])[turn], power, direction)
    too_few, step = enough, max(1, enough // 8)
    while at(enough).power < power:
        too_few, enough, step = enough, enough + step, 2 * step
    while too_few and at(too_few).power >= power:
        too_few, enough, step = max(0, too_few - step), too_few, 2 * step
    while enough - too_few > 1:
        middle = (enough + too_few) // 2
        too_few, enough = (middle, enough) if at(middle).power < power else (too_few, middle)
    return at(enough)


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


def _power_result(rates: Rates, sizes: Array) -> PowerResult:
    rejected, se, undefined = (float(values[0]) for values in rates[:3])
    return PowerResult(rejected, se, rates.method, sizes, undefined)


def _first_guess(study: Study, expected: Array, target: float, direction: str) -> int:
    """Guess the multiple of `expected` that is needed, from a noncentral chi-squared."""
    fitted = study.order.fit(expected[None]).fitted[0]
    effect = g_squared(fitted, null_fit(expected))
    if not effect > 0:
        raise ValueError(
            f"probabilities show no {direction} shift, so no sample size reaches "
            f"power={target}. Check the order of the rows, and direction."
        )
    law = null_law_or_bound(Saturated(study.order, expected[None]))
    critical, df = (
        max(law.isf(study.alpha), 1.0),
        max(1.0, ChiBarSquared(law).mean()),
    )
    needed = optimize.minimize_scalar(
        lambda shift: abs(stats.ncx2.sf(critical, df, shift) - target),
        bounds=(0, 4 * critical + 40),
    ).x
    return max(1, int(min(needed / effect, _LARGEST_GROUP)))
