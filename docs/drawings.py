"""The manual's pictures whose code would teach the reader nothing. See `pictures`."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np

import ordlr

TESTS = {"ranks": "rank test", "adaptive": "adaptive test", "trend": "order test"}
COLOURS = {"ranks": "#999999", "adaptive": "#0072B2", "trend": "#E69F00"}
LINES = {"ranks": "s-", "adaptive": "o-", "trend": "^--"}
PALE, MIDDLE, DARK = "#DEEBF7", "#9ECAE1", "#08519C"


@cache  # two pages show it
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


def stochastic_order():
    """Draw the shares above each cut, for groups that are in order and for some that are not."""
    tables = {
        "In stochastic order": [[0.6, 0.3, 0.1], [0.5, 0.25, 0.25], [0.25, 0.4, 0.35]],
        "Not in order: only the spread grows": [
            [0.2, 0.7, 0.1],
            [0.3, 0.5, 0.2],
            [0.4, 0.25, 0.35],
        ],
    }
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.3), sharey=True, layout="constrained")
    for ax, (title, table) in zip(axes, tables.items(), strict=True):
        none, mild, severe = 100 * np.transpose(table)
        ax.bar(range(3), severe, 0.5, color=DARK, label="severe")
        ax.bar(range(3), mild, 0.5, bottom=severe, color=MIDDLE, label="mild")
        ax.bar(range(3), none, 0.5, bottom=severe + mild, color=PALE, label="none")
        ax.plot(np.c_[severe, severe + mild], "o-", color=COLOURS["trend"])
        ax.set(title=title, xticks=range(3), xticklabels=["low", "middle", "high"], xlabel="Dose")
    axes[0].set(ylabel="Subjects (%)", ylim=(0, 100))
    axes[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, reverse=True)
    return figure


def four_orders():
    """Draw, for each order, the two sets of grades that it compares at each cut."""
    grades = np.arange(4)
    sides = {
        "Likelihood ratio": lambda cut: (grades == cut, grades == cut + 1),
        "Hazard rate": lambda cut: (grades == cut, grades > cut),
        "Reversed hazard": lambda cut: (grades <= cut, grades == cut + 1),
        "Stochastic": lambda cut: (grades <= cut, grades > cut),
    }
    figure, axes = plt.subplots(1, 4, figsize=(8.5, 2.2), sharey=True, layout="constrained")
    for ax, (title, compared) in zip(axes, sides.items(), strict=True):
        for cut in range(3):
            colours = np.select(compared(cut), [MIDDLE, DARK], "white")
            ax.barh([cut] * 4, 1, 0.7, left=grades + 0.5, color=colours, edgecolor="grey")
        ax.set(title=title, xticks=grades + 1, xlabel="Grade")
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)
    axes[0].set(yticks=range(3), yticklabels=["first cut", "second cut", "third cut"])
    axes[0].invert_yaxis()
    return figure


def size_and_power():
    """Draw how often each test rejects as an effect grows from nothing, in three designs."""
    designs = {
        "A steady rise,\nfour groups of 50": ([0.4, 0.3, 0.2, 0.1], 50, [1 / 3, 2 / 3, 1], 3),
        "Only the top dose acts,\nfour groups of 50": ([0.4, 0.3, 0.2, 0.1], 50, [0, 0, 1], 3),
        "A 1% event,\ngroups of 400 and 20": ([0.99, 0.01], [400, 20], [1], 21),
    }
    figure, axes = plt.subplots(1, 3, figsize=(9.5, 3.8), sharey=True, layout="constrained")
    for ax, (title, (control, sizes, pattern, largest)) in zip(axes, designs.items(), strict=True):
        odds_ratios = np.linspace(1, largest, 5)
        tables = [ordlr.shifted(control, ratio ** np.array(pattern)) for ratio in odds_ratios]
        found = [
            ordlr.compare_tests(table, sizes, statistics=TESTS, n_resamples=2000)
            for table in tables
        ]
        for test, name in TESTS.items():
            power = [100 * frame.loc[test, "power"] for frame in found]
            ax.plot(
                odds_ratios,
                power,
                LINES[test],
                color=COLOURS[test],
                label=f"{name}: {power[0]:.1f}%",
            )
        ax.axhline(5, color="black", linewidth=0.8, linestyle=":")
        ax.set(title=title, xlabel="Odds ratio of the last group", ylim=(0, 100))
        ax.legend(
            title="With no effect",
            frameon=False,
            fontsize="small",
            loc="lower right",
            borderaxespad=1.2,
        )
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Studies that reject (%)")
    return figure
