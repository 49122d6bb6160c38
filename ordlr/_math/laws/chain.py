"""The simple order of several means, from which the tables' null laws are built.

Its constraints have covariance K(v) = D diag(1 / v) D', for first differences D and
shares v.
"""

import numpy as np

from ordlr._math.laws import cones
from ordlr._math.laws.mixture import Mixture
from ordlr._math.types import Array


def chain_factors(shares: Array) -> tuple[Array, Array]:
    """Return F and G with F F' = K and G G' = K^-1, both in closed form."""
    size, root = shares.shape[-1], np.sqrt(shares)[..., None, :]
    below = np.tri(size - 1, size)
    heads, tails = (shares @ below.T)[..., None], (shares @ (1 - below).T)[..., None]
    centred = np.where(below > 0, -tails, heads)
    return np.diff(np.eye(size), axis=0) / root, centred * root


def chain_law(shares: Array, rng: np.random.Generator, effort: float) -> Mixture:
    """Return the law with covariance K(shares): the classical level probabilities."""
    if shares.size - 1 <= cones.EXACT_LIMIT:
        forward, inverse = chain_factors(shares)
        if law := cones.exact_law(forward @ forward.T, inverse @ inverse.T):
            return law
    return cones.simulated_chain_law(shares, rng, effort)
