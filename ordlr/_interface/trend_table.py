"""One trend test for each of many outcomes, with the p-values adjusted together."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests, multitest_alias, multitest_methods_names

from ordlr._common.cautions import ApproximationWarning, InputWarning, warn
from ordlr._common.checks import check_choice, check_flag
from ordlr._inference.outcome import AT_FLOOR, join_notes
from ordlr._inference.parallel import Workers
from ordlr._inference.resampling.tails import Resampling
from ordlr._inference.thresholds import USUAL_LEVEL
from ordlr._input.formulas.formula import Factor, Formula, capture_environment
from ordlr._input.formulas.model_matrix import saturated_model_matrix
from ordlr._input.formulas.writing import left_side
from ordlr._input.long_frames.study import read_study
from ordlr._input.long_frames.trend_calls import RightSide
from ordlr._input.tables.containers import LongFrame, column_names, is_list
from ordlr._input.tables.table import NothingToCompareError
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.many_outcomes import (
    Analysed,
    Job,
    JobOrError,
    analyse,
    prepared,
)
from ordlr._interface.analysis.named_tests import TEST_NAMES, even_scores_doubt, named_test
from ordlr._interface.analysis.names import (
    beyond,
    both_ways,
    event_name,
    published_name,
    reversal_words,
)
from ordlr._interface.analysis.paper import is_continuous
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.figures import count_and_percent, effect_cell, paper_pvalue
from ordlr._interface.records.hypothesis_test import direction_found
from ordlr._interface.report.heading import data_notes
from ordlr._interface.trend import trend_keywords
from ordlr._math import work
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import row_shares

_EFFECTS = ("superiority", "odds_ratio")
_COLUMNS = [
    "nobs",
    "direction",
    *(f"{name}{limit}" for name in _EFFECTS for limit in ("", "_lower", "_upper")),
    *("statistic", "pvalue", "adjusted_pvalue", "pvalue_se", "method", "note"),
]
_COUNTED, _WRITTEN_RATIO = "counted in n", "odds ratio, whole scale (95% CI)"
_PAIR_COLUMNS = ["estimate", "ci_lower", "ci_upper", "groups compared", _WRITTEN_RATIO]
_EVERY_RESPONSE = "response"

_Doubts = dict[type[Warning], list[str]]  # one for each outcome that has any, by their kind


def trend_table(
    formula: str,
    data: Any,
    responses: Iterable[str],
    *,
    test: str = "trend",
    two_sided: bool = True,
    correction: str | None = "holm",
    counts: bool = False,
    n_jobs: int | None = None,
    progress: bool = False,
    **keywords: Any,
) -> pd.DataFrame:
    """Test many outcomes for a trend in one group, and adjust for their number.

    Parameters
    ----------
    formula : str
        The right side of a formula for `trend`, as in ``"~ age_band"`` or ``"~ dose + age"``.
    data : DataFrame
        As in `trend`.
    responses : list of str
        The outcomes' columns.
    test : {"trend", "adaptive", "pooled", "ranks", "scores"}
        As in ``results.step_down``. ``"adaptive"`` is the fastest, and like ``"pooled"`` it
        looks for one trend across any strata.
    two_sided : bool
        Whether to test both directions.
    correction : str or None
        A method of statsmodels' ``multipletests``, such as ``"holm"`` or ``"fdr_bh"``.
    counts : bool
        Whether to add the columns that a paper's table has. For each group there is "n (%)" above
        the outcome's lowest level, as text, with a weighted percentage if there are weights. Then
        `estimate`, `ci_lower` and `ci_upper` give the last group's odds ratio against the first,
        over all the levels. The columns that are written out for a paper have a space in their
        names, so ``frame.filter(like=" ")`` keeps just those.
    n_jobs : int, optional
        The number of joblib workers. It never changes the result.
    progress : bool
        Whether to show a progress bar.
    **keywords
        Those of `trend`. In `levels` and `exclude`, the key ``"response"`` stands for every
        outcome, and an outcome's own name for that one alone.

    Returns
    -------
    DataFrame
        One row for each outcome: `nobs`, the `direction` found, the overall `superiority` and
        `odds_ratio` with their 95% `_lower` and `_upper` limits, then the `statistic`, `pvalue`,
        `adjusted_pvalue`, `pvalue_se`, `method` and a `note`. An outcome that cannot be tested
        has NaN and the reason, and does not count in the correction.

    Warns
    -----
    InputWarning
        Once, if any outcome is in doubt, or cannot be tested for a reason other than that
        everyone gave the same response.

    Examples
    --------
    >>> import ordlr
    >>> data = ordlr.datasets.load_ulcer().assign(any=lambda d: d["side_effects"] != "None")
    >>> found = ordlr.trend_table("~ operation", data, ["side_effects", "any"], count="count")
    >>> found.loc["side_effects", "direction"], round(float(found["pvalue"].iloc[0]), 4)
    ('increasing', 0.0375)
    """
    keywords = trend_keywords("trend_table", keywords)
    if isinstance(responses, Iterator):  # it is read twice
        responses = list(responses)
    names = _check_outcomes(formula, responses, keywords["count"])
    check_choice("test", test, TEST_NAMES)
    if correction is not None:
        check_choice("correction", correction, multitest_alias)
    plan = Resampling.usual().reaching(work.LEAST_ADJUSTED / (2 * len(names)))
    two_sided, counts = check_flag("two_sided", two_sided), check_flag("counts", counts)
    row_of = partial(_row, plan=plan, two_sided=two_sided, with_counts=counts)

    scope = capture_environment(keywords["eval_env"])
    source = LongFrame.of(data)
    shared = _for_one(keywords, None, names, source)
    right = RightSide.read(Formula.parse(formula, source, scope), source, shared, scope)
    doubted: _Doubts = {InputWarning: [], ApproximationWarning: []}
    read = partial(_read, right, names, keywords, test, doubted)
    jobs = ([job] for job in prepared(map(read, names)))
    rows = Workers(n_jobs, progress).gather(row_of, jobs, len(names), "outcome")
    _raise_if_shared(rows, names)
    _warn_of_untested(rows)
    for kind, doubts in doubted.items():
        if doubts:
            warn(
                f"{len(doubts):,} outcome(s) are in doubt; see 'note'. The first: {doubts[0]}", kind
            )
    # A group that one outcome lacks has its place from the outcome with most groups.
    by_group = [
        name for row in sorted(rows, key=len, reverse=True) for name in row if name.endswith("%)")
    ]
    columns = _COLUMNS + ([_COUNTED, *dict.fromkeys(by_group), *_PAIR_COLUMNS] if counts else [])
    frame = pd.DataFrame(rows, pd.Index(list(responses), name="response"), columns)
    frame.attrs |= {"measure": "odds_ratio", "alpha": USUAL_LEVEL}
    if isinstance(keywords["shape"], str) and keywords["shape"] == "monotone":
        is_turned = keywords["direction"] == "decreasing"
        frame.attrs["overall"] = (
            "earlier groups vs later" if is_turned else "later groups vs earlier"
        )
    is_tested = frame["pvalue"].notna()
    frame["adjusted_pvalue"] = frame["pvalue"]
    if correction is not None and is_tested.any():
        adjusted = multipletests(frame["pvalue"][is_tested], method=correction)[1]
        frame.loc[is_tested, "adjusted_pvalue"] = adjusted
    if counts:
        written = {"p for trend" if two_sided else "p for trend, one-sided": frame["pvalue"]}
        if correction is not None:
            method = multitest_methods_names[multitest_alias[correction]]
            written[f"adjusted p ({method})"] = frame["adjusted_pvalue"]
        for header, pvalues in written.items():
            frame[header] = [paper_pvalue(pvalue, USUAL_LEVEL) for pvalue in pvalues]
    return frame


def _check_outcomes(formula: str, responses: Any, count: Any) -> list[str]:
    if not isinstance(formula, str) or left_side(formula) != "~" or is_list(count):
        raise ValueError(
            f"trend_table takes a formula such as '~ dose', and the outcomes as responses; got "
            f"{formula!r} with count={count!r}."
        )
    if isinstance(responses, str) or not isinstance(responses, Iterable):
        raise TypeError(f"responses must be a list of columns; got {responses!r}.")
    names = [str(name) for name in responses]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"responses must name one or more columns, each once; got {names!r}.")
    return names


def _read(
    right: RightSide,
    names: Sequence[str],
    keywords: Mapping[str, Any],
    test: str,
    doubted: _Doubts,
    name: str,
) -> JobOrError:
    """Read one outcome, adding any doubts to `doubted`, or return what went wrong."""
    source = right.rows.source.without(set(names) - {name})
    right = replace(right, rows=replace(right.rows, source=source))
    try:
        column_names("responses", name, source)
        call = right.call(Factor.of_column(name), _for_one(keywords, name, names, source))
        table, doubts, _, caution = read_study(call)
        table.require_events()
        shape = Shape.read(keywords["shape"], keywords["peak"], table.group.levels)
        order, direction = keywords["order"], keywords["direction"]
        spec = Specification(table, saturated_model_matrix(table), order, direction, shape)
        if test == "scores" and (doubt := even_scores_doubt(spec)):
            doubts.append(doubt)
            spec = replace(spec, table=table.noting(doubt))
        job = Job(spec.validated(), named_test(test, spec))
    except (ValueError, TypeError) as error:
        return error
    doubted[InputWarning] += list(filter(None, doubts))[:1]
    doubted[ApproximationWarning] += [caution] if caution else []
    return job


def _for_one(
    keywords: Mapping[str, Any], name: str | None, names: Collection[str], source: LongFrame
) -> dict[str, Any]:
    """Keep the parts of `levels` and `exclude` that concern one outcome, or none of them."""
    own = dict(keywords)
    for argument in ("levels", "exclude"):
        if isinstance(given := keywords[argument], Mapping):
            kept = {key: v for key, v in given.items() if str(key) == name or str(key) not in names}
            if _EVERY_RESPONSE in kept and _EVERY_RESPONSE not in source.columns:
                shared = kept.pop(_EVERY_RESPONSE)
                kept = kept if name is None else {name: shared} | kept
            own[argument] = kept
    return own


def _row(job: JobOrError, plan: Resampling, two_sided: bool, with_counts: bool) -> dict[str, Any]:
    if isinstance(job, Exception):
        return {"note": str(job), "error": job}
    try:
        found = analyse(job, plan, two_sided)
        return _cells(found, two_sided) | (_counts(found.analysis) if with_counts else {})
    except ValueError as error:
        return {"note": str(error), "error": error}


def _cells(found: Analysed, two_sided: bool) -> dict[str, Any]:
    analysis, outcome, effect, _ = found
    spec = analysis.spec
    row = {"nobs": spec.table.nobs, "method": outcome.method}
    row |= {name: float(getattr(outcome, name)) for name in ("statistic", "pvalue", "pvalue_se")}
    for name in _EFFECTS:
        row[name], _, row[f"{name}_lower"], row[f"{name}_upper"] = getattr(effect, name)
    if not two_sided or outcome.pvalue == 1:  # then only the effect shows a direction
        outcome = replace(outcome, is_opposite=effect.runs_backward)
    row["direction"] = (
        None if np.isnan(outcome.pvalue) else direction_found(outcome, spec.direction)
    )
    row["note"] = join_notes(
        _course_note(found, two_sided),
        f"The p-value is from {published_name(outcome, spec)}." if spec.table.strata else "",
        *data_notes(spec, bool(spec.table.strata) and analysis.is_ranked),
        spec.sampling.lone_cluster_caution(),
        outcome.note,
        outcome.caution,
        AT_FLOOR if outcome.at_floor else "",
    )
    return row


def _course_note(found: Analysed, two_sided: bool) -> str:
    """Say whatever makes `direction`, beside the p-value, misleading on its own."""
    analysis, outcome, effect, reversal = found
    spec = analysis.spec
    notes = []
    if (
        outcome.sides
        and max(side.pvalue for side in outcome.sides) <= USUAL_LEVEL
        and not spec.shape.is_searched
    ):
        notes.append(
            f"Both directions are significant, so this is no plain trend: {both_ways(spec.table)}."
        )
    if reversal:
        notes.append(f"The trend turns: {reversal_words(spec.table, reversal)}.")
    if not two_sided and effect.runs_backward:
        notes.append(
            f"Only a trend that is {spec.direction} was tested, and the data lean the other way."
        )
    return " ".join(notes)


def _counts(analysis: Analysis) -> dict[str, Any]:
    """Return each group's n (%) above the lowest level, and the last one's effect on the first."""
    listed = analysis.listed
    table = listed.spec.table
    labels = table.group.short_labels
    n_above = table.seen_counts.sum(axis=0)[:, 1:].sum(axis=1)
    shares = 1 - row_shares(table.crude_counts.sum(axis=0))[:, 0]
    percent = "weighted %" if table.is_weighted else "%"
    cells = {
        f"{labels[k]}, n ({percent})": count_and_percent(n_above[k], shares[k])
        for k in table.live_groups
    }
    lowest, *higher = table.response.short_labels
    cells[_COUNTED] = (
        f"responses {beyond(table)} {lowest}" if len(higher) > 1 else event_name(table)
    )
    if is_continuous(table):  # nearly everyone is above its lowest value
        cells = dict.fromkeys(cells, "")
    first, last, effect = listed.last_against_first(USUAL_LEVEL)
    compared = f"{labels[last]} vs {labels[first]}"
    pair = effect.value, effect.lower, effect.upper, compared, effect_cell(effect, "odds_ratio")
    return cells | dict(zip(_PAIR_COLUMNS, pair, strict=True))


def _raise_if_shared(rows: Sequence[Mapping[str, Any]], names: Sequence[str]) -> None:
    """Raise an error that all the outcomes share, since it is about the call."""
    notes = {row["note"] if "error" in row else None for row in rows}
    is_about_the_outcome = len(names) == 1 and repr(names[0]) in rows[0]["note"]
    if len(notes) == 1 and None not in notes and not is_about_the_outcome:
        raise rows[0]["error"]


def _warn_of_untested(rows: Sequence[Mapping[str, Any]]) -> None:
    """Warn of outcomes that failed, but not of those that merely do not vary."""
    errors = [row["error"] for row in rows if "error" in row]
    if faults := [error for error in errors if not isinstance(error, NothingToCompareError)]:
        warn(
            f"{len(faults):,} of {len(rows):,} outcome(s) could not be tested, and are NaN; see "
            f"'note'. The first: {faults[0]}",
            InputWarning,
        )
