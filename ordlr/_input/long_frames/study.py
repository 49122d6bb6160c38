"""From a call with a formula to its table, with every doubt about it."""

from dataclasses import replace
from typing import NamedTuple

from ordlr._common.types import Array
from ordlr._inference.adjusting.adjusted_table import AdjustedStratum, AdjustedTable, Subjects
from ordlr._inference.adjusting.standardising import (
    Doubt,
    doubt_about,
    most_related,
    subjects_needed,
    unmatched_share,
)
from ordlr._input.doubts import review
from ordlr._input.doubts.labels import misread_covariates
from ordlr._input.formulas.covariates import CovariateMatrix
from ordlr._input.formulas.formula import Formula
from ordlr._input.long_frames.calls import Call
from ordlr._input.long_frames.frames import read_frame
from ordlr._input.long_frames.sampling_design import Units, read_units, with_design
from ordlr._input.tables.table import Adjustment, SamplingDesign, Table

_MOST_CELLS = 2000
_CLUSTERS_FOR_EACH_SPENT = 1.5
_INDEPENDENT_SUBJECTS = "independent subjects"


class Study(NamedTuple):
    """A table, the doubts to warn of, any formula, and any caution about its figures."""

    table: Table
    doubts: list[str]
    formula: Formula | None = None
    caution: str = ""


def read_study(call: Call) -> Study:
    """Tabulate the rows, and attach their design and their covariates."""
    reading = read_frame(call)
    table, doubts = review(reading)
    covariates, design = call.covariates, call.design
    covariates.refuse_compared([table.group.name, table.response.name])
    if not (design.given or covariates.terms):
        return Study(table, doubts, call.formula)
    units = read_units(reading, design)
    caution = ""
    if design.given:
        table, found = with_design(table, reading, units, design)
        doubts += found
    if covariates.terms:
        matrix = covariates.matrix(units.rows[units.weights > 0], call.rows.stated)
        found = list(misread_covariates(matrix.text_factors))
        doubts += found
        try:
            table, caution = with_adjustment(table.noting(*found), units, matrix)
        except ValueError as error:  # of which a misread covariate is the likely cause
            raise ValueError(" ".join([str(error), *found])) from None
    return Study(table, doubts, call.formula, caution)


def with_adjustment(table: Table, units: Units, covariates: CovariateMatrix) -> tuple[Table, str]:
    """Standardise a table, and return any caution. Its design so far is that of `units`."""
    if table.counts.size > _MOST_CELLS:
        raise ValueError(
            f"An adjusted table takes up to {_MOST_CELLS:,} cells; got {table.counts.size:,}. "
            "Round a continuous outcome, or bin it with pd.qcut. Make any strata covariates."
        )
    is_used = units.weights > 0
    subjects = Subjects(
        cells=units.cells[is_used],
        covariates=covariates.matrix,
        weights=units.weights[is_used],
        copies=units.counts[is_used],
        units=units.numbers[is_used],
        unit_copies=units.copies,
        design_strata=units.design_strata,
    )
    adjusted = AdjustedTable(subjects, table.counts.shape)
    _refuse_too_many_terms(adjusted, table)
    cautions = [_caution(stratum, covariates, table) for stratum in adjusted.strata]
    problem, remedy = next(filter(None, cautions), ("", ""))
    caution = f"{problem} {remedy}".strip()

    design = table.sampling
    terms = tuple(dict.fromkeys(covariates.terms))
    adjustment = Adjustment(terms, table.counts, design.dependent if design else None, problem)
    words = design.words if design else _INDEPENDENT_SUBJECTS
    clusters = design.clusters if design else None
    sampling = SamplingDesign(words, adjusted.sampling(), adjustment, clusters)
    return replace(table, counts=adjusted.counts, sampling=sampling).noting(caution), caution


def _refuse_too_many_terms(adjusted: AdjustedTable, table: Table) -> None:
    for number, _, groups, fit in adjusted.strata:
        n_subjects = fit.copies.sum()
        needed = subjects_needed(fit)
        n_terms = fit.covariates.shape[1]
        if groups.size < 2 or n_subjects >= needed:
            continue
        problem = (
            f"{n_subjects:,.0f} subjects in {groups.size:,} groups are too few for {n_terms:,} "
            f"covariate column(s), which need {needed:,.0f}."
        )
        if not table.strata:
            raise ValueError(f"{problem} Use fewer terms in adjust, or merge levels.")
        terms = " + ".join(f"C({variable.name})" for variable in table.strata)
        raise ValueError(
            f"Each stratum is adjusted on its own, and in {table.stratum_labels[number]}, "
            f"{problem} Move the strata into adjust, as the covariate {terms!r}."
        )
    n_clusters = adjusted.subjects.unit_copies.sum()
    if n_clusters < _CLUSTERS_FOR_EACH_SPENT * adjusted.units_spent:
        raise ValueError(
            f"{n_clusters:,.0f} clusters are too few for so many covariates that vary between "
            "them. Use fewer terms in adjust."
        )


def _caution(
    stratum: AdjustedStratum, covariates: CovariateMatrix, table: Table
) -> tuple[str, str] | None:
    """Say why a stratum's adjusted figures may mislead, with the remedy, or refuse them."""
    fit = stratum.fit
    group = table.group.name
    where = f" in {table.stratum_labels[stratum.number]}" if table.strata else ""

    def likeliest(labels: Array) -> str:
        column = most_related(covariates.matrix[stratum.rows], labels, fit.copies)
        return repr(covariates.terms[column])

    doubt = doubt_about(fit)
    if doubt is None:
        return None
    if doubt == Doubt.FEW_EVENTS:
        return (
            f"There are few events{where} for {fit.covariates.shape[1]} covariate columns, so the "
            "adjusted p-values may be too small.",
            "Use fewer terms in adjust.",
        )
    if doubt == Doubt.PERFECT_PREDICTION:
        raise ValueError(
            f"The covariates, above all {likeliest(fit.responses)}, predict "
            f"{table.response.name!r} perfectly{where}, which leaves nothing to compare. Leave out "
            "any that is derived from the response, or use fewer."
        )
    problem = (
        f"The groups of {group!r} hardly overlap{where}, above all in {likeliest(fit.groups)}: "
        f"{unmatched_share(fit):.0%} of subjects have almost none like them in some group"
    )
    remedy = "Keep to the range that the groups share, with subset=, or leave that covariate out."
    if doubt == Doubt.SEPARATED_GROUPS:
        raise ValueError(f"{problem}, so their effects cannot be told apart. {remedy}")
    return f"{problem}, so the adjusted figures may mislead.", remedy
