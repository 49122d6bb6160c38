"""What a plan returns."""

import textwrap
from dataclasses import dataclass

import numpy as np

from ordlr._common.types import Array
from ordlr._interface.display.figures import listed
from ordlr._interface.display.formats import WIDTH
from ordlr._math.tables import ratio, tail_sums

_MOST_LISTED = 11  # groups or grades


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult:
    """The power of a design, which prints as a sentence.

    Attributes
    ----------
    power : float
        The chance of rejecting homogeneity.
    se : float
        Its simulation standard error, which is 0 when exact.
    method : str
        ``"exact"`` or ``"simulation"``.
    nobs : ndarray
        The size of each group.
    undefined : float
        The chance that the statistic is undefined, which counts as not rejecting.
    size : float
        The true chance of rejecting when every group has the pooled probabilities. It is
        found like `power`, and is NaN in a result that was saved without it.
    """

    power: float
    se: float
    method: str
    nobs: Array
    undefined: float
    size: float = float("nan")
    _test: str = "the test"
    _supposed: str = ""

    def __repr__(self) -> str:
        sizes = [f"{size:,}" for size in self.nobs]
        groups = f"groups of {', '.join(sizes[:-1])} and {sizes[-1]}"
        if len(set(sizes)) == 1:
            groups = f"{len(sizes)} groups of {sizes[0]}"
        how = "exact" if self.method == "exact" else f"simulated, standard error {self.se:.1g}"
        sentences = [
            f"With {groups} ({self.nobs.sum():,} in all), {self._test} has power "
            f"{self.power:.3f} ({how}).",
            self._supposed,
        ]
        if not np.isnan(self.size):
            sentences.append(f"The test's true size, or type I error rate, is {self.size:.3f}.")
        if round(self.undefined, 3):
            sentences.append(f"The statistic is undefined in {self.undefined:.1%} of studies.")
        return textwrap.fill(" ".join(filter(None, sentences)), WIDTH, break_on_hyphens=False)


def supposition(shares: Array) -> str:
    """Say what (I, J) probabilities a plan rests on, unless they are too many for a sentence."""
    if max(shares.shape) > _MOST_LISTED:
        return ""

    def percentages(values: Array) -> str:
        return listed([f"{100 * value:.3g}%" for value in values])

    if shares.shape[1] == 2:
        return f"This supposes event rates of {percentages(shares[:, 1])}."
    first = f"This supposes that the first group's grades have shares of {percentages(shares[0])}"
    odds = ratio(tail_sums(shares), 1 - tail_sums(shares), np.nan)
    odds_ratios = ratio(odds[1:], odds[0], np.nan)
    if not np.allclose(odds_ratios, odds_ratios[:, :1]):
        return f"{first}, and the last group's {percentages(shares[-1])}."
    figures = listed([f"{value:.3g}" for value in odds_ratios[:, 0]])
    effects = "an odds ratio" if len(odds_ratios) == 1 else "odds ratios"
    return f"{first}, with {effects} of {figures} for a higher grade."
