"""Tables and shortcuts that many tests use."""

import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ordlr

ORDERS = ("likelihood_ratio", "hazard_rate", "reversed_hazard", "stochastic")
PAPER_ORDERS = ("likelihood_ratio", "hazard_rate", "stochastic")
ULCER_FORMULA = "count ~ operation * side_effects"
ULCER = np.array([[61, 28, 7], [68, 23, 13], [58, 40, 12], [53, 38, 16]])
SPARSE = np.array([[4, 0, 0], [2, 3, 1], [0, 4, 4], [0, 2, 8]])

# For tests of arithmetic, on tables where an asymptotic p-value rightly warns.
rough = pytest.mark.filterwarnings("ignore::ordlr.ApproximationWarning")

out_of_order = pytest.mark.filterwarnings("ignore:The order does not fit")

CENTRES = np.array([[[40, 35, 25]] * 2] + [[[5, 3, 2], [2, 4, 4]]] * 10)

SATURATED = "count ~ C(s) * C(x) * C(y)"
INDEPENDENCE = "count ~ C(s) * C(x) + C(s) * C(y)"
COMMON = f"{INDEPENDENCE} + C(x):C(y)"
LINEAR = "count ~ C(x) + C(y) + x:y"
ROW_EFFECTS = "count ~ C(x) + C(y) + C(x):y"


def fit_table(table, order="likelihood_ratio", direction="increasing", **options):
    return ordlr.OrderedLoglinear.from_table(
        table, order=order, direction=direction, **options
    ).fit()


def fit_rates(events, sizes, **options):
    return ordlr.OrderedLoglinear.from_proportions(events, sizes, **options).fit()


def pairs(up, down, tied):
    """Return matched pairs as strata: those that rise, that fall, and that do neither."""
    return np.repeat(
        [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [1, 0]]], [up, down, tied], axis=0
    )


def fit_stroke():
    data, roles = ordlr.datasets.load_stroke(), {"group": "treatment", "response": "rankin"}
    formula = "count ~ minutes * treatment * rankin"
    return ordlr.OrderedLoglinear.from_formula(formula, data, direction="decreasing", **roles).fit()


def fit_dataset(name, order="likelihood_ratio"):
    data = getattr(ordlr.datasets, f"load_{name}")()
    formula = f"count ~ {data.columns[0]} * {data.columns[1]}"
    return ordlr.OrderedLoglinear.from_formula(formula, data, order=order).fit()


def long_frame(table):
    """Return one row per cell, with numeric columns (s,) x and y."""
    table = np.asarray(table)
    codes = np.indices(table.shape).reshape(table.ndim, -1).T
    return pd.DataFrame(codes, columns=list("sxy"[-table.ndim :])).assign(count=table.ravel())


def fit_formula(formula, table, **options):
    data = long_frame(table)
    model = ordlr.OrderedLoglinear.from_formula(formula, data, group="x", response="y", **options)
    return model.fit()


def g_squared(results):
    return results.test_homogeneity(lambda_=0).statistic


def prose(summary):
    """Return a summary's text without its line breaks."""
    return " ".join(str(summary).split())


def random_tables(seed, n_tables, largest=5, kinds=("sparse", "dense", "huge", "mixed", "extreme")):
    """Yield tables with something to compare; the last two kinds span 1 to 1e9."""
    rng = np.random.default_rng(seed)
    made = 0
    while made < n_tables:
        shape = rng.integers(2, largest + 1, 2)
        rows, columns = (np.linspace(-1, 1, size) for size in shape)
        trend = np.exp(rng.normal(0.5, 1) * np.outer(rows, columns))
        table = {
            "sparse": rng.poisson(0.9 * trend),
            "dense": 1 + rng.poisson(25 * trend),
            "huge": rng.poisson(1e9, shape),
            "mixed": np.floor(10 ** rng.uniform(0, 9, shape)) * (rng.random(shape) < 0.75),
            "extreme": np.where(rng.random(shape) < 0.25, 1e9, rng.poisson(1.5, shape)),
        }[kinds[made % len(kinds)]]
        if min(table.any(axis=0).sum(), table.any(axis=1).sum()) > 1:
            made += 1
            yield table.astype(float)


def subjects(cells):
    """Return one row for each subject that a frame of counts stands for."""
    return (
        cells.loc[cells.index.repeat(cells["count"])].drop(columns="count").reset_index(drop=True)
    )


def survey(n_responses=3, size=60):
    """Return weighted subjects of three groups, in two sampling units from each of 12 regions."""
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(24), size)
    x = rng.integers(0, 3, unit.size)
    latent = 0.08 * x + rng.normal(0, 0.3, (24, 3))[unit, x] + rng.normal(size=unit.size)
    y = np.digitize(latent, np.linspace(-1, 1, n_responses + 1)[1:-1])
    return pd.DataFrame(
        {
            "x": x,
            "y": y,
            "region": unit // 2,
            "psu": unit % 2,
            "w": rng.lognormal(0, 0.5, unit.size),
        }
    )


def run_alone(code):
    """Run code in a new process, beside these names, and return what it prints."""
    prelude = "from tests.support import *\nrng = np.random.default_rng(0)\n"
    command = [sys.executable, "-W", "error", "-c", prelude + textwrap.dedent(code)]
    # The time limit catches a hang. How long things take is measured in the benchmarks.
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=150, cwd=Path(__file__).parents[1]
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def fit_tanks(events, sizes, doses, **options):
    """Fit a yes-or-no response, with one cluster for each entry."""
    sizes = np.broadcast_to(sizes, len(events))
    cells = pd.DataFrame({"tank": np.arange(len(events)), "dose": doses})
    ill, well = cells.assign(ill=True, n=events), cells.assign(ill=False, n=sizes - events)
    return ordlr.OrderedLoglinear.from_formula(
        "n ~ C(dose) * ill", pd.concat([well, ill]), cluster="tank", **options
    ).fit()


def trial(size=300, n_groups=2, confounding=0.0, shift=0.0, seed=0):
    """Return subjects whose age raises their grade, and perhaps their group too."""
    rng = np.random.default_rng(seed)
    age, sex = rng.normal(50, 10, size), rng.choice(["f", "m"], size)
    leaning = np.outer(confounding * (age - 50) / 10, np.linspace(0, 1, n_groups))
    x = (leaning + rng.gumbel(size=leaning.shape)).argmax(axis=1)
    y = np.digitize((age - 50) / 10 + shift * x + rng.normal(size=size), [-1, 0, 1])
    return pd.DataFrame({"x": x, "y": y, "age": age, "sex": sex})
