"""When an asymptotic p-value can be believed, judged from the margins.

The functions take expected counts of shape (..., S, I, J). An *inflation* is the fraction
by which G-squared exceeds its limit on average. It matters in proportion to the root of the
law's mean, so small excesses add up over many cells or strata.
"""

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.sampling.base import NullLaw
from ordlr._math.tables import live_sizes, mid_ranks, ratio, row_shares
from ordlr._math.ties import TIE

USE_TREND = "Use test_trend(), or statistic='trend' on arrays."
SMALL_STRATA = (
    "The strata are so small that estimating each one's margins inflates the statistic, and "
    "this p-value can be far too small. Use test_trend() or test_pooled()."
)
BIASED_ASSOCIATION = (
    "The strata are so small that the fitted association is biased away from 1; in matched "
    "pairs an odds ratio is squared. Use test_pooled(), effect_sizes('odds_ratio') and "
    "contrasts(pooled=True), which condition on the strata."
)
_COLLAPSED = (
    "An observation in a cell that the order nearly rules out has shrunk the statistic, so this "
    f"p-value is far too large. {USE_TREND}"
)
_TOO_BOLD = (
    f"With expected counts this small the asymptotic p-value can be far too small. {USE_TREND}"
)

# These describe the laws, and decide nothing. A chi-bar-squared variance is about this many
# times its mean.
_VARIANCE_OVER_MEAN = 2.6
# A Poisson cell's term of G-squared has a mean of at most 1.15, and under 1 below this count.
_PEAK_EXCESS, _NO_EXCESS_BELOW = 0.15, 0.3
# By Edgeworth's series, one-sided T gains this share of its mean for each unit of skewness.
_INFLATION_BY_SKEWNESS = 0.18
_NO_SKEWNESS = 1e-4  # below which the gamma tail is the normal one


def degrees(null: Array) -> Array:
    """Return each stratum's degrees of freedom."""
    n_groups, n_responses = live_sizes(null)
    return np.asarray(np.maximum(n_groups - 1, 0) * np.maximum(n_responses - 1, 0))


def _comparable(null: Array) -> Array:
    """Return the expected counts, infinite where nothing is compared."""
    return np.where((null > 0) & (degrees(null) > 0)[..., None, None], null, np.inf)


def smallest_expected(null: Array) -> Array:
    """Return each table's smallest expected count, among the cells that are compared."""
    return np.asarray(_comparable(null).min(axis=(-3, -2, -1)))


def is_sparse(null: Array, least: float | None = None) -> Array:
    """Tell which tables have an expected count below the `least`, which is by default Cochran's."""
    return np.asarray(smallest_expected(null) < (least or thresholds.SMALL_EXPECTED) * (1 - TIE))


def needs_conditioning(null: Array) -> Array:
    """Tell which tables have counts, or strata, too small for the limit of T."""
    return np.asarray(is_sparse(null) | strata_need_conditioning(null))


def strata_need_conditioning(null: Array) -> Array:
    """Tell which tables have so many strata that the small error of each one's law adds up."""
    each = degrees(null)
    total = each.sum(axis=-1)
    has_several = np.count_nonzero(each, axis=-1) >= thresholds.SEVERAL_STRATA
    if not has_several.any():
        return np.asarray(has_several)
    skewness = ratio((each * _trend_skewness(null)).sum(axis=-1), total)
    inflation = strata_inflation(null) + _INFLATION_BY_SKEWNESS * skewness
    return np.asarray(has_several & (_shift(inflation, total / 2) > thresholds.HARMLESS_SHIFT))


def _trend_skewness(null: Array) -> Array:
    """Return the size of the skewness of each stratum's rank statistic."""
    skewness = ratio(np.ones(1), np.sqrt(null.sum(axis=(-2, -1))))
    for totals in (null.sum(axis=-1), null.sum(axis=-2)):
        shares = row_shares(totals)
        ranks = mid_ranks(totals)
        variance, third_moment = ((shares * ranks**power).sum(axis=-1) for power in (2, 3))
        skewness = skewness * ratio(np.abs(third_moment), variance**1.5)
    return skewness


def cell_inflation(null: Array) -> Array:
    """Return the inflation from small cells, by the series for a Poisson count.

    A cell of mean m adds 1 + 1 / (6 m) + 1 / (6 m ** 2) to G-squared on average, where its limit
    is 1. The first term is that of Williams' (1976) correction.
    """
    expected = _comparable(null)
    excess = np.minimum(1 / (6 * expected) + 1 / (6 * expected**2), _PEAK_EXCESS)
    excess = np.where(expected > _NO_EXCESS_BELOW, excess, 0.0)
    return ratio(excess.sum(axis=(-3, -2, -1)), degrees(null).sum(axis=-1))


def strata_inflation(null: Array) -> Array:
    """Return the inflation from estimating the margins of each stratum, if there are several."""
    each = degrees(null)
    excess = (each / np.maximum(null.sum(axis=(-2, -1)) - 1, 1)).sum(axis=-1)
    has_several = np.count_nonzero(each, axis=-1) >= thresholds.SEVERAL_STRATA
    return ratio(np.where(has_several, excess, 0.0), each.sum(axis=-1))


def _shift(inflation: Array, mean: Array | float) -> Array:
    """Return an inflation in standard deviations of a law with this mean."""
    shift: Array = inflation * np.sqrt(np.divide(mean, _VARIANCE_OVER_MEAN))
    return shift


def inflates_deviance(fit: FittedTable) -> bool:
    """Tell whether small counts matter to a G-squared on all the degrees of freedom."""
    shift = _shift(cell_inflation(fit.expected), fit.alternative.dimension)
    return bool(is_sparse(fit.expected) or shift > thresholds.HARMLESS_SHIFT)


def deviance_misleads(fit: FittedTable, law: NullLaw, value: float) -> bool:
    """Tell whether they could account for the significance of such a G-squared."""
    inflation = np.maximum(cell_inflation(fit.expected), strata_inflation(fit.null))
    return bool(
        law.pvalue(value) <= thresholds.NEAR_A_FINDING
        and law.pvalue(value / (1 + inflation)) > thresholds.PLAIN_FINDING
        and _shift(inflation, law.mean()) > thresholds.HARMFUL_SHIFT
    )


def permutations_are_emptier(fit: FittedTable) -> bool:
    """Tell whether shuffling would leave some groups with fewer filled cells than they have.

    A large group with rare events does that to small ones, and then they cannot show the
    misfit that chance gives them under the order.
    """
    shuffled = _filled_cells(fit.sampling.effective(fit.null))
    ordered = _filled_cells(fit.sampling.effective(fit.fitted))
    emptied = np.maximum(ordered - shuffled, 0).sum()
    return bool(emptied > thresholds.EMPTIED_CELLS * shuffled.sum())


def _filled_cells(means: Array) -> Array:
    """Return how many of each group's cells are expected to hold an observation."""
    return np.asarray(-np.expm1(-means).sum(axis=-1))


def association_bias(null: Array) -> Array:
    """Return the share by which fitting each stratum's margins inflates a log odds ratio."""
    sizes = np.where(degrees(null) > 0, null.sum(axis=(-2, -1)), 0.0)
    return ratio((sizes / np.maximum(sizes - 1, 1)).sum(axis=-1), sizes.sum(axis=-1))


def strata_bias_association(null: Array) -> Array:
    """Tell which tables have strata small enough to bias an association that they share."""
    has_several = np.count_nonzero(degrees(null), axis=-1) >= thresholds.SEVERAL_STRATA
    return np.asarray(has_several & (association_bias(null) >= thresholds.BIASED_ASSOCIATION))


def biases_association(fit: FittedTable) -> bool:
    """Tell whether small strata bias a smaller formula's association."""
    return not fit.alternative.saturated and bool(strata_bias_association(fit.null))


def strata_mislead(fit: FittedTable, mean: float) -> bool:
    """Tell whether small strata spoil a test, whose law has this mean, unless it conditions."""
    shift = _shift(strata_inflation(fit.null), mean)
    return biases_association(fit) or bool(shift > thresholds.HARMFUL_SHIFT)


def collapses(value: Array | float, g_squared: Array | float) -> Array:
    """Tell where a stray observation has cost a statistic much of G-squared."""
    return np.asarray(value < thresholds.COLLAPSED * np.asarray(g_squared))


def in_the_far_tail(pvalue: Array | float, second: Array | float) -> Array:
    """Return a large-sample p-value, but below `PLAIN_FINDING` no less than a `second` one.

    An approximation that is good at 5% can be several times too small at 0.001%, where a table of
    thousands of outcomes needs it. P-values above that level keep their published values.
    """
    just_above = np.nextafter(thresholds.PLAIN_FINDING, 1)  # so that the level itself is guarded
    return np.asarray(np.maximum(pvalue, np.fmin(second, just_above)))


def allowing_for_skewness(pvalue: float, influence: Array, fit: FittedTable) -> float:
    """Guard the tail of the most skewed of some (..., S, I, J) sums, by a gamma tail."""
    expected = fit.expected
    variance, third = ((expected * influence**power).sum(axis=(-3, -2, -1)) for power in (2, 3))
    skewness = float(ratio(third, variance**1.5).max())
    if not (0 < pvalue < thresholds.NEAR_A_FINDING and skewness > _NO_SKEWNESS):
        return pvalue
    shape = 4 / skewness**2
    tail = special.gammaincc(shape, shape - special.ndtri(pvalue) * np.sqrt(shape))
    return float(at_least_skewed(pvalue, tail, fit.sampling.is_independent))


def guarded_below(is_independent: bool) -> float:
    """Return the p-value below which skewness is allowed for.

    Independent subjects need it only far out, since they are permuted if the skewness is large.
    """
    return thresholds.PLAIN_FINDING if is_independent else thresholds.NEAR_A_FINDING


def at_least_skewed(pvalue: Array | float, skewed: Array | float, is_independent: bool) -> Array:
    """Raise a normal p-value toward the `skewed` one, unless the two are harmlessly close."""
    least = skewed / thresholds.HARMLESS_FACTOR
    return in_the_far_tail(pvalue, least) if is_independent else np.maximum(pvalue, least)


def has_few_changes(fit: FittedTable) -> bool:
    """Tell whether the data are pairs, of which too few changed for a normal law.

    Those that changed are the subjects of a paired test, and n of them have a Lyapunov's ratio of
    1 over the root of n.
    """
    square = fit.sampling.pair_counts()
    if square is None:
        return False
    return bool((square.sum() - square.trace()) * thresholds.ROUGH_NORMAL**2 < 1)


def misleading(
    null: Array, means: Array | float, values: tuple[Array, Array], pvalues: tuple[Array, Array]
) -> dict[str, Array]:
    """Return, by its reason, which tables' asymptotic p-values mislead.

    `values` and `pvalues` hold those of a statistic, then of G-squared, whose law it shares.
    """
    (value, g_squared), (pvalue, reference) = values, pvalues
    hides_a_finding = (
        collapses(value, g_squared)
        & (reference <= thresholds.NEAR_A_FINDING)
        & (pvalue > thresholds.FAR_APART * reference)
    )
    # The reverse of a collapse matters even when G-squared is a plain finding too.
    gap_matters = (reference > thresholds.PLAIN_FINDING) | collapses(g_squared, value)
    is_far_bolder = is_sparse(null) & (reference > thresholds.FAR_APART * pvalue) & gap_matters
    # Small cells inflate G-squared too, or leave it a fair check of a bolder statistic.
    is_bolder = reference > thresholds.SOMEWHAT_APART * pvalue
    is_inflated = _shift(cell_inflation(null), means) > thresholds.HARMFUL_SHIFT
    has_tiny_cells = (_comparable(null) < 1).sum(axis=(-3, -2, -1)) >= thresholds.MANY_TINY_CELLS
    is_off = np.where(is_bolder, has_tiny_cells, is_inflated & (pvalue > thresholds.BEYOND_DOUBT))
    too_bold = (pvalue <= thresholds.NEAR_A_FINDING) & (is_far_bolder | is_off)
    return {_COLLAPSED: hides_a_finding, _TOO_BOLD: too_bold}


def small_counts(fit: FittedTable) -> str:
    """Say in what way the counts are small, for a table that needs conditioning."""
    name = fit.sampling.expected_counts_name
    if is_sparse(fit.expected):
        return f"{name} are as small as {smallest_expected(fit.expected):.2g}"
    return f"{name} are modest in many strata"


def small_counts_note(fit: FittedTable) -> str:
    """Say that an asymptotic p-value is rough, if expected counts are small."""
    if not is_sparse(fit.expected):
        return ""
    return f"{small_counts(fit)}, so the asymptotic p-value is rough."
