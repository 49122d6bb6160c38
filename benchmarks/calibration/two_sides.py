"""Size and power, coverage and width, for ordlr and for the usual method on the same data.

A design has a `name`, a `pattern` of shifts from 0 to 1, and methods to `draw` data sets, to
find `our_pvalues`, `usual_pvalues`, `our_interval` and `usual_interval`, and the `truth`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from calibration.common import generator, marked, print_header, print_row, run_jobs

N_NULL, N_SHIFTED, N_PILOT = 1500, 400, 200
MOST_SIZE, MOST_FAR_SIZE = 0.06, 0.01
MOST_MEAN_LOSS, MOST_LOSS, NEAR_POWER = 0.08, 0.20, (0.7, 0.9)
LEAST_COVERAGE, MOST_WIDTH = 0.93, 1.2
LARGEST_SHIFT = 4.0


class Score(NamedTuple):
    """Each pair is ours, then the usual method's."""

    size: np.ndarray
    far_size: np.ndarray
    power: np.ndarray
    loss_error: float
    coverage: np.ndarray
    width: np.ndarray
    n_null: int
    n_shifted: int
    has_power_target: bool

    def error(self, rate):
        """Return two standard errors of a rate among the null data sets."""
        return 2 * np.sqrt(rate * (1 - rate) / self.n_null)

    @property
    def loss(self):
        """The power that a default gives up, where the usual test is a fair yardstick; else NaN."""
        return self.any_loss if self.has_power_target else np.nan

    @property
    def any_loss(self):
        """The same under any order and shape."""
        holds_size = self.size[1] <= MOST_SIZE
        is_near = NEAR_POWER[0] <= self.power[1] <= NEAR_POWER[1]
        return self.power[1] - self.power[0] if holds_size and is_near else np.nan

    @property
    def width_ratio(self):
        """Our median width over the usual one's, where that one covers; else NaN."""
        is_fair = self.coverage[1] >= LEAST_COVERAGE and self.width[1] > 0
        return self.width[0] / self.width[1] if is_fair else np.nan

    @property
    def misses(self):
        """Whether each target is missed, beyond simulation error."""
        coverage_error = 2 * np.sqrt(LEAST_COVERAGE * (1 - LEAST_COVERAGE) / self.n_shifted)
        return {
            "size": self.size[0] > MOST_SIZE + self.error(MOST_SIZE),
            "far_size": self.far_size[0] > MOST_FAR_SIZE + self.error(MOST_FAR_SIZE),
            "power": self.loss > MOST_LOSS + 2 * self.loss_error,
            "coverage": self.coverage[0] < LEAST_COVERAGE - coverage_error,
            "width": self.width_ratio > MOST_WIDTH,
        }


def random_designs(family, make, settings):
    return [make(generator(settings.seed, family, k)) for k in range(settings.n_designs)]


def shift_for_power(design, rng, power):
    """Find the shift of the last group at which the usual test has about this power."""
    shift, wanted = 0.5, stats.norm.isf(0.05) + stats.norm.ppf(power)
    for _ in range(5):
        found = np.mean(design.usual_pvalues(design.draw(rng, shift, N_PILOT)) <= 0.05)
        reached = stats.norm.isf(0.05) + stats.norm.ppf(np.clip(found, 0.15, 0.995))
        shift = min(shift * (wanted / reached) ** 0.85, LARGEST_SHIFT)
    return shift


def _intervals(design, data, shift):
    """Return the coverage and the median width of both intervals."""
    limits = np.array([[design.our_interval(own), design.usual_interval(own)] for own in data])
    truth = design.truth(shift)
    # Data without an estimate make no claim.
    is_missed = (limits[..., 0] > truth + 1e-12) | (limits[..., 1] < truth - 1e-12)
    return 1 - is_missed.mean(axis=0), np.nanmedian(limits[..., 1] - limits[..., 0], axis=0)


def score(rng, design, n_null, n_shifted, only):
    null = design.draw(rng, 0.0, n_null)
    shift = shift_for_power(design, rng, 0.8)
    shifted = design.draw(rng, shift, n_shifted)
    size, far_size, power, coverage, width = np.full((5, 2), np.nan)
    loss_error = np.nan
    if only != "intervals":
        pvalues = np.array([design.our_pvalues(rng, null, 999), design.usual_pvalues(null)])
        size, far_size = ((pvalues <= level).mean(axis=1) for level in (0.05, 0.005))
        pvalues = np.array([design.our_pvalues(rng, shifted, 599), design.usual_pvalues(shifted)])
        rejects = 1.0 * (pvalues <= 0.05)
        power, loss_error = rejects.mean(axis=1), stats.sem(rejects[1] - rejects[0])
    if design.has_interval and only != "tests":
        coverage, width = _intervals(design, shifted, shift)
        coverage = np.minimum(coverage, _intervals(design, null[:n_shifted], 0.0)[0])
    return Score(
        size,
        far_size,
        power,
        loss_error,
        coverage,
        width,
        n_null,
        n_shifted,
        design.has_power_target,
    )


def _pair(values, is_missed, digits=3):
    if np.isnan(values[0]):
        return ""
    return marked(f"{values[0]:.{digits}f} / {values[1]:.{digits}f}", is_missed)


def run(title, designs, settings):
    """Print a row for each design, and return the scores."""
    n_null, n_shifted = settings.scaled(N_NULL), settings.scaled(N_SHIFTED)
    print_header(
        f"{title}: ordlr / usual, from {n_null:,} null and {n_shifted:,} shifted data sets each",
        ["Design", "Size", "Size at 0.5%", "Power", "Coverage", "Median width"],
    )
    jobs = {
        f"{k} {own.name}": (own, n_null, n_shifted, settings.only) for k, own in enumerate(designs)
    }
    scores = []
    for design, own in zip(designs, run_jobs(title, score, jobs, settings), strict=True):
        misses = own.misses
        cells = [_pair(getattr(own, name), misses[name]) for name in misses]
        print_row([design.name, *cells])
        scores.append(own)
    return scores


def print_totals(scores):
    """Print each family's worst figures, and its mean loss of power."""
    if not scores:
        return
    columns = ["Designs", "Largest size", "At 0.5%", "Mean power", "Mean loss", "Largest loss"]
    columns += ["Least coverage", "Largest width ratio", "Designs MISSED"]
    print_header(
        "Totals: ordlr / usual. Losses are where the usual test holds", ["Family", *columns]
    )
    everything = [own for family in scores.values() for own in family]
    for family, found in (scores | {"all": everything}).items():
        figures = {name: np.array([getattr(own, name) for own in found]) for name in Score._fields}
        is_fair = ~np.isnan(losses := np.array([own.loss for own in found]))
        mean_loss = losses[is_fair].mean() if is_fair.any() else np.nan
        loss_error = np.linalg.norm(figures["loss_error"][is_fair]) / max(is_fair.sum(), 1)
        cells = [
            str(len(found)),
            _pair(figures["size"].max(axis=0), False),
            _pair(figures["far_size"].max(axis=0), False),
            _pair(figures["power"].mean(axis=0), False, 2),
            marked(f"{mean_loss:.3f}", mean_loss > MOST_MEAN_LOSS + 2 * loss_error),
            f"{np.fmax.reduce(losses):.3f}",
            _pair(np.fmin.reduce(figures["coverage"]), False),
            f"{np.fmax.reduce([own.width_ratio for own in found]):.2f}",
            str(sum(any(own.misses.values()) for own in found)),
        ]
        print_row([family, *cells])
    others = [own.any_loss for own in everything if not own.has_power_target]
    if others := [loss for loss in others if not np.isnan(loss)]:
        print(
            f"\nOther orders and shapes, and a trend in each stratum, lose {np.mean(others):.3f} "
            f"on average and at most {max(others):.3f}, in {len(others)} designs."
        )


UNEVEN = {
    "only the top dose acts": lambda own: replace(own, pattern=1.0 * (own.pattern == 1)),
    "the first dose has the whole effect": lambda own: replace(
        own, pattern=1.0 * (own.pattern > 0)
    ),
    "only the top grade gains": lambda own: replace(own, top_grade_only=True),
}
