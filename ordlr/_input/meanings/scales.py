"""The order of words on familiar scales: low to high, never to always, disagree to agree."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from ordlr._input.meanings.quantities import Key, quantity_keys
from ordlr._input.meanings.text import words

# An "amount" has a low end. A "bipolar" scale is as often written from either end, and a
# "loose" one has other defensible orders too.
Kind = Literal["amount", "bipolar", "loose"]

# A scale is here if public data sets use it, or if it is a standard one of medicine or surveys.
# Steps are parted by "<", and words that tie by ",". "Very" pushes away from the starred step.
_SCALES: dict[Kind, tuple[str, ...]] = {
    "amount": (
        "low, decreased, reduced, below average < *normal, average < high, increased, elevated,"
        " raised, above average",
        "none, no, nil, zero, absent, normal, healthy, well, unaffected, asymptomatic, negative,"
        " control, ctrl, placebo, vehicle, sham, untreated, unexposed, not at all, not, non,"
        " never, sedentary < trace, minimal, negligible, lowest, bottom, min, minimum"
        " < mild, slight, low, lo, lower, light, minor, small, weak, little, a little, few, short,"
        " slightly, mildly < *moderate, mod, medium, med, mid, middle, intermediate, average, some,"
        " partial, somewhat, moderately < quite a bit, quite"
        " < severe, sev, marked, high, hi, higher, upper, heavy, major, large, big, strong, long,"
        " serious, a lot, many, much, very, very much, severely, intense, vigorous, extensive"
        " < extreme, extremely, profound, critical, life threatening, highest, top, max, maximum,"
        " complete, full, total, unbearable < fatal, dead, death, died",
        "never < almost never < rarely, seldom, rare, infrequent, hardly ever"
        " < *sometimes, occasionally, occasional < often, frequently, frequent, regular, regularly,"
        " usually, most of the time < almost always < always, constant",
        "never < yearly, annually < monthly < *weekly < daily < hourly",
        "n, c < vl < l < *m < h < vh",
        "xxs < xs < s < *m < l < xl < xxl",
        "0 < i < ii < iii < iv < *v < vi < vii < viii < ix < x < xi < xii",
        "zero, none, never < one, first, once, single < two, second, twice, double"
        " < three, third, triple < four, fourth < *five, fifth < six, sixth < seven, seventh"
        " < eight, eighth < nine, ninth < ten, tenth",
        "infant < toddler < child, children < teen, teenager, adolescent < young, young adult,"
        " younger, youth < *adult, middle, middle aged < old, older, elderly, senior",
        "underweight < *normal, normal weight, healthy < overweight < obese",
    ),
    "bipolar": (
        "disagree, dissatisfied, unsatisfied, unhappy, unlikely, unimportant, oppose, disapprove,"
        " unfavorable, unfavourable, negative, difficult, hard, liberal, left, no, against"
        " < *neutral, undecided, neither, maybe, mixed, centre, center, moderate, equivocal"
        " < agree, satisfied, happy, likely, important, support, favor, favour, approve, favorable,"
        " favourable, positive, easy, conservative, right, yes, for",
        "terrible, awful, worst < poor, bad < *fair, average, ok, okay, adequate, satisfactory,"
        " acceptable, moderate, medium < good < great, excellent, outstanding, best",
        "dead, died, death < worse, worsened, deteriorated, declined, decreased, decrease, less,"
        " down, below, loss, lose < *same, unchanged, no change, stable, stationary, equal, draw"
        " < better, improved, increased, increase, more, up, above, gain, win"
        " < cured, healed, recovered, resolved",
        "pd, progressive, progression < *sd, stable < pr, partial < cr, complete",
        "sd < d < *n < a < sa",
    ),
    "loose": (
        "never, non, nonsmoker < *former, ex, past < current",
        "none < primary, elementary, less than high school < secondary, high school"
        " < *some college < tertiary, college, university, bachelor, bachelors, undergraduate"
        " < graduate, master, masters, postgraduate < doctorate, phd",
        "jan, january < feb, february < mar, march < apr, april < may < *jun, june < jul, july"
        " < aug, august < sep, sept, september < oct, october < nov, november < dec, december",
        "mon, monday < tue, tuesday < wed, wednesday < *thu, thursday < fri, friday"
        " < sat, saturday < sun, sunday",
        "before, pre, baseline, early, morning < *during, mid, middle, afternoon"
        " < after, post, late, evening < night",
        "rural < *suburban < urban",
        "local, localized, localised < *regional < distant, metastatic",
        "alive, survived, survivors < *dead, died, deaths",
        "success, successes, present < *failure, failures, absent",
    ),
}
_MODIFIERS = {
    **dict.fromkeys(("extremely", "completely", "totally", "definitely"), 0.4),
    **dict.fromkeys(("very", "strongly", "much", "highly", "extra", "markedly"), 0.3),
    **dict.fromkeys(("moderately", "fairly", "mostly", "quite", "rather", "probably"), -0.1),
    **dict.fromkeys(("somewhat", "tend"), -0.2),
    **dict.fromkeys(("slightly", "mildly", "minimally", "little"), -0.3),
}


class Ranking(NamedTuple):
    """One way to read labels: a sort key for each, or None where it has no place."""

    kind: Kind
    keys: list[Key | None]

    @property
    def known(self) -> list[Key]:
        """The keys of the labels that have a place."""
        return [key for key in self.keys if key is not None]


class _Scale(NamedTuple):
    kind: Kind
    steps: dict[str, int]  # counted from the middle

    def place(self, parts: list[str]) -> float | None:
        if (phrase := " ".join(parts)) in self.steps:
            return self.steps[phrase]
        if self.kind == "bipolar" and parts[:1] == ["neither"]:
            return 0
        core = [part for part in parts if part not in {*_MODIFIERS, "a", "to", "or"}]
        if self.kind == "bipolar" and core[:1] == ["not"]:
            step = self.steps.get(" ".join(core[1:]))
            return None if step is None else -step / 2
        if not core or not self.steps.keys() >= set(core):
            return None
        middle = sum(self.steps[part] for part in core) / len(core)  # "mild to moderate"
        push = sum(_MODIFIERS.get(part, 0) for part in parts)
        return middle + push * ((middle > 0) - (middle < 0))


def _parse(kind: Kind, text: str) -> _Scale:
    steps = text.split(" < ")
    middle = next(k for k, step in enumerate(steps) if step.startswith("*"))
    places = {
        word: k - middle for k, step in enumerate(steps) for word in step.lstrip("*").split(", ")
    }
    return _Scale(kind, places)


_PARSED = [_parse(kind, text) for kind, texts in _SCALES.items() for text in texts]


def best_rankings(labels: Sequence[str]) -> list[Ranking]:
    """Return the readings that place the most labels, if they place at least two."""
    rankings = [Ranking("amount", quantity_keys(labels)), *_word_rankings(labels)]
    most = max(len(ranking.known) for ranking in rankings)
    return [ranking for ranking in rankings if len(ranking.known) == most > 1]


def usual_order(labels: Sequence[str]) -> list[int]:
    """Return the labels' positions, lowest first. One that has no known place stays put."""
    order = list(range(len(labels)))
    for ranking in best_rankings(labels)[:1]:
        placed = [(key, k) for k, key in enumerate(ranking.keys) if key is not None]
        for (_, slot), (_, position) in zip(placed, sorted(placed), strict=True):
            order[slot] = position
    return order


def is_scale_word(label: str) -> bool:
    """Tell whether a label is a step of some scale, and not a mere letter."""
    parts = words(label)
    return len(label) > 1 and any(scale.place(parts) is not None for scale in _PARSED)


def is_floor(label: str) -> bool:
    """Tell whether a label leaves no room for a grade below it."""
    return not {"none", "no", "nil", "absent", "never", "0"}.isdisjoint(words(label)[-1:])


def distinctive_words(labels: Sequence[str]) -> list[list[str]]:
    """Return each label's words, without those such as "dose" that most of them share."""
    split = [words(label) for label in labels]
    uses = Counter(word for parts in split for word in set(parts))
    shared = {word for word, n in uses.items() if n > 1 and 2 * n > len(labels)} - {*_MODIFIERS}
    return [[word for word in parts if word not in shared] for parts in split]


def _word_rankings(labels: Sequence[str]) -> Iterator[Ranking]:
    whole = [words(label) for label in labels]
    distinctive = distinctive_words(labels)
    for split in [whole] if distinctive == whole else [whole, distinctive]:
        for scale in _PARSED:
            places = [scale.place(parts) for parts in split]
            yield Ranking(scale.kind, [None if p is None else (p, 0) for p in places])
