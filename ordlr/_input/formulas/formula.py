"""A formula, parsed once by patsy, as terms of factors. Nothing after this reads its text."""

import ast
import inspect
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import patsy

from ordlr._input.formulas.expressions import Expression, arguments_of, plain_name
from ordlr._input.formulas.writing import as_factor, left_side, quote
from ordlr._input.tables.choices import Choice
from ordlr._input.tables.containers import UNNAMED, LongFrame, unknown_column_advice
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
class Factor:
    """One factor of a term: a column or an expression, perhaps within ``C()``.

    Attributes
    ----------
    code
        The factor as it is written, which names its parameters and alone tells factors apart.
    name
        Its column. An expression's values go by its code.
    expression
        What is to be evaluated, without any ``C()``. It is None for a column.
    is_coded, contrast, levels
        Whether it is within ``C()``, and the options given there.
    """

    code: str
    name: str = field(compare=False)
    expression: Expression | None = field(default=None, compare=False)
    is_coded: bool = field(default=False, compare=False)
    contrast: Any = field(default=None, compare=False)
    levels: tuple[Label, ...] | None = field(default=None, compare=False)

    @classmethod
    def of_column(cls, name: str, is_coded: bool = False) -> Self:
        """Return the factor that stands for a column."""
        return cls(as_factor(name, is_coded), name, is_coded=is_coded)

    @classmethod
    def parse(cls, code: str, source: LongFrame, scope: patsy.EvalEnvironment) -> Self:
        """Read the code that patsy found for one factor."""
        node = ast.parse(code, mode="eval").body
        given = arguments_of("C", node)
        inner = given.get(0) or given.get("data")
        name = plain_name(inner or node) or _derived_name(inner, source) or code
        factor = cls(quote(code) if code == "Intercept" else code, name, is_coded=bool(inner))
        is_column = name in source.derived or (name in source.names and plain_name(inner or node))
        if not is_column:
            expression = Expression.of(code, inner or node, source.names, scope)
            factor = replace(factor, expression=expression)
        if contrast := given.get(1) or given.get("contrast"):
            factor = replace(
                factor, contrast=_option(Expression.of(code, contrast, (), scope), source)
            )
        if levels := given.get(2) or given.get("levels"):
            listed = _option(Expression.of(code, levels, source.names, scope), source)
            factor = replace(factor, levels=None if listed is None else stated_levels(name, listed))
        return factor

    @property
    def columns(self) -> list[str]:
        """The columns that it reads."""
        return self.expression.inputs if self.expression else [self.name]

    @property
    def has_options(self) -> bool:
        """Whether ``C()`` names a coding or the levels."""
        return self.contrast is not None or self.levels is not None

    def evaluated(self) -> Self:
        """Return the factor once its values are a column of their own."""
        return replace(self, expression=None)

    def require_data(self, source: LongFrame) -> None:
        """Refuse a factor that reads neither a column nor any other values of the rows."""
        expression = self.expression
        if expression is None or expression.inputs:
            return
        if self.code in source.names:
            raise ValueError(f"Write the column {self.code!r} as Q({self.code!r}) in the formula.")
        if not expression.reads_outside_rows(source.index):
            advice = unknown_column_advice(expression.names, source)
            raise ValueError(
                f"{self.code!r} in the formula uses no column of the data, whose columns are "
                f"{show(source.names, 30)}. "
                + (
                    advice
                    or "Write a name that has spaces, symbols or special letters as Q('name')."
                )
            )


Term: TypeAlias = tuple[Factor, ...]  # the intercept has no factors


@dataclass(frozen=True)
class Formula:
    """The terms on the `left` and the `right` of a formula. Its `text` is for messages."""

    text: str
    left: tuple[Term, ...]
    right: tuple[Term, ...]

    @classmethod
    def parse(cls, text: object, source: LongFrame, scope: patsy.EvalEnvironment) -> Self:
        """Parse a formula whose right side is about the rows of `source`."""
        if not isinstance(text, str):
            raise TypeError(f"A formula is a string like 'count ~ dose * grade'; got {text!r}.")
        try:
            parsed = patsy.ModelDesc.from_formula(text)
            sides = parsed.lhs_termlist, parsed.rhs_termlist
            codes = dict.fromkeys(f.code for side in sides for term in side for f in term.factors)
            factors = {code: Factor.parse(code, source, scope) for code in codes}
        except (patsy.PatsyError, SyntaxError) as error:
            raise ValueError(
                f"The formula {text!r} cannot be parsed. Write a column name that has "
                f"spaces or symbols as Q('name').\n{error}"
            ) from error
        left, right = (
            tuple(tuple(factors[f.code] for f in term.factors) for term in side) for side in sides
        )
        if left_side(text) == f"{UNNAMED} ~" and UNNAMED in source.names:  # patsy's "no intercept"
            left = ((Factor.of_column(UNNAMED),),)
        for factor in factors_of(right):
            factor.require_data(source)
        return cls(text, left, right)

    @classmethod
    def saturated(cls, factors: Sequence[Factor], count: str | None) -> Self:
        """Return the formula that crosses some factors, with its terms in patsy's order."""
        terms: list[Term] = [()]
        for factor in factors:
            terms += [(*term, factor) for term in terms]
        left = () if count is None else ((Factor.of_column(count),),)
        text = " * ".join(factor.code for factor in factors)
        return cls(f"~ {text}" if count is None else f"{quote(count)} ~ {text}", left, tuple(terms))

    @property
    def factors(self) -> list[Factor]:
        """The factors on the right side, in order of appearance."""
        return factors_of(self.right)

    @property
    def variables(self) -> list[str]:
        """The columns that they read."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def count(self) -> Factor | None:
        """The counts on the left side of a loglinear formula, if any."""
        if self.left and [len(term) for term in self.left] != [1]:
            raise ValueError(f"The left side must be one column of counts; got {self.text!r}.")
        return self.left[0][0] if self.left else None

    def counting(self, name: str) -> Self:
        """Return the formula with this column as its counts."""
        return replace(self, left=((Factor.of_column(name),),))

    def replacing(self, new: Iterable[Factor]) -> Self:
        """Return the formula with some factors in place of those that have the same code."""
        by_code = {factor.code: factor for factor in new}
        left, right = (
            tuple(tuple(by_code.get(factor.code, factor) for factor in term) for term in side)
            for side in (self.left, self.right)
        )
        return replace(self, left=left, right=right)

    def crosses(self, first: str, second: str) -> bool:
        """Tell whether some term is the interaction of just these two columns."""
        wanted = sorted([[first], [second]])
        return any(sorted(factor.columns for factor in term) == wanted for term in self.right)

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
        return [{name for factor in term for name in factor.columns} for term in self.right]


def factors_of(terms: Iterable[Term]) -> list[Factor]:
    """Return the distinct factors of some terms, in order of appearance."""
    return list(dict.fromkeys(factor for term in terms for factor in term))


def with_written_levels(stated: Choice, factors: Iterable[Factor]) -> Choice:
    """Add the levels written as ``C(x, levels=...)`` to those `stated` beside the formula."""
    found = dict(stated)
    for factor in factors:
        if (
            factor.levels is not None
            and found.setdefault(factor.name, factor.levels) != factor.levels
        ):
            raise ValueError(
                f"{factor.name!r} is ordered both as {show(found[factor.name])} and as "
                f"{show(factor.levels)}. State the order once; Treatment() chooses a reference "
                "level."
            )
    return found


@dataclass(frozen=True, eq=False)
class _KnownFactor:
    """Values that have been found already, in the form of a factor that patsy takes."""

    code: str
    values: Any
    origin = None

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, *_: Any) -> int:
        return 0

    def eval(self, *_: Any) -> Any:
        return self.values


def code_terms(terms: Sequence[Term], values: Mapping[Factor, Any]) -> patsy.DesignMatrix:
    """Have patsy make the columns of some terms, from the values of their factors."""
    known = {factor: _KnownFactor(factor.code, own) for factor, own in values.items()}
    right = [patsy.Term([known[factor] for factor in term]) for term in terms]
    nothing_is_missing = patsy.NAAction(NA_types=[])
    return patsy.dmatrix(
        patsy.ModelDesc([], right), {}, patsy.EvalEnvironment([]), nothing_is_missing
    )


def _derived_name(node: ast.expr | None, source: LongFrame) -> str | None:
    """Return the name under which some code has been evaluated already."""
    names = {ast.dump(ast.parse(name, mode="eval").body): name for name in source.derived}
    return names.get(ast.dump(node)) if node else None


def _option(expression: Expression, source: LongFrame) -> Any:
    """Evaluate an argument of ``C()``."""
    try:
        return expression.evaluate(source.read(expression.inputs))
    except NameError as error:
        raise ValueError(f"{expression.code!r} cannot be evaluated: {error}.") from error
