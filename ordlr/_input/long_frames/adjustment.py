"""From a frame with covariates to its standardised table, with what a reader should doubt."""

from dataclasses import replace

from ordlr._common.types import Array
from ordlr._inference.adjusting import checks
from ordlr._inference.adjusting.adjusted_table import AdjustedStratum, AdjustedTable, Subjects
from ordlr._inference.adjusting.checks import Doubt
from ordlr._input.formulas.covariates import CovariateMatrix
from ordlr._input.long_frames.sampling_design import Units
from ordlr._input.tables.table import Adjustment, SamplingDesign, Table

_MOST_CELLS = 2000
_CLUSTERS_FOR_EACH_SPENT = 1.5
_INDEPENDENT_SUBJECTS = "independent subjects"


def with_adjustment(table: Table, units: Units, covariates: CovariateMatrix) -> tuple[Table, str]:
    """Standardise a table, and return any caution. Its design so far is that of `units`."""
    if table.counts.size > _MOST_CELLS:
        raise ValueError(
            f"An adjusted table takes up to {_MOST_CELLS:,} cells; got {table.counts.size:,}. Bin "
            "a measurement with pd.qcut, and move any strata into adjust."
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
    caution = next(filter(None, cautions), "")

    design = table.sampling
    terms = tuple(dict.fromkeys(covariates.terms))
    adjustment = Adjustment(terms, table.counts, design.dependent if design else None)
    words = design.words if design else _INDEPENDENT_SUBJECTS
    sampling = SamplingDesign(words, adjusted.sampling(), adjustment)
    return replace(table, counts=adjusted.counts, sampling=sampling).noting(caution), caution


def _refuse_too_many_terms(adjusted: AdjustedTable, table: Table) -> None:
    for number, _, groups, fit in adjusted.strata:
        n_subjects = fit.copies.sum()
        needed = checks.subjects_needed(fit)
        n_terms = fit.covariates.shape[1]
        if groups.size < 2 or n_subjects >= needed:
            continue
        problem = (
            f"{n_subjects:,.0f} subjects in {groups.size:,} groups cannot bear {n_terms:,} "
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
            f"{n_clusters:,.0f} clusters cannot bear so many covariates that vary between them. "
            "Use fewer terms in adjust."
        )


def _caution(stratum: AdjustedStratum, covariates: CovariateMatrix, table: Table) -> str:
    """Say why a stratum's adjusted figures may mislead, or refuse it if they must."""
    fit = stratum.fit
    group = table.group.name
    where = f" in {table.stratum_labels[stratum.number]}" if table.strata else ""

    def most_related(labels: Array) -> str:
        column = checks.most_related(covariates.matrix[stratum.rows], labels, fit.copies)
        return repr(covariates.terms[column])

    doubt = checks.doubt_about(fit)
    if doubt is None:
        return ""
    if doubt == Doubt.FEW_EVENTS:
        return (
            f"There are few events{where} for {fit.covariates.shape[1]} covariate columns, so the "
            "adjusted p-values may be too small. Use fewer terms in adjust."
        )
    if doubt == Doubt.PERFECT_PREDICTION:
        raise ValueError(
            f"The covariates, above all {most_related(fit.responses)}, predict "
            f"{table.response.name!r} perfectly{where}, which leaves nothing to compare. Leave out "
            "any that is derived from the response, or use fewer."
        )
    problem = (
        f"The groups of {group!r} hardly overlap{where}, above all in {most_related(fit.groups)}: "
        f"{checks.unmatched_share(fit):.0%} of subjects have almost none like them in some group"
    )
    remedy = "Keep to the range that the groups share, with subset=, or leave that covariate out."
    if doubt == Doubt.SEPARATED_GROUPS:
        raise ValueError(f"{problem}, so their effects cannot be told apart. {remedy}")
    return f"{problem}, so the adjusted figures may mislead. {remedy}"
