"""Everything that the summary shows, computed before any of it is worded."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.effects.intervals import Estimate
from ordlr._inference.effects.measures import MEASURES, ODDS, SHARE
from ordlr._inference.effects.odds_by_cut import is_biased
from ordlr._inference.effects.reversal import Reversal
from ordlr._inference.effects.step_down import Start
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Outcome
from ordlr._inference.testing import reliability
from ordlr._input.tables.table import Table, Variable
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.contrast_request import ContrastRequest, names_of, strongest_rows
from ordlr._interface.analysis.findings import EffectFinding, FitFinding, PairEffect, TrendFinding
from ordlr._interface.analysis.names import is_binary
from ordlr._interface.analysis.result_frames import (
    divergence_caution,
    divergence_frame,
    odds_ratio_frame,
)
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.figures import shortened
from ordlr._math import work
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import null_fit, row_shares

MOST_GROUPS, MOST_ROWS = 8, 6  # that a table of the summary lists
LAMBDAS = (0.0, 2 / 3, 1.0)

# The longest labels of groups, and of responses, that the tables print whole.
_LONGEST_GROUP, _LONGEST_RESPONSE = 10, 13


class ByCut(NamedTuple):
    """Two groups' odds ratio at each cut, and any common one with the p-value of its fit."""

    lower: int
    higher: int
    odds_ratios: Array
    common: Estimate | None = None
    pvalue: float = np.nan


@dataclass(frozen=True, eq=False)
class Findings:
    """The three findings, with the figures that stand beside them."""

    trend: TrendFinding
    effect: EffectFinding
    order_fit: FitFinding
    start: Start | None
    within_pairs: Estimate | None
    unadjusted: Estimate | None
    by_cut: ByCut | None
    last_against_first: PairEffect | None
    reversal: Reversal | None
    interaction: Outcome | None

    @classmethod
    def of(cls, analysis: Analysis, alpha: float) -> Self:
        """Compute them."""
        trend, unadjusted = analysis.trend, analysis.unadjusted
        has_steps = analysis.effects.live_groups.size > 2 and trend.lead.pvalue <= alpha
        is_rising = analysis.spec.decreasing == analysis.effect(alpha).runs_backward
        return cls(
            trend,
            analysis.effect(alpha),
            analysis.order_fit(alpha),
            analysis.start(alpha, work.MOST_STEPS_IN_A_SUMMARY) if has_steps else None,
            analysis.within_pairs(alpha),
            unadjusted.overall(MEASURES["superiority"]).reported(SHARE, alpha)
            if unadjusted
            else None,
            _by_cut(analysis, alpha),
            analysis.last_against_first(alpha) if is_binary(analysis.spec.table) else None,
            analysis.reversal(is_rising, alpha) if trend.two_sided.pvalue <= alpha else None,
            analysis.strata_differ("odds_ratio", alpha),
        )


def _by_cut(analysis: Analysis, alpha: float) -> ByCut | None:
    """Compare the last group with the first at each cut, in a table that is short enough."""
    effects = analysis.effects
    if not analysis.spec.shape.is_chain or max(effects.counts.shape[1:]) > thresholds.MOST_GRADES:
        return None
    lower, *_, higher = effects.live_groups.tolist()
    responses = np.flatnonzero(effects.counts[:, [lower, higher]].any(axis=(0, 1)))
    found = ByCut(lower, higher, ODDS.of_share(effects.odds_by_cut(lower, higher)[responses[:-1]]))
    if found.odds_ratios.size < 2 or np.isnan(found.odds_ratios).all():
        return None
    try:
        share = effects.proportional_odds_of_pair(lower, higher)
        pvalue = analysis.proportional_odds_test.pvalue
    except ValueError:  # the counts span too many orders of magnitude, or the strata are too many
        return found
    if is_biased(effects.counts, [share]) or np.isnan(share.error) or np.isnan(pvalue):
        return found
    return found._replace(common=share.reported(ODDS, alpha), pvalue=pvalue)


@dataclass(frozen=True, eq=False)
class ShownContrasts:
    """A family of contrasts, of which the strongest are `shown`, as the `selection` says.

    `intervals` has the estimate and both limits of those. The p-values are of all the family.
    """

    is_exact: bool
    labels: list[str]
    shown: Array
    selection: str
    intervals: Array
    two_sided: Array
    one_sided: Array
    notes: tuple[str, ...]

    @classmethod
    def of(cls, spec: Specification, fit: FittedTable, alpha: float) -> Self:
        """Find Sverdrup's contrasts, or exact ones if the counts are too small for his."""
        pooled = null_fit(fit.counts.sum(axis=0))
        is_small = pooled[pooled > 0].min() < thresholds.SMALL_FOR_CONTRASTS
        is_exact = fit.can_shuffle and bool(is_small or reliability.is_sparse(fit.expected))
        names = names_of(spec.table)._replace(response="")
        family = "control" if spec.shape.is_searched else "splits"
        method = "exact" if is_exact else "sverdrup"
        request = ContrastRequest(spec, fit, family, method, True, names=names, effort=work.ROUGH)
        notes: tuple[str, ...] = ()
        if is_exact:
            columns = request.exact_columns(alpha, False, np.zeros(0, dtype=int))
            one_sided = request.exact.pvalues(one_sided=True)
        else:
            columns = request.comparison.intervals(alpha, one_sided=False).columns
            one_sided = request.comparison.intervals(alpha, one_sided=True).columns["pvalue"]
            notes = request.comparison.accuracy_note(one_sided=True), request.small_counts_note()
        two_sided = columns["pvalue"]
        shown, selection = strongest_rows(np.minimum(two_sided, one_sided), columns["z"], MOST_ROWS)
        if is_exact:  # whose limits are slow to find
            columns = request.exact_columns(alpha, False, shown)
        intervals = np.column_stack(
            [columns[name] for name in ("estimate", "ci_lower", "ci_upper")]
        )
        labels = [request.labels[row] for row in shown]
        return cls(
            is_exact, labels, shown, selection, intervals[shown], two_sided, one_sided, notes
        )


@dataclass(frozen=True, eq=False)
class Details:
    """The tables below the findings. One that would mislead is None.

    `law_method` says how the null distribution of the `divergences` was found.
    """

    divergences: pd.DataFrame | None
    law_method: str
    odds_ratios: pd.DataFrame | None
    has_biased_association: bool
    contrasts: ShownContrasts

    @classmethod
    def of(cls, spec: Specification, fit: FittedTable, alpha: float) -> Self:
        """Compute them."""
        law = fit.null_law
        misleads = law is None or divergence_caution(fit, LAMBDAS[:2])
        return cls(
            None if misleads else divergence_frame(fit, LAMBDAS),
            law.method if law else "",
            None if _estimates_are_biased(fit) else odds_ratio_frame(spec, fit),
            reliability.biases_association(fit),
            ShownContrasts.of(spec, fit, alpha),
        )


def _estimates_are_biased(fit: FittedTable) -> bool:
    """Tell whether small strata make the fitted odds ratios meaningless."""
    return reliability.strata_mislead(fit, fit.alternative.dimension / 2)


@dataclass(frozen=True, eq=False)
class Contents:
    """The summary's contents. There are no `findings` or `details` without a test to report.

    Attributes
    ----------
    short
        The table, with labels that fit the page.
    detailed
        What the tables show: that, or a table with merged levels, as the `merging_note` says.
    probabilities
        Its fitted probabilities, unless small strata bias them.
    """

    spec: Specification
    alpha: float
    graph: Graph
    is_ranked: bool
    short: Table
    detailed: Specification
    merging_note: str
    probabilities: Array | None
    effect: EffectFinding
    findings: Findings | None
    details: Details | None

    @classmethod
    def of(cls, analysis: Analysis, alpha: float) -> Self:
        """Compute them."""
        spec, fit = analysis.spec, analysis.detail.fit
        short = _with_short_labels(spec.table)
        detailed = (
            replace(spec, table=short) if analysis.detail is analysis else analysis.detail.spec
        )
        probabilities = row_shares(detailed.restore(fit.fitted), empty=np.nan)
        is_tested = fit.converged and not spec.table.has_no_events
        return cls(
            spec,
            alpha,
            analysis.effects.graph,
            analysis.is_ranked,
            short,
            detailed,
            analysis.merging_note,
            None if _estimates_are_biased(fit) else probabilities,
            analysis.effect(alpha),
            Findings.of(analysis, alpha) if is_tested else None,
            Details.of(detailed, fit, alpha) if is_tested else None,
        )


def _with_short_labels(table: Table) -> Table:
    """Replace level names that would crowd the tables, if the heading can list them."""

    def shorten(variable: Variable, letter: str, longest: int) -> Variable:
        variable = rounded(variable)
        if len(variable.levels) > MOST_GROUPS or max(map(len, variable.labels)) <= longest:
            return variable
        return Variable(
            variable.name, tuple(f"{letter}{k + 1}" for k in range(len(variable.levels)))
        )

    return replace(
        table,
        strata=tuple(map(rounded, table.strata)),
        group=shorten(table.group, "g", _LONGEST_GROUP),
        response=shorten(table.response, "r", _LONGEST_RESPONSE),
    )


def rounded(variable: Variable) -> Variable:
    """Shorten a variable's labels, if they stay distinct."""
    labels = [shortened(label) for label in variable.short_labels]
    is_clearer = labels != variable.labels and len(set(labels)) == len(labels)
    return replace(variable, levels=tuple(labels), numeric=False) if is_clearer else variable
