"""Answers from SciPy are checked before they are used."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ordlr
from ordlr._math.laws.hypergeometric import beta_quantile
from ordlr._math.solvers import projections
from tests import oracles
from tests.support import fit_formula, fit_rates, fit_table, g_squared, rough


def test_tied_effects_come_out_rising():
    events = [2, 3, 7, 5, 6, 6]
    data = pd.DataFrame({"dose": np.arange(6).repeat(10)})
    data["ill"] = 1.0 * (np.arange(10) < np.c_[events]).ravel()
    found = ordlr.fit_inequalities(smf.ols("ill ~ C(dose)", data).fit(), {"C(dose)": "increasing"})
    assert_allclose(found.params, [0.2, 0.1, 0.4, 0.4, 0.4, 0.4])  # pooled by hand
    assert found.test_trend().pvalue == pytest.approx(0.0299, abs=5e-5)  # recomputed


def test_feasible_estimates_stay_where_they_are():
    params = pd.Series([0.0, 0, 0, 3, 3, 3], [*"abcdef"])
    found = ordlr.fit_inequalities((params, np.eye(6)), "a<=d, b<=e, c<=f, a<=b<=c, d<=e<=f")
    assert_allclose(found.params, params)
    assert found.test_trend().statistic == pytest.approx(6 * 1.5**2)
    assert found.test_trend().pvalue == pytest.approx(0.0018, abs=1e-4)  # recomputed


def test_the_pooled_statistic_of_tied_rates():
    test = fit_rates([4, 5, 3, 6, 2, 6, 6, 7, 6], 10).test_pooled()
    assert_allclose(tuple(test), [4.549, 0.1097], atol=2e-4)  # recomputed


@rough
def test_tied_and_balanced_rates_agree_with_isotonic_regression():
    rng = np.random.default_rng(0)
    for _ in range(150):
        events = rng.integers(2, 8, rng.integers(4, 12))
        rates, size = optimize.isotonic_regression(events / 10).x, 10 * events.size
        pooled = events.sum() / size
        bartholomew = 10 * ((rates - pooled) ** 2).sum() / (pooled * (1 - pooled))
        statistic = fit_rates(events, 10).test_pooled().statistic
        assert statistic == pytest.approx(bartholomew * (size - 1) / size, abs=1e-9)


@pytest.mark.parametrize("project", [projections.project, projections.project_with_osqp])
def test_projections_of_tied_vectors_agree_with_isotonic_regression(project):
    rng = np.random.default_rng(0)
    for _ in range(1500):
        values = rng.integers(0, 4, rng.integers(4, 11)).astype(float)
        steps = np.diff(np.eye(values.size), axis=0)
        basis = np.linalg.qr(steps.T)[0]  # the rounding of a rotation is what upsets nnls
        multipliers = project(steps @ basis, -values @ basis)
        expected = optimize.isotonic_regression(values).x
        assert_allclose(values + multipliers @ steps, expected, atol=1e-9)


@pytest.mark.parametrize("order", ["likelihood_ratio", "stochastic"])
@pytest.mark.parametrize("shape", ["monotone", "control"])
def test_tied_and_balanced_tables_reach_the_optimum(order, shape):
    rng = np.random.default_rng(0)
    for _ in range(25):
        row = 5 * rng.integers(1, 3, rng.integers(3, 6))
        table = np.array([rng.permutation(row) for _ in range(rng.integers(3, 6))], dtype=float)
        edges = None if shape == "monotone" else [(0, k) for k in range(1, len(table))]
        fitted = fit_table(table, order, shape=shape).probabilities.to_numpy()
        best = oracles.best_loglike(table, order, edges)
        assert oracles.mean_loglike(table, fitted) == pytest.approx(best, abs=1e-6)


def wrong_nnls(matrix, *args, **options):
    return np.ones(matrix.shape[1]), 0.0


def test_each_reserve_solver_takes_over_and_the_last_failure_is_an_error(monkeypatch):
    steps, values = np.diff(np.eye(3), axis=0), np.array([3.0, 1.0, 4.0])
    monkeypatch.setattr(optimize, "nnls", wrong_nnls)
    assert_allclose(projections.project(steps, -values), [1, 0])
    wrong = optimize.OptimizeResult(x=np.ones(2), active_mask=np.zeros(2))
    monkeypatch.setattr(optimize, "lsq_linear", lambda *args, **options: wrong)
    assert_allclose(projections.project(steps, -values), [1, 0])
    monkeypatch.setattr(projections.QuadraticSolver, "solve", lambda *args: None)
    with pytest.raises(ValueError, match="passes its check"):
        projections.project(steps, -values)


def test_a_wrong_linear_programme_sets_no_cell_to_zero(monkeypatch):
    table = np.array([[5, 0, 0], [0, 0, 4], [0, 3, 0]])
    expected = g_squared(fit_formula("count ~ C(x) + C(y) + C(x):y", table))
    calls = []

    def wrong(cost, **options):
        calls.append(cost)
        return optimize.OptimizeResult(x=np.arange(cost.size) % 3 - 1.0, success=True)

    monkeypatch.setattr(optimize, "linprog", wrong)
    results = fit_formula("count ~ C(x) + C(y) + C(x):y", table)
    assert calls
    assert not results.converged or g_squared(results) == pytest.approx(expected)


def test_beta_quantiles_of_huge_samples_follow_the_gamma_law():
    a, b, tail = np.meshgrid([999, 1000, 1001], [2e8, 1e9], [0.004, 0.5, 0.996])
    assert_allclose(beta_quantile(a, b, tail) * b, stats.gamma(a).ppf(tail), rtol=1e-5)


def test_bands_and_exact_contrasts_of_rare_events_in_huge_samples():
    size = 2 * 10**8
    upper = fit_rates([500, 1000], size).probability_bands()["upper"].iloc[1]
    # Poisson's exact limit, at 5% over both sides of three runs.
    assert upper == pytest.approx(stats.gamma(1001).isf(0.05 / 6) / size, rel=1e-5)
    limits = [
        fit_rates([events, 2000], size).contrasts(method="exact").summary_frame().iloc[0]
        for events in (998, 999, 1000, 1001)
    ]
    for side in ("ci_lower", "ci_upper"):  # one more event moves a limit by about one event
        assert_allclose(np.diff([row[side] for row in limits]) * size, -1, atol=0.05)


@pytest.mark.parametrize("df_resid", [1e8, 1e12, 1e18, 1e300])
def test_endless_degrees_of_freedom_give_the_normal_law(df_resid):
    found = ordlr.fit_inequalities(([2.0], [[1.0]]), [[1]], df_resid=df_resid)
    assert found.test_trend().pvalue == pytest.approx(stats.norm.sf(2), rel=1e-6)
    contrasts = ordlr.delta_contrasts([2.0], [[1.0]], [[1]], df=1, df_resid=df_resid)
    assert contrasts.clearance.pvalue == pytest.approx(2 * stats.norm.sf(2), rel=1e-6)
    assert contrasts.clearance.distribution.sf(4) == pytest.approx(2 * stats.norm.sf(2), rel=1e-6)
