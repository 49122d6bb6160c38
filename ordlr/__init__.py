"""Ordered comparisons in contingency tables.

Fit a table under a stochastic order, test it with the chi-bar-squared distribution, and
find where the groups differ with simultaneous contrasts.
"""

from ordlr import datasets
from ordlr._common.cautions import ApproximationWarning, InputWarning
from ordlr._common.version import __version__ as __version__
from ordlr._interface.arrays import fit_order, order_test
from ordlr._interface.learn.classifier import OrderedLoglinearClassifier
from ordlr._interface.learn.feature_score import order_score
from ordlr._interface.learn.joint_classifier import MonotoneOrdinalClassifier
from ordlr._interface.model.compare_orders import compare_orders
from ordlr._interface.model.inequalities import fit_inequalities
from ordlr._interface.model.ordered_loglinear import OrderedLoglinear
from ordlr._interface.model.parameter_contrasts import delta_contrasts
from ordlr._interface.model.results import OrderedLoglinearResults
from ordlr._interface.planning import compare_tests, contrast_power, power, sample_size, shifted
from ordlr._interface.plots.divergences import plot_comparison
from ordlr._interface.plots.forest import plot_forest
from ordlr._interface.records.chi_bar_squared import ChiBarSquared
from ordlr._interface.records.contrast_results import ContrastResults
from ordlr._interface.saving import _restore as _restore  # saved files name it here
from ordlr._interface.saving import keep_released_paths as _keep_released_paths
from ordlr._interface.subgroup_table import subgroup_table
from ordlr._interface.trend import trend
from ordlr._interface.trend_table import trend_table
from ordlr._math.divergence import PhiDivergence

__all__ = [
    "ApproximationWarning",
    "ChiBarSquared",
    "ContrastResults",
    "InputWarning",
    "MonotoneOrdinalClassifier",
    "OrderedLoglinear",
    "OrderedLoglinearClassifier",
    "OrderedLoglinearResults",
    "PhiDivergence",
    "compare_orders",
    "compare_tests",
    "contrast_power",
    "datasets",
    "delta_contrasts",
    "fit_inequalities",
    "fit_order",
    "order_score",
    "order_test",
    "plot_comparison",
    "plot_forest",
    "power",
    "sample_size",
    "shifted",
    "subgroup_table",
    "trend",
    "trend_table",
]

_keep_released_paths(globals())
