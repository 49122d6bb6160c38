"""Which of many adverse events become more common with the dose?

The counts are simulated. Only the first two events truly depend on the dose.
"""

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests

import ordlr

rng = np.random.default_rng(0)
rates = {"nausea": [0.05, 0.12, 0.25], "rash": [0.005, 0.02, 0.10]}
rates |= {f"event {k}": [rate] * 3 for k, rate in enumerate(np.geomspace(0.01, 0.2, 18), 3)}
fits = {
    event: ordlr.OrderedLoglinear.from_proportions(rng.binomial(150, own), 150).fit()
    for event, own in rates.items()
}

screen = pd.concat({event: res.summary_frame() for event, res in fits.items()}).droplevel(1)
screen["flagged"], screen["adjusted"], *_ = multipletests(screen["pvalue"], method="fdr_bh")
print(screen.sort_values("pvalue")[["pvalue", "adjusted", "method", "win_odds"]].head())

# Any test stacks in the same way.
flagged = screen.index[screen["flagged"]]
by_scores = pd.concat({event: fits[event].test_scores().to_frame() for event in flagged})
print(f"\n{by_scores.droplevel(1)[['statistic', 'pvalue']]}")

print(f"\nConclusion: {' and '.join(flagged)} rise with the dose, at a 5% false discovery rate.")
