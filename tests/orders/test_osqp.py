"""A model's fit runs on osqp, and falls back only where it must."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordlr
from ordlr._math.solvers import osqp_calls
from tests.support import (
    COMMON,
    LINEAR,
    ORDERS,
    ROW_EFFECTS,
    ULCER,
    fit_dataset,
    fit_formula,
    fit_rates,
    fit_table,
    random_tables,
    rough,
)


def solver(results):
    return results.mle_retvals["solver"]


def ordinary_table(rng, n_strata=1, largest=20):
    """Return a table with uneven margins, any trend, and from 1 to 1,000 subjects a cell."""
    n_groups, n_responses = rng.integers(3, largest + 1, 2)
    trend = np.outer(np.linspace(-1, 1, n_groups), np.linspace(-1, 1, n_responses))
    margins = rng.normal(0, 0.4, (n_strata, n_groups, 1)) + rng.normal(0, 0.4, n_responses)
    return rng.poisson(10 ** rng.uniform(0.2, 3) * np.exp(margins + rng.normal(0.3, 0.6) * trend))


def grid(table):
    """Return the pairs of a partial order in which each group is below the next two but one."""
    n_groups = table.shape[1]
    return [
        (low, high) for low in range(n_groups) for high in (low + 2, low + 3) if high < n_groups
    ]


KINDS = {
    "likelihood ratio": lambda rng: fit_table(ordinary_table(rng)),
    "stochastic": lambda rng: fit_table(ordinary_table(rng), "stochastic"),
    "strata": lambda rng: fit_table(ordinary_table(rng, 4, 8)),
    "control": lambda rng: fit_table(ordinary_table(rng), rng.choice(ORDERS), shape="control"),
    "umbrella": lambda rng: fit_table(ordinary_table(rng, 1, 6), shape="umbrella"),
    "grid": lambda rng: fit_table(
        table := ordinary_table(rng, 1, 10), rng.choice(ORDERS), shape=grid(table)
    ),
    "linear": lambda rng: fit_formula(LINEAR, ordinary_table(rng)[0]),
    "row effects": lambda rng: fit_formula(ROW_EFFECTS, ordinary_table(rng)[0]),
    "common": lambda rng: fit_formula(COMMON, ordinary_table(rng, 3, 7)),
}


@rough
@pytest.mark.filterwarnings("ignore::ordlr.InputWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_osqp_finishes_ordinary_fits_and_prints_nothing(kind, capfd):
    rng = np.random.default_rng(0)
    fits = [KINDS[kind](rng) for _ in range(40)]
    assert all(results.converged for results in fits)
    used = Counter(map(solver, fits))
    assert used["osqp"] >= 0.95 * (len(fits) - used["closed form"]) > 25
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("order", ["likelihood_ratio", "stochastic"])
def test_extreme_tables_fall_back_in_silence(order, capfd):
    fits = [fit_table(table, order) for table in random_tables(3, 60, kinds=["mixed", "extreme"])]
    assert all(results.converged for results in fits)
    assert "numpy" in map(solver, fits)
    assert capfd.readouterr() == ("", "")


def test_each_kind_of_fit_names_its_solver():
    assert fit_dataset("ulcer").mle_retvals == {"converged": True, "solver": "osqp"}
    assert solver(fit_table(ULCER, "hazard_rate")) == "closed form"
    assert solver(fit_table(ULCER[:2])) == "closed form"
    assert solver(fit_rates([1, 5, 3], 20)) == "closed form"
    assert solver(fit_table(np.random.default_rng(0).poisson(9, (30, 30)))) == "numpy"
    assert solver(ordlr.fit_inequalities(([2.0, 1.0], np.eye(2)), [[-1, 1]])) == "osqp"


@pytest.mark.parametrize("fault", [np.nan, 0.0, 5.0])
def test_a_wrong_answer_from_osqp_is_not_believed(fault, monkeypatch):
    def wrong(solver):
        return osqp_calls.Answer(np.full(solver.n, fault), np.full(solver.m, fault))

    monkeypatch.setattr(osqp_calls, "_solve_in_turn", wrong)
    assert_allclose(fit_dataset("ulcer").test_homogeneity().statistic, 8.5262, atol=5e-5)  # printed
    pooled = ordlr.fit_inequalities(([3.0, 1.0, 4.0], np.eye(3)), np.diff(np.eye(3), axis=0))
    assert_allclose(pooled.params, [2, 2, 4])


def test_a_fit_needs_no_interrupt_flag(monkeypatch):
    monkeypatch.setattr(osqp_calls.osqp.ext_builtin, "__file__", "no such library")
    monkeypatch.setattr(osqp_calls, "_interrupt_flag", osqp_calls._find_interrupt_flag())
    assert solver(fit_dataset("ulcer")) == "osqp"
