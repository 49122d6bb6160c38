"""An expression in a formula gives what a column made from it first would give."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ordlr
from tests.input.remedies import refused

M = ordlr.OrderedLoglinear

# Each expression, with the columns whose gaps it inherits.
RESPONSES = {
    "I(pain > 2)": ["pain"],
    "I(4 - pain)": ["pain"],
    "np.minimum(pain, 2)": ["pain"],
    "I(post - pre > 0)": ["post", "pre"],
    "pd.cut(post, [-99, -0.5, 0.5, 99])": ["post"],
    "I(post > post.median())": ["post"],
    "pain.fillna(0)": [],
    "I(pain.isna() | (pain > 2))": [],
    "I((pain > 1) & smoker)": ["pain"],
}
GROUPS = {
    "dose": ["dose"],
    "I(dose > 0)": ["dose"],
    "C(age > 50)": ["age"],
    "np.log1p(dose)": ["dose"],
    "pd.cut(age, 3, labels=[3, 2, 1])": ["age"],
    "pd.qcut(age, 3)": ["age"],
    "I(-dose)": ["dose"],
}
COVARIATES = {
    "I(post - pre)": ["post", "pre"],
    "I(smoker & male)": [],
    "I(~smoker)": [],
    "visit.dt.month": [],
    "I(visit > start)": [],
    "age.rank()": ["age"],
    "I(age > 50)": ["age"],
    "age.fillna(50)": [],
}
SCOPE = {"np": np, "pd": pd, "I": lambda values: values, "C": lambda values: values}


def patients(rng, n=150, gaps=0.0):
    days = pd.to_timedelta(rng.integers(0, 300, (2, n)).ravel(), unit="D")
    data = pd.DataFrame(
        {
            "dose": rng.choice([0.0, 10, 50], n),
            "pain": rng.integers(0, 5, n).astype(float),
            "age": rng.normal(50, 10, n),
            "pre": rng.normal(size=n),
            "post": rng.normal(size=n),
            "smoker": rng.random(n) < 0.5,
            "male": rng.random(n) < 0.5,
            "start": pd.Timestamp("2020-01-01") + days[:n],
            "visit": pd.Timestamp("2020-03-01") + days[n:],
        }
    )
    for name in ("dose", "pain", "age", "pre", "post"):
        data[name] = data[name].mask(rng.random(n) < gaps)
    return data


def made_first(data, **expressions):
    """Return a plain frame of the expressions' values, less the rows that read a gap."""
    inputs = RESPONSES | GROUPS | COVARIATES
    columns = {name: eval(code, SCOPE | dict(data.items())) for name, code in expressions.items()}
    read = [name for code in expressions.values() for name in inputs[code]]
    return pd.DataFrame(columns)[data[read].notna().all(axis=1)]


def disguised(rng, data):
    """Return the same rows in another order, under another index or in another library."""
    data = data.sample(frac=1, random_state=rng)
    match rng.integers(5):
        case 0:
            return pl.from_pandas(data)
        case 1:
            return data.set_axis(rng.integers(0, 9, len(data)))
        case 2:
            return data.set_axis([f"id{k}" for k in rng.permutation(len(data))])
        case 3:
            return data.reset_index(drop=True)
    return data


def assert_same_analysis(found, expected):
    assert found.nobs == expected.nobs
    assert_allclose(found.observed, expected.observed, rtol=1e-7)
    assert_allclose(tuple(found.test_ranks()), tuple(expected.test_ranks()), rtol=1e-6)


def random_case(seed, *kinds):
    rng = np.random.default_rng(seed)
    data = patients(rng, gaps=rng.choice([0, 0.05]))
    return data, disguised(rng, data), *(str(rng.choice(list(kind))) for kind in kinds)


@pytest.mark.parametrize("seed", range(60))
def test_a_response_and_a_group_act_as_columns(seed):
    data, given, y, x = random_case(seed, RESPONSES, GROUPS)
    expected = ordlr.trend("y ~ x", made_first(data, y=y, x=x))
    assert_same_analysis(ordlr.trend(f"{y} ~ {x}", given, missing="drop"), expected)


@pytest.mark.parametrize("seed", range(100, 140))
def test_a_covariate_acts_as_a_column(seed):
    data, given, z = random_case(seed, COVARIATES)
    plain = made_first(data, y="I(pain > 2)", x="dose", z=z)
    found = ordlr.trend(f"I(pain > 2) ~ dose + {z}", given, missing="drop")
    assert_same_analysis(found, ordlr.trend("y ~ x + z", plain))


@pytest.mark.parametrize("seed", range(200, 230))
def test_the_variables_of_a_loglinear_formula_act_as_columns(seed):
    data, given, y, x = random_case(seed, RESPONSES, GROUPS)
    expected = M.from_formula("~ C(x) * C(y)", made_first(data, y=y, x=x)).fit()
    found = M.from_formula(f"~ C({x}) * C({y})", given, missing="drop").fit()
    assert_same_analysis(found, expected)


@pytest.mark.parametrize("seed", range(300, 315))
def test_a_table_of_outcomes_reads_its_right_side_alike(seed):
    data, given, x = random_case(seed, GROUPS)
    plain = made_first(data, x=x).join(data["pain"])
    found, expected = (
        ordlr.trend_table(formula, frame, ["pain"], missing="drop", test="ranks")
        for formula, frame in ((f"~ {x}", given), ("~ x", plain))
    )
    assert_allclose(found.select_dtypes("number"), expected.select_dtypes("number"))


@pytest.mark.parametrize("seed", range(400, 415))
def test_predictions_read_the_original_frame(seed):
    rng = np.random.default_rng(seed)
    data = patients(rng).sample(frac=1, random_state=rng)
    x = str(rng.choice(list(GROUPS)))
    plain = made_first(data, y="I(pain > 2)", x=x)
    expected = ordlr.trend("y ~ x", plain).predict(plain)
    results = ordlr.trend(f"I(pain > 2) ~ {x}", data)
    for own in (results, pickle.loads(pickle.dumps(results))):
        assert_allclose(own.predict(data), expected)
        assert_allclose(own.predict(pl.from_pandas(data)), expected)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("formula", ["I(pain > 2) ~ dose", "dose ~ I(pain > 2)"])
def test_a_missing_value_is_no_non_event(kind, formula):
    data = kind({"dose": [0] * 60 + [1] * 60, "pain": [1.0, 4.0, None] * 20 + [1.0, 4.0] * 30})
    message = refused(ordlr.trend, formula, data)
    assert "'pain'" in message
    assert "missing='drop'" in message
    results = ordlr.trend(formula, data, missing="drop")
    assert (results.nobs, results.test_trend().pvalue) == (100, 1)


def test_a_covariate_from_a_sorted_frame_is_matched_by_its_index():
    data = patients(np.random.default_rng(0))
    s = data.sort_values("age")
    found = ordlr.trend("pain ~ dose + I(post - s.pre)", s)
    assert_same_analysis(found, ordlr.trend("pain ~ dose + I(post - pre)", data))
    assert_same_analysis(found, ordlr.trend("pain ~ dose + I(post - s.pre)", data))


def test_the_labels_of_a_cut_keep_the_order_of_its_bins():
    data = patients(np.random.default_rng(0))
    found = ordlr.trend("pain ~ pd.cut(age, 3, labels=[3, 2, 1])", data).observed
    assert found.index.tolist() == [3, 2, 1]
    assert_array_equal(found, pd.crosstab(pd.cut(data["age"], 3), data["pain"]))


@pytest.mark.parametrize(
    "convert", [lambda days: days.dt.date, lambda days: days.astype(pd.ArrowDtype(pa.date32()))]
)
def test_any_kind_of_date_is_a_number_as_a_covariate(convert):
    data = patients(np.random.default_rng(0))
    found = ordlr.trend("pain ~ dose + visit", data.assign(visit=convert(data["visit"])))
    assert_same_analysis(found, ordlr.trend("pain ~ dose + visit", data))


def test_huge_identifiers_stay_apart():
    data = patients(np.random.default_rng(0)).assign(site=np.arange(150) % 3)
    found = ordlr.trend("pain ~ dose + C(site)", data.assign(site=data["site"] + 2**60))
    assert_same_analysis(found, ordlr.trend("pain ~ dose + C(site)", data))


@pytest.mark.parametrize("name", ["C", "I", "Q"])
def test_a_name_of_patsys_may_be_a_column_or_a_variable(name):
    data = patients(np.random.default_rng(0))
    expected = ordlr.trend("pain ~ dose + age", data)
    for column in ("pain", "dose", "age"):
        formula = "pain ~ dose + age".replace(column, name)
        assert_same_analysis(ordlr.trend(formula, data.rename(columns={column: name})), expected)
    scope = {"ordlr": ordlr, "data": data, name: 1.0}
    assert_same_analysis(eval("ordlr.trend('pain ~ C(dose) + I(age)', data)", scope), expected)


@pytest.mark.parametrize("response", ["pain", "I(pain > 0)"])
def test_a_subset_that_lists_each_row_twice_counts_it_twice(response):
    data = patients(np.random.default_rng(0), n=180)
    assert ordlr.trend(f"{response} ~ dose", data, subset=list(data.index) * 2).nobs == 360


def test_covariates_leave_the_number_of_subjects_whole():
    for seed in range(10):
        data = patients(np.random.default_rng(seed), n=400)
        assert ordlr.trend("pain ~ dose + age", data).nobs == 400


@pytest.mark.parametrize(
    "group", ["I(dose > dose.min())", "I(dose / dose.max())", "pd.qcut(age, 3, labels=False)"]
)
def test_an_expression_that_looks_at_other_rows_is_not_found_for_new_ones(group):
    data, other = (patients(np.random.default_rng(seed)) for seed in (0, 1))
    results = ordlr.trend(f"pain ~ {group}", data)
    for new in (other, data[data["dose"] > 0], data.head(1)):
        assert "other rows" in refused(results.predict, new)


def test_text_is_compared_in_its_stated_order():
    grades = ["none", "mild", "severe"]
    data = pd.DataFrame({"g": [0] * 6 + [1] * 6, "ae": np.repeat(grades * 2, [3, 2, 1, 1, 3, 2])})
    found = ordlr.trend("I(ae > 'none') ~ g", data, levels={"ae": grades})
    assert_array_equal(found.observed, [[3, 3], [1, 5]])


@pytest.mark.parametrize(
    ("code", "value"), [("pain.isin(own)", {3, 4}), ("pain.map(own)", pd.Series([0, 0, 0, 1, 1]))]
)
def test_a_saved_model_keeps_the_sets_and_series_that_it_read(code, value):
    data = patients(np.random.default_rng(0))
    results = ordlr.trend(f"{code} ~ dose", data, eval_env={"own": value})
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(data), results.predict(data))


@pytest.mark.parametrize("response", ["pain.isin([3, 4, np.nan])", "pain.add(1, fill_value=0)"])
def test_an_expression_that_says_what_a_gap_gives_keeps_its_row(response):
    data = patients(np.random.default_rng(0), gaps=0.1)
    assert ordlr.trend(f"{response} ~ smoker", data).nobs == 150


def test_one_missing_value_does_not_spoil_a_median():
    data = patients(np.random.default_rng(0), gaps=0.05)
    found, expected = (
        ordlr.trend(f"pain ~ dose + I(age > {median})", data, missing="drop")
        for median in ("np.median(age)", "age.median()")
    )
    assert_same_analysis(found, expected)


def test_a_score_made_from_the_group_leaves_the_roles_as_they_were():
    data = patients(np.random.default_rng(0))
    found, expected = (
        M.from_formula(f"~ C(dose) + C(pain) + {score}:pain", data).fit()
        for score in ("I(dose - dose.min())", "dose")
    )
    assert_allclose(found.fitted, expected.fitted)
