"""What a fit tells of itself: public attributes, its summary, and residuals to diagnose."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Floats, row_dot
from .._core.basis import Basis
from .._core.residuals import AreaResiduals, UnitSpread
from .._inputs.fit_inputs import FitInputs
from .._results.coefficients import Coefficients, feature_importances


@dataclass(frozen=True, eq=False)
class Description:
    """Everything of a fit that is shown, rather than computed with."""

    attributes: dict[str, Any]  # by their public names
    coefficients: Coefficients
    statistics: dict[str, Any]  # the rows of ``summary().statistics``
    residuals: AreaResiduals | None = None
    unit_spread: UnitSpread | None = None

    def adding(self, attributes: dict[str, Any], **statistics: Any) -> Description:
        statistics = self.statistics | statistics
        return replace(self, attributes=self.attributes | attributes, statistics=statistics)


def describe_coefficients(
    inputs: FitInputs, basis: Basis, coef: Floats, covariance: Floats, intercept: bool
) -> tuple[dict[str, Any], Coefficients]:
    """Return their attributes and their part of the summary, from the basis's own."""
    to_original = basis.to_original()
    coef = to_original @ coef
    std_error = np.sqrt(np.maximum(row_dot(to_original @ covariance, to_original), 0))
    std_error[1:][~basis.kept] = np.nan
    names, first = ["intercept", *inputs.coef_names], 0 if intercept else 1
    attributes = {
        "coef_": coef[1:],
        "intercept_": float(coef[0]),
        "coef_names_": np.array(names[1:], dtype=object),
        "feature_importances_": _importances(inputs, basis, coef[1:]),
    }
    return attributes, Coefficients(names[first:], coef[first:], std_error[first:])


def _importances(inputs: FitInputs, basis: Basis, slopes: Floats) -> Floats:
    # The basis is orthonormal over the sample, so its inverse gives each term's spread.
    matrix, terms = basis.matrix[basis.kept], np.zeros((basis.matrix.shape[1], len(slopes)))
    if len(matrix):
        square = np.vstack([matrix, basis.offset])[: len(basis.offset)]
        terms[:, basis.kept] = np.linalg.inv(square)[:, : len(matrix)] * slopes[basis.kept]
    sources, features = inputs.encoding.sources, inputs.features
    members = sources[:, None] == np.arange(len(features.covariates))
    spread = np.linalg.norm(terms[:, : len(sources)] @ members, axis=0)
    return feature_importances(spread, features.covariates, features.table.n_columns)


def information_criteria(likelihood: float, n_parameters: int, n_rows: int) -> dict[str, float]:
    return {
        "log_likelihood": likelihood,
        "aic": 2 * (n_parameters - likelihood),
        "bic": float(n_parameters * np.log(n_rows) - 2 * likelihood),
    }


def explained_share(fixed_part: Floats, area_variance: float) -> float:
    explained = float(np.var(fixed_part))
    return explained / (explained + area_variance or np.nan)
