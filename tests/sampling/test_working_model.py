"""The one rule for dependent data, on studies that defeat simpler ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats

import ordlr
from ordlr._inference.alternatives import make_alternative
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.resampling.tails import Resampling
from ordlr._inference.sampling.dependent import Dependent
from ordlr._inference.testing.driver import run
from ordlr._inference.testing.goodness_of_fit import goodness_of_fit_test
from ordlr._inference.testing.trend import Trend
from ordlr._math.orders import get_order
from ordlr._math.orders.shapes import Shape
from ordlr._math.work import Effort
from tests.support import ORDERS, fit_tanks, long_frame, prose, survey

M = ordlr.OrderedLoglinear
SHRINKING = ([0] * 15 + [1], [12] * 8 + [6] * 8, [0] * 8 + [1] * 8)


def quick_fit(events, sizes, groups, design_strata=0):
    """Fit clusters of a yes-or-no response, without the cost of a formula."""
    n_clusters, n_groups = len(groups), groups.max() + 1
    totals = np.zeros((n_clusters, n_groups, 2))
    totals[np.arange(n_clusters), groups] = np.column_stack([sizes - events, events])
    counts = totals.sum(axis=0, keepdims=True)
    rows = sparse.csr_array(totals.reshape(n_clusters, -1))
    strata = np.broadcast_to(design_strata, n_clusters)
    sampling = Dependent.from_totals(rows, np.ones(n_clusters), strata, counts, counts)
    shape = Shape.read("monotone", None, range(n_groups))
    alternative = make_alternative(get_order("likelihood_ratio"), shape, counts, None)
    return FittedTable.of(alternative, sampling=sampling, effort=Effort(0.1, 1e6))


def beta_binomial(rng, sizes, rates, correlations):
    concentration = 1 / correlations - 1
    return rng.binomial(sizes, rng.beta(rates * concentration, (1 - rates) * concentration))


def rejection_rate(test, groups, sizes, rates, correlations, n_studies, design_strata=0):
    rng = np.random.default_rng(0)
    sizes, rates, correlations = (
        np.broadcast_to(values, groups.max() + 1)[groups] for values in (sizes, rates, correlations)
    )
    studies = (beta_binomial(rng, sizes, rates, correlations) for _ in range(n_studies))
    fits = (quick_fit(events, sizes, groups, design_strata) for events in studies)
    return np.mean([test(fit).pvalue <= 0.05 for fit in fits])


def trend(fit):
    return run(Trend(), fit, "auto", Resampling())


def misfit(fit):
    return goodness_of_fit_test(fit, "null", "auto", Resampling())


def test_one_ill_pup_in_the_smaller_litters_is_no_finding():
    assert fit_tanks(*SHRINKING).test_trend().pvalue > 0.15


def test_one_more_control_cluster_does_not_undo_a_finding():
    for n in (27, 28):
        controls = ([25, 30, 35, 30] * 7)[:n]
        results = fit_tanks([*controls, 88, 90, 92], 100, [0] * n + [1] * 3)
        assert results.test_trend(two_sided=True).pvalue < 0.005


def test_a_weighted_case_control_sample():
    cells = long_frame([[140, 80], [60, 120]]).assign(w=[200, 1, 200, 1])
    results = M.from_formula("count ~ C(x) * C(y)", cells, weights="w").fit()
    assert results.test_trend(two_sided=True).pvalue < 1e-6


def power_against_a_large_control(**design):
    """Walk along the edge of the rejection region, for 2,000 at rate .005 and 100 at .05."""
    power, treated = 0.0, 1
    for control in range(22):
        while True:
            cells = long_frame([[2000 - control, control], [100 - treated, treated]])
            cells["w"] = 1 + 1e-6 * cells.index
            results = M.from_formula("count ~ C(x) * C(y)", cells, **design).fit()
            if results.test_trend(two_sided=True).pvalue <= 0.05:
                break
            treated += 1
        power += stats.binom.pmf(control, 2000, 0.005) * stats.binom.sf(treated - 1, 100, 0.05)
    return power


def test_weights_that_hardly_differ_keep_the_power_of_no_weights():
    unweighted = power_against_a_large_control()
    assert unweighted > 0.8
    assert power_against_a_large_control(weights="w") == pytest.approx(unweighted, abs=0.05)


def test_one_more_subject_seen_once_hardly_moves_a_paired_test():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(12):
        latent = rng.normal(size=(20, 1)) + 0.7 * rng.normal(size=(20, 2)) + [0, 0.6]
        rows = pd.DataFrame({"id": np.arange(40) // 2, "x": np.arange(40) % 2})
        rows["y"] = np.digitize(latent.ravel(), [-1, -0.3, 0.3, 1])
        more = pd.concat([rows, pd.DataFrame({"id": [20], "x": [0], "y": [2]})])
        fits = (M.from_formula("~ C(x) * C(y)", own, cluster="id").fit() for own in (rows, more))
        ratios.append(np.divide(*(own.test_trend().pvalue for own in fits)))
    assert np.median(ratios) == pytest.approx(1, abs=0.25)


N_STUDIES = 500
MOST_SIZE = 0.06 + 2 * np.sqrt(0.06 * 0.94 / N_STUDIES)


def test_a_few_clinics_with_a_higher_correlation_hold_the_size():
    groups = np.repeat([0, 1], [20, 6])
    assert rejection_rate(trend, groups, 40, 0.3, [0.01, 0.15], N_STUDIES) <= MOST_SIZE


def test_three_sampling_units_in_their_own_design_stratum_hold_the_size():
    groups = np.repeat([0, 1], [30, 3])
    assert rejection_rate(trend, groups, 30, 0.3, 0.1, N_STUDIES, groups) <= MOST_SIZE


def test_a_fall_at_the_top_dose_does_not_fit():
    events = [1, 2, 1, 1, 7, 8, 6, 9, 22, 23, 22, 23, 15, 14, 16, 15]
    results = fit_tanks(events, 25, np.repeat(range(4), 4))
    assert results.test_goodness_of_fit(method="auto").pvalue < 0.005
    assert "consistent with" not in prose(results.summary())


def test_the_goodness_of_fit_finds_such_a_fall_and_holds_its_size():
    groups = np.repeat(range(4), 4)
    assert rejection_rate(misfit, groups, 25, [0.05, 0.3, 0.9, 0.6], 0.01, 100) >= 0.8
    assert rejection_rate(misfit, groups, 25, [0.05, 0.6, 0.6, 0.6], 0.05, 200) <= MOST_SIZE


def test_with_many_clusters_the_rank_test_is_the_usual_sandwich():
    rng = np.random.default_rng(0)
    cluster = np.arange(3000).repeat(6)
    x = cluster % 2
    y = np.digitize(0.04 * x + rng.normal(size=3000)[cluster] + rng.normal(size=x.size), [-1, 0, 1])
    ols = sm.OLS(stats.rankdata(y), sm.add_constant(x))
    expected = ols.fit(cov_type="cluster", cov_kwds={"groups": cluster}).tvalues[1]
    results = M.from_formula(
        "~ C(x) * C(y)", pd.DataFrame({"x": x, "y": y, "c": cluster}), cluster="c"
    )
    assert results.fit().test_ranks().statistic == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("method", ["exact", "permutation"])
def test_permuting_litters_that_shrink_warns(method):
    results = fit_tanks(*SHRINKING)
    with pytest.warns(ordlr.ApproximationWarning, match="interchangeable"):
        results.test_homogeneity(method=method)
    alike = fit_tanks(SHRINKING[0], 9, SHRINKING[2])
    assert alike.test_homogeneity(lambda_=0, method="exact").pvalue == 0.5


def test_permuting_clusters_that_vary_far_more_in_one_group_warns():
    results = fit_tanks([11, 12, 13] * 7 + [3, 30, 36], 40, [0] * 21 + [1] * 3)
    with pytest.warns(ordlr.ApproximationWarning, match="Allowing the clusters to differ"):
        results.test_homogeneity(method="exact")


def test_a_design_too_small_for_a_finding_says_so():
    results = fit_tanks([1, 2, 8, 9], 10, [0, 0, 1, 1])
    assert "only 6 ways" in results.test_trend().note
    assert "too small for a firm finding" in prose(results.summary())
    assert (
        "too small" not in fit_tanks([1, 2, 1, 2, 8, 9, 8], 10, [0] * 4 + [1] * 3).test_trend().note
    )


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("shape", ["monotone", "control", "umbrella"])
def test_one_statistic_has_one_pvalue_under_every_order_and_shape(order, shape):
    rows = survey().assign(s=lambda d: d.index % 2)
    options = {"group": "x", "response": "y", "order": order, "shape": shape}
    design = {"cluster": "psu", "weights": "w", "design_strata": "region"}
    results = M.from_formula("~ C(s) * C(x) * C(y)", rows, **options, **design).fit()
    pvalue = results.test_trend().pvalue
    assert pvalue == results.test_homogeneity().pvalue
    assert pvalue == results.summary_frame()["pvalue"].item()


def test_the_summarys_table_of_statistics_repeats_its_headline():
    results = fit_tanks([1, 4, 2, 6, 5, 9, 3, 7, 12, 6, 9, 14], 25, np.repeat(range(3), 4))
    assert str(results.summary()).count(f"{results.test_trend().pvalue:.4f}") >= 2


def test_clusters_that_are_the_strata_give_a_test_of_their_own_differences():
    rng = np.random.default_rng(0)
    site = np.arange(30).repeat(200)
    x = np.arange(site.size) % 2
    y = 1 * (rng.random(site.size) < 0.4 + x * rng.normal(0.04, 0.1, 30)[site])
    rows = pd.DataFrame({"site": site, "x": x, "y": y})
    results = M.from_formula(
        "~ C(site) * C(x) * C(y)", rows, group="x", response="y", cluster="site"
    )
    differences = rows.pivot_table("y", "site", "x").diff(axis=1)[1]
    expected = stats.ttest_1samp(differences, 0, alternative="greater").pvalue
    assert_allclose(*stats.norm.isf([results.fit().test_pooled().pvalue, expected]), rtol=0.05)


def test_a_measurement_in_clusters_gets_the_rank_test_of_its_design():
    rng = np.random.default_rng(0)
    cluster = np.arange(40).repeat(5)
    rows = pd.DataFrame({"c": cluster, "x": cluster % 2})
    rows["y"] = 0.3 * rows["x"] + rng.normal(size=40)[cluster] + rng.normal(size=200)
    means = rows.assign(rank=rows["y"].rank()).groupby(["x", "c"])["rank"].mean()
    expected = stats.ttest_ind(means[1], means[0], alternative="greater").pvalue
    found = M.from_formula("~ C(x) * C(y)", rows, cluster="c").fit().test_trend().pvalue
    assert_allclose(*stats.norm.isf([found, expected]), rtol=0.05)


def test_pairs_that_agree_exactly_have_no_pvalue_and_no_finding():
    pair, x = np.divmod(np.arange(20), 2)
    rows = pd.DataFrame({"pair": pair, "x": x, "same": pair % 3, "nudged": pair + 0.1 * x})
    nudged = M.from_formula("~ C(x) * C(nudged)", rows, cluster="pair").fit().test_ranks()
    assert np.isnan(nudged.pvalue)
    assert "agree exactly" in nudged.note
    same = M.from_formula("~ C(x) * C(same)", rows, cluster="pair").fit()
    assert same.contrasts(one_sided=True).summary_frame()["pvalue"].isna().all()


def test_matched_clusters_named_as_design_strata_warn_with_a_remedy():
    rng = np.random.default_rng(0)
    clinic = np.arange(32).repeat(20)
    rows = pd.DataFrame({"clinic": clinic, "x": clinic % 2, "pair": clinic // 2})
    latent = rng.normal(size=16)[rows["pair"]] + rng.normal(size=640) + 0.5 * rows["x"]
    rows["y"] = np.digitize(latent, [-1, 0, 1])
    with pytest.warns(ordlr.InputWarning, match=r"cluster=\['pair'\]"):
        M.from_formula("~ C(x) * C(y)", rows, cluster="clinic", design_strata="pair")
    assert M.from_formula("~ C(x) * C(y)", rows, cluster=["pair"]).fit().test_trend().pvalue < 0.005


def test_a_response_seen_only_in_a_light_group_is_not_taken_to_be_light():
    cells = long_frame([[6, 60], [0, 15]]).assign(w=[0.03, 0.03, 1, 1])
    model = M.from_formula("count ~ C(x) * C(y)", cells, weights="w")
    # Fisher's test gives .28, and weights that depend on the group alone tell it nothing more.
    assert model.fit().test_trend().pvalue > 0.05
