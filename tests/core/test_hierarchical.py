"""The parts of the hierarchical engine, against densities whose moments are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_sae._core.hierarchical.integration import find_peak, integrate
from sklearn_sae._core.hierarchical.margins import IDENTITY, Margins
from sklearn_sae._core.hierarchical.shape import variance_slope


@pytest.mark.parametrize(
    "k, frugal", [(1, False), (2, False), (3, False), (3, True), (4, False), (6, False)]
)
def test_the_points_have_a_skewed_posteriors_moments(k, frugal):
    # Correlated mixtures of independent log-gamma variables.
    mixing, shape = 0.6 * (np.eye(k) + 0.3 * np.tri(k, k=-1)), 40 if frugal else 6
    centre = stats.loggamma(shape).mean()

    def likelihood(scores):
        own = np.linalg.solve(mixing, scores.T - 1) + centre
        return stats.loggamma(shape).logpdf(own).sum(axis=0) + (scores**2).sum(axis=1) / 2

    points = integrate(likelihood, find_peak(lambda _: likelihood, np.zeros(k)), frugal)
    spread = np.sqrt(np.diag(mixing @ mixing.T) * stats.loggamma(shape).var())
    mean = points.weight @ points.scores
    assert np.abs((mean - 1) / spread).max() < 0.1
    assert_allclose(np.sqrt(points.weight @ (points.scores - mean) ** 2), spread, rtol=0.1)


@pytest.mark.parametrize("df", [4, 30, np.inf])
def test_quantiles_are_those_of_the_mixture(df):
    centre, spread, weight = (
        np.array([[0.0], [9.0]]),
        np.array([[0.1], [3.0]]),
        np.array([0.9, 0.1]),
    )
    parts = (
        stats.t(df, centre, spread * np.sqrt(1 - 2 / df))
        if df < np.inf
        else stats.norm(centre, spread)
    )
    for probability in (0.005, 0.5, 0.92, 0.975):
        value = Margins(IDENTITY, centre, spread, df=df).quantile(weight, probability)
        assert weight @ parts.cdf(value) == pytest.approx(probability, abs=1e-5)


def test_a_floor_moves_the_mass_below_it():
    centre = np.array([[-1.0, 0.5, 30.0]])
    draws = np.maximum(centre + 2 * stats.norm.ppf(np.arange(0.5, 1e5)[:, None] / 1e5), 0)
    mean, variance = Margins(IDENTITY, centre, np.full((1, 3), 2.0), floor=0.0).moments
    assert_allclose([mean[0], variance[0]], [draws.mean(axis=0), draws.var(axis=0)], rtol=1e-3)


def test_the_variances_power_is_recovered():
    rng = np.random.default_rng(0)
    index = rng.normal(size=20_000)
    squares = np.exp(1.3 * index) * rng.normal(size=20_000) ** 2
    assert variance_slope(index, squares, bounded=True) == pytest.approx(1.3, abs=0.04)
