"""A monotone naive Bayes classifier for scikit-learn."""

from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ordlr._common.checks import check_integer
from ordlr._common.types import Array
from ordlr._interface.arrays import fit_order
from ordlr._interface.learn import feature_tables
from ordlr._interface.learn.base import OrdinalClassifier
from ordlr._math.divergence import deviance
from ordlr._math.tables import ratio

_DIRECTIONS = ("increasing", "decreasing")
_TIE = 1e-9  # between the deviances of two directions


class OrderedLoglinearClassifier(OrdinalClassifier):
    """Predict an ordered response from ordered features, monotonically in each.

    Each feature's table against the response is fitted under the likelihood ratio
    order, and the features combine as conditionally independent given the response.
    Correlated features then count twice; `MonotoneOrdinalClassifier` usually predicts better.

    A number not seen in training takes the level of the nearest value that was, so
    predictions are flat beyond the training range. An ordered Categorical column is
    read by the positions of its categories; a label outside them is an error.

    Parameters
    ----------
    direction : str, int, sequence or dict
        ``"increasing"``, ``"decreasing"``, ``"auto"`` (whichever is more likely) or ``"none"``
        (unconstrained), for all features or one for each, by position or in a dict by column
        name. As in scikit-learn, 1, -1 and 0 mean increasing, decreasing and none.
    class_order : sequence, optional
        The classes from lowest to highest. By default, the order of an ordered
        Categorical, or else sorted order, with a warning if the classes are text.
        Inside an ensemble or ``cross_val_predict``, which pass on codes in place of
        `y`, give it unless the order is the sorted one, and list just the classes in `y`.
    smoothing : float
        A count added to every cell before fitting, so that no class is impossible.
    n_bins : int or None
        A feature with more distinct values is cut into this many quantile bins.

    Attributes
    ----------
    classes_ : ndarray
        The classes, sorted as scikit-learn expects; the columns of `predict_proba`.
    class_order_ : ndarray
        The classes from lowest to highest. One that has no weight is left out here, and is
        predicted with probability 0.
    directions_ : ndarray of str
        The direction used for each feature.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import ordlr
    >>> X, y = [[0], [0], [1], [1], [2], [2]], [0, 0, 0, 1, 1, 1]
    >>> model = ordlr.OrderedLoglinearClassifier(smoothing=0).fit(X, y)
    >>> model.predict_proba([[0], [1], [9]])
    array([[1. , 0. ],
           [0.5, 0.5],
           [0. , 1. ]])
    """

    _log_prior: Array
    _cuts: list[Array]
    _evidence: list[Array]

    def __init__(
        self,
        *,
        direction: Any = "auto",
        class_order: Any = None,
        smoothing: float = 0.5,
        n_bins: int | None = feature_tables.DEFAULT_BINS,
    ) -> None:
        self.direction = direction
        self.class_order = class_order
        self.smoothing = smoothing
        self.n_bins = n_bins

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit each feature's table.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)
            Numbers, or ordered Categoricals in a DataFrame.
        y : array_like, shape (n_samples,)
            The classes.
        sample_weight : array_like, shape (n_samples,), optional
            How many observations each row stands for.

        Returns
        -------
        OrderedLoglinearClassifier
        """
        if not (isinstance(self.smoothing, Real) and 0 <= self.smoothing < np.inf):
            raise ValueError(f"smoothing must be a number of at least 0; got {self.smoothing!r}.")
        n_bins = None if self.n_bins is None else check_integer("n_bins", self.n_bins, 2)
        values, ranks, weights, stated = self._read_training(X, y, sample_weight)
        directions = [_DIRECTIONS if name == "auto" else (name,) for name in stated]
        self._log_prior = np.log(np.bincount(ranks, weights))
        self._cuts = [feature_tables.find_cuts(column, weights, n_bins) for column in values.T]
        self._evidence, chosen = [], []
        for column, cuts, allowed in zip(values.T, self._cuts, directions, strict=True):
            table = feature_tables.tabulate(column, cuts, ranks, self.class_order_.size, weights)
            direction, fitted = _best_fit(table + self.smoothing, allowed)
            evidence = _free_evidence if direction == "none" else _evidence
            self._evidence.append(evidence(fitted))
            chosen.append(direction)
        self.directions_ = np.array(chosen)
        return self

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return each class's probability, in the order of `classes_`.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)

        Returns
        -------
        ndarray, shape (n_samples, n_classes)
        """
        values = self._read_features(X)
        total = np.zeros((2, len(values), self.class_order_.size))
        for column, cuts, evidence in zip(values.T, self._cuts, self._evidence, strict=True):
            total += evidence[:, np.searchsorted(cuts, column)]
        log_likelihood, distance = total
        possible = distance == distance.min(axis=1, keepdims=True)
        scores = np.where(possible, log_likelihood + self._log_prior, -np.inf)
        return self._by_class(special.softmax(scores, axis=1))


def _best_fit(table: Array, directions: tuple[str, ...]) -> tuple[str, Array]:
    if min(table.shape) < 2 or directions == ("none",):
        return directions[0], table
    fits = [fit_order(table, direction=d) * table.sum(axis=1, keepdims=True) for d in directions]
    deviances = [float(deviance(table[None], fitted[None])) for fitted in fits]
    if np.isnan(deviances).any():
        raise ValueError("A feature's fit did not converge. Use less extreme sample weights.")
    # Rounding must not decide a tie, or weights and repeated rows could disagree.
    best = int(deviances[-1] < deviances[0] - _TIE * (1 + deviances[0]))
    return directions[best], fits[best]


def _free_evidence(table: Array) -> Array:
    """Return the same as `_evidence`, for a table in no order, whose zeros are all alike."""
    is_empty = table == 0
    return np.stack([np.log(np.where(is_empty, 1.0, table / table.sum(axis=0))), is_empty])


def _evidence(fitted: Array) -> Array:
    """Return each level's log-likelihood for the classes, and distance from possible.

    Without smoothing, features can rule out every class between them. A fitted zero is
    read as the limit of a probability that vanishes faster with its distance from the
    row's positive cells. That limit is itself ordered, so predictions stay monotone.
    """
    positive = fitted > 0
    columns = np.arange(fitted.shape[1])
    first = positive.argmax(axis=1)
    last = columns[-1] - positive[:, ::-1].argmax(axis=1)
    distance = np.maximum(first[:, None] - columns, 0) + np.maximum(columns - last[:, None], 0)

    likelihood = fitted / fitted.sum(axis=0)
    known = positive[:, 1:] & positive[:, :-1]
    steps = np.log(np.where(known, ratio(likelihood[:, 1:], likelihood[:, :-1]), 1.0))
    top = known.argmax(axis=0)
    bottom = len(known) - 1 - known[::-1].argmax(axis=0)
    nearest = np.clip(np.arange(len(known))[:, None], top, bottom)
    log_likelihood = np.cumsum(np.take_along_axis(steps, nearest, axis=0), axis=1)
    return np.stack([np.pad(log_likelihood, ((0, 0), (1, 0))), distance])
