"""No crash and no stall. Each runs in a process of its own."""

import numpy as np

from tests.support import run_alone


def test_huge_counts_are_permuted():
    output = run_alone("""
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


def test_the_largest_arrays_finish():
    output = run_alone("""
        for shape, order in (((200, 200), "likelihood_ratio"), ((33_000, 3), "hazard_rate")):
            print(0 < ordlr.order_test(rng.poisson(20, shape), order).pvalue <= 1)
    """)
    assert output.split() == ["True"] * 2


def test_a_common_association_in_five_hundred_strata():
    output = run_alone("""
        many, one = fit_formula(COMMON, [ULCER] * 500), fit_table(500 * ULCER)
        name = "C(x)[T.3]:C(y)[T.2]"
        print(g_squared(many) / g_squared(one), many.bse[name] / one.bse.iloc[-1])
    """)
    np.testing.assert_allclose(np.array(output.split(), dtype=float), 1, rtol=1e-7)


def test_the_multiprocessing_back_end_gives_the_same_digits():
    output = run_alone("""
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
