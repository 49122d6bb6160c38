"""The steps between the levels of a factor in another model's formula.

Row k of a factor's coding matrix turns its parameters into the effect of level k, up to a
constant. Differences of rows therefore mean the same under every reference level and
contrast coding, with or without an intercept.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordlr._common.cautions import InputWarning, warn
from ordlr._common.checks import check_choice
from ordlr._common.types import Array
from ordlr._input.other_models.estimates import Estimates
from ordlr._input.tables.levels import plain, show
from ordlr._input.tables.table import Label

_NUMBER = re.compile(r"(?:(?<![\w.])-)?[0-9]*\.?[0-9]+")
_NO_CODING = 1e-13  # beside a column's largest entry, as a polynomial coding leaves


class _CodedFactor(NamedTuple):
    code: str  # as in the formula
    levels: list[Label]
    coding: Array  # (levels, columns)
    columns: list[str]


def factor_steps(estimates: Estimates, name: Any, direction: Any) -> list[tuple[Array, str]]:
    """Return the weights and label of each step that `direction` keeps non-negative."""
    check_choice(f"constraints[{name!r}]", direction, ("increasing", "decreasing"))
    factor = _find_factor(estimates, name)
    effects = np.zeros((len(factor.levels), estimates.values.size))
    effects[:, [estimates.names.index(column) for column in factor.columns]] = factor.coding
    turn, sign = (1.0, "<=") if direction == "increasing" else (-1.0, ">=")
    steps = []
    for low, high in pairwise(_level_order(factor, getattr(estimates.model.data, "frame", None))):
        step = turn * (effects[high] - effects[low])
        # Polynomial codings leave rounding where a weight is zero.
        step[np.abs(step) < _NO_CODING * np.abs(effects).max(axis=0)] = 0.0
        if step.any():  # a coding of one's own can merge levels
            label = f"{_variable(factor.code)}: {factor.levels[low]} {sign} {factor.levels[high]}"
            steps.append((step, label))
    return steps


def _variable(code: str) -> str:
    """Return the column that a factor such as ``C(dose, Sum)`` is made from."""
    found = re.match(r"(?:C\(\s*)?(?:Q\(['\"](.+?)['\"]\)|`(.+?)`|(\w+))\s*(?:,|\)?$)", code)
    return next(filter(None, found.groups())) if found else code


def _find_factor(estimates: Estimates, name: Any) -> _CodedFactor:
    data = getattr(estimates.model, "data", None)
    spec = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    remedy = f"Write the constraints in the parameters' names: {show(estimates.names, 30)}."
    if spec is None:
        raise ValueError(
            f"constraints names the factor {name!r}, but results has no formula. {remedy}"
        )
    read = _patsy_factors if hasattr(spec, "term_codings") else _formulaic_factors
    factors, wanted = list(read(spec)), _variable(str(name))
    matches = [f for f in factors if f.code.replace(" ", "") == str(name).replace(" ", "")]
    matches = matches or [f for f in factors if _variable(f.code) == wanted]
    if len(matches) != 1:
        raise ValueError(
            f"constraints names {name!r}, but the formula's factors with a term of their own are "
            f"{show([f.code for f in factors])}. Name one of these. {remedy}"
        )
    (factor,) = matches
    for term in spec.terms:
        codes = [getattr(part, "code", None) or str(part) for part in term.factors]
        if len(codes) > 1 and _variable(factor.code) in map(_variable, codes):
            raise ValueError(
                f"constraints names {name!r}, whose effects vary through the interaction "
                f"{':'.join(codes)}. {remedy}"
            )
    if not set(factor.columns) <= set(estimates.names):
        raise ValueError(
            f"constraints names {name!r}, but its columns {show(factor.columns)} are not all "
            f"among the parameters. {remedy}"
        )
    return factor


def _patsy_factors(spec: Any) -> Iterator[_CodedFactor]:
    for term, parts in spec.term_codings.items():
        if len(term.factors) == len(parts) == 1 and parts[0].contrast_matrices:
            (factor,) = term.factors
            levels = list(map(plain, spec.factor_infos[factor].categories))
            coding = parts[0].contrast_matrices[factor].matrix
            yield _CodedFactor(factor.name(), levels, coding, spec.column_names[spec.slice(term)])


def _formulaic_factors(spec: Any) -> Iterator[_CodedFactor]:
    for term, positions in spec.term_indices.items():
        if len(term.factors) == 1 and (state := spec.factor_contrasts.get(term.factors[0])):
            levels = list(map(plain, state.levels))
            coding = np.asarray(state.get_coding_matrix(len(positions) < len(levels)), dtype=float)
            columns = [spec.column_names[k] for k in positions]
            yield _CodedFactor(str(term.factors[0]), levels, coding, columns)


def _level_order(factor: _CodedFactor, frame: Any) -> Sequence[int]:
    """Return the levels' positions from lowest to highest, and warn if that is a guess."""
    levels = factor.levels
    variable = _variable(factor.code)
    positions = range(len(levels))
    dtype = frame[variable].dtype if isinstance(frame, pd.DataFrame) and variable in frame else None
    listed = re.search(r"\blevels\s*=", factor.code)
    stated = (
        list(dtype.categories) if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered else []
    )
    if not listed and all(level in stated for level in levels):
        return sorted(positions, key=lambda k: stated.index(levels[k]))
    if all(isinstance(level, Real) for level in levels):
        # Numbers are often rearranged only to choose the reference level.
        if not listed:
            return sorted(positions, key=levels.__getitem__)
        doubtful = levels != sorted(levels)
    else:
        text = all(isinstance(level, str) for level in levels)
        doubtful = text and not listed and not _reads_in_order(levels)
    if doubtful:
        listing = show(levels, len(levels))
        remedy = f"data[{variable!r}] = pd.Categorical(data[{variable!r}], {listing}, ordered=True)"
        if listed:
            remedy += ", and take levels= out of the formula."
        elif dtype is None:  # an expression, and not a column
            remedy = f"levels={listing} inside C()"
        warn(
            f"The levels of {factor.code} are taken in the order {show(levels, 30)}, which may "
            "not run from lowest to highest. State the order and refit, rearranging these as "
            f"needed: {remedy}",
            InputWarning,
        )
    return positions


def _reads_in_order(labels: list[str]) -> bool:
    """Tell whether text is plainly in order: A, B, C, or rising numbers in one unit."""
    if all(len(label) == 1 for label in labels) and all(
        ord(high) - ord(low) == 1 for low, high in pairwise(labels)
    ):
        return True
    found = [_NUMBER.search(re.sub(r",(?=[0-9]{3})", "", label)) for label in labels]
    numbers = [float(number[0]) for number in found if number]
    units = {"".join(filter(str.isalpha, label)) for label in labels}
    return len(numbers) == len(labels) and len(units) == 1 and bool((np.diff(numbers) > 0).all())
