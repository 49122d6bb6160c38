"""Labels stay text in every format, and edits to a summary show in all of them."""

import copy
import csv
import io
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.table import Cell, SimpleTable

from ordlr._interface.display.formats import Grid, SectionTitle
from ordlr._interface.display.summary import Report
from tests.support import ULCER, fit_table

FORMATS = ("as_text", "as_html", "as_latex", "as_csv")
FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "\r=1", "  =1", "-1+2", "+1", "-1e5x"]


@pytest.fixture(scope="module")
def marked_up():
    groups = pd.Index(["<b>a</b>", "x & y", "$a_1$", "[1, 2)"], name="<i>dose</i>")
    return fit_table(pd.DataFrame(ULCER, groups, ["50%", "~{^}", "\\bf"]))


def cells(text):
    return [cell for row in csv.reader(io.StringIO(text, newline="")) for cell in row]


def tags(markup):
    return {element.tag for element in ElementTree.fromstring(markup).iter()}


def is_number(text):
    try:
        float(text)
    except ValueError:
        return False
    return True


@pytest.mark.parametrize("label", FORMULAS)
def test_text_that_would_run_as_a_formula_is_marked(label):
    report = Report(label, [SectionTitle(label), Grid([[label, label]]), label])
    assert cells(report.as_csv()) == [f"'{label}"] * 5
    assert cells(report.tables[0].as_csv()) == [f"'{label}"] * 2


@pytest.mark.parametrize("text", ["-0.126", "-3", "-1.2e-05", "-inf", "a,=1", 'a"b', "a\r=1"])
def test_numbers_and_other_text_come_back_from_csv_unchanged(text):
    report = Report("title", [Grid([[text, text]])])
    assert cells(report.as_csv()) == ["title", text, text]
    assert cells(report.tables[0].as_csv()) == [text, text]


def test_no_csv_of_an_analysis_holds_a_formula():
    groups = pd.Index(FORMULAS[:4], name="=dose")
    results = fit_table(pd.DataFrame(ULCER, groups, pd.Index(["-", "+", "++"], name="@y")))
    summary = results.summary()
    summary.add_table_params(results, xname=[f"={k}" for k in range(12)])
    contrasts = results.contrasts({"=A1": lambda p: p[3, 0] - p[0, 0]}).summary()
    for report in (summary, contrasts):
        texts = [part.as_csv() for part in (report, *report.tables)]
        found = [cell for text in texts for cell in cells(text)]
        signed = [cell for cell in found if cell.lstrip().startswith(tuple("=+-@"))]
        assert signed
        assert all(map(is_number, signed))
    assert {"'=A1", "-0.140"} <= set(cells(contrasts.as_csv()))  # 53/107 - 61/96
    assert not results.summary2().tables[0].index.str.match(r"\s*[=+\-@]").any()


def test_single_tables_keep_labels_as_text(marked_up):
    summary = marked_up.summary()
    summary.add_table_params(marked_up)
    summary.add_table_2cols(
        marked_up, title="<i>top</i>\n$", gleft=[("<b>", ["$"])], gright=[("a", [1])]
    )
    for table in summary.tables:
        assert not {"b", "i"} & (tags(table.as_html()) | tags(table._repr_html_()))
        for latex in (table.as_latex_tabular(), table._repr_latex_()):
            assert not re.search(r"(?<!\\)[$#_]|[<>~^]|\\bf|\\\\[$&%]", latex)
    counts = summary.tables[1]
    shown = [cell.text for cell in ElementTree.fromstring(counts.as_html()).iter("td")]
    assert shown == [text for row in counts.data for text in row] == cells(counts.as_csv())
    assert "mathjax_ignore" in counts._repr_html_()
    assert r"x \& y" in counts.as_latex_tabular()


def test_plain_tables_are_laid_out_by_statsmodels():
    rows = [["", "a"], ["one", "-1.5"]]
    table, plain = Report("", [Grid(rows)]).tables[0], SimpleTable(rows)
    assert table.as_text(colsep=" | ") == plain.as_text(colsep=" | ")
    assert table.as_html() == plain.as_html()
    assert table.as_latex_tabular(center=False) == plain.as_latex_tabular(center=False)
    assert table.as_csv(colsep=";") == ";a\none;-1.5"


def small_report():
    """Each word is a capital and a digit: Table, SectionTitle or Paragraph, and its section."""
    first, second, third = (Grid([[f"T{k}", "x"], ["y", "1"]]) for k in (1, 2, 3))
    blocks = [
        first,
        SectionTitle("H2"),
        second,
        "P2",
        SectionTitle("H3"),
        third,
        SectionTitle("H4"),
        "P4",
    ]
    return Report("title", blocks)


def new(name="T9", **options):
    return SimpleTable([[name, "z"]], **options)


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ("pass", "T1 H2 T2 P2 H3 T3 H4 P4"),
        ("s.tables[1] = new()", "T1 H2 T9 P2 H3 T3 H4 P4"),
        ("del s.tables[1]", "T1 H2 P2 H3 T3 H4 P4"),
        ("s.tables.pop()", "T1 H2 T2 P2 H4 P4"),
        ("s.tables.pop(0); s.tables.append(new())", "H2 T2 P2 H3 T3 H4 P4 T9"),
        ("s.tables.insert(0, new())", "T9 T1 H2 T2 P2 H3 T3 H4 P4"),
        ("s.tables.insert(2, new(title='H9'))", "T1 H2 T2 P2 H9 T9 H3 T3 H4 P4"),
        ("s.tables.append(s.tables[0])", "T1 H2 T2 P2 H3 T3 H4 P4 T1"),
        ("s.tables.reverse()", "H3 T3 H2 T2 P2 T1 H4 P4"),
        ("s.tables = [s.tables[2]]", "H2 P2 H3 T3 H4 P4"),
        ("s.tables = []", "H2 P2 H4 P4"),
        ("s.tables[1:] = [new()]", "T1 H2 P2 H4 P4 T9"),  # it could be replacing either
        ("s.tables = copy.deepcopy(s.tables)", "T1 H2 T2 P2 H3 T3 H4 P4"),
        ("s.tables[1][0][0].data = 'T9'", "T1 H2 T9 P2 H3 T3 H4 P4"),
        ("s.tables[1][0][0] = Cell('T9')", "T1 H2 T9 P2 H3 T3 H4 P4"),
        ("s.tables[1][0][0] = 'T9'", "T1 H2 T9 P2 H3 T3 H4 P4"),
        ("s.tables[0].insert(1, ['T9'])", "T1 T9 H2 T2 P2 H3 T3 H4 P4"),
        ("s.tables[0].title = 'H9'", "H9 T1 H2 T2 P2 H3 T3 H4 P4"),
        ("s.tables[2].clear()", "T1 H2 T2 P2 H4 P4"),
        ("s.add_extra_txt(['P8', 'P9'])", "T1 H2 T2 P2 H3 T3 H4 P4 P8 P9"),
    ],
)
def test_edits_show_in_every_format_and_survive_pickling(edit, expected):
    report = small_report()
    exec(edit, {"s": report, "new": new, "Cell": Cell, "copy": copy})
    loaded = pickle.loads(pickle.dumps(report))
    for name in FORMATS:
        text = getattr(report, name)()
        assert re.findall(r"[THP]\d", text) == expected.split()
        assert getattr(loaded, name)() == text


def test_an_edited_table_prints_alone_too():
    table = small_report().tables[0]
    str(table)  # statsmodels would now keep these column widths
    table[1][0].data = "a longer label"
    table.insert(2, ["<b>", 2.5])
    assert len(set(map(len, str(table).splitlines()))) == 1
    assert "<td>&lt;b&gt;</td>" in table.as_html()
    assert pickle.loads(pickle.dumps(table)).as_csv() == "T1,x\na longer label,1\n<b>,2.5"


def test_added_tables_keep_their_number_formats_and_columns(marked_up):
    report = small_report()
    report.tables.append(SimpleTable([[1 / 3, 2.0]], ["a", "b"], ["row"], data_fmts=["%.2f"]))
    report.tables.append(SimpleTable([["alone"]]))
    report.add_table_2cols(marked_up, gleft=[("No. Observations:", None)], gright=[("k", [3])])
    report.add_table_params(marked_up, use_t=False)
    for name in FORMATS:
        text = getattr(pickle.loads(pickle.dumps(report)), name)()
        assert all(part in text for part in ("0.33", "2.00", "alone", "417", "std err"))
        assert "0.333333" not in text
    assert r"\begin{tabular}{llll}" in report.as_latex()


def test_a_frame_among_the_tables_is_refused_with_a_remedy():
    report, frame = small_report(), pd.DataFrame({"a": [1.5]}, ["row"])
    report.tables.append(frame)
    with pytest.raises(TypeError, match="got a DataFrame") as caught:
        report.as_text()
    remedy = str(caught.value).partition("use ")[2].rstrip(".")
    report.tables[-1] = eval(remedy, {"SimpleTable": SimpleTable, "frame": frame})
    assert report.as_csv().endswith(",a\nrow,1.5\n")


def test_additions_to_summary2_show_in_html_and_latex(marked_up):
    summary = marked_up.summary2()
    summary.add_dict({"Site:": "<b>Leeds</b>", "Share:": 0.25, "Odd:": "5%"})
    summary.add_array(np.array([[1.26, np.nan, 3.0]]), float_format="%.1f")
    summary.add_df(pd.DataFrame({"arm_1": ["p & q", None]}, ["hidden", "rows"]), index=False)
    summary.add_text("first\n<i>second</i>")
    root = ElementTree.fromstring(summary.as_html())
    tables = [[[c.text or "" for c in row] for row in table] for table in root.iter("table")]
    assert tables[1] == [["Site:", "<b>Leeds</b>", "Odd:", "5%"], ["Share:", "0.2500", "", ""]]
    assert tables[2] == [["1.3", "nan", "3.0"]]
    assert tables[3][:2] == [["arm_1"], ["p & q"]]
    assert [p.text for p in root.iter("p")][-2:] == ["first", "<i>second</i>"]

    latex = summary.as_latex()
    assert all(part in latex for part in (r"5\%", r"p \& q", r"arm\_1", "1.3 & nan & 3.0"))
    assert re.findall(r"begin{tabular}{(\w+)}", latex)[-3:] == ["llll", "lll", "l"]
    assert "Leeds" in summary.as_text()
