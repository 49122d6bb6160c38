"""The members that a statsmodels user expects, against a Poisson GLM."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

import ordlr
from tests.support import LINEAR, ORDERS, SPARSE, ULCER, fit_formula, fit_table, long_frame

ORDERED = np.array([[50, 30, 10], [35, 33, 22], [20, 35, 40], [10, 30, 61]])
FULL = "count ~ C(x) * C(y)"
# statsmodels warns of a saturated GLM's perfect fit and its zero degrees of freedom.
pytestmark = pytest.mark.filterwarnings(
    "ignore:Perfect separation", "ignore:divide by zero:RuntimeWarning:statsmodels"
)


def poisson_glm(formula, table=ORDERED):
    return smf.glm(formula, long_frame(table), family=sm.families.Poisson()).fit(tol=1e-13)


@pytest.mark.parametrize(
    "formula",
    [
        FULL,
        "count ~ C(x, Sum) * C(y, Helmert)",
        "count ~ C(x, Poly) * C(y, Diff)",
        "count ~ C(x, Treatment(2)) * C(y)",
        "count ~ 0 + C(x):C(y)",
        "count ~ C(x) / C(y)",
        LINEAR,
        "count ~ C(x) + C(y) + np.sqrt(x):center(y)",
        "count ~ C(x) + C(y) + C(x):y",  # aliased
    ],
)
@pytest.mark.filterwarnings("ignore:.*rank.deficient")
def test_with_no_active_constraint_it_is_a_poisson_glm(formula):
    results, glm = fit_formula(formula, ORDERED), poisson_glm(formula)
    assert not results.odds_ratios()["active"].any()
    assert list(results.params.index) == list(glm.params.index)
    for name in (
        "params",
        "bse",
        "llf",
        "deviance",
        "fittedvalues",
        "df_resid",
        "df_model",
        "resid_response",
        "resid_pearson",
    ):
        assert_allclose(getattr(results, name), getattr(glm, name), atol=1e-6, err_msg=name)
    assert_allclose(results.conf_int(0.1), glm.conf_int(0.1), atol=1e-6)
    assert_allclose(results.cov_params(), glm.cov_params(), atol=1e-6)


@pytest.mark.parametrize("order", ORDERS)
def test_parameters_reproduce_the_fit(order):
    results = fit_table(ULCER, order, "increasing")
    model, params = results.model, results.params.to_numpy()
    assert isinstance(model, LikelihoodModel)
    assert isinstance(results, LikelihoodModelResults)
    assert_allclose(model.predict(params), results.fittedvalues)
    assert_allclose(model.loglike(params), results.llf)
    assert_allclose(np.linalg.inv(-model.hessian(params)), results.cov_params())
    assert_allclose(
        2 * (results.llf - results.llnull), results.test_homogeneity(lambda_=0).statistic
    )
    assert_allclose((results.resid_deviance**2).sum(), results.deviance)
    assert results.nobs == 417


def test_score_and_hessian_are_derivatives():
    model = fit_table(ULCER).model
    params = np.random.default_rng(0).normal(size=12)
    assert_allclose(
        model.score(params), approx_fprime(params, model.loglike, centered=True), atol=1e-5
    )
    assert_allclose(
        model.hessian(params), approx_fprime(params, model.score, centered=True), atol=1e-5
    )


@pytest.mark.usefixtures("engine")
def test_tests_written_as_strings():
    # In a saturated model these are contrasts of log counts, with variances 1 / count.
    results = fit_formula(FULL, ORDERED)
    test = results.t_test("C(x)[T.3]:C(y)[T.2] - C(x)[T.1]:C(y)[T.2] = 1")
    z = (np.log(61 * 35 / (10 * 22)) - 1) / np.sqrt(1 / 61 + 1 / 35 + 1 / 10 + 1 / 22)
    assert_allclose(test.tvalue, z)
    joint = results.wald_test("Intercept = 4, Intercept + C(x)[T.1] = 3")
    assert_allclose(joint.statistic, 50 * (np.log(50) - 4) ** 2 + 35 * (np.log(35) - 3) ** 2)


def test_terms_are_tested_as_in_a_glm():
    results, glm = fit_formula(LINEAR, ORDERED), poisson_glm(LINEAR)
    options = {"skip_single": True, "combine_terms": ["x"], "scalar": True}
    expected = glm.wald_test_terms(**options).table.astype(float)
    assert_allclose(results.wald_test_terms(**options).table, expected, rtol=1e-4)
    assert_allclose(results.pvalues, glm.pvalues, rtol=1e-4)


def test_wald_tests_follow_use_t():
    results, glm = fit_formula(LINEAR, ORDERED), poisson_glm(LINEAR)
    results.use_t = glm._results.use_t = True
    pair = "C(x)[T.1] = 0, x:y = 0.5"
    for options in ({}, {"use_f": False}, {"use_f": True}):
        found, expected = (r.wald_test(pair, scalar=True, **options) for r in (results, glm))
        assert found.distribution == expected.distribution
        assert_allclose(found.pvalue, expected.pvalue, rtol=1e-4)
    assert_allclose(results.f_test(pair).pvalue, results.wald_test(pair).pvalue)
    assert_allclose(results.wald_test("x:y = 0").pvalue, results.pvalues["x:y"])
    found, expected = (r.wald_test_terms(scalar=True).summary_frame() for r in (results, glm))
    assert list(found) == list(expected)
    assert_allclose(found, expected.astype(float), rtol=1e-4)
    assert "P>|t|" in str(results.summary2())


def test_without_residual_degrees_of_freedom_wald_tests_stay_chi_squared():
    results = fit_formula(FULL, ORDERED)
    plain = results.wald_test("Intercept = 4").pvalue
    results.use_t = True
    assert results.wald_test("Intercept = 4").pvalue == plain
    with pytest.raises(ValueError, match="without use_f=True"):
        results.wald_test("Intercept = 4", use_f=True)


def test_predict_on_rows_of_the_design():
    results, glm = fit_formula(LINEAR, ORDERED), poisson_glm(LINEAR)
    rows = glm.model.data.orig_exog.iloc[[7, 2]] * 0.5
    expected = glm.predict(rows, transform=False)
    for given in (rows, rows.iloc[:, ::-1]):
        pd.testing.assert_series_equal(results.predict(given, transform=False), expected)
    assert_allclose(results.predict(rows.to_numpy()[0], False), expected.iloc[0], rtol=1e-6)
    cells = long_frame(ORDERED)
    assert_allclose(results.predict(exog=cells, transform=True), glm.fittedvalues, rtol=1e-6)
    with pytest.raises(ValueError, match=r"got shape \(12, 3\).*transform=True"):
        results.predict(cells, transform=False)
    with pytest.raises(TypeError, match="transform=True"):
        results.predict({"x": [0], "y": [0]}, transform=False)


def test_predict_on_rows_of_the_design_with_fitted_zeros():
    results = fit_formula(FULL, SPARSE)
    design = np.asarray(results.model.exog)
    assert_allclose(results.predict(design, transform=False), results.fittedvalues)
    assert results.predict(-design[2], transform=False).isna().all()


def test_parameters_without_a_finite_estimate_are_nan():
    table = np.array([[5, 3, 0], [2, 4, 3], [1, 3, 6]])
    results = fit_formula(FULL, table)
    lost = results.params.index.str.contains(r"C\(y\)\[T.2\]")
    assert_array_equal(results.params.isna(), lost)
    assert_array_equal(results.bse.isna(), lost)
    test = results.t_test("C(x)[T.2]:C(y)[T.2] - C(x)[T.1]:C(y)[T.2], C(y)[T.2]")
    assert_allclose(test.effect, [np.log(6 * 2 / (1 * 3)), np.nan])
    assert_allclose(test.sd, [np.sqrt(1 / 6 + 1 / 2 + 1 + 1 / 3), np.nan])
    assert results.wald_test_terms().table["pvalue"].isna().tolist() == [False, False, True, True]
    with pytest.raises(ValueError, match="no finite estimate"):
        results.wald_test("C(y)[T.2] = 0")


@pytest.mark.usefixtures("engine")
def test_predict_on_new_frames():
    results = fit_formula(FULL, SPARSE)
    new = pd.DataFrame({"x": [3, 0, None], "y": [2, 2, 1]}, index=list("abc"))
    assert results.predict(new).to_dict() == pytest.approx(
        {"a": 8, "b": 0, "c": np.nan}, nan_ok=True
    )
    assert_array_equal(results.predict(), results.fittedvalues)
    assert results.predict({"x": 3, "y": 2}).item() == results.predict(new.loc["a"]).item() == 8
    with pytest.raises(ValueError, match="unknown label 7"):
        results.predict({"x": [7], "y": [0]})
    with pytest.raises(ValueError, match=r"lacks the column\(s\) \['y'\]"):
        results.predict(new[["x"]])


@pytest.mark.usefixtures("engine")
def test_functions_from_the_callers_scope():
    def doubled(values):
        return 2 * values

    formula, data = "count ~ C(x) + C(y) + doubled(x):y", long_frame(ULCER)

    def one_level_down():
        return ordlr.OrderedLoglinear.from_formula(formula, data, eval_env=1)

    for model in (
        ordlr.OrderedLoglinear.from_formula(formula, data),
        ordlr.OrderedLoglinear.from_formula(formula, data, eval_env=0),
        ordlr.OrderedLoglinear.from_formula(formula, data, eval_env={"doubled": doubled}),
        one_level_down(),
    ):
        assert_allclose(model.fit().params.iloc[-1], 0.162621 / 2, atol=1e-6)  # recomputed


@pytest.mark.usefixtures("engine")
def test_summary_col_and_summary2():
    results = fit_formula(LINEAR, ULCER)
    for table in (
        summary_col([results, fit_formula(FULL, SPARSE)], stars=True),
        results.summary2(),
    ):
        assert "0.1626" in str(table)
        assert "0.0656" in str(table)


@pytest.mark.usefixtures("engine")
def test_every_inherited_member_works_or_says_why_not(tmp_path):
    results, path = fit_formula(LINEAR, ULCER), str(tmp_path / "results.pickle")
    arguments = dict.fromkeys(["loglike", "score", "hessian", "information"], (results.params,))
    arguments |= dict.fromkeys(["t_test", "f_test", "wald_test"], ("x:y = 0",))
    arguments |= {"save": (path,), "load": (path,), "from_formula": (LINEAR, long_frame(ULCER))}
    results.save(path)
    refused = []
    for owner, base in ((results.model, LikelihoodModel), (results, LikelihoodModelResults)):
        for name in (name for name in dir(base) if not name.startswith("_")):
            member = getattr(owner, name)
            given = (
                (results.params,)
                if owner is results.model and name == "predict"
                else arguments.get(name, ())
            )
            try:
                member(*given) if inspect.ismethod(member) else None
            except NotImplementedError as error:
                refused.append((name, "does not apply" in str(error)))
    assert refused == [("initialize", True), ("t_test_pairwise", True)]
    assert_allclose(results.cov_params(column="x:y"), results.cov_params(column=-1))
    with pytest.raises(ValueError, match="no residual degrees of freedom"):
        fit_table(ULCER).f_test("Intercept = 0")


def test_the_constructor_points_to_the_class_methods():
    with pytest.raises(TypeError, match="from_formula"):
        ordlr.OrderedLoglinear(np.ones(4), np.eye(4))


def test_returned_tables_are_copies():
    results = fit_table(ULCER)
    for name in ("observed", "fitted", "fitted_null", "fittedvalues", "params"):
        returned = getattr(results, name)
        returned.iloc[0] = -1
        assert not (np.asarray(getattr(results, name)) == -1).any()
