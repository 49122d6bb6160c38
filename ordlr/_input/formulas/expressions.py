"""One piece of Python in a formula, such as ``I(pain > 2)``: what it reads, and its values.

Names are found as patsy finds them: among the columns, then in the caller's scope, and then among
patsy's own. The exception is a name that is called, which only a function can answer. So a column
or a constant named ``C`` hides nothing.

A comparison with NaN is False, so the values of ``I(pain > 2)`` do not show where the pain is
missing. `Expression.gaps` finds that from what the expression reads.
"""

import ast
import builtins
import contextlib
import copy
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ordlr._common.types import Array
from ordlr._input.tables.foreign import to_pandas
from ordlr._input.tables.levels import is_blank, missing_values

Columns = Mapping[str, pd.Series]

_BUILT_IN = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_BUILT_IN |= {"np": np, "pd": pd}
_NEVER_HIDDEN = ("C", "I")  # by a function of the caller's, either
# The functions that ask whether a value is missing, and those that can answer in spite of it.
_ASKING = {"isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite"}
_FILLING = {
    *("fillna", "combine_first", "ffill", "bfill", "interpolate", "replace", "nan_to_num"),
    *("fmax", "fmin", "nansum", "nanmean", "nanmedian", "nanmax", "nanmin"),
}
# Functions whose arguments, from this position on, are lists that have nothing to do with rows.
_TAKING_LISTS = {"cut": 1, "qcut": 1, "digitize": 1, "Categorical": 1, "isin": 0, "map": 0}
_PILED_ROWS = 500  # enough to move the median of a table's cells


@dataclass(frozen=True, eq=False)
class Expression:
    """Parsed code, with what its names meant when the caller wrote it.

    In `tree`, a name that is called ends in ``()``, and ``Q('my name')`` is one name. `columns`
    gives the column behind each such name, and `outside` holds the caller's own objects.
    """

    code: str
    tree: ast.expr
    columns: dict[str, str]
    outside: dict[str, Any]

    @classmethod
    def of(
        cls, code: str, node: ast.expr, columns: Collection[Any], scope: patsy.EvalEnvironment
    ) -> Self:
        """Look up the names in some parsed code."""
        tree = _MarkedNames().visit(copy.deepcopy(node))
        namespace = scope.namespace
        read = {}
        outside = {}
        for marked in _free_names(tree):
            name = _unmarked(marked)
            if name in columns and not marked.endswith("()"):
                read[marked] = name
            elif name in namespace:
                outside[name] = namespace[name]
        return cls(code, tree, read, outside)

    @property
    def inputs(self) -> list[str]:
        """The columns that it reads."""
        return list(dict.fromkeys(self.columns.values()))

    @property
    def names(self) -> list[str]:
        """The names in it that could have been meant as columns."""
        return [_unmarked(name) for name in _free_names(self.tree) if not name.endswith("()")]

    @property
    def core(self) -> ast.expr:
        """Its tree, without any ``I()`` around the whole."""
        return arguments_of("I()", self.tree).get(0, self.tree)

    @property
    def is_stateful(self) -> bool:
        """Whether it calls a transform of patsy's that learns from the data, such as `center`."""
        return any(map(_learns_from_data, self._functions().values()))

    @property
    def compares(self) -> bool:
        """Whether it holds a comparison, whose meaning depends on the units."""
        return any(isinstance(node, ast.Compare) for node in ast.walk(self.tree))

    @property
    def ranks_text(self) -> bool:
        """Whether it asks if something is above or below a text, as ``grade > "none"`` does."""
        nodes = list(ast.walk(self.tree))
        constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
        has_text = any(isinstance(value, str) for value in [*constants, *self.outside.values()])
        return has_text and any(isinstance(n, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for n in nodes)

    def is_spoilt(self, columns: Columns) -> bool:
        """Tell whether some call in it gives nothing but NaN, as `np.median` does for one NaN."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call):
                with contextlib.suppress(Exception):  # evaluating the whole will say what is wrong
                    if np.all(pd.isna(self._run(node, columns, self._functions()))):
                        return True
        return False

    def evaluate(self, columns: Columns) -> Any:
        """Return its value, given the columns that it reads."""
        return self._run(self.tree, columns, self._functions())

    def _functions(self) -> dict[str, Any]:
        functions = {}
        for marked in _free_names(self.tree):
            name = marked.removesuffix("()")
            if name != marked:
                own = None if name in _NEVER_HIDDEN else self.outside.get(name)
                functions[marked] = own if callable(own) else _built_in_function(name)
        return functions

    def _run(self, node: ast.expr, columns: Columns, functions: Mapping[str, Any]) -> Any:
        names = {**_BUILT_IN, **self.outside, **functions}
        names |= {_quoted(name): value for name, value in self.outside.items()}
        names |= {marked: columns[name] for marked, name in self.columns.items() if name in columns}
        with np.errstate(all="ignore"):
            return eval(compile(ast.Expression(node), "<formula>", "eval"), names)

    def is_row_wise(self, columns: Columns) -> bool:
        """Tell whether a row's value depends on that row alone, unlike a rank or a median split.

        The rows are reordered with copies of the last, and then cut down to each column's least
        and greatest value, none of which may change a value. Transforms that learn from the
        data, such as `center`, are left out of this.
        """
        functions = {
            name: _first_argument if _learns_from_data(function) else function
            for name, function in self._functions().items()
        }
        rows = np.arange(len(columns[self.inputs[0]]))
        before = np.asarray(self._run(self.tree, columns, functions))
        if before.shape[:1] != rows.shape:
            return False
        piled = np.append(np.roll(rows, 1), np.repeat(rows[-1:], min(rows.size + 1, _PILED_ROWS)))
        orders = [pd.factorize(columns[name], sort=True)[0].argsort() for name in self.inputs]
        extremes = [order[[end, end]] for order in orders for end in (0, -1)]
        for places in [piled, *extremes]:
            moved = {n: columns[n].iloc[places].reset_index(drop=True) for n in self.inputs}
            try:
                after = np.asarray(self._run(self.tree, moved, functions))
            except ValueError:  # as when quantiles coincide
                return False
            if not _are_alike(before[places], after):
                return False
        return True

    def reads_outside_rows(self, index: pd.Index) -> bool:
        """Tell whether it reads anything from outside the frame that has a value for each row."""
        return any(True for _ in self.outside_rows(index))

    def outside_rows(self, index: pd.Index) -> Iterator[tuple[ast.expr, Any]]:
        """Yield what it reads from outside the frame that has a value for each row."""
        operands = [
            operand
            for node in ast.walk(self.tree)
            if isinstance(node, ast.BinOp)
            for operand in (node.left, node.right)
        ]
        for node in self._references(self.tree):
            try:
                values = to_pandas(self._run(node, {}, {}))
            except (AttributeError, LookupError, TypeError):
                continue  # evaluating the whole expression will say so
            is_chosen_columns = isinstance(values, pd.DataFrame) and isinstance(node, ast.Subscript)
            if isinstance(values, pd.Series) or is_chosen_columns:
                if len(values) == len(index) or node in operands:
                    yield node, values
            elif isinstance(values, np.ndarray | list | pd.api.extensions.ExtensionArray):
                is_a_column = np.ndim(values) == 1 and len(values) == len(index)
                if is_a_column and not _is_an_option(node, self.tree):
                    yield node, values

    def _references(self, node: ast.AST) -> Iterator[ast.expr]:
        """Yield the longest paths to an object of the caller's, such as ``baseline.pre``."""
        root: ast.AST = node
        while isinstance(root, ast.Attribute | ast.Subscript):
            root = root.value
        is_path = isinstance(root, ast.Name) and all(
            _unmarked(name) in self.outside and name not in self.columns and "()" not in name
            for name in _free_names(node)
        )
        if is_path:
            assert isinstance(node, ast.expr)
            yield node
        elif not isinstance(node, _SCOPES):
            for child in _data_in(node):
                yield from self._references(child)

    def gaps(self, columns: Columns, index: pd.Index, blanks: Collection[str]) -> dict[str, Array]:
        """Mark the rows in which it reads a missing value, by the name of what it reads.

        A column that it asks about, as in ``x.isna()``, has no gaps, and ``x.fillna(z)`` has
        only those that are left. Blank text is no gap in the columns listed in `blanks`, nor
        if the expression looks for it.
        """
        looks_for_blanks = any(
            isinstance(node, ast.Constant) and is_blank(node.value) for node in ast.walk(self.tree)
        )
        missing = {
            marked: missing_values(columns[name], looks_for_blanks or name in blanks)
            for marked, name in self.columns.items()
        }
        for node, values in self.outside_rows(index):
            missing[ast.unparse(node)] = _missing_in(values, index)
        for call in ast.walk(self.tree):
            if _called_name(call) in _ASKING:
                for part in ast.walk(call):
                    missing.pop(ast.unparse(part), None)

        def search(node: ast.AST) -> Iterator[tuple[str, Array]]:
            if (name := ast.unparse(node)) in missing:
                yield self.columns.get(name, name), missing[name]
                return
            found = [gap for child in _data_in(node) for gap in search(child)]
            if isinstance(node, ast.Call) and _fills_gaps(node) and found:
                is_left = _missing_in(self._run(node, columns, self._functions()), index)
                found = [(name, gap & is_left) for name, gap in found]
            yield from found

        missing = {name: gap for name, gap in missing.items() if gap.any()}
        gaps: dict[str, Array] = {}
        for name, gap in search(self.tree) if missing else ():
            gaps[name] = gaps.get(name, False) | gap
        return gaps


def aligned(values: Any, index: pd.Index) -> Any:
    """Match labelled values to the rows by their labels, as `DataFrame.assign` does."""
    if not isinstance(values, pd.Series | pd.DataFrame) or values.index.equals(index):
        return values
    if not values.index.is_unique or not index.isin(values.index).any():
        raise ValueError(
            "its values cannot be matched to the rows by their index. If they are in the order of "
            "the rows, add .to_numpy()"
        )
    return values.reindex(index)


def plain_name(node: ast.AST) -> str | None:
    """Return the name that `x` or `Q('x')` stands for."""
    if isinstance(node, ast.Name):
        return node.id
    arguments = arguments_of("Q", node)
    if arguments and isinstance(name := arguments.get(0), ast.Constant):
        return str(name.value)
    return None


def arguments_of(function: str, node: ast.AST) -> dict[int | str | None, ast.expr]:
    """Return the arguments by position or keyword, if this is a call of the function."""
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        return {}
    if node.func.id != function:
        return {}
    return {**dict(enumerate(node.args)), **{given.arg: given.value for given in node.keywords}}


_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class _MarkedNames(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (name := plain_name(node)) is not None:
            return ast.copy_location(ast.Name(_quoted(name), ast.Load()), node)
        self.generic_visit(node)
        if isinstance(node.func, ast.Name):
            node.func.id += "()"
        return node


def _quoted(name: str) -> str:
    return f"`{name}`"


def _unmarked(name: str) -> str:
    return name[1:-1] if name.startswith("`") and name.endswith("`") else name.removesuffix("()")


def _free_names(node: ast.AST) -> list[str]:
    """Return the names that code uses and does not bind itself, in order of appearance."""
    if isinstance(node, ast.Name):
        return [node.id]
    names = [name for child in ast.iter_child_nodes(node) for name in _free_names(child)]
    if isinstance(node, ast.Lambda):
        names = [name for name in names if name not in [own.arg for own in node.args.args]]
    for loop in getattr(node, "generators", ()):
        bound = set(_free_names(loop.target)) - set(_free_names(loop.iter))
        names = [name for name in names if name not in bound]
    return list(dict.fromkeys(names))


def _data_in(node: ast.AST) -> list[ast.AST]:
    """Return the parts of some code, with the object of a method in place of the method."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        return [node.func.value, *node.args, *node.keywords]
    return list(ast.iter_child_nodes(node))


def _called_name(node: ast.AST) -> str | None:
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "attr", None) or getattr(node.func, "id", "").removesuffix("()")


def _fills_gaps(call: ast.Call) -> bool:
    """Tell whether a call says what a missing value is to give."""
    name = _called_name(call)
    if name in ("map", "isin"):
        listed = [part for argument in call.args for part in ast.walk(argument)]
        return any(ast.unparse(part) in ("np.nan", "pd.NA", "None") for part in listed)
    return name in _FILLING or any(given.arg in ("fill_value", "na") for given in call.keywords)


def _is_an_option(node: ast.expr, tree: ast.expr) -> bool:
    """Tell whether a list is given to a function such as `pd.cut`, and so holds no rows."""
    for call in ast.walk(tree):
        if isinstance(call, ast.Call) and (name := _called_name(call)) in _TAKING_LISTS:
            arguments = [*call.args, *(given.value for given in call.keywords)]
            if node in arguments[_TAKING_LISTS[name] :]:
                return True
    return False


def _built_in_function(name: str) -> Any:
    function = _BUILT_IN.get(name) or getattr(builtins, name, None)
    if function is None:
        raise NameError(f"there is no function named {name!r}")
    return function


def _learns_from_data(function: Callable[..., Any]) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


def _are_alike(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind in "iuf" and second.dtype.kind in "iuf":
        return bool(np.allclose(first, second, atol=0, equal_nan=True))
    return bool(pd.DataFrame(first, dtype=object).equals(pd.DataFrame(second, dtype=object)))


def _first_argument(values: Any, *_: Any, **__: Any) -> Any:
    return values


def _missing_in(values: Any, index: pd.Index) -> Array:
    """Mark the rows that lack any of some values, which may be a frame or have no labels."""
    is_labelled = isinstance(values, pd.Series | pd.DataFrame)
    if is_labelled and values.index.is_unique and index.isin(values.index).any():
        values = aligned(values, index)
    if np.shape(values)[:1] != index.shape:
        return np.zeros(len(index), dtype=bool)
    return np.asarray(np.any([missing_values(own) for _, own in pd.DataFrame(values).items()], 0))
