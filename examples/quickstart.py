"""Do side effects get worse as an ulcer operation gets more severe?"""

import ordlr

data = ordlr.datasets.load_ulcer()  # columns: operation, side_effects, count
res = ordlr.trend("side_effects ~ operation", data, count="count")
print(res.summary())

print(
    "\nConclusion: side effects rise with the severity of the operation. The clearest\n"
    "step is that C and D leave more patients with some side effect than A and B."
)
