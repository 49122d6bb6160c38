"""The margins of a test of non-inferiority or of equivalence."""

from typing import Any, NamedTuple, Self

import numpy as np

from ordlr._common.checks import as_floats
from ordlr._inference.effects.intervals import ABOVE, BELOW, Share
from ordlr._inference.effects.measures import Scale


class Margins(NamedTuple):
    """The claim that an effect lies between two values, of which one may be infinite."""

    lower: float
    upper: float
    scale: Scale

    @classmethod
    def read(cls, margin: Any, scale: Scale) -> Self:
        """Check a number or a pair. A number rules out its own side of the neutral value."""
        least, neutral, most = scale.of_share(np.array([0.0, 0.5, 1.0]))
        values = as_floats("margin", margin)
        if values.ndim == 0 and least < values < most and not isinstance(margin, bool):
            if values > neutral:
                return cls(-np.inf, float(values), scale)
            return cls(float(values), np.inf, scale)
        if values.shape == (2,) and values[0] < values[1]:
            is_open = np.isinf(values) | (values == [least, most])
            is_inside = (least < values) & (values < most)
            if (is_open | is_inside).all() and is_inside.any():
                lower, upper = np.where(is_open, [-np.inf, np.inf], values).tolist()
                return cls(lower, upper, scale)
        raise ValueError(
            f"margin must be a number, or a rising pair, on the measure's own scale from {least:g} "
            f"to {most:g}, where {neutral:g} is no effect; got {margin!r}."
        )

    def pvalue(self, share: Share) -> float:
        """Return the larger of the one-sided p-values against each margin."""
        tests = (self.lower, ABOVE), (self.upper, BELOW)
        return max(
            share.pvalue(float(self.scale.to_share(np.array(margin))), side)
            for margin, side in tests
            if np.isfinite(margin)
        )

    def note(self, alpha: float) -> str:
        """Say what the p-value tests."""
        limits = ("above", self.lower), ("below", self.upper)
        claim = " and ".join(f"{side} {value:g}" for side, value in limits if np.isfinite(value))
        return (
            f"A small pvalue shows that the effect is {claim}. It is one-sided, so it is under "
            f"{alpha / 2:g} just when the whole interval is there."
        )
