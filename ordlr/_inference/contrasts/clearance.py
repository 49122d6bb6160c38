"""The strongest contrast, and the clearance test of whether any is significant.

In a saturated model the largest z² over contrasts linear in the probabilities is
Pearson's X² under method A and Neyman's minimum modified X² under B (Sverdrup's
Theorem 7). Over contrasts linear in the log means it is the Wald statistic. Each is a
weighted least squares distance from the null state, and the residuals give the weights.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ordlr._common.types import Array
from ordlr._inference.contrasts.comparison import VARIANCES, Comparison
from ordlr._inference.contrasts.fits import ContrastFits, Point
from ordlr._inference.contrasts.forms import LINEAR, LOG, CustomContrasts
from ordlr._inference.contrasts.intervals import NO_Z, squared
from ordlr._inference.outcome import Outcome, asymptotic_outcome
from ordlr._math.divergence import deviance
from ordlr._math.linalg import RANK_TOLERANCE, unit_rows, weighted_residual
from ordlr._math.solvers.projections import project
from ordlr._math.tables import centred, ratio, row_shares, row_totals
from ordlr._math.ties import TIE, tied, tilt

CLEARANCE_HYPOTHESES = "every contrast is zero", "some contrast is not zero"
LISTED = "largest z squared in the family"
_NO_SCORE = 1e-7


class Strongest(NamedTuple):
    """A contrast with (S, I, J) weights on `scale`."""

    weights: Array
    z: float
    scale: str

    def scaled(self) -> "Strongest":
        """Scale the weights so that the largest in size is 1."""
        return self._replace(weights=self.weights / (np.abs(self.weights).max() or 1.0))


def clear(comparison: Comparison, one_sided: bool) -> tuple[Outcome, Strongest]:
    """Return the clearance test and the strongest contrast, by method A if in use."""
    fits = comparison.fits
    scale = comparison.parts[0].scale
    variance = VARIANCES[comparison.variance][0]
    point = fits.point(variance)
    note = ""
    if comparison.fixed or comparison.pooled or not point.covariance.is_independent:
        z = ratio(comparison.estimates, comparison.errors[variance], np.nan)
        strongest = strongest_listed(comparison, z, one_sided)
        name = LISTED
    elif one_sided:
        strongest = _strongest_combination(comparison, variance)
        name = "largest one-sided z squared"
    elif scale == LOG or not fits.null_is_flat():
        strongest = _strongest_loglinear(fits, point)
        name = "Wald statistic"
    elif fits.saturated:
        strongest = _strongest_linear(fits, point)
        name = "Pearson's X-squared" if variance == "null" else "Neyman's modified X-squared"
    else:
        strongest = _strongest_in_model(comparison, variance)
        name = ""

    if not fits.converged:
        statistic = np.nan
        note = "A fit missed its optimality check."
        strongest = _undefined(fits, strongest.scale)
    elif one_sided or name == LISTED or (name and strongest.scale == scale):
        statistic = float(squared(np.array(strongest.z), one_sided))
        note = "Empty cells leave the largest z undefined." if np.isnan(statistic) else ""
    else:
        statistic = float(deviance(fits.estimated.means, fits.null.means))
        name = "likelihood ratio"
        note = "The likelihood ratio test agrees with the strongest contrast only in large samples."
    null, alternative = CLEARANCE_HYPOTHESES
    heading = (
        f"Clearance test, {name}",
        null,
        "some contrast is positive" if one_sided else alternative,
    )
    test = asymptotic_outcome(heading, statistic, comparison.law(variance, one_sided), note)
    return replace(test, law=None) if comparison.fixed else test, strongest.scaled()


def strongest_listed(comparison: Comparison, z: Array, one_sided: bool) -> Strongest:
    """Return the member of the family that has the largest of the given z."""
    if np.isnan(z).all():
        return _undefined(comparison.fits, comparison.parts[0].scale)
    best = np.nanargmax(tied(z if one_sided else np.abs(z), unit=1))
    sign = -1.0 if z[best] < -NO_Z and not one_sided else 1.0
    return _combine(comparison, sign * (np.arange(z.size) == best), sign * z[best])


def _undefined(fits: ContrastFits, scale: str) -> Strongest:
    return Strongest(np.full(fits.counts.shape, np.nan), np.nan, scale)


def _has_new_zeros(fits: ContrastFits, point: Point) -> bool:
    return bool(((point.means == 0) & (fits.null.means > 0)).any())


def _centre(columns: Array, means: Array) -> Array:
    """Remove each group's mean from (S, I, J, p) columns."""
    return np.moveaxis(centred(np.moveaxis(columns, -1, 0), row_shares(means)), 0, -1)


def _residual(model_matrix: Array, target: Array, weights: Array) -> Array:
    columns = model_matrix.reshape(target.size, -1)
    return weighted_residual(columns, target.ravel(), weights.ravel()).reshape(target.shape)


def _strongest_linear(fits: ContrastFits, point: Point) -> Strongest:
    if _has_new_zeros(fits, point):
        return _undefined(fits, LINEAR)
    null = fits.null.means
    precisions = ratio(np.ones(1), point.means)
    residuals = fits.estimated.means - null
    if point is not fits.null:  # the null fit already minimises Pearson's distance
        for strata, model_matrix in fits.null_blocks():
            tangent = null[strata][..., None] * _centre(model_matrix, null[strata])
            residuals[strata] = _residual(tangent, residuals[strata], precisions[strata])
    z = np.sqrt((precisions * residuals**2).sum())
    # A constant in each group makes the contrast vanish on the null state.
    weights = _centre((row_totals(null) * precisions * residuals)[..., None], null)[..., 0]
    return Strongest(weights * (null > 0), float(z), LINEAR)


def _strongest_loglinear(fits: ContrastFits, point: Point) -> Strongest:
    if _has_new_zeros(fits, fits.estimated):
        return _undefined(fits, LOG)
    log_ratios = np.log(ratio(fits.estimated.means, fits.null.means, 1.0))
    residuals = np.zeros(log_ratios.shape)
    for strata, model_matrix in fits.null_blocks():
        means = point.means[strata]
        target = _centre(log_ratios[strata][..., None], means)[..., 0]
        residuals[strata] = _residual(_centre(model_matrix, means), target, means)
    z = np.sqrt((point.means * residuals**2).sum())
    return Strongest(point.means * residuals, float(z), LOG)


def _strongest_in_model(comparison: Comparison, variance: str) -> Strongest:
    """Return the contrast along a smaller model's score, or a stronger listed one."""
    fits = comparison.fits
    basis = fits.null.basis
    roots = np.sqrt(fits.null.means)
    score = np.tensordot(ratio(fits.estimated.means - fits.null.means, roots), basis, 3)
    if np.linalg.norm(score) < _NO_SCORE:  # the fits agree, so any direction would be rounding
        return Strongest(np.zeros(roots.shape), 0.0, LINEAR)
    weights = row_totals(fits.counts) * ratio(basis @ score, roots)
    along = Comparison(fits, [CustomContrasts([weights])], variance)
    z = float(ratio(along.estimates, along.errors[variance], np.nan)[0])
    if comparison.parts[0].scale == LINEAR:
        listed = np.nan_to_num(ratio(comparison.estimates, comparison.errors[variance]))
        best = tied(np.abs(listed)).argmax()
        if abs(listed[best]) > (1 + TIE) * np.nan_to_num(z):
            amounts = np.sign(listed[best]) * (np.arange(listed.size) == best)
            return _combine(comparison, amounts, abs(listed[best]))
    return Strongest(weights, z, LINEAR) if np.isfinite(z) else _undefined(fits, LINEAR)


def _strongest_combination(comparison: Comparison, variance: str) -> Strongest:
    usable = comparison.usable(variance)
    point = comparison.fits.point(variance)
    if not usable.any():
        return _undefined(comparison.fits, LINEAR)
    amounts = np.zeros(usable.size)
    square = 0.0
    for run, span in comparison.independent_runs():
        kept = np.flatnonzero(usable[span])
        estimates = comparison.estimates[span][kept]
        if not (estimates > NO_Z * comparison.errors[variance][span][kept]).any():
            continue
        generators = comparison.generators(run, variance)[kept]
        lengths = np.maximum(np.linalg.norm(generators, axis=1), 1e-300)
        units = unit_rows(generators)
        standardised = estimates / lengths
        deviation = linalg.lstsq(units, standardised, RANK_TOLERANCE, lapack_driver="gelsy")[0]
        # Dependent contrasts need not have consistent estimates, so the best single
        # one stays a candidate.
        each = estimates / comparison.errors[variance][span][kept]
        single = np.arange(kept.size) == tied(each).argmax()
        # They can also make up one projection in several ways.
        factors = tilt(kept.size)
        combined = project(units * factors[:, None], deviation) * factors
        candidates = np.array([combined / lengths, single])
        whitened = np.vstack([part.whitened(point) for part in run])[kept]
        errors = np.linalg.norm(candidates @ whitened, axis=1)
        z = ratio(candidates @ estimates, errors)
        best = tied(z).argmax()
        amounts[span.start + kept] = candidates[best] * z[best] / errors[best]
        square += z[best] ** 2
    return _combine(comparison, amounts, np.sqrt(square))


def _combine(comparison: Comparison, amounts: Array, z: float) -> Strongest:
    """Write a combination of the family as cell weights, linearising any function."""
    probabilities = comparison.fits.null.probabilities
    first = 0
    gradient = np.zeros(probabilities.shape)
    for part in comparison.parts:
        in_part = amounts[first : first + len(part)]
        first = first + len(part)
        if in_part.any():
            rows = part.gradients(probabilities)[in_part != 0]
            gradient[part.strata] += (in_part[in_part != 0] @ rows).reshape(-1, *gradient.shape[1:])
    if comparison.parts[0].scale == LOG:
        return Strongest(gradient, float(z), LOG)
    return Strongest(ratio(gradient, probabilities), float(z), LINEAR)
