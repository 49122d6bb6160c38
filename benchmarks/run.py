"""Measure ordlr against its baselines, on one thread: ``python benchmarks/run.py``.

Where both sides compute the same thing, the answers are compared, so a fast wrong
answer stops the run.
"""

import contextlib
import multiprocessing
import resource
import sys
import time
from functools import partial

import baselines
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import ordlr

ORDERS = ("likelihood_ratio", "hazard_rate", "stochastic")
ULCER = [[61, 28, 7], [68, 23, 13], [58, 40, 12], [53, 38, 16]]


def timed(work, seconds=0.5):
    """Return the mean time of repeating `work` for at least `seconds`."""
    runs, started = 0, time.perf_counter()
    while not runs or time.perf_counter() - started < seconds:
        work()
        runs += 1
    return (time.perf_counter() - started) / runs


def race(ours, baseline, rounds=3):
    """Return median times. The sides take equally long turns, to share any noise."""
    turn = max(0.5, timed(ours, 0), timed(baseline, 0))
    return np.median([(timed(ours, turn), timed(baseline, turn)) for _ in range(rounds)], axis=0)


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def faster(name, ours, baseline, target, agree):
    np.testing.assert_allclose(ours(), baseline(), rtol=0, atol=agree)
    mine, theirs = race(ours, baseline)
    verdict = "" if theirs / mine >= target else " MISSED"
    ratio = f"{theirs / mine:.1f}x faster"
    row(name, duration(mine), duration(theirs), ratio, f"{target}x faster{verdict}")


def within(name, ours, baseline, target):
    mine, theirs = race(ours, baseline, rounds=5)
    verdict = "" if mine / theirs <= target else " MISSED"
    ratio = f"{mine / theirs:.2f}x the time"
    row(name, duration(mine), duration(theirs), ratio, f"at most {target}x{verdict}")


def trend_table(shape, mean):
    rows, columns = (np.linspace(-1, 1, size) for size in shape)
    return np.random.default_rng(0).poisson(mean * np.exp(0.5 * np.outer(rows, columns)))


def single_fits():
    cases = [((4, 3), "dense", 3), ((6, 6), "dense", 3)]
    cases += [((size, size), kind, 2) for size in (20, 50, 100) for kind in ("dense", "sparse")]
    for shape, kind, target in cases:
        table = trend_table(shape, 20 if kind == "dense" else 0.5)
        name = f"`fit_order`, {shape[0]}x{shape[1]} {kind}; cvxpy with Clarabel"
        faster(
            name, partial(ordlr.fit_order, table), partial(baselines.cvxpy_fit, table), target, 1e-3
        )


def stacks():
    shares = np.sum(ULCER, axis=0) / 417
    stack = np.random.default_rng(0).multinomial(np.sum(ULCER, axis=1), shares, (10_000, 4))
    for order in ORDERS:
        ours, loop = (
            partial(ordlr.fit_order, stack, order),
            partial(baselines.slsqp_fits, stack, order),
        )
        faster(f"10,000 4x3 tables, {order}; a loop of SLSQP", ours, loop, 100, 1e-3)


def exact_weights():
    steps = np.diff(np.eye(4), axis=0)
    cov = np.kron(*(steps / shares @ steps.T for shares in ([1, 2, 3, 4], [3, 1, 2, 2])))
    faster(
        "Exact weights, 9 constraints; `multivariate_normal.cdf` per face",
        lambda: ordlr.ChiBarSquared.from_cov(cov).weights,
        partial(baselines.weights_by_faces, cov),
        50,
        1e-4,
    )


def summary():
    formula, data = "count ~ operation * side_effects", ordlr.datasets.load_ulcer()
    within(
        "Formula to `summary()`, ulcer table; Poisson GLM",
        lambda: str(ordlr.OrderedLoglinear.from_formula(formula, data).fit().summary()),
        partial(baselines.glm_summary, formula, data),
        3,
    )


def permute(n_resamples):
    """Run the permutation test, and return the process's peak memory in MB."""
    results = ordlr.OrderedLoglinear.from_table(ULCER).fit()
    results.test_homogeneity(method="permutation", n_resamples=n_resamples)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def permutation_memory():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        peak = pool.apply(permute, (1_000_000,))
    verdict = "" if peak < 500 else " MISSED"
    row("1,000,000 permutations, whole process", f"{peak:.0f} MB", "", "", f"under 500 MB{verdict}")


def permutations():
    many, few = partial(permute, 1_000_000), partial(permute, 100_000)
    within("1,000,000 permutations, 4x3; 100,000 of them", many, few, 11)


def raw_rows():
    levels = {name: list("abcdef") for name in "xy"}

    def frame(n_rows, dtype):
        codes = np.random.default_rng(0).integers(0, 6, (2, n_rows))
        columns = {
            n: pd.Categorical.from_codes(c, levels[n]) for n, c in zip("xy", codes, strict=True)
        }
        return pd.DataFrame(columns).astype(dtype)

    def analyse(data):
        return ordlr.OrderedLoglinear.from_formula("~ x * y", data, levels=levels).fit()

    def tabulate(data):
        return data.groupby(["x", "y"], observed=True).size()

    for dtype in ("category", "str"):
        data = frame(10**6, dtype)
        name = f"Formula to fit, 1,000,000 rows of `{dtype}`; `groupby(...).size()`"
        within(name, partial(analyse, data), partial(tabulate, data), 3)
        name = f"10,000,000 rows of `{dtype}`; 1,000,000 of them"
        within(name, partial(analyse, frame(10**7, dtype)), partial(analyse, data), 12)


def waiting_times():
    def report(table, order):
        return ordlr.OrderedLoglinear.from_table(table, order=order).fit().summary()

    def refuse(data):
        with contextlib.suppress(ValueError):
            ordlr.OrderedLoglinear.from_formula("~ id * y", data)

    print()
    row("Table to `summary()`", *ORDERS)
    row(*["---"] * 4)
    for size in (6, 10, 20, 50):
        table = trend_table((size, size), 10)
        row(f"{size}x{size}", *(duration(timed(partial(report, table, o), 0)) for o in ORDERS))
    data = pd.DataFrame({"id": np.arange(10**6).astype(str), "y": np.arange(10**6) % 3})
    print(f"\nRefusing an ID column of 1,000,000 rows: {duration(timed(partial(refuse, data)))}")


if __name__ == "__main__":
    row("Work; baseline", "ordlr", "Baseline", "Ratio", "Target")
    row(*["---"] * 5)
    with threadpool_limits(1):
        # Memory comes first, because a new process inherits its parent's peak.
        permutation_memory()
        permutations()
        single_fits()
        stacks()
        exact_weights()
        summary()
        raw_rows()
        waiting_times()
