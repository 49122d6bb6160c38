"""Does alteplase reduce disability after a stroke, and by how much?

The outcome is the modified Rankin scale, from 0 (no symptoms) to 6 (death), and the strata
are the minutes from onset to treatment.
"""

import ordlr

data = ordlr.datasets.load_stroke()
res = ordlr.trend(
    "rankin ~ treatment",
    data,
    count="count",
    strata="minutes",
    direction="decreasing",  # alteplase is to lower the scale
)
print(res.summary())

# The group expected to score higher comes first, so win odds above 1 favour alteplase.
by_delay = res.effect_sizes("win_odds", by_stratum=True)
print(f"\n{by_delay.round(3)}")
odds, _, lower, upper = res.effect_sizes("win_odds").iloc[0]
print(f"\n{res.effect_sizes('odds_ratio', by_cut=True).round(3)}")
pvalue = res.test_pooled(two_sided=True).pvalue

print(
    f"\nConclusion: alteplase lowers disability (two-sided p = {pvalue:.0e}), with win odds of\n"
    f"{odds:.2f} ({lower:.2f} to {upper:.2f}). The gain shrinks with the delay, and lies at the\n"
    "good end of the scale: the data show no fewer deaths."
)
