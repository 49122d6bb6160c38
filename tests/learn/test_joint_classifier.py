"""The classifier that fits its features together."""

import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from sklearn.datasets import load_diabetes
from sklearn.ensemble import VotingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.inspection import PartialDependenceDisplay
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, cross_val_score
from statsmodels.discrete.discrete_model import MNLogit

from ordlr import MonotoneOrdinalClassifier
from ordlr._inference.prediction import joint_model
from ordlr._math.solvers.newton import minimise_quadratic
from tests import oracles
from tests.learn.test_classifier import survey
from tests.support import SPARSE, ULCER, fit_table, long_frame

GRADES = ["none", "mild", "severe"]


@pytest.mark.parametrize("seed", range(12))
def test_predictions_are_monotone_between_knots_and_beyond_them(seed):
    X, y = survey([12, 60, 400][seed % 3], seed)
    model = MonotoneOrdinalClassifier(alpha=[0, 0.1, 10, 1e4][seed % 4], n_knots=5).fit(X[:, :3], y)
    values = np.array([-3, 0, 0.4, 1.7, 2.1, 3, 8])
    grid = model.predict_proba(np.array(list(itertools.product(values, repeat=3))))
    assert np.isfinite(grid).all()
    for axis, direction in enumerate(model.directions_):
        for rows in np.moveaxis(grid.reshape(7, 7, 7, -1), axis, 2).reshape(49, 7, -1):
            rising = rows if direction == "increasing" else rows[::-1]
            assert oracles.violation(rising, "likelihood_ratio") < 1e-8


@pytest.mark.parametrize("table", [ULCER, SPARSE, [[5, 0, 1], [0, 3, 0], [1, 0, 6]]])
@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_one_feature_without_a_penalty_is_the_models_fit(table, direction):
    data = long_frame(table)
    model = MonotoneOrdinalClassifier(direction, alpha=0).fit(data[["x"]], data["y"], data["count"])
    expected = fit_table(table, direction=direction).probabilities
    assert_allclose(model.predict_proba(pd.DataFrame({"x": expected.index})), expected, atol=1e-7)


def test_free_features_without_a_penalty_are_a_multinomial_logit():
    X, y = survey(800)
    levels = np.eye(4)[X[:, [0, 3]].astype(int)]
    dummies = np.column_stack([levels[:, 0], levels[:, 1, 1:]])
    expected = MNLogit(y, dummies).fit(disp=False).predict()
    model = MonotoneOrdinalClassifier("none", alpha=0).fit(X[:, [0, 3]], y)
    assert_allclose(model.predict_proba(X[:, [0, 3]]), expected, atol=1e-5)
    assert model.directions_.tolist() == ["none"] * 2


@pytest.mark.parametrize("seed", range(10))
def test_a_bounded_quadratic_has_the_minimum_of_scipys_bvls(seed):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(30, 20)) + 2 * rng.normal(size=(30, 1)), rng.normal(size=30)
    is_bounded = np.arange(20) > 3
    expected = optimize.lsq_linear(
        matrix, target, (np.where(is_bounded, 0, -np.inf), np.inf), "bvls"
    )
    found = minimise_quadratic(matrix.T @ matrix, -matrix.T @ target, np.zeros(20), is_bounded)
    assert_allclose(found, expected.x, atol=1e-8)


def test_a_copied_feature_does_not_count_twice_and_units_do_not_matter():
    X, y = survey(3000)
    expected = MonotoneOrdinalClassifier().fit(X, y).predict_proba(X)
    copied, rescaled = np.c_[X, X[:, 0]], X * [1e-9, -1, 1e9, 1] + [0, 0, 0, 1e6]
    assert_allclose(
        MonotoneOrdinalClassifier().fit(copied, y).predict_proba(copied), expected, atol=0.05
    )
    assert_allclose(
        MonotoneOrdinalClassifier().fit(rescaled, y).predict_proba(rescaled), expected, atol=0.002
    )


def test_it_beats_guessing_on_correlated_features():
    X, progression = load_diabetes(return_X_y=True)
    y = pd.qcut(progression, 4, labels=False)
    loss = -cross_val_score(MonotoneOrdinalClassifier(), X, y, scoring="neg_log_loss").mean()
    assert loss < 0.85 * np.log(4)


@pytest.mark.parametrize("alpha", [0, 10])
@pytest.mark.parametrize(
    ("X", "y"),
    [
        (np.c_[:30], np.arange(30) // 10),
        (np.ones((6, 2)), [0, 0, 1, 1, 1, 2]),
        (np.c_[:30, np.ones(30)], [0] * 14 + [1] + [2] * 15),
        (np.c_[:3], [1, 1, 1]),
    ],
    ids=["separated", "constant", "a rare class", "one class"],
)
def test_degenerate_data_give_finite_probabilities(X, y, alpha):
    model = MonotoneOrdinalClassifier(alpha=alpha).fit(X, y)
    predicted = model.predict_proba(X)
    assert np.isfinite(model.predict_proba(1e6 * X - 1e6)).all()
    # An intercept for each class makes the predictions add up to the classes' sizes.
    assert_allclose(predicted.sum(axis=0), np.unique(y, return_counts=True)[1], atol=1e-5)


def test_ordered_categoricals_polars_ensembles_and_pickles():
    X, y = survey(300)
    expected = MonotoneOrdinalClassifier().fit(X, y).predict_proba(X)
    frame, words = pd.DataFrame(X, columns=list("abcd")), np.take(GRADES, y)
    labelled = frame.assign(a=pd.Categorical.from_codes(X[:, 0].astype(int), list("zyxw"), True))
    for model, rows, classes in (
        (MonotoneOrdinalClassifier(), labelled, pd.Categorical(words, GRADES, ordered=True)),
        (MonotoneOrdinalClassifier(class_order=GRADES), pl.DataFrame(frame.to_dict("list")), words),
        (
            VotingClassifier([("m", MonotoneOrdinalClassifier("auto", GRADES))], voting="soft"),
            X,
            words,
        ),
    ):
        model = pickle.loads(pickle.dumps(model.fit(rows, classes)))
        assert_allclose(model.predict_proba(rows), expected[:, [1, 0, 2]], atol=1e-8)


def test_grid_search_and_partial_dependence():
    X, y = survey(300)
    search = GridSearchCV(MonotoneOrdinalClassifier(), {"alpha": [1, 100], "n_knots": [3]}, cv=3)
    best = search.fit(X, y).best_estimator_
    display = PartialDependenceDisplay.from_estimator(best, X, [2], target=2, grid_resolution=9)
    plt.close("all")
    assert (np.diff(display.pd_results[0]["average"][2]) > 0).all()


def test_a_fit_that_falls_short_warns(monkeypatch):
    monkeypatch.setattr(joint_model, "_MOST_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="optimality"):
        MonotoneOrdinalClassifier().fit(*survey(300))


@pytest.mark.parametrize("options", [{"alpha": -1}, {"n_knots": 1}, {"direction": "up"}])
def test_bad_parameters_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MonotoneOrdinalClassifier(**options).fit(*survey(30))


def test_a_long_tail_does_not_flatten_a_feature():
    rng = np.random.default_rng(0)
    X = np.exp(2 * rng.normal(size=(4300, 3)))
    cuts = np.array([3.0, 7.0, 18.0])
    y = np.digitize(X.sum(axis=1) + rng.logistic(size=len(X)), cuts)
    truth = np.diff(special.expit(cuts - X.sum(axis=1)[:, None]), prepend=0, append=1)
    predicted = MonotoneOrdinalClassifier().fit(X[:300], y[:300]).predict_proba(X[300:])
    assert log_loss(y[300:], predicted) < 1.1 * log_loss(y[300:], truth[300:])


def test_one_stray_value_does_not_turn_a_direction():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 1))
    y = np.digitize(2 * X[:, 0] + rng.logistic(size=500), [-1, 1])
    X[np.argmax(y == 0)] = 999
    assert list(MonotoneOrdinalClassifier().fit(X, y).directions_) == ["increasing"]


def test_directions_by_name_need_every_name():
    X, y = pd.DataFrame({"a": [0, 1, 2, 3], "b": [1, 0, 1, 0]}), [0, 0, 1, 1]
    model = MonotoneOrdinalClassifier({"a": "increasing"})
    with pytest.raises(ValueError, match=r"lacks the features \['b'\]"):
        model.fit(X, y)
    with pytest.raises(ValueError, match="no column names"):
        model.fit(X.to_numpy(), y)


def test_the_fit_maximises_the_penalised_likelihood_of_the_manual():
    counts = np.array([[20, 8, 2], [17, 9, 4], [7, 14, 9], [5, 10, 15]])
    x, y = (codes.ravel().repeat(counts.ravel()) for codes in np.indices(counts.shape))
    model = MonotoneOrdinalClassifier(direction="increasing").fit(x[:, None], y)
    width = 1 / min(x.std(), np.ptp(np.quantile(x, [0.25, 0.75], method="inverted_cdf")) / 1.349)
    n_ramps, alpha = 3, 10
    w = n_ramps * 2 / 16

    def probabilities(params):
        log_odds = np.cumsum(params.reshape(4, 2), axis=0)
        return special.softmax(np.pad(np.cumsum(log_odds, axis=1), ((0, 0), (1, 0))), axis=1)

    def loss(params):
        steps = params.reshape(4, 2)[1:]
        lines = steps.mean(axis=0)
        penalty = w * n_ramps / 2.25 * ((steps - lines) ** 2).sum()
        penalty += w * n_ramps * ((lines - lines.mean()) ** 2).sum()
        penalty += 0.05 * (lines.mean() / width) ** 2
        return alpha / 2 * penalty - (counts * np.log(probabilities(params))).sum()

    best = optimize.minimize(loss, np.zeros(8), tol=1e-10).x
    assert_allclose(model.predict_proba(np.arange(4)[:, None]), probabilities(best), atol=1e-5)
