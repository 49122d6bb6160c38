"""What the studies share: quick fits, seeds and tables of results."""

import sys
import warnings
import zlib
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from tqdm import tqdm

from ordlr._inference import thresholds
from ordlr._inference.alternatives import make_alternative
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.resampling.tails import Resampling
from ordlr._math import work
from ordlr._math.orders import get_order
from ordlr._math.orders.shapes import Shape
from ordlr._math.work import Effort

LR, HR, RH, ST = "likelihood_ratio", "hazard_rate", "reversed_hazard", "stochastic"
# A rate needs each p-value only roughly, so the laws and permutations get fewer draws.
EFFORT = Effort(precision=0.07, budget=1e7, exact_budget=5e6)


class Settings(NamedTuple):
    """The command line's choices. A quick run takes one in `every` of the named designs."""

    seed: int
    n_designs: int
    scale: float
    n_jobs: int
    thresholds: dict[str, float]
    every: int
    only: str | None

    def scaled(self, n_tables):
        """Return how many tables to draw in place of the usual number."""
        return max(round(n_tables * self.scale), 60)


def generator(*keys):
    return np.random.default_rng([zlib.crc32(str(key).encode()) for key in keys])


def quick_plan(rng, n_resamples=999):
    """Return the methods' own resampling, with fewer draws and a new seed for each table."""
    return Resampling(n_resamples, int(rng.integers(2**62)), enough_hits=25, listing_budget=5e6)


def quick_fit(counts, order=LR, shape="monotone", peak=None, association=None):
    """Fit what a model would, without the cost of its formula and labels."""
    counts = np.reshape(counts, (-1, *np.shape(counts)[-2:])).astype(float)
    stated = Shape.read(shape, peak, range(counts.shape[1]))
    alternative = make_alternative(get_order(order), stated, counts, association)
    return FittedTable.of(alternative, effort=EFFORT)


def even(n_responses):
    return np.full(n_responses, 1 / n_responses)


def rate(chance):
    return np.stack([1 - np.asarray(chance), np.asarray(chance)], axis=-1)


def log_uniform(rng, least, most):
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def random_order(rng):
    return str(rng.choice([LR, HR, RH, ST], p=[0.7, 0.1, 0.05, 0.15]))


def random_shares(rng, fewest, most):
    """Return the probabilities of some grades, which are level, humped or dwindling."""
    n_grades = rng.integers(fewest, most + 1)
    places = np.linspace(-1, 1, n_grades)
    outline = np.exp(-rng.uniform(0, 1.5) * (places - rng.uniform(-1, 0.5)) ** 2)
    return rng.dirichlet(30 * outline / outline.sum() + 1)


def rare_shares(rng, chance):
    """Return the probabilities of no event, and of one to three grades of event."""
    grades = 0.5 ** np.arange(rng.integers(1, 4))
    return np.append(1 - chance, chance * grades / grades.sum())


def superiority(lower, higher):
    return (higher * (np.cumsum(lower, axis=-1) - lower / 2)).sum(axis=-1)


def shifted(shares, shifts):
    """Return the responses of a latent normal variable, moved up by each shift."""
    cuts = stats.norm.ppf(np.cumsum(shares)[:-1])
    below = stats.norm.cdf(cuts - np.asarray(shifts, dtype=float)[..., None])
    return np.diff(below, prepend=0.0, append=1.0)


def draw(rng, probabilities, sizes, n_tables):
    return rng.multinomial(sizes, probabilities, (n_tables, *np.shape(sizes))).astype(float)


def marked(text, is_missed):
    return f"{text} MISSED" if is_missed else text


def at_most(flags, target):
    """Write a rate, and mark it if it is above its target beyond simulation error."""
    found = np.mean(flags)
    return marked(f"{found:.4f}", found > target + 2 * np.sqrt(target * (1 - target) / len(flags)))


def at_least(flags, target):
    found = np.mean(flags)
    return marked(f"{found:.3f}", found < target - 2 * np.sqrt(target * (1 - target) / len(flags)))


def print_header(title, columns):
    print(f"\n{title}\n")
    print_row(columns)
    print_row(["---"] * len(columns))


def print_row(cells):
    tqdm.write("| " + " | ".join(cells) + " |")
    sys.stdout.flush()


@contextmanager
def changed_thresholds(changes):
    before = {name: getattr(thresholds, name) for name in changes}
    vars(thresholds).update(changes)
    try:
        yield
    finally:
        vars(thresholds).update(before)


def _one(measure, name, arguments, settings):
    work.IN_A_STACK = EFFORT
    with changed_thresholds(settings.thresholds), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return measure(generator(settings.seed, name), *arguments)


def run_jobs(title, measure, jobs, settings):
    """Yield `measure(rng, *arguments)` for each named job, with a progress bar."""
    calls = (delayed(_one)(measure, name, own, settings) for name, own in jobs.items())
    results = Parallel(settings.n_jobs, return_as="generator")(calls)
    yield from tqdm(results, title[:30], len(jobs), leave=False, unit="design", disable=None)


def table(title, columns, measure, designs, n_tables, settings):
    """Print a row of `measure(rng, n_tables, *design)` for each named design."""
    n_tables = n_tables and settings.scaled(n_tables)
    how = f"{n_tables:,} tables each" if n_tables else "by enumeration"
    print_header(f"{title}, {how}", ["Design", *columns])
    jobs = {name: (n_tables, *designs[name]) for name in list(designs)[:: settings.every]}
    for name, cells in zip(jobs, run_jobs(title, measure, jobs, settings), strict=True):
        print_row([name, *cells])
