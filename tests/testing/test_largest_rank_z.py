"""The rank test with an estimated peak, far in the tail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ordlr


@pytest.mark.parametrize("n_doses", [3, 12])
@pytest.mark.parametrize("shift", [0.4, 0.7, 1.0, 2.0])
def test_the_pvalue_lies_between_one_tail_and_bonferronis_bound(n_doses, shift):
    dose = np.arange(300) % n_doses
    response = np.random.default_rng(0).normal(shift * dose / (n_doses - 1))
    results = ordlr.trend("y ~ x", pd.DataFrame({"x": dose, "y": response}), shape="umbrella")
    test = results.test_trend()
    one_tail = stats.norm.sf(test.statistic)
    assert one_tail <= test.pvalue <= n_doses * one_tail * (1 + 1e-9) + 3 * test.pvalue_se


def test_under_weights_it_is_no_smaller_than_for_a_peak_fixed_in_advance():
    rng = np.random.default_rng(0)
    dose = np.arange(300) % 3
    data = pd.DataFrame({"x": dose, "y": rng.normal(dose), "w": rng.lognormal(0, 0.4, 300)})
    searched = ordlr.trend("y ~ x", data, weights="w", shape="umbrella").test_trend()
    assert ordlr.trend("y ~ x", data, weights="w").test_trend().pvalue <= searched.pvalue < 1e-6
