"""Running sums of a study's errors, and the table that they become."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, divide

_MEASURES = ("n", "true_mean", "bias", "true_mse", "estimated_mse", "coverage", "width")


def add_up(truth: Floats, counts: Floats, results: Floats) -> Floats:
    """Return (3, measures, A): counts, sums and sums of squares over the replicates.

    ``results`` is (4, B, A): estimate, MSE, lower and upper. NaN is no estimate.
    """
    estimate, mse, lower, upper = results
    # An exact area's interval is a point, which may miss the truth by rounding.
    slack = 1e-12 * np.abs(truth)
    covered = (lower - slack <= truth) & (truth <= upper + slack)
    measures = (
        counts,
        truth,
        estimate - truth,
        (estimate - truth) ** 2,
        mse,
        covered,
        upper - lower,
    )
    present = ~np.isnan(estimate)
    values = np.where(present, np.array(np.broadcast_arrays(*measures)), 0.0)
    present = np.broadcast_to(present.sum(axis=0), values[:, 0].shape)
    return np.array([present, values.sum(axis=1), (values**2).sum(axis=1)])


def to_frame(name: Any, areas: pd.Index, sums: Floats) -> pd.DataFrame:
    """Turn one estimator's sums into means with their Monte Carlo standard errors."""
    count = sums[0]
    means = divide(sums[1], count, np.nan)
    errors = np.sqrt(divide(np.maximum(sums[2] - count * means**2, 0), count * (count - 1), np.nan))
    mean, se = dict(zip(_MEASURES, means, strict=True)), dict(zip(_MEASURES, errors, strict=True))
    level, rmse = np.abs(mean["true_mean"]), np.sqrt(mean["true_mse"])
    columns = {
        "estimator": [name] * len(areas),
        "area": areas.to_flat_index(),
        "n_replicates": count[0].astype(int),
        "n": mean["n"],
        "true_mean": mean["true_mean"],
        "relative_bias": divide(mean["bias"], mean["true_mean"], np.nan),
        "relative_bias_se": divide(se["bias"], level, np.nan),
        "rrmse": divide(rmse, level, np.nan),
        "rrmse_se": divide(divide(se["true_mse"], 2 * rmse), level, np.nan),
    }
    for measure in _MEASURES[3:]:
        columns |= {measure: mean[measure], f"{measure}_se": se[measure]}
    return pd.DataFrame(columns)
