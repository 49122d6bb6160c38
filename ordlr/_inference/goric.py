"""The terms of GORIC (Kuiper, Hoijtink and Silvapulle 2011), measured from homogeneity."""

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.testing import reliability
from ordlr._inference.testing.statistics import unordered_g_squared
from ordlr._math.divergence import deviance
from ordlr._math.laws.mixture import BOUND
from ordlr._math.tables import null_fit


def unrestricted_terms(counts: Array) -> tuple[float, float]:
    """Return the gain in log-likelihood and the penalty of leaving every cell free."""
    return float(unordered_g_squared(counts)) / 2, float(reliability.degrees(counts).sum())


def ordered_terms(fit: FittedTable, counts: Array) -> tuple[float, float]:
    """Return the same for a fit of `counts`, with NaN for what cannot be found."""
    gain = np.nan
    if fit.converged:
        gain = (unordered_g_squared(counts) - deviance(fit.counts, fit.fitted)) / 2
    law = fit.null_law
    penalty = np.nan if law is None or law.method == BOUND else law.mean()
    # Each further set of groups, which the shape does not link, has its own distribution.
    n_sets = fit.counts.any(axis=(1, 2)).reshape(len(counts), -1).sum(axis=1)
    n_responses = np.count_nonzero(null_fit(counts).sum(axis=1), axis=1)
    n_further = np.maximum(n_sets - 1, 0) @ np.maximum(n_responses - 1, 0)
    return max(float(gain), 0.0), penalty + float(n_further)
