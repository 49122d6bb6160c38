"""The arguments that statsmodels users pass to `fit`.

The problem is convex and is solved to a fixed optimality check, so whatever only steers
an optimiser cannot change the answer. Whatever would change it is refused.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ordlr._common.checks import as_floats, check_choice

_METHODS = (
    *("newton", "irls", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg"),
    *("basinhopping", "minimize"),
)
_WITHOUT_EFFECT = (
    *("tol", "atol", "rtol", "xtol", "ftol", "gtol", "pgtol", "avextol", "tol_criterion"),
    *("maxfun", "max_start_irls", "wls_method", "min_method", "optim_hessian"),
    *("full_output", "skip_hessian", "warn_convergence"),
)
_BY_DESIGN = (
    "the covariance follows from the design, which trend and from_formula take as cluster= and "
    "weights="
)
_NO_ITERATES = "the fit is often in closed form, and has no iterates to report"
# Each argument's harmless values, and why no other can be honoured.
_FIXED: dict[str, tuple[tuple[Any, ...], str]] = {
    "cov_type": (("nonrobust",), _BY_DESIGN),
    "cov_kwds": (({},), _BY_DESIGN),
    "scale": ((1,), _BY_DESIGN),
    "callback": ((), _NO_ITERATES),
    "retall": ((False,), _NO_ITERATES),
    "fargs": (((),), "the likelihood takes no further arguments"),
}


def check_fit_options(
    start_params: Any, n_params: int | None, method: Any, options: Mapping[str, Any]
) -> None:
    """Refuse, with the reason, any argument that the fit cannot honour."""
    if start_params is not None and as_floats("start_params", start_params).shape != (n_params,):
        raise ValueError(
            f"start_params must have shape {(n_params,)}; got {np.shape(start_params)}. Leave "
            "it out: the fit does not depend on a start."
        )
    if method is not None:
        check_choice("method", method.lower() if isinstance(method, str) else method, _METHODS)
    for name, value in options.items():
        if name in _FIXED:
            harmless, reason = _FIXED[name]
            if value is not None and (isinstance(value, np.ndarray) or value not in harmless):
                raise ValueError(f"fit cannot take {name}={value!r}: {reason}. Leave it out.")
        elif name not in _WITHOUT_EFFECT:
            raise TypeError(
                f"fit has no argument {name!r}; got {name}={value!r}. Leave it out. The order, "
                "direction and levels are arguments of trend, from_formula and from_table."
            )
