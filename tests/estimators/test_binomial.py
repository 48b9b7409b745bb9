"""The logit model as users call it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from sklearn_sae import BinomialRegressor, BootstrapMSE, UnifiedRegressor
from sklearn_sae.exceptions import ScaleWarning, SeparationWarning, VarianceWarning
from tests.studies.models import nested_census
from tests.surveys import assert_same
from tests.test_bootstrap import refitted

RNG = np.random.default_rng(0)
CENSUS, ROWS, EFFECTS = nested_census(RNG, n_areas=24, size=120, unsampled=3)
SAMPLE = CENSUS[ROWS].assign(w=RNG.uniform(1, 3, ROWS.sum()))
SAMPLE["y"] = RNG.random(len(SAMPLE)) < expit(-1.5 + SAMPLE["x0"] + 0.9 * EFFECTS[ROWS])


def fit(model=None, y=SAMPLE["y"], X=SAMPLE[["x0"]], **changes):
    params = {"area": SAMPLE["area"], "sample_weight": SAMPLE["w"], "population": CENSUS} | changes
    return (model or BinomialRegressor()).fit(X, y, **params)


def test_the_fit_is_glmers(schools):
    census = schools.census
    fitted = BinomialRegressor().fit(
        census[["pct_meals"]], census["api_2000"] < 500, area=census["county"], population=census
    )
    found = [fitted.area_variance_, fitted.intercept_, *fitted.coef_]
    assert_allclose(found, [0.922312857508, -8.48276761911, 0.0856051795041], 1e-5)
    assert fitted.summary().statistics["log_likelihood"] == pytest.approx(-1352.94429375, abs=1e-5)


def test_estimates_are_the_census_means_of_p_given_the_sample():
    fitted, z = fit(), np.linspace(-8, 8, 1601)

    def rates(rows):
        logit = fitted.intercept_ + fitted.coef_ * rows["x0"].to_numpy()
        return expit(logit[:, None] + fitted.area_variance_**0.5 * z)

    for area in (0, 3, 23):
        rows, prior = SAMPLE[SAMPLE["area"] == area], np.exp(-(z**2) / 2)
        trials, p = rows["w"] * rows["w"].sum() / (rows["w"] ** 2).sum(), rates(rows)
        given = prior * np.exp(trials.to_numpy() @ np.log(np.where(rows[["y"]], p, 1 - p)))
        curve = rates(CENSUS[CENSUS["area"] == area]).mean(axis=0)
        assert fitted.estimates_.loc[area, "estimate"] == pytest.approx(
            np.average(curve, weights=given), 1e-6
        )
        assert fitted.synthetic_[area] == pytest.approx(np.average(curve, weights=prior), 1e-6)
    predicted = pd.Series(fitted.predict(CENSUS[["x0"]], area=CENSUS["area"]))
    assert_allclose(predicted.groupby(CENSUS["area"]).mean(), fitted.estimates_["estimate"])


def test_area_rows_give_what_their_units_do():
    by_unit = fit(BinomialRegressor(level="area"))
    table = by_unit.estimates_
    by_area = BinomialRegressor(level="area").fit(
        CENSUS.groupby("area")[["x0"]].mean(), table["direct"],
        effective_sample_size=table["effective_sample_size"], population_size=np.full(24, 120),
    )  # fmt: skip
    assert_same(by_area.estimates_.iloc[:, 3:], table.iloc[:, 3:])


def test_clusters_lower_the_effective_sizes_and_widen_the_intervals():
    cluster = np.arange(len(SAMPLE)) // 5
    y = (
        SAMPLE["y"]
        .groupby(cluster)
        .transform("first")
        .where(np.arange(len(SAMPLE)) % 5 < 4, SAMPLE["y"])
    )
    model = BootstrapMSE(BinomialRegressor(method="adjusted_ml"), n_replicates=200, random_state=0)
    plain, clustered = (fit(model, y, cluster=each).estimates_[:21] for each in (None, cluster))
    assert (clustered["effective_sample_size"] < 0.5 * plain["effective_sample_size"]).all()
    assert clustered["mse"].mean() > 1.5 * plain["mse"].mean()
    assert not hasattr(model, "cluster_variance_")


@pytest.mark.parametrize("level", ["unit", "area"])
@pytest.mark.slow
def test_fast_replicates_agree_with_refitting(level):
    model = BinomialRegressor(level=level)
    fast, slow = (
        fit(
            BootstrapMSE(each, n_replicates=size, interval="normal", random_state=0),
            sample_weight=None,
        ).estimates_
        for each, size in [(model, 1000), (refitted(model), 100)]
    )
    assert (slow["mse"] / fast["mse"]).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("y", [SAMPLE["x0"] > 0, SAMPLE["area"] % 2, SAMPLE["y"] * 0])
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
def test_separation_leaves_everything_finite_and_in_range(y):
    with pytest.warns(SeparationWarning):
        fitted = fit(BootstrapMSE(BinomialRegressor(), n_replicates=20, random_state=0), y)
    for table in (fitted.estimates_, fitted.estimator_.estimates_):
        assert table[["estimate", "mse", "lower", "upper"]].stack().between(0, 1).all()


def test_adjusted_ml_keeps_the_variance_off_zero():
    y = np.arange(len(SAMPLE)) % 3 == 0
    with pytest.warns(VarianceWarning, match="adjusted_ml"):
        assert fit(y=y).area_variance_ == 0
    assert fit(BinomialRegressor(method="adjusted_ml"), y).area_variance_ > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": SAMPLE["y"] + 1}, "y == 1 or y == 2"),
        ({"y": SAMPLE["y"] * 100}, "y == 0 or y == 100"),
        ({"y": SAMPLE["y"].map({True: "Yes", False: "No"})}, "y == 'Yes'"),
        ({"y": SAMPLE["x1"]}, "Recode it"),
        ({"population": CENSUS.groupby("area").mean()}, "needs a census"),
        ({"sample_weight": None, "effective_sample_size": SAMPLE["w"]}, "level='area'"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        fit(**changes)


def test_rates_in_percent_are_refused():
    with pytest.raises(ValueError, match="y / 100"):
        BinomialRegressor(level="area").fit(
            np.eye(4)[:, :1], [5, 12, 30, 8], effective_sample_size=[9] * 4
        )


def test_a_linear_model_that_leaves_the_range_names_this_one():
    with pytest.warns(ScaleWarning, match="BinomialRegressor"):
        fit(UnifiedRegressor(method="adjusted_reml"), SAMPLE["x0"] > 1.5)
