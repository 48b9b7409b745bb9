"""What the tools that work with any model may ask of it.

These are the only doors to the base classes' hooks and to the stored state.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base.model import ModelRegressor
from .._base.regressor import AreaRegressor, Errors
from .._core.arrays import Floats, Mask
from .._core.residuals import AreaResiduals, UnitSpread
from .._core.selection import Likelihood
from .._inputs.arguments import FitArguments
from .._inputs.fit_inputs import FitInputs
from .._results.summary import Summary
from .pipelines import final_step, regressor_of, transform_to_last_step


def estimates_of(estimator: Any) -> pd.DataFrame:
    last = final_step(estimator)
    check_is_fitted(last)
    return last.estimates_


def is_model(regressor: Any) -> bool:
    return isinstance(regressor, ModelRegressor)


def has_corrected_bootstrap(model: ModelRegressor) -> bool:
    return model._has_corrected_bootstrap


def predict_with(estimator: Any, X: Any, errors: Errors, **params: Any) -> tuple[Floats, Floats]:
    """Return predictions and their MSE, under a bootstrap's ``errors``."""
    regressor, X = transform_to_last_step(estimator, X)
    return regressor._predict(X, errors, **params)


def summary_with(regressor: AreaRegressor, estimates: pd.DataFrame, **extra: Any) -> Summary:
    return Summary.of(type(regressor).__name__, regressor._state["summary"], estimates, **extra)


def covariance_between(estimator: Any, weights: Any) -> Floats:
    """Return (R,) what covariances add to the MSE of sums with sparse weights (R, rows)."""
    return final_step(estimator)._covariance_between(weights)


def bounds_of(estimator: Any) -> Floats:
    """Return (2, rows) the range of each row's quantity."""
    regressor = regressor_of(estimator)
    return np.broadcast_to(regressor._bounds().reshape(2, -1), (2, len(regressor.estimates_)))


def response_range(model: ModelRegressor) -> tuple[float, float]:
    """Return the range of direct estimates that a model takes."""
    return (0.0, 1.0) if model._takes_rates() else (-np.inf, np.inf)


def additive_rows(estimator: Any) -> Mask:
    return regressor_of(estimator)._additive()


def held_parameters(estimator: Any) -> dict[str, Any]:
    regressor = regressor_of(estimator)
    return regressor._held_parameters() if is_model(regressor) else {}


def check_comparable(estimator: Any) -> None:
    if is_model(regressor := regressor_of(estimator)):
        regressor._check_comparable()


def unit_values(estimator: Any, y: Floats) -> Floats:
    """Return the values whose area means a fitted estimator estimates."""
    regressor = regressor_of(estimator)
    return regressor._unit_values(y) if is_model(regressor) else y


def unit_residuals(model: ModelRegressor, X: Any, y: Floats, area: Any) -> Floats | None:
    return model._unit_residuals(X, y, area)


def residuals_of(model: ModelRegressor) -> tuple[AreaResiduals, UnitSpread | None, Floats]:
    """Return what a fit kept for its diagnostics, and (rows,) how far each is extrapolated."""
    state = model._state
    spread = state["unit_spread"] and UnitSpread(**state["unit_spread"])
    return AreaResiduals(**state["residuals"]), spread, state["outside"]


def has_batches(regressor: AreaRegressor) -> bool:
    return regressor._has_batches()


def estimate_batch(regressor: AreaRegressor, inputs: FitInputs, y: Floats) -> dict[str, Floats]:
    return regressor._estimate_batch(inputs, y)


def likelihood_of(
    model: ModelRegressor, X: Any, y: Any, params: dict[str, Any]
) -> tuple[FitInputs, Likelihood]:
    """Read the inputs without fitting, and return the likelihood of subsets of their columns."""
    inputs = model._read(X, y, FitArguments(**params))
    return inputs, model._likelihood(inputs)
