"""A seeded result does not depend on how the processor rounds."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from threadpoolctl import threadpool_info

import ordlr
from ordlr._math.laws.cones import cone_law
from ordlr._math.laws.simulation import principal_axes
from ordlr._math.linalg import pivoted_root, unit_rows
from ordlr._math.ties import tied
from ordlr._math.work import ROUGH
from tests.support import COMMON, fit_formula, fit_table, fit_tanks, run_alone, survey

STEPS = np.diff(np.eye(5), axis=0)
# The constraints of a square table with even margins, whose axes are tied in pairs.
SQUARE = unit_rows(np.kron(STEPS, STEPS))
# Those of many groups against a control, whose axes are all tied but one.
CONTROL = unit_rows(np.eye(15)[1:] - np.eye(15)[0])
each_cone = pytest.mark.parametrize("rows", [SQUARE, CONTROL, np.vstack([SQUARE, -SQUARE[:3]])])


def rotated(rows):
    return rows @ stats.ortho_group.rvs(rows.shape[1], random_state=0)


def on_axes(rows):
    return rows @ principal_axes(rows).T


@each_cone
def test_steady_axes_keep_the_angles_and_put_the_longest_first(rows):
    found = on_axes(rows)
    assert_allclose(found @ found.T, rows @ rows.T, atol=1e-12)
    squares = np.linalg.eigvalsh(rows.T @ rows)[::-1][: np.linalg.matrix_rank(rows)]
    assert_allclose((found**2).sum(axis=0), squares, rtol=0.02)


@each_cone
def test_steady_axes_do_not_depend_on_the_basis(rows):
    assert_allclose(on_axes(rotated(rows)), on_axes(rows), atol=1e-10)


@each_cone
def test_steady_axes_do_not_jump_as_a_tie_opens(rows):
    change = np.random.default_rng(0).normal(size=rows.shape[1])
    for size in (1e-13, 1e-10, 1e-7):
        assert_allclose(on_axes(rows * (1 + size * change)), on_axes(rows), atol=1e4 * size)


@each_cone
def test_a_simulated_law_does_not_depend_on_the_basis(rows):
    first, second = (cone_law(r, np.random.default_rng(0), ROUGH) for r in (rows, rotated(rows)))
    assert first.method == "simulated"
    assert_allclose(first.weights, second.weights, atol=1e-12)


def test_rounding_does_not_choose_a_pivot():
    cov = np.eye(6) - 1 / 6
    nudged = cov + np.diag(np.arange(6) * 1e-15)
    first, second = (pivoted_root(c, np.ones(6), 1e-12)[0] for c in (cov, nudged))
    assert_allclose(first.T @ first, cov, atol=1e-12)
    assert_allclose(first, second, atol=1e-12)


def test_only_figures_that_differ_by_rounding_are_tied():
    values = np.array([0.1 + 0.2, np.nan, 0.3, np.inf, 1e-17, 0.300001, 0])
    assert_array_equal(tied(values), [0.3, np.nan, 0.3, np.inf, 1e-17, 0.300001, 0])
    assert tied(values, unit=1)[4] == 0


def test_a_contrast_of_zero_has_a_one_sided_pvalue_of_one():
    found = fit_table(np.full((5, 5), 20)).contrasts(one_sided=True)
    assert (found.summary_frame()["pvalue"] == 1).all()
    assert found.clearance.pvalue == 1


def seeded_figures():
    """Return a figure from each kind of simulation, mostly in symmetric designs."""
    square = np.full((5, 5), 20) + 4 * np.eye(5, dtype=int)
    weighted = ordlr.trend("y ~ x", survey(), cluster=["region", "psu"], weights="w")
    tanks = fit_tanks([2, 5, 8, 3, 5, 7, 3, 5, 7, 4, 6, 9], 12, np.repeat(range(4), 3))
    contrasts = fit_table(square).contrasts("control", method="max_t")
    tests = [
        fit_table(square).test_homogeneity(),
        fit_formula(COMMON, [square[:4, :3]] * 2, shape="umbrella").test_homogeneity(),
        fit_table(square[:4, :3], shape="umbrella").test_pooled(),
        weighted.test_homogeneity(),
        tanks.test_homogeneity(),
        fit_table(square).test_adaptive(),
        weighted.test_adaptive(),
        contrasts.clearance,
    ]
    return [test.pvalue for test in tests] + np.ravel(contrasts.most_significant.weights).tolist()


def kernels():
    return sorted({library.get("architecture") for library in threadpool_info()} - {None})


def test_two_blas_kernels_give_the_same_figures(monkeypatch):
    # OpenBLAS takes a named kernel on trust. A processor that runs these can run Nehalem's.
    newer = {"Sandybridge", "Haswell", "Zen", "SkylakeX", "Cooperlake", "SapphireRapids"}
    if not newer.intersection(kernels()):
        pytest.skip("This needs OpenBLAS on an x86 kernel newer than Nehalem.")
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
    printed = run_alone("""
        from tests.laws.test_repeatability import json, kernels, seeded_figures
        print(json.dumps([kernels(), seeded_figures()]))
    """)
    other_kernels, figures = json.loads(printed)
    if other_kernels == kernels():
        pytest.skip("This build of OpenBLAS has only one kernel.")
    assert_allclose(figures, seeded_figures(), rtol=1e-9, atol=1e-14)
