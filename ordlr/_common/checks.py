"""Checks of the arguments that many public functions share."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ordlr._common.types import Array


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
    return value


def check_flag(name: str, value: object) -> bool:
    """Return a value that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def is_decreasing(direction: object) -> bool:
    """Tell whether a valid `direction` is the decreasing one."""
    choices = ("increasing", "decreasing")
    return check_choice("direction", direction, choices) == "decreasing"


def group_order(direction: object) -> slice:
    """Return the slice that puts groups in increasing direction, or back again."""
    return slice(None, None, -1 if is_decreasing(direction) else 1)


def check_level(name: str, value: object) -> float:
    """Return a probability that lies strictly between 0 and 1."""
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number between 0 and 1; got {value!r}.")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
    return float(value)


def check_integer(name: str, value: object, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    message = f"{name} must be a whole number of at least {least}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    number = float(value)
    if not (isinstance(value, Integral) or number.is_integer()) or number < least:
        raise ValueError(message)
    return int(number)


def make_generator(rng: Any) -> np.random.Generator:
    """Return the generator that an `rng` argument stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"rng must be a non-negative integer, a NumPy Generator or None; got {rng!r}."
        ) from error


def as_floats(name: str, values: Any) -> Array:
    """Copy `values` into a float array."""
    try:
        if np.asarray(values).dtype.kind == "c":
            raise TypeError("complex values")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be a rectangular array of real numbers; got a "
            f"{type(values).__name__} that is not ({error})."
        ) from error


def as_counts(name: str, values: Any) -> Array:
    """Copy `values` into a float array, refusing anything that is not a count."""
    counts = as_floats(name, values)
    invalid = ~(np.isfinite(counts) & (counts >= 0))
    if invalid.any():
        position = tuple(int(index) for index in np.argwhere(invalid)[0])
        value = counts[position]
        kind = "missing" if np.isnan(value) else "negative" if value < 0 else "infinite"
        raise ValueError(
            f"{name} must be finite and non-negative, but the count at {position} is "
            f"{kind} ({value:g}). An empty cell is written as 0."
        )
    return counts


def check_table_shape(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a shape without two groups and two responses."""
    if len(shape) < 2 or min(shape[-2:]) < 2:
        raise ValueError(
            f"{name} needs at least two groups (rows) and two responses (columns); "
            f"got shape {shape}."
        )
