"""From a loglinear formula, a frame and its keywords to a table, with every doubt about it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import patsy

from ordlr._input.doubts import review
from ordlr._input.formulas.covariates import read_adjust, refuse_compared_variables
from ordlr._input.formulas.formula import Formula
from ordlr._input.long_frames.adjustment import with_adjustment
from ordlr._input.long_frames.frames import read_frame
from ordlr._input.long_frames.sampling_design import DesignColumns, read_units, with_design
from ordlr._input.tables.containers import LongFrame
from ordlr._input.tables.table import Table

_FOR_THE_FRAME = ("subset", "group", "response", "levels", "exclude", "missing")


class Study(NamedTuple):
    """A table, the doubts to warn of, any formula, and any caution about its figures."""

    table: Table
    doubts: list[str]
    formula: Formula | None = None
    caution: str = ""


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
    source = LongFrame.of(data)
    covariates = None
    if keywords["adjust"] is not None:
        covariates = read_adjust(
            keywords["adjust"], [*source.columns, *source.index_columns], scope
        )
        options["covariates"] = covariates.variables
    formula, reading = read_frame(text, source, scope, **options, reserved=design.columns)
    named = design.given | {"adjust": options.get("covariates", [])}
    reading = replace(reading, via_trend=via_trend, design_columns=named)
    table, doubts = review(reading)
    if not (design.given or covariates):
        return Study(table, doubts, formula)
    units = read_units(reading, formula, design)
    caution = ""
    if design.given:
        table, doubt = with_design(table, units, design)
        doubts.append(doubt)
    if covariates:
        refuse_compared_variables(covariates, [table.group.name, table.response.name])
        table, caution = with_adjustment(table, reading, units, covariates)
    return Study(table, doubts, formula, caution)
