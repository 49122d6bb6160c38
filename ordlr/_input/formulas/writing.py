"""Formulas and calls as text, for headings and for the remedies in messages."""

import ast
from collections.abc import Sequence
from functools import lru_cache

from ordlr._input.tables.table import Table, Variable


@lru_cache
def quote(name: str) -> str:
    """Write a column name as a formula needs it."""
    try:
        node = ast.parse(name, mode="eval").body
    except (SyntaxError, ValueError):
        return f"Q({name!r})"
    is_plain = isinstance(node, ast.Name) and node.id == name != "Intercept"
    return name if is_plain else f"Q({name!r})"


def as_factor(name: str, numeric: bool) -> str:
    """Write a column so that each of its levels has an effect."""
    return f"C({quote(name)})" if numeric else quote(name)


def written(variable: Variable) -> str:
    """Write a table's variable as the column or the expression that it came from."""
    return variable.name if variable.recipe else quote(variable.name)


def with_levels(variable: Variable) -> str:
    """Write it so that each of its levels has an effect."""
    code = written(variable)
    return f"C({code})" if variable.numeric and not code.startswith("C(") else code


def left_side(text: str) -> str:
    """Return a formula up to its tilde, to begin another with the same counts."""
    left, tilde, _ = text.partition("~")
    return f"{left.strip()} ~".strip() if tilde and left.count("(") == left.count(")") else "~"


def saturated_text(table: Table, given: str) -> str:
    """Write the formula that orders each stratum separately, with the counts of `given`."""
    return f"{left_side(given)} {' * '.join(map(with_levels, table.variables))}"


def smaller_formulas(table: Table, given: str) -> str:
    """Show what can be fitted in place of `given`, in the table's own variables."""
    *strata, x, y = map(with_levels, table.variables)
    left = left_side(given)
    s = " * ".join(strata)
    shown = f"Use {saturated_text(table, given)!r}"
    margins = f"{s} * {x} + {s} * {y}" if strata else f"{x} + {y}"
    if table.group.numeric and table.response.numeric:
        slope = ":".join(
            "I" + code[1:] if code.startswith("C(") else code
            for code in map(written, (table.group, table.response))
        )
        shown += f", or {f'{left} {margins} + {slope}'!r} for a linear-by-linear association"
    if strata:
        shown += f", or {f'{left} {margins} + {x}:{y}'!r} for a common association"
    return f"{shown}."


def trend_text(
    response: str, group: str, strata: Sequence[str] = (), count: str | None = None
) -> str:
    """Write the call of `ordlr.trend`, given the code of the response and of the group."""
    arguments = [repr(f"{response} ~ {group}"), "data"]
    if strata:
        arguments.append(f"strata={strata[0] if len(strata) == 1 else list(strata)!r}")
    if count is not None:
        arguments.append(f"count={count!r}")
    return f"ordlr.trend({', '.join(arguments)})"
