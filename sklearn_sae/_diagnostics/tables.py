"""The tables on the residuals' shape and spread, and on the estimates' precision."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.model_tests import equal_variance_test
from .._core.residuals import UnitSpread
from .._results.table import coefficient_of_variation

_SHAPIRO_LIMIT = 5000  # Its p-values are not reliable beyond.


def normality(values: Any) -> dict[str, Any]:
    values = np.asarray(values)[np.isfinite(values)]
    name, test = (
        ("Shapiro-Wilk", stats.shapiro)
        if len(values) <= _SHAPIRO_LIMIT
        else ("D'Agostino", stats.normaltest)
    )
    numbers = [np.nan] * 4
    if len(values) >= 3 and np.ptp(values) > 1e-9:
        numbers = [stats.skew(values), stats.kurtosis(values), *test(values)]
    keys = ("skewness", "kurtosis", "statistic", "p_value")
    return {"n": len(values), "test": name, **dict(zip(keys, map(float, numbers), strict=True))}


def unit_variance(spread: UnitSpread | None) -> tuple[pd.DataFrame, float]:
    if spread is None or not spread.df.any():
        return pd.DataFrame(), np.nan
    p_value, robust_p_value, ratio = equal_variance_test(spread)
    rows = {
        "differs between areas": [ratio, p_value],
        "changes with the mean": [np.exp(2 * spread.growth), 2 * stats.norm.sf(abs(spread.trend))],
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["ratio", "p_value"]), robust_p_value


def agreement(sampled: pd.DataFrame, bias_p_value: float, fit_p_value: float) -> pd.Series:
    direct, model = sampled["direct"].to_numpy(), sampled["estimate"].to_numpy()
    intercept = slope = np.nan
    if len(direct) > 2 and np.ptp(model) > 1e-12 * np.abs(model).max():
        slope = np.cov(model, direct)[0, 1] / model.var(ddof=1)
        intercept = direct.mean() - slope * model.mean()
    variance = (sampled["direct_mse"] + sampled["mse"]).to_numpy()
    terms = (direct - model)[variance > 0] ** 2 / variance[variance > 0]
    values = {
        "intercept": intercept,
        "slope": slope,
        "identity_p_value": bias_p_value,
        "goodness_of_fit": terms.sum(),
        "degrees_of_freedom": len(terms),
        "goodness_of_fit_p_value": fit_p_value,
    }
    return pd.Series(values, dtype=float)


def precision(table: pd.DataFrame, threshold: float) -> pd.DataFrame:
    sampled = table[table["direct"].notna()]
    direct = coefficient_of_variation(
        *(sampled[name].to_numpy() for name in ("direct", "direct_mse"))
    )
    rows = {
        name: {
            "threshold": threshold,
            "within": int((cv <= threshold).sum()),
            "estimated": len(cv),
            "median_cv": np.median(cv),
        }
        for name, cv in {"direct": direct, "model": table["cv"].to_numpy()}.items()
    }
    return pd.DataFrame.from_dict(rows, "index")


def finite_population_ratio(regressor: Any, table: pd.DataFrame) -> pd.Series | None:
    """Return the MSE for the mean of an area's actual units, over the one that is reported."""
    size = getattr(regressor, "population_size_", None)
    if getattr(regressor, "finite_population", True) or size is None:
        return None
    # That mean holds its units' own errors, of which the estimate has followed the share γ.
    added = (1 - 2 * table["gamma"]) * regressor.unit_variance_ / size.to_numpy()
    return 1 + added / table["mse"].replace(0, np.nan)
