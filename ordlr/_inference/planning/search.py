"""The search for a sample size, and the check of what it aims at."""

from collections.abc import Callable

from scipy import optimize, stats

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.fitted_table import null_law_or_bound
from ordlr._inference.planning.rejection import PlannedStudy
from ordlr._inference.testing.stacks import Stack
from ordlr._inference.testing.statistics import G_SQUARED, unordered_g_squared

LARGEST_GROUP = 10**9
_SOLVER_MISFIT = 1e-9  # of G-squared for each subject, which a solver may leave


def smallest_size(suffices: Callable[[int], bool], guess: int) -> int:
    """Return a size that suffices while the one below does not, starting near `guess`."""
    too_few = guess
    enough = guess
    step = max(1, guess // 8)
    while not suffices(enough):
        too_few = enough
        enough = enough + step
        step = 2 * step
    while too_few and suffices(too_few):
        enough = too_few
        too_few = max(0, too_few - step)
        step = 2 * step
    while enough - too_few > 1:
        middle = (enough + too_few) // 2
        too_few, enough = (too_few, middle) if suffices(middle) else (middle, enough)
    return enough


def first_guess(study: PlannedStudy, expected: Array, target: float, direction: str) -> int:
    """Guess the multiple of `expected` that is needed, from a noncentral chi-squared."""
    stack = study.stack(expected[None])
    effect = _ordered_g_squared(study, stack)
    if not effect > 0:
        raise ValueError(
            f"probabilities show no {direction} shift, so no sample size reaches "
            f"power={target}. Check the order of the rows, and direction."
        )
    law = null_law_or_bound(stack.alternative(0))
    critical = max(law.isf(study.alpha / 2 if study.two_sided else study.alpha), 1.0)
    df = max(1.0, law.mean())
    needed = optimize.minimize_scalar(
        lambda shift: abs(stats.ncx2.sf(critical, df, shift) - target),
        bounds=(0, 4 * critical + 40),
    ).x
    return max(1, int(min(needed / effect, LARGEST_GROUP)))


def contradicts_order(study: PlannedStudy, expected: Array) -> bool:
    """Tell whether a hoped-for table breaks the order by more than rounding would."""
    stack = study.stack(expected[None])
    ordered = _ordered_g_squared(study, stack)
    whole = float(unordered_g_squared(stack.tables)[0])
    return whole - ordered > thresholds.PLANNED_MISFIT * whole + _SOLVER_MISFIT * float(
        expected.sum()
    )


def _ordered_g_squared(study: PlannedStudy, stack: Stack) -> float:
    """Return one table's G-squared, in the better direction if the test is two-sided."""
    directions = [stack, stack.opposite] if study.two_sided else [stack]
    return max(float(one_way.values(G_SQUARED)[0]) for one_way in directions)
