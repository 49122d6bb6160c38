"""Levels in the wrong order or with no rank: a warning, whose remedy gives the right table."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

from ordlr import InputWarning
from ordlr import OrderedLoglinear as M
from tests.input.remedies import COUNTS, GRADES, assert_reads, keywords, refused, subjects, warned
from tests.support import prose

MISSORTED = [
    ["5 mg", "10 mg", "20 mg"],
    ["5 mg", "10 mg"],
    ["<40", "40-64", "65+"],
    ["under 18", "18 to 64", "65 and over"],
    ["L", "M", "H"],
    ["low", "high"],
    ["Low dose", "Medium dose", "High dose"],
    ["Placebo", "2.5mg", "10mg"],
    ["500 µg", "2 mg", "1 g"],
    ["0,5 %", "2 %", "10 %"],
    ["2 weeks", "6 months", "1 year"],
    ["week 2", "week 8", "week 12"],
    ["< $15k", "$15-25k", "$100k+"],
    ["500", "1,000", "2,000"],
    ["-10", "-5", "-1", "5"],
    ["(0, 5]", "(5, 10]", "(10, 100]"],
    ["0", "<1", "1-2", "≥3"],
    ["1:20", "1:80", "1:160"],
    ["1. none", "2. some", "10. worst"],
    ["V", "VIII", "IX"],
    ["none", "mild", "moderate", "severe"],
    ["never", "rarely", "sometimes", "often", "always"],
    ["poor", "fair", "good", "very good", "excellent"],
    ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"],
    ["Jan", "Feb", "Mar", "Apr"],
    [b"low", b"mid", b"high"],
]


def trend(n_groups):
    events = 3 + 4 * np.arange(n_groups)
    return np.column_stack([40 - events, events])


@pytest.mark.parametrize("labels", MISSORTED, ids=lambda labels: ascii(labels[0]))
def test_levels_sorted_as_text(labels):
    counts = trend(len(labels))
    events = pd.Series(counts[:, 1], labels).sort_index()
    model, message = warned(M.from_proportions, events, 40)
    assert list(model.fit().observed.index) == sorted(labels)
    assert_reads(M.from_proportions(events, 40, **keywords(message)), counts)

    rows = subjects(counts, labels, [0, 1])
    table = pd.crosstab(rows["grade"], rows["dose"])
    assert_reads(M.from_table(table, **keywords(warned(M.from_table, table)[1])), counts.T)


@pytest.mark.parametrize("labels", MISSORTED[:6], ids=lambda labels: labels[0])
def test_the_error_for_text_lists_familiar_levels_in_order(labels):
    counts = trend(len(labels))
    rows = subjects(counts, labels, [0, 1])
    remedy = keywords(refused(M.from_formula, "~ dose * grade", rows))
    assert_reads(M.from_formula("~ dose * grade", rows, **remedy), counts)


def test_a_categorical_ordered_by_the_alphabet():
    rows = subjects(COUNTS, ["5 mg", "10 mg", "20 mg"], [0, 1, 2])
    rows["dose"] = pd.Categorical(rows["dose"], ordered=True)
    remedy = keywords(warned(M.from_formula, "~ dose * C(grade)", rows)[1])
    assert_reads(M.from_formula("~ dose * C(grade)", rows, **remedy), COUNTS)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0, 25, 100]),
        pd.Index(["low", "mid", "high"]),
        pd.interval_range(0, 3),
        pd.CategoricalIndex(["x", "p", "k"], ["x", "p", "k"], ordered=True),
    ],
)
def test_levels_in_order_of_appearance(index):
    table = pd.DataFrame(COUNTS, index).iloc[[1, 0, 2]]
    assert_reads(M.from_table(table, **keywords(warned(M.from_table, table)[1])), COUNTS)


def test_unfamiliar_words_that_crosstab_has_sorted():
    rows = subjects(COUNTS, ["wenig", "etwas", "viel"], [0, 1, 2])
    table = pd.crosstab(rows["dose"], rows["grade"])
    message = warned(M.from_table, table)[1]
    assert "Rearrange" in message
    assert_reads(M.from_table(table, **keywords(message)), COUNTS[[1, 2, 0]])


def test_groups_under_strata_are_checked():
    part = pd.DataFrame(COUNTS, ["L", "M", "H"]).sort_index()
    table = pd.concat({"f": part, "m": part})
    assert_reads(M.from_table(table, **keywords(warned(M.from_table, table)[1])), [COUNTS] * 2)


def test_a_saved_model_keeps_its_note_and_does_not_warn_again():
    model, _ = warned(M.from_table, pd.DataFrame(COUNTS, ["H", "L", "M"]))
    assert "levels={'group': ['L', 'M', 'H']}" in prose(
        pickle.loads(pickle.dumps(model)).fit().summary()
    )


NON_ANSWERS = [
    (["disagree", "neutral", "agree"], ["don't know"]),
    (["poor", "fair", "good"], ["Don\u2019t know", "Refused"]),
    (GRADES, ["Not evaluable"]),
    (GRADES, ["N/A"]),
    (["1. no", "2. some", "3. much"], ["8. DK"]),
    ([1, 2, 3], [9]),
    ([1, 2, 3], [8, 9]),
    ([1, 2, 3], [7, 9]),
    ([0, 1, 2], [99]),
    ([1.0, 2.0, 3.0], [98.0, 99.0]),
    ([0, 10, 50], [9999]),
    ([1, 2, 3], [-1]),
    ([0, 1, 2], [-1]),
    ([1, 2, 3], [-9, -8]),
    ([-1, 0, 1], [-99]),
]


@pytest.mark.parametrize(("answers", "others"), NON_ANSWERS, ids=ascii)
def test_non_answers(answers, others):
    counts = np.column_stack([COUNTS, *[[9, 4, 1]] * len(others)])
    rows = subjects(counts, [0, 25, 100], answers + others)
    if isinstance(answers[0], str):
        rows["grade"] = pd.Categorical(rows["grade"], answers + others, ordered=True)
    formula = "~ C(dose) * C(grade)"
    model, message = warned(M.from_formula, formula, rows)
    assert model.fit().nobs == M.from_table(counts).fit().nobs
    mended = M.from_formula(formula, rows, **keywords(message))
    assert_reads(mended, COUNTS)
    assert f"Excluded {14 * len(others)} observation" in prose(mended.fit().summary())
    table = pd.crosstab(rows["dose"], rows["grade"])
    assert_reads(M.from_table(table, **keywords(warned(M.from_table, table)[1])), COUNTS)
    assert_reads(M.from_formula(formula, rows, levels={"grade": answers + others}), counts)


@pytest.mark.parametrize("labels", [[1, 2, 3, 9], ["1", "2", "3", "99"], [*"ABC", "Unknown"]])
def test_a_non_answer_among_the_groups(labels):
    events = pd.Series(trend(4)[:, 1], labels)
    remedy = keywords(warned(M.from_proportions, events, 40)[1])
    assert_reads(M.from_proportions(events, 40, **remedy), trend(3))


def test_a_non_answer_in_a_stata_file():
    labels = ["disagree", "neutral", "agree", "don't know"]
    rows, file = subjects(np.c_[COUNTS, [9, 4, 1]], [0, 1, 2], [1, 2, 3, 8]), io.BytesIO()
    rows.to_stata(file, value_labels={"grade": dict(zip([1, 2, 3, 8], labels, strict=True))})
    data = pd.read_stata(io.BytesIO(file.getvalue()))
    remedy = keywords(warned(M.from_formula, "~ C(dose) * grade", data)[1])
    assert_reads(M.from_formula("~ C(dose) * grade", data, **remedy), COUNTS)


@pytest.mark.parametrize("options", [{}, {"levels": {"grade": GRADES}}])
def test_errors_about_levels_offer_to_exclude_a_non_answer(options):
    rows = subjects(np.c_[COUNTS, [9, 4, 1], [1, 1, 1]], [0, 1, 2], [*GRADES, "refused", "DK"])
    remedy = keywords(refused(M.from_formula, "~ C(dose) * grade", rows, **options))
    assert_reads(M.from_formula("~ C(dose) * grade", rows, **options | remedy), COUNTS)


@pytest.mark.parametrize("label", ["None", "NA", "null"])
def test_a_label_that_read_csv_took_for_missing(label):
    levels = {"grade": [label, "Mild", "Severe"]}
    text = subjects(COUNTS, [0, 1, 2], levels["grade"]).to_csv(index=False) + ",Mild\n"
    lossy, formula = pd.read_csv(io.StringIO(text)), "~ C(dose) * grade"
    model, warning = warned(M.from_formula, formula, lossy, levels=levels, missing="drop")
    assert_reads(model, COUNTS * [0, 1, 1])
    error = refused(M.from_formula, formula, lossy.iloc[:-1], levels=levels)
    assert "missing='drop'" not in error
    crosstab = pd.crosstab(lossy["dose"], lossy["grade"])
    for message in (warning, error, warned(M.from_table, crosstab, levels=levels)[1]):
        assert repr(label) in message
        remedy = message[message.index("keep_default_na") : message.rindex("]") + 1]
        data = pd.read_csv(io.StringIO(text), **eval(f"dict({remedy})"))
        assert_reads(M.from_formula(formula, data, levels=levels, missing="drop"), COUNTS)


def test_the_remedies_give_the_p_value_of_the_table_that_was_meant():
    events = pd.Series([3, 8, 15], ["5 mg", "10 mg", "20 mg"]).sort_index()
    model, message = warned(M.from_proportions, events, 40)
    mended, meant = (
        M.from_proportions(events, 40, **keywords(message)),
        M.from_proportions([3, 8, 15], 40),
    )
    wrong, right, expected = (m.fit().test_homogeneity().pvalue for m in (model, mended, meant))
    assert right == expected < 0.01 < wrong


def test_the_summary_repeats_each_warning_and_stays_short():
    table = pd.DataFrame(np.c_[COUNTS, [9, 4, 1]], ["H", "L", "M"], [*GRADES, "don't know"])
    with pytest.warns(InputWarning) as record:
        summary = M.from_table(table).fit().summary()
    assert [str(warning.message) in prose(summary) for warning in record] == [True, True]
    assert len(str(summary).splitlines()) <= 65


def test_the_remedy_for_an_order_does_not_rank_a_non_answer():
    rows = subjects(np.c_[COUNTS, [9, 4, 1]], range(3), [*GRADES, "refused"])
    table = pd.crosstab(rows["dose"], rows["grade"])
    with pytest.warns(InputWarning) as record:
        M.from_table(table)
    assert_reads(M.from_table(table, **keywords(str(record[0].message))), COUNTS)
