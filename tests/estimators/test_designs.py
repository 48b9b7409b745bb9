"""Clusters, strata and replicate weights, against R and against dense formulas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_sae import (
    BootstrapMSE,
    CalibrationTransformer,
    DirectRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
    aggregate,
    diagnose,
    estimate_many,
)
from sklearn_sae.datasets import load_nhanes
from sklearn_sae.exceptions import LabelWarning, PopulationWarning, VarianceWarning
from sklearn_sae.model_selection import AreaKFold
from sklearn_sae.simulation import draw_sample, make_population
from tests import dense
from tests.studies.clusters import jackknife
from tests.surveys import ESTIMATORS, assert_same
from tests.test_bootstrap import refitted

R = pd.read_csv(Path(__file__).parents[1] / "reference/designs.csv").groupby("case")["value"]
NHANES = load_nhanes().sample
CENSUS = make_population(
    14, 120, area_variance=0.1, cluster_size=15, cluster_variance=0.06, random_state=0
)
SAMPLE = draw_sample(
    CENSUS[CENSUS["area"] < 14], (2, 3, 5), cluster="cluster", units_per_cluster=7, random_state=0
)
SAMPLE = SAMPLE.sample(frac=0.9, random_state=0)
SAMPLE["weight"] *= np.random.default_rng(0).uniform(0.6, 1.4, len(SAMPLE))


def direct(sample=NHANES, X=None, **design):
    params = {"area": sample["race"], "sample_weight": sample["weight"]} | design
    return DirectRegressor().fit(
        sample[[]] if X is None else X, sample["high_cholesterol"], **params
    )


def fit(estimator, sample=SAMPLE, **changes):
    params = {"area": sample["area"], "sample_weight": sample["weight"], "population": CENSUS}
    params |= {"cluster": sample["cluster"]} | changes
    return clone(estimator).fit(sample[["x1", "x2"]], sample["y"], **params)


def assert_like_r(fitted, case):
    assert_allclose(fitted.estimates_["estimate"], R.get_group(f"{case} mean"), 1e-9)
    assert_allclose(fitted.estimates_["mse"], R.get_group(f"{case} variance"), 1e-8)


def test_direct_variances_are_those_of_survey():
    fitted = direct(cluster=NHANES["psu"], strata=NHANES["stratum"])
    assert_like_r(fitted, "nhanes")
    region = aggregate(fitted, {1: 1, 2: 2, 3: 3, 4: 4})
    assert_allclose(region["mse"], R.get_group("region variance"), 1e-8)
    assert_like_r(direct(strata=NHANES["stratum"]), "strata")
    lonely = NHANES[(NHANES["stratum"] > NHANES["stratum"].min()) | (NHANES["psu"] > 1)]
    assert_like_r(direct(lonely, cluster=lonely["psu"], strata=lonely["stratum"]), "lonely")


def test_replicate_variances_are_those_of_survey():
    replicates = jackknife(NHANES, "psu", "stratum")
    fitted = direct(**replicates)
    assert_like_r(fitted, "jackknife")
    region = aggregate(fitted, {1: 1, 2: 2, 3: 3, 4: 4})
    assert_allclose(region["mse"], R.get_group("region variance"), 0.02)


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_each_replicate_is_calibrated_as_the_sample_was(method):
    population = pd.DataFrame({"race": [1, 2, 3, 4], "sex": 1.55, "N": 1e8})
    totals = {"population": population, "population_size": "N"}
    X = CalibrationTransformer(method=method).fit_transform(
        NHANES[["sex"]], area=NHANES["race"], sample_weight=NHANES["weight"], **totals
    )
    assert_like_r(direct(X=X, **totals, **jackknife(NHANES, "psu", "stratum")), method)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_three_variances_are_those_of_lme4(schools, method):
    census = schools.census
    fitted = PseudoEBLUPRegressor(method=method).fit(
        census[["pct_meals"]], census["api_2000"],
        area=census["county"], cluster=census["district"], population=census,
    )  # fmt: skip
    *variances, likelihood = R.get_group(method)
    found = fitted.area_variance_, fitted.cluster_variance_, fitted.unit_variance_
    assert_allclose(found, variances, 1e-5)
    if method == "ml":
        assert fitted.summary().statistics["log_likelihood"] == pytest.approx(likelihood, abs=1e-6)


@pytest.mark.parametrize("finite", [False, True])
@pytest.mark.parametrize("shares", [False, True])
@pytest.mark.filterwarnings("ignore:Without population_cluster")
def test_the_predictor_and_its_mse_are_the_dense_ones(shares, finite):
    census = CENSUS if shares else CENSUS.drop(columns="cluster")
    fitted = fit(PseudoEBLUPRegressor(finite_population=finite), population=census)
    theta = np.array([fitted.area_variance_, fitted.cluster_variance_, fitted.unit_variance_])
    X, y = np.column_stack([np.ones(len(SAMPLE)), SAMPLE[["x1", "x2"]]]), SAMPLE["y"].to_numpy()
    Z = (SAMPLE["area"].to_numpy()[:, None] == np.arange(1, 15)).astype(float)
    C, w = pd.get_dummies(SAMPLE["cluster"]).to_numpy(float), SAMPLE["weight"].to_numpy()
    parts = [Z @ Z.T, C @ C.T, np.eye(len(y))]
    V = np.tensordot(theta, parts, 1)
    mean = (Z * w[:, None] / np.maximum(w @ Z, 1e-9)).T
    means = np.column_stack([np.ones(14), CENSUS.groupby("area")[["x1", "x2"]].mean()])
    # Each variance's factor in the variance of a true mean, and in its covariance with y.
    own = np.array([1, shares / 8, finite / 120])
    sampled = Z.any(axis=0)

    def share(theta):
        total = np.einsum("dn,nm,dm->d", mean, np.tensordot(theta, parts, 1), mean)
        with_cluster = shares * (mean @ C).sum(axis=1) / 8
        shared = theta[0] + theta[1] * with_cluster + theta[2] * own[2]
        return np.where(sampled, shared / np.maximum(total, 1e-300), 0.0), total

    gamma, total = share(theta)
    for_coef = np.where(sampled, theta[0] / np.maximum(total, 1e-300), 0)
    z = w[:, None] * (X - Z @ (for_coef[:, None] * (mean @ X)))
    to_coef = np.linalg.solve(z.T @ X, z.T)
    lever = means - gamma[:, None] * (mean @ X)
    assert_allclose(fitted.estimates_["estimate"], lever @ to_coef @ y + gamma * (mean @ y), 1e-9)

    g1 = theta @ own - gamma**2 * total
    g2 = np.einsum("dp,pq,dq->d", lever, to_coef @ V @ to_coef.T, lever)
    slopes = np.array(
        [(share(theta + h)[0] - share(theta - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    )
    g3 = np.einsum("id,ij,jd->d", slopes, dense.inverse_information(V, parts), slopes) * total
    assert_allclose(fitted.estimates_["mse"], g1 + g2 + 2 * g3, 1e-6)


@pytest.mark.parametrize(
    "model",
    [UnifiedRegressor(), PseudoEBLUPRegressor(finite_population=True), FayHerriotRegressor()],
)
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
@pytest.mark.slow
def test_fast_replicates_agree_with_refitting(model):
    fast, slow = (
        fit(BootstrapMSE(each, n_replicates=size, interval="normal", random_state=0)).estimates_
        for each, size in [(model, 3000), (refitted(model), 200)]
    )
    z = (slow["mse"] / fast["mse"] - 1) / np.sqrt(2 / 200 + 2 / 3000)
    assert z.abs().max() < 4.5
    assert abs(z.mean()) < 1.2


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.filterwarnings("ignore:.*estimated as 0")
def test_labels_may_restart_and_many_responses_are_separate_fits(name):
    expected = fit(ESTIMATORS[name])
    again = {"cluster": SAMPLE["cluster"] % 8, "population_cluster": CENSUS["cluster"] % 8}
    assert_same(
        fit(ESTIMATORS[name], strata=SAMPLE["area"], **again).estimates_.iloc[:, :6],
        expected.estimates_.iloc[:, :6],
        1e-6,
    )
    Y = SAMPLE[["y"]].assign(other=SAMPLE["y"] ** 2)
    params = {"area": SAMPLE["area"], "sample_weight": SAMPLE["weight"], "population": CENSUS}
    many = estimate_many(
        ESTIMATORS[name], SAMPLE[["x1", "x2"]], Y, cluster=SAMPLE["cluster"], **params
    )
    second = fit(ESTIMATORS[name], SAMPLE.assign(y=Y["other"])).estimates_
    assert_allclose(
        many.upper, np.column_stack([expected.estimates_["upper"], second["upper"]]), 1e-6
    )


def test_effective_sizes_follow_the_correlation_within_clusters():
    params = {"area": SAMPLE["area"], "cluster": SAMPLE["cluster"]}
    plain = PseudoEBLUPRegressor().fit(SAMPLE[[]], SAMPLE["y"], **params)
    r = plain.cluster_variance_ / (plain.cluster_variance_ + plain.unit_variance_)
    share = SAMPLE["weight"] / SAMPLE.groupby("area")["weight"].transform("sum")
    by_cluster = share.groupby([SAMPLE["area"], SAMPLE["cluster"]]).sum()
    c = (1 - r) * (share**2).groupby(SAMPLE["area"]).sum() + r * (by_cluster**2).groupby(
        "area"
    ).sum()
    assert_allclose(fit(DirectRegressor()).estimates_["effective_sample_size"][:-1], 1 / c, 1e-7)
    model = fit(PseudoEBLUPRegressor())
    assert_allclose(diagnose(model).areas["design_effect"], SAMPLE.groupby("area").size() * c, 1e-7)
    assert model.summary().statistics["cluster_variance"] == model.cluster_variance_


def test_the_fay_herriot_bootstrap_has_each_areas_offset():
    steep = SAMPLE.assign(y=SAMPLE["y"] + 3 * SAMPLE["x1"])
    model = BootstrapMSE(
        FayHerriotRegressor(method="adjusted_reml"), n_replicates=2000, random_state=0
    )
    table = fit(model, steep, cluster=None).estimates_
    truth = (CENSUS["y"] + 3 * CENSUS["x1"]).groupby(CENSUS["area"]).mean()
    # The offsets are nearly all of the error, so the bootstrap knows each area's.
    assert np.corrcoef(table["mse"], (table["estimate"] - truth) ** 2)[0, 1] > 0.7


@pytest.mark.parametrize(
    ("model", "cluster", "message"),
    [
        (UnifiedRegressor(), np.arange(len(SAMPLE)), "every cluster has one unit"),
        (UnifiedRegressor(), SAMPLE["area"].to_numpy(), "every area is one cluster"),
        (DirectRegressor(), SAMPLE["area"].to_numpy(), "inside one cluster"),
        (
            FayHerriotRegressor(method="adjusted_reml"),
            SAMPLE["area"].to_numpy(),
            "inside one cluster",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Without population_cluster")
def test_variances_that_cannot_be_told_apart(model, cluster, message):
    with pytest.warns(VarianceWarning, match=message):
        table = fit(model, cluster=cluster).estimates_[:-1]
    assert np.isfinite(table).all().all()
    assert (table["mse"] > 0).all()


def test_the_populations_clusters(schools):
    with pytest.warns(LabelWarning, match="lacks 1 sampled cluster"):
        fit(UnifiedRegressor(), population=CENSUS[CENSUS["cluster"] != SAMPLE["cluster"].iloc[0]])
    with pytest.raises(ValueError, match="unique labels"):
        fit(UnifiedRegressor(), strata=np.arange(len(SAMPLE)) % 2)
    sample = schools.cluster_sample
    with pytest.warns(PopulationWarning, match="Pass population_cluster"):
        UnifiedRegressor(method="adjusted_reml").fit(
            sample[["pct_meals"]], sample["api_2000"], area=sample["county"],
            cluster=sample["district"], population=schools.census.drop(columns="district"),
        )  # fmt: skip


REPLICATES = jackknife(SAMPLE) | {"cluster": None}


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (UnifiedRegressor(), {"cluster": SAMPLE["cluster"].mask(SAMPLE["y"] > 9)}, "their cluster"),
        (UnifiedRegressor(), {"strata": SAMPLE["area"].mask(SAMPLE["y"] > 9)}, "their stratum"),
        (UnifiedRegressor(method="moments"), {}, "cannot estimate a cluster variance"),
        (BootstrapMSE(UnifiedRegressor()), REPLICATES, "need DirectRegressor"),
        (DirectRegressor(), jackknife(SAMPLE), "one or the other"),
        (DirectRegressor(), REPLICATES | {"replicate_scale": None}, "4/R for successive"),
        (DirectRegressor(), REPLICATES | {"replicate_scale": [1, 2]}, "2 values"),
        (
            DirectRegressor(),
            REPLICATES
            | {"replicate_weights": jackknife(SAMPLE.assign(weight=1.0))["replicate_weights"]},
            "Multiply",
        ),
    ],
)
def test_refusals(model, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(model, **changes)


def test_an_empty_replicate_adds_nothing_and_a_negative_one_counts():
    weights = np.outer(SAMPLE["weight"], np.ones(3)) * np.random.default_rng(0).normal(
        1, 0.6, (len(SAMPLE), 3)
    )
    assert weights.min() < 0
    weights[SAMPLE["area"] == 1, 0] = 0
    with pytest.warns(VarianceWarning, match=r"no weight in 1 area \(1\)"):
        table = fit(
            DirectRegressor(), cluster=None, replicate_weights=weights, replicate_scale=0.5
        ).estimates_
    by_area = (
        pd.DataFrame(weights * SAMPLE[["y"]].to_numpy()).groupby(SAMPLE["area"].to_numpy()).sum()
    )
    means = by_area / pd.DataFrame(weights).groupby(SAMPLE["area"].to_numpy()).sum()
    assert_allclose(
        table["mse"][:-1], 0.5 * (means.sub(table["estimate"][:-1], axis=0) ** 2).sum(axis=1)
    )


def test_folds_keep_clusters_whole_and_cut_through_areas():
    X, y, area, cluster = (SAMPLE[name] for name in (["x1"], "y", "area", "cluster"))
    folds = list(AreaKFold(2, random_state=0).split(X, y, area=area, cluster=cluster % 8))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(X)))
    for train, test in folds:
        assert not set(cluster.iloc[train]) & set(cluster.iloc[test])
        assert set(area.iloc[train]) == set(area)
