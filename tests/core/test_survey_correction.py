"""The pieces of the survey correction, against dense formulas and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_sae._core.arrays import Groups
from sklearn_sae._core.poverty import correction
from sklearn_sae._core.poverty.disagreement import SurveyTest
from sklearn_sae._core.poverty.gaps import Evidence, Gaps
from sklearn_sae._core.poverty.incomes import IncomeScale
from sklearn_sae._core.poverty.indicators import Indicator
from sklearn_sae._core.poverty.samples import SampleModel, resampled_variance, simulate_direct
from sklearn_sae._core.poverty.shapes import ErrorShape
from sklearn_sae._inputs.indicators import read_indicators
from tests.by_simulation import INDICATORS, indicators


def sample_model(counts, y, weight, cluster=None, correlation=0.0, shape=None):
    parts = np.zeros(len(y)), cluster, correlation, 1.0, shape or ErrorShape.of_normal()
    return SampleModel(Groups(np.array(counts)), y, weight, *parts, IncomeScale(None))


def function(f):
    return Indicator("function", function=f)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 45), min_size=1, max_size=12), st.booleans())
def test_padding_areas_to_one_size_changes_no_indicator(counts, weighted):
    rng, n = np.random.default_rng(sum(counts)), sum(counts)
    y, weight = rng.lognormal(size=n), rng.uniform(1, 5, n) if weighted else np.ones(n)
    chosen = [replace(each, line=0.8) for each in read_indicators(INDICATORS)[1]]
    chosen = (*chosen, function(lambda y, w: len(y) + w @ y))
    observed = simulate_direct(sample_model(counts, y, weight), chosen, 2, 0)[0]
    for own, rows in zip(observed.T, np.split(np.arange(n), np.cumsum(counts)[:-1]), strict=True):
        assert own[-1] == pytest.approx(len(rows) + weight[rows] @ y[rows])
        assert_allclose(own[:-1], indicators(y[rows], weight[rows], 0.8), atol=1e-9)


@pytest.mark.parametrize("correlation", [0.0, 0.4])
def test_samples_follow_the_normal_distribution_given_their_mean(correlation):
    weight, cluster = np.array([1.0, 2, 3, 4, 5, 9]), np.array([0, 0, 0, 1, 1, 2])
    drawn = []

    def record(y, w):
        drawn.append(y[np.argsort(w)])
        return 0.0

    model = sample_model([6], np.arange(6.0), weight, cluster, correlation)
    simulate_direct(model, (function(record),), 10_000, 0)
    prior = correlation * (cluster[:, None] == cluster) + (1 - correlation) * np.eye(6)
    with_mean = prior @ weight
    expected = prior - np.outer(with_mean, with_mean) / (weight @ with_mean)
    assert_allclose(np.array(drawn[1:]) @ weight, 0, atol=1e-10)
    assert_allclose(np.cov(drawn[1:], rowvar=False), expected, atol=0.05)


def test_clustered_errors_keep_the_fitted_shape():
    rng = np.random.default_rng(0)
    shape = ErrorShape.of_residuals(rng.exponential(size=5000))
    model = sample_model([400], np.arange(400.0), np.ones(400), np.arange(400) // 4, 0.5, shape)
    errors = model.errors(rng, 200, np.arange(400)[None])
    assert stats.ks_2samp(errors.ravel(), shape.points).statistic < 0.01
    assert 0.4 < np.corrcoef(errors[..., ::4].ravel(), errors[..., 1::4].ravel())[0, 1] < 0.5


def test_a_functions_direct_variance_counts_clusters():
    rng, cluster = np.random.default_rng(0), np.arange(600) // 6
    y = rng.normal(size=100)[cluster] + rng.normal(size=600)
    mean = function(lambda y, w: np.average(y, weights=w))
    variance = resampled_variance(sample_model([600], y, np.ones(600), cluster), mean, 1500, 0)
    assert variance[0] == pytest.approx(y.reshape(100, 6).mean(axis=1).var() / 100, rel=0.12)


def gaps_of(observed, simulated, size=20.0):
    m, centre = len(observed), simulated.mean(axis=1)
    values = observed - centre, simulated - centre[:, None], np.zeros(m), np.zeros(m)
    return Gaps(np.arange(m), *values, np.full(m, size), np.ones(m + 1), False, (-99.0, 99.0))


def test_the_posterior_given_the_spread_is_fay_and_herriots(monkeypatch):
    monkeypatch.setattr(correction, "_OWN", 1e-300)
    monkeypatch.setattr(correction, "_WILD", 1e-300)
    rng = np.random.default_rng(0)
    gaps = gaps_of(1 + rng.normal(size=8), rng.normal(size=(8, 50)) * rng.uniform(0.3, 2, (8, 1)))
    found = correction._Given.of(gaps, np.array([0.7]), np.zeros(9))
    prior = 1e7 + 0.49 * np.eye(9)  # The last area has no sample.
    gain = np.linalg.solve(prior[:8, :8] + np.diag(gaps.noise), prior[:8]).T
    assert_allclose((found.bias + found.own)[0], gain @ gaps.observed, 1e-5)
    variance = found.own_variance + (1 - found.share) ** 2 * found.bias_variance
    assert_allclose(variance[0], np.diag(prior - gain @ prior[:8]), 1e-5)


def test_the_added_variance_is_the_error_that_is_left():
    rng, squares, reported = np.random.default_rng(0), 0.0, 0.0
    for _ in range(40):
        truth = 0.02 + rng.normal(0, 0.02, 61)
        gaps = gaps_of(truth[:60] + rng.normal(0, 0.015, 60), rng.normal(0, 0.015, (60, 200)))
        found = correction.correct(gaps, *np.zeros((3, 61)))
        squares += np.mean((found.shift - truth) ** 2)
        reported += found.variance.mean()
    assert reported / squares == pytest.approx(1, abs=0.12)
    assert squares / 40 < 1.15 / (1 / 0.02**2 + 1 / 0.015**2)


@pytest.mark.parametrize("n_areas", [3, 60])
def test_p_values_hold_for_skewed_gaps(n_areas):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(500):
        values = rng.lognormal(0, 1, (n_areas, 33))
        test = SurveyTest.of([gaps_of(values[:, 0], values[:, 1:])], np.ones((1, n_areas)), False)
        p_values.append([test.bias_p_value[0], test.spread_p_value[0]])
    assert (np.mean(np.array(p_values) < 0.05, axis=0) < 0.075).all()
    assert (np.mean(np.array(p_values) < 0.0025, axis=0) < 0.008).all()


def test_a_gap_that_is_certain_but_small_is_no_disagreement():
    rng = np.random.default_rng(0)
    gaps = gaps_of(1 + rng.normal(size=100), rng.normal(size=(100, 32)))
    small, large = (SurveyTest.of([gaps], np.full((1, 101), mse), False) for mse in (100, 1))
    assert small.bias[0] == pytest.approx(1, abs=3 * small.bias_error[0])
    assert small.bias_error[0] == pytest.approx(0.1, rel=0.1)
    assert small.bias_p_value[0] < 1e-9 and large.disagrees[0] and not small.disagrees[0]


def test_areas_that_show_nothing_are_left_out():
    simulated = np.random.default_rng(0).uniform(1, 2, (4, 20))
    simulated[1], simulated[2, 5] = 1.5, np.nan
    evidence = Evidence(np.full(4, 1.5), np.zeros(4), simulated, np.array([1, 0.1, 0.1, 0.1]))
    assert Gaps.of(function(min), evidence, np.ones(5), np.ones(5)).areas.tolist() == [3]


def test_one_far_gap_is_believed_more_of_a_large_sample():
    rng = np.random.default_rng(0)
    observed, simulated = rng.normal(0, 0.04, 40), rng.normal(0, 0.04, (40, 200))
    observed[0] = 0.22
    small, large = (
        correction.correct(gaps_of(observed, simulated, size), *np.zeros((3, 41))).shift[0]
        for size in (50.0, 2000.0)
    )
    assert small < observed[0] / 2 < 0.15 < large


def test_a_function_that_returns_shares_is_not_corrected_beyond_one():
    simulated = np.random.default_rng(0).uniform(0.79, 0.81, (10, 50))
    evidence = Evidence(np.full(10, 0.9), np.zeros(10), simulated, np.full(10, 0.01))
    estimate = np.append(np.full(10, 0.8), 0.97)
    gaps = Gaps.of(function(min), evidence, estimate, np.ones(11))
    shift = correction.correct(gaps, estimate, *np.zeros((2, 11))).shift
    assert_allclose(estimate + shift, [*[0.9] * 10, 1], 0.005)
