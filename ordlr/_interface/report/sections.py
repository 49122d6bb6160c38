"""The summary: findings first, then as much detail as fits the page."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._inference.fitted_table import NOT_CONVERGED, FittedTable
from ordlr._inference.outcome import LAW_NOTES
from ordlr._inference.testing import reliability
from ordlr._inference.testing.statistics import DIVERGENCE_KINDS
from ordlr._inference.testing.verdicts import Verdicts
from ordlr._inference.thresholds import MOST_GRADES
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.contrast_request import NO_STANDARD_ERROR, ContrastRequest, names_of
from ordlr._interface.analysis.result_frames import divergence_frame, odds_ratio_frame
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.blocks import Block, Grid, SectionTitle
from ordlr._interface.display.figures import number, percent, pvalue
from ordlr._interface.display.formats import WIDTH, write_text
from ordlr._interface.display.summary import Report
from ordlr._interface.records.contrast_results import strongest_rows
from ordlr._interface.report.effect_findings import overall_effect
from ordlr._interface.report.findings import findings
from ordlr._interface.report.heading import MOST_GROUPS, data_notes, description, with_short_labels
from ordlr._math.divergence import format_lambda
from ordlr._math.laws.mixture import SIMULATED
from ordlr._math.tables import row_shares
from ordlr._math.work import ROUGH

_LAMBDAS = {0.0: " (T is G-squared)", 2 / 3: " (Cressie and Read)", 1.0: " (S is Bartholomew's)"}
_MOST_ROWS = 6
_LEAST_LABEL_WIDTH = 14
_MOST_LINES, _MOST_STRATIFIED_LINES = 65, 80


def write_report(analysis: Analysis, alpha: float) -> Report:
    """Put the sections together. Each adds to `notes` whatever qualifies it."""
    table = analysis.spec.table
    notes = list(data_notes(analysis))
    title = f"Ordered comparison of {table.response.name} by {table.group.name}"
    short = with_short_labels(table)
    opening: list[Block] = [description(analysis.spec, analysis.fit, short)]
    whole = analysis.verdicts
    verdicts, fit = analysis.detail.verdicts, analysis.detail.fit
    spec = replace(analysis.spec, table=short)
    if analysis.detail is not analysis:
        spec = analysis.detail.spec
    counts = _counts(spec, fit, with_fit=not verdicts.estimates_are_biased)
    over_strata = _counts_over_strata(spec.table)
    if table.has_no_events:
        nothing = f"Every subject has the same {table.response.name}, so there is no trend to test."
        finding: list[Block] = [SectionTitle("Findings"), nothing, overall_effect(analysis, alpha)]
        return Report(title, [*opening, *finding, *counts])
    if not fit.converged:
        notes.insert(0, f"{NOT_CONVERGED} It is not to be trusted, and no test is reported.")
        return Report(title, [*opening, *over_strata, *counts, *_notes(notes)])

    opening += [
        SectionTitle("Findings"),
        *findings(analysis, short.group.labels, alpha),
        *over_strata,
    ]
    notes += [whole.lead.note, whole.trend.note]
    tests = list(_divergences(verdicts, notes))
    odds_ratios = None if verdicts.estimates_are_biased else odds_ratio_frame(spec, fit)
    if reliability.biases_association(fit):
        notes.append(
            "The strata are so small that the fitted association is biased, so no finding here "
            "rests on it."
        )
    exact = verdicts.needs_exact_contrasts
    contrasts = list(_contrasts(spec, fit, alpha, exact, notes))
    closing = [*_notes(notes), _methods(spec, exact, any(notes))]

    # Detail that the results object also holds gives way, the least needed first.
    most_lines = _MOST_STRATIFIED_LINES if table.strata else _MOST_LINES
    details = (
        [*counts, *tests, *_odds_ratios(spec, odds_ratios, rows)] for rows in (_MOST_ROWS, 3)
    )
    for detail in chain(details, [[*counts, *tests], tests, []]):
        blocks = [block for block in (*opening, *detail, *contrasts, *closing) if block]
        if write_text(title, blocks).count("\n") < most_lines:
            break
    return Report(title, blocks)


def _notes(notes: list[str]) -> list[Block]:
    said = list(dict.fromkeys(filter(None, notes)))
    return [SectionTitle("Notes"), *(f"- {note}" for note in said)] if said else []


def _methods(spec: Specification, exact: bool, after_notes: bool) -> str:
    contrasts = "Fisher's tests with Holm's adjustment" if exact else "Sverdrup's contrasts (1984)"
    pooled = ", pooled as by Mantel and Haenszel" if spec.table.strata else ""
    adjusted = "; doubly robust standardisation" if spec.table.adjustment else ""
    bullet = "- " if after_notes else ""
    return bullet + (
        "Methods: phi-divergence tests (Martín, Mata and Pardo) of a stochastic order (Dardanoni "
        "and Forcina 1998); "
        f"{contrasts}{pooled}{adjusted}."
    )


def _counts_title(table: Table) -> str:
    return "Standardised counts" if table.adjustment else "Observed counts"


def _counts(spec: Specification, fit: FittedTable, with_fit: bool) -> list[Block]:
    table = spec.table
    n_strata, n_groups, n_responses = table.counts.shape
    if n_strata * n_groups > MOST_GROUPS or n_responses > MOST_GROUPS:
        return []
    title = _counts_title(table)
    forms = {f"{title} (fitted probabilities under the order)": " ({:.3f})"} if with_fit else {}
    shares = row_shares(spec.restore(fit.fitted), empty=np.nan)
    return _count_grid(table, table.row_labels, table.counts, shares, forms | {title: ""})


def _counts_over_strata(table: Table) -> list[Block]:
    if not table.strata or len(table.group.levels) > MOST_GRADES:
        return []
    counts = table.counts.sum(axis=0)
    title = f"{_counts_title(table)} over all strata"
    forms = {f"{title} (share of the group)": " ({:.0%})", title: ""}
    return _count_grid(table, table.group.labels, counts, row_shares(counts), forms)


def _count_grid(
    table: Table, labels: list[str], counts: Array, shares: Array, forms: dict[str, str]
) -> list[Block]:
    """Lay the counts out in the first of `forms`, by title, that fits the page."""
    count = "{:.10g}"
    if table.sampling:
        count = "{:.1f}" if (counts % 1).any() else "{:.0f}"
    counts, shares = (values.reshape(len(labels), -1) for values in (counts, shares))
    for title, form in forms.items():
        rows = [[table.group.name, *table.response.headers]]
        for label, *cells in zip(labels, counts, shares, strict=True):
            rows.append([label, *map((count + form).format, *cells)])
        first, *widths = (max(map(len, column)) + 2 for column in zip(*rows, strict=True))
        if min(first - 2, _LEAST_LABEL_WIDTH) + sum(widths) <= WIDTH:
            return [SectionTitle(title), Grid(rows)]
    return []


def _divergences(verdicts: Verdicts, notes: list[str]) -> Iterator[Block]:
    fit = verdicts.fit
    law = fit.null_law
    if law is None or verdicts.asymptotics_mislead:
        notes.append("The asymptotic T and S tests would mislead here, and are left out.")
        return
    frame = divergence_frame(fit, _LAMBDAS)
    rows = [["lambda", "T", "p-value", "S", "p-value"]]
    for (lambda_, remark), values in zip(_LAMBDAS.items(), frame.to_numpy(), strict=True):
        row = dict(zip(frame.columns, values, strict=True))
        figures = []
        for kind in DIVERGENCE_KINDS:
            figures += [number(row[kind], 4), pvalue(row[f"{kind}_pvalue"])]
        rows.append([format_lambda(lambda_) + remark, *figures])
    yield SectionTitle("Asymptotic phi-divergence tests of homogeneity (all groups alike)")
    yield Grid(rows)
    remark = LAW_NOTES[law.method]
    if law.method == SIMULATED:
        error = frame["T_pvalue_se"].iloc[1]
        remark = f"{remark} That of T at lambda 2/3 has standard error {error:.1g}."
        if not error:
            remark = ""
    if remark:  # so that it is said once
        notes[:] = [note.replace(LAW_NOTES[law.method], "").strip() for note in notes]
    notes.append(remark)


def _odds_ratios(spec: Specification, frame: pd.DataFrame | None, most: int) -> Iterator[Block]:
    if frame is None:
        return
    table = spec.table
    name = spec.order.odds_name
    shown = frame if len(frame) <= most else frame.sort_values("observed", kind="stable").head(most)
    strata = dict(
        zip(product(*(v.levels for v in table.strata)), table.stratum_labels, strict=True)
    )
    rows = [["groups: responses", "observed", "fitted", "active"]]
    for names, (observed, fitted, active) in zip(shown.index, shown.to_numpy(float), strict=True):
        *levels, groups, responses = names
        label = ": ".join(filter(None, [strata[tuple(levels)], groups, responses]))
        rows.append([label, number(observed), number(fitted), "yes" if active else "no"])
    yield SectionTitle(f"{name.capitalize()} (the order keeps them at 1 or above)")
    yield Grid(rows)
    if len(shown) < len(frame):
        yield (
            f"The {len(shown)} smallest observed of {len(frame):,} are shown; "
            f"{frame['active'].sum():,} are active (held at 1)."
        )


def _contrasts(
    spec: Specification, fit: FittedTable, alpha: float, exact: bool, notes: list[str]
) -> Iterator[Block]:
    table = spec.table
    response = table.response
    names = names_of(table)._replace(response="")
    family = "control" if spec.shape.is_searched else "splits"
    request = ContrastRequest(
        spec, fit, family, "exact" if exact else "sverdrup", True, names=names, effort=ROUGH
    )
    if exact:
        columns = request.exact_columns(alpha, False, np.zeros(0, dtype=int))
        one_sided = request.exact.pvalues(one_sided=True)
    else:
        columns = request.comparison.intervals(alpha, one_sided=False).columns
        one_sided = request.comparison.intervals(alpha, one_sided=True).columns["pvalue"]
        notes += [request.comparison.accuracy_note(one_sided=True), request.small_counts_note()]
    two_sided = columns["pvalue"]
    smaller = np.minimum(two_sided, one_sided)
    shown, selection = strongest_rows(smaller, columns["z"], _MOST_ROWS)
    if exact:  # whose limits are slow to find
        columns = request.exact_columns(alpha, False, shown)
    intervals = np.column_stack([columns[name] for name in ("estimate", "ci_lower", "ci_upper")])

    binary = len(response.levels) == 2
    subject = (
        f"rate of {response.name} = {response.labels[1]}" if binary else f"groups: {response.name}"
    )
    rows = [[subject, "estimate", "lower", "upper", "p 2-side", "p 1-side"]]
    for row in shown:
        label = request.labels[row]
        if binary:
            label = f"{table.group.name} {label.removesuffix(f': above {response.labels[0]}')}"
        figures = map(number, intervals[row].clip(-1, 1))
        rows.append([label, *figures, pvalue(two_sided[row]), pvalue(one_sided[row])])
    kind = "Exact contrasts" if exact else "Sverdrup's contrasts"
    if table.strata:
        kind += ", pooled"
    yield SectionTitle(f"Where? {kind}, with simultaneous {percent(1 - alpha)} two-sided intervals")
    yield Grid(rows)
    yield (
        f"Significant at {percent(alpha)}, allowing for multiplicity: "
        f"{columns['significant'].sum():,} two-sided, "
        f"{(one_sided <= alpha).sum():,} one-sided. {selection}"
    )
    if n_undefined := np.isnan(smaller).sum():
        notes.append(f"{n_undefined:,} of the differences have no test (NaN): {NO_STANDARD_ERROR}")
