"""Surveys for the tests."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from sklearn_sae import (
    BootstrapMSE,
    DirectRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)

COVARIATES = ["age", "rooms"]
MODELS = {
    "FHD": FayHerriotRegressor(),
    "FHA": FayHerriotRegressor(variance="pooled"),
    "YR": PseudoEBLUPRegressor(),
    "PR": PseudoEBLUPRegressor(coef_level="area"),
    "U": UnifiedRegressor(),
    "UA": UnifiedRegressor(level="area"),
}
ESTIMATORS = {
    "direct": DirectRegressor(),
    **MODELS,
    "bootstrap": BootstrapMSE(UnifiedRegressor(), n_replicates=40, random_state=0),
}


@dataclass(frozen=True)
class Survey:
    """A sample with `area`, `y` and `w`, and a population of means with `area` and `N`."""

    sample: pd.DataFrame
    population: pd.DataFrame

    def arguments(self, **changes):
        arguments = {
            "X": self.sample[COVARIATES],
            "y": self.sample["y"],
            "area": self.sample["area"],
            "sample_weight": self.sample["w"],
            "population": self.population,
            "population_size": "N",
        }
        return {name: value for name, value in (arguments | changes).items() if value is not None}

    def fit(self, estimator, **changes):
        return clone(estimator).fit(**self.arguments(**changes))

    def with_sample(self, **columns):
        return replace(self, sample=self.sample.assign(**columns))

    def with_population(self, **columns):
        return replace(self, population=self.population.assign(**columns))

    @property
    def means(self):
        return self.population.set_index("area")[COVARIATES]


def make_survey(seed=0, sizes=(6, 9, 14, 25, 60) * 6, unsampled=3, area_sd=0.6):
    """Draw a nested-error sample, with unequal weights and shuffled rows.

    Each area lies one standard deviation off the plane, which keeps the variance
    estimates of even the area-level fits away from zero.
    """
    rng = np.random.default_rng(seed)
    n_areas = len(sizes) + unsampled
    labels = np.array([f"Área {d:02}" for d in range(n_areas)], dtype=object)
    rng.shuffle(labels)
    means = rng.normal([40, 4], [3, 0.5], (n_areas, 2))
    codes = np.repeat(np.arange(len(sizes)), sizes)
    x = means[codes] + rng.normal(0, [6, 1], (len(codes), 2))
    size = np.append(sizes, [8] * unsampled) * rng.integers(4, 30, n_areas)
    w = rng.uniform(0.4, 1.6, len(codes)) * (size[: len(sizes)] / sizes)[codes]
    noise, share = rng.normal(0, 2, len(codes)), w / np.bincount(codes, w)[codes]
    total_sd = np.sqrt(area_sd**2 + 4 * np.bincount(codes, share**2))
    effects = rng.choice([-1, 1], len(sizes)) * total_sd - np.bincount(codes, share * noise)
    y = 5 + x @ [0.1, -0.4] + effects[codes] + noise
    sample = pd.DataFrame(x, columns=COVARIATES).assign(area=labels[codes], y=y, w=w)
    population = pd.DataFrame(means, columns=COVARIATES).assign(area=labels, N=size)
    return Survey(sample.iloc[rng.permutation(len(sample))].reset_index(drop=True), population)


def make_census(survey, seed=0):
    """Expand the population to units that have exactly its means."""
    rows = survey.population.loc[survey.population.index.repeat(survey.population["N"])]
    rows = rows.drop(columns="N").reset_index(drop=True)
    noise = pd.DataFrame(np.random.default_rng(seed).normal(0, [6, 1], (len(rows), 2)))
    rows[COVARIATES] += (noise - noise.groupby(rows["area"]).transform("mean")).to_numpy()
    return rows


def assert_same(first, second, rtol=1e-7, labels=True):
    """Compare two tables, or the `estimates_` of two estimators."""
    first, second = (getattr(item, "estimates_", item) for item in (first, second))
    if labels:
        assert list(first.index) == list(second.index)
    assert list(first.columns) == list(second.columns)
    np.testing.assert_allclose(first.to_numpy(float), second.to_numpy(float), rtol, atol=1e-10)
