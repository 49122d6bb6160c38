"""The findings agree with each other, or say why they do not."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ordlr import ApproximationWarning
from tests.support import (
    CENTRES,
    ULCER,
    fit_dataset,
    fit_rates,
    fit_stroke,
    fit_table,
    out_of_order,
    prose,
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def findings(results):
    text = str(results.summary()).split("Findings\n")[1].split("\n\n")[0]
    return " ".join(text.split()[1:])


def test_with_strata_the_pooled_test_leads():
    results = fit_table(CENTRES)
    text = findings(results)
    assert re.match("Homogeneity is rejected [^.]* pooled test[^.]* p = 0.0018", text)
    frame = results.summary_frame()
    assert list(frame)[-2:] == ["pooled_pvalue", "pooled_two_sided_pvalue"]
    expected = [results.test_pooled(two_sided=flag).pvalue for flag in (False, True)]
    assert frame.iloc[0, -2:].tolist() == expected
    assert fit_table(ULCER).summary_frame().iloc[0, -2:].isna().all()


def test_the_step_down_follows_the_pooled_test():
    # In any one stratum the trend is too weak to find.
    results = fit_table([[[13, 7], [13, 7], [10, 10], [10, 10]]] * 6)
    assert results.step_down().lowest_effective != 2
    assert "The lowest group with an effect is 2, by one-sided tests." in findings(results)


def test_a_stratified_report_shows_the_table_over_all_strata():
    assert "Placebo 271 366 229 252 329 157 216" in prose(fit_stroke().summary())
    assert "90 (45%) 65 (32%) 45 (22%)" in prose(fit_table(CENTRES).summary())


def test_the_stroke_report_shows_that_the_cuts_differ():
    pattern = r"Alteplase vs Placebo, are 0\.67, .* 1\.20\. .* does not serve every cut"
    assert re.search(pattern, findings(fit_stroke()))  # the inverses of 1.49 and 0.83


def test_one_stratum_that_differs_is_no_common_trend():
    text = findings(fit_table([[[40, 10], [25, 25]]] + [[[25, 25], [30, 20]]] * 5))
    assert "Homogeneity is not rejected" in text
    assert "no common trend is found, but the strata may differ: most of all stratum 0" in text
    assert "consistent" not in text


def test_data_that_run_the_other_way_are_said_to_first():
    assert findings(fit_table([[20, 30, 50], [45, 30, 25]])).startswith(
        "The data run the other way: on the whole the responses are lower in the later groups "
        "(two-sided p = 6.0e-05)"
    )
    assert "are higher" in findings(fit_table(ULCER, direction="decreasing")).split(".")[0]


def test_significance_in_both_directions_is_a_difference_in_spread():
    assert "the groups differ in spread" in findings(fit_table([[15, 70, 15], [28, 43, 29]]))


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_a_dose_that_does_not_exceed_the_control_is_not_effective(direction):
    events, sizes = np.array([9, 15, 14, 31]), np.array([25, 100, 100, 100])
    events = events if direction == "increasing" else sizes - events
    results = fit_rates(events, sizes, direction=direction)
    steps = results.step_down()
    assert steps.summary_frame()["significant"].iloc[0]
    assert steps.lowest_effective is None
    assert all("does not exceed the first" in text for text in (findings(results), prose(steps)))


@out_of_order
def test_a_downturn_at_the_top_does_not_hide_the_doses_that_act():
    assert fit_rates([5, 30, 30, 4], 50).step_down().lowest_effective == 1


def test_an_estimated_peak_qualifies_the_effect_in_its_sentence():
    assert ", at the estimated peak" in findings(fit_table(ULCER, shape="umbrella"))


@pytest.mark.parametrize("name", ["ranks", "scores", "trend", "pooled"])
def test_a_two_sided_hypothesis_reads_as_english(name):
    test = getattr(fit_table(ULCER), f"test_{name}")
    one_sided, two_sided = (str(test(two_sided=flag)).splitlines()[2] for flag in (False, True))
    assert two_sided == f"{one_sided}, or the reverse (either direction)"


@pytest.mark.parametrize("seed", range(4))
def test_no_two_findings_contradict_each_other_without_a_reason(seed):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        n_strata, n_groups, n_responses = rng.choice([1, 1, 3]), *rng.integers(2, 5, 2)
        shape = (n_strata, n_groups, n_responses)
        table = 6 + rng.poisson(
            14 * np.exp(rng.normal(0, 0.45, shape[1:]) + rng.normal(0, 0.3, shape))
        )
        results = fit_table(table if n_strata > 1 else table[0])
        text, effects = findings(results), results.effect_sizes()
        is_rejected, effect = "Homogeneity is rejected" in text, effects.iloc[-1]
        test = results.test_pooled if n_strata > 1 else results.test_trend
        assert is_rejected == (test().pvalue <= 0.05)
        assert bool(re.match("The data (run|lean) the other way", text)) == (
            effect["estimate"] < 0.5
        )
        if effect["estimate"] < 0.5:
            assert "consistent with" not in text
            assert not is_rejected or "no plain trend" in text
        if not is_rejected and test(two_sided=True).pvalue <= 0.05:
            assert "the other way" in text
        if test(two_sided=True).pvalue > 0.05 and effect["ci_lower"] > 0.5:
            assert "can find what the two-sided test misses" in text or "borderline" in text
        if named := re.search(r"lowest group with an effect is (\d)", text):
            assert is_rejected
            assert effects.loc[f"{named[1]} vs 0", "estimate"] > 0.5
        elif is_rejected and n_groups > 2:
            assert "does not exceed the first" in text


@out_of_order
def test_a_return_to_the_controls_rate_after_a_dip_is_no_effect():
    assert fit_table([[20, 20], [38, 2], [19, 21]]).step_down().lowest_effective is None
    assert fit_table([[20, 20], [38, 2], [8, 32]]).step_down().lowest_effective == 2


def test_a_dose_that_shares_no_stratum_with_the_control_can_have_an_effect():
    strata = [[[20, 5], [20, 5], [0, 0]], [[0, 0], [20, 5], [2, 23]]]
    assert fit_table(strata).step_down().lowest_effective == 2


def test_a_perfect_umbrella_is_consistent_with_its_shape():
    text = findings(fit_table([[45, 5], [20, 30], [45, 5]], shape="umbrella"))
    assert "consistent with the order" in text
    assert "no plain trend" not in text


def test_the_shift_plot_draws_each_group_over_all_strata():
    results = fit_stroke()
    ax = results.plot_shift().axes[0]
    counts = results.observed.groupby(level=1, sort=False).sum().to_numpy()
    widths = np.reshape([bar.get_width() for bar in ax.patches], (7, 2)).T
    assert_allclose(widths, 100 * counts / counts.sum(axis=1, keepdims=True))
    assert ax.get_yticklabels()[0].get_text() == "Placebo\n(n = 1,820)"
    assert "21%" in [text.get_text() for text in ax.texts]


def test_the_trend_plot_marks_the_no_effect_dose_if_there_is_one():
    def marks(results):
        lines = results.plot_trend().axes[0].lines
        return [line.get_xdata()[0] for line in lines if line.get_linestyle() == "--"]

    assert marks(fit_dataset("ulcer")) == [2]
    assert marks(fit_rates([5, 30, 35], 50)) == []
    with pytest.warns(ApproximationWarning, match="cross"):
        assert marks(fit_rates([10, 35, 2, 1], 100)) == []


def test_every_axis_is_named_and_no_label_is_long():
    doses = pd.Index([0, 0.1 + 0.2, 1 / 3, 2 / 3], name="dose")
    results = fit_table(pd.DataFrame(ULCER, doses, doses[:3].rename("grade")))
    plots = [getattr(results, f"plot_{name}")() for name in ("shift", "trend", "fit", "divergence")]
    texts = [str(results.summary()), str(results.step_down())]
    for figure in (*plots, results.contrasts().plot()):
        assert figure.axes[0].get_xlabel()
        assert figure.axes[0].get_ylabel()
        texts += [text.get_text() for text in figure.findobj(plt.Text)]
    assert not re.search(r"\.\d{7}", " ".join(texts))
