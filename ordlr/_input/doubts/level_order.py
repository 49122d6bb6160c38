"""Levels whose order looks like the work of a sort, and not of the user."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from ordlr._input.meanings.non_answers import worded_non_answers
from ordlr._input.meanings.scales import (
    Ranking,
    best_rankings,
    distinctive_words,
    is_scale_word,
    usual_order,
)
from ordlr._input.meanings.text import decoded
from ordlr._input.tables.levels import argument
from ordlr._input.tables.readings import FrameReading, Reading, Remark
from ordlr._input.tables.table import Label, Variable

# So many levels in alphabetical order are worth a warning, on a named axis and on another.
_TELLING, _TELLING_IF_UNNAMED = 3, 4


class Disorder(NamedTuple):
    """Why an order is in doubt, and the likely one."""

    cause: str
    levels: list[Label]
    complete: bool = True  # whether every level has a known place


def out_of_order(reading: Reading) -> Iterator[str]:
    """Doubt the order of the groups or the responses, unless it was stated."""
    for variable in (reading.table.group, reading.table.response):
        name, levels = variable.name, variable.levels
        if name in reading.stated or _is_listed(variable, reading):
            continue
        categories = reading.categories.get(name)
        found = find_disorder(levels, categories)
        if found is None and categories is None and _merely_alphabetical(levels):
            # One right order in six is alphabetical with three levels, and one in 24 with
            # four. crosstab and groupby, which sort, also name their axes.
            is_unnamed = name in ("group", "response")
            if len(levels) < (_TELLING_IF_UNNAMED if is_unnamed else _TELLING):
                yield Remark(
                    f"The levels of {name} are in alphabetical order. "
                    "Check that they run from lowest to highest."
                )
                continue
            found = Disorder("in alphabetical order", list(levels), False)
        if found:
            how = "State their order" if found.complete else "Rearrange these, lowest first"
            unranked = worded_non_answers(found.levels)
            remedy = argument("levels", name, [k for k in found.levels if k not in unranked])
            if unranked:
                remedy += f", {argument('exclude', name, unranked)}"
            yield f"The levels of {name} are {found.cause}. {how}: {remedy}"


def _is_listed(variable: Variable, reading: Reading) -> bool:
    """Tell whether a list of columns states the grades' order, whatever numbers they hold.

    Words of a known scale, such as "mild" and "severe", can still show that the list was sorted.
    """
    if not (isinstance(reading, FrameReading) and reading.lists_grades):
        return False
    return variable is reading.table.response and not any(map(is_scale_word, variable.labels))


def find_disorder(levels: Sequence[Label], categories: Sequence[Label] | None) -> Disorder | None:
    """Compare levels with the order that they, or their ordered `categories`, suggest."""
    places = {category: place for place, category in enumerate(categories or ())}
    if categories is not None and not _is_monotone([places[k] for k in levels]):
        return Disorder(
            "not in the order of their categories", [k for k in categories if k in levels]
        )
    if any(all(isinstance(k, kind) for k in levels) for kind in (Real, pd.Interval, pd.Timestamp)):
        if categories is None and not _is_monotone(levels):
            return Disorder("out of order", sorted(levels))
        return None
    unranked = worded_non_answers(levels, in_order=False)
    ranked = [level for level in levels if level not in unranked]
    if not all(isinstance(level, str | bytes) for level in ranked):
        return None
    texts = [decoded(level) for level in ranked]
    as_text, rankings = _is_sorted(texts), best_rankings(texts)
    if not rankings or _is_lettered(texts) or (categories is not None and not as_text):
        return None
    if not all(_contradicts(ranking, as_text, categories is not None) for ranking in rankings):
        return None
    return Disorder(
        "in alphabetical order" if as_text else "out of order",
        [*(ranked[k] for k in usual_order(texts)), *unranked],
        None not in rankings[0].keys,
    )


def _contradicts(ranking: Ranking, as_text: bool, declared: bool) -> bool:
    known = ranking.known
    complete = None not in ranking.keys
    if known == sorted(known):
        return False
    if _is_monotone(known):
        # Tables are often written from the top down, so only a sort explains a reversal.
        return as_text and complete and ranking.kind == "amount" and not declared
    return as_text or (complete and ranking.kind != "loose")


def _merely_alphabetical(levels: Sequence[Label]) -> bool:
    """Tell whether words are in alphabetical order, with no other reason for it in sight."""
    texts = [decoded(level) for level in levels]
    if not all(isinstance(text, str) and text[:1].isalpha() for text in texts):
        return False
    distinctive = distinctive_words(texts)
    coded = sum(
        not parts or len(parts[0]) < 2 or any(map(str.isdigit, parts)) for parts in distinctive
    )
    if not _is_sorted(texts) or 2 * coded > len(texts):
        return False
    return not any(
        ranking.known == sorted(ranking.known) or len(ranking.known) >= min(len(texts), 3)
        for ranking in best_rankings(texts)
        if 2 * len(ranking.known) >= len(texts)
    )


def _is_lettered(texts: Sequence[str]) -> bool:
    """Tell whether labels are consecutive letters, of which H, L and M are just three."""
    return all(len(a) == len(b) == 1 and ord(b) - ord(a) == 1 for a, b in pairwise(texts))


def _is_sorted(texts: list[str]) -> bool:
    return texts in (sorted(texts), sorted(texts, key=str.casefold))


def _is_monotone(keys: Sequence[Any]) -> bool:
    return list(keys) in (sorted(keys), sorted(keys, reverse=True))
