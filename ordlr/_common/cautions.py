"""The package's own warnings, and how any warning reaches the caller's line."""

import inspect
import warnings

from statsmodels.tools.sm_exceptions import ConvergenceWarning


class InputWarning(UserWarning):
    """The input, as it was read, is probably not what was meant."""


class ApproximationWarning(UserWarning):
    """A figure that was asked for is known to mislead on these data."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning, if there is a message, at the first line outside ordlr."""
    if not message:
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("ordlr.", "functools")):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_not_converged(n_failed: int, consequence: str) -> None:
    """Warn of fits that missed the optimality check, if there are any."""
    if n_failed:
        warn(
            f"{n_failed:d} fit(s) did not converge, by a check of optimality, so {consequence}. "
            "A low maxiter, or counts that span ten or more orders of magnitude, can cause this.",
            ConvergenceWarning,
        )
