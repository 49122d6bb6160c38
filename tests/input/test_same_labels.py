"""Labels that are one value, however the computer or a typist wrote them."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ordlr
from ordlr._input.tables.rounding import same_numbers
from tests.input.remedies import keywords, refused
from tests.support import SPARSE, fit_table, long_frame, prose, subjects

SAS_ZERO = 5.397605346934028e-79


def changes(baselines=(0.1, 0.7), dtype=float):
    """Return two arms with the same three changes, from different baselines."""
    pre = np.repeat(baselines, 12)
    post = np.round(pre + np.tile([0.1, 0.2, 0.3], 8), 6)
    data = pd.DataFrame({"arm": np.repeat([0, 1], 12), "pre": pre, "post": post})
    data = data.astype({"pre": dtype, "post": dtype})
    return data.assign(change=data["post"] - data["pre"])


@pytest.mark.parametrize("dtype", [float, "float32", "Float64"])
@pytest.mark.parametrize("baselines", [(0.1, 0.7), (0.7, 0.1), (2.3, 11.4)])
def test_rounding_error_makes_no_trend(baselines, dtype):
    data = changes(baselines, dtype)
    assert data["change"].nunique() > 3
    results = ordlr.trend("change ~ arm", data)
    assert_array_equal(results.observed, np.full((2, 3), 4))
    assert_allclose([results.test_trend().pvalue, results.test_ranks().pvalue], [1, 0.5])
    assert "ignoring rounding error" in prose(results.summary())
    assert_allclose(results.predict(data), 4)


def test_stated_and_excluded_numbers_match_up_to_rounding():
    data = changes((0.7, 3500.1))
    stated = ordlr.trend("change ~ arm", data, levels={"change": [0.3, 0.2, 0.1]})
    assert stated.observed.columns.tolist() == [0.3, 0.2, 0.1]
    assert ordlr.trend("change ~ arm", data, exclude={"change": 0.3}).nobs == 16


def test_a_crosstab_and_pairs_merge_such_numbers_too():
    data = changes()
    assert_array_equal(fit_table(pd.crosstab(data["arm"], data["change"])).observed, [[4] * 3] * 2)
    both = pd.DataFrame(data["change"].to_numpy().reshape(2, 12).T, columns=["a", "b"])
    paired = ordlr.OrderedLoglinear.from_pairs(both, ["a", "b"]).fit()
    assert_array_equal(paired.observed, [[4] * 3] * 2)


@pytest.mark.parametrize("seed", range(20))
def test_differences_of_decimals_have_the_levels_of_whole_numbers(seed):
    rng = np.random.default_rng(seed)
    pre, middle, post = rng.integers(0, 10 ** rng.integers(1, 4), (3, 200))
    unit = 10.0 ** rng.integers(-30, 30)
    for exact, computed in (
        (post - pre, post / 10 - pre / 10),
        (post + middle - pre, post / 10 + middle / 10 - pre / 10),
        (post - pre, (post / 100 - pre / 100) / 3 * min(unit, 1)),
    ):
        same = same_numbers(computed.tolist())
        merged = [same.get(value, value) for value in computed]
        assert_array_equal(pd.factorize(np.array(merged))[0], pd.factorize(exact)[0])


@pytest.mark.parametrize(
    "values",
    [
        [0, 1e-300, 1e-18, 2e-18, 1e-9, 1],
        np.pi * np.array([0, 1e-40, 2e-40, 1e-20, 1, 2]),
        [0, 1, 1 + 1e-12, 2],
        1 + 1e-12 * np.arange(50) / 3,
        [0, 2.0**53 - 2, 2.0**53 - 1, 2.0**53],
        [0, 0.5, 1e12],
        [0, 1_700_000_000.001, 1_700_000_000.002],
        1e9 + np.random.default_rng(0).random(100),
        np.random.default_rng(0).normal(size=50_000),
        np.random.default_rng(0).normal(size=2000).astype("float32"),
        np.random.default_rng(0).lognormal(0, 30, 1000),
    ],
)
def test_values_that_truly_differ_stay_apart(values):
    assert same_numbers(np.asarray(values, dtype=float).tolist()) == {}


def test_a_transport_files_zeros_are_zeros():
    cells = long_frame(SPARSE).astype(float)
    read = cells.replace(0, SAS_ZERO)
    expected = ordlr.trend("y ~ x", cells, count="count")
    found = ordlr.trend("y ~ x", read, count="count")
    pd.testing.assert_frame_equal(found.observed, expected.observed, check_exact=True)
    assert found.test_trend().method == "exact"
    assert_array_equal(fit_table(np.where(SPARSE, SPARSE, SAS_ZERO)).observed, SPARSE)


@pytest.mark.parametrize(
    "spelling",
    [
        "Liège.",
        "liège ",
        "\uff2ci\u00e8\uff47\uff45",  # full-width letters
        unicodedata.normalize("NFD", "Liège"),
        "\ufeffLiège",
    ],
)
def test_a_site_in_another_spelling_does_not_become_a_stratum(spelling):
    data = subjects(long_frame([SPARSE, SPARSE]))
    data["site"] = np.where(data["s"], "Ghent", "Liège").astype(object)
    data.loc[3, "site"] = spelling
    message = refused(ordlr.trend, "y ~ x", data, strata="site")
    assert "differ only by case or spaces" in message
    results = ordlr.trend("y ~ x", data, strata="site", **keywords(message))
    assert_array_equal(results.observed, np.vstack([SPARSE, SPARSE]))


@pytest.mark.parametrize(("dtype", "typical"), [(np.float32, 70), (np.float64, 100_000)])
def test_small_changes_in_large_numbers_have_their_own_levels(dtype, typical):
    rng = np.random.default_rng(0)
    pre, tenths = rng.integers(5 * typical, 15 * typical, 600), rng.integers(-30, 31, 600)
    changes = ((pre + tenths) / 10).astype(dtype) - (pre / 10).astype(dtype)
    data = pd.DataFrame({"x": np.arange(600) % 2, "y": changes})
    assert_array_equal(ordlr.trend("y ~ x", data).observed, pd.crosstab(data["x"], tenths))


def test_files_of_single_and_double_precision_share_their_levels():
    data = pd.DataFrame({"x": [0, 0, 1, 1], "y": np.append([0.1, 0.2], np.float32([0.1, 0.2]))})
    assert ordlr.trend("y ~ x", data).observed.columns.tolist() == [0.1, 0.2]
