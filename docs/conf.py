"""Sphinx settings: ``sphinx-build -W docs docs/_build``."""

import sys
from pathlib import Path

import ordlr
from ordlr._interface.records.chi_bar_squared import NullDistribution
from ordlr._interface.records.contrast_results import MostSignificant
from ordlr._interface.records.hypothesis_test import HypothesisTest
from ordlr._interface.records.inequality_results import InequalityResults
from ordlr._interface.records.power_result import PowerResult
from ordlr._interface.records.step_down_results import StepDownResults
from ordlr._interface.records.study_report import StudyReport

sys.path.insert(0, str(Path(__file__).parent))

project = "ordlr"
release = ordlr.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "pictures"]
exclude_patterns = ["_build", "readme"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
myst_heading_anchors = 2
add_module_names = False
html_theme = "furo"
html_title = f"ordlr {release}"

# These are returned and never imported, so they get a public path for their pages alone.
RECORDS = [
    HypothesisTest,
    InequalityResults,
    MostSignificant,
    NullDistribution,
    PowerResult,
    StepDownResults,
    StudyReport,
]
for record in RECORDS:
    setattr(ordlr, record.__name__, record)
MADE_BY_ORDLR = [
    *RECORDS,
    ordlr.ContrastResults,
    ordlr.OrderedLoglinear,
    ordlr.OrderedLoglinearResults,
]


def hide_internal_constructor(app, what, name, documented, options, signature, returned):
    """Show no arguments for a class that users do not call."""
    return ("", None) if any(documented is cls for cls in MADE_BY_ORDLR) else None


def setup(app):
    """Register that with Sphinx."""
    app.connect("autodoc-process-signature", hide_internal_constructor)
