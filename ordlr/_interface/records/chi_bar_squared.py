"""The public faces of null distributions: chi-bar-squared, and any other."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ordlr._common.checks import as_floats, check_choice, check_level, make_generator
from ordlr._common.types import Array, Seed
from ordlr._math import work
from ordlr._math.laws import cones
from ordlr._math.laws.mixture import Mixture, Studentised, total_law
from ordlr._math.laws.radial import RadialLaw

_EXACT_ON_REQUEST = 16
_PRINTED_ERROR = 1e-3  # in the sum of weights that were copied from print
_MOST_ASYMMETRY = 1e-8
_LEAST_EIGENVALUE = 1e-14


class ChiBarSquared:
    """A mixture of chi-squared distributions, one of which is a point mass at zero.

    Parameters
    ----------
    weights : array_like
        ``weights[k]`` goes with k degrees of freedom. They must be non-negative and
        sum to one within 0.001, which allows for printed figures.

    References
    ----------
    Dardanoni and Forcina (1998). A unified approach to likelihood inference on stochastic orderings
    in a nonparametric context. JASA 93, 1112-1123.

    Examples
    --------
    >>> import ordlr
    >>> law = ordlr.ChiBarSquared([0.5, 0.5])
    >>> print(f"{law.isf(0.05):.4f}")
    2.7055
    """

    def __init__(self, weights: ArrayLike) -> None:
        values = as_floats("weights", weights)
        if values.ndim != 1 or not (
            (values >= 0).all() and abs(values.sum() - 1) <= _PRINTED_ERROR
        ):
            raise ValueError(
                "weights must be a vector of non-negative numbers that sum to 1; "
                f"got {np.array2string(values, threshold=12)}."
            )
        self._mixture = Mixture.exact(values / values.sum())

    @classmethod
    def _of(cls, mixture: Mixture) -> Self:
        """Wrap a law that was computed, with any errors of its weights."""
        law = cls.__new__(cls)
        law._mixture = mixture
        return law

    @classmethod
    def from_cov(
        cls, cov: ArrayLike, *, method: str = "auto", rng: Seed = 0, precision: float = 0.01
    ) -> Self:
        """Find the distribution of a normal vector's projection on the positive orthant.

        Parameters
        ----------
        cov : array_like
            The positive definite covariance of the constraints.
        method : {"auto", "exact", "simulation"}
            Uncorrelated blocks are treated separately. ``"auto"`` is exact for blocks
            of up to 12 constraints and simulates larger ones; ``"exact"`` goes to 16.
            Exact weights have an error of at most 1e-8.
        rng : int, Generator or None
            The seed of a simulation.
        precision : float
            The largest standard error of a simulated p-value near 0.05, as a fraction of
            that p-value. Halving it takes about four times as long. A simulation stops at
            two million draws, or sooner for hundreds of constraints; see `sf_se`.

        Returns
        -------
        ChiBarSquared
        """
        check_choice("method", method, ("auto", "exact", "simulation"))
        check_level("precision", precision)
        correlation, generator = _correlation(cov), make_generator(rng)
        blocks = list(cones.independent_blocks(correlation))
        if len(blocks) > 1:  # their errors add up
            precision /= np.sqrt(2)
        laws = (_block_law(correlation[np.ix_(b, b)], method, generator, precision) for b in blocks)
        return cls._of(total_law(laws))

    @property
    def weights(self) -> Array:
        """The weights, from zero degrees of freedom upward."""
        return self._mixture.weights.copy()

    @property
    def weights_se(self) -> Array:
        """The standard errors of the weights, which are 0 unless simulated."""
        se: Array = np.linalg.norm(self._mixture.errors, axis=0)
        return se

    @property
    def method(self) -> str:
        """``"exact"``, ``"simulated"``, or ``"upper bound"`` for a larger stand-in."""
        return self._mixture.method

    def sf(self, x: ArrayLike) -> Any:
        """Return P(X > x). At zero this leaves out the atom, unlike a p-value."""
        return self._mixture.sf(as_floats("x", x))[()]

    def sf_se(self, x: ArrayLike) -> Any:
        """Return the standard error of ``sf(x)``, which is 0 unless simulated."""
        return self._mixture.sf_se(as_floats("x", x))[()]

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(X <= x)."""
        points = as_floats("x", x)
        weights = self._mixture.weights
        df = np.arange(1, weights.size)
        heads = special.chdtr(df, np.maximum(points, 0.0)[..., None])
        total = weights[0] * np.heaviside(points, 1.0) + heads @ weights[1:]
        return np.minimum(total, 1.0)[()]

    def isf(self, q: ArrayLike) -> Any:
        """Return the smallest x with ``sf(x) <= q``, the critical value at level q."""
        tails = as_floats("q", q)
        points = [self._mixture.isf(tail) for tail in tails.ravel().tolist()]
        return np.reshape(points, tails.shape)[()]

    def ppf(self, q: ArrayLike) -> Any:
        """Return the smallest x with ``cdf(x) >= q``."""
        levels = as_floats("q", q)
        in_atom = (levels >= 0) & (levels <= self._mixture.weights[0])
        return np.where(in_atom, 0.0, self.isf(1 - levels))[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, rng: Seed = 0) -> Any:
        """Draw an array of shape `size`. Pass a Generator or None for fresh draws."""
        generator = make_generator(rng)
        weights = self._mixture.weights
        df = generator.choice(weights.size, size=size, p=weights)
        return generator.gamma(np.divide(df, 2), 2.0)

    def mean(self) -> float:
        """Return the mean."""
        return self._mixture.mean()

    def var(self) -> float:
        """Return the variance."""
        return self._mixture.var()

    def __repr__(self) -> str:
        weights = np.array2string(
            self.weights, precision=4, threshold=14, separator=", ", suppress_small=True
        )
        return f"ChiBarSquared({weights})"


def _correlation(cov: ArrayLike) -> Array:
    matrix = np.atleast_2d(as_floats("cov", cov))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"cov must be a square matrix; got shape {matrix.shape}.")
    if not np.isfinite(matrix).all() or matrix.diagonal().min() <= 0:
        raise ValueError(
            "cov must be finite and positive definite; got the diagonal "
            f"{matrix.diagonal()}, with {np.sum(~np.isfinite(matrix))} entries not finite."
        )
    scales = np.sqrt(matrix.diagonal())
    correlation = matrix / scales / scales[:, None]
    asymmetry = np.abs(correlation - correlation.T).max()
    if asymmetry > _MOST_ASYMMETRY:
        raise ValueError(
            f"cov must be symmetric; its correlations differ by up to {asymmetry:.3g}."
        )
    smallest = np.linalg.eigvalsh(correlation)[0]
    if smallest < _LEAST_EIGENVALUE:
        raise ValueError(
            "cov must be positive definite; the smallest eigenvalue of its correlations "
            f"is {smallest:.3g}. Drop the constraints that depend on others."
        )
    symmetric: Array = (correlation + correlation.T) / 2
    return symmetric


def _block_law(
    correlation: Array, method: str, rng: np.random.Generator, precision: float
) -> Mixture:
    size = len(correlation)
    generators = np.linalg.inv(np.linalg.cholesky(correlation)).T
    limits = {"auto": work.EXACT_CONSTRAINTS, "exact": _EXACT_ON_REQUEST, "simulation": 0}
    if size <= limits[method] and (law := cones.exact_law(correlation, generators @ generators.T)):
        return law
    if method == "exact":
        raise ValueError(
            f"method='exact' serves up to {_EXACT_ON_REQUEST} correlated constraints that "
            f"are not nearly dependent; got a block of {size}. Use method='auto'."
        )
    return cones.simulated_law(generators, rng, work.requested_effort(precision, size))


class NullDistribution:
    """The null distribution under clusters, weights or an estimated peak, with an atom at zero.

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
