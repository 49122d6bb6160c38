"""What a model keeps of an expression, so that `predict` can evaluate it on new rows."""

import copy
import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Recipe:
    """An expression's `code`, and the `columns` that it read.

    An expression that looks at other rows, such as a median split, means something else in any
    other frame. It has the `digest` of its own.

    Of the caller's own names, the `constants` are saved with the model. Its `functions` cannot
    be, so a model that was opened from a file looks for them where `predict` is called.
    """

    code: str
    columns: tuple[str, ...]
    digest: int | None
    constants: dict[str, Any]
    functions: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, code: str, inputs: pd.DataFrame, outside: Mapping[str, Any], is_row_wise: bool
    ) -> Self:
        """Keep what an expression read from `outside` the frame, but nothing about its rows."""
        n_rows = len(inputs)
        digest = None if is_row_wise else digest_of(inputs)
        kept = {name: value for name, value in outside.items() if not _holds_rows(value, n_rows)}
        constants = {name: value for name, value in kept.items() if _is_constant(value)}
        functions = {name: value for name, value in kept.items() if name not in constants}
        return cls(code, tuple(inputs.columns), digest, copy.deepcopy(constants), functions)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recipe, (self.code, self.columns, self.digest, self.constants)


def digest_of(frame: pd.DataFrame) -> int:
    """Return a number that tells a frame's values from others', in any order of its rows."""
    total = len(frame)
    for _, values in frame.items():
        is_numeric = values.dtype.kind in "biuf"
        plain = values.to_numpy(float, na_value=np.nan) if is_numeric else values.dropna().map(str)
        total += int(pd.util.hash_array(np.asarray(plain[pd.notna(plain)])).sum())
    return total


def _holds_rows(value: Any, n_rows: int) -> bool:
    shape = getattr(value, "shape", None)
    if isinstance(shape, tuple):
        return len(shape) > 1 or shape == (n_rows,)
    return isinstance(value, list) and len(value) == n_rows


def _is_constant(value: Any) -> bool:
    if isinstance(value, dict):
        return _is_constant(list(value.items()))
    if isinstance(value, list | tuple | set | frozenset):
        return type(value) in (list, tuple, set, frozenset) and all(map(_is_constant, value))
    if isinstance(value, pd.Series):
        return _is_constant(list(value.items()))
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    return isinstance(value, Real | str | datetime.date | pd.Timedelta | np.generic | None)
