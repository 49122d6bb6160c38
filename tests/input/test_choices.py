"""The levels= and exclude= arguments, and where each row of a frame goes."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ordlr import OrderedLoglinear as M
from ordlr._input.doubts import review
from ordlr._input.formulas.formula import capture_environment
from ordlr._input.long_frames.calls import loglinear_call
from ordlr._input.long_frames.frames import read_frame
from ordlr._input.tables.readings import LEFT_OUT
from tests.input.remedies import COUNTS, GRADES, assert_reads, keywords, subjects, warned, wide
from tests.support import long_frame, prose


def test_levels_rearrange_any_axis_of_a_table():
    stack = np.array([COUNTS, COUNTS + 1])
    levels = {"stratum": [1, 0], "group": [2, 0, 1], "response": [0, 3, 1, 2]}
    expected = np.insert(stack[::-1, [2, 0, 1]], 1, 0, axis=2)
    assert_reads(M.from_table(stack, levels=levels), expected)


def test_an_axis_goes_by_its_name_or_its_role():
    table = wide(dose=[0, 25, 100]).set_index("dose")
    for key in ("dose", "group"):
        assert_reads(M.from_table(table, exclude={key: 25}), COUNTS[::2])
    with pytest.raises(ValueError, match=r"exclude names 'Dose'.*Did you mean 'dose'"):
        M.from_table(table, exclude={"Dose": [25]})
    with pytest.raises(TypeError, match=r"levels must be a dict.*'dose', 'response'"):
        M.from_table(table, levels=[0, 25, 100])
    with pytest.raises(ValueError, match="at least two groups"):
        M.from_table(table, exclude={"dose": [0, 25, 100]})


@pytest.mark.parametrize(
    ("formula", "levels"),
    [
        ("~ C(dose) * grade", {"grade": GRADES}),
        ("~ C(dose) * grade", {"grade": [*GRADES, "don't know", 9]}),
        ("~ C(dose) * C(grade, levels=GRADES)", None),
    ],
)
def test_exclude_with_stated_levels(formula, levels):
    rows = subjects(np.c_[COUNTS, [1, 2, 3], [1, 1, 0]], range(3), [*GRADES, "Don't know ", "9"])
    model = M.from_formula(formula, rows, levels=levels, exclude={"grade": ["don't know", 9]})
    assert_reads(model, COUNTS)
    assert "Excluded 8 observation(s) with grade in" in prose(model.fit().summary())


def test_excluded_rows_may_be_faulty_and_marked_by_any_column():
    faulty = pd.DataFrame({"x": [np.nan, 1], "y": 1, "count": [5, -1], "site": ["pilot", None]})
    data = pd.concat([long_frame(COUNTS).assign(site="main"), faulty])
    model = M.from_formula("count ~ C(x) * C(y)", data, exclude={"site": ["pilot", None]})
    assert_reads(model, COUNTS)


def test_numbers_are_numbers_once_the_words_are_excluded():
    rows = subjects(np.c_[COUNTS, [1, 2, 3]], range(3), [1, 2, 3, "refused"])
    formula = "~ C(dose) + C(grade) + dose:grade"
    mixed = M.from_formula(formula, rows, exclude={"grade": ["refused"]})
    assert_array_equal(
        mixed.exog, M.from_formula(formula, subjects(COUNTS, range(3), [1, 2, 3])).exog
    )


def test_a_misspelt_exclusion():
    table = wide().assign(withdrawn=[3, 1, 2])
    message = warned(M.from_table, table, exclude={"response": ["withdrew"]})[1]
    assert_reads(M.from_table(table, **keywords(message)), COUNTS)
    assert_reads(M.from_table(wide(), exclude={"response": ["withdrew"]}), COUNTS)


def read(formula, data, **keywords):
    parameters = inspect.signature(M.from_formula).parameters
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    return read_frame(loglinear_call(formula, data, defaults | keywords, capture_environment({})))


@pytest.mark.parametrize("left", ["", "n"])
def test_every_row_has_its_cell_or_is_left_out(left):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 3, (300, 4)), rng.permutation(300), [*"sxyn"])
    data["y"] = data["y"].mask(rng.random(300) < 0.1)
    subset, levels = rng.random(300) < 0.8, {"x": [2, 0, 1]}
    options = {"group": "x", "response": "y", "missing": "drop", "exclude": {"s": [0]}}
    reading = read(f"{left} ~ s * x * y", data, subset=subset, levels=levels, **options)
    cells, counts = reading.row_cells()
    used = subset & data["y"].notna() & (data["s"] > 0)
    expected = 9 * (data["s"] - 1) + 3 * ((data["x"] + 1) % 3) + data["y"]
    assert_array_equal(cells, expected.where(used, LEFT_OUT))
    assert_array_equal(counts, used * (data["n"] if left else 1))
    assert_array_equal(np.bincount(cells[used], counts[used]), reading.table.counts.ravel())


def test_a_reserved_column_is_not_taken_for_forgotten_counts():
    for reserved, n_doubts in ((None, 1), ("count", 0)):
        reading = read("~ x * y", long_frame(COUNTS), cluster=reserved)
        assert len(review(reading)[1]) == n_doubts
