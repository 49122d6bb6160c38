"""What a column's name says that it holds."""

import re
from collections.abc import Sequence
from typing import Any

from ordlr._input.meanings.text import words

_PEOPLE = (
    "subjects|patients|people|persons|participants|respondents|individuals|animals|mice|rats"
    "|fish|insects|plants|children|students|births|units"
)
_COUNT = re.compile(
    r"\b(n|nn|nr|num|numbers?|counts?|cnt|freq|frequency|frequencies|tally|total|obs|nobs"
    rf"|observed|observations|cases|{_PEOPLE})\b|^(0|len|size|no of .*)$"
)
_WEIGHT = re.compile(r"\b(w|wt|wts|wgt|weights?|fweight|events|deaths)\b")
_TRIALS = re.compile(
    r"(n|num|number|no|total)( of)?|((n|num|number|no|total)( of)? ?)?(total|tot|all|sum|trials"
    r"|obs|size|(sample|group) size|at risk|tested|examined|enrolled|randomi[sz]ed|denom"
    rf"|denominator|population|pop|base|{_PEOPLE})( n)?"
    r"|((n|num|number|no) )?(exposed|treated|dosed)"
)
_COMPARATOR = re.compile(r"\b(controls?|placebo|(un|non ?|not )(exposed|treated|cases))\b")
_DERIVED = re.compile(r"%|\b(pct|percent|percentage|prop|proportion|rate|share|mean|ratio)\b")
_GROUPING = re.compile(
    r"\b(doses?|dosage|conc|concentration|exposure|level|group|grp|arm|treatment|trt|age"
    r"|years?|months?|weeks?|days?|hours?|time|visit|wave|period|cohort|temp|temperature|ph|mg"
    r"|ug|ppm|gy|stage|quartile|quintile|tertile|decile|site|centre|center|stratum|block|batch"
    r"|replicate|rep|id|index|unnamed|income|education|duration|distance|parity)\b"
)
_OUTCOME = re.compile(
    r"\b(scores?|grade|rating|rank|severity|stage|outcome|response|resp|result|status|level"
    r"|class|category|scale|likert|pain|satisfaction|answer)\b"
)
_TOTAL_LABEL = re.compile(r"\s*(all|sum|overall|margin|.*\b(sub)?totals?\b.*)\s*", re.IGNORECASE)
_SURVEY_WEIGHT = re.compile(r"\b(wt|wts|wgt|weights?|pweight|pw)\b")
# Words that mark an occasion by themselves, and those that do so with a number.
_OCCASION = re.compile(
    r"\b(before|after|pre|post|baseline|bl|follow ?up|fu|initial|final|start|end|entry|exit"
    r"|admission|discharge|test|retest|first|second|earlier|later"
    r"|(t|time|visit|v|wave|day|week|wk|month|year|round|occasion) \d+)\b"
)


def _text(name: Any) -> str:
    return " ".join(words(name))


def names_counts(name: Any) -> bool:
    """Tell whether a name is one that frequencies go by."""
    return bool(_COUNT.search(_text(name))) and not names_outcome(name)


def likeliest_counts(names: Sequence[Any]) -> list[Any]:
    """Order columns by how likely they are to hold counts: by name, and then from the last."""
    return sorted(names, key=names_counts)[::-1]


def names_weights(name: Any) -> bool:
    """Tell whether a name may be that of something meant to be added up."""
    return bool(_WEIGHT.search(_text(name)))


def names_trials(name: Any) -> bool:
    """Tell whether a name is one that group sizes go by."""
    return bool(_TRIALS.fullmatch(_text(name)))


def names_comparator(name: Any) -> bool:
    """Tell whether a name such as "controls" makes the columns beside it arms of a study."""
    return bool(_COMPARATOR.search(_text(name)))


def names_derived(name: Any) -> bool:
    """Tell whether a name is that of a figure computed from counts."""
    text = _text(name)
    return bool(_DERIVED.search(text)) and not re.search(r"\d (%|p)", text)  # ">50%" is a grade


def names_outcome(name: Any) -> bool:
    """Tell whether a name is that of a graded outcome."""
    parts = words(name)
    return bool(_OUTCOME.search(" ".join(parts))) and not {"n", "count", "freq"} & set(parts)


def grouping_words(name: Any) -> set[str]:
    """Return the words of a name that describe groups, such as "dose"."""
    return set(_GROUPING.findall(_text(name)))


def is_total_label(label: Any) -> bool:
    """Tell whether a label is one that totals go by."""
    parts = label if isinstance(label, tuple) else (label,)
    return any(isinstance(part, str) and _TOTAL_LABEL.fullmatch(part) for part in parts)


def names_survey_weights(name: Any) -> bool:
    """Tell whether a name is one that sampling weights go by."""
    return bool(_SURVEY_WEIGHT.search(_text(name)))


def name_two_occasions(first: Any, second: Any) -> bool:
    """Tell whether two names are the same but for their occasions, as in pain_pre and pain_post."""
    texts = [
        re.sub(r"\b(pre|post)(?=test|op|treat)", r"\1 ", _text(name)) for name in (first, second)
    ]
    rests = [_OCCASION.sub("", text).split() for text in texts]
    return texts[0] != texts[1] and rests[0] == rests[1]
