"""Effect sizes, labelled."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ordlr._common.cautions import ApproximationWarning, warn
from ordlr._common.checks import as_floats, check_choice, check_flag, check_level
from ordlr._inference.effects.effect_rows import Effects
from ordlr._inference.effects.intervals import ABOVE, BELOW, Share
from ordlr._inference.effects.measures import MEASURES, ODDS, Scale
from ordlr._inference.effects.odds_by_cut import BIASED, is_biased
from ordlr._inference.outcome import join_notes
from ordlr._input.tables.table import Table
from ordlr._interface.analysis.analysis import Analysis
from ordlr._interface.analysis.result_frames import index_in_order

AT_THE_PEAK = "Effects follow the estimated peak, and their intervals do not allow for that search."
PROPORTIONAL_ODDS = "proportional_odds"

_COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper"]
_NO_PAIRS = "An estimate is NaN where no pair of subjects counts toward it."
_NO_VARIATION = (
    "A standard error is NaN where the data show no variation; its interval is of the score type."
)


class Margins(NamedTuple):
    """The claim that an effect lies between two values, of which one may be infinite."""

    lower: float
    upper: float
    scale: Scale

    @classmethod
    def read(cls, margin: Any, scale: Scale) -> Self:
        """Check a number or a pair. A number rules out its own side of the neutral value."""
        least, neutral, most = scale.of_share(np.array([0.0, 0.5, 1.0]))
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

    def pvalue(self, share: Share) -> float:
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

    def check(self, table: Table) -> None:
        """Refuse what is invalid, or undefined for this table."""
        check_choice("measure", self.measure, [*MEASURES, PROPORTIONAL_ODDS])
        check_choice("against", self.against, ("first", "previous"))
        check_flag("by_stratum", self.by_stratum)
        check_flag("by_cut", self.by_cut)
        check_level("alpha", self.alpha)
        n_responses = len(table.response.levels)
        if self.measure == "risk_ratio" and n_responses > 2 and not self.by_cut:
            raise ValueError(
                f"measure='risk_ratio' needs an event, and {table.response.name!r} has "
                f"{n_responses:,} levels. Pass by_cut=True for the risk of being above each."
            )


def effect_frame(analysis: Analysis, request: EffectRequest) -> pd.DataFrame:
    """Do the work of `OrderedLoglinearResults.effect_sizes`."""
    table = analysis.spec.table
    whole = analysis.effects
    request.check(table)
    is_fitted = request.measure == PROPORTIONAL_ODDS
    scale = ODDS if is_fitted else MEASURES[request.measure].scale
    margins = None if request.margin is None else Margins.read(request.margin, scale)

    labels = table.group.labels
    rows: dict[str, tuple[int, int] | None] = {
        f"{labels[higher]} vs {labels[lower]}": (lower, higher)
        for lower, higher in whole.pairs(request.against)
    }
    if whole.live_groups.size > 2 and not is_fitted:
        rows["overall"] = None
    strata = table.strata if request.by_stratum else ()
    parts = [whole.within(k) for k in range(len(table.counts))] if strata else [whole]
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

    bias = BIASED if is_fitted and not strata and is_biased(table.counts, shares) else ""
    warn(bias, ApproximationWarning)
    frame.attrs["note"] = join_notes(
        bias,
        _NO_PAIRS if frame["estimate"].isna().any() else "",
        _NO_VARIATION if (frame["std_err"].isna() & frame["estimate"].notna()).any() else "",
        AT_THE_PEAK if analysis.spec.shape.is_searched else "",
        margins.note(request.alpha) if margins else "",
    )
    return frame


def _shares(
    effects: Effects, pairs: list[tuple[int, int] | None], request: EffectRequest
) -> Iterator[Share]:
    """Yield the estimate for each pair of groups, or for all if None, at each cut if asked."""
    n_cuts = effects.counts.shape[2] - 1
    parts = [effects.at_cut(cut) for cut in range(n_cuts)] if request.by_cut else [effects]
    for pair, part in product(pairs, parts):
        if not part.counts.any():
            yield Share(np.nan)
        elif pair is None:
            yield part.overall(MEASURES[request.measure])
        elif request.measure == PROPORTIONAL_ODDS:
            yield part.proportional_odds_of_pair(*pair)
        else:
            yield part.of_pair(MEASURES[request.measure], *pair)
