"""What the pictures show, read back from their artists."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection
from numpy.testing import assert_allclose

import ordlr
from tests.support import fit_stroke, fit_table, fit_tanks, run_alone, survey, trial


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def words_of(figure):
    figure.canvas.draw()
    return " ".join(" ".join(text.get_text() for text in figure.findobj(plt.Text)).split())


def test_many_strata_are_pooled_without_a_false_trend():
    # The groups are alike in each stratum, but the second is mostly in the high ones.
    strata = [np.outer([9, 1], [8, 2]), np.outer([1, 9], [2, 8])] * 6
    ax = fit_table(strata).plot_trend().axes[0]
    assert "pooled over 12 strata" in ax.get_title()
    assert_allclose(ax.lines[0].get_ydata(), 0.5)


def test_each_tank_is_a_point():
    events = np.array([1, 2, 0, 4, 5, 3, 9, 7, 8])
    ax = fit_tanks(events, 10, np.repeat([0, 1, 2], 3)).plot_trend().axes[0]
    points = [part.get_offsets() for part in ax.collections if isinstance(part, PathCollection)]
    assert_allclose([np.sort(own[:, 1]) for own in points], np.sort(events.reshape(3, 3)) / 10)


def test_a_continuous_outcome_gets_boxes():
    data = trial(101, n_groups=3)
    ax = ordlr.trend("age ~ x", data).plot_trend().axes[0]
    heights = np.concatenate([line.get_ydata() for line in ax.lines])
    assert all(np.isclose(heights, median).any() for median in data.groupby("x")["age"].median())


def test_pairs_show_who_rose_and_who_fell():
    text = words_of(ordlr.OrderedLoglinear.from_pairs([[20, 12], [3, 15]]).fit().plot_trend())
    assert all(part in text for part in ("rose (12)", "stayed the same (35)", "fell (3)"))


def test_the_grades_darken_in_order():
    bars = fit_stroke().plot_shift().axes[0].containers
    lightness = [np.dot(own[0].get_facecolor()[:3], [0.2126, 0.7152, 0.0722]) for own in bars]
    assert len(lightness) == 7
    assert (np.diff(lightness) < -0.04).all()


def test_bars_by_stratum_have_each_stratums_shares():
    results = fit_stroke()
    lowest = results.plot_shift(by_stratum=True).axes[0].containers[0]
    counts = results.observed.to_numpy()
    assert_allclose([bar.get_width() for bar in lowest], 100 * counts[:, 0] / counts.sum(axis=1))


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda: ordlr.trend("y ~ x", trial()), "Observed"),
        (lambda: ordlr.trend("y ~ x", survey(), weights="w"), "Weighted"),
        (lambda: ordlr.trend("y ~ x + age", trial()), "Adjusted"),
    ],
)
def test_shares_are_called_what_they_are(make, kind):
    results = make()
    for figure in (results.plot_shift(), results.plot_trend()):
        text = words_of(figure)
        assert [name for name in ("Observed", "Weighted", "Adjusted") if name in text] == [kind]


def test_visits_are_not_counted_as_patients():
    data = trial(160).assign(patient=range(160))
    text = words_of(ordlr.trend("y ~ x", pd.concat([data] * 4), cluster="patient").plot_shift())
    n_first = (data["x"] == 0).sum()
    assert f"{4 * n_first} observations in {n_first} clusters" in text


def test_whole_grades_stay_whole_after_a_missing_value():
    data = trial().astype({"y": float})
    data.loc[0, "y"] = np.nan
    legend = ordlr.trend("y ~ x", data, missing="drop").plot_shift().axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["0", "1", "2", "3"]


@pytest.mark.parametrize(
    ("make", "column"),
    [
        (lambda: fit_stroke().effect_sizes("odds_ratio", by_stratum=True), "estimate"),
        (lambda: ordlr.subgroup_table("y ~ x", trial(), "sex"), "estimate"),
        (lambda: ordlr.trend_table("~ x", trial(), ["y", "age"]), "odds_ratio"),
    ],
)
def test_a_forest_plot_has_each_rows_estimate(make, column):
    frame = make()
    ax = ordlr.plot_forest(frame).axes[0]
    squares = next(line for line in ax.lines if line.get_marker() == "s")
    assert_allclose(squares.get_xdata(), frame[column])
    assert ax.get_xscale() == "log"


def test_a_forest_plot_has_room_for_infinite_and_missing_rows():
    tables = [[[20, 0], [15, 5]], [[10, 10], [8, 12]], [[3, 0], [0, 0]]]
    text = words_of(
        ordlr.plot_forest(fit_table(tables).effect_sizes("odds_ratio", by_stratum=True))
    )
    assert "to infinity" in text
    assert "not estimable" in text


def test_a_forest_plot_names_the_frames_that_it_takes():
    with pytest.raises(TypeError, match="effect_sizes, subgroup_table or trend_table"):
        ordlr.plot_forest(trial())


def test_a_notebook_draws_a_plot_once():
    printed = run_alone("""
        import contextlib, io, tempfile, os
        os.environ["IPYTHONDIR"] = tempfile.mkdtemp()
        from IPython.core.interactiveshell import InteractiveShell

        shell = InteractiveShell.instance()
        shell.enable_gui = lambda gui: None
        shell.display_formatter.active_types = ["text/plain", "image/png"]
        shell.user_ns["results"] = fit_table(ULCER)
        shell.run_cell("%matplotlib inline")
        for cell in ("results.plot_trend()", "figure = results.plot_shift()"):
            with contextlib.redirect_stdout(io.StringIO()) as shown:
                shell.run_cell(cell)
            print(shown.getvalue().count("<Figure"))
    """)
    assert printed.split()[-2:] == ["1", "1"]
