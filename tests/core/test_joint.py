"""Covariances between domains, against their dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from sklearn_sae._core.benchmark_errors import Adjustment, BenchmarkedErrors
from sklearn_sae._core.benchmarking import RegionMeans
from sklearn_sae._core.joint import CombinedErrors, Loadings, SharedErrors, draw_scores


def clustered(rng, n_domains=9):
    """Return the errors of totals over two strata of four clusters, and their covariance."""
    totals = rng.normal(1, 1, (n_domains, 2, 4)) * (rng.random((n_domains, 2, 4)) < 0.6)
    totals[np.arange(n_domains), 0, np.arange(n_domains) % 4] += 1
    centred = (totals - totals.mean(axis=2, keepdims=True)).reshape(n_domains, -1)
    loadings = np.hstack([totals.reshape(n_domains, -1), totals.sum(axis=2)])
    domain, source = np.nonzero(loadings)
    factor = np.repeat([4 / 3, -1 / 3], [8, 2])
    errors = SharedErrors.of(domain, source, loadings[domain, source], factor)
    return errors, 4 / 3 * centred @ centred.T


def loaded(rng, rank=3):
    loadings = rng.normal(size=(9, rank))
    return Loadings(loadings), loadings @ loadings.T + np.diag(rng.random(9))


def combined(rng):
    (first, one), (second, other) = loaded(rng), loaded(rng, 40)
    return CombinedErrors((first, second)), one + other


@pytest.mark.parametrize("make", [clustered, loaded, combined])
def test_products_and_draws_have_the_dense_covariance(make):
    rng = np.random.default_rng(0)
    errors, dense = make(rng)
    assert_allclose(errors.times(np.eye(9)), dense - np.diag(np.diag(dense)), atol=1e-12)
    rows = np.array([7, 0, 3, 4, 5, 1])
    sd = np.sqrt(np.diag(dense)[rows])
    scores = draw_scores(errors, rng, 100_000, rows, sd**2)
    assert_allclose(np.cov(scores), dense[np.ix_(rows, rows)] / np.outer(sd, sd), atol=0.015)


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([clustered, combined]))
def test_benchmarked_errors_are_the_dense_ones(seed, outside, make):
    rng = np.random.default_rng(seed)
    errors, dense = make(rng)
    codes, size, noise = rng.permutation(np.arange(9) % 3), rng.uniform(1, 5, 9), rng.random(3)
    regions = RegionMeans(codes, size / np.bincount(codes, size)[codes])
    k = regions.direction("ratio", rng.uniform(1, 2, 9), np.diag(dense))
    moves = k[:, None] * (codes[:, None] == np.arange(3))
    kept = np.eye(9) - outside * moves @ regions.matrix.toarray()
    expected = kept @ dense @ kept.T + moves @ np.diag(noise) @ moves.T

    adjustment = Adjustment(regions, k, np.zeros(3), np.zeros(3), noise, outside, np.zeros((2, 9)))
    found, weights = BenchmarkedErrors(errors, np.diag(dense), adjustment), rng.normal(size=(4, 9))
    assert_allclose(found.new_mse, np.diag(expected), 1e-9)
    sums = weights**2 @ found.new_mse + found.between_domains(csr_array(weights))
    assert_allclose(sums, np.diag(weights @ expected @ weights.T), 1e-9)
