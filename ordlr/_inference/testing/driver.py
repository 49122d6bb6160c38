"""The one function that runs every test, and the description that it runs.

A `Test` says what is its own: its words, its statistic, and that statistic's null distribution in
large samples. `run` does the rest. It chooses and applies the method, turns the table for the
other direction, doubles a tail, finds the design's reference tables, and adds what the design has
to say. The methods are:

==============  ==========================================================================
"asymptotic"    the large-sample null distribution, with a warning where it misleads
"exact"         all the reference tables
"permutation"   a sample of them
"bootstrap"     a sample of tables drawn from the null fit
"auto"          permutation where the test says that it needs it, and otherwise the
                large-sample distribution, guarded in its far tail and against few events
==============  ==========================================================================
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ordlr._common.checks import check_choice
from ordlr._inference import thresholds
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import HOMOGENEITY, Heading, Outcome, asymptotic_outcome, join_notes
from ordlr._inference.resampling.tables import ReferenceTables
from ordlr._inference.resampling.tails import (
    CHECKING_PLAN,
    ResampledStatistic,
    Resampling,
    Tail,
    tail,
)
from ordlr._inference.sampling.base import NullLaw
from ordlr._inference.sampling.dependent import NO_VARIANCE, NOT_INTERCHANGEABLE
from ordlr._inference.testing.stacks import Stack
from ordlr._math import work

Tables = FittedTable | Stack

_WORTH_PERMUTING = 2.0**-30  # the least chance with 30 pairs, beyond which a t tail is near enough


class Test(ABC):
    """The description of a test, for a table that arrives in the increasing direction.

    Attributes
    ----------
    label
        The statistic's name, for a sentence.
    is_signed
        Whether the statistic changes its sign with the direction, as a z does.
    remedy
        What to use if its asymptotic p-value proves too small.
    """

    methods: ClassVar[tuple[str, ...]] = ("asymptotic", "exact", "permutation", "auto")
    label: ClassVar[str] = ""
    is_signed: ClassVar[bool] = False
    remedy: ClassVar[str] = "test_trend()"

    @abstractmethod
    def heading(self, data: Tables) -> Heading:
        """Return the test's name, its null hypothesis and its alternative."""

    @abstractmethod
    def large_sample(self, fit: FittedTable) -> Outcome:
        """Refer the statistic to its null distribution in large samples, under the design."""

    def resampled(self, fit: FittedTable) -> ResampledStatistic:
        """Return the statistic as a function of many tables, if any method resamples it."""
        raise NotImplementedError

    def observed(self, fit: FittedTable) -> tuple[float, str]:
        """Return that statistic for the data, and the reason if it is NaN."""
        return float(self.resampled(fit).evaluate(fit.counts[None])[0]), ""

    def turned(self) -> "Test":
        """Return the description for the table with its groups in reverse."""
        return self

    def chosen_for(self, fit: FittedTable) -> "Test":
        """Return the test to run, if this one stands for a rule that chooses among several."""
        return self

    def needs_permuting(self, fit: FittedTable) -> bool:
        """Tell whether the automatic method is to permute the table."""
        return False

    def plan_for(self, fit: FittedTable, plan: Resampling) -> Resampling:
        """Return the effort that the automatic method is to spend on that."""
        return plan

    def automatic(self, fit: FittedTable) -> Outcome:
        """Return the automatic p-value if it is not permuted: guarded, or by an exact shortcut."""
        return self.large_sample(fit)

    def needs_checking(self, fit: FittedTable) -> bool:
        """Tell whether a small asymptotic p-value is to be checked by a quick permutation."""
        return False

    def reviewed(self, fit: FittedTable, outcome: Outcome, method: str) -> Outcome:
        """Add any notes and cautions of the test's own."""
        return outcome

    def of_stack(self, stack: Stack, method: str, plan: Resampling) -> Outcome | None:
        """Test a whole stack at once, or return None to have its tables tested one by one."""
        return None

    def refer(self, fit: FittedTable, value: float, law: NullLaw | None, *notes: str) -> Outcome:
        """Refer a statistic to its null distribution, which is None if there is no variance."""
        if law is None:
            outcome = Outcome(self.heading(fit), value, 1.0 if value <= 0 else np.nan)
            return outcome.noting(*notes, NO_VARIANCE if value > 0 else "")
        return asymptotic_outcome(self.heading(fit), value, law, *notes)


def run(
    test: Test,
    data: Tables,
    method: str = "auto",
    plan: Resampling = Resampling.usual(),  # noqa: B008 (it is immutable)
    two_sided: bool = False,
) -> Outcome:
    """Run a test on one table, or on each of a stack."""
    check_choice("method", method, test.methods)
    outcome = _one_way(test, data, method, plan)
    if two_sided:
        opposite = _one_way(test.turned(), data.opposite, method, plan)
        if test.is_signed:
            opposite = replace(opposite, statistic=-opposite.statistic)
        outcome = outcome.either_way(opposite)
    return outcome if isinstance(data, Stack) else _with_design_caution(outcome, data)


def _one_way(test: Test, data: Tables, method: str, plan: Resampling) -> Outcome:
    if isinstance(data, FittedTable):
        return _of_a_table(test, data, method, plan)
    return test.of_stack(data, method, plan) or one_by_one(test, data, method, plan)


def one_by_one(test: Test, stack: Stack, method: str, plan: Resampling) -> Outcome:
    """Run a one-sided test on each table of a stack in turn."""
    plan = plan._replace(enough_hits=min(plan.enough_hits, work.ENOUGH_HITS_IN_A_STACK))
    each = [_of_a_table(test, stack.fitted_table(k), method, plan) for k in range(len(stack))]
    figures: dict[str, Any] = {
        name: np.array([getattr(outcome, name) for outcome in each])
        for name in ("statistic", "pvalue", "pvalue_se", "at_floor")
    }
    methods = {outcome.method for outcome in each}
    found = Outcome(
        test.heading(stack), **figures, method=methods.pop() if len(methods) == 1 else "mixed"
    )
    return replace(found, caution=join_notes(*(outcome.caution for outcome in each)))


def _of_a_table(rule: Test, fit: FittedTable, method: str, plan: Resampling) -> Outcome:
    test = rule.chosen_for(fit)
    if method == "asymptotic":
        outcome = _checked(test, fit, test.large_sample(fit))
    elif method != "auto":
        outcome = _resampled(test, fit, method, plan)
    elif test.needs_permuting(fit):
        outcome = _resampled(test, fit, method, test.plan_for(fit, plan))
    else:
        outcome = _at_least_permuted(test, fit, test.automatic(fit), plan)
    outcome = test.reviewed(fit, replace(outcome, label=outcome.label or test.label), method)
    if test is not rule:
        outcome = rule.reviewed(fit, outcome, method)
    name, null, claim = outcome.heading
    heading = fit.sampling.qualified(name), null, claim
    return replace(outcome, heading=heading).noting(fit.sampling.too_small_note())


def _resampled(test: Test, fit: FittedTable, method: str, plan: Resampling) -> Outcome:
    tables = fit.sampling.reference(fit.counts, method)
    if isinstance(tables, str):
        raise ValueError(tables)
    value, note = test.observed(fit)
    found = tail(test.resampled(fit), tables, value, method, plan)
    outcome = _with_tail(Outcome(test.heading(fit), value, np.nan, note=note), found)
    is_a_choice = method != "auto" and tables.moves
    return _doubting_clusters(test, fit, outcome, tables) if is_a_choice else outcome


def _with_tail(outcome: Outcome, found: Tail) -> Outcome:
    outcome = replace(outcome, pvalue=found.pvalue, pvalue_se=found.se, law=None)
    outcome = replace(outcome, method=found.method, at_floor=found.at_floor)
    if not found.n_undefined:
        return outcome
    return outcome.noting(
        f"The statistic was undefined in {found.n_undefined:,} tables, which count as "
        "extreme, so the p-value is conservative."
    )


def _second_opinion(
    test: Test, fit: FittedTable, tables: ReferenceTables, plan: Resampling
) -> Tail:
    statistic = test.resampled(fit)
    value = float(statistic.evaluate(fit.counts[None])[0])
    return tail(statistic, tables, value, "auto", plan.with_fewer_draws(statistic.cost))


def _checked(test: Test, fit: FittedTable, outcome: Outcome) -> Outcome:
    """Warn of an asymptotic p-value, if permuting the subjects is far less significant."""
    is_small = outcome.pvalue <= thresholds.NEAR_A_FINDING
    if not (is_small and fit.can_shuffle and test.needs_checking(fit)):
        return outcome
    tables = fit.sampling.reference(fit.counts, "permutation")
    assert not isinstance(tables, str)
    second = _second_opinion(test, fit, tables, CHECKING_PLAN).pvalue
    if not _is_far_larger(second, outcome.pvalue):
        return outcome
    return outcome.noting(
        caution="With counts this small the asymptotic p-value is too small: a more "
        f"careful one is about {second:.2g}. Use {test.remedy}."
    )


def _at_least_permuted(test: Test, fit: FittedTable, outcome: Outcome, plan: Resampling) -> Outcome:
    """Raise a design's p-value to that of permuting its clusters, if it rests on few events.

    Four pairs that all rose have p = 1/16, whatever the large-sample theory says. Permuting is too
    bold if the clusters are not interchangeable, so it never lowers a p-value.
    """
    is_of_a_trend = outcome.heading[1].startswith(HOMOGENEITY) and outcome.method == "asymptotic"
    if not (is_of_a_trend and outcome.pvalue <= thresholds.NEAR_A_FINDING):
        return outcome
    tables = fit.sampling.reference(fit.counts, "few_events")
    has_few_events = not isinstance(tables, str)
    # However many subjects changed, a far tail can overstate if they all changed alike.
    if not has_few_events and outcome.pvalue < thresholds.PLAIN_FINDING:
        tables = fit.sampling.reference(fit.counts, "changes")
    if isinstance(tables, str):
        return outcome
    found = Tail(tables.least_chance, 0.0, outcome.method)
    if has_few_events or tables.least_chance > _WORTH_PERMUTING:
        permuted = _second_opinion(test, fit, tables, plan)
        found = found if permuted.at_floor else permuted
    if not found.pvalue > outcome.pvalue:
        return outcome
    return _with_tail(outcome, found).noting(
        f"There are few events or changes, so the p-value is no less than permuting {tables.moves} "
        "could give."
    )


def _doubting_clusters(
    test: Test, fit: FittedTable, outcome: Outcome, tables: ReferenceTables
) -> Outcome:
    """Doubt a permutation of clusters that differ in size, or that the design contradicts."""
    outcome = outcome.noting(f"The permutations move {tables.moves}.")
    if caution := fit.sampling.permutation_caution():
        return outcome.noting(caution=caution)
    if not _is_far_larger(second := test.large_sample(fit).pvalue, outcome.pvalue):
        return outcome
    return outcome.noting(
        caution=f"Allowing the clusters to differ between groups gives p = {second:.2g}. "
        f"{NOT_INTERCHANGEABLE}"
    )


def _with_design_caution(outcome: Outcome, fit: FittedTable) -> Outcome:
    """Warn if a finding of a trend is not plain, and rests on a few clusters."""
    outcome = replace(
        outcome, sides=tuple(_with_design_caution(side, fit) for side in outcome.sides)
    )
    is_in_the_balance = thresholds.PLAIN_FINDING < outcome.pvalue <= thresholds.USUAL_LEVEL
    if not (is_in_the_balance and outcome.heading[1].startswith(HOMOGENEITY)):
        return outcome
    return outcome.noting(caution=fit.sampling.quiet_clusters_caution())


def _is_far_larger(second: float, first: float) -> bool:
    """Tell whether a sounder p-value undoes a finding, or what was nearly one."""
    is_apart = second > max(thresholds.FAR_FROM_PERMUTATION * first, thresholds.PLAIN_FINDING)
    return is_apart and first <= thresholds.NEAR_A_FINDING
