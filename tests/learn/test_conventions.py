"""scikit-learn's conventions for directions and for classes without weight."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.calibration import CalibratedClassifierCV

from ordlr import MonotoneOrdinalClassifier, OrderedLoglinearClassifier
from tests.learn.test_classifier import survey
from tests.support import long_frame

X, Y = survey(300)
FRAME = pd.DataFrame(X[:, [0, 3, 1]], columns=[*"abc"])
NAMES = ["increasing", "none", "decreasing"]
both = pytest.mark.parametrize("make", [OrderedLoglinearClassifier, MonotoneOrdinalClassifier])


@both
@pytest.mark.parametrize(
    "signs",
    [
        [1, 0, -1],
        np.array([1, 0, -1], dtype=np.int8),
        np.sign([2.0, 0.0, -3.0]),
        (np.int64(1), "none", -1),
        {"c": -1, "b": 0, "a": 1},
        pd.Series({"c": -1, "b": 0, "a": 1}),
    ],
)
def test_signs_stand_for_directions(make, signs):
    model = make(direction=signs).fit(FRAME, Y)
    assert model.directions_.tolist() == NAMES
    expected = make(direction=NAMES).fit(FRAME, Y).predict_proba(FRAME)
    assert_allclose(model.predict_proba(FRAME), expected)


@both
def test_one_sign_serves_every_feature(make):
    assert make(direction=-1).fit(FRAME, Y).directions_.tolist() == ["decreasing"] * 3


@both
@pytest.mark.parametrize("direction", [2, [1, 0.5, -1], [True, False, True], np.ones(3, bool)])
def test_other_numbers_are_refused(make, direction):
    with pytest.raises(ValueError, match="direction must be"):
        make(direction=direction).fit(FRAME, Y)


def test_a_free_feature_of_naive_bayes_keeps_its_observed_shares():
    table = np.array([[5, 0, 1], [0, 3, 0], [7, 2, 1]])
    data = long_frame(table)
    model = OrderedLoglinearClassifier(direction=0, smoothing=0)
    model.fit(data[["x"]].to_numpy(), data["y"], data["count"])
    assert_allclose(model.predict_proba([[0], [1], [2]]), table / table.sum(axis=1, keepdims=True))


@both
@pytest.mark.parametrize("absent", range(3))
def test_a_class_without_weight_keeps_its_column(make, absent):
    kept = absent != Y
    model = pickle.loads(pickle.dumps(make().fit(X, Y, kept)))
    assert model.classes_.tolist() == [0, 1, 2]
    without = make().fit(X[kept], Y[kept]).predict_proba(X)
    assert_allclose(model.predict_proba(X), np.insert(without, absent, 0, axis=1))


@both
def test_class_order_need_not_list_a_class_without_weight(make):
    grades = np.take(["low", "refused", "high"], Y)
    model = make(class_order=["low", "high"]).fit(X, grades, Y != 1)
    assert model.classes_.tolist() == ["high", "low", "refused"]
    assert_allclose(model.predict_proba(X), make().fit(X, Y, Y != 1).predict_proba(X)[:, [2, 0, 1]])


@both
@pytest.mark.parametrize("absent", range(3))
def test_calibration_with_a_class_without_weight(make, absent):
    kept = absent != Y
    found = CalibratedClassifierCV(make(), cv=3).fit(X, Y, 1.0 * kept).predict_proba(X[kept])
    # Calibrated probabilities average to the classes' shares.
    assert_allclose(found.mean(axis=0), np.bincount(Y, kept) / kept.sum(), atol=0.03)
    assert np.mean(found.argmax(axis=1) == Y[kept]) > 0.7
