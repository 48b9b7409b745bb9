"""The hierarchical model, benchmarks and imputation, as candidates and in selection."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_sae import (
    Benchmarked,
    DirectRegressor,
    EmpiricalBestRegressor,
    FayHerriotRegressor,
    HierarchicalBayesRegressor,
    RaoYuRegressor,
    UnifiedRegressor,
)
from sklearn_sae.model_selection import AreaKFold, area_scorer, compare, select_covariates
from tests.surveys import COVARIATES, Survey, assert_same, make_census, make_survey

from .test_parts import averages

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
BAYES = HierarchicalBayesRegressor(adaptive=False, random_state=0)
# Single units are held out whole, and their areas must keep their regions.
SMALL = make_survey(sizes=(1, 4, 9, 12) * 4, unsampled=0)
REGION = pd.Series(np.arange(16) % 3, SMALL.population["area"], name="zone")


def ranked(candidates, survey=SMALL, **changes):
    return compare(candidates, cv=2, random_state=0, **survey.arguments(**changes))


@pytest.mark.parametrize(
    ("name", "candidate"),
    [
        pytest.param("region", BAYES, marks=pytest.mark.slow),
        ("by", Benchmarked(UnifiedRegressor())),
    ],
)
def test_regions_in_every_form(name, candidate):
    candidates = {"regional": candidate, "direct": DirectRegressor()}
    by_row, listed = SMALL.sample["area"].map(REGION), SMALL.population["area"].map(REGION)
    expected = ranked(candidates, **{name: REGION})
    assert not np.allclose(ranked(candidates), expected)
    for form in (REGION.to_dict(), by_row, by_row.to_numpy(), by_row.tolist()):
        assert_same(ranked(candidates, **{name: form}), expected)
    population = SMALL.population.assign(zone=listed)
    assert_same(ranked(candidates, population=population, **{name: "zone"}), expected)


def test_regions_by_row_reach_unsampled_areas_through_the_population():
    survey = Survey(SMALL.sample[SMALL.sample["area"] != REGION.index[3]], SMALL.population)
    survey = survey.with_population(zone=survey.population["area"].map(REGION))
    candidates = {"moved": Benchmarked(UnifiedRegressor()), "plain": UnifiedRegressor()}
    by_row = survey.sample["area"].map(REGION).rename("zone")
    assert_same(ranked(candidates, survey, by=by_row), ranked(candidates, survey, by=REGION))


def test_a_benchmark_is_scored_after_its_adjustment():
    moved = Benchmarked(UnifiedRegressor(), method="difference")
    piped = make_pipeline(FunctionTransformer(), moved)
    table = ranked({"plain": UnifiedRegressor(), "moved": moved, "piped": piped}, target=11.0)
    gap = 11.0 - np.average(SMALL.sample["y"], weights=SMALL.sample["w"])
    assert table.loc["moved", "excess_mse"] == pytest.approx(gap**2, rel=0.25)
    assert_allclose(table.loc["piped"], table.loc["moved"])


@pytest.mark.parametrize("name", ["region", "by", "target"])
def test_a_parameter_that_no_candidate_takes(name):
    with pytest.raises(TypeError, match=f"got {name}, but none of the estimators takes it"):
        ranked({"plain": UnifiedRegressor()}, **{name: REGION})


def test_regions_by_area_reach_a_model_without_periods():
    rows = averages(30)
    data = {"area": rows["area"], "period": rows["period"], "sampling_variance": rows["variance"]}
    candidates = {
        "panel": Benchmarked(RaoYuRegressor()),
        "rows": Benchmarked(FayHerriotRegressor()),
    }
    data |= {"population_size": np.full(len(rows), 100), "cv": 2, "random_state": 0}
    first, second = (
        compare(candidates, rows[["x"]], rows["y"], by=by, **data)
        for by in ({area: area % 3 for area in range(30)}, rows["area"] % 3)
    )
    assert_same(first, second)


def test_the_poisson_model_beats_the_raw_rates_by_their_noise():
    rng, size = np.random.default_rng(0), 400
    X = pd.DataFrame(rng.normal(size=(size, 2)), columns=["x", "noise"])
    exposure, rate = (
        rng.uniform(100, 400, size),
        0.02 * np.exp(0.3 * X["x"] + rng.normal(0, 0.1, size)),
    )
    counts = rng.poisson(rate * exposure)
    model = HierarchicalBayesRegressor(family="poisson", adaptive=False, random_state=0)
    candidates = {"direct": DirectRegressor(), "poisson": model}
    table = compare(candidates, X, counts, exposure=exposure, cv=3, random_state=0)
    excess = np.mean(rate / (exposure * 2 / 3) - (0.1 * rate) ** 2)
    assert table.loc["direct", "excess_mse"] == pytest.approx(excess, abs=3 * table["se"].max())
    assert table["se"].max() < 0.2 * excess
    with pytest.raises(ValueError, match="Use compare, which splits each count"):
        area_scorer()(model.fit(X, counts, exposure=exposure), X, counts, area=X.index)
    assert select_covariates(model, X, counts, exposure=exposure).loc[0, "covariates"] == ["x"]


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.ScaleWarning")
def test_rates_are_thinned_for_the_binomial_model():
    rng = np.random.default_rng(0)
    x, n = rng.normal(size=(150, 1)), rng.integers(10, 40, 150)
    rate = rng.binomial(n, 1 / (1 + np.exp(2 - 0.5 * x[:, 0]))) / n
    model = HierarchicalBayesRegressor(family="binomial", adaptive=False, random_state=0)
    data = {"sampling_variance": 0.11 / n, "effective_sample_size": n, "cv": 3, "random_state": 0}
    table = compare({"direct": DirectRegressor(), "logit": model}, x, rate, **data)
    assert table.loc["direct", "excess_mse"] > 3 * table["se"].max()


def with_gaps(survey):
    gappy = survey.with_sample(y=survey.sample["y"].mask(survey.sample.index % 7 == 0))
    return gappy, Survey(gappy.sample.dropna(), survey.population)


@pytest.mark.parametrize("poverty", [False, True])
def test_rows_without_y_take_no_part(survey, poverty):
    candidates = {
        "direct": DirectRegressor(missing="impute"),
        "U": UnifiedRegressor(missing="impute"),
    }
    changes = {}
    if poverty:
        candidates["U"] = EmpiricalBestRegressor(poverty_line=7, missing="impute", random_state=0)
        changes = {"population": make_census(survey), "population_size": None}
    gappy, complete = with_gaps(survey)
    assert_same(ranked(candidates, gappy, **changes), ranked(candidates, complete, **changes))
    with pytest.raises(ValueError, match="missing='impute'"):
        ranked({"U": UnifiedRegressor()}, gappy)


def test_nor_do_they_in_a_search_or_in_selection(survey, routing):
    model, scores, chosen = UnifiedRegressor(missing="impute"), [], []
    for each in with_gaps(survey):
        params = each.arguments()
        X, y = params.pop("X"), params.pop("y")
        cv = AreaKFold(2, random_state=0)
        scores.append(cross_validate(model, X, y, cv=cv, scoring=area_scorer(), params=params))
        chosen.append(select_covariates(model, X, y, **params))
    assert_allclose(scores[0]["test_score"], scores[1]["test_score"])
    pd.testing.assert_frame_equal(*chosen)


def test_a_covariate_enters_with_its_indicator_of_gaps(survey):
    sample = survey.sample
    gaps = sample.index % 5 == 0
    X = sample[COVARIATES].assign(spare=np.where(gaps, np.nan, sample.index % 2))
    model = UnifiedRegressor(missing="impute")
    best = select_covariates(model, X, sample["y"] + 3 * gaps, area=sample["area"])
    assert best.loc[0, "covariates"] == [*COVARIATES, "spare"]
