"""From which dose does a compound damage the liver?

The counts are invented: twenty rats a dose, each graded once.
"""

import pandas as pd

import ordlr

rats = pd.DataFrame(
    [[17, 3, 0, 0], [18, 1, 1, 0], [15, 4, 1, 0], [9, 6, 4, 1], [3, 5, 7, 5]],
    index=pd.Index([0, 10, 30, 100, 300], name="mg/kg"),
    columns=pd.Index(["none", "minimal", "mild", "marked"], name="lesion"),
)
res = ordlr.OrderedLoglinear.from_table(rats).fit()

# The counts are small, so the test conditions on the margins by itself.
print(res.test_trend())
steps = res.step_down()
print(f"\n{steps}")
print(f"\n{res.effect_sizes().round(2)}")

# No effect found is no proof of safety. The band shows what the data cannot rule out.
any_lesion = res.probability_bands().xs("none", level=1)
print(f"\n{any_lesion.round(2)}")
highest = any_lesion.loc[steps.highest_no_effect, "upper"]

print(
    f"\nConclusion: the lowest effective dose is {steps.lowest_effective} mg/kg. No effect is\n"
    f"found at {steps.highest_no_effect}, where up to {highest:.0%} of rats could have a lesion."
)
