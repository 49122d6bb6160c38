"""A small p-value can be believed where events, changes or clusters are few."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import ordlr
from ordlr._inference.adjusting.standardising import Doubt, Standardised, doubt_about
from tests.support import fit_rates, fit_table, fit_tanks, long_frame, prose, rough

M = ordlr.OrderedLoglinear


def test_a_far_tail_is_no_less_than_that_of_g_squared():
    table = [[1880, 120], [83, 17]]
    g_squared = stats.chi2_contingency(table, False, "log-likelihood")
    assert_allclose(fit_table(table).test_trend(two_sided=True).pvalue, g_squared.pvalue)
    in_a_stack = ordlr.order_test([table] * 2, statistic="trend", two_sided=True)
    assert_allclose(in_a_stack.pvalue, g_squared.pvalue)


def test_far_tails_hold_their_size_by_enumeration():
    sizes = np.array([2000, 100])
    events = np.mgrid[95:180, 12:30].reshape(2, -1).T
    chances = stats.binom.pmf(events, sizes, 0.065).prod(axis=1)
    pvalues = ordlr.order_test(np.stack([sizes - events, events], -1), statistic="trend").pvalue
    for level in (0.005, 0.001, 1e-4, 2.5e-5):
        assert 0.5 * level < chances[pvalues <= level].sum() < 1.5 * level


@pytest.mark.parametrize("test", ["ranks", "scores", "pooled"])
def test_a_skewed_statistics_far_tail_is_near_fishers(test):
    table = [[18800, 1200], [892, 108]]
    exact = stats.fisher_exact(table, "greater").pvalue
    assert fit_table(table).test_ranks().pvalue < exact / 5
    found = fit_table(table).step_down(test=test).summary_frame()["pvalue"].item()
    assert exact / 2 < found < 2 * exact


def test_tanks_that_happen_to_agree_are_no_finding():
    results = fit_tanks([5] * 4 + [6] * 4, 10, [0] * 4 + [1] * 4)
    for test in (results.test_trend(), results.test_ranks(), results.test_homogeneity()):
        assert test.pvalue > 1 / special.comb(8, 4)
    found = results.effect_sizes("somers_d").iloc[0]
    assert found["ci_lower"] < 0
    assert found["std_err"] > np.sqrt((0.25 + 0.24) / 40) / 2


@pytest.mark.parametrize("deaths", [[1, 1, 9, 9], [0, 1, 0, 7, 8, 6]])
def test_a_plain_effect_in_a_few_tanks_is_found(deaths):
    assert fit_tanks(deaths, 10, np.repeat([0, 1], len(deaths) // 2)).test_trend().pvalue < 0.02


def test_a_few_events_show_no_more_than_permuting_their_tanks():
    results = fit_tanks([0] * 10 + [2, 2], 10, np.repeat([0, 1, 2], 4))
    both_at_the_top = special.comb(4, 2) / special.comb(12, 2)
    for test in (results.test_scores(method="auto"), results.test_trend()):
        assert_allclose(test.pvalue, both_at_the_top)
        assert "permuting" in test.note
    assert results.step_down(test="scores").lowest_effective is None


def test_four_changes_show_no_more_than_four_coins():
    results = M.from_pairs([[20, 4, 0], [0, 20, 0], [0, 0, 20]]).fit()
    assert_allclose(results.test_trend().pvalue, 0.5**4)


def paired_rows():
    kinds = np.repeat([[0, 1], [1, 0], [0, 0], [1, 1]], [15, 2, 10, 10], axis=0)
    return pd.DataFrame({"id": np.arange(74) // 2, "x": np.arange(74) % 2, "y": kinds.ravel()})


@pytest.mark.parametrize(
    "options", [{"direction": "decreasing"}, {"shape": [(1, 0)]}, {"shape": "umbrella", "peak": 0}]
)
def test_mcnemars_test_follows_the_shape(options):
    results = ordlr.trend("y ~ x", paired_rows(), cluster="id", **options)
    assert_allclose(results.test_trend().pvalue, stats.binom.sf(1, 17, 0.5))
    assert f"conditional odds ratio is {2 / 15:.3f}" in prose(results.summary())


def test_with_an_unknown_peak_mcnemars_test_is_two_sided():
    results = ordlr.trend("y ~ x", paired_rows(), cluster="id", shape="umbrella")
    assert_allclose(results.test_trend().pvalue, stats.binomtest(15, 17).pvalue)


def test_a_subset_of_a_survey_has_its_own_degrees_of_freedom():
    data = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (1800, 2)), columns=["x", "y"])
    data = data.assign(stratum=data.index // 60, psu=data.index // 30)
    design = {"cluster": "psu", "design_strata": "stratum", "subset": data["stratum"] < 3}
    results = ordlr.trend("y ~ x", data, **design)
    assert "; 3 degrees of freedom" in prose(results.summary())  # as R's degf gives
    assert results.test_ranks().distribution.args[0] <= 3


@pytest.mark.parametrize("seed", range(5))
def test_pairs_of_clusters_as_strata_get_the_paired_t_interval(seed):
    rng = np.random.default_rng(seed)
    rates = special.expit(rng.normal(0, 0.6, (8, 1)) + rng.normal(0, 0.3, (8, 2)) + [0, 0.7])
    events = rng.binomial(25, rates)
    data = pd.DataFrame({"e": events.ravel(), "n": 25, "c": range(16)})
    data = data.assign(x=data["c"] % 2, pair=data["c"] // 2)
    results = ordlr.trend("e ~ x", data, trials="n", cluster="c", strata="pair")
    found = results.effect_sizes("somers_d").iloc[0, 2:]
    expected = stats.ttest_rel(*(events.T[::-1] / 25)).confidence_interval()
    assert_allclose(np.ptp(found), np.ptp(expected), rtol=0.15)


def test_pairs_of_clusters_as_strata_get_the_paired_t_test():
    events = np.array([[3000, 5200, 4100, 6300, 4700, 5600], [4100, 5000, 5500, 6900, 6100, 5500]])
    data = pd.DataFrame({"e": events.ravel(), "n": 10_000, "c": range(12)})
    data = data.assign(x=data["c"] // 6, pair=data["c"] % 6)
    results = ordlr.trend("e ~ x", data, trials="n", cluster="c", strata="pair")
    paired = stats.ttest_rel(events[1], events[0], alternative="greater").pvalue
    assert_allclose(results.test_scores().pvalue, paired, rtol=0.01)
    assert_allclose(results.test_pooled().pvalue, paired, rtol=0.05)


def test_few_new_cases_beside_a_strong_covariate_are_no_finding():
    cells = {"g": [0, 0, 1, 1, 1], "x": [0, 1, 0, 0, 1], "y": [0, 1, 0, 1, 1]}
    results = ordlr.trend("y ~ g + x", pd.DataFrame(cells).assign(n=[25, 25, 70, 5, 75]), count="n")
    among_the_healthy = fit_rates([0, 5], [25, 75]).test_ranks().pvalue
    for test in (results.test_trend(), results.test_ranks()):
        assert (
            among_the_healthy < test.pvalue < stats.fisher_exact([[25, 0], [70, 5]], "greater")[1]
        )
    assert results.effect_sizes()["ci_lower"].item() < 0.5


@rough
def test_a_strong_covariate_and_unequal_arms_hold_the_size():
    rng = np.random.default_rng(0)
    pvalues = []
    for x, is_new in rng.random((150, 2, 200)) < [[0.5], [0.08]]:
        data = pd.DataFrame({"g": np.repeat([0, 1], [50, 150]), "x": x, "y": x | is_new})
        pvalues.append(ordlr.trend("y ~ g + x", data).test_ranks().pvalue)
    assert np.mean(np.less(pvalues, 0.05)) <= 0.06


def test_proportional_odds_at_uneven_cutpoints_leaves_no_confounding():
    rng = np.random.default_rng(0)
    g = np.arange(40_000) % 2
    x = rng.normal(size=g.size) * np.where(g, 0.6, 1.3)
    y = np.digitize(1.5 * x + rng.logistic(size=g.size), [-2, 1, 1.5, 2, 2.5])
    results = ordlr.trend("y ~ g + x", pd.DataFrame({"g": g, "x": x, "y": y}))
    assert results.test_trend(two_sided=True).pvalue > 0.05
    assert results.test_unordered().pvalue > 0.05


def test_small_randomised_arms_are_seldom_said_to_overlap_poorly():
    rng, ones = np.random.default_rng(0), np.ones(72)
    fits = (
        Standardised(
            rng.normal(size=(72, 4)), np.arange(72) % 6, rng.integers(3, size=72), ones, ones, 3
        )
        for _ in range(100)
    )
    assert sum(doubt_about(fit) == Doubt.POOR_OVERLAP for fit in fits) <= 5


def test_a_likelihood_ratio_test_of_few_events_warns():
    def fit(events):
        table = np.column_stack([events, 10 - np.array(events)])
        tanks = np.tile(np.tri(4), (2, 1))
        results = sm.GLM(np.vstack([table, [[0, 1]] * 4]), tanks, sm.families.Binomial()).fit()
        return ordlr.fit_inequalities(results, np.eye(4)[1:], method="likelihood")

    with pytest.warns(ordlr.ApproximationWarning, match="only 7 events for 4 levels"):
        fit([1, 1, 2, 3])
    assert not fit([3, 4, 5, 6]).test_trend().note


def test_cases_who_happened_to_miss_no_visit_are_no_trend():
    data = pd.DataFrame({"id": np.r_[:100, :70], "visit": [0] * 100 + [1] * 70})
    results = ordlr.trend("I(id < 3) ~ visit", data, cluster=["id"])
    # Without any change, all three cases stay with this chance.
    all_stay = stats.hypergeom.pmf(3, 100, 3, 70)
    assert min(results.test_trend().pvalue, results.test_ranks().pvalue) > all_stay / 4
    assert results.effect_sizes("risk_ratio")["ci_lower"].item() < 1


def test_ten_such_cases_are_as_surprising_as_their_all_staying():
    data = pd.DataFrame({"id": np.r_[:234, :150], "visit": [0] * 234 + [1] * 150})
    found = ordlr.trend("I(id < 10) ~ visit", data, cluster=["id"]).test_trend().pvalue
    all_stay = stats.hypergeom.pmf(10, 234, 10, 150)
    assert all_stay / 2 < found < 2 * all_stay


def test_a_finding_that_rests_on_a_few_quiet_clusters_warns():
    events, sizes = [1, 2, 1, 2] + [1] * 14 + [0] * 66, [20] * 4 + [1] * 80
    results = fit_tanks(events, sizes, [0] * 4 + [1] * 80)
    with pytest.warns(ordlr.ApproximationWarning, match="far fewer clusters"):
        assert results.test_trend().pvalue < 0.05


def test_a_grade_of_a_few_heavy_subjects_holds_the_size_by_enumeration():
    def pvalue(n_heavy):
        data = long_frame(np.c_[n_heavy, [200, 200], [160, 160]])
        data["w"] = np.where(data["y"] == 0, 15, 1)
        return ordlr.trend("y ~ x", data, count="count", weights="w").test_trend().pvalue

    n_heavy = np.mgrid[1:9, :4].reshape(2, -1).T
    chances = stats.poisson.pmf(n_heavy, 2).prod(axis=1)
    assert 0.025 < chances @ [pvalue(own) <= 0.05 for own in n_heavy] < 0.06
