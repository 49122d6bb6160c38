"""The step-down, and the probability bands."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ordlr
from tests.support import (
    COMMON,
    SPARSE,
    ULCER,
    fit_dataset,
    fit_formula,
    fit_rates,
    fit_table,
    out_of_order,
    prose,
)


def test_ulcer_step_down():
    found = fit_dataset("ulcer").step_down()
    frame = found.summary_frame()
    assert list(frame.index) == ["D", "C", "B"]
    recomputed = [[8.52622, 0.01877], [4.65308, 0.07035], [1.51192, 0.19199]]
    assert_allclose(frame[["statistic", "pvalue"]], recomputed, atol=1e-5)
    assert (found.lowest_effective, found.highest_no_effect) == ("D", "C")
    assert "lowest group with an effect is D" in prose(found.summary())


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
@pytest.mark.parametrize("table", [SPARSE[:3], np.array([ULCER, ULCER[:, ::-1]])])
def test_each_step_is_the_trend_test_of_fewer_groups(table, direction):
    frame = fit_table(table, direction=direction).step_down(two_sided=True).summary_frame()
    tests = [
        fit_table(table[..., : top + 1, :], direction=direction).test_trend(two_sided=True)
        for top in frame.index
    ]
    assert_allclose(frame["pvalue"], [test.pvalue for test in tests])
    assert_allclose(frame["adjusted_pvalue"], frame["pvalue"].cummax())


def test_a_smaller_formula_steps_down_too():
    steps = fit_formula(COMMON, [ULCER, ULCER]).step_down().summary_frame()
    assert_allclose(
        steps["pvalue"], fit_table(2 * ULCER).step_down().summary_frame()["pvalue"], rtol=1e-7
    )


@pytest.mark.parametrize(
    ("events", "sizes", "expected"),
    [
        ([0, 0, 0, 9], 10, (3, 2)),
        ([0, 9, 9], 10, (1, None)),
        ([3, 3, 3], 10, (None, 2)),
        ([0, 1, 0, 9], [10, 10, 0, 10], (3, 1)),
    ],
)
def test_the_ends_of_the_step_down(events, sizes, expected):
    found = fit_rates(events, sizes).step_down()
    assert (found.lowest_effective, found.highest_no_effect) == expected


def test_ulcer_band():
    band = fit_dataset("ulcer").probability_bands().xs("None", level=1)
    assert_allclose(band["lower"], [0.2328, 0.2627, 0.3388, 0.3923], atol=5e-5)  # recomputed
    assert_allclose(band["upper"], [0.4556, 0.4875, 0.5853, 0.6418], atol=5e-5)
    assert_allclose(band["observed"], ULCER[:, 1:].sum(axis=1) / ULCER.sum(axis=1))


def test_bands_follow_the_direction_and_the_strata():
    bands = fit_table(ULCER).probability_bands().to_numpy().reshape(4, 2, 4)
    turned = (
        fit_table([SPARSE[::-1], ULCER[::-1]], direction="decreasing").probability_bands().loc[1]
    )
    assert_allclose(turned, bands[::-1].reshape(-1, 4))


def test_with_an_unknown_peak_bands_are_bonferronis():
    bands = fit_rates([2, 9, 4], 12, shape="umbrella").probability_bands()
    expected = [stats.binomtest(events, 12).proportion_ci(1 - 0.05 / 3) for events in (2, 9, 4)]
    assert_allclose(bands[["lower", "upper"]], expected)


def test_an_empty_group_lies_between_its_neighbours():
    lower, upper = (
        fit_rates([2, 0, 8], [10, 0, 10]).probability_bands()[["lower", "upper"]].to_numpy().T
    )
    assert (lower[1], upper[1]) == (lower[0], upper[2])


def test_limits_that_cross_are_widened_and_reported():
    with pytest.warns(ordlr.ApproximationWarning, match="evidence against the order"):
        bands = fit_rates([90, 10], 100).probability_bands()
    assert ((bands["lower"] <= bands["fitted"]) & (bands["fitted"] <= bands["upper"])).all()


def test_a_thousand_doses_get_a_band_that_covers():
    truth = np.linspace(0.1, 0.9, 1000)
    bands = fit_rates(np.random.default_rng(0).binomial(3, truth), 3).probability_bands()
    assert ((bands["lower"] <= truth) & (truth <= bands["upper"])).all()
    assert (bands["upper"] - bands["lower"]).median() < 0.4


@out_of_order
def test_after_a_dip_a_dose_must_exceed_the_control_significantly():
    events, sizes = [30, 5, 5, 33], [100] * 4
    found = fit_rates(events, sizes).step_down()
    assert found.summary_frame()["pvalue"].iloc[0] < 0.001
    assert stats.fisher_exact([[70, 30], [67, 33]], "greater").pvalue > 0.05
    assert found.lowest_effective is None
