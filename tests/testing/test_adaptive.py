"""The adaptive test, against its definition worked out on the subjects themselves."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import ordlr
from ordlr._math.laws.soft_maximum import SoftMaximumLaw
from tests.support import (
    SPARSE,
    ULCER,
    fit_dataset,
    fit_rates,
    fit_table,
    fit_tanks,
    long_frame,
    pairs,
    subjects,
    survey,
    trial,
)

HEALING = [[11, 8, 8, 5], [6, 4, 10, 12]]


def by_definition(x, y, strata=None):
    """Return the statistic from each subject's scores."""
    x, y = np.asarray(x), np.asarray(y)
    strata = np.zeros(x.size) if strata is None else np.asarray(strata)
    ranks = pd.Series(y).groupby(strata).transform(lambda own: (own.rank() - 0.5) / len(own))

    def patterns(values, smooth):
        steps = [1.0 * (values >= level) for level in np.unique(values)[1:]]
        return [(smooth, 0.5)] + [(step, 0.5 / len(steps)) for step in steps]

    total = 0.0
    both = patterns(x, stats.rankdata(x, "dense")), patterns(y, ranks.to_numpy())
    for (a, a_weight), (b, b_weight) in itertools.product(*both):
        within = [(a[strata == s], b[strata == s]) for s in np.unique(strata)]
        value = sum((u - u.mean()) @ v for u, v in within)
        variance = sum(u.var() * v.var() * u.size**2 / (u.size - 1) for u, v in within)
        total += a_weight * b_weight * np.exp(2.5 * value / np.sqrt(variance))
    return np.log(total) / 2.5


# From an independent implementation, whose p-values have a relative error under 0.4%.
@pytest.mark.parametrize(
    ("table", "statistic", "pvalue"),
    [(ULCER, 2.3448, 0.00914), (HEALING, 2.1714, 0.01542), (10 * ULCER, 7.947, 4.19e-17)],
)
def test_reference_figures(table, statistic, pvalue):
    found = fit_table(table).test_adaptive()
    assert_allclose(found.statistic, statistic, rtol=3e-5)
    assert_allclose(found.pvalue, pvalue, rtol=0.03)
    assert 0 < found.pvalue_se < 0.01 * pvalue


@pytest.mark.parametrize(
    ("name", "method", "pvalue"),
    [
        ("ulcer", "permutation", 0.0089),
        ("healing", "exact", 0.0145),
        ("malformation", "auto", 0.0334),
    ],
)
def test_reference_figures_from_400_000_permutations(name, method, pvalue):
    found = fit_dataset(name).test_adaptive(method=method, n_resamples=40_000)
    assert abs(found.pvalue - pvalue) < 3 * np.hypot(found.pvalue_se, np.sqrt(pvalue / 400_000))


@pytest.mark.parametrize("seed", range(8))
def test_the_statistic_follows_its_definition_in_any_strata(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(3, (rng.integers(1, 5), rng.integers(2, 6), rng.integers(2, 6)))
    rows = subjects(long_frame(counts))
    found = ordlr.trend("y ~ x", rows, strata="s").test_adaptive(n_resamples=9)
    assert_allclose(found.statistic, by_definition(rows["x"], rows["y"], rows["s"]))


def test_the_exact_pvalue_is_that_of_all_permutations():
    x, y = [0, 0, 1, 1, 2, 2], [0, 1, 0, 2, 2, 1]
    each = [by_definition(x, own) for own in set(itertools.permutations(y))]
    found = ordlr.trend("y ~ x", {"x": x, "y": y}).test_adaptive()
    assert found.method == "exact"
    assert_allclose(found.pvalue, np.mean(np.array(each) >= by_definition(x, y) - 1e-12))


@pytest.mark.parametrize("value", [-1.0, 1.5, 4.0, 12.0, 30.0])
def test_the_tail_of_two_zs_agrees_with_quadrature(value):
    weights, correlation = np.array([0.7, 0.3]), 0.4

    def given_the_first(z):
        room = 1 - weights[0] * np.exp(2.5 * (z - value))
        needed = value + np.log(room / weights[1]) / 2.5
        tail = special.log_ndtr((correlation * z - needed) / np.sqrt(1 - correlation**2))
        return np.exp(tail + stats.norm.logpdf(z) - special.log_ndtr(-value))

    alone = optimize.brentq(lambda z: weights[0] * np.exp(2.5 * (z - value)) - 1, -9, 99)
    below = integrate.quad(given_the_first, -12, alone - 1e-9, points=[correlation * value])[0]
    expected = below * special.ndtr(-value) + special.ndtr(-alone)
    law = SoftMaximumLaw.of(np.array([[[1, correlation], [correlation, 1]]]), weights[None])
    found, error = law.tails(np.array([value]), 0.007)
    assert error < 0.02 * expected
    assert abs(found - expected) < 4 * error


def test_a_skewed_far_tail_is_near_fishers():
    table = [[18800, 1200], [892, 108]]
    exact = stats.fisher_exact(table, "greater").pvalue
    assert fit_table(table).test_adaptive(method="asymptotic").pvalue < exact / 5
    assert exact / 2 < fit_table(table).test_adaptive().pvalue < 2 * exact


def test_with_one_pattern_it_is_the_usual_test():
    small, matched = [[9, 2], [3, 6]], pairs(60, 40, 30)
    assert_allclose(
        fit_table(small).test_adaptive().pvalue, stats.fisher_exact(small, "greater")[1]
    )
    assert_allclose(fit_table(matched).test_adaptive().pvalue, stats.norm.sf(20 / np.sqrt(100)))
    tanks = fit_tanks(np.array([10, 22, 14, 25, 19, 30, 18, 26, 25, 21]), 40, [0] * 5 + [1] * 5)
    assert_allclose(tanks.test_adaptive().pvalue, tanks.test_ranks().pvalue)


def test_pairs_with_few_changes_get_mcnemars_exact_test():
    found = ordlr.OrderedLoglinear.from_pairs([[20, 9], [2, 15]]).fit().test_adaptive()
    assert_allclose(found.pvalue, stats.binom.sf(8, 11, 0.5))


def test_clusters_of_one_are_nearly_independent_subjects():
    rows = subjects(long_frame(4 * ULCER)).reset_index()
    found = ordlr.trend("y ~ x", rows, cluster="index").test_adaptive()
    assert_allclose(found.statistic, by_definition(rows["x"], rows["y"]), rtol=0.02)


def test_copies_of_a_subject_add_no_evidence():
    rows = subjects(long_frame(ULCER)).reset_index()
    found = ordlr.trend("y ~ x", pd.concat([rows] * 5), cluster="index").test_adaptive()
    assert_allclose(found.pvalue, 0.00914, rtol=0.15)


def test_adjusting_removes_a_confounded_trend():
    data = trial(600, 3, confounding=1.5)
    assert ordlr.trend("y ~ x", data).test_adaptive().pvalue < 1e-6
    assert ordlr.trend("y ~ x + age", data).test_adaptive().pvalue > 0.05


def test_it_holds_its_size_in_a_survey():
    data, rng = survey(size=20), np.random.default_rng(0)
    unit = 2 * data["region"] + data["psu"]
    items = {
        f"item{k}": np.digitize(rng.normal(rng.normal(0, 0.5, (24, 3))[unit, data["x"]]), [-1, 1])
        for k in range(100)
    }
    design = {"weights": "w", "cluster": "psu", "design_strata": "region"}
    data = pd.concat([data, pd.DataFrame(items)], axis=1)
    found = ordlr.trend_table("~ x", data, list(items), test="adaptive", two_sided=False, **design)
    assert stats.kstest(found["pvalue"], "uniform").pvalue > 0.01


def test_many_levels_get_ten_steps_at_their_quantiles():
    rng = np.random.default_rng(0)
    x = np.arange(110) % 2
    y = rng.normal(0.4 * x)
    z = [stats.pearsonr(x, 1.0 * (stats.rankdata(y) > 10 * k))[0] for k in range(1, 11)]
    z = np.array([stats.spearmanr(x, y)[0], *z]) * np.sqrt(109)
    expected = special.logsumexp(2.5 * z, b=[0.5] + [0.05] * 10) / 2.5
    for formula in ("y ~ x", "x ~ y"):
        found = ordlr.trend(formula, {"x": x, "y": y}).test_adaptive()
        assert_allclose(found.statistic, expected)


@pytest.mark.parametrize("table", [ULCER, SPARSE])
def test_empty_levels_and_the_way_round_change_nothing(table):
    expected = tuple(fit_table(table).test_adaptive())
    padded = np.insert(np.insert(table, 1, 0, axis=0), [0, 2], 0, axis=1)
    assert_allclose(tuple(fit_table(padded).test_adaptive()), expected)
    assert_allclose(tuple(fit_table(table[::-1], direction="decreasing").test_adaptive()), expected)
    found = fit_table(table[::-1]).test_adaptive(two_sided=True)
    assert found.direction == "decreasing"
    assert_allclose(found.pvalue, 2 * expected[1])


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_it_names_the_pattern(direction):
    usual, worse = [40, 30, 20, 5, 5], [28, 21, 14, 19, 18]
    rows = [usual, usual, usual, worse] if direction == "increasing" else [worse] * 3 + [usual]
    data = long_frame(rows).assign(dose=lambda d: np.array([0, 10, 30, 100])[d["x"]])
    results = ordlr.trend(
        "grade ~ dose", data.rename(columns={"y": "grade"}), count="count", direction=direction
    )
    step = "a step" if direction == "increasing" else "a step down"
    assert f"mostly {step} at dose 100, in grade 3 and above." in results.test_adaptive().note


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([100, 100, 250, 250], "mostly a step at group 2."),
        ([100] * 23 + [300], "mostly a step at group 23."),
        ([100] * 6 + [200] * 18, "a step at group 6."),
        ([400, 100, 100, 400], "Part of the table runs the other way."),
    ],
)
def test_its_description_favours_no_pattern(events, words):
    assert fit_rates(events, 1000).test_adaptive().note.count(words) == 1


@pytest.mark.parametrize("n_levels", [11, 12, 30])
def test_a_top_grade_or_dose_has_its_own_step_among_any_number(n_levels):
    grades = [[40] * (n_levels - 1) + [0], [40] * (n_levels - 2) + [15, 25]]
    doses = [[1800, 200]] + [[180, 20]] * (n_levels - 2) + [[8, 12]]
    for table in (grades, doses):
        assert fit_table(table).test_adaptive(n_resamples=999).pvalue < 0.005


def test_mostly_zeros_leave_the_steps_to_the_other_values():
    costs = np.random.default_rng(0).lognormal(size=(2, 80)) * [[1], [7]]
    data = {"x": np.repeat([0, 1], 1000), "y": np.c_[np.zeros((2, 920)), costs].ravel()}
    assert ordlr.trend("y ~ x", data).test_adaptive().pvalue < 0.001


@pytest.mark.parametrize("n_pairs", [10, 12, 25, 40])
def test_pairs_that_all_rise_alike_show_no_more_than_as_many_coins(n_pairs):
    subject = np.arange(n_pairs).repeat(2)
    data = pd.DataFrame({"id": subject, "s": subject % 2, "x": [0, 1] * n_pairs})
    results = ordlr.trend("I(id % 3 + x) ~ x", data, cluster="id", strata="s")
    for test in (results.test_adaptive(), results.test_ranks(method="auto")):
        assert_allclose(test.pvalue, 0.5**n_pairs, rtol=1e-6)


def test_visits_at_which_nobody_changes_show_no_trend():
    data = pd.DataFrame({"id": np.arange(45) // 3, "x": np.arange(45) % 3})
    assert ordlr.trend("I(id % 3) ~ x", data, cluster="id").test_adaptive().pvalue > 0.5


def test_it_names_a_steady_trend_but_no_pattern_without_evidence():
    assert "mostly a steady rise" in fit_rates([10, 20, 30, 40], 100).test_adaptive().note
    assert fit_rates([20, 21, 19, 20], 100).test_adaptive().note == ""


@pytest.mark.parametrize(
    "call",
    [
        lambda: fit_table(ULCER, shape="control").test_adaptive(),
        lambda: fit_table(ULCER, shape="umbrella").test_adaptive(),
        lambda: ordlr.order_test(ULCER, statistic="adaptive", shape="control"),
        lambda: ordlr.power(np.full((3, 2), 0.5), 9, statistic="adaptive", shape="control"),
        lambda: ordlr.trend_table("~ x", survey(), ["y", "psu"], test="adaptive", shape="control"),
    ],
)
def test_another_shape_is_sent_to_test_trend(call):
    with pytest.raises(ValueError, match=r"test_trend\(\)"):
        call()


def test_a_stack_agrees_with_its_tables():
    rng = np.random.default_rng(0)
    means = np.exp(0.15 * np.outer(np.arange(4), np.arange(3)))
    stack = rng.poisson(np.geomspace(0.3, 30, 16)[:, None, None] * means)
    stack[0] = [[0, 3, 0]] * 4
    found = ordlr.order_test(stack, statistic="adaptive")
    each = [ordlr.order_test(table, statistic="adaptive") for table in stack]
    assert (found.method, found.pvalue[0]) == ("mixed", 1)
    for k, own in enumerate(each):
        error = np.hypot(found.pvalue_se[k], own.pvalue_se)
        assert abs(found.pvalue[k] - own.pvalue) <= 4 * error + 1e-12
        assert np.isclose(found.statistic[k], own.statistic)


def test_each_step_down_tests_the_lower_groups():
    steps = fit_table(ULCER).step_down(test="adaptive").summary_frame()
    rows = [subjects(long_frame(ULCER[:top])) for top in (4, 3, 2)]
    assert_allclose(steps["statistic"], [by_definition(own["x"], own["y"]) for own in rows])


@pytest.mark.parametrize("two_sided", [False, True])
def test_exact_power_adds_up_the_tables_that_reject(two_sided):
    rates, size = np.array([0.2, 0.4, 0.8]), 4
    events = np.array(list(itertools.product(range(size + 1), repeat=3)))
    tables = np.stack([size - events, events], axis=-1)
    pvalues = [
        ordlr.order_test(t, statistic="adaptive", two_sided=two_sided).pvalue for t in tables
    ]
    expected = stats.binom.pmf(events, size, rates).prod(axis=1) @ np.less_equal(pvalues, 0.05)
    options = {"statistic": "adaptive", "two_sided": two_sided}
    assert_allclose(ordlr.power(np.c_[1 - rates, rates], size, **options).power, expected)
    compared = ordlr.compare_tests(np.c_[1 - rates, rates], size, statistics=[], **options)
    assert_allclose(compared.loc["adaptive", "power"], expected)


def test_with_two_rates_its_sample_size_is_the_textbooks():
    found = ordlr.sample_size([[0.7, 0.3], [0.5, 0.5]], statistic="adaptive", two_sided=True)
    assert abs(found.nobs[0] - 93) <= 3  # Fleiss's formula, without continuity correction
