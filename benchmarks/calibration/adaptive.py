"""The adaptive test's size and power, beside those of `test_trend` and the usual test.

The designs are those of the other studies. With covariates the usual test is rank ANCOVA, and
studies that are warned of count for none of the three.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from calibration import adjusted, dependent_designs, table_designs, two_sides
from calibration.common import LR, marked, print_header, print_row, quick_plan, run_jobs
from ordlr._inference.testing.adaptive import Adaptive
from ordlr._inference.testing.driver import run as run_test
from ordlr._inference.testing.trend import Trend

N_NULL, N_SHIFTED = 1500, 400
MOST_MEAN_LOSS, MOST_LOSS = 0.04, 0.12  # on a smooth trend, beside the usual test
MOST_BEHIND_TREND, LEAST_GAIN = 0.03, 0.07  # on a step, beside `test_trend` and the usual test
STEPS = ("only the top dose acts", "the first dose has the whole effect")


class Score(NamedTuple):
    """Sizes are the adaptive test's, then the usual one's. Powers have `test_trend` between."""

    size: np.ndarray
    far_size: np.ndarray
    power: np.ndarray
    loss_error: float
    n_null: int

    @property
    def loss(self):
        """The power given up, where the usual test holds its size and has a power near .8."""
        least, most = two_sides.NEAR_POWER
        is_fair = self.size[1] <= _limit(two_sides.MOST_SIZE, self.n_null, 1)
        return (
            self.power[2] - self.power[0] if is_fair and least <= self.power[2] <= most else np.nan
        )

    @property
    def misses(self):
        """Whether the size, the size at 0.5% and the power miss, beyond simulation error."""
        return (
            self.size[0] > _limit(two_sides.MOST_SIZE, self.n_null),
            self.far_size[0] > _limit(two_sides.MOST_FAR_SIZE, self.n_null),
            self.loss > MOST_LOSS + 2 * self.loss_error,
        )


def _limit(rate, n_studies, n_errors=2):
    return rate + n_errors * np.sqrt(rate * (1 - rate) / n_studies)


def _of_tables(rng, design, shift, n_studies, with_trend):
    data = design.draw(rng, shift, n_studies)
    trend = design.our_pvalues(rng, data, 399) if with_trend else np.ones(n_studies)
    return np.array(
        [design.our_pvalues(rng, data, 999, Adaptive()), trend, design.usual_pvalues(data)]
    )


def _of_adjusted(rng, design, shift, n_studies, with_trend):
    found = []
    for study in (design.draw(rng, shift) for _ in range(n_studies)):
        if fit := design.fit(study):
            ours = partial(run_test, data=fit, plan=quick_plan(rng))
            trend = ours(Trend()).pvalue if with_trend else 1.0
            found.append([ours(Adaptive()).pvalue, trend, design.usual_pvalues(study)[1]])
    return np.reshape(found, (-1, 3)).T


def score(rng, design, n_null, n_shifted):
    if isinstance(design, adjusted.AdjustedDesign):
        pvalues, shift = _of_adjusted, adjusted.shift_for_power(rng, design)
    else:
        pvalues, shift = _of_tables, two_sides.shift_for_power(design, rng, 0.8)
    null = pvalues(rng, design, 0.0, n_null, with_trend=False)[[0, 2]]
    rejects = 1.0 * (pvalues(rng, design, shift, n_shifted, with_trend=True) <= 0.05)
    if rejects.shape[1] < n_shifted // 4:
        return None
    sizes = ((null <= level).mean(axis=1) for level in (0.05, 0.005))
    loss_error = np.std(rejects[2] - rejects[0]) / np.sqrt(rejects.shape[1])
    return Score(*sizes, rejects.mean(axis=1), loss_error, null.shape[1])


def _joined(values, digits=3):
    return " / ".join(f"{value:.{digits}f}" for value in values)


def _family(name, make, settings, n_designs):
    """Print a row for each design, and return the scores."""
    designs = two_sides.random_designs(name, make, settings._replace(n_designs=n_designs))
    if not isinstance(designs[0], adjusted.AdjustedDesign):
        designs = [replace(own, order=LR) for own in designs if own.shape == "monotone"]
    counts = settings.scaled(N_NULL), settings.scaled(N_SHIFTED)
    jobs = {f"{k} {own.name}": (own, *counts) for k, own in enumerate(designs)}
    print_header(f"Adaptive, {name}", ["Design", "Size", "Size at 0.5%", "Power"])
    scores = []
    for design, own in zip(designs, run_jobs(name, score, jobs, settings), strict=True):
        if own is not None:
            figures = map(_joined, own[:3])
            print_row([design.name, *map(marked, figures, own.misses)])
            scores.append(own)
    return scores


def _print_totals(scores):
    columns = ["Designs", "Largest size", "At 0.5%", "Mean power", "Mean loss", "Largest loss"]
    print_header("Adaptive, totals. Powers are adaptive / test_trend / usual", ["Family", *columns])
    everything = [own for family in scores.values() for own in family]
    for family, found in (scores | {"all": everything}).items():
        if not found:
            continue
        fair = [own for own in found if not np.isnan(own.loss)]
        losses = [own.loss for own in fair] or [np.nan]
        error = np.linalg.norm([own.loss_error for own in fair]) / len(losses)
        misses = np.any([own.misses for own in found], axis=0)
        cells = [
            marked(_joined(np.max([own.size for own in found], axis=0)), misses[0]),
            marked(_joined(np.max([own.far_size for own in found], axis=0)), misses[1]),
            _joined(np.mean([own.power for own in found], axis=0), 2),
            marked(f"{np.mean(losses):.3f}", np.mean(losses) > MOST_MEAN_LOSS + 2 * error),
            marked(f"{np.max(losses):.3f}", misses[2]),
        ]
        print_row([family, str(len(found)), *cells])


def run_smooth(families, settings):
    """Print the size, and the power on smooth trends, in some families of designs."""
    n_designs = max(settings.n_designs // (3 if families is adjusted.FAMILIES else 1), 1)
    _print_totals({name: _family(name, families[name], settings, n_designs) for name in families})


def _uneven_power(rng, design, n_tables):
    shift = two_sides.shift_for_power(design, rng, 0.6)
    return np.mean(_of_tables(rng, design, shift, n_tables, with_trend=True) <= 0.05, axis=1)


def run_uneven(settings):
    """Print the power on trends that the usual test's scores do not suit."""
    designs = two_sides.random_designs("uneven", table_designs.several_doses_and_grades, settings)
    n_tables = settings.scaled(N_SHIFTED)
    print_header(
        f"Uneven trends, on {len(designs)} designs of {n_tables:,} tables",
        ["Trend", "Mean power: adaptive / test_trend / usual", "Least gain", "Largest gain"],
    )
    error = 2 * np.sqrt(0.2 / (n_tables * len(designs)))  # two tests differ in a fifth of tables
    for trend, change in two_sides.UNEVEN.items():
        jobs = {f"{k} {own.name}": (change(own), n_tables) for k, own in enumerate(designs)}
        powers = np.array(list(run_jobs(trend, _uneven_power, jobs, settings)))
        ours, order, usual = powers.mean(axis=0)
        falls_short = ours + error < max(order - MOST_BEHIND_TREND, usual + LEAST_GAIN)
        gains = powers[:, 0] - powers[:, 2]
        mean = marked(_joined([ours, order, usual]), trend in STEPS and falls_short)
        print_row([trend, mean, f"{gains.min():.2f}", f"{gains.max():.2f}"])


STUDIES = {
    "adaptive_tables": partial(run_smooth, table_designs.FAMILIES),
    "adaptive_designs": partial(run_smooth, dependent_designs.FAMILIES),
    "adaptive_covariates": partial(run_smooth, adjusted.FAMILIES),
    "uneven": run_uneven,
}
