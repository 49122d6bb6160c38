"""The order of labels that hold numbers: "5 mg", "<40", "15-25k", "(0, 19]", "week 2"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ordlr._input.meanings.text import as_number, words

Key = tuple[float, float]

_AMOUNT = re.compile(r"(\d*\.?\d+(?:e[+-]?\d+)?)(?:/(\d{1,3})\b)?\s*([^\W\d_]*)")
_INTERVAL = re.compile(r"[(\[]([^,]+),[^,]+[)\]]")
_NUMBERED = re.compile(r"\(?(-?\d+)\s*[.=:)_]\s*[^\W\d_]")
_BELOW = re.compile(r"[<≤]|\b(under|below|less|fewer|up ?to|younger|before|at most|lt|le)\b")
_ABOVE = re.compile(r"[>≥+]|\b(over|above|more|greater|older|after|at least|plus|gt|ge)\b")
_FILLER = re.compile(r"to|and|or|than|from|between|old|aged?|st|nd|rd|th|up|at|least|most|%")
_ZERO = re.compile(
    r"(negative |vehicle |solvent )?(control|ctrl|placebo|vehicle|sham|saline|baseline)s?( group)?"
    r"|untreated|unexposed|zero|nil|absent|none|(never|no|non)( \w+)?|nonsmokers?"
)
# Each family gives its units' sizes. The empty unit is a bare number.
_UNITS: tuple[dict[str, float], ...] = (
    {"": 1, "k": 1e3, "thousand": 1e3, "m": 1e6, "million": 1e6},
    {"pg": 1e-12, "ng": 1e-9, "ug": 1e-6, "μg": 1e-6, "mcg": 1e-6, "mg": 1e-3, "g": 1, "kg": 1e3},
    {"pm": 1e-12, "nm": 1e-9, "um": 1e-6, "μm": 1e-6, "mm": 1e-3, "cm": 0.01, "m": 1, "km": 1e3},
    {"ppb": 1e-9, "ppm": 1e-6},
    {
        unit: hours
        for units, hours in {
            "s sec second": 1 / 3600,
            "min minute": 1 / 60,
            "h hr hour": 1,
            "d day": 24,
            "w wk week": 168,
            "m mo mth month": 730,
            "y yr year": 8760,
        }.items()
        for unit in units.split()
    },
)


class _Quantity(NamedTuple):
    value: float
    side: int = 0  # -1 for "under 40" and 1 for "over 40", which lie on either side of "40"
    unit: str = ""
    stem: tuple[str, ...] = ()  # the other words


def quantity_keys(labels: Sequence[str]) -> list[Key | None]:
    """Return a sort key for each label, or None where it cannot be compared with the rest."""
    texts = _with_plain_numerals(labels)
    found = [_quantity(text) for text in texts]
    worded = [k for k, quantity in enumerate(found) if quantity and quantity.stem]
    if len(worded) == 1 and not all(map(_is_filler, words(re.split(r"\d", texts[worded[0]])[0]))):
        found[worded[0]] = None  # a name with a number in it, such as "B12", among amounts
    known = [quantity for quantity in found if quantity]
    sizes = _unit_sizes({q.unit for q in known if q.value})
    if not known or sizes is None or len({q.stem for q in known if q.stem}) > 1:
        return [None] * len(labels)
    keys: list[Key | None] = [
        (q.value * sizes.get(q.unit, 1), q.side) if q else None for q in found
    ]
    for position, text in enumerate(texts):
        if keys[position] is None and _ZERO.fullmatch(" ".join(words(text))):
            keys[position] = (0, -2)
    return keys


def plain_amounts(labels: Sequence[str]) -> list[float]:
    """Return the amounts in labels such as "control", "5 mg" and "1 g", if they rise or fall.

    They are in the first unit that is named. Ranges, such as "40-49" and "50+", give none.
    """
    keys = quantity_keys(labels)
    texts = _with_plain_numerals(labels)
    is_range = [len(_AMOUNT.findall(text)) > 1 or _NUMBERED.match(text) for text in texts]
    values = [key[0] for key in keys if key and abs(key[1]) != 1]
    if any(is_range) or len(set(values)) < len(labels):
        return []
    if values not in (sorted(values), sorted(values, reverse=True)):
        return []
    written = [(value, _quantity(text)) for value, text in zip(values, texts, strict=True)]
    unit = next((value / own.value for value, own in written if own and own.value), 1.0)
    return [float(f"{value / unit:.12g}") for value in values]


def _with_plain_numerals(labels: Sequence[str]) -> list[str]:
    texts = [re.sub("[\u2212\u2013\u2014]", "-", label.strip().casefold()) for label in labels]
    texts = [re.sub(r"^1[:/](?=\d{2,}$)", "", text) for text in texts]  # titres
    # "2.500" is a thousands separator at work, unless other labels have decimals.
    dotted = not any(re.search(r"\b0\.\d|\.(?!\d00\b)\d", text) for text in texts)
    marks = ",.' \xa0" if dotted else ",' \xa0"
    thousands = re.compile(rf"(?<![\d.])[1-9]\d{{0,2}}([{marks}]\d{{3}})+(?!\d)")

    def plain(text: str) -> str:
        text = thousands.sub(lambda match: re.sub(r"\D", "", match[0]), text)
        return re.sub(r"(?<=\d),(?=\d)", ".", text)

    return [text if _INTERVAL.fullmatch(text) else plain(text) for text in texts]


def _quantity(text: str) -> _Quantity | None:
    if match := _INTERVAL.fullmatch(text) or _NUMBERED.match(text):
        start = as_number(match[1])
        return None if start is None else _Quantity(start)
    amounts = list(_AMOUNT.finditer(text))
    if not 0 < len(amounts) < 3:
        return None
    first, last = amounts[0], amounts[-1]
    value = _value(first)
    unit = _unit(first)
    before = text[: first.start()]
    if re.search(r"(?<![^\W_])-$", before):
        value = -value
    side = -1 if _BELOW.search(text) else 1 if _ABOVE.search(text) else 0
    if last is not first:
        if not re.search(r"[-<_]|\b(to|and)\b", text[first.end(1) : last.start()]):
            return None  # a date, a time or a combination, and not a range
        if not unit and value <= _value(last):
            unit = _unit(last)
        elif value > _value(last) and unit == _unit(last):
            return None
        side = 0
    stem = tuple(_singular(w) for w in words(_AMOUNT.sub(" ", text)) if not _is_filler(w))
    if not unit and len(stem) == 1 and stem[0] in _UNITS[-1]:
        unit = stem[0]  # "week 2"
        stem = ()
    return _Quantity(value, side, unit, stem)


def _value(amount: re.Match[str]) -> float:
    return float(amount[1]) / (float(amount[2] or 1) or 1)


def _unit(amount: re.Match[str]) -> str:
    return "" if _is_filler(amount[3]) else _singular(amount[3])


def _is_filler(word: str) -> bool:
    return any(pattern.fullmatch(word) for pattern in (_FILLER, _BELOW, _ABOVE))


def _singular(word: str) -> str:
    return word.removesuffix("s") if len(word) > 2 else word


def _unit_sizes(units: set[str]) -> dict[str, float] | None:
    for family in _UNITS:
        if units <= family.keys():
            return family
    return {} if len(units - {""}) < 2 else None
