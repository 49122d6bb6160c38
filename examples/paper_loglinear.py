"""Martín, Mata and Pardo: phi-divergence statistics for the likelihood ratio order.

Their example is 417 duodenal ulcer patients, with four operations of rising severity.
"""

from scipy import stats

import ordlr

data = ordlr.datasets.load_ulcer()
# The paper takes the last level of each variable as the reference.
formula = "count ~ C(operation, Treatment('D')) * C(side_effects, Treatment('Moderate'))"
res = ordlr.OrderedLoglinear.from_formula(formula, data).fit()

print("Interaction parameters")
interactions = res.params[res.params.index.str.contains(":")].to_numpy().reshape(2, 3).T
print(interactions.round(4))

print("\nJoint probabilities under the order")
print((res.fitted / res.nobs).round(4))

print("\nChi-bar-squared weights, from 0 degrees of freedom (the paper lists them in reverse)")
print(res.null_distribution.weights.round(4))

tests = res.divergence_tests()
print("\nHomogeneity against the order")
print(tests.round(4))

unordered = stats.chi2_contingency(res.observed).pvalue
largest = tests[["T_pvalue", "S_pvalue"]].max(axis=None)
print(
    f"\nConclusion: every T and S rejects homogeneity (p at most {largest:.3f}), where\n"
    f"Pearson's test, which ignores the order, does not (p = {unordered:.2f})."
)
