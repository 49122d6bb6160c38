"""`report()`, whose text is read back and compared with the methods that it names."""

import html.parser
import pickle
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from numpy.testing import assert_allclose

import ordlr
from tests.support import fit_rates, fit_stroke, fit_table, rough, survey, trial

FIGURE = r"(-?[\d,.]*\d|infinity)"
DESIGNS = {
    "plain": ("y ~ x", {}),
    "strata": ("y ~ x", {"strata": "sex"}),
    "covariates": ("y ~ x + age", {}),
    "clusters": ("y ~ x", {"cluster": "litter"}),
    "weights": ("y ~ x", {"weights": "w"}),
    "decreasing": ("y ~ x", {"direction": "decreasing"}),
}


def random_study(rng):
    size, n_groups = rng.integers(90, 400), rng.integers(2, 5)
    data = trial(size, n_groups, shift=rng.normal(0, 0.4), seed=rng.integers(1000))
    data["y"] = data["y"] // rng.choice([1, 2])
    return data.assign(
        litter=10 * rng.integers(25, size=size) + data["x"], w=rng.uniform(1, 4, size)
    )


def assert_rounds_to(text, value):
    decimals = len(text.partition(".")[2])
    assert float(text.replace(",", "")) == pytest.approx(value, abs=0.5001 * 10.0**-decimals)


def assert_states_pvalue(sentence, pvalue):
    sign, figure = re.search(rf"p (=|<=?|>) {FIGURE}", sentence).groups()
    if sign in "<>":
        assert pvalue < float(figure) if sign == "<" else pvalue > float(figure)
    else:
        assert_rounds_to(figure, pvalue)


def effect_in(report):
    pattern = rf"for x (\d) were {FIGURE} times those for x (\d) \(95% CI {FIGURE} to {FIGURE}\)"
    group, estimate, reference, *limits = re.search(pattern, report.text).groups()
    return f"{group} vs {reference}", [estimate, *limits]


def named_test(results, methods):
    """Run the test that a methods statement names."""
    if "adaptive trend test" in methods:
        return "adaptive", results.test_adaptive(two_sided=True)
    if "maximised over all ordered scores" in methods or "Cochran-Mantel-Haenszel" in methods:
        return "pooled", results.test_pooled(two_sided=True)
    if "Wilcoxon" in methods or "Jonckheere" in methods:
        return "ranks", results.test_ranks(two_sided=True, method="auto", strata="van_elteren")
    if "order test" in methods:
        return "trend", results.test_trend(two_sided=True)
    assert re.search("Cochran-Armitage|linear-by-linear|Mantel's stratified trend test", methods)
    return "scores", results.test_scores(two_sided=True, method="auto")


@rough
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("test", [None, "adaptive", "ranks", "scores"])
def test_the_text_says_what_the_methods_find(design, test):
    rng = np.random.default_rng([len(design), len(str(test))])
    formula, options = DESIGNS[design]
    for _ in range(3):
        data = random_study(rng)
        results, last = ordlr.trend(formula, data, **options), data["x"].max()
        report = results.report(test=test)
        verdict = report.text.partition(").")[0]
        name, found = named_test(results, report.methods)
        assert name == (test or ("pooled" if design == "strata" else "trend"))
        assert_states_pvalue(verdict, found.pvalue)
        assert ("significant" not in verdict) == (found.pvalue <= 0.05)
        assert f"; {len(data)} " in verdict

        effects = results.effect_sizes("odds_ratio", reference=0).drop(columns="std_err")
        label, figures = effect_in(report)
        assert label == f"{last} vs 0"
        for text, value in zip(figures, effects.loc[label], strict=True):
            assert_rounds_to(text, value)
        for cell, row in zip(report.table.iloc[1:-1, -1], effects.to_numpy(), strict=True):
            for text, value in zip(re.findall(FIGURE, cell), row, strict=True):
                assert_rounds_to(text, value)
        assert report.table["n"].iloc[:-1].tolist() == [str(n) for n in np.bincount(data["x"])]

        if re.search("rose|rise|higher", verdict):
            assert float(figures[0]) >= 1
        if re.search("fell|fall|lower", verdict):
            assert float(figures[0]) <= 1
        if start := re.search(r"shown to be (?:above|below) x 0 was x (\d)", report.text):
            assert int(start[1]) == results.step_down(test=name, two_sided=True).lowest_effective

        label, swapped = effect_in(results.report(test=test, reference=last))
        assert label == f"0 vs {last}"
        for text, value in zip(swapped, 1 / effects.iloc[-1].to_numpy()[[0, 2, 1]], strict=True):
            assert_rounds_to(text, value)


def test_the_quartiles_of_a_cohort():
    data = {"quartile": [1, 2, 3, 4], "cases": [18, 30, 37, 69], "n": [112, 121, 104, 105]}
    report = ordlr.trend("cases ~ quartile", data, trials="n").report()
    # Woolf's limits, by hand.
    assert report.table.to_numpy().tolist() == [
        ["1", "112", "18 (16.1)", "reference"],
        ["2", "121", "30 (24.8)", "1.72 (0.90 to 3.30)"],
        ["3", "104", "37 (35.6)", "2.88 (1.51 to 5.49)"],
        ["4", "105", "69 (65.7)", "10.0 (5.25 to 19.1)"],
        ["p for trend", "", "", "< 0.001"],
    ]
    assert "above quartile 1 was quartile 3" in report.text
    assert ordlr.__version__ in report.methods
    assert len(str(report).splitlines()) <= 25


@pytest.mark.parametrize(
    ("event", "words"),
    [("death", "rate of death"), ("dead", "odds of being dead"), ("died", "proportion that died")],
)
def test_an_event_is_named_in_english(event, words):
    data = {"dose": [0, 1], event: [20, 40], "n": 200}
    assert words in ordlr.trend(f"{event} ~ dose", data, trials="n").report().text


def test_a_one_sided_report_tests_the_models_direction():
    rising, falling = (
        fit_rates([40, 20], 200, direction=direction) for direction in ("increasing", "decreasing")
    )
    assert rising.report().text == falling.report().text
    assert_states_pvalue(falling.report(two_sided=False).text, falling.test_trend().pvalue)
    assert "one-sided" in falling.report(two_sided=False).text
    assert "significantly the other way" in rising.report(two_sided=False).text


@pytest.mark.parametrize(
    ("make", "caveat"),
    [
        (lambda: fit_rates([10, 40, 40, 12], 100), "not in one direction.* fell from group 1 to"),
        (lambda: fit_table([[15, 70, 15], [28, 43, 29]]), "not in one direction"),
        (
            lambda: fit_table([[[50, 30, 20], [22, 33, 45]], [[30, 35, 35], [38, 35, 27]]]),
            "differed by stratum .* for interaction",
        ),
        (
            lambda: fit_rates([50, 33, 60, 95], 200),
            "not steady: .* lower for group 1 than for group 0",
        ),
        (fit_stroke, "0.67 for rankin above 0, but 1.20 for rankin above 5"),
    ],
)
def test_a_caveat_that_changes_the_conclusion_is_in_the_paragraph(make, caveat):
    assert re.search(caveat, make().report().text)


def test_a_continuous_outcome_has_quartiles_and_a_shift():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"dose": np.repeat([0, 5], 41), "alt": rng.lognormal(3, 1, 82)})
    table = ordlr.trend("alt ~ dose", data).report().table
    first, second = data["alt"].to_numpy().reshape(2, -1)
    shown = re.findall(FIGURE, table["alt, median (quartiles)"][0])
    for text, value in zip(shown, np.quantile(first, [0.5, 0.25, 0.75]), strict=True):
        assert_rounds_to(text, value)
    shift = table["shift (95% CI)"][1].split()[0]
    assert_rounds_to(shift, np.median(np.subtract.outer(second, first)))


def test_covariates_leave_the_counts_as_observed_beside_the_crude_effect():
    data = trial(400, confounding=1.0)
    adjusted, crude = (ordlr.trend(f, data).report().table for f in ("y ~ x + age", "y ~ x"))
    assert adjusted.iloc[:2, :-1].to_numpy().tolist() == crude.iloc[:2].to_numpy().tolist()
    assert list(adjusted)[-2:] == ["crude odds ratio (95% CI)", "adjusted odds ratio (95% CI)"]


def test_a_survey_has_the_subjects_seen_beside_weighted_percentages():
    data = survey()
    report = ordlr.trend("y ~ x", data, weights="w", cluster="psu", design_strata="region").report()
    first = data[data["x"] == 0]
    n_seen, percentage = re.findall(FIGURE, report.table["y 2, n (weighted %)"][0])
    assert int(n_seen) == (first["y"] == 2).sum()
    assert_rounds_to(percentage, 100 * np.average(first["y"] == 2, weights=first["w"]))
    assert report.table["clusters"][0] == "24"


def test_pairs_show_how_many_changed():
    square = [[5, 3, 0, 0], [4, 13, 3, 1], [0, 11, 17, 6], [0, 4, 8, 5]]
    report = ordlr.OrderedLoglinear.from_pairs(square).fit().report()
    assert "13 rose, 40 stayed the same and 27 fell" in report.text
    assert "excludes 1 although the test is not significant" in report.text


def test_the_methods_count_those_who_were_left_out():
    data = trial().astype({"y": float})
    data.loc[:6, "y"] = np.nan
    methods = ordlr.trend("y ~ x", data, missing="drop", exclude={"y": [3]}).report().methods
    assert "leaves out 7 observations with missing values." in methods
    assert f"leaves out {(data['y'] == 3).sum()} observations with y in" in methods


def test_tanks_and_occasions_are_named_from_their_columns():
    tanks = {"dose": np.arange(12) // 4, "tank_id": range(12), "n_dead": np.arange(12), "fish": 20}
    text = ordlr.trend("n_dead ~ dose", tanks, trials="fish", cluster="tank_id").report().text
    assert re.match(r"The proportion dead rose with dose .* in 12 tanks\)", text)
    visits = pd.DataFrame({"pain_before": trial()["y"], "pain_after": trial(seed=1)["y"] // 2})
    text = ordlr.OrderedLoglinear.from_pairs(visits, list(visits)).fit().report().text
    assert text.startswith("The level of pain tended to be lower after than before")


def test_the_reference_does_not_change_the_verdict():
    results = fit_rates([10, 50, 52, 48], 100)
    assert {results.report(reference=k).text.split("(")[0] for k in range(4)} == {
        "The rate of event rose with group "
    }


@pytest.mark.parametrize(
    ("events", "shape", "words"),
    [
        ([30, 60, 31, 32], "control", "was highest for group 1 .* for group 1 were 3.50 times"),
        ([60, 30, 10, 55], "umbrella", "was lowest for group 2 .* for group 2 were 0.074 times"),
    ],
)
def test_under_a_shape_it_names_the_group_that_stands_out(events, shape, words):
    assert re.search(words, fit_rates(events, 100, shape=shape).report().text)


def test_numbers_in_falling_order_keep_their_meaning():
    data, backward = ordlr.datasets.load_stroke(), {"rankin": list(range(6, -1, -1))}
    text = ordlr.trend("rankin ~ treatment", data, count="count", levels=backward).report().text
    assert re.search("lower for the Alteplase .* odds of lower rankin .* rankin below 6", text)
    data = {"dose": [0, 1, 2], "death": [10, 20, 40], "n": 100}
    text = ordlr.trend("death ~ dose", data, trials="n", levels={"dose": [2, 1, 0]}).report().text
    assert "fell with decreasing dose" in text


def test_simpsons_paradox_is_explained():
    report = fit_table([[[80, 120], [4, 36]], [[38, 2], [150, 50]]]).report()
    assert "point the other way only because" in report.text
    assert list(report.table)[-1] == "stratified odds ratio (95% CI)"


def test_units_follow_their_figures():
    data = pd.DataFrame({"dose (mg/kg)": np.arange(60) % 3, "ALT (U/L)": np.arange(60) ** 0.5})
    text = ordlr.trend("Q('ALT (U/L)') ~ Q('dose (mg/kg)')", data).report().text
    assert re.search(r"in ALT from dose 0 mg/kg to dose 2 mg/kg was [\d.]+ U/L \(95", text)


def test_covariates_are_named_without_the_formulas_syntax():
    data = trial().rename(columns={"age": "age (y)", "sex": "sex at birth"})
    report = ordlr.trend("y ~ x + C(Q('sex at birth')) + Q('age (y)')", data).report()
    assert "adjusted for sex at birth and age (y) (two-sided" in report.text
    assert "Q(" not in report.methods


def test_paired_events_keep_their_name():
    ill = trial()["y"]
    visits = pd.DataFrame({"cough at baseline": ill > 0, "cough at week 12": ill > 1})
    text = ordlr.OrderedLoglinear.from_pairs(visits, list(visits)).fit().report().text
    assert text.startswith("The rate of cough was lower at week 12 than at baseline")


def test_a_study_with_no_events_still_has_its_table():
    results = fit_rates([0, 0], 50)
    assert "no trend could be tested" in results.report().text
    assert results.report().table.iloc[1, 2:].tolist() == ["0 (0.0)", "not estimable"]


@pytest.mark.parametrize(
    "options", [{"test": "anova"}, {"measure": "mean"}, {"reference": "E"}, {"alpha": 5}]
)
def test_a_wrong_argument_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit_rates([10, 20], 50).report(**options)


LABELS = ["<b>5</b>", "50% & $x$", "a|b *c* _d_", "=A1", r"\input{x}"]


@pytest.fixture(scope="module")
def awkward():
    data = {"dose": LABELS, "ill": [5, 10, 15, 20, 25], "n": 50}
    return ordlr.trend("ill ~ dose", data, trials="n", levels={"dose": LABELS}).report()


def texts_of(markup):
    found = []
    parser = html.parser.HTMLParser()
    parser.handle_data = lambda text: found.append(text.strip())
    parser.feed(markup)
    return found


def test_labels_stay_text_in_html_and_markdown(awkward):
    rendered = MarkdownIt().enable("table").render(awkward.as_markdown())
    for markup in (awkward.as_html(), rendered):
        assert {*LABELS, awkward.text} <= set(texts_of(markup))


def test_labels_stay_text_in_latex(awkward):
    latex = awkward.as_latex()
    assert r"\input" not in latex
    assert not re.search(r"(?<!\\)[%$_<]", latex)


def test_labels_stay_text_in_excel_as_the_manual_writes_it(awkward, tmp_path):
    options = {"options": {"strings_to_formulas": False}}
    path = tmp_path / "table.xlsx"
    awkward.table.to_excel(path, index=False, engine="xlsxwriter", engine_kwargs=options)
    with zipfile.ZipFile(path) as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
        assert set(LABELS) <= set(texts_of(book.read("xl/sharedStrings.xml").decode()))


def test_saved_results_give_the_same_report():
    results = ordlr.trend("y ~ x + age", trial().assign(c=np.arange(300) // 5), cluster="c")
    again = pickle.loads(pickle.dumps(results))
    assert str(again.report()) == str(results.report())
    assert_allclose(again.effect_sizes(reference=1), results.effect_sizes(reference=1))
