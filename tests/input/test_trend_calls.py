"""`trend` reads the frames that people have, and agrees with `from_formula`."""

import inspect
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

import ordlr
from tests.input.remedies import refused, run, run_formula, warned
from tests.support import ORDERS, ULCER, long_frame, subjects

M = ordlr.OrderedLoglinear


def assert_same(found, expected):
    assert found.observed.to_numpy().tolist() == expected.observed.to_numpy().tolist()
    assert tuple(found.test_trend(n_resamples=99)) == tuple(expected.test_trend(n_resamples=99))
    assert found.effect_sizes().to_numpy().tolist() == expected.effect_sizes().to_numpy().tolist()


@pytest.mark.parametrize("seed", range(12))
def test_every_layout_agrees_with_from_formula_to_the_last_digit(seed):
    rng = np.random.default_rng(seed)
    n_grades, has_strata, has_clusters = 2 + seed % 3, seed % 2, seed % 4 > 1
    litters = pd.DataFrame({"litter": range(36), "dose": np.repeat([0, 5, 50], 12)})
    litters["sex"] = np.tile(["f", "m"], 18)
    grades = list(range(n_grades))
    wide = litters.join(pd.DataFrame(1 + rng.poisson(3, (36, n_grades))))
    cells = wide.melt(list(litters), var_name="grade", value_name="count").astype({"grade": int})
    options = {"order": ORDERS[seed % 4], "direction": rng.choice(["increasing", "decreasing"])}
    options |= {"cluster": "litter"} if has_clusters else {}
    formula = f"count ~ {'sex * ' * has_strata}C(dose) * C(grade)"
    expected = M.from_formula(formula, cells, group="dose", response="grade", **options).fit()
    options["strata"] = "sex" if has_strata else None
    layouts = [
        ordlr.trend("grade ~ dose", subjects(cells), **options),
        ordlr.trend("C(grade) ~ C(dose)", cells, count="count", **options),
        ordlr.trend("~ dose", wide, count=grades, **options),
        ordlr.trend(
            "~ dose",
            pl.DataFrame(wide.rename(columns=str).to_dict("list")),
            count=grades,
            **options,
        ),
    ]
    if n_grades == 2:
        events = litters.assign(dead=wide[1], pups=wide[0] + wide[1])
        layouts.append(ordlr.trend("dead ~ dose", events, trials="pups", **options))
    for found in layouts:
        assert_same(found, expected)


def test_trend_has_the_keywords_of_from_formula():
    ours, theirs = (inspect.signature(own).parameters for own in (ordlr.trend, M.from_formula))
    assert set(theirs) - set(ours) == {"group", "response"}
    assert all(ours[name].default == theirs[name].default for name in set(ours) & set(theirs))


def test_expressions_use_the_callers_own_names():
    def is_bad(grade):
        return grade > 0

    rows = subjects(long_frame(ULCER))
    expected = ordlr.trend("bad ~ x", rows.assign(bad=rows["y"] > 0))
    assert_same(ordlr.trend("is_bad(y) ~ np.sqrt(x)", rows), expected)


def test_a_subset_and_exclusions_apply_to_a_column_for_each_grade():
    wide = pd.DataFrame(ULCER, columns=["none", "mild", "bad"]).assign(dose=range(4))
    before = wide.copy()
    found = ordlr.trend(
        "pain ~ dose",
        wide,
        count=["none", "mild", "bad"],
        subset=wide["dose"] > 0,
        exclude={"pain": "bad"},
    )
    assert found.observed.to_numpy().tolist() == ULCER[1:, :2].tolist()
    pd.testing.assert_frame_equal(wide, before)


def test_several_strata_are_crossed():
    rows = subjects(long_frame(ULCER)).assign(a=lambda d: d.index % 2, b=lambda d: d.index % 3)
    assert ordlr.trend("y ~ x", rows, strata=["a", "b"]).observed.index.names == ["a", "b", "x"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ x * y", {}, "from_formula"),
        ("y + n ~ x", {}, "one response on the left"),
        ("y ~ y", {}, "given twice"),
        ("y ~ x", {"strata": "x"}, "given twice"),
        ("y ~ x", {"strata": "sites"}, "Did you mean 'site'"),
        ("~ x", {"count": ["n"]}, "at least two"),
        ("n ~ x", {"trials": "y"}, "cannot exceed trials='y'; row 0 has 61 of 0"),
        ("y ~ x", {"trials": "n", "count": "n"}, "Leave count out"),
    ],
)
def test_a_call_that_cannot_be_read_names_its_cause(formula, options, message):
    cells = long_frame(ULCER).rename(columns={"count": "n"}).assign(site=1)
    with pytest.raises(ValueError, match=message):
        ordlr.trend(formula, cells, **options)


def test_a_forgotten_count_is_shown_as_trend_takes_it():
    with pytest.warns(ordlr.InputWarning, match="pass count='count'"):
        ordlr.trend("y ~ x", long_frame(ULCER))


def test_a_regression_formula_points_to_trend():
    cells = long_frame(ULCER)
    message = refused(M.from_formula, "y ~ x", cells)
    assert run(message, r"ordlr\.trend", data=cells, ordlr=ordlr).nobs == 417


@pytest.mark.parametrize("size", [60, 4000])
def test_an_uncoded_measurement_is_the_one_blamed(size):
    rows = pd.DataFrame({"dose": np.arange(size) % 3, "bp": np.random.default_rng(0).random(size)})
    message = refused(M.from_formula, "~ C(dose) * bp", rows)
    assert "such as 'bp'" in message
    assert run(message, r"ordlr\.trend", data=rows, ordlr=ordlr).nobs == size


@pytest.mark.parametrize("name", ["n", "w"])
def test_counts_given_as_weights(name):
    cells = long_frame([[40, 10], [25, 25]]).rename(columns={"count": name})
    _, message = warned(M.from_formula, "~ C(x) * C(y)", cells, weights=name)
    assert run_formula(message, cells).fit().test_trend().pvalue == pytest.approx(0.0008, abs=5e-5)


@pytest.mark.parametrize("name", ["w", "n", "wt"])
def test_weights_given_as_counts(name):
    rows = subjects(long_frame([[30, 20], [27, 23]]))
    rows[name] = np.random.default_rng(0).integers(900, 1100, 100)
    _, message = warned(M.from_formula, f"{name} ~ C(x) * C(y)", rows)
    assert message.endswith(f"weights={name!r}")
    assert (
        M.from_formula("~ C(x) * C(y)", rows.rename(columns={name: "w"}), weights="w")
        .fit()
        .test_trend()
        .pvalue
        > 0.2
    )


def test_counts_of_a_finer_table_are_no_weights():
    cells = long_frame(np.random.default_rng(0).poisson(500, (12, 3, 2)))
    for data in (cells, cells.drop(columns="s"), cells.sample(frac=0.9, random_state=0)):
        assert M.from_formula("count ~ C(x) * C(y)", data).fit().nobs == data["count"].sum()


def test_a_totals_row_with_a_blank_grade_is_named():
    cells = long_frame(ULCER).astype({"x": object})
    data = pd.concat([cells, pd.DataFrame({"x": ["Total"], "count": [417]})], ignore_index=True)
    message = refused(M.from_formula, "count ~ C(x) * C(y)", data)
    assert "Row 12 has 'x' = 'Total'" in message
    assert "read_csv" not in message
    exclude = eval(re.search("exclude=(.*)", message)[1])
    assert M.from_formula("count ~ C(x) * C(y)", data, exclude=exclude).fit().nobs == 417


@pytest.mark.parametrize(
    "values", [[1, 2, np.nan, 1], ["no", "yes", None, "no"], ["b", "a", None, "a"]]
)
def test_a_missing_value_gets_no_advice_about_files_that_does_not_fit(values):
    assert "read_csv" not in refused(
        ordlr.trend, "y ~ x", pd.DataFrame({"x": [0, 0, 1, 1], "y": values})
    )


def test_a_lone_sampling_unit_suggests_subset_first():
    rows = subjects(long_frame(ULCER)).assign(
        psu=lambda d: d.index % 5, region=lambda d: d.index % 5 // 2
    )
    message = refused(ordlr.trend, "y ~ x", rows, cluster="psu", design_strata="region")
    assert message.index("subset=") < message.index("merge")


@pytest.mark.parametrize(
    ("call", "shown"),
    [
        (lambda d: ordlr.trend("y ~ x", d, paired=True), "from_pairs"),
        (lambda d: M.from_table(ULCER, paired=True), "from_pairs"),
        (lambda d: ordlr.trend("y ~ x", d, alternative="less"), "direction="),
        (lambda d: ordlr.trend("y ~ x", d).test_trend(alternative="two-sided"), "two_sided=True"),
        (lambda d: ordlr.trend("y ~ x", d).test_ranks(exact=True), "method='exact'"),
        (lambda d: ordlr.sample_size([0.5, 0.5], odds_ratio=2), "ordlr.shifted"),
        (lambda d: M.from_formula("~ x * y", d, strata="s"), r"ordlr\.trend\(.*strata="),
        (lambda d: ordlr.trend_table("~ x", d, ["y"], clusters="s"), "Did you mean cluster="),
    ],
)
def test_a_likely_wrong_keyword_shows_the_right_call(call, shown):
    with pytest.raises(TypeError, match=shown):
        call(subjects(long_frame(ULCER)))


def test_no_error_of_a_call_names_a_private_class():
    results = M.from_table(ULCER).fit()
    for name, method in inspect.getmembers(type(results), inspect.isfunction):
        if name.startswith(("test_", "plot_", "effect_", "step_", "conf_", "contrasts")):
            with pytest.raises(TypeError, match=rf"^OrderedLoglinearResults\.{name}\(\)"):
                method(results, *range(9))


GRADES = ["none", "mild", "severe"]
BY_GRADE = pd.DataFrame(
    {"dose": [0, 1, 2], "none": [30, 20, 10], "mild": [8, 14, 18], "severe": [2, 6, 12], "n": 40}
)


def test_trials_given_as_counts_and_proportions_given_as_events():
    with pytest.warns(ordlr.InputWarning, match="pass trials='n'"):
        ordlr.trend("severe ~ dose", BY_GRADE, count="n")
    assert "Multiply it by 'n'" in refused(
        ordlr.trend, "I(severe / n) ~ dose", BY_GRADE, trials="n"
    )


@pytest.mark.parametrize(
    ("count", "doubt"), [([*GRADES, "n"], "totals"), (sorted(GRADES), "order")]
)
def test_columns_of_grades_are_doubted_as_a_tables_are(count, doubt):
    with pytest.warns(ordlr.InputWarning, match=doubt):
        ordlr.trend("~ dose", BY_GRADE, count=count)


def test_a_row_that_lacks_one_grades_count_is_dropped_whole():
    data = BY_GRADE.assign(none=[np.nan, 20, 10]).rename(columns={"dose": "response"})
    assert "'none' is missing in row 0" in refused(ordlr.trend, "~ response", data, count=GRADES)
    with pytest.warns(ordlr.InputWarning, match="every row whose response is 0"):
        assert ordlr.trend("~ response", data, count=GRADES, missing="drop").nobs == 80
