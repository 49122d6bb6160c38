"""The same work as a competent user would do it without ordlr."""

import itertools
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel


def cvxpy_fit(table):
    """Fit the likelihood ratio order as one vectorised conic problem."""
    eta = cp.Variable(table.shape)
    objective = cp.sum(cp.exp(eta) - cp.multiply(table / table.mean(), eta))
    ordered = eta[1:, 1:] + eta[:-1, :-1] - eta[1:, :-1] - eta[:-1, 1:] >= 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "may be inaccurate", with empty corners
        cp.Problem(cp.Minimize(objective), [ordered]).solve(solver=cp.CLARABEL)
    return special.softmax(eta.value, axis=1)


def slsqp_fits(stack, order):
    """Loop over tables, with exact derivatives and the null fit as a start."""
    _, n_groups, n_responses = stack.shape
    fit = {"likelihood_ratio": _log_means, "hazard_rate": _hazards, "stochastic": _shares}[order]
    solve = fit(np.diff(np.eye(n_groups), axis=0), n_responses)
    return np.array([solve(table / table.sum()) for table in stack])


def _linear(kind, matrix, target=0.0):
    return {"type": kind, "fun": lambda x: matrix @ x - target, "jac": lambda _: matrix}


def _slsqp(objective, start, constraints, bounded):
    bounds = optimize.Bounds(1e-10, 1 - 1e-10) if bounded else None
    options = {"jac": True, "bounds": bounds, "constraints": constraints, "tol": 1e-9}
    return optimize.minimize(objective, start.ravel(), method="SLSQP", **options).x


def _log_means(steps, n_responses):
    ordered = _linear("ineq", np.kron(steps, np.diff(np.eye(n_responses), axis=0)))

    def solve(table):
        counts = table.ravel() * table.size

        def objective(eta):
            means = np.exp(eta)
            return means.sum() - counts @ eta, means - counts

        start = np.log(np.outer(table.sum(axis=1), table.sum(axis=0)) * table.size)
        return special.softmax(_slsqp(objective, start, ordered, False).reshape(table.shape), 1)

    return solve


def _hazards(steps, n_responses):
    ordered = _linear("ineq", np.kron(-steps, np.eye(n_responses - 1)))

    def solve(table):
        at_risk = np.cumsum(table[:, ::-1], axis=1)[:, ::-1]
        stop, go = table[:, :-1].ravel(), at_risk[:, 1:].ravel()

        def objective(h):
            return -stop @ np.log(h) - go @ np.log1p(-h), go / (1 - h) - stop / h

        start = np.tile((table.sum(axis=0) / at_risk.sum(axis=0))[:-1], len(table))
        h = _slsqp(objective, start, ordered, True).reshape(len(table), -1)
        ones = np.ones((len(table), 1))
        return np.hstack([h, ones]) * np.hstack([ones, np.cumprod(1 - h, axis=1)])

    return solve


def _shares(steps, n_responses):
    constraints = [
        _linear("ineq", np.kron(-steps, np.tri(n_responses - 1, n_responses))),
        _linear("eq", np.kron(np.eye(steps.shape[1]), np.ones(n_responses)), 1.0),
    ]

    def solve(table):
        counts, start = table.ravel(), np.tile(table.sum(axis=0), len(table))
        shares = _slsqp(lambda p: (-counts @ np.log(p), -counts / p), start, constraints, True)
        return shares.reshape(table.shape)

    return solve


def weights_by_faces(cov):
    """Sum the product of two normal orthant probabilities over every face."""
    size, precision = len(cov), np.linalg.inv(cov)

    def orthant(matrix, subset):
        if len(subset) < 2:
            return 0.5 ** len(subset)
        inverse = np.linalg.inv(matrix[np.ix_(subset, subset)])
        return stats.multivariate_normal(cov=inverse, seed=0).cdf(np.zeros(len(subset)))

    weights = np.zeros(size + 1)
    for inside in itertools.product([False, True], repeat=size):
        face, rest = np.flatnonzero(inside), np.flatnonzero(np.logical_not(inside))
        weights[face.size] += orthant(precision, face) * orthant(cov, rest)
    return weights


def glm_summary(formula, data):
    """Fit a Poisson GLM and write its summary."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a saturated model fits perfectly
        return str(smf.glm(formula, data, family=sm.families.Poisson()).fit().summary())


def ordered_logit(responses, features, factors=()):
    """Fit statsmodels' proportional-odds model, with an effect for each level of the `factors`."""
    exog = pd.get_dummies(features, columns=list(factors), drop_first=True, dtype=float)
    return OrderedModel(responses, exog, distr="logit").fit(method="bfgs", maxiter=500, disp=False)
