"""Simultaneous contrasts for any fitted model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from ordlr import delta_contrasts

MEANS, COV = np.array([375, 470, 367, 296, 363]), np.eye(5) * 1662.5 / 6


def test_sverdrups_example_of_scheffes_method():
    weights = np.array([[1, -1, 0, 0, 0], [1, 1, 1, -4, 1]])
    frame = delta_contrasts(MEANS, COV, weights, df=4, df_resid=25).summary_frame()
    half_widths = (frame["ci_upper"] - frame["estimate"]) / np.linalg.norm(weights, axis=1)
    assert_allclose(half_widths, 55.3, atol=0.05)  # printed in his section I.5


def test_clearance_is_the_f_test_of_a_fitted_model():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(list("abc"), 8), "y": rng.normal(size=24)})
    ols = smf.ols("y ~ g", data).fit()
    contrasts = {"b": {"g[T.b]": 1}, "c less b": lambda p: p["g[T.c]"] - p["g[T.b]"]}
    shuffled = ols.cov_params().iloc[::-1, ::-1]
    found = delta_contrasts(ols.params, shuffled, contrasts, df=2, df_resid=ols.df_resid)
    assert_allclose(tuple(found.clearance), (2 * ols.fvalue, ols.f_pvalue))
    assert_allclose(found.clearance.distribution.sf(found.clearance.statistic), ols.f_pvalue)
    assert_allclose(ols.t_test(found.most_significant.weights).tvalue, found.most_significant.z)


def test_nonlinear_contrasts_of_tiny_probabilities():
    rates, sizes = np.array([2e-9, 5e-9]), 1e9
    cov = np.diag(rates * (1 - rates) / sizes)
    found = delta_contrasts(rates, cov, {"log ratio": lambda p: np.log(p[1] / p[0])}, df=1)
    assert_allclose(found.summary_frame()["std_err"], np.sqrt(((1 - rates) / rates / sizes).sum()))
    assert_allclose(found.critical_value, stats.norm.isf(0.025))


def test_a_parameter_without_an_estimate_spoils_its_own_contrasts_only():
    contrasts = {"fine": [1, -1, 0], "function": lambda p: p[0] - p[1], "lost": [1, 0, -1]}
    found = delta_contrasts([1, 3, np.nan], np.diag([1, 1, np.nan]), contrasts, df=2)
    assert_allclose(found.summary_frame()["std_err"], [np.sqrt(2), np.sqrt(2), np.nan])
    assert "'lost'" in found.note


def test_a_zero_standard_error_is_no_finding():
    found = delta_contrasts([1, 3], np.full((2, 2), 0.1), {"d": [1, -1]}, df=1)
    assert np.isnan([found.summary_frame()["pvalue"].iloc[0], found.clearance.pvalue]).all()


@pytest.mark.parametrize(
    ("cov", "contrasts", "options", "message"),
    [
        (COV[:4], [[1, -1, 0, 0, 0]], {"df": 4}, "square matrix"),
        (-COV, [[1, -1, 0, 0, 0]], {"df": 4}, "semidefinite"),
        (COV, {"c": [1, -1]}, {"df": 4}, "one finite weight per parameter"),
        (COV, {"c": {"mean": 1}}, {"df": 4}, r"names \['mean'\]"),
        (COV, np.diff(np.eye(5), axis=0), {"df": 2}, "span 4 dimensions"),
        (COV, {}, {"df": 4}, "at least one"),
        (COV, [[1, -1, 0, 0, 0]], {"df": 0}, "df must be"),
        (COV, [[1, -1, 0, 0, 0]], {"df": 4, "df_resid": 0}, "df_resid"),
    ],
)
def test_bad_input_is_refused(cov, contrasts, options, message):
    with pytest.raises(ValueError, match=message):
        delta_contrasts(MEANS, cov, contrasts, **options)


def test_a_function_of_a_parameter_without_a_variance_is_nan():
    found = delta_contrasts(
        [1, 2, 0.2], np.diag([0.04, np.nan, 0.04]), {"g": lambda b: b[1] - b[2]}, df=2
    )
    assert found.summary_frame()["pvalue"].isna().all()


@pytest.mark.parametrize(
    ("params", "variances", "function", "gradient"),
    [
        ([1, 1e-5], [0.01, 1], lambda b: b[0] / b[1] - 1, [1e5, -1e10]),  # beside a pole
        ([3e-13, 1e-13], [4e-28, 6e-29], lambda b: b[0] - b[1], [1, -1]),  # in small units
    ],
)
def test_difficult_derivatives(params, variances, function, gradient):
    frame = delta_contrasts(params, np.diag(variances), {"f": function}, df=1).summary_frame()
    assert_allclose(frame["std_err"], np.sqrt(np.square(gradient) @ variances), rtol=1e-6)
