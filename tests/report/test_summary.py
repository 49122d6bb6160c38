"""The report, in its four formats, and the plots."""

import csv
import io
import re
import sys
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

import ordlr
from tests.support import (
    ORDERS,
    SPARSE,
    ULCER,
    fit_dataset,
    fit_rates,
    fit_stroke,
    fit_table,
    prose,
    random_tables,
    rough,
)

AWKWARD = pd.DataFrame(
    ULCER,
    pd.Index(["<5", "a & b", "[1, 2)", "$x_1$ <b>"], name="dose_#1"),
    pd.Index(["50%", "~{^}", "c\\d $"], name="<i>y</i>"),
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_ulcer_report_reads_top_to_bottom():
    summary = fit_dataset("ulcer").summary()
    assert isinstance(summary, Summary)
    in_order = [
        "A < B < C < D",
        "None < Slight < Moderate",
        "later groups tend to have larger responses",
        "Homogeneity is rejected at the 5% level: one-sided p = 0.0188, two-sided p = 0.0375",
        "probability of superiority is 0.548",  # from SciPy's Somers' D, 0.095773
        "lowest group with an effect is D",
        "consistent with the order",
        "phi-divergence",
        "8.5262 0.0188",
        "Local odds ratios",
        "Sverdrup's contrasts",
        "C and D vs A and B: above None 0.133 -0.038 0.305 0.2697 0.0286",
    ]
    assert re.search(".*".join(map(re.escape, in_order)), prose(summary))
    assert "Notes" not in str(summary)


@pytest.mark.parametrize("order", ORDERS)
def test_an_analysis_prints_nothing_and_fits_the_page(order, capfd):
    for table in random_tables(0, 12, largest=4):
        lines = str(fit_table(table, order).summary()).splitlines()
        assert len(lines) <= 65
        assert max(map(len, lines)) <= 80
    assert capfd.readouterr() == ("", "")


def test_long_labels_stay_within_eighty_columns():
    labels = [f"a rather long description of level number {k}" for k in range(4)]
    results = fit_table(pd.DataFrame(ULCER, labels, labels[:3]))
    for summary in (results.summary(), results.contrasts("log_odds_ratios").summary()):
        assert max(map(len, str(summary).splitlines())) <= 80


def test_an_order_that_does_not_fit_is_said_plainly():
    text = prose(fit_table([[60, 20, 20], [10, 10, 80], [45, 25, 30]]).summary())
    assert "Homogeneity is rejected" in text
    assert "The order does not fit" in text
    assert "Rejecting homogeneity is no evidence that the order holds" in text
    assert "The order is in doubt" in prose(fit_dataset("mobility", "hazard_rate").summary())


def test_direction_and_level_are_in_words():
    text = prose(fit_table(ULCER[::-1], direction="decreasing").summary(alpha=0.01))
    assert "later groups tend to have smaller responses" in text
    assert "not rejected at the 1% level" in text
    assert "simultaneous 99% two-sided intervals" in text


@pytest.mark.parametrize(
    ("table", "method"),
    [([[3, 1, 1], [1, 2, 1], [1, 1, 3]], "exact"), (np.eye(4) * 2 + 4, "permutation")],
)
def test_small_counts_bring_a_small_sample_pvalue(table, method):
    results = fit_table(table)
    assert f"{method} p = {results.test_trend().pvalue:.4f}" in prose(results.summary())


@pytest.mark.parametrize(
    ("size", "order", "method"),
    [
        (20, "likelihood_ratio", "simulated"),
        (50, "likelihood_ratio", "upper bound"),
        (50, "stochastic", "upper bound"),
    ],
)
@rough
def test_large_tables_say_what_is_simulated_or_bounded(size, order, method):
    results = fit_table(np.random.default_rng(0).poisson(3, (size, size)), order)
    assert "null_law" not in vars(results._fit)  # fit() computes no weights
    summary = results.summary()
    assert len(str(summary).splitlines()) <= 65
    assert "too large for the order test" in prose(summary) or "is continuous" in prose(summary)
    assert f"the {size} levels of group into 5" in prose(summary)
    assert results.null_distribution.method == method
    assert method in results.test_homogeneity().note
    assert np.isnan(results.critical_values()["local"]) == (method == "upper bound")
    assert "T_pvalue_se" in results.divergence_tests()
    if method == "upper bound":
        fit_test, loosest = (
            results.test_goodness_of_fit(reference=r) for r in ("null", "least_favorable")
        )
        assert fit_test.pvalue == loosest.pvalue


def test_labels_stay_text_in_html():
    summary = fit_table(AWKWARD).summary()
    assert summary._repr_html_() == summary.as_html()
    root = ElementTree.fromstring(summary.as_html())
    assert {*AWKWARD.index, *AWKWARD.columns} <= {cell.text for cell in root.iter("th")}
    assert not {"b", "i"} & {element.tag for element in root.iter()}


def test_labels_stay_text_in_latex():
    summary = fit_table(AWKWARD).summary()
    summary.add_extra_txt(["100% sure"])
    latex = summary.as_latex()
    for escaped in (
        r"\textless{}5",
        r"a \& b",
        r"50\%",
        r"{[}1, 2)",
        r"c\textbackslash{}d \$",
        r"100\% sure",
    ):
        assert escaped in latex
    assert not re.search(r"(?<!\\)[%$#_]|[<>~^]", latex)


def test_labels_stay_text_in_csv():
    rows = list(csv.reader(io.StringIO(fit_table(AWKWARD).summary().as_csv())))
    assert ["dose_#1", *AWKWARD.columns] in rows


def test_the_fit_plot_draws_both_distributions():
    results = fit_table([ULCER, SPARSE])
    figure, ax = plt.subplots()
    assert results.plot_fit(ax) is figure
    widths = np.reshape([bar.get_width() for bar in ax.patches], (2, 3, 8))
    assert_allclose(widths[0].T, results.observed.div(results.observed.sum(axis=1), axis=0))
    assert_allclose(widths[1].T, results.probabilities)


def test_the_divergence_plot_draws_the_pvalues():
    results = fit_table(ULCER)
    line = results.plot_divergence().axes[0].lines[0]
    assert_allclose(line.get_ydata(), results.divergence_tests(line.get_xdata())["T_pvalue"])


def test_the_forest_plot_draws_the_intervals():
    found = fit_table(ULCER).contrasts()
    segments = np.array(found.plot().axes[0].collections[0].get_segments())
    assert_allclose(segments[:, :, 0], found.summary_frame()[["ci_lower", "ci_upper"]])


def test_the_comparison_plot_draws_size_and_power():
    comparison = ordlr.compare_tests([[0.7, 0.3], [0.3, 0.7]], 10)
    for ax, column in zip(ordlr.plot_comparison(comparison).axes, ("size", "power"), strict=True):
        curves = {line.get_label(): line.get_ydata() for line in ax.lines}
        assert_allclose(curves["T"], comparison.loc[comparison["statistic"] == "T", column])


@pytest.mark.parametrize("table", [AWKWARD, SPARSE, 5 * np.eye(2)])
def test_awkward_labels_and_undefined_figures_can_be_drawn(table):
    results = fit_table(table)
    forest = results.contrasts("log_odds_ratios", one_sided=True).plot()
    for figure in (results.plot_fit(), results.plot_divergence(), forest):
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=40)
        assert image.getvalue().startswith(b"\x89PNG")


def test_plots_without_matplotlib_say_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fit_table(ULCER).plot_fit()


def test_labels_stay_text_in_the_table_of_parameters():
    summary = fit_table(AWKWARD.rename(index={"a & b": "10 \N{GREEK SMALL LETTER MU}g"})).summary2()
    assert "b" not in {element.tag for element in ElementTree.fromstring(summary.as_html()).iter()}
    assert r"10 \ensuremath{\mu}g" in summary.as_latex()


def test_a_wide_table_is_still_printed():
    likert = [
        "Strongly disagree",
        "Disagree",
        "Neither agree nor disagree",
        "Agree",
        "Strongly agree",
    ]
    table = pd.DataFrame([[120, 110, 100, 90, 80], [80, 90, 100, 110, 120]], columns=likert)
    assert "120 (24.0%) 110 (22.0%)" in prose(fit_table(table).summary())


@rough
def test_small_counts_alone_do_not_condemn_the_order():
    tables = np.random.default_rng(0).multinomial([5] * 4, [1 / 3] * 3, (60, 4))
    fits = [fit_table(table, "hazard_rate") for table in tables]
    rejected = [results for results in fits if results.test_goodness_of_fit().pvalue <= 0.05]
    assert "can reject too often" in rejected[0].test_goodness_of_fit().note
    assert not all("does not fit" in prose(results.summary()) for results in rejected)
    assert "The order does not fit" in prose(fit_table([[0, 0, 5], [0, 4, 0], [6, 0, 0]]).summary())


def test_the_wrong_direction_is_pointed_out():
    assert "no increasing shift at all" in prose(fit_table([[11, 7], [27, 15], [53, 13]]).summary())


def test_long_labels_are_numbered_with_a_key():
    table = pd.DataFrame(ULCER, columns=["Very dissatisfied", "Neutral", "Very satisfied"])
    text = prose(fit_table(table).summary())
    assert "Very dissatisfied (r1) < Neutral (r2)" in text
    assert "2 and 3 vs 0 and 1: above r1 0.133" in text


def test_the_stroke_report_leads_with_what_a_paper_quotes():
    summary = fit_stroke().summary()
    opening = " ".join(" ".join(str(summary).splitlines()[:20]).split())
    assert "superiority is 0.527 (95% interval 0.509 to 0.546)" in opening  # recomputed
    assert "one-sided p = 9.0e-06 (statistic 24.0713)" in opening
    assert "Sverdrup's contrasts, pooled" in prose(summary)
    assert len(str(summary).splitlines()) <= 80


def test_small_counts_are_judged_by_exact_contrasts():
    results = fit_rates([4, 9], 13)
    assert results.contrasts().summary_frame()["significant"].item()
    text = prose(results.summary())
    assert "Exact contrasts" in text
    assert "0 two-sided, 0 one-sided" in text


def test_binary_data_read_naturally():
    text = prose(fit_rates([10, 14, 20, 30], 60).summary())
    assert "a higher rate of event = yes" in text
    assert "group 1 to 3 vs 0" in text
    assert "above no" not in text


def test_strata_with_many_notes_stay_within_eighty_lines():
    for seed in range(4):
        table = np.random.default_rng(seed).poisson(0.8, (2, 4, 3))
        assert len(str(fit_table(table, "stochastic").summary()).splitlines()) <= 80


def test_headline_figures_stack():
    results = fit_dataset("ulcer")
    frame = pd.concat([results.summary_frame(), fit_stroke().summary_frame()])
    assert list(frame.index) == ["side_effects", "rankin"]
    row, odds = frame.iloc[0], results.effect_sizes("win_odds").loc["overall"]
    assert (row["pvalue"], row["pvalue_two_sided"]) == (
        results.test_trend().pvalue,
        results.test_trend(two_sided=True).pvalue,
    )
    assert (row["win_odds"], row["win_odds_lower"]) == (odds["estimate"], odds["ci_lower"])


def test_a_notebook_shows_the_summary():
    results = fit_dataset("ulcer")
    assert results._repr_html_() == results.summary().as_html()
    assert "n = 417" in repr(results)


def test_the_trend_plot_draws_the_bands():
    results = fit_table(ULCER)
    ax, bands = results.plot_trend().axes[0], results.probability_bands().xs(0, level=1)
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 1], bands[["lower", "upper"]])
    assert_allclose([line.get_ydata() for line in ax.lines[:2]], bands[["fitted", "observed"]].T)


@pytest.mark.parametrize("plot", ["plot_fit", "plot_trend"])
def test_a_label_that_starts_with_an_underscore_is_in_the_legend(plot):
    results = fit_table(pd.DataFrame(ULCER, columns=["_1", "_2", "_3"]))
    figure = getattr(results, plot)()
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()][:2] == ["_1", "_2"]
    plt.close(figure)
