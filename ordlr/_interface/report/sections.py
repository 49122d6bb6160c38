"""The summary: findings first, then as much detail as fits the page."""

from collections.abc import Iterator
from itertools import chain, product

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._inference.fitted_table import NOT_CONVERGED
from ordlr._inference.outcome import LAW_NOTES, Outcome
from ordlr._inference.thresholds import MOST_GRADES
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.contents import (
    LAMBDAS,
    MOST_GROUPS,
    MOST_ROWS,
    Contents,
    Details,
    ShownContrasts,
)
from ordlr._interface.analysis.contrast_request import NO_STANDARD_ERROR
from ordlr._interface.analysis.names import published_name
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.figures import number, percent, pvalue
from ordlr._interface.display.formats import WIDTH, Block, Grid, SectionTitle, write_text
from ordlr._interface.display.summary import Report
from ordlr._interface.report.findings import overall_effect, paragraphs
from ordlr._interface.report.heading import data_notes, description
from ordlr._math.divergence import format_lambda
from ordlr._math.laws.mixture import SIMULATED
from ordlr._math.tables import row_shares

_OF_LAMBDAS = " (T is G-squared)", " (Cressie and Read)", " (S is Bartholomew's)"
_LEAST_LABEL_WIDTH = 14
_MOST_LINES, _MOST_STRATIFIED_LINES = 65, 80


def write_report(contents: Contents) -> Report:
    """Put the sections together. Each adds to `notes` whatever qualifies it."""
    table, spec = contents.spec.table, contents.detailed
    findings, details = contents.findings, contents.details
    notes = list(data_notes(contents.spec, contents.is_ranked))
    title = f"Ordered comparison of {table.response.name} by {table.group.name}"
    opening: list[Block] = [description(contents.spec, contents.graph, contents.short)]
    counts = _counts(spec.table, contents.probabilities)
    over_strata = _counts_over_strata(spec.table)
    if table.has_no_events:
        nothing = f"Every subject has the same {table.response.name}, so there is no trend to test."
        opening += [SectionTitle("Findings"), nothing, overall_effect(contents)]
        return Report(title, [*opening, *counts])
    if findings is None or details is None:
        notes.insert(0, f"{NOT_CONVERGED} It is not to be trusted, and no test is reported.")
        return Report(title, [*opening, *over_strata, *counts, *_notes(notes)])

    opening += [SectionTitle("Findings"), *paragraphs(contents, findings), *over_strata]
    trend = findings.trend
    notes += [trend.lead.note, trend.trend.sides[0].note, trend.lead.caution]
    tests = list(_divergences(details, notes))
    if details.has_biased_association:
        notes.append(
            "The strata are so small that the fitted association is biased, so no finding here "
            "rests on it."
        )
    contrasts = list(_contrasts(spec.table, details.contrasts, contents.alpha, notes))
    closing = [
        *_notes(notes),
        _methods(contents.spec, trend.lead, details.contrasts.is_exact, any(notes)),
    ]

    # Detail that the results object also holds gives way, the least needed first.
    most_lines = _MOST_STRATIFIED_LINES if table.strata else _MOST_LINES
    choices = (
        [*counts, *tests, *_odds_ratios(spec, details.odds_ratios, rows)] for rows in (MOST_ROWS, 3)
    )
    for detail in chain(choices, [[*counts, *tests], tests, []]):
        blocks = [block for block in (*opening, *detail, *contrasts, *closing) if block]
        if write_text(title, blocks).count("\n") < most_lines:
            break
    return Report(title, blocks)


def _notes(notes: list[str]) -> list[Block]:
    said = list(dict.fromkeys(filter(None, notes)))
    return [SectionTitle("Notes"), *(f"- {note}" for note in said)] if said else []


def _methods(spec: Specification, lead: Outcome, exact: bool, after_notes: bool) -> str:
    contrasts = "Fisher's tests with Holm's adjustment" if exact else "Sverdrup's contrasts (1984)"
    pooled = ", pooled as by Mantel and Haenszel" if spec.table.strata else ""
    adjusted = "; doubly robust standardisation" if spec.table.adjustment else ""
    bullet = "- " if after_notes else ""
    return bullet + (
        f"Methods: {published_name(lead, spec)}; phi-divergence tests (Martín, Mata and Pardo); "
        f"{contrasts}{pooled}{adjusted}."
    )


def _counts_title(table: Table) -> str:
    if table.adjustment:
        return "Standardised counts"
    return "Weighted counts" if table.is_weighted else "Observed counts"


def _counts(table: Table, probabilities: Array | None) -> list[Block]:
    n_strata, n_groups, n_responses = table.counts.shape
    if n_strata * n_groups > MOST_GROUPS or n_responses > MOST_GROUPS:
        return []
    title = _counts_title(table)
    forms = {f"{title} (share of the group)": " ({1:.1%})", title: ""}
    if probabilities is None:
        return _count_grid(table, table.row_labels, table.counts, table.counts, forms)
    with_fit = {
        f"{title} (share of the group) [probability fitted under the order]": " ({1:.0%}) [{2:.3f}]"
    }
    return _count_grid(table, table.row_labels, table.counts, probabilities, with_fit | forms)


def _counts_over_strata(table: Table) -> list[Block]:
    if not table.strata or len(table.group.levels) > MOST_GRADES:
        return []
    counts = table.counts.sum(axis=0)
    title = f"{_counts_title(table)} over all strata"
    forms = {f"{title} (share of the group)": " ({1:.0%})", title: ""}
    return _count_grid(table, table.group.labels, counts, counts, forms)


def _count_grid(
    table: Table, labels: list[str], counts: Array, fitted: Array, forms: dict[str, str]
) -> list[Block]:
    """Lay the counts out in the first of `forms`, by title, that fits the page.

    A form is given each cell's count, its share of the group and its fitted probability.
    """
    count = "{0:.10g}"
    if table.sampling:
        count = "{0:.1f}" if (counts % 1).any() else "{0:.0f}"
    figures = [own.reshape(len(labels), -1) for own in (counts, row_shares(counts), fitted)]
    for title, form in forms.items():
        rows = [[table.group.name, *table.response.headers]]
        for label, *cells in zip(labels, *figures, strict=True):
            rows.append([label, *map((count + form).format, *cells)])
        first, *widths = (max(map(len, column)) + 2 for column in zip(*rows, strict=True))
        if min(first - 2, _LEAST_LABEL_WIDTH) + sum(widths) <= WIDTH:
            return [SectionTitle(title), Grid(rows)]
    return []


def _divergences(details: Details, notes: list[str]) -> Iterator[Block]:
    frame = details.divergences
    if frame is None:
        notes.append("The asymptotic T and S tests would mislead here, and are left out.")
        return
    rows = [["lambda", "T", "p-value", "S", "p-value"]]
    for lambda_, remark, values in zip(LAMBDAS, _OF_LAMBDAS, frame.to_numpy(), strict=True):
        row = dict(zip(frame.columns, values, strict=True))
        figures = []
        for kind in ("T", "S"):
            figures += [number(row[kind], 4), pvalue(row[f"{kind}_pvalue"])]
        rows.append([format_lambda(lambda_) + remark, *figures])
    yield SectionTitle("Asymptotic phi-divergence tests of homogeneity (all groups alike)")
    yield Grid(rows)
    remark = LAW_NOTES[details.law_method]
    if details.law_method == SIMULATED:
        error = frame["T_pvalue_se"].iloc[1]
        remark = f"{remark} That of T at lambda 2/3 has standard error {error:.1g}."
        if not error:
            remark = ""
    if remark:  # so that it is said once
        notes[:] = [note.replace(LAW_NOTES[details.law_method], "").strip() for note in notes]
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
    table: Table, found: ShownContrasts, alpha: float, notes: list[str]
) -> Iterator[Block]:
    response = table.response
    two_sided, one_sided = found.two_sided, found.one_sided
    notes += found.notes
    binary = len(response.levels) == 2
    subject = (
        f"rate of {response.name} = {response.labels[1]}" if binary else f"groups: {response.name}"
    )
    rows = [[subject, "estimate", "lower", "upper", "p 2-side", "p 1-side"]]
    for row, label, interval in zip(found.shown, found.labels, found.intervals, strict=True):
        if binary:
            label = f"{table.group.name} {label.removesuffix(f': above {response.labels[0]}')}"
        figures = map(number, interval.clip(-1, 1))
        rows.append([label, *figures, pvalue(two_sided[row]), pvalue(one_sided[row])])
    kind = "Exact contrasts" if found.is_exact else "Sverdrup's contrasts"
    if table.strata:
        kind += ", pooled"
    yield SectionTitle(f"Where? {kind}, with simultaneous {percent(1 - alpha)} two-sided intervals")
    yield Grid(rows)
    yield (
        f"Significant at {percent(alpha)}, allowing for multiplicity: "
        f"{(two_sided <= alpha).sum():,} two-sided, "
        f"{(one_sided <= alpha).sum():,} one-sided. {found.selection}"
    )
    if n_undefined := np.isnan(two_sided + one_sided).sum():
        notes.append(f"{n_undefined:,} of the differences have no test (NaN): {NO_STANDARD_ERROR}")
