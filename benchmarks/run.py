"""Measure ordlr against its baselines, on one thread: ``python benchmarks/run.py``.

Where both sides compute the same thing, the answers are compared, so a fast wrong
answer stops the run. Name some of `PARTS` to run only those. The `peers` are R's coin and
survey packages, whose rows are skipped where they are not installed.
"""

import multiprocessing
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import baselines
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import ordlr
from ordlr._math.laws import chain

ORDERS = ("likelihood_ratio", "hazard_rate", "stochastic")
ULCER = [[61, 28, 7], [68, 23, 13], [58, 40, 12], [53, 38, 16]]
SHORTEST_TURN, PEER_TURN, LONG_RUN = 0.05, 1.5, 5  # seconds
LEAST_ROUNDS = 3


def timed(work, seconds):
    """Return the mean time of repeating `work` for at least `seconds`."""
    runs, started = 0, time.perf_counter()
    while not runs or time.perf_counter() - started < seconds:
        work()
        runs += 1
    return (time.perf_counter() - started) / runs


def race(ours, baseline):
    """Return mean times. The sides take many equally long turns, to share any noise."""
    first = timed(ours, 0), timed(baseline, 0)
    turn = max(SHORTEST_TURN, *first)
    if turn > 2 * LONG_RUN:  # the slower side has had time to average its noise out
        sides = zip((ours, baseline), first, strict=True)
        return [own if own == turn else timed(work, turn) for work, own in sides]
    rounds = max(round(LONG_RUN / turn / 2), LEAST_ROUNDS)
    return np.mean([(timed(ours, turn), timed(baseline, turn)) for _ in range(rounds)], axis=0)


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def faster(name, ours, baseline, target, agree):
    np.testing.assert_allclose(ours(), baseline(), rtol=0, atol=agree)
    report_speed(name, *race(ours, baseline), target)


def report_speed(name, mine, theirs, target):
    verdict = "" if theirs / mine >= target else " MISSED"
    ratio = f"{theirs / mine:.1f}x faster"
    row(name, duration(mine), duration(theirs), ratio, f"{target}x faster{verdict}")


def within(name, ours, baseline, target):
    report_time(name, *race(ours, baseline), target)


def report_time(name, mine, theirs, target):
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
        lambda: (
            forget_laws(),
            str(ordlr.OrderedLoglinear.from_formula(formula, data).fit().summary()),
        ),
        partial(baselines.glm_summary, formula, data),
        3,
    )


def larger_summaries():
    formula = "count ~ C(x) * C(y)"
    for shape, target in (
        ((5, 5), 50),
        ((4, 7), 50),
        ((3, 11), 50),
        ((50, 2), 50),
        ((10, 10), 100),
    ):
        codes = np.indices(shape).reshape(2, -1)
        data = pd.DataFrame({"x": codes[0], "y": codes[1], "count": trend_table(shape, 20).ravel()})

        def report(order, data=data):
            forget_laws()
            return str(
                ordlr.OrderedLoglinear.from_formula(formula, data, order=order).fit().summary()
            )

        for order in ORDERS:
            name = f"Formula to `summary()`, {shape[0]}x{shape[1]}, {order}; Poisson GLM"
            within(
                name, partial(report, order), partial(baselines.glm_summary, formula, data), target
            )


def forget_laws():
    """Empty the cache of exact laws, which a repeated benchmark would otherwise hit."""
    chain._level_probabilities.cache_clear()


def stacked_tests():
    rng = np.random.default_rng(0)
    likert = rng.multinomial([100] * 5, [0.2] * 5, (100, 5))
    name = "`order_test`, 100 null 5x5 tables; one of them"
    within(name, partial(ordlr.order_test, likert), partial(ordlr.order_test, likert[0]), 10)
    for n_tables, shape in ((30, (5, 4)), (100, (5, 4)), (100, (4, 4)), (100, (4, 3))):
        smaller = rng.multinomial([100] * shape[0], [1 / shape[1]] * shape[1], (n_tables, shape[0]))
        name = f"`order_test`, {n_tables} null {shape[0]}x{shape[1]} tables; 100 of 5x5"
        within(name, partial(ordlr.order_test, smaller), partial(ordlr.order_test, likert), 2)
    sparse = rng.poisson(2.3, (1000, 4, 3))  # so that hardly any two share their margins
    fits = [ordlr.OrderedLoglinear.from_table(table).fit() for table in sparse[:100]]
    each = timed(lambda: [fit.test_homogeneity(lambda_=0, method="permutation") for fit in fits], 0)
    ours, theirs = timed(partial(ordlr.order_test, sparse, statistic="trend"), 0), 10 * each
    name = "`statistic='trend'`, 1,000 sparse null 4x3 tables; 9,999 permutations of each"
    report_speed(name, ours, theirs, 10)


def many_strata():
    def fit(n_strata):
        s, x, y = np.indices((n_strata, 4, 3)).reshape(3, -1)
        counts = np.random.default_rng(0).poisson(6 * np.exp(0.02 * x * y))
        data = pd.DataFrame({"s": s, "x": x, "y": y, "count": counts})
        formula = "count ~ C(s) * C(x) + C(s) * C(y) + C(x):C(y)"
        model = ordlr.OrderedLoglinear.from_formula(formula, data, group="x", response="y")
        return model.fit().test_homogeneity()

    name = "Formula to test, a common association in 500 strata of 4x3; in 100"
    within(name, partial(fit, 500), partial(fit, 100), 10)


def measurements():
    def analyse(n_subjects):
        dose = np.arange(n_subjects) % 4
        data = pd.DataFrame({"x": dose, "y": np.random.default_rng(0).normal(0.1 * dose)})
        results = ordlr.OrderedLoglinear.from_formula("~ C(x) * C(y)", data).fit()
        return results.test_trend(), results.effect_sizes()

    name = "Formula to test and effects, a measurement in 100,000 cells; in 10,000"
    within(name, partial(analyse, 25_000), partial(analyse, 2_500), 12)


def clustered_rows():
    rng = np.random.default_rng(0)
    litter = rng.integers(0, 100_000, 10**6)
    return pd.DataFrame(
        {
            "litter": litter,
            "x": litter % 4,
            "y": rng.integers(0, 3, 10**6),
            "w": rng.lognormal(0, 0.5, 10**6),
        }
    )


def analyse_clusters(data, **design):
    model = ordlr.OrderedLoglinear.from_formula("~ C(x) * C(y)", data, cluster="litter", **design)
    return model.fit().test_trend()


def clusters_peak():
    analyse_clusters(clustered_rows(), weights="w")
    return peak_megabytes()


def clusters():
    data = clustered_rows()
    name = "Formula to `test_trend()`, 1,000,000 rows in 100,000 clusters"
    within(
        f"{name}; `groupby(...).size()`",
        partial(analyse_clusters, data),
        lambda: data.groupby(["litter", "x", "y"]).size(),
        5,
    )
    within(
        "The same, weighted; `groupby(...).sum()`",
        partial(analyse_clusters, data, weights="w"),
        lambda: data.groupby(["litter", "x", "y"]).sum(),
        5,
    )


def survey_items():
    rng, n_rows, n_items = np.random.default_rng(0), 3000, 10
    data = pd.DataFrame({"x": rng.integers(0, 5, n_rows), "w": rng.lognormal(0, 0.5, n_rows)})
    items = [f"item{k}" for k in range(n_items)]
    for k, item in enumerate(items):
        data[item] = np.digitize(rng.normal(0.01 * k * data["x"]), [-1, -0.3, 0.3, 1])
    within(
        "`trend_table`, ten weighted 5x5 items of 3,000 rows; `OrderedModel` fits",
        partial(ordlr.trend_table, "~ x", data, items, weights="w"),
        lambda: [baselines.ordered_logit(data[item], data[["x"]], ["x"]) for item in items],
        1,
    )


def covariate_rows(n_rows):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n_rows, 10))).add_prefix("z")
    index = data.sum(axis=1).to_numpy() / np.sqrt(10)
    data["x"] = np.digitize(0.3 * index + rng.normal(size=n_rows), [-0.7, 0, 0.7])
    data["y"] = np.digitize(
        index + 0.01 * data["x"] + rng.normal(size=n_rows), [-1.2, -0.4, 0.4, 1.2]
    )
    return data


def adjust(data):
    results = ordlr.trend("y ~ x + " + " + ".join(data.columns[:10]), data)
    return results.test_trend(), results.effect_sizes()


def covariates_peak():
    adjust(covariate_rows(10**6))
    return peak_megabytes()


def covariates():
    data, many = covariate_rows(10**5), covariate_rows(10**6)
    name = "`trend` to test and effects, 100,000 rows and ten covariates; `OrderedModel`"
    fit = partial(baselines.ordered_logit, data["y"], data.drop(columns="y"), ["x"])
    within(name, partial(adjust, data), fit, 1)
    within(
        "The same with 1,000,000 rows; 100,000", partial(adjust, many), partial(adjust, data), 12
    )


def classifier():
    data, many = (covariate_rows(n_rows).drop(columns="x") for n_rows in (10**5, 10**6))

    def fit(rows):
        return ordlr.MonotoneOrdinalClassifier().fit(rows.drop(columns="y"), rows["y"])

    name = "`MonotoneOrdinalClassifier`, 100,000 rows of ten features; `OrderedModel`"
    within(
        name,
        partial(fit, data),
        partial(baselines.ordered_logit, data["y"], data.drop(columns="y")),
        1,
    )
    within("The same with 1,000,000 rows; 100,000", partial(fit, many), partial(fit, data), 12)


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def permute(n_resamples):
    """Run the permutation test, and return the process's peak memory in MB."""
    results = ordlr.OrderedLoglinear.from_table(ULCER).fit()
    results.test_homogeneity(method="permutation", n_resamples=n_resamples)
    return peak_megabytes()


def memory():
    for name, work, most in (
        ("1,000,000 permutations", partial(permute, 1_000_000), 500),
        ("1,000,000 weighted rows in 100,000 clusters", clusters_peak, 1000),
        ("1,000,000 rows with ten covariates", covariates_peak, 2000),
    ):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            peak = pool.apply(work)
        verdict = "" if peak < most else " MISSED"
        row(f"{name}, whole process", f"{peak:.0f} MB", "", "", f"under {most:,} MB{verdict}")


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


def seconds_in_r(job, data):
    """Return the mean time of a job in peers.R, or None if R or its package is missing."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv", index=False)
        script = Path(__file__).with_name("peers.R")
        found = subprocess.run(["Rscript", script, job, path, str(PEER_TURN)], capture_output=True)
    if b"no package called" in found.stderr:
        return None
    found.check_returncode()
    return float(found.stdout)


def beside_r(name, ours, job, data, target):
    ours()
    turns = [(timed(ours, PEER_TURN), seconds_in_r(job, data)) for _ in range(LEAST_ROUNDS)]
    if turns[0][1] is None:
        row(name, duration(turns[0][0]), "not installed", "", "skipped")
    else:
        report_time(name, *np.mean(turns, axis=0), target)


def peers():
    rng = np.random.default_rng(0)

    def graded(n_rows, **n_levels):
        return pd.DataFrame({name: rng.integers(n, size=n_rows) for name, n in n_levels.items()})

    def test(name, data, method, **design):
        return getattr(ordlr.trend("y ~ x", data, **design), f"test_{name}")(method=method)

    for (n_groups, n_responses), name in product([(4, 3), (6, 6), (10, 10)], ["adaptive", "ranks"]):
        data = graded(3 * n_groups * n_responses, x=n_groups, y=n_responses)
        title = f"`test_{name}`, 9,999 permutations of a sparse {n_groups}x{n_responses}; coin"
        beside_r(title, partial(test, name, data, "permutation"), "permutations", data, 3)

    data = graded(3000, x=5, y=5, cluster=100).assign(weight=rng.lognormal(0, 0.5, 3000))
    ours = partial(test, "adaptive", data, "auto", cluster="cluster", weights="weight")
    title = "`test_adaptive`, 5x5 of 3,000 weighted rows in 100 clusters; survey's `svychisq`"
    beside_r(title, ours, "survey", data, 2)

    items = {f"item{k}": 5 for k in range(300)}
    data = graded(400, x=5, **items)
    for item in list(items)[::10]:  # a tenth of them have a trend
        data[item] = np.digitize(rng.normal(0.15 * data["x"]), [-0.5, 0, 0.5, 1])
    ours = partial(ordlr.trend_table, "~ x", data, list(items), test="adaptive")
    beside_r("`trend_table`, adaptive, 300 5x5 items of 400 rows; coin", ours, "items", data, 1)


# Memory comes first, because a new process inherits its parent's peak.
PARTS = (
    memory,
    permutations,
    single_fits,
    stacks,
    exact_weights,
    summary,
    larger_summaries,
    stacked_tests,
    many_strata,
    measurements,
    raw_rows,
    clusters,
    survey_items,
    covariates,
    classifier,
    peers,
)

if __name__ == "__main__":
    row("Work; baseline", "ordlr", "Baseline", "Ratio", "Target")
    row(*["---"] * 5)
    with threadpool_limits(1):
        for part in PARTS:
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
