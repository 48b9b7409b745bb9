"""A model's coefficients, and how much each column of X matters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Floats, divide


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Those of the covariates as given, the intercept first if there is one."""

    names: list[str]
    estimate: Floats
    std_error: Floats


def feature_importances(spread: Floats, places: list[int], n_columns: int) -> Floats:
    """Turn the spread of each covariate's term into shares, at its place in X.

    Label and weight columns get 1, so that a selector never drops them.
    """
    result = np.ones(n_columns)
    result[places] = divide(spread, spread.sum(keepdims=True))
    return result
