"""What is to be fitted, with its labels, and its arrangement for the array layers.

Those layers see an increasing order in which all of a stratum's groups are linked. So a
decreasing analysis is mirrored, and groups that the shape does not link become strata.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ordlr._common.checks import group_order, is_decreasing
from ordlr._common.types import Array
from ordlr._inference.alternatives import make_alternative
from ordlr._inference.alternatives.base import Alternative
from ordlr._inference.fitted_table import FittedTable, OrderedFit
from ordlr._inference.sampling.base import Sampling
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._input.formulas.model_matrix import MatrixColumns, ModelMatrix, deferred_columns
from ordlr._input.formulas.writing import saturated_text, smaller_formulas
from ordlr._input.tables.table import NothingToCompareError, Table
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

    These fields are all that a model is, and saving writes each of them. `shape` is as the user
    stated it, for an increasing order.
    """

    table: Table
    model_matrix: ModelMatrix
    order_name: str
    direction: str
    shape: Shape

    def validated(self) -> Self:
        """Refuse an order or a shape that cannot be served within the model."""
        get_order(self.order_name)
        is_decreasing(self.direction)
        if not self.model_matrix.saturated:
            _check_smaller_formula(self.table, self.model_matrix, self.order, self._n_sets)
        self._check_association()
        return self

    @cached_property
    def _linked_sets(self) -> Array:
        """A number for each group, shared by the groups that the shape links."""
        summed_over = 2 if self.model_matrix.saturated else (0, 2)
        return self.shape.linked(occupied(self.table.counts, summed_over))

    @property
    def _n_sets(self) -> int:
        return int(self._linked_sets.max()) + 1

    @cached_property
    def places(self) -> Array:
        """The (S, I, J) position of each cell in the flattened counts of `alternative`."""
        n_strata, n_groups, n_responses = self.table.counts.shape
        strata = np.arange(n_strata)[:, None] * self._n_sets + self._linked_sets
        rows = strata * n_groups + np.arange(n_groups)[group_order(self.direction)]
        return np.asarray(rows[:, :, None] * n_responses + np.arange(n_responses))

    @cached_property
    def alternative(self) -> Alternative:
        """The order and shape, set up for the arranged counts."""
        counts = self.arrange(self.table.counts)
        association = None
        if not self.model_matrix.saturated:
            association = association_columns(self.columns.matrix.reshape(*counts.shape, -1))
            association = association[:, group_order(self.direction)]
        shape = self.shape.mirrored() if self.decreasing else self.shape
        return make_alternative(self.order, shape, counts, association)

    def _check_association(self) -> None:
        table = self.table
        formula = self.model_matrix.formula
        if table.has_no_events and self.model_matrix.saturated:
            return
        if not self.alternative.dimension and self.model_matrix.saturated:
            raise NothingToCompareError(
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
        return get_order(self.order_name)

    @property
    def decreasing(self) -> bool:
        """Whether higher groups have smaller responses."""
        return is_decreasing(self.direction)

    @property
    def sampling(self) -> Sampling:
        """How the subjects were drawn, for the table in the user's order."""
        return self.table.sampling.dependent if self.table.sampling else INDEPENDENT

    def arrange(self, values: Array) -> Array:
        """Take (..., S, I, J) values to the array layers."""
        *leading, n_strata, n_groups, n_responses = values.shape
        shape = n_strata * self._n_sets, n_groups, n_responses
        arranged = np.zeros((*leading, math.prod(shape)))
        arranged[..., self.places] = values
        return arranged.reshape(*leading, *shape)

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
        words = ""
        if not self.shape.is_chain:
            words = self.shape.words(self.table.group.labels, self.decreasing)
        sampling = self.sampling.rearranged(self.arrange)
        return FittedTable(self.alternative, ordered, sampling, self.direction, words)


def _check_smaller_formula(
    table: Table, model_matrix: ModelMatrix, order: Order, n_sets: int
) -> None:
    saturated = (
        f"the saturated formula {saturated_text(table, model_matrix.formula)!r}; got "
        f"{model_matrix.formula!r}"
    )
    if not order.loglinear:
        raise ValueError(
            f"order={order.name!r} needs {saturated}. An unsaturated model takes "
            "order='likelihood_ratio' only."
        )
    if n_sets > 1:
        raise ValueError(f"A shape that leaves some groups unlinked needs {saturated}.")
