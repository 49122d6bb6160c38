"""Labels and codes that stand for no answer, and so have no place on a scale."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ordlr._input.meanings.text import as_number, decoded, words

# These may be the middle of a scale, between "no" and "yes".
_UNDECIDED = re.compile(
    r"\b((do ?nt|do not|did ?nt|does ?nt) (know|remember|recall)|no opinion|not sure|unsure"
    r"|(cant|cannot|can not) (say|choose|decide|tell)|undecided|indeterminate|unknown|not known)\b"
    r"|^(dk|dont no|unk)\b"
)
_ABSENT = re.compile(
    r"\b(refus(ed|al|e)|missing|inapplicable|unspecified|unclassified|skipped|lost to follow"
    r"|no (answer|response|reply|data|information)|non ?response|(prefer|rather) not|declined to"
    r"|does not apply|not (applicable|available|answered|asked|ascertained|stated"
    r"|specified|reported|recorded|assessed|assessable|evaluable|evaluated|done|tested|given))\b"
    r"|^(n a|na|nan|null|iap|nap|blank|others?|invalid)$"
)
# "No response" is a grade beside "partial response", and "not sure" beside "very sure".
_SCALE_STEMS = ("respon", "sure", "known", "applicable", "available", "missing", "refus")
_LONG_CODE = re.compile(r"9+[6-9]|88+|77+")
_SHORT_CODES = ({9}, {8}, {7, 9}, {8, 9}, {7, 8, 9})
_SIGNED = re.compile(r"change|diff|delta|shift|log|lag|gain")
_MOST_GRADES = 30  # of a scale beside which 99 is plainly a code
_HUGE_CODE, _FAR_BEYOND = 900, 4  # a code this large, and so many times the rest, is no dose
_NEGATIVE_CODES = (-9, -8, -7)
_LOWEST_SHORT_CODE, _USUAL_CODE = 7, 9
_ALTERNATE_CODES = [7, 9]  # as surveys write "refused" and "don't know"
_WELL_FILLED, _A_FEW = 10, 3  # subjects


def worded_non_answers(labels: Sequence[Any], in_order: bool = True) -> list[Any]:
    """Return the text labels that give no answer, if at least two others do."""
    texts = {label: _phrase(label) for label in labels if isinstance(label, str | bytes)}
    found = {
        label
        for label, text in texts.items()
        if _UNDECIDED.search(text) or _ABSENT.search(text) or decoded(label).strip() in ("?", ".")
    }
    others = " ".join(text for label, text in texts.items() if label not in found)
    found = {k for k in found if not any(s in texts[k] and s in others for s in _SCALE_STEMS)}
    answers = [k for k, label in enumerate(labels) if label not in found]
    if len(answers) < 2:
        return []
    if in_order:
        inner = labels[answers[0] : answers[-1]]
        found -= {label for label in inner if label in found and not _ABSENT.search(texts[label])}
    return [label for label in labels if label in found]


def coded_non_answers(name: str, totals: Mapping[Any, float], graded: bool) -> list[Any]:
    """Return the codes, such as 9 or -1, that stand apart from a run of small numbers.

    `totals` counts each label. A variable that is not `graded` may be a dose or a time,
    whose gaps are by design, so it needs a clearer pattern.
    """
    numbers = {label: as_number(label) for label in totals}
    counts = {number: totals[label] for label, number in numbers.items() if number is not None}
    if len(counts) < 3 or None in numbers.values():
        return []
    rest = sorted(counts)
    for find in (_long_codes, _negative_codes):
        codes = set(find(rest))
        rest = [value for value in rest if value not in codes]
    if not _SIGNED.search(name.casefold()) and _has_minus_one(rest, graded):
        rest = rest[1:]
    answers = set(rest[: len(rest) - _short_codes(rest, counts, graded)])
    return [label for label, number in numbers.items() if number not in answers]


def _phrase(label: str | bytes) -> str:
    return " ".join(word for word in words(label) if not word.isdigit())


def _is_run(values: Sequence[float]) -> bool:
    """Tell whether sorted values are consecutive whole numbers, from 0 or 1."""
    start = values[0] if len(values) > 1 else None
    return start in (0, 1) and all(value == start + k for k, value in enumerate(values))


def _long_codes(values: list[float]) -> list[float]:
    codes = [v for v in values if v.is_integer() and _LONG_CODE.fullmatch(f"{abs(v):.0f}")]
    rest = [value for value in values if value not in codes]
    if len(rest) < 2:
        return []
    largest = max(map(abs, rest))
    # 99 is a plausible dose after 0 and 10, but not after a short scale.
    if all(v.is_integer() for v in rest) and largest <= min(2 * len(rest), _MOST_GRADES):
        return codes
    return [v for v in codes if (v < 0 or v > _HUGE_CODE) and abs(v) > _FAR_BEYOND * largest]


def _negative_codes(values: list[float]) -> list[float]:
    """Return negative codes that a gap parts from the scale."""
    far = [value for value in values if value in _NEGATIVE_CODES]
    rest = values[len(far) :]
    if far and len(rest) > 1 and -3 <= rest[0] <= 1 and _is_run([v - rest[0] for v in rest]):
        return far
    negative = [v for v in values if v < 0]
    rest = [v for v in values if v >= 0]
    if not negative or not _is_run(rest) or rest[0] == 0:
        return []
    # A signed scale may skip zero, but reaches about as far on both sides.
    signed = negative != [-1] and abs(rest[-1] + negative[0]) < min(len(negative), 2)
    return [] if signed or not all(v.is_integer() for v in negative) else negative


def _has_minus_one(values: list[float], graded: bool) -> bool:
    """Tell whether -1 precedes a scale from 0, as where pandas has coded a missing value."""
    return values[0] == -1 and _is_run(values[1:]) and values[-1] >= (2 if graded else 3)


def _short_codes(values: list[float], counts: Mapping[float, float], graded: bool) -> int:
    """Count the codes among 7, 8 and 9 that end the values."""
    run = [v for v in values if v < _LOWEST_SHORT_CODE]
    codes = [v for v in values if v >= _LOWEST_SHORT_CODE]
    if set(codes) not in _SHORT_CODES or not _is_run(run):
        return 0
    if not graded and (_USUAL_CODE not in codes or run[-1] < 2):
        return 0
    gap = codes[0] - run[-1] - 1
    top = counts[run[-1]]
    if gap < (1 if codes == _ALTERNATE_CODES else 2):
        return 0
    # A thin tail leaves gaps by chance; a well filled last level does not.
    coded = sum(counts[code] for code in codes)
    is_plain_gap = top >= _WELL_FILLED or (top * gap >= _WELL_FILLED and min(top, coded) >= _A_FEW)
    return len(codes) if is_plain_gap else 0
