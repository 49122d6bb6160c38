"""What the classifiers share: reading their input, and predicting the likeliest class."""

from collections.abc import Collection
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

    def _read_training(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, directions: Collection[str]
    ) -> Training:
        """Check the arguments of `fit`, and record the classes and the features' levels."""
        X, y = to_pandas(X), as_target(y)
        self._categories = feature_tables.find_categories(X)
        values, labels = validate_data(
            self, feature_tables.encode_categories(X, self._categories), y, dtype=float
        )
        check_classification_targets(labels)
        stated = self._read_directions(values.shape[1], directions)
        weights = _sample_weights(sample_weight, len(labels))
        given = np.unique(labels)
        values, labels, weights = (part[weights > 0] for part in (values, labels, weights))
        feature_tables.review_features(X, values, weights, self._categories)

        self.classes_, codes = np.unique(labels, return_inverse=True)
        totals = np.bincount(codes, weights)
        self._ranks = class_ranks(self.classes_, totals, y, self.class_order, given)
        self.class_order_ = self.classes_[np.argsort(self._ranks)]
        return Training(values, self._ranks[codes], weights, stated)

    def _read_directions(self, n_features: int, choices: Collection[str]) -> list[str]:
        given = [self.direction] * n_features if isinstance(self.direction, str) else self.direction
        if hasattr(self.direction, "keys"):  # a dict or Series, by feature name
            given = self._directions_by_name()
        if np.shape(given) != (n_features,):
            raise ValueError(
                f"direction must be one string, or one for each of the {n_features} features; "
                f"got {self.direction!r}."
            )
        return [check_choice("direction", name, choices) for name in given]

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
