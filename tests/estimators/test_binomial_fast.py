"""The fast replicates of a large sample, against full ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sklearn_sae import BinomialRegressor, BootstrapMSE
from sklearn_sae._core.logit.fast_simulator import FastSimulator
from sklearn_sae._core.logit.prediction import predict_rates
from sklearn_sae._core.logit.simulator import LogitSimulator
from sklearn_sae.exceptions import SeparationWarning
from tests.benchmarks.rate_jobs import rate_job
from tests.rates import both_refits, simulator_of

CASES = {
    "plain": {},
    "rare": {"intercept": -3.6},
    "common": {"intercept": 3.6},
    "clusters": {"clusters": True},
    "wide": {"sigma": 1.5},
}


def slow(case):
    return pytest.param(case, marks=pytest.mark.slow)


@cache
def fast_simulator(case, n_areas=40):
    X, y, params = rate_job(2400, n_areas, **CASES[case])
    simulator = simulator_of(BinomialRegressor(method="adjusted_ml"), X, y, params)
    assert isinstance(simulator, FastSimulator)
    return simulator


@pytest.mark.parametrize("case", [*list(CASES)[:2], *map(slow, list(CASES)[2:])])
def test_refits_agree_on_the_same_draws(case):
    fast, full = both_refits(fast_simulator(case), np.random.default_rng(0), 100)
    assert_allclose((fast.errors**2).mean(axis=0), (full.errors**2).mean(axis=0), rtol=0.05)
    assert np.quantile(fast.pivots, 0.95) == pytest.approx(np.quantile(full.pivots, 0.95), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["rare", "common", "clusters"])
def test_the_draws_give_the_same_mse(case):
    fast, rng = fast_simulator(case), np.random.default_rng(1)
    found, expected = (
        np.mean([each(rng, 50).errors ** 2 for _ in range(20)]) for each in (fast, fast.full)
    )
    assert found == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("size", [1, 7, 500])
@pytest.mark.parametrize("case", ["rare", "common"])
def test_true_shares_have_the_units_mean_and_variance(case, size):
    fast = fast_simulator(case)
    bins = replace(fast.full.bins, inverse_size=np.full(40, 1 / size))
    fast, coef = replace(fast, full=replace(fast.full, bins=bins)), fast.full.parameters[:1, :-1]
    shares = fast._draw_shares(np.random.default_rng(2), coef.repeat(5000, 0), np.zeros((5000, 40)))
    rate = bins.rates(coef, np.zeros((40, 1, 1)))[:, 0, 0]
    assert shares.mean() == pytest.approx(bins.mean(rate).mean(), abs=0.002)
    variance = bins.mean(rate * (1 - rate)).mean() / size
    assert shares.var(axis=0).mean() == pytest.approx(variance, rel=0.05)


def test_a_replicate_without_events_is_refitted_in_full():
    fast = fast_simulator("rare")
    parameters = fast.full.parameters.copy()
    parameters[:, 0] -= 5 * np.sign(fast.full.sample.design[0, 0])
    fast = replace(fast, full=replace(fast.full, parameters=parameters))
    batch = fast.draw(np.random.default_rng(3), 4)
    empty = ~batch.y.any(axis=0)
    fit = fast.full.refit(np.zeros((1, 2400)), parameters[:1], np.zeros((40, 1)))
    assert empty.any()
    assert fit.separated[0]
    for estimates in (fast.errors(batch).errors + batch.truth)[empty]:
        assert_allclose(estimates, predict_rates(fast.full.bins, fit).mean[:, 0], rtol=0.02)


@pytest.mark.slow
def test_a_separated_fit_keeps_the_full_refit():
    X, _, params = rate_job(2400, 40)
    with pytest.warns(SeparationWarning):
        simulator = simulator_of(BinomialRegressor(method="adjusted_ml"), X, X["x0"] > 0, params)
    assert isinstance(simulator, LogitSimulator)


def test_areas_that_the_sample_or_the_census_lacks():
    X, y, params = rate_job(3000, 40)
    census, kept = params["population"], params["area"] != 3
    params = {"area": params["area"][kept], "population": census[census["area"] != 5]}
    with pytest.warns(UserWarning, match="population lacks"):
        simulator = simulator_of(BinomialRegressor(), X[kept], y[kept], params)
    fast, full = both_refits(simulator, np.random.default_rng(4), 20)
    assert_allclose(fast.errors, full.errors, atol=0.002)


def test_results_do_not_depend_on_the_workers():
    X, y, params = rate_job(2400, 40, clusters=True)
    one, two = (
        BootstrapMSE(BinomialRegressor(), n_replicates=100, n_jobs=jobs, random_state=0)
        for jobs in (1, 2)
    )
    assert_frame_equal(
        *(each.fit(X, y, **params).estimates_ for each in (one, two)), rtol=0, atol=0
    )
