"""Measure error rates by simulation: ``python benchmarks/calibrate.py [study ...]``.

Each study prints a Markdown table, with MISSED beside any figure that is past its target by
more than two standard errors. ``--scale 0.1`` runs a tenth of the tables.
"""

import argparse
import importlib

STUDIES = (
    "trend",
    "order_fit",
    "effects",
    "findings",
    "sverdrup",
    "designs",
    "shapes",
    "inequalities",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--scale", type=float, default=1.0)
    arguments = parser.parse_args()
    for name in arguments.studies or STUDIES:
        importlib.import_module(f"calibration.{name}").run(arguments.scale)
