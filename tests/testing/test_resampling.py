"""Exact, permutation and bootstrap p-values."""

import itertools

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import ordlr
from ordlr._inference.resampling import enumeration
from ordlr._inference.resampling.tables import Batch, ReferenceTables
from ordlr._inference.resampling.tails import ResampledStatistic, Resampling, tail
from tests.support import COMMON, LINEAR, ORDERS, SPARSE, ULCER, fit_formula, fit_table, rough

SMALL_STRATA = np.array([[[3, 1, 0], [1, 1, 2]], [[2, 0, 1], [0, 0, 3]], [[1, 2, 0], [0, 0, 0]]])


def test_exact_two_by_two_is_fishers_one_sided_test():
    for table in np.random.default_rng(0).integers(1, 12, (60, 2, 2)):
        test = fit_table(table).test_homogeneity(method="exact")
        fisher = stats.fisher_exact(table, alternative="greater").pvalue
        assert_allclose(test.pvalue, fisher if test.statistic > 0 else 1)
        assert (test.statistic > 0) == (table[0, 0] * table[1, 1] > table[0, 1] * table[1, 0])
        assert (test.pvalue_se, test.distribution, test.method) == (0, None, "exact")


def test_enumeration_lists_every_table_once_with_its_probability():
    table = np.array([[11, 8, 8, 5], [6, 4, 10, 12]])
    (outcomes,) = enumeration.with_same_margins(table[None], 10**6)
    assert len(np.unique(outcomes.values, axis=0)) == len(outcomes.values) == 3094  # recomputed
    law = stats.random_table(table.sum(axis=1), table.sum(axis=0))
    assert_allclose(outcomes.probabilities, law.pmf(outcomes.values))


@pytest.mark.parametrize("order", ORDERS)
def test_exact_matches_relabelling_the_subjects(order):
    groups, responses = np.array([0, 0, 1, 1, 2, 2, 2]), np.array([0, 1, 0, 2, 1, 2, 2])
    orderings = np.array(list(itertools.permutations(responses)))
    tables = np.einsum("si,bsj->bij", np.eye(3)[groups], np.eye(3)[orderings])
    statistics = ordlr.order_test(tables, order).statistic
    exact = fit_table(tables[0], order).test_homogeneity(method="exact")
    assert_allclose(exact.pvalue, np.mean(statistics >= statistics[0] - 1e-9))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: fit_table([[3, 1, 1], [1, 2, 1], [1, 1, 3]], "stochastic"),
        lambda: fit_table(SMALL_STRATA),
        lambda: fit_formula(COMMON, SMALL_STRATA[:2] + 1),
        lambda: fit_formula(LINEAR, [[4, 2, 1], [2, 3, 2], [2, 2, 4]]),
    ],
)
def test_permutation_estimates_the_exact_pvalue(fit):
    results = fit()
    drawn = results.test_homogeneity(method="permutation", n_resamples=4999)
    assert abs(drawn.pvalue - results.test_homogeneity(method="exact").pvalue) < 4 * drawn.pvalue_se


def test_bootstrap_estimates_the_enumerated_tail():
    table = np.array([[5, 1], [2, 5]])
    first, second = np.indices((7, 8))
    tables = np.moveaxis([[first, 6 - first], [second, 7 - second]], (0, 1), (2, 3))
    extreme = ordlr.order_test(tables).statistic >= ordlr.order_test(table).statistic - 1e-9
    chances = stats.binom.pmf(first, 6, 7 / 13) * stats.binom.pmf(second, 7, 7 / 13)
    test = fit_table([table, 0 * table]).test_homogeneity(method="bootstrap", n_resamples=40_000)
    assert abs(test.pvalue - chances[extreme].sum()) < 4 * test.pvalue_se


def test_bootstrap_of_a_smaller_formula_allows_lost_levels():
    # With two responses, row effects are the saturated model; the third one is empty.
    table = [[4, 1, 0], [3, 0, 0], [2, 2, 0]]
    tests = [
        results.test_homogeneity(method="bootstrap", n_resamples=150)
        for results in (fit_formula("count ~ C(x) + C(y) + C(x):y", table), fit_table(table))
    ]
    assert tests[0].pvalue == tests[1].pvalue


def test_a_drawn_pvalue_counts_the_data_themselves():
    assert (
        fit_table(20 * SPARSE).test_homogeneity(method="permutation", n_resamples=99).pvalue == 0.01
    )


def test_drawing_that_stops_early_gives_besag_and_cliffords_pvalue():
    class EveryFourth(ReferenceTables):
        counts = np.ones((1, 2, 2))

        def draw(self, size, rng):
            return Batch((np.arange(1, size + 1) % 4 == 0).reshape(-1, 1, 1, 1) * self.counts)

    statistic = ResampledStatistic(lambda tables: tables[:, 0, 0, 0], cost=1.0)
    found = tail(statistic, EveryFourth(), 1.0, "auto", Resampling(enough_hits=60))
    assert_allclose(found.pvalue, 60 / 240)


def test_a_goodness_of_fit_that_cannot_be_permuted_has_williams_correction():
    with pytest.warns(ValueWarning, match="fractional"):
        found = fit_table([[1.5, 4.5], [4.5, 1.5]]).test_goodness_of_fit(method="auto")
    excess = 4 * (1 / (6 * 3) + 1 / (6 * 3**2))  # of four cells that expect 3, on one df
    assert_allclose(found.pvalue, stats.chi2.sf(found.statistic / (1 + excess), 1) / 2)


def test_undefined_resamples_count_as_extreme():
    table = [[3, 1], [1, 3]]
    test = fit_table(table).test_homogeneity(lambda_=-1, method="exact")
    assert_allclose(test.pvalue, (16 + 1 + 1) / 70)
    assert "undefined in 2 tables" in test.note


def test_too_many_tables_are_refused_with_advice():
    for table in (ULCER, np.full((50, 50), 1000)):
        with pytest.raises(ValueError, match="method='permutation'"):
            fit_table(table + 500 * np.eye(*table.shape), "hazard_rate").test_homogeneity(
                method="exact"
            )


def test_digits_depend_on_the_seed_and_not_on_the_workers():
    results = fit_table(ULCER)

    def pvalue(**options):
        return results.test_homogeneity(method="permutation", **options).pvalue

    assert pvalue() == pvalue(n_jobs=2) == pvalue(rng=np.random.default_rng(0)) != pvalue(rng=1)
    with joblib.parallel_config(backend="threading"):
        assert pvalue(n_jobs=3) == pvalue()


@rough
def test_a_dask_cluster_gives_the_same_digits():
    from distributed import Client, LocalCluster

    def work(n_jobs):
        test = fit_table(ULCER).test_homogeneity(method="permutation", n_jobs=n_jobs)
        return test.pvalue, ordlr.power([[0.5, 0.3, 0.2], [0.3, 0.3, 0.4]], 15, n_jobs=n_jobs).power

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster):
        with joblib.parallel_config(backend="dask"):
            on_cluster = work(-1)
        assert cluster.scheduler.n_tasks > 0
    assert on_cluster == work(None)
