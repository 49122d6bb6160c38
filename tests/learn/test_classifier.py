"""The scikit-learn estimator and score."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import VotingClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import ordlr
from ordlr import OrderedLoglinearClassifier, order_score
from tests import oracles
from tests.support import SPARSE, ULCER, fit_dataset, fit_table, long_frame


def survey(n_rows, seed=0):
    """Return a rising, a falling, a continuous and an idle feature, and three classes."""
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 4, (n_rows, 4)).astype(float)
    X[:, 2] = rng.uniform(0, 3, n_rows)
    return X, np.digitize(X @ [1, -1, 1, 0] + rng.normal(size=n_rows), [0.5, 2.5])


@pytest.mark.filterwarnings("ignore:y holds text with no stated order")
@parametrize_with_checks([OrderedLoglinearClassifier(), ordlr.MonotoneOrdinalClassifier()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("table", [ULCER, SPARSE, [[5, 0, 1], [0, 3, 0], [1, 0, 6]]])
@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_one_feature_without_smoothing_is_the_models_fit(table, direction):
    data = long_frame(table)
    model = OrderedLoglinearClassifier(direction=direction, smoothing=0).fit(
        data[["x"]], data["y"], data["count"]
    )
    expected = fit_table(table, direction=direction).probabilities
    assert_allclose(model.predict_proba(pd.DataFrame({"x": expected.index})), expected, atol=1e-10)


def test_features_combine_as_conditionally_independent():
    X, y = survey(600)

    def probabilities(columns):
        return OrderedLoglinearClassifier().fit(X[:, columns], y).predict_proba(X[:, columns])

    product = probabilities([0]) * probabilities([1]) / np.bincount(y)
    assert_allclose(probabilities([0, 1]), product / product.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("smoothing", [0, 0.5])
def test_predictions_are_monotone_in_every_feature(smoothing):
    values = np.arange(-1.0, 5)
    grid = np.array(list(itertools.product(values, repeat=3)))
    for seed in range(12):  # few rows, so that features can rule out every class
        X, y = survey(9, seed)
        model = OrderedLoglinearClassifier(smoothing=smoothing).fit(X[:, :3], y)
        probabilities = model.predict_proba(grid).reshape(6, 6, 6, -1)
        for axis, direction in enumerate(model.directions_):
            step = 1 if direction == "increasing" else -1
            for rows in np.moveaxis(probabilities, axis, 2).reshape(36, 6, -1):
                assert oracles.violation(rows[::step], "likelihood_ratio") < 1e-8


def test_directions_are_found_or_given():
    X, y = survey(600)
    assert list(OrderedLoglinearClassifier().fit(X, y).directions_[:3]) == [
        "increasing",
        "decreasing",
        "increasing",
    ]
    given = ["decreasing", "auto", "increasing", "increasing"]
    assert (
        list(OrderedLoglinearClassifier(direction=given).fit(X, y).directions_[:2])
        == ["decreasing"] * 2
    )


def test_categoricals_and_class_order():
    data, expected = ordlr.datasets.load_ulcer(), fit_dataset("ulcer").probabilities
    X = data[["operation"]].assign(operation=data["operation"].cat.rename_categories(list("ZAXB")))
    new = pd.DataFrame({"operation": list("ZAXB")})
    for y, class_order in (
        (data["side_effects"], None),
        (data["side_effects"].astype(str), list(expected)),
    ):
        model = OrderedLoglinearClassifier(smoothing=0, class_order=class_order).fit(
            X, y, data["count"]
        )
        assert list(model.classes_) == ["Moderate", "None", "Slight"]
        assert list(model.class_order_) == list(expected)
        assert_allclose(model.predict_proba(new), expected[model.classes_])
    with pytest.raises(ValueError, match="unknown label 'Q'"):
        model.predict(pd.DataFrame({"operation": ["Q"]}))
    with pytest.warns(UserWarning, match="Moderate < None < Slight"):
        OrderedLoglinearClassifier().fit(X, data["side_effects"].astype(str))
    with pytest.raises(ValueError, match="never guessed"):
        OrderedLoglinearClassifier().fit(X.astype(str), data["side_effects"])


def test_unseen_values_take_the_nearest_level():
    X, y = survey(300)
    model = OrderedLoglinearClassifier().fit(X[:, :1], y)
    assert_array_equal(
        model.predict_proba([[-9], [1.4], [1.6], [99]]), model.predict_proba([[0], [1], [2], [3]])
    )


def test_continuous_features_are_cut_at_quantiles():
    x = np.arange(100.0)[:, None] ** 3
    model = OrderedLoglinearClassifier(n_bins=4).fit(x, np.arange(100) // 25)
    assert_array_equal(model.predict(x), np.arange(100) // 25)
    assert len(np.unique(model.predict_proba(x), axis=0)) == 4


def test_pipeline_and_grid_search():
    X, y = survey(300)
    pipeline = make_pipeline(SelectKBest(order_score, k=3), OrderedLoglinearClassifier())
    grid = {"orderedloglinearclassifier__direction": ["auto", "increasing"]}
    search = GridSearchCV(pipeline, grid, cv=2, scoring="neg_log_loss").fit(X, y)
    assert list(search.best_params_.values()) == ["auto"]
    assert list(search.best_estimator_[0].get_support()) == [True, True, True, False]


def test_order_score_allows_for_both_directions():
    rows = long_frame(ULCER)
    rows = rows.loc[rows.index.repeat(rows["count"])]
    scores, pvalues = order_score(
        np.column_stack([rows["x"], -rows["x"], 0 * rows["x"]]), rows["y"]
    )
    assert_allclose(scores, [8.5262, 8.5262, 0], atol=1e-4)  # printed
    assert_allclose(pvalues, [2 * 0.0188, 2 * 0.0188, 1], atol=2e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": ["increasing"]}, "each of the 4 features"),
        ({"direction": "up"}, "'auto'"),
        ({"smoothing": -1}, "smoothing"),
        ({"n_bins": 1}, "n_bins"),
        ({"class_order": [0, 1]}, "unknown label 2"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        OrderedLoglinearClassifier(**options).fit(*survey(50))


def test_class_order_survives_wrappers_that_encode_the_classes():
    X, y = survey(200)
    names = np.array(["low", "mid", "high"])
    model = OrderedLoglinearClassifier(class_order=list(names))
    wrapped = VotingClassifier([("only", model)], voting="soft").fit(X, names[y])
    assert_allclose(wrapped.predict_proba(X), model.fit(X, names[y]).predict_proba(X))


def test_directions_by_feature_name():
    X, y = survey(200)
    directions = pd.Series({"b": "increasing", "a": "decreasing"})
    model = OrderedLoglinearClassifier(direction=directions).fit(
        pd.DataFrame(X[:, :2], columns=["a", "b"]), y
    )
    assert list(model.directions_) == ["decreasing", "increasing"]
