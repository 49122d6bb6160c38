"""The tests of inequalities, whose laws are chi-bar-squared with the same weights, reversed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ordlr._common.types import Array
from ordlr._inference.inequalities.projection import ConstraintCone, Projection
from ordlr._inference.outcome import Heading, Outcome, asymptotic_outcome, join_notes
from ordlr._math.laws import cones
from ordlr._math.laws.mixture import BOUND, Mixture, studentised
from ordlr._math.work import TooLargeError

WALD, LIKELIHOOD_RATIO = "Wald", "Likelihood ratio"

_TREND = (
    "every constraint holds with equality",
    "the constraints hold, at least one of them strictly",
)
_FIT = "the constraints hold", "no restriction"
_BOUND_NOTE = "There are too many constraints to simulate, so the p-value is an upper bound."


class ConstrainedFit(NamedTuple):
    """A fit with its statistics of one `kind`, and the trend's under the reversed constraints."""

    projection: Projection
    opposite_trend: float
    kind: str
    note: str = ""


class Tests(NamedTuple):
    """The trend, one-sided and two-sided, and the goodness of fit."""

    trend: Outcome
    two_sided: Outcome
    goodness_of_fit: Outcome


def wald_fit(params: Array, cov: Array, cone: ConstraintCone, note: str) -> ConstrainedFit:
    """Project normal estimates on the constraints."""
    opposite = cone.reversed().project(params, cov)
    return ConstrainedFit(cone.project(params, cov), opposite.trend, WALD, note)


def tests_of(fit: ConstrainedFit, df_resid: float | None) -> Tests:
    """Refer a fit's statistics to their laws."""
    found = fit.projection
    trend_law, misfit_law = _laws(found.normals)

    def test(heading: Heading, statistic: float, law: Mixture) -> Outcome:
        if df_resid is not None:
            heading = (f"{heading[0]} (mixture of F, df_resid = {df_resid:g})", *heading[1:])
        law_of_ratio = studentised(law, df_resid or np.inf)
        outcome = asymptotic_outcome(heading, statistic, law_of_ratio, fit.note)
        is_bound = law.method == BOUND
        return replace(outcome, note=join_notes(fit.note, _BOUND_NOTE)) if is_bound else outcome

    heading = f"{fit.kind} test of a trend", *_TREND
    trend, opposite = (
        test(heading, value, trend_law) for value in (found.trend, fit.opposite_trend)
    )
    heading = f"{fit.kind} test of the constraints' fit", *_FIT
    goodness_of_fit = test(heading, found.misfit, misfit_law + Mixture.chi2(found.n_fixed))
    return Tests(trend, trend.either_way(opposite), goodness_of_fit)


def _laws(normals: Array) -> tuple[Mixture, Mixture]:
    """Return the laws of the squared length in, and distance from, {x: normals @ x >= 0}."""
    try:
        outside = cones.cone_law(normals, np.random.default_rng(0))
    except TooLargeError:
        half_space = Mixture.binomial(1, normals.shape[1] - 1).as_bound()
        return half_space, half_space
    return outside.polar(normals.shape[1]), outside
