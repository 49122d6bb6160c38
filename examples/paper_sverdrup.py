"""Sverdrup (1984): multiple comparison by a delta method.

First his example of Scheffé's method (section I.5), then his two methods for
multinomial tables, on the ulcer data.
"""

from itertools import combinations

import numpy as np

import ordlr

means, cov = [375, 470, 367, 296, 363], np.eye(5) * 1662.5 / 6
unit = np.eye(5)
pairs = {f"class {b + 1} vs {a + 1}": unit[b] - unit[a] for a, b in combinations(range(5), 2)}
print(ordlr.delta_contrasts(means, cov, pairs, df=4, df_resid=25))

data = ordlr.datasets.load_ulcer()
res = ordlr.OrderedLoglinear.from_formula("count ~ operation * side_effects", data).fit()

# Theorem 7: the strongest contrast's z squared is a classical chi-squared statistic.
for variance in ("null", "estimated"):
    found = res.contrasts(variance=variance)
    print(f"\n{found.clearance}\nStrongest z squared: {found.most_significant.z**2:.4f}")

one_sided = res.contrasts(one_sided=True)
print(f"\n{one_sided}")

print(
    "\nConclusion: among the five means, the second is above all the others and the fourth\n"
    "is below the first. In the ulcer table no two-sided contrast can be significant, but\n"
    "one-sided, C and D have more side effects than A and B "
    f"(p = {one_sided.summary_frame()['pvalue'].min():.3f})."
)
