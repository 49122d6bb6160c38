"""Trends that turn: any graph of the groups, and an umbrella with an unknown peak."""

import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ordlr
from tests import oracles
from tests.support import (
    COMMON,
    ORDERS,
    PAPER_ORDERS,
    ROW_EFFECTS,
    SPARSE,
    ULCER,
    fit_formula,
    fit_rates,
    fit_table,
    g_squared,
    prose,
    rough,
)

GRID, UNLINKED = [(0, 1), (0, 2), (1, 3), (2, 3)], [(0, 1), (2, 3)]
SHAPES = [
    {"shape": "control"},
    {"shape": "umbrella", "peak": 2},
    {"shape": "umbrella"},
    {"shape": GRID},
    {"shape": UNLINKED},
]
each_shape = pytest.mark.parametrize(
    "shape", SHAPES, ids=["control", "peak", "no peak", "grid", "unlinked"]
)


@pytest.mark.parametrize(
    ("shape", "tests", "goric"),  # recomputed
    [
        ({}, [(8.7497, 0.01697), (9.0449, 0.02031), (10.6071, 0.01421)], -5.052),
        (SHAPES[0], [(10.0294, 0.03470), (10.8042, 0.03264), (10.8042, 0.03957)], -3.082),
        (SHAPES[1], [(8.4720, 0.03920), (8.7991, 0.04477), (9.9957, 0.03514)], -3.038),
    ],
)
def test_ulcer(shape, tests, goric):
    fits = {order: fit_table(ULCER, order, **shape) for order in PAPER_ORDERS}
    assert_allclose(
        [tuple(own.test_homogeneity(lambda_=0)) for own in fits.values()], tests, atol=5e-5
    )
    frame = ordlr.compare_orders(fits)
    assert list(frame.index) == [*PAPER_ORDERS, "homogeneity", "unrestricted"]
    assert_allclose(frame["goric"].iloc[[0, 3, 4]], [goric, 0, 12 - 10.878224], atol=5e-4)
    assert_allclose(
        frame["weight"], np.exp(-frame["goric"] / 2) / np.exp(-frame["goric"] / 2).sum()
    )


@pytest.mark.parametrize(
    ("shape", "points", "error"),
    [("control", [4.577, 6.171, 7.653], 5e-4), ("umbrella", [5.59, 6.83, 7.84], 0.05)],
)
def test_critical_values_of_equal_groups(shape, points, error):  # recomputed
    found = [
        fit_rates([20] * size, 50, shape=shape).critical_values()["local"] for size in (3, 4, 5)
    ]
    assert_allclose(found, points, atol=error)


@pytest.mark.parametrize("order", ORDERS)
def test_random_graphs_and_sparse_tables_reach_cvxpys_optimum(order):
    rng = np.random.default_rng(0)
    for index in range(45):
        n_groups, n_responses = rng.integers(3, 7), rng.integers(2, 5)
        edges = rng.permutation(n_groups)[
            np.argwhere(np.triu(rng.random((n_groups,) * 2) < 0.5, 1))
        ]
        table = rng.poisson([0.5, 1.2, 15][index % 3], (n_groups, n_responses)).astype(float)
        if not len(edges) or table.any(axis=0).sum() < 2:
            continue
        direction = ("increasing", "decreasing")[index % 2]
        found = ordlr.fit_order(table, order, direction, shape=edges)
        edges = edges[:, ::-1] if index % 2 else edges
        assert_allclose(
            oracles.mean_loglike(table, found), oracles.best_loglike(table, order, edges), atol=2e-6
        )
        assert max(oracles.violation(found[edge], order) for edge in edges) < 1e-8


def test_an_odds_ratio_spans_a_response_that_both_groups_lack():
    table = np.array([[5, 0, 0], [3, 0, 7], [7, 0, 3], [1, 4, 0]])
    found = ordlr.fit_order(table, shape=[(0, 1), (1, 2), (0, 3)])
    assert_allclose(found[1:3], [[0.5, 0, 0.5]] * 2)


@pytest.mark.parametrize("order", ORDERS)
def test_the_law_of_dependent_constraints(order):
    sizes = np.array([30, 10, 20, 40])
    law = fit_table(np.outer(sizes, [1, 1]), order, shape=GRID).null_distribution
    constraints = np.array([np.eye(4)[high] - np.eye(4)[low] for low, high in GRID]) / np.sqrt(
        sizes
    )
    assert_allclose(law.weights, oracles.projection_weights(constraints, 100_000, 0)[1:], atol=6e-3)


@rough
@pytest.mark.parametrize("table", [ULCER, SPARSE])
def test_a_chain_of_pairs_is_the_default_whatever_is_redundant(table):
    chain = fit_table(table, shape=[(2, 3), (0, 3), (0, 1), (1, 2), (0, 1), (0, 2)])
    assert str(chain.summary()) == str(fit_table(table).summary())
    shuffled = fit_table(table[[2, 0, 3, 1]], shape=[(1, 3), (3, 0), (0, 2)])
    for test in ("homogeneity", "pooled", "ranks", "goodness_of_fit"):
        assert_allclose(
            *(tuple(getattr(own, f"test_{test}")()) for own in (shuffled, chain)), atol=1e-9
        )
    assert_allclose(*(own.effect_sizes().loc["overall"] for own in (shuffled, chain)))


def test_unlinked_groups_are_like_strata():
    unlinked, strata = fit_table(ULCER, shape=UNLINKED), fit_table(ULCER.reshape(2, 2, 3))
    for test in ("trend", "ranks", "goodness_of_fit", "unordered"):
        assert_allclose(*(tuple(getattr(own, f"test_{test}")()) for own in (unlinked, strata)))
    assert_allclose(unlinked.fitted_null, strata.fitted_null)
    assert_allclose(
        *(own.contrasts().summary_frame().astype(float) for own in (unlinked, strata)), atol=1e-8
    )
    assert list(unlinked.effect_sizes().index) == ["1 vs 0", "3 vs 2", "overall"]
    assert ordlr.compare_orders({"pairs": unlinked}).loc["pairs", "penalty"] == pytest.approx(
        strata.null_distribution.mean() + 2
    )


def test_an_empty_group_passes_the_order_on_and_an_empty_control_links_nothing():
    emptied = ULCER * [[1], [0], [1], [1]]
    assert_allclose(
        tuple(fit_table(emptied, shape=[(0, 1), (1, 2), (1, 3)]).test_trend()),
        tuple(fit_table(ULCER[[0, 2, 3]], shape="control").test_trend()),
    )
    strata = fit_table([ULCER, ULCER * [[0], [1], [1], [1]]], shape="control")
    assert_allclose(
        tuple(strata.test_trend()), tuple(fit_table(ULCER, shape="control").test_trend())
    )
    with pytest.raises(ValueError, match="links no two groups"):
        fit_table(ULCER * [[0], [1], [1], [1]], shape="control")


def test_an_estimated_peak_is_the_best_one_and_is_paid_for():
    table = ULCER[[0, 2, 3, 1]]
    searched, each = (
        fit_table(table, shape="umbrella"),
        [fit_table(table, shape="umbrella", peak=k) for k in range(4)],
    )
    best = max(each, key=g_squared)
    assert_array_equal(searched.fitted, best.fitted)
    # The search refits each peak in NumPy, and a given peak is fitted on osqp.
    largest = max(own.test_trend().statistic for own in each)
    assert searched.test_trend().statistic == pytest.approx(largest, rel=1e-13)
    assert (
        best.test_trend().pvalue
        < searched.test_trend().pvalue
        < sum(own.null_distribution.sf(searched.test_trend().statistic) for own in each)
    )
    best_fit = max(own.test_goodness_of_fit().pvalue for own in each)
    assert searched.test_goodness_of_fit().pvalue == pytest.approx(best_fit, rel=1e-13)
    assert best.test_ranks().pvalue < searched.test_ranks().pvalue
    assert "estimated peak at 2" in prose(searched.summary())
    drawn = searched.test_homogeneity(method="permutation", n_resamples=3999)
    assert abs(drawn.pvalue - searched.test_trend().pvalue) < 4 * drawn.pvalue_se


@each_shape
@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_stacks_agree_with_the_model(shape, direction):
    stack = np.random.default_rng(2).poisson([[[0.7]], [[1]], [[1]], [[25]]], (4, 4, 3))
    stack[:, 0, 0] += 1
    stack[:, 1, 2] += 1
    found = ordlr.order_test(stack, "stochastic", direction, statistic="trend", **shape)
    for table, probabilities, statistic, pvalue, se in zip(
        stack,
        ordlr.fit_order(stack, "stochastic", direction, **shape),
        *found,
        found.pvalue_se,
        strict=True,
    ):
        results = fit_table(table, "stochastic", direction, **shape)
        own = results.test_trend()
        assert_allclose(results.probabilities, probabilities, atol=1e-8)
        assert statistic == pytest.approx(own.statistic)
        assert abs(pvalue - own.pvalue) <= 4 * np.hypot(se, own.pvalue_se) + 1e-9


@each_shape
def test_decreasing_reverses_every_comparison(shape):
    down, up = fit_table(ULCER[:, ::-1], direction="decreasing", **shape), fit_table(ULCER, **shape)
    assert_allclose(down.fitted.iloc[:, ::-1], up.fitted)
    for test in ("trend", "pooled", "ranks"):
        found, expected = (getattr(own, f"test_{test}")() for own in (down, up))
        assert found.statistic == pytest.approx(expected.statistic)
        assert (
            abs(found.pvalue - expected.pvalue)
            <= 4 * np.hypot(found.pvalue_se, expected.pvalue_se) + 1e-9
        )
    assert_allclose(down.effect_sizes(), up.effect_sizes())
    assert_allclose(*(np.sort(own.contrasts().summary_frame()["estimate"]) for own in (down, up)))


@each_shape
@pytest.mark.parametrize("table", [ULCER, np.array([SPARSE, SPARSE[::-1]])])
def test_every_shape_reports_plots_and_saves(shape, table):
    results = fit_table(table, **shape)
    text = str(results.summary())
    assert "later groups" not in text
    assert str(pickle.loads(pickle.dumps(results)).summary()) == text
    assert (results.odds_ratios()["fitted"].dropna() > 1 - 1e-9).all()
    assert results.plot_trend().axes[0].lines
    plt.close("all")


def test_effects_and_contrasts_turn_with_an_umbrella():
    results = fit_rates([10, 30, 60, 20], 100, shape="umbrella", peak=2)
    effects = results.effect_sizes(against="previous")
    assert list(effects.index) == ["1 vs 0", "2 vs 1", "2 vs 3", "overall"]
    assert_allclose(
        effects["estimate"], 0.5 + np.array([0.2, 0.3, 0.4, (0.2 + 0.3 + 0.5 + 0.4) / 4]) / 2
    )
    assert_allclose(results.contrasts().summary_frame()["estimate"], [0.35, 0.4, 0.4])


def test_ranks_against_a_control_are_wilcoxons_for_the_treated_together():
    together = np.array([ULCER[0], ULCER[1:].sum(axis=0)])
    results = fit_table(ULCER, shape="control")
    assert_allclose(tuple(results.test_ranks()), tuple(fit_table(together).test_ranks()))
    assert_allclose(tuple(results.test_scores()), tuple(fit_table(together).test_scores()))


@pytest.mark.parametrize("shape", SHAPES[:4])
def test_smaller_formulas_follow_the_shape(shape):
    common, doubled = fit_formula(COMMON, [ULCER, ULCER], **shape), fit_table(2 * ULCER, **shape)
    assert_allclose(g_squared(common), g_squared(doubled), rtol=1e-7)
    assert_allclose(common.test_trend().pvalue, doubled.test_trend().pvalue, rtol=0.1)
    assert g_squared(fit_formula(ROW_EFFECTS, ULCER, **shape)) < g_squared(doubled) / 2


def test_the_power_under_a_shape_is_that_of_its_test():
    rates = np.array([[0.7, 0.3], [0.5, 0.5], [0.65, 0.35]])
    tables = np.array(
        [[[20 - k, k] for k in events] for events in itertools.product(range(21), repeat=3)]
    )
    chances = stats.binom.pmf(tables[:, :, 1], 20, rates[:, 1]).prod(axis=1)
    expected = chances @ (
        ordlr.order_test(tables, statistic="trend", shape="control").pvalue <= 0.05
    )
    assert ordlr.power(rates, 20, statistic="trend", shape="control").power == pytest.approx(
        expected, abs=2e-3
    )


def test_the_reversed_hazard_order_reverses_both_axes():
    found, expected = (
        fit_table(ULCER, "reversed_hazard"),
        fit_table(ULCER[::-1, ::-1], "hazard_rate"),
    )
    assert_allclose(found.fitted, expected.fitted.iloc[::-1, ::-1])
    assert_allclose(
        found.odds_ratios().astype(float), expected.odds_ratios().iloc[::-1].astype(float)
    )
    for test in ("trend", "goodness_of_fit", "strict_order"):
        assert_allclose(*(tuple(getattr(own, f"test_{test}")()) for own in (found, expected)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": [("A", "B"), ("B", "C"), ("C", "A")]}, "cycle"),
        ({"shape": [("A", "A")]}, "cycle"),
        ({"shape": [("A", "E")]}, "got 'E'"),
        ({"shape": "umbrella", "peak": 2}, "peak must be one of"),
        ({"peak": "B"}, "needs shape='umbrella'"),
        ({"shape": "tree"}, "'control'"),
        ({"shape": ("A", "B")}, "pairs"),
        ({"shape": []}, "pairs"),
    ],
)
def test_bad_shapes_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit_table(pd.DataFrame(ULCER, list("ABCD")), **options)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda r: r.step_down(), "contrasts"),
        (lambda r: r.test_strict_order(), "peak="),
        (lambda r: r.test_scores(), "group_scores"),
        (lambda r: r.contrasts(method="max_t"), "family='control'"),
        (lambda r: ordlr.compare_orders({"a": r, "b": fit_table(2 * ULCER)}), "one table"),
        (lambda r: ordlr.compare_orders({"homogeneity": r}), "names other than"),
    ],
)
def test_what_has_no_meaning_says_so(call, remedy):
    with pytest.raises(ValueError, match=remedy):
        call(fit_table(ULCER, shape="umbrella"))


@pytest.mark.parametrize("order", ORDERS)
def test_an_estimated_peak_with_nothing_to_compare(order):
    found = ordlr.order_test([[5, 0]] * 3, order, shape="umbrella")
    assert (found.statistic, found.pvalue) == (0, 1)


def test_pooled_contrasts_take_the_null_within_each_linked_set():
    table = np.array([[[45, 55], [55, 45], [950, 50], [950, 50]]] * 2)
    found = fit_table(table, shape=[(1, 0), (2, 3)]).contrasts(pooled=True, variance="null")
    # Hypergeometric variances of a difference in rates, averaged over two strata.
    expected = [np.sqrt(p * (1 - p) * 4 / (2 * n - 1) / 2) for p, n in ((0.5, 100), (0.05, 1000))]
    assert_allclose(np.sort(found.summary_frame()["std_err"])[::-1], expected)
