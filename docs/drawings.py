"""The manual's pictures whose code would teach the reader nothing. See `pictures`."""

import matplotlib.pyplot as plt
import numpy as np

import ordlr

TESTS = {"ranks": "rank test", "adaptive": "adaptive test", "trend": "order test"}
COLOURS = {"ranks": "#999999", "adaptive": "#0072B2", "trend": "#E69F00"}


def power_by_kind_of_trend():
    """Draw four kinds of trend, and below each the power of the three tests."""
    control = np.array([0.4, 0.3, 0.2, 0.1])
    top_grade = np.linspace(0.1, 0.25, 5)[:, None]
    kinds = {
        "A steady rise": ordlr.shifted(control, 2.15 ** np.linspace(0.25, 1, 4)),
        "Only the top\ndose acts": ordlr.shifted(control, [1, 1, 1, 2.2]),
        "The first dose has\nthe whole effect": ordlr.shifted(control, [2.3] * 4),
        "Only the top\ngrade gains": np.c_[(1 - top_grade) * control[:3] / 0.9, top_grade],
    }
    figure, (above, below) = plt.subplots(
        2, 4, figsize=(8.5, 5), sharey="row", height_ratios=[2, 3], layout="constrained"
    )
    for (title, table), truth, powers in zip(kinds.items(), above, below, strict=True):
        shades = plt.get_cmap("Blues")(np.linspace(0.15, 0.9, 4))[::-1]
        starts = np.cumsum(table[:, ::-1], axis=1) - table[:, ::-1]
        for shares, start, shade in zip(table.T[::-1], starts.T, shades, strict=True):
            truth.bar(range(5), 100 * shares, bottom=100 * start, color=shade)
        truth.set(title=title, xlabel="Dose", xticks=range(5), ylim=(0, 100))
        for place, test in enumerate(TESTS):
            power = ordlr.power(table, 60, statistic=test, n_resamples=4000).power
            bar = powers.bar(place, 100 * power, color=COLOURS[test], label=TESTS[test])
            powers.bar_label(bar, fmt="%.0f")
        powers.set(xticks=range(3), xticklabels=["rank", "adaptive", "order"], ylim=(0, 100))
        powers.spines[["top", "right"]].set_visible(False)
    above[0].set_ylabel("Grades (%);\nthe highest is darkest")
    below[0].set_ylabel("Power (%)")
    return figure
