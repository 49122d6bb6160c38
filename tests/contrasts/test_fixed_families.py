"""Families fixed in advance, and contrasts pooled over strata."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.multitest import multipletests

from tests.support import CENTRES, SPARSE, ULCER, fit_dataset, fit_rates, fit_table, pairs

SPLIT = "C and D vs A and B: side_effects above None"


@pytest.mark.parametrize(("one_sided", "pvalue"), [(False, 0.0312), (True, 0.0156)])
def test_ulcer_max_t(one_sided, pvalue):
    found = fit_dataset("ulcer").contrasts(method="max_t", variance="null", one_sided=one_sided)
    assert_allclose(
        found.summary_frame().loc[SPLIT, ["z", "pvalue"]].astype(float), [2.7551, pvalue], rtol=0.01
    )  # recomputed
    assert found.clearance.pvalue == pytest.approx(found.summary_frame()["pvalue"].min())


def test_max_t_against_a_control_is_dunnetts():
    found = fit_rates([300, 330, 345, 320], 1000).contrasts(
        "control", method="max_t", variance="null"
    )
    law = stats.multivariate_normal(cov=(np.eye(3) + 1) / 2, seed=0)
    limits = np.full(3, found.critical_value)
    assert_allclose(law.cdf(limits, lower_limit=-limits), 0.95, atol=5e-4)
    assert list(found.summary_frame().index) == [f"{k} vs 0: event above no" for k in (1, 2, 3)]


def test_far_in_the_tail_max_t_is_bonferronis():
    frame = fit_table(20 * ULCER).contrasts(method="max_t", variance="null").summary_frame()
    assert_allclose(frame["pvalue"].min(), 12 * stats.norm.sf(frame["z"].max()))


def test_ulcer_exact():
    frame = fit_dataset("ulcer").contrasts(method="exact", one_sided=True).summary_frame()
    assert_allclose(frame.loc[SPLIT, "pvalue"], 0.02339, atol=5e-6)  # recomputed


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_exact_is_fisher_with_holm(direction):
    tables = [
        [[row[: cut + 1].sum(), row[cut + 1 :].sum()] for row in SPARSE[[0, k]]]
        for k in (1, 2, 3)
        for cut in (0, 1)
    ]
    tails = np.array(
        [
            [stats.fisher_exact(table, side).pvalue for side in ("greater", "less")]
            for table in tables
        ]
    )
    results = fit_table(SPARSE, direction=direction)
    for one_sided, raw in (
        (True, tails[:, int(direction == "decreasing")]),
        (False, 2 * tails.min(axis=1)),
    ):
        frame = results.contrasts("control", method="exact", one_sided=one_sided).summary_frame()
        assert_allclose(frame["pvalue"], multipletests(raw.clip(max=1), method="holm")[1])


@pytest.mark.parametrize("events", [(3, 9), (0, 4), (0, 12), (10, 2)])
def test_melded_limits_are_quantiles_of_a_difference_of_betas(events):
    rng, (first, second) = np.random.default_rng(0), events

    def beta(a, b):
        return rng.beta(a, b, 400_000) if a and b else np.full(400_000, float(bool(a)))

    lower = np.quantile(beta(second, 13 - second) - beta(first + 1, 10 - first), 0.025)
    upper = np.quantile(beta(second + 1, 12 - second) - beta(first, 11 - first), 0.975)
    frame = fit_rates(events, [10, 12]).contrasts(method="exact").summary_frame()
    assert_allclose(frame[["ci_lower", "ci_upper"]], [[lower, upper]], atol=4e-3)


def test_exact_odds_ratios_have_conditional_intervals():
    table = [[9, 3], [4, 8]]
    frame = fit_table(table).contrasts("log_odds_ratios", method="exact").summary_frame()
    assert_allclose(
        np.exp(frame.iloc[0][["ci_lower", "ci_upper"]].astype(float)),
        stats.contingency.odds_ratio(table).confidence_interval(),
    )


def test_pooled_pairs_are_mcnemars():
    results, differences = fit_table(pairs(30, 20, 10)), np.repeat([1, -1, 0], [30, 20, 10])
    null, estimated = (
        results.contrasts(pooled=True, variance=v).summary_frame().iloc[0]
        for v in ("null", "estimated")
    )
    assert_allclose(
        [null["estimate"], null["z"] ** 2, estimated["std_err"]], [1 / 6, 2, stats.sem(differences)]
    )
    exact = results.contrasts(pooled=True, method="exact").summary_frame().iloc[0]
    assert_allclose(exact["pvalue"], stats.binomtest(30, 50).pvalue)
    assert exact["ci_lower"] < 0 < 1 / 6 < exact["ci_upper"]


def test_pooled_log_odds_ratios_are_mantel_and_haenszels():
    strata = np.random.default_rng(0).poisson([[40, 25], [30, 35]], (4, 2, 2))
    expected = StratifiedTable(list(strata))
    found = (
        fit_table(strata)
        .contrasts("log_odds_ratios", pooled=True, variance="estimated")
        .summary_frame()
    )
    assert_allclose(found["estimate"], expected.logodds_pooled)
    assert_allclose(found["std_err"], expected.logodds_pooled_se, rtol=0.01)


@pytest.mark.parametrize(
    "family", ["splits", "control", "probabilities", "log_odds_ratios", "mean_scores"]
)
def test_pooling_two_equal_strata_is_doubling_one(family):
    pooled = fit_table([ULCER, ULCER]).contrasts(family, pooled=True, variance="estimated")
    doubled = fit_table(2 * ULCER).contrasts(family, variance="estimated")
    assert_allclose(
        pooled.summary_frame().astype(float), doubled.summary_frame().astype(float), rtol=1e-7
    )
    assert list(pooled.summary_frame().index) == list(doubled.summary_frame().index)


def test_one_sided_pooled_splits_share_the_pooled_tests_law():
    results = fit_table(CENTRES)
    found = results.contrasts(pooled=True, one_sided=True, variance="null")
    assert_allclose(found.critical_value**2, results.test_pooled().distribution.isf(0.05))


@pytest.mark.parametrize(
    "options",
    [
        {"family": "mean_scores", "method": "exact"},
        {"family": {"own": ULCER}, "method": "exact"},
        {"family": {"own": ULCER}, "pooled": True},
        {"method": "tukey"},
    ],
)
def test_what_a_method_cannot_serve_is_refused(options):
    with pytest.raises(ValueError, match=r"max_t|pooled=False"):
        fit_table(ULCER).contrasts(**options)
