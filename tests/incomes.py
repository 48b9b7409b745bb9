"""Censuses of incomes with known indicators, each with one thing that real surveys have."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sklearn_sae import EmpiricalBestRegressor
from tests.by_simulation import INDICATORS, indicators

LINE = 600.0
FOUR = ["mean", "head_count", "poverty_gap", "gini"]


@dataclass
class Survey:
    """A census with the columns area, x and y, a sample of its rows, and more fit parameters."""

    census: pd.DataFrame
    sample: pd.DataFrame
    params: dict = field(default_factory=dict)

    def fit(self, estimator, **params):
        sample = self.sample
        given = {"area": sample["area"], "population": self.census.drop(columns="y")}
        return estimator.fit(sample[["x"]], sample["y"], **given | self.params | params)

    def truth(self):
        """Return every indicator of every area, indexed as `estimates_` is."""
        y = self.census["y"].to_numpy()
        people = np.asarray(self.census.get("people", np.ones(len(y))))
        areas = self.census.groupby("area").indices
        with np.errstate(divide="ignore"):  # A bottom fifth may have nothing.
            values = {area: indicators(y[rows], people[rows], LINE) for area, rows in areas.items()}
        return (
            pd.DataFrame(values, INDICATORS).rename_axis(index="indicator", columns="area").stack()
        )


def best(indicator=FOUR, **params):
    params = {"poverty_line": LINE, "random_state": 0} | params
    return EmpiricalBestRegressor(indicator=indicator, **params)


def _census(rng, sizes, slope=0.4, spread=0.5, draw_x=None):
    """Log-normal incomes. `slope` and `spread` are one number, or one for each area."""
    area = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(0, 0.3, len(sizes))[area] + (draw_x or rng.normal)(size=len(area))
    slope, spread = (np.broadcast_to(each, len(sizes))[area] for each in (slope, spread))
    errors = rng.normal(0, 0.15, len(sizes))[area] + spread * rng.normal(size=len(area))
    return pd.DataFrame({"area": area, "x": x, "y": np.exp(7 + slope * x + errors)})


def _first_rows(census, counts):
    """The rows of an area are in random order, so its first ones are a simple random sample."""
    rank = census.groupby("area").cumcount()
    return Survey(census, census[rank < np.asarray(counts)[census["area"]]])


def _counts(n_areas):
    return np.resize([10, 25, 50, 100], n_areas)


def plain(seed, size=1000, n_areas=40):
    return _first_rows(
        _census(np.random.default_rng([1, seed]), [size] * n_areas), _counts(n_areas)
    )


def skewed_covariate(seed):
    rng = np.random.default_rng([2, seed])
    return _first_rows(_census(rng, [500] * 40, draw_x=rng.exponential), _counts(40))


def tiny_samples(seed):
    census = _census(np.random.default_rng([3, seed]), [250] * 100)
    return _first_rows(census, np.resize([0, 1, 2, 3, 5, 8], 100))


def city(seed, slope=0.4, spread=0.5):
    """Area 0 has 2,000 of its 40,000 units in the sample, and a slope or spread of its own."""
    rng, rest = np.random.default_rng([4, seed]), np.ones(39)
    census = _census(rng, [40_000] + [400] * 39, [slope, *0.4 * rest], [spread, *0.5 * rest])
    return _first_rows(census, [2000, *_counts(39)])


def unequal_spreads(seed):
    census = _census(
        np.random.default_rng([5, seed]), [1000] * 40, spread=np.linspace(0.3, 0.9, 40)
    )
    return _first_rows(census, _counts(40))


def zeros(seed):
    rng = np.random.default_rng([6, seed])
    census = _census(rng, [1000] * 40)
    census["y"] *= rng.random(len(census)) > 0.2
    return _first_rows(census, _counts(40))


def dozen_clusters(seed, drawn=4):
    """Each area has 12 clusters of 80 units. The sample has 12 units from each of `drawn`."""
    rng = np.random.default_rng([7, seed])
    census = _census(rng, [960] * 40)
    census["village"] = village = census.index // 80
    census["y"] *= rng.lognormal(0, 0.3, 480)[village]
    sample = census[(village % 12 < drawn) & (census.index % 80 < 12)]
    return Survey(census, sample, {"cluster": sample["village"], "population_cluster": "village"})


def one_loss(seed):
    survey = plain(seed)
    for table in (survey.census, survey.sample):
        table.loc[3, "y"] = -5000.0
    return survey


def poorer_large_households(seed):
    rng = np.random.default_rng([8, seed])
    census = _census(rng, [1000] * 40)
    census["people"] = 1 + rng.poisson(1.8, len(census))
    census["y"] /= np.sqrt(census["people"] / 2.5)
    sample = _first_rows(census, _counts(40)).sample
    return Survey(census, sample, {"household_size": sample["people"]})


def rich_oversampled(seed):
    """Those who seem to be in the top tenth are four times as likely to be drawn."""
    rng = np.random.default_rng([9, seed])
    census = _census(rng, [1000] * 40)
    seeming = census["y"] * rng.lognormal(0, 0.25, len(census))
    chance = np.where(seeming > seeming.quantile(0.9), 0.2, 0.05)
    drawn = rng.random(len(census)) < chance
    return Survey(census, census[drawn], {"sample_weight": 1 / chance[drawn]})


def uneven_weights(seed):
    """The weights differ fivefold, and have nothing to do with the incomes."""
    survey = plain(seed)
    weight = np.random.default_rng([10, seed]).uniform(1, 5, len(survey.sample))
    return Survey(survey.census, survey.sample, {"sample_weight": weight})


def whole_areas(seed):
    """Areas 0 to 3 have 60 units, all of them in the sample."""
    census = _census(np.random.default_rng([11, seed]), [60] * 4 + [500] * 26)
    return _first_rows(census, [60] * 4 + [30] * 26)


def clusters_across_areas(seed):
    """Areas are 15 regions by 4 age groups, and each sampled village holds all 4."""
    rng = np.random.default_rng([12, seed])
    census = _census(rng, [1500] * 60)
    # The census has many small villages, so their effects average out.
    census["y"] *= rng.lognormal(0, 0.35, len(census))
    sample = _first_rows(census, [48] * 60).sample
    village = sample["area"] // 4 * 8 + sample.groupby("area").cumcount() // 6
    level = np.log(census["y"]).sub(0.4 * census["x"]).groupby(census["area"]).mean()
    errors = rng.normal(0, 0.35, 120)[village] + rng.normal(0, 0.5, len(sample))
    sample = sample.assign(y=np.exp(sample["area"].map(level) + 0.4 * sample["x"] + errors))
    return Survey(census, sample, {"cluster": village, "strata": sample["area"] // 4})
