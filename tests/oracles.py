"""Independent computations, straight from the definitions, that share no code with ordlr."""

import itertools
import warnings

import cvxpy as cp
import numpy as np
from scipy import special


def live(table):
    return np.ix_(table.any(axis=1), table.any(axis=0))


def mean_loglike(table, probabilities):
    """Return the multinomial log-likelihood per observation."""
    return special.xlogy(table, np.nan_to_num(probabilities)).sum() / table.sum()


def _maximise(objective, constraints):
    problem = cp.Problem(cp.Maximize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "may be inaccurate", where a log mean is infinite
        problem.solve(solver=cp.CLARABEL, max_step_fraction=0.9)
    return problem.value


def _poisson_optimum(table, log_means, constraints):
    """Maximise over (rows, J) log means, and return the value as `mean_loglike` would."""
    shares = table / table.sum()
    value = _maximise(cp.sum(cp.multiply(shares, log_means) - cp.exp(log_means)), constraints)
    rows = shares.sum(axis=1)
    return value + 1 - special.xlogy(rows, rows).sum()


def _local_log_odds_ratios(x):
    return x[1:, 1:] + x[:-1, :-1] - x[1:, :-1] - x[:-1, 1:]


def best_loglike(table, order, edges=None):
    """Return the largest `mean_loglike` under an order, by cvxpy with Clarabel.

    `edges` lists (lower, higher) groups; by default each non-empty one is below the next.
    """
    table = table[live(table)] if edges is None else table[:, table.any(axis=0)]
    low, high = np.transpose(
        list(itertools.pairwise(range(len(table)))) if edges is None else edges
    )
    if order == "reversed_hazard":
        table, low, high = table[:, ::-1], high, low
    shares = table / table.sum()
    if order == "likelihood_ratio":
        log_means = cp.Variable(table.shape)
        slopes = log_means[:, 1:] - log_means[:, :-1]
        return _poisson_optimum(table, log_means, [slopes[high] >= slopes[low]])
    if order.endswith(("hazard_rate", "hazard")):
        passing = np.cumsum(shares[:, ::-1], axis=1)[:, ::-1][:, 1:]
        hazard = cp.Variable(passing.shape)
        objective = _weighted_logs(shares[:, :-1], hazard) + _weighted_logs(passing, 1 - hazard)
        return _maximise(objective, [hazard >= 0, hazard <= 1, hazard[high] <= hazard[low]])
    p = cp.Variable(table.shape, nonneg=True)
    cumulative = p @ np.triu(np.ones((table.shape[1], table.shape[1] - 1)))
    constraints = [cp.sum(p, axis=1) == 1, cumulative[high] <= cumulative[low]]
    return _maximise(_weighted_logs(shares, p), constraints)


def _weighted_logs(weights, values):
    cells = np.nonzero(weights)
    return weights[cells] @ cp.log(values[cells])


def best_loglike_in_model(table, design):
    """Return the same for an (S, I, J) table and a design, in likelihood ratio order."""
    _, n_groups, n_responses = table.shape
    rows = table.reshape(-1, n_responses)
    log_means = cp.reshape(design @ cp.Variable(design.shape[1]), rows.shape, order="C")
    strata = [log_means[first : first + n_groups] for first in range(0, len(rows), n_groups)]
    return _poisson_optimum(rows, log_means, [_local_log_odds_ratios(s) >= 0 for s in strata])


def violation(probabilities, order):
    """Return the worst breach of an order, relative to the terms compared."""
    p = probabilities[~np.isnan(probabilities).any(axis=1)]
    above = np.cumsum(p[:, ::-1], axis=1)[:, ::-1]
    worst = 0.0
    for a, b in itertools.combinations(range(len(p)), 2):
        if order == "stochastic":
            worst = max(worst, (above[a] - above[b]).max())
            continue
        values = {"likelihood_ratio": p, "hazard_rate": above, "reversed_hazard": p.cumsum(axis=1)}[
            order
        ]
        concordant = np.outer(values[a], values[b])
        excess = np.triu(concordant.T - concordant, 1)
        worst = max(worst, (excess / np.maximum(concordant + concordant.T, 1e-300)).max())
    return worst


def projection_weights(constraints, n_draws, seed):
    """Simulate the weights of the cone {u: constraints @ u >= 0} by trying every face."""
    n_rows, dimension = constraints.shape
    draws = np.random.default_rng(seed).standard_normal((n_draws, dimension))
    best, dimensions = np.zeros(n_draws), np.zeros(n_draws, dtype=int)
    for size in range(dimension):
        for rows in itertools.combinations(range(n_rows), size):
            binding = constraints[list(rows)]
            if size and np.linalg.matrix_rank(binding, 1e-9) < size:
                continue
            points = draws - draws @ np.linalg.pinv(binding) @ binding if size else draws
            lengths = (points**2).sum(axis=1)
            better = ((points @ constraints.T).min(axis=1) > -1e-9) & (lengths > best + 1e-12)
            best[better], dimensions[better] = lengths[better], dimension - size
    return np.bincount(dimensions, minlength=dimension + 1) / n_draws
