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
    """An expression's `code`, the `columns` that it read, and how many rows those had.

    Of the caller's own names, the `constants` are saved with the model. Its `functions` cannot
    be, so a model that was opened from a file looks for them where `predict` is called.
    """

    code: str
    columns: tuple[str, ...]
    n_rows: int
    constants: dict[str, Any]
    functions: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, code: str, columns: list[str], outside: Mapping[str, Any], n_rows: int) -> Self:
        """Keep what an expression read from `outside` the frame, but nothing about its rows."""
        kept = {name: value for name, value in outside.items() if not _holds_rows(value, n_rows)}
        constants = {name: value for name, value in kept.items() if _is_constant(value)}
        functions = {name: value for name, value in kept.items() if name not in constants}
        return cls(code, tuple(columns), n_rows, copy.deepcopy(constants), functions)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recipe, (self.code, self.columns, self.n_rows, self.constants)


def _holds_rows(value: Any, n_rows: int) -> bool:
    shape = getattr(value, "shape", None)
    if isinstance(shape, tuple):
        return len(shape) > 1 or shape == (n_rows,)
    return isinstance(value, list) and len(value) == n_rows


def _is_constant(value: Any) -> bool:
    if isinstance(value, dict):
        return _is_constant(list(value.items()))
    if isinstance(value, list | tuple):
        return type(value) in (list, tuple) and all(map(_is_constant, value))
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    return isinstance(value, Real | str | datetime.date | pd.Timedelta | np.generic | None)
