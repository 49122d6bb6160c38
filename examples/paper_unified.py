"""Dardanoni and Forcina (1998): likelihood inference on three stochastic orders.

This rebuilds their Tables 4 and 5 for the ulcer data, and their analysis of mobility.
"""

import pandas as pd

import ordlr


def analyse(formula, data):
    """Test homogeneity and the order's fit, under each order."""
    columns = {}
    for order in ("likelihood_ratio", "hazard_rate", "stochastic"):
        res = ordlr.OrderedLoglinear.from_formula(formula, data, order=order).fit()
        column = {"homogeneity G2": res.test_homogeneity(lambda_=0).statistic}
        column |= res.critical_values().add_prefix("  5% point, ").to_dict()
        column["fit G2"] = res.test_goodness_of_fit().statistic
        for reference in ("local", "null", "least_favorable"):
            test = res.test_goodness_of_fit(reference=reference)
            column[f"  5% point of fit, {reference}"] = test.distribution.isf(0.05)
        columns[order] = column
    return pd.DataFrame(columns).round(2)


print("Ulcer operations")
print(analyse("count ~ operation * side_effects", ordlr.datasets.load_ulcer()))

print("\nFathers' and sons' occupational status")
print(analyse("count ~ father * son", ordlr.datasets.load_mobility()))

print(
    "\nConclusion: the ulcer table departs from homogeneity and is consistent with all\n"
    "three orders. "
    "The mobility table satisfies the stochastic order; the two stronger ones\n"
    "are in doubt there: the liberal local test rejects them, and the others do not."
)
