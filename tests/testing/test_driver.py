"""A test that is only described gets every design and method from the driver."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ordlr
from ordlr._inference.testing.driver import run
from ordlr._inference.testing.stacks import Stack
from ordlr._math.orders import get_order
from ordlr._math.orders.shapes import Shape
from tests.support import fit_table, fit_tanks

TABLE = np.array([[3, 2, 1], [1, 1, 4]])


@pytest.fixture(scope="module")
def savage():
    """Return the worked example of the manual."""
    page = (Path(__file__).parents[2] / "docs" / "layout.md").read_text("utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names["Savage"]()


def hazards(table):
    totals = table.sum(axis=0)
    return np.cumsum(totals / totals[::-1].cumsum()[::-1])


def test_its_exact_pvalue_is_that_of_all_permutations(savage):
    scores = np.tile(hazards(TABLE), 2).repeat(TABLE.ravel())
    sums = np.array(list(map(sum, itertools.combinations(scores, 6))))
    expected = np.mean(sums >= scores[6:].sum() - 1e-9)
    assert_allclose(run(savage, fit_table(TABLE)._fit, "exact").pvalue, expected)
    turned = run(savage, fit_table(TABLE[::-1])._fit, "exact", two_sided=True)
    assert_allclose(turned.pvalue, 2 * expected)
    assert turned.is_opposite
    assert turned.statistic < 0


def test_strata_add_up(savage):
    one, two = (run(savage, fit_table([TABLE] * k)._fit, "asymptotic") for k in (1, 2))
    assert_allclose(two.statistic, np.sqrt(2) * one.statistic)
    groups, scores = (
        np.repeat(v, TABLE.ravel()) for v in ([0, 0, 0, 1, 1, 1], np.tile(hazards(TABLE), 2))
    )
    assert_allclose(one.statistic, stats.pearsonr(groups, scores)[0] * np.sqrt(11))


@pytest.mark.parametrize("method", ["asymptotic", "exact"])
def test_with_two_responses_in_clusters_it_is_the_rank_test(savage, method):
    results = fit_tanks([2, 5, 3, 6, 4, 8, 7, 6], 10, [0] * 4 + [1] * 4)
    assert_allclose(
        run(savage, results._fit, method).pvalue, results.test_ranks(method=method).pvalue
    )


@pytest.mark.parametrize("method", ["asymptotic", "exact", "auto"])
def test_a_stack_gives_what_its_tables_give(savage, method):
    tables = np.array([TABLE, TABLE[::-1], 9 * TABLE], dtype=float)
    stack = Stack(get_order("likelihood_ratio"), Shape.monotone(2), tables[:, None])
    each = [run(savage, fit_table(table)._fit, method, two_sided=True).pvalue for table in tables]
    assert_allclose(run(savage, stack, method, two_sided=True).pvalue, each)


def test_a_pooled_test_that_would_take_minutes_is_refused():
    rng = np.random.default_rng(0)
    results = ordlr.OrderedLoglinear.from_table(rng.poisson(0.7, (2, 2, 1500))).fit()
    with pytest.raises(ValueError, match="test_ranks"):
        results.test_pooled()
