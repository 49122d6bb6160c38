"""The rows of `trend_table`. Small tables of one shape have their figures found together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ordlr._inference import thresholds
from ordlr._inference.effects.reversal import Reversal
from ordlr._inference.outcome import Outcome
from ordlr._inference.resampling.tails import Resampling
from ordlr._inference.testing.adaptive import Adaptive, worked_out
from ordlr._inference.testing.driver import Test, run
from ordlr._inference.thresholds import USUAL_LEVEL
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.findings import EffectFinding
from ordlr._interface.analysis.specification import Specification
from ordlr._math import work
from ordlr._math.solvers import ModelSolver

_OUTCOMES_TOGETHER, _MOST_CELLS = 128, 1000  # which bound the memory


class Job(NamedTuple):
    """One outcome's table and test, and its effect if that is known."""

    spec: Specification
    test: Test
    effect: EffectFinding | None = None


JobOrError: TypeAlias = Job | ValueError | TypeError


class Analysed(NamedTuple):
    """One outcome's findings, with any place where a significant trend turns."""

    analysis: Analysis
    outcome: Outcome
    effect: EffectFinding
    reversal: Reversal | None


def analyse(job: Job, plan: Resampling, two_sided: bool) -> Analysed:
    """Test one outcome, and estimate its effect."""
    fit = replace(job.spec.fitted_table(ModelSolver()), effort=work.ONE_OF_MANY)
    analysis = Analysis(job.spec, fit)
    outcome = run(job.test, fit, "auto", plan, two_sided)
    is_rising = job.spec.decreasing == bool(outcome.is_opposite)
    reversal = analysis.reversal(is_rising, USUAL_LEVEL) if outcome.pvalue <= USUAL_LEVEL else None
    return Analysed(analysis, outcome, job.effect or analysis.effect(USUAL_LEVEL), reversal)


def prepared(jobs: Iterable[JobOrError]) -> Iterator[JobOrError]:
    """Yield the same jobs, with whatever can be found for many at once."""
    jobs = iter(jobs)
    while batch := list(islice(jobs, _OUTCOMES_TOGETHER)):
        alike: dict[Any, dict[int, Job]] = defaultdict(dict)
        for place, job in enumerate(batch):
            if isinstance(job, Job) and _is_plain(job.spec):
                alike[job.spec.table.counts.shape][place] = job
        for members in alike.values():
            for place, job in zip(members, _together(list(members.values())), strict=True):
                batch[place] = job
        yield from batch


def _is_plain(spec: Specification) -> bool:
    """Tell whether a table is one small stratum of independent subjects, with no lone group."""
    counts = spec.table.counts
    is_simple = spec.sampling.is_independent and spec.shape.is_chain and len(counts) == 1
    if not (is_simple and counts.size <= _MOST_CELLS):
        return False
    return bool(counts.sum(axis=2).min() >= thresholds.LONE_UNIT and counts.any(axis=1).all())


def _together(jobs: list[Job]) -> list[Job]:
    tables = np.array([job.spec.alternative.counts for job in jobs])
    tests = [job.test for job in jobs]
    if adaptive := [test for test in tests if isinstance(test, Adaptive)]:
        tests = worked_out(adaptive, tables, work.ONE_OF_MANY.precision)
    effects = EffectFinding.of_each(tables[:, 0], USUAL_LEVEL)
    return list(map(Job, (job.spec for job in jobs), tests, effects))
