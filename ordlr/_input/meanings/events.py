"""Names of events that are not nouns, and so cannot follow "the rate of"."""

# fmt: off
STATES = frozenset({
    "abnormal", "affected", "alive", "cured", "dead", "deformed", "depressed", "diabetic",
    "exposed", "hypertensive", "ill", "immobile", "infected", "malformed", "obese", "positive",
    "pregnant", "sick", "vaccinated",
})
ACTS = frozenset({
    "died", "failed", "germinated", "hatched", "healed", "improved", "progressed", "recovered",
    "relapsed", "responded", "survived",
})
# fmt: on
