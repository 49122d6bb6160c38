"""Ordered comparisons in contingency tables.

Fit a table under a stochastic order, test it with the chi-bar-squared law, and find
where the groups differ with simultaneous contrasts.
"""

from ordlr import datasets
from ordlr._inference.arrays import fit_order, order_test
from ordlr._inference.planning import contrast_power, power, sample_size
from ordlr._interface.classifier import OrderedLoglinearClassifier
from ordlr._interface.compare import compare_tests
from ordlr._interface.contrast_results import ContrastResults
from ordlr._interface.delta import delta_contrasts
from ordlr._interface.model import OrderedLoglinear
from ordlr._interface.plots import plot_comparison
from ordlr._interface.results import OrderedLoglinearResults
from ordlr._interface.saving import _restore as _restore  # saved files name it here
from ordlr._interface.screening import order_score
from ordlr._math.chibar import ChiBarSquared
from ordlr._math.divergence import PhiDivergence

__version__ = "0.1.0"

__all__ = [
    "ChiBarSquared",
    "ContrastResults",
    "OrderedLoglinear",
    "OrderedLoglinearClassifier",
    "OrderedLoglinearResults",
    "PhiDivergence",
    "compare_tests",
    "contrast_power",
    "datasets",
    "delta_contrasts",
    "fit_order",
    "order_score",
    "order_test",
    "plot_comparison",
    "power",
    "sample_size",
]
