"""Labels that should not be in the table, and labels that should."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ordlr._common.types import Array
from ordlr._input.formulas.covariates import TextFactor
from ordlr._input.meanings.non_answers import coded_non_answers, worded_non_answers
from ordlr._input.meanings.text import NUMERAL, decoded
from ordlr._input.tables.choices import near_match
from ordlr._input.tables.levels import (
    KEEP_NONE,
    argument,
    first_few,
    read_as_missing,
    spelling_problem,
    stray_cell_problem,
)
from ordlr._input.tables.readings import FrameReading, Reading
from ordlr._input.tables.table import Label, Table, Variable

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


def ranked_non_answers(reading: Reading) -> Iterator[str]:
    """Doubt a "don't know" or a code of 9 among the groups or responses, unless listed."""
    for variable, totals in list(_margins(reading.table))[-2:]:
        name = variable.name
        graded = variable is reading.table.response
        if name not in reading.stated and (
            found := find_non_answers(name, variable.levels, totals, graded)
        ):
            yield (
                f"{name} ranks {first_few([repr(label) for label in found])}, which may mean no "
                f"answer. List real levels in levels=, or pass {argument('exclude', name, found)}"
            )


def find_non_answers(
    name: str, levels: Sequence[Label], totals: Array, graded: bool
) -> list[Label]:
    """Return the levels that have observations and seem to be no answer."""
    texts = [str(decoded(level)) for level in levels]
    # In the middle of a sorted list, "don't know" was not put there as a neutral answer.
    worded = worded_non_answers(levels, in_order=len(texts) == 3 or texts != sorted(texts))
    counts = dict(zip(levels, totals, strict=True))
    rest = {level: n for level, n in counts.items() if level not in worded}
    coded = coded_non_answers(name, rest, graded)
    return [level for level in levels if counts[level] > 0 and level in (*worded, *coded)]


def lost_as_missing(reading: Reading) -> Iterator[str]:
    """Doubt an empty level "None" in a variable that has lost missing values."""
    for variable, totals in _margins(reading.table):
        empty = [variable.levels[k] for k in np.flatnonzero(totals == 0)]
        if variable.name in reading.lost and (lost := read_as_missing(empty)):
            yield (
                f"No observation of {variable.name} is {lost[0]!r}, a label that read_csv takes "
                f"for a missing value. Read the file with {KEEP_NONE}"
            )


def emptied_groups(reading: FrameReading) -> Iterator[str]:
    """Doubt the dropping of incomplete rows, if it took a whole group."""
    if reading.emptied:
        yield emptied_groups_doubt(reading.table.group.name, reading.emptied, list(reading.lost))


def emptied_groups_doubt(name: str, emptied: Sequence[Label], lacking: Sequence[str]) -> str:
    """Say which groups were lost, for want of which columns."""
    return (
        f"missing='drop' left out every row whose {name} is {first_few(list(map(repr, emptied)))}, "
        f"because {' or '.join(lacking)} is missing there. If a blank has a meaning, such as 0 or "
        "'none', fill it in; a blank label can also be listed as '' in levels=. To leave those "
        "groups out, pass "
        f"{argument('exclude', name, emptied[:30])}"
    )


def stray_strata(reading: FrameReading) -> Iterator[str]:
    """Doubt a stratum that is a stray cell in a column of numbers."""
    for variable in reading.table.strata:
        problem = stray_cell_problem(variable.name, variable.levels)
        if problem and variable.name not in reading.stated:
            yield problem


def misspelt_exclusions(reading: Reading) -> Iterator[str]:
    """Doubt an excluded label that matches nothing, but nearly matches a level."""
    for variable in reading.table.variables:
        absent = [k for k in reading.unmatched.get(variable.name, ()) if isinstance(k, str)]
        for label in absent:
            if (near := near_match(label, variable.levels)) is not None:
                yield (
                    f"{variable.name} has no label {label!r} to exclude. If {near!r} was meant, "
                    f"pass {argument('exclude', variable.name, [near])}"
                )


def _margins(table: Table) -> Iterator[tuple[Variable, Array]]:
    counts = table.counts.reshape([len(variable.levels) for variable in table.variables])
    for axis, variable in enumerate(table.variables):
        yield variable, np.moveaxis(counts, axis, 0).reshape(len(variable.levels), -1).sum(axis=1)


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
