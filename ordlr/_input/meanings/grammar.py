"""Words that a sentence must treat in their own way."""

# fmt: off
# Events that are not nouns, and so cannot follow "the rate of".
STATES = frozenset({
    "abnormal", "affected", "alive", "cured", "dead", "deformed", "depressed", "diabetic",
    "exposed", "hypertensive", "ill", "immobile", "infected", "malformed", "obese", "positive",
    "pregnant", "sick", "vaccinated",
})
ACTS = frozenset({
    "died", "failed", "germinated", "hatched", "healed", "improved", "progressed", "recovered",
    "relapsed", "responded", "survived",
})
# Clusters whose plural ends in "s".
CLUSTERS = frozenset({
    "cage", "centre", "center", "clinic", "hospital", "household", "litter", "pen", "plot",
    "school", "site", "tank", "village", "ward",
})
# fmt: on
