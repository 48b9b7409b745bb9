"""The empirical best predictor, against simulating every census row and against R."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from sklearn_sae import (
    BootstrapMSE,
    DirectRegressor,
    EmpiricalBestRegressor,
    PseudoEBLUPRegressor,
    aggregate,
    benchmark,
)
from sklearn_sae._models.poverty import fit as poverty_fit
from sklearn_sae.datasets import load_earnings
from sklearn_sae.exceptions import PopulationWarning, ScaleWarning
from sklearn_sae.model_selection import area_scorer, compare
from tests.by_simulation import COVARIATES, INDICATORS, MEANS, Country, Simulated, indicators
from tests.surveys import assert_same
from tests.test_bootstrap import refitted

SMALL = Country.of([40, 150, 400] * 6, [0, 12, 30, 8, 20, 40] * 3, area_sd=0.3)


def best(**params):
    params = {"indicator": INDICATORS, "poverty_line": SMALL.line, "random_state": 0} | params
    return EmpiricalBestRegressor(**params)


def by_indicator(column):
    return column.to_numpy().reshape(len(INDICATORS), -1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transformation", "errors", "households"),
    [("log", "normal", False), ("box-cox", "empirical", True), (None, "normal", False)],
)
def test_every_indicator_agrees_with_monte_carlo(transformation, errors, households):
    sizes, counts = [20, 20, 20_000, 150, 300, 1000] + [100] * 14, [5, 0, 30, 10, 0, 20] + [40] * 14
    country = Country.of(sizes, counts, households=households, skewed=errors == "empirical")
    if transformation is None:
        country.sample["income"] = 250 * np.log(country.sample["income"]) - 700
        country.line = 950.0
    model = best(transformation=transformation, errors=errors, poverty_line=country.line)
    fitted = country.fit(model)
    power = None if transformation is None else fitted.lambda_
    plain = Simulated.fit(country, power, empirical=errors == "empirical")
    country.census = country.census[country.census["area"] < 6]
    counts = {20_000: 800}
    mean, variance = plain.monte_carlo(np.random.default_rng(0), lambda n: counts.get(n, 6000))
    estimate, mse = (by_indicator(fitted.estimates_[c])[:, :6] for c in ("estimate", "mse"))
    assert (np.abs(estimate - mean) < 0.1 * np.sqrt(mse)).all()
    assert (mse > 0.85 * variance).all()


@pytest.mark.filterwarnings("ignore:The model disagrees")  # These earnings are not log-normal.
def test_agrees_with_molina_and_raos_monte_carlo_in_r():
    reference = pd.read_csv(Path(__file__).parents[1] / "reference/poverty.csv", index_col=[0, 1])
    census = load_earnings().census
    sample = census.iloc[::15]
    model = best(
        indicator=list(reference.index.unique(0)),
        poverty_line=450,
        transformation="log",
        errors="normal",
    ).fit(
        sample[["education", "experience"]],
        sample["weekly_earnings"],
        area=sample["state"],
        population=census,
    )
    table = model.estimates_.loc[reference.index]
    gap = (
        reference[["census", "linked"]]
        .sub(table["estimate"], axis=0)
        .abs()
        .div(table["mse"] ** 0.5, axis=0)
    )
    assert gap["census"].max() < 0.1
    # Keeping the sampled workers' own earnings moves the estimates by more.
    assert gap["linked"].mean() > 3 * gap["census"].mean()


@pytest.mark.parametrize(("intercept", "clustered"), [(True, False), (True, True), (False, False)])
def test_the_mse_counts_what_an_error_in_the_power_does(intercept, clustered, monkeypatch):
    country = Country.of([3000] * 12, [0, *[60] * 11])
    design = {}
    if clustered:
        design["cluster"] = cluster = country.sample.index // 6
        country.sample["income"] *= np.random.default_rng(1).lognormal(0, 0.2, 110)[cluster]
    model, choose = best(errors="normal", fit_intercept=intercept), poverty_fit._scale

    def tables(moved=None):
        def known(inputs, settings):
            scale = choose(inputs, settings)
            return replace(scale, power=scale.power + moved * scale.power_error, power_error=0.0)

        monkeypatch.setattr(poverty_fit, "_scale", choose if moved is None else known)
        fitted = country.fit(BootstrapMSE(model, n_replicates=2000, random_state=0), **design)
        table = fitted.estimator_.estimates_
        columns = table["estimate"], table["mse"], fitted.estimates_["mse"]
        return np.array([by_indicator(column) for column in columns])

    usual, fixed, perturbed = tables(), tables(0), tables(1)
    assert_allclose(usual[0], fixed[0])
    change, gini = np.abs(perturbed[0] - fixed[0]), INDICATORS.index("gini")
    assert (np.abs(np.sqrt(usual[1] - fixed[1]) - change) < 0.05 * np.sqrt(usual[1])).all()
    added = (usual - fixed)[2, gini].mean()
    assert added == pytest.approx(np.mean(change[gini] ** 2), rel=0.3)


def test_the_power_maximizes_the_likelihood_with_its_jacobian():
    def deviance(power):
        model = SMALL.fit(PseudoEBLUPRegressor(method="ml"), special.boxcox(y, power))
        return -model.summary().statistics["log_likelihood"] - (power - 1) * np.log(y).sum()

    y = 400 * np.log(SMALL.sample["income"]) ** 2
    found = optimize.minimize_scalar(deviance, bounds=(0, 2), method="bounded")
    assert 0.1 < found.x < 1.9
    assert SMALL.fit(best(indicator="mean"), y).lambda_ == pytest.approx(found.x, abs=1e-3)


@pytest.mark.filterwarnings("ignore:y has .* below", "ignore:The model disagrees")
@pytest.mark.parametrize("lowest", [None, 0.0, -300.0])
def test_the_currency_changes_no_rate(lowest):
    y = SMALL.sample["income"]
    y = y if lowest is None else y.mask(y.index % 40 == 0, lowest)
    first, second = (SMALL.fit(best(poverty_line=None), unit * y) for unit in (1, 1234.5))
    assert (first.shift_ == 0) == (lowest is None)
    assert second.poverty_line_ == pytest.approx(1234.5 * 0.6 * y.median())
    unit = np.array([1234.5, 1, 1, 1, 1, 1, 1234.5, 1234.5])[:, None]
    for column in ("direct", "estimate", "upper"):
        assert_allclose(
            by_indicator(second.estimates_[column]),
            unit * by_indicator(first.estimates_[column]),
            1e-4,
        )


def test_the_table_of_several_indicators():
    several, single = SMALL.fit(best()), SMALL.fit(best(indicator="gini"))
    assert several.estimates_.index.names == ["indicator", "area"]
    assert list(several.estimates_.index.unique("indicator")) == INDICATORS
    assert several.synthetic_.index.equals(several.estimates_.index)
    assert_same(several.estimates_.loc["gini"], single)
    assert several.summary().statistics["units"] == len(SMALL.sample)
    unsampled = several.estimates_["n"] == 0
    assert_allclose(several.synthetic_[unsampled], several.estimates_["estimate"][unsampled], 1e-3)
    rates = several.estimates_.loc[["head_count", "gini"], ["lower", "upper"]]
    assert rates.stack().between(0, 1).all()


def test_direct_estimates_count_people():
    country = Country.of([300] * 12, [25] * 12, households=True, area_sd=0.4)
    sample = country.sample.assign(w=np.random.default_rng(0).uniform(5, 15, 300))
    table = country.fit(best(), sample_weight=sample["w"]).estimates_
    people = sample["w"] * sample["people"]
    expected = [
        indicators(rows["income"].to_numpy(), people[rows.index].to_numpy(), country.line)
        for _, rows in sample.groupby("area")
    ]
    assert_allclose(by_indicator(table["direct"]), np.transpose(expected))
    poor = DirectRegressor().fit(
        sample[[]],
        sample["income"] < country.line,
        area=sample["area"],
        sample_weight=people,
        population=country.census,
    )
    assert_allclose(table.loc["head_count", "direct_mse"], poor.estimates_["mse"])


def test_a_function_gives_what_its_built_in_twin_does():
    def poor(values, weights):
        return np.average(values < SMALL.line, weights=weights)

    table = SMALL.fit(best(indicator={"mine": poor, "theirs": "head_count"})).estimates_
    mine, theirs = table.loc["mine"], table.loc["theirs"]
    assert ((mine["estimate"] - theirs["estimate"]).abs() < 0.1 * theirs["mse"] ** 0.5).all()
    assert_allclose(mine["mse"], theirs["mse"], 0.15)
    assert_allclose(mine["direct"], theirs["direct"])
    assert mine["direct_mse"].isna().all()


def test_cells_are_their_census():
    census = SMALL.census.assign(
        schooling=SMALL.census["schooling"].round(), assets=SMALL.census["assets"].round()
    )
    cells = census.value_counts(["area", *COVARIATES]).reset_index()
    by_cell = SMALL.fit(best(), population=cells, population_size="count")
    assert_same(by_cell, SMALL.fit(best(), population=census), 1e-6)


def test_predict_gives_expected_incomes():
    fitted = SMALL.fit(best(indicator="mean"))
    census = SMALL.census
    predicted = pd.Series(fitted.predict(census[COVARIATES], area=census["area"]))
    assert_allclose(predicted.groupby(census["area"]).mean(), fitted.estimates_["estimate"], 2e-3)
    normal = SMALL.fit(best(transformation="log", errors="normal"))
    row = census[COVARIATES][:1]
    level = normal.intercept_ + row.to_numpy() @ normal.coef_
    expected = np.exp(level + (normal.area_variance_ + normal.unit_variance_) / 2)
    assert_allclose(normal.predict(row, area=["new"]), expected, 1e-6)


@pytest.mark.slow
def test_fast_replicates_agree_with_refitting():
    model = best(indicator=["head_count", "mean"], poverty_line=None, transformation="log")
    fast, slow = (
        SMALL.fit(
            BootstrapMSE(each, n_replicates=size, interval="normal", random_state=0)
        ).estimates_
        for each, size in [(model, 3000), (refitted(model), 200)]
    )
    assert (slow["mse"] / fast["mse"]).groupby("indicator").mean().between(0.88, 1.12).all()


def test_regions_and_benchmarks_work_within_each_indicator():
    fitted, sizes = SMALL.fit(best()), SMALL.census["area"].value_counts()
    with pytest.raises(ValueError, match=r"'gini'.* does not add up.*indicator='mean'"):
        aggregate(fitted, sizes)
    poor = aggregate(fitted, sizes, total=True, indicator="head_count")
    assert_allclose(
        poor["estimate"], (fitted.estimates_.loc["head_count", "estimate"] * sizes).sum()
    )
    table = SMALL.fit(best(indicator=MEANS)).estimates_
    target = table["estimate"].groupby("indicator").mean()
    moved = benchmark(table, target, sizes)["estimate"].unstack()
    assert_allclose(moved[sizes.index] @ sizes / sizes.sum(), target[moved.index])
    with pytest.raises(TypeError, match="each indicator"):
        benchmark(table, 0.2, sizes)


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
def test_the_indicator_itself_is_scored():
    sample = SMALL.sample
    X, y, area = sample[COVARIATES], sample["income"], sample["area"]
    fitted = SMALL.fit(best(indicator="head_count"))
    gaps = fitted.estimates_["estimate"] - fitted.estimates_["direct"]
    assert area_scorer()(fitted, X, y, area=area) == pytest.approx(-(gaps**2).mean())

    def ranking(line):
        candidates = {
            "best": best(indicator="head_count", poverty_line=line),
            "direct": DirectRegressor(),
        }
        return compare(candidates, X, y, area=area, population=SMALL.census, random_state=0)

    assert_same(ranking(None), ranking(0.6 * y.median()))
    assert 0 < ranking(None)["excess_mse"].max() < 0.1
    for indicator in ("gini", ["head_count"]):
        with pytest.raises(ValueError, match="one indicator that is a mean"):
            compare({"a": best(indicator=indicator)}, X, y, area=area, population=SMALL.census)
    with pytest.raises(ValueError, match="one indicator and one poverty_line"):
        rivals = {name: best(indicator=name) for name in MEANS}
        compare(rivals, X, y, area=area, population=SMALL.census)


@pytest.mark.parametrize(
    ("params", "changes", "message"),
    [
        ({"indicator": "headcount"}, {}, "nearest name is 'head_count'"),
        ({"indicator": "quantile_0.1"}, {}, "percentage"),
        ({"indicator": ["gini", "gini"]}, {}, "none twice"),
        ({"indicator": lambda y, w: y}, {}, "one number"),
        ({"poverty_line": [1, 2]}, {}, "divide y by it"),
        ({"poverty_line": -1}, {}, "above 0"),
        ({}, {"population": SMALL.census.groupby("area").mean()}, "needs a census"),
        ({}, {"household_size": np.ones(len(SMALL.sample))}, "without population_household_size"),
        ({}, {"population_household_size": "people"}, "without household_size"),
    ],
)
def test_refusals(params, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SMALL.fit(best(**params), **changes)


def test_doubts():
    for line, side in [(5, "below"), (1e7, "above")]:
        with pytest.warns(ScaleWarning, match=f"{side} every income"):
            SMALL.fit(best(poverty_line=line))
    with pytest.warns(PopulationWarning, match="stand in for its census"):
        SMALL.fit(best(), population=None)


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
def test_a_median_between_two_distant_units_has_a_sane_error():
    rng, area = np.random.default_rng(0), np.arange(240) // 6
    x = rng.normal(size=240)
    y = np.exp(x + rng.normal(0, 0.1, 40)[area] + rng.normal(0, 0.02, 240))
    census = pd.DataFrame({"area": area, "x": x, "y": y})
    sample = census.iloc[::2]
    model = EmpiricalBestRegressor(indicator="median", transformation="log", random_state=0)
    table = model.fit(sample[["x"]], sample["y"], area=sample["area"], population=census).estimates_
    # Every unit's income is known to a few percent, and so is the median.
    assert table["cv"].max() < 0.05
