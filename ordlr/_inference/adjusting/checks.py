"""Whether the data can bear an adjustment."""

from enum import Enum, auto

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.adjusting.standardising import Standardised
from ordlr._math.tables import ratio

_NO_DOUBT = 0.1  # the share of its variance that membership of a separated group keeps
_NOTHING_LEFT = 0.01  # the share of the response's variance that a perfect prediction leaves


class Doubt(Enum):
    """What is wrong with an adjustment. The first two leave nothing to estimate."""

    SEPARATED_GROUPS = auto()
    PERFECT_PREDICTION = auto()
    POOR_OVERLAP = auto()
    FEW_EVENTS = auto()


def doubt_about(fit: Standardised) -> Doubt | None:
    """Return the gravest doubt about one stratum's adjustment, if there is any."""
    if unmatched_share(fit) > thresholds.POOR_OVERLAP:
        if _are_separated(fit):
            return Doubt.SEPARATED_GROUPS
        if _differ_beyond_chance(fit):
            return Doubt.POOR_OVERLAP
    if fit.unexplained_share < _NOTHING_LEFT:
        return Doubt.PERFECT_PREDICTION
    return Doubt.FEW_EVENTS if _has_few_events(fit) else None


def subjects_needed(fit: Standardised) -> float:
    """Return the fewest subjects that can bear the coefficients of both models."""
    return thresholds.SUBJECTS_A_COEFFICIENT * fit.sizes.size * int(fit.covariates.shape[1])


def _has_few_events(fit: Standardised) -> bool:
    """Tell whether too few subjects lie outside the commonest response for so many covariates."""
    by_response = np.bincount(fit.responses, fit.copies)
    n_events = by_response.sum() - by_response.max()
    return bool(0 < n_events < thresholds.EVENTS_A_TERM * fit.covariates.shape[1])


def unmatched_share(fit: Standardised) -> float:
    """Return the largest share of the subjects who have hardly any like them in one group."""
    is_unmatched = fit.propensities < thresholds.UNMATCHED * fit.sizes / fit.sizes.sum()
    return float(((fit.weights * fit.copies) @ is_unmatched).max() / fit.sizes.sum())


def _differ_beyond_chance(fit: Standardised) -> bool:
    """Test the groups' covariates by likelihood ratio. Small randomised arms overlap unevenly."""
    own = fit.propensities[np.arange(fit.groups.size), fit.groups]
    by_chance = (fit.sizes / fit.sizes.sum())[fit.groups]
    statistic = 2 * (fit.weights * fit.copies) @ np.log(own / by_chance)
    df = (fit.sizes.size - 1) * fit.covariates.shape[1]
    return bool(special.chdtrc(df, max(statistic, 0.0)) < thresholds.PLAIN_FINDING)


def most_related(covariates: Array, labels: Array, weights: Array) -> int:
    """Return the covariate with the largest share of its variance between some labels."""
    shares = weights / weights.sum()
    deviations = covariates - shares @ covariates
    deviations = ratio(deviations, np.abs(deviations).max(axis=0))
    sizes = np.bincount(labels, shares)
    between = [
        ratio(np.bincount(labels, shares * column) ** 2, sizes).sum() for column in deviations.T
    ]
    return int(ratio(np.array(between), shares @ deviations**2).argmax())


def _are_separated(fit: Standardised) -> bool:
    """Tell whether the covariates say for nearly every subject whether they are in some group."""
    totals = fit.weights * fit.copies
    shares = fit.sizes / fit.sizes.sum()
    doubt = totals @ (fit.propensities * (1 - fit.propensities)) / totals.sum()
    return bool((doubt < _NO_DOUBT * shares * (1 - shares)).any())
