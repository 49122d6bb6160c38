"""False findings of Sverdrup's contrasts, in the saturated model and under row effects."""

from dataclasses import replace

import numpy as np
import pandas as pd

import ordlr
from calibration.common import at_most, draw, table
from ordlr._interface.analysis.contrast_request import ContrastRequest

FORMULAS = "count ~ C(x) * C(y)", "count ~ C(x) + C(y) + C(x):y"
SKEWED, SMALL, BIRTHS = [0.5, 0.3, 0.2], [8, 12, 16, 20], [17114, 14502, 793, 165]


def rows(base, first_score=0.0):
    """Return four rows of a row-effects model, of which the last three are alike."""
    weights = base * np.exp(np.outer([first_score, 0, 0, 0], np.arange(len(base))))
    return weights / weights.sum(axis=1, keepdims=True)


DESIGNS = {
    "null state, large groups": (rows(SKEWED), [300] * 4, "splits"),
    "null state, groups of 8 to 20": (rows([1, 1, 1]), SMALL, "splits"),
    "null state, rare events": (rows([1, 0.002, 0.001]), BIRTHS, "splits"),
    "far from it, large groups": (rows([1, 1, 1], -2.5), [3000, 100, 100, 100], "cumulative"),
    "far from it, groups of 8 to 20": (rows([1, 1, 1], -2), SMALL[::-1], "cumulative"),
    "far from it, rare events": (rows([1, 0.02, 0.01], -2), BIRTHS, "cumulative"),
}


def model(formula, counts):
    x, y = np.indices(counts.shape).reshape(2, -1)
    frame = pd.DataFrame({"x": x, "y": y, "count": counts.ravel()})
    return ordlr.OrderedLoglinear.from_formula(formula, frame, group="x", response="y")


def comparisons(formula, stack, family):
    """Yield what `contrasts` computes for each table, without rebuilding the formula."""
    spec = model(formula, stack[0] + 1)._spec
    for counts in stack[:, None]:
        counted = replace(spec.table, counts=counts, strata=())
        drawn = replace(spec, table=counted)
        yield ContrastRequest(drawn, drawn.fitted_table(), family).comparison


def false_findings(rng, n_tables, probabilities, groups, family):
    stack, cells = draw(rng, probabilities, groups, n_tables), []
    for formula in FORMULAS:
        false = []
        for comparison in comparisons(formula, stack, family):
            truth = comparison.parts[0].values(probabilities[None])
            two_sided = comparison.intervals(0.05, one_sided=False).columns
            wrong = two_sided["significant"] & (truth * np.sign(two_sided["z"]) < 1e-12)
            # No one-sided critical value is below a single test's, so most tables need no law.
            at_risk = (truth < 1e-12) & (two_sided["z"] > 1.64)
            if at_risk.any():
                at_risk &= comparison.intervals(0.05, one_sided=True).columns["significant"]
            false.append([wrong.any(), at_risk.any()])
        cells.append(" / ".join(at_most(flags, 0.05) for flags in np.transpose(false)))
    return cells


def strongest(rng, n_tables, formula):
    found = []
    for counts in draw(rng, SKEWED, [2000] * 4, n_tables):
        results = model(formula, counts).fit()
        methods = [results.contrasts(variance=variance) for variance in ("null", "estimated")]
        found.append([method.most_significant.z > method.critical_value for method in methods])
    return [at_most(flags, 0.05) for flags in np.transpose(found)]


def run(settings):
    title, columns = "False findings, two-sided / one-sided", ["Saturated", "Row effects"]
    table(title, columns, false_findings, DESIGNS, 800, settings)
    models = {name: (formula,) for name, formula in zip(columns, FORMULAS, strict=True)}
    table("The strongest contrast", ["Method A", "Method B"], strongest, models, 1200, settings)
