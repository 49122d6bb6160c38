"""Tables drawn with fixed margins, at any size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ordlr._inference.resampling import tables as margins


@pytest.mark.parametrize("large", [10**9, 3])
def test_tables_follow_the_hypergeometric_law(large, monkeypatch):
    monkeypatch.setattr(
        margins, "_LARGE", large
    )  # at 3, every draw takes the route for huge counts
    rows, columns = np.array([3, 0, 4, 2, 1]), np.array([5, 2, 3])
    drawn = margins.draw_tables(rows, columns, 60_000, np.random.default_rng(0))
    tables, found = np.unique(drawn, axis=0, return_counts=True)
    expected = stats.random_table(rows, columns).pmf(tables)
    assert expected.sum() > 0.999
    assert stats.chisquare(found, expected / expected.sum() * len(drawn)).pvalue > 0.001


def test_huge_tables_keep_their_margins_and_moments():
    table = np.array([[4e9, 3e9, 2], [1e9, 5e9, 0]])
    drawn = margins.permute(table[None], 20_000, np.random.default_rng(0))[:, 0]
    for axis in (0, 1):
        assert_array_equal(np.unique(drawn.sum(axis=axis + 1), axis=0), [table.sum(axis=axis)])
    share, rate = table[0].sum() / table.sum(), table[:, 0].sum() / table.sum()
    z = (drawn[:, 0, 0] - table.sum() * share * rate) / np.sqrt(
        table.sum() * share * (1 - share) * rate * (1 - rate)
    )
    assert stats.kstest(z, "norm").pvalue > 0.001
    assert_allclose(drawn[:, 0, 2].mean(), 2 * share, atol=0.02)
