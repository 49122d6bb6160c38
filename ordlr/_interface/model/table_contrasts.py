"""Sverdrup's contrasts for a fitted table: arguments in, labelled results out."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ordlr._inference.alternative import Saturated
from ordlr._inference.contrasts.clearance import clear
from ordlr._inference.contrasts.comparison import VARIANCES, Comparison
from ordlr._inference.contrasts.families import Names, named_family
from ordlr._inference.contrasts.fits import ContrastFits
from ordlr._inference.contrasts.forms import Contrasts, OwnContrasts
from ordlr._inference.fitted_table import (
    SMALL_EXPECTED,
    FittedTable,
    null_law_or_bound,
    warn_not_converged,
)
from ordlr._inference.hypothesis_test import join_notes
from ordlr._input.design import build_null_design
from ordlr._input.formula import Formula
from ordlr._input.own_contrasts import read_own_contrasts
from ordlr._input.table import Table
from ordlr._interface.model.specification import Specification
from ordlr._interface.report.contrast_results import (
    ContrastResults,
    MostSignificant,
    undefined_note,
)
from ordlr._math.checks import check_choice, check_level
from ordlr._math.laws.mixture import BOUND, Mixture
from ordlr._math.orders import get_order
from ordlr._math.types import Array

NO_STANDARD_ERROR = "empty cells leave no finite estimate or no positive standard error."

ROUGH_ERROR_RATE = "The contrasts' error rate is asymptotic, and only rough for this table."

_METHODS = {
    "null": "null variances (method A)",
    "estimated": "estimated variances (method B)",
    "both": "the more cautious of null and estimated variances",
}


def table_contrasts(
    spec: Specification,
    fit: FittedTable,
    family: Any,
    alpha: float,
    variance: str,
    one_sided: bool,
    null: str | None,
    scope: patsy.EvalEnvironment,
) -> ContrastResults:
    """Do the work of `OrderedLoglinearResults.contrasts`."""
    check_level("alpha", alpha)
    check_choice("variance", variance, VARIANCES)
    if not isinstance(one_sided, bool | np.bool_):
        raise TypeError(f"one_sided must be True or False; got {one_sided!r}.")
    table, null_design = spec.table, None
    if null is not None:
        null_design = build_null_design(
            Formula.parse(null, table.grid(), scope), table, spec.design
        )
    fits = contrast_fits(spec, fit, null_design)
    if fits.df == 0:
        raise ValueError(
            f"null={null!r} fits whatever the model fits, so there are no contrasts. "
            "Leave some of the model's terms out of it."
        )
    warn_not_converged(not fits.converged, "the contrasts are NaN")

    parts, labels = _read_family(spec, family)
    known = None
    if one_sided and family == "splits" and null is None and "null" in VARIANCES[variance]:
        known = splits_law(spec, fit)
    comparison = Comparison(fits, parts, variance, known)
    if null is not None or isinstance(family, Mapping):
        _check_vanishing(comparison, labels, null)
    columns, critical_value = comparison.intervals(alpha, one_sided)
    frame = pd.DataFrame(columns, pd.Index(labels, name="contrast", tupleize_cols=False))
    clearance, strongest = clear(comparison, one_sided)
    note = join_notes(
        undefined_note(frame, NO_STANDARD_ERROR),
        _small_counts_note(fits, variance),
        one_sided_note(comparison) if one_sided else "",
    )
    return ContrastResults(
        frame,
        f"{'One' if one_sided else 'Two'}-sided, with {_METHODS[variance]}.",
        alpha,
        critical_value,
        fits.df,
        clearance,
        MostSignificant(table.frame(strongest.weights), strongest.z, strongest.scale),
        note,
    )


def contrast_fits(spec: Specification, fit: FittedTable, null_design: Array | None) -> ContrastFits:
    """Return the fits for contrasts, in the user's own order of groups."""
    free, design = fit.unconstrained, spec.design
    model = None if design.saturated else design.matrix
    return ContrastFits.make(
        spec.table.counts, spec.turn(free.fitted), bool(free.converged), model, null_design
    )


def names_of(table: Table) -> Names:
    """Return the words for labels, and the response's values if they can be scores."""
    levels = table.response.levels
    values = np.array(levels, dtype=float) if all(isinstance(v, Real) for v in levels) else None
    if values is not None and not (np.isfinite(values).all() and (np.diff(values) > 0).all()):
        values = None
    return Names(
        table.stratum_labels, table.group.labels, table.response.name, table.response.labels, values
    )


def splits_law(spec: Specification, fit: FittedTable) -> Mixture | None:
    """Return the splits' one-sided null law: that of the likelihood ratio order."""
    if not spec.design.saturated:
        return None
    if spec.order.loglinear:
        return fit.null_law
    return null_law_or_bound(Saturated(get_order("likelihood_ratio"), fit.counts))


def one_sided_note(comparison: Comparison) -> str:
    """Say when one-sided p-values are simulated or only bounded."""
    if any(law.method == BOUND for law in comparison.one_sided_laws.values()):
        return "With this many contrasts, one-sided p-values are conservative bounds."
    se = comparison.largest_pvalue_se()
    return f"One-sided p-values are simulated, with standard errors up to {se:.1g}." if se else ""


def _read_family(spec: Specification, family: Any) -> tuple[Sequence[Contrasts], list[Any]]:
    table = spec.table
    if isinstance(family, Mapping):
        return [OwnContrasts(read_own_contrasts(family, table))], list(family)
    if not isinstance(family, str):
        raise TypeError(
            "family must be a name such as 'splits', or a dict like {'my contrast': weights}; "
            f"got a {type(family).__name__}."
        )
    return named_family(family, table.counts, names_of(table), spec.decreasing)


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
            f"Contrast {labels[failing.argmax()]!r} does not vanish on the null state "
            f"({state}), so it is not a contrast. {remedy}"
        )


def _small_counts_note(fits: ContrastFits, variance: str) -> str:
    live = fits.null.means > 0
    expected, estimated = (point.means[live].min() for point in (fits.null, fits.estimated))
    if variance == "estimated" and min(expected / 2, estimated) < SMALL_EXPECTED:
        return (
            "With counts this small, estimated variances give too many false findings. "
            "The default, variance='both', is safer."
        )
    return ROUGH_ERROR_RATE if expected < SMALL_EXPECTED else ""
