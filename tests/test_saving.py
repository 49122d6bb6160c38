"""Saved results open, whole, in every later release."""

import copy
import io
import pickle
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import ordlr
from ordlr._interface.saving import FORMAT
from ordlr._math.work import LARGEST_Z
from tests.saved_objects import DATA, make_objects
from tests.support import ULCER, ULCER_FORMULA, fit_dataset, fit_table


@pytest.fixture(scope="module")
def fresh():
    return make_objects()


class OneEntryPoint(pickle.Unpickler):
    """Fails on any reference to ordlr's layout, or to NumPy's or pandas' classes."""

    def find_class(self, module, name):
        assert (module, name) == ("ordlr", "_restore")
        return super().find_class(module, name)


def assert_whole(loaded, fresh, version=FORMAT):
    assert all(type(value) is type(fresh[name]) for name, value in loaded.items())
    for check in (assert_first_objects, assert_second_objects, assert_third_fields)[:version]:
        check(loaded, fresh)


def assert_first_objects(loaded, fresh):
    for name in ("ulcer", "sparse", "smaller"):
        assert str(loaded[name].summary()) == str(fresh[name].summary())
        pd.testing.assert_series_equal(loaded[name].params, fresh[name].params)
        cells = fresh[name].fittedvalues
        assert_allclose(loaded[name].predict(cells.index.to_frame()), cells)
    for name in ("test", "ranks"):
        assert_allclose(tuple(loaded[name]), tuple(fresh[name]))
    for name in ("contrasts", "scheffe"):
        pd.testing.assert_frame_equal(loaded[name].summary_frame(), fresh[name].summary_frame())
    assert_allclose(loaded["law"].weights, fresh["law"].weights)
    assert "8.5262" in loaded["summary"].as_html()  # printed
    assert_allclose(loaded["model"].fit().fitted, fresh["ulcer"].fitted)
    assert loaded["ranks"].rank_sums.to_dict() == fresh["ranks"].rank_sums.to_dict()
    assert_allclose(
        loaded["scheffe"].clearance.distribution.sf(0.5), fresh["scheffe"].clearance.pvalue
    )
    assert_allclose(
        loaded["contrasts"].most_significant.weights, fresh["contrasts"].most_significant.weights
    )
    assert_allclose(loaded["power"].power, 0.201609, atol=1e-6)  # recomputed
    probabilities = loaded["classifier"].predict_proba(pd.DataFrame({"operation": list("ABCD")}))
    assert_allclose(probabilities, fresh["ulcer"].probabilities[loaded["classifier"].classes_])


def assert_second_objects(loaded, fresh):
    for name in ("control", "peak", "steps", "adjusted"):
        assert str(loaded[name].summary()) == str(fresh[name].summary())
    for name in ("survey", "litters"):
        assert_same_design(loaded[name], fresh[name])
    pd.testing.assert_frame_equal(loaded["survey"].cov_params(), fresh["survey"].cov_params())
    assert_allclose(tuple(loaded["trend"]), tuple(fresh["trend"]))
    assert_same_but_for_draws(loaded["peak_test"], fresh["peak_test"])
    # A saved test keeps the p-value and the law that its release gave it.
    assert_allclose(loaded["survey_test"].statistic, fresh["survey_test"].statistic)
    assert_own_tail(loaded["survey_test"])
    assert_same_largest_z(loaded["max_t"], fresh["max_t"])
    assert_allclose(loaded["summary2"].tables[0], fresh["summary2"].tables[0], atol=1e-9)
    assert loaded["table"].as_csv() == fresh["table"].as_csv()
    assert loaded["power"].size == pytest.approx(fresh["power"].size)
    assert loaded["named_classes"].predict([[0], [3]]).tolist() == ["low", "high"]


def assert_own_tail(saved):
    assert_allclose(saved.distribution.sf(saved.statistic), saved.pvalue)


def assert_same_but_for_draws(saved, fresh):
    """Another release may have simulated the same law from other draws."""
    assert_allclose(saved.statistic, fresh.statistic)
    assert_own_tail(saved)
    assert abs(saved.pvalue - fresh.pvalue) < 4 * np.hypot(saved.pvalue_se, fresh.pvalue_se)


def assert_same_largest_z(saved, fresh):
    """Only what comes from the simulated law may differ, and by no more than its errors."""
    ours, theirs = saved.summary_frame(), fresh.summary_frame()
    simulated = ["pvalue", "ci_lower", "ci_upper"]
    pd.testing.assert_frame_equal(ours.drop(columns=simulated), theirs.drop(columns=simulated))
    errors = [float(re.search(r"errors up to (.*)\.", own.note)[1]) for own in (saved, fresh)]
    assert_allclose(ours["pvalue"], theirs["pvalue"], rtol=0, atol=4 * np.hypot(*errors))
    # A normal tail's relative error is about z squared times that of its critical value z.
    error = np.sqrt(2) * LARGEST_Z.precision / fresh.critical_value**2
    for limit in ("ci_lower", "ci_upper"):
        reaches = (frame[limit] - frame["estimate"] for frame in (ours, theirs))
        assert_allclose(*reaches, rtol=4 * error)


def assert_same_design(loaded, fresh):
    """Format 2 holds no leverages, so its effective numbers of clusters stand in for them."""
    for name in ("trend", "goodness_of_fit", "ranks", "pooled"):
        ours, theirs = (getattr(own, f"test_{name}")() for own in (loaded, fresh))
        assert_allclose(ours.statistic, theirs.statistic, rtol=0.02)
        assert_allclose(stats.norm.isf(ours.pvalue / 2), stats.norm.isf(theirs.pvalue / 2), 0.02)
    assert_allclose(loaded.effect_sizes(), fresh.effect_sizes(), rtol=0.02)
    assert len(loaded.summary().tables) == len(fresh.summary().tables)


FORMAT_3_STATISTIC = 69.73397542  # what the release that wrote the file gives for it


def assert_same_adjustment(loaded, fresh):
    """Allow for format 3, whose tables stay as they were standardised, by even scores."""
    if loaded._spec.sampling.risk_classes is not None:
        assert str(loaded.summary()) == str(fresh.summary())
        return
    assert_allclose(loaded.test_trend().statistic, FORMAT_3_STATISTIC)
    assert_allclose(loaded.effect_sizes(), fresh.effect_sizes(), rtol=0.03)
    assert len(loaded.summary().tables) == len(fresh.summary().tables)


def assert_third_fields(loaded, fresh):
    for name in ("survey", "litters", "paired", "likelihood"):
        assert str(loaded[name].summary()) == str(fresh[name].summary())
    # A step-down of format 3 has no note about the order.
    assert str(fresh["dip"].summary()).startswith(str(loaded["dip"].summary()))
    assert_same_adjustment(loaded["standardised"], fresh["standardised"])
    new = pd.DataFrame({"x": [0, 2], "age": [10, 33.3]})
    assert_allclose(loaded["joint"].predict_proba(new), fresh["joint"].predict_proba(new), 1e-5)
    assert loaded["likelihood"].test_trend(two_sided=True).direction == "increasing"
    assert loaded["two_sided"].direction == "decreasing"
    assert_allclose(*((own["plan"].power, own["plan"].size) for own in (loaded, fresh)))
    # A plan of format 3 does not hold the probabilities that it supposed.
    assert "rank test at the 5% level has power 0.811" in " ".join(str(loaded["plan"]).split())
    assert_same_but_for_draws(loaded["survey_test"], fresh["survey_test"])
    assert loaded["ulcer"].mle_retvals == loaded["adjusted"].mle_retvals
    assert loaded["ulcer"].mle_retvals == {"converged": True, "solver": "osqp"}


def test_older_files_do_not_claim_a_solver():
    loaded = pickle.loads((DATA / "format_2.pickle").read_bytes())
    assert {loaded[name].mle_retvals["solver"] for name in ("ulcer", "adjusted")} == {
        "not recorded"
    }


def test_pickles_hold_plain_data_behind_one_entry_point(fresh):
    assert_whole(OneEntryPoint(io.BytesIO(pickle.dumps(fresh))).load(), fresh)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_file_of_each_format_opens_whole(version, fresh):
    assert_whole(pickle.loads((DATA / f"format_{version}.pickle").read_bytes()), fresh, version)


def test_a_file_of_the_first_format_answers_the_newer_questions(fresh):
    loaded = pickle.loads((DATA / "format_1.pickle").read_bytes())
    assert np.isnan(loaded["power"].size)  # which that format did not hold
    assert "0.20" in repr(loaded["power"])
    pd.testing.assert_frame_equal(loaded["ulcer"].effect_sizes(), fresh["ulcer"].effect_sizes())
    assert loaded["ulcer"].step_down().lowest_effective == fresh["steps"].lowest_effective


def test_objects_that_the_first_release_pickled_by_path_open(fresh):
    loaded = pickle.loads((DATA / "format_1_by_path.pickle").read_bytes())
    saved = loaded["summary2"]
    assert_allclose(saved.tables[0], fresh["ulcer"].summary2().tables[0], atol=1e-9)
    assert all("operation" in text for text in (str(saved), saved.as_html(), saved.as_latex()))
    assert loaded["names"] == {name: getattr(ordlr, name) for name in loaded["names"]}


def reopened(value):
    return OneEntryPoint(io.BytesIO(pickle.dumps(value))).load()


def test_summary2_is_saved_as_plain_data(fresh):
    summary = fresh["sparse"].summary2()
    summary.add_dict({"Site:": "Leeds", "Share:": 0.25})
    summary.add_df(pd.DataFrame({"n": pd.array([1, 2]), "arm": ["a", "b"]}), index=False)
    summary.add_text("A remark.")
    loaded = reopened(summary)
    pd.testing.assert_frame_equal(loaded.tables[0], summary.tables[0])
    for name in ("as_text", "as_html", "as_latex"):
        assert getattr(loaded, name)() == getattr(summary, name)()


CONTAINERS = {
    "unique": lambda values: values.unique(),
    "list": lambda values: list(values.unique()),
    "series": lambda values: values.drop_duplicates(),
    "index": lambda values: pd.Index(values.unique()),
    "numpy": lambda values: np.array(values.unique().tolist()),
}
NUMPY_2 = hasattr(np.dtypes, "StringDType")
TEXT_DTYPES = ["object", "str", "string", "string[pyarrow]", "category", pd.ArrowDtype(pa.string())]


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("dtype", [*TEXT_DTYPES, "Int64", "Float64", "int64[pyarrow]"], ids=str)
def test_a_classifier_saves_pandas_arguments_as_plain_data(dtype, container):
    text, wrap = dtype in TEXT_DTYPES, CONTAINERS[container]
    classes = ["low", "mid", "high"] if text else [3, 1, 2]
    X, y = np.c_[0:6, 6:0:-1], np.repeat(classes, 2)
    direction = pd.Series(["increasing", "decreasing"], dtype=dtype if text else None)
    model = ordlr.OrderedLoglinearClassifier(
        class_order=wrap(pd.Series(y).astype(dtype)), direction=wrap(direction)
    )
    if container == "series":  # which is read by feature name
        X, model.direction.index = pd.DataFrame(X, columns=["a", "b"]), ["a", "b"]
    expected = model.fit(X, y).predict_proba(X)
    loaded = reopened(model)
    assert list(loaded.class_order) == list(loaded.class_order_) == classes
    assert_allclose(loaded.predict_proba(X), expected)
    assert_allclose(clone(loaded).fit(X, y).predict_proba(X), expected)


@pytest.mark.parametrize(
    "value",
    [
        pd.array([1, None]),
        pd.array(["a", None], "string"),
        pd.array(pd.to_datetime(["2020-01-01", None])),
        pd.Categorical(["b", None], ["c", "b"], ordered=True),
        pd.cut([1, 5], [0, 2, 9]),
        [np.datetime64("2020-01-01", "ns")],
        {np.str_("a"): "increasing"},
        np.array(["a label too long to be kept inline"], "T" if NUMPY_2 else "U"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_missing_values_and_numpy_labels_are_saved_as_plain_data(value):
    loaded = reopened(ordlr.OrderedLoglinearClassifier(class_order=value)).class_order
    assert pd.Series(list(loaded)).astype(object).equals(pd.Series(list(value)).astype(object))
    assert getattr(loaded, "ordered", None) == getattr(value, "ordered", None)


def test_a_public_function_is_pickled_by_its_public_name():
    assert pickle.dumps(ordlr.order_score, protocol=0).startswith(b"cordlr\norder_score\n")


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(ValueError, match="Upgrade ordlr"):
        ordlr._restore(FORMAT + 1, {})


@pytest.mark.parametrize("remove_data", [False, True])
def test_save_and_load(tmp_path, remove_data):
    results = fit_dataset("ulcer")
    report = str(results.summary())
    results.save(tmp_path / "ulcer.pickle", remove_data=remove_data)
    for kept in (results, ordlr.OrderedLoglinearResults.load(tmp_path / "ulcer.pickle")):
        assert (kept.model.exog is None) == remove_data
        assert kept.model.endog_names == "count"
        assert str(kept.summary()) == report
        assert_allclose(kept.t_test("operation[T.B]").effect, kept.params["operation[T.B]"])


def test_the_rows_of_the_frame_are_never_saved():
    data = ordlr.datasets.load_ulcer().sample(100_000, replace=True, random_state=0)
    results = ordlr.OrderedLoglinear.from_formula(ULCER_FORMULA, data.assign(name="secret")).fit()
    saved = pickle.dumps(results)
    assert len(saved) < 3000
    assert b"secret" not in saved


@pytest.mark.parametrize(
    "labels",
    [
        pd.period_range("2020", periods=4, freq="Q"),
        pd.to_timedelta([1, 2, 3, 4], unit="h"),
        pd.date_range("2020", periods=4, tz="Europe/Oslo"),
        pd.interval_range(pd.Timestamp("2020"), periods=4),
        np.float32([0.5, 1, 2, 4]),
    ],
)
def test_labels_survive_as_plain_data(labels):
    results = fit_table(pd.DataFrame(ULCER, labels))
    for again in (OneEntryPoint(io.BytesIO(pickle.dumps(results))).load(), copy.deepcopy(results)):
        assert list(again.observed.index) == list(labels)
