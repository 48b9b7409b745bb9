"""Smoothed variances, rates and incomes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sklearn_sae import BootstrapMSE, DirectRegressor, FayHerriotRegressor
from tests.surveys import assert_same
from tests.test_bootstrap import refitted

INVERSE = {"log": np.exp, "arcsine": lambda z: np.sin(z) ** 2}


def area_rows(transformation):
    """Return X, y, fit parameters, and y with its variance on the model's scale."""
    rng = np.random.default_rng(0)
    X, n = rng.normal(size=(40, 1)), rng.integers(3, 40, 40)
    z = 0.7 + 0.4 * X[:, 0] + rng.normal(0, 0.2, 40)
    if transformation == "log":
        y = np.exp(z + rng.normal(0, 0.3, 40))
        y[-2:] = np.nan
        return X, y, {"sampling_variance": y**2 / n}, np.log(y), 1 / n
    y = rng.binomial(n, np.sin(z) ** 2) / n
    y[:2], y[-2:] = [0, 1], np.nan
    return X, y, {"effective_sample_size": n}, np.arcsin(np.sqrt(y)), 1 / (4 * n)


def expectation(function, mean, variance):
    return integrate.quad(
        lambda t: function(mean + variance**0.5 * t) * stats.norm.pdf(t), -12, 12
    )[0]


@pytest.mark.slow
@pytest.mark.parametrize("transformation", INVERSE)
def test_back_transforms_against_numerical_integration(transformation):
    X, y, params, z, psi = area_rows(transformation)
    fitted, inverse = (
        FayHerriotRegressor(transformation=transformation).fit(X, y, **params),
        INVERSE[transformation],
    )
    linear = FayHerriotRegressor().fit(X, z, sampling_variance=psi)
    assert_allclose(fitted.estimates_["direct"], y)
    for area, row in linear.estimates_.iterrows():
        estimate = expectation(inverse, row["estimate"], (1 - row["gamma"]) * linear.area_variance_)
        mse = expectation(lambda t, e=estimate: (inverse(t) - e) ** 2, row["estimate"], row["mse"])
        image = inverse(np.linspace(row["lower"], row["upper"], 100_001))
        ours = fitted.estimates_.loc[area, ["estimate", "mse", "lower", "upper"]]
        assert_allclose(ours, [estimate, mse, image.min(), image.max()], 1e-7, 1e-9)
    assert_allclose(fitted.predict(X, area=range(40)), fitted.estimates_["estimate"])


@pytest.mark.slow
@pytest.mark.parametrize("transformation", INVERSE)
def test_bootstrap_on_the_original_scale_against_a_loop(transformation):
    X, y, params, z, psi = area_rows(transformation)
    bootstrap = BootstrapMSE(
        FayHerriotRegressor(transformation=transformation), n_replicates=20_000, random_state=0
    )
    fitted, rng, errors = bootstrap.fit(X, y, **params).estimator_, np.random.default_rng(1), []
    linear, inverse, nodes = (
        FayHerriotRegressor(),
        INVERSE[transformation],
        np.polynomial.hermite_e.hermegauss(20),
    )
    for _ in range(400):
        truth = fitted.intercept_ + X @ fitted.coef_ + rng.normal(0, fitted.area_variance_**0.5, 40)
        with warnings.catch_warnings(action="ignore"):
            table = linear.fit(
                X, 0 * z + truth + rng.normal(0, psi**0.5), sampling_variance=psi
            ).estimates_
        points = table[["estimate"]].to_numpy() + np.outer(
            ((1 - table["gamma"]) * linear.area_variance_) ** 0.5, nodes[0]
        )
        errors.append(np.average(inverse(points), axis=1, weights=nodes[1]) - inverse(truth))
    squares = np.square(errors)
    scores = (squares.mean(axis=0) - bootstrap.estimates_["mse"]) / stats.sem(squares)
    assert np.abs(scores).max() < 4.5
    assert abs(scores.mean()) < 1


@pytest.mark.slow
def test_area_rows_can_be_refitted_on_the_log_scale():
    X, y, params, *_ = area_rows("log")
    model = FayHerriotRegressor(transformation="log")
    fast, slow = (
        BootstrapMSE(estimator, n_replicates=size, interval="normal", random_state=0)
        .fit(X, y, **params)
        .estimates_
        for estimator, size in [(model, 5000), (refitted(model), 200)]
    )
    assert (slow["mse"] / fast["mse"]).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.MissingCodeWarning")
@pytest.mark.parametrize(
    ("transformation", "bad"), [("log", 0), ("log", -1), ("arcsine", 12), ("arcsine", -0.1)]
)
def test_direct_estimates_outside_the_domain(transformation, bad):
    X, y, params, *_ = area_rows(transformation)
    y[[5, 9]] = bad
    with pytest.raises(ValueError, match=r"2 areas \(5, 9\)"):
        FayHerriotRegressor(transformation=transformation).fit(X, y, **params)


def test_smoothing_against_a_log_log_regression(schools):
    sample = schools.sample
    X, y = sample[["pct_meals"]], sample["api_2000"]
    params = {
        "area": sample["county"],
        "sample_weight": sample["weight"],
        "population": schools.census,
    }
    direct = DirectRegressor().fit(X, y, **params).estimates_
    size, usable = direct["effective_sample_size"].replace(0, np.nan), direct["n"] > 1
    line = np.polyfit(np.log(size[usable]), np.log(direct["direct_mse"][usable]), 1)
    smooth = np.exp(np.polyval(line, np.log(size)))
    smooth *= direct["direct_mse"][usable].sum() / smooth[usable].sum()

    means, columns = (
        schools.census.groupby("county")[["pct_meals"]].mean(),
        ["direct_mse", "gamma", "estimate", "mse"],
    )
    expected = (
        FayHerriotRegressor()
        .fit(means, direct["direct"], sampling_variance=smooth)
        .estimates_[columns]
    )
    model = FayHerriotRegressor(variance="smoothed")
    assert_same(model.fit(X, y, **params).estimates_[columns], expected)
    model.fit(
        means,
        direct["direct"],
        sampling_variance=direct["direct_mse"].where(usable, 0),
        effective_sample_size=size,
    )
    assert_same(model.estimates_[columns], expected)


@pytest.mark.parametrize(
    ("options", "given", "needed"),
    [
        ({}, "effective_sample_size", "sampling_variance"),
        ({"variance": "smoothed"}, "effective_sample_size", "sampling_variance"),
        ({"variance": "smoothed"}, "sampling_variance", "effective_sample_size"),
        ({"variance": "pooled"}, "sampling_variance", "effective_sample_size"),
        ({"transformation": "arcsine"}, "sampling_variance", "effective_sample_size"),
    ],
)
def test_area_rows_name_what_is_missing(options, given, needed):
    X = pd.DataFrame({"x": [1, 2, 4, 8]})
    with pytest.raises(ValueError, match=f"needs {needed}"):
        FayHerriotRegressor(**options).fit(X, [0.1, 0.5, 0.2, 0.9], **{given: [1, 2, 3, 4]})
