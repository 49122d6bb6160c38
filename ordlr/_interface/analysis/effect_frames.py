"""Effect sizes, labelled."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ordlr._common.cautions import ApproximationWarning, InputWarning, warn
from ordlr._common.checks import as_floats, check_choice, check_flag, check_level
from ordlr._inference.effects.effect_rows import PROPORTIONAL_ODDS, SCALES, SHIFT, Effects
from ordlr._inference.effects.intervals import ABOVE, BELOW, Share
from ordlr._inference.effects.measures import MEASURES, Scale
from ordlr._inference.effects.odds_by_cut import BIASED, is_biased
from ordlr._inference.effects.shift import UNITS, Shift
from ordlr._inference.outcome import join_notes
from ordlr._input.tables.levels import plain, show
from ordlr._input.tables.table import Table, Variable
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.result_frames import index_in_order

AT_THE_PEAK = "Effects follow the estimated peak, and their intervals do not allow for that search."
MARGINAL = (
    "These odds ratios are marginal: they compare whole groups, each standardised to the same "
    "covariates. A regression's odds ratio, as from polr or statsmodels' OrderedModel, is "
    "conditional on the covariates, and is usually further from 1. For that one, fit OrderedModel."
)

EVERYONE = "Overall", "all"  # the first row of a table of subgroups
ODDS_RATIOS = ("odds_ratio", PROPORTIONAL_ODDS)

_COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper"]
_NO_PAIRS = "An estimate is NaN where no pair of subjects counts toward it."
_UNBOUNDED = "A limit is infinite where the subjects or clusters are too few for a rank test."
_NO_VARIATION = (
    "A standard error is NaN where the data show no variation; its interval is of the score type."
)


def landmarks(scale: Scale) -> tuple[float, float, float]:
    """Return a measure's least value, that of no effect, and its greatest."""
    if scale is UNITS:
        return -np.inf, 0.0, np.inf
    least, neutral, most = scale.of_share(np.array([0.0, 0.5, 1.0])).tolist()
    return least, neutral, most


def reference_group(table: Table, reference: Any) -> int:
    """Return the position of the group that is named, or else of the first with observations."""
    live = table.live_groups
    if reference is None:
        return live[0]
    group = table.group
    if isinstance(reference, Hashable):
        for labels in (group.levels, group.labels, group.short_labels):
            if named := [k for k in live if labels[k] == plain(reference)]:
                return named[0]
    raise ValueError(
        f"reference must be one of the levels of {group.name} that have observations, "
        f"{show([group.levels[k] for k in live])}; got {reference!r}."
    )


def farthest_group(effects: Effects, reference: int) -> int:
    """Return the group whose effect stands for all: the last, unless that is the reference."""
    first, *_, last = effects.live_groups.tolist()
    return int(first if reference == last else last)


def check_measure(measure: str, response: Variable, by_cut: bool = False) -> None:
    """Refuse a measure that is unknown, or undefined for this response."""
    check_choice("measure", measure, SCALES)
    n_responses = len(response.levels)
    if measure == "risk_ratio" and n_responses > 2 and not by_cut:
        raise ValueError(
            f"measure='risk_ratio' needs an event, and {response.name!r} has {n_responses:,} "
            "levels. For the risk of being above each, use effect_sizes('risk_ratio', by_cut=True)."
        )
    if measure == SHIFT and (by_cut or response.values is None):
        problem = f"the levels of {response.name!r} are {show(response.levels)}"
        raise ValueError(
            "measure='shift' is a difference in the response's own units, so it needs rising "
            f"numbers, but {'by_cut=True leaves only events' if by_cut else problem}. Use "
            "'odds_ratio' or 'superiority'."
        )


class Margins(NamedTuple):
    """The claim that an effect lies between two values, of which one may be infinite."""

    lower: float
    upper: float
    scale: Scale

    @classmethod
    def read(cls, margin: Any, scale: Scale) -> Self:
        """Check a number or a pair. A number rules out its own side of the neutral value."""
        least, neutral, most = landmarks(scale)
        values = as_floats("margin", margin)
        if values.ndim == 0 and least < values < most and not isinstance(margin, bool):
            if values > neutral:
                return cls(-np.inf, float(values), scale)
            return cls(float(values), np.inf, scale)
        if values.shape == (2,) and values[0] < values[1]:
            is_open = np.isinf(values) | (values == [least, most])
            is_inside = (least < values) & (values < most)
            if (is_open | is_inside).all() and is_inside.any():
                lower, upper = np.where(is_open, [-np.inf, np.inf], values).tolist()
                return cls(lower, upper, scale)
        raise ValueError(
            f"margin must be a number, or a rising pair, on the measure's own scale from {least:g} "
            f"to {most:g}, where {neutral:g} is no effect; got {margin!r}."
        )

    def pvalue(self, share: Share | Shift) -> float:
        """Return the larger of the one-sided p-values against each margin."""
        tests = (self.lower, ABOVE), (self.upper, BELOW)
        return max(
            share.pvalue(float(self.scale.to_share(np.array(margin))), side)
            for margin, side in tests
            if np.isfinite(margin)
        )

    def note(self, alpha: float) -> str:
        """Say what the p-value tests."""
        limits = ("above", self.lower), ("below", self.upper)
        claim = " and ".join(f"{side} {value:g}" for side, value in limits if np.isfinite(value))
        return (
            f"A small pvalue shows that the effect is {claim}. It is one-sided, so it is under "
            f"{alpha / 2:g} just when the whole interval is there."
        )


class EffectRequest(NamedTuple):
    """The arguments of `OrderedLoglinearResults.effect_sizes`."""

    measure: str
    against: str
    by_stratum: bool
    by_cut: bool
    margin: Any
    alpha: float
    reference: Any = None

    def check(self, table: Table) -> None:
        """Refuse what is invalid, or undefined for this table."""
        check_choice("against", self.against, ("first", "previous"))
        check_flag("by_stratum", self.by_stratum)
        check_flag("by_cut", self.by_cut)
        check_level("alpha", self.alpha)
        check_measure(self.measure, table.response, self.by_cut)
        if self.reference is not None and self.against != "first":
            raise ValueError(
                f"reference={self.reference!r} compares every group with that one, so it cannot go "
                f"with against={self.against!r}. Leave one of them out."
            )

    def rows(self, table: Table, effects: Effects) -> dict[str, tuple[int, int] | None]:
        """Return each row's label and its two groups, the denominator first, or None for all."""
        pairs = list(effects.pairs(self.against))
        if self.reference is not None:
            reference = reference_group(table, self.reference)
            pairs = [(reference, k) for k in effects.live_groups.tolist() if k != reference]
        labels = table.group.labels
        rows: dict[str, tuple[int, int] | None] = {
            f"{labels[higher]} vs {labels[lower]}": (lower, higher) for lower, higher in pairs
        }
        has_overall = self.reference is None and self.measure in MEASURES
        return rows | {"overall": None} if has_overall and effects.live_groups.size > 2 else rows

    def turned_margin_doubt(self, table: Table, rows: Mapping[str, tuple[int, int] | None]) -> str:
        """Doubt a margin on an effect that has the earlier group on top, unless that was asked."""
        turned = {label: pair for label, pair in rows.items() if pair and pair[0] > pair[1]}
        if self.margin is None or self.reference is not None or not turned:
            return ""
        label, (_, earlier) = next(iter(turned.items()))
        level = table.group.levels[earlier]
        return (
            f"The margin is applied to {label!r}, because the group that is expected to be higher "
            f"comes first. To apply it to the other groups against {level!r}, as a trial usually "
            f"does, pass reference={level!r}"
        )


def effect_frame(analysis: Analysis, request: EffectRequest) -> pd.DataFrame:
    """Do the work of `OrderedLoglinearResults.effect_sizes`."""
    table = analysis.spec.table
    whole = analysis.effects
    request.check(table)
    is_fitted = request.measure == PROPORTIONAL_ODDS
    scale = SCALES[request.measure]
    margins = None if request.margin is None else Margins.read(request.margin, scale)
    rows = request.rows(table, whole)
    warn(request.turned_margin_doubt(table, rows), InputWarning)
    strata = table.strata if request.by_stratum else ()
    parts = [whole.within([k]) for k in range(len(table.counts))] if strata else [whole]
    shares = [share for part in parts for share in _shares(part, list(rows.values()), request)]

    axes: list[tuple[str, Any]] = [(v.name, v.levels) for v in strata]
    axes.append((table.group.name, list(rows)))
    if request.by_cut:
        axes.append((f"{table.response.name} above", table.response.levels[:-1]))
    names, levels = zip(*axes, strict=True)
    index = pd.Index(levels[0], name=names[0])
    if len(axes) > 1:
        index = index_in_order(list(product(*levels)), list(names))
    figures = [share.reported(scale, request.alpha) for share in shares]
    frame = pd.DataFrame(figures, index, _COLUMNS, dtype=float)
    if margins:
        frame["pvalue"] = [margins.pvalue(share) for share in shares]

    fitted = [share for share in shares if isinstance(share, Share)]
    bias = BIASED if is_fitted and not strata and is_biased(table.counts, fitted) else ""
    warn(bias, ApproximationWarning)
    frame.attrs |= {"measure": request.measure, "alpha": request.alpha}
    frame.attrs["adjusted"] = table.adjustment is not None
    frame.attrs["note"] = join_notes(
        bias,
        _NO_PAIRS if frame["estimate"].isna().any() else "",
        _NO_VARIATION
        if (frame["std_err"].isna() & frame["estimate"].notna()).any() and fitted
        else "",
        _UNBOUNDED if not fitted and np.isinf(frame[_COLUMNS]).any(axis=None) else "",
        AT_THE_PEAK if analysis.spec.shape.is_searched and request.reference is None else "",
        MARGINAL if table.adjustment and request.measure in ODDS_RATIOS else "",
        margins.note(request.alpha) if margins else "",
    )
    return frame


def _shares(
    effects: Effects, pairs: list[tuple[int, int] | None], request: EffectRequest
) -> Iterator[Share | Shift]:
    """Yield the estimate for each pair of groups, or for all if None, at each cut if asked."""
    n_cuts = effects.counts.shape[2] - 1
    parts = [effects.at_cut(cut) for cut in range(n_cuts)] if request.by_cut else [effects]
    for pair, part in product(pairs, parts):
        if pair:
            compare = part.between if request.reference is None else part.against
            yield compare(request.measure, *pair)
        else:
            yield part.overall(MEASURES[request.measure]) if part.counts.any() else Share(np.nan)
