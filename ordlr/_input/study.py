"""From a loglinear formula, a frame and its keywords to a table, with every doubt about it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import patsy

from ordlr._input.doubts import review
from ordlr._input.formula import Formula
from ordlr._input.frames import read_frame
from ordlr._input.sampling_design import DesignColumns, with_design
from ordlr._input.table import Table

_FOR_THE_FRAME = ("subset", "group", "response", "levels", "exclude", "missing")


class Study(NamedTuple):
    """A table, the doubts to warn of, and its formula if it was given one."""

    table: Table
    doubts: list[str]
    formula: Formula | None = None


def read_study(
    text: str,
    data: Any,
    scope: patsy.EvalEnvironment,
    keywords: Mapping[str, Any],
    via_trend: bool = False,
) -> Study:
    """Read the arguments of `from_formula`. Remedies suit `ordlr.trend` if it was called."""
    design = DesignColumns(*(keywords[name] for name in DesignColumns._fields))
    options = {name: keywords[name] for name in _FOR_THE_FRAME}
    formula, reading = read_frame(text, data, scope, **options, reserved=design.columns)
    reading = replace(reading, via_trend=via_trend, design_columns=design.given)
    table, doubts = review(reading)
    if design.given:
        table, doubt = with_design(replace(reading, table=table), formula, design)
        doubts.append(doubt)
    return Study(table, doubts, formula)
