"""From constraints as the user writes them to the rows of a matrix.

Names such as ``C(dose)[T.<5]`` can hold any operator, so they are found first, longest
first, and replaced by plain ones. patsy then does the arithmetic of each comparison.

A factor may be given a direction instead. Row k of its coding matrix turns its parameters into the
effect of level k, up to a constant. Differences of rows therefore mean the same under every
reference level and contrast coding, with or without an intercept.
"""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ordlr._common.cautions import InputWarning, warn
from ordlr._common.checks import as_floats, check_choice
from ordlr._common.types import Array
from ordlr._inference.inequalities.projection import Constraints
from ordlr._input.other_models.estimates import Estimates
from ordlr._input.tables.foreign import is_foreign, named_columns
from ordlr._input.tables.levels import plain, show
from ordlr._input.tables.table import Label

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_COMPARISON = r"<=|>=|==|[<>=≤≥]"
_SPELLINGS = {"<": "<=", "≤": "<=", ">": ">=", "≥": ">=", "=": "=="}

_Row = tuple[Array, float, bool, str]  # weights, bound, whether an equality, and label
_AMOUNT = re.compile(r"(?:(?<![\w.])-)?[0-9]*\.?[0-9]+")
_NO_CODING = 1e-13  # beside a column's largest entry, as a polynomial coding leaves


class _Token(NamedTuple):
    kind: str
    code: str  # for patsy
    start: int
    stop: int


def read_constraints(constraints: Any, estimates: Estimates) -> Constraints:
    """Read text, a list of texts, a matrix, or a dict from factors to directions."""
    given = [constraints] if isinstance(constraints, str) else constraints
    if isinstance(given, Mapping):
        steps = (factor_steps(estimates, name, direction) for name, direction in given.items())
        rows = [(row, 0.0, False, label) for step in steps for row, label in step]
    elif isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
        rows = [row for text in given for row in _text_rows(text, estimates)]
    else:
        rows = list(_matrix_rows(given, estimates))
    if not rows:
        raise ValueError(
            f"constraints must hold an inequality, such as '0 <= x1 <= x2'; got {constraints!r}."
        )
    for weights, bound, _, label in rows:
        if not (weights.any() and np.isfinite([*weights, bound]).all()):
            raise ValueError(
                f"Each of constraints needs finite weights, not all zero; got {label!r}. "
                "Correct it or leave it out."
            )
    return Constraints(*map(np.array, zip(*rows, strict=True)))


def _matrix_rows(matrix: Any, estimates: Estimates) -> Iterator[_Row]:
    positional = isinstance(estimates.index, pd.RangeIndex)
    if is_foreign(matrix):
        matrix = named_columns(matrix)
        matrix = np.asarray(matrix) if positional else matrix
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame().T
    if isinstance(matrix, pd.DataFrame) and not isinstance(matrix.columns, pd.RangeIndex):
        if unknown := [name for name in matrix.columns if name not in estimates.index]:
            raise ValueError(
                f"constraints has the columns {show(unknown)}, but the parameters are "
                f"{show(estimates.index.tolist(), 30)}. Rename them to match."
            )
        matrix = matrix.reindex(columns=estimates.index, fill_value=0.0)
    rows = np.atleast_2d(as_floats("constraints, unless text or a dict,", matrix))
    if rows.shape[1:] != estimates.values.shape:
        raise ValueError(
            f"constraints must have a column for each of the {estimates.values.size} parameters, "
            f"{show(estimates.names, 30)}; got shape {rows.shape}."
        )
    names = [f"params[{name}]" if positional else name for name in estimates.names]
    for row in rows:
        yield row, 0.0, False, f"{_sum(row, names)} >= 0"


def _sum(weights: Array, names: Sequence[str]) -> str:
    terms = (
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    )
    return re.sub("^- ", "-", " ".join(terms).removeprefix("+ ")) or "0"


def _text_rows(text: str, estimates: Estimates) -> Iterator[_Row]:
    names = estimates.names
    if isinstance(estimates.index, pd.RangeIndex) or len(set(names)) < len(names):
        raise ValueError(
            f"constraints={text!r} needs a distinct name for each parameter; got "
            f"{show(names)}. Pass (pandas.Series(params, names), cov), or a matrix."
        )
    info = patsy.DesignInfo([f"b{k}" for k in range(len(names))])
    for is_comma, run in groupby(_tokens(text, names), lambda token: token.kind == "comma"):
        if not is_comma:
            yield from _chain_rows(text, list(run), info)


def _chain_rows(text: str, tokens: list[_Token], info: Any) -> Iterator[_Row]:
    """Read a chain such as ``0 <= a <= b``, one link at a time."""
    sides: list[list[_Token]] = [[]]
    signs = []
    for token in tokens:
        if token.kind == "comparison":
            signs.append(_SPELLINGS.get(token.code, token.code))
            sides.append([])
        else:
            sides[-1].append(token)
    if not signs or not all(sides):
        raise ValueError(
            f"Each of constraints must compare two sides with <=, >= or ==, as in 'x1 >= 0'; "
            f"got {text[tokens[0].start : tokens[-1].stop]!r}."
        )
    for left, sign, right in zip(sides, signs, sides[1:], strict=False):
        label = f" {sign} ".join(text[side[0].start : side[-1].stop] for side in (left, right))
        code = " = ".join(" ".join(token.code for token in side) for side in (left, right))
        try:
            with np.errstate(all="ignore"):  # a division by zero is refused later
                link = info.linear_constraint(code)
        except (patsy.PatsyError, ValueError) as error:
            raise ValueError(
                "Each of constraints must be linear in the parameters and involve one, as in "
                f"'x1 <= 2 * x2'; got {label!r} ({getattr(error, 'message', error)})."
            ) from None
        turn = -1.0 if sign == "<=" else 1.0
        yield turn * link.coefs[0], turn * link.constants.item(), sign == "==", label


def _tokens(text: str, names: list[str]) -> Iterator[_Token]:
    known = "|".join(map(re.escape, sorted(filter(None, names), key=len, reverse=True)))
    pattern = re.compile(
        rf"`(?P<quoted>{known})`|(?P<name>{known})(?![\w.\[])|(?P<number>{_NUMBER})"
        rf"|(?P<comparison>{_COMPARISON})|(?P<comma>[,;])|(?P<operator>[-+*/()])|(?P<space>\s+)"
    )
    position = 0
    while position < len(text):
        found = pattern.match(text, position)
        if not found or not found.lastgroup:
            raise _unknown_name(text, position, names)
        kind = found.lastgroup
        position = found.end()
        code = found[kind]
        # An ordered model's thresholds have names such as 1/2.
        if kind == "name" and re.fullmatch(rf"{_NUMBER}(/-?{_NUMBER})?", code):
            raise ValueError(
                f"In constraints={text!r}, {code} is both a number and a parameter's name. "
                f"Write `{code}` for the parameter, or the number with other digits."
            )
        if kind in ("name", "quoted"):
            code = f"b{names.index(code)}"
        elif kind == "number":
            code = repr(float(code))
        if kind != "space":
            yield _Token(kind, code, found.start(), position)


def _unknown_name(text: str, position: int, names: list[str]) -> ValueError:
    word = re.match(r"(?:\([^()]*\)|\[[^\]]*\]|[^\s<>=≤≥,;+*/)-])+|.", text[position:], re.DOTALL)
    name = word[0] if word else text[position:]
    close = difflib.get_close_matches(name, names, 1)
    advice = f" The nearest is {close[0]!r}." if close else ""
    if "[" in name:
        advice += " A reference level has no parameter: write 0 for its effect."
    return ValueError(
        f"constraints={text!r} has the unknown name {name!r}; the parameters are "
        f"{show(names, 30)}.{advice}"
    )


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
    found = [_AMOUNT.search(re.sub(r",(?=[0-9]{3})", "", label)) for label in labels]
    numbers = [float(number[0]) for number in found if number]
    units = {"".join(filter(str.isalpha, label)) for label in labels}
    return len(numbers) == len(labels) and len(units) == 1 and bool((np.diff(numbers) > 0).all())
