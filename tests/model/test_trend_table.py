"""Many outcomes at once."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import ordlr
from tests.support import long_frame, subjects, survey


@pytest.fixture(scope="module")
def items():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.arange(450) % 3})
    for name, slope in (("up", 0.3), ("down", -0.25), ("flat", 0)):
        data[name] = np.digitize(rng.normal(slope * (data["x"] - 1)), [-0.5, 0.5])
    return data.assign(constant=1, words=np.where(data["up"] > 1, "b", "a"))


@pytest.mark.parametrize("test", ["trend", "ranks", "scores", "pooled"])
def test_each_row_is_that_outcomes_own_analysis(items, test):
    found = ordlr.trend_table("~ x", items, ["up", "down", "flat"], test=test)
    assert found["direction"].tolist()[:2] == ["increasing", "decreasing"]
    for name, row in found.iterrows():
        results = ordlr.trend(f"{name} ~ x", items)
        assert row["pvalue"] == getattr(results, f"test_{test}")(two_sided=True).pvalue
        assert row["superiority_lower"] == results.effect_sizes().loc["overall", "ci_lower"]
    assert_allclose(found["adjusted_pvalue"], multipletests(found["pvalue"], method="holm")[1])


def test_a_bad_outcome_gets_a_note_and_stops_nothing(items):
    with pytest.warns(ordlr.InputWarning, match="2 of 4 outcome"):
        found = ordlr.trend_table(
            "~ x", items, ["constant", "up", "words", "absent"], correction="fdr_bh"
        )
    assert found["pvalue"].notna().tolist() == [False, True, False, False]
    assert found.loc["up", "adjusted_pvalue"] == found.loc["up", "pvalue"]
    for name, reason in (
        ("constant", "two responses"),
        ("words", "levels="),
        ("absent", "not among the columns"),
    ):
        assert reason in found.loc[name, "note"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ dose", {}, "no column"),
        ("up ~ x", {}, "such as '~ dose'"),
        ("~ x", {"order": "up"}, "order"),
        ("~ x", {"correction": "none at all"}, "correction"),
    ],
)
def test_a_fault_of_the_whole_call_is_raised(items, formula, options, message):
    with pytest.raises(ValueError, match=message):
        ordlr.trend_table(formula, items, ["up", "down"], **options)


def test_levels_and_exclusions_serve_every_outcome_or_just_their_own(items):
    words = items[["x"]].assign(**{n: np.take(list("lmh"), items[n]) for n in ("up", "down")})
    options = {"levels": {"response": list("lmh")}, "exclude": {"down": "m"}}
    found = ordlr.trend_table("~ x", words, ["up", "down"], **options)
    assert found["nobs"].tolist() == [450, (items["down"] != 1).sum()]
    assert found.loc["up", "pvalue"] == ordlr.trend_table("~ x", items, ["up"])["pvalue"].item()


def test_doubts_are_warned_of_once(items):
    coded = items.assign(a=items["up"].where(items.index % 20 > 0, 99), b=lambda d: d["a"])
    with pytest.warns(ordlr.InputWarning, match="2 outcome") as caught:
        found = ordlr.trend_table("~ x", coded, ["a", "b", "flat"])
    assert len(caught) == 1
    assert found["note"].str.contains("99").tolist() == [True, True, False]


def test_a_drawn_pvalue_goes_low_enough_to_survive_many_outcomes():
    rows = subjects(long_frame([[9, 3, 1, 0], [4, 6, 3, 1], [1, 3, 6, 4], [0, 1, 3, 9]]))
    others = pd.DataFrame({f"rare{k}": rows.index == k % 50 for k in range(280)})
    found = ordlr.trend_table("~ x", rows.join(others), ["y", *others], test="ranks")
    assert found.loc["y", "adjusted_pvalue"] < 0.01
    found = ordlr.trend_table("~ x", rows.join(others), ["y", *others.columns[:60]])
    assert (found.loc["y", "method"], found.loc["y", "pvalue"] < 1e-4) == ("permutation", True)


def test_a_survey_item_agrees_with_its_own_analysis_whatever_the_workers(capsys):
    data = survey().assign(z=lambda d: 2 - d["y"])
    design = {"cluster": "psu", "weights": "w", "design_strata": "region"}
    found = ordlr.trend_table("~ x", data, ["y", "z"], progress=True, **design)
    assert "2/2" in capsys.readouterr().err
    expected = ordlr.trend("y ~ x", data, **design).test_trend(two_sided=True).pvalue
    assert (np.abs(found["pvalue"] - expected) < 4 * found["pvalue_se"]).all()
    with joblib.parallel_config(backend="threading"):
        pd.testing.assert_frame_equal(
            ordlr.trend_table("~ x", data, ["y", "z"], n_jobs=2, **design), found
        )


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
@pytest.mark.parametrize(("n_groups", "n_rows"), [(2, 30), (2, 300), (4, 25), (4, 300)])
def test_outcomes_found_together_agree_with_each_alone(n_groups, n_rows, direction):
    rng = np.random.default_rng(0)
    x = np.arange(n_rows) % n_groups
    items = {
        f"item{k}": np.digitize(rng.normal(0.1 * (k - 5) * x), [0, 1.6][: 1 + k % 2])
        for k in range(12)
    }
    data = pd.DataFrame({"x": x, **items, "apart": 1 * (x > 0)})
    found = ordlr.trend_table("~ x", data, [*items, "apart"], test="adaptive", direction=direction)
    for name, row in found.iterrows():
        alone = ordlr.trend(f"{name} ~ x", data, direction=direction)
        for measure in ("superiority", "odds_ratio"):
            expected = alone.effect_sizes(measure).iloc[-1, [0, 2, 3]]
            figures = row[[measure, f"{measure}_lower", f"{measure}_upper"]].astype(float)
            assert_allclose(figures, expected, rtol=1e-7)
        test = alone.test_adaptive(two_sided=True)
        assert (
            abs(row["pvalue"] - test.pvalue)
            <= 4 * np.hypot(row["pvalue_se"], test.pvalue_se) + 1e-12
        )
        assert test.pvalue > 0.1 or row["note"].endswith(test.note)
