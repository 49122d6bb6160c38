"""How labels, figures and p-values are written."""

import re
from collections.abc import Sequence

import numpy as np

from ordlr._inference.effects.effect_rows import SCALES, SHIFT
from ordlr._inference.effects.intervals import Estimate
from ordlr._inference.effects.measures import ODDS

_LABEL_DIGITS = 5
_LONG_DECIMAL = re.compile(r"\d+\.\d{7,}")
_TOO_LONG = 1e7  # from which a figure takes an exponent
_PRINTS_AS_ZERO = 1e-15  # what rounding leaves of a figure of zero
_SMALL_PVALUE = 1e-3  # under which a p-value takes one
_LARGE_PVALUE, _TWO_DECIMALS_FROM, _MOST_DECIMALS = 0.99, 0.1, 6  # of a p-value in a paper
LEAST_PVALUE = 1e-300
_EFFECT_DIGITS = 3
_HALVES_UP = 1e-9  # so that 11.25% is 11.3, as by hand, on any processor

MEASURE_NAMES = {
    "superiority": "probability of superiority",
    "win_odds": "win odds",
    "win_ratio": "win ratio",
    "somers_d": "Somers' D",
    "gamma": "gamma",
    "odds_ratio": "odds ratio",
    "risk_ratio": "risk ratio",
    "proportional_odds": "odds ratio",
    "shift": "shift",
}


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


def paper_pvalue(value: float, alpha: float, is_bound: bool = False) -> str:
    """Write a p-value as journals do, with any further digits that keep it on its side of alpha."""
    if np.isnan(value):
        return "not available"
    if value < _SMALL_PVALUE:
        return f"< {_SMALL_PVALUE:g}"
    if value > _LARGE_PVALUE:
        return f"> {_LARGE_PVALUE:g}"
    decimals = 3 if value < _TWO_DECIMALS_FROM else 2
    while round(value, decimals) == alpha != value and decimals < _MOST_DECIMALS:
        decimals += 1
    return f"{'<= ' if is_bound else ''}{value:.{decimals}f}"


def paper_p_equals(value: float, alpha: float, is_bound: bool = False) -> str:
    """Write that p-value for use in a sentence."""
    figure = paper_pvalue(value, alpha, is_bound)
    return f"p = {figure}" if figure[0].isdigit() else f"p {figure}"


def paper_ratio(value: float) -> str:
    """Write a ratio as 0.042, 0.44, 5.25, 19.1 or 103."""
    if value == 0 or not np.isfinite(value):
        return "infinity" if value else "0"
    return significant(value, 2 if round(value, 2) < 1 else 3)


def effect_figures(effect: Estimate, measure: str, like: Estimate | None = None) -> list[str]:
    """Write an estimate and its two limits. A shift has the decimals that suit a `like` one."""
    values = effect.value, effect.lower, effect.upper
    if SCALES[measure] is ODDS:
        return list(map(paper_ratio, values))
    decimals = _EFFECT_DIGITS
    if measure == SHIFT:
        like = like if like and not np.isnan(like.value) else effect
        width = like.upper - like.lower
        decimals = decimals_for(width if 0 < width < np.inf else like.value, _EFFECT_DIGITS)
    return [paper_number(value, decimals) for value in values]


def effect_cell(effect: Estimate, measure: str, like: Estimate | None = None) -> str:
    """Write an estimate and its interval for a table."""
    if np.isnan(effect.value):
        return "not estimable"
    return "{} ({} to {})".format(*effect_figures(effect, measure, like))


def significant(value: float, digits: int) -> str:
    """Write a figure with so many significant digits, but with all those of its whole part."""
    return paper_number(value, decimals_for(value, digits))


def decimals_for(value: float, digits: int) -> int:
    """Return the decimals that give a figure so many significant digits."""
    if value == 0 or not np.isfinite(value):
        return 0
    return max(digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2]), 0)


def paper_number(value: float, decimals: int) -> str:
    """Write a figure with so many decimals, and never a minus before a zero."""
    if np.isinf(value):
        return "infinity" if value > 0 else "minus infinity"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def count_and_percent(count: float, share: float) -> str:
    """Write a cell of "n (%)"."""
    return f"{count:,.10g} ({100 * share + _HALVES_UP:.1f})" if not np.isnan(share) else ""


def listed(words: Sequence[str]) -> str:
    """Join words as in "age, sex and site"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
