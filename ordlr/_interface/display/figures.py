"""How labels, figures and p-values are written."""

import re

import numpy as np

_LABEL_DIGITS = 5
_LONG_DECIMAL = re.compile(r"\d+\.\d{7,}")
_TOO_LONG = 1e7  # from which a figure takes an exponent
_PRINTS_AS_ZERO = 1e-15  # what rounding leaves of a figure of zero
_SMALL_PVALUE = 1e-3  # under which a p-value takes one
LEAST_PVALUE = 1e-300


def shortened(label: object) -> str:
    """Write a label, without the digits that only rounding put in its numbers."""

    def rounded(found: re.Match[str]) -> str:
        digits = max(_LABEL_DIGITS, found[0].index(".") + 1)
        return repr(float(f"{float(found[0]):.{digits}g}"))

    return _LONG_DECIMAL.sub(rounded, str(label))


def number(value: float, decimals: int = 3) -> str:
    """Write a figure compactly."""
    if np.isnan(value):
        return "NaN"
    last_place = 10.0**-decimals
    if value and not last_place <= abs(value) < _TOO_LONG:
        return f"{value:.1e}" if abs(value) > _PRINTS_AS_ZERO else number(0.0, decimals)
    return f"{value + 0.0:.{decimals}f}"


def pvalue(value: float, is_bound: bool = False) -> str:
    """Write a p-value, never as zero."""
    if value <= LEAST_PVALUE:
        return f"<{LEAST_PVALUE:g}"
    figure = f"{value:.1e}" if value < _SMALL_PVALUE else number(value, 4)
    return f"<={figure}" if is_bound else figure


def p_equals(value: float, is_bound: bool = False) -> str:
    """Write a p-value for use in a sentence."""
    figure = pvalue(value, is_bound)
    digits = figure.lstrip("<=")
    return f"p {figure.removesuffix(digits) or '='} {digits}"


def percent(fraction: float) -> str:
    """Write a level such as 5%."""
    return f"{100 * fraction:.6g}%"


def star(is_significant: bool) -> str:
    """Mark a significant row."""
    return "*" if is_significant else ""
