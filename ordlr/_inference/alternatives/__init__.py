"""The ordered alternative of one table: how to fit it, and its laws under independence.

Throughout this layer, counts are (strata, groups, responses) and the order is increasing:
a decreasing analysis arrives mirrored, and groups that are not linked arrive as strata.
"""

from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Alternative, OneGraph
from ordlr._inference.alternatives.restricted import Restricted
from ordlr._inference.alternatives.saturated import Saturated
from ordlr._inference.alternatives.searched import Searched
from ordlr._math.orders.base import Order
from ordlr._math.orders.shapes import Shape
from ordlr._math.tables import occupied


def make_alternative(
    order: Order, shape: Shape, counts: Array, association: Array | None = None
) -> Alternative:
    """Set up an order and shape, in a smaller model if `association` holds its columns."""
    candidates: list[OneGraph] = [
        Saturated(order, graph, counts)
        if association is None
        else Restricted(order, graph, counts, association)
        for graph in shape.graphs
    ]
    if not shape.is_searched:
        return candidates[0]
    # An empty group is no candidate for the peak, nor one that the model cannot peak at.
    live = occupied(counts, (0, 2))
    pairs = zip(candidates, shape.peaks, strict=True)
    possible = [candidate for candidate, peak in pairs if live[peak] and candidate.has_interior()]
    return Searched(possible or candidates[:1])
