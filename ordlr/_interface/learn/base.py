"""What the classifiers share: reading their input, and predicting the likeliest class."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ordlr._common.checks import as_floats, check_choice
from ordlr._common.types import Array
from ordlr._input.tables.foreign import to_pandas
from ordlr._interface.learn import feature_tables
from ordlr._interface.learn.classes import as_target, class_ranks

SIGNS = {"increasing": 1, "decreasing": -1, "none": 0}
_NO_RANK = -1  # of a class that has no weight


class Training(NamedTuple):
    """The rows that have weight, their classes' ranks, and each feature's stated direction."""

    values: Array
    ranks: Array
    weights: Array
    directions: list[str]


class OrdinalClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A classifier of ordered classes, with a `direction` for each feature and a `class_order`."""

    direction: Any
    class_order: Any
    classes_: Array
    _categories: feature_tables.Categories
    _ranks: Array

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # on classes that are not ordered
        return tags

    def _read_training(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Training:
        """Check the arguments of `fit`, and record the classes and the features' levels."""
        X, y = to_pandas(X), as_target(y)
        self._categories = feature_tables.find_categories(X)
        values, labels = validate_data(
            self, feature_tables.encode_categories(X, self._categories), y, dtype=float
        )
        check_classification_targets(labels)
        stated = self._read_directions(values.shape[1])
        weights = _sample_weights(sample_weight, len(labels))
        # Wrappers expect a column for every class of y, whatever its weight.
        self.classes_ = np.unique(labels)
        values, labels, weights = (part[weights > 0] for part in (values, labels, weights))
        feature_tables.review_features(X, values, weights, self._categories)

        weighted, codes = np.unique(labels, return_inverse=True)
        totals = np.bincount(codes, weights)
        ranks = class_ranks(weighted, totals, y, self.class_order, self.classes_)
        self.class_order_ = weighted[np.argsort(ranks)]
        self._ranks = np.full(self.classes_.size, _NO_RANK)
        self._ranks[np.searchsorted(self.classes_, weighted)] = ranks
        return Training(values, ranks[codes], weights, stated)

    def _by_class(self, by_rank: Array) -> Array:
        """Arrange probabilities as `classes_`, with zeros for a class that had no weight."""
        return np.where(self._ranks == _NO_RANK, 0.0, by_rank[:, self._ranks])

    def _read_directions(self, n_features: int) -> list[str]:
        is_single = isinstance(self.direction, str | Real)
        given = [self.direction] * n_features if is_single else self.direction
        if hasattr(self.direction, "keys"):  # a dict or Series, by feature name
            given = self._directions_by_name()
        if np.shape(given) != (n_features,):
            raise ValueError(
                f"direction must be one direction, or one for each of the {n_features} features; "
                f"got {self.direction!r}."
            )
        return list(map(_direction_name, given))

    def _directions_by_name(self) -> list[Any]:
        names = getattr(self, "feature_names_in_", None)
        if names is None:
            raise ValueError(
                "direction names its features, but X has no column names; ensembles drop them. "
                "Pass a list, with one for each of the features in turn."
            )
        lacking = [name for name in names if name not in self.direction]
        if lacking:
            raise ValueError(f"direction lacks the features {lacking}; got {self.direction!r}.")
        # It may name further features, which a selector has dropped.
        return [self.direction[name] for name in names]

    def _read_features(self, X: Any) -> Array:
        """Check new rows against those of `fit`, and return them as numbers."""
        check_is_fitted(self, "directions_")
        X = to_pandas(X)
        if hasattr(X, "columns"):  # labels must be matched to the right feature
            validate_data(self, X, reset=False, skip_check_array=True)
        encoded = feature_tables.encode_categories(X, self._categories)
        return np.asarray(validate_data(self, encoded, reset=False, dtype=float))

    def predict(self, X: ArrayLike) -> Array:
        """Return the most probable class.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)

        Returns
        -------
        ndarray, shape (n_samples,)
        """
        best = self.predict_proba(X).argmax(axis=1)
        classes: Array = self.classes_[best]
        return classes


def _direction_name(given: Any) -> str:
    """Read a direction's name, or its sign as in scikit-learn's monotonic_cst."""
    if isinstance(given, bool) or not isinstance(given, Real):
        return check_choice("direction", given, ("auto", *SIGNS))
    for name, sign in SIGNS.items():
        if given == sign:
            return name
    raise ValueError(
        f"As a number, direction must be 1 (increasing), -1 (decreasing) or 0 (none); got {given}."
    )


def _sample_weights(sample_weight: ArrayLike | None, n_samples: int) -> Array:
    weights = as_floats("sample_weight", 1 if sample_weight is None else sample_weight)
    if weights.shape not in ((), (n_samples,)):
        raise ValueError(f"sample_weight must have shape {(n_samples,)}; got {weights.shape}.")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise ValueError(
            "sample_weight must be finite, non-negative and not all zero; got weights from "
            f"{weights.min():g} to {weights.max():g}."
        )
    return np.broadcast_to(weights, n_samples)
