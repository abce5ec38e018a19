import numpy as np
import pytest
from scipy import integrate, stats

from askrel import criteria


def belief(mean, covariance, mass=1.0):
    mean, covariance = np.array(mean), np.array(covariance)
    ones = np.ones(len(mean))
    return criteria.Belief(
        mean, covariance.diagonal() ** 0.5, covariance, 0 * ones, mass * ones, ones
    )


@pytest.mark.parametrize(("mean", "deviation"), [(0.0, 1.0), (0.7, 0.3), (-5.0, 2.0)])
def test_eff_is_its_defining_integral(mean, deviation):
    def integrand(g):
        return (2 * deviation - abs(g)) * stats.norm.pdf(g, mean, deviation)

    expected = integrate.quad(integrand, -2 * deviation, 2 * deviation, points=[0])[0]
    assert criteria.expected_feasibility(belief([mean], [[deviation**2]])) == pytest.approx(
        expected
    )


def test_the_u_score_is_the_chance_of_the_wrong_sign():
    scores = criteria.misclassification(belief([1.0, -3.0], np.diag([4.0, 1.0])))
    assert scores == pytest.approx(stats.norm.sf([0.5, 3]))


def test_variance_reduction_is_the_variance_of_pf_that_a_value_explains():
    covariance = np.array([[1, 0.8, 0], [0.8, 1, 0.3], [0, 0.3, 1]])
    mean, mass = np.array([0.2, -0.5, 1.0]), np.array([1.0, 2.0, 3.0])
    paths = np.random.default_rng(0).multivariate_normal(mean, covariance, 1_000_000)
    explained = np.cov(paths.T, (paths <= 0) @ mass)[-1, :-1] ** 2
    scores = criteria.variance_reduction(belief(mean, covariance, mass))
    assert scores == pytest.approx(explained, rel=0.02)
