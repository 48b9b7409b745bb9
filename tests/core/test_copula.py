"""Margins with a given mean, variance and range, and moves within a range."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from sklearn_sae._core.benchmarking import METHODS, RegionMeans, rate_variance_ratio
from sklearn_sae._core.copula import with_margins

LEVELS = (np.arange(20_000) + 0.5) / 20_000


def quantiles(mean, mse, low, high):
    parts = np.array([mean]), np.array([mse]), np.array([[low], [high]], dtype=float)
    return with_margins(stats.norm.ppf(LEVELS)[None], *parts)[0]


@pytest.mark.parametrize(
    "law",
    [
        *(stats.beta(a, b) for a, b in [(40, 60), (2, 30), (30, 0.8), (0.2, 9), (0.05, 0.1)]),
        *(stats.gamma(a, 3, 50) for a in (0.08, 0.3, 1, 500)),
        stats.beta(3, 4, 1, 999),
        stats.norm(-4, 2),
    ],
)
def test_the_quantiles_are_scipy_s(law):
    found = quantiles(law.mean(), law.var(), *law.support())
    assert_allclose(found, law.ppf(LEVELS), rtol=0, atol=0.02 * law.std())


@given(st.floats(1e-6, 1 - 1e-6), st.floats(1e-5, 2.5), st.sampled_from([1, np.inf]))
def test_mean_variance_and_range_hold(mean, cv, high):
    mse = min((cv * min(mean, high - mean)) ** 2, 0.9 * mean * (high - mean))
    found = quantiles(mean, mse, 0, high)
    assert found.min() >= 0 and found.max() <= high and (np.diff(found) >= 0).all()
    assert found.mean() == pytest.approx(mean, abs=2e-3 * np.sqrt(mse))
    assert found.var() == pytest.approx(mse, rel=0.01)


@pytest.mark.parametrize("mean", [0.0, 1.0])
def test_an_estimate_on_a_bound_keeps_its_mse(mean):
    found = quantiles(mean, 0.01, 0, 1)
    assert np.mean((found - mean) ** 2) == pytest.approx(0.01, rel=0.01)
    assert (quantiles(mean, 0.0, 0, 1) == mean).all()


@given(st.integers(0, 10**6), st.floats(0.001, 0.999), st.sampled_from(METHODS))
def test_a_bounded_move_is_the_root_of_its_equation(seed, target, method):
    rng = np.random.default_rng(seed)
    rate, mse, share = rng.beta(0.7, 0.7, 12), rng.uniform(0.1, 1, 12), rng.dirichlet(np.ones(12))
    regions, bounds = RegionMeans(np.zeros(12, int), share), np.repeat([[0.0], [1.0]], 12, axis=1)
    k = regions.direction(method, rate, mse)
    moved = regions.meet(rate[:, None], np.array([[target]]), k, bounds)[:, 0]
    step = optimize.brentq(lambda t: share @ np.clip(rate + t * k, 0, 1) - target, -1e12, 1e12)
    assert_allclose(moved, np.clip(rate + step * k, 0, 1), atol=1e-8)


def test_only_a_rates_variance_follows_its_level():
    before, after = np.array([0.1, 0.1, 0.0, 0.1]), np.array([0.2, 0.0, 0.3, 0.2])
    bounds = np.array([[0, 0, 0, 0], [1, 1, 1, np.inf]])
    assert_allclose(rate_variance_ratio(before, after, bounds), [0.16 / 0.09, 0.5, 1, 1])
