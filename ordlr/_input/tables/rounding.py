"""Numbers that are one value, though the computer holds them as several.

A change of 0.1, found as ``post - pre``, is 0.1 from a baseline of 0.1 and 0.10000000000000009
from one of 0.7. As two levels, those would make a trend out of the baselines. So neighbouring
numbers are one level when all of these hold, none of which depends on the units:

- They agree in two thirds of the digits that their type has, which leaves room for cancellation.
  Half is enough if their last binary digits are zeros, which shows that cancellation took them.
- They are far closer than any two numbers that truly differ. A continuous outcome has gaps of
  every size, so it keeps all its values.
- At least one has more digits than anyone writes down.
"""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from ordlr._common.types import Array

# What pandas.read_sas gives for each zero of a transport file: about 5.4e-79.
SAS_ZERO = 2.0**-260

_AGREEING_SHARE = 2 / 3  # of a type's digits
_FAR_CLOSER = 1000.0
_FEW_ROUNDINGS = 64  # in units of the last place, for numbers with no others to be compared to
_FEW_STEPS = 2  # of that coarser grid: one for each number that was subtracted
_WRITTEN_DIGITS = {np.float64: 13, np.float32: 6}
_RESIDUE_BITS = 8  # all that is left when nearly equal numbers cancel


def without_sas_zeros(values: Array) -> Array:
    """Return floats with a transport file's zeros as zeros."""
    is_zero = values == SAS_ZERO
    return np.where(is_zero, 0.0, values) if is_zero.any() else values


def same_numbers(labels: Iterable[Any]) -> dict[Any, float]:
    """Map each label that differs from others only by rounding error to the shortest of them."""
    numbers = [label for label in labels if isinstance(label, float | int | Real)]
    if not any(isinstance(number, float) for number in numbers):
        return {}
    values = np.unique(np.array(numbers, dtype=float))
    values = values[np.isfinite(values)]
    if values.size < 2:
        return {}
    with np.errstate(all="ignore"):  # a number may be beyond the range of its type
        kind = np.float32 if (values.astype(np.float32) == values).all() else np.float64
        is_zero = _are_zero(values, kind)
        is_same = _are_neighbours_alike(values, kind) | (is_zero[:-1] & is_zero[1:])
    run_numbers = np.cumsum(np.append(True, ~is_same))
    same: dict[Any, float] = {}
    for run in np.unique(run_numbers[1:][is_same]):
        members = values[slice(*np.searchsorted(run_numbers, [run, run + 1]))].tolist()
        shortest = min(members, key=lambda value: len(str(kind(value))))
        same |= {value: shortest for value in members if value != shortest}
    return same


def _tolerance(kind: Any) -> float:
    return float(np.finfo(kind).eps ** _AGREEING_SHARE)


def _are_neighbours_alike(values: Array, kind: Any) -> Array:
    """Tell which of the sorted values differ from the next one only by rounding error."""
    gaps = np.diff(values)
    relative_gaps = gaps / np.maximum(np.abs(values[:-1]), np.abs(values[1:]))
    is_close = (relative_gaps <= _tolerance(kind)) & (gaps <= _tolerance(kind) * np.ptp(values))
    is_close |= relative_gaps <= _FEW_ROUNDINGS * np.finfo(kind).eps
    grids = np.maximum(_last_bit(values[:-1]), _last_bit(values[1:]))
    is_close |= (relative_gaps <= np.sqrt(np.finfo(kind).eps)) & (gaps <= _FEW_STEPS * grids)
    # A file of single precision holds 0.1 as 0.10000000149.
    for place in np.flatnonzero(relative_gaps <= np.finfo(np.float32).eps):
        pair = values[place : place + 2]
        single = np.float32(pair[0])
        is_close[place] |= {float(single), float(str(single))} == set(pair)
    for place in np.flatnonzero(is_close):
        is_close[place] = not all(_is_written(value, kind) for value in values[place : place + 2])
    is_far_closer = relative_gaps * _FAR_CLOSER <= relative_gaps[~is_close].min(initial=1.0)
    if not is_close.all():
        is_far_closer |= gaps * _FAR_CLOSER <= gaps[~is_close].min()
    return np.asarray(is_close & is_far_closer)


def _last_bit(values: Array) -> Array:
    """Return the largest power of two of which each number is a multiple."""
    fractions, exponents = np.frexp(np.abs(values))
    n_bits = np.finfo(float).nmant + 1
    digits = np.ldexp(fractions, n_bits).astype(np.int64)
    return np.asarray(np.ldexp((digits & -digits).astype(float), exponents - n_bits))


def _are_zero(values: Array, kind: Any) -> Array:
    """Mark zero, and what rounding leaves of it in a sum such as 0.1 + 0.2 - 0.3."""
    sizes = np.sort(np.abs(values[values != 0]))
    jumps = np.flatnonzero(sizes[:-1] <= _tolerance(kind) * sizes[1:])
    tiny = sizes[: jumps[0] + 1] if jumps.size else sizes[:0]
    has_few_bits = np.ldexp(np.frexp(tiny)[0], _RESIDUE_BITS) % 1 == 0
    are_residues = has_few_bits.all() and not any(_is_written(size, kind) for size in tiny)
    return np.asarray(np.abs(values) <= (tiny.max(initial=0.0) if are_residues else 0.0))


def _is_written(value: float, kind: Any) -> bool:
    """Tell whether a number is whole, or short enough to have been written down."""
    return value % 1 == 0 or any(
        own(f"{value:.{_WRITTEN_DIGITS[own]}g}") == value for own in (kind, np.float64)
    )
