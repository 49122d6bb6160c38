"""What the groups, the response, the measures and the tests are called in a sentence."""

import re
from numbers import Real

import numpy as np

from ordlr._inference.effects.reversal import Reversal
from ordlr._inference.outcome import Outcome
from ordlr._inference.thresholds import MOST_GRADES
from ordlr._input.meanings.grammar import ACTS, CLUSTERS, STATES
from ordlr._input.tables.table import Table, Variable
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.figures import shortened

_PLAIN_EVENTS = ("1", "true", "yes", "y", "present")  # beside these, the variable names the event
_COUNT_PREFIX = re.compile(r"^(n|no|num|number)[_. ]", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{2,}")
_WITH_UNIT = re.compile(r"(.+) \(([^()]+)\)")
_ORDINALS, _NEED_NO_PREPOSITION = ("first", "second"), ("before", "after")
_ORDER_PAPERS = "Dardanoni and Forcina 1998"


def name_and_unit(variable: Variable) -> tuple[str, str]:
    """Split a name such as "dose (mg/kg)". The unit comes with its leading space."""
    found = _WITH_UNIT.fullmatch(variable.name)
    return (found[1], f" {found[2]}") if found else (variable.name, "")


def group_label(table: Table, group: int) -> str:
    """Write a group's level, without the ".0" of a whole number among fractions."""
    level, label = table.group.levels[group], shortened(table.group.short_labels[group])
    return label.removesuffix(".0") if isinstance(level, float) else label


def group_name(table: Table, group: int) -> str:
    """Name a group, as in "dose 100", "the treated group" or "baseline"."""
    variable, label = table.group, group_label(table, group)
    are_words = all(map(_WORD.match, variable.short_labels))
    if not are_words or isinstance(variable.levels[group], bool):
        name, unit = name_and_unit(variable)
        return f"{name} {label}{unit}"
    if not are_occasions(table):
        return f"the {label} group"
    label = label.removeprefix(_shared_word(table)).strip("_ ").removeprefix("at ") or label
    return f"the {label} occasion" if label in _ORDINALS else label


def in_group(table: Table, group: int) -> str:
    """Say where a figure holds, as in "for dose 100", "at baseline" or "before"."""
    name = group_name(table, group)
    if name.lower() in _NEED_NO_PREPOSITION:
        return name
    return f"{'at' if are_occasions(table) else 'for'} {name}"


def are_occasions(table: Table) -> bool:
    """Tell whether the groups are the visits of the same subjects."""
    return bool(table.design and table.design.follows_subjects)


def _shared_word(table: Table) -> str:
    """Return the word that starts both columns of pairs, as in pain_before and pain_after."""
    if table.design is None or table.design.pair_counts() is None:
        return ""
    occasions = table.group.short_labels
    first, second = (_WORD.findall(label) for label in (occasions[0], occasions[-1]))
    return first[0] if first and first[:1] == second[:1] and first != second else ""


def response_name(table: Table) -> str:
    """Name the response, which pairs may name only in their columns."""
    name = name_and_unit(table.response)[0]
    return (_shared_word(table) or name) if name == "response" else name


def cluster_noun(table: Table) -> str:
    """Name one cluster, as in "tank"."""
    clusters = table.clusters
    words = [own for own in _WORD.findall(clusters.name.lower() if clusters else "") if own != "id"]
    return words[-1] if words and words[-1] in CLUSTERS else "cluster"


def event_name(table: Table) -> str:
    """Name the higher of two responses, as in "death" or "status = dead"."""
    response = table.response
    label = response.short_labels[-1]
    name = response_name(table)
    if label.lower() in _PLAIN_EVENTS and (name != "response" or not response.is_positional):
        return _COUNT_PREFIX.sub("", name)
    return label if label.lower() in STATES | ACTS else f"{name} = {label}"


def rate_name(table: Table) -> str:
    """Name the share with the event, as in "the rate of death" or "the proportion dead"."""
    event = event_name(table)
    if event.lower() in ACTS:
        return f"the proportion that {event}"
    return f"the proportion {event}" if event.lower() in STATES else f"the rate of {event}"


def is_binary(table: Table) -> bool:
    """Tell whether the response is an event."""
    return len(table.response.levels) == 2


def _is_descending(variable: Variable) -> bool:
    levels = variable.levels
    return all(isinstance(level, Real) for level in levels) and bool((np.diff(levels) < 0).all())


def runs_downward(table: Table) -> bool:
    """Tell whether the grades are numbers in falling order, so that later ones are lower."""
    return not is_binary(table) and _is_descending(table.response)


def beyond(table: Table) -> str:
    """Say where the later grades lie from a cut."""
    return "below" if runs_downward(table) else "above"


def trend_name(table: Table) -> str:
    """Name what a trend goes with, as in "dose" or "decreasing dose"."""
    return ("decreasing " if _is_descending(table.group) else "") + name_and_unit(table.group)[0]


def higher_response(table: Table) -> str:
    """Name what an effect above its neutral value favours, to follow "the odds of"."""
    if not is_binary(table):
        name, higher = response_name(table), "lower" if runs_downward(table) else "higher"
        return f"a {higher} response" if name == "response" else f"{higher} {name}"
    event = event_name(table)
    if event.lower() in ACTS:
        return f"having {event}"
    return f"being {event}" if event.lower() in STATES else event


def numbering_note(table: Table) -> str:
    """Say how the groups of a table without labels are numbered."""
    return "The groups are numbered from 0." if table.group.is_positional else ""


def reversal_words(table: Table, reversal: Reversal) -> str:
    """Say where the data run against a trend, as a clause in the past tense."""
    subject = rate_name(table)
    if not is_binary(table):
        cut = shortened(table.response.short_labels[reversal.cut])
        subject = f"the share with {table.response.name} {beyond(table)} {cut}"
    earlier, later = (group_name(table, group) for group in reversal[:2])
    if table.n_live[0] > MOST_GRADES:  # they stand for bands of neighbours
        earlier, later = f"around {earlier}", f"around {later}"
    return f"{subject} {'fell' if reversal.is_a_fall else 'rose'} from {earlier} to {later}"


def both_ways(table: Table) -> str:
    """Say what it means that a trend is significant in both directions."""
    n_groups, n_responses = table.n_live
    if n_groups == 2:
        return "the groups differ in spread"
    if n_responses == 2:
        return "the rate both rises and falls"
    return "the groups differ in spread, or the responses both rise and fall"


def published_name(outcome: Outcome, spec: Specification) -> str:
    """Return a trend test's name in the literature, with whatever the design adds to it."""
    name = _textbook_name(outcome, spec)
    if spec.table.adjustment:
        return f"a covariate-adjusted form of {name}"
    is_textbook = spec.sampling.is_independent or "McNemar" in name
    kind = "design-based" if spec.sampling.pair_counts() is None else "paired"
    return name if is_textbook else f"a {kind} form of {name}"


def _textbook_name(outcome: Outcome, spec: Specification) -> str:
    n_groups, n_responses = spec.table.n_live
    is_stratified = len(spec.table.counts) > 1
    if "McNemar" in outcome.heading[0]:
        return "McNemar's test"
    if outcome.label == "rank z":
        name = "the Wilcoxon rank-sum test" if n_groups == 2 else "the Jonckheere-Terpstra test"
        return f"{name} with van Elteren's weights" if is_stratified else name
    if outcome.label == "score z":
        name = "the Cochran-Armitage test" if n_responses == 2 else "the linear-by-linear test"
        return "Mantel's stratified trend test" if is_stratified else name
    if outcome.label == "adaptive statistic":
        return (
            "an adaptive trend test that averages the evidence for a steady trend and for steps "
            "(an average exponential test; Andrews and Ploberger 1994)"
        )
    if outcome.label == "the pooled statistic":
        if n_groups == n_responses == 2:
            return "the Cochran-Mantel-Haenszel test"
        return "Mantel's stratified trend test, maximised over all ordered scores"
    statistic = "the likelihood ratio statistic"
    if outcome.label != "G-squared":
        statistic = "the Cressie-Read statistic"
    within = " in each stratum" if is_stratified and spec.model_matrix.saturated else ""
    return f"the {spec.order.title} test{within} ({_ORDER_PAPERS}), with {statistic}"
