"""Repeated surveys of real censuses, whose areas' true values are known. No model is true of them.

    python -m tests.studies.censuses [FOLDER] [--samples N] [--only means|rates|poverty]

Without a folder it runs on the censuses that ship with the package, and prints its tables. With a
folder that holds the others as NAME.csv, it runs on all and writes docs/validation.md.
"""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sklearn_sae as sae
from sklearn_sae.exceptions import ModelWarning, PopulationWarning

from . import pages

SHIPPED = Path(sae.__file__).parent / "datasets" / "data"
DESIGNS = ("simple", "by area", "informative")
DIRECT = "`DirectRegressor()`"
INDICATORS = {
    "mean": "Mean",
    "head_count": "Head count",
    "poverty_gap": "Poverty gap",
    "gini": "Gini",
}


@dataclass(frozen=True)
class Case:
    """One variable of one census, and the size of its surveys."""

    title: str
    file: str
    area: str
    response: str
    covariates: tuple
    n: int
    below: float | None = None  # If set, the response is whether a unit lies below this quantile.

    def read(self, folder):
        """Return the census with its response as `y`, or None if there is no such file."""
        paths = [place / f"{self.file}.csv" for place in (SHIPPED, folder) if place is not None]
        path = next((path for path in paths if path.exists()), None)
        if path is None:
            return None
        census = pd.read_csv(path, usecols=[self.area, self.response, *self.covariates]).dropna()
        y = census.pop(self.response).astype(float)
        if self.below is not None:
            y = (y <= y.quantile(self.below)).astype(float)
        area = pd.factorize(census.pop(self.area), sort=True)[0]
        return census.assign(area=area, y=y).reset_index(drop=True)


_SCHOOLS, _WORKERS = ("schools_census", "county"), ("earnings_census", "state")
_FARMS, _TRUCKS, _HOUSES = ("farms", "state"), ("trucks", "state"), ("king_houses", "zipcode")
_FOREST, _COUNTIES = ("wyoming_forest", "county"), ("us_counties", "state")
_PUPILS = ("saber11_2012", "department")
_CAREER, _VEHICLE = ("education", "experience"), ("age_class", "weight_class")
_BUILDING = ("sqft_living", "grade")

EARNINGS = Case("Weekly earnings", *_WORKERS, "weekly_earnings", _CAREER, 1500)
PRICES = Case("House prices", *_HOUSES, "price", _BUILDING, 1000)
MILES = Case("Trucks' annual miles", *_TRUCKS, "annual_miles", _VEHICLE, 1500)
CASES = {
    "means": [
        Case("School scores", *_SCHOOLS, "api_2000", ("pct_meals", "school_type"), 300),
        Case("School enrolment", *_SCHOOLS, "enrollment", ("school_type",), 500),
        EARNINGS,
        Case("Maths scores", *_PUPILS, "maths", ("rooms", "stratum"), 1000),
        Case("Farmland", *_FARMS, "acres", ("acres_1987",), 500),
        Case("Small farms", *_FARMS, "small_farms", ("farms_1987",), 500),
        MILES,
        PRICES,
        Case("Forest biomass", *_FOREST, "biomass", ("canopy", "elevation"), 400),
        Case("Homicides", *_COUNTIES, "homicides", ("population",), 500),
    ],
    "rates": [
        Case("Low-scoring schools", *_SCHOOLS, "api_2000", ("pct_meals",), 500, 0.25),
        Case("Very low pay", *_WORKERS, "weekly_earnings", _CAREER, 1500, 0.04),
        Case("Low maths scores", *_PUPILS, "maths", ("rooms", "stratum"), 1000, 0.2),
        Case("Cheap houses", *_HOUSES, "price", _BUILDING, 1000, 0.15),
        Case("Plots without trees", *_FOREST, "biomass", ("canopy", "elevation"), 400, 0.0),
    ],
    "poverty": [
        EARNINGS,
        PRICES,
        MILES,
        Case("Farmland", *_FARMS, "acres", ("farms_1987", "large_farms_1987"), 500),
    ],
}
SAMPLES = {"means": 20, "rates": 20, "poverty": 16}  # for each census and design


def models_for(job, census):
    """Return the models by title. Interval scores are given over the second one's."""
    if job == "poverty":
        options = {"indicator": list(INDICATORS), "poverty_line": line(census), "random_state": 0}
        return {
            "Plain": sae.EmpiricalBestRegressor(**options),
            "`survey_correction=True`": sae.EmpiricalBestRegressor(
                survey_correction=True, **options
            ),
        }
    finite = sae.UnifiedRegressor(finite_population=True)
    if job == "rates":
        return {
            DIRECT: sae.DirectRegressor(),
            "`BinomialRegressor()`": sae.BinomialRegressor(),
            '`BinomialRegressor(level="area")`': sae.BinomialRegressor(level="area"),
            "`UnifiedRegressor(finite_population=True)`": finite,
            "`FayHerriotRegressor()`": sae.FayHerriotRegressor(),
            '`FayHerriotRegressor(transformation="arcsine")`': sae.FayHerriotRegressor(
                transformation="arcsine"
            ),
            '`HierarchicalBayesRegressor(family="binomial")`': sae.HierarchicalBayesRegressor(
                family="binomial", random_state=0
            ),
        }
    return {
        DIRECT: sae.DirectRegressor(),
        "`UnifiedRegressor()`": sae.UnifiedRegressor(),
        "`UnifiedRegressor(finite_population=True)`": finite,
        "The same in `BootstrapMSE`": sae.BootstrapMSE(finite, n_replicates=200, random_state=0),
        "`PseudoEBLUPRegressor(finite_population=True)`": sae.PseudoEBLUPRegressor(
            finite_population=True
        ),
        "`FayHerriotRegressor()`": sae.FayHerriotRegressor(),
        '`FayHerriotRegressor(variance="smoothed")`': sae.FayHerriotRegressor(variance="smoothed"),
        "`HierarchicalBayesRegressor(adaptive=False)`": sae.HierarchicalBayesRegressor(
            adaptive=False, random_state=0
        ),
        "`HierarchicalBayesRegressor()`": sae.HierarchicalBayesRegressor(random_state=0),
    }


def line(census):
    """Put the poverty line between two incomes, so that no tie decides who is poor."""
    quartile = census["y"].quantile(0.25)
    return (quartile + census["y"][census["y"] > quartile].min()) / 2


def _gini(incomes):
    """One less twice the area under the Lorenz curve."""
    lorenz = np.cumsum(np.sort(incomes)) / incomes.sum()
    return 1 - (2 * lorenz.sum() - 1) / len(lorenz)


def truth_of(job, census):
    y, area = census["y"], census["area"]
    if job != "poverty":
        return y.groupby(area).mean()
    shortfall = (1 - y / line(census)).clip(lower=0)
    values = {"mean": y, "head_count": shortfall > 0, "poverty_gap": shortfall}
    truths = {name: each.groupby(area).mean() for name, each in values.items()}
    return pd.concat(truths | {"gini": y.groupby(area).agg(_gini)}, names=["indicator"])


def survey(census, n, design, rng):
    """Draw about `n` units, with the inverse of each one's chance as its `weight`."""
    size, luck = len(census), pd.Series(rng.random(len(census)))
    if design == "simple":
        chance, taken = np.full(size, n / size), luck.rank() <= n
    elif design == "by area":
        counts = np.bincount(census["area"])
        quota = np.minimum(np.maximum(np.rint(n * counts**0.5 / np.sum(counts**0.5)), 2), counts)
        chance = (quota / counts)[census["area"]]
        taken = luck.groupby(census["area"]).rank() <= quota[census["area"]]
    else:
        appeal = 1 + 2 * (census["y"].rank() - 1) / (size - 1)
        chance = n * appeal / appeal.sum()
        taken = luck < chance
    return census.assign(weight=1 / chance)[taken]


def _fit(model, case, sample, census):
    """Return the estimates, with whether the fit warned of the model or of the covariates."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(
            *(sample[list(case.covariates)], sample["y"]),
            area=sample["area"],
            sample_weight=sample["weight"],
            population=census,
        )
    kinds = {each.category for each in caught}
    return model.estimates_.assign(warned=ModelWarning in kinds, drift=PopulationWarning in kinds)


def _scores(table, truth):
    table = table.reindex(truth.index)
    miss = (table["lower"] - truth).clip(lower=0) + (truth - table["upper"]).clip(lower=0)
    square, sampled = (table["estimate"] - truth) ** 2, table["direct"].notna()
    columns = {
        "square": square,
        "mse": table["mse"],
        "sampled_square": square.where(sampled),
        "direct_square": (table["direct"] - truth) ** 2,
        "covered": (miss <= 1e-9 * truth.abs().max()).astype(float).where(miss.notna()),
        "score": table["upper"] - table["lower"] + 2 / 0.05 * miss,
    }
    return pd.DataFrame(columns | dict(table[["warned", "drift"]].astype(float))).reset_index()


def _one_design(job, case, census, design, n_samples):
    truth, models, frames = truth_of(job, census), models_for(job, census), []
    for seed in range(n_samples):
        rng = np.random.default_rng([DESIGNS.index(design), seed])
        sample = survey(census, case.n, design, rng)
        for name, model in models.items():
            frames.append(_scores(_fit(model, case, sample, census), truth).assign(model=name))
    return pd.concat(frames).assign(census=case.title, design=design)


def run(job, folder=None, n_samples=None, cases=None):
    """Return mean scores for each model, census and design, and each indicator of poverty."""
    censuses = {case: case.read(folder) for case in cases or CASES[job]}
    scores = pd.concat(
        Parallel()(
            delayed(_one_design)(job, case, census, design, n_samples or SAMPLES[job])
            for case, census in censuses.items()
            if census is not None
            for design in DESIGNS
        )
    )
    keys = ["indicator"] * (job == "poverty") + ["model", "census", "design"]
    means = scores.drop(columns="area").groupby(keys, sort=False).mean()
    reference = next(name for name in means.index.unique("model") if name != DIRECT)
    base = means["score"].xs(reference, level="model").reindex(means.index.droplevel("model"))
    return means[["covered", "warned", "drift"]].assign(
        rmse=np.sqrt(means["sampled_square"] / means["direct_square"]),
        score=means["score"] / base.to_numpy(),
        ratio=means["mse"] / means["square"],
    )


def _geometric(values):
    return np.exp(np.log(values).mean())


def by_model(results):
    rows = []
    keys = [name for name in ("indicator", "model") if name in results.index.names]
    order = results.index.unique(keys[0])
    for key, own in results.loc[order].groupby(keys, sort=False):
        coverage = own["covered"].groupby("census").mean()
        rows.append(
            ({"Indicator": INDICATORS[key[0]]} if len(key) > 1 else {})
            | {
                "Model": key[-1],
                "RMSE over direct": f"{_geometric(own['rmse']):.2f}",
                "Interval score": "" if key[-1] == DIRECT else f"{_geometric(own['score']):.2f}",
                "Reported MSE over true": f"{_geometric(own['ratio']):.2f}",
                "Coverage": f"{coverage.mean():.1%}",
                "Lowest coverage": f"{coverage.min():.0%} ({coverage.idxmin().lower()})",
                "Warned": "" if key[-1] == DIRECT else f"{own['warned'].mean():.0%}",
            }
        )
    return pages.table(rows)


def by_census(results):
    """Give each census's coverage and RMSE over direct, for four of the models."""
    shown = {
        "`FayHerriotRegressor()`": "Fay-Herriot",
        "`UnifiedRegressor()`": "Unified",
        "The same in `BootstrapMSE`": "Unified, finite population, bootstrap",
        "`HierarchicalBayesRegressor()`": "Hierarchical",
    }
    rows = []
    for census, own in results.groupby("census", sort=False):
        cells = {
            title: f"{own['covered'][name].mean():.0%}, {_geometric(own['rmse'][name]):.2f}"
            for name, title in shown.items()
        }
        rows.append({"Census": census} | cells)
    return pages.table(rows)


def main(folder=None, n_samples=None, jobs=tuple(CASES)):
    for job in jobs:
        results = run(job, folder, n_samples)
        blocks = {f"census {job}": by_model(results)}
        if job == "means":
            blocks["census cases"] = by_census(results)
        complete = len(results.index.unique("census")) == len(CASES[job]) and n_samples is None
        for name, text in blocks.items():
            if complete:
                pages.publish("validation", name, text)
            else:
                print(f"\n{name}\n{text}")
        print(f"Fits that warned of the population: {results['drift'].mean():.2%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--samples", type=int)
    parser.add_argument("--only", choices=CASES)
    options = parser.parse_args()
    if options.folder is not None and not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder")
    main(options.folder, options.samples, [options.only] if options.only else tuple(CASES))
