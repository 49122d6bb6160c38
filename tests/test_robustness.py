"""No crash, no stall and no lost interrupt. Each runs in a process of its own."""

import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

PRELUDE = """
import numpy as np, ordlr
from tests.support import *
rng = np.random.default_rng(0)
"""
# This catches a hang. How long things take is measured in the benchmarks.
PATIENCE = 150


def run(code):
    command = [sys.executable, "-W", "error", "-c", PRELUDE + textwrap.dedent(code)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=PATIENCE, cwd=Path(__file__).parents[1]
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_huge_counts_are_permuted():
    output = run("""
        table = np.full((4, 5), 1e9)
        table[:, 4] = [0, 0, 1, 2]
        table[0, 0] -= 9e4
        results = fit_table(table)
        print(results.summary())
        print(results.test_homogeneity(method="permutation", n_resamples=49).method)
        print(ordlr.order_test([table[:, 3:]] * 2, statistic="trend").pvalue.max() < 0.2)
    """)
    assert "permutation p" in " ".join(output.split())
    assert output.split()[-2:] == ["permutation", "True"]


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_every_interrupt_is_raised_even_after_fits_in_threads():
    output = run("""
        import os, signal, threading
        from concurrent.futures import ThreadPoolExecutor

        signal.signal(signal.SIGINT, signal.default_int_handler)
        model = ordlr.OrderedLoglinear.from_table(rng.poisson(9, (20, 20)))
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: model.fit(), range(40)))
        for delay in rng.uniform(0.01, 0.05, 10):
            try:
                threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
                for _ in range(2000):
                    model.fit()
            except KeyboardInterrupt:
                print("caught")
    """)
    assert output.split() == ["caught"] * 10


def test_the_largest_arrays_finish():
    output = run("""
        for shape, order in (((200, 200), "likelihood_ratio"), ((33_000, 3), "hazard_rate")):
            print(0 < ordlr.order_test(rng.poisson(20, shape), order).pvalue <= 1)
    """)
    assert output.split() == ["True"] * 2


def test_a_common_association_in_five_hundred_strata():
    output = run("""
        many, one = fit_formula(COMMON, [ULCER] * 500), fit_table(500 * ULCER)
        name = "C(x)[T.3]:C(y)[T.2]"
        print(g_squared(many) / g_squared(one), many.bse[name] / one.bse.iloc[-1])
    """)
    np.testing.assert_allclose(np.array(output.split(), dtype=float), 1, rtol=1e-7)


def test_the_multiprocessing_back_end_gives_the_same_digits():
    output = run("""
        import joblib

        def work():
            results, own = fit_table(SPARSE + 1), ordlr.PhiDivergence(lambda x: (x - 1) ** 2)
            drawn = results.test_homogeneity(lambda_=own, method="permutation", n_resamples=99)
            plan = ordlr.power(np.eye(2) / 2 + 0.25, 30)
            return str(results.summary()), drawn.pvalue, results.test_trend().pvalue, plan.power

        alone = work()
        with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
            print(work() == alone)
    """)
    assert output.split() == ["True"]
