"""The logit model against lme4, and against integrals on a dense grid."""

from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax
from scipy.stats import norm

from sklearn_sae._core.arrays import Groups
from sklearn_sae._core.basis import orthonormal_basis
from sklearn_sae._core.logit.census import Predictor, combine, finish
from sklearn_sae._core.logit.clusters import Coupling, residual_correlation
from sklearn_sae._core.logit.fitting import fit_logit, log_likelihood, refit
from sklearn_sae._core.logit.prediction import Forecast, all_areas, predict_rates
from sklearn_sae._core.logit.quadrature import Sample, integrate
from sklearn_sae.datasets import load_schools

GRID = np.linspace(-9, 9, 1201)
LOG_PRIOR = norm.logpdf(GRID) + np.log(GRID[1] - GRID[0])


def sample_of(x, groups, weight=None):
    basis = orthonormal_basis(x, True)
    return Sample(basis.apply(x), np.ones(x.shape[1]) if weight is None else weight, groups), basis


def draw(seed, sigma=0.8, n_areas=15, intercept=-0.7):
    rng = np.random.default_rng(seed)
    groups = Groups(rng.integers(1, 25, n_areas))
    x = rng.normal(size=(2, groups.counts.sum()))
    rate = expit(intercept + x[0] + groups.spread(sigma * rng.normal(size=n_areas)))
    return x, 1.0 * (rng.random(len(rate)) < rate), groups, rng.uniform(0.5, 1.5, len(rate))


def dense_joint(sample, y, parameters):
    """Return (grid, D) the log density of each area's sample and its z."""
    logit = parameters[:-1] @ sample.design + parameters[-1] * GRID[:, None]
    terms = sample.weight * (y * logit - np.logaddexp(0, logit))
    return sample.groups.sum(terms) + LOG_PRIOR[:, None]


def dense_value(sample, y, parameters):
    return logsumexp(dense_joint(sample, y, parameters), axis=0).sum()


@pytest.mark.parametrize("case", ["low", "high", "areas"])
def test_fit_matches_glmer(case):
    table = pd.read_csv(Path(__file__).parents[1] / "reference" / "logit.csv")
    expected = table[table["case"] == case].groupby("quantity")["value"].agg(list)
    census = load_schools().census.sort_values("county")
    groups, weight = Groups(census.groupby("county").size().to_numpy()), None
    columns = ["pct_meals", "pct_english_learners"][: 1 + (case == "high")]
    x, score = census[columns].to_numpy().T / 100, census["api_2000"].to_numpy()
    y = 1.0 * (score < 500 if case == "low" else score > 850)
    if case == "areas":
        weight = 1.0 * groups.counts
        x, y, groups = groups.sum(x) / weight, groups.sum(y) / weight, Groups(np.ones(57, int))
    sample, basis = sample_of(x, groups, weight)
    fit, back = fit_logit(sample, y, False), basis.to_original()
    covariance = back @ np.linalg.inv(fit.integral.information[0])[:-1, :-1] @ back.T
    assert_allclose(fit.sigma**2, expected["area_variance"], rtol=1e-5)
    assert_allclose(back @ fit.coef[0], expected["coef"], rtol=1e-5)
    assert_allclose(np.sqrt(np.diag(covariance)), expected["std_error"], rtol=1e-4)
    if case != "areas":  # There glmer subtracts the saturated model's.
        assert_allclose(log_likelihood(sample, y, fit), expected["log_likelihood"], rtol=1e-8)


def test_derivatives_match_differences_of_the_dense_integral():
    x, y, groups, weight = draw(0)
    sample, at = sample_of(x, groups, weight)[0], np.array([-0.5, 0.8, 0.1, 0.9])
    steps = 1e-5 * np.eye(4)
    batch = np.vstack([at, at + steps, at - steps])
    result = integrate(sample, sample.events(np.tile(y, (9, 1))), batch, np.zeros((15, 9)), 25)
    values = np.array([dense_value(sample, y, row) for row in batch])
    assert_allclose(result.value, values, rtol=1e-10)
    assert_allclose(result.score[0], (values[1:5] - values[5:]) / 2e-5, atol=1e-6)
    assert_allclose(result.information[0], (result.score[5:] - result.score[1:5]) / 2e-5, atol=1e-5)
    means = (result.nodes * result.mass).sum(axis=1)
    assert_allclose(result.drift[..., 0], (means[:, 1:4] - means[:, 5:8]) / 2e-5, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("sigma", [0.0, 0.5, 2.0])
def test_fit_is_the_dense_maximum(adjusted, sigma):
    x, y, groups, weight = draw(1, sigma)
    sample = sample_of(x, groups, weight)[0]

    def loss(at):
        return -dense_value(sample, y, at) - (np.log(abs(at[-1])) if adjusted else 0)

    best, fit = minimize(loss, [0, 0, 0, 1.0]), fit_logit(sample, y, adjusted)
    assert loss(fit.parameters[0]) <= best.fun + 1e-7
    assert_allclose(fit.parameters[0], [*best.x[:-1], abs(best.x[-1])], atol=2e-4)


def test_a_batch_of_rough_refits_matches_single_fits():
    x, _, groups, weight = draw(2, n_areas=30)
    sample = sample_of(x, groups, weight)[0]
    rng = np.random.default_rng(2)
    effects = groups.spread(np.linspace(0, 0.5, 12)[:, None] * rng.normal(size=(12, 30)))
    y = 1.0 * (rng.random(effects.shape) < expit(x[0] + effects))
    start = np.tile([0, 1, 0, 0.4], (12, 1))
    batch = refit(sample, sample.events(y), start, 7, adjusted=False, hold_sigma=False)
    single = np.vstack([fit_logit(sample, row, False).parameters for row in y])
    assert 0 < (single[:, -1] == 0).sum() < 12
    assert_allclose(batch.coef, single[:, :-1], atol=0.005)
    assert_allclose(batch.sigma**2, single[:, -1] ** 2, atol=0.005)


def test_a_level_without_events_gets_half_an_event():
    level = np.repeat([0.0, 1.0], [180, 20])
    y = np.where(level == 1, 0.0, np.arange(200) % 2)
    sample = sample_of(level[None], Groups(np.array([200])))[0]
    fit = fit_logit(sample, y, False)
    assert fit.separated[0]
    assert_allclose(expit(fit.coef[0] @ sample.design)[[0, -1]], [0.5, 0.5 / 21])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 8), st.sampled_from([0, 1, 30]), st.integers(-9, 0))
def test_any_sample_gives_a_finite_fit_that_mirrors(seed, n_areas, sigma, intercept):
    x, y, groups, _ = draw(seed, sigma, n_areas, intercept)
    sample = sample_of(x, groups)[0]
    fit, mirrored = (fit_logit(sample, outcome, seed % 2 == 1) for outcome in (y, 1 - y))
    assert np.abs(fit.parameters).max() < 60
    assert_allclose(mirrored.coef, -fit.coef, atol=1e-3)
    assert_allclose(mirrored.sigma, fit.sigma, atol=1e-3)


def test_census_rates_match_the_dense_integral_in_any_chunks():
    x, y, groups, weight = draw(3)
    sample, basis = sample_of(x, groups, weight)
    fit, rng = fit_logit(sample, y, False), np.random.default_rng(3)
    area, rows = rng.integers(17, size=3000), rng.normal(size=(2, 3000))
    count = rng.integers(0, 4, 3000).astype(float)
    coef, (nodes, mass) = basis.to_original() @ fit.coef[0], all_areas(fit, 17)
    predictor = Predictor(coef[0], coef[1:], fit.sigma[0], nodes[..., 0], mass[..., 0])

    def reduced(cuts):
        parts = np.split(np.arange(3000), cuts)
        sums = (predictor.summarize(area[part], rows[:, part], count[part]) for part in parts)
        return finish(reduce(combine, sums), basis, 1 / np.bincount(area, count))

    (rates, bins), (chunked, chunked_bins) = reduced([]), reduced([0, 1, 700])
    assert_allclose(chunked, rates, rtol=1e-12)
    assert_allclose(chunked_bins.design, bins.design, atol=1e-12)

    chance = np.tile(np.exp(LOG_PRIOR)[:, None], 17)
    chance[:, :15] = softmax(dense_joint(sample, y, fit.parameters[0]), axis=0)
    shares = (area[:, None] == np.arange(17)) * count[:, None] / np.bincount(area, count)
    curves = expit(coef[0] + coef[1:] @ rows + fit.sigma[0] * GRID[:, None]) @ shares
    assert_allclose(rates, [(curves * chance).sum(axis=0), np.exp(LOG_PRIOR) @ curves], rtol=1e-8)
    binned = predict_rates(bins, fit)
    assert_allclose(binned.mean[:, 0], rates[0], rtol=0.01)
    assert_allclose(binned.variance[:, 0], ((curves - rates[0]) ** 2 * chance).sum(0), rtol=0.02)


@pytest.mark.parametrize(
    ("centre", "spread", "size"), [(-2, 0.5, 1e6), (-2, 0.5, 200), (1, 0, 300)]
)
def test_limits_are_the_quantiles_of_the_share(centre, spread, size):
    rng = np.random.default_rng(4)
    shares = rng.binomial(int(size), expit(rng.normal(centre, spread, 400_000))) / size
    limits = Forecast(*np.array([[centre], [spread**2], [1 / size]])).limits(1.96)
    expected = np.quantile(shares, [0.025, 0.975])
    assert_allclose(np.ravel(limits), expected, atol=0.03 * np.ptp(expected))


@pytest.mark.parametrize("correlation", [0.0, 0.2])
def test_coupled_draws_keep_each_rate_and_have_the_measured_correlation(correlation):
    rng = np.random.default_rng(5)
    by_area, clusters = Groups(np.full(40, 3)), Groups(rng.integers(1, 15, 120))
    logit = rng.normal(-1, 1, clusters.counts.sum())
    rate = np.tile(expit(logit), (1500, 1))
    y = 1.0 * (Coupling.of(logit, clusters, correlation).uniforms(rng, rate) < rate)
    errors = (y - rate).mean(axis=0) / np.sqrt(rate[0] * (1 - rate[0]) / 1500)
    assert errors.std() == pytest.approx(1, abs=0.1)

    codes = clusters.spread(np.arange(120))
    pairs, root = (codes[:, None] == codes) & ~np.eye(len(codes), dtype=bool), np.sqrt(y.var(0))
    found = np.cov(y.T)[pairs].sum() / np.outer(root, root)[pairs].sum()
    assert found == pytest.approx(correlation, abs=0.005)
    measured = [residual_correlation(row, rate[0], clusters, by_area) for row in y[:300]]
    assert np.mean(measured) == pytest.approx(correlation, abs=0.015)
