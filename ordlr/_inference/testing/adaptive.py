"""The adaptive trend test, which averages the evidence over a smooth trend and the steps.

The order's test guards against every monotone trend alike, and the rank test bets all on a smooth
one. This statistic is the soft maximum of the z's of a few `Patterns`, with most weight on the
smooth ones. It needs no fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import HOMOGENEITY, NOTHING_TO_COMPARE, Heading, Outcome
from ordlr._inference.resampling.stack_tails import stack_tails
from ordlr._inference.resampling.tails import ResampledStatistic, Resampling
from ordlr._inference.sampling.dependent import NO_VARIANCE
from ordlr._inference.testing import reliability
from ordlr._inference.testing.driver import Tables, Test
from ordlr._inference.testing.pattern_words import Wording, describe
from ordlr._inference.testing.patterns import Patterns
from ordlr._inference.testing.stacks import Stack
from ordlr._math import work
from ordlr._math.laws.soft_maximum import SoftMaximumLaw, soft_maximum
from ordlr._math.linalg import unit_rows
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import are_whole, null_fit, ratio
from ordlr._math.ties import TIE

_CHEAPER_THAN_A_FIT = 10  # so that only a table of many thousand cells takes fewer draws
_WORKING_NUMBERS = 2_000_000  # in the correlations and scores of a stack's tables


def require_monotone(shape: Shape) -> None:
    """Refuse a shape for which the adaptive test has no patterns."""
    if not shape.is_chain:
        raise ValueError(
            "The adaptive test is defined only for shape='monotone', where the response rises or "
            "falls with the group. Under this shape use test_trend(), which other functions take "
            "by the name 'trend'."
        )


@dataclass(frozen=True, eq=False)
class Adaptive(Test):
    """The adaptive test. `chosen_for` gives it the patterns of the table in hand."""

    wording: Wording = field(default_factory=Wording)

    label = "adaptive statistic"
    remedy = "method='auto'"

    def heading(self, data: Tables) -> Heading:
        claim = f"the responses are {data.direction} with the group, steadily or in steps"
        return "Adaptive trend test", HOMOGENEITY, claim

    def chosen_for(self, fit: FittedTable) -> Test:
        patterns = Patterns.of(fit.counts)
        return _OfTable(self.wording, patterns=patterns) if patterns.deviations.any() else self

    def large_sample(self, fit: FittedTable) -> Outcome:
        """Answer for a table that is left with one group or one response."""
        return Outcome(self.heading(fit), 0.0, 1.0, method="exact", note=NOTHING_TO_COMPARE)

    def resampled(self, fit: FittedTable) -> ResampledStatistic:
        return _given_any_margins(fit.counts.size)

    def reviewed(self, fit: FittedTable, outcome: Outcome, method: str) -> Outcome:
        """Say which pattern carried the evidence, if there is any and there was a choice."""
        if not outcome.pvalue <= thresholds.USUAL_LEVEL:
            return outcome
        patterns = Patterns.of(fit.counts)
        if patterns.weights.size == 1:
            return outcome
        is_falling = fit.direction == "decreasing"
        return outcome.noting(describe(fit.counts, patterns, self.wording, is_falling))

    def of_stack(self, stack: Stack, method: str, plan: Resampling) -> Outcome | None:
        if method != "auto":
            return None
        tables = stack.tables
        values, pvalues, errors = np.zeros((3, len(stack)))
        is_permuted, at_floor = np.zeros((2, len(stack)), dtype=bool)
        n_patterns = np.prod(np.minimum(tables.shape[2:], thresholds.MOST_GRADES))
        numbers_each = n_patterns**2 + np.prod(tables.shape[1:]) * thresholds.MOST_GRADES
        for run in work.chunks(len(stack), _WORKING_NUMBERS // int(numbers_each)):
            found = _unless_rough(tables[run], work.IN_A_STACK.precision, plan.level)
            values[run], pvalues[run], errors[run], is_permuted[run] = found
        outcome = Outcome(self.heading(stack), values, pvalues, errors, at_floor=at_floor)
        if not (n_permuted := np.count_nonzero(is_permuted)):
            return outcome
        statistic = _given_any_margins(tables[0].size)
        permuted = stack_tails(statistic, tables[is_permuted], values[is_permuted], plan)
        pvalues[is_permuted], errors[is_permuted], at_floor[is_permuted] = permuted
        method = "permutation" if errors.any() else "exact"
        return replace(outcome, method=method if is_permuted.all() else "mixed").noting(
            f"{n_permuted:,} table(s) have small counts, so their p-values are found by permuting "
            "the subjects."
        )


def worked_out(tests: Sequence[Adaptive], tables: Array, precision: float) -> list[Test]:
    """Return the tests of (B, S, I, J) tables of independent subjects, with their figures known.

    Many small tables take far less time together. One that is to be permuted keeps its own test.
    """
    values, pvalues, errors, is_permuted = _unless_rough(tables, precision)
    forward = np.column_stack([values, pvalues, errors]).tolist()
    backward = np.column_stack(_unless_rough(tables[:, :, ::-1], precision)[:3]).tolist()
    return [
        test if is_permuted[k] else _WorkedOut(test.wording, sides=(forward[k], backward[k]))
        for k, test in enumerate(tests)
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class _WorkedOut(Adaptive):
    """A test whose statistic, p-value and its error are known, in both directions."""

    sides: tuple[list[float], list[float]]

    def turned(self) -> Test:
        return replace(self, sides=self.sides[::-1])

    def chosen_for(self, fit: FittedTable) -> Test:
        return self

    def automatic(self, fit: FittedTable) -> Outcome:
        value, pvalue, error = self.sides[0]
        return Outcome(self.heading(fit), value, pvalue, error)


@dataclass(frozen=True, eq=False, kw_only=True)
class _OfTable(Adaptive):
    """The test of one table, whose patterns are known."""

    patterns: Patterns

    def large_sample(self, fit: FittedTable) -> Outcome:
        return self._normal(fit, is_guarded=False)

    def automatic(self, fit: FittedTable) -> Outcome:
        return self._normal(fit, is_guarded=True)

    def _normal(self, fit: FittedTable, is_guarded: bool) -> Outcome:
        z, correlations, weights = self._standardised(fit)
        if np.isnan(z).any():
            return Outcome(self.heading(fit), np.nan, np.nan, note=NO_VARIANCE)
        if not weights.any():  # nobody changed
            return Outcome(self.heading(fit), 0.0, 1.0)
        law = SoftMaximumLaw.of(correlations[None], weights[None])
        value = soft_maximum(z, weights)
        found = law.tails(value[None], fit.effort.precision)
        if is_guarded and found[0] < reliability.guarded_below(fit.sampling.is_independent):
            skewness = self.patterns.skewness(fit.expected)
            found = _guarded(
                law, z[None], skewness, found, fit.effort.precision, fit.sampling.is_independent
            )
        return Outcome(self.heading(fit), float(value), float(found[0][0]), float(found[1][0]))

    def _standardised(self, fit: FittedTable) -> tuple[Array, Array, Array]:
        """Return the z's with their correlations and weights.

        Under a design each z is the normal quantile of that statistic's own p-value, so a noisy
        cell cannot drown the rest. It is NaN if the statistic moved, yet has no variance.
        """
        patterns = self.patterns
        if fit.sampling.is_independent:
            return patterns.z(fit.counts), patterns.correlations, patterns.weights
        each = map(fit.sampling.null_variance, patterns.influences, patterns.deviations**2)
        variances, df, steps, rows = map(np.array, zip(*each, strict=True))
        varies = (variances > 0) & (patterns.deviations > 0)
        weights = ratio(patterns.weights * varies, patterns.weights @ varies)
        # Averaging smooths the jumps of the statistics, so they share one allowance for continuity.
        t = ratio(patterns.sums(fit.counts) - weights * steps, np.sqrt(variances) * varies)
        z = _normal_quantiles(t, df)
        z[~varies & (np.abs(patterns.z(fit.counts)) > TIE)] = np.nan
        rows = unit_rows(rows) * varies[:, None]
        return z, rows @ rows.T, weights

    def resampled(self, fit: FittedTable) -> ResampledStatistic:
        if not fit.can_shuffle:  # moving clusters changes the margins
            return _given_any_margins(fit.counts.size)
        patterns = self.patterns
        influences = patterns.influences
        to_z = ratio(influences.reshape(len(influences), -1).T, patterns.deviations)

        def evaluate(tables: Array) -> Array:
            return soft_maximum(tables.reshape(len(tables), -1) @ to_z, patterns.weights)

        scores = influences[0] if len(influences) == 1 else None
        return ResampledStatistic(evaluate, work.glance_cost(fit.counts.size), cell_scores=scores)

    def needs_permuting(self, fit: FittedTable) -> bool:
        if fit.sampling.pair_counts() is None:
            return fit.can_shuffle and self.needs_checking(fit)
        return reliability.has_few_changes(fit) or bool(np.isnan(self._standardised(fit)[0]).any())

    def plan_for(self, fit: FittedTable, plan: Resampling) -> Resampling:
        return plan.with_fewer_draws(work.glance_cost(fit.counts.size) / _CHEAPER_THAN_A_FIT)

    def needs_checking(self, fit: FittedTable) -> bool:
        return bool(_is_rough(self.patterns, fit.expected))

    def reviewed(self, fit: FittedTable, outcome: Outcome, method: str) -> Outcome:
        is_rough = method == "asymptotic" and self.needs_checking(fit)
        return outcome.noting(reliability.small_counts_note(fit)) if is_rough else outcome


def _given_any_margins(n_cells: int) -> ResampledStatistic:
    """Return the statistic for tables that differ in their margins, and so in their patterns."""

    def evaluate(tables: Array) -> Array:
        patterns = Patterns.of(tables)
        return soft_maximum(patterns.z(tables), patterns.weights)

    return ResampledStatistic(evaluate, 3 * work.glance_cost(n_cells))


def _is_rough(patterns: Patterns, expected: Array) -> Array:
    """Tell where a few subjects carry so much of the z's, or of one, that they are not normal."""
    ratios = patterns.skewness(expected, unsigned=True) * (patterns.weights > 0)
    is_rough = (ratios * patterns.weights).sum(axis=-1) > thresholds.ROUGH_NORMAL
    return np.asarray(is_rough | (ratios.max(axis=-1) > thresholds.ROUGH_PATTERN))


def _unless_rough(
    tables: Array, precision: float, level: float | None = None
) -> tuple[Array, Array, Array, Array]:
    """Return tables' statistics, normal p-values and errors, and which are to be permuted."""
    patterns = Patterns.of(tables)
    expected = null_fit(tables)
    z = patterns.z(tables)
    varies = patterns.deviations.any(axis=1)
    values = soft_maximum(z, patterns.weights) * varies
    is_permuted = varies & _is_rough(patterns, expected) & are_whole(tables).all(axis=(1, 2, 3))
    pvalues, errors = np.ones(len(tables)), np.zeros(len(tables))
    if (normal := np.flatnonzero(varies & ~is_permuted)).size:
        law = SoftMaximumLaw.of(patterns.correlations[normal], patterns.weights[normal])
        found = law.tails(values[normal], precision, level)
        if level is None or level <= thresholds.PLAIN_FINDING:
            skewness = patterns.skewness(expected)[normal]
            found = _guarded(law, z[normal], skewness, found, precision, is_independent=True)
        pvalues[normal], errors[normal] = found
    return values, pvalues, errors, is_permuted


def _guarded(
    law: SoftMaximumLaw,
    z: Array,
    skewness: Array,
    found: tuple[Array, Array],
    precision: float,
    is_independent: bool,
) -> tuple[Array, Array]:
    """Raise small p-values, with their errors, to those that allow for each z's skewness."""
    pvalues, errors = (values.copy() for values in found)
    small = np.flatnonzero(pvalues < reliability.guarded_below(is_independent))
    # Wilson and Hilferty's (1931) cube root makes a gamma variable nearly normal.
    roots = np.cbrt(1 + skewness * z / 2)
    evened = 3 * z / (roots**2 + roots + 1) + skewness / 6
    values = soft_maximum(evened, law.weights)[small]
    tails, tail_errors = law.take(small).tails(values, precision)
    raised = reliability.at_least_skewed(pvalues[small], tails, is_independent)
    errors[small] = np.where(
        raised > pvalues[small], ratio(tail_errors, tails) * raised, errors[small]
    )
    pvalues[small] = raised
    return pvalues, errors


def _normal_quantiles(t: Array, df: Array) -> Array:
    """Return the z's that have the same tails as some t's."""
    tails = np.maximum(special.stdtr(df, -np.abs(t)), np.finfo(float).tiny)
    return np.asarray(-np.sign(t) * special.ndtri(tails))
