"""The chi-bar-squared law and its weights."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, linalg, stats

from ordlr import ChiBarSquared
from ordlr._math.laws.mixture import Mixture


def chain(size):
    differences = np.diff(np.eye(size), axis=0)
    return differences @ differences.T


def level_probabilities(size):
    """Return the unsigned Stirling numbers of the first kind, over size factorial."""
    weights = np.ones(1)
    for k in range(2, size + 1):
        weights = np.convolve(weights, [(k - 1) / k, 1 / k])
    return weights


def test_six_equal_shares_give_the_stirling_numbers():
    assert_allclose(ChiBarSquared.from_cov(chain(6)).weights * 720, [120, 274, 225, 85, 15, 1])


@pytest.mark.parametrize(("size", "method"), [(2, "auto"), (13, "auto"), (17, "exact")])
def test_exact_weights_hold_to_1e_8(size, method):
    law = ChiBarSquared.from_cov(chain(size), method=method)
    assert law.method == "exact"
    assert not law.weights_se.any()
    assert_allclose(law.weights, level_probabilities(size), rtol=0, atol=1e-8)


@pytest.mark.parametrize("rho", [0.3, 0.9, 0.999])
def test_top_weight_is_the_equicorrelated_orthant_probability(rho):
    slope = np.sqrt(rho / (1 - rho))
    orthant = integrate.quad(
        lambda z: stats.norm.pdf(z) * stats.norm.cdf(slope * z) ** 8,
        -9,
        9,
        points=[0],
        epsabs=1e-12,
    )[0]
    weights = ChiBarSquared.from_cov(rho + (1 - rho) * np.eye(8)).weights
    assert weights[-1] == pytest.approx(orthant, abs=1e-8)


def test_weights_match_scipy_face_by_face():
    factor = np.random.default_rng(0).normal(size=(4, 6))
    cov = factor @ factor.T

    def orthant(matrix, subset):
        if not subset:
            return 1.0
        law = stats.multivariate_normal(cov=np.linalg.inv(matrix[np.ix_(subset, subset)]), seed=0)
        return law.cdf(np.zeros(len(subset)))

    expected = [
        sum(
            orthant(np.linalg.inv(cov), face) * orthant(cov, [i for i in range(4) if i not in face])
            for face in itertools.combinations(range(4), k)
        )
        for k in range(5)
    ]
    assert_allclose(ChiBarSquared.from_cov(cov).weights, expected, rtol=0, atol=1e-4)


def test_independent_blocks_convolve_exactly():
    assert_allclose(ChiBarSquared.from_cov(np.eye(40)).weights, stats.binom.pmf(range(41), 40, 0.5))
    law = ChiBarSquared.from_cov(linalg.block_diag(chain(9), 1e6 * chain(10)))
    assert_allclose(
        law.weights, np.convolve(level_probabilities(9), level_probabilities(10)), atol=1e-8
    )


def test_simulation_is_seeded_and_within_its_standard_error():
    law, exact = ChiBarSquared.from_cov(chain(15)), ChiBarSquared(level_probabilities(15))
    assert law.method == "simulated"
    assert 0 < law.sf_se(7) < 1e-3
    assert abs(law.sf(7) - exact.sf(7)) < 4 * law.sf_se(7)
    assert (np.abs(law.weights - exact.weights)[:7] < 4 * law.weights_se[:7]).all()
    assert_array_equal(law.weights, ChiBarSquared.from_cov(chain(15)).weights)
    assert (law.weights != ChiBarSquared.from_cov(chain(15), rng=1).weights).any()


def test_standard_errors_follow_sums_and_copies():
    rng = np.random.default_rng(0)

    def law():
        one, other = (Mixture.from_replicates(rng.binomial(6, 0.3, (16, 25)), 6) for _ in range(2))
        return one.repeated(3) + other

    laws = [law() for _ in range(600)]
    spread = np.std([mixture.sf(16.0) for mixture in laws])
    assert np.mean([mixture.sf_se(16.0) for mixture in laws]) == pytest.approx(spread, rel=0.1)


def test_distribution_functions_agree_and_keep_the_atom():
    law, points = ChiBarSquared([0.25, 0.5, 0.25]), np.array([0.1, 2.0, 9.0])
    assert_allclose(
        law.sf(points), 0.5 * stats.chi2.sf(points, 1) + 0.25 * stats.chi2.sf(points, 2)
    )
    assert_allclose(law.cdf([-1, 0, np.inf]), [0, 0.25, 1])
    assert_allclose(law.sf([-1, 0, np.inf]), [1, 0.75, 0])
    assert_allclose(law.isf(law.sf(points)), points)
    assert_allclose(law.ppf(law.cdf(points)), points)
    assert_array_equal(law.ppf([0, 0.25, 1, 2]), [0, 0, np.inf, np.nan])
    assert np.isnan([law.sf(np.nan), law.cdf(np.nan), law.isf(np.nan)]).all()


def test_far_tails_are_not_zero():
    law = ChiBarSquared([0.5, 0.5])
    assert_allclose(law.sf(900), stats.norm.sf(30))
    assert_allclose(law.isf(stats.norm.sf(30)), 900)


def test_draws_have_the_stated_moments():
    law = ChiBarSquared([0.25, 0.5, 0.25])
    assert (law.mean(), law.var()) == (1, 2.5)
    draws = law.rvs(200_000)
    assert_allclose([draws.mean(), draws.var(), (draws == 0).mean()], [1, 2.5, 0.25], rtol=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ChiBarSquared([0.5, 0.6]), "sum to 1"),
        (lambda: ChiBarSquared([-0.5, 1.5]), "non-negative"),
        (lambda: ChiBarSquared.from_cov([[1, 1], [1, 1]]), "positive definite"),
        (lambda: ChiBarSquared.from_cov([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: ChiBarSquared.from_cov(np.ones((2, 3))), "square"),
        (lambda: ChiBarSquared.from_cov(chain(18), method="exact"), "up to 16"),
        (lambda: ChiBarSquared.from_cov(np.eye(2), rng="seed"), "rng must be"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
