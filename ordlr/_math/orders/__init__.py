"""The orders, by name. A new order is one file and one entry in this list."""

from ordlr._math.checks import check_choice
from ordlr._math.orders.base import Order
from ordlr._math.orders.hazard_rate import HazardRate
from ordlr._math.orders.likelihood_ratio import LikelihoodRatio
from ordlr._math.orders.stochastic import Stochastic

_ORDERS = {
    name: order
    for order in (LikelihoodRatio(), HazardRate(), Stochastic())
    for name in (order.name, *order.aliases)
}


def get_order(name: object) -> Order:
    """Return the order that an `order` argument stands for."""
    return _ORDERS[check_choice("order", name, _ORDERS)]
