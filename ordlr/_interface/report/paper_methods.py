"""The statement for a paper's methods section."""

import re
from collections.abc import Iterator

from ordlr._common.version import __version__
from ordlr._inference.effects.effect_rows import PROPORTIONAL_ODDS, SHIFT
from ordlr._inference.outcome import Outcome
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.names import cluster_noun, is_binary, published_name
from ordlr._interface.analysis.paper import Paper, changes_in_pairs
from ordlr._interface.display.figures import MEASURE_NAMES, listed
from ordlr._interface.report.paper_text import covariate_names

_PVALUES = {"exact": "exact", "permutation": "permutation", "asymptotic": "large-sample"}
_STEP_DOWN = (
    "The step-down test drops the last group at each step (Marcus, Peritz and Gabriel 1976)."
)
_LEFT_OUT = re.compile(
    r"(?:Dropped|Excluded) (\S+) \S+ with (missing values|.+(?=\.$))(?:, holding (\S+))?"
)
_INTERVALS = "logit confidence intervals, widened to the score limits where those are wider"


def methods(paper: Paper) -> str:
    """Name the test, the interval, the step-down and the design that gave the figures."""
    return " ".join(filter(None, _sentences(paper)))


def _sentences(paper: Paper) -> Iterator[str]:
    if paper.course:
        yield _test(paper, paper.course.outcome)
    yield _shape(paper)
    yield f"Effects are {_effect(paper)}."
    if paper.start is not None:
        yield _STEP_DOWN
    if paper.interaction:
        yield "Interaction was tested by Woolf's method, with the variances of those intervals."
    if paper.table is not paper.spec.table:
        yield f"The table puts {paper.table.group.name} into bands; the test uses its own values."
    yield from _left_out(paper.spec.table)
    yield _design(paper.table)
    yield _adjustment(paper.table)
    yield f"The analysis used ordlr {__version__}."


def _test(paper: Paper, outcome: Outcome) -> str:
    kind = _PVALUES[outcome.method]
    pvalue = f"a one-sided {kind} p-value"
    if paper.request.two_sided:
        pvalue = f"a two-sided {kind} p-value (twice the smaller tail)"
    scores = _scores(paper.spec.table) if paper.request.test == "scores" else ""
    subject = "The trend was assessed" if len(paper.effects) > 1 else "The comparison was made"
    return f"{subject} by {published_name(outcome, paper.spec)}{scores}, giving {pvalue}."


def _shape(paper: Paper) -> str:
    shape = paper.spec.shape
    if shape.is_chain or paper.course is None:
        return ""
    claim = shape.words(paper.table.group.short_labels, paper.spec.decreasing)
    return (
        f"Its alternative was that {claim}{', or the reverse' if paper.request.two_sided else ''}. "
        "The effect in the text is the most extreme one, with no allowance for that choice."
    )


def _scores(table: Table) -> str:
    kinds = [
        f"evenly spaced scores for {variable.name}"
        if variable.values is None
        else f"the values of {variable.name} as scores"
        for variable in (table.group, table.response)
        if len(variable.levels) > 2
    ]
    return f", with {listed(kinds)}" if kinds else ""


def _effect(paper: Paper) -> str:
    table, measure = paper.table, paper.measure
    if measure == SHIFT:
        return "Hodges-Lehmann shifts, with confidence intervals from inverting the rank test"
    if measure == PROPORTIONAL_ODDS:
        return "odds ratios from the proportional odds model (McCullagh 1980), with Wald intervals"
    kind = f"given as the {MEASURE_NAMES[measure]}"
    if measure == "odds_ratio" and not is_binary(table):
        kind = "Mantel-Haenszel common cumulative odds ratios (Liu and Agresti 1996)"
    elif measure in ("odds_ratio", "risk_ratio"):
        kind = f"{'Mantel-Haenszel ' if table.strata else ''}{MEASURE_NAMES[measure]}s"
    elif table.strata:
        kind += ", with van Elteren's weights for the strata"
    return f"{kind}, with {_INTERVALS}"


def _left_out(table: Table) -> Iterator[str]:
    """Reword the table's notes of rows that were dropped or excluded."""
    for note in table.notes:
        if found := _LEFT_OUT.match(note):
            n_rows, reason, n_held = found.groups()
            number = n_held or n_rows
            noun = "observation" if number == "1" else "observations"
            yield f"The analysis leaves out {number} {noun} with {reason}."


def _design(table: Table) -> str:
    if table.design is None or table.sampling is None:
        return ""
    if changes_in_pairs(table) is not None:
        return (
            "Tests and intervals allow for the pairing; effects compare the two occasions' totals."
        )
    clusters = table.clusters
    features = ["the weights"] if table.is_weighted else []
    features += ["the design strata"] if "design strata" in table.sampling.words else []
    if clusters:
        noun = cluster_noun(table)
        features.append(f"clustering by {clusters.name if noun == 'cluster' else noun}")
    return f"Variances allow for {listed(features or ['the design'])}, by Taylor linearisation."


def _adjustment(table: Table) -> str:
    if table.adjustment is None:
        return ""
    return (
        f"Adjusted effects are marginal: each group was standardised to the whole sample's "
        f"{covariate_names(table)} by augmented inverse probability weighting."
    )
