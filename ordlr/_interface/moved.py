"""The module paths that earlier releases wrote into pickles.

Pickle stores a function or class by its path: ``SelectKBest(order_score)`` holds one, and
so does a saved ``summary2()``. Each old path stays importable, with just those names.
"""

import inspect
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from ordlr._interface.display.parameter_summary import ParameterSummary

_RELEASED_PATHS = {
    "_inference.arrays": "fit_order order_test",
    "_inference.planning": "contrast_power power sample_size",
    "_interface.classifier": "OrderedLoglinearClassifier",
    "_interface.compare": "compare_tests",
    "_interface.contrast_results": "ContrastResults",
    "_interface.delta": "delta_contrasts",
    "_interface.model": "OrderedLoglinear",
    "_interface.plots": "plot_comparison",
    "_interface.rendering": "ParameterSummary",
    "_interface.results": "OrderedLoglinearResults",
    "_interface.screening": "order_score",
    "_math.chibar": "ChiBarSquared",
    "_math.cautions": "ApproximationWarning InputWarning",
    "_math.laws.chibar": "ChiBarSquared",
    "_interface.report.contrast_results": "ContrastResults",
}


def keep_released_paths(package: Mapping[str, Any]) -> None:
    """Register the old paths, and have public functions pickle as ``ordlr.name``."""
    objects = {**package, "ParameterSummary": ParameterSummary}
    for path, names in _RELEASED_PATHS.items():
        module = sys.modules.setdefault(f"ordlr.{path}", ModuleType(f"ordlr.{path}"))
        for name in names.split():
            setattr(module, name, objects[name])
    for name in package["__all__"]:
        if inspect.isfunction(package[name]):
            package[name].__module__ = "ordlr"
