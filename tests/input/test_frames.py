"""Frames as people hold them give the clean result, or an error that names the cause."""

import io
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.contingency_tables import Table
from statsmodels.tools.sm_exceptions import ValueWarning

import ordlr
from ordlr import OrderedLoglinear
from ordlr._input.tables import levels as level_reader
from tests.support import SPARSE, ULCER, fit_table, long_frame, prose

LEVELS = {"dose": ["low", "mid", "high", "top"], "grade": ["None", "Slight", "Moderate"]}
FORMULA = "count ~ dose * grade"


def text_frame():
    frame = long_frame(SPARSE)
    dose, grade = np.take(LEVELS["dose"], frame["x"]), np.take(LEVELS["grade"], frame["y"])
    return pd.DataFrame({"dose": dose, "grade": grade, "count": frame["count"]})


def fit(data, formula=FORMULA, **options):
    before = data.copy(deep=True)
    results = OrderedLoglinear.from_formula(formula, data, **{"levels": LEVELS} | options).fit()
    pd.testing.assert_frame_equal(data, before)
    return results


def assert_clean(results):
    assert_array_equal(results.observed, SPARSE)
    assert tuple(results.test_homogeneity()) == tuple(fit_table(SPARSE).test_homogeneity())


def ordered(data):
    return data.astype({name: pd.CategoricalDtype(levels, True) for name, levels in LEVELS.items()})


def with_value(column, value, row=4):
    data = text_frame().astype(object)
    data.loc[row, column] = value
    return data


UNTIDY = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "repeated": lambda d: pd.concat(
        [d.assign(count=d["count"] // 2), d.assign(count=-(-d["count"] // 2))]
    ),
    "absent": lambda d: d[d["count"] > 0],
    "empty rows": lambda d: d.reindex([99, *d.index, 98]),
    "blank rows": lambda d: pd.concat([d, pd.DataFrame([["", " ", ""]], columns=d.columns)]),
    "repeated index": lambda d: d.set_axis([0] * len(d)),
    "unused column": lambda d: d.assign(remark=np.nan, C=1, np=[[]] * len(d)),
    "object": lambda d: d.astype(object),
    "nullable": lambda d: d.convert_dtypes().reindex([*d.index, 99]),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow").reindex([*d.index, 99]),
    "arrow dictionary": lambda d: d.astype(
        {"dose": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))}
    ),
    "unordered categorical": lambda d: d.astype({"dose": "category"}),
    "numerals": lambda d: d.assign(count=[f" {n}.0" for n in d["count"]]),
    "small integers": lambda d: d.astype({"count": "uint8"}),
    "categorical counts": lambda d: d.astype({"count": "category"}),
}


@pytest.mark.parametrize("change", UNTIDY.values(), ids=UNTIDY)
def test_untidy_frames_give_the_clean_result(change):
    results = fit(change(text_frame()))
    assert_clean(results)
    assert str(results.summary()) == str(fit(text_frame()).summary())


def test_one_row_per_subject():
    data = text_frame()
    assert_clean(
        fit(data.loc[data.index.repeat(data["count"]), ["dose", "grade"]], "~ dose * grade")
    )


def test_every_way_of_stating_the_order():
    assert_clean(fit(ordered(text_frame()), levels=None))
    arrow = pa.Table.from_pandas(ordered(text_frame())).to_pandas(types_mapper=pd.ArrowDtype)
    assert_clean(fit(arrow, levels=None))
    formula = (
        "count ~ C(dose, levels=LEVELS['dose']) * C(grade, Sum, ['None', 'Slight', 'Moderate'])"
    )
    assert_clean(fit(text_frame(), formula, levels=None))


@pytest.mark.parametrize(
    "recode",
    [
        lambda x: x.astype("Int64"),
        lambda x: (10.0**x).astype("Float64"),
        lambda x: x.astype("int32[pyarrow]"),
        lambda x: x.astype("category"),
        lambda x: pd.cut(x, [-1, 0, 1, 2, 3]),
        lambda x: pd.cut(x, [-1, 0, 1, 2, 3]).astype(object),
        lambda x: pd.to_datetime(x, unit="D"),
        lambda x: pd.Categorical.from_codes(x, ["très bas", "低", "élevé", "≥ 3"], True),
    ],
)
def test_values_with_an_order_of_their_own(recode):
    data = long_frame(SPARSE)
    data["x"] = recode(data["x"])
    results = fit(data.iloc[::-1], "count ~ C(x) * C(y)", levels=None)
    assert_clean(results)
    assert_allclose(results.predict(data), results.fittedvalues)


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]"])
def test_booleans(dtype):
    data = long_frame(ULCER).assign(y=lambda d: (d["y"] > 0).astype(dtype))
    results = fit(data, "count ~ C(x) * y", levels=None)
    assert_array_equal(results.observed.to_numpy()[:, 1], [35, 36, 52, 54])
    assert "y[T.True]" in results.params


def test_column_names_through_q():
    data = ordered(text_frame()).set_axis(["dose (mg)", "Größe", "n obs"], axis=1)
    assert_clean(fit(data, "Q('n obs') ~ Q('dose (mg)') * Größe", levels=None))


def test_an_expression_on_the_left():
    assert_clean(
        fit(
            text_frame().assign(extra=1, count=lambda d: d["count"] + 1),
            "I(count - extra) ~ dose * grade",
        )
    )


def test_unused_levels_are_set_aside():
    results = fit(text_frame(), levels=LEVELS | {"dose": ["none", *LEVELS["dose"]]})
    assert results.probabilities.loc["none"].isna().all()
    assert_allclose(results.divergence_tests(), fit_table(SPARSE).divergence_tests(), rtol=1e-12)


def test_case_and_spaces_are_matched_and_noted():
    results = fit(with_value("dose", " MID "))
    assert_clean(results)
    assert "' MID ' as 'mid'" in str(results.summary()).replace("\n  ", " ")


def test_text_without_an_order_shows_the_line_that_fixes_it():
    for data in (text_frame(), text_frame().astype({"dose": "category"})):
        with pytest.raises(ValueError, match=r"never guessed.*levels=\{'dose': \[.*'mid'"):
            fit(data, levels=None)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            with_value("dose", "medium"),
            {},
            r"unknown label 'medium'.*\['low', 'mid', 'high', 'top'\]",
        ),
        (
            with_value("dose", "MID"),
            {"levels": LEVELS | {"dose": [*LEVELS["dose"], "Mid"]}},
            "ambiguous",
        ),
        (with_value("count", "1,234"), {}, "got '1,234'"),
        (with_value("count", -1), {}, r"negative \(-1\) in row 4"),
        (with_value("count", np.inf), {}, "infinite"),
        (with_value("count", None), {}, "'count' is missing in 1 row"),
        (with_value("grade", " "), {}, "'grade' is missing in 1 row"),
        (text_frame().query("dose == 'mid'"), {}, "at least two groups"),
        (text_frame().assign(count=0), {}, "at least two groups"),
        (text_frame().iloc[:0], {}, "no complete rows"),
        (text_frame(), {"levels": {"Dose": ["low"]}}, "levels names 'Dose'"),
        (text_frame(), {"levels": {"dose": ["low", "low"]}}, "each appear once"),
        (text_frame(), {"missing": "none"}, "'drop'"),
        (text_frame(), {"subset": "count > 0"}, "subset must"),
        (text_frame(), {"group": "arm"}, "group must be one of"),
        (text_frame()[["dose", "dose", "grade", "count"]], {}, "2 columns named 'dose'"),
    ],
)
def test_bad_frames_name_the_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, **options)


def test_strata_that_differ_by_spelling_are_not_split_silently():
    data = pd.concat([text_frame().assign(sex=sex) for sex in ("Male", "male ")])
    with pytest.raises(ValueError, match="differ only by case or spaces"):
        fit(data, "count ~ sex * dose * grade", group="dose", response="grade")


def test_the_label_none_lost_by_read_csv():
    text = text_frame().to_csv(index=False)
    with pytest.raises(ValueError, match="keep_default_na=False"):
        fit(pd.read_csv(io.StringIO(text)))
    assert_clean(fit(pd.read_csv(io.StringIO(text), keep_default_na=False)))


def test_dropped_rows_are_counted_in_the_summary():
    extra = pd.DataFrame({"dose": [None, "other"], "grade": ["None", None], "count": [5, 2]})
    results = fit(pd.concat([text_frame(), extra]), missing="drop")
    assert_clean(results)
    assert "Dropped 2 row(s) with missing values, holding 7 observations" in prose(
        results.summary()
    )


def test_subset_takes_a_mask_or_labels():
    data = pd.concat([text_frame(), text_frame().assign(count=99)], ignore_index=True)
    assert_clean(fit(data, subset=data["count"] < 99))
    assert_clean(fit(data, subset=range(12)))
    data.index = np.repeat(["keep", "drop"], 12)
    assert_clean(fit(data, subset=data.index[:12]))
    assert_clean(fit(data, subset=data["count"] < 99))


def test_fractional_counts_fit_with_a_warning_and_are_not_resampled():
    with pytest.warns(ValueWarning, match="assume frequencies"):
        results = fit_table(SPARSE / 3)
    assert_allclose(results.probabilities, fit_table(SPARSE).probabilities)
    assert "assume frequencies" in prose(results.summary())
    for method in ("permutation", "exact", "bootstrap"):
        with pytest.raises(ValueError, match="needs whole counts"):
            results.test_homogeneity(method=method)


def test_crosstabs_of_every_kind():
    data = ordered(text_frame())
    crosstab = pd.crosstab(data["dose"], data["grade"], data["count"], aggfunc="sum")
    for table in (
        crosstab,
        crosstab.astype(str),
        crosstab.convert_dtypes(),
        SPARSE.tolist(),
        Table(crosstab),
        Table(SPARSE),
    ):
        assert_clean(fit_table(table))
    assert list(fit_table(crosstab).fitted.index) == LEVELS["dose"]
    assert_clean(fit_table(crosstab.rename_axis(index="count", columns="count")))


def test_a_stratified_crosstab_may_lack_rows():
    table = np.array([SPARSE * [[0], [1], [1], [1]], SPARSE])
    data = long_frame(table).query("count > 0")
    crosstab = pd.crosstab([data["s"], data["x"]], data["y"], data["count"], aggfunc="sum")
    assert_array_equal(fit_table(crosstab.fillna(0)).observed, table.reshape(-1, 3))


def test_totals_are_refused():
    data = long_frame([ULCER, ULCER])
    with_totals = pd.crosstab(data["x"], data["y"], data["count"], aggfunc="sum", margins=True)
    stratified = pd.crosstab(
        [data["s"], data["x"]], data["y"], data["count"], aggfunc="sum", margins=True
    )
    for table in (
        with_totals,
        with_totals.iloc[:-1],
        with_totals.iloc[:, :-1],
        with_totals.to_numpy(),
        stratified.iloc[:, :-1],
    ):
        with pytest.raises(ValueError, match="totals"):
            OrderedLoglinear.from_table(table)
    melted = with_totals.stack().rename("count").reset_index()
    with pytest.raises(ValueError, match="totals"):
        fit(melted, "count ~ x * y", levels={"x": with_totals.index, "y": with_totals.columns})


def test_sums_that_may_be_chance_are_noted_and_not_refused():
    assert "If it holds totals" in prose(fit_table(np.outer([1, 2, 3], [10, 20, 30])).summary())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[1, 2, 3]], "two groups"),
        ([[1, 2], [3]], "rectangular"),
        ([[1, 2], [0, 0]], "two groups and two responses"),
        ([[1, 2], [3, -4]], "negative"),
        ([[1, 2], [3, None]], "missing"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 4), "missing"),
        ([[1, 2], [3, "1,234"]], "'1,234'"),
        (pd.DataFrame([[1, 2], [3, 4]], index=["a", "a"]), "each appear once"),
        (pd.DataFrame([[1, 2], [3, 4]], index=[np.nan, "Mild"]), "keep_default_na"),
        (np.broadcast_to(1, (10**5, 10**5)), "limit of 100,000 cells"),
    ],
)
def test_bad_tables_name_the_cause(table, message):
    with pytest.raises(ValueError, match=message):
        OrderedLoglinear.from_table(table)


def test_proportions():
    results = OrderedLoglinear.from_proportions(
        pd.Series([8, 9, 2], list("abc")), 10, direction="decreasing"
    ).fit()
    assert results.probabilities["yes"].to_dict() == pytest.approx({"a": 0.85, "b": 0.85, "c": 0.2})
    for count, nobs, message in (([3, 11], 10, "cannot exceed"), ([1, 2], [5, 5, 5], "shapes")):
        with pytest.raises(ValueError, match=message):
            OrderedLoglinear.from_proportions(count, nobs)


def test_an_id_column_is_refused_before_allocating():
    data = pd.DataFrame({"id": np.arange(1_000_000), "y": np.arange(1_000_000) % 3})
    with pytest.raises(ValueError, match="If 'id' is an ID"):
        OrderedLoglinear.from_formula("~ C(id) * C(y)", data[:40_000])
    tracemalloc.start()
    with pytest.raises(ValueError, match="If 'id' is an ID"):
        OrderedLoglinear.from_formula("~ C(id) * C(y)", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_a_model_takes_five_thousand_cells():
    table = np.random.default_rng(0).poisson(4, (100, 50))
    assert_allclose(fit_table(table).probabilities, ordlr.fit_order(table), atol=1e-9)


def test_datasets_are_fresh_ordered_and_credited():
    for name in ordlr.datasets.__all__:
        load = getattr(ordlr.datasets, name)
        data = load()
        assert all(data[column].cat.ordered for column in data.columns[:2])
        data["count"] = 0
        assert load()["count"].all()
        assert "(19" in load.__doc__


@pytest.mark.parametrize("label", ["All", "Row total", "Total (n)"])
def test_totals_are_refused_after_a_level_is_dropped(label):
    table = pd.DataFrame(ULCER[:, :2], columns=["None", "Slight"])
    table.insert(0, label, ULCER.sum(axis=1))
    with pytest.raises(ValueError, match="totals"):
        OrderedLoglinear.from_table(table)


def test_subtotals_within_strata_are_refused():
    part = pd.DataFrame([*ULCER, ULCER.sum(axis=0)], [*"ABCD", "Total"])
    with pytest.raises(ValueError, match="totals"):
        OrderedLoglinear.from_table(pd.concat({"f": part, "m": part}))


@pytest.mark.parametrize(
    ("make", "note"),
    [
        (
            lambda: fit_table(pd.DataFrame(ULCER, columns=["None", "Partial", "Total"])),
            "not as totals",
        ),
        (
            lambda: fit_table(pd.DataFrame(ULCER, columns=["focal", "patchy", "widespread"])),
            "alphabetical order",
        ),
        (lambda: fit(text_frame().drop(columns="count"), "~ dose * grade"), "formula's left side"),
        (lambda: fit(with_value("count", None), missing="drop"), "taken as zero"),
    ],
)
def test_likely_slips_are_noted(make, note):
    assert note in prose(make().summary())


def test_a_mask_of_zeros_and_ones_is_not_read_as_labels():
    with pytest.raises(ValueError, match=r"astype\(bool\)"):
        fit(text_frame(), subset=[0, 0, 0] + [1] * 9)


def test_counts_are_numbers_before_the_left_side_adds_them():
    data = text_frame().assign(none="0").astype({"count": str})
    assert_clean(fit(data, "I(count + none) ~ dose * grade"))


def test_a_statsmodels_table_of_floats_gets_its_zeros_back():
    assert_clean(fit_table(Table(SPARSE.astype(float))))


def test_a_list_of_frames_is_aligned_by_label():
    frame = pd.DataFrame(SPARSE, LEVELS["dose"], LEVELS["grade"])
    assert_array_equal(fit_table([frame, frame.iloc[:, ::-1]]).observed, np.vstack([SPARSE] * 2))


def test_a_long_frame_is_not_taken_for_a_table():
    with pytest.raises(ValueError, match="from_formula"):
        OrderedLoglinear.from_table(long_frame(ULCER))


def test_decimals_are_numbers_and_arrow_nans_are_missing():
    data = long_frame(ULCER)
    decimals = fit(data.assign(x=data["x"].map(Decimal)), "count ~ C(x) + C(y) + x:y", levels=None)
    assert_allclose(decimals.params["x:y"], 0.162621, atol=1e-6)  # recomputed
    data["x"] = pd.arrays.ArrowExtensionArray(pa.array([np.nan, *data["x"][1:]], from_pandas=False))
    with pytest.raises(ValueError, match="'x' is missing"):
        fit(data, "count ~ C(x) * C(y)", levels=None)


@pytest.mark.parametrize("dtype", [object, "str", "string[pyarrow]", "Int64", float, "M8[s]"])
def test_a_long_column_is_read_in_blocks_as_if_whole(dtype, monkeypatch):
    raw = pd.Series([3, None, 3, 1, 1, None, None, None, None, 2, 3, 7, None], dtype=object)
    values = pd.to_datetime(raw, unit="D") if dtype == "M8[s]" else raw.astype(dtype)
    whole = level_reader.read_column("x", values)
    monkeypatch.setattr(level_reader, "_BLOCK_ROWS", 3)
    blocks = level_reader.read_column("x", values)
    assert (blocks.labels, blocks.codes.tolist()) == (whole.labels, whole.codes.tolist())
