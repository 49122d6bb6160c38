"""The Hodges-Lehmann shift."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ordlr
from tests.support import ULCER, fit_dataset, fit_table

LIMITS = ["estimate", "ci_lower", "ci_upper"]


def two_groups(first, second, **columns):
    group = np.repeat([0, 1], [len(first), len(second)])
    return pd.DataFrame({"y": np.r_[first, second], "g": group, **columns})


def shift(data, margin=None, **options):
    return ordlr.trend("y ~ g", data, **options).effect_sizes("shift", margin=margin).iloc[0]


def test_it_matches_r():
    first = [4.1, 5.3, 5.9, 6.4, 7.2, 7.9, 8.8, 10.5]
    second = [6.05, 7.65, 8.35, 9.15, 9.95, 11.25, 12.65, 14.45, 15.15]
    # wilcox.test(second, first, conf.int = TRUE)
    assert_allclose(shift(two_groups(first, second))[LIMITS], [3.45, 0.45, 6.55])


@pytest.mark.parametrize("sizes", [(5, 7), (30, 12), (150, 90)])
def test_its_limits_are_where_the_rank_test_changes_its_mind(sizes):
    rng = np.random.default_rng(sizes)
    first, second = (rng.lognormal(size=size) for size in sizes)
    estimate, lower, upper = shift(two_groups(first, second))[LIMITS]
    assert estimate == pytest.approx(np.median(np.subtract.outer(second, first)))
    method = "exact" if sum(sizes) <= 100 else "asymptotic"
    for limit, outward in ((lower, -1e-9), (upper, 1e-9)):
        beyond, within = (
            stats.mannwhitneyu(second - limit - step, first, method=method).pvalue
            for step in (outward, -outward)
        )
        assert beyond <= 0.05 < within


def test_three_a_group_cannot_bound_it():
    found = shift(two_groups([1.5, 2.5, 4.0], [5.5, 6.0, 9.5]))
    assert (found["ci_lower"], found["ci_upper"]) == (-np.inf, np.inf)  # the least p is 0.1


def test_strata_compare_only_their_own_subjects():
    rng = np.random.default_rng(0)
    site = np.r_[np.repeat([0, 1], [30, 10]), np.repeat([0, 1], [10, 30])]
    data = two_groups(*rng.normal(size=(2, 40)), site=site)
    apart = data.assign(y=data["y"] + 1000 * site)
    assert_allclose(shift(apart, strata="site")[LIMITS], shift(data, strata="site")[LIMITS])


def test_whole_weights_give_the_estimate_of_repeated_rows():
    rng = np.random.default_rng(1)
    data = two_groups(*rng.normal(size=(2, 25)), w=rng.integers(1, 5, 50) / 2)
    repeated = data.loc[data.index.repeat(2 * data["w"])]
    differences = np.subtract.outer(*(repeated["y"][repeated["g"] == g].to_numpy() for g in (1, 0)))
    assert shift(data, weights="w")["estimate"] == pytest.approx(np.median(differences))


def test_copies_within_a_cluster_add_no_precision():
    data = two_groups(*np.random.default_rng(2).normal(size=(2, 40)), litter=range(80))
    copies = pd.concat([data] * 5)
    single, clustered = shift(data), shift(copies, cluster="litter")
    assert clustered["std_err"] == pytest.approx(single["std_err"], rel=0.15)
    assert shift(copies)["std_err"] < 0.6 * single["std_err"]


def test_a_margin_agrees_with_the_interval():
    data = two_groups(*np.random.default_rng(3).normal(size=(2, 30)))
    upper = shift(data)["ci_upper"]
    assert shift(data, upper + 1e-6)["pvalue"] <= 0.025 < shift(data, upper - 1e-6)["pvalue"]


def test_it_needs_numbers():
    with pytest.raises(ValueError, match="needs rising numbers"):
        fit_dataset("ulcer").effect_sizes("shift")
    with pytest.raises(ValueError, match="by_cut=True"):
        fit_table(ULCER).effect_sizes("shift", by_cut=True)


def test_one_huge_value_moves_nothing():
    found = shift(two_groups([1, 2, 3, 1e15], [5, 6, 7, 8]))
    assert found["estimate"] == np.median(np.subtract.outer([5, 6, 7, 8], [1, 2, 3, 1e15]))


def test_a_small_group_with_a_wide_spread_keeps_its_coverage():
    rng = np.random.default_rng(4)
    found = [shift(two_groups(rng.normal(0, 1, 100), rng.normal(0, 4, 20))) for _ in range(120)]
    assert np.mean([own["ci_lower"] <= 0 <= own["ci_upper"] for own in found]) > 0.9  # not .83
