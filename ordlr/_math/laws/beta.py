"""Quantiles of the beta law, which are the limits of exact binomial intervals."""

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from ordlr._common.types import Array

_RELATIVE_ERROR = 1e-6  # of the probability below a quantile that passes its check


def beta_quantile(a: Array, b: Array, probability: Array | float) -> Array:
    """Return the point below which a beta variable falls with this probability.

    SciPy's inverse is far off for some shapes, such as 1,000 and 2e8. So its answer is checked
    against the distribution function, which is searched directly where they disagree.
    """
    a, b, wanted = np.broadcast_arrays(a, b, probability)
    quantiles = np.array(special.betaincinv(a, b, wanted))
    is_wrong = ~(np.abs(special.betainc(a, b, quantiles) - wanted) <= _RELATIVE_ERROR * wanted)
    if is_wrong.any():
        shapes = a[is_wrong], b[is_wrong], wanted[is_wrong]
        quantiles[is_wrong] = elementwise.find_root(_excess, (0.0, 1.0), args=shapes).x
    return quantiles


def _excess(x: Array, a: Array, b: Array, wanted: Array) -> Array:
    return np.asarray(special.betainc(a, b, x) - wanted)
