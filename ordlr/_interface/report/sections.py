"""What the summary says, section by section."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ordlr._inference.contrasts.comparison import Comparison
from ordlr._inference.contrasts.families import named_family
from ordlr._inference.fitted_table import FRACTIONAL, NOT_CONVERGED, FittedTable
from ordlr._inference.hypothesis_test import LAW_NOTES, HypothesisTest, join_notes
from ordlr._inference.testing import asymptotic, resampling, verdicts
from ordlr._inference.testing.statistics import Statistic
from ordlr._input.table import Table, Variable
from ordlr._interface.model import table_contrasts
from ordlr._interface.model.result_frames import divergence_frame, odds_ratio_frame
from ordlr._interface.model.specification import Specification
from ordlr._interface.report.contrast_results import strongest_rows
from ordlr._interface.report.rendering import (
    WIDTH,
    Block,
    Grid,
    Heading,
    Report,
    number,
    p_equals,
    percent,
    pvalue,
)
from ordlr._math.checks import is_whole
from ordlr._math.divergence import format_lambda, g_squared
from ordlr._math.laws.mixture import BOUND, SIMULATED, Mixture
from ordlr._math.linalg import column_basis
from ordlr._math.tables import comparable_strata, live_levels, row_shares

_LAMBDAS = {0.0: " (T is G-squared)", 2 / 3: " (recommended)", 1.0: " (S is Bartholomew's)"}
_MOST_ROWS = 6
_MOST_GROUPS = 8


def write_report(spec: Specification, fit: FittedTable, alpha: float) -> Report:
    """Put the sections together. Each adds to `notes` whatever qualifies it."""
    table = spec.table
    notes = [*table.notes, *_data_notes(table)]
    short = _with_short_labels(table)
    blocks: list[Block] = [_description(spec, short)]
    spec = replace(spec, table=short)
    blocks += _counts(spec, fit)
    if fit.converged:
        odds_ratios = odds_ratio_frame(spec, fit)
        blocks += _homogeneity(spec, fit, alpha, notes)
        blocks += _goodness_of_fit(spec, fit, alpha, odds_ratios["active"].sum())
        blocks += _odds_ratios(spec, odds_ratios)
        blocks += _splits(spec, fit, alpha, notes)
    else:
        notes.insert(0, f"{NOT_CONVERGED} It is not to be trusted, and no test is reported.")
    if any(notes):
        blocks += [Heading("Notes"), *(f"- {note}" for note in notes if note)]
    return Report(f"Ordered comparison of {table.response.name} by {table.group.name}", blocks)


def _some(labels: Sequence[str], separator: str = ", ") -> str:
    if len(labels) <= _MOST_GROUPS:
        return separator.join(labels)
    return f"{separator.join([*labels[:3], '...', labels[-1]])} ({len(labels):,} in all)"


def _with_short_labels(table: Table) -> Table:
    """Replace level names that would crowd the tables, if the heading can list them."""

    def shorten(variable: Variable, letter: str, longest: int) -> Variable:
        if len(variable.levels) > _MOST_GROUPS or max(map(len, variable.labels)) <= longest:
            return variable
        return Variable(
            variable.name, tuple(f"{letter}{k + 1}" for k in range(len(variable.levels)))
        )

    return replace(
        table, group=shorten(table.group, "g", 10), response=shorten(table.response, "r", 13)
    )


def _description(spec: Specification, short: Table) -> Grid:
    def levels(variable: Variable, shown: Variable) -> str:
        pairs = zip(variable.labels, shown.labels, strict=True)
        labels = [label if label == key else f"{label} ({key})" for label, key in pairs]
        return f"{variable.name}: {_some(labels, ' < ')}"

    table, shift = spec.table, "smaller" if spec.decreasing else "larger"
    rows = [
        ["Groups", levels(table.group, short.group)],
        ["Responses", levels(table.response, short.response)],
    ]
    rows += [["Strata", f"{variable.name}: {_some(variable.labels)}"] for variable in table.strata]
    rows += [
        [
            "Score",
            f"{score.variable.name}, one value per level of {table.variables[score.axis].name}",
        ]
        for score in table.scores
    ]
    within = " within each stratum" if table.strata else ""
    rows += [
        ["Order", f"{spec.order.title}, {spec.direction}{within}"],
        ["Meaning", f"later groups tend to have {shift} responses"],
        ["Model", f"{spec.design.formula} (n = {table.counts.sum():,.12g})"],
    ]
    return Grid(rows, header=False)


def _counts(spec: Specification, fit: FittedTable) -> Iterator[Block]:
    table = spec.table
    n_strata, n_groups, n_responses = table.counts.shape
    if n_strata * n_groups <= _MOST_GROUPS and n_responses <= _MOST_GROUPS:
        labels = table.row_labels
        shares = row_shares(spec.turn(fit.fitted), empty=np.nan).reshape(len(labels), -1)
        counts = table.counts.reshape(shares.shape)
        forms = {
            "Observed counts (fitted probabilities under the order)": "{:.10g} ({:.3f})",
            "Observed counts": "{:.10g}",
        }
        # The fullest layout that fits the page.
        for title, form in forms.items():
            rows = [[table.group.name, *table.response.labels]]
            for label, *cells in zip(labels, counts, shares, strict=True):
                rows.append([label, *map(form.format, *cells)])
            first, *widths = (max(map(len, column)) + 2 for column in zip(*rows, strict=True))
            if min(first - 2, 14) + sum(widths) <= WIDTH:
                yield from (Heading(title), Grid(rows))
                return
    yield "The table is too large to print here; see observed and probabilities."


def _homogeneity(
    spec: Specification, fit: FittedTable, alpha: float, notes: list[str]
) -> Iterator[Block]:
    frame = divergence_frame(fit, _LAMBDAS)
    rows = [["lambda", "T", "p-value", "S", "p-value"]]
    for (lambda_, remark), row in zip(_LAMBDAS.items(), frame.itertuples(), strict=True):
        figures = number(row.T, 4), pvalue(row.T_pvalue), number(row.S, 4), pvalue(row.S_pvalue)
        rows.append([format_lambda(lambda_) + remark, *figures])
    yield Heading("Test of homogeneity (all groups alike) against the order, asymptotic")
    yield Grid(rows)

    statistic = Statistic.choose(spec.order, "T", "cressie-read")
    test = asymptotic.homogeneity_test(fit, spec.direction, statistic)
    law = fit.null_law
    error = f"The asymptotic p-value of T at lambda 2/3 has standard error {test.pvalue_se:.1g}."
    notes.append(join_notes(LAW_NOTES[law.method], error if law.method == SIMULATED else ""))
    test, plan = verdicts.believed_test(fit, spec.direction)
    if plan:
        notes.append(test.note)
    if law.method == BOUND and not plan and test.pvalue > alpha:
        yield (
            f"The conservative bound does not reject homogeneity at {percent(alpha)}. It can be "
            "far too high; test_homogeneity(method='permutation') gives the real p-value."
        )
    else:
        verdict = "rejected" if test.pvalue <= alpha else "not rejected"
        yield f"Homogeneity is {verdict} at the {percent(alpha)} level ({_source(test, plan)})."
    if np.array_equal(fit.fitted, fit.null):
        yield (
            f"The data show no {spec.direction} shift at all. "
            "Check direction and the order of the levels."
        )
    if fit.is_sparse:
        advice = "asymptotic p-values are rough"
        if plan:
            advice = f"homogeneity is judged by the {plan.method} p-value"
        elif is_whole(fit.counts):
            advice += "; check them with test_homogeneity(method='permutation')"
        smallest = fit.smallest_expected
        notes.append(
            f"Expected counts are as small as {smallest:.2g}, so {advice}. "
            f"{table_contrasts.ROUGH_ERROR_RATE}"
        )


def _source(test: HypothesisTest, plan: resampling.Resampling | None) -> str:
    if plan is None:
        return f"T at lambda 2/3, {p_equals(test.pvalue)}"
    figure = f"T at lambda 2/3, {test.method} {p_equals(test.pvalue)}"
    if not test.pvalue_se:
        return figure
    if test.pvalue * plan.n_resamples < 1:
        return f"{figure}, the least that {plan.n_resamples:,} draws can give"
    return f"{figure}, standard error {test.pvalue_se:.1g}"


def _goodness_of_fit(
    spec: Specification, fit: FittedTable, alpha: float, n_active: int
) -> Iterator[Block]:
    test, second, rejected, doubt = verdicts.fit_verdict(
        fit, spec.direction, alpha, spec.design.saturated, n_active
    )
    kind = "asymptotic" if fit.is_sparse else "conservative"
    figures = f"G-squared = {number(test.statistic, 4)}, {p_equals(test.pvalue)} ({kind})"
    if second:
        figures += f" or {pvalue(second[0])} ({second[1]})"

    caution = "Rejecting homogeneity is no evidence that the order holds."
    yield Heading("Does the order fit? (the order against no restriction)")
    yield f"{figures}."
    if np.isnan(test.statistic):
        yield test.note
    elif rejected:
        yield (
            f"The order does not fit: the data contradict it. {caution} Check the direction "
            "and the order of the levels."
        )
    elif doubt:
        yield f"The order is in doubt: {doubt}. {caution}"
    else:
        yield "The data are consistent with the order, which does not prove that it holds."
    if not spec.design.saturated and fit.unconstrained.converged:
        yield _formula_fit(spec, fit, alpha)


def _formula_fit(spec: Specification, fit: FittedTable, alpha: float) -> str:
    free = fit.unconstrained.fitted
    positive = spec.turn(free).ravel() > 0
    df = int(positive.sum()) - column_basis(spec.design.matrix[positive]).shape[1]
    if not df:
        return ""
    misfit = g_squared(fit.counts, free)
    lack_of_fit = float(Mixture.chi2(df).pvalue(misfit))
    verdict = " The formula does not fit the table." if lack_of_fit <= alpha else ""
    return (
        f"All of this assumes the formula, whose own deviance is {number(misfit)} on {df} "
        f"degrees of freedom ({p_equals(lack_of_fit)}).{verdict}"
    )


def _odds_ratios(spec: Specification, frame: pd.DataFrame) -> Iterator[Block]:
    table, name = spec.table, spec.order.odds_name
    shown = (
        frame
        if len(frame) <= _MOST_ROWS
        else frame.sort_values("observed", kind="stable").head(_MOST_ROWS)
    )
    strata = dict(
        zip(product(*(v.levels for v in table.strata)), table.stratum_labels, strict=True)
    )
    rows = [["groups: responses", "observed", "fitted", "active"]]
    for (*levels, groups, responses), observed, fitted, active in shown.itertuples(name=None):
        label = ": ".join(filter(None, [strata[tuple(levels)], groups, responses]))
        rows.append([label, number(observed), number(fitted), "yes" if active else "no"])
    yield Heading(f"{name.capitalize()} (the order keeps them at 1 or above)")
    yield Grid(rows)
    if len(shown) < len(frame):
        yield (
            f"The {len(shown)} smallest observed of {len(frame):,} are shown; "
            f"{frame['active'].sum():,} are active (held at 1)."
        )


def _splits(
    spec: Specification, fit: FittedTable, alpha: float, notes: list[str]
) -> Iterator[Block]:
    table = spec.table
    names = table_contrasts.names_of(table)._replace(response="")
    parts, labels = named_family("splits", table.counts, names, spec.decreasing)
    fits = table_contrasts.contrast_fits(spec, fit, None)
    comparison = Comparison(fits, parts, "both", table_contrasts.splits_law(spec, fit))
    frame = pd.DataFrame(comparison.intervals(alpha, one_sided=False).columns, labels)
    frame["one_sided"] = comparison.intervals(alpha, one_sided=True).columns["pvalue"]
    frame["two_sided"], frame["pvalue"] = (
        frame["pvalue"],
        np.minimum(frame["pvalue"], frame["one_sided"]),
    )
    shown, selection = strongest_rows(frame, _MOST_ROWS)
    rows = [
        [f"groups: {table.response.name}", "estimate", "lower", "upper", "p 2-side", "p 1-side"]
    ]
    for row in shown.itertuples():
        figures = map(number, np.clip([row.estimate, row.ci_lower, row.ci_upper], -1, 1))
        rows.append([row.Index, *figures, pvalue(row.two_sided), pvalue(row.one_sided)])
    yield Heading(
        f"Where? Differences in probability; simultaneous {percent(1 - alpha)} two-sided intervals"
    )
    yield Grid(rows)
    yield (
        f"Significant at {percent(alpha)}, allowing for multiplicity: "
        f"{frame['significant'].sum():,} two-sided, "
        f"{(frame['one_sided'] <= alpha).sum():,} one-sided. {selection}"
    )
    notes.append(table_contrasts.one_sided_note(comparison))
    if n_undefined := frame["pvalue"].isna().sum():
        notes.append(
            f"{n_undefined:,} of the differences have no test (NaN): "
            f"{table_contrasts.NO_STANDARD_ERROR}"
        )


def _data_notes(table: Table) -> Iterator[str]:
    if not is_whole(table.counts):
        yield FRACTIONAL
    for variable, axes in ((table.group, (0, 2)), (table.response, (0, 1))):
        empty = [variable.labels[k] for k in np.flatnonzero(~table.counts.any(axis=axes))]
        if empty:
            yield f"Empty levels of {variable.name} were set aside: {_some(empty)}."
    live = {s: (rows.size, columns.size) for s, rows, columns in comparable_strata(table.counts)}
    overall = tuple(levels.size for levels in live_levels(table.counts.sum(axis=0)))
    labels = table.stratum_labels
    if partial := [labels[s] for s, shape in live.items() if shape != overall]:
        yield f"Empty levels were set aside within {_some(partial, '; ')}."
    if idle := [label for s, label in enumerate(labels) if s not in live]:
        yield f"There is nothing to compare within {_some(idle, '; ')}."
