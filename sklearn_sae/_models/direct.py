"""The direct estimator, which has no model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._core.arrays import Floats, pad
from .._core.joint import CombinedErrors, JointErrors, SharedErrors
from .._inputs.fit_inputs import FitInputs
from .._results.coefficients import Coefficients
from .._results.table import coefficient_of_variation
from .._survey.direct import (
    DirectEstimates,
    direct_columns,
    direct_estimates,
    plain_correlation,
    warn_of_single_units,
)
from .._survey.intervals import direct_limits, is_rate
from .._survey.weights import with_given_weights
from .analysis import Analysis
from .description import Description
from .protocol import BootstrapErrors, Targets
from .specification import Specification


@dataclass(frozen=True, eq=False)
class DirectModel:
    """The areas' means. The last entry, and any area without sample, has the overall mean."""

    family: ClassVar[str] = "direct"
    additive: ClassVar[bool] = True

    mean: Floats  # (A + 1,)
    mse: Floats  # (A + 1,)
    shared: SharedErrors | None  # between rows, through clusters, strata or replicates
    rates: bool  # whether the means are shares, of a response of 0 and 1

    @property
    def bounds(self) -> Floats:
        return np.array([0.0, 1.0] if self.rates else [-np.inf, np.inf])

    def predict(self, targets: Targets, errors: BootstrapErrors | None) -> tuple[Floats, Floats]:
        return self.mean[targets.places], self.mse[targets.places]

    def unit_residuals(self, targets: Targets, y: Floats) -> None:
        return None

    def joint_errors(self) -> JointErrors:
        return self.shared or CombinedErrors()

    def stored(self) -> dict[str, Any]:
        shared = self.shared and self.shared.stored()
        return {"mean": self.mean, "mse": self.mse, "shared": shared, "rates": self.rates}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> DirectModel:
        shared = stored["shared"] and SharedErrors.from_stored(stored["shared"])
        return cls(stored["mean"], stored["mse"], shared, stored.get("rates", False))


def specify_direct(level: float) -> Specification:
    return Specification(
        partial(fit_direct, level=level), estimate_batch=partial(_batch, level=level)
    )


def fit_direct(inputs: FitInputs, level: float) -> Analysis:
    inputs = with_given_weights(inputs)
    warn_of_single_units(inputs)
    direct = _estimate(inputs, inputs.y[None])
    assert direct.variance is not None and direct.c is not None
    mean, mse = direct.mean[0], direct.variance[0]
    columns = direct_columns(inputs, mean, mse, direct.c[0])
    columns |= {k: v[0] for k, v in _columns(inputs, inputs.y[None], direct, level).items()}

    overall = float(np.average(inputs.y, weights=inputs.weight))
    spread = max(np.mean((mean - overall) ** 2), mse.mean())
    length = len(inputs.areas.labels) + 1
    shared = (
        None if direct.by_design is None else direct.by_design.shared.take(inputs.areas.published)
    )
    rates = bool(is_rate(inputs.y) and inputs.weight.min() >= 0)
    model = DirectModel(pad(mean, length, overall), pad(mse, length, spread), shared, rates)
    description = Description(
        {}, Coefficients([], np.zeros(0), np.zeros(0)), {"overall_mean": overall}
    )
    return Analysis(inputs, columns, model, description)


def _batch(inputs: FitInputs, y: Floats, level: float) -> dict[str, Floats]:
    return _columns(inputs, y, _estimate(inputs, y), level)


def _columns(
    inputs: FitInputs, y: Floats, direct: DirectEstimates, level: float
) -> dict[str, Floats]:
    """Return (B, A) the table's columns from ``gamma`` on."""
    mean, mse = direct.mean, direct.variance
    assert mse is not None
    lower, upper = direct_limits(inputs, y, direct, level)
    columns = {"gamma": np.ones_like(mean), "estimate": mean, "mse": mse}
    columns |= {"cv": coefficient_of_variation(mean, mse), "lower": lower, "upper": upper}
    return {name: pad(v, len(inputs.areas.labels), np.nan) for name, v in columns.items()}


def _estimate(inputs: FitInputs, y: Floats) -> DirectEstimates:
    """Without a model, the correlation within clusters is that of y itself."""
    correlation = plain_correlation(inputs, y)
    return direct_estimates(inputs, y, correlation, correlation)
