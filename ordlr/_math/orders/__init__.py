"""The orders, by name. A new order is one new file in this folder, found on import."""

import importlib
import inspect
import pkgutil

from ordlr._common.checks import check_choice
from ordlr._math.orders.base import Order


def _find_orders() -> dict[str, Order]:
    found: dict[str, Order] = {}
    for entry in pkgutil.iter_modules(__path__, f"{__name__}."):
        for cls in vars(importlib.import_module(entry.name)).values():
            if inspect.isclass(cls) and issubclass(cls, Order) and not inspect.isabstract(cls):
                found |= dict.fromkeys((cls.name, *cls.aliases), cls())
    return found


_ORDERS = _find_orders()


def get_order(name: object) -> Order:
    """Return the order that an `order` argument stands for."""
    return _ORDERS[check_choice("order", name, _ORDERS)]
