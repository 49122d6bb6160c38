"""Sentences of the summary and the frames that would mislead if they were quoted alone."""

import numpy as np
import pandas as pd
import pytest

import ordlr
from tests.support import (
    CENTRES,
    ULCER,
    fit_rates,
    fit_table,
    fit_tanks,
    long_frame,
    prose,
    survey,
    trial,
)


def said(results):
    return prose(results.summary())


def one_outcome(table, **options):
    return ordlr.trend_table("~ x", long_frame(table), ["y"], count="count", **options).iloc[0]


def test_an_effect_names_both_arms():
    arms = ["control", "treated"]
    data = {"arm": arms, "death": [40, 20], "n": 200}
    results = ordlr.trend(
        "death ~ arm", data, trials="n", levels={"arm": arms}, direction="decreasing"
    )
    assert "of death, for the treated group against the control group, is 0.444" in said(results)


def test_quartiles_name_the_groups_compared_and_the_sides():
    text = said(fit_rates([18, 30, 37, 69], [112, 121, 104, 105]))
    assert "for group 3 against group 0, is 10.009" in text
    assert "effect is 1, by one-sided tests. The groups are numbered from 0." in text


def test_the_observed_share_stands_apart_from_the_fitted_one():
    assert "61 (64%) [0.655]" in said(fit_table(ULCER))


def test_the_methods_name_the_test_that_gave_the_verdict():
    data = trial(100, n_groups=3)
    assert "Methods: the Jonckheere-Terpstra test" in said(ordlr.trend("age ~ x", data))


def test_with_strata_each_pvalue_names_its_test():
    note = fit_table(CENTRES).summary_frame()["note"].iloc[0]
    assert "pvalue is from the likelihood ratio order test in each stratum" in note
    assert "pooled_pvalue, which the summary leads with" in note
    assert "order test in each stratum" in one_outcome(CENTRES, strata="s")["note"]


def test_strata_with_opposite_effects_are_said_to_differ():
    table = [[[50, 30, 20], [22, 33, 45]], [[30, 35, 35], [38, 35, 27]]]
    assert "The strata differ in their odds ratios" in said(fit_table(table))


@pytest.mark.parametrize(
    "table",
    [
        [[5807, 7938, 5623, 3229], [8253, 13872, 12622, 2981], [887, 1705, 1755, 819]],
        [[15, 70, 15], [28, 43, 29]],
    ],
)
def test_a_table_of_outcomes_says_when_both_directions_are_significant(table):
    assert "Both directions are significant" in one_outcome(table)["note"]


def test_a_table_of_outcomes_says_when_the_rate_rises_and_falls():
    assert "fell from x 1 to x 3" in one_outcome([[90, 10], [60, 40], [60, 40], [88, 12]])["note"]


def test_a_one_sided_table_of_outcomes_says_which_direction_it_tested():
    row = one_outcome([[5, 5], [7, 3], [8, 2], [10, 0]], two_sided=False)
    assert "Only a trend that is increasing was tested" in row["note"]


def test_a_step_down_past_a_spike_warns():
    with pytest.warns(ordlr.ApproximationWarning, match="The order does not fit"):
        steps = fit_rates([0, 27, 1, 3, 16, 24, 30], 30).step_down(test="scores")
    assert "fell from group 1 to group 2" in prose(steps)


def test_that_warnings_remedy_works_with_tanks():
    results = fit_tanks(np.repeat([1, 18, 2, 15], 4) + np.arange(16) % 2, 20, np.arange(16) // 4)
    with pytest.warns(ordlr.ApproximationWarning, match="'control', method='max_t'"):
        results.step_down()
    assert results.contrasts("control", method="max_t").summary_frame()["significant"].iloc[0]


def test_a_rise_and_a_fall_are_not_called_a_fall():
    text = said(fit_rates([20, 45, 50, 18], 100))
    assert "no one direction describes them" in text
    assert "the rate both rises and falls" in text


def test_a_borderline_two_by_two_table_gives_the_true_reason():
    texts = [said(fit_rates([first, 12], 20)) for first in range(4, 8)]
    texts += [said(fit_rates([first, 7], [60, 12])) for first in range(12, 20)]
    assert any("that evidence is borderline" in text for text in texts)
    assert not any("average over the table" in text for text in texts)


def test_a_test_that_misses_what_the_intervals_find_says_why():
    square = [[5, 3, 0, 0], [4, 13, 3, 1], [0, 11, 17, 6], [0, 4, 8, 5]]
    text = said(ordlr.OrderedLoglinear.from_pairs(square).fit())
    assert "can find what the two-sided test misses" in text


def test_adjusted_figures_have_their_true_names():
    results = ordlr.trend("y ~ x + age", trial(n_groups=3))
    note = results.effect_sizes("proportional_odds").attrs["note"]
    assert all(word in note for word in ("marginal", "conditional", "OrderedModel"))
    assert all(
        word in results.test_proportional_odds().note for word in ("standardised", "strata=")
    )
    for test in (results.test_scores(), results.test_ranks()):
        assert "adjusted" in str(test).splitlines()[0]


def test_weighted_counts_are_called_so():
    text = said(ordlr.trend("y ~ x", survey(), weights="w"))
    assert "Weighted counts" in text
    assert "Observed counts" not in text


def test_a_merged_level_has_both_its_ends():
    data = pd.DataFrame({"x": np.arange(100) % 2, "y": np.arange(100) / 4})
    assert "0 to 4.75" in said(ordlr.trend("y ~ x", data))
