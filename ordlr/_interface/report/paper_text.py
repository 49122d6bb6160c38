"""The paragraph for a paper's results. Each sentence is to be true when it is quoted alone."""

import re
from collections.abc import Iterator

import numpy as np

from ordlr._inference.effects.effect_rows import SCALES, SHIFT
from ordlr._input.tables.table import Table
from ordlr._interface.analysis import names
from ordlr._interface.analysis.effect_frames import ODDS_RATIOS, landmarks
from ordlr._interface.analysis.names import group_name, in_group, is_binary
from ordlr._interface.analysis.paper import Course, Paper, changes_in_pairs
from ordlr._interface.display.figures import (
    MEASURE_NAMES,
    effect_figures,
    listed,
    paper_number,
    paper_p_equals,
    percent,
    shortened,
)

_QUOTED = re.compile(r"""\bQ\((['"])(.*?)\1\)""")
_FACTOR = re.compile(r"\bC\((\w+|Q\('[^']*'\)|Q\(\"[^\"]*\"\))\)")


def paragraph(paper: Paper) -> str:
    """Say whether there is a trend, how large it is, where it starts, and what qualifies it."""
    return " ".join(filter(None, _sentences(paper)))


def _sentences(paper: Paper) -> Iterator[str]:
    table, course = paper.table, paper.course
    if course is None:
        yield (
            f"Every subject had the same {table.response.name}, so no trend could be tested "
            f"({_sample(table)})."
        )
        return
    yield _verdict(paper, course)
    yield _qualification(paper, course)
    yield _changes(table)
    yield _effect(paper)
    yield _unlike_cuts(paper)
    yield _borderline(paper, course)
    yield _start(paper, course)
    if test := paper.interaction:
        yield (
            f"The effect differed by {_strata(table)} "
            f"({paper_p_equals(test.pvalue, paper.request.alpha)} for interaction), so the "
            "overall effect is an average."
        )
    yield from paper.problems
    yield names.numbering_note(table)


def _strata(table: Table) -> str:
    return listed([variable.name for variable in table.strata])


def _sample(table: Table) -> str:
    """Count the subjects, and the clusters, that were really seen."""
    n_seen = f"{table.seen_counts.sum():,.0f}"
    clusters = table.clusters
    if (changes := changes_in_pairs(table)) is not None:
        return f"{changes.sum():,.0f} pairs"
    if clusters is None:
        return f"{n_seen} subjects"
    if names.are_occasions(table):
        return f"{n_seen} observations of {clusters.total:,} subjects"
    return f"{n_seen} observations in {clusters.total:,} {names.cluster_noun(table)}s"


def _allowing_for(table: Table) -> str:
    """Return a clause that names any covariates and strata."""
    clauses = [f"adjusted for {covariate_names(table)}"] if table.adjustment else []
    clauses += [f"stratified by {_strata(table)}"] if table.strata else []
    return f", {' and '.join(clauses)}" if clauses else ""


def covariate_names(table: Table) -> str:
    """List the covariates, without the Q() and C() that only a formula needs."""
    assert table.adjustment is not None
    unquoted = (_QUOTED.sub(r"\2", _FACTOR.sub(r"\1", term)) for term in table.adjustment.terms)
    return listed(list(unquoted))


def _verdict(paper: Paper, course: Course) -> str:
    table, request, outcome = paper.table, paper.request, course.outcome
    if np.isnan(outcome.pvalue):
        return f"No trend could be tested ({_sample(table)}). {outcome.note}"
    sides = "two" if request.two_sided else "one"
    pvalue = paper_p_equals(outcome.pvalue, request.alpha, outcome.at_floor)
    claim = _found if outcome.pvalue <= request.alpha else _not_found
    return (
        f"{claim(paper, course)}{_allowing_for(table)} ({sides}-sided {pvalue}; {_sample(table)})."
    )


def _subject(table: Table) -> str:
    if is_binary(table):
        return names.rate_name(table)
    name = names.response_name(table)
    return "the response" if name == "response" else f"the level of {name}"


def _two_groups(paper: Paper) -> tuple[str, str]:
    return group_name(paper.table, paper.shown), group_name(paper.table, paper.reference)


def _in_two_groups(paper: Paper) -> tuple[str, str]:
    return in_group(paper.table, paper.shown), in_group(paper.table, paper.reference)


def _goes_up(paper: Paper, course: Course) -> bool:
    """Tell whether the trend is a rise in the response's own numbers."""
    return course.is_rising != names.runs_downward(paper.table)


def _more_or_less(paper: Paper, course: Course) -> str:
    """Compare the only two groups, as in "higher for B than for A"."""
    other, reference = _in_two_groups(paper)
    is_higher = _goes_up(paper, course) == (paper.shown > paper.reference)
    return f"{'higher' if is_higher else 'lower'} {other} than {reference}"


def _between(paper: Paper) -> str:
    groups = sorted([paper.reference, paper.shown])
    return f"between {listed([group_name(paper.table, group) for group in groups])}"


def _found(paper: Paper, course: Course) -> str:
    table = paper.table
    subject, group = _sentence_case(_subject(table)), table.group.name
    is_of_two = len(paper.effects) == 1
    if not course.is_plain:
        how = f"differed {_between(paper)}" if is_of_two else f"varied with {group}"
        return f"{subject} {how}, but not in one direction"
    if not paper.spec.shape.is_chain:
        assert course.extreme is not None
        most = "highest" if _goes_up(paper, course) else "lowest"
        where = in_group(table, course.extreme)
        return f"{subject} varied with {group}, and was {most} {where}"
    if is_of_two:
        verb = "was" if is_binary(table) else "tended to be"
        return f"{subject} {verb} {_more_or_less(paper, course)}"
    if is_binary(table):
        return f"{subject} {'rose' if course.is_rising else 'fell'} with {names.trend_name(table)}"
    verb = "rise" if _goes_up(paper, course) else "fall"
    return f"{subject} tended to {verb} with {names.trend_name(table)}"


def _not_found(paper: Paper, course: Course) -> str:
    table, two_sided = paper.table, paper.request.two_sided
    subject = _subject(table)
    if not paper.spec.shape.is_chain:
        return f"{_sentence_case(subject)} did not vary significantly in the way that was tested"
    if len(paper.effects) > 1:
        trend = "trend" if two_sided else "rise" if _goes_up(paper, course) else "fall"
        return f"There was no significant {trend} in {subject} with {names.trend_name(table)}"
    if two_sided:
        return f"{_sentence_case(subject)} did not differ significantly {_between(paper)}"
    return f"{_sentence_case(subject)} was not significantly {_more_or_less(paper, course)}"


def _qualification(paper: Paper, course: Course) -> str:
    """Say what the verdict alone would hide."""
    is_significant = course.outcome.pvalue <= paper.request.alpha
    if not course.is_plain and not is_significant:
        turn = "in spread" if len(paper.effects) == 1 else "with both a rise and a fall"
        return f"The groups did differ, but {turn}, which this test does not measure."
    if course.runs_the_other_way:
        return "The data ran significantly the other way, which this test does not look for."
    if course.reversal:
        words = names.reversal_words(paper.spec.table, course.reversal)
        return f"Against the trend elsewhere, {words}."
    if is_significant and course.is_plain and (group := _contrary_group(paper, course)) is not None:
        is_higher = _goes_up(paper, course) != (group > paper.reference)
        other, reference = (in_group(paper.table, own) for own in (group, paper.reference))
        return (
            f"The trend was not steady: {_subject(paper.table)} was "
            f"{'higher' if is_higher else 'lower'} {other} than {reference}."
        )
    return ""


def _contrary_group(paper: Paper, course: Course) -> int | None:
    """Return a group whose whole interval in the table lies against a monotone trend."""
    if not paper.spec.shape.is_chain:
        return None
    neutral = landmarks(SCALES[paper.measure])[1]
    for group, effect in paper.effects.items():
        should_be_higher = course.is_rising == (group > paper.reference)
        if effect.upper < neutral if should_be_higher else effect.lower > neutral:
            return group
    return None


def _changes(table: Table) -> str:
    if (changes := changes_in_pairs(table)) is None:
        return ""
    rose, stayed, fell = (
        f"{count:,.0f}" for count in changes[:: -1 if names.runs_downward(table) else 1]
    )
    return f"Of the pairs, {rose} rose, {stayed} stayed the same and {fell} fell."


def _effect(paper: Paper) -> str:
    table, measure, effect = paper.table, paper.measure, paper.effects[paper.shown]
    other, reference = _two_groups(paper)
    adjusted = "adjusted " if table.adjustment else ""
    name = adjusted + MEASURE_NAMES[measure]
    if np.isnan(effect.value):
        return f"The {name} of {other} against {reference} could not be estimated."
    value, lower, upper = effect_figures(effect, measure)
    interval = f"({percent(1 - paper.request.alpha)} CI {lower} to {upper})"
    outcome = names.higher_response(table)
    if measure == SHIFT:
        groups = f"from {reference} to {other}"
        return (
            f"The {adjusted}Hodges-Lehmann shift in {names.response_name(table)} {groups} was "
            f"{value}{names.name_and_unit(table.response)[1]} {interval}."
        )
    if measure in (*ODDS_RATIOS, "risk_ratio") and 0 < effect.value < np.inf:
        words = "odds", "were", "those"
        chance, was, that = ("risk", "was", "that") if measure == "risk_ratio" else words
        in_other, in_reference = _in_two_groups(paper)
        return (
            f"The {adjusted}{chance} of {outcome} {in_other} {was} {value} times {that} "
            f"{in_reference} {interval}."
        )
    value = "infinite" if np.isinf(effect.value) else value
    return f"For {outcome}, the {name} of {other} against {reference} was {value} {interval}."


def _unlike_cuts(paper: Paper) -> str:
    if (cuts := paper.unlike_cuts) is None:
        return ""
    response = paper.table.response
    ends = [
        f"{paper_number(cuts.odds_ratios[cut], 2)} for {response.name} {names.beyond(paper.table)} "
        f"{shortened(response.short_labels[cut])}"
        for cut in sorted([np.nanargmin(cuts.odds_ratios), np.nanargmax(cuts.odds_ratios)])
    ]
    return (
        f"The effect was not the same along the scale "
        f"({paper_p_equals(cuts.pvalue, paper.request.alpha)} for proportional odds): the odds "
        f"ratio was {ends[0]}, but {ends[1]}."
    )


def _borderline(paper: Paper, course: Course) -> str:
    """Say why the test and the interval of the same two groups disagree, if they do."""
    effect = paper.effects[paper.shown]
    is_compared = len(paper.effects) == 1 and paper.request.two_sided and course.is_plain
    if not is_compared or np.isnan(effect.value + course.outcome.pvalue):
        return ""
    neutral = landmarks(SCALES[paper.measure])[1]
    covers = effect.lower <= neutral <= effect.upper
    if covers != (course.outcome.pvalue <= paper.request.alpha):
        return ""
    return (
        f"The interval {'includes' if covers else 'excludes'} {neutral:g} although the test is "
        f"{'' if covers else 'not '}significant; they use different statistics, and the evidence "
        "is not clear-cut."
    )


def _start(paper: Paper, course: Course) -> str:
    if paper.start is None or (lowest := paper.start.lowest_effective) is None:
        return ""
    table = paper.table
    first = table.live_groups[0]
    way = "above" if _goes_up(paper, course) else "below"
    start = group_name(table, lowest)
    text = (
        f"In a step-down test, the first group shown to be {way} {group_name(table, first)} was "
        f"{start}."
    )
    neutral = landmarks(SCALES[paper.measure])[1]
    effect = paper.effects[lowest] if paper.reference == first else None
    if effect and effect.lower <= neutral <= effect.upper:
        text += (
            f" The interval for {start} includes {neutral:g} because, unlike that test, it is not "
            "based on the trend."
        )
    return text


def _sentence_case(words: str) -> str:
    return words[0].upper() + words[1:]
