"""From the arguments of `ordlr.trend` to a loglinear formula and a long frame."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ordlr._common.cautions import InputWarning, warn
from ordlr._input.formulas.covariates import read_adjust, refuse_compared_variables
from ordlr._input.formulas.formula import Formula, factor_name, quote
from ordlr._input.long_frames.rows import subset_positions
from ordlr._input.tables.choices import near_match
from ordlr._input.tables.containers import LongFrame, single_column
from ordlr._input.tables.counts import read_counts
from ordlr._input.tables.levels import plain, show
from ordlr._input.tables.table import Label

EVENT_LEVELS = ("no", "yes")
_LEAST_TOTAL = 40  # under this, a grade can be the sum of the others by chance


class Layout(NamedTuple):
    """The arguments that say how the rows of a frame are to be read."""

    strata: Any
    count: Any
    trials: Any


class LongCall(NamedTuple):
    """What to read: a saturated formula, its data, and the keywords that these settle."""

    formula: str
    data: Any
    keywords: dict[str, Any]


def translate(
    text: str, data: Any, layout: Layout, keywords: Mapping[str, Any], scope: patsy.EvalEnvironment
) -> LongCall:
    """Write ``"response ~ group"`` as a saturated formula, with a row of data for each count."""
    source = LongFrame.of(data)
    columns = [*source.columns, *source.index_columns]
    formula = Formula.parse(text, columns, scope)
    is_wide = is_list(layout.count)
    response_code, group_code, terms = _sides(formula, is_wide, _unused_name("response", columns))
    strata = column_names("strata", layout.strata, columns)
    counts = column_names("count", layout.count, columns)
    trials = column_names("trials", layout.trials, columns)
    _check_layout(layout, counts)

    # An expression, such as I(pain > 2), becomes a column under its own text.
    codes = [group_code] if is_wide else [group_code, response_code]
    derived = [code for code in codes if factor_name(code) is None]
    group, response = (factor_name(code) or code for code in (group_code, response_code))
    left_columns = [] if is_wide else formula.left_columns(columns)
    _check_roles([group, response, *strata, *counts, *trials])
    covariates = []
    if keywords["adjust"] is not None:
        stated = read_adjust(keywords["adjust"], columns, scope)
        terms = [*terms, f"({stated.text.split('~')[-1]})"]
        covariates = stated.variables
    adjust = " + ".join(terms) or None
    if adjust:
        refuse_compared_variables(
            read_adjust(adjust, columns, scope),
            [*formula.factor_columns[group_code], *left_columns],
        )
    keywords = {**keywords, "group": group, "response": response, "adjust": adjust}
    if derived or is_wide or trials:
        needed = [*formula.variables, *left_columns, *covariates, *strata, *counts, *trials]
        data, keywords = _in_pandas(source, [*needed, *_named_by(keywords, columns)], keywords)
        for code in derived:
            data[code] = np.asarray(formula.evaluate(code, dict(data.items())))
    if is_wide or trials:
        cells = (
            _grade_counts(data, counts, layout.count, keywords["missing"])
            if is_wide
            else _event_counts(data, response, trials[0])
        )
        counts = [_unused_name("count", [*data.columns, response])]
        data, keywords = _stacked(data, cells, response, counts[0], keywords)
        response_code = quote(response)

    factors = [*map(quote, strata), group_code, response_code]
    rows = LongFrame.of(data)
    right = " * ".join(_as_levels(code, rows) for code in factors)
    return LongCall(" ".join([*map(quote, counts), "~", right]), data, keywords)


def is_list(given: Any) -> bool:
    """Tell whether an argument lists several columns, as opposed to naming one."""
    return isinstance(given, list | tuple | pd.Index | range)


def column_names(argument: str, given: Any, columns: Collection[Label]) -> list[str]:
    """Return the columns that an argument names: none, one or a list."""
    if given is None:
        return []
    names = list(map(plain, given)) if is_list(given) else [plain(given)]
    for name in names:
        if isinstance(name, bool) or not isinstance(name, str | int):
            raise TypeError(
                f"{argument} must name columns of data; got a {type(name).__name__}. Add it with "
                f"data.assign({argument}=...), and pass {argument}={argument!r}."
            )
        if str(name) not in columns:
            near = near_match(name, columns)
            raise ValueError(
                f"{argument} names {name!r}, which is not among the columns "
                f"{show(list(columns), 30)}." + ("" if near is None else f" Did you mean {near!r}?")
            )
    return list(map(str, names))


def _sides(formula: Formula, is_wide: bool, unnamed: str) -> tuple[str, str, list[str]]:
    """Return the code of the response, of the group, and of each further term."""
    left = [term.factors for term in formula.description.lhs_termlist if term.factors]
    right = [term.factors for term in formula.description.rhs_termlist if term.factors]
    has_response = len(left) == len(left[0]) == 1 if left else is_wide
    if not (has_response and right and len(right[0]) == 1):
        raise ValueError(
            "trend takes a formula such as 'pain ~ dose', with one response on the left and the "
            f"group first on the right; got {formula.text!r}. With a column of counts for each "
            "grade, write '~ dose' and pass count=[...]. For a loglinear formula, use "
            "OrderedLoglinear.from_formula."
        )
    group = right[0][0].code
    terms = [":".join(factor.code for factor in factors) for factors in right[1:]]
    return left[0][0].code if left else unnamed, group, terms


def _check_layout(layout: Layout, counts: Sequence[str]) -> None:
    if layout.trials is not None and (layout.count is not None or is_list(layout.trials)):
        raise ValueError(
            "trials names the one column of group sizes, and the formula's left side holds the "
            f"events; got trials={layout.trials!r} with count={layout.count!r}. Leave count out."
        )
    if is_list(layout.count) and len(counts) < 2:
        raise ValueError(
            f"A list in count needs a column for each grade, at least two; got {layout.count!r}. "
            "For one column of counts, pass its name alone."
        )


def _check_roles(names: Sequence[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(
                f"{name!r} is given twice among the response, the group, strata, count and "
                "trials. Each column can have one of those roles."
            )


def _as_levels(code: str, data: LongFrame) -> str:
    """Write a factor so that each of its values is a level, keeping any coding that it names."""
    name = factor_name(code)
    if name and code.startswith("C("):
        return code
    name = name or code
    first_row = single_column(data.read([name], np.arange(min(len(data.index), 1))), name)
    return (
        quote(name)
        if isinstance(first_row.dtype, pd.CategoricalDtype | pd.StringDtype)
        else f"C({quote(name)})"
    )


def _named_by(keywords: Mapping[str, Any], columns: Collection[Label]) -> list[str]:
    """Return the columns that the other keywords use."""
    named: list[Any] = [keywords.get(name) for name in ("cluster", "weights", "design_strata")]
    listed = [name for given in named for name in (given if is_list(given) else [given])]
    if isinstance(exclude := keywords.get("exclude"), Mapping):
        listed += list(exclude)
    return [str(name) for name in listed if isinstance(name, str | int) and str(name) in columns]


def _in_pandas(
    source: LongFrame, names: Collection[str], keywords: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a new frame of some columns, and the keywords with any subset as a mask of it."""
    whole = source.read(names)
    frame = pd.DataFrame({name: single_column(whole, name).array for name in dict.fromkeys(names)})
    frame.index = whole.index.set_names([None] * whole.index.nlevels)
    positions = subset_positions(source, keywords.get("subset"))
    mask = None if positions is None else np.bincount(positions, minlength=len(frame)) > 0
    return frame, {**keywords, "subset": mask}


def _grade_counts(
    data: pd.DataFrame, columns: Sequence[str], grades: Any, missing: str
) -> dict[Label, Any]:
    counts = np.array([read_counts(f"Column {name!r}", data[name]) for name in columns])
    is_blank = np.isnan(counts)
    is_incomplete = is_blank.any(axis=0) & ~is_blank.all(axis=0)
    if is_incomplete.any() and missing == "raise":
        row = int(is_incomplete.argmax())
        raise ValueError(
            f"The count {columns[is_blank[:, row].argmax()]!r} is missing in row "
            f"{plain(data.index[row])!r}. If such cells are empty, fill them with 0. Or pass "
            "missing='drop' to leave such rows out whole."
        )
    counts[:, is_incomplete] = np.nan
    complete = counts[:, ~is_blank.any(axis=0)]
    for name, grade in zip(grades, complete, strict=True):
        is_sum = len(columns) > 2 and (2 * grade == complete.sum(axis=0)).all()
        if is_sum and np.count_nonzero(grade) > 1 and grade.sum() >= _LEAST_TOTAL:
            warn(
                f"Column {name!r} is the sum of the others. If it holds totals, leave it out.",
                InputWarning,
            )
    return dict(zip(map(plain, grades), counts, strict=True))


def _event_counts(data: pd.DataFrame, name: str, trials: str) -> dict[Label, Any]:
    events, sizes = (read_counts(f"Column {column!r}", data[column]) for column in (name, trials))
    if (events > sizes).any():
        row = int((events > sizes).argmax())
        raise ValueError(
            f"{name!r} cannot exceed trials={trials!r}; row {plain(data.index[row])!r} has "
            f"{events[row]:g} of {sizes[row]:g}."
        )
    if (events % 1 > 0).any() and np.nanmax(events) <= 1:
        raise ValueError(
            f"With trials=, {name!r} counts events, but it holds proportions. Multiply it by "
            f"{trials!r}, and round."
        )
    # A row without its size is missing as a whole.
    known_events = np.where(np.isfinite(sizes), events, np.nan)
    return dict(zip(EVENT_LEVELS, (sizes - events, known_events), strict=True))


def _stacked(
    data: pd.DataFrame,
    cells: Mapping[Label, Any],
    response: str,
    count: str,
    keywords: Mapping[str, Any],
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Repeat the rows for each response, with that response's counts."""
    grades = pd.Index(list(cells), dtype=object)
    long = data.iloc[np.tile(np.arange(len(data)), len(grades))].copy()
    long[response] = pd.Categorical.from_codes(
        np.arange(len(grades)).repeat(len(data)), grades, True
    )
    long[count] = np.concatenate(list(cells.values()))
    mask = keywords["subset"]
    return long, {**keywords, "subset": None if mask is None else np.tile(mask, len(grades))}


def _unused_name(name: str, taken: Collection[Label]) -> str:
    while name in taken:
        name += "_"
    return name
