"""Comparing orders and shapes by GORIC (Kuiper, Hoijtink and Silvapulle 2011)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ordlr._common.cautions import ApproximationWarning, warn
from ordlr._common.types import Array
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.testing import reliability
from ordlr._inference.testing.statistics import unordered_g_squared
from ordlr._interface.model.results import OrderedLoglinearResults
from ordlr._math.divergence import deviance
from ordlr._math.laws.mixture import BOUND
from ordlr._math.tables import null_fit

_REFERENCES = ("homogeneity", "unrestricted")


def compare_orders(fits: Mapping[Any, OrderedLoglinearResults]) -> pd.DataFrame:
    """Weigh several orders or shapes of one table by GORIC, an AIC for inequalities.

    A p-value from a shape that was chosen this way is exploratory.

    Parameters
    ----------
    fits : dict
        From names to results, all of the same table of independent subjects.

    Returns
    -------
    DataFrame
        One row per fit, then "homogeneity" and "unrestricted". `loglike` is the gain over
        homogeneity, and `penalty` the mean of the null distribution. `goric` is twice the
        penalty less twice the gain, so lower is better, and the `weight` sum to 1.

    References
    ----------
    GORIC is that of Kuiper, Hoijtink and Silvapulle (2011).

    Examples
    --------
    >>> import ordlr
    >>> table = [[18, 2], [12, 8], [6, 14], [13, 7]]
    >>> shapes = {"rising": {}, "turning": {"shape": "umbrella", "peak": 2}}
    >>> fits = {k: ordlr.OrderedLoglinear.from_table(table, **v).fit() for k, v in shapes.items()}
    >>> ordlr.compare_orders(fits)["weight"].idxmax()
    'turning'
    """
    _check_fits(fits)
    counts = next(iter(fits.values()))._counts
    terms = [ordered_terms(results._fit, counts) for results in fits.values()]
    index = pd.Index([*fits, *_REFERENCES], name="model", tupleize_cols=False)
    frame = pd.DataFrame(
        [*terms, (0.0, 0.0), unrestricted_terms(counts)], index, ["loglike", "penalty"]
    )
    if (unknown := frame.isna().any(axis=1)).any():
        raise ValueError(
            f"The fit {unknown.idxmax()!r} did not converge, or its table is too large to find its "
            "penalty. Leave it out, or merge neighbouring levels."
        )
    if any(
        reliability.strata_mislead(results._fit, results._fit.alternative.dimension)
        for results in fits.values()
    ):
        warn(
            "The strata are so small that GORIC favours the larger models. Use test_pooled().",
            ApproximationWarning,
        )
    frame["goric"] = 2 * (frame["penalty"] - frame["loglike"])
    frame["weight"] = special.softmax(-frame["goric"].to_numpy() / 2)
    return frame


def _check_fits(fits: Any) -> None:
    if not (
        isinstance(fits, Mapping)
        and all(isinstance(r, OrderedLoglinearResults) for r in fits.values())
    ):
        raise TypeError(
            f"fits must be a dict of results, like {{'monotone': model.fit()}}; got {fits!r}."
        )
    if not fits or any(name in fits for name in _REFERENCES):
        raise ValueError(
            f"fits needs at least one result, and names other than {_REFERENCES}; got {list(fits)}."
        )
    (first_name, first), *_ = fits.items()
    for name, results in fits.items():
        results._spec.sampling.require_independence(
            "compare_orders", "Use each fit's test_goodness_of_fit()."
        )
        if not np.array_equal(results._counts, first._counts):
            raise ValueError(
                "fits must all be of one table, with its levels in one order, but the counts of "
                f"{name!r} differ from those of {first_name!r}. Fit them to the same data."
            )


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
