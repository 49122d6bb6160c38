"""From constraints as the user writes them to the rows of a matrix.

Names such as ``C(dose)[T.<5]`` can hold any operator, so they are found first, longest
first, and replaced by plain ones. patsy then does the arithmetic of each comparison.
"""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ordlr._common.checks import as_floats
from ordlr._common.types import Array
from ordlr._inference.inequalities.constraints import Constraints
from ordlr._input.other_models.estimates import Estimates
from ordlr._input.other_models.factor_effects import factor_steps
from ordlr._input.tables.foreign import is_foreign, named_columns
from ordlr._input.tables.levels import show

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_COMPARISON = r"<=|>=|==|[<>=≤≥]"
_SPELLINGS = {"<": "<=", "≤": "<=", ">": ">=", "≥": ">=", "=": "=="}

_Row = tuple[Array, float, bool, str]  # weights, bound, whether an equality, and label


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
