"""Polars and Arrow data mean what the same data mean in pandas."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import ordlr
from ordlr import OrderedLoglinear as M
from ordlr._input.tables import foreign
from tests.input.remedies import assert_reads
from tests.support import ULCER, fit_dataset, long_frame, prose

each_library = pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
CELLS = long_frame(ULCER).to_dict("list")
FORMULA = "count ~ C(x) * C(y)"


def test_unused_columns_of_any_type_are_ignored():
    data = pl.DataFrame(CELLS).with_columns(
        pair=pl.struct("x", "y"),
        both=pl.concat_list("x", "y"),
        fixed=pl.concat_list("x", "y").list.to_array(2),
        huge=pl.col("x").cast(pl.Int128),
    )
    for frame in (data, data.drop("huge").to_arrow()):
        model = M.from_formula(FORMULA, frame)
        assert_reads(model, ULCER)
        assert_allclose(model.fit().predict(frame), model.fit().fittedvalues)
        with pytest.warns(ordlr.InputWarning, match="'count' is not used"):
            M.from_formula("~ C(x) * C(y)", frame)
    assert_reads(M.from_formula("count ~ C(huge) * C(y)", data), ULCER)
    with pytest.raises(TypeError, match="'pair' must hold one label per row"):
        M.from_formula("count ~ pair * C(y)", data)


@each_library
def test_only_the_columns_in_use_are_read(make, monkeypatch):
    read, original = [], foreign._read_column
    monkeypatch.setattr(foreign, "_read_column", lambda c: read.append(c.name) or original(c))
    M.from_formula(FORMULA, make({**CELLS, "comment": ["text"] * 12}))
    assert sorted(read) == ["count", "x", "y"]


@each_library
def test_huge_identifiers_beside_a_null_stay_distinct(make):
    rng = np.random.default_rng(0)
    litter = np.arange(200) // 5
    columns = {"x": [*litter % 2, None], "y": [*rng.integers(0, 2, 200), 0]}
    columns["litter"] = [*(2**60 + 37 * litter), None]
    data = make({name: [v if v is None else int(v) for v in c] for name, c in columns.items()})
    results = M.from_formula("~ C(x) * C(y)", data, cluster="litter", missing="drop").fit()
    assert "40 clusters" in prose(results.summary())
    assert results.observed.index.tolist() == [0, 1]
    assert results.observed.index.dtype.kind == "i"


@each_library
def test_times_keep_their_zone(make):
    noon = datetime.datetime(2020, 1, 1, 12, tzinfo=datetime.UTC)
    days = [noon + datetime.timedelta(x) for x in CELLS["x"]]
    results = M.from_formula("count ~ x * C(y)", make({**CELLS, "x": days})).fit()
    assert results.observed.index[0] == noon


@each_library
def test_a_row_that_is_empty_only_in_the_formula_is_still_missing(make):
    columns = {name: [*values, None] for name, values in CELLS.items()}
    assert_reads(M.from_formula(FORMULA, make({**columns, "id": [*range(12), None]})), ULCER)
    with pytest.raises(ValueError, match="missing in 1 row"):
        M.from_formula(FORMULA, make({**columns, "id": [*range(13)]}))


def test_arrow_keeps_the_labels_that_it_had_in_pandas():
    cells = long_frame(ULCER)
    assert_reads(M.from_formula(FORMULA, pa.table(cells.set_index(["x", "y"]))), ULCER)
    shifted = pa.table(cells.set_axis(range(100, 112)))
    assert_reads(M.from_formula(FORMULA, shifted, subset=list(range(100, 106))), ULCER[:2])
    assert_reads(M.from_formula(FORMULA, pa.RecordBatch.from_pydict(CELLS)), ULCER)


@each_library
def test_matrices_are_matched_by_column_name(make):
    params, cov = pd.Series({"a": 1.0, "b": 3.0}), np.diag([1.0, 3.0])
    b_less_a = make({"b": [1.0], "a": [-1.0]})
    assert ordlr.fit_inequalities((params, cov), b_less_a).test_trend().statistic == pytest.approx(
        1
    )
    reversed_cov = make({"b": [3.0, 0.0], "a": [0.0, 1.0]})
    found = ordlr.fit_inequalities((params, reversed_cov), "b >= 0")
    assert found.test_trend().statistic == pytest.approx(3)
    contrasts = ordlr.delta_contrasts(params, reversed_cov, b_less_a, df=1).summary_frame()
    assert_allclose(contrasts[["estimate", "std_err"]], [[2, 2]])
    with pytest.raises(ValueError, match="Rename"):
        ordlr.fit_inequalities((params, cov), make({"b": [1.0], "c": [-1.0]}))


def test_a_polars_frame_made_from_an_array_is_read_by_position():
    params = pd.Series({"a": 1.0, "b": 3.0})
    found = ordlr.fit_inequalities((params, np.eye(2)), pl.DataFrame(np.array([[-1.0, 1.0]])))
    assert found.test_trend().statistic == pytest.approx(2)


@each_library
def test_design_rows_and_cell_weights_are_matched_by_column_name(make):
    results = fit_dataset("ulcer")
    rows = pd.DataFrame(results.model.exog, columns=results.params.index).iloc[:, ::-1]
    predicted = results.predict(make(rows.to_dict("list")), transform=False)
    assert_allclose(predicted, results.fittedvalues)
    weights = make({"Moderate": [0] * 4, "Slight": [0] * 4, "None": [1, 0, 0, -1]})
    estimate = results.contrasts({"own": weights}).summary_frame()["estimate"]
    assert_allclose(estimate, 61 / 96 - 53 / 107)


@each_library
def test_the_classifier_refuses_reordered_columns(make):
    columns = {"a": [0, 1, 2, 3] * 5, "b": [1, 0] * 10}
    model = ordlr.OrderedLoglinearClassifier().fit(make(columns), [0, 0, 1, 1] * 5)
    assert model.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="same order"):
        model.predict(make({"b": columns["b"], "a": columns["a"]}))


@pytest.mark.parametrize("name", ["column_names", "columns", "collect", "self", "dtype"])
def test_a_column_may_have_the_name_of_an_attribute(name):
    X, y = pd.DataFrame({name: [0, 1, 2, 3] * 5, "b": [1, 0] * 10}), [0, 0, 1, 1] * 5
    assert ordlr.OrderedLoglinearClassifier().fit(X, y).predict(X).tolist() == y
    assert ordlr.order_score(X, y)[1][0] < 0.01
    cells = long_frame(ULCER).rename(columns={"x": name}).set_index(name)
    assert_reads(M.from_formula(f"count ~ C({name}) * C(y)", cells), ULCER)


@pytest.mark.parametrize(
    "hold",
    [
        lambda columns: pl.DataFrame(columns).cast({"litter": pl.Int128}),
        lambda columns: {name: pl.Series(values) for name, values in columns.items()},
        lambda columns: {name: pa.array(values) for name, values in columns.items()},
    ],
)
def test_huge_identifiers_stay_distinct_in_other_containers(hold):
    rows = range(200)
    columns = {"x": [k // 5 % 2 for k in rows] + [None], "y": [k % 3 % 2 for k in rows] + [0]}
    columns["litter"] = [2**60 + 37 * (k // 5) for k in rows] + [None]
    results = M.from_formula("~ C(x) * C(y)", hold(columns), cluster="litter", missing="drop").fit()
    assert "40 clusters" in prose(results.summary())


@each_library
def test_a_subset_function_sees_every_column_and_nan_for_null(make):
    columns = {**CELLS, "site": [1] * 6 + [None] * 3 + [2] * 3, "tags": [[0]] * 12}
    model = M.from_formula(FORMULA, make(columns), lambda d: (d["site"] != 2) & d["tags"].notna())
    assert_reads(model, ULCER[:3])


def test_unusual_arrow_columns_are_no_obstacle():
    rows = {"x": [0, 0, 1, 1, None], "y": [0, 1, 0, 1, None]}
    text = ["a", "b", "c", "d", None]
    coded = pl.Series(text, dtype=pl.Categorical).to_arrow()
    table = pa.table(
        [*rows.values(), pa.array(text, pa.string_view()), coded, text, text],
        names=[*rows, "view", "coded", "twice", "twice"],
    )
    assert_reads(M.from_formula("~ C(x) * C(y)", table), np.ones((2, 2)))


def test_unlabelled_foreign_matrices_are_read_by_position():
    params, row = pd.Series({"a": 1.0, "b": 3.0}), np.array([[-1.0, 1.0]])
    cov = pa.Table.from_pandas(pd.DataFrame(np.eye(2)))
    for matrix in (pa.Table.from_pandas(pd.DataFrame(row)), pl.Series(row)):
        found = ordlr.fit_inequalities((params, cov), matrix)
        assert found.test_trend().statistic == pytest.approx(2)
