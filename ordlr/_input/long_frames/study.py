"""From a call with a formula to its table, with every doubt about it."""

from typing import NamedTuple

from ordlr._input.doubts import review
from ordlr._input.doubts.covariates import misread_covariates
from ordlr._input.formulas.formula import Formula
from ordlr._input.long_frames.adjustment import with_adjustment
from ordlr._input.long_frames.calls import Call
from ordlr._input.long_frames.frames import read_frame
from ordlr._input.long_frames.sampling_design import read_units, with_design
from ordlr._input.tables.table import Table


class Study(NamedTuple):
    """A table, the doubts to warn of, any formula, and any caution about its figures."""

    table: Table
    doubts: list[str]
    formula: Formula | None = None
    caution: str = ""


def read_study(call: Call) -> Study:
    """Tabulate the rows, and attach their design and their covariates."""
    reading = read_frame(call)
    table, doubts = review(reading)
    covariates, design = call.covariates, call.design
    covariates.refuse_compared([table.group.name, table.response.name])
    if not (design.given or covariates.terms):
        return Study(table, doubts, call.formula)
    units = read_units(reading, design)
    caution = ""
    if design.given:
        table, found = with_design(table, reading, units, design)
        doubts += found
    if covariates.terms:
        matrix = covariates.matrix(units.rows[units.weights > 0], call.rows.stated)
        found = list(misread_covariates(matrix.text_factors))
        doubts += found
        try:
            table, caution = with_adjustment(table.noting(*found), units, matrix)
        except ValueError as error:  # of which a misread covariate is the likely cause
            raise ValueError(" ".join([str(error), *found])) from None
    return Study(table, doubts, call.formula, caution)
