"""Try each stated limit from both sides: ``python benchmarks/limits.py [word]``.

Every case runs in a process of its own, with caps on memory and time. Inside a limit, a test
may take three times its fit or ten seconds, whichever is more. Outside, it must be refused
within a second. A word selects the cases whose names contain it.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import ordlr

MOST_BYTES, MOST_SECONDS = 6 * 2**30, 240
LR, HR, ST = "likelihood_ratio", "hazard_rate", "stochastic"
TESTS = {
    "trend": lambda r: r.test_trend(two_sided=True),
    "homogeneity": lambda r: r.test_homogeneity(),
    "goodness of fit": lambda r: r.test_goodness_of_fit(method="auto"),
    "local fit": lambda r: r.test_goodness_of_fit(reference="local"),
    "pooled": lambda r: r.test_pooled(),
    "ranks": lambda r: r.test_ranks(),
    "unordered": lambda r: r.test_unordered(),
    "effect sizes": lambda r: r.effect_sizes(),
    "bands": lambda r: r.probability_bands(),
}


def counts(shape, mean):
    return np.random.default_rng(0).poisson(mean, shape)


def cells(shape, mean):
    codes = np.indices(shape).reshape(3, -1)
    return pd.DataFrame(dict(zip("sxy", codes, strict=True))).assign(
        count=counts(shape, mean).ravel()
    )


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def model_case(make):
    """Return the time to a fit, and that of the slowest test, each on fresh results."""
    started = time.perf_counter()
    model = make()
    model.fit()
    fit = time.perf_counter() - started
    too_wide = np.prod(model.fit()._counts.shape[1:]) > 3000
    tests = {name: test for name, test in TESTS.items() if not (too_wide and name == "pooled")}
    if model.endog.size > 6000:
        tests = {name: TESTS[name] for name in ("trend", "ranks", "unordered", "effect sizes")}
    times = {name: seconds(partial(test, model.fit())) for name, test in tests.items()}
    slowest = max(times, key=times.get)
    return fit, times[slowest], f"{slowest}; summary {seconds(model.fit().summary):.1f} s"


def table(sizes, mean, order=LR, **options):
    return model_case(
        lambda: ordlr.OrderedLoglinear.from_table(counts(sizes, mean), order=order, **options)
    )


def common(shape, mean):
    formula, data = "count ~ C(s) * C(x) + C(s) * C(y) + C(x):C(y)", cells(shape, mean)
    return model_case(
        lambda: ordlr.OrderedLoglinear.from_formula(formula, data, group="x", response="y")
    )


def clustered(shape, n_clusters):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(dict(zip("sxy", rng.integers(0, shape, (100_000, 3)).T, strict=True)))
    data["site"] = rng.integers(0, n_clusters, len(data))
    roles = {"group": "x", "response": "y", "cluster": "site"}
    return model_case(
        lambda: ordlr.OrderedLoglinear.from_formula("~ C(s) * C(x) * C(y)", data, **roles)
    )


def array(shape, mean, order):
    values = counts(shape, mean)
    times = {
        name: seconds(partial(ordlr.order_test, values, order, statistic=name))
        for name in ("T", "trend")
    }
    slowest = max(times, key=times.get)
    return seconds(partial(ordlr.fit_order, values, order)), times[slowest], slowest


def single(shape, mean, name, **options):
    started = time.perf_counter()
    results = ordlr.OrderedLoglinear.from_table(counts(shape, mean) + 3 * np.eye(*shape)).fit()
    return time.perf_counter() - started, seconds(lambda: getattr(results, name)(**options)), name


def weights(size):
    steps = np.diff(np.eye(size + 1), axis=0)
    return (
        0.0,
        seconds(partial(ordlr.ChiBarSquared.from_cov, steps @ steps.T, method="exact")),
        "from_cov",
    )


INSIDE = {
    **{
        f"model, 77x77, mean {mean}, {order}": partial(table, (77, 77), mean, order)
        for mean in (1, 20)
        for order in (LR, HR, ST)
    },
    "model, 316x316": partial(table, (316, 316), 2),
    "model, 4x25,000": partial(table, (4, 25_000), 0.5),
    "model, 25,000 strata of 2x2": partial(table, (25_000, 2, 2), 1),
    "model, 3,000x2": partial(table, (3000, 2), 1),
    "model, 2x3,000, stochastic": partial(table, (2, 3000), 20, ST),
    "model, 1,500 strata of 2x2": partial(table, (1500, 2, 2), 2),
    "model, 300 strata of 4x5": partial(table, (300, 4, 5), 20),
    "model, 2 strata of 54x54": partial(table, (2, 54, 54), 20),
    "model, 2 strata of 2x1,500": partial(table, (2, 2, 1500), 2),
    "common association, 500 strata of 4x3": partial(common, (500, 4, 3), 2),
    "common association, 1,500 strata of 2x2": partial(common, (1500, 2, 2), 0.7),
    "clusters, 77x77 in 50": partial(clustered, (1, 77, 77), 50),
    "clusters, 166 strata of 4x3 in 10,000": partial(clustered, (166, 4, 3), 10_000),
    "exact weights, 4x5": partial(table, (4, 5), 20),
    "exact weights, 200x30, hazard rate": partial(table, (200, 30), 20, HR),
    "exact weights, 16 on request": partial(weights, 16),
    **{
        f"simulated weights, 22x22, {order}": partial(table, (22, 22), 20, order)
        for order in (LR, ST)
    },
    "counts of 1e9, 4x5, stochastic": partial(table, (4, 5), [1e9] * 4 + [1], ST),
    "shape, control, 500x3": partial(table, (500, 3), 20, shape="control"),
    "shape, control, 100x60, stochastic": partial(table, (100, 60), 20, ST, shape="control"),
    "shape, estimated peak, 30x3": partial(table, (30, 3), 3, shape="umbrella"),
    **{f"array, 316x316, {order}": partial(array, (316, 316), 20, order) for order in (LR, HR, ST)},
    "array, 33,333x3, hazard rate": partial(array, (33_333, 3), 20, HR),
    "array, 3x33,333, hazard rate": partial(array, (3, 33_333), 20, HR),
    "array, 50,000x2": partial(array, (50_000, 2), 1, LR),
    "listed tables, 3x3": partial(single, (3, 3), 17, "test_homogeneity", method="exact"),
    "contrasts, 53x53 log odds ratios": partial(
        single, (53, 53), 20, "contrasts", family="log_odds_ratios"
    ),
}
OUTSIDE = {
    "model, 317x316": partial(table, (317, 316), 1),
    "parameters, 78x77": partial(single, (78, 77), 1, "summary2"),
    "model, 501 strata of 4x3": partial(common, (501, 4, 3), 2),
    "exact weights, 17 on request": partial(weights, 17),
    "shape, control, 501x3": partial(table, (501, 3), 20, shape="control"),
    "shape, estimated peak, 31x3": partial(table, (31, 3), 3, shape="umbrella"),
    "pooled test, two sparse strata of 2x1,500": partial(single, (2, 2, 1500), 0.7, "test_pooled"),
    "pooled test, 55x55": partial(single, (55, 55), 20, "test_pooled"),
    "clusters, 167 strata of 4x3 in 10,000": partial(clustered, (167, 4, 3), 10_000),
    "array, 317x316": partial(array, (317, 316), 20, LR),
    "listed tables, 3x3": partial(single, (3, 3), 25, "test_homogeneity", method="exact"),
    "contrasts, 54x54 log odds ratios": partial(
        single, (54, 54), 20, "contrasts", family="log_odds_ratios"
    ),
}


def capped(case, inside):
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    warnings.simplefilter("ignore")
    started = time.perf_counter()
    try:
        with threadpool_limits(1):
            fit, test, name = case()
    except ValueError:
        waited = time.perf_counter() - started
        return f"| refused in {waited:.2f} s{' MISSED' * (inside or waited > 1)}"
    missed = not inside or test > max(10, 3 * fit)
    return f"{fit:.1f} s | {test:.1f} s ({name}){' MISSED' * missed}"


if __name__ == "__main__":
    print("| Case | Fit | Slowest test |\n|---|---|---|")
    for cases in (INSIDE, OUTSIDE):
        for name in (name for name in cases if "".join(sys.argv[1:]) in name):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                try:
                    found = pool.apply_async(capped, (cases[name], cases is INSIDE)).get(
                        MOST_SECONDS
                    )
                except (multiprocessing.TimeoutError, MemoryError) as error:
                    found = f"| {type(error).__name__} MISSED"
            print(f"| {name} | {found} |", flush=True)
