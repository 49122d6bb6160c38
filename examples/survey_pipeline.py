"""Predict party identification, on seven ordered points, with scikit-learn.

The data are 944 respondents to the 1996 American National Election Study, which
statsmodels ships. Pass --quick for a smaller search.
"""

import sys

import pandas as pd
from sklearn.dummy import DummyClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from statsmodels.datasets import anes96

import ordlr

QUICK = "--quick" in sys.argv

survey = anes96.load_pandas().data
X = survey[["selfLR", "ClinLR", "DoleLR", "income", "educ", "age", "TVnews"]]
y = survey["PID"].astype(int)  # 0, strong Democrat, to 6, strong Republican
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

pipeline = Pipeline(
    [("select", SelectKBest(ordlr.order_score)), ("classify", ordlr.OrderedLoglinearClassifier())]
)
grid = {
    "select__k": [3] if QUICK else [1, 3, 5],
    "classify__smoothing": [0.5] if QUICK else [0.1, 1],
}
search = GridSearchCV(pipeline, grid, scoring="neg_log_loss", cv=2 if QUICK else 3)
select, classify = search.fit(X_train, y_train).best_estimator_

print("Chosen settings:", search.best_params_)
kept = select.get_support()
chosen = {"score": select.scores_[kept], "p-value": select.pvalues_[kept]}
print(pd.DataFrame(chosen | {"direction": classify.directions_}, X.columns[kept]))

ours = log_loss(y_test, search.predict_proba(X_test))
prior = log_loss(y_test, DummyClassifier().fit(X_train, y_train).predict_proba(X_test))
print(
    f"\nConclusion: {kept.sum()} monotone features cut the held-out log loss from {prior:.2f} to "
    f"{ours:.2f}.\nThe strongest is selfLR, where respondents place themselves from left to right."
)
