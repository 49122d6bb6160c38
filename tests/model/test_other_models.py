"""fit_inequalities on models with several equations, and its warnings of few clusters."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import ordlr

RISING = {"C(dose)": "increasing"}


def assert_each_name_is_its_own_coefficient(results, name_of):
    for term, row in results.params.iterrows():
        for equation, value in row.items():
            z = value / results.bse.loc[term, equation]
            sign = ">=" if z > 0 else "<="
            found = ordlr.fit_inequalities(results, f"{name_of(term, equation)} {sign} 0")
            assert found.test_trend().statistic == pytest.approx(z**2)


def test_a_vector_autoregression():
    series = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 3)), columns=[*"abc"])
    assert_each_name_is_its_own_coefficient(VAR(series).fit(2), "y{}_{}".format)
    unlabelled = VAR(series.to_numpy()).fit(1)
    found = ordlr.fit_inequalities(unlabelled, np.eye(12)[[1]] * np.sign(unlabelled.params[0, 1]))
    assert_allclose(found.test_trend().statistic, unlabelled.tvalues[0, 1] ** 2)


def graded(seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"dose": np.arange(300) % 3, "grade": rng.integers(0, 3, 300)})


def test_a_multinomial_logit():
    results = smf.mnlogit("grade ~ C(dose)", graded()).fit(disp=False)
    assert_each_name_is_its_own_coefficient(results, lambda term, k: f"y{k + 1}_{term}")


def test_a_multinomial_logit_with_an_empty_cell_warns():
    data = graded().query("not (dose == 2 and grade == 2)")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = smf.mnlogit("grade ~ C(dose)", data).fit(method="bfgs", maxiter=500, disp=False)
    with pytest.warns(ordlr.ApproximationWarning, match="no events"):
        ordlr.fit_inequalities(results, "0 <= y2_C(dose)[T.1] <= y2_C(dose)[T.2]")


def litters(by_dose):
    dose = np.repeat(np.arange(len(by_dose)), by_dose).repeat(5)
    y = np.random.default_rng(0).normal(size=dose.size)
    return pd.DataFrame({"dose": dose, "litter": np.arange(dose.size) // 5, "y": y})


def clustered(data, cov_type="cluster"):
    return smf.ols("y ~ C(dose)", data).fit(cov_type=cov_type, cov_kwds={"groups": data["litter"]})


@pytest.mark.parametrize("cov_type", ["cluster", "Cluster", "CLUSTER"])
def test_few_clusters_warn_under_any_spelling(cov_type):
    with pytest.warns(ordlr.ApproximationWarning, match="only 8 clusters"):
        ordlr.fit_inequalities(clustered(litters([2] * 4), cov_type), RISING)


@pytest.mark.parametrize(
    "fit",
    [
        clustered,
        lambda data: smf.gee("y ~ C(dose)", "litter", data).fit(),
        lambda data: smf.glm("y ~ C(dose)", data).fit(
            cov_type="cluster", cov_kwds={"groups": data["litter"]}
        ),
    ],
)
def test_clusters_are_counted_level_by_level(fit):
    with pytest.warns(ordlr.ApproximationWarning, match=r"only 4 clusters.*\[40, 12, 8, 4\]"):
        ordlr.fit_inequalities(fit(litters([40, 12, 8, 4])), RISING)
    assert not ordlr.fit_inequalities(fit(litters([16] * 4)), RISING).test_trend().note


def test_a_glm_with_equality_constraints_has_converged():
    data = graded().assign(age=np.random.default_rng(1).normal(size=300))
    model = smf.glm("grade ~ C(dose) + age", data, family=sm.families.Poisson())
    found = ordlr.fit_inequalities(model.fit_constrained("age = 0"), RISING)
    smaller = smf.glm("grade ~ C(dose)", data, family=sm.families.Poisson()).fit()
    assert_allclose(
        tuple(found.test_trend()), tuple(ordlr.fit_inequalities(smaller, RISING).test_trend())
    )


def test_only_the_levels_in_a_constraint_need_many_clusters():
    data = litters([4, 40, 40, 40]).assign(sex=lambda d: d.index % 2)
    fit = smf.ols("y ~ C(dose) + sex", data).fit(
        cov_type="cluster", cov_kwds={"groups": data["litter"]}
    )
    for constraints in ("C(dose)[T.3] >= 0", "0 <= C(dose)[T.1] <= C(dose)[T.2], sex >= 0"):
        with pytest.warns(ordlr.ApproximationWarning, match="only 4 clusters"):
            ordlr.fit_inequalities(fit, constraints)
    assert not ordlr.fit_inequalities(fit, "C(dose)[T.3] >= C(dose)[T.2]").test_trend().note
