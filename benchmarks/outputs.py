"""Record the public outputs of random designs, to see what a change or a processor moves.

    python benchmarks/outputs.py record before.json
    python benchmarks/outputs.py record after.json
    python benchmarks/outputs.py compare before.json after.json

This detects change, and says nothing of which record is right. To compare processors, record under
two values of OPENBLAS_CORETYPE.
"""

import argparse
import json
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import ordlr

TOLERANCE = 1e-9
ORDERS = ["likelihood_ratio"] * 3 + ["hazard_rate", "reversed_hazard", "stochastic"]
FEW = {"n_resamples": 499}


def subjects(rng, x, shared=0.0, n_grades=None):
    """Return a frame whose grade `y` drifts with the group `x`."""
    n_grades = n_grades or rng.integers(2, 5)
    latent = rng.normal(size=x.size) + shared + rng.normal(0.3, 0.5) * x / x.max()
    return pd.DataFrame(
        {"x": x, "y": np.digitize(latent, np.sort(rng.normal(0.3, 0.8, n_grades - 1)))}
    )


def groups(rng, least, most):
    return np.repeat(np.arange(n_groups := rng.integers(2, 5)), rng.integers(least, most, n_groups))


def strata(rng, n_strata, size):
    data = subjects(rng, np.tile(groups(rng, size, 2 * size), n_strata))
    return data.assign(s=np.arange(len(data)) * n_strata // len(data)), {"strata": "s"}


def tanks(rng, are_alike=False):
    doses, size = groups(rng, 2, 7), rng.integers(4, 12)
    tank = np.arange(doses.size).repeat(size)
    data = subjects(rng, doses[tank], rng.normal(0, 0.5, doses.size)[tank]).assign(c=tank)
    if are_alike:
        data["y"] = data["y"].to_numpy().reshape(-1, size)[np.searchsorted(doses, doses)].ravel()
    return data, {"cluster": ["c"]}


def visits(rng, n_visits):
    patient, x = np.divmod(np.arange(n_visits * rng.integers(10, 80)), n_visits)
    data = subjects(rng, x, rng.normal(size=patient.size)[patient])
    return data.assign(c=patient), {"cluster": ["c"]}


def survey(rng):
    data = subjects(rng, rng.integers(0, rng.integers(2, 5), 480))
    data = data.assign(w=rng.lognormal(0, 0.6, 480), c=data.index // 20, h=data.index // 40)
    return data, {"weights": "w", "cluster": "c", "design_strata": "h"}


def adjusted(rng):
    x = groups(rng, 40, 120)
    z = rng.normal(size=x.size) + 0.2 * x
    return subjects(rng, x, 0.7 * z).assign(z=z), {"adjust": "z"}


DESIGNS = {
    "table": lambda rng: (subjects(rng, groups(rng, 60, 200)), {}),
    "sparse": lambda rng: (subjects(rng, groups(rng, 3, 15)), {}),
    "continuous": lambda rng: (subjects(rng, groups(rng, 8, 25), n_grades=60), {}),
    "strata": lambda rng: strata(rng, 3, 25),
    "small strata": lambda rng: strata(rng, 12, 1),
    "tanks": tanks,
    "identical tanks": lambda rng: tanks(rng, are_alike=True),
    "pairs": lambda rng: visits(rng, 2),
    "visits": lambda rng: visits(rng, 3),
    "survey": survey,
    "covariates": adjusted,
}
CALLS = [
    "res.test_trend(**FEW)",
    "res.test_trend(two_sided=True, **FEW)",
    "res.test_homogeneity()",
    "res.test_homogeneity('S', 1)",
    "res.test_homogeneity(lambda_=0, method='permutation', **FEW)",
    "res.test_homogeneity(method='bootstrap', n_resamples=99)",
    "res.test_goodness_of_fit()",
    "res.test_goodness_of_fit(method='auto', **FEW)",
    "res.test_goodness_of_fit(reference='local')",
    "res.test_strict_order()",
    "res.test_unordered()",
    "res.test_pooled()",
    "res.test_pooled(two_sided=True)",
    "res.test_ranks()",
    "res.test_ranks(two_sided=True, method='auto', **FEW)",
    "res.test_ranks(method='permutation', **FEW)",
    "res.test_scores(two_sided=True)",
    "res.test_scores(method='auto', **FEW)",
    "res.test_proportional_odds()",
    "res.effect_sizes(margin=0.45)",
    "res.effect_sizes('odds_ratio')",
    "res.effect_sizes('risk_ratio', by_cut=True)",
    "res.effect_sizes('proportional_odds')",
    "res.probability_bands()",
    "res.step_down(test='ranks', **FEW).summary_frame()",
    "res.contrasts().summary_frame()",
    "res.contrasts('control', method='max_t').summary_frame()",
    "res.summary_frame()",
    "res.summary()",
]
STACK_CALLS = [
    "ordlr.order_test(stack, **options)",
    "ordlr.order_test(stack, statistic='trend', two_sided=True, **options)",
    "ordlr.order_test(stack[0], statistic='trend', **options)",
    *(
        f"ordlr.power(shares, size, statistic={name!r}, method='simulation', n_resamples=60)"
        for name in ("T", "trend", "ranks", "scores")
    ),
]


def described(value):
    """Return the figures and the words of an output."""
    if isinstance(value, pd.DataFrame):
        numbers = value.select_dtypes("number")
        words = [value.drop(columns=numbers.columns).to_csv(), value.attrs.get("note", "")]
        return numbers.to_numpy(float).ravel().tolist(), words
    if hasattr(value, "pvalue"):
        return np.ravel([value.statistic, value.pvalue]).tolist(), [str(value)]
    return [value.power, value.size] if hasattr(value, "power") else [], [str(value)]


def run(code, names):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            figures, words = described(eval(code, {"ordlr": ordlr, "FEW": FEW} | names))
        except ValueError as error:
            figures, words = [], [str(error)]
    return figures, words + [str(warning.message) for warning in caught]


def outputs(kind, seed):
    rng = np.random.default_rng([seed, *kind.encode()])
    options = {"order": str(rng.choice(ORDERS))}
    options["direction"] = str(rng.choice(["increasing", "decreasing"], p=[0.7, 0.3]))
    options["shape"] = str(rng.choice(["monotone", "control", "umbrella"], p=[0.8, 0.1, 0.1]))
    if kind == "stack":
        shares, size = rng.dirichlet([8] * rng.integers(2, 4), 3), int(rng.choice([6, 15, 60]))
        stack = rng.multinomial(size, shares, (8, 3))
        names = {"stack": stack, "shares": shares, "size": size, "options": options}
        return {f"{kind}|{seed}|{code}": run(code, names) for code in STACK_CALLS}
    data, design = DESIGNS[kind](rng)
    with warnings.catch_warnings(action="ignore"):
        try:
            res = ordlr.trend("y ~ x", data, **design, **options)
            if kind == "strata" and seed % 2:
                formula = "~ C(s) * C(x) + C(s) * C(y) + C(x):C(y)"
                res = ordlr.OrderedLoglinear.from_formula(
                    formula, data, group="x", response="y"
                ).fit()
        except ValueError as error:
            return {f"{kind}|{seed}|refused": ([], [str(error)])}
    return {f"{kind}|{seed}|{code}": run(code, {"res": res}) for code in CALLS}


def record(path, n_seeds):
    jobs = (delayed(outputs)(kind, seed) for kind in [*DESIGNS, "stack"] for seed in range(n_seeds))
    found = {key: value for part in Parallel(-1)(jobs) for key, value in part.items()}
    Path(path).write_text(json.dumps(found))


def compare(paths, shown):
    before, after = (json.loads(Path(path).read_text()) for path in paths)
    changes = Counter()
    for key in sorted(before.keys() & after.keys()):
        (old, old_words), (new, new_words) = before[key], after[key]
        is_same = len(old) == len(new) and np.allclose(old, new, TOLERANCE, 1e-13, equal_nan=True)
        if is_same and old_words == new_words:
            continue
        kind, _, code = key.split("|")
        changes["words" if is_same else "figures", code, kind] += 1
        if shown and shown in key:
            print(key, old, new, *old_words, *new_words, sep="\n")
    for change, count in sorted(changes.items()):
        print(count, *change)
    print(f"{changes.total()} of {len(before)} outputs differ.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["record", "compare"])
    parser.add_argument("files", nargs="+")
    parser.add_argument("--seeds", type=int, default=10, help="designs of each kind")
    parser.add_argument("--show", help="print the differences whose names hold this text")
    arguments = parser.parse_args()
    if arguments.job == "record":
        record(arguments.files[0], arguments.seeds)
    else:
        compare(arguments.files, arguments.show)
