"""Sound data raise no doubt. Any warning fails a test, and each table is checked as well."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ordlr import OrderedLoglinear as M
from tests.input.remedies import subjects, wide
from tests.support import long_frame

GROUPS = [
    [0, 1, 3, 9],
    [0, 10, 99],
    [0, 1, 9],
    [1, 2, 4, 8],
    [1, 2, 3, 4, 8],
    [0, 0.1, 1, 10],
    [-1, 0, 1, 2],
    [-20, 4, 37],
    [1997, 1998, 1999],
    [77, 88, 99],
    [*"ABC"],
    [*"HIJKLM"],
    ["Arm A", "Arm B", "Arm C", "Arm D"],
    ["Drug", "Placebo"],
    ["Control", "Low", "Medium"],
    ["placebo", "low dose", "high dose"],
    ["0", "<1", "1-2", "3-5", ">=6"],
    ["<5000", "5000-15000", ">15000"],
    ["< 15k", "15-25k", "> 25k"],
    ["500 mg", "1 g", "2 g"],
    ["500", "1.000", "2.500"],
    ["6 months", "1 year", "18 months"],
    ["Day 7", "Week 2", "Month 1"],
    ["0", "25", "50", "B12"],
    ["1/100", "1/10", "1"],
    ["monthly", "2 per week", "1 per day"],
    ["11/2019", "12/2019", "01/2020"],
    ["Q4 2019", "Q1 2020", "Q2 2020"],
    ["10 pm", "11 pm", "1 am"],
    ["Nov", "Dec", "Jan"],
    ["T1a", "T1b", "T2", "T3"],
    ["Stage I", "Stage II", "Stage III", "Stage IV"],
    ["first", "second", "third"],
    ["high", "medium", "low"],
]
RESPONSES = [
    [0, 1],
    [-1, 1],
    [-1, 0, 1],
    [-2, -1, 0, 1, 2],
    [-2, -1, 1, 2],
    [-3, -1, 1, 3],
    [*range(11)],
    [*range(1, 10)],
    [1, 3, 5, 7, 9],
    [1, 2, 3, 5, 9],
    [1, 2, 3, 4, 5, 6, 7, 9],
    [0, 1, 2, 3, 8, 9, 10],
    [0, 50, 99],
    ["N", "Y"],
    ["no", "yes"],
    ["alive", "dead"],
    ["-", "+", "++"],
    ["mild", "moderate", "severe"],
    ["absent", "minimal", "moderate", "severe"],
    ["marked", "moderate", "slight", "stationary", "worse"],
    ["better", "same", "worse"],
    ["agree", "disagree"],
    ["negative", "neutral", "positive"],
    ["no", "don't know", "yes"],
    ["disagree", "undecided", "agree"],
    ["not sure", "fairly sure", "very sure"],
    ["no response", "partial response", "complete response"],
    ["declined", "stable", "improved"],
    ["grade 0", "grade 1", "grade 2"],
    ["level 1", "level 2", "level 3"],
    ["no treatment", "drugs", "surgery"],
    ["healthy", "mild", "severe"],
    ["unaffected", "mild", "severe"],
    ["none", "1-50%", "complete"],
    ["same day", "1-6 days", "7+ days"],
]


def cases(n_cases):
    rng = np.random.default_rng(0)
    for k in range(n_cases):
        groups, responses = GROUPS[k % len(GROUPS)], RESPONSES[k % len(RESPONSES)]
        slope = np.outer(np.linspace(-1, 1, len(groups)), np.linspace(-1, 1, len(responses)))
        means = rng.choice([1, 4, 25]) * np.exp(rng.normal() * slope)
        yield rng, groups, responses, 1 + rng.poisson(means)


def assert_counts(model, counts):
    assert_array_equal(model.endog, np.ravel(counts))


def test_clean_tables():
    for _, groups, responses, counts in cases(68):
        table = pd.DataFrame(counts, groups, responses)
        assert_counts(M.from_table(table.rename_axis(index="x", columns="y")), counts)
        assert_counts(M.from_table(table.reset_index(drop=True)), counts)
        events = table.iloc[:, -1]
        assert_counts(M.from_proportions(events, events + 5), np.c_[0 * events + 5, events])


def test_clean_frames():
    for rng, groups, responses, counts in cases(68):
        types = {
            name: pd.CategoricalDtype(labels, True)
            for name, labels in (("x", groups), ("y", responses))
            if isinstance(labels[0], str)
        }
        rows = subjects(counts, groups, responses, ("x", "y")).astype(types)
        size = len(rows)
        rows = rows.assign(
            id=range(size), weight=rng.normal(70, 9, size), site=rng.integers(3, size=size)
        )
        rows["n_visits"] = rng.poisson(2, size)
        assert_counts(M.from_formula("~ C(x) * C(y)", rows), counts)
        name = str(rng.choice(["count", "n", "Freq", "k", "larvae"]))
        cells = rows.groupby(["site", "x", "y"], observed=True).size().reset_index(name=name)
        assert_counts(M.from_formula(f"{name} ~ C(x) * C(y)", cells), counts)


@pytest.mark.parametrize("first", [[10, 20, 30], [0, 1, 2], [0, 25, 100]])
def test_counts_that_happen_to_rise(first):
    counts = wide().assign(none=first, severe=[2, 6, 11]).to_numpy()
    for names in (["none", "mild", "severe"], [*"abc"], [0, 1, 2], ["wenig", "mehr", "viel"]):
        assert_counts(M.from_table(pd.DataFrame(counts, columns=names)), counts)


@pytest.mark.parametrize("names", [["controls", "cases"], ["exposed", "unexposed"], ["N", "Y"]])
def test_two_responses_of_which_one_is_always_larger(names):
    counts = [[40, 10], [38, 15], [41, 20]]
    assert_counts(M.from_table(pd.DataFrame(counts, columns=names)), counts)


def test_small_counts_on_the_left_of_many_sites():
    counts = np.random.default_rng(0).poisson(1.5, (30, 3, 3))
    data = long_frame(counts).rename(columns={"count": "larvae"})
    assert_counts(M.from_formula("larvae ~ C(x) * C(y)", data), counts.sum(axis=0))


def test_rows_already_repeated_by_their_counts():
    counts = np.random.default_rng(0).poisson(5, (3, 3, 3))
    data = long_frame(counts)
    rows = data.loc[data.index.repeat(data["count"])]
    assert_counts(M.from_formula("~ C(x) * C(y)", rows), counts.sum(axis=0))


def test_a_thin_tail_with_a_gap():
    counts = np.array([[30, 12, 4, 1, 0], [20, 15, 7, 1, 1]])
    assert_counts(M.from_table(pd.DataFrame(counts, columns=[0, 1, 2, 3, 9])), counts)


def test_two_strata_of_two_groups():
    rng = np.random.default_rng(0)
    for _ in range(40):
        sizes = rng.integers(30, 60, (2, 1)) + rng.integers(0, 6, (2, 2))
        counts = rng.multinomial(sizes, rng.dirichlet([6] * 3, (2, 2)))
        assert_counts(M.from_table(counts.astype(float)), counts)
