"""Which of many adverse events become more common with the dose?

The counts are simulated. Only the first two events truly depend on the dose.
"""

import numpy as np
import pandas as pd

import ordlr

rng = np.random.default_rng(0)
rates = {"nausea": [0.05, 0.12, 0.25], "rash": [0.005, 0.02, 0.10]}
rates |= {f"event {k}": [rate] * 3 for k, rate in enumerate(np.geomspace(0.01, 0.2, 18), 3)}
arm = np.repeat([0, 1, 2], 150)
patients = pd.DataFrame(
    {event: rng.random(450) < np.take(own, arm) for event, own in rates.items()}
)
patients["dose"] = np.take([0, 10, 40], arm)

screen = ordlr.trend_table("~ dose", patients, list(rates), two_sided=False, correction="fdr_bh")
print(screen.sort_values("pvalue")[["odds_ratio", "pvalue", "adjusted_pvalue", "method"]].head())
flagged = screen.index[screen["adjusted_pvalue"] <= 0.05]

print(f"\nConclusion: {' and '.join(flagged)} rise with the dose, at a 5% false discovery rate.")
