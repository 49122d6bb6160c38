"""The size and power studies of Martín, Mata and Pardo's three papers.

Pass --quick for one scenario of each, with fewer simulated tables.
"""

import sys

import numpy as np

import ordlr

QUICK = "--quick" in sys.argv
COLUMNS = ["size", "size_se", "dale", "power", "efficiency_g2", "efficiency_x2", "size_undefined"]


def drifting(n_groups, delta=0.5):
    """Return the papers' alternative, whose rows move away from uniform."""
    i, j = np.ogrid[1 : n_groups + 1, 0:3]
    return (1 + i * j * delta) / (3 * (1 + i * delta))


def binary(*rates):
    """Return rows of (no event, event)."""
    return [[1 - rate, rate] for rate in rates]


UNIFORM = [1 / 3] * 3
STUDIES = [  # title, alternative, null, further statistics, group sizes
    ("Four groups", drifting(4), UNIFORM, [], np.outer([1, 2, 3, 4], [4, 6, 8, 10])),
    ("Two groups", drifting(2), UNIFORM, ["ranks"], [[20, 4], [20, 10], [20, 20], [4, 20]]),
    (
        "Common event",
        binary(0.35, 0.45, 0.475, 0.485),
        [0.65, 0.35],
        list("WHD"),
        np.outer([10, 15, 25], [4, 3, 2, 1]),
    ),
    (
        "Rare event",
        binary(0.05, 0.1, 0.125, 0.135),
        [0.95, 0.05],
        list("WHD"),
        np.outer([10, 15, 25], [4, 3, 2, 1]),
    ),
]

sizes = {}
for title, alternative, null, further, scenarios in STUDIES:
    for nobs in scenarios[:1] if QUICK else scenarios:
        found = ordlr.compare_tests(
            alternative,
            nobs,
            statistics=["T", "S", *further, "chi2"],
            null_probabilities=null,
            n_resamples=2_000 if QUICK else 50_000,
        )
        print(f"\n{title}, sizes {list(map(int, nobs))}")
        print(found[COLUMNS].round(4).to_string())
        sizes.setdefault(title, []).append(found.loc[["T(0)", "T(2/3)"], "size"])

print("\nConclusion: the default, T at lambda 2/3, curbs G-squared's excess in small trials,")
print("but not with rare events. The largest true sizes, at a nominal 5%:")
for title, rows in sizes.items():
    g_squared, default = np.max(rows, axis=0)
    print(f"  {title}: G-squared {g_squared:.1%}, default {default:.1%}")
