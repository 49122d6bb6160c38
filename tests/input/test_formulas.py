"""Strata and smaller formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ordlr
from tests import oracles
from tests.support import (
    COMMON,
    INDEPENDENCE,
    LINEAR,
    ORDERS,
    ROW_EFFECTS,
    SATURATED,
    SPARSE,
    ULCER,
    fit_formula,
    fit_table,
    g_squared,
    long_frame,
    prose,
)

COLUMN_EFFECTS = "count ~ C(x) + C(y) + x:C(y)"
DEPENDENT = f"{LINEAR} + I(x**2):y + x:I(y**2)"


@pytest.mark.parametrize("order", ORDERS)
def test_strata_add_their_statistics_and_convolve_their_laws(order):
    gappy = np.array([[3, 0, 1], [0, 0, 0], [2, 0, 2], [1, 0, 5]])
    one_group = np.outer([0, 1, 0, 0], [2, 3, 4])
    results = fit_table([ULCER, gappy, one_group, 0 * ULCER], order)
    parts = [fit_table(table, order) for table in (ULCER, gappy)]
    for statistic in "TSWH" if order == "likelihood_ratio" else "TS":
        expected = sum(part.test_homogeneity(statistic).statistic for part in parts)
        assert_allclose(results.test_homogeneity(statistic).statistic, expected)
    laws = [part.null_distribution.weights for part in parts]
    assert_allclose(results.null_distribution.weights, np.convolve(*laws))
    assert results.critical_values().is_monotonic_increasing
    assert_array_equal(results.fitted.loc[2], one_group)
    assert "nothing to compare within stratum 2; stratum 3" in prose(results.summary())


def test_several_stratum_variables_cross():
    table = np.random.default_rng(0).poisson(6, (6, 3, 3))
    data = long_frame(table).assign(
        sex=lambda d: np.where(d.s < 3, "f", "m"), site=lambda d: d.s % 3
    )
    formula = "count ~ sex * C(site) * C(x) * C(y)"
    results = ordlr.OrderedLoglinear.from_formula(formula, data, group="x", response="y").fit()
    assert results.observed.index.names == ["sex", "site", "x"]
    assert_array_equal(results.observed.loc[("m", 1)], table[4])
    assert_allclose(results.divergence_tests(), fit_table(table).divergence_tests())
    assert_allclose(fit_table(results.observed).fitted, results.fitted)


def test_stratified_ranks_add_scores_and_variances():
    assert_allclose(
        fit_table([ULCER, ULCER]).test_ranks().statistic,
        np.sqrt(2) * fit_table(ULCER).test_ranks().statistic,
    )


@pytest.mark.parametrize(
    ("formula", "n_strata"),
    [
        (COMMON, 3),
        (f"{INDEPENDENCE} + C(s):x:y", 2),
        (LINEAR, 1),
        (ROW_EFFECTS, 1),
        (COLUMN_EFFECTS, 1),
        (DEPENDENT, 1),
    ],
)
def test_smaller_formulas_are_as_likely_as_cvxpy_makes_them(formula, n_strata):
    rng, checked = np.random.default_rng(1), 0
    trend = np.exp(np.outer(np.linspace(-1, 1, 4), np.linspace(-1, 1, 3)))
    for mean in [0.7, 1.5, 20, 1e8] * 12:
        table = rng.poisson(mean * trend ** rng.normal(1, 1.5), (n_strata, 4, 3)).astype(float)
        if not (table.any(axis=1).all() and table.any(axis=2).all()):
            continue
        results, checked = fit_formula(formula, table), checked + 1
        probabilities = results.probabilities.to_numpy()
        for stratum in probabilities.reshape(table.shape):
            assert oracles.violation(stratum, "likelihood_ratio") < 1e-9
        best = oracles.best_loglike_in_model(table, results.model.exog)
        assert oracles.mean_loglike(table.reshape(-1, 3), probabilities) == pytest.approx(
            best, abs=1e-6
        )
    assert checked > 24


def test_a_smaller_model_can_have_exact_zeros():
    results = fit_formula(LINEAR, [[5, 0, 0], [1, 4, 0], [0, 2, 6]])
    assert_array_equal(results.fitted, results.observed)
    assert np.isnan(results.params["x:y"])
    assert np.isnan(results.test_strict_order().pvalue)


def test_a_level_empty_in_one_stratum_stays_ordered_by_the_others():
    table = np.array([[[3, 9], [0, 0], [2, 12]], [[0, 0], [12, 2], [3, 9]]], dtype=float)
    table = np.concatenate([table, table])
    results = fit_formula(COMMON, table)
    best = oracles.best_loglike_in_model(table, results.model.exog)
    fitted = oracles.mean_loglike(table.reshape(-1, 2), results.probabilities.to_numpy())
    assert fitted == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(
    ("formula", "same_law"),
    [
        (LINEAR, [[1, 1], [1, 1]]),
        (ROW_EFFECTS, np.outer(ULCER.sum(axis=1), [1, 1])),
        (COLUMN_EFFECTS, np.outer([1, 1], ULCER.sum(axis=0))),
    ],
)
def test_repeated_constraints_count_once(formula, same_law):
    law = fit_formula(formula, ULCER).null_distribution
    assert_allclose(law.weights, fit_table(same_law).null_distribution.weights, atol=1e-9)


def test_common_association_of_equal_strata_is_the_pooled_analysis():
    common, pooled = fit_formula(COMMON, [ULCER, ULCER]), fit_table(2 * ULCER)
    assert_allclose(common.divergence_tests(), pooled.divergence_tests(), rtol=1e-7)
    assert_allclose(common.test_strict_order().statistic, pooled.test_strict_order().statistic)
    for reference in ("null", "local", "least_favorable"):
        tests = (tuple(r.test_goodness_of_fit(reference=reference)) for r in (common, pooled))
        assert_allclose(*tests, rtol=1e-7)


def test_redundant_constraints_are_dropped():
    # A quadratic's slope is least at one end or the other, so two constraints are left.
    law = fit_formula(f"{LINEAR} + I(x**2):y", np.tile(ULCER, (2, 1))).null_distribution
    assert (law.method, law.weights.size) == ("exact", 3)


def test_dependent_constraints_get_the_law_of_their_cone():
    results = fit_formula(DEPENDENT, ULCER)
    design = results.model.exog
    cov = np.linalg.inv(design.T * results.fitted_null.to_numpy().ravel() @ design)[-3:, -3:]
    rows = np.diff(np.diff(design.reshape(4, 3, -1), axis=0), axis=1).reshape(6, -1)[:, -3:]
    expected = oracles.projection_weights(rows @ np.linalg.cholesky(cov), 200_000, seed=0)
    law = results.null_distribution
    assert law.method == "simulated"
    assert (np.abs(law.weights - expected) < 4 * law.weights_se + 0.004).all()


def test_score_columns_and_their_units():
    data = ordlr.datasets.load_ulcer()
    data["dose"] = 1e6 * data["operation"].cat.codes.astype(float)
    data["grade"] = -1e-3 * data["side_effects"].cat.codes
    formula = "count ~ operation + side_effects + dose:grade"
    results = ordlr.OrderedLoglinear.from_formula(
        formula, data, group="operation", response="side_effects"
    ).fit()
    assert_allclose(g_squared(results), 6.288440, atol=1e-6)  # recomputed, unit scores
    assert_allclose(results.params["dose:grade"], -0.162621e-3, atol=1e-9)
    assert "dose, one value per level of operation" in prose(results.summary())


def test_a_smaller_formula_in_the_decreasing_direction():
    up, down = fit_formula(LINEAR, ULCER), fit_formula(LINEAR, ULCER[::-1], direction="decreasing")
    assert_allclose(down.params["x:y"], -up.params["x:y"])
    against = fit_formula(LINEAR, ULCER, direction="decreasing")
    assert tuple(against.test_homogeneity()) == (0, 1)
    assert_allclose(against.test_goodness_of_fit().statistic, g_squared(up))


def test_the_summary_says_when_the_formula_itself_does_not_fit():
    table = [[50, 5, 30], [10, 60, 20], [30, 5, 60]]
    assert "The formula does not fit the table" in prose(fit_formula(LINEAR, table).summary())


@pytest.mark.parametrize(
    ("formula", "table", "options", "message"),
    [
        ("count ~ x * y", ULCER, {}, r"need C\(\).*'count ~ C\(x\) \* C\(y\)'.*linear-by-linear"),
        ("count ~ C(x) + C(y)", ULCER, {}, r"no association.*'count ~ C\(x\) \* C\(y\)'"),
        (
            "count ~ C(s) + C(x) * C(y)",
            [ULCER, SPARSE],
            {},
            r"adjust=.*within each stratum.*strata=\['s'\]",
        ),
        (
            LINEAR,
            ULCER,
            {"order": "stochastic"},
            r"needs the saturated formula 'count ~ C\(x\) \* C\(y\)'",
        ),
        ("count ~ C(x) + C(y) + I(x % 2):y", ULCER, {}, "Scores must rise, or fall"),
        ("count ~ C(x) + C(y) + np.log(x):y", ULCER, {}, "finite"),
        ("count ~ C(x) * C(y", ULCER, {}, "cannot be parsed"),
        ("count ~ C(x) * C(z)", ULCER, {}, "uses no column.*'x', 'y', 'count'"),
        ("count ~ C(x)", ULCER, {}, "needs a group and a response"),
        ("count + x ~ C(x) * C(y)", ULCER, {}, "one column of counts"),
    ],
)
def test_a_formula_that_cannot_be_served_shows_what_can(formula, table, options, message):
    with pytest.raises(ValueError, match=message):
        fit_formula(formula, table, **options)


def test_more_than_two_variables_need_roles():
    with pytest.raises(ValueError, match="group='x', response='y'"):
        ordlr.OrderedLoglinear.from_formula(SATURATED, long_frame([ULCER, ULCER]))


def test_one_role_decides_the_other():
    model = ordlr.OrderedLoglinear.from_formula("count ~ C(y) * C(x)", long_frame(ULCER), group="x")
    assert_array_equal(model.fit().observed, ULCER)


def assert_as_if_made_first(template, code, column, data, **options):
    """Compare a formula that holds `code` with one that holds the column made from it."""
    written, made = (
        ordlr.OrderedLoglinear.from_formula(template.format(part), frame, **options).fit()
        for part, frame in ((code, data), ("made", data.assign(made=column)))
    )
    assert_allclose(written.fitted, made.fitted)
    assert_allclose(tuple(written.test_homogeneity()), tuple(made.test_homogeneity()))


def test_an_outside_array_of_row_values_acts_as_a_column():
    data = long_frame(ULCER).iloc[::-1]
    scores = data["x"].to_numpy() ** 2
    options = {"group": "x", "response": "y", "eval_env": {"scores": scores}}
    assert_as_if_made_first("count ~ C(x) + C(y) + {}:y", "I(scores)", scores, data, **options)


MERGED = np.column_stack([np.array(ULCER)[:, 0], np.array(ULCER)[:, 1:].sum(axis=1)])


@pytest.mark.parametrize(
    ("response", "table"),
    [
        ("C(2 - y)", np.fliplr(ULCER)),
        ("C(y > 0)", MERGED),
        ("I(y > 0)", MERGED),
        ("C(data=y, levels=[2, 1, 0])", np.fliplr(ULCER)),
        ("C(y + 0, levels=[2, 1, 0])", np.fliplr(ULCER)),
    ],
)
def test_a_recoding_that_merges_or_reorders_is_the_tables_variable(response, table):
    assert_array_equal(fit_formula(f"count ~ C(x) * {response}", ULCER).observed, table)


def test_a_recoding_that_keeps_the_order_is_fine():
    assert_allclose(
        fit_formula("count ~ C(2**x) * C(np.log1p(y))", ULCER).fitted, fit_table(ULCER).fitted
    )


@pytest.mark.parametrize("score", ["x.rank()", "I(1 * (x > x.median()))", "I(x - x.mean())"])
def test_a_score_that_depends_on_other_rows_is_found_on_the_rows(score):
    data = long_frame(ULCER)
    column = eval(score, {"x": data["x"], "I": lambda values: values})
    template = "count ~ C(x) + C(y) + {}:y"
    assert_as_if_made_first(template, score, column, data, group="x", response="y")


def test_two_stated_orders_must_agree():
    with pytest.raises(ValueError, match="State the order once"):
        fit_formula("count ~ C(x) * C(y, levels=[2, 1, 0])", ULCER, levels={"y": [0, 1, 2]})


def test_groups_nested_in_strata_stay_stratified_when_empty_rows_are_absent():
    table = np.array([ULCER * [[1], [1], [0], [0]], ULCER * [[0], [0], [1], [1]]])
    data = long_frame(table).query("count > 0")
    results = ordlr.OrderedLoglinear.from_formula(SATURATED, data, group="x", response="y").fit()
    assert_array_equal(results.observed, table.reshape(-1, 3))
