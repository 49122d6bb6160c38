"""When an asymptotic p-value can be believed, judged from the margins.

The functions take expected counts of shape (..., S, I, J). An *inflation* is the fraction
by which G-squared exceeds its limit on average. It matters in proportion to the root of the
law's mean, so small excesses add up over many cells or strata.
"""

import numpy as np

from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.sampling.independent import NullLaw
from ordlr._math.tables import SMALL_EXPECTED, ratio
from ordlr._math.types import Array

# A p-value above this is no finding, so being too small cannot mislead.
NEAR_A_FINDING = 0.1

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

# T's size starts to drift at about 200 by 2 cells with expected counts of 6.
_CROWDED = 4.5
_HARMLESS_SHIFT, _HARMFUL_SHIFT = 0.07, 0.35  # in standard deviations of the law


def degrees(null: Array) -> Array:
    """Return each stratum's degrees of freedom."""
    rows, columns = (np.maximum(null.any(axis=a).sum(axis=-1) - 1, 0) for a in (-1, -2))
    return np.asarray(rows * columns)


def _comparable(null: Array) -> Array:
    """Return the expected counts, infinite where nothing is compared."""
    return np.where((null > 0) & (degrees(null) > 0)[..., None, None], null, np.inf)


def is_sparse(null: Array) -> Array:
    """Tell which tables have an expected count below 5."""
    return np.asarray(_comparable(null).min(axis=(-3, -2, -1)) < SMALL_EXPECTED * (1 - 1e-12))


def needs_conditioning(null: Array) -> Array:
    """Tell which tables have counts too small, or too many small ones, for the limit of T."""
    reciprocals, df = (1 / _comparable(null)).sum(axis=(-3, -2, -1)), degrees(null).sum(axis=-1)
    crowded = reciprocals > _CROWDED * np.sqrt(df)
    return np.asarray(
        is_sparse(null) | crowded | (_shift(strata_inflation(null), df / 2) > _HARMLESS_SHIFT)
    )


def cell_inflation(null: Array) -> Array:
    """Return the inflation from small cells, which peaks near 1 and vanishes below 0.3."""
    expected = _comparable(null)
    excess = np.minimum(1 / (6 * expected) + 1 / (6 * expected**2), 0.15) * (expected > 0.3)
    return ratio(excess.sum(axis=(-3, -2, -1)), degrees(null).sum(axis=-1))


def strata_inflation(null: Array) -> Array:
    """Return the inflation from estimating the margins of several small strata."""
    each = degrees(null)
    excess = (each / np.maximum(null.sum(axis=(-2, -1)) - 1, 1)).sum(axis=-1)
    return ratio(excess * (np.count_nonzero(each, axis=-1) > 2), each.sum(axis=-1))


def _shift(inflation: Array, mean: Array | float) -> Array:
    shift: Array = inflation * np.sqrt(np.divide(mean, 2.6))
    return shift


def inflates_deviance(fit: FittedTable) -> bool:
    """Tell whether small counts matter to a G-squared on all the degrees of freedom."""
    shift = _shift(cell_inflation(fit.expected), fit.alternative.dimension)
    return fit.is_sparse or bool(shift > _HARMLESS_SHIFT)


def deviance_misleads(fit: FittedTable, law: NullLaw, value: float) -> bool:
    """Tell whether they could account for the significance of such a G-squared."""
    inflation = np.maximum(cell_inflation(fit.expected), strata_inflation(fit.null))
    in_doubt = law.pvalue(value) <= NEAR_A_FINDING and law.pvalue(value / (1 + inflation)) > 0.005
    return bool(in_doubt and _shift(inflation, law.mean()) > _HARMFUL_SHIFT)


def permutations_are_emptier(fit: FittedTable) -> bool:
    """Tell whether shuffling would leave some groups with fewer filled cells than they have.

    A large group with rare events does that to small ones, and then they cannot show the
    misfit that chance gives them under the order.
    """
    null, fitted = (
        -np.expm1(-fit.sampling.effective(means)).sum(axis=-1) for means in (fit.null, fit.fitted)
    )
    return bool((fitted - null).clip(0).sum() > max(0.5, 0.05 * null.sum()))


def biases_association(fit: FittedTable) -> bool:
    """Tell whether small strata bias a smaller formula's association by some 7% or more."""
    sizes = fit.null.sum(axis=(1, 2))[degrees(fit.null) > 0]
    if fit.alternative.saturated or sizes.size < 5:
        return False
    return bool(np.average(1 / np.maximum(sizes - 1, 1), weights=sizes) >= 1 / 15)


def strata_mislead(fit: FittedTable, mean: float) -> bool:
    """Tell whether small strata spoil a test, whose law has this mean, unless it conditions."""
    return biases_association(fit) or bool(
        _shift(strata_inflation(fit.null), mean) > _HARMFUL_SHIFT
    )


def collapses(value: Array | float, g_squared: Array | float) -> Array:
    """Tell where a stray observation has cost a statistic half of G-squared or more."""
    return np.asarray(value < np.divide(g_squared, 2))


def misleading(
    null: Array, means: Array | float, values: tuple[Array, Array], pvalues: tuple[Array, Array]
) -> dict[str, Array]:
    """Return, by its reason, which tables' asymptotic p-values mislead.

    `values` and `pvalues` hold those of a statistic, then of G-squared, whose law it shares.
    """
    (value, g_squared), (pvalue, reference) = values, pvalues
    n_tiny = (_comparable(null) < 1).sum(axis=(-3, -2, -1))
    bolder = (reference > 10 * pvalue) & ((reference > 1e-3) | (value > 2 * g_squared))
    bolder |= (n_tiny >= 10) & (reference > 2 * pvalue)
    inflated = (_shift(cell_inflation(null), means) > _HARMFUL_SHIFT) & (reference < 2 * pvalue)
    return {
        f"A cell that the ordered fit nearly rules out has collapsed the statistic, so this "
        f"p-value is far too large. {USE_TREND}": collapses(value, g_squared)
        & (reference <= 0.05)
        & (pvalue > 10 * reference),
        (
            "With expected counts this small the asymptotic p-value can be far too small. "
            f"{USE_TREND}"
        ): (
            (pvalue <= NEAR_A_FINDING)
            & ((bolder & is_sparse(null)) | (inflated & (pvalue > 1e-12)))
        ),
    }


def small_counts(fit: FittedTable) -> str:
    """Say in what way the counts are small, for a table that needs conditioning."""
    kind = "Expected" if fit.sampling.independent else "Effective expected"
    if fit.is_sparse:
        return f"{kind} counts are as small as {fit.smallest_expected:.2g}"
    return f"{kind} counts are modest in very many cells"


def small_counts_note(fit: FittedTable) -> str:
    """Say that an asymptotic p-value is rough, if expected counts are small."""
    return f"{small_counts(fit)}, so the asymptotic p-value is rough." if fit.is_sparse else ""
