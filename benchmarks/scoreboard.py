"""Score ordlr's defaults on both sides: ``python benchmarks/scoreboard.py [--quick] [study ...]``.

A test shows its size and its power, and an interval its coverage and its width, beside those of
the method that a user would otherwise pick. Designs are drawn at random, and each seed gives a
fresh set: tune on one, and report on another. MISSED marks a figure that is past its target by
more than two standard errors.
"""

import argparse

from calibration import (
    ablation,
    adaptive,
    adjusted,
    dependent_designs,
    design_fit,
    effects,
    far_tails,
    findings,
    inequalities,
    interactions,
    margins,
    order_fit,
    ratios,
    shifts,
    sverdrup,
    table_designs,
    two_sides,
)
from calibration.common import Settings

FAMILIES = table_designs.FAMILIES | dependent_designs.FAMILIES
NAMED = {
    "named_tables": table_designs.NAMED,
    "named_shapes": table_designs.NAMED_SHAPES,
    "named_dependent": dependent_designs.NAMED,
}
OTHERS = {
    **adaptive.STUDIES,
    "thresholds": ablation.run,
    "order_fit": order_fit.run,
    "design_fit": design_fit.run,
    "findings": findings.run,
    "effects": effects.run,
    "ratios": ratios.run,
    "shifts": shifts.run,
    "interactions": interactions.run,
    "margins": margins.run,
    "far_tails": far_tails.run,
    "adjusted": adjusted.run,
    "sverdrup": sverdrup.run,
    "inequalities": inequalities.run,
}
GROUPS = {
    "independent": list(table_designs.FAMILIES),
    "dependent": list(dependent_designs.FAMILIES),
    "adaptive": list(adaptive.STUDIES),
}


def read_arguments():
    studies = ", ".join([*GROUPS, *FAMILIES, *NAMED, *OTHERS])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {studies}; all by default")
    parser.add_argument("--quick", action="store_true", help="about five minutes on two cores")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--designs", type=int, help="random designs in each family")
    parser.add_argument("--scale", type=float, help="the share of the usual number of tables")
    parser.add_argument("--only", choices=["tests", "intervals"])
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="change a threshold"
    )
    return parser.parse_args()


def main():
    arguments = read_arguments()
    settings = Settings(
        seed=arguments.seed,
        n_designs=arguments.designs or (3 if arguments.quick else 15),
        scale=arguments.scale or (0.15 if arguments.quick else 1.0),
        n_jobs=arguments.jobs,
        thresholds={name: float(value) for name, value in (c.split("=") for c in arguments.set)},
        every=4 if arguments.quick else 1,
        only=arguments.only,
    )
    asked = arguments.studies or [*FAMILIES, *NAMED, *OTHERS]
    studies = [study for name in asked for study in GROUPS.get(name, [name])]
    scores = {}
    for study in studies:
        if study in FAMILIES:
            designs = two_sides.random_designs(study, FAMILIES[study], settings)
            scores[study] = two_sides.run(study, designs, settings)
        elif study in NAMED:
            scores[study] = two_sides.run(study, NAMED[study][:: settings.every], settings)
        else:
            OTHERS[study](settings)
    two_sides.print_totals(scores)


if __name__ == "__main__":
    main()
