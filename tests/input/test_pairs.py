"""Before and after."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.contingency_tables import SquareTable

import ordlr
from tests.input.remedies import run, warned
from tests.support import fit_table, long_frame, pairs, prose, subjects

M = ordlr.OrderedLoglinear
NO_CHANGE = np.array([[20, 5, 1], [5, 20, 5], [1, 5, 20]])
RISING = np.array([[20, 9, 3], [4, 20, 8], [1, 3, 20]])
GRADES = ["none", "mild", "severe"]


def square(counts, rows="before", columns="after", levels=None):
    levels = levels or range(len(counts))
    return pd.DataFrame(counts, pd.Index(levels, name=rows), pd.Index(levels, name=columns))


def test_two_grades_give_mcnemars_exact_test_and_both_odds_ratios():
    results = M.from_pairs([[20, 12], [3, 15]]).fit()
    test = results.test_trend()
    assert (test.method, round(test.pvalue, 4)) == ("exact", 0.0176)
    assert results.test_trend(two_sided=True).pvalue == pytest.approx(
        stats.binomtest(12, 15).pvalue
    )
    marginal = results.effect_sizes("odds_ratio")
    assert marginal["estimate"].item() == pytest.approx((27 / 23) / (18 / 32))
    lower, upper = 4 * np.exp(stats.norm.ppf([0.025, 0.975]) * np.sqrt(1 / 12 + 1 / 3))
    for text in (prose(results.summary()), marginal.attrs["note"]):
        assert f"conditional odds ratio is 4.000 ({lower:.3f} to {upper:.3f})" in text
    as_strata = fit_table(pairs(12, 3, 35)).effect_sizes("odds_ratio")
    assert_allclose(as_strata[["ci_lower", "ci_upper"]], [[lower, upper]])


def test_the_direction_turns_the_test_and_the_conditional_odds_ratio():
    results = M.from_pairs([[20, 3], [12, 15]], direction="decreasing").fit()
    assert round(results.test_trend().pvalue, 4) == 0.0176
    assert "conditional odds ratio is 4.000" in prose(results.summary())


def test_every_layout_of_pairs_is_the_long_frame_with_clusters():
    cells = long_frame(RISING)
    rows = subjects(cells)
    long = rows.reset_index().melt("index")
    expected = ordlr.trend(
        "value ~ variable", long, cluster="index", levels={"variable": ["x", "y"]}
    )
    worded = rows.apply(lambda codes: np.take(GRADES, codes))
    for model in (
        M.from_pairs(RISING),
        M.from_pairs(SquareTable(RISING)),
        M.from_pairs(square(RISING, levels=GRADES).iloc[:, ::-1]),
        M.from_pairs(rows, ["x", "y"]),
        M.from_pairs(cells, ["x", "y"], count="count"),
        M.from_pairs(worded, ["x", "y"], levels=GRADES),
    ):
        results = pickle.loads(pickle.dumps(model.fit()))
        assert_allclose(tuple(results.test_trend()), tuple(expected.test_trend()), rtol=0.02)
        assert_allclose(results.effect_sizes(), expected.effect_sizes())


def test_a_grade_that_one_occasion_lacks_is_still_a_level():
    table = pd.crosstab(
        pd.Series([0] * 9, name="before"), pd.Series([0] * 3 + [1] * 6, name="after")
    )
    assert M.from_pairs(table).fit().test_trend().pvalue == pytest.approx(2**-6)


def test_billions_of_pairs_take_no_more_room():
    results = M.from_pairs(NO_CHANGE * 10**9 + 10**5 * np.eye(3, k=1)).fit()
    drawn = results.test_ranks(method="permutation")
    assert abs(drawn.pvalue - results.test_ranks().pvalue) < 4 * drawn.pvalue_se
    assert "pairs, each seen on both occasions" in prose(results.summary())


def test_incomplete_and_excluded_pairs_are_left_out_whole():
    rows = pd.DataFrame({"a": [0, 0, 1, 1, 9, np.nan], "b": [1, 1, 1, 0, 1, 0]})
    with pytest.raises(ValueError, match="missing='drop'"):
        M.from_pairs(rows, ["a", "b"], exclude=[9])
    results = M.from_pairs(rows, ["a", "b"], exclude=[9], missing="drop").fit()
    assert results.observed.to_numpy().tolist() == [[2, 2], [1, 3]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2, 3], [4, 5, 6]],), "square table"),
        ((NO_CHANGE / 2,), "whole numbers"),
        ((long_frame(NO_CHANGE),), "name the two columns"),
        ((long_frame(NO_CHANGE), ["x"]), "two occasions"),
        ((pd.crosstab(*subjects(long_frame(RISING)).to_numpy().T, margins=True),), "totals"),
    ],
)
def test_what_is_no_table_of_pairs_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        M.from_pairs(*arguments)


@pytest.mark.parametrize(
    "table",
    [
        square(NO_CHANGE),
        square(NO_CHANGE, "pain_pre", "pain_post"),
        square(NO_CHANGE, "grade", "grade week 12"),
        SquareTable(NO_CHANGE),
    ],
)
def test_a_table_of_before_and_after_shows_from_pairs(table):
    _, message = warned(M.from_table, table)
    assert run(message, "OrderedLoglinear", table=table).fit().test_trend().pvalue == 1


def test_two_columns_of_before_and_after_show_it_too():
    data = long_frame(NO_CHANGE).rename(columns={"x": "before", "y": "after"})
    with pytest.warns(ordlr.InputWarning) as caught:
        ordlr.trend("after ~ before", data, count="count")
    assert run(str(caught[0].message), "OrderedLoglinear", data=data).fit().test_trend().pvalue == 1


@pytest.mark.parametrize(
    "names", [("father", "son"), ("q1", "q2"), ("age at entry", "grade at exit")]
)
def test_other_square_tables_do_ask_about_association(names):
    assert M.from_table(square(NO_CHANGE, *names)).fit().test_trend().pvalue < 1e-10


def test_the_automatic_rank_test_of_few_changes_is_exact():
    test = M.from_pairs([[20, 4], [0, 15]]).fit().test_ranks(method="auto")
    assert (test.method, test.pvalue) == ("exact", 2**-4)
    rows = pd.DataFrame({"a": np.arange(14.0), "b": np.arange(14.0) + 0.5})
    assert M.from_pairs(rows, ["a", "b"]).fit().test_trend().pvalue == pytest.approx(2**-14)
