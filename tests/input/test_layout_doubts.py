"""Columns, axes and left sides that are not what they were taken for."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from statsmodels.stats.contingency_tables import StratifiedTable

from ordlr import OrderedLoglinear as M
from tests.input.remedies import (
    COUNTS,
    GRADES,
    assert_reads,
    keywords,
    refused,
    run,
    run_formula,
    subjects,
    warned,
    wide,
)
from tests.support import long_frame, prose

FOURFOLD = np.array([[[15, 5], [8, 12]], [[14, 6], [7, 13]], [[16, 4], [9, 11]]])
CALL = r"OrderedLoglinear\."
TABLE = r"(?<=[Pp]ass )table\."


@pytest.mark.parametrize(
    "table",
    [
        wide(dose=[0, 25, 100]),
        wide(**{"Conc. (mg/L)": [0, 3, 7]}),
        wide(year=[2003, 2004, 2007]),
        wide(**{"Unnamed: 0": [0, 1, 2]}),
        wide(x=[0, 25, 100]),
        wide(nitrogen=[1, 2, 3]),
        wide().assign(dose=[0, 25, 100]),
        wide(dose=[0, 25, 100]).set_axis(["dose", "0", "1", "2"], axis=1),
        wide(dose=[0, 25, 100]).set_axis(["Gabe", "ohne", "leicht", "schwer"], axis=1),
        wide(dose=[0, 25, 100]).set_axis([*"ABC"]),
        wide(cadmium=[2, 7, 31]),
        wide(N=40),
        wide().assign(n=40),
        wide(tested=[41, 40, 43]),
        wide(dose=[0, 25, 100], N=40),
        wide().assign(**{"% severe": [5, 12, 20]}),
    ],
    ids=lambda table: ",".join(table.columns),
)
def test_a_column_that_is_no_count(table):
    model, message = warned(M.from_table, table)
    assert_array_equal(model.fit().observed, table)
    assert_reads(M.from_table(run(message, TABLE, table=table)), COUNTS)


def test_labels_of_strata_and_replicates_in_columns():
    table = pd.concat([wide(site=s, dose=[0, 25, 100]) for s in (1, 2)], ignore_index=True)
    mended = run(warned(M.from_table, table)[1], TABLE, table=table)
    assert_reads(M.from_table(mended), [COUNTS, COUNTS])
    table = table.drop(columns="site")
    assert_reads(M.from_table(run(warned(M.from_table, table)[1], TABLE, table=table)), 2 * COUNTS)


@pytest.mark.parametrize(
    "table", [wide(arm=["low", "mid", "high"]), wide(dose=[0, 1, 2], Total=45)]
)
def test_refused_columns_come_with_the_same_advice(table):
    assert_reads(M.from_table(run(refused(M.from_table, table), TABLE, table=table)), COUNTS)


@pytest.mark.parametrize(
    "columns",
    [
        {"total": 30, "cases": [10, 15, 20]},
        {"dead": [10, 15, 20], "N": 30},
        {"r": [10, 15, 20], "n": 30},
        {"exposed": 30, "dead": [10, 15, 20]},
        {"larvae": 30, "killed": [10, 15, 20]},
        {"dose": [0, 25, 100], "n_tested": 30, "positive": [10, 15, 20]},
    ],
    ids=",".join,
)
def test_events_and_trials_as_two_responses(columns):
    table = pd.DataFrame(columns)
    model = run(warned(M.from_table, table)[1], CALL, table=table)
    assert_reads(model, [[20, 10], [15, 15], [10, 20]])


def test_one_column_of_counts_beside_its_doses():
    table = pd.DataFrame({"dose": [0, 5, 10], "dead": [1, 5, 9]})
    assert "Only column 'dead'" in warned(M.from_table, table)[1]


@pytest.mark.parametrize("name", ["Freq", "n", "no. of fish", "k", 0])
def test_a_long_frame_given_as_a_table(name):
    table = long_frame(COUNTS).set_axis(["dose", "grade", name], axis=1)
    assert_reads(run(warned(M.from_table, table)[1], CALL, table=table), COUNTS)


def test_other_long_frames_given_as_tables():
    table = long_frame(FOURFOLD)
    assert_reads(run(refused(M.from_table, table), CALL, table=table), FOURFOLD)
    table = subjects(COUNTS // 2, [0, 1, 2], [1, 2, 3])
    assert_reads(run(warned(M.from_table, table)[1], CALL, table=table), COUNTS // 2)
    table = long_frame(COUNTS).assign(y=pd.Categorical(GRADES * 3, GRADES, ordered=True))
    assert_reads(run(refused(M.from_table, table), CALL, table=table), COUNTS)


def test_unlabelled_totals_with_and_without_strata():
    counts = np.c_[COUNTS, COUNTS.sum(axis=1)]
    flat = pd.DataFrame(counts)
    for table, expected in (
        (counts, COUNTS),
        (flat, COUNTS),
        (pd.concat({"f": flat, "m": flat}), [COUNTS, COUNTS]),
        (np.vstack([COUNTS * 9, COUNTS.sum(axis=0) * 9]), COUNTS * 9),
    ):
        assert_reads(M.from_table(table, **keywords(warned(M.from_table, table)[1])), expected)


def test_a_sum_that_may_be_chance_is_noted_under_strata_too():
    flat = pd.DataFrame([[6, 2, 8], [3, 5, 8]])
    for table in (2 * flat, pd.concat({"f": flat, "m": flat})):
        assert "If it holds totals" in prose(M.from_table(table).fit().summary())


def test_refused_totals_can_be_excluded():
    rows = subjects(COUNTS, [0, 1, 2], [0, 1, 2])
    margins = pd.crosstab(rows["dose"], rows["grade"], margins=True)
    for table in (margins, margins.iloc[:, :-1], margins.to_numpy()):
        assert_reads(M.from_table(table, **keywords(refused(M.from_table, table))), COUNTS)


@pytest.mark.parametrize("margins", [slice(None), slice(-1)])
def test_a_grand_total_under_strata_can_be_excluded(margins):
    data = long_frame([COUNTS, COUNTS])
    table = pd.crosstab([data.s, data.x], data.y, data["count"], aggfunc="sum", margins=True)
    table = table.iloc[:, margins]
    observed = M.from_table(table, **keywords(refused(M.from_table, table))).fit().observed
    assert_array_equal(observed[observed.any(axis=1)], np.vstack([COUNTS, COUNTS]))


@pytest.mark.parametrize(
    "strata", [FOURFOLD, FOURFOLD[:2], FOURFOLD + np.arange(12).reshape(3, 2, 2) // 2]
)
def test_strata_on_the_last_axis(strata):
    table = StratifiedTable(list(strata))
    assert_reads(M.from_table(table), strata)
    model, message = warned(M.from_table, table.table)
    assert_reads(model, table.table)
    assert_reads(M.from_table(run(message, r"np\.move", table=table.table)), strata)
    assert_reads(M.from_table(table.table, **keywords(message)), table.table)


def test_a_stratified_table_gets_its_zeros_back():
    strata = np.array([[[5, 0], [2, 4]], [[3, 1], [1, 6]]])
    assert_reads(M.from_table(StratifiedTable(list(strata), shift_zeros=True)), strata)


@pytest.mark.parametrize("labels", [["0-90", "91-180", "181-270"], [3, 1, 2]])
def test_strata_keep_the_order_given(labels):
    index = pd.MultiIndex.from_product([labels, [0, 1]])
    model = M.from_table(pd.DataFrame(FOURFOLD.reshape(-1, 2), index))
    assert list(model.fit().observed.index) == list(index)
    assert_reads(model, FOURFOLD)


def test_strata_that_list_their_groups_differently():
    part = pd.DataFrame(COUNTS, [0, 5, 10])
    table = pd.concat({"f": part, "m": part.iloc[[1, 0, 2]]})
    assert_reads(M.from_table(run(refused(M.from_table, table), TABLE, table=table)), [COUNTS] * 2)


def trial(name, grades):
    counts = np.array([[[12, 5, 3], [6, 7, 7]], [[11, 7, 2], [5, 8, 7]]])[..., : len(grades)]
    parts = [
        subjects(own, [0, 1], grades, ("treated", name)).assign(female=k)
        for k, own in enumerate(counts)
    ]
    return pd.concat(parts, ignore_index=True).reset_index(names="id"), counts


@pytest.mark.parametrize(
    ("name", "grades"),
    [("score", [1, 2, 3]), ("mrs90", [0, 1, 2]), ("died", [0, 1]), ("rating", [0, 50, 100])],
)
def test_the_outcome_on_the_left(name, grades):
    data, counts = trial(name, grades)
    model, message = warned(M.from_formula, f"{name} ~ treated * female", data)
    assert model.fit().observed.to_numpy().sum() == data[name].sum()
    assert_reads(run_formula(message, data), counts)


def test_an_outcome_that_cannot_be_counts():
    data, counts = trial("grade", GRADES)
    for formula, expected in (
        ("grade ~ treated * female", counts),
        ("grade ~ treated", sum(counts)),
    ):
        message = refused(M.from_formula, formula, data)
        assert "thousands" not in message
        assert_reads(run_formula(message, data, levels={"grade": GRADES}), expected)
    for data in (subjects(COUNTS, [0, 1, 2], [1, 2, 3]), long_frame(COUNTS)):
        data = data.rename(columns={"x": "dose", "y": "grade"})
        assert_reads(run_formula(refused(M.from_formula, "grade ~ dose", data), data), COUNTS)


@pytest.mark.parametrize("name", ["Freq", "n", "Number of mice", "k", "w", 0])
def test_counts_forgotten(name):
    data = long_frame(FOURFOLD).set_axis(["site", "dose", "ill", name], axis=1)
    model, message = warned(M.from_formula, "~ C(dose) * C(ill)", data)
    assert_reads(model, np.full((2, 2), 3))
    assert_reads(run_formula(message, data), FOURFOLD.sum(axis=0))


@pytest.mark.parametrize("name", ["Freq", "n", "patients"])
def test_counts_forgotten_where_empty_cells_are_absent(name):
    counts = np.array([COUNTS, COUNTS * (COUNTS > 8), COUNTS * (COUNTS < 20)])
    data = long_frame(counts).query("count > 0").rename(columns={"count": name})
    message = warned(M.from_formula, "~ C(x) * C(y)", data)[1]
    assert_reads(run_formula(message, data), counts.sum(axis=0))


@pytest.mark.parametrize("left", ["", "count", "I(count + 0)"])
def test_suggested_formulas_keep_the_left_side(left):
    data = long_frame(COUNTS) if left else subjects(COUNTS, range(3), range(3), ("x", "y"))
    formulas = re.findall(r"'([^']*~[^']*)'", refused(M.from_formula, f"{left} ~ x * y", data))[1:]
    assert len(formulas) == 2
    for formula in formulas:
        assert_array_equal(M.from_formula(formula, data).fit().observed, COUNTS)


@pytest.mark.parametrize("name", [" Grade", "GRADE", "grades", "\ufeffgrade"])
def test_a_near_match_for_a_column(name):
    data = subjects(COUNTS, range(3), range(3), ("dose", name))
    message = refused(M.from_formula, "~ C(dose) * C(grade)", data)
    mended = run(message, r"data\.rename", data=data)
    assert_reads(M.from_formula("~ C(dose) * C(grade)", mended), COUNTS)
