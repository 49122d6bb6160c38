"""Cross-validate the classifiers on public data: ``python benchmarks/classifiers.py``.

Ben-David's data sets and the balance scale come with the skordinal package, in the ``benchmark``
extra. Each cell is the log loss, then the ranked probability score; lower is better.
"""

import warnings

import baselines
import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import KFold
from skordinal import datasets as ordinal
from statsmodels.datasets import anes96, fair
from threadpoolctl import threadpool_limits

import ordlr

LEAST_PROBABILITY = 1e-4  # for a class that a training fold lacks, or that a method rules out


def data_sets():
    """Yield each name, with its features and classes."""
    for name in ("esl", "lev", "era", "swd", "balance_scale"):
        yield (
            name.upper() if len(name) == 3 else name,
            *getattr(ordinal, f"load_{name}")(return_X_y=True),
        )
    couples, voters = fair.load_pandas().data, anes96.load_pandas().data
    yield "`fair`, any affair", couples.drop(columns="affairs"), couples["affairs"] > 0
    yield "`fair`, marriage rating", couples.drop(columns="rate_marriage"), couples["rate_marriage"]
    yield "`anes96`, party", voters[["logpopul", "selfLR", "age", "educ", "income"]], voters["PID"]
    features, progression = load_diabetes(return_X_y=True)
    yield "diabetes, in quartiles", features, pd.qcut(progression, 4, labels=False)


def ours(kind):
    return lambda X, y, new: kind().fit(X, y).predict_proba(new)


def ordinal_logit(X, y, new):
    centre, spread = X.mean(axis=0), X.std(axis=0)
    results = baselines.ordered_logit(y, pd.DataFrame((X - centre) / spread))
    return results.model.predict(results.params, (new - centre) / spread)


def boosting(X, y, new):
    """Boost each cut on its own, as monotone constraints serve two classes only."""
    signs = np.sign(np.linalg.lstsq(X - X.mean(axis=0), y - y.mean(), rcond=None)[0]).astype(int)
    model = HistGradientBoostingClassifier(max_depth=3, monotonic_cst=signs, random_state=0)
    above = [model.fit(X, y > cut).predict_proba(new)[:, 1] for cut in np.unique(y)[:-1]]
    return np.diff(1 - np.minimum.accumulate(above).T, prepend=0.0, append=1.0)


METHODS = {
    "`MonotoneOrdinalClassifier`": ours(ordlr.MonotoneOrdinalClassifier),
    "ordinal logit": ordinal_logit,
    "monotone boosting": boosting,
    "`OrderedLoglinearClassifier`": ours(ordlr.OrderedLoglinearClassifier),
}


def scores(method, X, y):
    """Return the five-fold log loss and ranked probability score."""
    X, y = np.asarray(X, dtype=float), np.unique(y, return_inverse=True)[1]
    predicted = np.zeros((y.size, y.max() + 1))
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        predicted[np.ix_(test, np.unique(y[train]))] = method(X[train], y[train], X[test])
    loss = -np.log(np.maximum(predicted[np.arange(y.size), y], LEAST_PROBABILITY)).mean()
    errors = np.cumsum(predicted - np.eye(y.max() + 1)[y], axis=1)[:, :-1]
    return loss, (errors**2).mean()


def main():
    print("| Data | " + " | ".join(METHODS) + " |\n" + "|---" * (len(METHODS) + 1) + "|")
    for name, X, y in data_sets():
        cells = ("{:.3f} / {:.4f}".format(*scores(method, X, y)) for method in METHODS.values())
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ordlr.InputWarning)
    with threadpool_limits(1):
        main()
