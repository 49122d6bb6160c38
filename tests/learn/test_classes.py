"""The order of the classes and of the features' levels, through wrappers and containers."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingClassifier, VotingClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import KFold, cross_val_predict

from ordlr import InputWarning, order_score
from ordlr import OrderedLoglinearClassifier as Classifier
from tests.input.remedies import GRADES, keywords, run
from tests.learn.test_classifier import survey

X, RANKS = survey(240)
FOLDS = KFold(3)
WRAPPERS = {
    "voting": lambda model, y: (
        VotingClassifier([("only", model)], voting="soft").fit(X, y).predict_proba(X)
    ),
    "bagging": lambda model, y: (
        BaggingClassifier(model, 3, random_state=0).fit(X, y).predict_proba(X)
    ),
    "calibrated": lambda model, y: (
        CalibratedClassifierCV(model, cv=FOLDS).fit(X, y).predict_proba(X)
    ),
    "calibrated once": lambda model, y: (
        CalibratedClassifierCV(model, cv=FOLDS, ensemble=False).fit(X, y).predict_proba(X)
    ),
    "cross_val_predict": lambda model, y: cross_val_predict(
        model, X, y, cv=FOLDS, method="predict_proba"
    ),
}


def one_warning(call, *arguments):
    with pytest.warns(InputWarning) as record:
        call(*arguments)
    (warning,) = record
    assert warning.filename == __file__
    return str(warning.message)


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
@pytest.mark.parametrize("order", [[30, 10, 20], [2, 3, 1], [1, 2, 0], [3.0, 2.0, 1.0], [0, -1, 1]])
def test_a_numeric_class_order_survives_recoding(wrap, order):
    make = partial(Classifier, direction=["increasing", "decreasing"] * 2)
    found = wrap(make(class_order=order), np.take(order, RANKS))
    assert_allclose(found, wrap(make(), RANKS)[:, np.argsort(order)], atol=1e-6)


def test_a_class_without_weight_still_shows_that_the_classes_were_recoded():
    codes = np.take([1, 2, 0], RANKS)
    model = Classifier(class_order=[2, 3, 1]).fit(X, codes, codes > 0)
    assert list(model.class_order_) == [1, 2]


@pytest.mark.parametrize(
    ("order", "codes"), [([2, 3, 1], [1, 2, 2]), ([40, 10, 30, 20], [0, 1, 2])]
)
def test_codes_that_could_stand_for_other_classes(order, codes):
    assert "list just those in y" in one_warning(
        Classifier(class_order=order).fit, X, np.take(codes, RANKS)
    )


@pytest.mark.parametrize(
    "hold",
    [
        lambda y: pd.DataFrame({"grade": y}),
        pd.CategoricalIndex,
        lambda y: pd.Series(y).cat.rename_categories(str.encode),
        lambda y: pl.Series(list(y), dtype=pl.Enum(GRADES)),
    ],
)
def test_an_ordered_target_keeps_its_order(hold):
    y = hold(pd.Categorical.from_codes(RANKS, GRADES, ordered=True))
    assert list(Classifier().fit(X, y).class_order_) == GRADES
    assert_allclose(order_score(X[:, :1], y), order_score(X[:, :1], RANKS))


def test_a_polars_feature_keeps_its_order():
    frame = pl.DataFrame(
        {"a": pl.Series(np.take([*"zaxb"], X[:, 0].astype(int)), dtype=pl.Enum([*"zaxb"]))}
    )
    expected = Classifier().fit(X[:, :1], RANKS).predict_proba(X[:, :1])
    assert_allclose(Classifier().fit(frame, RANKS).predict_proba(frame), expected)


@pytest.mark.parametrize("hold", [np.asarray, partial(pd.Categorical, ordered=True)])
def test_classes_sorted_as_text(hold):
    y = hold(np.take(GRADES, RANKS))
    remedy = keywords(one_warning(Classifier().fit, X, y))
    assert list(Classifier(**remedy).fit(X, y).class_order_) == GRADES
    remedy = keywords(one_warning(order_score, X[:, :1], y))
    assert_allclose(order_score(X[:, :1], y, **remedy), order_score(X[:, :1], RANKS))


@pytest.mark.parametrize("labels", [[1, 2, 3, 9], [0, 1, 2, -1], [*GRADES, "don't know"]])
def test_a_non_answer_among_the_classes(labels):
    answered = np.arange(240) % 10 > 0
    y = np.take(labels, np.where(answered, RANKS, 3))
    y = pd.Categorical(y, labels, ordered=True) if isinstance(labels[0], str) else y
    for call in (Classifier().fit, order_score):
        assert list(run(one_warning(call, X[:, :1], y), "~pd", y=y)) == list(answered)
    assert list(Classifier(class_order=labels).fit(X, y).class_order_) == labels


def test_a_non_answer_in_a_feature():
    answered = np.arange(240) % 10 > 0
    codes = np.where(answered, X[:, 0], 99)[:, None]
    labels = pd.Categorical.from_codes(
        codes[:, 0].clip(0, 4).astype(int), [*"ABCD", "refused"], True
    )
    for features in (codes, pd.DataFrame({"view": labels})):
        for call in (Classifier().fit, order_score):
            assert list(run(one_warning(call, features, RANKS), "~pd", X=features)) == list(
                answered
            )


def test_a_feature_sorted_as_text():
    doses = np.take(["0 mg", "5 mg", "10 mg", "20 mg"], X[:, 0].astype(int))
    frame = pd.DataFrame({"dose": pd.Categorical(doses, ordered=True)})
    mended = run(one_warning(order_score, frame, RANKS), r"X\[", X=frame).to_frame()
    assert_allclose(order_score(mended, RANKS), order_score(X[:, :1], RANKS))


def test_a_selector_keeps_the_order_of_numbers_through_codes_and_class_order():
    order = [3, 1, 2]
    X = pd.DataFrame({"stage": pd.Categorical(order * 20, order, ordered=True)})
    y = pd.Series(pd.Categorical([3, 1, 1] * 20, [3, 1], ordered=True))
    score = partial(order_score, class_order=[3, 1])
    selector = SelectKBest(score, k=1).fit(X.assign(stage=X["stage"].cat.codes), y)
    assert selector.scores_ == pytest.approx(order_score(X, y)[0])
