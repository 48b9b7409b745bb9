"""Poverty maps: under the model, against brute force, and on the earnings census."""

from functools import cache, partial

import numpy as np
import pandas as pd

from sklearn_sae import BootstrapMSE, EmpiricalBestRegressor
from sklearn_sae.datasets import load_earnings
from tests.by_simulation import INDICATORS, Country, Simulated, indicators

from .scoring import repeat, score, summarize

LINE = 460.0  # About 0.6 of the earnings census's median.


def _by_indicator(fits, truth):
    scores = score(fits, truth.ravel())
    return scores.reset_index()


def _model_sample(seed, sizes, n_replicates):
    # The sample is drawn apart from the census, so it must not be as large as an area.
    country = Country.of(np.repeat(sizes, 20), np.resize([5, 10, 20, 50], 20 * len(sizes)))
    y, incomes = country.draw(np.random.default_rng([1, seed]))
    model = EmpiricalBestRegressor(
        indicator=INDICATORS, poverty_line=country.line, random_state=seed
    )
    fitted = country.fit(BootstrapMSE(model, n_replicates=n_replicates, random_state=seed), y)
    scores = _by_indicator(
        {"analytic": fitted.estimator_, "bootstrap": fitted}, country.truth(incomes)
    )
    return scores.assign(size=np.repeat(sizes, 20)[scores["area"]])


def model_study(n_samples, sizes=(60, 300, 5000), n_replicates=200):
    return repeat(partial(_model_sample, sizes=sizes, n_replicates=n_replicates), n_samples)


def against_brute_force(n_replicates):
    """Return each indicator's bootstrap MSE over that of simulating every census row."""
    country = Country.of(np.repeat([20, 100, 400], 10), np.resize([5, 10, 15], 30))
    model = EmpiricalBestRegressor(
        indicator=INDICATORS,
        poverty_line=country.line,
        transformation="log",
        errors="normal",
        random_state=0,
    )
    ours = country.fit(BootstrapMSE(model, n_replicates=5000, random_state=0)).estimates_["mse"]
    brute = repeat(partial(_brute_force, country, n_replicates // 10), 10).groupby(level=0).mean()
    return pd.Series(
        (ours.to_numpy().reshape(brute.shape) / brute.to_numpy()).mean(axis=1), INDICATORS
    )


def _brute_force(country, n_replicates, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(Simulated.fit(country).bootstrap(rng, n_replicates, 20))


@cache
def _earnings():
    census = load_earnings().census
    census = census.assign(experience_squared=census["experience"] ** 2)
    by_state = census.groupby("state")["weekly_earnings"]
    truth = [indicators(y.to_numpy(), np.ones(len(y)), LINE) for _, y in by_state]
    return census, np.transpose(truth)


def _earnings_sample(seed):
    census, truth = _earnings()
    sample = census.sample(2000, random_state=seed)
    model = EmpiricalBestRegressor(indicator=INDICATORS, poverty_line=LINE, random_state=seed)
    fitted = BootstrapMSE(model, n_replicates=200, random_state=seed).fit(
        sample[["education", "experience", "experience_squared"]],
        sample["weekly_earnings"],
        area=sample["state"],
        population=census,
    )
    direct = fitted.estimates_.assign(estimate=fitted.estimates_["direct"])
    return _by_indicator(
        {"analytic": fitted.estimator_, "bootstrap": fitted, "direct": direct}, truth
    )


def earnings_study(n_samples):
    return summarize(repeat(_earnings_sample, n_samples), ["name", "indicator"])
