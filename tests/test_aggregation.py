"""Regions and totals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_sae import (
    BootstrapMSE,
    DirectRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
    aggregate,
)
from tests.surveys import COVARIATES

COLUMNS = ["n", "estimate", "mse", "cv", "lower", "upper"]


@pytest.fixture(scope="module")
def sizes(survey):
    return survey.population.set_index("area")["N"].sort_index()


@pytest.fixture(scope="module")
def regions(survey, sizes):
    sampled = sizes.index.isin(survey.sample["area"])
    return pd.Series(
        np.where(sampled, np.resize(["east", "west"], len(sizes)), "none"), sizes.index
    )


def test_the_covariances_are_the_dense_ones(survey, sizes, regions):
    fitted, sample = survey.fit(PseudoEBLUPRegressor(), sample_weight=None), survey.sample
    Z = (sample["area"].to_numpy()[:, None] == sizes.index.to_numpy()) * 1.0
    X, means = (
        np.column_stack([np.ones(len(v)), v])
        for v in (sample[COVARIATES], survey.means.loc[sizes.index])
    )
    inverse = np.linalg.inv(
        fitted.area_variance_ * Z @ Z.T + fitted.unit_variance_ * np.eye(len(X))
    )
    lever = means - fitted.area_variance_ * Z.T @ inverse @ X
    errors = lever @ np.linalg.inv(X.T @ inverse @ X) @ lever.T
    np.fill_diagonal(errors, fitted.estimates_["mse"])
    a = pd.get_dummies(regions).to_numpy().T * sizes.to_numpy()
    totals, averages = (
        aggregate(fitted, sizes, by=regions, total=total) for total in (True, False)
    )
    assert list(totals.columns) == COLUMNS
    assert_allclose(totals["estimate"], a @ fitted.estimates_["estimate"])
    assert_allclose(totals["mse"], np.diag(a @ errors @ a.T))
    assert_allclose(
        averages[["estimate", "upper"]], totals[["estimate", "upper"]] / a.sum(axis=1)[:, None]
    )
    assert totals["n"].sum() == len(sample)


@pytest.mark.parametrize(
    "model", [UnifiedRegressor(), FayHerriotRegressor(variance="smoothed", transformation="log")]
)
def test_replicates_and_formulas_agree_on_what_areas_share(survey, sizes, regions, model):
    fitted = survey.fit(BootstrapMSE(model, n_replicates=2000, random_state=0))

    def inflation(each):
        own = (sizes**2 * each.estimates_["mse"]).groupby(regions).sum()
        return aggregate(each, sizes, by=regions, total=True)["mse"] / own

    assert_allclose(inflation(fitted), inflation(fitted.estimator_), 0.12)


def test_a_region_of_one_area_is_that_area(survey, sizes, estimator):
    fitted = survey.fit(estimator)
    if isinstance(estimator, DirectRegressor):
        with pytest.raises(ValueError, match="Use a model"):
            aggregate(fitted, sizes)
        fitted = survey.fit(estimator, population=None, population_size=None)
    table = fitted.estimates_
    result = aggregate(fitted, sizes[table.index], by=table.index.to_series())
    assert_allclose(result[COLUMNS[:4]], table[COLUMNS[:4]], 1e-12)


def test_intervals_are_cut_to_the_range(survey, sizes):
    rare = survey.sample.index < 2
    fitted = survey.fit(
        FayHerriotRegressor(transformation="arcsine", method="adjusted_reml"), y=rare
    )
    assert aggregate(fitted, sizes, by=sizes.index.to_series(), total=True)["lower"].min() == 0


def test_the_table_alone_is_refused(survey, sizes):
    with pytest.raises(TypeError, match="not its estimates_"):
        aggregate(survey.fit(UnifiedRegressor()).estimates_, sizes)


def test_the_default_weights_are_the_fits_own_sizes(survey, sizes, regions):
    fitted = survey.fit(UnifiedRegressor())
    assert aggregate(fitted, by=regions, total=True).equals(
        aggregate(fitted, sizes, by=regions, total=True)
    )
    with pytest.raises(ValueError, match=r"size of 33 areas.*or pass weights"):
        aggregate(survey.fit(UnifiedRegressor(), population_size=None))


def test_a_region_without_an_event_gets_clopper_and_pearsons_limit():
    y, area = np.arange(120) < 9, np.arange(120) // 20
    fitted = DirectRegressor().fit(np.zeros((120, 1)), y, area=area)
    totals = aggregate(fitted, pd.Series([50] * 6), by=pd.Series(np.arange(6) // 3), total=True)
    assert_allclose(totals.loc[1, ["lower", "upper"]], [0, 150 * (1 - 0.025 ** (1 / 60))])
    assert 0 < totals.loc[0, "lower"] < totals.loc[0, "estimate"] < totals.loc[0, "upper"]
