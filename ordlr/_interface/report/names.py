"""What the groups, the response, the measures and the tests are called in a sentence."""

from ordlr._inference.effects.reversal import Reversal
from ordlr._inference.outcome import Outcome
from ordlr._inference.thresholds import MOST_GRADES
from ordlr._input.meanings.events import ACTS, STATES
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.figures import shortened

_PLAIN_EVENTS = ("1", "true", "yes", "y", "present")  # beside these, the variable names the event
_ORDER_PAPERS = "Dardanoni and Forcina 1998"


def group_name(table: Table, group: int) -> str:
    """Name a group, as in "dose 100" or "the treated group"."""
    variable = table.group
    label = shortened(variable.short_labels[group])
    is_a_word = len(label) > 1 and label.replace(" ", "").replace("-", "").isalpha()
    if not is_a_word or isinstance(variable.levels[group], bool):
        return f"{variable.name} {label}"
    return f'"{label}"' if table.design and table.design.follows_subjects else f"the {label} group"


def event_name(table: Table) -> str:
    """Name the higher of two responses, as in "death" or "status = dead"."""
    response = table.response
    label = response.short_labels[-1]
    if label.lower() in _PLAIN_EVENTS and not response.is_positional:
        return response.name
    return label if label.lower() in STATES | ACTS else f"{response.name} = {label}"


def rate_name(table: Table) -> str:
    """Name the share with the event, as in "the rate of death" or "the proportion dead"."""
    event = event_name(table)
    if event.lower() in ACTS:
        return f"the proportion that {event}"
    return f"the proportion {event}" if event.lower() in STATES else f"the rate of {event}"


def is_binary(table: Table) -> bool:
    """Tell whether the response is an event."""
    return len(table.response.levels) == 2


def higher_response(table: Table) -> str:
    """Name what an effect above its neutral value favours, to follow "the odds of"."""
    if not is_binary(table):
        return f"higher {table.response.name}"
    event = event_name(table)
    if event.lower() in ACTS:
        return f"having {event}"
    return f"being {event}" if event.lower() in STATES else event


def numbering_note(table: Table) -> str:
    """Say how the groups of a table without labels are numbered."""
    return "The groups are numbered from 0." if table.group.is_positional else ""


def reversal_words(table: Table, reversal: Reversal, is_rising: bool) -> str:
    """Say where the data run against a trend, as a clause in the past tense."""
    subject = rate_name(table)
    if not is_binary(table):
        cut = shortened(table.response.short_labels[reversal.cut])
        subject = f"the share with {table.response.name} above {cut}"
    earlier, later = (group_name(table, group) for group in reversal[:2])
    if table.n_live[0] > MOST_GRADES:  # they stand for bands of neighbours
        earlier, later = f"around {earlier}", f"around {later}"
    return f"{subject} {'fell' if is_rising else 'rose'} from {earlier} to {later}"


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
    return name if is_textbook else f"a design-based form of {name}"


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
