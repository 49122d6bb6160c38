"""A labelled table, design, order and direction, turned for the array layers.

A decreasing analysis is an increasing one with the groups reversed.
"""

from dataclasses import dataclass
from typing import Self

from ordlr._inference.alternative import Alternative, Saturated
from ordlr._inference.restricted import Restricted
from ordlr._input.design import Design, saturated_formula, smaller_formulas
from ordlr._input.table import Table
from ordlr._math.checks import group_order, is_decreasing
from ordlr._math.orders import get_order
from ordlr._math.orders.base import Order
from ordlr._math.types import Array


@dataclass(frozen=True, eq=False)
class Specification:
    """What is to be fitted. `alternative` holds the table in increasing direction."""

    table: Table
    design: Design
    direction: str
    alternative: Alternative

    @classmethod
    def make(cls, table: Table, design: Design, order: str, direction: str) -> Self:
        """Check that the order can be served within the design."""
        chosen, turn = get_order(order), group_order(direction)
        counts = table.counts[:, turn].copy()
        if design.saturated:
            return cls(table, design, direction, Saturated(chosen, counts))
        if not chosen.loglinear:
            raise ValueError(
                f"order={order!r} needs the saturated formula {saturated_formula(table)!r}; got "
                f"{design.formula!r}. A smaller formula takes order='likelihood_ratio' only."
            )
        alternative = Restricted(chosen, counts, design.matrix.reshape(*counts.shape, -1)[:, turn])
        if alternative.dimension == 0:
            raise ValueError(
                f"The formula {design.formula!r} has no association among the levels that "
                f"have observations. {smaller_formulas(table)}"
            )
        if not alternative.has_interior():
            raise ValueError(
                f"In the formula {design.formula!r} one term raises some local odds ratios and "
                "lowers others, so the order forces it to zero. Scores must rise, or fall, "
                f"with the levels. {smaller_formulas(table)}"
            )
        return cls(table, design, direction, alternative)

    @property
    def order(self) -> Order:
        """The order."""
        return self.alternative.order

    @property
    def decreasing(self) -> bool:
        """Whether later groups have smaller responses."""
        return is_decreasing(self.direction)

    def turn(self, values: Array) -> Array:
        """Take (S, I, J) values from the increasing direction to the user's, or back."""
        return values[:, group_order(self.direction)]
