"""Models whose likelihood can be greatest at an edge: bounded links, and no overdispersion."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from statsmodels.genmod import families

from ordlr._common.types import Array
from ordlr._inference.inequalities.likelihood import Edges, Likelihood

# With less variance than this share above the Poisson's, statsmodels' formulas lose their digits.
_LEAST_OVERDISPERSION = 1e-3


def glm_likelihood(model: Any, likelihood: Likelihood, scale: float) -> Likelihood:
    """Confine a GLM's likelihood to the means that its family allows."""
    family = model.family
    ends = _ends_of_link(family)

    def value(params: Array) -> float:
        linear = model.exog @ params + model.offset
        means = family.link.inverse(linear)
        is_negative = not isinstance(family, families.Gaussian) and (means < 0).any()
        if is_negative or any((side * (linear - end) <= 0).any() for end, side in ends):
            return -np.inf
        # The deviance holds the scale at its estimate, where the log-likelihood would refit it.
        return float(-family.deviance(model.endog, means, model.var_weights, 1.0, scale) / 2)

    likelihood = likelihood._replace(value=value)
    if not ends:
        return likelihood
    # Under these links the observed information has nothing from a response at an end.
    expected = partial(model.hessian, scale=scale, observed=False)
    return likelihood._replace(edges=_glm_edges(model, ends), expected_hessian=expected)


def _glm_edges(model: Any, ends: list[tuple[float, float]]) -> Edges | None:
    family = model.family
    # Only a response that is itself at an end draws its mean there.
    rows = np.column_stack([model.exog, model.offset])
    drawn = []
    for end, side in ends:
        at_the_end = np.unique(rows[model.endog == family.link.inverse(end)], axis=0)
        at_the_end[:, -1] -= end
        drawn.append(side * at_the_end)
    rows = np.concatenate(drawn)
    if not rows.size:
        return None
    return Edges(
        rows[:, :-1],
        -rows[:, -1],
        f"The {type(family.link).__name__} link lets a fitted mean reach the end of its range, as "
        "where a level has no events or only events",
        "Refit the model with its family's default link",
    )


def _ends_of_link(family: Any) -> list[tuple[float, float]]:
    """Return each linear predictor at which the mean's range ends, and the side that is allowed."""
    if isinstance(family, families.Gaussian):
        return []
    extreme_means = (0, 1) if isinstance(family, families.Binomial) else (0,)
    with np.errstate(all="ignore"):
        # Powers and logarithms reach an extreme mean at 0 or 1, if at all.
        ends = [end for end in np.array([0.0, 1.0]) if family.link.inverse(end) in extreme_means]
    return [(end, np.sign(family.link(0.5) - end)) for end in ends]


def least_dispersion(model: Any) -> float | None:
    """Return the least alpha at which a negative binomial is accurate, or None for other models."""
    counts = getattr(model, "model2", model)  # a hurdle model's second part
    counts = getattr(counts, "model_main", counts)  # what is truncated or inflated
    kind = getattr(counts, "loglike_method", "nb2")
    is_negative_binomial = any("NegativeBinomial" in cls.__name__ for cls in type(counts).__mro__)
    if not is_negative_binomial or kind == "geometric":
        return None
    power = getattr(counts, "parameterization", 1 if kind == "nb1" else 2)
    return float(_LEAST_OVERDISPERSION / np.max(model.endog, initial=1.0) ** (power - 1))


def down_to_poisson(likelihood: Likelihood, n_params: int, least: float) -> Likelihood:
    """Extend a negative binomial likelihood, whose last parameter is alpha, to alpha = 0."""
    value, score, hessian = (
        partial(_extrapolated, function, least)
        for function in (likelihood.value, likelihood.score, likelihood.hessian)
    )
    edges = Edges(
        np.eye(n_params)[-1:],
        np.zeros(1),
        "The dispersion alpha tends to 0, as the counts vary no more than Poisson counts",
        "Fit the Poisson model in its place",
    )
    return Likelihood(value, score, hessian, edges)


def _extrapolated(function: Callable[[Array], Any], least: float, params: Array) -> Any:
    """Below the `least` alpha, follow the parabola through that and two of its multiples."""
    share = params[-1] / least
    if share >= 1:
        return function(params)
    first, second, third = (function(np.append(params[:-1], k * least)) for k in (1, 2, 3))
    slope = second - first
    bend = third - 2 * second + first
    return first + (share - 1) * slope + (share - 1) * (share - 2) / 2 * bend
