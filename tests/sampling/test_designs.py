"""Clusters, pairs and weights."""

import inspect
import itertools
import pickle
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ordlr
from tests.support import ORDERS, long_frame, prose, subjects, survey

DESIGN = {"cluster": "psu", "weights": "w", "design_strata": "region"}


def fit(data, formula="~ C(x) * C(y)", **options):
    return ordlr.OrderedLoglinear.from_formula(
        formula, data, group="x", response="y", **options
    ).fit()


def cluster_totals(data, scores):
    """Total some scores by cluster, and centre them within regions, as the method says."""
    totals = pd.DataFrame(scores).groupby([data["region"], data["psu"]]).sum()
    by_region = totals.groupby(level=0)
    sizes = by_region.transform("size").to_numpy()[:, None]
    return ((totals - by_region.transform("mean")) * np.sqrt(sizes / (sizes - 1))).to_numpy()


def test_vision():
    women = subjects(ordlr.datasets.load_vision()).rename_axis("woman").reset_index()
    eyes = women.melt("woman", var_name="x", value_name="y").astype({"y": int})
    levels = {"x": ["right", "left"]}
    test = fit(eyes, levels=levels, cluster="woman").test_trend()
    assert_allclose(test.statistic, 3.6673, atol=1e-4)  # recomputed
    assert_allclose(
        [test.pvalue, fit(eyes, levels=levels).test_trend().pvalue], [0.0038, 0.087], rtol=0.05
    )


def test_the_law_is_that_of_projected_cluster_totals():
    # In clusters this large, neither continuity nor the centring of residuals matters.
    data = survey(n_responses=2, size=4000)
    w = data["w"] / data["w"].mean()
    sizes, rate = w.groupby(data["x"]).sum().to_numpy(), np.average(data["y"], weights=w)
    totals = cluster_totals(
        data,
        (np.eye(3)[data["x"]] - sizes / sizes.sum()) * (w * (data["y"] - rate)).to_numpy()[:, None],
    )
    draws = np.random.default_rng(0).normal(size=(20_000, len(totals))) @ totals / sizes
    lengths = np.array(
        [sizes @ optimize.isotonic_regression(v, weights=sizes).x ** 2 for v in draws]
    ) / (rate * (1 - rate))
    test = fit(data, **DESIGN).test_homogeneity()
    tails = stats.chi2.cdf(12 * lengths / test.statistic, 12)
    assert abs(test.pvalue - tails.mean()) < 4 * stats.sem(tails)


def test_contrasts_and_effects_have_the_surveys_variance():
    data = survey(n_responses=2)
    totals, rates = (
        data["w"].groupby(data["x"]).sum(),
        (data["w"] * data["y"]).groupby(data["x"]).sum() / data["w"].groupby(data["x"]).sum(),
    )
    scores = (
        (data["x"] - 1) * data["w"] * (data["y"] - data["x"].map(rates)) / data["x"].map(totals)
    )
    error, results = np.linalg.norm(cluster_totals(data, scores)), fit(data, **DESIGN)
    contrast = results.contrasts("control", variance="estimated").summary_frame().iloc[1]
    assert_allclose([contrast["estimate"], contrast["std_err"]], [rates[2] - rates[0], error])
    assert_allclose(contrast["pvalue"], stats.f.sf(contrast["z"] ** 2 / 2, 2, 12))
    assert_allclose(results.effect_sizes("somers_d").iloc[1, :2], [rates[2] - rates[0], error])


def test_parameters_have_a_cluster_robust_logits_errors():
    data = survey(n_responses=2).assign(site=lambda d: d["region"] * 2 + d["psu"])
    logit = sm.Logit(data["y"], sm.add_constant(data["x"]))
    robust = logit.fit(
        disp=False, cov_type="cluster", cov_kwds={"groups": data["site"], "use_correction": False}
    )
    results = fit(data, "~ C(x) + C(y) + x:y", cluster="site")
    assert_allclose(
        [results.params["x:y"], results.bse["x:y"]],
        [robust.params["x"], robust.bse["x"] * np.sqrt(24 / 23)],
        rtol=1e-6,
    )
    assert_allclose(
        [results.pvalues["x:y"], results.wald_test("x:y").pvalue],
        2 * stats.t.sf(results.tvalues["x:y"], 23),
    )


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("shape", ["monotone", "control", "umbrella"])
def test_subjects_that_are_their_own_clusters_are_nearly_independent(order, shape):
    data = long_frame(
        40 * np.array([[30, 20, 10]] * 3) + [[60, 0, 0], [0, 40, 10], [0, 30, 35]]
    ).assign(w=2.5)
    own, plain = (
        fit(data, "count ~ C(x) * C(y)", order=order, shape=shape, **o)
        for o in ({"weights": "w"}, {})
    )
    for name in ("homogeneity", "goodness_of_fit", "pooled", "ranks", "unordered"):
        assert_allclose(
            *(getattr(results, f"test_{name}")().pvalue for results in (own, plain)), rtol=0.08
        )


@pytest.mark.parametrize(
    "formula", ["~ C(s) * C(x) * C(y)", "~ C(s) * C(x) + C(s) * C(y) + C(x):C(y)"]
)
def test_copying_each_subject_within_its_cluster_adds_nothing(formula):
    once = survey().assign(s=lambda d: d.index % 2).rename_axis("id").reset_index()
    single, tripled = (fit(data, formula, cluster="id") for data in (once, pd.concat([once] * 3)))
    for name in (
        "trend",
        "goodness_of_fit",
        "pooled",
        "ranks",
        "scores",
        "unordered",
        "strict_order",
    ):
        assert_allclose(
            *(getattr(own, f"test_{name}")().pvalue for own in (single, tripled)), rtol=0.02
        )
    contrasts = (own.contrasts(pooled=True, variance="estimated") for own in (single, tripled))
    assert_allclose(*(own.summary_frame()["std_err"] for own in contrasts))
    # The null variance also rests on the working model, which has to learn that copies are alike.
    contrasts = (own.contrasts(pooled=True) for own in (single, tripled))
    assert_allclose(*(own.summary_frame()["std_err"] for own in contrasts), rtol=0.02)
    assert_allclose(single.bse, tripled.bse)


def test_no_member_silently_assumes_independence():
    data = survey().assign(site=lambda d: d["region"] * 2 + d["psu"])
    clustered, plain = fit(data, cluster="site"), fit(data)
    descriptions = """observed fitted fitted_null probabilities odds_ratios params nobs converged
        df_model df_resid fittedvalues resid_response predict plot_fit plot_shift scale k_constant
        mle_retvals"""
    elsewhere = "model save load remove_data initialize t_test_pairwise f_test"
    term = "C(x)[T.2]:C(y)[T.1]"
    arguments = dict.fromkeys(["t_test", "wald_test"], (term,))
    assert clustered.f_test(term).pvalue == clustered.wald_test(term).pvalue

    def shown(results, name):
        value = getattr(results, name)
        value = value(*arguments.get(name, ())) if inspect.ismethod(value) else value
        if hasattr(value, "savefig"):
            lines = [line.get_xydata() for line in value.axes[0].lines]
            return str([lines, [part.get_paths() for part in value.axes[0].collections]])
        return value.to_csv() if isinstance(value, pd.DataFrame) else str(value)

    names = {name for name in dir(clustered) if not name.startswith("_")} - {
        *descriptions.split(),
        *elsewhere.split(),
    }
    refusals = {}
    for name in sorted(names):
        try:
            assert shown(clustered, name) != shown(plain, name), name
        except (ValueError, ordlr.ApproximationWarning) as refusal:
            refusals[name] = str(refusal)
    plt.close("all")
    assert "this model has none" in refusals.pop("test_interaction")  # no strata, that is
    assert set(refusals) == {
        "critical_values",
        "llf",
        "llnull",
        "deviance",
        "resid_deviance",
        "resid_pearson",
    }
    assert all(
        re.search("[Uu]se (test_trend|null_distribution)", text) for text in refusals.values()
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.test_homogeneity(method="bootstrap"),
        lambda r: r.test_homogeneity(method="permutation"),
        lambda r: r.contrasts(method="exact"),
        lambda r: ordlr.compare_orders({"one": r}),
    ],
)
def test_methods_for_independent_subjects_name_another(call):
    with pytest.raises(ValueError, match=r"Use .*(test_|max_t)"):
        call(fit(survey(), **DESIGN))


def tanks(events, size=6):
    rows = [
        (x, f"{x}{k}", int(fish < own))
        for x, each in enumerate(events)
        for k, own in enumerate(each)
        for fish in range(size)
    ]
    return pd.DataFrame(rows, columns=["x", "tank", "y"])


def test_few_tanks_are_permuted_whole_on_request():
    events = np.array([[1, 0, 3], [2, 4, 5]])
    shuffled = [np.sum(own) for own in itertools.combinations(events.ravel(), 3)]
    results = fit(tanks(events), cluster="tank")
    test = results.test_homogeneity(method="exact")
    assert (test.method, test.pvalue) == (
        "exact",
        pytest.approx(np.mean(np.greater_equal(shuffled, 11))),
    )
    drawn = results.test_homogeneity(method="permutation")
    assert abs(drawn.pvalue - test.pvalue) < 4 * drawn.pvalue_se
    assert results.step_down().summary_frame()["pvalue"].item() == results.test_trend().pvalue


def test_tanks_that_agree_exactly_count_as_one_subject_each():
    results = fit(tanks([[0, 0, 0], [6, 6, 6]]), cluster="tank")
    exact = results.test_homogeneity(method="exact").pvalue
    assert exact == stats.fisher_exact([[3, 0], [0, 3]], alternative="greater").pvalue.round(12)
    assert results.test_trend().pvalue == pytest.approx(exact / 2, rel=0.1)  # the mid-p value


def test_before_and_after_is_mcnemars_exact_test():
    grades = np.repeat([[0, 1], [1, 0], [1, 1], [0, 0]], [11, 3, 5, 6], axis=0)
    data = (
        pd.DataFrame(grades)
        .rename_axis("subject")
        .reset_index()
        .melt("subject", var_name="x", value_name="y")
    )
    results = fit(data.astype(int), cluster="subject")
    mcnemar = stats.binomtest(11, 14, alternative="greater").pvalue
    assert_allclose(results.test_homogeneity(method="exact").pvalue, mcnemar)
    assert_allclose(results.test_trend().pvalue, mcnemar)
    assert_allclose(
        results.effect_sizes("somers_d").iloc[0, :2], [8 / 25, stats.sem(np.diff(grades)[:, 0])]
    )


def test_visits_are_permuted_within_subjects():
    grades = np.array([[0, 1, 2], [0, 0, 1], [1, 2, 2], [1, 0, 2]])
    shuffles = itertools.product(*(itertools.permutations(row) for row in grades))
    tables = np.eye(3)[list(shuffles)].sum(axis=1)
    with warnings.catch_warnings(action="ignore"):
        values = ordlr.order_test(tables).statistic
    data = (
        pd.DataFrame(grades)
        .rename_axis("subject")
        .reset_index()
        .melt("subject", var_name="x", value_name="y")
    )
    results, expected = (
        fit(data.astype(int), cluster="subject"),
        np.mean(values >= values[0] - 1e-9),
    )
    assert_allclose(results.test_homogeneity(method="exact").pvalue, expected)
    drawn = results.test_homogeneity(method="permutation")
    assert abs(drawn.pvalue - expected) < 4 * drawn.pvalue_se


def test_scale_counts_row_order_and_labels_change_nothing():
    data = survey().assign(w=lambda d: d["w"].round() + 1)
    expected = str(fit(data, **DESIGN).summary())
    variants = [
        data.assign(w=data["w"] * 1e-9),
        data.sample(frac=1, random_state=0),
        data.assign(psu=data["region"].astype(str) + "/" + data["psu"].astype(str)),
    ]
    for variant in variants:
        assert_allclose(
            tuple(fit(variant, **DESIGN).test_trend()),
            tuple(fit(data, **DESIGN).test_trend()),
            rtol=0.02,
        )
    assert "24 clusters (psu)" in expected
    assert "12 degrees of freedom" in " ".join(expected.split())
    counted = data.value_counts().reset_index()
    for names in (DESIGN, {"weights": "w", "design_strata": "region"}):
        assert_allclose(fit(counted, "count ~ C(x) * C(y)", **names).bse, fit(data, **names).bse)


def test_rows_left_out_keep_their_clusters():
    data = survey()
    kept = (data["region"] > 2) | (data["psu"] == 0)
    expected = fit(data.assign(w=data["w"] * kept), **DESIGN)
    for results in (
        fit(data, subset=kept, **DESIGN),
        fit(data.assign(y=data["y"].where(kept)), missing="drop", **DESIGN),
        fit(data.assign(y=data["y"].where(kept, 9)), exclude={"y": [9]}, **DESIGN),
    ):
        assert_allclose(results.bse, expected.bse)
    with pytest.raises(ValueError, match="single cluster"):
        fit(data[kept], **DESIGN)


@pytest.mark.parametrize("name", ["tank", "site"])
def test_tanks_lettered_within_each_dose_warn_with_remedies_that_work(name):
    distinct = tanks([[1, 0, 3], [4, 5, 2]])
    data = distinct.drop(columns="tank").assign(**{name: distinct["tank"].str[1]})
    with pytest.warns(ordlr.InputWarning, match="recur") as caught:
        shared = fit(data, cluster=name)
    assert "being one cluster" in prose(shared.summary())
    as_one, apart = map(eval, re.findall(r"cluster=(\[.*?\])", str(caught[0].message)))
    assert fit(data, cluster=as_one).test_trend().pvalue == shared.test_trend().pvalue
    assert (
        fit(data, cluster=apart).test_trend().pvalue
        == fit(distinct, cluster="tank").test_trend().pvalue
    )


def test_sites_that_are_plainly_the_same_in_each_group_raise_no_doubt():
    site = np.repeat(np.arange(8), [20, 30, 40, 60, 80, 100, 120, 150])
    rows = pd.DataFrame({"site": site, "x": np.arange(600) % 2, "y": np.arange(600) % 3})
    assert "8 clusters" in prose(fit(rows, cluster="site").summary())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(w=d["w"].where(d.index != 7, -1)), "negative .* row 7"),
        (lambda d: d.assign(w=d["w"].where(d.index != 7)), "missing .* row 7"),
        (lambda d: d.assign(w=0), "0 in every row"),
        (lambda d: d.assign(w="heavy"), "must hold numbers"),
        (lambda d: d.assign(psu=d["psu"].where(d.index != 7)), "cluster='psu' is missing"),
        (
            lambda d: d.assign(region=d["region"].astype(str).where(d.index != 7, " ")),
            "design_strata='region' is missing",
        ),
        (
            lambda d: d.assign(psu=d["psu"] * (d["region"] != 3)),
            "stratum 3 of 'region' has a single cluster",
        ),
        (lambda d: d.assign(psu=d["x"], region=0), "only one cluster"),
        (lambda d: d.drop(columns="w"), "weights='w' is not among"),
    ],
)
def test_bad_designs_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        fit(change(survey()), **DESIGN)


def test_fractional_counts_and_arrays_are_refused():
    with pytest.raises(ValueError, match="pass it as weights="):
        fit(survey(), "w ~ C(x) * C(y)", cluster="psu")
    with pytest.raises(TypeError, match="must name one column"):
        fit(survey(), weights=survey()["w"])


@pytest.mark.parametrize("names", [DESIGN, {"weights": "w"}, {"cluster": "secret"}])
def test_no_row_is_kept(names):
    data = survey(size=2000).assign(secret=lambda d: "secret " + (d.index // 2).astype(str))
    before = data.copy()
    saved = pickle.dumps(fit(data, **names))
    assert len(saved) < 8000
    assert b"secret 1" not in saved
    pd.testing.assert_frame_equal(data, before)


def against_twenty_clusters(n_clusters):
    cluster, place = np.divmod(np.arange(60 * (20 + n_clusters)), 60)
    events = np.r_[[15, 25, 35, 45] * 5, 42 + np.arange(n_clusters)][cluster]
    return pd.DataFrame({"c": cluster, "x": (cluster >= 20) * 1, "y": (place < events) * 1})


@pytest.mark.parametrize(
    "member",
    [
        lambda results: results.pvalues,
        lambda results: results.conf_int(),
        lambda results: results.cov_params(),
        lambda results: results.wald_test_terms(),
        lambda results: results.contrasts(variance="estimated"),
    ],
)
def test_the_plain_sandwich_warns_of_a_group_with_few_clusters(member):
    for n_clusters in (3, 4, 5):
        results = fit(against_twenty_clusters(n_clusters), cluster="c")
        assert results.params.notna().all()
        with pytest.warns(ordlr.ApproximationWarning, match=f"about {n_clusters} cluster"):
            member(results)
    member(fit(against_twenty_clusters(8), cluster="c"))


def test_a_group_that_is_one_cluster_warns_at_the_fit():
    with pytest.warns(ordlr.ApproximationWarning, match="single cluster"):
        results = fit(against_twenty_clusters(1), cluster="c")
    exact = results.test_homogeneity(method="exact").pvalue
    assert exact == pytest.approx(6 / 21)  # the clusters with 42 or more
    assert results.test_trend().pvalue > exact / 2


def test_no_variance_and_no_trend_is_no_finding():
    data = pd.DataFrame({"x": [0, 1], "y": [1, 0], "n": [50, 50], "region": [0, 1]})
    assert fit(data, "n ~ C(x) * C(y)", design_strata="region").test_trend().pvalue == 1


def test_a_few_clusters_that_hold_most_subjects_set_the_degrees_of_freedom():
    sizes = np.r_[[4] * 60, [100] * 4]
    events = np.r_[[0, 1, 1, 2] * 15, 40, 50, 60, 70]
    cluster = np.repeat(np.arange(64), sizes)
    y = np.concatenate([np.arange(n) < k for n, k in zip(sizes, events, strict=True)])
    results = fit(pd.DataFrame({"c": cluster, "x": (cluster >= 60) * 1, "y": y * 1}), cluster="c")
    # Nearly all the variance is that of the four large clusters, which have 3 degrees of freedom.
    rates = events / sizes
    welch = stats.ttest_ind(rates[60:], rates[:60], equal_var=False, alternative="greater")
    assert results.test_ranks().distribution.args[0] < 2 * welch.df
    assert results.test_trend().pvalue > welch.pvalue / 2
