"""The public face of a null law that is not chi-bar-squared."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ordlr._common.checks import as_floats
from ordlr._math.laws.mixture import Studentised
from ordlr._math.laws.radial import RadialLaw


class NullDistribution:
    """The null law under clusters, weights or an estimated peak, with an atom at zero.

    It has the distribution functions of `ChiBarSquared`, but no weights.
    """

    def __init__(self, law: RadialLaw | Studentised) -> None:
        self._law = law

    @property
    def method(self) -> str:
        """``"exact"``, ``"simulated"``, or ``"upper bound"`` for a larger stand-in."""
        return self._law.method

    def sf(self, x: ArrayLike) -> Any:
        """Return P(X > x). At zero this leaves out the atom, unlike a p-value."""
        points = as_floats("x", x)
        return np.where(points < 0, 1.0, self._law.sf(points))[()]

    def sf_se(self, x: ArrayLike) -> Any:
        """Return the standard error of ``sf(x)``."""
        return self._law.pvalue_se(as_floats("x", x))[()]

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(X <= x)."""
        return 1 - self.sf(x)

    def isf(self, q: ArrayLike) -> Any:
        """Return the smallest x with ``sf(x) <= q``, the critical value at level q."""
        return np.vectorize(self._law.isf, otypes=[float])(as_floats("q", q))[()]

    def ppf(self, q: ArrayLike) -> Any:
        """Return the smallest x with ``cdf(x) >= q``."""
        return self.isf(1 - as_floats("q", q))

    def __repr__(self) -> str:
        return f"NullDistribution({self.method}, 5% point {self.isf(0.05):.4g})"
