"""Each threshold has a check of what happens on both sides of it, within a factor of two."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ordlr
from ordlr._inference import thresholds
from ordlr._inference.contrasts.pooled import small_strata
from ordlr._inference.testing import reliability
from ordlr._inference.testing.trend_rule import TrendMethod, trend_method
from tests.support import (
    COMMON,
    fit_formula,
    fit_rates,
    fit_table,
    fit_tanks,
    long_frame,
    prose,
    rough,
)

CHECKS = {}
pytestmark = rough


def check(function):
    CHECKS[function.__name__.upper()] = function
    return function


def method(table, **options):
    return trend_method(fit_table(table, **options)._fit)


def warns(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return bool(caught)


def misleads(null, values, pvalues, mean=1.0):
    """Tell whether a statistic's p-value is doubted, given it and G-squared's."""
    null, values, pvalues = np.array(null, ndmin=3), np.array(values), np.array(pvalues)
    return any(reliability.misleading(null, mean, tuple(values), tuple(pvalues)).values())


SPARSE_NULL, MODEST_NULL = np.full((2, 2), 2.0), np.full((20, 20), 2.0)


@check
def small_expected():
    assert method(np.full((3, 3), 5)) == TrendMethod.LIMIT
    assert method(np.full((3, 3), 4)) == TrendMethod.CONDITIONAL


@check
def collapsed():
    # T is .53 and .46 of G-squared in these.
    assert "stray" not in fit_table(22 * np.eye(4) + np.eye(4, k=3)).test_trend().note
    assert "stray" in fit_table(34 * np.eye(4) + np.eye(4, k=3)).test_trend().note


@check
def most_grades():
    assert method(np.ones((2, 11))) == TrendMethod.CONDITIONAL
    assert method(np.ones((2, 12))) == TrendMethod.RANKS


@check
def most_permuted_constraints():
    assert method(np.ones((16, 11))) == TrendMethod.CONDITIONAL
    assert method(np.ones((17, 11))) == TrendMethod.RANKS


@check
def most_permuted_cells():
    assert method(np.ones((5000, 2))) == TrendMethod.CONDITIONAL
    assert method(np.ones((5001, 2))) == TrendMethod.RANKS


@check
def rough_normal():
    def how(size):  # two equal groups of distinct values have the ratio 1.3 / sqrt(n)
        return fit_table(np.tile(np.eye(2), size)).test_trend(n_resamples=99).method

    assert (how(20), how(22)) == ("exact", "asymptotic")


@check
def rough_pattern():
    def how(n_severe):  # a rare grade's cut has the ratio 1 / sqrt(n) between two equal groups
        table = [[500, 500, 0], [500, 500 - n_severe, n_severe]]
        return fit_table(table).test_adaptive(n_resamples=99).method

    assert how(3) != "asymptotic" == how(5)


@check
def small_pooled():
    def how(events):
        return fit_table([[[20, 0], [20 - events, events]]] * 2).test_pooled().method

    assert (how(2), how(3)) == ("exact", "asymptotic")


def lopsided(largest):
    """Return a control group, and a treated one whose 100 subjects are mostly in one cluster."""
    sizes = [10] * 8 + [largest, 100 - largest]
    return fit_tanks([2, 3, 4, 5] * 2 + [50, 1], sizes, [0] * 8 + [1] * 2)


@check
def most_leverage():
    # The sums of squared shares are .92 and .85.
    assert warns(lambda: lopsided(96))
    assert not warns(lambda: lopsided(92))


@check
def supply_power():
    # A group with half the variance of the hypothesis takes a few percent from the model.
    model = fit_tanks([1, 0, 0, 0, 2, 1, 1, 2], 10, [0] * 4 + [1] * 4)._fit.sampling._null_model
    _, supplied = model._move(np.full((1, 2, 1), 0.5))
    assert np.all(
        (supplied / model.design_effects > 0.01) & (supplied / model.design_effects < 0.1)
    )


@check
def continuity():
    # One event among equal groups has the exact p-value 1/2, and the mid-p value 1/4.
    assert 0.2 < fit_tanks([0] * 15 + [1], 9, [0] * 8 + [1] * 8).test_trend().pvalue < 0.3


@check
def few_for_a_sandwich():
    def is_warned(n):
        results = fit_tanks([2, 3, 4, 5] * 5 + [5] * n, 10, [0] * 20 + [1] * n)
        return warns(results.cov_params)

    assert is_warned(6)
    assert not is_warned(8)


@check
def usual_level():
    def is_too_small(n_control):  # against three, there are 20 and 35 arrangements
        results = fit_tanks([2] * n_control + [5, 6, 7], 10, [0] * n_control + [1] * 3)
        return "too small" in results.test_trend().note

    assert is_too_small(3)
    assert not is_too_small(4)


@check
def negligible_skew():
    def is_logit(table):
        estimate, error, lower, upper = fit_table(table).effect_sizes().iloc[0]
        widths = np.abs(special.logit([lower, upper]) - special.logit(estimate))
        return np.allclose(widths, stats.norm.isf(0.025) * error / (estimate * (1 - estimate)))

    assert is_logit([[70_000, 30_000], [1400, 600]])
    assert not is_logit([[70_000, 30_000], [350, 150]])


@check
def lone_unit():
    def is_between_strata(table):  # strata that are all alike have no variance between them
        return fit_table([table] * 4).effect_sizes()["std_err"].isna().item()

    assert is_between_strata([[1, 0], [1, 2]])
    assert not is_between_strata([[1, 1], [1, 2]])


def adjusting(size, n_terms, n_events=None):
    """Return the call that adjusts for noise in two groups, or its first warning or error."""
    rng = np.random.default_rng(0)
    noise = np.repeat(rng.normal(size=(size // 2, n_terms)), 2, axis=0)  # alike in both groups
    rows = pd.DataFrame(noise).add_prefix("z").assign(x=np.arange(size) % 2)
    rows["y"] = np.arange(size) % 3 if n_events is None else np.arange(size) // 2 < n_events
    if n_events is not None:
        rows["y"] &= (rows.index // 2 + rows["x"]) % 2 == 0
    return lambda: ordlr.trend(f"y ~ x + {' + '.join(rows.columns[:n_terms])}", rows)


@check
def subjects_a_coefficient():
    def is_refused(size):
        try:
            adjusting(size, 4)()
        except ValueError:
            return True
        return False

    assert is_refused(22)
    assert not is_refused(24)


@check
def events_a_term():
    assert warns(adjusting(400, 4, n_events=11))
    assert not warns(adjusting(400, 4, n_events=12))


def overlap_is_doubted(n_unmatched, n_like_them):
    """Two groups share 1,000 subjects, beside some with few like them in the second group."""
    cells = long_frame([[[250, 250]] * 2, [[n_unmatched / 2] * 2, [n_like_them / 2] * 2]])
    return warns(lambda: ordlr.trend("y ~ x + s", cells, count="count"))


@check
def unmatched():
    # Their propensities are .08 and .13 of the second group's share.
    assert overlap_is_doubted(300, 10)
    assert not overlap_is_doubted(300, 16)


@check
def poor_overlap():
    assert overlap_is_doubted(100, 2)
    assert not overlap_is_doubted(70, 2)


def pools(n_strata, size):
    strata = np.full((n_strata, 2, 2), size // 4) + np.eye(2)
    return trend_method(fit_formula(COMMON, strata)._fit) == TrendMethod.POOLED


@check
def biased_association():
    assert pools(8, 12)
    assert not pools(8, 16)


@check
def few_for_a_variance():
    assert small_strata(np.full((6, 2, 2), 4.0)).all()
    assert not small_strata(np.full((6, 2, 2), 6.0)).any()


@check
def several_strata():
    assert pools(5, 4)
    assert not pools(4, 4)


@check
def harmless_shift():
    assert method(np.full((30, 2, 2), 10)) == TrendMethod.LIMIT
    assert method(np.full((45, 2, 2), 10)) == TrendMethod.CONDITIONAL


@check
def harmful_shift():
    def is_warned(n_strata):
        return warns(fit_table(np.full((n_strata, 2, 2), 2)).test_homogeneity)

    assert not is_warned(25)
    assert is_warned(40)


@check
def near_a_finding():
    assert misleads(SPARSE_NULL, [5, 1], [0.07, 0.9])
    assert not misleads(MODEST_NULL, [5, 5], [0.13, 0.13], mean=100)


@check
def plain_finding():
    assert misleads(SPARSE_NULL, [15, 10], [1e-5, 0.007])
    assert not misleads(SPARSE_NULL, [15, 10], [1e-5, 0.003])


@check
def far_apart():
    assert misleads(SPARSE_NULL, [6, 4], [0.002, 0.03])
    assert not misleads(SPARSE_NULL, [6, 4], [0.004, 0.03])


@check
def far_from_permutation():
    # With one event the exact p-value is the top group's share: 4.0 and 5.7 times the normal one.
    assert not warns(fit_rates([0, 1], [65, 35]).test_scores)
    assert warns(fit_rates([0, 1], [74, 26]).test_scores)


def tiny(n_cells):
    return np.column_stack([np.full(n_cells, 0.1), np.full(n_cells, 9.0)])


@check
def many_tiny_cells():
    assert misleads(tiny(10), [6, 5], [0.01, 0.03])
    assert not misleads(tiny(9), [6, 5], [0.01, 0.03])


@check
def somewhat_apart():
    assert misleads(tiny(12), [6, 5], [0.01, 0.03])
    assert not misleads(tiny(12), [6, 5], [0.02, 0.03])


@check
def beyond_doubt():
    assert misleads(MODEST_NULL, [90, 90], [1.5e-12] * 2, mean=100)
    assert not misleads(MODEST_NULL, [90, 90], [0.7e-12] * 2, mean=100)


@check
def emptied_cells():
    def is_emptier(control_events):
        fit = fit_rates([control_events, 5, 5], [200, 10, 10])._fit
        return reliability.permutations_are_emptier(fit)

    assert is_emptier(25)
    assert not is_emptier(40)


def is_fishers(table):
    return fit_table(table, "stochastic").test_strict_order().method == "exact"


@check
def skewed_difference():
    assert is_fishers([[600, 2400], [70, 330]])
    assert not is_fishers([[600, 2400], [130, 670]])


@check
def small_for_a_difference():
    assert is_fishers([[22, 14], [14, 22]])
    assert not is_fishers([[26, 18], [18, 26]])


@check
def small_for_contrasts():
    assert "Exact contrasts" in prose(fit_table([[11, 7], [7, 11]]).summary())
    assert "Sverdrup's contrasts, with" in prose(fit_table([[13, 9], [9, 13]]).summary())


@check
def planned_misfit():
    def is_doubted(dip):
        rates = np.array([0.2, 0.6, 0.6 - dip])
        return warns(lambda: ordlr.power(np.c_[1 - rates, rates], 300, n_resamples=10))

    assert is_doubted(0.024)
    assert not is_doubted(0.017)


@check
def harmless_factor():
    def is_raised(table):
        results = fit_table(table)
        return results.test_ranks(method="auto").pvalue > 1.001 * results.test_ranks().pvalue

    assert is_raised([[18800, 1200], [912, 88]])
    assert not is_raised([[18800, 1200], [9300, 700]])


@check
def prior_clusters():
    found = fit_tanks([5] * 4 + [6] * 4, 10, [0] * 4 + [1] * 4).effect_sizes("somers_d")
    assert 0.27 < found["std_err"].item() ** 2 / ((0.25 + 0.24) / 40) < 0.4


@check
def few_events():
    def is_permuted(deaths):
        return fit_tanks([0] * 4 + deaths, 10, [0, 0, 1, 1, 2, 2]).test_trend().method == "exact"

    assert is_permuted([4, 4])
    assert not is_permuted([6, 6])


@check
def harmless_skewness():
    def is_woolfs(events):
        table = np.array([[5000, 500], [200 - events, events]])
        woolf = np.exp(np.log(events / (200 - events) * 10) - 1.959964 * np.sqrt((1 / table).sum()))
        return np.isclose(fit_table(table).effect_sizes("odds_ratio")["ci_lower"].item(), woolf)

    assert is_woolfs(6)
    assert not is_woolfs(2)


@check
def logit_excess():
    def is_woolfs(events):
        table = np.array([[5000, 500], [200 - events, events]])
        woolf = np.exp(np.log(events / (200 - events) * 10) + 1.959964 * np.sqrt((1 / table).sum()))
        return np.isclose(fit_table(table).effect_sizes("odds_ratio")["ci_upper"].item(), woolf)

    assert is_woolfs(3)
    assert not is_woolfs(1)


def test_every_threshold_has_a_check():
    assert set(CHECKS) == {name for name in vars(thresholds) if name.isupper()}


@pytest.mark.parametrize("name", CHECKS)
def test_a_threshold_lies_where_its_check_says(name):
    CHECKS[name]()


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("name", CHECKS)
def test_its_check_fails_if_it_is_halved_or_doubled(name, factor, monkeypatch):
    monkeypatch.setattr(thresholds, name, factor * getattr(thresholds, name))
    with pytest.raises(AssertionError):
        CHECKS[name]()
