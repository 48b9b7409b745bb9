"""Poverty mapping the slow way, by simulating every census row. Tests compare with this."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import boxcox, inv_boxcox

from sklearn_sae import PseudoEBLUPRegressor

MEANS = ["mean", "head_count", "poverty_gap", "poverty_severity"]
INDICATORS = [*MEANS, "gini", "quintile_share", "median", "quantile_10"]
COVARIATES = ["schooling", "assets", "urban"]


def indicators(y, people, line):
    """Return (8, ...) the indicators of (..., N), by way of the Lorenz curve."""
    order = np.argsort(y, axis=-1)
    y, share = np.take_along_axis(y, order, -1), (people / people.sum())[order]
    reached, income = np.cumsum(share, -1), np.cumsum(share * y, -1)
    mean, gap = income[..., -1], np.clip(1 - y / line, 0, None)

    def at(values, level):
        return np.take_along_axis(values, np.argmax(reached >= level, -1)[..., None], -1)[..., 0]

    def lorenz(level):
        return at(income, level) - (at(reached, level) - level) * at(y, level)

    def quantile(level):
        return (at(y, level - 1e-9) + at(y, level + 1e-9)) / 2

    return np.array(
        [
            mean,
            *(np.sum(share * values, -1) for values in (y < line, gap, gap**2)),
            1 - np.sum(share * (2 * income - share * y), -1) / mean,
            (mean - lorenz(0.8)) / lorenz(0.2),
            quantile(0.5),
            quantile(0.1),
        ]
    )


@dataclass
class Country:
    """A census and a sample that is not linked to it, whose log incomes follow the model."""

    census: pd.DataFrame
    sample: pd.DataFrame
    area_sd: float = 0.2
    unit_sd: float = 0.5
    skewed: bool = False
    line: float = 700.0

    @classmethod
    def of(cls, sizes, sample_sizes, seed=0, households=False, **model):
        rng = np.random.default_rng(seed)
        wealth = rng.normal(0, 0.5, len(sizes))

        def rows(counts):
            area = np.repeat(np.arange(len(sizes)), counts)
            urban = rng.random(len(area)) < 1 / (1 + np.exp(-2 * wealth[area]))
            return pd.DataFrame(
                {
                    "area": area,
                    "schooling": rng.normal(wealth[area], 1),
                    "assets": rng.gamma(2, 0.7, len(area)),
                    "urban": urban.astype(float),
                    "people": 1 + households * rng.poisson(3 - urban),
                }
            )

        country = cls(rows(sizes), rows(sample_sizes), **model)
        country.sample["income"] = country.draw(rng)[0]
        return country

    def draw(self, rng):
        """Return new incomes for the sample and for the census."""
        effects = rng.normal(0, self.area_sd, self.census["area"].max() + 1)

        def incomes(rows):
            size = len(rows)
            errors = (6 - rng.gamma(6, 1, size)) / 6**0.5 if self.skewed else rng.normal(size=size)
            plane = 6.5 + rows[COVARIATES].to_numpy() @ [0.25, 0.15, 0.3]
            return np.exp(plane + effects[rows["area"]] + self.unit_sd * errors)

        return incomes(self.sample), incomes(self.census)

    def truth(self, incomes):
        """Return (8, A) the indicators of census incomes (N,)."""
        people, areas = self.census["people"].to_numpy(), self.census.groupby("area").indices
        return np.transpose(
            [indicators(incomes[rows], people[rows], self.line) for rows in areas.values()]
        )

    def fit(self, estimator, y=None, **params):
        sample = self.sample
        if self.census["people"].max() > 1:
            params = {"household_size": sample["people"]} | params
        params = {"area": sample["area"], "population": self.census} | params
        return estimator.fit(sample[COVARIATES], sample["income"] if y is None else y, **params)


@dataclass
class Simulated:
    """The nested-error model, fitted to a country's incomes by the linear estimator."""

    country: Country
    power: float | None
    shift: float
    model: PseudoEBLUPRegressor
    residuals: np.ndarray | None  # standardized; None for normal errors

    @classmethod
    def fit(cls, country, power=0.0, shift=0.0, empirical=False, z=None):
        sample = country.sample
        if z is None:
            y = sample["income"].to_numpy()
            z = y if power is None else boxcox(y + shift, power)
        X, area = sample[COVARIATES], sample["area"]
        means = country.census.groupby("area")[COVARIATES].mean()
        people = sample["people"]
        model = PseudoEBLUPRegressor().fit(X, z, area=area, sample_weight=people, population=means)
        residuals = z - model.predict(X, area=area)
        # Residuals count by their people, and each is short by what its area's effect took.
        by_area = people.groupby(area)
        share, gamma = people / by_area.transform("sum"), area.map(model.estimates_["gamma"])
        left = 1 - gamma * (2 * share - (share**2).groupby(area).transform("sum"))
        copies = people if people.max() == 1 else (20 * share * by_area.transform("size")).round()
        own, own_left = (np.repeat(np.asarray(v), copies.astype(int)) for v in (residuals, left))
        shape = (own - own.mean()) / residuals.std() * np.sqrt(left.mean() / own_left.mean())
        return cls(country, power, shift, model, shape if empirical else None)

    def plane(self, rows):
        return self.model.intercept_ + rows[COVARIATES].to_numpy() @ self.model.coef_

    def errors(self, rng, shape):
        drawn = (
            rng.normal(size=shape) if self.residuals is None else rng.choice(self.residuals, shape)
        )
        return np.sqrt(self.model.unit_variance_) * drawn

    def incomes(self, z):
        if self.power is None:
            return z
        z = np.maximum(z, -1 / self.power + 1e-12) if self.power else z
        return inv_boxcox(z, self.power) - self.shift

    def monte_carlo(self, rng, n_censuses, statistic=indicators, synthetic=False):
        """Return the indicators' means and variances (8, A) over censuses, given the sample."""
        model, results = self.model, []
        for area, rows in self.country.census.groupby("area"):
            seen = area in model.area_effects_.index and not synthetic
            effect = model.area_effects_[area] if seen else 0.0
            gamma = model.estimates_.loc[area, "gamma"] if seen else 0.0
            centre, people = self.plane(rows) + effect, rows["people"].to_numpy()
            count = n_censuses(len(rows)) if callable(n_censuses) else n_censuses
            shifts = rng.normal(0, np.sqrt(model.area_variance_ * (1 - gamma)), count)
            draws = []
            for part in np.array_split(shifts, -(-count * len(rows) // 2**19)):
                z = centre + part[:, None] + self.errors(rng, (len(part), len(rows)))
                draws.append(statistic(self.incomes(z), people, self.country.line))
            draws = np.hstack(draws)
            results.append([draws.mean(axis=1), draws.var(axis=1, ddof=1)])
        return np.transpose(results, (1, 2, 0))

    def bootstrap(self, rng, n_replicates, n_censuses):
        """Return (8, A) the MSE from drawing sample and census, refitting and simulating."""
        country, total = self.country, 0.0
        for _ in range(n_replicates):
            effects = rng.normal(
                0, self.model.area_variance_**0.5, country.census["area"].max() + 1
            )
            sample, census = (
                self.plane(rows) + effects[rows["area"]] + self.errors(rng, len(rows))
                for rows in (country.sample, country.census)
            )
            refit = Simulated.fit(country, self.power, self.shift, z=sample)
            refit.residuals = self.residuals
            mean, variance = refit.monte_carlo(rng, n_censuses)
            # Less the part that is only the Monte Carlo error of the estimate.
            total += (mean - country.truth(self.incomes(census))) ** 2 - variance / n_censuses
        return total / n_replicates
