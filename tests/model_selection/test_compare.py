"""The splitter, the scorer and compare."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_validate

from sklearn_sae import BootstrapMSE, DirectRegressor, FayHerriotRegressor, UnifiedRegressor
from sklearn_sae.exceptions import SmallAreaWarning
from sklearn_sae.model_selection import AreaKFold, area_scorer, compare
from tests.studies.designs import using
from tests.surveys import COVARIATES, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
CANDIDATES = {"direct": DirectRegressor(), "U": UnifiedRegressor(), "FH": FayHerriotRegressor()}


def test_folds_cut_evenly_through_every_area(schools):
    area, X = schools.sample["county"], schools.sample[["pct_meals"]]
    folds = list(AreaKFold(4, random_state=0).split(X, groups=area))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(200))
    counts = pd.concat([area[test].value_counts() for _, test in folds], axis=1).fillna(0)
    assert (counts.max(axis=1) - counts.min(axis=1)).max() == 1
    assert [(len(train), len(test)) for train, test in folds] == [(150, 50)] * 4
    other = next(AreaKFold(4, random_state=1).split(X, area=area))
    assert not np.array_equal(other[1], folds[0][1])


def test_labels_are_required(survey):
    X, y = survey.sample[COVARIATES], survey.sample["y"]
    with pytest.raises(ValueError, match=r"area_column.*routing"):
        next(AreaKFold().split(X))
    with pytest.raises(ValueError, match=r"area_column.*routing"):
        area_scorer()(survey.fit(UnifiedRegressor()), X, y)
    with pytest.raises(ValueError, match="no area labels"):
        compare(CANDIDATES, X, y)


def test_the_scorer_says_when_weights_do_not_reach_it(survey):
    with pytest.warns(SmallAreaWarning, match="unweighted"):
        area_scorer()(
            survey.fit(UnifiedRegressor()),
            survey.sample[COVARIATES],
            survey.sample["y"],
            area=survey.sample["area"],
        )


@pytest.mark.slow
def test_compare_agrees_with_cross_validate(schools, routing):
    sample, cv = schools.sample, AreaKFold(random_state=0)
    X, y = sample[["pct_meals"]], sample["api_2000"]
    params = {
        "area": sample["county"],
        "sample_weight": sample["weight"],
        "population": schools.census,
    }
    scores = pd.Series(
        {
            name: cross_validate(candidate, X, y, cv=cv, scoring=area_scorer(), params=params)[
                "test_score"
            ].mean()
            for name, candidate in CANDIDATES.items()
        }
    ).sort_values(ascending=False)
    table = compare(CANDIDATES, X, y, cv=cv, **params)
    assert list(table.index) == list(scores.index)
    assert_allclose(table["excess_mse"], scores.max() - scores)
    assert_same(compare(CANDIDATES, X, y, random_state=0, n_jobs=2, **params), table)


def test_a_bootstrap_scores_as_its_model(survey):
    table = compare(
        {"U": UnifiedRegressor(), "B": BootstrapMSE(UnifiedRegressor())}, **survey.arguments()
    )
    assert (table == 0).all().all()


def test_thinning_estimates_the_true_difference_of_mse():
    rng, size = np.random.default_rng(0), 4000
    X = pd.DataFrame(rng.normal(size=(size, 2)), columns=["useful", "noise"])
    truth, psi = 2 * X["useful"] + rng.normal(size=size), rng.uniform(0.5, 4, size)
    candidates = {name: using([name], FayHerriotRegressor()) for name in X} | {
        "direct": DirectRegressor()
    }
    table = compare(
        candidates, X, truth + rng.normal(0, psi**0.5), sampling_variance=psi, random_state=0
    )
    # Each fit sees the variance psi / 0.8, and an area variance of 1 or of 1 + 2^2.
    seen = psi / 0.8
    mse = np.array([np.mean(seen / (1 + seen)), np.mean(5 * seen / (5 + seen)), seen.mean()])
    assert list(table.index) == ["useful", "noise", "direct"]
    assert (np.abs(table["excess_mse"] - (mse - mse[0])) <= 3.5 * table["se"]).all()
    assert table["se"].max() < 0.15


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.ScaleWarning")
def test_area_rows_with_rates_gaps_and_sample_sizes():
    rng = np.random.default_rng(0)
    x, n = rng.normal(size=(60, 1)), rng.integers(5, 40, 60)
    rate = np.append(rng.binomial(n, 1 / (1 + np.exp(2 - x[:, 0])))[:-1] / n[:-1], np.nan)
    candidates = {
        "arcsine": FayHerriotRegressor(transformation="arcsine"),
        "UA": UnifiedRegressor(level="area"),
    }
    table = compare(
        candidates, x, rate, sampling_variance=0.13 / n, effective_sample_size=n, random_state=0
    )
    assert np.isfinite(table).all().all()


@pytest.mark.parametrize(
    ("estimators", "extra", "message"),
    [
        ({}, {}, "at least one"),
        ({"ols": LinearRegression()}, {}, r"estimators\['ols'\] must be"),
        (CANDIDATES, {"groups": [1]}, "'groups'"),
        (CANDIDATES, {"cv": 1}, "cv"),
    ],
)
def test_refusals(survey, estimators, extra, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(estimators, **survey.arguments(), **extra)
