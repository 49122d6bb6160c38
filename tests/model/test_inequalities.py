"""The projection and the laws of fit_inequalities, and how constraints are read."""

import io
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ordlr
from ordlr._math import work
from tests.support import prose
from tests.test_saving import OneEntryPoint

COV = np.array([[4, 1, -1, 0], [1, 2, 0.5, 0.3], [-1, 0.5, 3, 1], [0, 0.3, 1, 1]]) / 4
PARAMS = pd.Series([1.5, 0.4, 2.0, -0.3], ["x1", "x2", "x10", "z"])


def fit(constraints, params=PARAMS, cov=COV, **options):
    return ordlr.fit_inequalities((params, cov), constraints, **options)


def figures(found):
    return [*found.test_trend(), *found.test_goodness_of_fit()]


def nearest(params, cov, rules):
    """Return the constrained estimates and their squared distance, by cvxpy."""
    b = cp.Variable(len(params))
    distance = cp.sum_squares(np.linalg.inv(np.linalg.cholesky(cov)) @ (b - np.asarray(params)))
    problem = cp.Problem(cp.Minimize(distance), rules(b))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return b.value, problem.value


@pytest.mark.parametrize("seed", range(12))
def test_the_projection_agrees_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    root, params = rng.normal(size=(6, 9)), 3 * rng.normal(size=6)
    matrix = rng.normal(size=(1 + seed % 5, 6))
    matrix = np.vstack([matrix, rng.random((seed % 3, len(matrix))) @ matrix])  # redundant rows
    found, cov = fit(matrix, params, root @ root.T), root @ root.T
    expected, misfit = nearest(params, cov, lambda b: [matrix @ b >= 0])
    total = nearest(params, cov, lambda b: [matrix[: 1 + seed % 5] @ b == 0])[1]
    assert_allclose(found.params, expected, atol=1e-6)
    assert_allclose(figures(found)[::2], [total - misfit, misfit], atol=1e-7)
    assert found.active.tolist() == (matrix @ expected < 1e-6).tolist()


def test_constants_and_equalities_agree_with_cvxpy():
    found = fit("1 <= x1 <= x2 - 0.5, x10 + 2 * z == 1")

    def tie(b):
        return b[2] + 2 * b[3] == 1

    expected, misfit = nearest(PARAMS, COV, lambda b: [b[0] >= 1, b[0] <= b[1] - 0.5, tie(b)])
    total = nearest(PARAMS, COV, lambda b: [b[0] == 1, b[1] == 1.5, tie(b)])[1]
    assert_allclose(found.params, expected, atol=1e-6)
    assert_allclose(figures(found)[::2], [total - misfit, misfit], atol=1e-7)


def test_two_constraints_have_the_textbook_weights():
    found, arc = fit("x1 >= 0, x2 >= 0"), np.arccos(1 / np.sqrt(8)) / (2 * np.pi)
    assert_allclose(found.test_trend().distribution.weights, [arc, 0.5, 0.5 - arc])
    assert_allclose(found.test_goodness_of_fit().distribution.weights, [0.5 - arc, 0.5, arc])


def test_an_equality_adds_a_degree_of_freedom_to_the_lack_of_fit():
    found = fit("x1 >= 0, x2 == 0")
    assert_allclose(found.test_trend().distribution.weights, [0.5, 0.5])
    assert_allclose(found.test_goodness_of_fit().distribution.weights, [0, 0.5, 0.5])
    assert_allclose(figures(fit("x1 >= 0, x2 == 0, 2 * x2 = 0, x2 >= 0")), figures(found))


def test_statistics_of_zero_have_a_pvalue_of_one():
    for df_resid in (None, 7):
        inside = fit("z <= x2 <= x1", df_resid=df_resid)
        assert tuple(inside.test_goodness_of_fit()) == (0, 1)
        assert inside.params.equals(PARAMS)
        assert tuple(fit("x1 <= x2 <= z", df_resid=df_resid).test_trend()) == (0, 1)


@pytest.mark.parametrize(
    "constraints",
    [
        "x2 >= x1 >= 0",
        "0<x1<x2",
        "0 ≤ x1; x2 ≥ x1",
        ["x1 >= 0", "x2 - x1 >= 0"],
        "-x1 <= 0., 2 * (x2 - x1) / 3 + 1e0 >= 1",
        "`x1` >= 0, `x2` >= x1",
        [[1, 0, 0, 0], [-1, 1, 0, 0]],
        np.array([[1e-9, 0, 0, 0], [-1e9, 1e9, 0, 0]]),
        pd.DataFrame({"x2": [0, 1], "x1": [1, -1]}),
        "0 <= x1 <= x2, x2 >= 0, x1 + x2 >= 0, x1 <= x2",  # redundant
        "0 <= x1 <= x2, x2 >= -1, z + 1 >= z - x1",  # redundant, and never binding
    ],
    ids=str,
)
def test_every_spelling_gives_the_same_fit(constraints):
    found, expected = fit(constraints), fit("0 <= x1 <= x2")
    assert_allclose(found.params, expected.params)
    assert_allclose(figures(found), figures(expected))
    assert expected.active.to_dict() == {"0 <= x1": False, "x1 <= x2": True}


def test_the_units_of_the_parameters_do_not_matter():
    units = np.array([1e-7, 1e6, 1.0, 1e3])
    found = fit("0 <= 1e7 * x1 <= 1e-6 * x2 <= x10", PARAMS * units, COV * np.outer(units, units))
    expected = fit("0 <= x1 <= x2 <= x10")
    assert_allclose(figures(found), figures(expected))
    assert_allclose(found.params / units, expected.params)
    assert found.active.tolist() == expected.active.tolist()


def test_names_may_hold_operators():
    names = ["C(a, Sum)[S.<=5]", "C(a, Sum)[S.5-9]", "I(x - 1):b[T.>2, =]", "1/2"]
    found = fit(f"`1/2` <= {' <= '.join(names[:3])}", PARAMS.set_axis(names))
    assert_allclose(figures(found), figures(fit("z <= x1 <= x2 <= x10")))
    with pytest.raises(ValueError, match="both a number and a parameter's name"):
        fit(f"{names[0]} >= 1/2", PARAMS.set_axis(names))


def test_a_labelled_covariance_is_aligned_or_lends_its_names():
    cov, expected = pd.DataFrame(COV, PARAMS.index, PARAMS.index), figures(fit("x1 <= x2"))
    assert_allclose(figures(fit("x1 <= x2", cov=cov.iloc[::-1, ::-1])), expected)
    assert_allclose(figures(fit("x1 <= x2", PARAMS.to_numpy(), cov)), expected)


def test_a_lost_parameter_outside_the_constraints_does_no_harm():
    cov = COV.copy()
    cov[3], cov[:, 3] = np.nan, np.nan
    found = fit("x1 <= x2", PARAMS.mask(PARAMS < 0), cov)
    assert_allclose(figures(found), figures(fit("x1 <= x2")))
    with pytest.raises(ValueError, match=r"no finite estimate or covariance for \['z'\]"):
        fit("z >= x1", PARAMS, cov)


@pytest.mark.parametrize("df_resid", [None, 6])
def test_more_constraints_than_dimensions_get_the_right_law(df_resid):
    # Both of x1, x2 below both of x10, z, with unit variances. The fit keeps the order
    # within each pair, so it is the isotonic regression of the draws with their pairs sorted.
    rng = np.random.default_rng(0)
    draws = np.sort(rng.standard_normal((6000, 2, 2)), axis=2).reshape(-1, 4)
    fitted = np.array([optimize.isotonic_regression(draw).x for draw in draws])
    scale = rng.chisquare(df_resid, len(draws)) / df_resid if df_resid else 1.0
    found = fit("x1 <= x10, x1 <= z, x2 <= x10, x2 <= z", cov=np.eye(4), df_resid=df_resid)
    for test, values in (
        (found.test_trend(), 4 * fitted.var(axis=1)),
        (found.test_goodness_of_fit(), ((draws - fitted) ** 2).sum(axis=1)),
    ):
        size = np.mean(values / scale > test.distribution.isf(0.05))
        assert abs(size - 0.05) < 3 * np.sqrt(0.05 * 0.95 / len(draws))
        assert 0 < test.pvalue_se < 0.003
        assert "simulated" in test.note
    assert "standard errors" in prose(found.summary())


def test_the_mixture_of_f_is_a_consistent_law():
    test = fit("x1 >= 0", df_resid=5).test_trend()
    law = test.distribution
    assert_allclose(test.pvalue, stats.t.sf(1.5, 5))
    assert_allclose(law.isf([0.05, 1e-9, 0.6]), [*stats.t.isf([0.05, 1e-9], 5) ** 2, 0])
    assert_allclose(law.cdf([-1, 0, 4]), [0, 0.5, stats.t.cdf(2, 5)])
    assert_allclose(fit("x1 >= 0", df_resid=np.inf).test_trend().pvalue, stats.norm.sf(1.5))


def test_a_law_too_large_to_simulate_is_bounded(monkeypatch):
    exact = fit("0 <= x1 <= x2 <= x10")
    monkeypatch.setattr(work, "MOST_GENERATORS", 2)
    bounded = fit("0 <= x1 <= x2 <= x10")
    assert (np.greater(figures(bounded), figures(exact))[1::2]).all()
    assert "upper bound" in bounded.test_trend().note


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("x1 <= x3", "unknown name 'x3'"),
        ("x1 <= x100", "unknown name 'x100'.*nearest is 'x10'"),
        ("C(dose)[T.0] <= x1", r"unknown name 'C\(dose\)\[T.0\]'.*write 0"),
        ("x1 != 0", "unknown name '!'"),
        ("x1", "must compare two sides"),
        ("x1, x2 >= 0", "must compare two sides.*got 'x1'"),
        ("x1 => 0", "must compare two sides"),
        ("x1 * x2 >= 0", "must be linear"),
        ("2 x1 >= 0", "must be linear"),
        ("-(x1 <= x2)", "must be linear"),
        ("0 <= 1 <= x1", "involve one.*got '0 <= 1'"),
        ("x1 / 0 >= 1", "finite weights"),
        ("", "must hold an inequality"),
        ([], "must hold an inequality"),
        ([[1, 0, 0]], r"each of the 4 parameters.*shape \(1, 3\)"),
        ([[0, 0, 0, 0]], "not all zero"),
        (pd.DataFrame({"x3": [1]}), r"columns \['x3'\]"),
        ({"C(dose)": "increasing"}, "no formula"),
        ({"C(dose)": "up"}, "must be one of 'increasing', 'decreasing'; got 'up'"),
        ("z >= 0, x1 >= 1, x1 <= 0", r"\['x1 >= 1', 'x1 <= 0'\] contradict each other: no"),
        ("z >= 0, x1 == 1, x1 == 2", "contradict each other: no"),
        ("z >= 0, x1 < x2 < x1", r"\['x1 <= x2', 'x2 <= x1'\] contradict each other, unless"),
        ("x1 <= x2 <= x10, x1 == x10", "contradict each other, unless"),
        ("0 <= x1 <= 1", "cannot all hold with equality"),
        ("x1 >= 0, x2 >= 0, x1 + x2 >= 1", "cannot all hold with equality"),
        ("x1 == x2", "no inequality to test"),
    ],
    ids=str,
)
def test_bad_constraints_are_refused(constraints, message):
    with pytest.raises(ValueError, match=message):
        fit(constraints)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": PARAMS.to_numpy()}, "needs a distinct name"),
        ({"cov": np.eye(3)}, "square matrix of its size"),
        ({"cov": np.ones((4, 4))}, "not positive definite"),
        ({"cov": -COV}, "not positive definite"),
        ({"cov": np.triu(COV)}, "symmetric"),
        ({"df_resid": 0}, "df_resid must be a positive number; got 0"),
        ({"df_resid": np.nan}, "df_resid must be a positive number"),
    ],
)
def test_bad_estimates_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit("0 <= x1 <= x2", **options)


def test_the_summary_states_both_verdicts():
    text = prose(fit("x1 >= 0", df_resid=5).summary(alpha=0.1))
    assert f"trend 2.2500 {stats.t.sf(1.5, 5):.4f}" in text
    assert "is rejected at the 10% level" in text
    assert "5 residual degrees of freedom" in text
    text = prose(fit([[0, 0, -2, 1]]))
    assert "-2 * x10 + z >= 0 yes" in text
    assert "not rejected at the 5% level. The data contradict the constraints" in text


@pytest.mark.parametrize("df_resid", [None, 9])
def test_results_pickle_as_plain_data(df_resid):
    found = fit("0 <= x1 <= x2", df_resid=df_resid)
    loaded = OneEntryPoint(io.BytesIO(pickle.dumps(found))).load()
    pd.testing.assert_series_equal(loaded.params, found.params)
    pd.testing.assert_series_equal(loaded.active, found.active)
    assert str(loaded.summary()) == str(found.summary())
    test = loaded.test_trend()
    assert test.distribution.sf(test.statistic) == pytest.approx(found.test_trend().pvalue)
