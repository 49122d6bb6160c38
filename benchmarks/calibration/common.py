"""What the studies share: quick fits, seeds and tables of results."""

import warnings
import zlib

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from ordlr._inference.alternatives import make_alternative
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.testing.resampling import Resampling
from ordlr._math.laws.simulation import Effort
from ordlr._math.orders import get_order
from ordlr._math.orders.shapes import Shape

LR, HR, RH, ST = "likelihood_ratio", "hazard_rate", "reversed_hazard", "stochastic"
EFFORT = Effort(precision=0.03, seconds=0.1, exact_seconds=0.01)


def quick_plan(rng):
    """Return the methods' own resampling, with fewer draws and a new seed for each table."""
    return Resampling(1999, int(rng.integers(2**62)), enough_hits=30, seconds=0.01)


def quick_fit(counts, order=LR, shape="monotone", peak=None, association=None):
    """Fit what a model would, without the cost of its formula and labels."""
    counts = np.reshape(counts, (-1, *np.shape(counts)[-2:])).astype(float)
    stated = Shape.read(shape, peak, range(counts.shape[1]))
    alternative = make_alternative(get_order(order), stated, counts, association)
    return FittedTable.run(alternative, effort=EFFORT)


def even(n_responses):
    return np.full(n_responses, 1 / n_responses)


def rate(chance):
    return np.stack([1 - np.asarray(chance), np.asarray(chance)], axis=-1)


def shifted(shares, shifts):
    """Return the responses of a latent normal variable, moved up by each shift."""
    cuts = stats.norm.ppf(np.cumsum(shares)[:-1])
    below = stats.norm.cdf(cuts - np.asarray(shifts, dtype=float)[..., None])
    return np.diff(below, prepend=0.0, append=1.0)


def draw(rng, probabilities, sizes, n_tables):
    return rng.multinomial(sizes, probabilities, (n_tables, *np.shape(sizes))).astype(float)


def at_most(flags, target):
    """Write a rate, and mark it if it is above its target beyond simulation error."""
    found = np.mean(flags)
    missed = found > target + 2 * np.sqrt(target * (1 - target) / len(flags))
    return f"{found:.4f}{' MISSED' * bool(missed)}"


def at_least(flags, target):
    found = np.mean(flags)
    missed = found < target - 2 * np.sqrt(target * (1 - target) / len(flags))
    return f"{found:.3f}{' MISSED' * bool(missed)}"


def sizes(pvalues):
    """Write the rejection rates at 5% and at 0.5%."""
    return [
        at_most(np.less_equal(pvalues, alpha), most)
        for alpha, most in ((0.05, 0.06), (0.005, 0.01))
    ]


def _one(measure, name, design, n_tables):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return measure(np.random.default_rng(zlib.crc32(name.encode())), n_tables, *design)


def table(title, columns, measure, designs, n_tables):
    """Print a row of `measure(rng, n_tables, *design)` for each named design."""
    n_tables = max(int(n_tables), 20)
    print(f"\n{title}, {n_tables:,} tables each\n")
    print("| " + " | ".join(["Design", *columns]) + " |\n" + "|---" * (len(columns) + 1) + "|")
    jobs = (delayed(_one)(measure, name, design, n_tables) for name, design in designs.items())
    for name, cells in zip(designs, Parallel(-1, return_as="generator")(jobs), strict=True):
        print("| " + " | ".join([name, *cells]) + " |", flush=True)
