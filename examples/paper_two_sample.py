"""Martín, Mata and Pardo: comparing two treatments in the likelihood ratio order.

Their example is Doll and Pygott's trial of four weeks in hospital for gastric ulcers.
"""

import ordlr

data = ordlr.datasets.load_healing()
res = ordlr.OrderedLoglinear.from_formula("count ~ treatment * healing", data).fit()
print(res.observed)

print("\nWeights:", res.null_distribution.weights.round(4))
print(res.divergence_tests([-1.5, -1, -0.5, 0, 2 / 3, 1, 1.5, 2, 3]).round(4))

ranks = res.test_ranks()
print(f"\n{ranks}\nRank sum of the controls: {ranks.rank_sums['Control']:g}")

# With 32 patients an arm, every table with these margins can be listed.
exact = res.test_homogeneity(method="exact")
print(f"\n{exact}")

print(
    "\nConclusion: ulcers healed better after a stay in hospital. The exact p-value,\n"
    f"{exact.pvalue:.3f}, is close to the asymptotic {res.test_homogeneity().pvalue:.3f}."
)
