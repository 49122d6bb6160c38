"""The delta method for any estimates and their covariance (Sverdrup's Chapter II)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ordlr._common.types import Array
from ordlr._inference.contrasts.clearance import CLEARANCE_HYPOTHESES
from ordlr._inference.contrasts.forms import Function, derivatives_at_zero, evaluate
from ordlr._inference.contrasts.intervals import Intervals, simultaneous_intervals
from ordlr._inference.outcome import Outcome
from ordlr._math.laws.mixture import Mixture, Studentised, is_estimated
from ordlr._math.laws.simulation import Law
from ordlr._math.tables import ratio
from ordlr._math.ties import tied

_GRADIENT_ERROR = 1e-7  # relative, of a numerical derivative
_MOST_ASYMMETRY = 1e-6
_EIGENVALUE_ROUNDING = 1e-8
_RELATIVE_STEP = 1e-3


class Judged(NamedTuple):
    """The contrasts' intervals, and the strongest combination of them."""

    intervals: Intervals
    clearance: Outcome
    weights: Array
    z: float


def judge_contrasts(
    values: Array,
    matrix: Array,
    given: Sequence[Array | Function],
    df: int,
    df_resid: float | None,
    alpha: float,
) -> Judged:
    """Test weights or functions of `values`, whose covariance is `matrix`."""
    known = np.isfinite(values) & np.isfinite(matrix.diagonal())
    root = _covariance_root(np.where(np.outer(known, known), matrix, 0.0))
    estimates = np.array([evaluate(contrast, values) for contrast in given])
    # A parameter with no variance is still moved, to show which functions depend on it.
    steps = np.where(
        known, np.linalg.norm(root, axis=1), _RELATIVE_STEP * (1 + np.abs(np.nan_to_num(values)))
    )
    gradients = np.array([_gradient(contrast, values, steps) for contrast in given])
    gradients[gradients[:, ~known].any(axis=1) | np.isnan(gradients.sum(axis=1) + estimates)] = 0.0
    whitened = gradients @ root
    errors = np.linalg.norm(whitened, axis=1)
    uncancelled = np.linalg.norm(np.abs(gradients) @ np.abs(root), axis=1)
    errors[errors <= _GRADIENT_ERROR * uncancelled] = 0.0

    law: Law = Mixture.chi2(df)
    distribution: Any = law
    if df_resid is not None and is_estimated(df_resid):
        law = Studentised(Mixture.chi2(df), df_resid)
        distribution = stats.f(df, df_resid, scale=df)
    intervals = simultaneous_intervals(estimates, [(errors, law)], alpha, False)

    usable = errors > 0
    linear = usable & ~np.array([callable(contrast) for contrast in given])
    units = ratio(whitened, errors[:, None])
    if linear.any() and (rank := np.linalg.matrix_rank(units[linear], tol=_GRADIENT_ERROR)) > df:
        raise ValueError(
            f"The contrasts span {rank} dimensions, so they cannot all be zero under a hypothesis "
            f"with df={df}. df is the number of parameters that the null hypothesis fixes."
        )
    amounts, z = _strongest(units[usable], intervals.columns["z"][usable])
    weights = (amounts / errors[usable]) @ gradients[usable]
    clearance = Outcome(
        ("Clearance test, Wald statistic", *CLEARANCE_HYPOTHESES),
        z**2,
        float(law.pvalue(z**2)),
        law=distribution,
        note="" if usable.any() else "No contrast has a standard error.",
    )
    return Judged(intervals, clearance, ratio(weights, np.abs(weights).max()), z)


def _covariance_root(cov: Array) -> Array:
    """Return R with R R' = cov, working on the correlations so that units do not matter."""
    scales = np.sqrt(np.abs(cov.diagonal()))
    correlation = ratio(cov, np.outer(scales, scales))
    if np.isfinite(cov).all() and np.allclose(correlation, correlation.T, atol=_MOST_ASYMMETRY):
        eigenvalues, vectors = np.linalg.eigh(correlation)
        if eigenvalues[0] > -_EIGENVALUE_ROUNDING:
            root: Array = scales[:, None] * vectors * np.sqrt(np.maximum(eigenvalues, 0.0))
            return root
    raise ValueError(
        "cov must be symmetric and positive semidefinite; got "
        f"{np.array2string(cov, precision=3, threshold=36)}."
    )


def _gradient(contrast: Array | Function, values: Array, errors: Array) -> Array:
    """Differentiate with steps in proportion to each parameter's standard error."""
    if not callable(contrast):
        return contrast

    def moved(index: int, step: float) -> float:
        return evaluate(contrast, values + step * errors * (np.arange(values.size) == index))

    return ratio(derivatives_at_zero(moved, values.size), errors)


def _strongest(units: Array, z: Array) -> tuple[Array, float]:
    """Return the combination of standardised contrasts with the largest z."""
    if not z.size:
        return z, np.nan
    inverse = np.linalg.pinv(units, rcond=_GRADIENT_ERROR)
    best = tied(np.abs(z)).argmax()
    # Dependent nonlinear contrasts need not have consistent estimates.
    candidates = np.array([inverse.T @ (inverse @ z), np.sign(z) * (np.arange(z.size) == best)])
    found = ratio(candidates @ z, np.linalg.norm(candidates @ units, axis=1))
    return candidates[tied(found).argmax()], float(found.max())
