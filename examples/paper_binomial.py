"""Martín, Mata and Pardo (2014): tests for isotonic binomial proportions.

Their example is malformations in 32,574 births, by how much the mother drank.
"""

import pandas as pd

import ordlr

drinks = pd.Index(["0", "<1", "1-2", ">=3"], name="drinks a day")
cases = pd.Series([48, 38, 5, 2], drinks)
births = pd.Series([17114, 14502, 793, 165], drinks)
res = ordlr.OrderedLoglinear.from_proportions(cases, births).fit()

print("Cases per 1,000 births")
rates = pd.DataFrame({"observed": cases / births, "fitted": res.probabilities["yes"]})
print((1000 * rates).round(2))

print("\nWeights:", res.null_distribution.weights.round(5))
print(res.divergence_tests([-1.5, -1, -0.5, 0, 2 / 3, 1]).round(4))
for name in "WHD":
    statistic, pvalue = res.test_homogeneity(name)
    print(f"{name} = {statistic:.4f}, p = {pvalue:.4f}")

# Under homogeneity the last group expects half a case, too few for asymptotics.
exact = res.test_trend()
print(
    "\nConclusion: the asymptotic tests disagree, because the heavy drinkers are so few.\n"
    f"The exact test gives p = {exact.pvalue:.3f}: some evidence that risk rises with drinking."
)
