"""What is to be fitted, with its labels, and its arrangement for the array layers.

Those layers see an increasing order in which all of a stratum's groups are linked. So a
decreasing analysis is mirrored, and groups that the shape does not link become strata.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ordlr._common.checks import group_order, is_decreasing
from ordlr._common.types import Array
from ordlr._inference.alternatives import make_alternative
from ordlr._inference.alternatives.base import Alternative
from ordlr._inference.fitted_table import FittedTable, OrderedFit
from ordlr._inference.sampling.base import Sampling
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._input.formulas.model_matrix import (
    MatrixColumns,
    ModelMatrix,
    deferred_columns,
    saturated_formula,
    smaller_formulas,
)
from ordlr._input.tables.table import Table
from ordlr._math.fits import Fit
from ordlr._math.orders import get_order
from ordlr._math.orders.base import Order
from ordlr._math.orders.graphs import Graph
from ordlr._math.orders.shapes import Shape
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.solvers.loglinear import association_columns
from ordlr._math.tables import occupied


@dataclass(frozen=True, eq=False)
class Specification:
    """A table, model matrix, order, direction and shape.

    `shape` is as the user stated it, for an increasing order. `places` is (S, I, J), and
    holds each cell's position in the flattened counts of `alternative`.
    """

    table: Table
    model_matrix: ModelMatrix
    direction: str
    shape: Shape
    alternative: Alternative
    places: Array

    @classmethod
    def make(
        cls,
        table: Table,
        model_matrix: ModelMatrix,
        order: str,
        direction: str,
        shape: Shape | None = None,
    ) -> Self:
        """Check that the order and shape can be served within the model."""
        chosen, turn = get_order(order), group_order(direction)
        shape = shape or Shape.read("monotone", None, table.group.levels)
        turned = shape.mirrored() if is_decreasing(direction) else shape
        n_strata, n_groups, n_responses = table.counts.shape
        sets = shape.linked(occupied(table.counts, 2 if model_matrix.saturated else (0, 2)))
        n_sets = int(sets.max()) + 1
        rows = (np.arange(n_strata)[:, None] * n_sets + sets) * n_groups + np.arange(n_groups)[turn]
        places = rows[:, :, None] * n_responses + np.arange(n_responses)
        counts = _arrange(places, (n_strata * n_sets, n_groups, n_responses), table.counts)
        association = None
        if not model_matrix.saturated:
            assert model_matrix.columns is not None
            _check_smaller_formula(table, model_matrix, chosen, n_sets)
            association = association_columns(
                model_matrix.columns.matrix.reshape(*counts.shape, -1)
            )
            association = association[:, turn]
        spec = cls(
            table,
            model_matrix,
            direction,
            shape,
            make_alternative(chosen, turned, counts, association),
            places,
        )
        spec._check_association()
        return spec

    def _check_association(self) -> None:
        table = self.table
        formula = self.model_matrix.formula
        if not self.alternative.dimension and self.model_matrix.saturated:
            raise ValueError(
                f"shape links no two groups of {table.group.name!r} that have observations and "
                "differing responses, so there is nothing to compare. Check the shape's levels."
            )
        if not self.alternative.dimension:
            raise ValueError(
                f"The formula {formula!r} has no association among the levels that "
                f"have observations. {smaller_formulas(table, formula)}"
            )
        if not self.alternative.has_interior():
            raise ValueError(
                f"In the formula {formula!r} one term raises some local odds ratios and "
                "lowers others, so the order forces it to zero. Scores must rise, or fall, "
                f"with the levels, and follow any shape. {smaller_formulas(table, formula)}"
            )

    @property
    def order(self) -> Order:
        """The order."""
        return self.alternative.order

    @property
    def decreasing(self) -> bool:
        """Whether higher groups have smaller responses."""
        return is_decreasing(self.direction)

    @property
    def sampling(self) -> Sampling:
        """How the subjects were drawn, for the table in the user's order."""
        return self.table.sampling.dependent if self.table.sampling else INDEPENDENT

    @property
    def arrange(self) -> Callable[[Array], Array]:
        """The function that takes (..., S, I, J) values to the array layers."""
        return partial(_arrange, self.places, self.alternative.counts.shape)

    def restore(self, values: Array) -> Array:
        """Take values back from the array layers."""
        restored: Array = values.ravel()[self.places]
        return restored

    def turn(self, graph: Graph) -> Graph:
        """Take a graph from the array layers to the user's statement of it."""
        return graph.mirrored() if self.decreasing else graph

    @cached_property
    def columns(self) -> MatrixColumns:
        """The model matrix, with its names."""
        return self.model_matrix.columns or deferred_columns(self.model_matrix, self.table)

    def fitted_table(self, solve: Solver = solve_stack, known: Fit | None = None) -> FittedTable:
        """Return the table for its tests. A fit that is `known` is in the user's order."""
        if known is not None:
            known = Fit(self.arrange(known.fitted), known.converged)
        ordered = OrderedFit(self.alternative, solve, known)
        return FittedTable(self.alternative, ordered, **self._context())

    def _context(self) -> dict[str, Any]:
        words = (
            ""
            if self.shape.is_chain
            else self.shape.words(self.table.group.labels, self.decreasing)
        )
        return {
            "sampling": self.sampling.rearranged(self.arrange),
            "direction": self.direction,
            "shape_words": words,
        }


def _arrange(places: Array, shape: tuple[int, ...], values: Array) -> Array:
    arranged = np.zeros((*values.shape[:-3], int(np.prod(shape))))
    arranged[..., places] = values
    return arranged.reshape(*values.shape[:-3], *shape)


def _check_smaller_formula(
    table: Table, model_matrix: ModelMatrix, order: Order, n_sets: int
) -> None:
    saturated = (
        f"the saturated formula {saturated_formula(table, model_matrix.formula)!r}; got "
        f"{model_matrix.formula!r}"
    )
    if not order.loglinear:
        raise ValueError(
            f"order={order.name!r} needs {saturated}. A smaller formula takes "
            "order='likelihood_ratio' only."
        )
    if n_sets > 1:
        raise ValueError(f"A shape that leaves some groups unlinked needs {saturated}.")
