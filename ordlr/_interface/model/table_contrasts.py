"""Simultaneous contrasts for a fitted table: arguments in, labelled results out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ordlr._common.cautions import ApproximationWarning, warn, warn_not_converged
from ordlr._common.checks import check_choice, check_flag, check_level
from ordlr._common.types import Array
from ordlr._inference.contrasts.clearance import (
    CLEARANCE_HYPOTHESES,
    Strongest,
    clear,
    strongest_listed,
)
from ordlr._inference.contrasts.comparison import VARIANCES, Comparison
from ordlr._inference.outcome import Outcome, join_notes
from ordlr._inference.testing import reliability
from ordlr._input.formulas.model_matrix import build_null_matrix, parse_on_cells
from ordlr._interface.analysis.contrast_request import NO_STANDARD_ERROR, ContrastRequest
from ordlr._interface.records.contrast_results import (
    ContrastResults,
    MostSignificant,
    undefined_note,
)
from ordlr._interface.records.hypothesis_test import publish

_VARIANCE_WORDS = {
    "null": "null variances (method A)",
    "estimated": "estimated variances (method B)",
    "both": "the more cautious of null and estimated variances",
}
_METHOD_WORDS = {
    "sverdrup": "Sverdrup's method",
    "max_t": "the family's largest z",
    "exact": "Fisher's tests and Holm's adjustment",
}
_SMALL_STRATA = "The strata are too small for contrasts of their own. Use contrasts(pooled=True)."


def table_contrasts(
    request: ContrastRequest,
    alpha: float,
    one_sided: bool,
    null: str | None,
    scope: patsy.EvalEnvironment,
) -> ContrastResults:
    """Do the work of `OrderedLoglinearResults.contrasts`."""
    _check_arguments(request, alpha, one_sided, null)
    table = request.spec.table
    if null is not None:
        formula = parse_on_cells(null, table, scope)
        request = replace(
            request, null_matrix=build_null_matrix(formula, table, request.spec.model_matrix)
        )
    if request.fits.df == 0:
        raise ValueError(
            f"null={null!r} fits whatever the model fits, so there are no contrasts. "
            "Leave some of the model's terms out of it."
        )
    warn_not_converged(not request.fits.converged, "the contrasts are NaN")
    comparison = request.comparison
    labels = request.labels
    method = request.method
    caution = ""
    if method == "exact":
        columns = request.exact_columns(alpha, one_sided, np.arange(len(labels)))
        critical_value = np.nan
        clearance, strongest = _exact_clearance(comparison, columns, one_sided)
        how = ""
        notes = []
    else:
        if null is not None or isinstance(request.family, Mapping):
            _check_vanishing(comparison, labels, null)
        columns, critical_value = comparison.intervals(alpha, one_sided)
        clearance, strongest = clear(comparison, one_sided)
        caution = _caution(request)
        how = f", with {_VARIANCE_WORDS[request.variance]}"
        notes = [request.small_counts_note(), comparison.accuracy_note(one_sided), caution]
    warn(caution, ApproximationWarning)
    frame = pd.DataFrame(columns, pd.Index(labels, name="contrast", tupleize_cols=False))
    pooling = ", pooled over strata" if comparison.pooled else ""
    return ContrastResults(
        frame,
        f"{'One' if one_sided else 'Two'}-sided{pooling}, by {_METHOD_WORDS[method]}{how}.",
        alpha,
        critical_value,
        comparison.df,
        publish(clearance),
        MostSignificant(table.frame(strongest.weights), strongest.z, strongest.scale),
        join_notes(undefined_note(frame, NO_STANDARD_ERROR), *notes),
    )


def _caution(request: ContrastRequest) -> str:
    """Say if small strata, or few clusters, spoil the asymptotic contrasts."""
    is_saturated = request.spec.model_matrix.saturated
    cautions = []
    if not request.pooled and reliability.strata_mislead(request.fit, request.fits.df):
        cautions.append(_SMALL_STRATA if is_saturated else reliability.BIASED_ASSOCIATION)
    if request.variance == "estimated":
        by_stratum = is_saturated and not request.pooled
        cautions.append(request.spec.sampling.variance_caution(by_stratum))
    return join_notes(*cautions)


def _exact_clearance(
    comparison: Comparison, columns: dict[str, Array], one_sided: bool
) -> tuple[Outcome, Strongest]:
    strongest = strongest_listed(comparison, columns["z"], one_sided).scaled()
    null, claim = CLEARANCE_HYPOTHESES
    heading = (
        "Clearance test, smallest adjusted p-value",
        null,
        "some contrast is positive" if one_sided else claim,
    )
    return Outcome(heading, strongest.z**2, columns["pvalue"].min(), method="exact"), strongest


def _check_arguments(
    request: ContrastRequest, alpha: float, one_sided: bool, null: str | None
) -> None:
    check_level("alpha", alpha)
    check_choice("variance", request.variance, VARIANCES)
    check_choice("method", request.method, _METHOD_WORDS)
    check_flag("one_sided", one_sided)
    if not isinstance(request.family, str | Mapping):
        raise TypeError(
            "family must be a name such as 'splits', or a dict like {'my contrast': weights}; "
            f"got a {type(request.family).__name__}."
        )
    if check_flag("pooled", request.pooled) and (
        null is not None or isinstance(request.family, Mapping)
    ):
        raise ValueError(
            "pooled=True takes a named family and no null=. Your own contrasts can weigh the "
            "strata themselves, with pooled=False."
        )


def _check_vanishing(comparison: Comparison, labels: list[Any], null: str | None) -> None:
    failing = comparison.not_vanishing()
    if failing.any():
        state = f"null={null!r}" if null else "all groups alike within strata"
        remedy = (
            "Pass your own contrasts that do."
            if null
            else "Weights must cancel over the groups for every response, as in a "
            "difference between groups; write a ratio as its logarithm."
        )
        raise ValueError(
            f"Contrast {labels[failing.argmax()]!r} does not vanish under the null hypothesis "
            f"({state}), so it is not a contrast. {remedy}"
        )
