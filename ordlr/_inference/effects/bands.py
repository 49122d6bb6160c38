"""Simultaneous bands for P(response above a cut) (Dimitriadis and others 2023).

That probability rises along the graph under every order. So the Clopper-Pearson limits of
a run of groups, pooled, also bound the groups before it from above and those after it from
below, and Bonferroni's inequality over the runs covers all groups at any sample size.
"""

from functools import partial

import numpy as np
from scipy import special

from ordlr._common.types import Array
from ordlr._inference.sampling.base import Sampling
from ordlr._math.laws.hypergeometric import beta_quantile
from ordlr._math.orders.graphs import Graph
from ordlr._math.tables import ratio, tail_sums

_MOST_LIMITS, _MOST_ENTRIES = 100_000, 10_000_000
_NO_EVENTS = 1e-9


def bands(counts: Array, graph: Graph, decreasing: bool, sampling: Sampling, alpha: float) -> Array:
    """Return the lower and upper limits, (2, S, I, J - 1), each stratum on its own."""
    limits = np.zeros((2, *tail_sums(counts).shape))
    limits[1] = 1.0
    for stratum, table in enumerate(counts):
        if not (live := np.flatnonzero(table.any(axis=1))).size:
            continue
        n_cuts = table.shape[1] - 1
        subgraph = graph.among(live)
        most = _MOST_LIMITS if sampling.is_independent else _MOST_ENTRIES // table.size
        runs = subgraph.runs(max(most // n_cuts, live.size))
        sums = subgraph.run_sums(
            runs, np.column_stack([tail_sums(table[live]), table[live].sum(axis=1)])
        )
        above = sums[:, :-1]
        sizes = np.broadcast_to(sums[:, -1:], (len(runs), n_cuts))
        if not sampling.is_independent:
            members = subgraph.run_sums(runs, np.eye(len(table))[live])[:, None]
            rates = above / sizes
            sizes = _effective_sizes(table[None], members, rates, sampling.within([stratum]), alpha)
            above = rates * sizes
        lower = partial(_lower_limit, sizes=sizes, tail=alpha / (2 * len(runs)))
        # A run's lower limit holds at its highest group, and its upper limit at its lowest.
        top, bottom = live[runs.T if decreasing else runs.T[::-1]]
        np.maximum.at(limits[0, stratum], top, lower(above))
        np.minimum.at(limits[1, stratum], bottom, 1 - lower(sizes - above))
    limits[0] = graph.extreme_over(np.maximum, limits[0], upward=decreasing)
    limits[1] = graph.extreme_over(np.minimum, limits[1], upward=not decreasing)
    return limits


def _lower_limit(events: Array, sizes: Array, tail: float) -> Array:
    some = events > _NO_EVENTS
    return np.where(
        some,
        beta_quantile(np.where(some, events, 1), np.maximum(sizes - events, 0) + 1, tail),
        0.0,
    )


def _effective_sizes(
    counts: Array, members: Array, rates: Array, sampling: Sampling, alpha: float
) -> Array:
    """Return the binomial sizes that match a design's variance (Korn and Graubard 1998).

    `members` is (runs, 1, I) and marks each run's groups, and `rates` is (runs, cuts). A size is
    p (1 - p) over the variance, at most the effective number of subjects. It then shrinks by the
    square of z over t, to allow for that variance being estimated.
    """
    events = 1 - np.tri(rates.shape[1], counts.shape[2])
    totals = np.tensordot(members, counts.sum(axis=2), 2)
    most = np.tensordot(members, sampling.effective(counts).sum(axis=2), 2)
    sizes = np.empty(rates.shape)
    for run, is_member in enumerate(members):
        influence = (
            is_member[None, :, :, None]
            * (events - rates[run, :, None])[:, None, None]
            / totals[run]
        )
        variances = (sampling.whiten(influence, counts) ** 2).sum(axis=1)
        factor, df = sampling.interval_terms(is_member[:, :, None] * np.ones(counts.shape), counts)
        matching = ratio(rates[run] * (1 - rates[run]), variances * factor, np.inf)
        shrink = (special.ndtri(alpha / 2) / special.stdtrit(df, alpha / 2)) ** 2
        sizes[run] = np.minimum(matching, most[run]) * shrink
    return sizes
