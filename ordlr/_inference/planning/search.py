"""The search for a sample size."""

from collections.abc import Callable

from scipy import optimize, stats

from ordlr._inference.alternative import Saturated
from ordlr._inference.fitted_table import null_law_or_bound
from ordlr._inference.planning.rejection import Study
from ordlr._math.divergence import g_squared
from ordlr._math.laws.chibar import ChiBarSquared
from ordlr._math.tables import null_fit
from ordlr._math.types import Array

LARGEST_GROUP = 10**9


def smallest_size(suffices: Callable[[int], bool], guess: int) -> int:
    """Return a size that suffices while the one below does not, starting near `guess`."""
    too_few, enough, step = guess, guess, max(1, guess // 8)
    while not suffices(enough):
        too_few, enough, step = enough, enough + step, 2 * step
    while too_few and suffices(too_few):
        too_few, enough, step = max(0, too_few - step), too_few, 2 * step
    while enough - too_few > 1:
        middle = (enough + too_few) // 2
        too_few, enough = (too_few, middle) if suffices(middle) else (middle, enough)
    return enough


def first_guess(study: Study, expected: Array, target: float, direction: str) -> int:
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
    return max(1, int(min(needed / effect, LARGEST_GROUP)))
