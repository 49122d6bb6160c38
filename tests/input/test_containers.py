"""The ordinary objects in which counts arrive."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from ordlr import OrderedLoglinear as M
from tests.input.remedies import (
    COUNTS,
    GRADES,
    assert_reads,
    keywords,
    refused,
    run,
    subjects,
    warned,
    wide,
)
from tests.support import SPARSE, long_frame, prose

TALLIES = {
    "value_counts": lambda rows: rows.value_counts(),
    "unsorted": lambda rows: rows.value_counts(sort=False),
    "size": lambda rows: rows.groupby(["dose", "grade"], observed=True).size(),
    "grouped": lambda rows: rows.groupby("dose", observed=True)["grade"].value_counts(),
}
TABLE = r"(?<=[Pp]ass )table\."


@pytest.mark.parametrize("tally", TALLIES.values(), ids=TALLIES)
def test_a_series_of_counts(tally):
    rows = subjects(SPARSE, [0, 5, 10, 20], GRADES)
    rows["grade"] = pd.Categorical(rows["grade"], GRADES, ordered=True)
    for counts in (tally(rows), tally(rows).to_frame()):
        before = counts.copy()
        assert_reads(M.from_table(counts), SPARSE)
        for left in ("", "count"):
            assert_reads(M.from_formula(f"{left} ~ C(dose) * grade", counts), SPARSE)
        assert counts.equals(before)


def test_a_series_with_text_levels():
    counts = subjects(COUNTS, [0, 5, 10], GRADES).value_counts()
    assert_reads(M.from_table(counts, **keywords(warned(M.from_table, counts)[1])), COUNTS)
    assert_reads(M.from_table(wide().stack()), COUNTS)
    assert_reads(M.from_table(long_frame([COUNTS] * 2).set_index([*"sxy"])), [COUNTS] * 2)
    assert "from_proportions" in refused(M.from_table, pd.Series([3, 8, 15]))


@pytest.mark.parametrize("left", ["Q(0)", "Q('0')", "0", "count"])
def test_a_count_column_named_zero(left):
    data = TALLIES["size"](subjects(COUNTS, range(3), range(3))).reset_index()
    assert_reads(M.from_formula(f"{left} ~ C(dose) * C(grade)", data), COUNTS)
    assert data.columns[-1] == 0


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_polars_and_arrow(make):
    data = make({"dose": [0, 0, 0, 5, 5, 5, 9, 9, 9], "grade": GRADES * 3, "n": COUNTS.ravel()})
    model = M.from_formula("n ~ C(dose) * grade", data, levels={"grade": GRADES})
    assert_reads(model, COUNTS)
    assert_allclose(model.fit().predict(data), model.fit().fittedvalues)
    assert "from_formula" in refused(M.from_table, data)

    model = M.from_table(make(wide(arm=["low", "mid", "high"]).to_dict("list")))
    assert_reads(model, COUNTS)
    assert "arm: low < mid < high" in prose(model.fit().summary())
    assert list(model.fit().observed) == GRADES
    table = make(wide(dose=[0, 25, 100]).to_dict("list"))
    assert_reads(M.from_table(run(warned(M.from_table, table)[1], TABLE, table=table)), COUNTS)
    table = make({"n": [30, 30], "cases": [10, 20]})
    model = run(warned(M.from_table, table)[1], r"OrderedLoglinear\.", table=table)
    assert_reads(model, [[20, 10], [10, 20]])


def test_polars_enums_nulls_and_masks():
    rows = subjects(COUNTS, range(3), GRADES).to_dict("list")
    data = pl.DataFrame({"dose": [*rows["dose"], 1, 7], "grade": [*rows["grade"], None, "mild"]})
    data = data.cast({"grade": pl.Enum(GRADES)})
    assert_reads(
        M.from_formula("~ C(dose) * grade", data, data["dose"] < 7, missing="drop"), COUNTS
    )
    with pytest.raises(TypeError, match="collect"):
        M.from_formula("~ C(dose) * grade", data.lazy())
    table = pl.DataFrame({"no": [5, 2], "yes": [None, 4]})
    mended = run(refused(M.from_table, table), TABLE, table=table)
    assert_reads(M.from_table(mended), [[5, 0], [2, 4]])


def test_polars_is_read_without_pyarrow():
    code = (
        "import sys; sys.modules['pyarrow'] = None; import ordlr, polars as pl\n"
        "data = pl.DataFrame({'x': [0, 0, 1], 'y': pl.Series([*'baa'], dtype=pl.Enum([*'ba']))})\n"
        "print(*ordlr.OrderedLoglinear.from_formula('~ x * y', data).endog)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert printed.stdout.split() == ["1.0", "1.0", "0.0", "1.0"], printed.stderr


def test_a_missing_cell_is_named_by_its_labels():
    table = TALLIES["size"](subjects(SPARSE, [0, 5, 10, 20], ["g1", "g2", "g3"])).unstack()
    message = refused(M.from_table, table)
    assert "row 0, column 'g2'" in message
    assert_reads(M.from_table(run(message, TABLE, table=table)), SPARSE)


@pytest.mark.parametrize("options", [{}, {"keep_default_na": False}, {"dtype": str}])
def test_blank_rows_and_columns_of_a_spreadsheet(options):
    text = "dose,none,mild,severe,\n0,30,8,2,\n,,,,\n25,24,11,5,\n100,18,14,8,\n,,,,\n"
    table = pd.read_csv(io.StringIO(text), **options)
    assert_reads(M.from_table(table.set_index("dose")), COUNTS)
    assert_reads(M.from_table(table.drop(columns="dose")), COUNTS)
    mended = run(warned(M.from_table, table)[1], TABLE, table=table)
    assert_reads(M.from_table(mended), COUNTS)


def test_bytes_match_text():
    levels = {"grade": ["none", "léger", "sévère"]}
    held = [b"none  ", "léger".encode(), "sévère".encode("latin-1"), b" ", b"DK"]
    rows = subjects(np.c_[COUNTS, COUNTS[:, :2]], range(3), held)
    options = {"levels": levels, "exclude": {"grade": "DK"}, "missing": "drop"}
    assert_reads(M.from_formula("~ C(dose) * grade", rows, **options), COUNTS)
    assert_reads(
        M.from_table(
            pd.DataFrame(COUNTS, columns=held[:3]).rename_axis(columns="grade"), levels=levels
        ),
        COUNTS,
    )


@pytest.mark.parametrize("groups", [[0, 1], [*"AB"]])
def test_a_variable_named_intercept(groups):
    rows = subjects(COUNTS[:2], groups, range(3), ("Intercept", "grade"))
    model = M.from_formula("~ Intercept * C(grade)", rows, levels={"Intercept": groups})
    assert_reads(model, COUNTS[:2])
    assert model.fit().params.index.is_unique
    assert_reads(M.from_table(pd.crosstab(rows["Intercept"], rows["grade"])), COUNTS[:2])


def test_proportions_indexed_in_two_orders():
    count, nobs = pd.Series([15, 3], [5, 0]), pd.Series([10, 20], [0, 5])
    mended = run(refused(M.from_proportions, count, nobs), r"count\.re", count=count, nobs=nobs)
    assert_reads(M.from_proportions(mended, nobs), [[7, 3], [5, 15]])
