"""Limits and margins take their variance at the hypothesis."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.stats.contingency import odds_ratio
from statsmodels.stats.proportion import proportion_confint

import ordlr
from tests.support import fit_table, pairs, prose


def miettinen_nurminen(events, sizes, second_rate):
    """Return the one-sided p-value, where the second rate is a function of the first."""

    def rates(first):
        return np.array([first, second_rate(first)]).clip(0, 1)

    def deviance(first):
        return -np.maximum(stats.binom.logpmf(events, sizes, rates(first)), -1e6).sum()

    grid = np.linspace(1e-12, 1 - 1e-12, 2001)
    best = np.argmin(list(map(deviance, grid)))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, 2000)]
    fit = rates(optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-12}).x)
    pearson = ((events - sizes * fit) ** 2 / (sizes * fit * (1 - fit))).sum()
    return stats.norm.sf(np.sqrt(pearson * (sum(sizes) - 1) / sum(sizes)))


@pytest.mark.parametrize(
    ("events", "measure", "margin", "second_rate"),
    [
        ([1, 0], "somers_d", 0.05, lambda first: first + 0.05),
        ([0, 0], "somers_d", 0.05, lambda first: first + 0.05),
        ([99, 100], "risk_ratio", 0.95, lambda first: 0.95 * first),
    ],
)
def test_a_margin_with_rare_events_has_miettinen_and_nurminens_pvalue(
    events, measure, margin, second_rate
):
    events, sizes = np.array(events), np.array([100, 100])
    found = fit_table(np.column_stack([sizes - events, events])).effect_sizes(
        measure, margin=margin
    )
    # A twentieth of a standard error counts as negligible.
    assert_allclose(found["pvalue"], miettinen_nurminen(events, sizes, second_rate), rtol=0.07)


def test_non_inferiority_at_a_rare_rate_holds_its_size():
    tables = [(x, y) for x in range(7) for y in range(x + 3)]
    chances = stats.binom.pmf(tables, 50, [0.02, 0.07]).prod(axis=1)
    fits = [fit_table([[50 - x, x], [50 - y, y]]) for x, y in tables]
    for level, most in ((0.025, 0.03), (0.001, 0.002)):
        upper = [own.effect_sizes("somers_d", alpha=2 * level)["ci_upper"].item() for own in fits]
        assert chances[np.less(upper, 0.05)].sum() < most


def test_no_events_in_either_group_still_bound_the_difference():
    results = fit_table([[105, 0], [101, 0]])
    wilson = [proportion_confint(0, n, method="wilson")[1] for n in (105, 101)]
    found = results.effect_sizes("somers_d").iloc[0, 2:]
    assert_allclose(found, [-wilson[0], wilson[1]], rtol=0.006)
    assert results.test_trend().pvalue == 1
    assert "no trend to test" in prose(results.summary())
    for member in (results.contrasts, results.test_pooled, results.odds_ratios):
        with pytest.raises(ValueError, match="Every subject has the same"):
            member()


def lower_limit(table, measure="odds_ratio"):
    return fit_table(table).effect_sizes(measure)["ci_lower"].iloc[-1]


@pytest.mark.parametrize(
    ("table", "most"),
    [
        ([[3, 0], [1, 3]], 1),
        ([[300, 0], [49, 1]], 1),
        ([[20, 0], [1, 19]], 50),
        ([[20, 0], [0, 20]], 108.4),
    ],
)
def test_an_infinite_odds_ratios_limit_lies_between_the_exact_and_cornfields(table, most):
    assert odds_ratio(table).confidence_interval().low < lower_limit(table) < most


def test_pairs_that_all_rose_have_wilsons_limit():
    share = proportion_confint(8, 8, method="wilson")[0]
    assert_allclose(lower_limit(pairs(8, 0, 0)), share / (1 - share), rtol=1e-5)


def random_binary(rng, n_strata=1):
    sizes = rng.integers(2, 30, (n_strata, 2))
    events = rng.binomial(sizes, rng.beta(0.6, 0.6, 2))
    return np.stack([sizes - events, events], axis=-1)


@pytest.mark.parametrize("measure", ["somers_d", "odds_ratio", "risk_ratio"])
def test_stronger_data_never_give_a_weaker_limit(measure):
    rng = np.random.default_rng(0)
    for _ in range(8):
        first, size = random_binary(rng)[0, 0], rng.integers(2, 15)
        tables = [[first, [size - k, k]] for k in range(size + 1)]
        limits = np.array([fit_table(table).effect_sizes(measure).iloc[0, 2:] for table in tables])
        limits = limits[~np.isnan(limits).any(axis=1)]
        assert (limits[1:] >= limits[:-1]).all()


@pytest.mark.parametrize("seed", range(15))
def test_a_stratum_without_information_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    table = random_binary(rng, rng.integers(1, 4)) + np.array([[1, 0], [0, 1]])
    no_events, one_group = [[[9, 0], [7, 0]]], [[[4, 5], [0, 0]]]
    for measure, idle in [
        ("odds_ratio", no_events),
        ("risk_ratio", no_events),
        ("somers_d", one_group),
    ]:
        found = fit_table(np.concatenate([table, idle])).effect_sizes(measure)
        assert_allclose(found, fit_table(table).effect_sizes(measure))


@pytest.mark.parametrize("seed", range(12))
def test_a_margin_at_a_limit_has_that_limits_level(seed):
    rng = np.random.default_rng(seed)
    results = fit_table(random_binary(rng, rng.integers(1, 3)) + np.array([[1, 1], [0, 1]]))
    alpha = rng.choice([0.002, 0.05, 0.2])
    for measure in ("somers_d", "odds_ratio"):
        lower = results.effect_sizes(measure, alpha=alpha)["ci_lower"].item()
        found = results.effect_sizes(measure, margin=(lower, np.inf))["pvalue"]
        assert_allclose(found, alpha / 2, rtol=1e-5)


def test_a_test_and_its_interval_do_not_plainly_disagree():
    rng = np.random.default_rng(0)
    for _ in range(120):
        results = fit_table(random_binary(rng))
        pvalue = results.test_trend(two_sided=True).pvalue
        for measure, neutral in (("somers_d", 0), ("odds_ratio", 1)):
            lower, upper = results.effect_sizes(measure).iloc[0, 2:]
            assert not (pvalue > 0.2 and (lower > neutral or upper < neutral))
            assert not (pvalue < 0.01 and lower < neutral < upper)


def test_weights_that_hardly_differ_keep_the_score_limit():
    cells = {"x": [0, 0, 0, 1], "y": [0, 0, 1, 0], "n": [50, 49, 1, 100], "w": [1, 1.01, 1, 1]}
    results = ordlr.trend("y ~ x", pd.DataFrame(cells), count="n", weights="w")
    expected = fit_table([[99, 1], [100, 0]]).effect_sizes("somers_d")
    assert_allclose(
        results.effect_sizes("somers_d").iloc[0, 2:], expected.iloc[0, 2:], rtol=0.05
    )  # t, for z


def test_one_light_event_does_not_narrow_a_weighted_interval():
    row = np.arange(600)
    data = pd.DataFrame({"x": row // 300, "w": np.where(row % 5, 1, 10)})
    none, one = (
        ordlr.trend("y ~ x", data.assign(y=1 * (row == event)), weights="w", levels={"y": [0, 1]})
        for event in (-1, 599)
    )
    assert one.effect_sizes()["ci_upper"].item() > none.effect_sizes()["ci_upper"].item()


def test_small_strata_that_are_alike_do_not_narrow_an_interval():
    strata = np.tile([[10, 0], [10, 0]], (20, 1, 1))
    without_events = lower_limit(strata, "somers_d")
    strata[0, 0] = strata[1, 1] = 9, 1
    found = lower_limit(strata, "somers_d")
    assert found < without_events
    assert_allclose(found, lower_limit(strata.sum(axis=0), "somers_d"), rtol=0.1)


def test_near_separation_in_strata_keeps_a_useful_limit():
    strata = np.tile([[2, 0], [0, 2]], (20, 1, 1))
    strata[0, 0] = 1, 1
    assert lower_limit(strata, "somers_d") > 0.75
