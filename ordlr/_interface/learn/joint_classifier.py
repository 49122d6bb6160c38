"""A monotone classifier whose features share their evidence."""

from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from ordlr._common.cautions import warn
from ordlr._common.checks import check_integer
from ordlr._common.types import Array
from ordlr._inference.prediction.joint_model import JointModel, probabilities
from ordlr._inference.prediction.ramps import find_knots
from ordlr._interface.learn.base import SIGNS, OrdinalClassifier

_MOST_COEFFICIENTS = 8000  # whose Hessian takes half a gigabyte
_NO_SLOPE = 1e-9


class MonotoneOrdinalClassifier(OrdinalClassifier):
    """Predict an ordered response from many features at once, monotonically in each.

    The log odds of each class against the one below are a sum of one broken line for each
    feature. So the predicted distribution moves up in the likelihood ratio order as a feature
    rises, between knots too, and is flat beyond the training range. All the features are fitted
    together, so correlated ones do not count twice.

    Parameters
    ----------
    direction : str, int, sequence or dict
        ``"increasing"``, ``"decreasing"``, ``"auto"`` (the sign in a joint linear fit) or
        ``"none"`` (unconstrained), for all features or one for each, by position or in a dict
        by column name. As in scikit-learn, 1, -1 and 0 mean increasing, decreasing and none.
    class_order : sequence, optional
        The classes from lowest to highest, as in `OrderedLoglinearClassifier`.
    n_knots : int
        A feature with more distinct values has this many knots, at its quantiles.
    alpha : float
        The penalty on departures from one straight line for each feature, common to all the
        classes. With 0 the fit is maximum likelihood.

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
    >>> X, y = [[0]] * 4 + [[1]] * 4 + [[2]] * 4, [0, 0, 0, 1, 0, 1, 1, 1, 0, 0, 1, 1]
    >>> model = ordlr.MonotoneOrdinalClassifier(alpha=0).fit(X, y)
    >>> model.predict_proba([[0], [1], [9]])[:, 1].round(3)
    array([0.25 , 0.625, 0.625])
    """

    _knots: list[Array]
    _coefficients: Array

    def __init__(
        self,
        direction: Any = "auto",
        class_order: Any = None,
        n_knots: int = 10,
        alpha: float = 10.0,
    ) -> None:
        self.direction = direction
        self.class_order = class_order
        self.n_knots = n_knots
        self.alpha = alpha

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit all the features together.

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
        MonotoneOrdinalClassifier

        Warns
        -----
        sklearn.exceptions.ConvergenceWarning
            If the fit misses its optimality check. Its predictions are still monotone.
        """
        if not (isinstance(self.alpha, Real) and 0 <= self.alpha < np.inf):
            raise ValueError(f"alpha must be a number of at least 0; got {self.alpha!r}.")
        n_knots = check_integer("n_knots", self.n_knots, 2)
        values, ranks, weights, stated = self._read_training(X, y, sample_weight)
        self._knots = [find_knots(column, weights, n_knots) for column in values.T]
        self._check_size()
        model = JointModel(values, ranks, weights, self._knots, float(self.alpha))
        found = np.where(model.linear_slopes < -_NO_SLOPE, "decreasing", "increasing")
        directions = np.where(np.array(stated) == "auto", found, stated)
        self._coefficients, converged = model.fit(np.array([SIGNS[name] for name in directions]))
        self.directions_ = directions
        if not converged:
            warn(
                "The fit did not converge: it missed its optimality check. Its probabilities may "
                "be a little off. "
                "Raise alpha, or use less extreme sample weights.",
                ConvergenceWarning,
            )
        return self

    def _check_size(self) -> None:
        n_ramps = sum(knots.size - 1 for knots in self._knots)
        n_coefficients = (1 + n_ramps) * (self.class_order_.size - 1)
        if n_coefficients > _MOST_COEFFICIENTS:
            raise ValueError(
                f"{len(self._knots):,} features and {self.class_order_.size:,} classes make "
                f"{n_coefficients:,} coefficients, past the limit of {_MOST_COEFFICIENTS:,}. Lower "
                "n_knots, select features, or merge classes."
            )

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
        return self._by_class(probabilities(values, self._knots, self._coefficients))
