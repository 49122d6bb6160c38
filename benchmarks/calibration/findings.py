"""False findings of the step-down and of contrasts, when only some differences are zero."""

from itertools import islice

import numpy as np

import ordlr
from calibration import usual
from calibration.common import at_most, draw, even, quick_fit, quick_plan, rate, shifted, table
from ordlr._inference.effects.step_down import steps
from ordlr._inference.testing.trend import Trend

# The number of leading groups that are alike comes last.
DESIGNS = {
    "rates .5, .5, .5, .02; 8, 8, 8 and 300": (rate([0.5, 0.5, 0.5, 0.02]), [8, 8, 8, 300], 3),
    "rates .5, .5, .5, .98; 8, 8, 8 and 300": (rate([0.5, 0.5, 0.5, 0.98]), [8, 8, 8, 300], 3),
    "rate .5; 13 a group, two groups": (rate([0.5, 0.5]), [13, 13], 2),
    "rates .002, .002, .002, .3; 1,000, 1,000, 10 and 50": (
        rate([0.002] * 3 + [0.3]),
        [1000, 1000, 10, 50],
        3,
    ),
    "3 grades, the top dose shifted; 6 a group": (shifted(even(3), [0, 0, 0, 2]), [6] * 4, 3),
    "3 grades, the top dose shifted; 100 a group": (shifted(even(3), [0, 0, 0, 1]), [100] * 4, 3),
    "3 grades, no effect; 20 a group": (shifted(even(3), [0] * 4), [20] * 4, 4),
}


def false_findings(rng, n_tables, probabilities, groups, n_alike):
    stack, repeats = np.unique(
        draw(rng, probabilities, groups, n_tables), axis=0, return_counts=True
    )
    false = np.zeros((4, len(stack)), dtype=bool)
    for index, counts in enumerate(stack):
        if counts.any(axis=0).sum() < 2:
            continue
        for top, test in steps(quick_fit(counts), quick_plan(rng), False, Trend()):
            if test.pvalue > 0.05 or top < n_alike:
                false[0, index] = test.pvalue <= 0.05
                break
        results = ordlr.OrderedLoglinear.from_table(counts).fit()
        n_null = (n_alike - 1) * (counts.any(axis=0).sum() - 1)
        for row, (method, one_sided) in enumerate(
            (("exact", False), ("exact", True), ("sverdrup", False)), 1
        ):
            found = results.contrasts("control", method=method, one_sided=one_sided)
            false[row, index] = found.summary_frame()["significant"].iloc[:n_null].any()
    *held, default = np.repeat(false, repeats, axis=1)
    return [*(at_most(flags, 0.05) for flags in held), f"{default.mean():.4f}"]


STARTS = {
    "rates .1, .1, .3, .5; 50 a group": (rate([0.1, 0.1, 0.3, 0.5]), [50] * 4, 2),
    "rates .05, .05, .5, .7; 12 a group": (rate([0.05, 0.05, 0.5, 0.7]), [12] * 4, 2),
    "4 grades, a plateau; 40 a group": (shifted(even(4), [0, 0.6, 0.6, 0.6]), [40] * 4, 1),
    "4 grades, a steady rise; 40 a group": (shifted(even(4), [0, 0.55, 1, 1.5]), [40] * 4, 1),
}


def true_findings(rng, n_tables, probabilities, groups, n_alike):
    """Return how often each step-down finds every dose that has an effect."""
    stack, n_steps = draw(rng, probabilities, groups, n_tables), len(groups) - n_alike
    ours = [
        all(
            t.pvalue <= 0.05
            for _, t in islice(steps(quick_fit(c), quick_plan(rng), False, Trend()), n_steps)
        )
        for c in stack
    ]
    tops = range(n_alike + 1, len(groups) + 1)
    each = [usual.rank_pvalues(stack[:, None, :top], np.arange(top)) for top in tops]
    return [f"{np.mean(ours):.3f} / {np.mean(np.max(each, axis=0) <= 0.05):.3f}"]


def run(settings):
    columns = ["Step-down", "Exact", "Exact, one-sided", "Sverdrup (no target)"]
    table("False findings at 5%", columns, false_findings, DESIGNS, 1500, settings)
    title = "Finding the lowest effective dose: ordlr / a step-down of rank tests"
    table(title, ["Power"], true_findings, STARTS, 400, settings)
