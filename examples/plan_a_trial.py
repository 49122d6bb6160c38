"""How many patients does a three-arm dose trial need?

The outcome is graded as no response, partial or complete.
"""

import numpy as np

import ordlr

hoped_for = np.array(
    [
        [0.50, 0.30, 0.20],  # placebo
        [0.40, 0.32, 0.28],  # low dose
        [0.28, 0.32, 0.40],  # high dose
    ]
)

plan = ordlr.sample_size(hoped_for, power=0.8, statistic="trend")
print(f"Group sizes {plan.nobs} give power {plan.power:.3f} (standard error {plan.se:.3f}).")
print(f"With no effect the test would reject in {plan.size:.1%} of such trials.")

# How do its rivals do?
rivals = ordlr.compare_tests(hoped_for, plan.nobs, statistics=["trend", "ranks", "chi2"])
print(rivals[["size", "power", "power_se"]].round(3))

# Suppose that the low dose does nothing.
threshold = ordlr.power(hoped_for[[0, 0, 2]], plan.nobs, statistic="trend")
print(f"Power if only the high dose works: {threshold.power:.3f}")

print(
    f"\nConclusion: enrol {plan.nobs[0]} patients an arm. A chi-squared test that ignored the\n"
    f"order would have only {rivals.loc['chi2', 'power']:.0%} power with them.\n"
    f"For so even a shift, the rank test would have {rivals.loc['ranks', 'power']:.0%}."
)
