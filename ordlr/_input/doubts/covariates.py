"""Covariates that were read as factors, though they seem to hold amounts or misspelt labels."""

import re
from collections.abc import Iterable, Iterator

from ordlr._input.formulas.covariates import TextFactor
from ordlr._input.meanings.text import NUMERAL, decoded
from ordlr._input.tables.levels import spelling_problem, stray_cell_problem
from ordlr._input.tables.table import Variable

_MOST_CODES = 5  # so few numerals are more likely to be the codes of a factor
# What such text may hold, how it looks, and the code that converts it.
_AMOUNTS = (
    ("numbers", NUMERAL, "pd.to_numeric({}, errors='coerce')"),
    (
        "numbers with decimal commas",
        re.compile(r"\s*-?\d+(,(\d\d?|\d{4,}))?\s*"),
        "pd.to_numeric({}.str.replace(',', '.'), errors='coerce')",
    ),
    (
        "numbers with thousands separators",
        re.compile(r"\s*-?\d{1,3}(,\d{3})*(\.\d*)?\s*"),
        "pd.to_numeric({}.str.replace(',', ''), errors='coerce')",
    ),
    ("dates", re.compile(r"\s*\d{1,4}([-/.])\w{1,3}\1\d{1,4}([ T].*)?"), "pd.to_datetime({})"),
)
_NEARLY_ALL = 0.8  # of the labels, which leaves room for a few such as "unknown"


def misread_covariates(factors: Iterable[TextFactor]) -> Iterator[str]:
    """Doubt each such covariate, with the code that settles the doubt."""
    for variable, is_declared in factors:
        doubt = "" if is_declared else _amounts_as_text(variable)
        if doubt := doubt or spelling_problem(variable.name, variable.levels):
            yield doubt


def _amounts_as_text(variable: Variable) -> str:
    name, levels = variable.name, variable.levels
    if len(levels) <= _MOST_CODES:
        return stray_cell_problem(name, levels)
    for kind, pattern, conversion in _AMOUNTS:
        matches = [pattern.fullmatch(str(decoded(level))) for level in levels]
        if sum(map(bool, matches)) >= _NEARLY_ALL * len(levels):
            others = [level for level, match in zip(levels, matches, strict=True) if not match]
            cause = f" (as {others[0]!r} is not one)" if others else ""
            column = f"data[{name!r}]"
            return (
                f"The covariate {name!r} seems to hold {kind}, but is text{cause}, so it was taken "
                f"as a factor of {len(levels):,} levels. If it is a factor, write it within C(). "
                f"Otherwise convert it: {column} = {conversion.format(column)}"
            )
    return ""
