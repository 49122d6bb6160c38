"""What a plan returns."""

import textwrap
from dataclasses import dataclass

import numpy as np

from ordlr._common.types import Array
from ordlr._interface.display.formats import WIDTH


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

    def __repr__(self) -> str:
        sizes = [f"{size:,}" for size in self.nobs]
        groups = f"groups of {', '.join(sizes[:-1])} and {sizes[-1]}"
        if len(set(sizes)) == 1:
            groups = f"{len(sizes)} groups of {sizes[0]}"
        how = "exact" if self.method == "exact" else f"simulated, standard error {self.se:.1g}"
        sentences = [
            f"With {groups} ({self.nobs.sum():,} in all), {self._test} has power "
            f"{self.power:.3f} ({how})."
        ]
        if not np.isnan(self.size):
            sentences.append(f"Its true size is {self.size:.3f}.")
        if round(self.undefined, 3):
            sentences.append(f"Its statistic is undefined in {self.undefined:.1%} of studies.")
        return textwrap.fill(" ".join(sentences), WIDTH)
