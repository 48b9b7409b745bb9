"""The stepwise search, against fitting each model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sklearn_sae import (
    BinomialRegressor,
    DirectRegressor,
    EmpiricalBestRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    SpatialFayHerriotRegressor,
    UnifiedRegressor,
)
from sklearn_sae.model_selection import select_covariates
from tests.studies.models import nested_census

RNG = np.random.default_rng(0)
CENSUS, ROWS, EFFECTS = nested_census(RNG, n_areas=30, size=100, unsampled=0)
CENSUS["kind"] = RNG.choice(list("abc"), len(CENSUS))
SAMPLE = CENSUS[ROWS]
X = SAMPLE[["x0", "kind", "x1"]]
Y = X["x0"] + (X["kind"] == "b") + 0.5 * EFFECTS[ROWS] + RNG.normal(size=len(X))
PARAMS = {"area": SAMPLE["area"], "population": CENSUS}


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["bic", "aic"])
@pytest.mark.parametrize(
    ("model", "y", "params"),
    [
        (UnifiedRegressor(), Y, {}),
        (PseudoEBLUPRegressor(), Y, {"cluster": np.arange(len(X)) // 5}),
        (FayHerriotRegressor(), Y, {}),
        (FayHerriotRegressor(variance="pooled"), Y, {}),
        (SpatialFayHerriotRegressor(neighbors=[(j, j + 1) for j in range(29)]), Y, {}),
        (BinomialRegressor(), Y > 0, {}),
        (EmpiricalBestRegressor(transformation="log"), np.exp(Y), {}),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
def test_each_criterion_is_that_of_the_maximum_likelihood_fit(model, y, params, criterion):
    table = select_covariates(model, X, y, criterion=criterion, **PARAMS, **params)
    assert list(table.columns) == ["covariates", criterion]
    assert table[criterion].is_monotonic_increasing
    for covariates, value in table[:3].to_numpy():
        with warnings.catch_warnings(action="ignore"):
            fitted = clone(model).set_params(method="ml").fit(X[covariates], y, **PARAMS, **params)
        assert fitted.summary().statistics[criterion] == pytest.approx(value, abs=1e-3)


def test_a_categorical_column_enters_whole_and_labels_never():
    model = UnifiedRegressor(area_column="area")
    table = select_covariates(model, pd.concat([SAMPLE["area"], X], axis=1), Y)
    assert table.loc[0, "covariates"] == ["x0", "kind"]
    assert set(table["covariates"].explode().dropna()) == set(X.columns)
    assert not hasattr(model, "estimates_")


@pytest.mark.parametrize(
    ("model", "message"),
    [(DirectRegressor(), "no model"), (make_pipeline(UnifiedRegressor()), "the regressor alone")],
)
def test_refusals(model, message):
    with pytest.raises(TypeError, match=message):
        select_covariates(model, X, Y, **PARAMS)
