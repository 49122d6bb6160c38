"""What a patsy formula says about the data, found before any model matrix is built."""

import ast
import inspect
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd
import patsy
import patsy.builtins

from ordlr._input.tables.choices import near_match
from ordlr._input.tables.containers import UNNAMED, single_column
from ordlr._input.tables.counts import read_counts
from ordlr._input.tables.levels import show, stated_levels
from ordlr._input.tables.table import Label


def capture_environment(eval_env: Any) -> patsy.EvalEnvironment:
    """Return the scope in which a public function's caller wrote a formula."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    if not isinstance(eval_env, int | patsy.EvalEnvironment):
        raise TypeError(
            f"eval_env must be a stack depth, a dict or an EvalEnvironment; got {eval_env!r}."
        )
    if eval_env == -1:  # statsmodels' spelling of a clean scope
        return patsy.EvalEnvironment([{}])
    frame = inspect.currentframe()
    n_package_frames = 0
    while frame and frame.f_globals.get("__name__", "").startswith("ordlr._"):
        frame = frame.f_back
        n_package_frames = n_package_frames + 1
    return patsy.EvalEnvironment.capture(eval_env, reference=n_package_frames)


@dataclass(frozen=True)
class Formula:
    """A parsed formula, with the data columns that each right-hand factor uses."""

    text: str
    description: patsy.ModelDesc
    factor_columns: dict[str, list[str]]
    environment: patsy.EvalEnvironment

    @classmethod
    def parse(
        cls, text: object, columns: Collection[Label], environment: patsy.EvalEnvironment
    ) -> Self:
        """Parse `text`, whose variables must be among `columns`."""
        if not isinstance(text, str):
            raise TypeError(f"A formula is a string like 'count ~ dose * grade'; got {text!r}.")
        try:
            description = _describe(text, columns)
            codes = [f.code for term in description.rhs_termlist for f in term.factors]
            used = {code: _columns_of(code, columns) for code in codes}
        except (patsy.PatsyError, SyntaxError) as error:
            raise ValueError(
                f"The formula {text!r} cannot be parsed. Write a column name that has "
                f"spaces or symbols as Q('name').\n{error}"
            ) from error
        return cls(text, description, used, environment)

    @property
    def variables(self) -> list[str]:
        """The columns on the right side, in order of appearance."""
        return list(dict.fromkeys(n for names in self.factor_columns.values() for n in names))

    @property
    def left(self) -> str | None:
        """The name on the left side, if that is just a name."""
        codes = [f.code for term in self.description.lhs_termlist for f in term.factors]
        return _plain_name(ast.parse(codes[0], mode="eval").body) if len(codes) == 1 else None

    def left_columns(self, columns: Collection[Label]) -> list[str]:
        """Return the columns that the left side uses."""
        codes = [f.code for term in self.description.lhs_termlist for f in term.factors]
        return [name for code in codes for name in _columns_of(code, columns)]

    def counting(self, name: str) -> Self:
        """Return the formula with this column as its counts."""
        left = [patsy.Term([patsy.EvalFactor(quote(name))])]
        return replace(self, description=patsy.ModelDesc(left, self.description.rhs_termlist))

    def counts(self, data: pd.DataFrame) -> tuple[str, pd.Series | None]:
        """Return the name and values of the left side, which may be absent."""
        terms = self.description.lhs_termlist
        if not terms:
            return "count", None
        if len(terms) > 1 or len(terms[0].factors) != 1:
            raise ValueError(f"The left side must be one column of counts; got {self.text!r}.")
        code = terms[0].factors[0].code
        columns = _columns_of(code, data.columns)
        if name := _plain_name(ast.parse(code, mode="eval").body):
            if name in self.variables:
                raise ValueError(f"{name!r} is on both sides of the formula {self.text!r}.")
            return name, single_column(data, name)
        numbers = {
            name: read_counts(f"Column {name!r}", single_column(data, name)) for name in columns
        }
        values = self.evaluate(
            code, {name: pd.Series(n, data.index) for name, n in numbers.items()}
        )
        return code, pd.Series(values, index=data.index)

    def crosses(self, first: str, second: str) -> bool:
        """Tell whether some term is the interaction of just these two columns."""
        return any(
            sorted(self.factor_columns[f.code] for f in term.factors) == sorted([[first], [second]])
            for term in self.description.rhs_termlist
        )

    @property
    def uncrossed(self) -> list[str]:
        """The columns that no term joins with another."""
        return [
            name
            for name in self.variables
            if all(used == {name} for used in self._term_columns if name in used)
        ]

    def has_main_effects(self, names: Collection[str]) -> bool:
        """Tell whether each of some columns has a term of its own."""
        return all({name} in self._term_columns for name in names)

    @property
    def _term_columns(self) -> list[set[str]]:
        return [
            {name for factor in term.factors for name in self.factor_columns[factor.code]}
            for term in self.description.rhs_termlist
        ]

    def recodings(self, name: str) -> list[str]:
        """Return the factors that stand for a column, if it never appears as itself."""
        codes = [code for code, used in self.factor_columns.items() if used == [name]]
        return [] if any(map(factor_name, codes)) else codes

    def levels(self, stated: dict[str, tuple[Label, ...]]) -> dict[str, tuple[Label, ...]]:
        """Add the levels written as C(x, levels=...) to those `stated` beside the formula."""
        found = dict(stated)
        for code in self.factor_columns:
            call = ast.parse(code, mode="eval").body
            if not (isinstance(call, ast.Call) and _calls(call, "C")):
                continue
            given = [k.value for k in call.keywords if k.arg == "levels"] + call.args[2:]
            if given and (name := _plain_name(call.args[0])):
                levels = stated_levels(name, self.evaluate(ast.unparse(given[0]), {}))
                if found.setdefault(name, levels) != levels:
                    raise ValueError(
                        f"{name!r} is ordered both as {show(found[name])} and as {show(levels)}. "
                        "State the order once; Treatment() chooses a reference level."
                    )
        return found

    def evaluate(self, code: str, columns: dict[str, Any]) -> Any:
        """Evaluate one factor's code on some columns."""
        scope = self.environment.with_outer_namespace(vars(patsy.builtins))
        try:
            return scope.eval(code, inner_namespace=columns)
        except NameError as error:
            raise ValueError(f"{code!r} in the formula cannot be evaluated: {error}.") from error


def quote(name: str) -> str:
    """Write a column name as a formula needs it."""
    try:
        plain = _plain_name(ast.parse(name, mode="eval").body) == name
    except (SyntaxError, ValueError):
        plain = False
    return name if plain and name != "Intercept" else f"Q({name!r})"


def factor_name(code: str) -> str | None:
    """Return the name that `x`, `Q('x')` or `C(x, ...)` stands for, and None for other code."""
    node = ast.parse(code, mode="eval").body
    return _plain_name(node.args[0] if isinstance(node, ast.Call) and _calls(node, "C") else node)


def as_factor(name: str, numeric: bool) -> str:
    """Write a column so that each of its levels has an effect."""
    return f"C({quote(name)})" if numeric else quote(name)


def trend_call(
    response: str, group: str, strata: Sequence[str] = (), count: str | None = None
) -> str:
    """Write the call of `ordlr.trend` that reads these columns."""
    arguments = [repr(f"{quote(response)} ~ {quote(group)}"), "data"]
    if strata:
        arguments.append(f"strata={strata[0] if len(strata) == 1 else list(strata)!r}")
    if count is not None:
        arguments.append(f"count={count!r}")
    return f"ordlr.trend({', '.join(arguments)})"


def left_side(text: str) -> str:
    """Return a formula up to its tilde, to begin another with the same counts."""
    left, tilde, _ = text.partition("~")
    return f"{left.strip()} ~".strip() if tilde and left.count("(") == left.count(")") else "~"


def _describe(text: str, columns: Collection[Label]) -> patsy.ModelDesc:
    """Parse a formula, minding two column names that patsy has its own use for."""
    if left_side(text) == f"{UNNAMED} ~" and UNNAMED in columns:
        text = text.replace(UNNAMED, quote(UNNAMED), 1)
    parsed = patsy.ModelDesc.from_formula(text)
    for factor in (f for term in parsed.lhs_termlist for f in term.factors):
        ast.parse(factor.code, mode="eval")
    quoted = {patsy.EvalFactor("Intercept"): patsy.EvalFactor(quote("Intercept"))}
    terms = [patsy.Term([quoted.get(f, f) for f in term.factors]) for term in parsed.rhs_termlist]
    return patsy.ModelDesc(parsed.lhs_termlist, terms)


def _calls(call: ast.Call, function: str) -> bool:
    return isinstance(call.func, ast.Name) and call.func.id == function and bool(call.args)


def _plain_name(node: ast.AST) -> str | None:
    """Return the name that `x` or `Q('x')` stands for."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _calls(node, "Q") and isinstance(node.args[0], ast.Constant):
        return str(node.args[0].value)
    return None


def _names(node: ast.AST) -> Iterator[str]:
    """Yield the names that could be data: not functions, nor the options of C()."""
    if name := _plain_name(node):
        yield name
        return
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        children = list(node.args[:1]) if _calls(node, "C") else children[1:]
    for child in children:
        yield from _names(child)


def _columns_of(code: str, columns: Collection[Label]) -> list[str]:
    names = list(dict.fromkeys(_names(ast.parse(code, mode="eval").body)))
    used = [name for name in names if name in columns]
    if not used and code in columns:
        raise ValueError(f"Write the column {code!r} as Q({code!r}) in the formula.")
    if not used:
        remedy = "Write a name that has spaces, symbols or special letters as Q('name')."
        for name in names:
            if (near := near_match(name, columns)) is not None:
                remedy = f"Did you mean {near!r}? Pass data.rename(columns={ {near: name}!r})."
        raise ValueError(
            f"{code!r} in the formula uses no column of the data, whose columns are "
            f"{show(list(columns), 30)}. {remedy}"
        )
    return used
