"""Errors for keywords that other libraries have, each with the call that was meant."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, ParamSpec, TypeVar

from ordlr._input.tables.choices import near_match

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_Class = TypeVar("_Class", bound=type)

# The beginnings of words that are spelt alike, and mean opposite things.
_OPPOSITES = (("one", "two"), ("in", "ex"), ("in", "de"), ("min", "max"))
_NEGATIONS = ("un", "no", "non", "not")
_ADVICE = {
    ("paired", "pairs", "matched", "id", "subject"): (
        "For two occasions use OrderedLoglinear.from_pairs(data, ['before', 'after']), and for "
        "long data ordlr.trend('response ~ occasion', data, cluster=['subject'])."
    ),
    ("alternative", "tail", "tails", "sided", "side", "two_sided", "one_sided"): (
        "A test is one-sided, in the model's direction='increasing' or 'decreasing'. For both "
        "sides, use results.test_trend(two_sided=True), or two_sided=True in a plan."
    ),
    ("odds_ratio", "odds_ratios", "effect_size"): (
        "To plan for an odds ratio, use ordlr.sample_size(ordlr.shifted(control_probabilities, "
        "odds_ratio)). To estimate one, use results.effect_sizes('odds_ratio')."
    ),
    ("strata", "stratum", "by", "block", "blocks"): (
        "Strata go in ordlr.trend('response ~ group', data, strata='site'), or in the outer rows "
        "of a table."
    ),
    ("count", "counts", "freq", "freq_weights", "trials"): (
        "Counts go in ordlr.trend('response ~ group', data, count='n'), with trials= for events "
        "out of a total, or on the left side of from_formula's formula."
    ),
    ("group", "response"): "The formula names them: ordlr.trend('response ~ group', data).",
    ("covariates", "covars", "confounders", "controls"): (
        "Covariates are further terms, as in ordlr.trend('response ~ group + age + sex', data)."
    ),
    ("exact",): "Use method='exact', in test_ranks, test_scores or test_homogeneity.",
    ("scores",): "Use results.test_scores(group_scores, response_scores).",
}


def refuse_unknown_keywords(name: str, keywords: Mapping[str, Any], known: Collection[str]) -> None:
    """Raise `TypeError`, with advice, for the first keyword that is not known."""
    known = [other for other in known if other not in ("self", "cls")]
    for keyword, value in keywords.items():
        if keyword not in known:
            advice = _advice(keyword, value, known)
            raise TypeError(f"{name}() has no argument {keyword!r}. {advice}")


def advises_on_keywords(
    function: Callable[_Parameters, _Result], name: str | None = None
) -> Callable[_Parameters, _Result]:
    """Wrap a function, so that an unknown keyword gets advice, and errors its public `name`."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return function
    function.__qualname__ = name or function.__qualname__

    @functools.wraps(function)
    def advising(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        refuse_unknown_keywords(function.__qualname__, keywords, parameters)
        return function(*arguments, **keywords)

    return advising


def with_advising_methods(cls: _Class) -> _Class:
    """Do the same for every public method that a class has from ordlr."""
    for name in dir(cls):
        method = inspect.getattr_static(cls, name)
        is_ours = inspect.isfunction(method) and method.__module__.startswith("ordlr.")
        if is_ours and not name.startswith("_"):
            setattr(cls, name, advises_on_keywords(method, f"{cls.__name__}.{name}"))
    return cls


def _advice(keyword: str, value: Any, known: Collection[str]) -> str:
    near = near_match(keyword, known)
    if near is not None and _are_opposite(keyword, near):
        if near.endswith("sided") and isinstance(value, bool):
            return f"For {keyword}={value}, write {near}={not value}."
        return f"It takes {near}=, which has the opposite meaning."
    by_meaning = [advice for keywords, advice in _ADVICE.items() if keyword in keywords]
    # design_strata= is spelt like strata=, and means something else.
    if near is not None and not (by_meaning and abs(len(near) - len(keyword)) > 1):
        return f"Did you mean {near}=?"
    return by_meaning[0] if by_meaning else f"It takes {', '.join(known) or 'none'}."


def _are_opposite(first: str, second: str) -> bool:
    for one, other in ((first, second), (second, first)):
        if any(one.startswith(this) and other.startswith(that) for this, that in _OPPOSITES):
            return True
        if any(one in (prefix + other, f"{prefix}_{other}") for prefix in _NEGATIONS):
            return True
    return False
