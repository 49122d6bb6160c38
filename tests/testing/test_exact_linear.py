"""Exact and permutation p-values of the rank and score tests."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ordlr
from tests.support import (
    SPARSE,
    ULCER,
    fit_dataset,
    fit_rates,
    fit_table,
    fit_tanks,
    long_frame,
    subjects,
)

DOSES = [0, 25, 75, 125, 200]


def test_the_reference_figures():
    wilcoxon = fit_dataset("healing").test_ranks(method="exact")
    assert (wilcoxon.method, wilcoxon.pvalue) == ("exact", pytest.approx(0.010498, abs=5e-7))
    armitage = fit_rates(pd.Series([0, 1, 2, 3, 5], DOSES), 20).test_scores(method="exact")
    assert armitage.pvalue == pytest.approx(0.00441445, abs=5e-9)  # EPA's pybmds


def test_the_exact_wilcoxon_test_of_a_measurement_is_scipys():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": np.arange(70) % 2})
    rows["y"] = rng.normal(0.5 * rows["x"])
    results = ordlr.OrderedLoglinear.from_formula("~ C(x) * C(y)", rows).fit()
    expected = stats.mannwhitneyu(rows["y"][1::2], rows["y"][::2], method="exact").pvalue
    assert results.test_ranks(method="exact", two_sided=True).pvalue == pytest.approx(expected)


def shuffled_pvalue(table, statistic):
    """Rearrange the subjects' responses within each stratum, in every way."""
    strata = [subjects(long_frame(own)) for own in np.reshape(table, (-1, *np.shape(table)[-2:]))]
    each = [
        [statistic(rows["x"].to_numpy(), np.array(y)) for y in itertools.permutations(rows["y"])]
        for rows in strata
    ]
    sums = np.sum(list(itertools.product(*each)), axis=1)
    return np.mean(sums >= sums[0] - 1e-9)


def concordance(x, y):
    return (np.sign(x - x[:, None]) * np.sign(y - y[:, None])).sum() / (x.size + 1)


@pytest.mark.parametrize(
    "table",
    [
        [[2, 0], [1, 1], [1, 2]],
        [[2, 1, 0], [0, 2, 2]],
        [[1, 1, 0], [1, 0, 1], [0, 1, 2]],
        [[[1, 1, 0], [0, 1, 1]], [[1, 0, 1], [1, 0, 2]]],
    ],
)
def test_exact_pvalues_count_every_shuffle(table):
    results, scores = fit_table(table), np.array([0, 1, np.pi])[: np.shape(table)[-1]]
    ranks = results.test_ranks(method="exact", strata="van_elteren").pvalue
    assert ranks == pytest.approx(shuffled_pvalue(table, concordance))
    assert results.test_scores(method="exact").pvalue == pytest.approx(
        shuffled_pvalue(table, np.dot)
    )
    uneven = results.test_scores(response_scores=scores, method="exact").pvalue
    assert uneven == pytest.approx(shuffled_pvalue(table, lambda x, y: x @ scores[y]))


def test_a_large_bioassay_is_exact_and_agrees_with_its_permutations():
    results = fit_rates(pd.Series([30, 28, 35, 38, 41], DOSES), 100)
    exact, drawn = (results.test_scores(method=method) for method in ("exact", "permutation"))
    assert (exact.method, drawn.method) == ("exact", "permutation")
    assert abs(exact.pvalue - drawn.pvalue) < 4 * drawn.pvalue_se


def test_auto_is_exact_only_where_the_normal_law_is_rough():
    assert fit_table(SPARSE).test_ranks(method="auto").method == "exact"
    assert tuple(fit_table(ULCER).test_ranks(method="auto")) == tuple(fit_table(ULCER).test_ranks())
    with pytest.raises(ValueError, match="method='permutation'"):
        fit_table(ULCER).test_ranks(method="exact")


def test_clusters_are_permuted_whole():
    results = fit_tanks([1, 0, 3, 2, 4, 5], 6, [0] * 3 + [1] * 3)
    totals = [sum(chosen) for chosen in itertools.combinations([1, 0, 3, 2, 4, 5], 3)]
    assert results.test_scores(method="exact").pvalue == np.mean(np.greater_equal(totals, 11))


@pytest.mark.parametrize("name", ["ranks", "scores", "pooled"])
def test_the_step_down_takes_each_test_by_name(name):
    events = pd.Series([0, 0, 2, 3, 9], DOSES)
    found = fit_rates(events, 20).step_down(test=name).summary_frame()["pvalue"]
    assert found.iloc[-1] == 1
    fewer = fit_rates(events[:4], 20)
    if name == "pooled":  # with one table it is Bartholomew's statistic, up to a constant factor
        expected = fewer.test_homogeneity("S", 1, method="exact")
    else:
        expected = getattr(fewer, f"test_{name}")(method="exact")
    assert found.loc[125] == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("name", ["trend", "ranks", "scores", "pooled"])
@pytest.mark.parametrize("stated", ["increasing", "decreasing"])
def test_a_two_sided_test_names_the_side_of_its_pvalue(name, stated):
    for table, side in ((ULCER, "increasing"), (ULCER[::-1], "decreasing")):
        test = getattr(fit_table(table, direction=stated), f"test_{name}")
        assert (test().direction, test(two_sided=True).direction) == (None, side)


def test_a_stack_names_each_tables_side():
    found = ordlr.order_test([[ULCER, ULCER[::-1]]], statistic="trend", two_sided=True)
    assert found.direction.tolist() == [["increasing", "decreasing"]]
